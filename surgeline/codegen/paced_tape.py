"""A Tape that knows how often each value changes, and the rewritings that shorten the work of a step."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca

from surgeline.codegen.operations import FUNCTIONS
from surgeline.codegen.step_functions import with_merged_tables
from surgeline.modeling import Expression
from surgeline.symbolic.tape import LOOKUP, RANK, SELECT, Node, Tape

#: How often a value changes: never, with the parameters, at instants, or all the time.
LITERAL, PARAMETER, SEGMENT, MOVING = range(4)
#: `sl_power` of c/real.h.
POWER = -10

#: Roughly how many cycles a result takes.
_USUAL_LATENCY = 3
_LATENCIES = {
    **dict.fromkeys(FUNCTIONS, 50),
    **dict.fromkeys((ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_COPYSIGN), _USUAL_LATENCY),
    ca.OP_NEG: 0,
    RANK: 10,
    ca.OP_DIV: 13,
    ca.OP_INV: 13,
    ca.OP_SQRT: 20,
    POWER: 28,
    ca.OP_CALL: 50,
}
_CURVED = {
    ca.OP_EXP,
    ca.OP_TANH,
    ca.OP_COSH,
    ca.OP_ERF,
    ca.OP_ATAN,
    ca.OP_SIN,
    ca.OP_COS,
    ca.OP_DIV,
    ca.OP_INV,
    ca.OP_CALL,
}


def latency(op: int) -> int:
    """Roughly how many cycles pass before an operation's result can be used."""
    return _LATENCIES.get(op, _USUAL_LATENCY)


class PacedTape(Tape):
    """`paces` says how often each argument changes, and `levels` how often each node does."""

    def __init__(self, arguments: Sequence[Expression], paces: Sequence[int], results: Sequence[Expression]) -> None:
        self._paces = paces
        self.levels: list[int] = []
        super().__init__(arguments, results, tables=True)
        for rewriting in (with_merged_tables, PacedTape._folded):
            stand_ins = rewriting(self, [row for rows in self.results for row in rows])
            self.results = [[stand_ins[row] for row in rows] for rows in self.results]

    def add(self, op: int, operands: tuple[int, ...] = (), detail: object = None) -> int:
        index, levels = super().add(op, operands, detail), self.levels
        if index == len(levels):
            own = self._paces[detail[0]] if op == ca.OP_INPUT else LITERAL  # type: ignore[index]
            levels.append(max([levels[operand] for operand in operands]) if operands else own)
        return index

    def kinks(self, roots: Sequence[int]) -> list[int]:
        """Values that change sign where `roots` are not smooth."""
        found: dict[int, None] = {}
        for index in self.moving(roots):
            op, operands, _ = self.nodes[index]
            if op in (ca.OP_FMAX, ca.OP_FMIN, ca.OP_LT, ca.OP_LE):
                moving, other = sorted(operands, key=lambda operand: (-self.levels[operand], operand))
                is_zero = self.nodes[other] == Node(ca.OP_CONST, (), 0.0)
                found[moving if is_zero else self.add(ca.OP_SUB, (moving, other))] = None
            elif op in (ca.OP_FABS, ca.OP_SIGN, ca.OP_COPYSIGN) and self.levels[operands[-1]] == MOVING:
                found[operands[-1]] = None
            elif op == RANK:
                found[self._zigzag(index)] = None
        return list(found)

    def _zigzag(self, rank: int) -> int:
        """The distance from a table's key to the nearest knot, with a sign that changes at each."""
        _, (key,), knots = self.nodes[rank]
        signs = tuple([(-1.0) ** row for row in range(len(knots) + 1)])
        below, above, sign = (self.add(LOOKUP, (rank,), table) for table in ((-1e300, *knots), (*knots, 1e300), signs))
        distance = self.add(ca.OP_FMIN, (self.add(ca.OP_SUB, (key, below)), self.add(ca.OP_SUB, (above, key))))
        return self.add(ca.OP_MUL, (sign, distance))

    def may_pulse(self, roots: Sequence[int]) -> bool:
        """Whether `roots` read a function of time alone, the first argument, that can lie flat and then rise."""
        timed: set[int] = set()
        for index in self.moving(roots):
            op, operands, detail = self.nodes[index]
            moving = [operand for operand in operands if self.levels[operand] == MOVING]
            if detail[0] == 0 if op == ca.OP_INPUT else timed.issuperset(moving):
                timed.add(index)
                if op in _CURVED:
                    return True
        return False

    def moving(self, roots: Sequence[int]) -> list[int]:
        """The nodes behind `roots` that change all the time, each after its operands."""
        levels = self.levels
        return [index for index in self.needed(roots, lambda index: levels[index] < MOVING) if levels[index] == MOVING]

    def _number(self, value: float) -> int:
        return self.add(ca.OP_CONST, (), float(value))

    def _folded(self, roots: Sequence[int]) -> dict[int, int]:
        """Turn division by something slow into multiplication, and gather slow factors. Gives each node's stand-in."""
        nodes, levels = self.nodes, self.levels
        folded: dict[int, int] = {}
        for index in self.needed(roots):
            op, old, detail = nodes[index]
            operands = tuple([folded[operand] for operand in old])
            if op == ca.OP_DIV and (share := self._share_of_extreme(*operands)) is not None:
                folded[index] = share
                continue
            if levels[index] == MOVING and op in (ca.OP_MUL, ca.OP_DIV):
                left, right = operands
                if op == ca.OP_DIV and levels[right] < MOVING:
                    op, right = ca.OP_MUL, self.add(ca.OP_INV, (right,))
                if op == ca.OP_MUL:
                    left, right = (right, left) if levels[right] < MOVING else (left, right)
                    inner = nodes[right]
                    if levels[left] < MOVING and inner.op == ca.OP_MUL and levels[inner.operands[0]] < MOVING:
                        left, right = self.add(op, (left, inner.operands[0])), inner.operands[1]
                operands = (left, right)
            elif op in (ca.OP_POW, ca.OP_CONSTPOW) and levels[operands[1]] < levels[index] == MOVING:
                op, operands = POWER, (*operands, self._halves(operands[1]))
            folded[index] = index if operands == old and op == nodes[index].op else self.add(op, operands, detail)
        return folded

    def _share_of_extreme(self, own: int, total: int) -> int | None:
        """CasADi's slope of fmin and fmax is (a <= b)/((a <= b) + (b <= a)). This is the same without the division."""
        comparison = self.nodes[own]
        if comparison.op != ca.OP_LE or self.nodes[total].op != ca.OP_ADD:
            return None
        terms = {self.nodes[term] for term in self.nodes[total].operands}
        if terms != {comparison, Node(ca.OP_LE, comparison.operands[::-1])}:
            return None
        # The total is 2 at a tie, and 0 if either side is NaN.
        otherwise = self.add(SELECT, (total, self._number(0.5), self._number(math.nan)))
        return self.add(SELECT, (self.add(ca.OP_EQ, (total, self._number(1))), own, otherwise))

    def _halves(self, exponent: int) -> int:
        """Twice the exponent if that is a whole number from 1 to 15 but for rounding, and otherwise zero."""
        twice = self.add(ca.OP_TWICE, (exponent,))
        halves = nearest = self.add(ca.OP_FLOOR, (self.add(ca.OP_ADD, (twice, self._number(0.5))),))
        for centre, distance in ((twice, 2e-15), (self._number(8), 7)):
            gap = self.add(ca.OP_FABS, (self.add(ca.OP_SUB, (nearest, centre)),))
            halves = self.add(SELECT, (self.add(ca.OP_LE, (gap, self._number(distance))), halves, self._number(0)))
        return halves
