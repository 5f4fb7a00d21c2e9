"""What is being exported: its equations, its values and its start."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Quantity
from surgeline.compiler.flat import Flat
from surgeline.compiler.pipeline import expand
from surgeline.errors import SurgelineError, listing
from surgeline.export.parts import take_parts
from surgeline.modeling import Component, Samples
from surgeline.simulation.request import Plant, by_name


def written_equations(component: Component, part: Any, parameters: Any) -> tuple[Flat, Mapping[str, Any]]:
    """The component or its named parts, and the parameters under the names that they have there."""
    parameters = by_name(parameters, "parameters")
    if part is None:
        return expand(component), parameters
    if not (paths := list(part) if isinstance(part, list | tuple) else [part]):
        raise SurgelineError("`part` names no part. Leave it out to export the whole plant.")
    return take_parts(component, paths, parameters)


class Subject:
    """All its inputs are in `dae.u`, constant ones too, because whoever runs the export may change them."""

    def __init__(self, written: Flat, parameters: Any, initial: Any, inputs: Any) -> None:
        self.written, self.plant = written, Plant(written)
        plant = self.plant
        self.values = plant.values(parameters, inputs)
        self.wanted = plant.wanted(initial, None)
        #: For each input a number, a table, or None.
        self.defaults = {q.name: self.values.get(q.name, q.default) for q in plant.dae.inputs}
        if self.wanted.steady:
            plant.choose(self.values, self.wanted)
        lines = {q.name: _as_table(self.defaults[q.name], q) for q in plant.dae.inputs}
        self.problem, self.p, self.inputs = plant.choose({**self.values, **lines}, self.wanted)
        self.dae = self.problem.dae
        self.nominals = self.problem.checked_nominals(self.p, 0.0)

    @property
    def guesses(self) -> np.ndarray:
        """For vertcat(x, z, d)."""
        guesses = ca.substitute(self.dae.guesses, self.dae.seeds, self.dae.seed_guesses)
        return np.array(ca.Function("guesses", [self.dae.p], [guesses])(self.p)).ravel()

    def parameter(self, name: str) -> float:
        """The value of a parameter, derived or not."""
        return float(ca.Function("parameter", [self.dae.p], [self.dae.expression(name)])(self.p))

    def point(self) -> np.ndarray:
        """A consistent point at time zero."""
        state = self.problem.fresh(0.0, self.p, self.inputs, self.nominals, self.wanted)
        row = np.concatenate([state.x, state.z, state.d, state.w])
        return self.problem.points(np.zeros(1), row[None], self.inputs)[0]

    @property
    def conditioned(self) -> bool:
        """Whether the start is anything but the guesses."""
        return self.wanted.steady or bool(self.wanted.conditions)

    def outputs(self, asked: Iterable[str] | str | None, with_states: bool) -> list[str]:
        """By default the top component's Outputs and Discretes or, if it has none, those of all its parts."""
        if asked is not None:
            names = list(dict.fromkeys(self.dae.checked_names(asked)))
        else:
            declared = [var.quantity for var in self.written.variables if var.quantity.kind in ("output", "discrete")]
            names = [quantity.name for quantity in declared if not quantity.component]
            states = [quantity.name for quantity in self.dae.states if quantity.kind != "internal"]
            if not names:
                names = list(
                    dict.fromkeys([*(states if with_states or not declared else []), *(q.name for q in declared)])
                )
        if not names:
            advice = f" Choose among {listing(self.dae.variable_names)}." if self.dae.variable_names else ""
            raise SurgelineError(f"{self.dae.name} has no outputs to export. Name them with `outputs`.{advice}")
        return names


def _as_table(default: Any, quantity: Quantity) -> Samples:
    """An input without a default is taken to start as near zero as its range allows."""
    if isinstance(default, Samples):
        return default
    if default is None:
        default = np.clip(
            0.0, *(sign * np.inf if b is None else b for sign, b in ((-1, quantity.min), (1, quantity.max)))
        )
    return Samples([0.0], [default])
