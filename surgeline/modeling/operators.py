"""`time`, `der`, `delay`, `in_stream` and `no_event`: what equations may use beyond CasADi's own functions.

`der`, `delay` and `in_stream` each return a placeholder symbol and leave a note for the compiler, which gives it
its meaning.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, NamedTuple

import casadi as ca

from surgeline.errors import SurgelineError
from surgeline.modeling.units import to_si
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.marks import all_marked

#: The independent variable, in seconds.
time: Expression = ca.SX.sym("time")


class OperatorUse(NamedTuple):
    """One call of `der`, `delay` or `in_stream`."""

    operator: str
    placeholder: Expression
    arguments: tuple[Expression, ...]


class OpenDefault(NamedTuple):
    """One call of `medium.unless_set`. The compiler makes `usual` the parameter's default, and the placeholder too."""

    parameter: Expression
    placeholder: Expression
    usual: Expression


@dataclass
class OperatorLog:
    """The operators that one component has used."""

    #: The component, then the components that enclose it, from the inside out.
    lineage: tuple[Any, ...]
    #: The media whose constants are symbols, by the `id` of the component that states each, and its name there.
    media: Mapping[tuple[int, str], Any]
    uses: list[OperatorUse] = field(default_factory=list)
    #: It is a list only for the compiler, since nothing else could settle them.
    open_defaults: list[OpenDefault] | None = None
    #: When a compiled plant is read again, the defaults that its parameters got, by the hashes of their symbols.
    settled_defaults: Mapping[int, float] = field(default_factory=dict)
    #: Each event that was made, with the function and the line that made it.
    events: list[tuple[object, CodeType, int]] = field(default_factory=list)


active: ContextVar[OperatorLog | None] = ContextVar("recording", default=None)


@contextlib.contextmanager
def recording(lineage: tuple[Any, ...], media: Mapping[tuple[int, str], Any] | None = None) -> Iterator[OperatorLog]:
    """Collect the operators used while the equations of `lineage[0]` are read."""
    notes = OperatorLog(lineage, media or {})
    token = active.set(notes)
    try:
        yield notes
    finally:
        active.reset(token)


def _placeholder(operator: str, argument: Expression, *others: Expression) -> Expression:
    notes = active.get()
    if notes is None:
        raise SurgelineError(f"{operator}() can be used only inside a component's equations() or events().")
    symbols = []
    for item in ca.vertsplit(ca.vec(ca.SX(argument))):
        symbols.append(ca.SX.sym(f"{operator}({item})" if item.is_symbolic() else operator))
        notes.uses.append(OperatorUse(operator, symbols[-1], (item, *others)))
    return ca.vertcat(*symbols)


def der(x: Expression) -> Expression:
    """The time derivative of a variable or an expression."""
    return _placeholder("der", x)


def delay(x: Expression, seconds: Expression | str) -> Expression:
    """`x` as it was `seconds` ago, or its initial value until then. `seconds` may depend on parameters only."""
    return _placeholder("delay", x, seconds if isinstance(seconds, ca.SX) else ca.SX(to_si(seconds, "s", "The delay")))


def in_stream(stream: Expression) -> Expression:
    """What flow into the component would carry through this Stream's port: the mix of the other ports' outflows."""
    return _placeholder("in_stream", stream)


def no_event(expression: Expression) -> Expression:
    """The same value, but the solvers do not watch the comparisons, corners and bumps that are written inside it."""
    return all_marked(expression) if isinstance(expression, ca.SX) else expression
