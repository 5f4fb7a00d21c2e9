"""Consistent starts for a batch of runs: all at once where nothing has to be solved or C can, otherwise one by one."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.modeling import Samples
from surgeline.simulation.contract import Run, State
from surgeline.simulation.plant import Ending
from surgeline.simulation.problem import Problem
from surgeline.simulation.start.direct import DirectStarts
from surgeline.simulation.start.initialisation import StartRequest
from surgeline.simulation.sweep.settings import SweepSettings, SweptValues, inputs_of_run, single_run

if TYPE_CHECKING:
    from surgeline.simulation.start.native.native_starts import NativeStarts, Unlocked

#: For `Evaluator.rows`, when every argument differs from row to row.
_NOTHING_SHARED = np.empty(0)


@dataclass(frozen=True)
class BatchStarts:
    """The starts of those runs of a batch that share one Problem."""

    problem: Problem
    #: Their places in the batch.
    indices: np.ndarray
    #: One row a run: p, x, z, d, w and the nominal values. The native loop reads it as it is.
    numbers: np.ndarray
    #: The inputs of each run, or one entry for all.
    inputs: Sequence[tuple[Samples, ...]]

    @property
    def p(self) -> np.ndarray:
        """The parameters, one row a run."""
        return self.numbers[:, : len(self.problem.rows)]

    def run(self, settings: SweepSettings, row: int) -> Run:
        """One of the runs, as a driver takes it."""
        dae = self.problem.dae
        ends = np.cumsum([part.numel() for part in (dae.p, dae.x, dae.z, dae.d, dae.w)])
        p, x, z, d, w, nominals = np.split(self.numbers[row], ends)
        if isinstance(settings.initial, Ending):
            earlier = settings.initial.state
            state = State(settings.start, x, z, d, w, earlier.conditions, earlier.histories, earlier.ticks_due)
        else:
            state = State(settings.start, x, z, d, w)
        inputs = self.inputs[row] if len(self.inputs) > 1 else self.inputs[0]
        return Run(
            settings.times, p, inputs, state, settings.rtol, settings.atol, nominals, settings.max_step, settings.origin
        )


def usual_problem(settings: SweepSettings) -> Problem:
    """The Problem of every run that has no parameter at a zero that the equations were divided by."""
    request = settings.initial
    if isinstance(request, Ending):
        request = StartRequest({}, {})
    return settings.plant.usual_problem(settings.values, request)


def is_direct(settings: SweepSettings, problem: Problem) -> bool:
    """Whether a start follows from its run's values without solving anything."""
    if problem.direct is None:
        return False
    if isinstance(settings.initial, Ending):
        return settings.initial.problem.shape == problem.shape
    return problem.direct.places(settings.initial) is not None


def find_starts(
    settings: SweepSettings, batch: SweptValues, unlocked: Unlocked = contextlib.nullcontext
) -> tuple[list[BatchStarts], dict[int, str]]:
    """The starts, grouped by Problem, and why the other runs have none. C works within `unlocked`."""
    problem = usual_problem(settings)
    starts = None
    if problem.direct and is_direct(settings, problem):
        starts = _direct_starts(settings, batch, problem, problem.direct)
    elif native := native_starts_of(settings, problem):
        starts = _native_starts(settings, batch, problem, native, unlocked)
    groups = []
    left = np.ones(batch.count, dtype=bool)
    if starts and starts.indices.size:
        left[starts.indices] = False
        groups.append(starts)
    solved, refused = _solved_starts(settings, batch, np.flatnonzero(left).tolist())
    return groups + solved, refused


def _solved_starts(
    settings: SweepSettings, batch: SweptValues, indices: Iterable[int]
) -> tuple[list[BatchStarts], dict[int, str]]:
    """The same as `find_starts` for these runs, each by itself as in `simulate`."""
    refused: dict[int, str] = {}
    runs_by_problem: dict[Problem, dict[int, Run]] = {}
    for index in indices:
        try:
            problem, run = single_run(settings, batch, index)
        except SurgelineError as error:
            refused[index] = str(error)
        else:
            runs_by_problem.setdefault(problem, {})[index] = run

    groups = []
    for problem, runs in runs_by_problem.items():
        numbers = np.array([_start_numbers(run) for run in runs.values()])
        inputs = [run.inputs for run in runs.values()]
        groups.append(BatchStarts(problem, np.array(list(runs)), numbers, inputs))
    return groups, refused


def _start_numbers(run: Run) -> np.ndarray:
    start = run.start
    return np.concatenate([run.p, start.x, start.z, start.d, start.w, run.nominals])


def _direct_starts(settings: SweepSettings, batch: SweptValues, problem: Problem, direct: DirectStarts) -> BatchStarts:
    """The starts of all runs whose parameters raise no doubt. A plant with direct starts has no z."""
    p = _parameter_rows(settings, batch, problem)
    constants = direct.constants.rows(p, _NOTHING_SHARED)
    # The first constant is the longest span that a run may have. It is negative where a parameter is in doubt.
    span = settings.times[-1] - settings.start
    indices = np.flatnonzero(span < constants[:, 0])
    _, nominals, guesses = (constants[indices, part] for part in direct.constants.parts)
    p = p[indices]
    inputs = _inputs(settings, batch, problem, indices)

    initial = settings.initial
    if isinstance(initial, Ending):
        end = initial.state
        rows = np.tile(np.concatenate([end.x, end.d, end.w]), (len(indices), 1))
    else:
        delays = len(problem.dae.delays)
        rows = np.hstack([guesses, np.zeros((len(indices), delays))])
        for name, entry, sign, value in direct.places(initial) or ():
            swept = batch.conditions if name in initial.conditions else batch.guesses
            values = swept[name][indices] if name in swept else value
            rows[:, entry] = sign * values
        if direct.delayed and len(indices):
            # Before the start, a delayed signal has the value that its source has after `initially`.
            points = _start_points(problem, settings.start, rows, inputs)
            rows[:, -delays:] = direct.delayed.rows(np.hstack([points, p]), _NOTHING_SHARED)
    return BatchStarts(problem, indices, np.hstack([p, rows, nominals]), inputs)


def native_starts_of(settings: SweepSettings, problem: Problem) -> NativeStarts | None:
    """What solves this sweep's starts in C, if anything does."""
    # An equality on an input may need a warning, which the way of single runs gives.
    if settings.solver != "native" or isinstance(settings.initial, Ending) or problem.dae.input_equalities:
        return None
    return problem.native_starts(settings.initial, for_many=True)


def _native_starts(
    settings: SweepSettings, batch: SweptValues, problem: Problem, native: NativeStarts, unlocked: Unlocked
) -> BatchStarts:
    """The starts of all runs whose parameters raise no doubt, and that C solves."""
    layout = problem.layout
    p = _parameter_rows(settings, batch, problem)
    constants = problem.start_constants.rows(p, _NOTHING_SHARED)
    indices = np.flatnonzero(settings.times[-1] - settings.start < constants[:, 0])
    if not indices.size:
        return BatchStarts(problem, indices, np.empty((0, 0)), [])
    p = p[indices]
    nominals = constants[indices, 1:]
    request = _request_of_runs(settings, batch, indices)

    rows = np.zeros((len(indices), len(layout.recorded)))
    guesses = problem.initialiser.rows_of_guesses(p, request)
    rows[:, : guesses.shape[1]] = guesses
    points = _start_points(problem, settings.start, rows, _inputs(settings, batch, problem, indices))
    solved = native.solve(points, p, nominals, request, unlocked)

    nominals = problem.rows_with_flow_scales(nominals, points, p)
    numbers = np.hstack([p, points[:, layout.recorded], nominals])
    indices = indices[solved]
    return BatchStarts(problem, indices, numbers[solved], _inputs(settings, batch, problem, indices))


def _request_of_runs(settings: SweepSettings, batch: SweptValues, indices: np.ndarray) -> StartRequest:
    """One request, in which each swept value is an array."""
    initial = settings.initial
    assert isinstance(initial, StartRequest)
    conditions = {name: values[indices] for name, values in batch.conditions.items()}
    guesses = {name: values[indices] for name, values in batch.guesses.items()}
    return dataclasses.replace(
        initial, conditions={**initial.conditions, **conditions}, guesses={**initial.guesses, **guesses}
    )


def _parameter_rows(settings: SweepSettings, batch: SweptValues, problem: Problem) -> np.ndarray:
    """The vector p of each run."""
    shared = {name: value for name, value in settings.values.items() if not isinstance(value, Samples)}
    p = np.tile(problem.vector(shared), (batch.count, 1))
    for name, array in batch.numbers.items():
        p[:, problem.rows[name]] = array
    return p


def _inputs(
    settings: SweepSettings, batch: SweptValues, problem: Problem, indices: np.ndarray
) -> list[tuple[Samples, ...]]:
    """The inputs of each of these runs, or one entry for all if none is swept."""
    if not batch.tables:
        return [inputs_of_run(settings, batch, problem, 0)]
    return [inputs_of_run(settings, batch, problem, index) for index in indices]


def _start_points(
    problem: Problem, start: float, rows: np.ndarray, inputs: Sequence[tuple[Samples, ...]]
) -> np.ndarray:
    """The whole point at which each run starts, from its row of x, d and w."""
    at_start = np.array([start])
    points = np.empty((len(rows), problem.layout.size))
    # This gives the time and the inputs, and is broadcast if all runs share them. The first row is only a filler.
    points[:] = np.vstack([problem.points(at_start, rows[:1], tables) for tables in inputs])
    points[:, problem.layout.recorded] = rows
    return points
