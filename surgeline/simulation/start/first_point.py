"""Where a run stands after its first instant, for the tools that take a plant's equations and step them themselves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.modeling import Samples
from surgeline.simulation.contract import Run
from surgeline.simulation.failures import explain
from surgeline.simulation.keywords import DEFAULT_ATOL, DEFAULT_RTOL
from surgeline.simulation.plant import CompiledPlant, Ending
from surgeline.simulation.problem import Problem
from surgeline.simulation.start.initialisation import StartRequest


class FirstPoint(NamedTuple):
    problem: Problem
    run: Run
    #: As `Problem.layout` orders it.
    point: np.ndarray


def first_point(
    plant: CompiledPlant, t: float, values: Mapping[str, float | Samples], start: StartRequest | Ending
) -> FirstPoint:
    """From checked values. Every input stays an input of its Problem."""
    signals = dict(values)
    for quantity in plant.dae.inputs:
        value = values.get(quantity.name, quantity.default)
        # A constant input would be compiled as a parameter.
        if isinstance(value, int | float):
            signals[quantity.name] = Samples([0.0], [value])
    return after_first_instant(*plant.prepare(np.array([t]), t, signals, start, DEFAULT_RTOL, DEFAULT_ATOL))


def after_first_instant(problem: Problem, run: Run) -> FirstPoint:
    """A run of no length passes through the first instant, in which `initially` and the first ticks act."""
    trace = problem.driver("idas")(run)
    if trace.failure:
        raise SurgelineError(explain(problem.running, run, trace.failure))
    return FirstPoint(problem, run, problem.points(run.times, trace.rows, run.inputs)[0])
