"""Measured records from CSV and text files, workbooks, Parquet and MATLAB files."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError, listing, unknown_name, warn
from surgeline.files.column_units import split_unit, to_unit, unread_unit
from surgeline.files.records import arrays, long_layout, rows, timestamps
from surgeline.files.records.blocks import read_columns
from surgeline.files.records.columns import Layout, Table
from surgeline.files.records.time_axis import TimeAxis, take_time, time_columns, warn_of_other_times
from surgeline.files.sheets import Sheet, is_workbook, read_workbook
from surgeline.files.text import read_bytes
from surgeline.modeling import Samples
from surgeline.modeling.units import to_si

LARGEST_RECORD = 1 << 30

_PERIOD_NAME = re.compile(r"(?:\w+\.)?(?:ts|dt|sampl(?:e|ing)[ _]?(?:time|period))", re.I)
#: With fewer rows, a column that is empty below its first may just have gaps.
_ROWS_FOR_A_CONSTANT = 4
#: A column of per cent that stays below this may hold fractions.
_LARGEST_FRACTION = 1.5


@dataclass(repr=False, eq=False)
class Measurements:
    """The columns of a file by name. `measurements[name]` is an array in SI, with NaN at each gap."""

    file: str
    #: Each column's unit as the file or the caller states it, or "".
    units: dict[str, str]
    #: For each column with gaps, how often each text stands in for a number.
    gaps: dict[str, dict[str, int]]
    #: Single numbers that the file holds beside its columns.
    constants: dict[str, float]
    #: The date and time at which `t` is zero, if the file has them.
    start: datetime.datetime | None
    _values: dict[str, np.ndarray] = field(default_factory=dict)
    _t: np.ndarray | None = None
    _length: int = 0
    #: The rows in which the values stand, for tags with times of their own. A thousand such would not fit otherwise.
    _rows: dict[str, np.ndarray] = field(default_factory=dict)
    #: Further names: a long table of one tag also answers to the name of its column of values.
    _aliases: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self._values)

    @property
    def t(self) -> np.ndarray:
        """The time of each row, in seconds."""
        if self._t is None:
            raise SurgelineError(
                f"{self.file} has no time column among {listing(self.names)}. Name it with --time, or give the time "
                "between rows with --period (time= or period= in Python)."
            )
        return self._t

    def __contains__(self, name: object) -> bool:
        return name in self._values or name in self._aliases

    def __getitem__(self, name: str) -> np.ndarray:
        return self.column(name)

    def column(
        self, name: str, unit: str | None = None, difference: bool = False, molar_mass: float | None = None
    ) -> np.ndarray:
        """A column in SI, checked against `unit` if that is given. A column without a unit is taken to be in SI.

        With the gas's `molar_mass` in kg/mol, a standard volume such as Nm3/h becomes a mass.
        """
        name = _find(self._aliases.get(name, name), self._values, self.file)
        values = self._values[name]
        if name in self._rows:
            values = np.full(self._length, np.nan)
            values[self._rows[name]] = self._values[name]
        if not self.units[name] and (doubt := unread_unit(name, unit)):
            warn(f"{self.file}, column {name!r}: {doubt}. State its unit with --unit (units= in Python).")
        try:
            return to_unit(values, self.units[name], unit, difference, molar_mass)
        except SurgelineError as error:
            raise SurgelineError(
                f"{self.file}, column {name!r}: {error}. State its unit with --unit (units= in Python)."
            ) from None

    def samples(self, name: str, hold: bool = False) -> Samples:
        """A column as an input signal, which bridges its gaps."""
        values = self[name]
        if not (known := ~np.isnan(values)).any():
            raise SurgelineError(f"{self.file}, column {name!r}: it holds no number.")
        return Samples(self.t[known], values[known], hold=hold)

    def __repr__(self) -> str:
        span = "no time" if self._t is None else f"{self._t[0]:g} to {self._t[-1]:g} s"
        lines = [f"{self.file}: {self._length} rows, {span}" + (f" from {self.start}" if self.start else "")]
        for name, unit in self.units.items():
            gaps = listing(f"{count} {text or 'empty'}" for text, count in self.gaps.get(name, {}).items())
            lines.append(f"  {name}" + (f" [{unit}]" if unit else "") + (f"; gaps: {gaps}" if gaps else ""))
        return "\n".join(lines + [f"  {name} = {value:g}" for name, value in self.constants.items()])


def read_measurements(
    path: PathLike,
    *,
    time: str | None = None,
    period: float | str | None = None,
    units: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Measurements:
    """Read a CSV or text file, a workbook, a Parquet file or a MATLAB file.

    `time` names the time column where it is not found by itself; `period` is the time between rows where there is none.
    A long table, with a row for each tag and time, gives a column for each tag.
    `units` adds to or overrules those in the header. `date_order` ("dmy", "mdy" or "ymd") and `decimal` ("." or ",")
    settle what the file leaves open. `sheet` picks from a workbook, whose largest table is read otherwise.
    """
    if date_order not in (None, *timestamps.DATE_ORDERS):
        raise unknown_name("date order", date_order, timestamps.DATE_ORDERS)
    if time is not None and period is not None:
        raise SurgelineError("Give a time column or a period, not both.")
    table = _read_table(path, decimal, sheet, date_order)
    tag_units = _state_units(table, units or {})
    constants = _take_constants(table)
    keys = _time_keys(table, time) if period is None else []
    if period is None and not keys:
        period = next((value for key, value in constants.items() if _PERIOD_NAME.fullmatch(key)), None)
    axis = take_time(table, keys) if keys else None
    table.stamps.clear()

    layout = long_layout.pivot(table, axis) or _wide(table, axis)
    columns = layout.columns
    for key, unit in tag_units.items():
        columns[_find(key, columns, table.name)].unit = unit
    if not any(column.has_numbers() for column in columns.values()):
        raise table.error(0, "there is no column of measured numbers.")
    if period is not None:
        if (step := to_si(period, "s", "The period")) <= 0:
            raise SurgelineError(f"The period must be above 0 s, not {period}.")
        layout.t = step * np.arange(layout.length)
        _warn_of_skipped_lines(table)
    return Measurements(
        file=table.name,
        units={key: column.unit for key, column in columns.items()},
        gaps={key: gaps for key in columns if (gaps := layout.gaps(key))},
        constants=constants,
        start=axis.start if axis else None,
        _values={key: column.values for key, column in columns.items()},
        _t=layout.t,
        _length=layout.length,
        _rows=layout.rows,
        _aliases=layout.aliases,
    )


def _find(name: str, known: Mapping[str, Any], file: str) -> str:
    """A column's name, also from its whole header or in another letter case."""
    if name in known:
        return name
    near = [key for key in known if key.casefold() == split_unit(str(name))[0].casefold()]
    if len(near) != 1:
        raise unknown_name("column", name, known, file)
    return near[0]


def _read_table(path: PathLike, decimal: str | None, sheet: str | None, date_order: str | None) -> Table:
    data = read_bytes(path, LARGEST_RECORD)
    name = str(path)
    if data.startswith(b"PAR1"):
        return arrays.table_of(arrays.read_parquet(data, name), name, decimal, date_order)
    if (data.startswith(b"MATLAB") and b"MAT-file" in data[:30]) or (name.lower().endswith(".mat") and 0 in data[:8]):
        return arrays.table_of(arrays.read_matlab(data, name), name, decimal, date_order)
    if not is_workbook(data):
        return read_columns(rows.text_source(data, name, decimal), decimal, date_order)
    largest = max(read_workbook(data, name, sheet), key=_size, default=Sheet(name))
    table = read_columns(rows.workbook_source(largest, decimal), decimal, date_order)
    if largest.hides_formats:
        _doubt_formats(table)
    return table


def _size(sheet: Sheet) -> int:
    return sum(cell[:1].isdigit() for row in sheet.rows for cell in row)


def _doubt_formats(table: Table) -> None:
    """Warn of what an xls or xlsb file may have lost on the way in."""
    for key, column in table.columns.items():
        sizes = np.abs(column.values)
        if column.unit == "%" and np.any(sizes > 0) and not np.any(sizes > _LARGEST_FRACTION):
            warn(
                f"{table.name}, column {key!r}: if its cells are formatted as per cent, they are read 100 times too "
                "small. Save the workbook as xlsx, whose formats are read."
            )
    for key, stamps in table.stamps.items():
        steps = np.abs(np.diff(stamps.nanoseconds))
        if np.any(steps == timestamps.SECOND // 1000):
            warn(f"{table.name}, column {key!r}: its times are rounded to milliseconds. Save the workbook as xlsx.")


def _state_units(table: Table, units: Mapping[str, str]) -> dict[str, str]:
    """Give the table's columns the caller's units. Returns the others, which may be those of tags."""
    others = {}
    for key, unit in units.items():
        try:
            name = _find(key, table.columns | table.stamps, table.name)
        except SurgelineError:
            others[key] = str(unit)
            continue
        if name in table.columns:
            table.columns[name].unit = str(unit)
    return others


def _take_constants(table: Table) -> dict[str, float]:
    """Take out single numbers: scalars, and columns with nothing below their first row."""
    constants = {}
    count = len(table.lines)
    for key, column in list(table.columns.items()):
        is_alone = len(column) == 1 < count or (count >= _ROWS_FOR_A_CONSTANT and column.is_blank(start=1))
        if is_alone and np.isfinite(column.values[0]):
            constants[key] = float(to_unit(column.values[:1], column.unit, None, False)[0])
        if key in constants or len(column) < count:
            del table.columns[key]
    return constants


def _time_keys(table: Table, time: str | None) -> list[str]:
    """The columns of the time. A date and a time of day stay together, whichever of them the caller names."""
    found = time_columns(table)
    if time is None:
        warn_of_other_times(table, found)
        return found
    named = _find(time, table.columns | table.stamps, table.name)
    return found if named in found and named in table.stamps else [named]


def _warn_of_skipped_lines(table: Table) -> None:
    """Where time is counted by rows, an empty row that is left out moves all the later ones."""
    steps = np.diff(table.lines)
    if steps.size and steps.min() < steps.max():
        line = table.lines[np.argmax(steps > steps.min())] + 1
        warn(f"{table.name}, line {line}: this is not counted as a row. If it is a missing sample, write NaN in it.")


def _wide(table: Table, axis: TimeAxis | None) -> Layout:
    """The columns as they stand, from old to new."""
    long_layout.apply_qualities(table)
    if axis is None:
        return Layout(table.columns, None, len(table.lines))
    if axis.is_newest_first():
        columns = {key: column.take(slice(None, None, -1)) for key, column in table.columns.items()}
        return Layout(columns, axis.t[::-1].copy(), len(table.lines))
    axis.check_order(table)
    return Layout(table.columns, axis.t, len(table.lines))
