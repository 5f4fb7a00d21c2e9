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
from surgeline.files.records.strings import Strings, bytes_of, distinct, from_bytes, matches, selected, to_numpy

#: A column keeps this many different texts apart. Further ones, as in a column of messages, count as one.
MOST_TEXTS = 65_000
#: Above this, a float does not hold every whole number.
LARGEST_EXACT = 2.0**53

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^-?[1-9]\d{0,2}(,\d{3})+\.\d+$"
# By decimal mark, what makes it a point. Where the mark is not known, no number that has one is plain.
_TO_POINT = {",": bytes.maketrans(b".,", b",."), None: bytes.maketrans(b".,", b"??")}
_CAN_OPEN = np.isin(np.arange(256), list(b"0123456789+-."))
_CAN_CLOSE = np.isin(np.arange(256), list(b"0123456789."))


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
        self.value_blocks: list[np.ndarray] = []
        self.code_blocks: list[np.ndarray] = []
        self.exact_blocks: list[np.ndarray] = []

    def add(self, cells: Strings, lines: np.ndarray) -> None:
        values = np.full(len(cells), np.nan) if self.as_text else _plain_numbers(cells, self.mark)
        is_odd = ~np.isfinite(values)
        self.has_bare_numbers = self.has_bare_numbers or bool(values[~is_odd].any())
        codes = np.zeros(len(cells), np.uint8)
        if is_odd.any():
            texts, first_rows, indices = distinct(selected(cells, is_odd))
            numbers = self._numbers(texts, lines[is_odd][first_rows])
            own = [self._code(text) if is_gap else 0 for text, is_gap in zip(texts, np.isnan(numbers), strict=True)]
            codes = codes.astype(np.min_scalar_type(len(self.texts)))
            values[is_odd] = numbers[indices]
            codes[is_odd] = np.array(own, codes.dtype)[indices]
        elif values[0] > LARGEST_EXACT:
            with contextlib.suppress(pa.ArrowInvalid):
                self.exact_blocks.append(to_numpy(pc.ascii_trim_whitespace(cells), np.int64))
        self.value_blocks.append(values)
        self.code_blocks.append(codes)

    def finish(self, key: str, header_unit: str) -> Column:
        column = Column(np.concatenate(self.value_blocks), self.unit or header_unit)
        if self.texts:
            column.codes = np.concatenate(self.code_blocks)
            column.texts += self.texts
        if len(self.exact_blocks) == len(self.value_blocks):
            column.exact = np.concatenate(self.exact_blocks)
        if self.unit == "%" != header_unit and self.has_bare_numbers:
            warn(f"{self.name}, column {key!r}: only some cells are in per cent, and the others are read as such too.")
        return column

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
    if b" " in data or b"," in data:
        cells = pc.ascii_trim_whitespace(cells)
        if b"," in data:
            cells = pc.if_else(pc.match_substring_regex(cells, _GROUPED), pc.replace_substring(cells, ",", ""), cells)
        data, bounds = bytes_of(cells)
    values = np.full(len(cells), np.nan)
    if not data:
        return values
    # The first and the last byte tell most text from numbers, at a tenth of the cost of a pattern.
    text = np.frombuffer(data, np.uint8)
    is_plain = _CAN_OPEN.take(text.take(bounds[:-1], mode="clip")) & _CAN_CLOSE.take(text.take(bounds[1:] - 1))
    is_plain &= bounds[1:] > bounds[:-1]
    try:
        values[is_plain] = to_numpy(cells if is_plain.all() else selected(cells, is_plain), np.float64)
    except pa.ArrowInvalid:
        is_plain = matches(cells, _PLAIN)
        values[is_plain] = to_numpy(selected(cells, is_plain), np.float64)
    return values
