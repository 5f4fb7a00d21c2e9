"""The sheets of a workbook as grids of text. Calamine reads the values, and `workbook_xml` what it leaves out."""

from __future__ import annotations

import datetime
import io
import itertools
import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError, unknown_name
from surgeline.files.day_numbers import microseconds_of_days
from surgeline.files.workbook_xml import Survey, survey_sheets

#: A sheet is held as a full rectangle. That may have this many cells, or this many for each one that is filled.
SMALL_AREA = 1 << 20
MOST_CELLS_A_FILLED = 30


@dataclass
class Grid:
    rows: list[list[str]]
    first_line: int
    #: The rows and columns of each merged cell, as indices into `rows`.
    merged: list[tuple[range, range]]
    hides_formats: bool


def read_grids(data: bytes, name: str, sheet: str | None) -> dict[str, Grid]:
    """The sheets by their titles, or only the one named."""
    from python_calamine import CalamineWorkbook

    try:
        surveys = survey_sheets(data, name, sheet) if data.startswith(b"PK") else {}
        for title, survey in surveys.items():
            _check_area(survey, name, title)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown_name("sheet", sheet, book.sheet_names, name)
        titles = [title for title in book.sheet_names if sheet in (None, title)]
        return {title: _grid(book.get_sheet_by_name(title), surveys.get(title), name) for title in titles}
    except (SurgelineError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in the Rust library is no Exception.
        raise SurgelineError(f"Cannot read {name} as a workbook: {error}. Is it cut short or protected?") from None


def _check_area(survey: Survey, name: str, title: str) -> None:
    if (survey.last_row + 1) * (survey.last_column + 1) > max(SMALL_AREA, MOST_CELLS_A_FILLED * survey.filled):
        from xlsxwriter.utility import xl_col_to_name

        raise SurgelineError(
            f"Cannot read {name}: the sheet {title!r} is nearly empty, but reaches to row {survey.last_row + 1} and "
            f"column {xl_col_to_name(survey.last_column)}. Delete the stray cells there, or choose another sheet with "
            "--sheet (sheet= in Python)."
        )


def _grid(page: Any, survey: Survey | None, name: str) -> Grid:
    if not page.start:
        return Grid([], 1, [], hides_formats=False)
    top, left = page.start
    if survey is None and page.height * page.width > SMALL_AREA:
        # The binary formats can only be measured once they are loaded. Their rows as lists would take far more.
        filled = sum(len(row) - row.count("") for row in page.iter_rows())
        _check_area(Survey(page.end[0], page.end[1], filled), name, page.name)
    values = page.to_python()
    corners = page.merged_cell_ranges or []
    if survey:
        corners += survey.merged
        _restore_microseconds(values, survey, top, left)
        _show_per_cent(values, survey, top, left)
    rows = [[_cell_text(value) for value in row] for row in values]
    merged = [
        (range(len(rows))[first[0] - top : last[0] - top + 1], range(page.width)[first[1] - left : last[1] - left + 1])
        for first, last in corners
        if first[0] >= top and first[1] >= left
    ]
    return Grid(rows, top + 1, [ranges for ranges in merged if all(ranges)], hides_formats=survey is None)


def _show_per_cent(values: list[list[Any]], survey: Survey, top: int, left: int) -> None:
    """Write the stored 0.5 as the 50 % that is shown, which agrees with a header that says per cent."""
    for rows, columns in survey.percentages:
        for row, column in itertools.product(rows, columns):
            cells = values[row - top]
            if isinstance(value := cells[column - left], int | float):
                cells[column - left] = f"{_cell_text(float(Decimal(str(value)).scaleb(2)))} %"


def _restore_microseconds(values: list[list[Any]], survey: Survey, top: int, left: int) -> None:
    """Give back to dates and times what Calamine took in rounding them to milliseconds."""
    for column, stored in survey.times.items():
        microseconds = microseconds_of_days(np.array(list(stored.values())), 0)
        if np.any(microseconds % 1000):
            for row, exact in zip(stored, microseconds.tolist(), strict=True):
                cells = values[row - top]
                cells[column - left] = _unrounded(cells[column - left], exact)


def _unrounded(value: Any, microseconds: int) -> Any:
    """The date, time or duration nearest to `value` that has the same fraction of a second as `microseconds`."""
    if isinstance(value, datetime.time | datetime.timedelta):
        return datetime.timedelta(microseconds=microseconds)
    if not isinstance(value, datetime.date):
        return value
    # Only the fraction is taken, since a workbook may count its days from 1900 or from 1904.
    moment = datetime.datetime.fromisoformat(value.isoformat())
    return moment + datetime.timedelta(microseconds=math.remainder(microseconds - moment.microsecond, 10**6))


def _cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        # A fourth decimal keeps a stored number from looking like thousands.
        text = repr(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
