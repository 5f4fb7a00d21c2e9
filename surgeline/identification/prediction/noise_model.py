"""The noise levels of a fit by prediction errors. Those that are not known are unknowns like any other."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surgeline.compiler.dae import Dae, Quantity
from surgeline.errors import SurgelineError, unknown_name
from surgeline.identification.data import FitData
from surgeline.identification.experiment import Unknown
from surgeline.identification.prediction.filtered_record import Levels
from surgeline.identification.unknowns import CheckedUnknown, Unknowns, check_unknown
from surgeline.modeling.array_entries import spread
from surgeline.modeling.units import to_si
from surgeline.simulation.keywords import by_name

#: Without a start, a process noise is first given the size that would move its state by this share over the record.
_FIRST_WANDER = 0.1
#: Without a `min`, it stays above this share of its start. At zero, the filter would lose an unstable plant.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class NoiseModel:
    #: The data, whose unknowns end with the noise levels.
    data: FitData
    #: By state, each known process noise; and the place among the unknowns of each other one.
    known: Mapping[str, float]
    process_columns: Mapping[str, int]
    #: By measured variable, the place of the noise level of its samples that have no stated one.
    measurement_columns: Mapping[str, int]
    #: The usual size of each state.
    state_sizes: Mapping[str, float]

    def process_noise(self, states: list[str], values: np.ndarray, steps: np.ndarray) -> Levels:
        levels = np.array([self.known.get(name, 0.0) for name in states])
        slopes = np.zeros((len(states), len(values)))
        for name, column in self.process_columns.items():
            levels[states.index(name)] = values[column]
            slopes[states.index(name), column] = steps[column]
        return Levels(levels, slopes)

    def measurement_noise(self, values: np.ndarray, steps: np.ndarray) -> Levels:
        """That of each sample."""
        levels = self.data.stated_noise.copy()
        slopes = np.zeros((len(levels), len(values)))
        for name, column in self.measurement_columns.items():
            rows = self.data.noise_groups[name]
            levels[rows] = values[column]
            slopes[rows, column] = steps[column]
        return Levels(levels, slopes)

    def found(self, values: np.ndarray) -> dict[str, float]:
        """Each process noise by its state."""
        return {**self.known, **{name: values.item(column) for name, column in self.process_columns.items()}}


def noise_model(data: FitData, process_noise: object, reported: bool = True) -> NoiseModel:
    """From the keyword of `fit`. Unless `reported`, the results do not list the process noises that are estimated."""
    if not data.time_records:
        raise SurgelineError("`process_noise` acts over time, so it needs an Experiment. Operating points have none.")
    if data.loss is not None:
        raise SurgelineError('`process_noise` needs loss="squared". Mark the outliers as gaps, with NaN.')
    sizes = _state_sizes(data)
    duration = max(record.times[-1] - record.begin for record in data.time_records.values()) or 1.0

    unknowns = list(data.unknowns.checked)
    known = {}
    process_columns = {}
    for state, (name, value) in _by_state(data, process_noise).items():
        variable = data.records[0].settings.plant.dae.quantity(name)
        label = f"process_noise({name})"
        quantity = Quantity(label, variable.component, "parameter", variable.unit, min=0, difference=True)
        if not isinstance(value, Unknown):
            known[state] = to_si(value, variable.unit, f"The process noise of {name}", difference=True)
            if known[state] < 0:
                raise SurgelineError(f"The process noise of {name} is a standard deviation, and cannot be negative.")
            continue
        process_columns[state] = len(unknowns)
        unknowns.append(_level(quantity, value, _FIRST_WANDER * sizes[state] / duration**0.5, reported))

    measurement_columns = {}
    for name, rows in data.noise_groups.items():
        measurement_columns[name] = len(unknowns)
        quantity = Quantity(f"noise({name})", "", "parameter")
        # Exact data would otherwise be weighted by the solver's errors.
        unknown = Unknown(min=data.solver_error.item(rows[0]))
        unknowns.append(_level(quantity, unknown, data.first_noise(name), reported=False))
    return NoiseModel(
        FitData(data.records, Unknowns(unknowns), None), known, process_columns, measurement_columns, sizes
    )


def _level(quantity: Quantity, unknown: Unknown, start: float, reported: bool) -> CheckedUnknown:
    """A noise level is searched on a log scale, so a start of zero counts as none."""
    label = quantity.name
    checked = check_unknown(label, label, unknown, quantity, start, shared=False, initial=False)
    if checked.start == 0:
        checked = dataclasses.replace(checked, start=min(start, checked.upper))
    if unknown.min is None:
        checked = dataclasses.replace(checked, lower=_LEAST_SHARE * checked.start)
    return dataclasses.replace(checked, is_noise=True, reported=reported)


def _by_state(data: FitData, process_noise: object) -> dict[str, tuple[str, object]]:
    """The user's name and value for each state. That name may be an alias of the state's."""
    dae = data.records[0].settings.plant.dae
    states = [quantity.name for quantity in dae.states if quantity.kind != "internal"]
    given: dict[str, tuple[str, object]] = {}
    for name, value in spread(by_name(process_noise, "process_noise"), dae.variables).items():
        state = state_behind(dae, name)
        if state is None:
            raise unknown_name("state", name, states, "`process_noise` is for states, and the plant")
        if state in given:
            raise SurgelineError(f"{given[state][0]} and {name} are one and the same state. Give one process noise.")
        given[state] = (name, value)
    return given


def _state_sizes(data: FitData) -> dict[str, float]:
    """The spread of a state that is measured, and else its start or its nominal value."""
    record = next(iter(data.time_records.values()))
    problem, run, _ = record.plain_run(data.unknowns.start, record.times)
    sizes = np.maximum(np.abs(run.start.x), run.nominals[: len(run.start.x)])
    by_state = {quantity.name: size for quantity, size in zip(problem.dae.states, sizes.tolist(), strict=True)}
    for name, rows in data.variables.items():
        if state := state_behind(problem.dae, name):
            by_state[state] = data.spread.item(rows[0])
    return by_state


def state_behind(dae: Dae, name: str) -> str | None:
    """The state that this name is, or is an alias of."""
    if name in dae.variables:
        for state in dae.states:
            if state.name in dae.variables and dae.variables[state.name][1] == dae.variables[name][1]:
                return state.name
    return None
