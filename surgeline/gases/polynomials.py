"""Polynomials of two variables on the square from -1 to 1, for numbers, arrays and symbols alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from surgeline.modeling import Expression
from surgeline.symbolic.marks import marked, taken_whole

HIGHEST_DEGREE = 12
#: How far outside the square a polynomial is ever evaluated.
OVERHANG = 0.1


def functions_for(*values: Expression) -> Any:
    """CasADi or NumPy: each makes a mess of the other's values."""
    return ca if any(isinstance(value, ca.SX | ca.MX | ca.DM) for value in values) else np


def saturated(x: Expression) -> Expression:
    """`x` from -1 to 1; outside, it levels off within OVERHANG, with two continuous derivatives."""
    inside, excess, root = _saturation(x)
    return inside + excess / root


def saturated_with_slope(x: Expression) -> tuple[Expression, Expression]:
    inside, excess, root = _saturation(x)
    return inside + excess / root, 1 / (root * root * root)


def _saturation(x: Expression) -> tuple[Expression, Expression, Expression]:
    """The part of `x` from -1 to 1, the rest, and what the rest is divided by."""
    functions = functions_for(x)
    inside = marked(functions.fmin(marked(functions.fmax(x, -1)), 1))
    excess = x - inside
    return inside, excess, functions.sqrt(1 + (excess * (1 / OVERHANG)) ** 2)


def horner(coefficients: Sequence[Expression], x: Expression) -> Expression:
    """The polynomial with these coefficients, the constant first."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def horner_with_slope(coefficients: Sequence[Expression], x: Expression) -> tuple[Expression, Expression]:
    """The polynomial and its derivative, which is made of the polynomial's own partial sums."""
    value = coefficients[-1]
    slope: Expression = 0.0
    for coefficient in reversed(coefficients[:-1]):
        slope = slope * x + value
        value = value * x + coefficient
    return value, slope


@dataclass(frozen=True)
class Polynomial:
    """`rows[j][i]` multiplies x^i y^j."""

    rows: tuple[tuple[float, ...], ...]

    def __call__(self, x: Expression, y: Expression) -> Expression:
        return taken_whole(horner([horner(row, x) for row in self.rows], y))

    def with_slopes(self, x: Expression, y: Expression) -> tuple[Expression, Expression, Expression]:
        """The value, and its derivatives with respect to `x` and to `y`."""
        rows, rows_by_x = zip(*(horner_with_slope(row, x) for row in self.rows), strict=True)
        value, by_y = horner_with_slope(rows, y)
        return taken_whole(value), horner(rows_by_x, y), by_y


def fitted(x: np.ndarray, y: np.ndarray, values: np.ndarray, tolerance: float) -> Polynomial:
    """The least-squares polynomial of the lowest total degree that misses no value by more than `tolerance`."""
    x, y, values = (array.ravel() for array in np.broadcast_arrays(x, y, values))
    for degree in range(1, HIGHEST_DEGREE + 1):
        basis = np.column_stack([x**i * y**j for j in range(degree + 1) for i in range(degree + 1 - j)])
        coefficients = np.linalg.lstsq(basis, values)[0]
        if np.abs(basis @ coefficients - values).max() <= tolerance:
            break
    rows = np.split(coefficients, np.cumsum(range(degree + 1, 1, -1)))
    return Polynomial(tuple(tuple(row.tolist()) for row in rows))
