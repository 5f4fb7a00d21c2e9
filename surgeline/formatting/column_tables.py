"""Long tables, which are kept as one array for each column."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping

import numpy as np

#: By header, an array of numbers with NaN for "none", of datetime64, or of texts.
ColumnTable = Mapping[str, np.ndarray]

#: Significant digits in a CSV file. A time in seconds needs this many.
CSV_DIGITS = 10


def csv_text(table: ColumnTable) -> str:
    """NaN is an empty cell, and times are in ISO 8601."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*map(_texts, table.values()), strict=True))
    return text.getvalue()


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        seconds = values.astype("datetime64[s]")
        values = np.datetime_as_string(seconds if (seconds == values).all() else values)
    if values.dtype.kind != "f":
        return [str(value) for value in values.tolist()]
    # Only NaN differs from itself.
    return [f"{value:.{CSV_DIGITS}g}" if value == value else "" for value in values.tolist()]
