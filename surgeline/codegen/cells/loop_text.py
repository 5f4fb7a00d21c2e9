"""The C that calls one function for each of many cells."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: A run of cells gets a loop of its own if it has this share of them, ...
_LEAST_SHARE = 0.25
#: ... and enough to fill some vectors.
_LEAST_RUN = 24


class Read(NamedTuple):
    """One input: where each cell finds it in an array."""

    array: str
    indices: np.ndarray


def loops_over(function: str, reads: Sequence[Read], results: int) -> str:
    """Result r of cell k goes to `out[r * cells + k]`.

    The inputs of a pipe's inner cells are evenly spaced, so the compiler can take several at once. Its ends, and
    whatever else is written like them, need tables of indices, and so are left to another loop.
    """
    cells = np.arange(len(reads[0].indices))
    runs = _even_runs(np.array([read.indices for read in reads]))
    rest = np.setdiff1d(cells, list(itertools.chain(*runs)))
    groups = [np.array(group) for group in (*runs, rest) if len(group)]
    return "".join(_loop(function, reads, results, group) for group in groups)


def _even_runs(indices: np.ndarray) -> list[range]:
    """The long runs of columns in which every row is evenly spaced."""
    count = indices.shape[1]
    bends = 1 + np.flatnonzero(np.diff(indices, 2).any(axis=0))
    # A cell at a bend fits the runs on both sides, and goes to the later one.
    runs = itertools.starmap(range, itertools.pairwise([0, *bends.tolist(), count]))
    return [run for run in runs if len(run) >= max(_LEAST_RUN, _LEAST_SHARE * count)]


def _loop(function: str, reads: Sequence[Read], results: int, cells: np.ndarray) -> str:
    tables: dict[tuple[int, ...], str] = {}
    given = [f"{array}[{_index(indices[cells], tables)}]" for array, indices in reads]
    cell = _index(cells, tables)
    lines = [
        *(f"static const int {name}[] = {{{', '.join(map(str, table))}}};" for table, name in tables.items()),
        f"const real given[] = {{{', '.join(given)}}};",
        f"real own[{results}];",
        f"{function}(t, y, given, c, own);",
        *(f"out[{row * len(reads[0].indices)} + {cell}] = own[{row}];" for row in range(results)),
    ]
    body = "".join(f"        {line}\n" for line in lines)
    return f"    for (int k = 0; k < {len(cells)}; k++) {{\n{body}    }}\n"


def _index(indices: np.ndarray, tables: dict[tuple[int, ...], str]) -> str:
    """C for `indices[k]`. Unless they are evenly spaced, it needs a table, which is added to `tables`."""
    first = indices[0]
    strides = set(np.diff(indices).tolist())
    if len(strides) <= 1:
        return f"{first} + {sum(strides)} * k"
    offsets = tuple((indices - first).tolist())
    return f"{first} + {tables.setdefault(offsets, f'table{len(tables)}')}[k]"
