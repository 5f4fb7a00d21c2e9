"""Tables that hold several maps, such as one for each gas. One is chosen, or the table is refused."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping

import numpy as np

from surgeline.errors import listing, unknown_name, warn
from surgeline.files.cells import is_value, plain
from surgeline.files.column_units import measures
from surgeline.files.map_formats.curves import LEAST_SHARE, Curves
from surgeline.files.map_formats.raw import RawMap
from surgeline.files.tables import CellTable

#: As the choice from a column, this takes all its rows for one map.
EVERY_ROW = "*"
#: Levels of a measured number lie this share of its range apart, and scatter by less than this share of their distance.
LEVEL_STEP = 0.1
LEVEL_SCATTER = 0.25

_CASE = re.compile(r"\b(case|gas|mw|mol(ar|ecular|e)? ?(mass|weight|wt)|stage|section|casing|machine|train)\b", re.I)


def labels(table: CellTable, index: int) -> np.ndarray:
    """A column's cells as text. A label may stand once, at the top of its block."""
    cells = [plain(cell) for cell in table.cells(index)]
    for row in range(1, len(cells)):
        cells[row] = cells[row] or cells[row - 1]
    return np.array(cells)


def keep_selected(table: CellTable, raw: RawMap, select: Mapping[str, object], strict: bool) -> list[int]:
    """Drop the rows that `select` does not name, and return its columns. Unless `strict`, it may name absent ones."""
    names = [name.casefold() for name in table.names]
    used = []
    for name, wanted in select.items():
        if str(name).casefold() not in names:
            if strict:
                raise unknown_name("column", name, table.names, raw.name)
            continue
        index = names.index(str(name).casefold())
        used.append(index)
        if wanted == EVERY_ROW:
            continue
        cells = labels(table, index)
        kept = np.array([_same(cell, str(wanted)) for cell in cells])
        # A measured number stands for all at its level.
        cells = _by_level(cells)
        kept = np.isin(cells, cells[kept])
        if not kept.any():
            raise unknown_name(table.names[index], wanted, dict.fromkeys(cells.tolist()), raw.name)
        # One row makes no map of its own, so its label is more likely mistyped.
        others, first_rows, counts = np.unique(cells[~kept], return_index=True, return_counts=True)
        if strict and (counts == 1).any():
            lone = np.argmin(counts)
            line = np.array(table.lines)[~kept][first_rows[lone]]
            warn(
                f"{raw.name}, line {line} is left out as the only row of {str(others[lone])[:40]!r}. Is that mistyped?"
            )
        raw.notes.append(f"Only the rows whose {table.names[index]} is {wanted}.")
        table.rows = list(itertools.compress(table.rows, kept))
        table.lines = raw.rows = list(itertools.compress(table.lines, kept))
        raw.columns = {quantity: values[kept] for quantity, values in raw.columns.items()}
    return used


def _by_level(cells: np.ndarray) -> np.ndarray:
    """Labels as they are. Of numbers that scatter around a few levels, the first at each level replaces the others."""
    counts = np.unique(cells, return_counts=True)[1]
    levels = _levels(cells) if counts[counts > 1].sum() < LEAST_SHARE * len(cells) else None
    return cells if levels is None else cells[np.unique(levels, return_index=True)[1]][levels]


def _same(cell: str, wanted: str) -> bool:
    try:
        return float(cell.replace(",", ".")) == float(wanted.replace(",", "."))
    except ValueError:
        return cell.casefold() == plain(wanted).casefold()


def refuse_mixed_curves(table: CellTable, raw: RawMap, ordinate: str) -> None:
    """Refuse a table in which a column that is not used tells several curves apart."""
    curves = Curves(raw.columns["flow"], raw.columns[ordinate], raw.columns["speed"], raw.columns.get("guide_vanes"))
    for index, name in enumerate(table.names):
        if index in raw.used:
            continue
        cells = labels(table, index)
        if _splits(curves, cells, name, table.units[index]):
            choices = list(dict.fromkeys(_by_level(cells).tolist()))
            raise table.error(
                table.header_line,
                f"the column {name!r} splits the points into several maps: {listing(cell[:40] for cell in choices)}. "
                f"Choose one with --select '{name}={choices[0][:40]}' (select= in Python or a plant file), or all "
                f"as one map with '{name}={EVERY_ROW}'. If it is the setting of guide vanes, give "
                f"--column 'guide_vanes={name}'.",
            )


def _splits(curves: Curves, cells: np.ndarray, name: str, unit: str) -> bool:
    kinds, groups = np.unique(cells, return_inverse=True)
    if len(kinds) < 2:
        return False
    is_text = not any(map(is_value, kinds.tolist()))
    if curves.are_grouped_by(groups):
        if _names_cases(name, unit, is_text) or curves.lie_apart(groups, is_text):
            return True
        return is_text and curves.alternate_in_speed(groups)
    levels = _levels(cells)
    return levels is not None and curves.are_grouped_by(levels) and curves.lie_above_each_other(levels)


def _names_cases(name: str, unit: str, is_text: bool) -> bool:
    """Cases need not share a speed, so these are known by their name. "Gas temperature" is none, but "Gas type" is."""
    words = name.replace("_", " ")
    return bool(_CASE.search(words) if is_text else _CASE.fullmatch(words)) or measures(unit, "kg/mol")


def _levels(cells: np.ndarray) -> np.ndarray | None:
    """For measured numbers that scatter around a few levels, as 20.1, 19.8, 40.3 and 39.9 do, each one's level."""
    try:
        values = np.char.replace(cells, ",", ".").astype(float)
    except ValueError:
        return None
    if not np.isfinite(values).all():
        return None
    order = np.argsort(values)
    steps = np.diff(values[order])
    is_jump = steps > LEVEL_STEP * np.ptp(values)
    levels = np.empty(len(values), dtype=int)
    levels[order] = np.r_[0, np.cumsum(is_jump)]
    scatter = max(np.ptp(values[levels == level]) for level in range(levels.max() + 1))
    return levels if is_jump.any() and scatter < LEVEL_SCATTER * steps[is_jump].min() else None
