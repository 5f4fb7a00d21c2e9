"""Gases: the relations between pressure, enthalpy, temperature and density."""

from surgeline.gases.gas import Gas
from surgeline.gases.ideal import AIR, IdealGas
from surgeline.gases.real import RealGas

__all__ = ["AIR", "Gas", "IdealGas", "RealGas"]
