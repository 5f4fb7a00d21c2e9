"""The rates of a plant with few states, in a form that leaves few operations between one stage and the next.

Such a plant's step takes as long as its longest chain of operations. c/explicit.h shortens the chain at both ends.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from surgeline.codegen.paced_tape import MOVING, PacedTape, latency

#: Which of the tape's arguments holds the states.
_STATES = 1
#: In cycles. An operand is worked in ahead only if it is ready this long before the other.
_LEAST_LEAD = 9
#: When a value that does not move is ready: long before the stage begins.
_LONG_AGO = -99


def with_shortcuts(tape: PacedTape, rates: Sequence[int]) -> list[int]:
    """The rates, and then for each an offset, a factor and a late value, with rate = offset + factor * late.

    After the states, these read the early part of each, and then the late part of each.
    """
    rates = _with_early_differences(tape, rates)
    ready: dict[int, int] = {}
    for index in tape.moving(rates):
        op, operands, _ = tape.nodes[index]
        ready[index] = max([ready.get(operand, _LONG_AGO) + latency(op) for operand in operands], default=0)
    return [*rates, *(part for rate in rates for part in _split(tape, rate, ready))]


def _with_early_differences(tape: PacedTape, rates: Sequence[int]) -> list[int]:
    """A state's distance from a constant, such as a valve's pressure drop, becomes (early - constant) + late."""
    stand_ins: dict[int, int] = {}
    for index in tape.moving(rates):
        op, operands, detail = tape.nodes[index]
        moving = [operand for operand in operands if tape.levels[operand] == MOVING]
        if op == ca.OP_SUB and len(moving) == 1 and _is_state(tape, moving[0]):
            state = moving[0]
            _, row = tape.nodes[state].detail
            early, late = (tape.add(ca.OP_INPUT, (), (_STATES, row + part * len(rates))) for part in (1, 2))
            ahead = tape.add(op, tuple([early if operand == state else operand for operand in operands]))
            stand_ins[index] = tape.add(ca.OP_ADD if operands[0] == state else ca.OP_SUB, (ahead, late))
        else:
            stand_ins[index] = tape.add(op, tuple([stand_ins.get(operand, operand) for operand in operands]), detail)
    return [stand_ins.get(rate, rate) for rate in rates]


def _is_state(tape: PacedTape, index: int) -> bool:
    op, _, detail = tape.nodes[index]
    return op == ca.OP_INPUT and detail[0] == _STATES


def _split(tape: PacedTape, rate: int, ready: dict[int, int]) -> tuple[int, int, int]:
    """The offset, the factor and the late value. `ready` has the cycle in which each moving node is known."""
    zero = tape.add(ca.OP_CONST, (), 0.0)
    one = tape.add(ca.OP_CONST, (), 1.0)

    def times(factor: int, node: int) -> int:
        return node if factor == one else tape.add(ca.OP_MUL, (factor, node))

    offset = zero
    factor = one
    late = rate
    while late in ready and tape.nodes[late].op in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_NEG):
        op, operands, _ = tape.nodes[late]
        side = int(ready.get(operands[-1], _LONG_AGO) > ready.get(operands[0], _LONG_AGO))
        deep = operands[side]
        early = operands[side - 1]
        if op != ca.OP_NEG and ready.get(early, _LONG_AGO) + _LEAST_LEAD > ready[deep]:
            break
        if op == ca.OP_MUL:
            factor = times(factor, early)
        elif op != ca.OP_NEG:
            term = times(tape.add(ca.OP_NEG, (factor,)) if (op, side) == (ca.OP_SUB, 0) else factor, early)
            offset = term if offset == zero else tape.add(ca.OP_ADD, (offset, term))
        if op == ca.OP_NEG or (op, side) == (ca.OP_SUB, 1):
            factor = tape.add(ca.OP_NEG, (factor,))
        late = deep
    return offset, factor, late
