"""From a System to a plant file. What is written is first read back, so a file never holds another plant."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
import tomllib
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from surgeline.atomic import PathLike
from surgeline.compiler.front.media import with_media_set
from surgeline.errors import SurgelineError, SurgelineWarning
from surgeline.files.plants import formulas
from surgeline.files.plants.catalogue import Catalogue, library
from surgeline.files.plants.comparison import PlantDifference
from surgeline.files.plants.document import FORMAT
from surgeline.files.plants.reader import Builder
from surgeline.files.plants.study_tables import STUDY_TABLES
from surgeline.files.plants.toml_text import laid_out
from surgeline.files.plants.values import slot_at
from surgeline.maps import Characteristic
from surgeline.modeling import Component, Input, Medium, Output, Parameter, Port, Sampled, Samples, System, dotted_names
from surgeline.modeling.array_entries import spread
from surgeline.modeling.component import joined, media
from surgeline.modeling.containers import is_nest_of
from surgeline.modeling.declarations import checked_number
from surgeline.modeling.groups import group_paths
from surgeline.modeling.ownership import PartTree
from surgeline.modeling.sampled import wrapped_by
from surgeline.modeling.samples import AmountSamples
from surgeline.modeling.scope import Scope, Slot, contents_of, slots_of
from surgeline.modeling.units import needs_gas


def plant_text(plant: Component, folder: PathLike, parameters: Mapping[str, Any] | None = None) -> str:
    """What `save` would write into `folder`."""
    return written(plant, Path(folder), parameters or {})[0]


def written(plant: Component, folder: Path, parameters: Mapping[str, Any]) -> tuple[str, list[Path]]:
    """The text of the plant file, and the files that it names."""
    if not isinstance(plant, System):
        raise SurgelineError(f"Only a System can be written as a plant file, not {type(plant).__name__}.")
    plant, parameters = with_media_set(plant, parameters)
    assert isinstance(plant, System)
    changes = {}
    for name, value in spread(parameters, dict(dotted_names.slots(plant))).items():
        slot = slot_at(plant, name, "parameter")
        if not isinstance(slot.declaration, Parameter | Input):
            raise SurgelineError(f"{name} is a variable, not a parameter. Put its value into the plant's `initial`.")
        if not needs_gas(value, slot.declaration.unit):
            checked_number(value, slot.declaration, name)
        changes[slot] = value
    try:
        first = _Writer(plant, folder, changes, ())
        set_later = set(first.read_back(first.document())[0].values.values())
        with contextlib.suppress(SurgelineError):  # A constructor need not take each of its values as a keyword.
            return _Writer(plant, folder, changes, set_later).text()
        return _Writer(plant, folder, changes, ()).text()
    except SurgelineError as error:
        raise SurgelineError(f"This plant cannot be written as a plant file: {str(error).rstrip('.')}.") from None


class _Later(Exception):
    """A formula names a parameter that comes further down the file."""


class _Writer:
    """A table holds its constructor's arguments, and the values of `extra`. Any others go under [parameters]."""

    def __init__(self, plant: System, folder: Path, changes: Mapping[Slot, Any], extra: Collection[Slot]) -> None:
        self.plant, self.folder, self.changes, self.extra = plant, folder, changes, extra
        self.tree = PartTree(plant)
        self.names = dotted_names.slot_paths(plant)
        self.own_types: dict[str, type] = {}
        #: The path of each object that has a table, and the symbols that the reader will know by then.
        self.paths: dict[int, str] = {}
        self.known: set[int] = set()
        self.scopes: list[str] = []

    def document(self) -> dict[str, Any]:
        document = {"format": FORMAT, **self.system(self.plant, "")}
        simulation = self.data(self.plant.settings or {}, "settings")
        study = {key: simulation.pop(key) for key in STUDY_TABLES if key in simulation}
        if simulation:
            document["simulation"] = simulation
        return document | study

    def text(self) -> tuple[str, list[Path]]:
        document = self.document()
        comparison, files = self.read_back(document)
        if comparison.values:
            self.known.update(self.names)
            late = {name: self.value(slot, name) for name, slot in comparison.values.items()}
            document["parameters"] = document.get("parameters", {}) | late
            comparison, files = self.read_back(document)
        if faults := [*comparison.structure, *(f"{name} would have another value" for name in comparison.values)]:
            raise SurgelineError(faults[0])
        note = f"# Load with --components FILE.py, for {', '.join(self.own_types)}.\n" if self.own_types else ""
        return note + laid_out(document), files

    def read_back(self, document: dict[str, Any]) -> tuple[PlantDifference, list[Path]]:
        builder = Builder(Catalogue(self.own_types), self.folder.resolve())
        with warnings.catch_warnings(action="ignore", category=SurgelineWarning):
            return PlantDifference(
                self.plant, builder.plant(tomllib.loads(laid_out(document))), self.changes
            ), builder.files

    def system(self, system: System, path: str) -> dict[str, Any]:
        self.scopes.insert(0, path)
        slots = slots_of(system)
        self.known.update(s.symbol.element_hash() for s in slots.values() if isinstance(s.declaration, Parameter))
        entry: dict[str, Any] = {
            "description": description_of(system),
            "connections": [list(ends) for ends in contents_of(system).connections],
            "initial": self.data(vars(system).get("initial", {}), joined(path, "initial")),
            "parameters": {},
            "gas": {},
            "components": {},
            "ports": {},
        }
        inner = {
            id(port): name
            for key, part in self.tree.members(system)
            if isinstance(part, Component)
            for name, port in _ports(self.tree, part, key)
        }
        holding = {name.partition("[")[0] for name, member in self.tree.members(system) if isinstance(member, Scope)}
        for name, member in vars(system).items():
            place = joined(path, name)
            if name in slots:
                section = "parameters" if isinstance(slots[name].declaration, Parameter) else "components"
                entry[section][name] = self.declaration(slots[name], place)
            elif name == "gas" and isinstance(member, Medium):
                entry["gas"] = self.data(member, place)
            elif id(member) in inner:
                entry["ports"][name] = inner[id(member)]
            elif name in holding:
                entry["components"][name] = self.parts(member, place)
            elif isinstance(member, Medium) or (is_nest_of(member, Medium) and member):
                entry["components"][name] = self.data(member, place)
        del self.scopes[0]
        return {key: value for key, value in entry.items() if value}

    def parts(self, member: object, path: str) -> Any:
        """A System's part, or its lists of them."""
        if not isinstance(member, Scope) and not is_nest_of(member, (Scope, Medium)):
            raise SurgelineError(
                f"{path} holds parts in a dict or among other things, and a plant file has only lists of parts. "
                "Give each a name of its own, or make a class of this System"
            )
        return self.data(member, path)

    def declaration(self, slot: Slot, path: str) -> Any:
        declared = slot.declaration
        if type(declared) not in (Parameter, Input, Output):
            raise SurgelineError(f"{path} is a {type(declared).__name__}, which needs equations and so a class")
        entry: dict[str, Any] = {} if type(declared) is Parameter else {"type": type(declared).__name__}
        if slot.value is not None or slot in self.changes:
            with contextlib.suppress(_Later):
                entry["value"] = self.value(slot, path)
        for key in ("unit", "min", "max", "positive", "difference", "nominal", "description"):
            if (setting := getattr(declared, key)) is not None and setting is not False and setting != "":
                entry[key] = self.data(setting, f"{path}.{key}")
        self.known.add(slot.symbol.element_hash())
        return entry["value"] if entry.keys() == {"value"} else entry

    def value(self, slot: Slot, path: str, typed: Any = None) -> Any:
        """A slot's value with its unit; as it was `typed`, if that still holds."""
        value = self.changes.get(slot, slot.value)
        if isinstance(value, ca.SX | Samples) or needs_gas(value, slot.declaration.unit):
            return self.data(value, path)
        number = checked_number(value, slot.declaration, path)
        for text in (value, typed):
            with contextlib.suppress(SurgelineError):
                if isinstance(text, str) and checked_number(text, slot.declaration, path) == number:
                    return text
        return f"{number!r} {slot.declaration.unit}" if slot.declaration.unit else number

    def data(self, value: Any, path: str) -> Any:
        """Any argument of a constructor, as what TOML can hold."""
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple | range):
            return [self.data(item, f"{path}[{index}]") for index, item in enumerate(value)]
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {key: self.data(item, f"{path}.{key}") for key, item in value.items() if item is not None}
        if isinstance(value, ca.SX) and value.is_scalar():
            try:
                return formulas.write(value, self.name_of)
            except SurgelineError as error:
                raise SurgelineError(f"{path}: {error}") from None
        if isinstance(value, AmountSamples):
            amounts = [f"{amount!r} mol/s" for amount in value.values.tolist()]
            return {"times": value.times.tolist(), "values": amounts, "hold": value.hold}
        if isinstance(value, Samples):
            return {"times": value.times.tolist(), "values": value.values.tolist(), "hold": value.hold}
        if isinstance(value, Scope) and any(group_paths(value)):
            raise SurgelineError(
                f"{path} is made from another model, as filters, predictive controllers and exported code are. "
                "Save the plant without it, and add it in Python"
            )
        if isinstance(value, Scope):
            return self.scope(value, path)
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return self.record(value, path)
        if hasattr(value, "magnitude") and hasattr(value, "units"):
            return f"{value.magnitude} {value.units:D}"
        if hasattr(value, "__array__"):
            return self.data(np.asarray(value), path)
        raise SurgelineError(f"{path} is a {type(value).__name__}, which is neither data nor a part of the library")

    def record(self, value: Any, path: str) -> dict[str, Any]:
        for name, ready in library("gases").items():
            if ready is value:
                return {"type": name}
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init and f.name != "source"}
        return {"type": self.type_name(type(value), path), **self.data(fields, path)}

    def scope(self, scope: Scope, path: str) -> dict[str, Any]:
        if id(scope) in self.paths:
            return {"same_as": self.paths[id(scope)]}
        self.paths[id(scope)] = path
        if type(scope) is System:
            return {"type": "System", **self.system(scope, path)}
        if type(scope) is Sampled:
            return self.sampled(scope, path)
        entry, arguments = self.origin(scope, path)
        if description := description_of(scope):
            entry["description"] = description
        slots = slots_of(scope)
        arguments |= {name: arguments.get(name) for name, slot in slots.items() if slot in self.extra}
        arguments |= {name: vars(scope)[name] for name in media(type(scope)) if name in vars(scope)}
        for name in [*(key for key in arguments if key not in slots), *(key for key in slots if key in arguments)]:
            value = arguments[name]
            if name in slots and (slots[name].value is not None or slots[name] in self.changes):
                with contextlib.suppress(_Later):
                    entry[name] = self.value(slots[name], f"{path}.{name}", value)
            elif value is not None:
                try:
                    entry[name] = self.data(value, f"{path}.{name}")
                except _Later:
                    raise SurgelineError(f"{path}.{name} uses a parameter of a later part; add that first") from None
        self.known.update(dotted_names.slot_paths(scope))
        return entry

    def sampled(self, scope: Sampled, path: str) -> dict[str, Any]:
        """The controller's quantities have the wrapper's path."""
        controller, period, method = wrapped_by(scope)
        entry: dict[str, Any] = {"type": "Sampled", "description": description_of(scope), "method": method}
        try:
            entry["period"] = self.value(slots_of(scope)[period], f"{path}.{period}")
        except _Later:
            entry["period"] = 1.0  # It is required here, and replaced under [parameters].
        inner = self.scope(controller, path)
        self.known.update(dotted_names.slot_paths(scope))
        return {key: value for key, value in entry.items() if value} | {"controller": inner}

    def origin(self, scope: Scope, path: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """A table's `type` or map file, and the constructor's arguments by name."""
        positional, keywords = contents_of(scope).arguments
        if isinstance(scope, Characteristic):
            from surgeline.files.maps import to_entry

            if (entry := to_entry(scope, self.folder)) is not None:
                source = {key: value for key, value in entry.items() if key not in slots_of(scope)}
                return self.data(source, path), {key: keywords.get(key) for key in entry if key not in source}
        names = inspect.getfullargspec(inspect.unwrap(type(scope).__init__)).args[1:]
        if len(positional) > len(names):
            raise SurgelineError(f"{path} was given arguments that have no names")
        return {"type": self.type_name(type(scope), path)}, dict(zip(names, positional, strict=False)) | keywords

    def type_name(self, cls: type, path: str) -> str:
        with contextlib.suppress(SurgelineError):
            if Catalogue()[cls.__name__] is cls:
                return cls.__name__
        if self.own_types.setdefault(cls.__name__, cls) is not cls:
            raise SurgelineError(f"{path} is of one of two different classes that are both named {cls.__name__}")
        return cls.__name__

    def name_of(self, symbol: Any) -> str:
        """A parameter's name, as seen from the innermost System around the formula that holds it."""
        if symbol.element_hash() not in self.names:
            raise SurgelineError(f"it uses {symbol}, which is not a parameter of this plant")
        if symbol.element_hash() not in self.known:
            raise _Later
        name = self.names[symbol.element_hash()]
        return next((name.removeprefix(f"{path}.") for path in self.scopes if name.startswith(f"{path}.")), name)


def description_of(scope: Scope) -> str:
    """The free text that a plant file, or `part.description = ...`, gave to this one part."""
    text = vars(scope).get("description", "")
    return text if isinstance(text, str) else ""


def _ports(tree: PartTree, component: Scope, path: str) -> list[tuple[str, Port]]:
    found = []
    for name, member in tree.members(component):
        if isinstance(member, Port):
            found.append((f"{path}.{name}", member))
        elif isinstance(member, Component):
            found = _ports(tree, member, f"{path}.{name}") + found
    return found
