"""Pass 8: dummy derivatives (Mattsson and Soederlind 1993). Choose the states; the constraints then give the rest.

A variable is given up only for a pivot that cannot change during a run. Constraints with no such pivot go to `charts`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from surgeline.compiler.balance import show_equations
from surgeline.compiler.charts import add_chart
from surgeline.compiler.dae import column, rows_of
from surgeline.compiler.flat import Flat
from surgeline.compiler.forms import reads
from surgeline.compiler.graphs import Partition
from surgeline.errors import SurgelineError
from surgeline.modeling import Expression


@dataclass(frozen=True)
class _Entry:
    """An entry of the constraints' Jacobian, with its value if that is fixed for a run."""

    expression: Expression
    value: float | None


_Matrix = dict[int, dict[int, _Entry]]


def select_states(original: Flat, flat: Flat) -> Flat:
    """`original` is the plant before index reduction: the states that the user wrote are kept where possible."""
    candidates = [number for number in flat.having("unknown") if number in flat.derivatives]
    matrix = _constraint_jacobian(flat, candidates)
    dummies = _eliminate(matrix, _tiers(original, flat, candidates))
    groups: Partition[int] = Partition()
    for row, entries in matrix.items():
        if not entries:
            raise SurgelineError(f"This constraint repeats others, or fixes no state:{show_equations(flat, [row])}")
        groups.join(entries)
    for members in groups.groups():
        dummies.update(members)
        rows = [row for row, entries in matrix.items() if groups.root(next(iter(entries))) == groups.root(members[0])]
        if len(rows) < len(members):
            normals = [[matrix[row][n].expression if n in matrix[row] else 0 for n in members] for row in rows]
            flat = add_chart(flat, members, ca.SX(ca.blockcat(normals)), flat.origins[rows[0]])
    states = set(candidates) - dummies
    variables = (dataclasses.replace(var, role="state") if n in states else var for n, var in enumerate(flat.variables))
    return dataclasses.replace(flat, variables=tuple(variables))


def _depth(item: int, successors: Mapping[int, int]) -> int:
    return 1 + _depth(successors[item], successors) if item in successors else 0


def _constraint_jacobian(flat: Flat, candidates: list[int]) -> _Matrix:
    """Only entries whose equation and variable are equally far from their highest derivative decide the rank."""
    rows = list(flat.differentiated)
    if not rows:
        return {}
    jacobian = ca.jacobian(rows_of(flat.residuals, rows), flat.symbols(candidates))
    entries = ca.vec(jacobian.nz[:])
    parameters = flat.having("parameter")
    fixed = {flat.variables[number].symbol.element_hash() for number in parameters}
    others = column(symbol for symbol in ca.symvar(entries) if symbol.element_hash() not in fixed)
    # A parameter that is zero now may not be in a run; if it is, that run compiles the plant without it.
    defaults = [flat.variables[number].quantity.default or 1 + 1 / (3 + number) for number in parameters]
    values = ca.Function("pivots", [flat.symbols(parameters), others], [entries])(defaults, 1).full().ravel()
    matrix: _Matrix = {row: {} for row in rows}
    places = zip(*jacobian.sparsity().get_triplet(), ca.vertsplit(entries), values, reads(entries, others), strict=True)
    for index, position, expression, value, moving in places:
        row, number = rows[index], candidates[position]
        if _depth(row, flat.differentiated) == _depth(number, flat.derivatives) and (moving or value):
            matrix[row][number] = _Entry(expression, None if moving or not np.isfinite(value) else value)
    return matrix


def _tiers(original: Flat, flat: Flat, candidates: list[int]) -> list[list[int]]:
    """The candidates, from those that make the worst states to those that make the best."""
    updated = {flat.resolve(number)[0] for event in flat.events for number, _ in event.updates}
    tiers: dict[tuple[bool, ...], list[int]] = {}
    for number in reversed(candidates):
        var = flat.variables[number]
        named, written = var.quantity.kind != "internal", number in original.derivatives
        merit = number in updated, written, named, written and var.given, written and var.guess is not None
        tiers.setdefault(merit, []).append(number)
    return [tiers[merit] for merit in sorted(tiers)]


def _eliminate(matrix: _Matrix, tiers: list[list[int]]) -> set[int]:
    """Gaussian elimination on fixed pivots, plain numbers before parameters. What has none stays in `matrix`."""
    rows_with: dict[int, set[int]] = {}
    for row, entries in matrix.items():
        for number in entries:
            rows_with.setdefault(number, set()).add(row)
    dummies: set[int] = set()
    order = [(number, plain) for tier in tiers for plain in (True, False) for number in tier]
    progress = True
    while progress:
        progress = False
        for number, plain in order:
            usable = [
                row
                for row in rows_with.get(number, ())
                if matrix[row][number].value and (not plain or matrix[row][number].expression.is_constant())
            ]
            if usable:
                _pivot(matrix, rows_with, min(usable, key=lambda row: (len(matrix[row]), row)), number)
                dummies.add(number)
                progress = True
    return dummies


def _pivot(matrix: _Matrix, rows_with: dict[int, set[int]], pivot_row: int, number: int) -> None:
    entries = matrix.pop(pivot_row)
    for other in entries:
        rows_with[other].discard(pivot_row)
    pivot = entries.pop(number)
    for row in sorted(rows_with.pop(number)):
        lead = matrix[row].pop(number)
        for other, entry in entries.items():
            old = matrix[row].pop(other, _Entry(0, 0.0))
            rows_with[other].discard(row)
            value = None
            if old.value is not None and lead.value is not None and entry.value is not None and pivot.value:
                value = old.value - lead.value / pivot.value * entry.value
                if abs(value) <= 1e-12 * abs(old.value):
                    continue
            expression = old.expression - lead.expression / pivot.expression * entry.expression
            if not expression.is_zero():
                matrix[row][other] = _Entry(expression, value)
                rows_with[other].add(row)
