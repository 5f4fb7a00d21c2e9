"""Columns from the binary formats: Parquet and MATLAB."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from surgeline.errors import SurgelineError, listing, warn
from surgeline.files.column_units import split_unit
from surgeline.files.records.blocks import Block, Source, read_columns
from surgeline.files.records.columns import Column, Stamps, Table
from surgeline.files.records.number_reader import LARGEST_EXACT
from surgeline.files.records.timestamps import EPOCH
from surgeline.files.sheets import Sheet
from surgeline.files.text import check_unpacked

#: Columns by their headers: NumPy's arrays of numbers, datetime64 or timedelta64, or Arrow's of text or times of day.
Arrays = dict[str, Any]

_BLOCK_ROWS = 1 << 17
_MATLAB_HEADER = 128
_MATLAB_COMPRESSED = 15


def read_parquet(data: bytes, name: str) -> Arrays:
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(pa.BufferReader(data))
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        cells = sum(group.num_rows for group in groups) * about.num_columns
        check_unpacked(max(8 * cells, sum(group.total_byte_size for group in groups)), data, name)
        # As a dictionary, a text that stands in many rows is held once.
        paths = [about.schema.column(index).path for index in range(about.num_columns)]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=paths)
        table = file.read(use_threads=False)
        return {title: _from_arrow(column) for title, column in zip(table.column_names, table.columns, strict=True)}
    except (pa.ArrowException, OSError, ValueError) as error:
        raise SurgelineError(f"Cannot read {name} as Parquet: {error}. Is it cut short?") from None


def _from_arrow(column: pa.ChunkedArray) -> Any:
    kind = column.type
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
        if pa.types.is_string(kind):
            return column
        column = column.cast(kind)
    if pa.types.is_time(kind):
        return column.cast(pa.time64("ns"))
    if pa.types.is_temporal(kind) or pa.types.is_integer(kind):
        return column.to_numpy()
    if pa.types.is_floating(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.float64(), safe=False).to_numpy()
    return pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())


def read_matlab(data: bytes, name: str) -> Arrays:
    """Each real variable. A structure's fields are named `s.field`, and a matrix's columns `m[0]`, `m[1]` and so on."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise SurgelineError(f"{name} is in MATLAB's HDF5 format. Save it with save(..., '-v7').")
    try:
        if data.startswith(b"MATLAB"):
            check_unpacked(sum(_matlab_sizes(data)), data, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except SurgelineError:
        raise
    except Exception as error:  # SciPy raises many unrelated types.
        raise SurgelineError(f"Cannot read {name} as a MATLAB file: {error}. Is it cut short?") from None
    found = dict(_flatten({key: value for key, value in variables.items() if not key.startswith("__")}, ""))
    # Text that is no column, such as a list of channels, is not missed.
    count = _row_count({key: values for key, values in found.items() if isinstance(values, np.ndarray)})
    return {key: values for key, values in found.items() if isinstance(values, np.ndarray) or len(values) == count}


def _matlab_sizes(data: bytes) -> Iterator[int]:
    """The bytes that each variable declares in its tag, which is a type and a size."""
    tag = struct.Struct("<II" if data[_MATLAB_HEADER - 2 : _MATLAB_HEADER] == b"IM" else ">II")
    start = _MATLAB_HEADER
    while start + tag.size <= len(data):
        kind, size = tag.unpack_from(data, start)
        start += tag.size
        if kind == _MATLAB_COMPRESSED:
            yield tag.unpack(zlib.decompressobj().decompress(data[start : start + size], tag.size))[1]
        else:
            yield size
        start += size


def _flatten(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray | int | float) and (array := np.asarray(value)).dtype.kind in "fiub":
            if array.ndim == 2:
                rows = array.T if array.shape[0] >= array.shape[1] else array
                yield from ((f"{prefix}{key}[{index}]", row) for index, row in enumerate(rows))
            elif array.ndim < 2 and array.size:
                yield prefix + key, np.atleast_1d(array)
        elif isinstance(value, np.ndarray) and value.ndim == 1 and any(isinstance(cell, str) for cell in value):
            # A cell array or a matrix of characters. An empty cell comes as an empty array.
            yield prefix + key, pa.array([str(cell) if np.size(cell) == 1 else "" for cell in value], pa.string())


def table_of(arrays: Arrays, name: str, decimal: str | None, date_order: str | None) -> Table:
    """The arrays of the usual length as columns, and single numbers as columns of one row."""
    count = _row_count(arrays)
    if not count:
        raise SurgelineError(f"{name} holds no column of numbers.")
    if left := [key for key, values in arrays.items() if len(values) not in (1, count)]:
        warn(f"{name}: {listing(left)} left out, for not having {count} values like the rest.")
    table = Table(name, {}, {}, np.arange(1, count + 1, dtype=np.int32))
    has_dates = any(isinstance(values, np.ndarray) and values.dtype.kind == "M" for values in arrays.values())
    for header, values in arrays.items():
        key, unit = split_unit(header)
        if header in left:
            continue
        if isinstance(values, np.ndarray):
            is_clock = values.dtype.kind == "m" and has_dates and key.lower() == "time"
            is_stamps = values.dtype.kind == "M" or is_clock
            table.add(key, _stamps(values, table) if is_stamps else _numbers(values, unit))
        elif pa.types.is_time(values.type):
            table.add(key, _stamps(values.cast(pa.int64()).cast(pa.duration("ns")).to_numpy(), table))
        else:
            read = read_columns(_text_source(values, key, unit, table), decimal, date_order)
            for found in (read.columns | read.stamps).values():
                table.add(key, found)
    return table


def _row_count(arrays: Arrays) -> int:
    """The commonest length, that of single numbers aside."""
    lengths = Counter(len(values) for values in arrays.values() if len(values) > 1)
    shortest = min(map(len, arrays.values()), default=0)
    return max(lengths, key=lambda length: (lengths[length], length), default=shortest)


def _numbers(values: np.ndarray, unit: str) -> Column:
    if values.dtype.kind == "m":
        return Column(values / np.timedelta64(1, "s"), "s")
    column = Column(values.astype(float, copy=False), unit)
    if np.isinf(column.values).any():
        column.values = np.where(np.isinf(values), np.nan, column.values)
    if values.dtype.kind in "iu" and values[0] > LARGEST_EXACT:
        column.exact = values.astype(np.int64)
    return column


def _stamps(values: np.ndarray, table: Table) -> Stamps:
    """From datetime64, or from timedelta64 for times of day."""
    if values.dtype.kind == "m":
        stamps = Stamps(None, values.astype("timedelta64[ns]").astype(np.int64), has_clock=True)
    else:
        days = values.astype("datetime64[D]")
        nanoseconds = (values - days).astype("timedelta64[ns]").astype(np.int64)
        stamps = Stamps(days.astype(np.int64) + EPOCH.toordinal(), nanoseconds, has_clock=values.dtype != days.dtype)
    if (missing := np.isnat(values)).any():
        stamps.fault = table.error(int(np.argmax(missing)), "'NaN' is not a time.")
    return stamps


def _text_source(values: Any, key: str, unit: str, table: Table) -> Source:
    def blocks() -> Iterator[Block]:
        for start in range(0, len(values), _BLOCK_ROWS):
            cells = values.slice(start, _BLOCK_ROWS).cast(pa.string()).fill_null("")
            if isinstance(cells, pa.ChunkedArray):
                cells = cells.combine_chunks()
            yield Block([cells], table.lines[start : start + _BLOCK_ROWS])

    return Source(Sheet(table.name), [key], [unit], blocks)
