"""The plant from which a filter or a controller is made: its equations, where it starts, and its names."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Quantity
from surgeline.errors import SurgelineError, listing, warn
from surgeline.modeling import Component, Expression, Samples
from surgeline.simulation.model import Model, plant_of
from surgeline.simulation.plant import CompiledPlant
from surgeline.simulation.start.first_point import FirstPoint, first_point
from surgeline.symbolic.columns import column, rows_of
from surgeline.symbolic.forms import reads
from surgeline.symbolic.marks import without_marks


def plant_model(plant: Component | Model) -> PlantModel:
    """The plant at the point where `simulate` would start it."""
    if not isinstance(plant, Component | Model):
        raise SurgelineError(f"The plant must be a component or a compiled model, not {type(plant).__name__}.")
    compiled = plant_of(plant if isinstance(plant, Model) else Model(plant))
    return PlantModel(compiled, first_point(compiled, 0.0, {}, compiled.start_request(None, None)))


class PlantModel:
    """A compiled plant at the first point of a run."""

    def __init__(self, compiled: CompiledPlant, first: FirstPoint) -> None:
        problem, run, point = first
        self.dae = dae = problem.dae
        if not dae.states:
            raise SurgelineError(f"{dae.name} has no states, so there is nothing to estimate or to predict.")
        self.states = [quantity.name for quantity in dae.states]
        self._layout = problem.layout
        self._symbols = column(dae.arguments)
        self._start = np.r_[point, run.p]
        self._start[self._layout.du] = 0
        self._vanished = compiled.variant_of(problem)[1]
        self.x0 = self._start[self._layout.x]
        self.z0 = self._start[self._layout.z]
        count = len(self.states)
        self.x_scales = np.maximum(np.abs(self.x0), run.nominals[:count])
        self.z_nominals = run.nominals[count:]
        self._settable = {
            quantity.name: symbol
            for quantities, symbols in ((dae.inputs, dae.u), (dae.discretes, dae.d), (dae.parameters, dae.p))
            for quantity, symbol in zip(quantities, ca.vertsplit(symbols), strict=True)
        }
        self._input_slopes = {f"der({quantity.name})": dae.du[row] for row, quantity in enumerate(dae.inputs)}

    def at_start(self, expression: Expression) -> np.ndarray:
        return np.array(ca.Function("start", [self._symbols], [column([expression])])(self._start).nonzeros())

    def start(self, name: str) -> float:
        """The start value of any variable or parameter."""
        return self.at_start(self.dae.expression(name)).item()

    def scale(self, name: str) -> float:
        """Its usual size: its start value, but no less than a state's nominal value. Without either it is 1."""
        if name in self.states:
            return self.x_scales.item(self.states.index(name))
        size = abs(self.start(name))
        is_plain_number = not self.dae.quantity(name).unit and name not in self._settable
        if is_plain_number or not 0 < size < np.inf:
            return float(np.fmax(size, 1.0))
        return size

    def settable(self, name: str, role: str) -> Quantity:
        """The declaration of a name that is to be given from outside. `role` says why, for the error."""
        quantity = self.dae.quantity(name)
        if name not in self._settable:
            advice = "It must be an unconnected Input, a Parameter with a value of its own, or a Discrete."
            if quantity.kind == "input":
                advice = "It is connected already. Use a plant without the part that drives it."
            raise SurgelineError(f"{name} cannot be {role}: the equations of {self.dae.name} determine it. {advice}")
        if name in self._vanished:
            raise SurgelineError(f"{name} cannot be {role} from zero, where its term drops out. Start it above zero.")
        if reads(column([ca.sum1(self.dae.delay_times)]), self._settable[name])[0]:
            raise SurgelineError(f"{name} cannot be {role}: it sets a dead time, which is fixed.")
        return quantity

    def bounds(self, name: str) -> tuple[float, float]:
        """The declared ones, which are infinite where there are none."""
        quantity = self.dae.quantity(name)
        low = 0.0 if quantity.positive else -np.inf
        return low if quantity.min is None else quantity.min, np.inf if quantity.max is None else quantity.max

    def read_at_once(self, variables: Sequence[str], names: Sequence[str]) -> set[str]:
        """Those of the settable names that one of the variables may follow without a lag."""
        expressions = column(map(self.dae.expression, variables))
        if ca.depends_on(expressions, self.dae.z):
            expressions = column([expressions, self.dae.alg])
        return {names[row] for read in reads(expressions, self.symbols(names)) for row in read}

    def reaches(self, name: str, variables: Sequence[str]) -> bool:
        """Whether a settable name can change any of the variables, at once or in time."""
        dae = self.dae
        # The last symbol is the name's, and each of the others has the expression in its row as its cause.
        symbols = column([dae.x, dae.z, dae.w, self._settable[name]])
        causes = reads(column([dae.ode, dae.alg, dae.delayed]), symbols)
        found = {row for read in reads(column(map(dae.expression, variables)), symbols) for row in read}
        waiting = list(found)
        while waiting and len(causes) not in found:
            new = set(causes[waiting.pop()]) - found
            found |= new
            waiting += new
        return len(causes) in found

    def symbols(self, names: Sequence[str]) -> Expression:
        """Those of some settable names, or of an input's slope, "der(name)"."""
        symbols = self._settable | self._input_slopes
        return column(symbols[name] for name in names)

    def frozen(self, expression: Expression, given: Sequence[str]) -> Expression:
        """The expression in t, x, z, w and the `given` names. All else keeps its start value."""
        dae = self.dae
        moving = column([dae.t, dae.epoch, dae.x, dae.z, dae.w, self.symbols(given)])
        kept = {symbol.element_hash() for symbol in ca.vertsplit(moving)}
        rows = [row for row, symbol in enumerate(ca.vertsplit(self._symbols)) if symbol.element_hash() not in kept]
        old = column([dae.epoch, rows_of(self._symbols, rows)])
        new = column([dae.t, self._start[rows]])
        return without_marks([column([ca.substitute(column([expression]), old, new)])])[0]

    def with_acting_events(self, given: Sequence[str]) -> list[str]:
        """The components whose events or impulses a model of the equations alone would miss.

        A check changes nothing, what `initially` does is in the start, and a given Discrete needs no event.
        """
        dae = self.dae
        names = [quantity.name for quantity in dae.states + dae.discretes]
        acting = set()
        for update in dae.updates:
            for name, events in zip(names, reads(update, dae.fired), strict=True):
                if name not in given:
                    acting.update(events)
        left_out = [
            event.origin.component
            for row, event in enumerate(dae.events)
            if row in acting and (event.periodic or not dae.conditions[row].is_zero())
        ]
        return left_out + [impulse.origin.component for impulse in dae.impulses]

    def warn_of_what_is_left_out(self, maker: str, given: Sequence[str]) -> None:
        if left_out := self.with_acting_events(given):
            warn(
                f"The {maker} leaves out the events of {listing(left_out)}. Their Discretes keep their start values "
                "in its model, unless they are among its `inputs`."
            )
        tables = [q.name for q in self.dae.inputs if isinstance(q.default, Samples) and q.name not in given]
        if tables:
            warn(f"The {maker} holds {listing(tables)} at the start value. To follow it, list it among the `inputs`.")
