"""A column of numbers, block by block.

Arrow converts the plain numbers. Any other text goes through `cells.read_numbers`, which holds the rules.
"""

from __future__ import annotations

import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from surgeline.errors import warn
from surgeline.files.cells import decimal_marks, plain, read_numbers
from surgeline.files.records.columns import Column
from surgeline.files.records.strings import (
    DIGITS,
    Strings,
    bytes_of,
    distinct,
    from_bytes,
    has_ends,
    is_among,
    matches,
    selected,
    to_numpy,
)

#: A column keeps this many different texts apart. Further ones, as in a column of messages, count as one.
MOST_TEXTS = 65_000
#: Above this, a float does not hold every whole number.
LARGEST_EXACT = 2.0**53

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
# By decimal mark, what makes it a point. Where the mark is not known, no number that has one is plain.
_TO_POINT = {",": bytes.maketrans(b".,", b",."), None: bytes.maketrans(b".,", b"??")}


class NumberReader:
    def __init__(self, name: str, mark: str | None, as_text: bool = False) -> None:
        self.name = name
        self.mark = mark
        #: Whether even cells that look like numbers are text, as the tag 101A is.
        self.as_text = as_text
        #: Whether a number was met that has the other mark in it.
        self.doubts_mark = False
        self.has_bare_numbers = False
        #: The unit that is typed beside the numbers, and the first cell that has it.
        self.unit = ""
        self.unit_cells: list[str] = []
        self.texts: dict[str, int] = {}
        # A bytearray grows in place, where joining blocks would hold them twice.
        self.values = bytearray()
        self.length = 0
        self.exact = bytearray()
        self.code_blocks: list[np.ndarray] = []

    def add(self, cells: Strings, lines: np.ndarray) -> None:
        values = np.full(len(cells), np.nan) if self.as_text else _plain_numbers(cells, self.mark)
        odd = np.flatnonzero(~np.isfinite(values))
        self.has_bare_numbers = self.has_bare_numbers or bool(np.any(np.abs(values) > 0))
        if len(odd) == len(cells):
            values, codes = self._odd(cells, lines)
        elif len(odd):
            values[odd], own = self._odd(selected(cells, odd), lines[odd])
            codes = np.zeros(len(cells), own.dtype)
            codes[odd] = own
        else:
            codes = np.zeros(len(cells), np.uint8)
            if values[0] > LARGEST_EXACT:
                with contextlib.suppress(pa.ArrowInvalid):
                    self.exact += to_numpy(pc.ascii_trim_whitespace(cells), np.int64).data
        # A column takes no room for its values until it has a number.
        if self.values or not codes.all():
            self.values += np.full(self.length - len(self.values) // values.itemsize, np.nan).data
            self.values += values.data
        self.length += len(cells)
        self.code_blocks.append(codes)

    def finish(self, key: str, header_unit: str) -> Column:
        values = np.frombuffer(self.values) if self.values else np.broadcast_to(np.nan, self.length)
        column = Column(values, self.unit or header_unit)
        if self.texts:
            column.codes = np.concatenate(self.code_blocks)
            column.texts += self.texts
        if len(self.exact) == len(self.values) > 0:
            column.exact = np.frombuffer(self.exact, np.int64)
        if self.unit == "%" != header_unit and self.has_bare_numbers:
            warn(f"{self.name}, column {key!r}: only some cells are in per cent, and the others are read as such too.")
        return column

    def _odd(self, cells: Strings, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the codes of cells that are no plain numbers."""
        texts, first_rows, indices = distinct(cells)
        numbers = self._numbers(texts, lines[first_rows])
        codes = [self._code(text) if is_gap else 0 for text, is_gap in zip(texts, np.isnan(numbers), strict=True)]
        return numbers.take(indices), np.array(codes, np.min_scalar_type(len(self.texts))).take(indices)

    def _numbers(self, texts: list[str], lines: np.ndarray) -> np.ndarray:
        if self.as_text:
            return np.full(len(texts), np.nan)
        # With the first cell that had a unit, a change of unit is seen across blocks.
        known = len(self.unit_cells)
        found = read_numbers(self.unit_cells + texts, self.mark, [0] * known + lines.tolist(), self.name)
        if found.unit and not self.unit:
            self.unit = found.unit
            self.unit_cells = [next(text for text in texts if read_numbers([text], ".", [0], self.name).unit)]
        numbers = found.values[known:]
        other = "." if self.mark == "," else ","
        marked = [index for index, text in enumerate(texts) if other in text]
        self.doubts_mark |= bool(np.isfinite(numbers[marked]).any() or decimal_marks(texts[index] for index in marked))
        return numbers

    def _code(self, text: str) -> int:
        text = plain(text)
        if text not in self.texts and len(self.texts) >= MOST_TEXTS and not self.as_text:
            text = "other text"
        return self.texts.setdefault(text, len(self.texts) + 1)


def _plain_numbers(cells: Strings, mark: str | None) -> np.ndarray:
    """Each cell that is a number and nothing else, and NaN for the others."""
    data, bounds = bytes_of(cells)
    if mark != ".":
        data = data.translate(_TO_POINT[mark])
        cells = from_bytes(data, bounds)
    if b"," in data:
        cells = _without_thousands_marks(data, bounds)
    if b" " in data:
        cells = pc.ascii_trim_whitespace(cells)
    values = np.full(len(cells), np.nan)
    is_plain = has_ends(cells, DIGITS + b"+-.", DIGITS + b".")
    try:
        values[is_plain] = to_numpy(cells if is_plain.all() else selected(cells, is_plain), np.float64)
    except pa.ArrowInvalid:
        is_plain = matches(cells, _PLAIN)
        values[is_plain] = to_numpy(selected(cells, is_plain), np.float64)
    return values


def _without_thousands_marks(data: bytes, bounds: np.ndarray) -> Strings:
    """The cells without each comma that follows a digit and stands four places before a point or another comma."""
    text = np.frombuffer(data, np.uint8)
    commas = np.flatnonzero(text == ord(","))
    cell = np.searchsorted(bounds, commas, side="right") - 1
    is_mark = (commas > bounds[cell]) & (commas + 5 < bounds[cell + 1])
    is_mark &= is_among(text[commas - 1], DIGITS) & is_among(text.take(commas + 4, mode="clip"), b".,")
    removed = np.cumsum(np.bincount(cell[is_mark] + 1, minlength=len(bounds)), dtype=np.int32)
    return from_bytes(np.delete(text, commas[is_mark]), bounds - removed)
