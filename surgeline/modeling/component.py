"""Components, and the System that joins them."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import casadi as ca

from surgeline.errors import SurgelineError, listing, unknown_name
from surgeline.modeling.array_entries import entry_names, spread
from surgeline.modeling.containers import item_named
from surgeline.modeling.declarations import Declaration
from surgeline.modeling.events import Event
from surgeline.modeling.medium import Inherited, InheritedForDefault, Medium
from surgeline.modeling.ownership import PartTree
from surgeline.modeling.port import Port
from surgeline.modeling.scope import Scope, Slot, check_name, contents_of, declared, slots_of, templates_of
from surgeline.symbolic.expression import Expression


class Component(Scope):
    """A part of a plant: declarations, ports and parts as attributes, and the equations between them.

    A constructor keyword sets a Parameter's value, an Input's default, a Variable's guess or a Discrete's start. It
    is a number in SI, a string with a unit, or an expression of an enclosing component's Parameters.
    """

    _media: ClassVar[dict[str, Inherited[Any]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._media = {name: value for name, value in declared(cls).items() if isinstance(value, Inherited)}

    def __init__(self, /, **values: Any) -> None:
        for name, value in spread(values, slots_of(self)).items():
            if name in media(type(self)):
                if not isinstance(value, Medium):
                    raise SurgelineError(f"{type(self).__name__}.{name} must be a {name}, not {value!r}.")
            elif name not in slots_of(self):
                known = [*slots_of(self), *media(type(self)), *structural_arguments(type(self))]
                raise unknown_name("parameter", name, known, type(self).__name__)
            setattr(self, name, value)

    def equations(self) -> Iterable[Expression]:
        """Yield the component's equations, each as `left == right`."""
        return ()

    def initial_equations(self) -> Iterable[Expression]:
        """Yield equations that hold at a fresh start, such as `der(self.x) == 0`. Initial values win over them."""
        return ()

    def events(self) -> Iterable[Event]:
        """Yield the component's events, from `when`, `every`, `initially`, `expect`, `require` or `prefer`."""
        return ()

    def connect(self, *ends: str | Port | Expression) -> None:
        """Join two or more ports, or a variable and the Inputs that read it. Give dotted names or the objects.

        Arrays of one shape, given by name, are joined entry by entry.
        """
        names = tuple(end if isinstance(end, str) else _path_to(self, end) for end in ends)
        shapes = [_array_shape(self, name) for name in names]
        if any(shapes):
            if len(set(shapes)) > 1:
                each = listing(f"{name} has the shape {shape}" for name, shape in zip(names, shapes, strict=True))
                raise SurgelineError(f"Cannot connect these: {each}. Connect single entries, such as u[0].")
            for entries in zip(*(entry_names(name, shapes[0]) for name in names), strict=True):
                self.connect(*entries)
            return
        if len(set(names)) < 2:
            raise SurgelineError(f"A connection needs two or more different ends, but has {list(names)}.")
        found = [find(self, name) for name in names]
        for name, end in zip(names, found, strict=True):
            if isinstance(end, Component):
                ports = [f"{name}.{port}" for port, member in members(end) if isinstance(member, Port)]
                advice = f"Name one of its ports: {', '.join(ports)}." if ports else "Name one of its variables."
                raise SurgelineError(f"Cannot connect {name}: it is a whole component. {advice}")
            if not _same_kind(end, found[0]):
                raise SurgelineError(
                    f"Cannot connect {names[0]} ({_kind(found[0])}) to {name} ({_kind(end)}): "
                    "they are of different kinds."
                )
        contents_of(self).connections.append(names)

    def __repr__(self) -> str:
        given = [f"{name}={slot.value}" for name, slot in slots_of(self).items() if slot.given]
        parts = [f"{name}={type(part).__name__}(...)" for name, part in members(self) if isinstance(part, Component)]
        return f"{type(self).__name__}({', '.join(given + parts)})"


class System(Component):
    """Components by name, and their connections. It may also be given ports, declarations and a gas of its own.

    `initial` holds the values, or "steady", that runs start from unless told otherwise. `settings` holds the
    `[simulation]` table of a plant file.
    """

    def __init__(self, /, **parts: Any) -> None:
        self.initial: dict[str, Any] | str = {}
        self.settings: dict[str, Any] = {}
        own = slots_of(self).keys() | contents_of(self).arrays.keys()
        values = {name: parts.pop(name) for name in list(parts) if name in own}
        super().__init__(**values)
        for name, part in parts.items():
            check_name(name)
            taken = {"initial", "settings", *vars(Component), *vars(Scope), "_contents"} - {"initial_equations"}
            if name in taken or hasattr(object, name):
                raise SurgelineError(f"{name!r} cannot name a part of a System, which uses that name itself.")
            if not _is_for_a_system(part):
                if slots_of(self) and not isinstance(part, type):
                    raise unknown_name("parameter", name, slots_of(self), type(self).__name__)
                advice = f" Write {part.__name__}(...) to make one." if isinstance(part, type) else ""
                raise SurgelineError(f"The part {name!r} must be a component, not {part!r}.{advice}")
            setattr(self, name, part)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(str(unknown_name("part", name, (key for key, _ in members(self)), type(self).__name__)))


def _is_for_a_system(part: object) -> bool:
    """Whether this is a part, a port, a declaration or a gas, or a container of such."""
    if isinstance(part, dict):
        return bool(part) and all(map(_is_for_a_system, part.values()))
    if isinstance(part, list | tuple):
        return all(map(_is_for_a_system, part))
    return isinstance(part, Scope | Declaration | Medium)


def media(cls: type) -> dict[str, Inherited[Any]]:
    """The media that a class of component inherits, by name."""
    return cls._media if issubclass(cls, Component) else {}


def media_read_by(component: Component) -> dict[str, Inherited[Any]]:
    """Those of its class's media that this component needs."""
    needed = {}
    for name, inherited in media(type(component)).items():
        if not (isinstance(inherited, InheritedForDefault) and slots_of(component)[inherited.parameter].given):
            needed[name] = inherited
    return needed


def structural_arguments(cls: type) -> dict[str, inspect.Parameter]:
    """The named arguments of a component's constructor: those that change its structure."""
    arguments = inspect.signature(cls.__init__).parameters.values()  # type: ignore[misc]
    named = [argument for argument in arguments if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)]
    return {argument.name: argument for argument in named[1:]}


def members(scope: Scope) -> Iterator[tuple[str, Slot | Scope]]:
    """A scope's own quantities, ports and parts. Those in containers have names such as `cells[0][1]`.

    To go further down, keep to one PartTree: only the whole plant shows what a container merely refers to.
    """
    return PartTree(scope).members(scope)


def joined(path: str, name: str) -> str:
    """The dotted name of something inside `path`, which is empty for the top."""
    return f"{path}.{name}" if path else name


def find(scope: Scope, path: str) -> Slot | Scope:
    """The quantity, port or part that a dotted name leads to."""
    here: Any = scope
    steps = path.split(".")
    for depth, step in enumerate(steps):
        member = _member(here, step) if isinstance(here, Scope) else None
        if member is None:
            before, after = "".join(f"{name}." for name in steps[:depth]), "".join(f".{n}" for n in steps[depth + 1 :])
            known = [f"{before}{name}{after}" for name, _ in members(here)] if isinstance(here, Scope) else []
            raise unknown_name("port or variable", path, known or [before[:-1]])
        here = member
    return here


def _array_shape(scope: Scope, path: str) -> tuple[int, ...]:
    """Empty unless the dotted name leads to a vector or a matrix."""
    *steps, name = path.split(".")
    owner: Slot | Scope | None = scope
    for step in steps:
        owner = _member(owner, step) if isinstance(owner, Scope) else None
    return contents_of(owner).arrays.get(name, ()) if isinstance(owner, Scope) else ()


def _member(scope: Scope, name: str) -> Slot | Scope | None:
    if name in slots_of(scope):
        return slots_of(scope)[name]
    value = item_named(vars(scope), name)
    return value if isinstance(value, Scope) else None


def _path_to(root: Scope, end: Any) -> str:
    """The dotted name of an object inside `root`. An index keeps many connections from costing a search each."""
    key = ("symbol", end.element_hash()) if isinstance(end, ca.SX) and end.is_scalar() else ("scope", id(end))
    index = contents_of(root).paths
    if key not in index or _key(find(root, index[key])) != key:
        index.clear()
        tree = PartTree(root)
        queue: list[tuple[str, Scope]] = [("", root)]
        for prefix, scope in queue:
            for name, member in tree.members(scope):
                if _key(member) not in index:
                    index[_key(member)] = prefix + name
                    if isinstance(member, Scope):
                        queue.append((f"{prefix}{name}.", member))
    if key not in index:
        raise SurgelineError(
            f"Cannot connect {_kind(end) if isinstance(end, Scope) else repr(end)}: it is not a port or a variable of "
            f"this {type(root).__name__} or of its parts. Add its component first."
        )
    return index[key]


def _key(member: Slot | Scope) -> tuple[str, int]:
    return ("symbol", member.symbol.element_hash()) if isinstance(member, Slot) else ("scope", id(member))


def _kind(end: Slot | Scope) -> str:
    return "a signal" if isinstance(end, Slot) else f"a {type(end).__name__}"


def _same_kind(first: Slot | Scope, second: Slot | Scope) -> bool:
    if isinstance(first, Slot) or isinstance(second, Slot):
        return isinstance(first, Slot) and isinstance(second, Slot)
    return templates_of(type(first)) == templates_of(type(second))
