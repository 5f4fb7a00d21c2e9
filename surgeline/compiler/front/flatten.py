"""Gather the equations, events, connections and initial values of all components into one Flat."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Check, Origin
from surgeline.compiler.flat import Connection, Flat, FlatEquation, FlatEvent, FlatRule
from surgeline.compiler.front.amounts import weigh_amounts
from surgeline.compiler.front.defaults import settle_defaults
from surgeline.compiler.front.hidden_parts import HiddenParts
from surgeline.compiler.front.hierarchy import Hierarchy, PlacedComponent
from surgeline.compiler.front.media import declare_media
from surgeline.compiler.front.methods import read_equations, read_events, read_initial_equations, warn_of_lost_events
from surgeline.compiler.front.placeholders import Placeholders
from surgeline.compiler.start_rules import StartRule, Strength
from surgeline.errors import SurgelineError, unknown_name
from surgeline.modeling import Component, Discrete, Event, Expression, Input, Medium, Parameter, Port, Potential, System
from surgeline.modeling.array_entries import entries
from surgeline.modeling.component import find, joined
from surgeline.modeling.containers import item_named
from surgeline.modeling.float_guard import symbols_stay_symbolic
from surgeline.modeling.operators import OpenDefault, recording
from surgeline.modeling.readings import Reading
from surgeline.modeling.scope import Slot, contents_of, slots_of
from surgeline.symbolic.columns import column


def flatten(top: Component) -> Flat:
    """Everything in `top`, without its connection equations."""
    if not isinstance(top, Component):
        advice = f" Write {top.__name__}(...) to make one." if isinstance(top, type) else ""
        raise SurgelineError(f"Only a Component or a System can be compiled, not {top!r}.{advice}")
    # All is declared before anything is read, because an equation may use the variables of any part.
    hierarchy = Hierarchy(top)
    media = declare_media(hierarchy)
    try:
        return _read(hierarchy, media)
    except SurgelineError:
        if not media:
            raise
    # A user's component may need numbers, as in math.sqrt(self.gas.kappa). Then the media have no parameters.
    return _read(Hierarchy(top), {})


def _read(hierarchy: Hierarchy, media: Mapping[tuple[int, str], Medium]) -> Flat:
    hidden = HiddenParts(hierarchy)
    hidden.check_containers()
    behaviour = _Behaviour(hierarchy, media)
    with symbols_stay_symbolic():
        for placed in hierarchy.components:
            behaviour.read(placed)
    hidden.check_generators()
    return behaviour.as_flat()


class _Behaviour:
    """What the components that have been read so far say about the variables of `hierarchy`."""

    def __init__(self, hierarchy: Hierarchy, media: Mapping[tuple[int, str], Medium]) -> None:
        self.hierarchy = hierarchy
        self.media = media
        self.placeholders = Placeholders(hierarchy.name, hierarchy.numbering)
        self.equations: list[FlatEquation] = []
        self.events: list[FlatEvent] = []
        self.start_rules: list[FlatRule] = []
        self.connections: list[Connection] = []
        self.open_defaults: list[OpenDefault] = []
        self.surplus: dict[str, int] = {}
        self.initial: dict[str, Any] | str = {}

    def read(self, placed: PlacedComponent) -> None:
        component = placed.component
        label = placed.path or self.hierarchy.name
        with recording(placed.lineage, self.media) as notes:
            notes.open_defaults = self.open_defaults
            equations = list(read_equations(component, label))
            equations += _definitions(component, label)
            events = list(read_events(component, label))
            initial_equations = list(read_initial_equations(component, label))
        warn_of_lost_events(component, label, notes, [event for event, _ in events])
        self.equations += equations
        self.events += [self.flat_event(component, event, origin) for event, origin in events]
        for left, right, origin in initial_equations:
            self.start_rules.append(FlatRule(left - right, StartRule(origin, Strength.EQUATION, placed.path)))
        self.equations += self.placeholders.define(notes.uses, placed.path)
        self.connections += [self.connection(placed, names, label) for names in contents_of(component).connections]
        needed = _equations_needed(component, self.hierarchy)
        if needed is not None:
            self.surplus[label] = len(equations) - needed
        if isinstance(component, System):
            self.take_initial(vars(component).get("initial", {}), placed.path)

    def flat_event(self, component: Component, event: Event, origin: Origin) -> FlatEvent:
        updates = []
        for name, value in event.updates.items():
            for slot, new in _assignments(component, name, value, origin):
                updates.append((self.hierarchy.number_of(slot), new))
        if event.message is not None:
            return FlatEvent(origin, (), event.condition, check=Check(event.message, event.fatal))
        logged = event.condition is not None
        return FlatEvent(origin, tuple(updates), event.condition, event.period, event.at_start, logged)

    def connection(self, owner: PlacedComponent, names: tuple[str, ...], label: str) -> Connection:
        ends = [find(owner.component, name) for name in names]
        return Connection(
            owner=owner.path,
            ends=tuple(self.hierarchy.number_of(end) for end in ends),
            signal=isinstance(ends[0], Slot),
            origin=Origin(label, note=f"connect({', '.join(names)})"),
        )

    def take_initial(self, initial: object, path: str) -> None:
        """An outer System is read after those inside it, so its values win."""
        if initial == "steady" and not path:
            self.initial = "steady"
            return
        if not isinstance(initial, dict):
            whole = ", or 'steady' for a whole plant" if path else ", or 'steady'"
            raise SurgelineError(f"{path or self.hierarchy.name}.initial must be a dict of values by name{whole}.")
        if isinstance(self.initial, dict):
            for name, value in initial.items():
                self.initial[_name_in_plant(path, name)] = value

    def as_flat(self) -> Flat:
        flat = Flat(
            name=self.hierarchy.name,
            variables=tuple(self.hierarchy.numbering.variables),
            residuals=column([]),
            origins=(),
            derivatives=self.placeholders.derivatives,
            events=tuple(self.events),
            delays=tuple(self.placeholders.delays),
            ports=tuple(self.hierarchy.ports),
            connections=tuple(self.connections),
            inflows=self.placeholders.inflows,
            synonyms=self.hierarchy.synonyms,
            surplus={name: count for name, count in self.surplus.items() if count},
            initial=self.initial,
            samplings=tuple(self.hierarchy.samplings),
            start_rules=tuple(self.start_rules),
        )
        flat = self.placeholders.replaced_in(flat.extended(self.equations))
        return settle_defaults(weigh_amounts(flat), self.open_defaults)


def _definitions(component: Component, label: str) -> list[FlatEquation]:
    """The equation of each Reading."""
    equations = []
    for name, slot in slots_of(component).items():
        if isinstance(slot.declaration, Reading):
            value = ca.SX(slot.declaration.definition(component))
            equations.append((slot.symbol, value, Origin(label, note=f"the definition of {name}")))
    return equations


def _name_in_plant(path: str, name: str) -> str:
    """The full name of a variable, or of "der(variable)", of the System at `path`."""
    if str(name).startswith("der("):
        return "der(" + joined(path, name.removeprefix("der("))
    return joined(path, name)


def _assignments(component: Component, name: str, value: object, origin: Origin) -> list[tuple[Slot, Expression]]:
    """The quantities that an event's update `name=value` sets, each with its new value."""
    slots = slots_of(component)
    target = item_named(vars(component), name)
    if shape := contents_of(component).arrays.get(name):
        try:
            by_entry = entries(name, value, shape)
        except SurgelineError as error:
            raise SurgelineError(f"{error}\n  {origin}") from None
        return [pair for entry, new in by_entry.items() for pair in _assignments(component, entry, new, origin)]
    if isinstance(target, list) and any(isinstance(row, list) for row in target):
        assignments = []
        for index, row in enumerate(_rows(value, len(target), name, origin)):
            assignments += _assignments(component, f"{name}[{index}]", row, origin)
        return assignments
    names = [name]
    if isinstance(target, list) and f"{name}[0]" in slots:
        names = [f"{name}[{index}]" for index in range(len(target))]
    if names[0] not in slots:
        raise SurgelineError(f"{unknown_name('variable', name, slots, origin.component)}\n  {origin}")
    try:
        values = ca.vertsplit(column(value if isinstance(value, list | tuple) else [ca.SX(value)]))
    except (NotImplementedError, RuntimeError):  # These are CasADi's answers to what is no number.
        values = []
    if len(values) != len(names):
        raise SurgelineError(f"The new {name} must be {len(names)} number(s) or expression(s):\n  {origin}")
    if isinstance(slots[names[0]].declaration, Parameter | Input):
        raise SurgelineError(f"An event can change a state or a Discrete, and {name} is neither:\n  {origin}")
    return [(slots[key], new) for key, new in zip(names, values, strict=True)]


def _rows(value: Any, count: int, name: str, origin: Origin) -> list[object]:
    """The new values of a nested list, row by row, from lists, an array or a CasADi matrix."""
    rows: list[object] = []
    if isinstance(value, ca.SX | ca.DM):
        rows = [row.T for row in ca.vertsplit(value)]
    elif isinstance(value, list | tuple) or np.ndim(value):
        rows = list(value)
    if len(rows) != count:
        raise SurgelineError(f"The new {name} must have {count} row(s), like {name} itself:\n  {origin}")
    return rows


def _equations_needed(component: Component, hierarchy: Hierarchy) -> int | None:
    """One for each own unknown and for each flow and stream of its ports.

    None if a connection or a part could supply some of them.
    """
    if contents_of(component).connections:
        return None
    needed = 0
    for _, member in hierarchy.tree.members(component):
        if isinstance(member, Slot):
            needed += not isinstance(member.declaration, Parameter | Input | Discrete)
        elif isinstance(member, Port):
            needed += sum(not isinstance(slot.declaration, Potential) for slot in slots_of(member).values())
        elif not hierarchy.has_only_parameters(member):
            return None
    return needed
