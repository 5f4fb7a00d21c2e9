"""Check that every symbol is the plant's own, and write derived parameters in terms of the free ones."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import casadi as ca

from surgeline.compiler.flat import Flat
from surgeline.errors import SurgelineError, listing
from surgeline.modeling import Expression, time
from surgeline.symbolic.columns import column
from surgeline.symbolic.forms import reads
from surgeline.symbolic.graphs import cycles_in_order
from surgeline.symbolic.rewriting import inlined


def resolve_parameters(flat: Flat, zeros: Collection[str] = ()) -> Flat:
    """Parameters named in `zeros` are replaced by 0, so that the terms they multiply drop out of the structure."""
    free = flat.having("parameter")
    if missing := [flat.variables[n].name for n in free if flat.variables[n].quantity.default is None]:
        subject = f"The parameter {missing[0]} has" if len(missing) == 1 else f"The parameters {listing(missing)} have"
        raise SurgelineError(f"{subject} no value and no default. Give one where the component is made.")
    _check_symbols(flat)
    derived = flat.having("derived")
    symbols = [flat.variables[number].symbol for number in derived]
    values = [flat.variables[number].guess for number in derived]
    needs = reads(column(values), column(symbols))
    order = cycles_in_order(needs)
    for cycle in order:
        if len(cycle) > 1 or cycle[0] in needs[cycle[0]]:
            names = listing(flat.variables[derived[index]].name for index in cycle)
            raise SurgelineError(f"The value of {names} is given in terms of itself.")
    vanished = [flat.variables[number].symbol for number in free if flat.variables[number].name in zeros]
    replaced = column([*vanished, *(symbols[index] for (index,) in order)])
    meanings = column([ca.SX.zeros(len(vanished)), *(values[index] for (index,) in order)])
    return flat.substituted(replaced, inlined(replaced, meanings)[0])


def _check_symbols(flat: Flat) -> None:
    fixed = {flat.variables[number].symbol.element_hash() for number in flat.having("parameter", "derived")}
    known = {time.element_hash(), *(var.symbol.element_hash() for var in flat.variables)}
    moving = list(_expressions(flat))
    if _strays(column([flat.residuals, *(value for value, _ in moving)]), known) or _has_nan(flat.residuals):
        for value, place in [*zip(ca.vertsplit(flat.residuals), flat.origins, strict=True), *moving]:
            if strays := _strays(value, known):
                raise SurgelineError(
                    f"The symbol {listing(strays)} belongs to no component of this plant. Declare it, or add its "
                    f"component:\n  {place}"
                )
            if _has_nan(value):
                raise SurgelineError(
                    "This equation holds a NaN. Python's math module gives that for a symbol; use CasADi's functions:"
                    f"\n  {place}"
                )
    settings = list(_settings(flat))
    if _strays(column(value for value, _ in settings), fixed):
        for value, place in settings:
            if strays := _strays(value, fixed):
                raise SurgelineError(f"{place} may depend only on this plant's Parameters, not on {listing(strays)}.")


def _strays(expression: Expression, known: set[int]) -> list[str]:
    return [symbol.name() for symbol in ca.symvar(expression) if symbol.element_hash() not in known]


def _has_nan(expression: Expression) -> bool:
    # All of CasADi's NaNs are one node, so one more adds to the count only if the expression has none.
    return bool(ca.n_nodes(column([expression, math.nan])) == ca.n_nodes(expression))


def _expressions(flat: Flat) -> Iterator[tuple[Expression, object]]:
    for event in flat.events:
        yield from ((value, event.origin) for _, value in event.updates)
        if event.condition is not None:
            yield event.condition, event.origin
    yield from ((delay.source, delay.origin) for delay in flat.delays)
    yield from ((item.residual, item.rule.origin) for item in flat.start_rules)


def _settings(flat: Flat) -> Iterator[tuple[Expression, str]]:
    for var in flat.variables:
        if var.quantity.kind != "internal":
            for value in (var.guess, var.nominal, var.low, var.high):
                if isinstance(value, ca.SX):
                    yield value, f"The value, guess or bound of {var.name}"
    yield from ((e.period, f"The period in {e.origin.component}") for e in flat.events if e.period is not None)
    yield from ((delay.seconds, f"The delay time in {delay.origin.component}") for delay in flat.delays)
