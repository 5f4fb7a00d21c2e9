"""The tables of one key as rows, of which each vector lane keeps the one that it read last.

A key seldom leaves its interval between two calls. Two comparisons then replace the search and all the look-ups.
c/tables.h has the other half.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from surgeline.codegen.operations import literal
from surgeline.symbolic.tape import LOOKUP, RANK, Node

#: Fewer tables than this are as quick to look up one by one.
LEAST_TABLES = 4
#: A row begins with the two ends of its interval, and its rank.
_HEAD = 3


class KeptRows(NamedTuple):
    """The rows of one RANK, under their `name` in C. The kept one begins at `c[slot]`."""

    name: str
    bounds: tuple[float, ...]
    #: The entries of each LOOKUP, by its node.
    tables: dict[int, tuple[float, ...]]
    slot: int

    @property
    def width(self) -> int:
        return _HEAD + len(self.tables)

    def declaration(self) -> str:
        """The two arrays, which go before the function."""
        ranks = range(len(self.bounds) + 1)
        columns = [(-math.inf, *self.bounds), (*self.bounds, math.inf), ranks, *self.tables.values()]
        return (
            f"static const double {self.name}_bounds[] = {_list(self.bounds)};\n"
            f"static const double {self.name}[][SL_PADDED({len(ranks)})] = {{{', '.join(map(_list, columns))}}};\n"
        )

    def search(self, key: str) -> str:
        """C for the rank. It brings the kept row up to date."""
        return (
            f"sl_find_row({self.name}_bounds, {key}, {len(self.bounds)}, *{self.name}, {self.width}, &c[{self.slot}])"
        )

    def entry(self, lookup: int, rank: str) -> str:
        """C for one of the `tables`, after the search."""
        column = _HEAD + list(self.tables).index(lookup)
        return f"sl_row_entry(*({self.name} + {column}), {rank}, &c[{self.slot + column}])"


def kept_rows(function: str, nodes: Sequence[Node], order: Sequence[int], first_slot: int) -> dict[int, KeptRows]:
    """For the RANKs that are worth it among the nodes of a function. They take consecutive slots of c."""
    tables_by_rank: dict[int, dict[int, tuple[float, ...]]] = {}
    for index in order:
        op, operands, detail = nodes[index]
        if op == RANK:
            tables_by_rank[index] = {}
        elif op == LOOKUP and operands[0] in tables_by_rank:
            tables_by_rank[operands[0]][index] = detail

    kept: dict[int, KeptRows] = {}
    names: dict[object, str] = {}
    slot = first_slot
    for rank, tables in tables_by_rank.items():
        if len(tables) < LEAST_TABLES:
            continue
        bounds = nodes[rank].detail
        # Equal machines share their rows, so that their code is alike too.
        name = names.setdefault((bounds, *tables.values()), f"{function}_rows{len(names)}")
        kept[rank] = KeptRows(name, bounds, tables, slot)
        slot += kept[rank].width
    return kept


def _list(numbers: Sequence[float]) -> str:
    return f"{{{', '.join(map(literal, numbers))}}}"
