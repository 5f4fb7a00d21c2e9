"""Walking an expression from its leaves up, without recursion and each shared node once."""

from __future__ import annotations

from collections.abc import Container, Iterator

import casadi as ca

from surgeline.modeling import Expression


def leaves_first(root: Expression, seen: Container[int]) -> Iterator[tuple[Expression, list[Expression]]]:
    """Each node whose hash is not in `seen`, with its operands. The caller adds it to `seen`, and keeps it alive.

    The result of a function call, such as an interpolant's, counts as a leaf.
    """
    stack = [root]
    while stack:
        node = stack.pop()
        if node.element_hash() in seen:
            continue
        operands = [node.dep(k) for k in range(node.n_dep())] if node.op() not in (-1, ca.OP_CALL) else []
        if unseen := [operand for operand in operands if operand.element_hash() not in seen]:
            stack += [node, *unseen]
        else:
            yield node, operands


def with_operands(node: Expression, old: list[Expression], new: list[Expression]) -> Expression:
    """The node's operation on new operands; the node itself if they are the old ones."""
    if all(a.element_hash() == b.element_hash() for a, b in zip(old, new, strict=True)):
        return node
    return (ca.SX.unary if len(new) == 1 else ca.SX.binary)(node.op(), *new)
