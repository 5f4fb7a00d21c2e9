"""Maps in tables with named columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from surgeline.errors import listing, unknown_name
from surgeline.files.cells import plain
from surgeline.files.column_units import measures
from surgeline.files.map_formats.column_names import NAMES, Candidate, key_of, quantity_of, recognise
from surgeline.files.map_formats.guide_vanes import (
    VANE_NAME,
    drop_scheduled_vanes,
    vanes_from_captions,
    vanes_from_column,
)
from surgeline.files.map_formats.mixed_curves import keep_selected, refuse_mixed_curves
from surgeline.files.map_formats.pressures import suction_from_columns
from surgeline.files.map_formats.raw import RawMap, size_of
from surgeline.files.map_formats.speed_blocks import speeds_from_captions
from surgeline.files.tables import CellTable

#: These can be named too, but are read by modules of their own.
_FURTHER = ("guide_vanes", "surge_flow")
#: A test rig may have hundreds of channels. `MapPoints.unused_columns` has them all.
MOST_LISTED = 24


def read_columns(
    table: CellTable,
    given: dict[str, str | None],
    chosen: Mapping[str, str],
    companion: str | None,
    options: Mapping[str, Any],
) -> RawMap:
    """The map in a table. `chosen` names columns outright. A `companion` is the only quantity wanted of the lines.

    Of the `options` of `read_map`, this heeds `select` and `speed`. The table keeps only the rows that are taken.
    """
    found: dict[str, list[Candidate]] = {quantity: [] for quantity in NAMES}
    for index in range(len(table.names)):
        if candidate := recognise(index, table.names[index], table.units[index]):
            found[candidate.quantity].append(candidate)
    for quantity, name in chosen.items():
        if quantity not in (*found, *_FURTHER):
            raise unknown_name("quantity", quantity, [*found, *_FURTHER], "A map")
        index = column_index(table, name)
        for others in found.values():
            others[:] = [other for other in others if other.index != index]
        if quantity in found:
            _, unit = quantity_of(table.names[index], table.units[index])
            found[quantity] = [Candidate(index, quantity, unit, key_of(name), 0)]
    picks = _choose(table, found, given, chosen, companion)

    raw = RawMap(table.sheet.name, "a table with named columns", {}, table.lines, corrected=picks["flow"].corrected)
    if table.cut_short:
        raise table.error(table.lines[-1], "the file ends in the middle of this row. Is it cut short?")
    if "speed" not in picks and "speed" not in options:
        speeds_from_captions(table, raw)
    for quantity, pick in picks.items():
        numbers = table.numbers(pick.index)
        raw.columns[quantity] = _complete(table, pick, numbers.values, raw.notes)
        raw.units[quantity] = (pick.unit if numbers.unit == table.units[pick.index] else numbers.unit) or (
            "%" if re.search("percent|pct", pick.key) else ""
        )
    if "speed" in picks and not raw.units["speed"] and re.search("rel", picks["speed"].key):
        raw.units["speed"] = "relative" if raw.columns["speed"].max() < 2 else "%"
    processes = {pick.process for name, pick in picks.items() if name in ("head", "efficiency")} - {None}
    if len(processes) > 1:
        raise table.error(table.header_line, "the head and the efficiency must both be polytropic, or both isentropic.")
    raw.process = next(iter(processes), None)
    raw.notes.insert(0, f"Columns: {', '.join(f'{name} = {table.names[pick.index]}' for name, pick in picks.items())}.")
    if "speed" in options:
        if "speed" in picks:
            name = table.names[picks["speed"].index]
            raise table.error(
                table.header_line, f"the column {name!r} gives the speeds, so leave out --speed (speed=)."
            )
        raw.columns["speed"] = np.ones(len(table.rows))
    used = keep_selected(table, raw, options.get("select", {}), strict=not companion)
    raw.used.update(used, (pick.index for pick in picks.values()))
    _tell_curves_apart(table, raw, chosen)
    if "discharge_pressure" in picks:
        suction_from_columns(table, raw)
    return raw


def _tell_curves_apart(table: CellTable, raw: RawMap, chosen: Mapping[str, str]) -> None:
    """Guide vanes become an axis. Any other column that is not used yet must not split the points."""
    if "guide_vanes" in chosen:
        vanes = [column_index(table, chosen["guide_vanes"])]
    else:
        free = (index for index in range(len(table.names)) if index not in raw.used)
        vanes = [index for index in free if holds_vanes(table, index)][:1]
    if vanes:
        vanes_from_column(table, raw, vanes[0])
    else:
        vanes_from_captions(table, raw)
    drop_scheduled_vanes(raw)
    raw.used.update(vanes)
    ordinate = next(quantity for quantity in raw.columns if quantity not in ("speed", "flow"))
    refuse_mixed_curves(table, raw, ordinate)


def note_unused(table: CellTable, raw: RawMap) -> None:
    """List the columns that hold something, and that neither the map nor its surge line took."""
    used = raw.used | (raw.surge.used if raw.surge else set())
    free = (index for index in range(len(table.names)) if index not in used)
    raw.unused = [table.names[index] for index in free if any(map(str.strip, table.cells(index)))]
    if raw.unused:
        names = listing((name[:40] for name in raw.unused), most=MOST_LISTED)
        raw.notes.insert(1, f"Not used: {names}.")


def holds_vanes(table: CellTable, index: int) -> bool:
    """Whether a column gives the settings of guide vanes. "Head at IGV 30" does not."""
    name = table.names[index]
    return bool(VANE_NAME.match(name)) and quantity_of(name, table.units[index])[0] is None


def column_index(table: CellTable, name: object) -> int:
    """The column with this name, in any letter case."""
    for index, known in enumerate(table.names):
        if known.casefold() == str(name).casefold():
            return index
    raise unknown_name("column", name, table.names, table.sheet.name)


def _choose(
    table: CellTable,
    found: dict[str, list[Candidate]],
    given: dict[str, str | None],
    chosen: Mapping[str, str],
    companion: str | None,
) -> dict[str, Candidate]:
    """One column for each quantity. Corrected ones go with a pressure ratio, and the last station is the outlet."""

    def suits(candidate: Candidate) -> int:
        """2 if the column's unit is the one given, 0 if it is another, else 1."""
        unit = given.get(candidate.quantity)
        size = size_of(candidate.quantity, str(unit)) if unit else None
        if not unit or not candidate.unit:
            return 1
        own = size_of(candidate.quantity, candidate.unit)
        return 2 if size and own and np.isclose(size[0], own[0]) and size[1] == own[1] else 0

    def best(quantity: str, preferred: object) -> None:
        def merit(c: Candidate) -> tuple:
            liked = (
                preferred in (c.corrected, c.process)
                if quantity in ("speed", "flow")
                else c.process in (preferred, None)
            )
            return (
                suits(c) > 0,
                c.station >= 0,
                not c.needs_gas or suits(c) == 2,
                liked,
                suits(c),
                bool(c.unit),
                c.station,
                c.process == preferred,
                len(c.key) > 1,
                -c.index,
            )

        if found[quantity]:
            picks[quantity] = max(found[quantity], key=merit)

    picks: dict[str, Candidate] = {}
    heads = [head for head in found["head"] if head.station >= 0 or not found["pressure_ratio"]]
    by_head = bool(heads) and "pressure_ratio" not in chosen
    if by_head and found["pressure_ratio"] and "head" not in chosen:
        by_head = not any(flow.corrected for flow in found["flow"]) and bool(given.get("head") or heads[0].unit)
    best("flow", not by_head)
    best("speed", "flow" in picks and picks["flow"].corrected)
    if by_head and "flow" in picks and "flow" not in chosen and not given.get("flow"):
        volumes = (flow for flow in found["flow"] if measures(flow.unit, "m^3/s"))
        picks["flow"] = next(volumes, picks["flow"])
    # A discharge pressure holds for one suction only, so it is the last resort.
    if not companion and ("discharge_pressure" in chosen or not (found["head"] or found["pressure_ratio"])):
        best("discharge_pressure", None)
    elif not companion:
        best("head" if by_head else "pressure_ratio", "polytropic")
    if companion != "power" and "power" not in chosen:
        best("efficiency", (picks["head"].process or "polytropic") if "head" in picks else "isentropic")
    if "efficiency" not in picks and companion != "efficiency":
        best("power", None)
        if "power" in picks and len(picks) > 3 and not (picks["power"].unit or given.get("power")):
            del picks["power"]
    missing = [] if "flow" in picks else ["flow"]
    if picks.keys() <= {"speed", "flow"}:
        missing.append(companion or "pressure ratio or head")
    if missing:
        raise table.error(
            table.header_line,
            f"this is not a compressor map: no column for {listing(missing)} among {listing(table.names)}. "
            "If one has another name, give --column QUANTITY=NAME (columns= in Python or a plant file).",
        )
    return {quantity: picks[quantity] for quantity in sorted(picks, key=lambda name: (name != "speed", name != "flow"))}


def _complete(table: CellTable, pick: Candidate, values: np.ndarray, notes: list[str]) -> np.ndarray:
    """A column without gaps, except in efficiency or power. A speed may be given once for its whole line."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    cells = [plain(cell) for cell in table.cells(pick.index)]
    once_a_line = pick.quantity == "speed" and not gaps[0] and not np.any(~gaps[1:] & ~gaps[:-1])
    if once_a_line and not any(cells[row] for row in np.flatnonzero(gaps)):
        return values[np.maximum.accumulate(np.where(gaps, 0, np.arange(len(values))))]
    for row in np.flatnonzero(gaps):
        if pick.quantity not in ("efficiency", "power") or re.search(r"\d", cells[row].replace("DIV/0", "")):
            fault = f"holds {cells[row][:40]!r}, which is not a number" if cells[row] else "has no value"
            advice = " Is the file cut short?" if row == len(values) - 1 else ""
            raise table.error(table.lines[row], f"the column {table.names[pick.index]!r} {fault}.{advice}")
    lines = listing(str(table.lines[row]) for row in np.flatnonzero(gaps))
    notes.append(f"No {pick.quantity} on line {lines}; it is interpolated from the other points.")
    return values
