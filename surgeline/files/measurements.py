"""Measured records from CSV and text files, workbooks, Parquet and MATLAB files."""

from __future__ import annotations

import datetime
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError, SurgelineWarning, listing, unknown_name
from surgeline.files import arrays, timestamps
from surgeline.files.cells import decimal_marks, plain, read_numbers
from surgeline.files.column_units import to_unit
from surgeline.files.sheets import Sheet, is_workbook, read_workbook, split_text
from surgeline.files.tables import find_table, split_unit
from surgeline.files.text import decode, read_bytes
from surgeline.modeling import Samples
from surgeline.modeling.units import to_si

LARGEST_RECORD = 512 << 20

_TIME_NAME = re.compile(
    r"(?:\w+\.)?(?:(?-i:t)|tout|(?:elapsed|rel(?:ative)?|sim|run|unix|local|utc)?[ _]?time(?:[ _]?stamp|[ _]utc)?"
    r"|date(?:[ _/]?time)?|elapsed|epoch|zeit|temps|tiempo|tempo|tid|(?P<own>seconds|minutes|hours))"
    r"(?:[ _](?P<unit>s|sec|ms|us|min|h))?",
    re.I,
)
_PERIOD_NAME = re.compile(r"(?:\w+\.)?(?:ts|dt|sampl(?:e|ing)[ _]?(?:time|period))", re.I)


@dataclass
class _Column:
    """A column as read: numbers with NaN for gaps, or datetime64; and the text that it came from, if any."""

    values: np.ndarray
    unit: str = ""
    cells: Sequence[str] | None = None

    @property
    def is_timestamps(self) -> bool:
        if self.cells is None:
            return self.values.dtype.kind == "M"
        return timestamps.is_timestamp(next((cell for cell in self.cells if cell.strip()), ""))

    def gaps(self) -> dict[str, int]:
        rows = np.flatnonzero(np.isnan(self.values)).tolist()
        return dict(Counter("NaN" if self.cells is None else plain(self.cells[row])[:40] for row in rows))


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
        return name in self._values

    def __getitem__(self, name: str) -> np.ndarray:
        return self.column(name)

    def column(self, name: str, unit: str | None = None, difference: bool = False) -> np.ndarray:
        """A column in SI, checked against `unit` if that is given. A column without a unit is taken to be in SI."""
        name = _find(name, self._values, self.file)
        try:
            return to_unit(self._values[name], self.units[name], unit, difference)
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
        rows = len(next(iter(self._values.values())))
        span = "no time" if self._t is None else f"{self._t[0]:g} to {self._t[-1]:g} s"
        lines = [f"{self.file}: {rows} rows, {span}" + (f" from {self.start}" if self.start else "")]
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
    `units` adds to or overrules those in the header. `date_order` ("dmy", "mdy" or "ymd") and `decimal` ("." or ",")
    settle what the file leaves open. `sheet` picks from a workbook, whose largest table is read otherwise.
    """
    if date_order not in (None, *timestamps.DATE_ORDERS):
        raise unknown_name("date order", date_order, timestamps.DATE_ORDERS)
    if time is not None and period is not None:
        raise SurgelineError("Give a time column or a period, not both.")
    name, columns, lines = _read_columns(path, decimal, sheet)
    for key, unit in (units or {}).items():
        columns[_find(key, columns, name)].unit = str(unit)
    constants = _take_constants(columns, lines)
    count = len(lines)
    if period is None and time is None and not _time_columns(columns):
        period = next((value for key, value in constants.items() if _PERIOD_NAME.fullmatch(key)), None)
    t, start = None, None
    if period is not None:
        if (step := to_si(period, "s", "The period")) <= 0:
            raise SurgelineError(f"The period must be above 0 s, not {period}.")
        t = step * np.arange(count)
    elif keys := _time_columns(columns) if time is None else [_find(time, columns, name)]:
        t, start = _read_time(keys, [columns.pop(key) for key in keys], lines, name, date_order)
    columns = {key: column for key, column in columns.items() if not column.is_timestamps}
    if not any(np.isfinite(column.values).any() for column in columns.values()):
        raise SurgelineError(f"{name}, line {lines[0]}: there is no column of measured numbers.")
    return Measurements(
        file=name,
        units={key: column.unit for key, column in columns.items()},
        gaps={key: gaps for key, column in columns.items() if (gaps := column.gaps())},
        constants=constants,
        start=start,
        _values={key: column.values for key, column in columns.items()},
        _t=t,
    )


def _find(name: str, known: Mapping[str, Any], file: str) -> str:
    """A column's name, also from its whole header or in another letter case."""
    if name in known:
        return name
    near = [key for key in known if key.casefold() == split_unit(str(name))[0].casefold()]
    if len(near) != 1:
        raise unknown_name("column", name, known, file)
    return near[0]


def _read_columns(
    path: PathLike, decimal: str | None, sheet: str | None
) -> tuple[str, dict[str, _Column], Sequence[int]]:
    """The file's name for messages, its columns, and each row's line."""
    data, name = read_bytes(path, LARGEST_RECORD), str(path)
    if data.startswith(b"PAR1"):
        return name, *_from_arrays(arrays.read_parquet(data, name), name, decimal)
    if (data.startswith(b"MATLAB") and b"MAT-file" in data[:30]) or (name.lower().endswith(".mat") and 0 in data[:8]):
        return name, *_from_arrays(arrays.read_matlab(data, name), name, decimal)
    sheets = read_workbook(data, name, sheet) if is_workbook(data) else [split_text(decode(data, name), name)]
    table = find_table(sheets[0] if len(sheets) == 1 else max(sheets, key=_size, default=Sheet(name)), decimal)
    if table.cut_short:
        message = f"{name}, line {table.lines.pop()}: the file ends in the middle of this row, which is left out."
        warnings.warn(message, SurgelineWarning, stacklevel=3)
        table.rows.pop()
    columns = {}
    for index, key in enumerate(table.names):
        column = _Column(np.full(len(table.rows), np.nan), table.units[index], cells := table.cells(index))
        if not column.is_timestamps:
            numbers = table.numbers(index)
            column.values, column.unit = numbers.values, numbers.unit
        if key != f"column {index + 1}" or any(map(str.strip, cells)):
            columns[key] = column
    return table.sheet.name, columns, table.lines


def _size(sheet: Sheet) -> int:
    return sum(cell[:1].isdigit() for row in sheet.rows for cell in row)


def _from_arrays(found: dict[str, Any], name: str, decimal: str | None) -> tuple[dict[str, _Column], Sequence[int]]:
    lengths = Counter(len(values) for values in found.values() if len(values) > 1 or len(found) == 1)
    count = max(lengths, key=lambda length: (lengths[length], length), default=min(map(len, found.values()), default=0))
    if not count:
        raise SurgelineError(f"{name} holds no column of numbers.")
    lines, columns = range(1, count + 1), {}
    for header, values in found.items():
        key, unit = split_unit(header)
        if isinstance(values, list):
            mark = decimal or {",": ",", ".": "."}.get(decimal_marks(values) or ".")
            columns[key] = _Column(read_numbers(values, mark, lines, name).values, unit, values)
        elif len(values) in (1, count):
            columns[key] = _Column(
                values if values.dtype.kind == "M" else np.where(np.isinf(values), np.nan, values), unit
            )
    if left := [key for key, values in found.items() if len(values) not in (1, count)]:
        message = f"{name}: {listing(left)} left out, for not having {count} values like the rest."
        warnings.warn(message, SurgelineWarning, stacklevel=4)
    return columns, lines


def _take_constants(columns: dict[str, _Column], lines: Sequence[int]) -> dict[str, float]:
    """Take out single numbers: scalars, and columns with nothing below their first row."""
    constants = {}
    for key, column in list(columns.items()):
        alone = len(column.values) == 1 or (
            column.cells and len(lines) > 3 and not any(map(str.strip, column.cells[1:]))
        )
        if len(lines) > 1 and alone and np.isfinite(column.values[0]):
            constants[key] = float(to_unit(columns.pop(key).values[:1], column.unit, None, False)[0])
    return constants


def _time_columns(columns: dict[str, _Column]) -> list[str]:
    """A column of timestamps, a date and a time of day, or a column that is named like time."""
    stamps = [key for key, column in columns.items() if column.is_timestamps]
    cells = {key: plain((columns[key].cells or ["2000-01-01 0:00"])[0]) for key in stamps}
    dates = [key for key in stamps if timestamps.has_date(cells[key])]
    clocks = [key for key in stamps if key not in dates]
    whole = [key for key in dates if ":" in cells[key]]
    named = [key for key in columns if key not in stamps and _TIME_NAME.fullmatch(key)]
    # A capital T is a temperature unless its unit is one of time.
    named += [key for key, column in columns.items() if key == "T" and column.unit in ("s", "ms", "min", "h")]
    if not stamps and not named and "column 1" in columns and len(columns) > 1 and "column 2" not in columns:
        # An index without a name, as pandas writes it, that a spreadsheet has turned into its numbers of days.
        index = columns["column 1"].values
        named = ["column 1"] if _are_days(index) and np.any(index % 1) else []
    if whole or clocks:
        return whole[:1] or dates[:1] + clocks[:1]
    return sorted(named, key=lambda key: "date" in key.lower())[:1] or dates[:1]


def _read_time(
    keys: list[str], columns: list[_Column], lines: Sequence[int], name: str, order: str | None
) -> tuple[np.ndarray, datetime.datetime | None]:
    column, start = columns[0], None
    cells = column.cells
    if column.is_timestamps and cells is not None:
        if len(columns) == 2:
            cells = [
                f"{date.strip()} {clock.strip()}" for date, clock in zip(cells, columns[1].cells or (), strict=True)
            ]
        t, start = timestamps.read_timestamps(cells, lines, name, order)
    elif (missing := np.isnan(column.values)).any():
        row = int(np.argmax(missing))
        raise SurgelineError(
            f"{name}, line {lines[row]}: {plain(cells[row])[:40] if cells else 'NaN'!r} is not a time."
        )
    elif column.is_timestamps:
        t, start = (column.values - column.values[0]) / np.timedelta64(1, "s"), column.values[0].item()
    else:
        t, start = _numeric_time(keys[0], column, name)
    if (back := np.flatnonzero(np.diff(t) < 0)).size:
        row = back[0] + 1
        before, after = (plain(cells[index]) if cells else str(column.values[index]) for index in (row - 1, row))
        advice = (
            "Sort the rows from old to new." if back.size > 1 else "Was the clock changed, or are two records joined?"
        )
        raise SurgelineError(f"{name}, line {lines[row]}: time runs backwards, from {before} to {after}. {advice}")
    return t, start


def _are_days(values: np.ndarray) -> bool:
    """Whether these could be a spreadsheet's numbers for dates from 1970 to 2099."""
    return bool(values.min() > 25569 and values.max() < 73050)


def _numeric_time(key: str, column: _Column, name: str) -> tuple[np.ndarray, datetime.datetime | None]:
    """Seconds, unless the header says otherwise or the numbers can only be dates."""
    values, named = column.values, _TIME_NAME.fullmatch(key)
    unit = column.unit or (named and (named["unit"] or named["own"] or "").lower())
    days = _are_days(values)
    if not unit and days and re.search("date|stamp|^column 1$", key, re.I):
        seconds = np.round((values - 25569) * 86400, 3)
    else:
        if not unit and days and np.ptp(values) < 0.1 * len(values):
            message = f"{name}: {key!r} is read as seconds. If it holds a spreadsheet's dates, state its unit as 'day'."
            warnings.warn(message, SurgelineWarning, stacklevel=4)
        unit = unit or ("ms" if 1e12 <= values.min() and values.max() < 4e12 else "s")
        try:
            seconds = to_unit(values, unit, "s", False)
        except SurgelineError as error:
            raise SurgelineError(f"{name}, time column {key!r}: {error}.") from None
        if not 1e9 <= seconds.min() <= seconds.max() < 4e9 or unit in ("d", "day", "days"):
            return seconds, None
    return seconds - seconds[0], timestamps.EPOCH + datetime.timedelta(seconds=seconds[0])
