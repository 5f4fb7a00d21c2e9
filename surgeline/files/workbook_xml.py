"""A first pass over an xlsx or ods file, for what Calamine does not tell or tells too late.

That is how far each sheet reaches, which cells are shown as per cent, and its times before they are rounded.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.parsers import expat

from surgeline.files.text import LARGEST_UNPACKED, check_unpacked

#: A row and a column, from zero.
Cell = tuple[int, int]

# The formats that every xlsx file has (ECMA-376, part 1, 18.8.30).
_PERCENT_FORMATS = {"9", "10"}
_TIME_FORMATS = {str(number) for number in (*range(14, 23), 45, 46, 47)}
# The parts of a format that do not change the number: quoted or escaped text, spacing, colours and locales.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]')
_CHUNK = 1 << 20


@dataclass
class Survey:
    """What is known of a sheet before it is loaded."""

    last_row: int = 0
    last_column: int = 0
    filled: int = 0
    #: The rows and columns of the cells that are shown as per cent.
    percentages: list[tuple[Sequence[int], Sequence[int]]] = field(default_factory=list)
    #: The stored numbers of days, by column and row.
    times: dict[int, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))
    #: The first and last cell of each merged range in an ods file.
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)

    def count(self, row: int, column: int) -> None:
        self.filled += 1
        self.last_row = max(self.last_row, row)
        self.last_column = max(self.last_column, column)


def survey_sheets(data: bytes, name: str, only: str | None) -> dict[str, Survey]:
    """The sheets that Calamine will load, by title. None for xlsb, which is a zip file too but holds no XML."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_sizes(archive, data, name)
        # Some writers use backslashes or another letter case.
        parts = {part.replace("\\", "/").lower(): part for part in archive.namelist()}
        if "content.xml" in parts:
            scanner = _OdsScanner()
            _scan(archive, parts["content.xml"], scanner)
            return scanner.surveys
        if "xl/workbook.xml" not in parts:
            return {}

        def elements(part: str, path: str) -> list[ElementTree.Element]:
            return ElementTree.fromstring(archive.read(parts[part])).findall(path) if part in parts else []

        codes = {each.get("numFmtId"): each.get("formatCode", "") for each in elements("xl/styles.xml", "*/{*}numFmt")}
        formats = [each.get("numFmtId", "0") for each in elements("xl/styles.xml", "{*}cellXfs/{*}xf")]
        kinds = {str(style): _format_kind(number, codes.get(number)) for style, number in enumerate(formats)}
        targets = {each.get("Id"): each.get("Target", "") for each in elements("xl/_rels/workbook.xml.rels", "*")}
        surveys = {}
        for sheet in elements("xl/workbook.xml", "*/{*}sheet"):
            title = sheet.get("name", "")
            target = next(targets[value] for key, value in sheet.items() if key.endswith("}id"))
            part = posixpath.normpath(posixpath.join("/xl", target.removeprefix("xl/")))[1:].lower()
            if only in (None, title) and part in parts:
                surveys[title] = Survey()
                _scan(archive, parts[part], _XlsxScanner(surveys[title], kinds))
        return surveys


def _check_sizes(archive: zipfile.ZipFile, data: bytes, name: str) -> None:
    """Refuse a zip bomb. The sizes are counted, since the declared ones may be false."""
    check_unpacked(sum(member.file_size for member in archive.infolist()), data, name)
    size = 0
    for member in archive.infolist():
        # Python stops at the declared size, where Calamine would read on.
        declared = member.file_size
        member.file_size = LARGEST_UNPACKED + _CHUNK
        with archive.open(member) as file:
            while chunk := file.read1(_CHUNK):  # type: ignore[attr-defined]
                size += len(chunk)
                check_unpacked(size, data, name)
        member.file_size = declared


def _format_kind(number: str, code: str | None) -> str:
    """Whether a number format shows "percent", a "time", or neither."""
    if code is None:
        return "percent" if number in _PERCENT_FORMATS else "time" if number in _TIME_FORMATS else ""
    code = _LITERAL.sub("", code.lower())
    if "%" in code:
        return "percent"
    return "time" if re.search("[ydhs]", code) else ""


def _scan(archive: zipfile.ZipFile, part: str, scanner: _XlsxScanner | _OdsScanner) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = scanner.start
    if isinstance(scanner, _XlsxScanner):
        parser.CharacterDataHandler = scanner.text
    with archive.open(part) as file:
        parser.ParseFile(file)


class _XlsxScanner:
    def __init__(self, survey: Survey, kinds: dict[str, str]) -> None:
        self.survey = survey
        self.kinds = kinds
        # A row or a cell without a reference follows the one before it.
        self.row = -1
        self.column = -1
        self.kind = ""
        self.is_in_value = False
        self.columns: dict[str, int] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self.is_in_value = tag == "v"
        if tag == "c":
            self._move_to(attributes.get("r"))
            is_number = attributes.get("t", "n") == "n"
            self.kind = self.kinds.get(attributes.get("s", "0"), "") if is_number else ""
        elif tag in ("v", "is"):
            self.survey.count(self.row, self.column)
        elif tag == "row":
            self.row = int(attributes.get("r", self.row + 2)) - 1
            self.column = -1

    def text(self, text: str) -> None:
        if self.kind and self.is_in_value and text.strip():
            self.is_in_value = False
            if self.kind == "percent":
                self.survey.percentages.append(((self.row,), (self.column,)))
            else:
                self.survey.times[self.column][self.row] = float(text)

    def _move_to(self, reference: str | None) -> None:
        if reference is None:
            self.column += 1
            return
        letters = reference.rstrip("0123456789")
        if letters not in self.columns:
            digits = (ord(letter) - ord("A") + 1 for letter in reversed(letters.upper()[:8]))
            self.columns[letters] = sum(digit * 26**place for place, digit in enumerate(digits)) - 1
        self.column = self.columns[letters]
        self.row = int(reference[len(letters) :]) - 1


class _OdsScanner:
    """An ods file has no references. It repeats rows and cells, and names the type of each."""

    def __init__(self) -> None:
        self.surveys: dict[str, Survey] = {}
        self.survey = Survey()
        self.rows = range(0)
        self.columns = range(0)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.survey = self.surveys[attributes.get("table:name", "")] = Survey()
            self.rows = range(0)
        elif tag == "table:table-row":
            self.rows = _following(self.rows, attributes.get("table:number-rows-repeated"))
            self.columns = range(0)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.columns = _following(self.columns, attributes.get("table:number-columns-repeated"))
            if "office:value-type" in attributes:
                self._note(attributes)

    def _note(self, attributes: dict[str, str]) -> None:
        # Repeated cells count as one, since a few bytes can declare millions.
        self.survey.count(self.rows[-1], self.columns[-1])
        if attributes["office:value-type"] == "percentage":
            self.survey.percentages.append((self.rows, self.columns))
        last_row = self.rows[0] + int(attributes.get("table:number-rows-spanned", 1)) - 1
        last_column = self.columns[0] + int(attributes.get("table:number-columns-spanned", 1)) - 1
        first = self.rows[0], self.columns[0]
        if (last_row, last_column) != first:
            self.survey.merged.append((first, (last_row, last_column)))


def _following(before: range, repeats: str | None) -> range:
    return range(before.stop, before.stop + int(repeats or 1))
