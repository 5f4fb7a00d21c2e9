"""Named columns from rows of cells: the header among titles, the units, and the rows that are data."""

from __future__ import annotations

import functools
import itertools
import re
import statistics
from collections import Counter
from dataclasses import dataclass, field

from surgeline.errors import SurgelineError
from surgeline.files.cells import Numbers, bare_unit, decimal_marks, is_value, looks_like_unit, plain, read_numbers
from surgeline.files.column_units import split_unit
from surgeline.files.sheets import Sheet, split_line

#: The header is looked for in this many rows.
MOST_TITLE_ROWS = 500
MOST_COLUMNS = 20_000

_GAP = re.compile(
    r"nan|n/?a|null|#.*|-?inf(inity)?|bad.*|.* fail.*|configure|no data|out of serv.*|shutdown|i/o .*", re.I
)
TOTAL = re.compile(r"(grand )?totals?|sum|average|avg|mean|min(imum)?|max(imum)?|count", re.I)
# What a logger writes below a name, other than its unit.
_STATISTIC = re.compile(rf"{TOTAL.pattern}|values?|pv|smp|raw|float|double|real|int", re.I)


@dataclass
class CellTable:
    """Columns of cells under their names. A column without a name is called "column 3"."""

    sheet: Sheet
    names: list[str]
    units: list[str]
    header_line: int
    decimal: str | None
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    #: Titles, notes and totals, by line.
    remarks: dict[int, str] = field(default_factory=dict)
    #: The first line below the header.
    first_line: int = 0
    #: The header's cells, and the usual number of cells that a row fills.
    headers: list[str] = field(default_factory=list)
    width: int = 0

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    @functools.cached_property
    def _marks(self) -> str:
        return decimal_marks(itertools.chain.from_iterable(self.rows))

    def numbers(self, column: int) -> Numbers:
        """A column's numbers, and the unit in its header or its cells."""
        cells = self.cells(column)
        mark = self.decimal or self.sheet.decimal_mark(cells, self._marks)
        found = read_numbers(cells, mark, self.lines, self.sheet.name)
        return Numbers(found.values, found.unit or self.units[column])

    def error(self, line: int, message: str) -> SurgelineError:
        return SurgelineError(f"{self.sheet.name}, line {line}: {message}")

    @property
    def cut_short(self) -> bool:
        """Whether the file ends in the middle of its last row."""
        ends_here = len(self.rows) > 1 and self.lines[-1] == len(self.sheet.text)
        if not ends_here or self.sheet.text[-1] == "":
            return False
        return is_cut_short(self.rows[-1], self.rows[-2])

    def is_remark(self, row: list[str]) -> bool:
        """Whether a row below the header is a note, a total or the header again."""
        if row == self.headers:
            return True
        if row[0][:1].isdigit() and row[-1][-1:].isdigit():
            return False
        first = next((plain(cell) for cell in row if cell.strip()), None)
        if first is None:
            return self.width > 1
        is_prose = not is_value(first) and _is_label(row) and (_filled(row) > 1 or self.width > 1)
        is_caption = re.match(r"[^\W\d]", first) and 2 * _filled(row) <= self.width and not _GAP.fullmatch(first)
        return bool(is_prose or is_caption or TOTAL.fullmatch(first.rstrip(":")))

    def check_row(self, row: list[str], line: int) -> None:
        """Refuse a row whose cells cannot be matched with the names."""
        count = len(self.names)
        if len(row) > count and any(map(is_value, row[count:])):
            raise self.error(
                line,
                f"{_filled(row)} values under {count} column names. Is a name missing, or a decimal comma unquoted?",
            )
        if self.sheet.separator == " " and 1 < len(row) < count:
            raise self.error(line, f"{len(row)} values under {count} column names, so it is not clear which is which.")


def is_cut_short(last: list[str], before: list[str]) -> bool:
    """Whether a row that no newline ends has lost cells, to judge by the row before it."""
    return len(last) < len(before) or (not last[-1].strip() and bool(before[-1].strip()))


def find_table(sheet: Sheet, decimal: str | None = None) -> CellTable:
    """The table in a sheet. `decimal` is its decimal mark, if that is not to be found from the cells."""
    if decimal not in (None, ".", ","):
        raise SurgelineError(f"The decimal mark is '.' or ',', not {decimal!r}.")
    if not sheet.rows:
        raise SurgelineError(f"{sheet.name}, line 1: the file holds no table.")
    head = sheet.rows[:MOST_TITLE_ROWS]
    if len(widest := max(head, key=len)) > MOST_COLUMNS:
        line = sheet.lines[head.index(widest)]
        raise SurgelineError(f"{sheet.name}, line {line}: more than the limit of {MOST_COLUMNS} columns.")
    labels = [_is_label(row) and not _is_tagged(row, below) for row, below in zip(head, [*head[1:], []], strict=True)]
    labels[0] |= _is_numbered_header(head[0])
    data = [row for row, label in zip(head, labels, strict=True) if not label] or sheet.rows[MOST_TITLE_ROWS:][-1:]
    if not data:
        raise SurgelineError(f"{sheet.name}, line {sheet.lines[-1]}: the file ends without a row of numbers.")
    width = statistics.median_high(map(_filled, data))

    best, start, header = (0, False), 0, None
    for is_label, run in itertools.groupby(range(len(head)), labels.__getitem__):
        indices = list(run)
        if is_label and (after := indices[-1] + 1) < len(sheet.rows):
            rows = [(sheet.lines[index], _resplit(sheet, index, width)) for index in indices]
            found = _header(rows, width)
            following = sheet.rows[after]
            has_values = 2 * sum(map(is_value, following[:40])) > _filled(following[:40])
            score = min(_names_in(found[1], width), width), has_values
            if score > best and 2 * score[0] > width:
                best, start, header = score, after, found
    if header is None:
        start = next((index for index, row in enumerate(head) if not labels[index] and 2 * _filled(row) > width), 0)
        cuts = ((line, _cuts(text, sheet.separator, width)) for line, text in sheet.comments(sheet.lines[start]))
        rows = [
            (line, cells) for line, cells in cuts if cells and _is_label(cells) and re.search(r"\w", "".join(cells))
        ]
        header = _header(rows, width) if rows else (sheet.lines[start], [""] * max(map(len, data)), [])
    line, headers, units = header
    units = units or _commented_units(sheet, line, sheet.lines[start], width)
    table = _named(sheet, line, _with_merged(sheet, line, headers), units, decimal)
    table.first_line = sheet.lines[start]
    table.headers = headers
    table.width = width
    table.remarks = {
        sheet.lines[i]: plain(" ".join(head[i])) for i in range(start) if sheet.lines[i] < table.header_line
    }
    _fill(table, start)
    return table


def _filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def _names_in(row: list[str], width: int) -> int:
    """The columns that a header accounts for. pandas leaves the name of its index empty."""
    has_index = len(row) == width == 2 and not row[0].strip()
    return _filled(row) + has_index


def _is_numbered_header(row: list[str]) -> bool:
    """pandas numbers the columns that have no names."""
    return len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]


def _is_label(row: list[str]) -> bool:
    """A row of names, units or prose. A row of nothing but gaps is data."""
    cells = [cell.strip() for cell in row if cell.strip()]
    # A 1 may be the unit of a ratio.
    if any(cell != "1" and is_value(cell) for cell in cells) or set(cells) <= {"1"}:
        return False
    return _is_units(cells) or ("1" not in cells and not all(map(_GAP.fullmatch, cells)))


def _is_tagged(row: list[str], below: list[str]) -> bool:
    """Whether a row such as "A,1,1" is data and not units: the row below has numbers only where this has a 1."""
    return "1" in row and [cell == "1" for cell in row] == [is_value(cell) for cell in below]


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.strip()][:60]
    return 3 * sum(map(looks_like_unit, cells)) >= 2 * len(cells)


def _cuts(line: str, separator: str, width: int) -> list[str]:
    """A header's cells, if some way of cutting it gives `width` of them. Names may hold spaces."""
    line = line[: 100 * width].rstrip(",;").strip(" ")
    ways = (
        re.split(r"\t+| {2,}", line.strip()),
        re.findall(r"\S+(?:\s+[\[(][^\])]*[\])])?", line),
        re.findall(r"(?:date\s+(?=time))?\S+(?:\s+[\[(][^\])]*[\])])?", line, re.I),
        re.split(r"(?<=[\])])\s+", line.strip()),
        re.split(r"\s*[,;]\s*", line.strip()),
    )
    own = [split_line(line, separator)] if separator not in ("", " ") else []
    return next((cells for cells in (*own, *ways) if _filled(cells) == width), [])


def _resplit(sheet: Sheet, index: int, width: int) -> list[str]:
    row = sheet.rows[index]
    if sheet.separator not in (" ", "\t") or '"' in (line := sheet.text[sheet.lines[index] - 1]):
        return row
    spaced = sheet.separator == " " or (_filled(row) < width and "  " in line)
    return (_cuts(line, sheet.separator, width) or row) if spaced else row


def _header(rows: list[tuple[int, list[str]]], width: int) -> tuple[int, list[str], list[str]]:
    """The line, names and units in a run of labels: the last of the fullest rows, and a row of units below it."""
    chosen = rows[0]
    units: list[str] = []
    for line, row in rows[1:]:
        named = 2 * _filled(chosen[1]) > width and _filled(chosen[1]) >= min(_filled(row), 2)
        are_known = _is_units(row) and len(row) <= len(chosen[1]) and not _is_title(chosen[1], row)
        if named and (are_known or _are_unknown_units(chosen[1], row)):
            units = units or row
        elif min(_names_in(row, width), width) >= min(_filled(chosen[1]), width):
            has_units_above = named and len(row) == len(chosen[1]) > 1 and all(map(_is_unit_or_empty, chosen[1]))
            units = chosen[1] if has_units_above else []
            chosen = line, row
    return *chosen, units


def _is_unit_or_empty(cell: str) -> bool:
    return not cell.strip() or looks_like_unit(cell)


def _are_unknown_units(above: list[str], row: list[str]) -> bool:
    """Single words that stand where units would. Taken as such, they are refused later instead of being lost."""
    words = [plain(cell) for cell in row if cell.strip()]
    if len(row) > len(above) or _is_title(above, row):
        return False
    if plain(row[0]) in ("s", "sec", "ms") and re.match(r"t\b|time", plain(above[0]), re.I):
        return True
    is_under_names = not row[0].strip() and 2 * len(words) >= _filled(above) > len(words)
    return is_under_names and not any(" " in word or _STATISTIC.fullmatch(word) for word in words)


def _commented_units(sheet: Sheet, header_line: int, first_line: int, width: int) -> list[str]:
    """A row of units that is written as a comment, between the names and the first row."""
    for line, text in sheet.comments(first_line):
        if line > header_line and (cells := _cuts(text, sheet.separator, width)) and _is_units(cells):
            return cells
    return []


def _with_merged(sheet: Sheet, line: int, headers: list[str]) -> list[str]:
    """The headers, completed from merged cells: a name that reaches down or across, or a group's unit above."""
    headers = list(headers)
    for lines, columns, text in sheet.merged:
        unit = split_unit(text)[1] or (bare_unit(text) if looks_like_unit(text) else "")
        is_group = lines.stop == line and len(columns) < len(headers) and looks_like_unit(unit)
        for column in columns[: len(headers) - columns.start]:
            if line in lines and not headers[column].strip():
                headers[column] = text
            elif is_group and headers[column].strip() and not split_unit(headers[column])[1]:
                headers[column] += f" [{unit}]"
    return headers


def _is_title(above: list[str], row: list[str]) -> bool:
    """Names such as "t, V" look like units, but a row of units would not fill cells that have no name."""
    return any(bare_unit(unit) and not name.strip() for name, unit in list(zip(above, row, strict=False))[1:])


def _named(sheet: Sheet, line: int, headers: list[str], units: list[str], decimal: str | None) -> CellTable:
    table = CellTable(sheet, [], [], line, decimal)
    seen: Counter[str] = Counter()
    for number, (header, below) in enumerate(itertools.zip_longest(headers, units, fillvalue=""), 1):
        name, unit = split_unit(header)
        name = name or f"column {number}"
        seen[name] += 1
        table.names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        table.units.append(unit or bare_unit(below))
    return table


def _fill(table: CellTable, start: int) -> None:
    sheet = table.sheet
    for line, row in zip(sheet.lines[start:], sheet.rows[start:], strict=True):
        if table.is_remark(row):
            table.remarks[line] = plain(" ".join(row))
            continue
        may_be_cut = line == len(sheet.text) and len(row) < len(table.names)
        if not may_be_cut:
            table.check_row(row, line)
        table.rows.append(row)
        table.lines.append(line)
    if not table.rows:
        raise table.error(sheet.lines[-1], "the file ends without a row of numbers.")
