"""Whole lines of text as columns of cells, by Arrow's CSV reader."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.csv

from surgeline.files.records.strings import Strings

_NEWLINE = ord("\n")
_QUOTE = ord('"')
_SPACE = ord(" ")


def split_columns(data: bytes, separator: str, length: int) -> tuple[list[Strings], np.ndarray]:
    """The columns of those lines that have `length` cells or are empty, and which of all the lines those are."""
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


def has_plain_quotes(data: bytes, separator: str) -> bool:
    """Whether every quotation is a whole cell within one line. CSV readers differ on the others."""
    if _QUOTE not in data:
        return True
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == _QUOTE)
    if np.any(np.searchsorted(quotes, np.flatnonzero(text == _NEWLINE)) % 2):
        return False
    # A doubled quotation mark closes and opens at once. The last newline also stands in before the first cell.
    is_edge = np.isin(np.arange(256), [ord(separator), _NEWLINE, _QUOTE])
    return bool(is_edge[text[quotes[::2] - 1]].all() and is_edge[text[quotes[1::2] + 1]].all())


def single_spaced(data: bytes) -> bytes:
    """Lines with one space between their words, and none around them."""
    text = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    text = text[(text != _SPACE) | (np.roll(text, -1) > _SPACE)]
    return text[(text != _SPACE) | (np.roll(text, 1) != _NEWLINE)].tobytes()
