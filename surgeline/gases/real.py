"""A real gas: CoolProp's properties, turned into polynomials that compile to C."""

from __future__ import annotations

import functools
import warnings
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from surgeline.errors import SurgelineError, SurgelineWarning, listing, warn
from surgeline.gases.coolprop import DRYING, Composition, Fluid, Properties, checked_composition
from surgeline.gases.coolprop_cache import kept
from surgeline.gases.dew_line import DewLine, dew_line
from surgeline.gases.gas import Gas, check_enthalpy
from surgeline.gases.polynomials import Polynomial, fitted, functions_for, horner, saturated
from surgeline.modeling import Expression, Parameter
from surgeline.modeling.declarations import checked_number
from surgeline.modeling.smooth import polyline
from surgeline.symbolic.expression import MaybeExpression
from surgeline.symbolic.marks import marked

Range = tuple[float, float]

#: Every other one of these points is fitted; the error is measured on them all.
_NODES = -np.cos(np.linspace(0, np.pi, 33))
#: In K. However low a solver's trial takes the enthalpy, the density stays finite.
LEAST_WARMTH = 1


@dataclass(frozen=True)
class RealGas(Gas):
    """A dry gas of fixed composition, from CoolProp (the `gas` extra).

    composition: a fluid's name, or mole fractions or per cent by name.
    pressure_range, temperature_range: the lowest and highest values that the plant will see.
    tolerance: the relative error to aim for. `error` holds what was reached, and a miss gives a warning.

    Outside the ranges it goes smoothly over into an ideal gas with the compressibility of the nearest edge and the
    mean heat capacity. Enthalpy is counted so that it is about that heat capacity times the temperature.
    A run warns where the gas leaves the ranges, or where a mixture falls below its dew point.
    """

    composition: Any
    pressure_range: Any
    temperature_range: Any
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        checked = {
            "pressure_range": _checked_range(self.pressure_range, "Pa", "pressure_range", "['1 bar', '50 bar']"),
            "temperature_range": _checked_range(self.temperature_range, "K", "temperature_range", "['0 degC', 450]"),
            "tolerance": checked_number(self.tolerance, Parameter(min=1e-9, max=0.1), "RealGas.tolerance"),
            "composition": checked_composition(self.composition),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._warn_if_wet()
        worst, miss = max(self.error.items(), key=lambda item: item[1])
        if not miss <= self.tolerance:
            message = (
                f"The RealGas misses CoolProp's {worst.replace('_', ' ')} by up to {100 * miss:.2g} %. Narrow its "
                "ranges, above all near the critical point or the dew line, or raise its tolerance."
            )
            if not self._fit.stable:
                raise SurgelineError(message)
            warnings.warn(message, SurgelineWarning, stacklevel=3)

    def _warn_if_wet(self) -> None:
        coldest = self.temperature_range[0]
        line = _dew_line_for(self.composition, self.pressure_range, self.temperature_range)
        wet = [p for p, dew in line if dew > coldest]
        if wet:
            warn(
                f"The mixture of {listing(name for name, _ in self.composition)} condenses at {max(wet) / 1e5:.4g} bar "
                f"and {coldest:.5g} K, but is taken to stay dry. {DRYING}"
            )

    @functools.cached_property
    def _fit(self) -> _Fit:
        return _fit_for(self.composition, self.pressure_range, self.temperature_range, self.tolerance)

    @functools.cached_property
    def molar_mass(self) -> float:
        """In kg/mol."""
        return float(kept(_molar_mass, self.composition))

    @property
    def error(self) -> dict[str, float]:
        """The largest relative errors against CoolProp, on 33 by 33 points that span the ranges.

        That of the enthalpy is relative to its rise over the temperature range.
        """
        return dict(self._fit.error)

    def enthalpy(self, p: Expression, temperature: Expression) -> Expression:
        return self._fit.enthalpy(p, temperature)

    def temperature(self, p: Expression, h: Expression) -> Expression:
        check_enthalpy(h, "temperature")
        return self._fit.temperature(p, h)

    def density(self, p: Expression, h: Expression) -> Expression:
        check_enthalpy(h, "density")
        return self._fit.density(p, h)

    def isentropic_exponent(self, p: Expression, h: Expression) -> Expression:
        check_enthalpy(h, "isentropic_exponent")
        return self._fit.isentropic_exponent(p, h)

    def off_range(self, p: Expression, temperature: Expression) -> Expression:
        return functions_for(p, temperature).fmax(excess_over_ranges(self, p, temperature), 0)


def fit_of(gas: RealGas) -> _Fit:
    """The gas's polynomials."""
    return gas._fit  # noqa: SLF001


def excess_over_ranges(gas: RealGas, p: Expression, temperature: Expression) -> Expression:
    """`off_range`, but below zero inside the ranges, so that a solver sees the edge coming."""
    functions = functions_for(p, temperature)
    x = scaled(p, gas.pressure_range)
    u = scaled(temperature, gas.temperature_range)
    return (functions.fmax(functions.fabs(x), functions.fabs(u)) - 1) / 2


def subcooling(gas: RealGas, p: Expression, temperature: Expression) -> MaybeExpression:
    """How far a state is below the dew line, in K. None for a gas that is dry throughout its ranges."""
    line = _dew_line_for(gas.composition, gas.pressure_range, gas.temperature_range)
    if not line:
        return None
    # Below the lowest temperature the line is not known, and the state is off the range anyway.
    return polyline(p, line) - functions_for(temperature).fmax(temperature, gas.temperature_range[0])


def _checked_range(given: Any, unit: str, name: str, example: str) -> Range:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise SurgelineError(f"RealGas.{name} must be the lowest and the highest value, such as {example}.")
    low, high = (checked_number(value, Parameter(unit=unit, positive=True), f"RealGas.{name}") for value in given)
    if high < 1.001 * low:
        raise SurgelineError(f"RealGas.{name} must rise, but goes from {low:g} to {high:g} {unit}.")
    return low, high


_Values = TypeVar("_Values", Expression, np.ndarray)


def scaled(value: Expression, span: Range) -> Expression:
    return (value - (span[0] + span[1]) / 2) * (2 / (span[1] - span[0]))


def unscaled(x: _Values, span: Range) -> _Values:
    return (span[0] + span[1]) / 2 + (span[1] - span[0]) / 2 * x


class _Fit:
    """The polynomials, in x, u and y: pressure, temperature and enthalpy, each scaled to run from -1 to 1.

    The enthalpy is scaled between its values on the coldest and the hottest isotherm, so the data fill the square.
    """

    def __init__(self, data: Properties, pressures: Range, temperatures: Range, tolerance: float) -> None:
        self.pressures, self.temperatures = pressures, temperatures
        p, temperature = unscaled(_NODES, pressures)[:, None], unscaled(_NODES, temperatures)
        rise = np.mean(data.enthalpy[:, -1] - data.enthalpy[:, 0])
        h = data.enthalpy - data.enthalpy[:, 0].mean() + rise * temperatures[0] / np.ptp(temperatures)
        # The edges only set the scale, so their degree need not follow the tolerance.
        self.middle, self.half = (
            np.polynomial.polynomial.polyfit(_NODES, (h[:, -1] + sign * h[:, 0]) / 2, 3).tolist() for sign in (1, -1)
        )
        x, y = self.coordinates(p, h)

        def fit(second: ArrayLike, values: ArrayLike, size: float) -> Polynomial:
            first, thinned, wanted = (array[::2, ::2] for array in np.broadcast_arrays(x, second, values))
            return fitted(first, thinned, wanted, size * tolerance / 2)

        self.bend, self.unbend = fit(_NODES, y - _NODES, 1), fit(y, _NODES - y, 1)
        gas_constant = p / data.density / unscaled(y, temperatures)
        # Errors of the enthalpy reach the density too, and a volume's stiffness is the density's slope.
        self.gas_constant = fit(y, gas_constant, gas_constant.min() / 4)
        self.exponent = fit(y, data.isentropic_exponent, data.isentropic_exponent.min())
        own = self.enthalpy(p, temperature)
        #: Whether a volume of this gas is well posed: a polynomial that cannot follow the data starts to wave.
        self.stable = bool((np.diff(own) > 0).all() and (np.diff(self.density(p, own), axis=0) > 0).all())
        self.error = {
            "enthalpy": float(np.abs(own - h).max() / rise),
            "temperature": float(np.abs(self.temperature(p, h) / temperature - 1).max()),
            "density": float(np.abs(self.density(p, own) / data.density - 1).max()),
            "isentropic_exponent": float(np.abs(self.isentropic_exponent(p, own) / data.isentropic_exponent - 1).max()),
        }

    def coordinates(self, p: Expression, h: Expression) -> tuple[Expression, Expression]:
        x = saturated(scaled(p, self.pressures))
        return x, (h - horner(self.middle, x)) / horner(self.half, x)

    def enthalpy(self, p: Expression, temperature: Expression) -> Expression:
        x, u = saturated(scaled(p, self.pressures)), scaled(temperature, self.temperatures)
        return horner(self.middle, x) + horner(self.half, x) * (u + self.bend(x, saturated(u)))

    def temperature(self, p: Expression, h: Expression) -> Expression:
        x, y = self.coordinates(p, h)
        u = y + self.unbend(x, saturated(y))
        # One step of Newton's method makes this the inverse of `enthalpy`, so a temperature reads back as it was given.
        bend, _, bend_by_u = self.bend.with_slopes(x, saturated(u))
        u = u - (u + bend - y) / (1 + bend_by_u)
        return unscaled(u, self.temperatures)

    def density(self, p: Expression, h: Expression) -> Expression:
        x, y = self.coordinates(p, h)
        warmth = marked(functions_for(y).fmax(unscaled(y, self.temperatures), LEAST_WARMTH))
        return p / (self.gas_constant(x, saturated(y)) * warmth)

    def isentropic_exponent(self, p: Expression, h: Expression) -> Expression:
        x, y = self.coordinates(p, h)
        return self.exponent(x, saturated(y))


@functools.lru_cache(maxsize=32)
def _fit_for(composition: Composition, pressures: Range, temperatures: Range, tolerance: float) -> _Fit:
    data = Properties(*np.array(kept(_properties, composition, pressures, temperatures)))
    return _Fit(data, pressures, temperatures, tolerance)


@functools.lru_cache(maxsize=32)
def _dew_line_for(composition: Composition, pressures: Range, temperatures: Range) -> DewLine:
    """A pure fluid has none within its ranges, since such ranges are refused."""
    if len(composition) == 1:
        return ()
    return tuple((p, dew) for p, dew in kept(_dew_line, composition, pressures, temperatures))


# These three are all that loads CoolProp, once the composition is checked.


def _properties(composition: Composition, pressures: Range, temperatures: Range) -> list[list[list[float]]]:
    fluid = Fluid(composition)
    if not fluid.mixture:
        fluid.check_not_liquid(np.linspace(*pressures, 4)[:0:-1], temperatures[0])
    data = fluid.properties(unscaled(_NODES, pressures), unscaled(_NODES, temperatures))
    return [values.tolist() for values in data]


def _dew_line(composition: Composition, pressures: Range, temperatures: Range) -> DewLine:
    return dew_line(Fluid(composition), pressures, temperatures)


def _molar_mass(composition: Composition) -> float:
    return float(Fluid(composition).state.molar_mass())
