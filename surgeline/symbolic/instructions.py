"""CasADi's own list of the operations behind some expressions. Reading it is far quicker than walking their nodes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import casadi as ca
import numpy as np

from surgeline.symbolic.expression import Expression
from surgeline.symbolic.printed_form import LEAVES, NO_STEP, Listing, read_listing

T = TypeVar("T")

#: From this many instructions on, reading their print is quicker than asking for each.
LONG = 1000


class Instructions:
    """Each operation of `results` once, after its operands. Symbols that are not among `arguments` are free."""

    def __init__(self, results: Sequence[Expression], arguments: Sequence[Expression] = ()) -> None:
        options = {"allow_free": True, "live_variables": False}
        self.function = ca.Function("instructions", list(arguments), list(results), options)

    @cached_property
    def listing(self) -> Listing:
        """Of a call's operands it has only the first two."""
        if self._printed:
            return self._printed
        function = self.function
        writers: dict[int, int] = {}
        operands = np.full((2, len(self.ops)), NO_STEP)
        for step, op in enumerate(self.ops.tolist()):
            if op not in LEAVES:
                for position, register in enumerate(function.instruction_input(step)[:2]):
                    operands[position, step] = writers[register]
            if op != ca.OP_OUTPUT:
                writers.update(dict.fromkeys(function.instruction_output(step), step))
        return Listing(self.ops, *operands)

    @cached_property
    def ops(self) -> np.ndarray:
        """The operation of each instruction, such as `ca.OP_ADD`."""
        if self._printed:
            return self._printed.ops
        count = self.function.n_instructions()
        return np.fromiter(map(self.function.instruction_id, range(count)), np.intp, count)

    @cached_property
    def has_calls(self) -> bool:
        return bool(self.function.find_functions())

    @cached_property
    def _printed(self) -> Listing | None:
        return read_listing(self.function) if self.function.n_instructions() >= LONG and not self.has_calls else None

    @cached_property
    def _nodes(self) -> Expression:
        return self.function.instructions_sx()

    def nodes(self, ops: Collection[int]) -> list[Expression]:
        """The nodes that carry out one of these operations, inner ones first."""
        return self.nodes_at(self.steps(ops))

    def steps(self, ops: Collection[int]) -> list[int]:
        """The instructions that carry out one of these operations."""
        return np.flatnonzero(np.isin(self.ops, list(ops))).tolist()

    def nodes_at(self, steps: list[int]) -> list[Expression]:
        """The nodes of these instructions."""
        return ca.vertsplit(ca.vec(self._nodes.nz[steps])) if steps else []

    def reading(self, steps: Iterable[int]) -> list[int]:
        """These instructions, and all operations that read one of them, directly or not. There must be no calls."""
        found = set(steps)
        if not found:
            return []
        ops, firsts, seconds = self.listing
        for step, (first, second) in enumerate(zip(firsts.tolist(), seconds.tolist(), strict=True)):
            if first in found or second in found:
                found.add(step)
        return sorted(step for step in found if ops[step] != ca.OP_OUTPUT)

    def interpret(self, meaning: Meaning[T]) -> list[list[T]]:
        """Carry out the operations on values of another kind. The answer has one for each nonzero of each result."""
        if not self._printed:
            return self._by_registers(meaning)
        values: list[Any] = []
        results: list[dict[int, T]] = [{} for _ in range(self.function.n_out())]
        # This loop is the compiler's innermost, and would feel looking these up for each instruction.
        operation = meaning.operation
        append = values.append
        for op, first, second in zip(*(numbers.tolist() for numbers in self.listing), strict=True):
            if second != NO_STEP:
                append(operation(op, [values[first], values[second]]))
            elif first == NO_STEP:
                append(self._leaf(len(values), op, meaning))
            elif op == ca.OP_OUTPUT:
                number, row = self.function.instruction_output(len(values))
                results[number][row] = values[first]
                append(None)
            else:
                append(operation(op, [values[first]]))
        return [[rows[row] for row in range(len(rows))] for rows in results]

    def _by_registers(self, meaning: Meaning[T]) -> list[list[T]]:
        """The same as `interpret`, also for calls, which write several registers."""
        function = self.function
        registers: dict[int, T] = {}
        results: list[dict[int, T]] = [{} for _ in range(function.n_out())]
        for step, op in enumerate(self.ops.tolist()):
            targets = function.instruction_output(step)
            if op in LEAVES:
                registers[targets[0]] = self._leaf(step, op, meaning)
                continue
            operands = [registers[slot] for slot in function.instruction_input(step)]
            if op == ca.OP_OUTPUT:
                results[targets[0]][targets[1]] = operands[0]
            elif op == ca.OP_CALL:
                result_of = meaning.call(self._nodes[step].which_function(), operands)
                # A result that nothing reads has no register.
                registers.update({slot: result_of(row) for row, slot in enumerate(targets) if slot >= 0})
            else:
                registers[targets[0]] = meaning.operation(op, operands)
        return [[rows[row] for row in range(len(rows))] for rows in results]

    def _leaf(self, step: int, op: int, meaning: Meaning[T]) -> T:
        if op == ca.OP_CONST:
            return meaning.constant(self.function.instruction_constant(step))
        if op == ca.OP_INPUT:
            return meaning.argument(*self.function.instruction_input(step))
        return meaning.free_symbol()


class Meaning(Generic[T]):
    """What the instructions stand for, in values of the kind T."""

    def constant(self, value: float) -> T:
        raise NotImplementedError

    def argument(self, number: int, row: int) -> T:
        raise NotImplementedError

    def free_symbol(self) -> T:
        raise NotImplementedError

    def operation(self, op: int, operands: list[T]) -> T:
        raise NotImplementedError

    def call(self, callee: ca.Function, operands: list[T]) -> Callable[[int], T]:
        """From the number of a nonzero among the callee's results to its value. By default all are alike."""
        value = self.operation(ca.OP_CALL, operands)
        return lambda _: value
