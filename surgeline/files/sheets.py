"""Text files and workbooks as rows of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from surgeline.errors import SurgelineError, unknown_name
from surgeline.files.cells import decimal_marks, is_value
from surgeline.files.text import LARGEST_FILE

# A spreadsheet's error, such as #N/A, may open a row of data.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/|VALUE!|REF!|NUM!|NAME\?|NULL!)|%|//|!|```)[#%/!`]*")
_WORD = re.compile(r'"([^"]*)"|(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)')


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


def split_text(text: str, name: str) -> Sheet:
    """Split text at its separator: a comma, semicolon, tab, bar or white space."""
    # A spreadsheet saves a comment as a row of one cell, perhaps in quotes.
    lines = re.sub(r'\n"([#%][^"\n]*)"[,;\t"]*(?=\n)', r"\n\1", f"\n{text}").split("\n")[1:]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.I)
    numbers = [n for n, line in enumerate(lines, 1) if not _COMMENT.match(line) and not (declared and n == 1)]
    content = [lines[number - 1] for number in numbers]
    sheet = Sheet(name, separator=declared[1] if declared else _separator(content), text=lines)
    start = 0
    try:
        for end, row in _split(content, sheet.separator):
            if "".join(row).strip():
                sheet.rows.append(row)
                sheet.lines.append(numbers[start])
            start = end
    except csv.Error:
        raise SurgelineError(
            f"{name}, line {numbers[start]}: a quotation mark is never closed, or a cell is far too long. "
            "Is the file cut short?"
        ) from None
    if sheet.separator == "\t":
        _drop_padding(sheet)
    return sheet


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
            if len(row) > 1 and values:
                # Commas and spaces also occur inside numbers and dates; the other separators do not.
                total += values / len(cells) if separator in ", " else 1
        return total

    scores = {separator: score(separator) for separator in ";\t|, "}
    best = max(scores, key=lambda separator: scores[separator])
    if best == "," and not any(re.search(r",[^\d]|[^\d],|,.*,", line) for line in ends):
        # A lone column of decimal commas, unless its header shows otherwise.
        return ";" if any(re.search(r"[^\W\d]", line) for line in lines[:1]) else best
    return best if scores[best] else ","


def _drop_padding(sheet: Sheet) -> None:
    """Tabs that only line the columns up leave empty cells, a different number in each row."""
    if len({len(row) for row in sheet.rows[len(sheet.rows) // 4 :]} | {len(sheet.rows[0])} if sheet.rows else ()) > 1:
        packed = [[cell for cell in row if cell.strip()] for row in sheet.rows]
        width = Counter(map(len, packed)).most_common(1)[0][0]
        for index, row in enumerate(packed):
            if len(row) == width == max(map(len, packed[:50])):
                sheet.rows[index] = row


def read_workbook(data: bytes, name: str, sheet: str | None = None) -> list[Sheet]:
    """The sheets of an xlsx, xls, xlsb or ods file, or only the one named."""
    import zipfile

    from python_calamine import CalamineWorkbook

    try:
        if (
            data.startswith(b"PK")
            and sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).filelist) > LARGEST_FILE
        ):
            raise SurgelineError(f"Cannot read {name}: unpacked, it is larger than {LARGEST_FILE >> 20} MB.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown_name("sheet", sheet, book.sheet_names, name)
        pages = {title: book.get_sheet_by_name(title) for title in book.sheet_names if sheet in (None, title)}
        grids = {title: (page.start, page.to_python()) for title, page in pages.items()}
    except (SurgelineError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in the Rust library is no Exception.
        raise SurgelineError(f"Cannot read {name} as a workbook: {error}. Is it cut short or protected?") from None
    sheets = []
    for title, (start, grid) in grids.items():
        sheets.append(Sheet(f"{name}, sheet {title!r}" if len(grids) > 1 else name))
        for number, values in enumerate(grid, start[0] + 1 if start else 1):
            row = [_cell_text(value) for value in values]
            if _COMMENT.match(row[0]) and not "".join(row[1:]).strip():
                sheets[-1].text += [""] * (number - 1 - len(sheets[-1].text)) + [row[0]]
            elif "".join(row).strip():
                sheets[-1].rows.append(row)
                sheets[-1].lines.append(number)
    return sheets


def _cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        # A fourth decimal keeps a stored number from looking like thousands.
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if hasattr(value, "total_seconds"):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
