"""A gas's enthalpy and density with their partial derivatives, which the balances of a volume need."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from surgeline.gases.gas import Gas
from surgeline.gases.polynomials import horner_with_slope, saturated_with_slope
from surgeline.gases.real import LEAST_WARMTH, RealGas, fit_of, scaled, unscaled
from surgeline.modeling import Expression, no_event
from surgeline.symbolic.marks import marked


class GasState(NamedTuple):
    """The enthalpy is a function of pressure and temperature, and the density one of pressure and enthalpy."""

    h: Expression
    h_by_p: Expression
    h_by_temperature: Expression
    density: Expression
    density_by_p: Expression
    density_by_h: Expression


def gas_state(gas: Gas, p: Expression, temperature: Expression) -> GasState:
    """`p` and `temperature` may be columns, with a row for each cell."""
    # A subclass may have laws of its own.
    if isinstance(gas, RealGas) and type(gas).enthalpy is RealGas.enthalpy and type(gas).density is RealGas.density:
        return _fitted_state(gas, p, temperature)
    h, *slopes_of_h = _with_slopes(gas.enthalpy, p, temperature)
    return GasState(h, *slopes_of_h, *_with_slopes(gas.density, p, h))


def _with_slopes(function: Callable[..., Expression], a: Expression, b: Expression) -> list[Expression]:
    symbols = ca.SX.sym("a"), ca.SX.sym("b")
    value = function(*symbols)
    # A gas's properties are smooth. Their slopes hold comparisons only where two smooth pieces are joined.
    slopes = [no_event(ca.densify(ca.jacobian(value, symbol))) for symbol in symbols]
    # Any other symbols are the gas's parameters, which a Function must be handed too.
    constants = [other for other in ca.symvar(value) if not any(ca.is_equal(other, symbol) for symbol in symbols)]
    for_one_cell = ca.Function("slopes", [*symbols, *constants], [value, *slopes])
    return [row.T for row in for_one_cell.call([a.T, b.T, *constants])]


def _fitted_state(gas: RealGas, p: Expression, temperature: Expression) -> GasState:
    """The chain rule by hand takes half the operations of CasADi's, and every later pass visits them in each cell."""
    fit = fit_of(gas)
    low, high = gas.pressure_range
    coldest, hottest = gas.temperature_range
    temperature_by_u = (hottest - coldest) / 2

    x, x_by_unsaturated = saturated_with_slope(scaled(p, gas.pressure_range))
    x_by_p = x_by_unsaturated * (2 / (high - low))
    u = scaled(temperature, gas.temperature_range)
    inner_u, inner_u_by_u = saturated_with_slope(u)
    bend, bend_by_x, bend_by_inner_u = fit.bend.with_slopes(x, inner_u)
    y = u + bend

    middle, middle_by_x = horner_with_slope(fit.middle, x)
    half, half_by_x = horner_with_slope(fit.half, x)
    h_by_x_at_fixed_y = middle_by_x + half_by_x * y

    inner_y, inner_y_by_y = saturated_with_slope(y)
    constant, constant_by_x, constant_by_inner_y = fit.gas_constant.with_slopes(x, inner_y)
    unbounded_warmth = unscaled(y, gas.temperature_range)
    warmth = marked(ca.fmax(unbounded_warmth, LEAST_WARMTH))
    warmth_by_y = marked(unbounded_warmth > LEAST_WARMTH) * temperature_by_u
    density_over_p = 1 / (constant * warmth)
    density = p * density_over_p
    density_by_constant = -density / constant
    density_by_h = (density_by_constant * constant_by_inner_y * inner_y_by_y - density / warmth * warmth_by_y) / half

    return GasState(
        h=middle + half * y,
        h_by_p=(h_by_x_at_fixed_y + half * bend_by_x) * x_by_p,
        h_by_temperature=half * (1 + bend_by_inner_u * inner_u_by_u) * (1 / temperature_by_u),
        density=density,
        density_by_p=density_over_p + (density_by_constant * constant_by_x - density_by_h * h_by_x_at_fixed_y) * x_by_p,
        density_by_h=density_by_h,
    )
