"""Dates and times of day as seconds."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.files.cells import LONGEST_CELL, plain

EPOCH = datetime.datetime(1970, 1, 1)
DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = rf"(?:(\d{{1,4}}|{_MONTH})([-/. ])(\d\d?|{_MONTH}),?[-/. ](\d{{4}}|\d\d?(?!:))|(\d{{4}})(\d\d)(\d\d))"
_DATED = re.compile(rf"{_DATE}(?:(?:t|,? |_)(.+))?")
_TIME = re.compile(
    r"(\d{1,5}(?=:)|\d\d):?(\d\d)(?::?(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?"
)
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?\n)*+")


def is_timestamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day, or both."""
    text = plain(cell).lower()
    return not text.isdigit() and bool(_DATED.fullmatch(text) or (":" in text and _TIME.fullmatch(text)))


def has_date(cell: str) -> bool:
    return bool(_DATED.fullmatch(plain(cell).lower()))


def read_timestamps(
    cells: Sequence[str], lines: Sequence[int], name: str, order: str | None
) -> tuple[np.ndarray, datetime.datetime | None]:
    """Seconds from the first cell, and that cell's date and time if it has a date; in UTC if it has an offset."""
    if _ISO.fullmatch("\n".join(cells) + "\n"):
        try:
            stamps = np.array(cells, dtype="datetime64[us]")
            return (stamps - stamps[0]) / np.timedelta64(1, "s"), stamps[0].item()
        except ValueError:
            pass

    def fault(row: int, message: str) -> SurgelineError:
        return SurgelineError(f"{name}, line {lines[row]}: {plain(cells[row])[:40]!r} {message}")

    dates: list[Any] = []
    clocks, zones = np.zeros(len(cells)), []
    for row, cell in enumerate(cells):
        text = plain(cell[:LONGEST_CELL]).lower()
        dated = _DATED.fullmatch(text)
        clock = _clock(dated[8] or "0:00" if dated else text)
        if clock is None or (row and bool(dated) != bool(dates[0])):
            raise fault(row, "is not a date or time like the others." if row else "is not a date or time.")
        dates.append(dated and ((dated[5], "-", dated[6], dated[7]) if dated[5] else dated.group(1, 2, 3, 4)))
        clocks[row] = clock[0]
        zones.append(clock[1])
        if zones[row] != zones[0] and not (dated and dated[8] is None):
            raise fault(row, "and the first time cannot be compared: only one states its offset from UTC.")
    if not dates[0]:
        return clocks - clocks[0], None

    # With points, the day always comes first. Otherwise every order is tried on every date.
    orders = [order] if order else ["dmy"] if dates[0][1] == "." else ["dmy", "mdy"]
    readings = {each: [_day(date, each) for date in dates] for each in orders}
    valid = [days for days in readings.values() if None not in days]
    if not valid:
        row = max(days.index(None) for days in readings.values())
        raise fault(row, f"is not a date in the order {order}." if order else "is not a date like the others.")
    if valid[0] != valid[-1]:
        row = next(row for row, (first, second) in enumerate(zip(*valid, strict=True)) if first != second)
        raise fault(row, "may have the day or the month first. Give --date-order dmy or mdy (date_order= in Python).")
    days = np.array(valid[0], dtype=float)
    try:
        start = datetime.datetime.fromordinal(int(days[0])) + datetime.timedelta(seconds=clocks[0])
    except OverflowError:
        raise fault(0, "is not a date or time.") from None
    return (days - days[0]) * 86400 + (clocks - clocks[0]), start.replace(tzinfo=datetime.UTC if zones[0] else None)


def _clock(text: str) -> tuple[float, bool] | None:
    """Seconds since midnight, and whether that is UTC's."""
    found = _TIME.fullmatch(text)
    if not found:
        return None
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (found[4] and hour > 12):
        return None
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "pm")
    offset = int(f"{found[6]}1") * (60 * int(found[7]) + int(found[8] or 0)) if found[6] else 0
    return 3600 * hour + 60 * (minute - offset) + second, bool(found[5] or found[6])


@functools.lru_cache(maxsize=4096)
def _day(date: tuple[str, str, str, str], order: str) -> int | None:
    """The day's ordinal. A year of four digits or a month's name overrules `order`."""
    first, _, second, third = date
    if first.isalpha():
        order = "mdy"
    elif len(first) > 2:
        order = "ymd"
    elif second.isalpha() and order == "mdy":
        order = "dmy"
    parts = dict(zip(order, (first, second, third), strict=True))
    try:
        month = _MONTHS.index(parts["m"][:3]) + 1 if parts["m"].isalpha() else int(parts["m"])
        year = int(parts["y"])
        if len(parts["y"]) <= 2:
            year += 2000 if year < 69 else 1900
        return datetime.date(year, month, int(parts["d"])).toordinal()
    except ValueError:
        return None
