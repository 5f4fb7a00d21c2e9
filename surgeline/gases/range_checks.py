"""The checks by which a part says that its gas has left the range in which it is known."""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca

from surgeline.gases.gas import Gas
from surgeline.gases.real import RealGas, excess_over_ranges, subcooling
from surgeline.modeling import Event, Expression, expect, no_event
from surgeline.symbolic.columns import column, greatest
from surgeline.symbolic.expression import MaybeExpression

#: A state this share of a range beyond its edge is still inside. The fit holds there, and a plant that rests on the
#: edge, as at 1 bar or 20 degC, must not warn of rounding.
EDGE = 1e-3
#: So is a state this many kelvin below the dew line, which is level with the lowest temperature where it is not known.
DEW_EDGE = 1e-4
#: An outflow up to this many kg/s may be the solver's noise.
LEAST_OUTFLOW = 1e-6


def range_checks(
    gas: Gas, p: Expression, temperature: Expression, subject: str = "the gas", outflow: MaybeExpression = None
) -> Iterator[Event]:
    """Expect a state, or every row of a column of states, to be in range and dry. An ideal gas needs no check.

    With `outflow`, the state matters only while that flow is above zero.
    """

    def holds(excess: Expression) -> Expression:
        # One function for the whole part, with no corner to watch, keeps the check cheap.
        worst = greatest(column([excess]))
        if outflow is not None:
            # In range it does not follow the flow, whose every swing would shorten the steps.
            worst = ca.if_else(worst > 0, ca.fmin(worst, outflow - LEAST_OUTFLOW), worst)
        # With `<=`, the compiler would add an allowance for noise that costs more than the gas's properties do.
        return no_event(worst) < 0

    if not isinstance(gas, RealGas):
        off_range = ca.SX(gas.off_range(p, temperature))
        if not off_range.is_zero():
            yield expect(holds(off_range - EDGE), f"{subject} is outside the range of its properties")
        return
    low, high = gas.pressure_range
    coldest, hottest = gas.temperature_range
    message = (
        f"{subject} is outside the {low / 1e5:.4g} to {high / 1e5:.4g} bar and {coldest:.5g} to {hottest:.5g} K that "
        "its RealGas was fitted for. There its properties are extrapolated, and it may be wet. Widen the ranges"
    )
    yield expect(holds(excess_over_ranges(gas, p, temperature) - EDGE), message)
    below_dew_line = subcooling(gas, p, temperature)
    if below_dew_line is not None:
        yield expect(
            holds(below_dew_line - DEW_EDGE),
            f"{subject} is below its dew point and condenses, but is taken to stay dry",
        )
