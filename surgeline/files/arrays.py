"""Columns from the binary formats: Parquet and MATLAB."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError

MOST_CELLS = 200_000_000


def read_parquet(data: bytes, name: str) -> dict[str, Any]:
    """Each column as numbers, as datetime64, or as a list of text."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise SurgelineError(f"{name} is a Parquet file. To read it, install surgeline[parquet].") from None
    columns: dict[str, Any] = {}
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
            raise SurgelineError(f"Cannot read {name}: it has more than the limit of {MOST_CELLS:,} cells.")
        table = file.read(use_threads=False)
        for title, column in zip(table.column_names, table.columns, strict=True):
            kind = column.type
            if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
                columns[title] = column.to_numpy().astype("datetime64[us]")
            elif pa.types.is_duration(kind):
                columns[f"{title} [s]"] = column.to_numpy() / np.timedelta64(1, "s")
            elif any(test(kind) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)):
                columns[title] = column.cast(pa.float64(), safe=False).to_numpy()
            else:
                columns[title] = ["" if value is None else str(value) for value in column.to_pylist()]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise SurgelineError(f"Cannot read {name} as Parquet: {error}. Is it cut short?") from None
    return columns


def read_matlab(data: bytes, name: str) -> dict[str, np.ndarray]:
    """Each real variable. A structure's fields are named `s.field`, and a matrix's columns `m[0]`, `m[1]` and so on."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise SurgelineError(f"{name} is in MATLAB's HDF5 format. Save it with save(..., '-v7').")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:  # SciPy raises many unrelated types.
        raise SurgelineError(f"Cannot read {name} as a MATLAB file: {error}. Is it cut short?") from None
    return dict(_flatten({key: value for key, value in variables.items() if not key.startswith("__")}, ""))


def _flatten(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray | int | float) and (array := np.asarray(value)).dtype.kind in "fiub":
            if array.ndim == 2:
                rows = array.T if array.shape[0] >= array.shape[1] else array
                yield from ((f"{prefix}{key}[{index}]", row.astype(float)) for index, row in enumerate(rows))
            elif array.ndim < 2 and array.size:
                yield prefix + key, np.atleast_1d(array).astype(float)
