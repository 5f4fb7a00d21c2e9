"""CasADi expressions as a plain list of scalar operations, for the C printers to walk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import casadi as ca

from surgeline.symbolic.expression import Expression
from surgeline.symbolic.instructions import Instructions, Meaning

#: Beside CasADi's operations: `operands[1] if operands[0] else operands[2]`, ...
SELECT = -1
#: ... and nonzero number `detail` among the results of the OP_CALL that is its operand.
RESULT = -2
#: With `tables`: how many of the increasing numbers in `detail` are at or below the operand, ...
RANK = -3
#: ... and `detail[operand]`, where the operand is a RANK and so always a valid index.
LOOKUP = -4

_IDENTITIES = (ca.OP_ASSIGN, ca.OP_LIFT, ca.OP_PRINTME)
_REWRITTEN = frozenset((*_IDENTITIES, ca.OP_FMOD, ca.OP_IF_ELSE_ZERO, ca.OP_ADD))
#: Only a sum of two of these can be a choice or a table.
_TERMS_OF_CHOICES = frozenset((SELECT, RANK, LOOKUP, ca.OP_LE))


class Node(NamedTuple):
    """One operation on earlier nodes.

    `detail` is the number of an OP_CONST, the (argument, row) of an OP_INPUT, or an OP_CALL's index in `Tape.callees`.
    """

    op: int
    operands: tuple[int, ...] = ()
    detail: Any = None


class Tape(Meaning[int]):
    """The operations that compute `results` from `arguments`, each once, every one after its operands."""

    def __init__(self, arguments: Sequence[Expression], results: Sequence[Expression], tables: bool = False) -> None:
        self._tables = tables
        self.nodes: list[Node] = []
        self.callees: list[ca.Function] = []
        self._known: dict[Node, int] = {}
        self._callee_numbers: dict[int, int] = {}
        instructions = Instructions([ca.densify(ca.SX(result)) for result in results], arguments)
        #: The node of each row of each result.
        self.results = instructions.interpret(self)

    def add(self, op: int, operands: tuple[int, ...] = (), detail: Any = None) -> int:
        """The index of a node, which is appended unless it is there already."""
        # Node's own constructor takes twice as long, and a large plant makes millions.
        node = tuple.__new__(Node, (op, operands, detail))
        count = len(self.nodes)
        index = self._known.setdefault(node, count)
        if index == count:
            self.nodes.append(node)
        return index

    def needed(self, roots: Iterable[int], given: Callable[[int], bool] = lambda _: False) -> list[int]:
        """The nodes behind `roots`, depth first, which keeps few values alive. It does not look behind `given` ones."""
        order: list[int] = []
        seen: set[int] = set()
        for root in roots:
            stack = [root]
            while stack:
                index = stack.pop()
                if index < 0:
                    order.append(~index)
                elif index not in seen:
                    seen.add(index)
                    stack.append(~index)
                    if not given(index):
                        stack.extend(reversed(self.nodes[index].operands))
        return order

    def constant(self, value: float) -> int:
        return self.add(ca.OP_CONST, (), value)

    def argument(self, number: int, row: int) -> int:
        return self.add(ca.OP_INPUT, (), (number, row))

    def call(self, callee: ca.Function, operands: list[int]) -> Callable[[int], int]:
        number = self._callee_numbers.setdefault(hash(callee), len(self.callees))
        if number == len(self.callees):
            self.callees.append(callee)
        call = self.add(ca.OP_CALL, tuple(operands), number)
        return lambda row: self.add(RESULT, (call,), row)

    def operation(self, op: int, operands: list[int]) -> int:
        if op not in _REWRITTEN or (op == ca.OP_ADD and self.nodes[operands[0]].op not in _TERMS_OF_CHOICES):
            return self.add(op, tuple(operands))
        if op in _IDENTITIES or (op == ca.OP_FMOD and self._is_mark(operands[1])):
            return operands[0]
        return self._simplified(op, tuple(operands))

    def _is_mark(self, divisor: int) -> bool:
        node = self.nodes[divisor]
        return node.op == ca.OP_CONST and math.isinf(node.detail)

    def _simplified(self, op: int, operands: tuple[int, ...]) -> int:
        """CasADi writes `if_else` as the sum of two masked terms; this puts the choice back together."""
        if op == ca.OP_IF_ELSE_ZERO:
            condition, zero = self.nodes[operands[0]], self.add(ca.OP_CONST, (), 0.0)
            if condition.op == ca.OP_NOT:
                return self.add(SELECT, (condition.operands[0], zero, operands[1]))
            return self.add(SELECT, (*operands, zero))
        if op == ca.OP_ADD and self._tables and (table := self._table(*operands) or self._table(*operands[::-1])):
            return self.add(*table)
        if op == ca.OP_ADD and self.nodes[operands[0]].op == self.nodes[operands[1]].op == SELECT:
            zero = self.add(ca.OP_CONST, (), 0.0)
            left, right = (self.nodes[operand].operands for operand in operands)
            for first, second in ((left, right), (right, left)):
                if first[0] == second[0] and first[2] == second[1] == zero:
                    return self.add(SELECT, (first[0], first[1], second[2]))
        return self.add(op, operands)

    def _table(self, start: int, term: int) -> Node | None:
        """The sum of a table and one more term, as a longer table. Maps write their splines as such sums."""
        left, right = self._as_table(start), self._as_table(term)
        if not left or not right or (left.op, left.operands) != (right.op, right.operands):
            return None
        if left.op == RANK:
            return left._replace(detail=left.detail + right.detail) if left.detail[-1] <= right.detail[0] else None
        return left._replace(detail=tuple(map(float.__add__, left.detail, right.detail)))

    def _as_table(self, index: int) -> Node | None:
        """`bound <= key` is a RANK with one bound, and `if_else(rank == row, value, 0)` a LOOKUP with one value."""
        node = self.nodes[index]
        if node.op in (RANK, LOOKUP):
            return node
        first, second, *rest = [self.nodes[operand] for operand in node.operands] + [node] * 2
        if node.op == ca.OP_LE and first.op == ca.OP_CONST:
            return Node(RANK, node.operands[1:], (first.detail,))
        if node.op == SELECT and first.op == ca.OP_EQ and second.op == rest[0].op == ca.OP_CONST and not rest[0].detail:
            for rank, row in (first.operands, first.operands[::-1]):
                if self.nodes[rank].op == RANK and self.nodes[row].op == ca.OP_CONST:
                    values = [0.0] * (len(self.nodes[rank].detail) + 1)
                    if self.nodes[row].detail in range(len(values)):
                        values[int(self.nodes[row].detail)] = second.detail
                        return Node(LOOKUP, (rank,), tuple(values))
        return None
