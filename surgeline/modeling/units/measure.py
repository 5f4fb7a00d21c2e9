"""What a unit measures, and how large it is."""

from __future__ import annotations

import math
from dataclasses import dataclass

#: SI takes these for plain numbers. They are kept apart all the same, since a turn is one cycle but 2 pi radians.
ROTATIONS = ("rad", "cycle")

Powers = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Measure:
    """A unit as `size` times a product of powers of the SI base units."""

    size: float = 1.0
    powers: Powers = ()
    #: Where its scale begins, in SI: for a thermometer or a gauge pressure.
    zero: float = 0.0
    #: For a standard volume, its reference conditions.
    conditions: str = ""

    def __mul__(self, other: Measure) -> Measure:
        # A product has no zero of its own: the degree in W/°C is a difference.
        powers = dict(self.powers)
        for base, power in other.powers:
            powers[base] = round(powers.get(base, 0) + power, 9)
        kept = tuple(sorted((base, power) for base, power in powers.items() if power))
        return Measure(self.size * other.size, kept, conditions=self.conditions or other.conditions)

    def __pow__(self, exponent: float) -> Measure:
        powers = tuple((base, power * exponent) for base, power in self.powers if exponent)
        return Measure(self.size**exponent, powers, conditions=self.conditions)

    @property
    def dimension(self) -> Powers:
        """The powers without the rotations."""
        return tuple((base, power) for base, power in self.powers if base not in ROTATIONS)

    def power_of(self, base: str) -> float:
        return dict(self.powers).get(base, 0)

    def equals(self, other: Measure) -> bool:
        """Whether the two give the same numbers for the same quantity."""
        same_scale = math.isclose(self.size, other.size) and self.zero == other.zero
        return same_scale and self.dimension == other.dimension

    def in_base_units(self) -> str:
        """The SI unit that measures the same, such as "kg m^2/s^2"."""
        shown = [(base, power) for base, power in self.powers if base != "cycle"]
        above = " ".join(_raised(base, power) for base, power in shown if power > 0)
        below = "".join(f"/{_raised(base, -power)}" for base, power in shown if power < 0)
        return f"{above or '1'}{below}" if below else above


def _raised(base: str, power: float) -> str:
    return base if power == 1 else f"{base}^{power:g}"
