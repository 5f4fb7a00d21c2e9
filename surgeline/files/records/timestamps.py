"""Dates and times of day, as people and historians write them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from surgeline.errors import SurgelineError
from surgeline.files.cells import LONGEST_CELL, plain

EPOCH = datetime.datetime(1970, 1, 1)
DATE_ORDERS = ("dmy", "mdy", "ymd")
#: In nanoseconds.
SECOND = 10**9
DAY = 86400 * SECOND

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = rf"(?:(\d{{1,4}}|{MONTH})([-/. ])(\d\d?|{MONTH}),?[-/. ](\d{{4}}|\d\d?(?!:))|(\d{{4}})(\d\d)(\d\d))"
_DATED = re.compile(rf"{_DATE}(?:(?:t|,? |_)(.+))?")
_TIME = re.compile(
    r"(\d{1,5}(?=:)|\d\d):?(\d\d)(?::?(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?"
)
# A duration as pandas writes it.
_DAYS = re.compile(r"(\d{1,4}) days?,? (.+)")

#: A date's three fields as written, with its separator after the first.
Date = tuple[str, str, str, str]


class Timestamp(NamedTuple):
    date: Date | None
    #: Since midnight, which is UTC's if the cell states an offset.
    nanoseconds: int
    is_utc: bool
    has_clock: bool


def is_timestamp(cell: str) -> bool:
    """Whether a cell is written like a date, a time of day, or both."""
    text = plain(cell).lower()
    is_clock = ":" in text and (_TIME.fullmatch(text) or _DAYS.fullmatch(text))
    return not text.isdigit() and bool(_DATED.fullmatch(text) or is_clock)


def read_timestamp(cell: str) -> Timestamp | None:
    text = plain(cell[:LONGEST_CELL]).lower()
    date = None
    days = 0
    if dated := _DATED.fullmatch(text):
        date = (dated[5], "-", dated[6], dated[7]) if dated[5] else (dated[1], dated[2], dated[3], dated[4])
        if not dated[8]:
            return Timestamp(date, 0, is_utc=False, has_clock=False)
        text = dated[8]
    elif duration := _DAYS.fullmatch(text):
        days = int(duration[1])
        text = duration[2]
    clock = _clock(text)
    return clock and Timestamp(date, days * DAY + clock[0], is_utc=clock[1], has_clock=True)


def ordinals(dates: Sequence[Date], order: str | None, fault: Callable[[int, str], SurgelineError]) -> list[int]:
    """The days that these dates of one column stand for. `fault` makes the error for one of them, by its index."""
    # With points, the day always comes first. Otherwise every order is tried on every date.
    possible = ["dmy"] if dates[0][1] == "." else ["dmy", "mdy"]
    orders = [order] if order else possible
    readings = [[_day(date, each) for date in dates] for each in orders]
    valid = [days for days in readings if None not in days]
    if not valid:
        index = max(days.index(None) for days in readings)
        raise fault(index, f"is not a date in the order {order}." if order else "is not a date like the others.")
    if valid[0] != valid[-1]:
        index = next(index for index, (first, second) in enumerate(zip(*valid, strict=True)) if first != second)
        raise fault(index, "may have the day or the month first. Give --date-order dmy or mdy (date_order= in Python).")
    return [day for day in valid[0] if day]


def _clock(text: str) -> tuple[int, bool] | None:
    """Nanoseconds since midnight, and whether that is UTC's."""
    found = _TIME.fullmatch(text)
    if not found:
        return None
    hour = int(found[1])
    minute = int(found[2])
    seconds = found[3] or "00"
    if minute > 59 or int(seconds[:2]) > 60 or (found[4] and hour > 12):
        return None
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "pm")
    offset = int(f"{found[6]}1") * (60 * int(found[7]) + int(found[8] or 0)) if found[6] else 0
    whole = 3600 * hour + 60 * (minute - offset) + int(seconds[:2])
    return whole * SECOND + int(seconds[3:12].ljust(9, "0")), bool(found[5] or found[6])


def _day(date: Date, order: str) -> int | None:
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
