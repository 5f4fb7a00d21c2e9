"""Remove the equations a = b and a = -b, keeping one variable of each class."""

from __future__ import annotations

import dataclasses
from typing import Any

import casadi as ca

from surgeline.compiler.flat import Flat, Var
from surgeline.symbolic.columns import rows_of
from surgeline.symbolic.forms import forms, may_be_homogeneous

_KIND_RANK = {"variable": 0, "output": 1, "input": 2, "port": 3}


def remove_aliases(flat: Flat) -> Flat:
    """An alias equation that closes a ring is kept. It becomes 0 = 0 or 2a = 0, which the balance check explains."""
    rates = set(flat.derivatives.values())
    neighbours: dict[int, list[tuple[int, float, int]]] = {}
    sums = [row for row, residual in enumerate(ca.vertsplit(flat.residuals)) if may_be_homogeneous(residual)]
    unknowns = flat.having("unknown")
    for row, form in zip(sums, forms(rows_of(flat.residuals, sums), flat.symbols(unknowns), unknowns), strict=True):
        if len(form.terms) == 2 and form.homogeneous and not rates & form.terms.keys():
            pair: Any = form.terms.items()
            (a, first), (b, second) = pair
            if abs(first) == abs(second):
                neighbours.setdefault(a, []).append((b, -first / second, row))
                neighbours.setdefault(b, []).append((a, -first / second, row))

    def rank(number: int) -> tuple[bool, int, int]:
        return number not in flat.derivatives, _KIND_RANK.get(flat.variables[number].quantity.kind, 4), number

    variables = list(flat.variables)
    aliases: dict[int, tuple[int, float]] = {}
    removed: set[int] = set()
    for kept in sorted(neighbours, key=rank):
        if kept in aliases:
            continue
        signs, frontier = {kept: 1.0}, [kept]
        for number in frontier:
            for other, sign, row in neighbours[number]:
                if other not in signs:
                    signs[other] = sign * signs[number]
                    frontier.append(other)
                    removed.add(row)
        for number in frontier[1:]:
            aliases[number] = kept, signs[number]
            if number in flat.derivatives:
                aliases[flat.derivatives[number]] = flat.derivatives[kept], signs[number]
        variables[kept] = _merged([(variables[number], signs[number]) for number in sorted(signs, key=rank)])
    for number in aliases:
        variables[number] = dataclasses.replace(variables[number], role="alias")
    rows = [row for row in range(len(flat.origins)) if row not in removed]
    reduced = dataclasses.replace(
        flat,
        variables=tuple(variables),
        residuals=rows_of(flat.residuals, rows),
        origins=tuple(flat.origins[row] for row in rows),
        derivatives={number: rate for number, rate in flat.derivatives.items() if number not in aliases},
        aliases=aliases,
    )
    replacements = flat.symbols([kept for kept, _ in aliases.values()]) * ca.DM([sign for _, sign in aliases.values()])
    return _without_unused_rates(reduced.substituted(flat.symbols(list(aliases)), replacements))


def _merged(members: list[tuple[Var, float]]) -> Var:
    """The first member, with the best guess and nominal value of them all."""
    # A guess that is an expression of variables may be one of the members itself.
    guessed = [(var, sign) for var, sign in members if var.guess is not None and var.quantity.kind != "internal"]
    nominal = next((var.nominal for var, _ in members if var.nominal is not None), None)
    if not guessed:
        return dataclasses.replace(members[0][0], nominal=nominal)
    best, sign = min(guessed, key=lambda member: not member[0].given)
    return dataclasses.replace(
        members[0][0], guess=sign * best.guess, nominal=nominal, given=best.given, guessed_by=best.quantity
    )


def _without_unused_rates(flat: Flat) -> Flat:
    """A variable whose derivative is in no equation is not a state."""
    rates = [rate for rate in flat.derivatives.values() if flat.variables[rate].role == "unknown"]
    absent = set(rates).difference(*(form.terms for form in flat.incidence))
    unused = {number: rate for number, rate in flat.derivatives.items() if rate in absent}
    if not unused:
        return flat
    variables = list(flat.variables)
    for rate in unused.values():
        variables[rate] = dataclasses.replace(variables[rate], role="implied")
    derivatives = {number: rate for number, rate in flat.derivatives.items() if number not in unused}
    implied = {rate: number for number, rate in unused.items()}
    return dataclasses.replace(flat, variables=tuple(variables), derivatives=derivatives, implied=implied)
