"""Where a file keeps a surge line of its own: in columns of the map, under a caption, on a sheet, or by itself."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError, listing
from surgeline.files.cells import is_value, plain
from surgeline.files.column_units import measures
from surgeline.files.map_formats.column_names import quantity_of
from surgeline.files.map_formats.guide_vanes import vanes_from_column
from surgeline.files.map_formats.mixed_curves import keep_selected
from surgeline.files.map_formats.named_columns import column_index, holds_vanes
from surgeline.files.map_formats.raw import RawMap
from surgeline.files.sheets import Sheet
from surgeline.files.tables import CellTable, find_table

_SURGE = r"(?:surge(?:[ _]?(?:limit|line|curve|points?))*|sll|pumpgrenze)"
_TITLE = re.compile(rf"(?:x )?{_SURGE}:?", re.I)
_IN_A_NAME = re.compile(rf"(?:\bat[ _])?{_SURGE}", re.I)
#: These columns lie at a distance from the surge line.
_OTHER_LINES = re.compile("margin|control|anti|rise|distance|turndown|recycle|trip|alarm", re.I)
ORDINATES = ("head", "pressure_ratio", "discharge_pressure")


def is_surge_sheet(sheet: Sheet) -> bool:
    """Whether a workbook's sheet is named for the surge line."""
    return bool(re.search(rf"sheet ['\"]?{_SURGE}['\"]?$", sheet.name, re.I))


def split_off_surge(sheet: Sheet) -> tuple[Sheet, Sheet | None]:
    """The sheet without the rows under a caption such as "Surge line", and those rows."""
    texts = {line: plain(" ".join(row[:50])) for line, row in zip(sheet.lines, sheet.rows, strict=True) if _opens(row)}
    texts |= {line: plain(text).strip(",; ") for line, text in sheet.comments(len(sheet.text) + 1)}
    caption = min((line for line, text in texts.items() if _TITLE.fullmatch(text)), default=None)
    if caption is None:
        return sheet, None
    has_values = {line: any(map(is_value, row)) for line, row in zip(sheet.lines, sheet.rows, strict=True)}
    first_point = min((line for line in sheet.lines if line > caption and has_values[line]), default=caption)
    end = min((line for line in texts if line > first_point), default=np.inf)
    inside = [caption < line < end for line in sheet.lines]
    outside = [not caption <= line < end for line in sheet.lines]
    if not any(inside) or not any(itertools.compress(has_values.values(), outside)):
        return sheet, None
    return _part(sheet, outside), _part(sheet, inside)


def _opens(row: list[str]) -> bool:
    """Whether a row is a caption or a header, and so opens a block."""
    if row[0][:1].isdigit():
        return bool(re.fullmatch(r"[\d.,]+ ?(rpm|%)\W*", " ".join(row[:50]), re.I))
    cells = [cell.strip() for cell in row if cell.strip()]
    return cells[0].lower() == "x" or not any(map(is_value, cells))


def _part(sheet: Sheet, kept: list[bool]) -> Sheet:
    rows = list(itertools.compress(sheet.rows, kept))
    return dataclasses.replace(sheet, rows=rows, lines=list(itertools.compress(sheet.lines, kept)))


def read_surge_sheet(sheet: Sheet, main: RawMap, header: CellTable | None, options: Mapping[str, Any]) -> RawMap:
    """A surge line's own table. Rows without names are as under `header`, or else a flow and an ordinate."""
    # Engauge writes "x,Curve1" above the points.
    sheet = _part(sheet, [row[0].strip().lower() != "x" for row in sheet.rows])
    table = find_table(sheet, options.get("decimal"))
    if all(name.startswith("column ") for name in table.names):
        filled = {sum(1 for cell in row if cell.strip()) for row in table.rows}
        if header is not None and all(len(row) == len(header.names) for row in table.rows):
            table.names = header.names
            table.units = header.units
        elif header is None and filled == {2}:
            ordinate = next((name for name in ORDINATES if name in main.columns), "head")
            table.names = ["flow", ordinate]
        else:
            raise table.error(table.lines[0], "the surge line needs names above its columns, such as speed and flow.")
    named = {str(name).casefold(): quantity for quantity, name in options.get("columns", {}).items()}
    surge = RawMap(sheet.name, "a surge line", {}, table.lines)
    keep_selected(table, surge, options.get("select", {}), strict=False)
    # Where a table has both "Flow" and "Surge flow", the second is meant.
    for index in sorted(range(len(table.names)), key=lambda index: not _IN_A_NAME.search(table.names[index])):
        name = table.names[index]
        quantity = named.get(name.casefold())
        if quantity == "guide_vanes" or holds_vanes(table, index):
            vanes_from_column(table, surge, index)
        else:
            _take_column(table, surge, index, quantity)
    if "flow" not in surge.columns:
        raise table.error(table.header_line, f"the surge line has no column for flow among {listing(table.names)}.")
    return _complete_rows(table, surge)


def read_surge_columns(table: CellTable, main: RawMap, chosen: str | None) -> RawMap | None:
    """The surge line in a map's own table, if it has one. `chosen` names the column of its flow outright."""
    surge = RawMap(main.name, "a surge line", {}, table.lines)
    if chosen is not None:
        _take_column(table, surge, column_index(table, chosen), "flow")
    for index, name in enumerate(table.names):
        if _IN_A_NAME.search(name):
            _take_column(table, surge, index, None)
    if "flow" not in surge.columns or np.isnan(surge.columns["flow"]).all():
        return None
    if "speed" not in surge.columns:
        for quantity in main.columns.keys() & {"speed", "guide_vanes"}:
            surge.columns[quantity] = main.columns[quantity]
    return _complete_rows(table, surge)


def _take_column(table: CellTable, surge: RawMap, index: int, quantity: str | None) -> None:
    """Add a column to the surge line, if it holds a quantity that the line still lacks."""
    name = table.names[index]
    unit = table.units[index]
    if quantity is None:
        if _OTHER_LINES.search(name):
            return
        rest = re.sub(r" \(\d+\)$", "", _IN_A_NAME.sub("", name)).strip(" _")
        quantity, unit = quantity_of(rest, unit)
    # A flow in per cent is a margin.
    if quantity is None or quantity in surge.columns or (quantity == "flow" and measures(unit, "")):
        return
    numbers = table.numbers(index)
    surge.used.add(index)
    surge.columns[quantity] = numbers.values
    surge.units[quantity] = unit if numbers.unit == table.units[index] else numbers.unit
    for line, cell, value in zip(table.lines, table.cells(index), numbers.values, strict=True):
        if np.isnan(value) and re.search(r"\d", cell) and quantity not in ("efficiency", "power"):
            raise table.error(line, f"the column {name!r} holds {plain(cell)[:40]!r}, which is not a number.")
    if quantity == "flow":
        surge.notes.append(f"The surge line is the file's own, from the column {name}.")


def _complete_rows(table: CellTable, surge: RawMap) -> RawMap:
    """The rows that have a flow, and the columns that are known in all of these."""
    has_flow = ~np.isnan(surge.columns["flow"])
    if not has_flow.any():
        raise SurgelineError(f"{surge.name}, line {table.header_line}: the surge line has no points.")
    columns = {quantity: values[has_flow] for quantity, values in surge.columns.items()}
    surge.columns = {quantity: values for quantity, values in columns.items() if not np.isnan(values).any()}
    surge.rows = list(itertools.compress(table.lines, has_flow))
    return surge
