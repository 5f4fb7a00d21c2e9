"""The parts of a large plant's expressions that are written alike, such as the cells of a pipe.

The operations that have the same support are a *block*: all that follows from one cell's pressure and temperature, for
example. Blocks that do the same to different inputs are *cells* of one kind.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from surgeline.codegen.cells.cell_graph import FIXED, Graph, T
from surgeline.codegen.repeats import LEAST_REPEATS
from surgeline.symbolic.printed_form import NO_STEP

_KINKED = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_LT, ca.OP_LE, ca.OP_FABS, ca.OP_SIGN, ca.OP_COPYSIGN)
#: What an operand is to the block that reads it. A literal is a number, time, or the lack of a second operand.
_MEMBER, _LITERAL, _INPUT = range(3)


class Kind(NamedTuple):
    """Cells of one depth cannot read each other, so a loop may take them in any order, or several at once."""

    #: The longest chain of blocks that ends with one of these.
    depth: int
    supports: list[int]
    #: For each input, and each member that others read, the node that it is in every cell.
    inputs: list[list[int]]
    outputs: list[list[int]]
    #: The operations of all its cells.
    work: int


class Cells:
    """The blocks behind some roots of a Graph, by their supports.

    With `slopes`, cells are of one kind only if their derivatives are written alike too.
    """

    def __init__(self, graph: Graph, roots: Sequence[int], slopes: bool = False) -> None:
        self._graph = graph
        self.roots = roots
        needed = graph.needed(roots)
        computed = needed[(graph.supports[needed] != FIXED) & (graph.ops[needed] != ca.OP_INPUT)]
        #: Block after block. The other arrays have a row for each of these.
        self._members = computed[np.argsort(graph.supports[computed], kind="stable")]
        self._operands = graph.operands.T[self._members]
        self._homes = graph.supports[self._members]
        supports, starts, sizes = np.unique(self._homes, return_index=True, return_counts=True)
        self._rows = dict(zip(supports.tolist(), map(slice, starts.tolist(), (starts + sizes).tolist()), strict=True))
        self._shapes, self._is_new_input = self._described(np.repeat(starts, sizes))

        #: What each block reads, and each block after those that it reads.
        self.inputs = {support: self._inputs_of(support) for support in sorted(self._rows, key=self._rank)}
        self._is_read = np.zeros(len(graph.ops), bool)
        self._is_read[[*roots, *itertools.chain(*self.inputs.values())]] = True
        exits = self._members[self._is_read[self._members]]
        #: The block that computes each node which is read from outside it.
        self.homes = dict(zip(exits.tolist(), graph.supports[exits].tolist(), strict=True))
        #: Those that are worth a loop.
        self.kinds = self._kinds(slopes)

    @property
    def repeated_share(self) -> float:
        """How much of the work is done by cells that share their parameters.

        Values of a cell's own are handed to it like unknowns, so nothing is hoisted from them or folded with them.
        Where most cells have such, as equal machines do, the loops of `repeats.py` build sooner.
        """
        repeated = sum(kind.work for kind in self.kinds if self._shares_parameters(kind))
        return repeated / max(1, len(self._members))

    @property
    def kinks(self) -> int:
        """About how many values have a kink behind them."""
        firsts, seconds = self._operands[np.isin(self._graph.ops[self._members], _KINKED)].T
        return len(np.unique(np.where(self._graph.supports[firsts] == FIXED, seconds, firsts)))

    def _shares_parameters(self, kind: Kind) -> bool:
        """The cells of two pipes are of one kind, and have two sets of parameters."""
        fixed = [nodes for nodes in kind.inputs if self._graph.supports[nodes[0]] == FIXED]
        return LEAST_REPEATS * len(set(zip(*fixed, strict=True))) <= len(kind.supports)

    def _described(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each member in terms that are the same in equal cells; and which operands are an input's first use.

        `starts` has, for each member, the first row of its block.
        """
        graph = self._graph
        operands = self._operands
        homes = self._homes[:, None]
        positions = np.zeros(len(graph.ops), np.intp)
        positions[self._members] = np.arange(len(starts)) - starts
        literals = [NO_STEP, *graph.numbers, *(node for node in graph.places if graph.is_input(node, T))]
        is_literal = np.isin(operands, literals)
        is_member = (graph.supports[operands] == homes) & (graph.ops[operands] != ca.OP_INPUT)
        is_input = ~is_literal & ~is_member

        # An input is known by the place of its first use in the block.
        uses = np.arange(operands.size).reshape(operands.shape)
        keys = (homes * len(graph.ops) + operands)[is_input]
        _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
        first_uses = np.full_like(uses, -1)
        first_uses[is_input] = uses[is_input][firsts][inverse]

        roles = np.select([is_literal, is_member], [_LITERAL, _MEMBER], _INPUT)
        names = np.select([is_literal, is_member], [operands, positions[operands]], first_uses - 2 * starts[:, None])
        is_fixed = graph.supports[operands] == FIXED
        return np.column_stack([graph.ops[self._members], roles, names, is_fixed]), first_uses == uses

    def _inputs_of(self, support: int) -> list[int]:
        rows = self._rows[support]
        return self._operands[rows][self._is_new_input[rows]].tolist()

    def _rank(self, support: int) -> tuple[int, int]:
        """A block reads those with fewer of its sources, and those that come before one of its sources."""
        sources = self._graph.sources[support]
        return max(sources), len(sources)

    def _kinds(self, slopes: bool) -> list[Kind]:
        depths: dict[int, int] = {}
        alike: dict[tuple[int, bytes], list[int]] = {}
        for support, inputs in self.inputs.items():
            depths[support] = 1 + max([depths[self.homes[node]] for node in inputs if node in self.homes], default=0)
            alike.setdefault((depths[support], self._shapes[self._rows[support]].tobytes()), []).append(support)
        groups = [cells for cells in alike.values() if len(cells) >= LEAST_REPEATS]
        if slopes:
            groups = [cells for group in groups for cells in self._by_slopes(group) if len(cells) >= LEAST_REPEATS]
        return [self._kind(depths[cells[0]], cells) for cells in groups]

    def _by_slopes(self, cells: list[int]) -> list[list[int]]:
        """Groups in which each input has its slopes in the same ones among the cell's columns."""
        graph = self._graph
        alike: dict[Hashable, list[int]] = {}
        for support in cells:
            positions = {column: position for position, column in enumerate(graph.columns(support))}
            read = graph.supports[self.inputs[support]].tolist()
            patterns = {other: tuple(map(positions.__getitem__, graph.columns(other))) for other in set(read)}
            alike.setdefault(tuple(map(patterns.__getitem__, read)), []).append(support)
        return list(alike.values())

    def _kind(self, depth: int, cells: list[int]) -> Kind:
        members = np.array([self._members[self._rows[support]] for support in cells]).T
        inputs = np.array([self.inputs[support] for support in cells]).T
        outputs = members[self._is_read[members].any(axis=1)]
        return Kind(depth, cells, inputs.tolist(), outputs.tolist(), members.size)
