"""A user's value, such as "3.5 barg", as a number in SI."""

from __future__ import annotations

import math
import numbers
import re
from typing import Any

from surgeline.errors import SurgelineError
from surgeline.modeling.units.conversions import GasNeeded, conversion
from surgeline.modeling.units.grammar import LONGEST_UNIT

_NUMBER = re.compile(
    r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan\b|inf(?:inity)?\b))\s*(.*?)\s*", re.I | re.S
)


def to_si(value: object, unit: str, name: str, difference: bool = False, molar_mass: float | None = None) -> float:
    """A finite number in SI, from a number, a string with a unit, or a Pint quantity. `name` is for the error.

    With a `molar_mass`, standard volumes and moles serve for a mass or a mass flow.
    """
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = _text_of_quantity(value, difference)
    if isinstance(value, str):
        number = _from_text(value, unit, name, difference, molar_mass)
    elif isinstance(value, numbers.Real) or getattr(value, "shape", None) in ((), (1, 1)):
        try:
            number = float(value)  # type: ignore[arg-type]
        except (OverflowError, TypeError, ValueError):
            number = math.nan
    else:
        raise SurgelineError(f"{name} must be a number or a string with a unit, not {type(value).__name__}.")
    if not math.isfinite(number):
        raise SurgelineError(f"{name} = {str(value)[:60]} is not a finite number.")
    return number


def needs_gas(value: object, unit: str) -> bool:
    """Whether a value is a standard volume or a number of moles, and `unit` is that of a mass or a mass flow."""
    if not isinstance(value, str) or not unit.startswith("kg"):
        return False
    try:
        to_si(value, unit, "")
    except SurgelineError as error:
        return isinstance(error, GasNeeded)
    return False


def _from_text(text: str, unit: str, name: str, difference: bool, molar_mass: float | None) -> float:
    parts = _NUMBER.fullmatch(text) if len(text) <= 2 * LONGEST_UNIT else None
    if parts is None or parts[2][:1] in (",", "."):
        advice = " Write a decimal point, and no thousands marks." if parts else ""
        raise SurgelineError(f"{name} = {text[:60]!r} is not a number with a unit, such as '1.5 {unit}'.{advice}")
    try:
        factor, offset = conversion(parts[2], unit, difference, molar_mass) if parts[2] else (1.0, 0.0)
    except GasNeeded as error:
        raise GasNeeded(f"{name} = {text[:60]!r}: {error}. The gas is not known here, so give a mass.") from None
    except SurgelineError as error:
        raise SurgelineError(f"{name} = {text[:60]!r} has a wrong unit: {error}.") from None
    return float(parts[1]) * factor + offset


def _text_of_quantity(quantity: Any, difference: bool) -> str:
    """The user's own Pint knows what its units mean, so it converts them: to grams, metres, radians and so on."""
    root = quantity.to_root_units()
    if difference:
        root = root - type(quantity)(0.0, quantity.units).to_root_units()
    return f"{root.magnitude} {root.units:D}"
