"""The ideal gas, with a constant compressibility factor."""

from __future__ import annotations

from dataclasses import dataclass

from surgeline.gases.gas import Gas
from surgeline.modeling import Expression, Parameter
from surgeline.modeling.declarations import checked_number

MOLAR_GAS_CONSTANT = 8.314462618

_CONSTANTS = {
    "molar_mass": Parameter(unit="kg/mol", positive=True, max=1),
    "kappa": Parameter(min=1.001),
    "compressibility": Parameter(positive=True),
}


@dataclass(frozen=True)
class IdealGas(Gas):
    """p = Z rho R T, with constant Z and ratio of heat capacities `kappa`. Enthalpy is zero at 0 K."""

    molar_mass: float = 0.0289647
    kappa: float = 1.4
    compressibility: float = 1.0

    def __post_init__(self) -> None:
        for name, declared in _CONSTANTS.items():
            object.__setattr__(self, name, checked_number(getattr(self, name), declared, f"IdealGas.{name}"))

    @property
    def heat_capacity(self) -> float:
        """At constant pressure, J/(kg K)."""
        return self.kappa / (self.kappa - 1) * self.compressibility * MOLAR_GAS_CONSTANT / self.molar_mass

    def enthalpy(self, p: Expression, temperature: Expression) -> Expression:
        return self.heat_capacity * temperature

    def temperature(self, p: Expression, h: Expression) -> Expression:
        return h * (1 / self.heat_capacity)

    def density(self, p: Expression, h: Expression) -> Expression:
        return self.kappa / (self.kappa - 1) * p / h

    def isentropic_exponent(self, p: Expression, h: Expression) -> Expression:
        return self.kappa


AIR = IdealGas()
