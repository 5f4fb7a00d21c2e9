"""A Program in which equal cells are taped, differentiated, printed and built once, and called in a loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca

from surgeline.codegen.cells.cell_graph import Graph
from surgeline.codegen.cells.cell_loops import CellLoops, Symbols
from surgeline.codegen.cells.equal_cells import Cells
from surgeline.codegen.program import Program
from surgeline.symbolic.columns import column
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.instructions import Instructions

#: A function with fewer instructions than this is printed quickly anyway.
LEAST_INSTRUCTIONS = 2000
#: Unless the cells do this share of the work, cutting the rest into stages costs more than they save.
LEAST_REPEATED_SHARE = 0.5


class Arguments(NamedTuple):
    """What a Program's functions read. `constants` are the parts of c, each with how often it changes."""

    t: Expression
    y: Expression
    w: Expression
    constants: Sequence[tuple[Expression, int]]


class Looped(NamedTuple):
    """A function with loops, and the slots that hold its results."""

    loops: CellLoops
    results: list[int]


class LoopedProgram(Program):
    """If any function has loops, the w of the arguments has all the entries that their parts read."""

    def __init__(self, arguments: Arguments, functions: Mapping[str, Expression | Looped], hoisting: bool) -> None:
        self.looped = {name: function for name, function in functions.items() if isinstance(function, Looped)}
        results = {name: function for name, function in functions.items() if not isinstance(function, Looped)}
        for loops, _ in self.looped.values():
            results |= loops.parts
        super().__init__([arguments.t, arguments.y, arguments.w], arguments.constants, results, hoisting)
        for name, (loops, _) in self.looped.items():
            # These show what the function is made of. They are not its rows.
            self.roots[name] = [root for part in loops.parts for root in self.roots[part]]

    def length(self, name: str) -> int:
        if name not in self.looped:
            return super().length(name)
        loops, _ = self.looped[name]
        return sum(self.length(part) * loops.counts.get(part, 1) for part in loops.parts)

    def function(self, name: str, inline: bool = False, keeps_rows: bool = False) -> str:
        if name not in self.looped:
            return super().function(name, inline, keeps_rows)
        loops, results = self.looped[name]
        return "".join(self.function(part, inline=part in loops.counts) for part in loops.parts) + loops.text(results)


class CellSearch:
    """Makes Programs of some functions, with loops in those that are mostly equal cells."""

    def __init__(self, arguments: Arguments, results: Mapping[str, Expression]) -> None:
        self._arguments = arguments
        self._results = results
        symbols = [arguments.t, arguments.y, arguments.w, *(part for part, _ in arguments.constants)]
        large = {name: column([result]) for name, result in results.items() if _is_worth_a_search(result)}
        self._graph = Graph(list(large.values()), symbols)
        self._symbols = Symbols(self._graph, symbols)
        self._roots = dict(zip(large, self._graph.results, strict=True))

    def program(self, hoisting: bool = True, most_kinks: Mapping[str, int] | None = None) -> LoopedProgram:
        """A loop hides its kinks. So a function in `most_kinks` gets no loops if it has some, but no more than that."""
        functions: dict[str, Expression | Looped] = dict(self._results)
        for name, roots in self._roots.items():
            cells = Cells(self._graph, roots)
            has_kinks_to_keep = 0 < cells.kinks <= (most_kinks or {}).get(name, 0)
            if cells.repeated_share >= LEAST_REPEATED_SHARE and not has_kinks_to_keep:
                loops = CellLoops(name, self._graph, cells, self._symbols)
                functions[name] = Looped(loops, [loops.slots[root][0] for root in roots])
        return self._program_with_entries(functions, hoisting)

    def jacobian(self, name: str, states: int) -> tuple[LoopedProgram, ca.Sparsity]:
        """The function `evaluate` of c/model.h's `sl_jacobian`, for one of the results; and its pattern, transposed.

        The first `states` rows have a place for their diagonal entry.
        """
        if name in self._roots:
            cells = Cells(self._graph, self._roots[name], slopes=True)
            if cells.repeated_share >= LEAST_REPEATED_SHARE:
                return self._looped_jacobian(cells, states)
        t, y, w, _ = self._arguments
        result = self._results[name]
        transposed = ca.jacobian(result, y).T
        diagonal = list(range(states))
        pattern = transposed.sparsity() + ca.Sparsity.triplet(y.numel(), result.numel(), diagonal, diagonal)
        entries = ca.sparsity_cast(ca.project(transposed, pattern), ca.Sparsity.dense(pattern.nnz()))
        slopes = ca.SX.sym("slope", w.numel())
        rates = ca.jtimes(result, ca.vertcat(t, w), ca.vertcat(1, slopes))
        arguments = self._arguments._replace(w=ca.vertcat(w, slopes))
        return LoopedProgram(arguments, {"evaluate": column([entries, rates])}, hoisting=True), pattern

    def _looped_jacobian(self, cells: Cells, states: int) -> tuple[LoopedProgram, ca.Sparsity]:
        loops = CellLoops("evaluate", self._graph, cells, self._symbols, slopes=True)
        unknowns = self._arguments.y.numel()
        row_starts = [0]
        columns: list[int] = []
        entries = []
        rates = []
        for row, root in enumerate(cells.roots):
            slots = dict(zip(loops.columns(root), loops.slots[root][1:], strict=True))
            # Time's column comes after those of the unknowns.
            rates.append(slots.pop(unknowns, loops.zero))
            if row < states:
                slots.setdefault(row, loops.zero)
            columns += sorted(slots)
            entries += [slots[number] for number in sorted(slots)]
            row_starts.append(len(columns))
        program = self._program_with_entries({"evaluate": Looped(loops, [*entries, *rates])}, hoisting=True)
        return program, ca.Sparsity(unknowns, len(cells.roots), row_starts, columns)

    def _program_with_entries(self, functions: Mapping[str, Expression | Looped], hoisting: bool) -> LoopedProgram:
        return LoopedProgram(self._arguments._replace(w=column(self._symbols.entries)), functions, hoisting)


def _is_worth_a_search(result: Expression) -> bool:
    instructions = Instructions([result])
    return bool(instructions.function.n_instructions() >= LEAST_INSTRUCTIONS and not instructions.has_calls)
