"""The loop from instant to instant, in windows.

CasADi gives no access to IDAS's steps, only to its values at times chosen in advance. So a plant with crossings or
delays is run in windows that are sampled evenly. Where a sample shows a crossing, a broken limit or a failure, the run
goes back to the sample before and takes that one interval as its next window, until the interval is an instant.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from surgeline.compiler.dae import RESOLUTION, Dae, just_after, just_before
from surgeline.simulation.idas.history import CHEBYSHEV_TERMS, PIECE, piece_errors
from surgeline.simulation.idas.instants import Functions, Instants, Stopped
from surgeline.simulation.idas.integrator import Integrator
from surgeline.simulation.idas.watching import first_flip, first_graze, is_resolved
from surgeline.simulation.initialisation import Initialiser
from surgeline.simulation.run import STALL_SHARE, Run, Trace, limit_slack

INTERVALS = 9 * PIECE
_EVEN = np.arange(INTERVALS + 1) / INTERVALS
#: Extra samples just after an event, where a crossing may leave zero and return at once, as a bouncing ball's does.
_EARLY = 4.0 ** np.arange(-8, 0) / INTERVALS
#: Limits are checked at least this often in a run.
LIMIT_CHECKS = 256
#: The run has stalled if this many windows, or a tenth as many failed ones, cover less than STALL_SHARE of it.
STALL_WINDOWS = 1000


class IdasDriver:
    """Runs one Dae."""

    def __init__(self, dae: Dae, initialiser: Initialiser) -> None:
        self.functions, self.integrator = Functions(dae, initialiser), Integrator(dae)

    def __call__(self, run: Run) -> Trace:
        loop = _Loop(self, run)
        try:
            with np.errstate(all="ignore"):
                loop.run_to_end()
            end, failure = loop.now.state(), None
        except Stopped as stopped:
            end, failure = None, stopped.failure
        return Trace(
            loop.rows[: loop.filled], end, loop.now.log, failure, {"steps": loop.steps, "restarts": loop.windows}
        )


class _Loop:
    def __init__(self, driver: IdasDriver, run: Run) -> None:
        self.functions, self.integrator, self.run = driver.functions, driver.integrator, run
        self.layout, self.now = self.functions.layout, Instants(self.functions, run)
        self.rows = np.empty((len(run.times), len(self.layout.recorded)))
        self.filled = self.steps = self.windows = 0
        self.span = run.times[-1] - run.start.t
        dae = self.functions.dae
        self.watching = bool(dae.crossings.numel() or dae.delays)
        #: The length of an ordinary window, and of a shorter one while something is being looked into.
        self.pace = self.span / 1024 if self.watching else np.inf
        self.zoom = np.inf
        self.after_event = True
        self.last_crossing, self.crossing = -np.inf, -1
        self.effort, self.effort_since = 0, run.start.t

    def run_to_end(self) -> None:
        now, end = self.now, self.run.times[-1]
        only_arrival = False
        while True:
            now.happen(only_arrival)
            self.check_point()
            self.record(now.point[None], just_after(now.point[0]))
            if self.filled == len(self.rows):
                return
            due, only_arrival = now.next_time()
            if self.advance(end if just_after(due) >= end else due):
                only_arrival = False

    def check_point(self) -> None:
        now, watched = self.now, self.functions.watched
        values = watched(now.point, self.run.p)
        if (
            not np.isfinite(self.functions.rates(now.point, self.run.p)).all()
            or np.isnan(values[: watched.parts[1].stop]).any()
        ):
            raise now.stop("not finite")
        if (broken := np.flatnonzero(values[watched.parts[2]] < -limit_slack(self.run.rtol, self.run.atol))).size:
            raise now.stop("limit", int(broken[0]))

    def record(self, points: np.ndarray, until: float) -> None:
        """Fill the outputs up to `until` from the points at, or just before, their times."""
        last = int(np.searchsorted(self.run.times, until, side="right"))
        if last > self.filled:
            rows = np.searchsorted(points[:, 0], just_after(self.run.times[self.filled : last]), side="right") - 1
            self.rows[self.filled : last], self.filled = points[:, self.layout.recorded][np.maximum(rows, 0)], last

    def advance(self, stop: float) -> bool:
        """Go on to `stop`, or to a crossing before it; the answer is whether there was one."""
        now = self.now
        while True:
            crossed = self.window(stop)
            if crossed or just_after(now.point[0]) >= stop:
                break
            now.make_consistent()
            self.check_point()
            if crossed := bool((now.current_sides() != now.sides).any()):
                break
        if crossed:
            t = now.point[0]
            self.crossing = int(np.argmax(now.current_sides() != now.sides))
            self.zoom, self.last_crossing, self.after_event = (
                min(self.pace, 4 * (t - self.last_crossing) + self.shortest()),
                t,
                True,
            )
        else:
            now.point[0] = stop
        return crossed

    def shortest(self) -> float:
        """A window that cannot usefully be cut shorter."""
        return INTERVALS * RESOLUTION * max(abs(self.now.point[0]), 1e-15 * self.span)

    def window(self, stop: float) -> bool:
        """Integrate one window and move to its last sample that can be trusted. True if that is past a crossing."""
        now, begin = self.now, self.now.point[0]
        length, series = self.delayed_series(min(stop - begin, max(min(self.pace, self.zoom), self.shortest())))
        end = stop if begin + 1.001 * length >= stop and not now.pacing else min(begin + length, stop)
        length = end - begin
        shares, even = self.grid(begin, end)
        window = self.integrator.advance(now.point, length, shares[1:], series, self.run)
        self.steps, self.windows = self.steps + window.steps, self.windows + 1
        points = np.tile(now.point, (len(window.values) + 1, 1))
        elapsed = shares[: len(points)] * length
        points[:, 0], points[1:, self.layout.xz] = (
            np.where(shares[: len(points)] == 1, end, begin + elapsed),
            window.values,
        )
        points[:, self.layout.u] += np.outer(elapsed, now.point[self.layout.du])
        final = length <= 2 * self.shortest()
        failed = len(points) < len(shares)
        good, doubt, crossed = self.inspect(points, shares, even, end, final)
        if failed and doubt is None:
            doubt = (shares[len(points)] - shares[len(points) - 1]) * length
            if final or (window.exhausted and self.is_little(doubt)):
                now.point[:] = points[good]
                self.record(points, points[good, 0])
                raise now.stop("step size")
            doubt /= 4
        self.zoom = 8 * self.zoom if doubt is None else doubt
        self.after_event = self.after_event and good == 0
        now.point[:] = points[good]
        for past in now.pasts:
            past.cut(now.point[0])
        # An output that falls on an instant waits for it.
        self.record(points[: good + 1], just_before(now.point[0]) if crossed or now.point[0] == end else now.point[0])
        self.count_effort(10 if failed else 1)
        return crossed

    def is_little(self, time: float) -> bool:
        return time < min(STALL_SHARE * self.span, 0.01 * (self.now.point[0] - self.run.start.t))

    def count_effort(self, amount: int) -> None:
        t = self.now.point[0]
        self.effort += amount if self.zoom < self.pace else 0
        if self.effort > STALL_WINDOWS:
            if self.is_little(t - self.effort_since) or t == self.effort_since:
                chatter = self.last_crossing > self.effort_since
                raise self.now.stop("events", crossing=self.crossing) if chatter else self.now.stop("step size")
            self.effort, self.effort_since = 0, t

    def tolerances(self, values: np.ndarray) -> np.ndarray:
        """For each delayed signal, of about these sizes."""
        run, point = self.run, self.now.point
        errors = run.rtol * np.abs(point[self.layout.xz]) + run.atol * run.nominals
        return run.rtol * values + run.atol + np.nan_to_num(self.functions.spread(errors, point, run.p))

    def delayed_series(self, length: float) -> tuple[float, np.ndarray]:
        """The longest window on which each delayed signal is known and is one polynomial, and those polynomials."""
        now = self.now
        series = np.zeros((len(now.pasts), CHEBYSHEV_TERMS))
        length = min([length, *(now.pasts[k].seconds for k in now.pacing)])
        while now.pacing:
            errors = np.zeros(len(now.pasts))
            for k in now.pacing:
                series[k], errors[k] = now.pasts[k].series(now.point[0], length)
            if np.all(errors <= 3 * self.tolerances(np.abs(series).sum(axis=1))) or length < 1e3 * self.shortest():
                break
            length /= 2
        return length, series

    def grid(self, begin: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The shares of the window at which to sample it, from 0 to 1, and the rows of those that are evenly spread."""
        length, times = end - begin, self.run.times
        outputs = (
            times[np.searchsorted(times, just_after(begin), side="right") : np.searchsorted(times, just_before(end))]
            - begin
        ) / length
        if self.watching or self.zoom < np.inf:
            even = _EVEN
        else:
            sparse = (
                self.functions.dae.limits
                and np.diff(outputs, prepend=0, append=1).max() * length > self.span / LIMIT_CHECKS
            )
            even = (
                np.linspace(0, 1, int(np.ceil(LIMIT_CHECKS * length / self.span)) + 1) if sparse else _EVEN[::INTERVALS]
            )
        early = _EARLY if self.after_event and self.now.sides.size else []
        shares = np.unique(np.concatenate([even, early, outputs]))
        # IDAS cannot tell apart times that differ only by rounding.
        shares = shares[np.diff(shares, append=2) > 1e-14 * shares]
        return shares, np.searchsorted(shares, even)

    def inspect(
        self, points: np.ndarray, shares: np.ndarray, even: np.ndarray, end: float, final: bool
    ) -> tuple[int, float | None, bool]:
        """The last row to accept; the length of what must be looked into after it; whether it is past a crossing."""
        now, watched, last = self.now, self.functions.watched, len(points) - 1
        if not watched.function.nnz_out(0):
            return last, None, False
        self.fill_delayed(points, end, now.pacing)
        values = watched.rows(points, self.run.p)
        crossings, sources, margins = (values[:, part] for part in watched.parts)
        even = even[even <= last]
        times = points[:, 0]
        #: Pairs of the last trusted row and the row that ends the doubt.
        doubts: list[tuple[int, int]] = []
        if now.pasts:
            doubts += self.record_sources(times, sources, even, final)
            self.fill_delayed(points, end, range(len(now.pasts)))
            margins = watched.rows(points, self.run.p)[:, watched.parts[2]] if margins.size else margins
        slack = limit_slack(self.run.rtol, self.run.atol)
        broken = (margins[1:] < -slack).any(axis=1) | np.isnan(values[1:, : watched.parts[1].stop]).any(axis=1)
        flip = first_flip(crossings[1:], now.sides)
        sharp = [row for row in (flip, int(np.argmax(broken)) if broken.any() else None) if row is not None]
        if sharp and final:
            return min(sharp) + 1, self.shortest(), min(sharp) == flip
        doubts += [(row, row + 1) for row in sharp]
        if crossings.size and len(even) > 3 and not final:
            if (graze := first_graze(shares[even], crossings[even])) is not None:
                doubts.append((even[max(graze - 1, 0)], even[min(graze + 1, len(even) - 1)]))
            if self.zoom >= self.pace and not is_resolved(crossings[even]):
                self.pace = max((times[-1] - times[0]) * 0.7, 1e-5 * self.span)
                return self.settle(doubts, times)
        if not doubts and self.zoom >= self.pace:
            self.pace = max(self.pace, min(2 * (times[-1] - times[0]), self.span / 16))
        return self.settle(doubts, times)

    def settle(self, doubts: list[tuple[int, int]], times: np.ndarray) -> tuple[int, float | None, bool]:
        if not doubts:
            return len(times) - 1, None, False
        good, beyond = min(doubts)
        return good, 1.02 * (times[beyond] - times[good]), False

    def fill_delayed(self, points: np.ndarray, end: float, lines: Iterable[int]) -> None:
        for k in lines:
            points[:, self.layout.w.start + k] = self.now.pasts[k].at(points[:, 0], end)

    def record_sources(
        self, times: np.ndarray, sources: np.ndarray, even: np.ndarray, final: bool
    ) -> list[tuple[int, int]]:
        """Add the window to the delay lines. The first piece that is too coarse, or is cut short, is in doubt."""
        whole = even[: (len(even) - 1) // PIECE * PIECE + 1]
        if len(whole) <= CHEBYSHEV_TERMS:
            return [(0, len(times) - 1)] if len(times) > 1 and not final else []
        for past, samples in zip(self.now.pasts, sources.T, strict=True):
            past.record(times[whole], samples[whole])
        coarse = (piece_errors(sources[whole]) > 3 * self.tolerances(np.abs(sources).max(axis=0))).any(axis=1)
        if coarse.any() and times[-1] - times[0] > 1e3 * self.shortest():
            first = int(np.argmax(coarse)) * PIECE
            return [(whole[first], whole[min(first + 2 * PIECE, len(whole) - 1)])]
        return [(whole[-1], len(times) - 1)] if whole[-1] < len(times) - 1 else []
