"""The equations, solved for their unknowns as far as that can be done without iteration."""

from __future__ import annotations

from dataclasses import dataclass, field

import casadi as ca

from surgeline.compiler.flat import Flat
from surgeline.modeling import Expression

_ZERO = ca.SX(0)


@dataclass(frozen=True)
class Solution:
    """The unknowns as a sequence of assignments, and the few that only iteration can give."""

    #: Variable and value; each value reads only the variables before it and `implicit` ones.
    assignments: list[tuple[int, Expression]] = field(default_factory=list)
    #: Variable, residual and its row, in the order of their blocks.
    implicit: list[tuple[int, Expression, int]] = field(default_factory=list)
    #: What was divided by, and the row.
    divisors: list[tuple[Expression, int]] = field(default_factory=list)
    #: For each loop that was solved in closed form: its pivots, its variables and one of its rows.
    pivots: list[tuple[Expression, list[int], int]] = field(default_factory=list)
    #: The row that is matched to each variable.
    rows: dict[int, int] = field(default_factory=dict)
    #: The rows of each block that is not one linear equation, and its implicit variables.
    loops: list[tuple[list[int], list[int]]] = field(default_factory=list)
    #: The flows that an inverted loss law gives.
    inverted: list[int] = field(default_factory=list)
    #: For a flow with a laminar core, the flow that the whole of its pressures would drive.
    flow_scales: dict[int, Expression] = field(default_factory=dict)
    #: For each implicit variable at which a chain was cut, its value along the whole chain.
    estimates: list[tuple[int, Expression]] = field(default_factory=list)


def isolated(flat: Flat, residual: Expression, row: int, number: int) -> tuple[Expression, Expression]:
    """A variable from the residual of a row that is linear in it, and its coefficient."""
    symbol = flat.variables[number].symbol
    term = flat.incidence[row].terms[number]
    coefficient = ca.SX(term) if isinstance(term, float) else ca.densify(ca.jacobian(residual, symbol))
    rest = ca.SX.unary(ca.OP_NEG, ca.substitute(residual, symbol, _ZERO))
    return ca.SX.binary(ca.OP_DIV, rest, coefficient), coefficient
