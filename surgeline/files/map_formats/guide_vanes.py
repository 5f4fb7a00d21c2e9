"""The settings of guide vanes in a map's file: in a column, or in a caption above each block."""

from __future__ import annotations

import re

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.files.cells import plain, read_numbers
from surgeline.files.column_units import measures, respelled, to_unit
from surgeline.files.map_formats.mixed_curves import labels
from surgeline.files.map_formats.raw import RawMap
from surgeline.files.tables import CellTable
from surgeline.maps.lines import WIDEST_SCATTER, group_speeds
from surgeline.maps.points import VANE_UNITS
from surgeline.modeling.spellings import IN_MAPS

_WORD = (
    r"(?:v?igvs?|(?:inlet )?(?:guide ?)?vanes?|gv(?![a-z])|vsv|"
    r"pre-?(?:swirl|rotation|whirl)|(?:vor)?leit(?:rad|schaufel)\w*)"
)
#: The start of a column's name, or of a word in it. A diffuser's vanes are not meant.
VANE_NAME = re.compile(rf"^(?!.*(?:diffus|count|number|less|vaned)).*?(?<![a-z]){_WORD}", re.I)
_NUMBER = r"(?<![\d.,])([-+]?\d+(?:[.,]\d+)?) ?(°|deg(?:rees?)?|%)"
VANE_CAPTION = re.compile(rf"\b{_WORD}\b[^\d+-]{{0,16}}{_NUMBER}?|{_NUMBER} {_WORD}\b", re.I)
#: Measured positions scatter. Those this close are one setting: a quarter of a degree, or 0.4 % of the travel.
SAME_SETTING = 0.004


def caption_setting(caption: re.Match[str]) -> str:
    """The number and unit in a match of VANE_CAPTION, as a cell."""
    return f"{caption[1] or caption[3]} {caption[2] or caption[4] or ''}".replace(",", ".").strip()


def vanes_from_column(table: CellTable, raw: RawMap, index: int) -> None:
    """A setting may stand once, at the top of its block. A column of one value is no axis, whatever it holds."""
    cells = labels(table, index).tolist()
    if len(set(cells)) == 1:
        return
    mark = table.decimal or table.sheet.decimal_mark(cells, "") or ","
    numbers = read_numbers(cells, mark, table.lines, raw.name)
    if (bad := np.flatnonzero(np.isnan(numbers.values))).size:
        raise table.error(
            table.lines[bad[0]],
            f"the column {table.names[index]!r} holds {cells[bad[0]][:40]!r}, which is no setting of guide vanes. "
            "Write a number, or choose one setting with --select (select= in Python or a plant file).",
        )
    in_name = re.search(r"(?<![a-z])(deg|rad|pct|percent)$|[°%]", table.names[index], re.I)
    raw.columns["guide_vanes"] = numbers.values
    raw.units["guide_vanes"] = numbers.unit or table.units[index] or (in_name[0] if in_name else "")


def captions_of(table: CellTable) -> dict[int, str]:
    """The text that stands above and between a table's rows, by line."""
    captions = dict(table.remarks)
    captions.update(table.sheet.comments(len(table.sheet.text) + 1))
    # The first caption may follow the header at once, and is then not among the remarks.
    for line, row in zip(table.sheet.lines, table.sheet.rows, strict=True):
        if line >= table.lines[0]:
            break
        if line > table.header_line and not "".join(row[1:]).strip():
            captions[line] = plain(row[0])
    return captions


def vanes_from_captions(table: CellTable, raw: RawMap) -> None:
    """Each block of rows may stand under a caption such as "IGV 30 deg"."""
    matches = {line: VANE_CAPTION.search(plain(text)[:200]) for line, text in sorted(captions_of(table).items())}
    found = {line: caption_setting(match) for line, match in matches.items() if match}
    above = np.searchsorted(list(found), table.lines) - 1
    if len(set(above)) < 2:
        return
    if above[0] < 0:
        raise table.error(table.lines[0], "these rows have no caption for their guide vanes, as later ones do.")
    numbers = read_numbers(list(found.values()), ".", list(found), raw.name)
    raw.columns["guide_vanes"] = numbers.values[above]
    raw.units["guide_vanes"] = numbers.unit


def drop_scheduled_vanes(raw: RawMap) -> None:
    """Vanes that move with the speed, as an axial machine's do, are part of each speed line and no axis."""
    vanes = raw.columns.get("guide_vanes")
    speed = raw.columns["speed"]
    # A motor's slip gives each setting a speed of its own.
    if vanes is None or np.ptp(speed) <= WIDEST_SCATTER * speed.max():
        return
    # The unit is not known yet, so a change within a line is measured against the change over the map.
    if all(np.ptp(vanes[line]) <= WIDEST_SCATTER * np.ptp(vanes) for line in group_speeds(speed)):
        del raw.columns["guide_vanes"]
        raw.notes.append("Each speed line has one setting of the guide vanes, so they are taken to follow the speed.")


def convert_vanes(raw: RawMap, given: str | None) -> None:
    """Put the settings into SI, each as one number. `given` is the unit that the caller states."""
    if "guide_vanes" not in raw.columns:
        return
    values = raw.columns["guide_vanes"]
    stated = raw.units.get("guide_vanes", "")
    own = _size(stated)
    size = own if given is None else _size(str(given))
    if size is None:
        unit = given or stated
        fault = f"{str(unit)[:40]!r} is no unit for its guide vanes" if unit else "its guide vanes have no unit"
        raise SurgelineError(f"{raw.name}: {fault}. Give --vane-unit (vane_unit) as deg, % or fraction.")
    if own not in (None, size):
        raise SurgelineError(f"{raw.name} gives its guide vanes in {stated}, but --vane-unit says {given}.")
    factor, raw.vane_unit = size
    if factor == 0.01 and np.abs(values).max() <= 1:
        factor = 1.0  # Cells formatted as per cent hold fractions.
    raw.columns["guide_vanes"] = _without_scatter(values * factor)
    if np.ptp(raw.columns["guide_vanes"]) == 0:
        del raw.columns["guide_vanes"]


def _size(unit: str) -> tuple[float, str] | None:
    """A unit's size and its SI unit, if it is an angle or a share."""
    unit = respelled(plain(unit), IN_MAPS["guide_vanes"])
    return next(((float(to_unit(np.ones(1), unit, si, False)[0]), si) for si in VANE_UNITS if measures(unit, si)), None)


def _without_scatter(positions: np.ndarray) -> np.ndarray:
    order = np.argsort(positions)
    settings = positions.copy()
    for group in np.split(order, np.flatnonzero(np.diff(positions[order]) > SAME_SETTING) + 1):
        settings[group] = np.median(positions[group])
    return settings
