"""A column of timestamps, block by block.

`timestamps.read_timestamp` knows the styles, but is too slow for every row. So the minutes and seconds are taken out of
all cells at once, which leaves it one text for each hour.
"""

from __future__ import annotations

import numpy as np
import pyarrow.compute as pc

from surgeline.errors import SurgelineError
from surgeline.files.cells import plain
from surgeline.files.records.columns import LONGEST_GAP_TEXT, Stamps
from surgeline.files.records.strings import Strings, bytes_of, distinct, from_bytes, is_among, selected, to_numpy
from surgeline.files.records.timestamps import SECOND, Date, Timestamp, ordinals, read_timestamp

_ZERO = ord("0")
_MOST_DECIMALS = 9
#: The bytes that may be looked at from a cell's first colon on.
_REACH = len(":00:00.") + _MOST_DECIMALS


class StampReader:
    def __init__(self, name: str, order: str | None) -> None:
        self.name = name
        self.order = order
        self.first: Timestamp | None = None
        self.has_clock = False
        self.fault: SurgelineError | None = None
        #: Each different date's index, and the line and cell in which it first stands.
        self.dates: dict[Date | None, int] = {}
        self.places: list[tuple[int, str]] = []
        #: Each row's index among the dates, and its time of day.
        self.date_indices = bytearray()
        self.clocks = bytearray()

    def add(self, cells: Strings, lines: np.ndarray) -> None:
        if self.fault:
            return
        hours, within = _split_off_minutes(cells)
        texts, first_rows, indices = distinct(hours)
        dates = []
        clocks = []
        for text, row, cell in zip(texts, first_rows, selected(cells, first_rows).to_pylist(), strict=True):
            stamp = read_timestamp(text)
            self.first = self.first or stamp
            problem = self._problem(stamp)
            if problem or not stamp:
                self.fault = self._error(lines[row], cell, problem)
                return
            if stamp.date not in self.dates:
                self.dates[stamp.date] = len(self.places)
                self.places.append((lines[row], cell))
            self.has_clock |= stamp.has_clock
            dates.append(self.dates[stamp.date])
            clocks.append(stamp.nanoseconds)
        self.date_indices += np.array(dates, np.int32).take(indices).data
        self.clocks += (np.array(clocks, np.int64).take(indices) + within).data

    def finish(self) -> Stamps:
        dates = [date for date in self.dates if date]
        days = np.zeros(0, np.int32) if dates else None
        if dates and not self.fault:
            try:
                found = ordinals(dates, self.order, lambda index, problem: self._error(*self.places[index], problem))
                days = np.array(found, np.int32)[np.frombuffer(self.date_indices, np.int32)]
            except SurgelineError as error:
                self.fault = error
        is_utc = bool(self.first and self.first.is_utc)
        return Stamps(days, np.frombuffer(self.clocks, np.int64), self.has_clock, is_utc, self.fault)

    def _problem(self, stamp: Timestamp | None) -> str:
        if not self.first:
            return "is not a date or time."
        if not stamp or bool(stamp.date) != bool(self.first.date):
            return "is not a date or time like the others."
        if stamp.has_clock and stamp.is_utc != self.first.is_utc:
            return "and the first time cannot be compared: only one states its offset from UTC."
        return ""

    def _error(self, line: int, cell: str, problem: str) -> SurgelineError:
        return SurgelineError(f"{self.name}, line {line}: {plain(cell)[:LONGEST_GAP_TEXT]!r} {problem}")


def _split_off_minutes(cells: Strings) -> tuple[Strings, np.ndarray]:
    """The cells with zeros for the digits of ":mm:ss.fff", and the nanoseconds that those digits stood for."""
    data, bounds = bytes_of(cells)
    if b":" not in data:
        # ISO 8601's basic format, 20240131T230000.
        cells = pc.replace_substring_regex(cells, r"^(\d{8}T\d\d)(\d\d)(\d\d)", r"\1:\2:\3")
        data, bounds = bytes_of(cells)
    text = np.frombuffer(bytearray().join([data, bytes(_REACH)]), np.uint8)
    found = to_numpy(pc.find_substring(cells, ":"), np.int32)
    colon = bounds[:-1] + np.maximum(found, 0)
    room = bounds[1:] - colon
    are_alike = found[0] >= 3 and np.all(found == found[0]) and np.all(room == room[0])
    nanoseconds = np.zeros(len(cells), np.int64)

    def place(offset: int) -> slice | np.ndarray:
        """Where each row's byte at this offset from the colon is. A slice is much the faster."""
        return slice(colon[0] + offset, colon[-1] + offset + 1, bounds[1]) if are_alike else colon + offset

    def is_at(offset: int, signs: bytes) -> np.ndarray:
        return is_among(text[place(offset)], signs) & (offset < room)

    def take_digit(where: np.ndarray, offset: int, below: int, worth: int) -> np.ndarray:
        """Move the digit at this offset into `nanoseconds`. Returns the rows that had one."""
        byte = np.ascontiguousarray(text[place(offset)])
        digit = byte - np.uint8(_ZERO)
        where = where & (digit < below) & (offset < room)
        digit *= where
        np.add(nanoseconds, digit * np.int64(worth), out=nanoseconds)
        text[place(offset)] = byte - digit
        return where

    # In 20240131T2300+05:30, the first colon is that of the offset from UTC.
    rows = (found > 0) & ~((found >= 3) & is_at(-3, b"+-"))
    rows = take_digit(rows, 1, 6, 600 * SECOND)
    rows = take_digit(rows, 2, 10, 60 * SECOND) & is_at(3, b":")
    rows = take_digit(rows, 4, 6, 10 * SECOND)
    rows = take_digit(rows, 5, 10, SECOND) & is_at(6, b".,")
    for decimal in range(1, _MOST_DECIMALS + 1):
        if rows.any():
            rows = take_digit(rows, 6 + decimal, 10, SECOND // 10**decimal)
    return from_bytes(text, bounds), nanoseconds
