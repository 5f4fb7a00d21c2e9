"""One function as loops over its cells.

It works in an array s, which begins with a copy of w. *Stages* compute all that does not repeat, and take turns with
the loops. Each stage and each kind of cell is a *part*: an ordinary function of a Program, handed its inputs as its w.

For a Jacobian, each value in s comes with its slopes, and each part applies the chain rule to them. So a kind of cell
is differentiated once, however many cells it has.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from surgeline.codegen.cells.cell_graph import FIXED, Graph, T, W, Y
from surgeline.codegen.cells.equal_cells import Cells, Kind
from surgeline.codegen.cells.loop_text import Read, loops_over
from surgeline.codegen.program import SIGNATURE
from surgeline.symbolic.columns import column, nonzeros
from surgeline.symbolic.expression import Expression

#: A longer array s might not fit on a thread's stack, so each thread keeps one of its own.
MOST_ON_STACK = 20_000

_ZERO = ca.SX(0)
_ONE = ca.SX(1)


class Symbols:
    """The expressions that all parts are made from."""

    def __init__(self, graph: Graph, arguments: Sequence[Expression]) -> None:
        rows = [ca.vertsplit(argument) for argument in arguments]
        #: By node.
        self.leaves = {node: rows[number][row] for node, (number, row) in graph.places.items()}
        self.delays = len(rows[W])
        #: The Program's w.
        self.entries: list[Expression] = rows[W]

    def entry(self, row: int) -> Expression:
        if row >= len(self.entries):
            # Many symbols take hardly longer to make than one.
            self.entries += ca.vertsplit(ca.SX.sym("s", row + 1))
        return self.entries[row]


class CellLoops:
    """The loops of depth d run before stage d, which holds the other blocks that had to wait for them.

    With `slopes`, w is followed by the rates of change of its entries.
    """

    def __init__(self, name: str, graph: Graph, cells: Cells, symbols: Symbols, slopes: bool = False) -> None:
        self._name = name
        self._graph = graph
        self._cells = cells
        self._symbols = symbols
        self._slopes = slopes
        #: The results of the parts, by their names in C; and how many cells each kind has.
        self.parts: dict[str, Expression] = {}
        self.counts: dict[str, int] = {}
        #: The slot of s that holds zero. It follows the copy of w.
        self.zero = symbols.delays * (1 + slopes)
        self._size = self.zero + 1
        #: For each node that is in s, the slot of its value, and then those of its slopes.
        self.slots: dict[int, Sequence[int]] = {
            node: range(row, self.zero, symbols.delays) for node, (number, row) in graph.places.items() if number == W
        }
        self._functions: list[str] = []
        self._calls: list[str] = []

        stored = self._stored_by_stage()
        for depth in sorted({0, *(kind.depth for kind in cells.kinds)}):
            for kind in cells.kinds:
                if kind.depth == depth:
                    self._add_loop(kind)
            if depth in stored:
                self._add_stage(list(stored[depth]))

    def text(self, results: Sequence[int]) -> str:
        """All but the parts. The function gives what is in these slots."""
        storage = "static __thread " if self._size > MOST_ON_STACK else ""
        return (
            f"{''.join(self._functions)}"
            f"SL_WITH_LOOPS void {self._name}({SIGNATURE}) {{\n"
            f"    static const int places[] = {{{', '.join(map(str, results))}}};\n"
            f"    {storage}real slots[{self._size}];\n"
            "    real *s = slots;\n"
            # Or the compiler would ask the loader for the thread's address anew in each round of a loop.
            '    __asm__("" : "+r"(s));\n'
            f"    for (int k = 0; k < {self.zero}; k++) s[k] = w[k];\n"
            f"    s[{self.zero}] = K(0.0);\n"
            f"{''.join(self._calls)}"
            f"    for (int k = 0; k < {len(results)}; k++) out[k] = s[places[k]];\n"
            "}\n"
        )

    def columns(self, node: int) -> tuple[int, ...]:
        """Those of the Jacobian in which the node has slopes."""
        return self._graph.columns(self._graph.supports.item(node)) if self._slopes else ()

    def _stored_by_stage(self) -> dict[int, dict[int, None]]:
        """For each stage, the nodes that it must leave in s."""
        cells = self._cells
        depths = {support: kind.depth for kind in cells.kinds for support in kind.supports}
        stages: dict[int, int] = {}

        def stage_of(node: int) -> int:
            return stages[cells.homes[node]] if node in cells.homes else 0

        wanted = list(cells.roots)
        for support, inputs in cells.inputs.items():
            if support in depths:
                stages[support] = depths[support]
            else:
                stages[support] = max(map(stage_of, inputs), default=0)
                wanted += [node for node in inputs if node in cells.homes and stage_of(node) < stages[support]]
        for kind in cells.kinds:
            for nodes in kind.inputs:
                if not self._is_shared(nodes) and not self._are_states(nodes):
                    wanted += nodes
        stored: dict[int, dict[int, None]] = {}
        for node in wanted:
            if cells.homes.get(node) not in depths and node not in self.slots:
                stored.setdefault(stage_of(node), {})[node] = None
        return stored

    def _is_shared(self, nodes: Sequence[int]) -> bool:
        """Whether all cells read the same value that does not move. It stays in sight, to be hoisted."""
        return bool(self._graph.supports[nodes[0]] == FIXED) and len(set(nodes)) == 1

    def _are_states(self, nodes: Sequence[int]) -> bool:
        return all(self._graph.is_input(node, Y) for node in nodes)

    def _add_stage(self, nodes: list[int]) -> None:
        graph = self._graph
        places: list[int] = []

        def read(slot: int) -> Expression:
            if slot == self.zero:
                return _ZERO
            places.append(slot)
            return self._symbols.entry(len(places) - 1)

        inputs = {}
        for node in graph.behind(nodes, self.slots):
            if graph.is_input(node, Y) or graph.is_input(node, T):
                inputs[node] = [self._symbols.leaves[node], _ONE]
            elif node in self.slots and graph.supports[node] != FIXED:
                inputs[node] = [read(slot) for slot in self.slots[node]]
        part = f"{self._name}_part{len(self._calls)}"
        self._add_part(part, dict(self._symbols.leaves), inputs, [[node] for node in nodes])
        # The extra entries are there because C has no empty arrays.
        body = (
            f"    static const int places[] = {{{', '.join(map(str, [*places, 0]))}}};\n"
            f"    real given[{len(places) + 1}];\n"
            f"    for (int k = 0; k < {len(places)}; k++) given[k] = w[places[k]];\n"
            f"    given[{len(places)}] = K(0.0);\n"
            f"    {part}(t, y, given, c, out);\n"
        )
        self._call("stage", body, self.parts[part].numel())

    def _add_loop(self, kind: Kind) -> None:
        graph = self._graph
        given: list[Read] = []

        def read(array: str, indices: Sequence[int]) -> Expression:
            if array == "w" and set(indices) == {self.zero}:
                return _ZERO
            given.append(Read(array, np.array(indices)))
            return self._symbols.entry(len(given) - 1)

        values = dict(self._symbols.leaves)
        # First, since these may be made of values that are also inputs of the first cell.
        graph.rebuild([nodes[0] for nodes in kind.inputs if self._is_shared(nodes)], values)
        inputs = {node: [value, _ONE] for node, value in self._symbols.leaves.items() if graph.is_input(node, T)}
        for nodes in kind.inputs:
            if self._are_states(nodes):
                inputs[nodes[0]] = [read("y", [graph.places[node][1] for node in nodes]), _ONE]
            elif not self._is_shared(nodes):
                inputs[nodes[0]] = [read("w", slots) for slots in zip(*map(self.slots.__getitem__, nodes), strict=True)]
        part = f"{self._name}_cell{len(self._calls)}"
        self._add_part(part, values, inputs, kind.outputs)

        count = self.counts[part] = len(kind.supports)
        rows = self.parts[part].numel()
        self._call("loop", loops_over(part, given, rows), rows * count)

    def _add_part(
        self, name: str, values: dict[int, Expression], inputs: Mapping[int, list[Expression]], outputs: list[list[int]]
    ) -> None:
        """Give the outputs their slots. Each is a node in every cell, and each input a value and then its slopes."""
        count = len(outputs[0])
        results: list[Expression] = []
        derived = self._derived(values, inputs, [nodes[0] for nodes in outputs])
        for nodes, (value, *slopes) in zip(outputs, derived, strict=True):
            slots: list[Sequence[int]] = []
            for result in (value, *slopes):
                # A slope that is always zero is not stored, so that the parts which read it can leave it out too.
                if result is None:
                    slots.append([self.zero] * count)
                else:
                    first = self._size + len(results) * count
                    slots.append(range(first, first + count))
                    results.append(result)
            self.slots.update(zip(nodes, zip(*slots, strict=True), strict=True))
        self.parts[name] = column(results)

    def _derived(
        self, values: dict[int, Expression], inputs: Mapping[int, list[Expression]], nodes: list[int]
    ) -> list[list[Expression | None]]:
        """Each node's value, and then its slopes. The inputs are nudged along theirs, by symbols that end as zero."""
        columns = sorted({column for node in inputs for column in self.columns(node)})
        nudges = ca.SX.sym("nudge", len(columns))
        by_column = dict(zip(columns, ca.vertsplit(nudges), strict=False))
        for node, (value, *slopes) in inputs.items():
            for number, slope in zip(self.columns(node), slopes, strict=False):
                value = ca.SX.binary(ca.OP_ADD, value, ca.SX.binary(ca.OP_MUL, slope, by_column[number]))
            values[node] = value
        self._graph.rebuild(nodes, values)
        if not columns:
            return [[values[node]] for node in nodes]

        nudged = column(values[node] for node in nodes)
        jacobian = ca.jacobian(nudged, nudges, {"allow_reverse": False})
        plain, entries = ca.substitute([nudged, nonzeros(jacobian)], [nudges], [ca.SX.zeros(len(columns))])
        places = zip(*jacobian.sparsity().get_triplet(), ca.vertsplit(entries), strict=False)
        found = {(row, columns[position]): entry for row, position, entry in places if not entry.is_zero()}
        return [
            [value, *(found.get((row, number)) for number in self.columns(node))]
            for row, (node, value) in enumerate(zip(nodes, ca.vertsplit(plain), strict=True))
        ]

    def _call(self, kind: str, body: str, results: int) -> None:
        """Add a function that reads s as its w, and appends so many results to s."""
        name = f"{self._name}_{kind}{len(self._calls)}"
        self._functions.append(f"SL_WITH_LOOPS void {name}({SIGNATURE}) {{\n{body}}}\n")
        self._calls.append(f"    {name}(t, y, s, c, s + {self._size});\n")
        self._size += results
