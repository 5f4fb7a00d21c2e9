"""Curves exported by Engauge Digitizer: a line `x,<speed>` above the points of each speed line."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.files.cells import decimal_marks, is_value, plain, read_numbers
from surgeline.files.column_units import measures, to_unit
from surgeline.files.map_formats.raw import RawMap, size_of
from surgeline.files.sheets import Sheet

_UNNAMED = re.compile(r"\s*curve\s*\d", re.I)


def _cells(row: list[str]) -> list[str]:
    """A row without the empty cells at its ends."""
    filled = [index for index, cell in enumerate(row) if cell.strip()]
    return row[filled[0] : filled[-1] + 1]


def _opens_block(cells: list[str]) -> bool:
    return cells[0].strip().lower() == "x"


def is_engauge(sheet: Sheet) -> bool:
    heads = (cells for cells in map(_cells, sheet.rows[:200]) if _opens_block(cells))
    return any(len(cells) > 1 and (is_value(cells[1]) or _UNNAMED.match(cells[1])) for cells in heads)


def read_engauge(sheet: Sheet, given: dict[str, str | None], decimal: str | None, companion: str | None) -> RawMap:
    """The curves in a sheet. A third number in a block's first line is the mechanical loss at that speed."""

    def fault(line: int, message: str) -> SurgelineError:
        return SurgelineError(f"{sheet.name}, line {line}: {message}")

    blocks: list[list[tuple[int, list[str]]]] = []
    for line, cells in zip(sheet.lines, map(_cells, sheet.rows), strict=True):
        if _opens_block(cells):
            blocks.append([(line, cells)])
        elif blocks and any(map(is_value, cells)) and not re.fullmatch(r"\s*(total|sum)\s*", cells[0], re.I):
            blocks[-1].append((line, cells))
    triples, lines, speed_lines, loss = [], [], [], None
    for (opening, head), *points in blocks:
        if len(head) < 2 or not points:
            raise fault(opening, "this speed line has no points. Is the file cut short?")
        if _UNNAMED.match(head[1]):
            raise fault(opening, f"{plain(head[1])[:40]!r} is no speed. Name each curve by its speed, as in x,9300.")
        # Engauge can also put all curves side by side, over shared flows.
        curves = len(head) - 1 if any(len(cells) > 2 and is_value(cells[-1]) for _, cells in points) else 1
        if curves == 1 and len(head) > 2 and is_value(head[2]) and loss is None:
            loss = opening, head[1:3]
        for line, cells in points:
            if (curves == 1 and len(cells) < 2) or any(map(is_value, cells[curves + 1 :])):
                advice = "Is the file cut short?" if len(cells) < 2 else "Is a decimal comma not in quotes?"
                raise fault(line, f"a point is a flow and a value, but this line has {len(cells)} cells. {advice}")
            for name, cell in zip(head[1 : curves + 1], cells[1:], strict=False):
                if cell.strip() or curves == 1:
                    triples.append((name, cells[0], cell))
                    lines.append(line)
                    speed_lines.append(opening)
    if not triples:
        raise fault(sheet.lines[-1], "the file holds no points.")
    everywhere = decimal_marks(cell for triple in triples for cell in triple)

    def numbers(cells: list[str], places: list[int]) -> tuple[np.ndarray, str]:
        found = read_numbers(cells, decimal or sheet.decimal_mark(cells, everywhere), places, sheet.name)
        if (bad := np.flatnonzero(np.isnan(found.values))).size:
            raise fault(places[bad[0]], f"{plain(cells[bad[0]])[:40]!r} is not a number.")
        return found.values, found.unit

    speed, flow, value = (
        numbers([triple[index] for triple in triples], lines if index else speed_lines) for index in range(3)
    )
    quantity = companion or _quantity(sheet.name, given, value[0])
    if quantity == "power" and not companion and given.get("head") and size_of("power", str(given["head"])):
        given["power"] = given.get("power") or given["head"]
    raw = RawMap(sheet.name, "Engauge curves", {"speed": speed[0], "flow": flow[0], quantity: value[0]}, lines)
    raw.units = {"speed": speed[1], "flow": flow[1], quantity: value[1]}
    if loss:
        at, size = numbers(loss[1], [loss[0]] * 2)[0]
        raw.loss = at, size
    return raw


def _quantity(name: str, given: dict[str, str | None], values: np.ndarray) -> str:
    """What the curves show. The format does not say, so the unit given for them does, or else the file's name."""
    stem, unit = Path(name).name.lower(), str(given.get("head") or "")
    if re.search(r"(?<![a-z])(eff|eta\b)", stem.replace("_", " ")) and "head" not in stem and values.max() <= 100:
        return "efficiency"
    # Plain bar or psi could as well be a rise.
    if measures(unit, "Pa") and unit.lower() not in ("bar", "mbar", "psi"):
        return "discharge_pressure"
    if re.fullmatch(r"(pressure[ _]?)?ratio|pr", unit, re.I):
        return "pressure_ratio"
    if measures(unit, ""):
        in_per_cent = to_unit(np.ones(1), unit, "", difference=False)[0] < 1
        return "efficiency" if values.max() <= 1 or in_per_cent else "pressure_ratio"
    if "power" in stem and "head" not in stem:
        return "power"
    if unit:
        return "power" if not size_of("head", unit) and size_of("power", unit) else "head"
    return (
        "power"
        if given.get("power") and "head" not in stem
        else "pressure_ratio"
        if re.search(r"(?<![a-z])ratio", stem)
        else "head"
    )
