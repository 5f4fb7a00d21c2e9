"""What components ask of a gas."""

from __future__ import annotations

from abc import ABC, abstractmethod

import casadi as ca

from surgeline.errors import SurgelineError, warn
from surgeline.modeling import Expression, Medium
from surgeline.modeling.operators import active
from surgeline.modeling.scope import slots_of

#: In J/kg. Enthalpy counts from about 0 K, so a number below this is that of a gas at a few kelvin.
LEAST_ENTHALPY = 2000


class Gas(Medium, ABC):
    """A gas of fixed composition. Its methods take and give numbers or CasADi expressions, in SI."""

    @abstractmethod
    def enthalpy(self, p: Expression, temperature: Expression) -> Expression:
        """Specific enthalpy, J/kg."""

    @abstractmethod
    def temperature(self, p: Expression, h: Expression) -> Expression:
        """Temperature, K."""

    @abstractmethod
    def density(self, p: Expression, h: Expression) -> Expression:
        """Density, kg/m^3."""

    @abstractmethod
    def isentropic_exponent(self, p: Expression, h: Expression) -> Expression:
        """The k of p v^k = constant along an isentrope."""

    def off_range(self, p: Expression, temperature: Expression) -> Expression:
        """How far a state lies outside the range that the gas was made for, as a fraction of that range."""
        return 0.0


def check_enthalpy(h: Expression, method: str) -> None:
    """In a component's equations, object to a temperature in the place of an enthalpy."""
    notes = active.get()
    if notes is None:
        return
    advice = f"Write gas.{method}(p, gas.enthalpy(p, temperature))."
    if isinstance(h, ca.SX) and h.is_scalar() and h.is_symbolic():
        slots = (slot for part in notes.lineage for slot in slots_of(part).values())
        if any(slot.declaration.unit == "K" and ca.is_equal(slot.symbol, h) for slot in slots):
            raise SurgelineError(
                f"gas.{method} takes the pressure and the enthalpy, but was given the temperature {h}. {advice}"
            )
    elif isinstance(h, int | float) and 0 < float(h) < LEAST_ENTHALPY:
        # A dimensionless plant may well mean it.
        warn(f"gas.{method} takes the pressure and the enthalpy, and {h:g} J/kg looks like a temperature. {advice}")
