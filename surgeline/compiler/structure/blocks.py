"""Sort the equations into blocks, solve those that are linear, and tear the rest."""

from __future__ import annotations

import casadi as ca

from surgeline.compiler.flat import Flat
from surgeline.compiler.structure.balance import show_equations
from surgeline.compiler.structure.loops import LoopSolver
from surgeline.compiler.structure.solution import Solution, isolated
from surgeline.errors import SurgelineError
from surgeline.modeling import Expression
from surgeline.symbolic.columns import column
from surgeline.symbolic.forms import AFFINE, NONLINEAR, pruned, reads
from surgeline.symbolic.graphs import decompose
from surgeline.symbolic.rewriting import has_calls


def solve_blocks(flat: Flat) -> Solution:
    parts = decompose([form.terms for form in flat.incidence], flat.having("unknown"))
    if stuck := parts.over[0] + parts.under[0]:
        raise SurgelineError(f"These equations cannot be solved for their unknowns:{show_equations(flat, stuck)}")
    solution = Solution()
    residuals = _without_cancelled(flat)
    linear = {
        rows[0]: numbers[0]
        for rows, numbers in parts.blocks
        if len(rows) == 1 and flat.incidence[rows[0]].terms[numbers[0]] != NONLINEAR
    }
    solved = _isolated_rows(flat, residuals, linear)
    loops = LoopSolver(flat, residuals, solution)
    for rows, numbers in parts.blocks:
        if rows[0] not in solved:
            loops.solve(rows, numbers)
            continue
        value, divisor = solved[rows[0]]
        solution.assignments.append((numbers[0], value))
        solution.rows[numbers[0]] = rows[0]
        if flat.incidence[rows[0]].terms[numbers[0]] == AFFINE:
            solution.divisors.append((divisor, rows[0]))
    return solution


def _isolated_rows(flat: Flat, residuals: list[Expression], linear: dict[int, int]) -> dict[int, list[Expression]]:
    """By row, its variable's value and coefficient. Most of a row reads only states, and is set aside meanwhile."""
    whole = column(residuals[row] for row in linear)
    # Copying a call is not safe in all of CasADi's rewritings, so such rows stay whole.
    short = pruned(whole, column(ca.symvar(whole)) if has_calls([whole]) else flat.symbols(flat.having("unknown")))
    rows = zip(short.expressions.elements(), linear.items(), strict=True)
    pairs = short.restored(column(part for residual, place in rows for part in isolated(flat, residual, *place)))
    parts = pairs.elements()
    return {row: parts[2 * k : 2 * k + 2] for k, row in enumerate(linear)}


def _without_cancelled(flat: Flat) -> list[Expression]:
    """The residuals, less the unknowns that cancel, as in (a + b) - a. The sorting does not wait for those."""
    unknowns = flat.having("unknown")
    residuals = ca.vertsplit(flat.residuals)
    for row, positions in enumerate(reads(flat.residuals, flat.symbols(unknowns))):
        if cancelled := [unknowns[k] for k in positions if unknowns[k] not in flat.incidence[row].terms]:
            residuals[row] = ca.substitute(residuals[row], flat.symbols(cancelled), ca.SX.zeros(len(cancelled)))
    return residuals
