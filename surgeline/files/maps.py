"""Compressor maps from files."""

from __future__ import annotations

import dataclasses
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError, unknown_name
from surgeline.files.foreign_formats import refuse_foreign
from surgeline.files.map_formats.engauge import is_engauge, read_engauge
from surgeline.files.map_formats.gasturb import is_gasturb, read_gasturb
from surgeline.files.map_formats.guide_vanes import convert_vanes
from surgeline.files.map_formats.named_columns import note_unused, read_columns
from surgeline.files.map_formats.npss import is_npss, read_npss
from surgeline.files.map_formats.pressures import convert_pressures
from surgeline.files.map_formats.raw import RawMap, size_of, to_points
from surgeline.files.map_formats.speed_blocks import stacked
from surgeline.files.map_formats.surge_line import with_surge_line
from surgeline.files.map_formats.surge_tables import (
    is_surge_sheet,
    read_surge_columns,
    read_surge_sheet,
    split_off_surge,
)
from surgeline.files.map_formats.thousands import refuse_unclear_points, warn_of_crawl
from surgeline.files.sheets import Sheet, is_workbook, read_workbook, split_text
from surgeline.files.tables import find_table
from surgeline.files.text import decode, read_bytes
from surgeline.gases import Gas
from surgeline.maps import Characteristic, MapPoints, PolynomialCharacteristic, TableCharacteristic
from surgeline.maps.from_points import LOSS_EXPONENT, PARAMETERS, MapCharacteristic
from surgeline.modeling.component import members
from surgeline.modeling.scope import Slot
from surgeline.modeling.units import GasNeeded, to_si

LARGEST_MAP = 64 << 20
REPRESENTATIONS = {"table": TableCharacteristic, "polynomial": PolynomialCharacteristic}
_FILES = ("file", "efficiency_file", "power_file", "surge_file")


def read_map(
    file: PathLike,
    *,
    flow_unit: str | None = None,
    head_unit: str | None = None,
    speed_unit: str | None = None,
    power_unit: str | None = None,
    efficiency_file: PathLike | None = None,
    power_file: PathLike | None = None,
    representation: str = "table",
    process: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    alpha: float | None = None,
    decimal: str | None = None,
    surge_file: PathLike | None = None,
    select: Mapping[str, str | float] | None = None,
    speed: float | str | None = None,
    vane_unit: str | None = None,
    molar_mass: float | str | None = None,
    **parameters: Any,
) -> MapCharacteristic:
    """A Compressor's characteristic from a table with named columns, Engauge curves, a GasTurb/GSP map or an NPSS map.

    Units that the file does not state must be given; relative speeds take "12000 rpm" or "% of 12000 rpm". Efficiency
    or shaft power may come from a second file. `representation` is "table" or "polynomial". `process` says whether
    head and efficiency are "polytropic" or "isentropic". `columns` names a table's columns, as in {"flow": "FT-101"};
    `sheet` picks from a workbook, and `alpha` from an NPSS map; `decimal` is "." or ",". Other keywords set Parameters.

    `surge_file` holds a surge line. `select` keeps some of a table's rows, as in {"case": "summer"}. `speed` is that
    of a fixed-speed machine whose file gives none. Discharge pressures need the Parameter `reference_pressure`.
    Standard volumes, such as Nm3/h, need the `molar_mass` of the map's gas.
    """
    options = {name: value for name, value in locals().items() if name != "parameters" and value is not None}
    if not isinstance(representation, str) or representation not in REPRESENTATIONS:
        raise unknown_name("representation", representation, REPRESENTATIONS)
    for name in parameters.keys() - set(PARAMETERS):
        keywords = [key for key in inspect.signature(read_map).parameters if key != "parameters"]
        raise unknown_name("option or parameter", name, [*keywords, *PARAMETERS], "A map")
    points, companion, found = read_points(options, parameters.get("reference_pressure"))
    return REPRESENTATIONS[representation](points, companion, **(found | parameters))


def read_points(
    options: dict[str, Any], reference_pressure: object = None
) -> tuple[MapPoints, MapPoints | None, dict[str, float]]:
    """The points that these arguments of `read_map` lead to, those of the second file, and any Parameters in them."""
    if "efficiency_file" in options and "power_file" in options:
        raise SurgelineError("Give an efficiency file or a power file, not both.")
    if not isinstance(options.get("columns", {}), Mapping):
        raise SurgelineError('columns must be a table, such as {"flow": "FT-101"}.')
    if not isinstance(options.get("select", {}), Mapping):
        raise SurgelineError('select must be a table, such as {"case": "summer"}.')
    points, loss, found = _read_file(options["file"], options, None, reference_pressure)
    if "process" in options:
        points = dataclasses.replace(points, process=options["process"])
    companion = None
    for quantity in ("efficiency", "power"):
        if (path := options.get(f"{quantity}_file")) is not None:
            companion, own_loss, _ = _read_file(path, options, quantity, None)
            loss = own_loss or loss
    if loss is not None:
        found["mechanical_loss"] = float(loss[1] * (points.speed.max() / loss[0]) ** LOSS_EXPONENT)
    return points, companion, found


def _read_file(
    path: PathLike, options: dict[str, Any], companion: str | None, reference_pressure: object
) -> tuple[MapPoints, tuple | None, dict[str, float]]:
    """One file's points, a speed with the mechanical loss that it states there, and its suction state."""
    given = {quantity: options.get(f"{quantity}_unit") for quantity in ("speed", "flow", "head", "power", "vane")}
    raw = _read_raw(path, given, options, companion)
    if "surge_file" in options and not companion:
        raw.surge = _read_surge_file(options["surge_file"], raw, options)
    if "speed" in options:
        _set_speed(raw, options["speed"])
    # The folder is kept so that the file is found again after the working directory has changed.
    points, sizes = _in_si(raw, given, {**options, "file": path, "folder": Path.cwd()}, reference_pressure)
    warn_of_crawl(points)
    if raw.surge and not companion:
        points = _with_surge(points, raw, raw.surge, given, options)
    # Corrected flows refer to the standard day, whatever the suction was.
    suction = {} if points.flow_kind == "corrected" else raw.suction
    power = size_of("power", str(given["power"]), rare=True) if given["power"] else None
    if raw.loss and power and raw.loss[0] > 0:
        return points, (raw.loss[0] * sizes["speed"], raw.loss[1] * power[0]), suction
    if raw.loss:
        note = f"The mechanical loss of {raw.loss[1]:g} is not used, since no --power-unit is given."
        points = dataclasses.replace(points, notes=(*points.notes, note))
    return points, None, suction


def _set_speed(raw: RawMap, speed: object) -> None:
    """The one speed of a machine whose file gives none."""
    raw.columns["speed"] = np.full(len(raw.columns["flow"]), to_si(speed, "rad/s", "speed"))
    raw.units["speed"] = "rad/s"


def _in_si(
    raw: RawMap, given: dict[str, Any], source: dict[str, Any], reference_pressure: object
) -> tuple[MapPoints, dict[str, float]]:
    convert_vanes(raw, given["vane"])
    convert_pressures(raw, given["head"], reference_pressure)
    return to_points(raw, given, source)


def _with_surge(
    points: MapPoints, raw: RawMap, surge: RawMap, given: dict[str, Any], options: dict[str, Any]
) -> MapPoints:
    """A surge line has the units of its map, except where it states others."""
    if "speed" in options:
        surge.columns.pop("speed", None)
    has_speeds = "speed" in surge.columns
    if not has_speeds:
        surge.columns["speed"] = np.full(len(surge.rows), raw.columns["speed"].max())
        surge.units.pop("speed", None)
    # Whatever the map does not give cannot help to place the line, and its unit need not be known.
    shared = {*raw.columns, *raw.units, "guide_vanes"}
    surge.columns = {name: values for name, values in surge.columns.items() if name in shared}
    own_units = {name: unit for name, unit in surge.units.items() if unit and unit != raw.units.get(name)}
    surge.units = raw.units | own_units
    # A stated speed at 100 % holds for both.
    given = {name: None if name in own_units and own_units[name] != "%" else unit for name, unit in given.items()}
    line, _ = _in_si(
        surge, given, {"file": surge.name, "molar_mass": options.get("molar_mass")}, points.suction_pressure
    )
    return with_surge_line(points, line, has_speeds)


def _read_surge_file(path: PathLike, raw: RawMap, options: dict[str, Any]) -> RawMap:
    data = read_bytes(path, LARGEST_MAP)
    name = str(path)
    if is_workbook(data):
        sheets = read_workbook(data, name, None)
    else:
        text = decode(data, name)
        refuse_foreign(text, name, "a surge line")
        sheets = [split_text(text, name)]
    if len(sheets) != 1:
        sheets = list(filter(is_surge_sheet, sheets))
    if not sheets:
        raise SurgelineError(f'{name} must have one sheet, or one that is named "Surge line".')
    return read_surge_sheet(sheets[0], raw, None, options)


def _read_raw(path: PathLike, given: dict[str, Any], options: dict[str, Any], companion: str | None) -> RawMap:
    data, name = read_bytes(path, LARGEST_MAP), str(path)
    if is_workbook(data):
        sheets = read_workbook(data, name, None if companion else options.get("sheet"))
    else:
        text = decode(data, name)
        if is_npss(text) or is_gasturb(text):
            for keyword in options.keys() & {"select", "speed"}:
                raise SurgelineError(f"{name} is no table with named columns, so {keyword} does not apply to it.")
            return read_npss(text, name, options.get("alpha")) if is_npss(text) else read_gasturb(text, name)
        refuse_foreign(text, name, "a compressor map")
        sheets = [split_text(text, name)]
    surge_sheet = next(filter(is_surge_sheet, sheets), None) if len(sheets) > 1 else None
    maps, errors = [], []
    for sheet in sheets or [Sheet(name)]:
        try:
            if sheet is not surge_sheet:
                maps.append(_read_sheet(sheet, given, options, companion))
        except SurgelineError as error:
            errors.append((len(sheet.rows), error))
    if len(maps) > 1:
        raise SurgelineError(f"Both {maps[0].name} and {maps[1].name} hold a map. Choose with --sheet (sheet=).")
    if not maps:
        raise max(errors, key=lambda pair: pair[0])[1]
    if surge_sheet and not companion:
        maps[0].surge = read_surge_sheet(surge_sheet, maps[0], None, options)
    return maps[0]


def _read_sheet(sheet: Sheet, given: dict[str, Any], options: dict[str, Any], companion: str | None) -> RawMap:
    sheet, surge_rows = split_off_surge(sheet)
    table = None
    if is_engauge(sheet):
        if options.get("select") and not companion:
            raise SurgelineError(f"{sheet.name} is no table with named columns, so select does not apply to it.")
        raw = read_engauge(sheet, given, options.get("decimal"), companion)
        if "speed" in options and np.ptp(raw.columns["speed"]) > 0:
            # At a fixed speed, the curves can only be those of the guide vanes.
            raw.columns["guide_vanes"] = raw.columns["speed"]
            raw.units["guide_vanes"] = raw.units["speed"]
    else:
        chosen = _chosen_columns(options, companion)
        table = stacked(find_table(sheet, options.get("decimal")))
        raw = read_columns(table, given, chosen, companion, options)
        raw.surge = None if companion else read_surge_columns(table, raw, chosen.get("surge_flow"))
        note_unused(table, raw)
    if "decimal" not in options:
        refuse_unclear_points(sheet, raw)
    if surge_rows and not companion:
        raw.surge = read_surge_sheet(surge_rows, raw, table, options)
    return raw


def _chosen_columns(options: dict[str, Any], companion: str | None) -> dict[str, str]:
    """The named columns that are to be found in this file."""
    columns = options.get("columns", {})
    if companion:
        return {name: columns[name] for name in ("speed", "flow", "guide_vanes", companion) if name in columns}
    elsewhere = [quantity for quantity in ("efficiency", "power") if f"{quantity}_file" in options]
    return {quantity: column for quantity, column in columns.items() if quantity not in elsewhere}


def from_entry(entry: str | Mapping[str, Any], folder: Path, gas: Gas | None = None) -> MapCharacteristic:
    """The map that a plant file in `folder` names: a file name, or a table of the arguments of `read_map`.

    A map in standard volumes is for the plant's `gas`, unless the table gives a molar mass.
    """
    options: dict[str, Any] = {"file": entry} if isinstance(entry, str) else dict(entry)
    for key in _FILES:
        if key in options or key == "file":
            if not isinstance(options.get(key), str):
                raise SurgelineError(f"A map's {key} must be a file name, not {options.get(key)!r}.")
            options[key] = Path(folder, options[key])
    try:
        return read_map(**options)
    except GasNeeded:
        molar_mass = getattr(gas, "molar_mass", None)
        if molar_mass is None:
            raise
    return read_map(**options, molar_mass=molar_mass)


def source_files(characteristic: Characteristic) -> list[Path]:
    """The files that a characteristic was read from."""
    source = characteristic.points.source if isinstance(characteristic, MapCharacteristic) else {}
    return [Path(source["folder"], source[key]) for key in _FILES if key in source]


def to_entry(characteristic: Characteristic, folder: Path) -> dict[str, Any] | None:
    """What `from_entry` takes to make this characteristic again, or None if it did not come from a file."""
    if not isinstance(characteristic, MapCharacteristic) or "folder" not in characteristic.points.source:
        return None
    entry = {
        key: value for key, value in characteristic.points.source.items() if key not in ("folder", "representation")
    }
    for key, path in zip((key for key in _FILES if key in entry), source_files(characteristic), strict=True):
        try:
            entry[key] = Path(os.path.relpath(os.path.realpath(path), os.path.realpath(folder))).as_posix()
        except ValueError:  # On another drive.
            entry[key] = path.as_posix()
    if isinstance(characteristic, PolynomialCharacteristic):
        entry["representation"] = "polynomial"
    return entry | {name: slot.value for name, slot in members(characteristic) if isinstance(slot, Slot) and slot.given}
