"""Tables as an .xlsx workbook, in which numbers are numbers and text is never anything else."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from surgeline.errors import SurgelineError
from surgeline.formatting.column_tables import ColumnTable
from surgeline.formatting.markup import printable
from surgeline.formatting.report_tables import Cell, Mark, Number, ReportTable

#: A sheet's name, and the tables that go on it from top to bottom.
Sheet = tuple[str, Sequence[ReportTable]]

# Excel's limits, which it counts in UTF-16 units.
LONGEST_SHEET_NAME = 31
LONGEST_TEXT = 32767
MOST_ROWS = 1_048_576
_NOT_IN_SHEET_NAMES = re.compile(r"[\[\]:*?/\\'\t\n\r]")
#: Excel keeps this name for a sheet of its own.
_RESERVED_SHEET_NAME = "history"

#: Widths of columns, in characters. Longer text is wrapped.
_NARROWEST = 8
_WIDEST = 70
_TIMESTAMP = "yyyy-mm-dd hh:mm:ss"

_TONES: dict[str, dict[str, Any]] = {
    "good": {"bold": True, "font_color": "#00614a"},
    "bad": {"bold": True, "font_color": "#ffffff", "bg_color": "#b3261e"},
    "doubtful": {"font_color": "#7a4b00"},
}


def workbook_bytes(title: str, sheets: Iterable[Sheet], long_tables: Mapping[str, ColumnTable] | None = None) -> bytes:
    """The contents of the file. Each of the `long_tables` gets a further sheet, under its name."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"title": printable(title)})
        taken = {_RESERVED_SHEET_NAME}
        for wanted, tables in sheets:
            name = _sheet_name(wanted, taken)
            taken.add(name.casefold())
            writer = _SheetWriter(book, name)
            for table in tables:
                writer.add(table)
            writer.fit_columns()
        for wanted, columns in (long_tables or {}).items():
            name = _sheet_name(wanted, taken)
            taken.add(name.casefold())
            _SheetWriter(book, name).fill(columns)
    return buffer.getvalue()


def _sheet_name(wanted: str, taken: set[str]) -> str:
    """The nearest name that Excel accepts, and that differs from those `taken` in more than its letter case."""
    allowed = _NOT_IN_SHEET_NAMES.sub("_", printable(wanted)).strip() or "Sheet"
    name = _shortened(allowed, LONGEST_SHEET_NAME)
    count = 1
    while name.casefold() in taken:
        count += 1
        suffix = f" ({count})"
        name = _shortened(allowed, LONGEST_SHEET_NAME - len(suffix)) + suffix
    return name


def _shortened(text: str, longest: int) -> str:
    encoded = text.encode("utf-16-le")
    if len(encoded) <= 2 * longest:
        return text
    return encoded[: 2 * (longest - 1)].decode("utf-16-le", errors="ignore") + "…"


def _number_format(text: str) -> str:
    """The format in which a spreadsheet shows as many digits as this text has."""
    mantissa, _, exponent = text.partition("e")
    decimals = len(mantissa.partition(".")[2])
    digits = f"0.{'0' * decimals}" if decimals else "0"
    return f"{digits}E+00" if exponent else digits


class _SheetWriter:
    """Writes tables below one another."""

    def __init__(self, book: Any, name: str) -> None:
        self._book = book
        self._sheet = book.add_worksheet(name)
        self._sheet.set_landscape()
        self._sheet.fit_to_pages(1, 0)
        self._row = 0
        self._widths: dict[int, int] = {}
        self._text_looks: dict[tuple[tuple[str, Any], ...], Any] = {}

    def add(self, table: ReportTable) -> None:
        self._line(table.title, bold=True, font_size=13)
        if table.header and table.rows:
            self._cells(table.header, bold=True, bottom=1)
        for row in table.rows:
            self._cells(row)
        for note in table.notes:
            self._line(note)
        self._row += 1

    def fill(self, table: ColumnTable) -> None:
        """Give the whole sheet to one table, whose header stays in view."""
        count = len(next(iter(table.values())))
        if count >= MOST_ROWS:
            raise SurgelineError(f"A workbook's sheet cannot hold {count} rows. Write a .csv file instead.")
        self._cells(list(table), bold=True, bottom=1)
        timestamp = self._book.add_format({"num_format": _TIMESTAMP})
        for column, values in enumerate(table.values()):
            kind = values.dtype.kind
            if kind not in "fi":
                self._widths[column] = len(_TIMESTAMP) if kind == "M" else _WIDEST
            for row, value in enumerate(values.tolist(), 1):
                self._row = row
                if kind == "M":
                    self._sheet.write_datetime(self._row, column, value, timestamp)
                elif kind in "fi" and math.isfinite(value):
                    self._sheet.write_number(self._row, column, value)
                elif kind not in "fi" and value:
                    self._text(column, value, {})
        self._sheet.freeze_panes(1, 1)
        self._sheet.autofilter(0, 0, count, len(table) - 1)
        self.fit_columns()

    def fit_columns(self) -> None:
        for column, width in self._widths.items():
            self._sheet.set_column(column, column, min(width, _WIDEST) + 2)

    def _line(self, text: str, **style: Any) -> None:
        """Text that runs on over the empty cells beside it."""
        self._text(0, text, style)
        self._row += 1

    def _cells(self, cells: Sequence[Cell], **style: Any) -> None:
        for column, cell in enumerate(cells):
            text = str(cell)
            self._widths[column] = max(self._widths.get(column, _NARROWEST), len(text))
            own = {**style, "valign": "top"}
            # A spreadsheet has no number for infinity or NaN, so those stay words.
            if isinstance(cell, Number) and math.isfinite(cell.value):
                look = self._book.add_format({**own, "num_format": _number_format(text)})
                self._sheet.write_number(self._row, column, cell.value, look)
            elif text:
                tone = _TONES[cell.tone] if isinstance(cell, Mark) else {}
                self._text(column, text, {**own, **tone, "text_wrap": True, "indent": 1})
        self._row += 1

    def _text(self, column: int, text: str, style: dict[str, Any]) -> None:
        text = _shortened(printable(text), LONGEST_TEXT)
        # The quote prefix keeps "=1+1" from turning into a formula when someone edits the cell.
        key = tuple(style.items())
        if key not in self._text_looks:
            self._text_looks[key] = self._book.add_format({**style, "quote_prefix": True})
        look = self._text_looks[key]
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter takes such a string for its own markup, and would copy it into the file unescaped.
            self._sheet.write_rich_string(self._row, column, text[0], text[1], text[2:], look)
        else:
            self._sheet.write_string(self._row, column, text, look)
