"""Whole lines of text as columns of cells, by Arrow's CSV reader."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.csv

from surgeline.files.records.strings import Strings, is_among

_NEWLINE = ord("\n")
_QUOTE = ord('"')
_SPACE = ord(" ")
_PLAIN_WORDS = b"\t\n" + bytes(range(_SPACE, 128)).replace(b'"', b"")


def count_lines(data: bytes) -> int:
    # Several times as fast as `bytes.count`.
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == _NEWLINE))


def can_split(data: bytes, separator: str) -> bool:
    """Whether Arrow finds the same cells in these lines as `sheets.split_rows`."""
    if separator != " ":
        return separator.isascii() and _has_plain_quotes(data, separator)
    # Between spaces, quotations and the space inside a timestamp follow rules that Arrow does not have.
    has_stamps = b":" in data and re.search(rb" \d\d?:", data)
    return not has_stamps and not data.translate(None, _PLAIN_WORDS)


def split_columns(data: bytes, separator: str, length: int) -> tuple[list[Strings], np.ndarray]:
    """The columns of those rows that have `length` cells or are empty, and which of all the rows those are."""
    if separator == " ":
        data = _single_spaced(data)
    others = []

    def leave_out(row: pyarrow.csv.InvalidRow) -> str:
        others.append(row.number - 1)
        return "skip"

    names = [str(index) for index in range(length)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        # With threads, Arrow does not number the rows that it leaves out.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, invalid_row_handler=leave_out),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    is_usual = np.ones(len(table) + len(others), bool)
    is_usual[others] = False
    return [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns
    ], is_usual


def _has_plain_quotes(data: bytes, separator: str) -> bool:
    """Whether every quotation is a whole cell. CSV readers differ on the others."""
    if _QUOTE not in data:
        return True
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == _QUOTE)
    if len(quotes) % 2:
        return False
    # Look before each opening mark and after each closing one. A doubled mark closes and opens at once, and the last
    # newline stands in before the first cell.
    quotes[::2] -= 1
    quotes[1::2] += 1
    return bool(is_among(text.take(quotes), f'{separator}\n"'.encode()).all())


def _single_spaced(data: bytes) -> bytes:
    """Lines with one space between their words, and none around them."""
    text = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    text = text[(text != _SPACE) | (np.roll(text, -1) > _SPACE)]
    return text[(text != _SPACE) | (np.roll(text, 1) != _NEWLINE)].tobytes()
