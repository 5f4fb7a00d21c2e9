"""Properties of a gas from CoolProp's reference equations of state."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from surgeline.errors import SurgelineError, listing, unknown_name
from surgeline.gases.coolprop_cache import kept, library
from surgeline.modeling.units import to_si

#: Fluids by CoolProp's names, in alphabetical order, and their mole fractions.
Composition = tuple[tuple[str, float], ...]

DRYING = "Raise the lowest temperature of the RealGas, or lower its highest pressure."

#: Spellings of gas analyses that CoolProp does not know.
_SPELLINGS = {"ibutane": "IsoButane", "ipentane": "Isopentane", "ic4": "IsoButane", "ic5": "Isopentane"}
# A gas analysis counts carbon atoms. From four on, a plain "C4" could be any isomer.
_SPELLINGS |= {"c1": "Methane", "c2": "Ethane", "c3": "n-Propane", "nc4": "n-Butane", "nc5": "n-Pentane"}
_SPELLINGS |= {"nc6": "n-Hexane", "nc7": "n-Heptane", "nc8": "n-Octane", "nc9": "n-Nonane", "nc10": "n-Decane"}


class Properties(NamedTuple):
    """Values on a grid, with a row for each pressure."""

    enthalpy: np.ndarray
    density: np.ndarray
    isentropic_exponent: np.ndarray


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _aliases() -> dict[str, list[str]]:
    """The other names of each fluid."""
    return {fluid: list(library().get_aliases(fluid)) for fluid in library().FluidsList()}


def checked_composition(given: Any) -> Composition:
    """From one name, or from names with mole fractions or per cent. Fluids with a share of zero are left out."""
    try:
        pairs = [(given, 1)] if isinstance(given, str) else list(given.items() if isinstance(given, Mapping) else given)
        shares = [(str(name), to_si(share, "", f"The share of {name}")) for name, share in pairs]
    except (TypeError, ValueError):
        raise SurgelineError(
            "RealGas.composition must be a name, or mole fractions by name, such as {'methane': 0.9, 'ethane': 0.1}."
        ) from None
    if negative := [name for name, share in shares if share < 0]:
        raise SurgelineError(f"The share of {listing(negative)} in RealGas.composition is negative.")
    total = math.fsum(share for _, share in shares)
    if not (0.99 <= total <= 1.01 or 99 <= total <= 101):
        raise SurgelineError(f"The shares in RealGas.composition add up to {total:g}. They must add up to 1 or 100.")
    fluids = kept(_aliases)
    known = {_plain(alias): fluid for fluid, aliases in fluids.items() for alias in (*aliases, fluid)} | _SPELLINGS
    fractions: dict[str, float] = {}
    for name, share in shares:
        if _plain(name) not in known:
            raise unknown_name("fluid", name, list(fluids), "CoolProp")
        if known[_plain(name)] in fractions:
            raise SurgelineError(f"RealGas.composition names {known[_plain(name)]} twice.")
        # Rounding makes the same gas compare equal whether it came in fractions or in per cent.
        fractions[known[_plain(name)]] = float(f"{share / total:.10g}")
    return tuple(sorted(pair for pair in fractions.items() if pair[1]))


class Fluid:
    """One composition, ready to be evaluated."""

    def __init__(self, composition: Composition) -> None:
        self.library = library()
        self.mixture = len(composition) > 1
        self.name = listing(name for name, _ in composition)
        try:
            self.state = self.library.AbstractState("HEOS", "&".join(name for name, _ in composition))
            if self.mixture:
                self.state.set_mole_fractions([share for _, share in composition])
        except ValueError as error:
            raise SurgelineError(f"CoolProp cannot mix {self.name}: {error}") from None

    def check_not_liquid(self, pressures: np.ndarray, temperature: float) -> None:
        """Refuse a pure fluid that is liquid. A mixture that drops some liquid is still nearly its dry gas."""
        liquid = (self.library.iphase_liquid, self.library.iphase_supercritical_liquid)
        for p in pressures:
            if self._phase(p, temperature) in liquid:
                raise SurgelineError(f"{self.name} is a liquid at {p / 1e5:.4g} bar and {temperature:.5g} K. {DRYING}")

    def is_wet(self, p: float, temperature: float) -> bool:
        return bool(self._phase(p, temperature) == self.library.iphase_twophase)

    def dew_temperature(self, p: float) -> float | None:
        """None where CoolProp finds no dew point."""
        try:
            self.state.unspecify_phase()
            self.state.update(self.library.PQ_INPUTS, p, 1)
        except ValueError:
            return None
        temperature: float = self.state.T()
        return temperature if 0 < temperature < math.inf else None

    def _phase(self, p: float, temperature: float) -> object:
        try:
            self.state.unspecify_phase()
            self.state.update(self.library.PT_INPUTS, p, temperature)
        except ValueError:
            return None  # CoolProp's search for the phase is fragile; `properties` reports what really fails.
        return self.state.phase()

    def properties(self, pressures: np.ndarray, temperatures: np.ndarray) -> Properties:
        values = [[self._at(p, temperature) for temperature in temperatures] for p in pressures]
        return Properties(*np.moveaxis(np.array(values), -1, 0))

    def _at(self, p: float, temperature: float) -> tuple[float, float, float]:
        # Finding a mixture's phase takes far longer than its properties do. A stated one only starts the search
        # for the density, and that of a dense gas is found from the liquid side.
        state = self.state
        phases = [self.library.iphase_not_imposed]
        if self.mixture:
            phases = [self.library.iphase_gas, self.library.iphase_liquid]
        for phase in phases:
            with contextlib.suppress(ValueError):
                state.specify_phase(phase)
                state.update(self.library.PT_INPUTS, p, temperature)
                values = state.hmass(), state.rhomass(), state.speed_sound() ** 2 * state.rhomass() / p
                if np.isfinite(values).all():
                    return values
        raise SurgelineError(
            f"CoolProp finds no gas of {self.name} at {p / 1e5:.4g} bar and {temperature:.5g} K. "
            "Narrow the ranges of the RealGas."
        )
