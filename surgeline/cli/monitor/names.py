"""Which of a log's columns may hold a quantity, by their names and units."""

from __future__ import annotations

import re
from collections.abc import Mapping

from surgeline.files.column_units import measures

#: The SI units that each kind of quantity may have. The first is taken if a column has none.
UNITS = {
    "pressure": ("Pa",),
    "temperature": ("K",),
    "flow": ("kg/s", "m^3/s", "mol/s"),
    "speed": ("rad/s",),
    "vanes": ("rad", ""),
}
_KINDS = {
    "pressure": {"pressure", "press", "pres", "p"},
    "temperature": {"temperature", "temp", "t"},
    "flow": {"flow", "flowrate", "massflow", "mdot", "q"},
    "speed": {"speed", "rpm", "n"},
    "vanes": {"vanes", "vane", "igv"},
}
SIDES = {
    "suction": {"suction", "suct", "suc", "inlet", "in", "s", "1"},
    "discharge": {"discharge", "disch", "dis", "outlet", "out", "delivery", "d", "2"},
}
#: Words that leave a name as plain as it is without them.
_FILLERS = {"compressor", "gas", "mass", "m", "volume", "actual", "rate", "shaft", "guide", "position", "angle"}
#: Words that make a column something other than the machine's own reading.
_ELSEWHERE = {
    *("recycle", "surge", "antisurge", "bypass", "oil", "lube", "seal", "water", "fuel", "steam", "bearing", "filter"),
    *("cooler", "motor", "fan", "setpoint", "sp", "limit", "expected", "corrected", "differential"),
}


def kind_of(quantity: str) -> str:
    """The key of UNITS for a quantity such as "suction_pressure"."""
    return quantity.rpartition("_")[2]


def words_of(name: str) -> set[str]:
    """From "Suction pressure", "suctionPressure", "p_suc", "P1" or "Ps"."""
    if short := re.fullmatch(r"([pt])(s|d|in|out)", name.lower()):
        return set(short.groups())
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)}


def candidates(quantity: str, units: Mapping[str, str]) -> list[str]:
    """The columns that fit, of those whose `units` are given by name. Plain names win over those with other words."""
    kind = kind_of(quantity)
    fitting = [name for name, unit in units.items() if _is_of_kind(name, unit, kind)]
    known = _KINDS[kind] | _FILLERS
    if side := SIDES.get(quantity.partition("_")[0]):
        fitting = [name for name in fitting if _has_mark(words_of(name), side, _KINDS[kind])]
        known |= side
    return [name for name in fitting if words_of(name) <= known] or fitting


def _is_of_kind(name: str, unit: str, kind: str) -> bool:
    words = words_of(name)
    if words & _ELSEWHERE:
        return False
    sides = set().union(*SIDES.values()) if kind in ("pressure", "temperature") else set()
    is_named = _has_mark(words, _KINDS[kind], _FILLERS | sides)
    # An angle or a share may be any valve's.
    if kind == "vanes" or not unit:
        return is_named
    fits = [other for other in UNITS if other != "vanes" and any(measures(unit, si) for si in UNITS[other])]
    if fits:
        return kind in fits
    # A unit that is not understood leaves the name to decide, and gives its error when the column is read.
    return is_named and (unit != "%" or kind == "speed")


def _has_mark(words: set[str], marks: set[str], company: set[str]) -> bool:
    """A single letter or digit counts only in this `company`: the 1 of "P1" is the suction, but not that of "PT-1"."""
    found = words & marks
    return any(len(word) > 1 for word in found) or (bool(found) and words - found <= company)
