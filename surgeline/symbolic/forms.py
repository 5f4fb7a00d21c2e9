"""How each expression depends on each variable, found in one sweep over CasADi's instruction list.

A Jacobian would not do: that of `x + sign(x)` is constant, although the expression is not linear.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from surgeline.symbolic.columns import column
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.instructions import Instructions, Meaning

#: Linear in this variable, with a coefficient that is not a plain number.
AFFINE = "affine"
NONLINEAR = "nonlinear"


class Form(NamedTuple):
    """For each variable present, its numeric coefficient, AFFINE or NONLINEAR; and the rest, if that is a number."""

    terms: dict[int, float | str]
    rest: float | None

    @property
    def homogeneous(self) -> bool:
        """Whether the expression is a sum of variables times numbers, and nothing else."""
        return self.rest == 0 and not any(isinstance(term, str) for term in self.terms.values())


class _Curved(Form):
    """One in which every term is NONLINEAR. Most nodes of a plant are such, and share the Form of an operand."""

    __slots__ = ()


_OPAQUE = Form({}, None)
#: With no more than this many other symbols for each of those asked about, there is too little to prune.
_FEW_OTHERS = 0.2


def forms(expressions: Expression, symbols: Expression, numbers: Sequence[int]) -> list[Form]:
    """The Form of each row. `numbers` label the symbols."""
    return _sweep(expressions, symbols, [Form({number: 1.0}, 0.0) for number in numbers])


def is_affine(expressions: Expression, symbols: Expression) -> bool:
    """Whether the expressions are linear in all the symbols together."""
    return all(affine_rows(expressions, symbols))


def affine_rows(expressions: Expression, symbols: Expression) -> list[bool]:
    """The same for each row by itself."""
    rows = _sweep(expressions, symbols, [Form({0: AFFINE}, None)] * symbols.numel())
    return [NONLINEAR not in row.terms.values() for row in rows]


def reads(expressions: Expression, symbols: Expression) -> list[list[int]]:
    """For each row, the positions of the symbols that it reads."""
    found: list[list[int]] = [[] for _ in range(expressions.numel())]
    if expressions.numel() and symbols.numel():
        for row, position in zip(*ca.jacobian_sparsity(expressions, symbols).get_triplet(), strict=True):
            found[row].append(position)
    return found


def _sweep(expressions: Expression, symbols: Expression, leaves: list[Form]) -> list[Form]:
    if not expressions.numel():
        return []
    shorter = pruned(ca.densify(expressions), symbols).expressions
    return Instructions([shorter], [symbols]).interpret(_Forms(leaves))[0]


class Pruned(NamedTuple):
    """Expressions in which the symbols `stand_ins` are in place of their `parts`."""

    expressions: Expression
    stand_ins: Expression
    parts: Expression

    def restored(self, expressions: Expression) -> Expression:
        return ca.substitute(expressions, self.stand_ins, self.parts)


def pruned(expressions: Expression, symbols: Expression) -> Pruned:
    """With a new symbol for each part that reads only other symbols. CasADi skips those far sooner than we can."""
    own = {symbol.element_hash() for symbol in ca.vertsplit(symbols)}
    others = [symbol for symbol in ca.symvar(expressions) if symbol.element_hash() not in own]
    if len(others) <= _FEW_OTHERS * len(own):
        return Pruned(expressions, column([]), column([]))
    shorter, stand_ins, parts = ca.extract_parametric(expressions, column(others))
    return Pruned(shorter, column(stand_ins), column(parts))


def may_be_homogeneous(row: Expression) -> bool:
    """False if it holds anything but sums and products with numbers. That shows near the top of most rows."""
    stack = [row]
    seen = set()
    while stack:
        node = stack.pop()
        if node.is_leaf() or node.element_hash() in seen:
            continue
        seen.add(node.element_hash())
        operands = [node.dep(index) for index in range(node.n_dep())]
        is_scaling = node.op() in (ca.OP_MUL, ca.OP_DIV) and any(operand.is_constant() for operand in operands)
        if not is_scaling and node.op() not in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
            return False
        stack += operands
    return True


class _Forms(Meaning[Form]):
    def __init__(self, leaves: list[Form]) -> None:
        self.leaves = leaves

    def constant(self, value: float) -> Form:
        return Form({}, value)

    def argument(self, number: int, row: int) -> Form:
        return self.leaves[row]

    def free_symbol(self) -> Form:
        return _OPAQUE

    def operation(self, op: int, operands: list[Form]) -> Form:
        if len(operands) <= 2:
            for form, other in ((operands[0], operands[-1]), (operands[-1], operands[0])):
                if type(form) is _Curved and form.terms.keys() >= other.terms.keys():
                    return form
        result = _apply(op, operands)
        if result.terms and all(term is NONLINEAR for term in result.terms.values()):
            return _Curved(result.terms, None)
        return result


def _apply(op: int, operands: list[Form]) -> Form:
    a, b = operands[0], operands[-1]
    if op == ca.OP_ADD:
        return _sum(a, b)
    if op == ca.OP_SUB:
        return _sum(a, _scaled(b, -1.0))
    if op == ca.OP_NEG:
        return _scaled(a, -1.0)
    if op == ca.OP_TWICE:
        return _scaled(a, 2.0)
    if op == ca.OP_MUL:
        for factor, other in ((a, b), (b, a)):
            if not factor.terms and factor.rest is not None:
                return _scaled(other, factor.rest)
        return Form(_loosened(a) | _loosened(b) | dict.fromkeys(a.terms.keys() & b.terms.keys(), NONLINEAR), None)
    if op == ca.OP_DIV:
        if not b.terms and b.rest:
            return _scaled(a, 1 / b.rest)
        return Form(_loosened(a) | dict.fromkeys(b.terms, NONLINEAR), None)
    if op == ca.OP_IF_ELSE_ZERO:
        return Form(_loosened(b) | dict.fromkeys(a.terms, NONLINEAR), None)
    return Form({number: NONLINEAR for operand in operands for number in operand.terms}, None)


def _loosened(form: Form) -> dict[int, float | str]:
    return {number: NONLINEAR if term is NONLINEAR else AFFINE for number, term in form.terms.items()}


def _scaled(form: Form, factor: float) -> Form:
    terms = {number: term if isinstance(term, str) else term * factor for number, term in form.terms.items()}
    return Form(terms, None if form.rest is None else form.rest * factor)


def _sum(a: Form, b: Form) -> Form:
    terms = dict(a.terms)
    for number, term in b.terms.items():
        other = terms.pop(number, 0.0)
        if isinstance(term, str) or isinstance(other, str):
            terms[number] = NONLINEAR if NONLINEAR in (term, other) else AFFINE
        elif term + other:
            terms[number] = term + other
    return Form(terms, None if a.rest is None or b.rest is None else a.rest + b.rest)
