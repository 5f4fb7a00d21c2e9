"""An experiment as the filter passes through it: the steps between its samples, and the errors of its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from surgeline.compiler.dae import Dae
from surgeline.compiler.events.rules import just_after
from surgeline.errors import SurgelineError
from surgeline.identification.prediction.filter_functions import filter_of
from surgeline.identification.prediction.filter_loop import Passage
from surgeline.identification.records import LARGEST, Misfit
from surgeline.identification.time_record import TimeRecord
from surgeline.modeling import Samples
from surgeline.modeling.samples import piece_at
from surgeline.simulation.contract import Run
from surgeline.simulation.local_time import clock_text
from surgeline.symbolic.evaluator import Evaluator

#: The most steps of the filter through one record. Each holds a few numbers in memory.
MOST_STEPS = 5_000_000

#: Which derivatives a misfit is to have. Those in the plant's curvature, as `FitFilter` has it, take the first column.
Slopes = Literal["unknowns", "curvature", "none"]


class Levels(NamedTuple):
    """Some noise levels, and their derivatives with a column for each unknown's coordinate."""

    values: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True)
class PredictionMisfit(Misfit):
    """Each error has a variance of its own, which depends on the unknowns."""

    log_variances: np.ndarray
    log_variance_jacobian: np.ndarray
    #: Whether each sample was taken at the very start, where the states are certain.
    is_at_start: np.ndarray


class FilteredRecord:
    """A record whose usual sample interval is divided into `substeps`."""

    def __init__(self, record: TimeRecord, values: np.ndarray, substeps: int) -> None:
        self.record = record
        self._filter = filter_of(record, values)
        problem, run, _ = record.plain_run(values, record.times)
        self._origin = run.origin
        self.states = self._filter.plant.states

        places = np.concatenate([channel.places for channel in record.channels])
        self._is_at_start = record.times[places] == record.begin
        #: The record's samples in the order of time.
        self._order = np.argsort(places, kind="stable")
        self._ranks = np.argsort(self._order)
        self._times = record.times[places[self._order]]
        grid = _grid(_edges(problem.dae, run, self._times), self._usual_interval(run), substeps)
        lengths = np.diff(grid)
        # Held at its value in the middle of a step, an input is right to second order, as the step itself is.
        self._steps = np.column_stack([grid[:-1], lengths, *_signals(run.inputs, grid[:-1] + lengths / 2)])
        self._step_counts = np.diff(np.searchsorted(grid, self._times), prepend=0).astype(np.int64)

        counts = [len(channel.values) for channel in record.channels]
        channels = np.repeat(np.arange(len(counts)), counts)[self._order]
        readings = np.concatenate([channel.values for channel in record.channels])[self._order]
        # A sample at a jump shows what follows it.
        epochs = just_after(self._times)
        self._samples = np.column_stack([epochs, *_signals(run.inputs, epochs), channels, readings])

    def _usual_interval(self, run: Run) -> float:
        """The mean one, since the median may be that within a burst of samples."""
        times = np.unique(self._times)
        if len(times) == 1:
            return run.max_step
        return min(float(np.mean(np.diff(times))), run.max_step)

    def misfit(
        self, values: np.ndarray, steps: np.ndarray, process_noise: Levels, noise: Levels, wanted: Slopes
    ) -> PredictionMisfit:
        """`process_noise` has a row for each state, and `noise` one for each sample of the fit."""
        rows = np.r_[self.record.rows]
        start, start_slopes, constants, constant_slopes = self._start(values, steps, process_noise)
        sensors, sensor_slopes = self._sensors(values, steps, Levels(noise.values[rows], noise.slopes[rows]))

        def outputs_along(direction: np.ndarray, curvature: float = 0.0) -> np.ndarray:
            passage = Passage(
                memory=np.concatenate([start, start_slopes @ direction]),
                constants=np.concatenate([constants, constant_slopes @ direction, [curvature]]),
                steps=self._steps,
                step_counts=self._step_counts,
                samples=np.hstack([self._samples, sensors, sensor_slopes @ direction]),
            )
            outputs = self._filter.loop(passage, self.record.settings.solver)
            self._check_finite(outputs)
            return outputs[self._ranks]

        # The unknowns of other experiments need no pass.
        has_effect = start_slopes.any(axis=0) | constant_slopes.any(axis=0) | sensor_slopes.any(axis=(0, 1))
        if wanted == "unknowns" and has_effect.any():
            directions = np.eye(len(values))
            passes = {column: outputs_along(directions[column]) for column in np.flatnonzero(has_effect).tolist()}
        else:
            passes = {0: outputs_along(np.zeros(len(values)), curvature=float(wanted == "curvature"))}
        jacobian = np.zeros((len(rows), len(values)))
        log_variance_jacobian = np.zeros_like(jacobian)
        for column, outputs in passes.items():
            errors, log_variances, jacobian[:, column], log_variance_jacobian[:, column] = outputs.T
        return PredictionMisfit(rows, errors, jacobian, log_variances, log_variance_jacobian, self._is_at_start)

    def _start(self, values: np.ndarray, steps: np.ndarray, process_noise: Levels) -> tuple[np.ndarray, ...]:
        """The filter's first belief and its slopes, and the constants and the slopes of those that have any."""
        record = self.record
        tangents, run = record.extended_run(values, steps, np.array([record.begin]))
        row = tangents(run, record.settings.solver).rows[0]
        # The first column holds the values of x, z, d and w, and the others their slopes.
        point = np.zeros((len(tangents.value_places), 1 + len(values)))
        point[:, 0] = row[tangents.value_places]
        point[:, 1:][:, record.columns] = row[tangents.tangent_places[: len(record.columns)]].T

        dae = self._filter.plant.dae
        x, z, d = np.split(point, np.cumsum([len(dae.states), len(dae.algebraics)]))
        d = d[: self._filter.discrete_count]
        belief = np.column_stack([self._filter.certain_belief(*pair) for pair in zip(x.T, z.T, strict=True)])
        constants = np.concatenate([d[:, 0], run.p[: len(dae.parameters)], process_noise.values])
        parameter_slopes = np.diag(steps)[list(record.parameter_columns.values())]
        return belief[:, 0], belief[:, 1:], constants, np.vstack([d[:, 1:], parameter_slopes, process_noise.slopes])

    def _sensors(self, values: np.ndarray, steps: np.ndarray, noise: Levels) -> tuple[np.ndarray, np.ndarray]:
        """For each sample in the order of time, its sensor's gain, shift and noise level; and the slopes of those."""
        sensors = np.empty((len(self._order), 3))
        slopes = np.empty((len(self._order), 3, len(values)))
        sensors[:, 2] = noise.values
        slopes[:, 2] = noise.slopes
        first = 0
        for channel in self.record.channels:
            own = slice(first, first + len(channel.values))
            calibration = channel.sensor.calibration(values, steps)
            sensors[own, 0] = calibration.gain
            slopes[own, 0] = calibration.gain_slopes
            sensors[own, 1] = calibration.shift
            slopes[own, 1] = calibration.shift_slopes
            first = own.stop
        return sensors[self._order], slopes[self._order]

    def _check_finite(self, outputs: np.ndarray) -> None:
        is_sound = (np.abs(outputs) < LARGEST).all(axis=1)
        if not is_sound.all():
            when = clock_text(self._times.item(np.argmin(is_sound)), self._origin)
            raise SurgelineError(
                f"The Kalman filter failed before the sample at t = {when} s: at its estimate of the states, the plant "
                "runs away, or its equations have no finite value or slope."
            )


def _edges(dae: Dae, run: Run, sample_times: np.ndarray) -> np.ndarray:
    """The times at which a step must end: those of the samples, of the inputs' rows, and of the plant's own jumps."""
    begin = run.start.t
    end = sample_times.item(-1)
    jumps = [begin]
    upcoming = Evaluator([dae.epoch, dae.d, dae.p], [dae.breakpoints])
    while jumps[-1] < end:
        _check_step_count(len(jumps))
        epoch = just_after(jumps[-1])
        times = upcoming([epoch], run.start.d, run.p)
        jumps.append(times[times > epoch].min(initial=end))
    edges = np.concatenate([jumps, sample_times, *(table.times for table in run.inputs)])
    return np.unique(edges[(edges >= begin) & (edges <= end)])


def _grid(edges: np.ndarray, usual_interval: float, substeps: int) -> np.ndarray:
    """Each interval between the edges in equal steps. Twice the substeps halve every step."""
    counts = substeps * np.maximum(np.round(np.diff(edges) / usual_interval), 1)
    _check_step_count(counts.sum())
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)


def _check_step_count(count: float) -> None:
    if count > MOST_STEPS:
        raise SurgelineError(
            f"The Kalman filter would need over {MOST_STEPS} steps. Split the record at its long gaps into "
            "experiments, or fit a shorter part."
        )


def _signals(inputs: Sequence[Samples], times: np.ndarray) -> list[np.ndarray]:
    """Each input at these times, and then each one's slope."""
    pieces = [piece_at(table, times) for table in inputs]
    return [value + slope * (times - since) for since, value, slope in pieces] + [slope for _, _, slope in pieces]
