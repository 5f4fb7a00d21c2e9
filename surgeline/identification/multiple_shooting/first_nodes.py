"""Choosing how many segments a record gets, and first nodes that follow the measurements.

Most states are not measured, so a node cannot be read from the samples. Instead each is put at the end of the segment
before, and corrected by one Gauss-Newton step towards its own segment's samples, much as an observer would do.
"""

from __future__ import annotations

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.multiple_shooting.gaps import CutRecord
from surgeline.identification.multiple_shooting.segments import Segments, node_entries
from surgeline.identification.records import check_finite
from surgeline.identification.time_record import TimeRecord
from surgeline.simulation.contract import Run, Trace

#: Each entry of a node adds a direction, so the work of a step grows with the square of their number.
MOST_NODE_ENTRIES = 30
#: A segment needs at least this many times, and this many samples for each entry of its node, to determine that node.
_FEWEST_TIMES = 3
_SAMPLES_AN_ENTRY = 2
#: A record that does not oscillate still gets this many segments, so that no error has long to grow.
_FEWEST_SEGMENTS = 16
#: One that does gets this many in each correlation time, which makes eight a period.
_SEGMENTS_A_CORRELATION_TIME = 2
#: Segments are shortened by `_SHORTENING` while the typical one magnifies a change of its node by more than this.
_MOST_GROWTH = 100.0
_SHORTENING = 3

#: A node's correction is damped by this share of each entry's own curvature, since a few samples fix it only loosely.
_DAMPING = 0.1
#: This keeps the correction defined in a segment without samples.
_LEAST_DAMPING = 1e-12
#: The shares of the correction that are tried, before the node is left where it was.
_CORRECTION_SHARES = (1.0, 0.25)


def cut_record(
    record: TimeRecord, values: np.ndarray, steps: np.ndarray, weights: np.ndarray, refinement: int
) -> CutRecord:
    """Cut it into `refinement` times the usual number of segments, or more if the plant is very unstable.

    `weights` has one entry for each sample of the fit.
    """
    tangents, _ = record.extended_run(values, steps, record.times[:1])
    dae = tangents.plain.dae
    entries = node_entries(dae)
    if not 0 < len(entries) <= MOST_NODE_ENTRIES:
        raise SurgelineError(f"Multiple shooting needs from 1 to {MOST_NODE_ENTRIES} states, not {len(entries)}.")
    times_a_segment = max(_FEWEST_TIMES, _SAMPLES_AN_ENTRY * len(entries) // len(record.channels))
    most = len(record.times) // times_a_segment
    if most < 2:
        raise SurgelineError("There are too few samples for multiple shooting.")

    usual = max(_FEWEST_SEGMENTS, int(_SEGMENTS_A_CORRELATION_TIME / record.correlation_time))
    count = refinement * usual
    while True:
        segments = Segments(record, entries, bool(dae.delays), min(count, most))
        is_finest = count >= most
        try:
            cut, growth = _NodePlacer(segments, values, steps, weights).place_all()
        except SurgelineError:
            # A shorter segment may end before its run fails.
            if is_finest:
                raise
        else:
            if growth < _MOST_GROWTH or is_finest:
                return cut
        count *= _SHORTENING


class _NodePlacer:
    """One pass through the segments of a record, at given values of the unknowns."""

    def __init__(self, segments: Segments, values: np.ndarray, steps: np.ndarray, weights: np.ndarray) -> None:
        self._segments = segments
        self._weights = weights
        self._solver = segments.record.settings.solver
        self._tangents, self._first = segments.first_run(values, steps)
        self._sensors = [channel.sensor.calibration(values, steps) for channel in segments.record.channels]

    def place_all(self) -> tuple[CutRecord, float]:
        """The record with its nodes, and the factor by which a typical segment magnifies a change of its node."""
        segments = self._segments
        tangents = self._tangents
        places = tangents.value_places[segments.entries]
        end_tangent_places = tangents.tangent_places[segments.node_directions][:, segments.entries]
        sizes = self._nominal_sizes(places)

        nodes = []
        effects = []
        transitions = []
        trace = tangents(self._first, self._solver)
        for segment in range(1, segments.count):
            reached = trace.rows[-1, places]
            sizes = np.maximum(sizes, np.abs(reached))
            node, trace, effect = self._place(segment, trace, reached, sizes)
            nodes.append(node)
            effects.append(effect / sizes)
            transitions.append(trace.rows[-1, end_tangent_places] / sizes[:, None])

        # Medians, so that one segment with a jump or without samples does not decide for all.
        scale = 1 / np.median(effects, axis=0)
        spectral_radii = np.abs(np.linalg.eigvals(np.array(transitions))).max(axis=1)
        cut = CutRecord(segments, scale, first_nodes=(np.array(nodes) / scale).ravel())
        return cut, float(np.median(spectral_radii))

    def _nominal_sizes(self, places: np.ndarray) -> np.ndarray:
        """A state has a nominal value. A Discrete has none, and gets 1."""
        sizes = np.ones(len(places))
        is_state = places < len(self._first.start.x)
        sizes[is_state] = self._first.nominals[places[is_state]]
        return sizes

    def _place(
        self, segment: int, before: Trace, reached: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, Trace, np.ndarray]:
        """A segment's node, its Trace from there, and how far moving each entry by its size moves the samples."""
        seeds = self._segments.seeds(self._tangents, sizes)

        def run_from(node: np.ndarray) -> tuple[Trace, np.ndarray, np.ndarray]:
            run = self._segments.later_run(self._tangents, self._first, before, segment, node, seeds)
            trace = self._tangents(run, self._solver)
            return trace, *self._weighted_errors(segment, run, trace)

        trace, errors, slopes = run_from(reached)
        # An entry that the samples hardly show counts as if it moved them by their spread, so that it stays put.
        effect = np.ones(len(sizes))
        if len(errors):
            effect = np.sqrt(np.maximum(np.mean(slopes**2, axis=0), 1.0))
        damping = _DAMPING * len(errors) * np.diag(effect**2) + _LEAST_DAMPING * np.eye(len(sizes))
        correction = -np.linalg.solve(slopes.T @ slopes + damping, slopes.T @ errors) * sizes

        for share in _CORRECTION_SHARES:
            node = reached + share * correction
            try:
                new_trace, new_errors, _ = run_from(node)
            except SurgelineError:
                continue
            if np.sum(new_errors**2) <= errors @ errors:
                return node, new_trace, effect
        return reached, trace, effect

    def _weighted_errors(self, segment: int, run: Run, trace: Trace) -> tuple[np.ndarray, np.ndarray]:
        """Those of one segment's samples, and their derivatives in its node."""
        segments = self._segments
        edges = segments.edges[segment : segment + 2]
        errors = []
        slopes = []
        for channel, sensor in zip(segments.record.channels, self._sensors, strict=True):
            values, derivatives = self._tangents.read(channel.name, run.times, trace.rows, run)
            check_finite(channel.name, values, derivatives)
            samples = slice(*np.searchsorted(channel.places, edges))
            places = channel.places[samples] - edges[0]
            weights = self._weights[channel.rows][samples]
            readings = sensor.gain * values[places] + sensor.shift[samples]
            errors.append((readings - channel.values[samples]) * weights)
            slopes.append(sensor.gain * derivatives[places] * weights[:, None])
        return np.concatenate(errors), np.concatenate(slopes)[:, segments.node_directions]
