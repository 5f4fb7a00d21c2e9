"""Operations on MX matrices that filters and controllers share. All have generated C of bounded work."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable

import casadi as ca

from surgeline.symbolic.linear_solve import solve_linear
from surgeline.symbolic.marks import without_marks

#: The pole of the third-order L-stable approximation of exp(z) whose three poles coincide: a root of
#: 6 g^3 - 18 g^2 + 9 g - 1.
GAMMA = 0.43586652150845900
#: The approximation is made over the step halved this often. A mode as fast as the step is then right to 2e-5.
HALVINGS = 3
#: A positive definite system is eliminated in blocks of this many unknowns.
BLOCK = 8

#: From a square matrix and some right-hand sides to the solutions.
Solve = Callable[[ca.MX, ca.MX], ca.MX]


def stacked(parts: Iterable[ca.MX]) -> ca.MX:
    """All their entries in one dense column."""
    return ca.densify(ca.vertcat(ca.MX(0, 1), *(ca.vec(part) for part in parts)))


def split(vector: ca.MX, *sizes: int) -> list[ca.MX]:
    """A column in consecutive parts."""
    return ca.vertsplit(vector, [0, *itertools.accumulate(sizes)])


def solved(matrix: ca.MX, right: ca.MX) -> ca.MX:
    """A singular matrix gives numbers that are not finite. With its usual `eps`, CasADi would raise an error."""
    return ca.solve(matrix, ca.densify(right), "qr", {"eps": 0})


def solved_in_scalars(matrix: ca.MX, right: ca.MX) -> ca.MX:
    """For a small matrix in a function that is to be expanded to SX, which CasADi's own solvers cannot be."""
    square = ca.SX.sym("matrix", *matrix.shape)
    sides = ca.SX.sym("right", *right.shape)
    solutions = without_marks([ca.vertcat(*solve_linear(square, side)[0]) for side in ca.horzsplit(sides)])
    return ca.Function("solve", [square, sides], [ca.horzcat(*solutions)], {"cse": True})(matrix, right)


def solved_definite(matrix: ca.MX, right: ca.MX) -> ca.MX:
    """For a symmetric, positive definite matrix. By block elimination most of the work goes into dense products,
    which are several times as fast as CasADi's sparse factorisation.
    """
    size = matrix.size1()
    right = ca.densify(right)
    if size <= 2 * BLOCK:
        return ca.solve(matrix, right, "ldl")
    edges = [0, BLOCK, size]
    (corner, beside), (below, rest) = ca.blocksplit(ca.densify(matrix), edges, edges)
    first, others = ca.vertsplit(right, edges)
    eliminated = ca.solve(corner, ca.horzcat(beside, first), "ldl")
    factors, partial = ca.horzsplit(eliminated, [0, size - BLOCK, eliminated.size2()])
    tail = solved_definite(rest - below @ factors, others - below @ partial)
    return ca.vertcat(partial - factors @ tail, tail)


def all_finite(*parts: ca.MX) -> ca.MX:
    return sum(ca.norm_1(ca.vec(part)) for part in parts) < math.inf


def integrated_exponential(matrix: ca.MX, solve: Solve = solved) -> ca.MX:
    """The integral of exp(matrix s) over s from 0 to 1, by scaling and squaring, however stiff the matrix is."""
    identity = ca.densify(ca.DM.eye(matrix.size1()))
    part = matrix / 2**HALVINGS
    inverse = solve(identity - GAMMA * part, ca.MX(identity))
    # These weights match the series 1 + z/2 + z^2/6.
    cubic = 1 / (2 * GAMMA) + GAMMA - 2
    quadratic = 1 - GAMMA - cubic
    integral = inverse @ (GAMMA * identity + inverse @ (quadratic * identity + cubic * inverse))
    for _ in range(HALVINGS):
        integral = integral + integral @ (part @ integral) / 2
        part = 2 * part
    return integral
