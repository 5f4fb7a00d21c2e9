"""How far errors in the unknowns, and rounding, can move an expression: a running error bound.

It follows sums, products and choices, where terms can cancel. Any other function of an unknown, and a sum that is
`taken_whole`, is as uncertain as an unknown is. Rounding is also followed through the curves that make signals of time,
since late in a run the rounding of a phase is far more than that of its sine.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import casadi as ca

from surgeline.symbolic.columns import column
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.marks import is_taken_whole, mark_of, marked

#: Time, inputs and parameters are exact but for rounding, which is this much finer than a solver's tolerance.
ROUNDING = 1e-6

#: The shares that a size has in the relative and in the absolute part of a bound.
_WHOLLY = ca.SX([1, 0])
_BY_ROUNDING = ca.SX([ROUNDING, 0])
_ABSOLUTELY = ca.SX([0, 1])

_SUMS = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_FABS)
_EXTREMES = (ca.OP_FMIN, ca.OP_FMAX)
_FOLLOWED = (*_SUMS, *_EXTREMES, ca.OP_TWICE, ca.OP_MUL, ca.OP_DIV, ca.OP_IF_ELSE_ZERO)
_CURVES = (ca.OP_SIN, ca.OP_COS, ca.OP_TANH, ca.OP_ATAN, ca.OP_ERF, ca.OP_EXP, ca.OP_SQ)


class ErrorBound(NamedTuple):
    """The error is about rtol * relative + atol * absolute."""

    relative: Expression
    absolute: Expression

    def at(self, rtol: Expression, atol: Expression) -> Expression:
        return rtol * self.relative + atol * self.absolute


def error_bound(expressions: Expression, unknowns: Expression, nominals: Expression) -> ErrorBound:
    """One entry for each row. Each unknown is off by up to rtol * |value| + atol * nominal."""
    nominal_of = {
        unknown.element_hash(): nominal
        for unknown, nominal in zip(ca.vertsplit(unknowns), ca.vertsplit(nominals), strict=True)
    }
    #: By hash: a column of the two parts.
    bounds: dict[int, Expression] = {}
    #: The hashes of the nodes that read an unknown.
    uncertain = set(nominal_of)
    roots = [_behind_marks(row) for row in ca.vertsplit(expressions)]
    #: By hash, so that a node which has waited for its operands need not be asked for them again.
    operands_of: dict[int, list[Expression]] = {}
    stack = list(roots)
    while stack:
        node = stack.pop()
        key = node.element_hash()
        if key in bounds:
            continue
        if key in nominal_of:
            bounds[key] = _sum(_own(node, _WHOLLY), _product(_ABSOLUTELY, nominal_of[key]))
            continue
        op = node.op()
        if op not in _FOLLOWED and key not in operands_of:
            if not node.is_leaf() and any(symbol.element_hash() in nominal_of for symbol in ca.symvar(node)):
                uncertain.add(key)
            if key in uncertain or op not in _CURVES:
                bounds[key] = _own(node, _WHOLLY if key in uncertain else _BY_ROUNDING)
                continue
        if key not in operands_of:
            operands_of[key] = [_behind_marks(node.dep(k)) for k in range(node.n_dep())]
        operands = operands_of[key]
        keys = [operand.element_hash() for operand in operands]
        if not all(operand in bounds for operand in keys):
            stack += [node, *operands]
            continue
        if uncertain.intersection(keys):
            uncertain.add(key)
        if op in _CURVES:
            bounds[key] = _sum(_own(node, _BY_ROUNDING), _product(_size(_slope(op, operands[0])), bounds[keys[0]]))
        elif op in _EXTREMES and uncertain.issuperset(keys):
            bounds[key] = _sum(*(bounds[operand] for operand in keys))
        elif op in _EXTREMES:
            # A limit that is never reached may be huge, and its rounding is of no account.
            bounds[key] = _sum(_own(node, _BY_ROUNDING), *(bounds[operand] for operand in keys if operand in uncertain))
        else:
            bounds[key] = _inherited(op, operands, [bounds[operand] for operand in keys])
    rows = [bounds[root.element_hash()] for root in roots]
    return ErrorBound(column(row[0] for row in rows), column(row[1] for row in rows))


def _behind_marks(node: Expression) -> Expression:
    while mark_of(node) is not None and not is_taken_whole(node):
        node = node.dep(0)
    return node


def _size(node: Expression) -> Expression:
    """|node|. A bound may become part of a watched function, where its own corners need no watch."""
    size = ca.SX.unary(ca.OP_FABS, node)
    # CasADi gives back a node that cannot be negative, and a mark on that would hide the plant's own corner.
    return size if size.element_hash() == node.element_hash() else marked(size)


def _own(node: Expression, shares: Expression) -> Expression:
    return _product(shares, _size(node))


def _sum(*terms: Expression) -> Expression:
    """CasADi's operators first try to read each operand as a number, which takes ten times as long as `binary`."""
    return functools.reduce(lambda total, term: ca.SX.binary(ca.OP_ADD, total, term), terms)


def _product(left: Expression, right: Expression) -> Expression:
    return ca.SX.binary(ca.OP_MUL, left, right)


def _slope(curve: int, at: Expression) -> Expression:
    x = ca.SX.sym("x")
    return ca.substitute(ca.jacobian(ca.SX.unary(curve, x), x), x, at)


def _inherited(op: int, operands: list[Expression], bounds: list[Expression]) -> Expression:
    if op in _SUMS:
        return _sum(*bounds)
    if op == ca.OP_TWICE:
        return 2 * bounds[0]
    if op == ca.OP_MUL:
        return _sum(_product(bounds[0], _size(operands[1])), _product(bounds[1], _size(operands[0])))
    if op == ca.OP_DIV:
        return ca.SX.binary(ca.OP_DIV, bounds[0], _size(operands[1]))
    return ca.SX.binary(ca.OP_IF_ELSE_ZERO, operands[0], bounds[1])
