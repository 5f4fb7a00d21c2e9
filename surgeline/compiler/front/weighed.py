"""Masses that were given as amounts of gas, such as "5000 Nm3/h". They hold only for the gas that the plant states."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from surgeline.compiler.dae import Quantity
from surgeline.compiler.flat import Flat
from surgeline.compiler.front.amounts import mass_of
from surgeline.errors import listing, warn
from surgeline.modeling import Samples
from surgeline.modeling.samples import AmountSamples
from surgeline.modeling.units import needs_gas

MOLAR_MASS = ".molar_mass"


class WeighedNumber(float):
    """Its type keeps its origin in view when it is passed on, as from a study to each of its cases."""


class WeighedSamples(Samples):
    """The same for a signal."""


def weighed(flat: Flat, value: Any, quantity: Quantity) -> WeighedNumber | WeighedSamples | None:
    """The checked mass that `value` stands for, or None if it is no amount of gas."""
    if type(value) is float:  # This only saves the tests below, which the shortest runs would feel.
        return None
    if isinstance(value, WeighedNumber | WeighedSamples):
        return value
    if not (isinstance(value, AmountSamples) or needs_gas(value, quantity.unit)):
        return None
    mass = mass_of(flat, value, quantity, quantity.name)
    if isinstance(mass, Samples):
        return WeighedSamples(mass.times, mass.values, hold=mass.hold)
    return WeighedNumber(mass)


def weighed_among(values: Mapping[str, object]) -> list[str]:
    return [name for name, value in values.items() if isinstance(value, WeighedNumber | WeighedSamples)]


def warn_of_another_gas(values: Collection[str], masses: Collection[str]) -> None:
    """For a run that sets these `values`, and in which these `masses` came from amounts."""
    changed = [name for name in values if name.endswith(MOLAR_MASS)]
    if changed and masses:
        warn(
            f"This run sets {listing(changed)}, but the standard volume or moles of {listing(masses)} became a mass "
            "with the gas as the plant states it. Set that value too, as a mass, or state the other gas in the plant."
        )
