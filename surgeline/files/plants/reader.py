"""From a plant file to a System. Only the types of a Catalogue are built, and nothing in the file is run."""

from __future__ import annotations

import contextlib
import inspect
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError, listing, unknown_name
from surgeline.files.plants import formulas, study_tables, values
from surgeline.files.plants.catalogue import Catalogue, OwnComponents
from surgeline.files.plants.document import check_keys, dotted, read_document, shown, table
from surgeline.modeling import Component, Expression, Input, Medium, Parameter, Port, Sampled, System
from surgeline.modeling.component import find, joined, media, structural_arguments
from surgeline.modeling.declarations import Declaration
from surgeline.modeling.scope import Slot, assign, contents_of, slots_of, templates_of

_SYSTEM_KEYS = ("description", "connections", "initial", "parameters", "gas", "components", "ports", "inputs")
_PLAIN_KINDS = {"bool": bool, "int": int, "str": str}


def load(path: PathLike, components: OwnComponents = ()) -> System:
    """Read a plant file. Its [initial] and [inputs] are part of the System, and [simulation] is its `settings`.

    Any [cases] and [requirements] are in the `settings` too, under those names.
    `components` offers further types to the file: Python files, which are run, or modules, or classes.
    """
    return read_plant(path, components)[0]


def read_plant(path: PathLike, components: OwnComponents = ()) -> tuple[System, list[Path]]:
    """The plant, and the files that it names."""
    document = read_document(path)
    builder = Builder(Catalogue(components), Path(path).parent)
    try:
        return builder.plant(document), builder.files
    except SurgelineError as error:
        raise SurgelineError(f"{path}: {error}") from error.__cause__


class _Located(SurgelineError):
    """An error that already says where in the file it is."""


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except _Located:
        raise
    except SurgelineError as error:
        raise _Located(f"{place}: {error}" if place else str(error)) from error.__cause__


class Builder:
    """Builds the tables of one file, in the order written."""

    def __init__(self, catalogue: Catalogue, folder: Path) -> None:
        self.catalogue, self.folder = catalogue, folder
        self.files: list[Path] = []
        self._built: dict[str, Any] = {}
        self._sharers: list[str] = []
        #: The Systems under construction with their paths, from the inside out.
        self._scopes: list[tuple[str, System]] = []

    def plant(self, document: dict[str, Any]) -> System:
        check_keys(document, ("format", *_SYSTEM_KEYS, "simulation", *study_tables.STUDY_TABLES), "A plant file")
        _check_placement(document)
        if not document.get("components"):
            raise SurgelineError("There are no components. Add tables such as [components.plenum], each with a `type`.")
        plant = self._system(document, "")
        with _at("[simulation]"):
            plant.settings = values.settings(document.get("simulation", {}), plant)
        if "cases" in document:
            plant.settings["cases"], files = study_tables.cases(document["cases"], plant, self.folder)
            self.files += files
        if "requirements" in document:
            plant.settings["requirements"] = study_tables.requirements(document["requirements"])
        return plant

    def _system(self, entry: dict[str, Any], path: str) -> System:
        system = System()
        self._scopes.insert(0, (path, system))
        prefix = f"{path}: " if path else ""
        with _at(f"{prefix}[parameters]"):
            later = self._declare_parameters(system, table(entry.get("parameters", {}), "parameters"))
        if "gas" in entry:
            with _at(f"{prefix}[gas]"):
                system.gas = self._medium(entry["gas"], joined(path, "gas"))
        for name, part in table(entry.get("components", {}), "components").items():
            with _at(f"component {joined(path, name)[:200]}"):
                self._add(system, name, self._part(part, joined(path, name), name, later))
        with _at(f"{prefix}[ports]"):
            for name, target in table(entry.get("ports", {}), "ports").items():
                if not isinstance(target, str) or not isinstance(port := find(system, target), Port):
                    raise SurgelineError(f'{name} must name a port inside, such as "duct.inlet", not {shown(target)}.')
                self._add(system, name, port)
        with _at(f"{prefix}connections"):
            _connect(system, entry.get("connections", []))
        with _at(f"{prefix}[parameters]"):
            for name, value in later.items():
                self._assign(values.slot_at(system, name, "parameter"), value, name)
        with _at(f"{prefix}[inputs]"):
            for name, value in dotted(table(entry.get("inputs", {}), "inputs"), values.SIGNAL_KEYS).items():
                self._assign(_free_input(system, name), value, name)
        with _at(f"{prefix}[initial]"):
            system.initial = values.initial_values(entry.get("initial", {}), system)
        _describe(system, entry)
        del self._scopes[0]
        return system

    def _declare_parameters(self, system: System, entries: dict[str, Any]) -> dict[str, Any]:
        """Declare the plain names. Formulas, and values for dotted names, are returned to be set last."""
        later = {}
        for name, entry in dotted(entries, ("value", "unit", "times", "file")).items():
            if "." in name:
                later[name] = entry
                continue
            entry = entry if isinstance(entry, dict) else {"value": entry}
            self._add(system, name, values.declaration(Parameter, entry, name))
            if "value" in entry:
                later[name] = entry["value"]
        return later

    def _add(self, system: System, name: str, part: Any) -> None:
        System(**{name: part})  # For its checks of the name and the part.
        if name in vars(system):
            raise SurgelineError(f"The name {name!r} is used twice.")
        setattr(system, name, part)

    def _part(self, entry: Any, path: str, name: str, later: dict[str, Any]) -> Any:
        if isinstance(entry, list) and entry:
            return [self._part(item, f"{path}[{i}]", f"{name}[{i}]", later) for i, item in enumerate(entry)]
        part = self._object(table(entry, "A component"), path)
        if isinstance(part, Declaration) and "value" in entry:
            later[name] = entry["value"]
        return part

    def _object(self, entry: dict[str, Any], path: str) -> Any:
        """What a table with a `type`, a `file` or a `same_as` stands for."""
        if "same_as" in entry:
            check_keys(entry, ["same_as"], "A table with same_as")
            if not isinstance(entry["same_as"], str) or entry["same_as"] not in self._built:
                raise unknown_name("earlier part", entry["same_as"], self._built)
            # Shares of shares would let a few lines stand for more parts than any walk could visit.
            if any(sharer.startswith(f"{entry['same_as']}.") for sharer in self._sharers):
                raise SurgelineError(f"{entry['same_as']} holds a same_as itself, so it cannot be shared.")
            self._sharers.append(path)
            return self._built[entry["same_as"]]
        if "type" not in entry and "file" not in entry:
            raise SurgelineError('It needs a type, such as type = "Plenum". `surgeline components` lists them.')
        built = self._built[path] = self._typed(entry, path) if "type" in entry else self._map(entry, path)
        return built

    def _typed(self, entry: dict[str, Any], path: str) -> Any:
        values.check_kind(entry["type"], str, "type")
        cls, rest = self.catalogue[entry["type"]], {key: value for key, value in entry.items() if key != "type"}
        if cls is System:
            check_keys(rest, _SYSTEM_KEYS, "A System")
            return self._system(rest, path)
        if isinstance(cls, Medium):
            check_keys(rest, (), entry["type"])
            return cls
        if issubclass(cls, Declaration):
            return values.declaration(cls, rest, path)
        named = structural_arguments(cls)
        described = issubclass(cls, Component) and "description" not in named and not hasattr(cls, "description")
        given = {key: value for key, value in rest.items() if key != "description" or not described}
        signals = {key: given.pop(key) for key in list(given) if _is_signal(cls, key, given[key])}
        _check_arguments(cls, named, given)
        # TOML puts sub-tables last, but a formula may use what they hold. A map may need the gas.
        order = sorted(given, key=lambda key: (formulas.is_formula(given[key]), key != "gas"))
        places = {key: path if (cls, key) == (Sampled, "controller") else joined(path, key) for key in order}
        arguments = {key: self._argument(cls, key, given[key], place) for key, place in places.items()}
        built = _constructed(cls, arguments)
        for key, value in given.items():
            if isinstance(built, Component) and key in slots_of(built) and isinstance(value, bool):
                values.scalar(value, key)
        for key, value in signals.items():
            self._assign(values.slot_at(built, key, "input"), value, key)
        if described:
            _describe(built, rest)
        return built

    def _argument(self, cls: type, key: str, value: Any, path: str) -> Any:
        if key in media(cls) or key == "gas":
            return self._medium(value, path)
        if key == "characteristic" and not isinstance(value, list):
            if isinstance(value, str):
                return self._object({"type": value} if value.isidentifier() else {"file": value}, path)
            with _at(f"component {path}"):
                return self._object(table(value, key), path)
        return self._value(value, path)

    def _value(self, value: Any, path: str) -> Any:
        if isinstance(value, list):
            return [self._value(item, f"{path}[{index}]") for index, item in enumerate(value)]
        if isinstance(value, dict):
            if not value.keys() & {"type", "file", "same_as"}:
                return {key: self._value(item, f"{path}.{key}") for key, item in value.items()}
            with _at(f"component {path}"):
                return self._object(value, path)
        return formulas.parse(value, self._parameter) if formulas.is_formula(value) else value

    def _medium(self, entry: Any, path: str) -> Medium:
        medium = self._object({"type": entry} if isinstance(entry, str) else table(entry, "A gas"), path)
        if not isinstance(medium, Medium):
            raise SurgelineError(f"{type(medium).__name__} is not a gas. `surgeline components` lists the gases.")
        return medium

    def _map(self, entry: dict[str, Any], path: str) -> Any:
        from surgeline.files import maps

        options = {key: value for key, value in entry.items() if key != "description"}
        for key, value in options.items():
            if key.endswith("file") and isinstance(value, str):
                options[key] = value.replace("\\", "/")
                if not self.folder.is_dir():  # The writer reads a plant back before its folder is made.
                    options[key] = os.path.normpath(self.folder / options[key])
            elif formulas.is_formula(value):
                options[key] = self._value(value, path)
        characteristic = maps.from_entry(options, self.folder, self._gas_around(path))
        self.files += maps.source_files(characteristic)
        _describe(characteristic, entry)
        return characteristic

    def _gas_around(self, path: str) -> Any:
        """The gas that is stated for the part at `path`: by its component, or else by a System. None if none is."""
        own = self._built.get(joined(path.rpartition(".")[0], "gas"))
        stated = (vars(system).get("gas") for _, system in self._scopes)
        return own or next(filter(None, stated), None)

    def _assign(self, slot: Slot, value: Any, name: str) -> None:
        if isinstance(value, dict) and isinstance(slot.declaration, Input):
            with _at(f"input {name}"):
                value, files = values.signal(value, slot.declaration, name, self.folder)
            self.files += files
        else:
            value = self._value(values.scalar(value, name), name)
        assign(slot, value, name)

    def _parameter(self, name: str) -> Expression:
        """The symbol of a formula's name, from the innermost System that has it."""
        steps = name.split(".")
        for path, system in self._scopes:
            # A characteristic is built before its compressor, so it is not yet to be found through the System.
            inner = (self._built.get(joined(path, ".".join(steps[:count]))) for count in range(1, len(steps)))
            for count, scope in enumerate([system, *inner]):
                with contextlib.suppress(SurgelineError):
                    slot = find(scope, ".".join(steps[count:])) if isinstance(scope, Component) else None
                    if isinstance(slot, Slot) and isinstance(slot.declaration, Parameter | Input):
                        return slot.symbol
        known = [key for _, system in self._scopes for key in values.slot_names(system) if key != name]
        advice = "A formula can use [parameters], and the parameters of the components above it."
        raise SurgelineError(f"{unknown_name('parameter', name, known)} {advice}")


def _check_placement(document: dict[str, Any]) -> None:
    """In TOML, a line after a [header] belongs to that table, however many blank lines come between."""
    parts = document["components"] if isinstance(document.get("components"), dict) else {}
    tables = {key: document.get(key) for key in ("initial", "inputs", "simulation", "parameters", "gas")}
    tables |= {f"components.{k}": v for k, v in parts.items() if isinstance(v, dict) and v.get("type") != "System"}
    for header, entries in tables.items():
        if isinstance(entries, dict) and ("connections" in entries or entries.get("initial") == "steady"):
            key = "connections" if "connections" in entries else "initial"
            raise SurgelineError(f"`{key} = ...` stands under [{header}]. Move it above the file's first [table].")


def _is_signal(cls: type, key: str, value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    if key in templates_of(cls):
        return isinstance(templates_of(cls)[key], Input)
    # An Input that the constructor declares is not yet to be seen, so the table's keys must tell.
    has_signal_keys = value.keys() - {"hold"} in ({"times", "values"}, {"file", "column"})
    return has_signal_keys and key not in structural_arguments(cls)


def _check_arguments(cls: type, named: Mapping[str, inspect.Parameter], given: Mapping[str, Any]) -> None:
    """Say in the file's terms what Python would raise as a TypeError, or would accept with another meaning."""
    if not inspect.getfullargspec(inspect.unwrap(cls.__init__)).varkw:  # type: ignore[misc]
        for key in given:
            if key not in named:
                raise unknown_name("parameter", key, named, cls.__name__)
    if missing := [key for key, argument in named.items() if argument.default is argument.empty and key not in given]:
        spare = [key for key in given if key not in named and not hasattr(cls, key)]
        raise SurgelineError(
            f"{cls.__name__} needs {listing(missing)}{f', but has {listing(spare)}' if spare else ''}."
        )
    for key, argument in named.items():
        kind = _PLAIN_KINDS.get(getattr(argument.annotation, "__name__", str(argument.annotation)))
        if key in given and kind:
            values.check_kind(given[key], kind, key)
        elif key in given and argument.annotation in ("float", float):
            values.scalar(given[key], key)


def _constructed(cls: type, arguments: dict[str, Any]) -> Any:
    try:
        return cls(**arguments)
    except (SurgelineError, MemoryError):
        raise
    except Exception as error:  # A constructor, perhaps the user's, met a kind of value that it did not foresee.
        raise SurgelineError(
            f"{cls.__name__} cannot be made from {listing(arguments) or 'no values'}: {type(error).__name__}: {error}"
        ) from error


def _describe(component: Component, entry: Mapping[str, Any]) -> None:
    if "description" in entry:
        values.check_kind(entry["description"], str, "description")
        if "description" in vars(component):
            raise SurgelineError("The name 'description' is used twice.")
        component.description = entry["description"]


def _connect(system: System, connections: Any) -> None:
    for ends in connections if isinstance(connections, list) else [connections]:
        if not isinstance(ends, list) or not all(isinstance(end, str) for end in ends):
            raise SurgelineError(
                f'Each connection is a list of names, as in [["duct.outlet", "plenum.inlet"]], not {shown(ends)}.'
            )
        system.connect(*ends)


def _free_input(system: System, name: str) -> Slot:
    slot = values.slot_at(system, name, "input")
    if not isinstance(slot.declaration, Input):
        raise SurgelineError(f"{name} is not an input. Set it in its component's table, or under [initial].")
    for ends in contents_of(system).connections:
        for end in ends if name in ends else ():
            if not isinstance(values.slot_at(system, end, "variable").declaration, Input):
                raise SurgelineError(f"{name} is connected to {end}, so it takes no value. Remove one of the two.")
    return slot
