"""Running one component's `equations` and `events`, and checking what they give."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.compiler.dae import Origin
from surgeline.compiler.flat import FlatEquation
from surgeline.errors import SurgelineError, SurgelineWarning, unknown_name
from surgeline.modeling import Component, Event
from surgeline.modeling.component import members
from surgeline.modeling.float_guard import failing_line, refusal_behind
from surgeline.modeling.operators import OperatorLog
from surgeline.modeling.scope import Scope


def read_equations(component: Component, name: str, method: str = "equations") -> Iterator[FlatEquation]:
    for item, origin in _yielded(component, method, name):
        if isinstance(item, bool) or (isinstance(item, ca.SX) and item.numel() and item.is_constant()):
            raise SurgelineError(
                f"This equation is always {'true' if bool(item) else 'false'}, so it determines nothing:\n  {origin}"
            )
        if isinstance(item, Iterator):
            raise SurgelineError(f"This yields several equations as one. Write `yield from`:\n  {origin}")
        if not isinstance(item, ca.SX):
            raise SurgelineError(f"{method}() must yield `left == right`, not {type(item).__name__}:\n  {origin}")
        for row in [item] if item.is_scalar() else ca.vertsplit(ca.vec(item)):
            if row.op() != ca.OP_EQ:
                raise SurgelineError(f"This is not an equation; write it as `left == right`:\n  {origin}")
            yield row.dep(0), row.dep(1), origin


def read_initial_equations(component: Component, name: str) -> Iterator[FlatEquation]:
    # A class may use this name for something else: a Parameter, a part, or a method that needs arguments.
    method = component.initial_equations
    if not inspect.isroutine(method) or getattr(method, "__func__", None) is Component.initial_equations:
        return
    try:
        inspect.signature(method).bind()
    except TypeError:
        return
    yield from read_equations(component, name, "initial_equations")


def read_events(component: Component, name: str) -> Iterator[tuple[Event, Origin]]:
    for item, origin in _yielded(component, "events", name):
        if not isinstance(item, Event):
            raise SurgelineError(
                "events() must yield when(...), every(...), initially(...), expect(...), require(...) or prefer(...):"
                f"\n  {origin}"
            )
        yield item, origin


def warn_of_lost_events(component: Component, name: str, notes: OperatorLog, yielded: list[Event]) -> None:
    """An event that is made but not yielded does nothing. Only a subclass has a reason to drop one, of its base's."""
    own = [getattr(method, "__code__", None) for method in (component.equations, component.events)]
    kept = {id(event) for event in yielded}
    for event, code, line in notes.events:
        if id(event) not in kept and code in own:
            origin = Origin(name, code.co_filename, line)
            message = f"This event never fires, because events() does not yield it:\n  {origin}"
            warnings.warn_explicit(message, SurgelineWarning, code.co_filename, line)


def _yielded(component: Component, method: str, name: str) -> Iterator[tuple[Any, Origin]]:
    """The items of a method, each with the line that yielded it."""
    function = getattr(component, method)
    code = getattr(function, "__code__", None)
    if code is None:
        raise SurgelineError(f"{name}.{method} must be a method; that name cannot be used for anything else.")
    try:
        items = function()
        if items is None or isinstance(items, ca.SX | Event):
            raise SurgelineError(f"{method}() must yield its {method}, but it returned {items!r}.")
        for item in items:
            source = items
            while hasattr(getattr(source, "gi_yieldfrom", None), "gi_frame"):
                source = source.gi_yieldfrom
            frame = getattr(source, "gi_frame", None)
            place = (frame.f_code.co_filename, frame.f_lineno) if frame else (code.co_filename, code.co_firstlineno)
            yield item, Origin(name, *place)
    except Exception as error:
        origin = Origin(name, code.co_filename, failing_line(error, code))
        raise SurgelineError(f"{_reason(error, component, name)}\n  {origin}") from error


def _reason(error: Exception, component: Component, name: str) -> str:
    error = refusal_behind(error) or error
    if isinstance(error, SurgelineError):
        return str(error)
    if isinstance(error, AttributeError) and isinstance(error.obj, Scope):
        owner: Any = error.obj
        where = name if owner is component else type(owner).__name__
        return str(unknown_name("attribute", error.name, (key for key, _ in members(owner)), where))
    if "truth value" in str(error):
        return (
            "Python's `if`, `and`, `or`, `min` and `max` cannot test a symbol. Use casadi.if_else, logic_and or fmax."
        )
    return f"{type(error).__name__}: {str(error).strip()[:400]}"
