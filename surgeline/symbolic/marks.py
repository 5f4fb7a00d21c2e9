"""Marks on single nodes, which tell the compiler not to watch a comparison or a corner.

CasADi has no attributes on nodes, and it simplifies its identity operations away. So a mark is `fmod(node, infinity)`,
which has the node's value and derivative, and survives substitution and function calls. The C printers leave it out.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import casadi as ca
import numpy as np

from surgeline.symbolic.columns import nonzeros
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.rewriting import rewritten

#: The node needs no event and no watch.
UNWATCHED = math.inf
#: The node is a comparison that has its own event already, or whose jump is never read.
HAS_EVENT = -math.inf

#: The operations whose value jumps, ...
COMPARISONS = (ca.OP_LT, ca.OP_LE)
ROUNDINGS = (ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER)
JUMPS = (*COMPARISONS, ca.OP_SIGN, ca.OP_COPYSIGN, *ROUNDINGS)
#: ... and those whose slope does.
CORNERS = (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX)
#: Smooth ones that can lie flat and then rise.
SIGMOIDS = (ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN)
EXPONENTIALS = (ca.OP_EXP, ca.OP_EXPM1, ca.OP_COSH)
WAVES = (ca.OP_SIN, ca.OP_COS, ca.OP_TAN)
_WATCHED = (*JUMPS, *CORNERS, *SIGMOIDS, *EXPONENTIALS, *WAVES)


def marked(node: Expression, mark: float = UNWATCHED) -> Expression:
    """The node with a mark. A number stays as it is."""
    if not isinstance(node, ca.SX) or node.is_constant():
        return node
    return ca.SX.binary(ca.OP_FMOD, node, ca.SX(mark))


def taken_whole(total: Expression) -> Expression:
    """A sum that error bounds need not look into, such as a fitted polynomial."""
    return marked(total)


def is_taken_whole(node: Expression) -> bool:
    """A sum is never watched, so its mark has no other meaning."""
    return mark_of(node) is not None and bool(node.dep(0).is_op(ca.OP_ADD))


def all_marked(expression: Expression) -> Expression:
    """A copy with a mark on each node that could be watched. The original, which others may share, gets none."""

    def rule(node: Expression, operands: list[Expression]) -> Expression | None:
        if node.op() not in _WATCHED or mark_of(node) is not None:
            return None
        return marked((ca.SX.unary if len(operands) == 1 else ca.SX.binary)(node.op(), *operands))

    return ca.SX(expression.sparsity(), rewritten([nonzeros(expression)], rule, only_from=_in_need_of_marks)[0])


def _in_need_of_marks(instructions: Instructions) -> list[int]:
    """Those that could be watched, unless they are read only through marks. All else is shared with the original."""
    ops, firsts, seconds = instructions.listing
    is_plain = ~_are_marks(instructions)
    is_read_bare = np.isin(np.arange(len(ops)), [firsts[is_plain], seconds[is_plain]])
    return np.flatnonzero(np.isin(ops, _WATCHED) & is_read_bare & is_plain).tolist()


def _are_marks(instructions: Instructions) -> np.ndarray:
    ops, _, seconds = instructions.listing
    is_fmod = ops == ca.OP_FMOD
    numbers = [step for step in set(seconds[is_fmod].tolist()) if ops[step] == ca.OP_CONST]
    infinite = [step for step in numbers if math.isinf(instructions.function.instruction_constant(step))]
    return is_fmod & np.isin(seconds, infinite)


def mark_of(node: Expression) -> float | None:
    """The mark that this node puts on its first operand, if it is one."""
    if node.is_op(ca.OP_FMOD) and (divisor := node.dep(1)).is_constant() and math.isinf(float(divisor)):
        return float(divisor)
    return None


def bare(node: Expression) -> Expression:
    """The node behind any marks."""
    while mark_of(node) is not None:
        node = node.dep(0)
    return node


def unmarked(nodes: list[Expression]) -> list[Expression]:
    """The nodes that neither are a mark nor have one. The list must hold the OP_FMOD nodes of their expressions."""
    excused: set[int] = set()
    for node in nodes:
        if mark_of(node) is not None:
            excused.update((node.element_hash(), node.dep(0).element_hash()))
    return [node for node in nodes if node.element_hash() not in excused]


def unmarked_steps(instructions: Instructions, ops: Collection[int]) -> list[int]:
    """The instructions that carry out one of these operations, and neither are a mark nor have one."""
    steps = instructions.steps(ops)
    if not steps:
        return steps
    is_excused = _are_marks(instructions)
    is_excused[instructions.listing.firsts[is_excused]] = True
    return [step for step in steps if not is_excused[step]]


def without_marks(parts: Sequence[Expression]) -> list[Expression]:
    """Copies for other tools, to which a mark is a call of fmod that costs time and has no use."""
    return rewritten(parts, lambda node, operands: None if mark_of(node) is None else operands[0])
