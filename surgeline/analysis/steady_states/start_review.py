"""What a user should know of a start before trusting the run that begins there."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from surgeline.analysis.forgotten_units import forgotten_units
from surgeline.analysis.plant_vector import read
from surgeline.analysis.steady_states.start_stability import MOST_NAMED, Growth, stability
from surgeline.compiler.dae import Dae
from surgeline.components import CheckValve, Compressor, ControlValve, FlowSource, GasPort, Reservoir
from surgeline.errors import SurgelineError, SurgelineWarning, listing
from surgeline.formatting.display_units import DisplayUnits
from surgeline.modeling import Component, Samples
from surgeline.modeling.dotted_names import parts
from surgeline.modeling.units import to_si
from surgeline.simulation.keywords import chosen_solver
from surgeline.simulation.model import Model, plant_of
from surgeline.simulation.result import Result

#: An outflow below this share of the machines' flow is what shut valves leak.
LEAK = 1e-3
#: A check valve with less travel than this is shut.
SHUT = 1e-3
#: In rad/s. A machine that has no standstill speed of its own is at rest below this.
LEAST_SPEED = 1e-9
#: An `off_map` above this means over twice the map's top speed or flow.
FAR_OFF_MAP = 1.0

ADVICE = "To be sure, disturb the plant in a run and see that it comes back."

#: From a variable's name to its value at the start.
Reader = Callable[[str], float]


def review_start(plant: Component, model: Model, keywords: Mapping[str, Any]) -> list[str]:
    """Warnings of values that seem to lack their unit, and of a doubtful steady start.

    `model` is the compiled `plant`, and `keywords` are those of `simulate`.
    """
    compiled = plant_of(model)
    # The run gives any such warning or error too.
    with warnings.catch_warnings(action="ignore", category=SurgelineWarning):
        try:
            values = compiled.values(keywords.get("parameters"), keywords.get("inputs"))
        except SurgelineError:
            return []
    return [*forgotten_units(plant, compiled.dae, values), *_review_steady(plant, model, keywords, values)]


def _review_steady(
    plant: Component, model: Model, keywords: Mapping[str, Any], values: dict[str, float | Samples]
) -> list[str]:
    """Warnings if the start breaks a part's preference, is far off a map, is or may be unstable, or delivers nothing.

    There are none for a start that is not steady, nor for one that fails, since the run itself says why.
    """
    compiled = plant_of(model)
    if isinstance(keywords.get("initial"), Result):
        return []
    with warnings.catch_warnings():
        # The run gives these too.
        warnings.simplefilter("ignore", SurgelineWarning)
        try:
            request = compiled.start_request(keywords.get("initial"), keywords.get("guess"))
            if not request.steady:
                return []
            problem, p, inputs = compiled.choose(values, request)
            nominals = problem.checked_nominals(p, 0.0)
            time = to_si(keywords.get("start") or 0.0, "s", "The start time")
            native = chosen_solver(keywords.get("solver", "idas")) == "native"
            start = problem.fresh(time, p, inputs, nominals, request, native)
        except SurgelineError:
            return []
    point = problem.point_of(start, inputs)
    value = partial(read, problem, np.r_[point, p])
    machines = [name for name, part in parts(plant) if isinstance(part, Compressor)]
    turning = [name for name in machines if _turns(name, problem.dae, value)]

    texts = []
    for preference in problem.initialiser.preferences.broken(point, p, nominals):
        part = preference.origin.component
        # A machine at rest is on standby, or is about to be started.
        if part in turning or part not in machines:
            texts.append(f"In {part}, at the steady start: {preference.message.removesuffix('.')}.")
    texts += [_far_off_map(name, value) for name in turning if value(f"{name}.off_map") > FAR_OFF_MAP]
    growth, doubt = stability(problem, point, p, nominals)
    if growth:
        texts.append(_instability(growth, problem.dae))
    if doubt:
        texts.append(f"The stability of the steady start was not fully checked. {doubt} {ADVICE}")
    if turning and _delivers_nothing(plant, model, turning, value):
        texts.append(_idleness(plant, turning, value))
    return texts


def _turns(machine: str, dae: Dae, value: Reader) -> bool:
    """By the rule that says whether its margin counts."""
    condition = dae.quantity(f"{machine}.surge_margin").counts_while
    is_above_standstill = not condition or value(condition) > 0
    return is_above_standstill and abs(value(f"{machine}.speed")) > LEAST_SPEED


def _far_off_map(machine: str, value: Reader) -> str:
    rpm = DisplayUnits().of("rad/s").convert(value(f"{machine}.speed"))
    flow = value(f"{machine}.m_flow")
    return (
        f"The steady start of {machine}, at {rpm:.0f} rpm and {flow:.4g} kg/s, is far outside its map. "
        "Check the units of the map and of the speed. A plain number is in rad/s."
    )


def _instability(growth: Growth, dae: Dae) -> str:
    owners = [dae.quantity(name).component or dae.name for name in growth.names]
    where = f" in {listing(owners, MOST_NAMED)}" if owners else ""
    rate = growth.eigenvalue.real
    frequency = abs(growth.eigenvalue.imag) / math.tau
    swing = f" swings at {frequency:.3g} Hz and" if frequency else ""
    return (
        f"The steady start is unstable: a disturbance{where}{swing} doubles every {math.log(2) / rate:.3g} s "
        f"(growth rate {rate:.3g} 1/s). A run may rest there all the same, but a real plant would not."
    )


def _delivers_nothing(plant: Component, model: Model, turning: list[str], value: Reader) -> bool:
    # Nothing can pass through a closed loop, even if one Reservoir sets its pressure.
    if sum(isinstance(part, Reservoir | FlowSource) for _, part in parts(plant)) < 2:
        return False
    leaving = sum(max(value(flow), 0.0) for flow in _flows_into_ends(model))
    usual = max(abs(value(f"{name}.{flow}")) for name in turning for flow in ("m_flow", "surge_flow"))
    return leaving <= LEAK * usual


def _flows_into_ends(model: Model) -> Iterator[str]:
    """The flow into each part that has just one gas port. At rest it leaves the plant, whatever the part's class."""
    written = plant_of(model).written
    flows: dict[str, list[int]] = {}
    for port in written.ports:
        if issubclass(port.kind, GasPort):
            flows.setdefault(port.component, []).append(port.flows[0])
    return (written.variables[numbers[0]].name for numbers in flows.values() if len(numbers) == 1)


def _idleness(plant: Component, turning: list[str], value: Reader) -> str:
    subject = f"{listing(turning)} {'turns' if len(turning) == 1 else 'turn'}"
    shut = [name for name, part in parts(plant) if isinstance(part, CheckValve) and value(f"{name}.position") < SHUT]
    cause = f" The pressure is too low to open {listing(shut)}." if shut else ""
    valves = [name for name, part in parts(plant) if isinstance(part, ControlValve)]
    least_flow = LEAK * max(abs(value(f"{name}.surge_flow")) for name in turning)
    passing = [name for name in valves if abs(value(f"{name}.m_flow")) > least_flow]
    if passing:
        openings = (f"{name} ({100 * value(f'{name}.position'):.0f} % open)" for name in passing)
        cause += f" The gas circulates through {listing(openings)}."
    return f"The steady start delivers nothing: {subject}, but no gas leaves the plant.{cause}"
