"""Keeping tallies by `rules.py` without a C compiler, on many intervals at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from surgeline.compiler.events.rules import just_after, just_before
from surgeline.simulation.contract import Run
from surgeline.simulation.layout import Layout
from surgeline.simulation.summaries import rules
from surgeline.simulation.summaries.rules import NODES
from surgeline.simulation.summaries.shapes import MEAN_WEIGHTS, Shapes, is_arch, rising_place, turning_places
from surgeline.simulation.summaries.tally import CLOSED, MEAN, NO_GATE, OPEN, PEAK, RISES, TRACE, WAITING, Observation

#: Intervals are sampled this many at a time, which bounds the memory.
CHUNK = 512
#: As in c/control.h: samples that are this many times their range away from zero hide no root.
FAR_FROM_ZERO = 4

#: From times to the gauges' values, one row for each.
ValuesAt = Callable[[np.ndarray], np.ndarray]


class ObservedSolution(Protocol):
    """A stretch of a run without an instant inside."""

    @property
    def edges(self) -> np.ndarray:
        """Increasing times from its start to its end, between which samples follow it."""

    def points(self, times: np.ndarray) -> np.ndarray:
        """Whole points, one a row."""


class _Point(NamedTuple):
    """The ObservedSolution that a run's last point is."""

    edges: np.ndarray
    point: np.ndarray

    def points(self, times: np.ndarray) -> np.ndarray:
        return np.tile(self.point, (len(times), 1))


class _Intervals(NamedTuple):
    """Consecutive intervals. Each array has one entry for each."""

    #: At the nodes.
    times: np.ndarray
    #: How often a step was halved to give it.
    halvings: np.ndarray
    #: Of the gauges, at the nodes.
    samples: np.ndarray
    needs_halving: np.ndarray

    def part(self, first: int) -> _Intervals:
        return _Intervals(*(array[first : first + CHUNK] for array in self))


class Observer:
    """Keeps the tallies of one run."""

    def __init__(self, observation: Observation, run: Run) -> None:
        self.tallies = observation.tallies.copy()
        self._gauges = observation.gauges
        self._take_points = observation.take_points
        self._recorded = Layout(self._gauges.dae).recorded if self._take_points else None
        self._p = run.p
        self._rtol, self._atol = rules.noise_tolerances(run.rtol, run.atol)
        #: Views of the tallies that are open, and when the next one opens or closes.
        self._open: list[np.void] = []
        self._next_limit = -math.inf
        self._allowance = rules.MOST_INTERVALS

    def wants(self, end: float) -> bool:
        """Whether the solution up to this time matters to any tally."""
        return bool(self._open) or self._next_limit <= end

    def take(self, solution: ObservedSolution) -> None:
        """The next stretch of the run."""
        edges = solution.edges
        begin = edges.item(0)
        end = edges.item(-1)
        while just_after(begin) < end:
            if self._next_limit <= just_after(begin):
                self._pass_limits(solution, begin, just_after(begin))
            # A limit that is as good as at the end waits for any instant there.
            stop = end if just_after(self._next_limit) >= end else self._next_limit
            if self._open:
                cuts = np.concatenate([[begin], edges[(edges > begin) & (edges < stop)], [stop]])
                for first in range(0, len(cuts) - 1, CHUNK):
                    some = cuts[first : first + CHUNK + 1]
                    self._take_intervals(solution, some[:-1], some[1:])
            begin = stop

    def take_end(self, point: np.ndarray) -> None:
        """The last point of a run that is done."""
        self._pass_limits(_Point(np.array([math.inf]), point), point.item(0), math.inf)

    def _pass_limits(self, solution: ObservedSolution, t: float, due: float) -> None:
        """Open and close the tallies whose limits are up to `due`. One that closes first takes the point at t."""
        tallies = self.tallies
        phases = tallies["phase"]
        phases[(phases == WAITING) & (tallies["since"] <= due)] = OPEN
        closing = (phases == OPEN) & (tallies["until"] <= due)
        if closing.any():
            self._open = [tally for tally in tallies if tally["phase"] == OPEN]
            self._take_intervals(solution, np.array([t]), np.array([t]))
        phases[closing] = CLOSED
        self._open = [tally for tally in tallies if tally["phase"] == OPEN]
        limits = np.where(phases == OPEN, tallies["until"], tallies["since"])
        self._next_limit = limits[phases != CLOSED].min(initial=math.inf)

    def _take_intervals(self, solution: ObservedSolution, begins: np.ndarray, ends: np.ndarray) -> None:
        """Halve them as far as is needed. The earliest come first, so that few wait at any time."""
        remaining = self._allowance
        waiting = [self._sampled(solution, begins, ends, np.zeros(len(begins), dtype=int))]
        while waiting:
            intervals = waiting.pop()
            count = np.count_nonzero(intervals.needs_halving)
            if count and remaining > 0:
                remaining -= 2 * count
                halved = self._halved(solution, intervals)
                waiting += [halved.part(first) for first in reversed(range(0, len(halved.times), CHUNK))]
                continue
            for tally in self._open:
                _add(tally, intervals)
            if count:
                self._give_up()
            if self._take_points:
                self._hand_on(solution, intervals)

    def _give_up(self) -> None:
        self._allowance = rules.INTERVALS_IN_VAIN
        for tally in self._open:
            tally["is_unresolved"] = True

    def _halved(self, solution: ObservedSolution, intervals: _Intervals) -> _Intervals:
        """The same stretch, with two halves in place of each interval that needs them."""
        chosen = intervals.needs_halving
        begins = intervals.times[chosen, 0]
        ends = intervals.times[chosen, -1]
        cuts = np.column_stack([begins, (begins + ends) / 2, ends])
        halvings = np.repeat(intervals.halvings[chosen] + 1, 2)
        halves = self._sampled(solution, cuts[:, :2].ravel(), cuts[:, 1:].ravel(), halvings)

        doubled = _Intervals(*(np.repeat(array, 1 + chosen, axis=0) for array in intervals))
        places = np.flatnonzero(doubled.needs_halving)
        for array, new in zip(doubled, halves, strict=True):
            array[places] = new
        return doubled

    def _sampled(
        self, solution: ObservedSolution, begins: np.ndarray, ends: np.ndarray, halvings: np.ndarray
    ) -> _Intervals:
        """Sample the gauges, and show the samples to the open tallies."""
        gauges = self._gauges
        lengths = ends - begins
        times = begins[:, None] + lengths[:, None] * NODES
        times[:, -1] = ends  # The sum might miss it by rounding.
        points = solution.points(times.ravel())
        values = gauges.evaluate_values.rows(points, self._p)
        samples = values.reshape(*times.shape, gauges.count).transpose(0, 2, 1)
        bands, longest = self._bands(points.reshape(*times.shape, -1))

        def values_at(inner: np.ndarray) -> np.ndarray:
            return gauges.evaluate_values.rows(solution.points(inner), self._p)

        shapes = Shapes(samples, bands, self._rtol)
        needs_halving = (lengths > longest) | _as_guides(shapes)[:, gauges.first_guide :].any(axis=1)
        for tally in self._open:
            needs_halving |= _look(tally, times, shapes, values_at)
        needs_halving &= (halvings < rules.MOST_HALVINGS) & (lengths > rules.NARROWEST * (just_after(ends) - ends))
        return _Intervals(times, halvings, samples, needs_halving)

    def _bands(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the points at each interval's nodes: each gauge's band, and the longest that the interval may be."""
        count = self._gauges.count
        at_ends = points[:, [0, -1]].reshape(2 * len(points), -1)
        parts = self._gauges.evaluate_bands.rows(at_ends, self._p)
        bands = self._rtol * parts[:, :count] + self._atol * parts[:, count:-1]
        # The narrower one holds, and one that is NaN says nothing.
        return np.fmax(np.fmin(bands[::2], bands[1::2]), 0), parts[::2, -1]

    def _hand_on(self, solution: ObservedSolution, intervals: _Intervals) -> None:
        assert self._take_points
        traces = self.tallies[self.tallies["kind"] == TRACE]
        samples = intervals.samples[:, traces["row"]]
        chords = samples[..., :1] + (samples[..., -1:] - samples[..., :1]) * NODES
        allowed = rules.CHORD_SHARE * (traces["high"] - traces["low"])
        # Most intervals are so short that their ends are enough. The last node of each is the first of the next.
        is_straight = np.all(np.abs(samples - chords) <= allowed[:, None], axis=(1, 2))
        distinct = np.union1d(intervals.times[:, [0, -1]], intervals.times[~is_straight])
        rows = solution.points(distinct)[:, self._recorded]
        end = solution.edges.item(-1)
        if end < math.inf:
            # A row is read as the values after any instant at its time, so these keep clear of the end.
            distinct = np.minimum(distinct, just_before(just_before(end)))
        self._take_points(distinct, rows)


def _as_guides(shapes: Shapes) -> np.ndarray:
    """Whether each gauge, if it is a guide, needs closer samples."""
    is_far = np.maximum(shapes.low, -shapes.high) > FAR_FROM_ZERO * shapes.range
    passes_zero = (shapes.low < -shapes.noise) & (shapes.high > shapes.noise)
    may_pass_zero = np.where(shapes.is_monotonic, passes_zero, shapes.may_pass(0.0, shapes.noise))
    return ~is_far & (may_pass_zero | shapes.is_unresolved)


def _look(tally: np.void, times: np.ndarray, shapes: Shapes, values_at: ValuesAt) -> np.ndarray:
    """Take what any samples tell, however coarse. The answer is where the tally needs closer ones."""
    row = tally["row"]
    gate = tally["gate"]
    counts = _counts(tally, shapes.samples)
    all_count: np.ndarray = np.all(counts, axis=1)
    sag = shapes.sag[:, row]
    noise = shapes.noise[:, row]

    if tally["kind"] == PEAK:
        _raise_peak(tally, times[counts], shapes.samples[:, row][counts])
        is_too_coarse = _seek_peak(tally, times, shapes, all_count, values_at)
    elif tally["kind"] == MEAN:
        is_too_coarse = shapes.tail[:, row] > rules.TAIL_IN_MEAN * noise
    elif tally["kind"] == RISES:
        may_pass = shapes.may_pass(tally["middle"]) | shapes.may_pass(tally["trough"])
        is_plain = shapes.is_exact & shapes.is_monotonic
        is_too_coarse = (may_pass & ~is_plain)[:, row] & (sag > noise)
    else:
        tally["low"] = np.fmin.reduce(shapes.low[:, row], initial=tally["low"])
        tally["high"] = np.fmax.reduce(shapes.high[:, row], initial=tally["high"])
        is_too_coarse = sag > rules.STRAIGHT_SHARE * (tally["high"] - tally["low"]) + noise

    needs_halving = shapes.is_unresolved[:, row] | is_too_coarse
    if gate == NO_GATE:
        return needs_halving
    is_on_edge = counts.any(axis=1) & (shapes.range[:, gate] > shapes.noise[:, gate])
    return np.where(all_count, needs_halving, is_on_edge)


def _counts(tally: np.void, values: np.ndarray) -> np.ndarray:
    """Where the tally's variable counts, from values whose second axis is that of the gauges."""
    if tally["gate"] == NO_GATE:
        return np.ones_like(values[:, 0], dtype=bool)
    return values[:, tally["gate"]] > 0


def _raise_peak(tally: np.void, times: np.ndarray, values: np.ndarray) -> None:
    """Take the values that are beyond the extreme so far. A NaN stays for good."""
    if not values.size or np.isnan(tally["value"]):
        return
    sign = tally["sign"]
    best = np.argmax(sign * values)  # That is the first NaN, if there is one.
    if sign * values[best] <= sign * tally["value"] and not np.isnan(tally["time"]):
        return
    tally["value"] = values[best]
    tally["time"] = times[best]


def _seek_peak(
    tally: np.void, times: np.ndarray, shapes: Shapes, all_count: np.ndarray, values_at: ValuesAt
) -> np.ndarray:
    """Take the extremes between the samples whose places the series tell. The answer is where there may be others."""
    row = tally["row"]
    best_sample = shapes.high if tally["sign"] > 0 else -shapes.low
    may_improve = best_sample + shapes.sag > tally["sign"] * tally["value"] + shapes.noise
    may_hide = (may_improve & ~shapes.is_monotonic)[:, row] & all_count
    if not may_hide.any():
        return may_hide

    is_told = may_hide & shapes.is_exact[:, row] & is_arch(shapes.terms[:, row])
    if is_told.any():
        turns = _times_at(times[is_told], turning_places(shapes.terms[is_told, row]))
        values = values_at(turns)
        counts = _counts(tally, values)
        _raise_peak(tally, turns[counts], values[counts, row])
    return may_hide & ~is_told


def _times_at(times: np.ndarray, places: np.ndarray | float) -> np.ndarray:
    """From the times of intervals' nodes, those of a place in each."""
    return times[..., 0] + (places + 1) / 2 * (times[..., -1] - times[..., 0])


def _add(tally: np.void, intervals: _Intervals) -> None:
    """Take intervals that are not halved any further. These come in the order of time."""
    samples = intervals.samples[:, tally["row"]]
    if tally["kind"] == RISES:
        _count_rises(tally, intervals.times, samples)
    if tally["kind"] != MEAN:
        return
    lengths = intervals.times[:, -1] - intervals.times[:, 0]
    counts = (lengths > 0) & _counts(tally, intervals.samples).all(axis=1)
    tally["value"] += lengths[counts] @ (samples[counts] @ MEAN_WEIGHTS)
    tally["duration"] += lengths[counts].sum()


def _count_rises(tally: np.void, times: np.ndarray, samples: np.ndarray) -> None:
    # The trigger ignores the samples between its two levels, so a ripple around the middle is no cycle.
    middle = tally["middle"]
    values = samples.ravel()
    decisive = np.flatnonzero((values < tally["trough"]) | (values >= middle))
    is_armed = np.append(bool(tally["is_armed"]), values[decisive] < middle)
    rises = decisive[is_armed[:-1] & ~is_armed[1:]].tolist()
    tally["is_armed"] = is_armed[-1]
    if not rises:
        return

    def time_of(rise: int) -> np.ndarray:
        interval, node = divmod(rise, len(NODES))
        # At the first node the rise is a jump.
        place = rising_place(samples[interval], node, middle) if node else -1.0
        return _times_at(times[interval], place)

    if not tally["rises"]:
        tally["first_time"] = time_of(rises[0])
    tally["time"] = time_of(rises[-1])
    tally["rises"] += len(rises)
