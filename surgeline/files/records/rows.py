"""The rows of a record in a text file or a workbook.

The head of a text file tells its dialect and header. Arrow then splits the body block by block, and passes the rows
that are plainly data. Every other line is split and judged in Python, by the rules that a workbook's rows follow.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from surgeline.errors import SurgelineError, warn
from surgeline.files.foreign_formats import refuse_foreign
from surgeline.files.records.arrow_csv import can_split, count_lines, split_columns
from surgeline.files.records.blocks import Block, Source, block_of
from surgeline.files.records.strings import DIGITS, Strings, from_bytes, has_ends, matches, selected
from surgeline.files.records.time_axis import is_time_name
from surgeline.files.records.timestamps import MONTH, is_timestamp
from surgeline.files.sheets import OpenQuote, Sheet, is_comment, split_rows, split_text
from surgeline.files.tables import MOST_TITLE_ROWS, TOTAL, CellTable, find_table, is_cut_short
from surgeline.files.text import decode_blocks

#: The head has this many lines that are neither empty nor comments.
HEAD_LINES = 2 * MOST_TITLE_ROWS
#: A long line counts as one for each so many letters, up to a limit, which keeps a wide table's head small.
_USUAL_LINE = 500
_MOST_FOR_A_LINE = 50
#: A block has this many bytes, or for a wide table this many for each column.
BLOCK_BYTES = 2 << 20
COLUMN_BYTES = 8 << 10
LONGEST_LINE = 16 << 20

_WANTED = "a table of measurements"
_HEAD_BLOCK_BYTES = 1 << 14
_WORKBOOK_BLOCK_ROWS = 50_000
# A cell that holds a time, in a pattern that both Python and Arrow read. Its first branch is `_TIME_ENDS`.
_TIME = rf"^\d(?s:.*)[\dzm]$|^ *(?:[-+]?\d[\d.,]*(?:e[-+]?\d+)? *$|(?:\d|{MONTH}[-/. ]+\d)[^:]{{0,24}}:\d\d)"
_TIME_ENDS = DIGITS, DIGITS + b"ZM"
_TOTAL = rf"^ *(?:{TOTAL.pattern}):? *$"
_COMMENT = r"^\s*[#%/!`]"


@dataclass
class _Rows:
    """Tells the rows of a table from the remarks among them."""

    table: CellTable
    #: The column of times, or the first.
    key: int
    has_stamps: bool
    #: The usual number of cells in a row.
    length: int

    def keeps(self, row: list[str], line: int) -> bool:
        # A tag may have any name, and a row may be all gaps but for its time.
        has_time = len(row) == self.length and re.match(_TIME, row[self.key], re.I | re.A)
        is_data = has_time and (self.has_stamps or not re.match(_TOTAL, row[0], re.I))
        if not is_data and self.table.is_remark(row):
            return False
        self.table.check_row(row, line)
        return True

    def plainly_kept(self, columns: list[Strings]) -> np.ndarray:
        """Those rows of the usual length that `keeps` would pass without a closer look."""
        kept = has_ends(columns[self.key], *_TIME_ENDS)
        kept[~kept] = matches(selected(columns[self.key], ~kept), _TIME)
        if self.key:
            may_be_comment = has_ends(columns[0], b" \t#%/!`")
            kept[may_be_comment] &= ~matches(selected(columns[0], may_be_comment), _COMMENT)
        if self.key and not self.has_stamps:
            kept &= ~matches(columns[0], _TOTAL)
        for beyond_header in columns[len(self.table.names) :]:
            kept &= ~matches(beyond_header, r"\d")
        return kept

    def judged(self, rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
        return [(line, row) for line, row in rows if self.keeps(row, line)]

    def block(self, rows: list[tuple[int, list[str]]]) -> Block:
        return block_of(rows, range(len(self.table.names)))


def workbook_source(sheet: Sheet, decimal: str | None) -> Source:
    table = find_table(sheet, decimal)
    judge = _judge(table)
    start = sheet.lines.index(table.first_line)
    rows = judge.judged(list(zip(sheet.lines[start:], sheet.rows[start:], strict=True)))
    # A stray cell far to the right leaves thousands of empty columns.
    used = [
        index
        for index, name in enumerate(table.names)
        if name != f"column {index + 1}" or any(row[index] for _, row in rows)
    ]

    def blocks() -> Iterator[Block]:
        for start in range(0, len(rows), _WORKBOOK_BLOCK_ROWS):
            yield block_of(rows[start : start + _WORKBOOK_BLOCK_ROWS], used)

    return Source(sheet, [table.names[index] for index in used], [table.units[index] for index in used], blocks)


def text_source(data: bytes, name: str, decimal: str | None) -> Source:
    head = _head(data, name)
    refuse_foreign(head, name, _WANTED)
    table = find_table(_whole_rows(head, name), decimal)
    return Source(table.sheet, table.names, table.units, _Body(data, _judge(table)).blocks)


def _judge(table: CellTable) -> _Rows:
    length = Counter(map(len, table.rows)).most_common(1)[0][0]
    usual = next(row for row in table.rows if len(row) == length)
    stamps = [index for index, cell in enumerate(usual) if is_timestamp(cell)]
    named = [index for index, key in enumerate(table.names[:length]) if is_time_name(key)]
    return _Rows(table, [*stamps, *named, 0][0], bool(stamps), length)


def _head(data: bytes, name: str) -> str:
    lines: list[str] = []
    wanted = HEAD_LINES
    for text in decode_blocks(data, name, _HEAD_BLOCK_BYTES):
        if len(text) > LONGEST_LINE:
            refuse_foreign(text, name, _WANTED)
            raise SurgelineError(f"{name}, line {len(lines) + 1}: it is longer than {LONGEST_LINE >> 20} MB.")
        for line in text.removesuffix("\n").split("\n"):
            lines.append(line)
            if line.strip() and not is_comment(line):
                wanted -= min(1 + len(line) // _USUAL_LINE, _MOST_FOR_A_LINE)
            if wanted <= 0:
                return "\n".join(lines) + "\n"
    return "\n".join(lines)


def _whole_rows(text: str, name: str) -> Sheet:
    """The rows of a head, which may end inside a quoted cell. If the file does so too, the body tells."""
    try:
        return split_text(text, name)
    except OpenQuote as error:
        sheet = split_text("\n".join(text.split("\n")[: error.line - 1]) + "\n", name)
        if len(sheet.rows) < 2:
            raise
        return sheet


class _Body:
    """The lines below a text file's header."""

    def __init__(self, data: bytes, rows: _Rows) -> None:
        self.data = data
        self.rows = rows
        self.sheet = rows.table.sheet
        self.has_warned = False

    def blocks(self) -> Iterator[Block]:
        line = self.rows.table.first_line
        last_row: list[str] = []
        # The lines of a row whose quoted cell goes on in the next block.
        carried = ""
        for text in self._texts():
            is_ending = not text.endswith("\n")
            text = carried + text
            carried = ""
            if is_ending:
                block = self._ending(text, line, last_row)
            else:
                data = text.encode()
                count = count_lines(data)
                try:
                    block, row = self._by_arrow(data, line, count) or self._by_python(text, line)
                except OpenQuote as error:
                    count = error.line - line
                    carried = text.split("\n", count)[-1]
                    if len(carried) > LONGEST_LINE:
                        raise
                    block, row = self._by_python(text.removesuffix(carried), line)
                last_row = row or last_row
                line += count
            if len(block.lines):
                yield block

    def _texts(self) -> Iterator[str]:
        """Blocks of whole lines, and at last whatever follows the last newline."""
        size = min(max(BLOCK_BYTES, COLUMN_BYTES * self.rows.length), LONGEST_LINE)
        above = self.rows.table.first_line - 1
        for text in decode_blocks(self.data, self.sheet.name, size):
            if above:
                *skipped, text = text.split("\n", above)
                above -= len(skipped)
                if not text and skipped:
                    continue
            yield text

    def _split(self, text: str, line: int) -> list[tuple[int, list[str]]]:
        return split_rows(self.sheet, text.removesuffix("\n"), line)

    def _by_python(self, text: str, line: int) -> tuple[Block, list[str]]:
        """The block of these lines, and its last row."""
        rows = self.rows.judged(self._split(text, line))
        return self.rows.block(rows), rows[-1][1] if rows else []

    def _by_arrow(self, data: bytes, line: int, count: int) -> tuple[Block, list[str]] | None:
        """The same as `_by_python`, or None if Arrow might split these `count` lines differently."""
        if self.sheet.padded_width or not can_split(data, self.sheet.separator):
            return None
        columns, is_usual = split_columns(data, self.sheet.separator, self.rows.length)
        if len(is_usual) != count:
            # A quoted cell has several lines.
            return None
        is_plain = self.rows.plainly_kept(columns)
        is_done = is_usual.copy()
        is_done[is_usual] = is_plain
        width = len(self.rows.table.names)
        empty = from_bytes(b"", np.zeros(len(is_plain) + 1, np.int32))
        columns = (columns + [empty] * (width - len(columns)))[:width]
        lines = (line + np.flatnonzero(is_done)).astype(np.int32)
        if is_done.all():
            last_line = data[data.rfind(b"\n", 0, -1) + 1 :].decode()
            return Block(columns, lines), self._split(last_line, line)[0][1]

        texts = data.decode().split("\n")
        doubtful = [index for index in np.flatnonzero(~is_done).tolist() if texts[index]]
        rest = self.rows.judged([row for index in doubtful for row in self._split(texts[index], line + index)])
        block = _merged(Block([selected(cells, is_plain) for cells in columns], lines), self.rows.block(rest))
        return block, self._split(texts[block.lines[-1] - line], line)[0][1] if len(block.lines) else []

    def _ending(self, text: str, line: int, before: list[str]) -> Block:
        """The row after the last newline, unless it is cut short, as in a log that is still being written."""
        try:
            rows = [(line, row) for line, row in self._split(text, line) if self._is_last_row(row, line, before)]
        except OpenQuote:
            if "\n" in text or not before:
                raise
            rows = []
            self._warn_of_cut(line)
        return self.rows.block(rows)

    def _is_last_row(self, row: list[str], line: int, before: list[str]) -> bool:
        if not before or not is_cut_short(row, before):
            return self.rows.keeps(row, line)
        # A row that opens with a tag may be cut down to what looks like a footer.
        table = self.rows.table
        if not table.is_remark(row) or any(other[0].startswith(row[0]) for other in table.rows):
            self._warn_of_cut(line)
        return False

    def _warn_of_cut(self, line: int) -> None:
        if not self.has_warned:
            warn(f"{self.sheet.name}, line {line}: the file ends in the middle of this row, which is left out.")
        self.has_warned = True


def _merged(first: Block, second: Block) -> Block:
    """The rows of both, in the order of their lines."""
    if not len(second.lines):
        return first
    lines = np.concatenate([first.lines, second.lines])
    order = np.argsort(lines, kind="stable")
    pairs = zip(first.columns, second.columns, strict=True)
    return Block([selected(pa.concat_arrays(pair), order) for pair in pairs], lines[order])
