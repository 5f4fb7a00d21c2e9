"""Running all segments of a record: the errors of its samples, and the gaps between its segments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surgeline.identification.multiple_shooting.segments import Segments
from surgeline.identification.records import Misfit, check_finite
from surgeline.simulation.contract import Run
from surgeline.simulation.failures import Violation, violations_of
from surgeline.simulation.tangents import Tangents

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class SegmentedMisfit(Misfit):
    """The Misfit of a record that is cut. Gaps and nodes are in units of `CutRecord.scale`."""

    #: The errors' derivatives in the nodes.
    node_jacobian: csr_array
    #: Each segment's end less the next node.
    gaps: np.ndarray
    #: The gaps' derivatives in the unknowns, and in the nodes.
    gap_jacobian: np.ndarray
    gap_node_jacobian: csr_array


@dataclass(frozen=True, eq=False)
class CutRecord:
    """A record that is ready for multiple shooting."""

    segments: Segments
    #: For each entry of a node, the change that shows in the samples as much as their own spread.
    scale: np.ndarray
    #: Where the search begins: node after node, in units of `scale`.
    first_nodes: np.ndarray

    def misfit(self, values: np.ndarray, steps: np.ndarray, nodes: np.ndarray) -> SegmentedMisfit:
        from scipy.sparse import eye_array

        segments = self.segments
        size = len(segments.entries)
        tangents, first = segments.first_run(values, steps)
        rows, ends, violations = self._run_segments(tangents, first, nodes)
        readings, node_slopes = self._read_channels(tangents, first, rows, values, steps)

        # One row for each entry of each gap, and one column of slopes for each direction.
        reached = ends[:, tangents.value_places[segments.entries]] / self.scale
        end_slopes = ends[:, tangents.tangent_places[:, segments.entries]] / self.scale
        end_slopes = end_slopes.transpose(0, 2, 1).reshape(len(nodes), tangents.count)
        check_finite("A state", reached, end_slopes, node_slopes)

        samples = segments.record.compare(readings, values, steps)
        sample_segments = np.concatenate([segments.segment_of[channel.places] for channel in segments.record.channels])
        gap_segments = np.arange(len(nodes)) // size
        end_node_jacobian = self._in_all_nodes(end_slopes[:, segments.node_directions], gap_segments)
        return SegmentedMisfit(
            rows=samples.rows,
            errors=samples.errors,
            jacobian=samples.jacobian,
            node_jacobian=self._in_all_nodes(node_slopes, sample_segments),
            gaps=reached.ravel() - nodes,
            gap_jacobian=self._gap_jacobian(end_slopes, len(values)),
            gap_node_jacobian=end_node_jacobian - eye_array(len(nodes)),
            violations=violations,
        )

    def _run_segments(
        self, tangents: Tangents, first: Run, nodes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[Violation]]:
        """A Trace's row at each of the record's times, the last row of each segment before a node, and violations."""
        segments = self.segments
        solver = segments.record.settings.solver
        seeds = segments.seeds(tangents, self.scale)
        starts = nodes.reshape(-1, len(segments.entries)) * self.scale

        rows = np.empty((len(segments.record.times), tangents.problem.layout.recorded.size))
        ends = []
        trace = tangents(first, solver)
        rows[segments.span(0)] = trace.rows
        first_times = trace.violations
        for segment, node in enumerate(starts, start=1):
            ends.append(trace.rows[-1].copy())
            run = segments.later_run(tangents, first, trace, segment, node, seeds)
            trace = tangents(run, solver)
            # At the edge that two segments share, the later one overwrites the earlier.
            rows[segments.span(segment)] = trace.rows
            first_times = trace.violations | first_times
        return rows, np.array(ends), violations_of(tangents.problem.running, first_times, first.origin)

    def _read_channels(
        self, tangents: Tangents, first: Run, rows: np.ndarray, values: np.ndarray, steps: np.ndarray
    ) -> tuple[dict[str, tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """The readings for `Record.compare`, and each sample's derivatives in the node of its own segment."""
        segments = self.segments
        readings = {}
        node_slopes = []
        for channel in segments.record.channels:
            variable, slopes = tangents.read(channel.name, segments.record.times, rows, first)
            gain = channel.sensor.calibration(values, steps).gain
            node_slopes.append(gain * slopes[channel.places, segments.node_directions])
            # After the first segment, those directions no longer stand for the unknown initial values.
            slopes[segments.edges[1] :, segments.node_directions.start :] = 0.0
            readings[channel.name] = variable, slopes
        return readings, np.concatenate(node_slopes)

    def _gap_jacobian(self, end_slopes: np.ndarray, unknown_count: int) -> np.ndarray:
        """Every gap depends on the parameters, and only the first on the initial values."""
        columns = self.segments.record.columns
        parameters = self.segments.node_directions.start
        first_gap = slice(len(self.segments.entries))
        jacobian = np.zeros((len(end_slopes), unknown_count))
        jacobian[:, columns[:parameters]] = end_slopes[:, :parameters]
        jacobian[first_gap, columns[parameters:]] = end_slopes[first_gap, parameters : len(columns)]
        return jacobian

    def _in_all_nodes(self, slopes: np.ndarray, segment_of_row: np.ndarray) -> csr_array:
        """Move each row of derivatives to the columns of its own segment's node. The first segment has none."""
        from scipy.sparse import coo_array

        size = len(self.segments.entries)
        later = np.flatnonzero(segment_of_row > 0)
        node_numbers = segment_of_row[later] - 1
        rows = np.repeat(later, size)
        columns = (node_numbers[:, None] * size + np.arange(size)).ravel()
        shape = (len(segment_of_row), len(self.first_nodes))
        return coo_array((slopes[later].ravel(), (rows, columns)), shape=shape).tocsr()
