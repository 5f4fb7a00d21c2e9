"""Taking back the instant at which a run has stopped, so that its events can read values that are given only now.

One run with an input that jumps at a tick has a single instant there, and the tick reads the new value. A run that
stops at the tick has carried that instant out with the old value. To go on alike, it returns to the state before it.
"""

from __future__ import annotations

import dataclasses
import weakref
from collections.abc import Iterable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Dae
from surgeline.compiler.events.rules import just_before
from surgeline.compiler.events.updates import updates_when
from surgeline.errors import listing, warn
from surgeline.simulation.contract import History, Run, State
from surgeline.simulation.problem import Problem
from surgeline.symbolic.columns import column
from surgeline.symbolic.evaluator import Evaluator
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.failing_calls import callbacks_in
from surgeline.symbolic.forms import reads

_KNOWN: weakref.WeakKeyDictionary[Problem, InstantEffects] = weakref.WeakKeyDictionary()


def effects_of(problem: Problem) -> InstantEffects:
    if problem not in _KNOWN:
        _KNOWN[problem] = InstantEffects(problem.running)
    return _KNOWN[problem]


class InstantEffects:
    """What the instants of a Dae read, and what they change."""

    def __init__(self, dae: Dae) -> None:
        self._dae = dae

    @cached_property
    def names_read(self) -> frozenset[str]:
        """The parameters and inputs that can change what happens at an instant."""
        return self._names_in([self._dae.periods, *self._dae.updates])

    @cached_property
    def names_read_at_start(self) -> frozenset[str]:
        """Those that more than the ticks of a first instant read."""
        return self._names_in(updates_when(self._dae, [event.at_start for event in self._dae.events]))

    def _names_in(self, updates: Sequence[Expression]) -> frozenset[str]:
        """The parameters and inputs that these read, or any event's condition."""
        dae = self._dae
        read = column([dae.crossings, dae.conditions, *updates])
        if any(reads(read, dae.z)):
            read = column([read, dae.alg])
        quantities = (*dae.parameters, *dae.inputs, *dae.inputs)
        positions = set().union(*reads(read, column([dae.p, dae.u, dae.du])))
        return frozenset(quantities[position].name for position in positions)

    @cached_property
    def callbacks(self) -> list[str]:
        return callbacks_in(self._dae.updates)

    def warn_of_callbacks_in_start(self, is_steady: bool) -> None:
        """The search for a start evaluates `initially` over and over, and the ticks too if it is for a steady one."""
        if not self.callbacks:
            return
        searched = [event.at_start or (is_steady and event.periodic) for event in self._dae.events]
        if names := callbacks_in(updates_when(self._dae, searched)):
            warn(
                f"The search for the start may call {listing(map(repr, names))} many times, and not only when its "
                "event fires. If it has a memory, give the initial values by name, and call it from `every` or `when`."
            )

    def needs_repeating(self, changed: Iterable[str]) -> bool:
        """Whether an instant that is over must be taken back for new values of these names. It warns if it cannot."""
        read = [name for name in changed if name in self.names_read]
        if read and self.callbacks:
            warn(
                f"The events at this time have already read the old value of {listing(read)}. They are not repeated, "
                f"since that would call {listing(map(repr, self.callbacks))} twice. Give the first inputs to "
                "`model.start`, and between two steps read only states that no event sets."
            )
            return False
        return bool(read)

    def can_change(self, expression: Expression) -> bool:
        """Whether an instant may change its value."""
        return any(reads(expression, self._changing))

    @cached_property
    def _changing(self) -> Expression:
        dae = self._dae
        is_set = self._set_by([True] * len(dae.events))[: dae.x.numel()]
        set_states = [dae.x[row] for row in np.flatnonzero(is_set).tolist()]
        return column([dae.epoch, dae.z, dae.d, dae.w, *set_states])

    def _set_by(self, fired: Sequence[bool]) -> np.ndarray:
        """For each of vertcat(x, d), whether it is set in a round in which these events fire."""
        dae = self._dae
        symbols = column([dae.x, dae.d]).elements()
        is_set = np.zeros(len(symbols), dtype=bool)
        for update in updates_when(dae, fired):
            is_set |= [not ca.is_equal(new, old) for new, old in zip(update.elements(), symbols, strict=True)]
        return is_set

    @cached_property
    def taken_back_at_start(self) -> np.ndarray:
        """For each of vertcat(x, d), whether a tick or a `when` sets it, and nothing that belongs to the start."""
        events = self._dae.events
        of_the_start = self._set_by([event.at_start for event in events])
        return self._set_by([event.periodic or event.logged for event in events]) & ~of_the_start

    @cached_property
    def conditions(self) -> Evaluator:
        dae = self._dae
        return Evaluator(dae.arguments, [ca.substitute(dae.conditions, dae.sides, dae.crossings > 0)])


def before_first_ticks(problem: Problem, run: Run, after: State) -> State:
    """The state of a fresh run that has started, but whose first ticks are still due. `after` is that after them.

    What `initially` has set stays. So a new input acts as a jump at the start, and does not start the plant again.
    """
    effects = effects_of(problem)
    start = run.start
    held = np.where(effects.taken_back_at_start, np.r_[start.x, start.d], np.r_[after.x, after.d])
    x, d = np.split(held, [start.x.size])

    point = problem.point_of(start, run.inputs)
    point[1] = just_before(start.t)
    is_when = [event.logged for event in problem.running.events]
    conditions = np.where(is_when, effects.conditions(point, run.p) != 0, np.asarray(after.conditions))
    histories = tuple(History(history.edges, history.values, np.empty(0)) for history in after.histories)
    return dataclasses.replace(after, x=x, d=d, conditions=conditions, histories=histories, ticks_due=True)
