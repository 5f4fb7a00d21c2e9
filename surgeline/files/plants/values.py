"""The small tables of a plant file: declarations, signals, initial values and [simulation]."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from surgeline.errors import SurgelineError, unknown_name
from surgeline.files.column_units import measures, split_unit
from surgeline.files.plants.document import check_keys, dotted, shown, table
from surgeline.modeling import Component, Parameter, Samples, units
from surgeline.modeling.array_entries import spread
from surgeline.modeling.component import find
from surgeline.modeling.declarations import Declaration, checked_number
from surgeline.modeling.dotted_names import slots
from surgeline.modeling.samples import AmountSamples
from surgeline.modeling.scope import Scope, Slot
from surgeline.modeling.spellings import USUAL

if TYPE_CHECKING:
    from surgeline.files.measurements import Measurements

MOST_POINTS = 100_000_000
SETTINGS = ("stop", "points", "solver", "rtol", "atol", "max_step", "outputs")
SIGNAL_KEYS = ("times", "values", "file", "column", "hold")
DECLARATION_KEYS = ("value", "unit", "min", "max", "positive", "difference", "nominal", "description")


def scalar(value: Any, name: str) -> Any:
    """Refuse what is neither a number nor text. To Python, true would be the number 1."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise SurgelineError(f'{name} must be a number, or text such as "1.5 bar", not {shown(value)}.')
    return value


def declaration(kind: type[Declaration], entry: Mapping[str, Any], name: str) -> Declaration:
    """A System's own Parameter, Input or Output, still without its value. Without a unit, it takes its value's."""
    check_keys(
        entry, [key for key in DECLARATION_KEYS if key != ("nominal" if kind is Parameter else "positive")], name
    )
    options = {key: value for key, value in entry.items() if key != "value"}
    for key, value in options.items():
        wanted = {"positive": bool, "difference": bool, "unit": str, "description": str}.get(key)
        if wanted is None:
            scalar(value, f"{name}.{key}")
        else:
            check_kind(value, wanted, f"{name}.{key}")
    if "unit" not in options:
        options["unit"] = _unit_to_declare(entry.get("value"), name)
    return kind(**options)


def check_kind(value: Any, kind: type, name: str) -> None:
    """Refuse a value that is not the bool, int or str that is wanted."""
    if type(value) is not kind:
        wanted = {bool: "true or false", int: "a whole number", str: "text in quotes"}[kind]
        raise SurgelineError(f"{name} must be {wanted}, not {shown(value)}.")


def _written_unit(value: object) -> str:
    """What follows the number in a value such as "1.5e3 kPa". A plain number and a formula have no unit."""
    if not isinstance(value, str) or "=" in value:
        return ""
    rest = value.strip().lstrip("+-.0123456789")
    has_exponent = rest[:1] in ("e", "E") and rest[1:2] in tuple("+-0123456789")
    if has_exponent:
        rest = rest[1:].lstrip("+-0123456789")
    return rest.strip()


def _unit_to_declare(value: object, name: str) -> str:
    given = _written_unit(value)
    # Formulas do not check units, so a flow of gas must be in the kg/s that the components take.
    if units.standard_conditions(given):
        return "kg/s" if units.measures(given, "mol/s") else "kg"
    with contextlib.suppress(SurgelineError):
        unit = units.si_form(given)
        # Results would be labelled with it, and nobody knows a quantity by its base units.
        if unit == given or (unit in USUAL and not unit.startswith("mol")):
            return unit
    raise SurgelineError(f'{name} = {shown(value)} needs its SI unit: write {name} = {{value = "...", unit = "..."}}.')


def signal(entry: Mapping[str, Any], declared: Declaration, name: str, folder: Path) -> tuple[Samples, list[Path]]:
    """An input's values over time, listed or from a column of a file; and that file."""
    check_keys(entry, SIGNAL_KEYS, name)
    check_kind(hold := entry.get("hold", False), bool, f"{name}.hold")
    if entry.keys() - {"hold"} == {"file", "column"}:
        from surgeline.files.measurements import read_measurements

        check_kind(entry["column"], str, f"{name}.column")
        check_kind(entry["file"], str, f"{name}.file")
        measurements = read_measurements(file := folder / entry["file"].replace("\\", "/"))
        column = entry["column"]
        is_amount = _is_mass_flow(declared) and measures(_unit_of(measurements, column), "mol/s")
        values = measurements.column(column, "mol/s" if is_amount else declared.unit, declared.difference)
        known = np.isfinite(values)
        return (AmountSamples if is_amount else Samples)(measurements.t[known], values[known], hold=hold), [file]
    if entry.keys() - {"hold"} != {"times", "values"} or {type(entry["times"]), type(entry["values"])} != {list}:
        raise SurgelineError(f"{name} needs the lists `times` and `values`, or a `file` and its `column`.")
    times = [units.to_si(scalar(time, f"A time of {name}"), "s", f"A time of {name}") for time in entry["times"]]
    listed = [scalar(value, name) for value in entry["values"]]
    if _is_mass_flow(declared) and any(units.needs_gas(value, declared.unit) for value in listed):
        # A plain number would be in kg/s, so only zero may stand among amounts without a unit.
        if any(value != 0 and not units.needs_gas(value, declared.unit) for value in listed):
            raise SurgelineError(f"The values of {name} must all be standard volumes or moles, or none of them.")
        return AmountSamples(times, [units.to_si(value, "mol/s", name) for value in listed], hold=hold), []
    return Samples(times, [checked_number(value, declared, name) for value in listed], hold=hold), []


def _is_mass_flow(declared: Declaration) -> bool:
    return units.measures(declared.unit, "kg/s")


def _unit_of(measurements: Measurements, column: str) -> str:
    """A column may be named by its whole header, and in any letter case."""
    names = (column.casefold(), split_unit(column)[0].casefold())
    found = (unit for name, unit in measurements.units.items() if name.casefold() in names)
    return measurements.units.get(column) or next(found, "")


def slot_at(scope: Scope, name: str, what: str) -> Slot:
    """The quantity with this dotted name."""
    try:
        found = find(scope, name)
    except SurgelineError:
        found = None
    if not isinstance(found, Slot):
        raise unknown_name(what, name, slot_names(scope))
    return found


def slot_names(scope: Scope) -> list[str]:
    return [name for name, _ in slots(scope)]


def _without_der(name: str) -> str:
    while name.startswith("der(") and name.endswith(")"):
        name = name[4:-1]
    return name


def initial_values(entry: Any, system: Component) -> dict[str, Any] | str:
    """The checked [initial] table, or "steady"."""
    if entry == "steady":
        return entry
    if not isinstance(entry, dict):
        raise SurgelineError(f'initial must be "steady" or a table of values by name, not {shown(entry)}.')
    values = dict(spread(dotted(entry), dict(slots(system))))
    for name, value in values.items():
        declared = slot_at(system, _without_der(name), "variable").declaration
        if isinstance(declared, Parameter):
            raise SurgelineError(f"{name} is a parameter and takes no initial value. Set it in its component's table.")
        is_level = scalar(value, name) != "steady" and name == _without_der(name)
        if is_level and not units.needs_gas(value, declared.unit):
            checked_number(value, declared, name)
    return values


def settings(entry: Any, system: Component) -> dict[str, Any]:
    """The checked [simulation] table."""
    from surgeline.simulation.keywords import SOLVERS, checked_max_step, tolerances

    values = dict(table(entry, "[simulation]"))
    check_keys(values, SETTINGS, "The table")
    if "stop" in values and units.to_si(scalar(values["stop"], "stop"), "s", "stop") <= 0:
        raise SurgelineError(f"stop must be above zero, not {values['stop']}.")
    if values.get("solver", "auto") not in SOLVERS:
        raise unknown_name("solver", values["solver"], SOLVERS)
    for key in values.keys() & {"rtol", "atol"}:
        values[key] = units.to_si(scalar(values[key], key), "", key)
    tolerances(values.get("rtol", 1e-8), values.get("atol", 1e-10))
    if "max_step" in values:
        checked_max_step(scalar(values["max_step"], "max_step"))
    if type(points := values.get("points", 2)) is not int or not 2 <= points <= MOST_POINTS:
        raise SurgelineError(f"points must be a whole number from 2 to {MOST_POINTS}, not {shown(points)}.")
    outputs = values.get("outputs", [])
    if not isinstance(outputs, list) or not all(isinstance(name, str) for name in outputs):
        raise SurgelineError(f'outputs must be a list of names, such as ["plenum.p"], not {shown(outputs)}.')
    for name in outputs:
        slot_at(system, _without_der(name), "variable")
    return values
