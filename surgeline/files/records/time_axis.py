"""Which columns hold a record's time, what they mean in seconds, and which way they run."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass

import numpy as np

from surgeline.errors import SurgelineError, warn
from surgeline.files.column_units import to_unit, unread_unit
from surgeline.files.day_numbers import MATLAB_EPOCH, SPREADSHEET_EPOCH, day_epoch, decimals, microseconds_of_days
from surgeline.files.records.columns import Column, Stamps, Table
from surgeline.files.records.timestamps import DAY, EPOCH, SECOND

_TIME_NAME = re.compile(
    r"(?:\w+\.|[_@])?(?:(?-i:t)|tout"
    r"|(?:elapsed|rel(?:ative)?|sim|run|unix|epoch|local|utc|event|source)?[ _]?time(?:[ _]?stamp|[ _]utc)?"
    r"|date(?:[ _/]?time|num)?|elapsed|epoch|unix|zeit|temps|tiempo|tempo|tid|(?P<own>seconds|minutes|hours))"
    r"(?:[ _](?P<unit>s|sec|ms|us|μs|ns|min|h))?",
    re.I,
)
_DATE_NAME = re.compile(r"date|stamp|^column 1$", re.I)
_MILLISECONDS_NAME = re.compile(r"millitm|msecs?|milli(?:second)?s", re.I)
_PANDAS_INDEX = "__index_level_0__"

#: Unix times from 2001 to 2096, in seconds.
_UNIX_RANGE = (1e9, 4e9)
_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
#: A logger rounds its seconds to at most this many decimals. A day number needs more.
_MOST_DECIMALS_OF_SECONDS = 6
#: One step back of this many seconds may be the end of summer time.
_CLOCK_CHANGE = (1800, 3600)


@dataclass
class TimeAxis:
    """Each row's time in seconds, in the file's order."""

    t: np.ndarray
    #: The date and time at which `t` is zero.
    start: datetime.datetime | None = None

    def is_newest_first(self) -> bool:
        """Whether time only ever runs backwards, and not merely because a clock was set back or passed midnight."""
        steps = np.diff(self.t)
        back = -steps[steps < 0]
        if not back.size or (steps > 0).any():
            return False
        return back.size > 1 or bool(self.start and not _CLOCK_CHANGE[0] < back[0] < _CLOCK_CHANGE[1])

    def check_order(self, table: Table, rows: np.ndarray | None = None, whose: str = "time") -> None:
        """Refuse rows whose time turns round."""
        t = self.t if rows is None else self.t[rows]
        steps = np.diff(t)
        back = np.flatnonzero(steps < 0)
        if not back.size:
            return
        forward = np.flatnonzero(steps > 0)
        is_mostly_back = 0 < forward.size < back.size
        turns = forward if is_mostly_back else back
        turn = turns[0] + 1
        if self.start:
            before, after = (self.start + datetime.timedelta(seconds=t[row]) for row in (turn - 1, turn))
            span = f"from {before} to {after}"
        else:
            span = f"from {t[turn - 1]:.12g} to {t[turn]:.12g} s"
        way = "forwards in a log that has its newest row first" if is_mostly_back else "backwards"
        advice = "Sort the rows by time." if turns.size > 1 else "Was the clock changed, or are two records joined?"
        raise table.error(turn if rows is None else rows[turn], f"{whose} runs {way}, {span}. {advice}")


def is_time_name(key: str) -> bool:
    return bool(_TIME_NAME.fullmatch(key))


def time_columns(table: Table) -> list[str]:
    """The columns that add up to the time: timestamps, a date and a time of day, or numbers named like time."""
    dates = [key for key, stamps in table.stamps.items() if stamps.days is not None]
    clocks = [key for key in table.stamps if key not in dates]
    whole = [key for key in dates if table.stamps[key].has_clock]
    if whole and not (clocks and is_time_name(clocks[0]) and not table.stamps[whole[0]].nanoseconds.any()):
        return whole[:1] + _milliseconds(table, whole[0])
    if clocks:
        return dates[:1] + clocks[:1] + _milliseconds(table, clocks[0])
    named = [key for key, column in table.columns.items() if _is_numeric_time(key, column)]
    named.sort(key=lambda key: "date" in key.lower())
    if len(named) > 1 and _are_date_and_fraction(table.columns[named[-1]], table.columns[named[0]]):
        return [named[-1], named[0]]
    return named[:1] or dates[:1] or _unnamed_days(table)


def take_time(table: Table, keys: list[str]) -> TimeAxis:
    """Take these columns out of the table, and read them as one time."""
    stamps = [table.stamps.pop(key) for key in keys if key in table.stamps]
    numbers = {key: table.columns.pop(key) for key in keys if key in table.columns}
    for each in stamps:
        if each.fault:
            raise each.fault
    for column in numbers.values():
        if (missing := np.isnan(column.values)).any():
            row = int(np.argmax(missing))
            raise table.error(row, f"{column.text(row)!r} is not a time.")
    if not stamps:
        first, *fractions = numbers.values()
        summed = Column(first.values + fractions[0].values) if fractions else first
        return _from_numbers(keys[0], summed, table.name)
    total = stamps[0]
    for clock in stamps[1:]:
        total.nanoseconds = total.nanoseconds + clock.nanoseconds
        total.is_utc |= clock.is_utc
    for milliseconds in numbers.values():
        total.nanoseconds = total.nanoseconds + np.round(milliseconds.values * 1e6).astype(np.int64)
    try:
        return _from_stamps(total)
    except (OverflowError, ValueError):
        raise table.error(0, f"the dates in column {keys[0]!r} are not within the years 1 to 9999.") from None


def warn_of_other_times(table: Table, keys: list[str]) -> None:
    """Some exports give each column its own times, as in "Time, p, Time, T"."""

    def numbers_of(key: str) -> np.ndarray:
        return table.stamps[key].nanoseconds if key in table.stamps else table.columns[key].values

    later = table.order[table.order.index(keys[0]) :] if keys else []
    for before, key, after in zip(later, later[1:], later[2:], strict=False):
        is_like = key in table.stamps if keys[0] in table.stamps else key.startswith(f"{keys[0]} (")
        is_between_values = before in table.columns and after in table.columns and not {before, key} & set(keys)
        if is_like and is_between_values and not np.array_equal(numbers_of(key), numbers_of(keys[0])):
            warn(
                f"{table.name}: every column is given the times in {keys[0]!r}, but {after!r} may have its own in "
                f"{key!r}. Choose with --time (time= in Python)."
            )
            return


def _milliseconds(table: Table, key: str) -> list[str]:
    """The column in which some historians keep the milliseconds of whole-second stamps."""
    named = [name for name in table.columns if _MILLISECONDS_NAME.fullmatch(name)]
    if not named or np.any(table.stamps[key].nanoseconds % SECOND):
        return []
    return [name for name in named if np.all(table.columns[name].values < 1000)][:1]


def _is_numeric_time(key: str, column: Column) -> bool:
    if key in ("T", _PANDAS_INDEX):
        # A capital T is a temperature unless its unit is one of time.
        return column.unit in ("s", "ms", "min", "h")
    if key.lower() == "ts":
        # So is Ts, at the suction, unless it can only be a timestamp.
        return bool(_unix_unit(column.values))
    return is_time_name(key)


def _are_date_and_fraction(date: Column, time: Column) -> bool:
    """Whether these are a spreadsheet's date and time of day, saved as numbers."""
    is_date = day_epoch(date.values) and not date.unit and not np.any(date.values % 1)
    return bool(is_date and not time.unit and np.all((time.values >= 0) & (time.values < 1)))


def _unnamed_days(table: Table) -> list[str]:
    """An index without a name, as pandas writes it, that a spreadsheet has turned into its numbers of days."""
    if "column 1" not in table.columns or "column 2" in table.columns or len(table.columns) == 1:
        return []
    index = table.columns["column 1"].values
    return ["column 1"] if day_epoch(index) and np.any(index % 1) else []


def _from_stamps(stamps: Stamps) -> TimeAxis:
    days = np.zeros(len(stamps.nanoseconds), np.int8) if stamps.days is None else stamps.days
    # Differences come first, since a float cannot hold the nanoseconds since year one.
    t = (days - days[0]) * float(DAY)
    t += stamps.nanoseconds - stamps.nanoseconds[0]
    first = np.argmin(t)
    t -= t[first]
    t /= SECOND
    if stamps.days is None:
        return TimeAxis(t)
    midnight = datetime.datetime.fromordinal(int(days[first])).replace(tzinfo=datetime.UTC if stamps.is_utc else None)
    return TimeAxis(t, midnight + datetime.timedelta(microseconds=int(stamps.nanoseconds[first]) // 1000))


def _from_numbers(key: str, column: Column, name: str) -> TimeAxis:
    """Seconds, unless the header says otherwise or the numbers can only be dates."""
    values = column.values
    named = _TIME_NAME.fullmatch(key)
    unit = column.unit or (named and (named["unit"] or named["own"] or "").lower())
    if (epoch := day_epoch(values)) and _are_dates(key, values, unit or "", epoch, name):
        microseconds = microseconds_of_days(values, epoch)
        earliest = int(microseconds.min())
        return TimeAxis((microseconds - earliest) / 1e6, EPOCH + datetime.timedelta(microseconds=earliest))
    unit = unit or _unix_unit(values)
    if not unit and (doubt := unread_unit(key, "s")):
        warn(f"{name}, time column {key!r}: {doubt}. State its unit with --unit (units= in Python).")
    if not unit and values.min() > _UNIX_RANGE[1]:
        warn(
            f"{name}: {key!r} is read as seconds, though its numbers are too large for that and are no Unix times. "
            "State its unit with --unit (units= in Python)."
        )
    unit = unit or "s"
    try:
        seconds = to_unit(values, unit, "s", False)
    except SurgelineError as error:
        raise SurgelineError(f"{name}, time column {key!r}: {error}.") from None
    if _unix_unit(seconds) != "s":
        return TimeAxis(seconds)
    counts = values if column.exact is None else column.exact
    a_second = 1 / float(to_unit(np.ones(1), unit, "s", False)[0])
    t = (counts - counts.min()) / float(f"{a_second:.12g}")
    # A float holds a Unix time to a quarter of a microsecond.
    t = t.round(6) if column.exact is None else t
    return TimeAxis(t, EPOCH + datetime.timedelta(seconds=seconds.min()))


def _unix_unit(values: np.ndarray) -> str:
    """The unit in which these numbers would be Unix times, if any."""
    low, high = _UNIX_RANGE
    least, most = values.min(), values.max()
    return next((unit for unit, count in _UNIX_UNITS.items() if low * count <= least and most < high * count), "")


def _are_dates(key: str, values: np.ndarray, unit: str, epoch: int, name: str) -> bool:
    """Whether numbers that lie in the range of a spreadsheet's or MATLAB's dates are such dates."""
    if unit:
        return unit.lower() in ("d", "day", "days")
    if _DATE_NAME.search(key):
        return True
    # A spreadsheet's range is also that of the seconds in a working day. MATLAB's is eight days into a log.
    if epoch == MATLAB_EPOCH and decimals(values) > _MOST_DECIMALS_OF_SECONDS:
        return True
    if epoch == MATLAB_EPOCH or np.ptp(values) < 0.1 * len(values):
        whose = "a spreadsheet's" if epoch == SPREADSHEET_EPOCH else "MATLAB's"
        warn(
            f"{name}: {key!r} is read as seconds. If it holds {whose} dates, state its unit as 'day' with --unit "
            "(units= in Python)."
        )
    return False
