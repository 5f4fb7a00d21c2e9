"""What components and ports share: each instance turns its declarations into symbols of its own."""

from __future__ import annotations

import copy
import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import casadi as ca

from surgeline.errors import SurgelineError
from surgeline.modeling.array_entries import Shape, entries
from surgeline.modeling.containers import everything_in, is_nest_of, item_named, named_items
from surgeline.modeling.declarations import Declaration, Input, checked_number
from surgeline.modeling.deep_copies import renew_symbols
from surgeline.modeling.float_guard import guarded_constructor, in_users_class
from surgeline.modeling.medium import Medium
from surgeline.modeling.readings import Reading
from surgeline.modeling.samples import Samples
from surgeline.modeling.units import needs_gas
from surgeline.symbolic.columns import column
from surgeline.symbolic.expression import Expression

_NAME = re.compile(r"[^\W\d]\w*(\[\d+\])*")
LONGEST_NAME = 200


@dataclass(eq=False)
class Slot:
    """One instance's copy of a declaration."""

    declaration: Declaration
    symbol: Expression
    #: A number, an expression of other parameters, Samples, a Parameter of the same component, or None.
    #: An amount of gas, such as "5000 Nm3/h", stays text until the plant is compiled.
    value: Any
    #: Whether the user set `value`, rather than the declaration.
    given: bool = False
    #: Whether a user's constructor set it. For another instance, that may choose another value.
    by_constructor: bool = False


@dataclass(eq=False)
class Contents:
    """A scope's bookkeeping, kept in one attribute so that it takes no name from the user."""

    #: The constructor's positional and keyword arguments, from which a plant file can be written.
    arguments: tuple[tuple[Any, ...], dict[str, Any]]
    slots: dict[str, Slot] = field(default_factory=dict)
    connections: list[tuple[str, ...]] = field(default_factory=list)
    #: The shapes of the vectors and matrices, whose entries are among the slots.
    arrays: dict[str, Shape] = field(default_factory=dict)
    #: Dotted names of the objects inside, filled when one is connected without its name.
    paths: dict[tuple[str, int], str] = field(default_factory=dict)
    #: For a wrapper, the component whose members it shows as its own.
    stands_for: Scope | None = None


def check_name(name: str) -> None:
    """Refuse a name that could not be told apart inside a dotted path."""
    if len(name) > LONGEST_NAME or not _NAME.fullmatch(name):
        raise SurgelineError(
            f"{name[:LONGEST_NAME]!r} cannot be a name. Use letters, digits and underscores, and begin with a letter."
        )


def declared(cls: type) -> dict[str, Any]:
    """A class's attributes, its bases' included, in the order written."""
    return {name: value for base in reversed(cls.__mro__[:-1]) for name, value in vars(base).items()}


def is_library_class(cls: type) -> bool:
    """Whether the class is one of this package's, rather than a user's."""
    return cls.__module__.startswith("surgeline.")


class Scope:
    """Base of Component and Port."""

    _templates: dict[str, Any] = {}  # noqa: RUF012

    def __init_subclass__(cls) -> None:
        cls._templates = _find_templates(declared(cls))
        if inspect.isfunction(vars(cls).get("__init__")) and not is_library_class(cls):
            cls.__init__ = guarded_constructor(cls.__init__)  # type: ignore[method-assign]

    def __new__(cls, /, *args: Any, **kwargs: Any) -> Self:
        # Done here so that a subclass's __init__ has its symbols before, or without, calling ours.
        self = super().__new__(cls)
        object.__setattr__(self, "_contents", Contents((args, kwargs)))
        for name, template in cls._templates.items():
            setattr(self, name, _fresh(template, self))
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, Declaration) or _is_list_to_declare(value, self):
            value = self._bind(name, value)
        elif name in slots_of(self) and isinstance(slots_of(self)[name].declaration, Reading):
            # A Reading takes no guess, so the name is wanted for something else.
            del slots_of(self)[name]
        elif name in slots_of(self):
            assign(slots_of(self)[name], value, f"{type(self).__name__}.{name}")
            return
        elif name in contents_of(self).arrays:
            for entry, item in entries(name, value, contents_of(self).arrays[name]).items():
                setattr(self, entry, item)
            return
        object.__setattr__(self, name, value)

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        prepared = memo.setdefault("prepared scopes", set())
        if id(self) not in prepared:
            # All symbols are renewed first, since an expression may read one that is copied after it.
            inside = list(everything_in(self, lambda holder, _: not isinstance(holder, ca.SX)))
            prepared.update(id(item) for item in inside if isinstance(item, Scope))
            symbols = [item.symbol for item in inside if isinstance(item, Slot)]
            renew_symbols(symbols, [item for item in inside if isinstance(item, ca.SX)], memo)
            # A class's declarations are recognised by identity, and are the same for every instance.
            memo.update({id(item): item for item in inside if isinstance(item, Declaration) and not item.is_symbolic()})
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _bind(self, name: str, declaration: Declaration | list[Any] | tuple[Any, ...]) -> Any:
        """The symbol or the matrix of symbols for a declaration, or lists of symbols for lists of them."""
        if not isinstance(declaration, Declaration):
            return [self._bind(f"{name}[{index}]", item) for index, item in enumerate(declaration)]
        check_name(name)
        if shape := declaration.dimensions:
            contents_of(self).arrays[name] = shape
            symbols = column(self._bind(entry, item) for entry, item in declaration.entries(name).items())
            # The entries come row by row, and CasADi fills a matrix column by column.
            return ca.reshape(symbols, -1, shape[0]).T
        slot = slots_of(self)[name] = Slot(declaration, ca.SX.sym(name), declaration.value)
        return slot.symbol


# These are functions, and not attributes, because every attribute name of a scope is the user's to choose.


def contents_of(scope: Scope) -> Contents:
    """A scope's bookkeeping."""
    return vars(scope)["_contents"]


def slots_of(scope: Scope) -> dict[str, Slot]:
    """A scope's own quantities by name, without those of its ports and parts."""
    return contents_of(scope).slots


def templates_of(cls: type) -> dict[str, Any]:
    """The declarations, ports and parts written in a class's body. A class that is no Scope has none."""
    return getattr(cls, "_templates", {})


def assign(slot: Slot, value: Any, name: str) -> None:
    """Set a parameter's value, an input's default, a variable's guess or a Discrete's start."""
    symbolic = isinstance(value, ca.SX) and value.is_scalar() and not value.is_constant()
    is_signal = isinstance(value, Samples) and isinstance(slot.declaration, Input)
    if not symbolic and not is_signal and not needs_gas(value, slot.declaration.unit):
        value = checked_number(value, slot.declaration, name)
    slot.value = value
    slot.given = True
    slot.by_constructor = in_users_class()


def class_patterns(cls: type) -> Iterator[object]:
    """All that is written in the bodies of a class and its bases as a declaration, a port or a part, or in one."""
    for base in cls.__mro__:
        yield from everything_in(templates_of(base), lambda holder, _: isinstance(holder, Scope))


def own_symbol(scope: Scope, declaration: Declaration) -> Expression | None:
    """This instance's symbol for a declaration of its class, or for the one that has taken its name since."""
    slots = slots_of(scope)
    for slot in slots.values():
        if slot.declaration is declaration:
            return slot.symbol
    for base in type(scope).__mro__:
        for attribute, template in templates_of(base).items():
            for name, item in named_items(attribute, template):
                if item is declaration and name in slots:
                    return slots[name].symbol
    return None


def _leaves(value: object) -> list[object]:
    return [item for _, item in named_items("", value)]


def _is_flat(value: object) -> bool:
    """Whether this is a single thing, or a list that holds no lists."""
    return not isinstance(value, list | tuple) or not any(isinstance(item, list | tuple) for item in value)


def _is_list_to_declare(value: Any, scope: Scope) -> bool:
    if not is_nest_of(value, Declaration) or not _leaves(value):
        return False
    # Nested lists of what is declared already, such as pairs of variables, merely refer to it.
    return _is_flat(value) or _flat_leaves(templates_of(type(scope))).isdisjoint(map(id, _leaves(value)))


def _is_template(value: object) -> bool:
    if isinstance(value, Declaration | Scope):
        return True
    return is_nest_of(value, (Declaration, Scope)) and bool(_leaves(value))


def _find_templates(attributes: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a class that each instance gets its own of. Nested lists of the others merely refer to them."""
    candidates = {name: value for name, value in attributes.items() if _is_template(value)}
    plain = _flat_leaves(candidates)
    return {
        name: value
        for name, value in candidates.items()
        if _is_flat(value) or plain.isdisjoint(map(id, _leaves(value)))
    }


def _flat_leaves(templates: dict[str, Any]) -> set[int]:
    """The ids of the templates that stand alone or in a flat list, and of their own ports and parts."""
    flat = [value for value in templates.values() if _is_flat(value)]
    inside = everything_in(flat, lambda holder, _: isinstance(holder, Scope))
    return {id(item) for item in inside if isinstance(item, Declaration | Scope)}


def _fresh(template: Any, owner: Scope) -> Any:
    """A class-level port or part is a pattern: each `owner` gets its own, made with the same arguments."""
    if isinstance(template, list | tuple):
        return [_fresh(item, owner) for item in template]
    if not isinstance(template, Scope):
        return template
    args, kwargs = contents_of(template).arguments
    keywords = {name: _fresh_argument(value, owner) for name, value in kwargs.items()}
    for name, value in kwargs.items():
        # In a class's body, `Pipe(length=length)` passes a declaration where the owner's symbol is meant.
        if isinstance(value, Declaration) and name in templates_of(type(template)):
            symbol = own_symbol(owner, value)
            keywords[name] = value if symbol is None else symbol
    fresh = type(template)(*(_fresh_argument(value, owner) for value in args), **keywords)
    _repeat_changes(template, fresh, owner, set())
    return fresh


def _fresh_argument(argument: Any, owner: Scope) -> Any:
    if isinstance(argument, dict) and any(isinstance(item, Scope) for item in _leaves(argument)):
        return {key: _fresh_argument(item, owner) for key, item in argument.items()}
    return _fresh(argument, owner) if _is_template(argument) else argument


def _repeat_changes(template: Scope, fresh: Scope, owner: Scope, seen: set[int]) -> None:
    """Give the copy of a pattern the values, gases and connections that the pattern got after it was made."""
    if id(template) in seen or fresh is template:
        return
    seen.add(id(template))
    contents_of(fresh).connections[:] = contents_of(template).connections
    _repeat_values(template, fresh)
    for attribute, value in vars(template).items():
        if isinstance(value, Medium):
            vars(fresh)[attribute] = value
        elif attribute == "initial" and isinstance(value, dict):
            vars(fresh)[attribute] = dict(value)
        for name, part in named_items(attribute, value):
            if not isinstance(part, Scope):
                continue
            twin = item_named(vars(fresh), name)
            if not isinstance(twin, Scope):
                raise SurgelineError(
                    f"{name} was added to a {type(template).__name__} in the body of {type(owner).__name__}, and "
                    "instances would lack it. Build that part in __init__."
                )
            _repeat_changes(part, twin, owner, seen)


def _repeat_values(template: Scope, fresh: Scope) -> None:
    for name, slot in slots_of(template).items():
        twin = slots_of(fresh).get(name)
        if twin is None or not slot.given or slot.by_constructor:
            continue
        # An expression that the copy has already reads the copy's symbols, and the pattern's does not.
        if not (isinstance(slot.value, ca.SX) and isinstance(twin.value, ca.SX)):
            assign(twin, slot.value, name)
