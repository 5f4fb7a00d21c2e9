"""The ideal gas, with a constant compressibility factor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, TypeGuard

from surgeline.gases.gas import Gas, check_enthalpy
from surgeline.modeling import Expression, Parameter
from surgeline.modeling.declarations import checked_number

MOLAR_GAS_CONSTANT = 8.314462618


@dataclass(frozen=True)
class IdealGas(Gas):
    """p = Z rho R T, with constant Z and ratio of heat capacities `kappa`. Enthalpy is zero at 0 K.

    In a plant that states it, the three are parameters: `gas.molar_mass`, `gas.kappa` and `gas.compressibility`.
    """

    molar_mass: float = 0.0289647
    kappa: float = 1.4
    compressibility: float = 1.0

    _constants: ClassVar[dict[str, Parameter]] = {
        "molar_mass": Parameter(unit="kg/mol", positive=True, max=1, description="Molar mass of the gas"),
        "kappa": Parameter(min=1.001, description="Ratio of the gas's heat capacities"),
        "compressibility": Parameter(positive=True, description="Compressibility factor Z of the gas"),
    }

    def __post_init__(self) -> None:
        for name, declared in IdealGas._constants.items():
            object.__setattr__(self, name, checked_number(getattr(self, name), declared, f"IdealGas.{name}"))

    @property
    def heat_capacity(self) -> float:
        """At constant pressure, J/(kg K)."""
        return self.kappa / (self.kappa - 1) * self.compressibility * MOLAR_GAS_CONSTANT / self.molar_mass

    def enthalpy(self, p: Expression, temperature: Expression) -> Expression:
        return self.heat_capacity * temperature

    def temperature(self, p: Expression, h: Expression) -> Expression:
        check_enthalpy(h, "temperature")
        return h * (1 / self.heat_capacity)

    def density(self, p: Expression, h: Expression) -> Expression:
        check_enthalpy(h, "density")
        return self.kappa / (self.kappa - 1) * p / h

    def isentropic_exponent(self, p: Expression, h: Expression) -> Expression:
        return self.kappa


def follows_ideal_law(gas: Gas) -> TypeGuard[IdealGas]:
    """Whether closed forms may stand for the gas's enthalpy and density. A subclass may have laws of its own."""
    return type(gas).enthalpy is IdealGas.enthalpy and type(gas).density is IdealGas.density


AIR = IdealGas()
