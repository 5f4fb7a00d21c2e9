"""The columns of a record, whichever kind of file they came from."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from surgeline.errors import SurgelineError

#: A gap's text is shown up to this length.
LONGEST_GAP_TEXT = 40


@dataclass
class Column:
    """Numbers, with NaN at each gap, and the text that stands there."""

    values: np.ndarray
    unit: str = ""
    #: Each row's index in `texts`, which is 0 where it holds a number. None if no row holds text.
    codes: np.ndarray | None = None
    texts: list[str] = field(default_factory=lambda: ["NaN"])
    #: The values as int64, where they are too long for a float, as Unix nanoseconds are.
    exact: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def text(self, row: int) -> str:
        """What stands at a gap."""
        return self.texts[0 if self.codes is None else self.codes[row]][:LONGEST_GAP_TEXT]

    def gaps(self) -> dict[str, int]:
        """How often each text stands in for a number."""
        missing = np.isnan(self.values)
        counts = np.array([missing.sum()]) if self.codes is None else np.bincount(self.codes[missing])
        found: dict[str, int] = {}
        for code in np.flatnonzero(counts):
            text = self.texts[code][:LONGEST_GAP_TEXT]
            found[text] = found.get(text, 0) + int(counts[code])
        return found

    def has_numbers(self) -> bool:
        return not np.isnan(self.values).all()

    def is_blank(self, start: int = 0) -> bool:
        """Whether every cell from this row on is empty."""
        return self.codes is not None and "" in self.texts and bool(np.all(self.codes[start:] == self.texts.index("")))

    def is_text(self) -> bool:
        """Whether every cell holds text that is no number."""
        return self.codes is not None and "" not in self.texts and bool(self.codes.all())

    def labels(self) -> tuple[list[str], np.ndarray]:
        """The different cells as text, numbers too, and each row's index among them."""
        is_number = ~np.isnan(self.values)
        numbers = np.unique(self.values[is_number])
        labels = ["", *self.texts[1:], *(f"{number:.15g}" for number in numbers)]
        codes = np.zeros(len(self), np.min_scalar_type(len(labels)))
        codes[:] = 0 if self.codes is None else self.codes
        codes[is_number] = len(self.texts) + np.searchsorted(numbers, self.values[is_number])
        is_used = np.zeros(len(labels), bool)
        is_used[codes] = True
        renumbered = (np.cumsum(is_used) - 1).astype(codes.dtype)
        return [labels[code] for code in np.flatnonzero(is_used)], renumbered[codes]

    def take(self, rows: np.ndarray | slice) -> Column:
        return Column(self.values[rows], self.unit, None if self.codes is None else self.codes[rows], self.texts)


@dataclass
class Stamps:
    """Dates, times of day, or both."""

    #: Each date's ordinal, as `datetime` counts them. None for times of day.
    days: np.ndarray | None
    nanoseconds: np.ndarray
    has_clock: bool
    is_utc: bool = False
    #: Why the column cannot be read. That matters only if it is the record's time.
    fault: SurgelineError | None = None


@dataclass
class Table:
    """All that a file holds."""

    #: The file's name, for messages.
    name: str
    columns: dict[str, Column]
    stamps: dict[str, Stamps]
    #: Each row's line.
    lines: np.ndarray
    #: The names of both kinds of column, from left to right.
    order: list[str] = field(default_factory=list)

    def add(self, key: str, column: Column | Stamps) -> None:
        self.order.append(key)
        if isinstance(column, Stamps):
            self.stamps[key] = column
        else:
            self.columns[key] = column

    def error(self, row: int, message: str) -> SurgelineError:
        return SurgelineError(f"{self.name}, line {self.lines[row]}: {message}")


@dataclass
class Layout:
    """A record's columns on their common times."""

    columns: dict[str, Column]
    t: np.ndarray | None
    length: int
    #: For a column that lacks some of the times, the rows in which its values stand.
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    #: Further names of columns.
    aliases: dict[str, str] = field(default_factory=dict)

    def gaps(self, key: str) -> dict[str, int]:
        """A column's gaps. A time that it lacks counts as an empty cell."""
        gaps = self.columns[key].gaps()
        if lacking := self.length - len(self.columns[key]):
            gaps[""] = gaps.get("", 0) + lacking
        return gaps
