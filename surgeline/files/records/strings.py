"""Arrow's arrays of text, seen from NumPy.

All goes by way of the buffers. Arrow's own conversions import pandas, which takes longer than most files take to read.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

#: A `pyarrow.StringArray` without nulls.
Strings = Any
DIGITS = b"0123456789"


def bytes_of(cells: Strings) -> tuple[bytes, np.ndarray]:
    """The cells' text end to end, and the offsets at which each cell starts and the last one ends."""
    data, bounds = _buffers(cells)
    return bytes(data[bounds[0] : bounds[-1]]), bounds - bounds[0]


def _buffers(cells: Strings) -> tuple[memoryview, np.ndarray]:
    _, offsets, data = cells.buffers()
    return memoryview(data or b""), np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)


def from_bytes(data: bytes | np.ndarray, bounds: np.ndarray) -> Strings:
    """The reverse of `bytes_of`."""
    return pa.StringArray.from_buffers(len(bounds) - 1, pa.py_buffer(bounds), pa.py_buffer(data))


def from_list(texts: Sequence[str]) -> Strings:
    encoded = [text.encode() for text in texts]
    return from_bytes(b"".join(encoded), np.cumsum([0, *map(len, encoded)], dtype=np.int32))


def to_numpy(numbers: pa.Array, kind: type[np.generic]) -> np.ndarray:
    """A read-only view of an array without nulls."""
    numbers = numbers.cast(pa.from_numpy_dtype(kind))
    return np.frombuffer(numbers.buffers()[1] or b"", kind, len(numbers), numbers.offset * np.dtype(kind).itemsize)


def matches(cells: Strings, pattern: str) -> np.ndarray:
    """Which cells hold this pattern, in any letter case."""
    return to_numpy(pc.match_substring_regex(cells, pattern, ignore_case=True), np.uint8).astype(bool)


def has_ends(cells: Strings, first: bytes, last: bytes = b"") -> np.ndarray:
    """Which cells open with one of the bytes `first`, and close with one of `last`. Far cheaper than a pattern."""
    data, bounds = _buffers(cells)
    text = np.frombuffer(data or b" ", np.uint8)
    found = (bounds[1:] > bounds[:-1]) & is_among(text.take(bounds[:-1], mode="clip"), first)
    if last and found.any():
        found &= is_among(text.take(bounds[1:] - 1), last)
    return found


def is_among(text: np.ndarray, signs: bytes) -> np.ndarray:
    """`np.isin` for bytes, at a fraction of its cost."""
    return np.frombuffer(text.tobytes().translate(_truth_table(signs)), bool)


@functools.cache
def _truth_table(signs: bytes) -> bytes:
    return bytes(byte in signs for byte in range(256))


def selected(cells: Strings, rows: np.ndarray) -> Strings:
    """The cells in these rows, which are indices or a mask."""
    if rows.dtype == bool:
        bits = pa.py_buffer(np.packbits(rows, bitorder="little"))
        return cells.filter(pa.Array.from_buffers(pa.bool_(), len(rows), [None, bits]))
    return cells.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(rows.astype(np.int64))]))


def distinct(cells: Strings) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The different texts in the order of their first rows, those rows, and each row's index among the texts."""
    encoded = cells.dictionary_encode()
    indices = to_numpy(encoded.indices, np.int32)
    # A text is new where its index is higher than all before.
    first_rows = np.searchsorted(np.maximum.accumulate(indices), np.arange(len(encoded.dictionary)))
    return encoded.dictionary.to_pylist(), first_rows, indices
