"""Groups of expressions as C functions for the native loop, with whatever changes slowly computed ahead.

Every function has the signature `sl_function` of c/model.h and is written for the type `real` of c/real.h, so one
text serves a single run and vector lanes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca

from surgeline.codegen.build_error import BuildError
from surgeline.codegen.callees import callee_code
from surgeline.codegen.kept_rows import KeptRows, kept_rows
from surgeline.codegen.operations import ARITHMETIC, CONDITIONS, FUNCTIONS, literal
from surgeline.codegen.paced_tape import MOVING, PARAMETER, POWER, SEGMENT, PacedTape
from surgeline.codegen.repeats import may_roll, rolled
from surgeline.codegen.scheduling import interleaved
from surgeline.modeling import Expression
from surgeline.symbolic.failing_calls import can_fail
from surgeline.symbolic.tape import LOOKUP, RANK, RESULT, SELECT

#: A compiler's time grows faster than a function's length, so one that is over twice this long is cut up.
CHUNK = 300
#: Functions up to this length are copied into the stepper.
INLINED = 300
#: The CPU overlaps the chains of a function up to this length by itself.
INTERLEAVED = 100
#: An update copies each state that it leaves alone. More copies than this build far sooner as a loop.
MANY_COPIES = 50

#: A node, and the row to store it in; or -1, to compute it.
Step = tuple[int, int]

SIGNATURE = "real t, const real *restrict y, const real *restrict w, const real *restrict c, real *restrict out"
_IN_VECTOR_FORM = ("sqrt", "fabs", "copysign", "exp", "expm1", "log", "log1p", "pow", "tanh", "sin", "cos")
_OWN = {
    POWER: "sl_power",
    ca.OP_SIGN: "sl_sign",
    **{op: f"sl_{name}" for op, name in FUNCTIONS.items() if name in _IN_VECTOR_FORM},
}
_EXTREMES = {ca.OP_FMAX: "sl_fmax", ca.OP_FMIN: "sl_fmin"}
_LIBRARY = FUNCTIONS | {ca.OP_ERFINV: "sl_erfinv"}


class Program:
    """`moving` holds t, y and w. `constants` are the parts of c, each with how often it changes.

    Without `hoisting`, every function computes all that it needs.
    """

    def __init__(
        self,
        moving: Sequence[Expression],
        constants: Sequence[tuple[Expression, int]],
        results: Mapping[str, Expression],
        hoisting: bool = True,
    ) -> None:
        paces = [MOVING] * 3 + [pace for _, pace in constants]
        self.tape = PacedTape([*moving, *(part for part, _ in constants)], paces, list(results.values()))
        #: The nodes that each function stores. More functions may be added.
        self.roots = dict(zip(results, self.tape.results, strict=True))
        self._places = [("t", 0), ("y", 0), ("w", 0)]
        #: The length of c before anything is hoisted into it.
        self.given = 0
        for part, _ in constants:
            self._places.append(("c", self.given))
            self.given += part.numel()
        self._slowest = PARAMETER if hoisting else MOVING
        self._slots: dict[int, int] = {}
        #: Those of the function that is being printed, by RANK; and the slots that those of all functions take.
        self._kept_rows: dict[int, KeptRows] = {}
        self._kept_slots = 0
        self._lengths: dict[str, int] = {}
        self._fallible = _behind_fallible_calls(self.tape)

    @property
    def constants(self) -> int:
        """The length of c, for the functions printed so far."""
        return self.given + len(self._slots) + self._kept_slots

    def length(self, name: str) -> int:
        """The number of operations in a function that has been printed."""
        return self._lengths[name]

    def function(self, name: str, inline: bool = False, keeps_rows: bool = False) -> str:
        """One of `roots` as a C function. `keeps_rows` suits one that is called in each step; see kept_rows.py."""
        return self._print(name, list(enumerate(self.roots[name])), MOVING, inline, keeps_rows)

    def hoisting_functions(self) -> str:
        """`hoist_parameters` and `hoist_segment`, for the functions printed so far."""
        texts = []
        for name, level in (("hoist_segment", SEGMENT), ("hoist_parameters", PARAMETER)):
            roots = [(slot, index) for index, slot in self._slots.items() if self._pace(index) == level]
            texts.append(self._print(name, roots, level, inline=False, keeps_rows=False))
        return "".join(texts)

    def callees(self, prefix: str) -> str:
        """The code behind OP_CALL nodes, which goes before the functions."""
        return callee_code(self.tape.callees, prefix)

    def _pace(self, index: int) -> int:
        return max(self.tape.levels[index], self._slowest)

    def _print(self, name: str, roots: Sequence[tuple[int, int]], level: int, inline: bool, keeps_rows: bool) -> str:
        nodes = self.tape.nodes

        def given(index: int) -> bool:
            op = nodes[index].op
            return op in (ca.OP_CONST, ca.OP_INPUT) or (self._pace(index) < level and op != ca.OP_CALL)

        order = [index for index in self.tape.needed((index for _, index in roots), given) if not given(index)]
        self._lengths[name] = len(order)
        self._kept_rows = kept_rows(name, nodes, order, self.constants) if keeps_rows else {}
        self._kept_slots += sum(kept.width for kept in self._kept_rows.values())
        rows: dict[int, list[int]] = {}
        for row, index in roots:
            rows.setdefault(index, []).append(row)
        stores = [(index, row) for index in filter(given, rows) for row in rows[index]]
        statements = None
        is_long = len(order) + len(roots) > 2 * CHUNK
        if is_long or (len(stores) > MANY_COPIES and not inline):
            heads = self._heads(order, rows)
            regrouped = [index for index in self.tape.needed(heads, given) if not given(index)]
            chunks = self._chunks(regrouped, rows, set(heads), CHUNK) + [[store] for store in stores]
            if may_roll(tuple(nodes[index].op for index, _ in chunk) for chunk in chunks):
                bodies, depths, shared = self._blocks(chunks)
                statements = rolled(bodies, depths)
        if statements is None:
            if level == MOVING and len(order) > INTERLEAVED:
                order = interleaved(nodes, order)
            chunks = self._chunks(order, rows, set(), CHUNK if is_long else 2 * CHUNK)
            chunks[-1] += stores[:CHUNK]
            chunks += [stores[first : first + CHUNK] for first in range(CHUNK, len(stores), CHUNK)]
            bodies, _, shared = self._blocks(chunks)
        else:
            bodies = [""]
            for statement in statements:
                bodies += [""] if bodies[-1].count("\n") >= CHUNK else []
                bodies[-1] += statement
        arrays = "".join({kept.name: kept.declaration() for kept in self._kept_rows.values()}.values())
        signature = self._signature(level)
        if len(bodies) == 1 and statements is None:
            storage = "SL_INLINE" if inline and len(order) <= INLINED else "SL_APART"
            return f"{arrays}{storage} void {name}({signature}) {{\n{bodies[0]}}}\n"
        storage = "SL_APART" if statements is None else "SL_WITH_LOOPS"
        parts = [
            f"{storage} void {name}_{k}({signature}, real *restrict s) {{\n{body}}}\n" for k, body in enumerate(bodies)
        ]
        calls = "".join(f"    {name}_{k}(t, y, w, c, out, s);\n" for k in range(len(bodies)))
        return f"{arrays}{''.join(parts)}SL_APART void {name}({signature}) {{\n    real s[{shared + 1}];\n{calls}}}\n"

    def _signature(self, level: int) -> str:
        if level != MOVING:
            # Hoisting writes into the array that it reads.
            return SIGNATURE.replace("restrict ", "")
        if self._kept_rows:
            # The kept rows are written into c.
            return SIGNATURE.replace("restrict c", "c")
        return SIGNATURE

    def _heads(self, order: Sequence[int], rows: Mapping[int, list[int]]) -> list[int]:
        """The nodes that are stored, or that several stored ones need. What lies between them tends to repeat."""
        nodes, heads, stored = self.tape.nodes, set(rows), 0
        turns: dict[int, int] = {}
        for index in order:
            turns[index] = stored
            heads.update(operand for operand in nodes[index].operands if turns.get(operand, stored) != stored)
            stored += index in rows
        return [index for index in order if index in heads]

    def _chunks(
        self, order: Sequence[int], rows: Mapping[int, list[int]], ends: set[int], full: int
    ) -> list[list[Step]]:
        """The steps that compute and store these nodes. A chunk closes when it is `full`, or with one of `ends`."""
        nodes = self.tape.nodes
        # A call's results are fetched at once, in its own chunk.
        fetched: dict[int, list[int]] = {}
        for index in order:
            if nodes[index].op == RESULT:
                fetched.setdefault(nodes[index].operands[0], []).append(index)
        chunks: list[list[Step]] = [[]]
        for index in order:
            if nodes[index].op != RESULT:
                for member in (index, *fetched.get(index, ())):
                    chunks[-1] += [(member, row) for row in (-1, *rows.get(member, ()))]
            if len(chunks[-1]) >= full or (index in ends and chunks[-1]):
                chunks.append([])
        return chunks

    def _blocks(self, chunks: list[list[Step]]) -> tuple[list[str], list[int], int]:
        """Each chunk as C, the longest chain of chunks that it reads, and the length of s, which links them."""
        homes = {index: number for number, chunk in enumerate(chunks) for index, row in chunk if row < 0}
        named = {index for chunk in chunks for index, row in chunk if row >= 0}
        shared: dict[int, int] = {}
        depths = [0] * len(chunks)
        for index, home in homes.items():
            for operand in self._read_by(index, homes):
                named.add(operand)
                if homes.get(operand, home) != home:
                    shared.setdefault(operand, len(shared))
                    depths[home] = max(depths[home], depths[homes[operand]] + 1)
        chunks = [[step for step in chunk if step[0] in named] for chunk in chunks]
        return [self._body(chunk, number, homes, shared) for number, chunk in enumerate(chunks)], depths, len(shared)

    def _read_by(self, index: int, computed: Mapping[int, int]) -> tuple[int, ...]:
        """The nodes that a node's statement names. A choice makes its own comparison, which saves a step."""
        op, operands, _ = self.tape.nodes[index]
        if op == SELECT and operands[0] in computed and self.tape.nodes[operands[0]].op in CONDITIONS:
            return (*self.tape.nodes[operands[0]].operands, *operands[1:])
        return operands

    def _body(self, steps: Sequence[Step], number: int, homes: Mapping[int, int], shared: Mapping[int, int]) -> str:
        nodes = self.tape.nodes
        names: dict[int, str] = {}

        def name(index: int) -> str:
            if index in homes:
                return names[index] if homes[index] == number else f"s[{shared[index]}]"
            op, _, detail = nodes[index]
            if op == ca.OP_CONST:
                return f"K({literal(detail)})"
            if op == ca.OP_INPUT:
                array, offset = self._places[detail[0]]
                return array if array == "t" else f"{array}[{offset + detail[1]}]"
            return f"c[{self._slots.setdefault(index, self.constants)}]"

        lines = []
        for index, row in steps:
            if row >= 0:
                lines.append(f"out[{row}] = {name(index)};")
                continue
            op, _, detail = nodes[index]
            own = names[index] = f"v{len(names)}"
            operands = [name(operand) for operand in self._read_by(index, homes)]
            if op == ca.OP_CALL:
                count = self.tape.callees[detail].nnz_out()
                lines.append(
                    f"real {own}[{count}]; call{detail}((real[]){{{', '.join([*operands, 'K(0.0)'])}}}, {own});"
                )
                continue
            if op in (RANK, LOOKUP) and not self._rows_of(index):
                entries = ", ".join(map(literal, detail))
                lines.append(f"static const double {own}_table[SL_PADDED({len(detail)})] = {{{entries}}};")
                operands = [f"{own}_table", *operands]
            expression = self._expression(index, operands, homes)
            for operand in self._hidden_failures(index, homes):
                expression = f"PICK({name(operand)} != {name(operand)}, {name(operand)}, {expression})"
            lines.append(f"const real {own} = {expression};")
            if index in shared:
                lines.append(f"s[{shared[index]}] = {own};")
        return "".join(f"    {line}\n" for line in lines)

    def _rows_of(self, index: int) -> KeptRows | None:
        """Those that a node searches or reads, if any."""
        op, operands, _ = self.tape.nodes[index]
        return self._kept_rows.get(operands[0] if op == LOOKUP else index)

    def _hidden_failures(self, index: int, computed: Mapping[int, int]) -> list[int]:
        """The operands that are NaN if a call has failed, where this operation would turn that into a number."""
        op = self.tape.nodes[index].op
        if index not in self._fallible or op in ARITHMETIC or op == RESULT:
            return []
        operands = self._read_by(index, computed)
        # A failure in the branch that is not taken does no harm.
        deciding = operands[:-2] if op == SELECT else operands
        return [operand for operand in deciding if operand in self._fallible]

    def _expression(self, index: int, operands: list[str], computed: Mapping[int, int]) -> str:
        op, nodes, detail = self.tape.nodes[index]
        zero, one = "K(0.0)", "K(1.0)"
        if op in ARITHMETIC:
            return ARITHMETIC[op].format(*operands, one=one)
        if op in CONDITIONS:
            return f"PICK({CONDITIONS[op].format(*operands, zero=zero)}, {one}, {zero})"
        if op == SELECT:
            test = CONDITIONS.get(self.tape.nodes[nodes[0]].op) if nodes[0] in computed else None
            return f"PICK({(test or '{0} != {zero}').format(*operands[:-2], zero=zero)}, {', '.join(operands[-2:])})"
        if kept := self._rows_of(index):
            return kept.search(*operands) if op == RANK else kept.entry(index, *operands)
        if op == RANK:
            return f"sl_rank({', '.join(operands)}, {len(detail)})"
        if op == LOOKUP:
            return f"sl_lookup({', '.join(operands)}, {len(detail)})"
        if op == RESULT:
            return f"{operands[0]}[{detail}]"
        if op in _EXTREMES:
            # The second operand is the one that is tested for NaN, so it should be the one that is known sooner.
            ordered = operands if self.tape.levels[nodes[0]] >= self.tape.levels[nodes[1]] else operands[::-1]
            return f"{_EXTREMES[op]}({', '.join(ordered)})"
        if op in _OWN:
            return f"{_OWN[op]}({', '.join(operands)})"
        if op in _LIBRARY:
            return f"EACH{len(operands)}({_LIBRARY[op]}, {', '.join(operands)})"
        raise BuildError(f"CasADi's operation number {op} cannot be written as C.")


def _behind_fallible_calls(tape: PacedTape) -> set[int]:
    """The nodes that depend on a call that can fail."""
    callees = {number for number, callee in enumerate(tape.callees) if can_fail(callee)}
    found: set[int] = set()
    for index, (op, operands, detail) in enumerate(tape.nodes if callees else ()):
        if (op == ca.OP_CALL and detail in callees) or not found.isdisjoint(operands):
            found.add(index)
    return found
