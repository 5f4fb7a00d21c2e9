"""What all runs of a sweep share, and what differs from run to run."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surgeline.modeling import Samples
from surgeline.simulation.contract import Run
from surgeline.simulation.local_time import LocalTime
from surgeline.simulation.plant import CompiledPlant, Ending
from surgeline.simulation.problem import Problem
from surgeline.simulation.start.initialisation import StartRequest
from surgeline.simulation.summaries.request import Summary


@dataclass(frozen=True)
class SweepSettings:
    """What all runs share. Where `values` and `initial` name something that is swept, they hold the first run's."""

    plant: CompiledPlant
    start: float
    times: np.ndarray
    values: Mapping[str, float | Samples]
    initial: StartRequest | Ending
    solver: str
    rtol: float
    atol: float
    #: The trajectories to keep. None keeps the solver's own rows, from which any variable can be computed.
    outputs: tuple[str, ...] | None
    summaries: tuple[Summary, ...]
    max_step: float = math.inf
    #: If `start`, `times` and `values` are on local time: its origin, and the output times on the user's clock.
    origin: float = 0.0
    clock_times: np.ndarray | None = None


@dataclass(frozen=True)
class SweptValues:
    """What differs. Each array has one entry a run."""

    count: int
    #: Parameters and constant inputs.
    numbers: Mapping[str, np.ndarray]
    #: Inputs that vary in time. These arrays hold Samples.
    tables: Mapping[str, np.ndarray]
    #: Initial conditions.
    conditions: Mapping[str, np.ndarray]
    guesses: Mapping[str, np.ndarray]

    def part(self, first: int, end: int, step: int = 1) -> SweptValues:
        """The runs of this range. Its `end` may lie past the last run."""

        def sliced(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: array[first:end:step] for name, array in arrays.items()}

        return SweptValues(
            count=len(range(self.count)[first:end:step]),
            numbers=sliced(self.numbers),
            tables=sliced(self.tables),
            conditions=sliced(self.conditions),
            guesses=sliced(self.guesses),
        )


def on_local_time(settings: SweepSettings, swept: SweptValues, local: LocalTime) -> tuple[SweepSettings, SweptValues]:
    settings = dataclasses.replace(
        settings,
        start=local.start,
        times=local.times,
        values=local.values,
        summaries=tuple(summary.on_local_time(local) for summary in settings.summaries),
        origin=local.origin,
        clock_times=settings.times,
    )
    tables = {name: np.array(list(map(local.table, array)), dtype=object) for name, array in swept.tables.items()}
    return settings, dataclasses.replace(swept, tables=tables)


def values_of_run(arrays: Mapping[str, np.ndarray], index: int) -> dict:
    """One run's entry of each array."""
    return {name: array.item(index) for name, array in arrays.items()}


def single_run(settings: SweepSettings, swept: SweptValues, index: int) -> tuple[Problem, Run]:
    """One run, prepared exactly as `simulate` would."""
    initial = settings.initial
    if isinstance(initial, StartRequest):
        conditions = {**initial.conditions, **values_of_run(swept.conditions, index)}
        guesses = {**initial.guesses, **values_of_run(swept.guesses, index)}
        initial = dataclasses.replace(initial, conditions=conditions, guesses=guesses)
    values = {**settings.values, **values_of_run(swept.numbers, index), **values_of_run(swept.tables, index)}
    native = settings.solver == "native"
    return settings.plant.prepare(settings.times, settings.start, values, initial, settings.rtol, settings.atol, native)


def inputs_of_run(settings: SweepSettings, swept: SweptValues, problem: Problem, index: int) -> tuple[Samples, ...]:
    """The inputs that vary in time, in the Problem's order."""
    inputs = []
    for quantity in problem.dae.inputs:
        name = quantity.name
        if name in swept.tables:
            inputs.append(swept.tables[name][index])
        elif name in settings.values:
            inputs.append(settings.values[name])
        else:
            inputs.append(settings.plant.default_tables[name])
    return tuple(inputs)
