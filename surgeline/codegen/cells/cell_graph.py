"""The operations of a large plant, each with the moving values that it depends on.

Those values are its *support*. They are *sources*: time, an unknown, a delayed signal, or an operation whose own
support would have been too wide, such as a sum over all cells.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Sequence

import casadi as ca
import numpy as np

from surgeline.symbolic.expression import Expression
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.printed_form import NO_STEP

#: The numbers of the moving arguments. All later ones are constants.
T, Y, W = range(3)
#: The support of what does not move.
FIXED = 0
#: A cell that reads its neighbours has fewer sources than this.
WIDEST_SUPPORT = 16


class Graph:
    """A node is the number of an instruction. Marks and repeated operations are passed over, so nothing reads them.

    A Tape would do, but takes several times as long to make.
    """

    def __init__(self, results: Sequence[Expression], arguments: Sequence[Expression]) -> None:
        instructions = Instructions(results, arguments)
        function = instructions.function
        self.ops = instructions.ops
        #: The number of each OP_CONST, and the argument and row of each OP_INPUT.
        self.numbers = {node: function.instruction_constant(node) for node in instructions.steps([ca.OP_CONST])}
        self.places = {node: tuple(function.instruction_input(node)) for node in instructions.steps([ca.OP_INPUT])}
        #: The sources in each support, by its number.
        self.sources: list[frozenset[int]] = [frozenset()]
        self._support_numbers = {self.sources[FIXED]: FIXED}
        self._time_column = arguments[Y].numel()
        self._columns: dict[int, tuple[int, ...]] = {}

        stand_ins, supports = self._walk(instructions)
        self.supports = np.array(supports)
        #: A row of first operands, and one of second operands.
        self.operands = np.array(stand_ins)[np.array(instructions.listing[1:])]
        self._firsts, self._seconds = self.operands.tolist()
        #: The node of each row of each result.
        self.results = [[0] * result.numel() for result in results]
        for step in instructions.steps([ca.OP_OUTPUT]):
            number, row = function.instruction_output(step)
            self.results[number][row] = self._firsts[step]

    def _walk(self, instructions: Instructions) -> tuple[list[int], list[int]]:
        """For each instruction, the node that stands for it, and its support. Both end with an entry for NO_STEP."""
        stand_ins = [*range(len(self.ops)), NO_STEP]
        supports = [FIXED] * len(stand_ins)
        for node, (argument, _) in self.places.items():
            if argument in (T, Y, W):
                supports[node] = self._numbered(frozenset([node]))
        infinite = {node for node, value in self.numbers.items() if math.isinf(value)}
        known: dict[tuple[int, int, int], int] = {}
        joined: dict[tuple[int, int], int | None] = {}

        steps = np.flatnonzero((instructions.listing.firsts != NO_STEP) & (self.ops != ca.OP_OUTPUT))
        listed = (numbers[steps].tolist() for numbers in instructions.listing)
        for step, op, first, second in zip(steps.tolist(), *listed, strict=True):
            first = stand_ins[first]
            second = stand_ins[second]
            if second in infinite and op == ca.OP_FMOD:
                stand_ins[step] = first
                continue
            stand_ins[step] = known.setdefault((op, first, second), step)
            if stand_ins[step] != step:
                continue
            pair = one, other = supports[first], supports[second]
            if one in (other, FIXED) or other == FIXED:
                supports[step] = one or other
                continue
            if pair not in joined:
                both = self.sources[one] | self.sources[other]
                joined[pair] = self._numbered(both) if len(both) <= WIDEST_SUPPORT else None
            supports[step] = joined[pair] or self._numbered(frozenset([step]))
        return stand_ins, supports

    def _numbered(self, sources: frozenset[int]) -> int:
        if sources not in self._support_numbers:
            self._support_numbers[sources] = len(self.sources)
            self.sources.append(sources)
        return self._support_numbers[sources]

    def is_input(self, node: int, argument: int) -> bool:
        return node in self.places and self.places[node][0] == argument

    def columns(self, support: int) -> tuple[int, ...]:
        """Those of the Jacobian in which such a node has entries. Time and the delayed signals share the last one."""
        if support not in self._columns:
            sources = self.sources[support]
            if len(sources) == 1:
                places = [self.places[node] for node in self.behind(sources) if node in self.places]
                found = {row if argument == Y else self._time_column for argument, row in places if argument <= W}
            else:
                found = {column for source in sources for column in self.columns(self.supports.item(source))}
            self._columns[support] = tuple(sorted(found))
        return self._columns[support]

    def needed(self, roots: Sequence[int]) -> np.ndarray:
        """What `behind` gives. This is quicker where that is a large part of the graph."""
        is_found = np.zeros(len(self.supports), bool)
        is_found[NO_STEP] = True
        new = np.array(roots, np.intp)
        while new.size:
            is_found[new] = True
            operands = self.operands[:, new]
            new = np.unique(operands[~is_found[operands]])
        return np.flatnonzero(is_found[:NO_STEP])

    def behind(self, nodes: Iterable[int], given: Container[int] = ()) -> list[int]:
        """The nodes and all that they read, in order. It does not look behind the given ones."""
        found: set[int] = set()
        new = set(nodes)
        while new:
            found |= new
            computed = [node for node in new if node not in given]
            new = {*map(self._firsts.__getitem__, computed), *map(self._seconds.__getitem__, computed)} - found
            new.discard(NO_STEP)
        return sorted(found)

    def rebuild(self, nodes: Iterable[int], values: dict[int, Expression]) -> None:
        """Add an expression for each of the nodes to `values`, and for all behind them that is not there yet."""
        for node in self.behind(nodes, values):
            if node in values:
                continue
            first = self._firsts[node]
            second = self._seconds[node]
            if first == NO_STEP:
                values[node] = ca.SX(self.numbers[node])
            elif second == NO_STEP:
                values[node] = ca.SX.unary(self.ops.item(node), values[first])
            else:
                values[node] = ca.SX.binary(self.ops.item(node), values[first], values[second])
