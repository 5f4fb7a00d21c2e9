"""What components ask of a gas."""

from __future__ import annotations

from abc import ABC, abstractmethod

from surgeline.modeling import Expression, Medium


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
