"""Columns from blocks of cells. Text files, workbooks and the text in binary files all come this way."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from surgeline.files.cells import decimal_marks, is_value
from surgeline.files.records.columns import Column, Stamps, Table
from surgeline.files.records.long_layout import is_tag_name
from surgeline.files.records.number_reader import NumberReader
from surgeline.files.records.stamp_reader import StampReader
from surgeline.files.records.strings import Strings, bytes_of, from_list, matches, selected
from surgeline.files.records.timestamps import is_timestamp
from surgeline.files.sheets import Sheet

# Neither a time nor a number such as 1,234 shows the decimal mark.
_SHOWS_NO_MARK = r"^ *-?[1-9]\d{0,2}[.,]\d{3} *$|:"


class Block(NamedTuple):
    """Some rows, by column, and their lines."""

    columns: list[Strings]
    lines: np.ndarray


@dataclass
class Source:
    """Named columns of cells, which can be gone through more than once."""

    #: For the file's name and separator.
    sheet: Sheet
    names: list[str]
    units: list[str]
    blocks: Callable[[], Iterator[Block]]


def block_of(rows: Sequence[tuple[int, list[str]]], indices: Iterable[int]) -> Block:
    """These columns of some rows, each of which comes after its line. Short rows are filled up."""
    columns = [from_list([row[index] if index < len(row) else "" for _, row in rows]) for index in indices]
    return Block(columns, np.array([line for line, _ in rows], np.int32))


def read_columns(source: Source, decimal: str | None, date_order: str | None) -> Table:
    """Read every column as numbers or as timestamps."""
    count = len(source.names)
    if decimal:
        return _finished(source, *_fed(source, [decimal] * count, date_order))
    # The mark is a matter of the whole file. Nearly always, the first block shows it and no later number disagrees.
    seen = decimal_marks(itertools.chain(*_samples(source, itertools.islice(source.blocks(), 1))))
    if len(seen) < 2:
        readers, lines = _fed(source, [seen or "."] * count, date_order, stop_at_doubt=True)
        if readers:
            return _finished(source, readers, lines)
    samples = _samples(source, source.blocks())
    seen = decimal_marks(itertools.chain(*samples))
    marks = [source.sheet.decimal_mark(cells, seen) for cells in samples]
    return _finished(source, *_fed(source, marks, date_order))


class _ColumnReader:
    """Reads timestamps if the first cell that is not empty is one, and numbers otherwise."""

    def __init__(self, numbers: NumberReader, stamps: StampReader) -> None:
        self.numbers = numbers
        self.stamps = stamps
        self.chosen: NumberReader | StampReader | None = numbers if numbers.as_text else None

    def add(self, cells: Strings, lines: np.ndarray) -> None:
        if self.chosen is None:
            filled = cells if cells[0].as_py().strip() else selected(cells, matches(cells, r"\S"))
            if len(filled):
                self.chosen = self.stamps if is_timestamp(filled[0].as_py()) else self.numbers
            else:
                # Either may yet be chosen. The first empty cell ends the work on timestamps.
                self.stamps.add(cells, lines)
        (self.chosen or self.numbers).add(cells, lines)

    def finish(self, key: str, unit: str) -> Column | Stamps:
        return self.stamps.finish() if self.chosen is self.stamps else self.numbers.finish(key, unit)


def _fed(
    source: Source, marks: Sequence[str | None], order: str | None, stop_at_doubt: bool = False
) -> tuple[list[_ColumnReader], list[np.ndarray]]:
    """The columns' readers after all blocks, and the blocks' lines. No readers if they were stopped."""
    name = source.sheet.name
    readers = [
        _ColumnReader(NumberReader(name, mark, as_text=is_tag_name(key)), StampReader(name, order))
        for key, mark in zip(source.names, marks, strict=True)
    ]
    lines = []
    for block in source.blocks():
        for reader, cells in zip(readers, block.columns, strict=True):
            reader.add(cells, block.lines)
        if stop_at_doubt and any(reader.numbers.doubts_mark for reader in readers):
            return [], []
        lines.append(block.lines)
    return readers, lines


def _finished(source: Source, readers: list[_ColumnReader], lines: list[np.ndarray]) -> Table:
    table = Table(source.sheet.name, {}, {}, np.concatenate(lines))
    for number, (key, unit, reader) in enumerate(zip(source.names, source.units, readers, strict=True), 1):
        column = reader.finish(key, unit)
        is_padding = key == f"column {number}" and isinstance(column, Column) and column.is_blank()
        if not is_padding:
            table.add(key, column)
    return table


def _samples(source: Source, blocks: Iterable[Block]) -> list[list[str]]:
    """For each column, a few cells that tell as much about its decimal mark as all of them."""
    samples: list[dict[str, str]] = [{} for _ in source.names]
    for block in blocks:
        for key, found, cells in zip(source.names, samples, block.columns, strict=True):
            data, _ = bytes_of(cells)
            for mark in ".,":
                if mark not in found and mark.encode() in data and not is_tag_name(key):
                    _seek_mark(cells.filter(pc.match_substring(cells, mark)), mark, found)
    return [list(found.values()) for found in samples]


def _seek_mark(cells: Strings, mark: str, found: dict[str, str]) -> None:
    """Add to `found` a cell that shows `mark` to be the decimal mark, and a number that may have it as either."""
    telling = selected(cells, ~matches(cells, _SHOWS_NO_MARK)).unique().to_pylist()
    if mark in decimal_marks(telling):
        found[mark] = next(cell for cell in telling if mark in decimal_marks([cell]))
    elif mark == "," and "open" not in found:
        numbers = filter(is_value, selected(cells, ~matches(cells, ":")).unique().to_pylist())
        if number := next(numbers, None):
            found["open"] = number
