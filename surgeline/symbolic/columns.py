"""Dense `SX` columns, which CasADi's own functions give only where there are two entries or more."""

from __future__ import annotations

from collections.abc import Iterable

import casadi as ca

from surgeline.symbolic.expression import Expression


def column(items: Iterable[Expression]) -> Expression:
    """A dense `SX` column, also of no items or of plain numbers."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *items))


def rows_of(vector: Expression, rows: Iterable[int]) -> Expression:
    """Some rows of a column, as a column even if there are none."""
    items = ca.vertsplit(vector)
    return column(items[row] for row in rows)


def greatest(vector: Expression) -> Expression:
    """The greatest entry of a column. It is found by halving, where `ca.mmax` makes a chain that no loop can take."""
    while (half := vector.numel() // 2) > 0:
        vector = ca.vertcat(ca.fmax(vector[:half, :], vector[half : 2 * half, :]), vector[2 * half :, :])
    return vector


def nonzeros(matrix: Expression) -> Expression:
    """A sparse matrix's entries as a column, in the order of `get_triplet`, also if it has one row or no entries."""
    return column([ca.vec(matrix.nz[:])])
