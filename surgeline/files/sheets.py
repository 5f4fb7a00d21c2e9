"""Text files and workbooks as rows of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from surgeline.errors import SurgelineError
from surgeline.files.cells import decimal_marks, is_value, looks_like_unit
from surgeline.files.workbooks import read_grids

# A spreadsheet's error, such as #N/A, may open a row of data.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|!|```)[#%/!`]*")
_WORD = re.compile(r'"([^"]*)"|(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)')


class OpenQuote(SurgelineError):
    """A quotation is not closed. `line` is where its row begins."""

    line: int


@dataclass
class Sheet:
    """The rows that are not empty, each with its line number."""

    name: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    #: A space stands for any white space, and "" for a workbook.
    separator: str = ""
    #: A text file's lines; of a workbook's, only the comments.
    text: list[str] = field(default_factory=list)
    #: The cells in a row, where further tabs only line the columns up. Otherwise 0.
    padded_width: int = 0
    #: Whether this is a kind of workbook whose number formats cannot be seen.
    hides_formats: bool = False
    #: A workbook's merged labels: their lines, their columns and their text.
    merged: list[tuple[range, range, str]] = field(default_factory=list)

    def comments(self, before: int) -> list[tuple[int, str]]:
        """The comments above a line, without their marks."""
        found = ((number, _COMMENT.match(line), line) for number, line in enumerate(self.text[: before - 1], 1))
        return [(number, line[mark.end() :]) for number, mark, line in found if mark]

    def decimal_mark(self, column: Sequence[str], everywhere: str) -> str | None:
        """A column's decimal mark, given those seen `everywhere` in the sheet. None if it cannot be told."""
        marks = decimal_marks(column) if len(everywhere) == 2 else everywhere
        if len(marks) == 1:
            return marks
        if marks or any("," in cell for cell in column):
            # A semicolon separates the fields because the comma is taken.
            return "," if self.separator == ";" and not everywhere else None
        return "."


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split_text(text: str, name: str) -> Sheet:
    """Split text at its separator: a comma, semicolon, tab, bar or white space."""
    lines = _lines(text)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.I)
    separator = declared[1] if declared else _separator([line for line in lines if not is_comment(line)])
    sheet = Sheet(name, separator=separator, text=lines)
    skipped = 1 if declared else 0
    for line, row in _rows(sheet, lines[skipped:], 1 + skipped):
        sheet.lines.append(line)
        sheet.rows.append(row)
    if separator == "\t":
        sheet.padded_width = _padded_width(sheet.rows)
        sheet.rows = [_without_padding(row, sheet.padded_width) for row in sheet.rows]
    return sheet


def split_rows(sheet: Sheet, text: str, first_line: int) -> list[tuple[int, list[str]]]:
    """The rows in further lines of a sheet's file, each after its line number."""
    return [(line, _without_padding(row, sheet.padded_width)) for line, row in _rows(sheet, _lines(text), first_line)]


def _lines(text: str) -> list[str]:
    # A spreadsheet saves a comment as a row of one cell, perhaps in quotes.
    return re.sub(r'\n"([#%][^"\n]*)"[,;\t"]*(?![^\n])', r"\n\1", f"\n{text}").split("\n")[1:]


def _rows(sheet: Sheet, lines: list[str], first_line: int) -> Iterator[tuple[int, list[str]]]:
    numbers = [number for number, line in enumerate(lines, first_line) if not is_comment(line)]
    content = [lines[number - first_line] for number in numbers]
    start = 0
    try:
        for end, row in _split(content, sheet.separator):
            # In a lone column, pandas writes a missing value as a pair of quotation marks.
            if "".join(row).strip() or content[start] == '""':
                yield numbers[start], row or [""]
            start = end
    except csv.Error:
        error = OpenQuote(
            f"{sheet.name}, line {numbers[start]}: a quotation mark is never closed, or a cell is far too long. "
            "Is the file cut short?"
        )
        error.line = numbers[start]
        raise error from None


def split_line(line: str, separator: str) -> list[str]:
    """One line's cells; none if its quotation marks do not pair up."""
    try:
        return next(_split([line], separator))[1]
    except csv.Error:
        return []


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, after the number of lines used so far."""
    if separator == " ":
        for count, line in enumerate(lines, 1):
            simple = '"' not in line and ":" not in line
            yield count, line.split() if simple else [quoted or word for quoted, word in _WORD.findall(line)]
        return
    # The added line comes back as a row of its own unless an open quotation has swallowed it.
    reader = csv.reader((f"{line}\n" for line in [*lines, ""]), delimiter=separator, skipinitialspace=True)
    for row in reader:
        if reader.line_num <= len(lines):
            yield reader.line_num, row
        elif row:
            raise csv.Error


def _separator(lines: list[str]) -> str:
    """The separator that turns the most lines into clean rows of values."""
    ends = lines[:30] + lines[30 :: len(lines) // 40 + 1]
    sample = [line[:600] for line in ends if re.search(r"\d", line)]

    def score(separator: str) -> float:
        total = 0.0
        for line in sample:
            row = split_line(line + '"' * (line.count('"') % 2), separator)
            cells = [cell for cell in row if cell.strip()]
            values = sum(is_value(cell) and not re.search(r"[;|\t]|:\d\d[^,]*,\d*[.,]", cell) for cell in cells)
            # Cut at the space inside a timestamp, a line of commas still seems to end in a time.
            has_commas = separator == " " and re.search(r"[^\d\s],\S|,[^\d\s]", re.sub('"[^"]*"', "", line))
            if len(row) > 1 and values and not has_commas:
                # Commas and spaces also occur inside numbers and dates; the other separators do not.
                total += values / len(cells) if separator in ", " else 1
        return total

    scores = {separator: score(separator) for separator in ";\t|, "}
    best = max(scores, key=lambda separator: scores[separator])
    if best == "," and not any(re.search(r",[^\d]|[^\d],|,.*,", line) for line in ends):
        # A lone column of decimal commas, unless its header shows otherwise.
        return ";" if any(re.search(r"[^\W\d]", line) for line in lines[:1]) else best
    return best if scores[best] else ","


def _padded_width(rows: list[list[str]]) -> int:
    """Tabs that only line the columns up leave empty cells, a different number in each row."""
    if len({len(row) for row in rows[:1] + rows[len(rows) // 4 :]}) < 2:
        return 0
    counts = [sum(1 for cell in row if cell.strip()) for row in rows]
    width = Counter(counts).most_common(1)[0][0]
    moves_cells = any(_without_padding(row, width)[:width] != row[:width] for row in rows)
    return width if width == max(counts[:50]) and moves_cells else 0


def _without_padding(row: list[str], width: int) -> list[str]:
    if not width:
        return row
    packed = [cell for cell in row if cell.strip()]
    return packed if len(packed) == width else row


def read_workbook(data: bytes, name: str, sheet: str | None = None) -> list[Sheet]:
    """The sheets of an xlsx, xls, xlsb or ods file, or only the one named."""
    grids = read_grids(data, name, sheet)
    sheets = []
    for title, grid in grids.items():
        found = Sheet(f"{name}, sheet {title!r}" if len(grids) > 1 else name, hides_formats=grid.hides_formats)
        for rows, columns in grid.merged:
            _spread(grid.rows, rows, columns)
            if (text := grid.rows[rows[0]][columns[0]]) and not is_value(text):
                found.merged.append((range(grid.first_line + rows.start, grid.first_line + rows.stop), columns, text))
        for number, row in enumerate(grid.rows, grid.first_line):
            if is_comment(row[0]) and not "".join(row[1:]).strip():
                found.text += [""] * (number - 1 - len(found.text)) + [row[0]]
            elif "".join(row).strip():
                found.rows.append(row)
                found.lines.append(number)
        sheets.append(found)
    return sheets


def _spread(grid: list[list[str]], rows: range, columns: range) -> None:
    """Repeat a merged cell where it holds: a unit in each of its columns, and an entry in each of its rows of data."""
    top = grid[rows[0]]
    text = top[columns[0]]
    if text and looks_like_unit(text) and not is_value(text):
        top[columns.start : columns.stop] = [text] * len(columns)
    if len(rows) > 1 and any(map(is_value, top)):
        for row in rows:
            grid[row][columns[0]] = text
