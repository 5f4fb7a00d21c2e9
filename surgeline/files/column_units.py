"""Units in the headers of tables: where they stand, and what they convert to."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

import numpy as np

from surgeline.files.cells import bare_unit, looks_like_unit, plain
from surgeline.modeling import units
from surgeline.modeling.spellings import GAUGE_MARKS, IN_TABLES, LABELS, OTHER_MARKS

#: A unit may follow a power of ten, as in "1000 m3/h". Any other number is no factor: "10 min" may be a mean's span.
_FACTOR = re.compile(r"(?:[x\u00d7*] ?)?(?:(10{3,9})|10\^(-?\d)|1e(-?\d)) ?[*·]? ?(1/.+|[^\d./].*)", re.I)
_ROUND = r"\(((?:[^()]|\([^()]*\))*)\)"
_BRACKETED = re.compile(rf"\[([^\[\]]*)\]|\{{([^{{}}]*)\}}|<([^<>]*)>|{_ROUND}")
_AFTER_A_MARK = re.compile(r"(.+?)(?:, ?| / | in )(.+)")
_MARK = "|".join(GAUGE_MARKS + OTHER_MARKS)
_MARKED_APART = re.compile(rf"(.+?)(?: in |[ _,/]*[\[(]|[ _,/]+)([\w/^]+)(?:[\])] ?[\[(]?| ?[\[(])({_MARK})\W*", re.I)
#: The names of derivatives and summaries, as results have them.
_FUNCTION = re.compile(r"(?:der|min|max|mean|rms|abs|final|period|amplitude)\(.*\)")
#: What a name's last word must measure to be taken for a unit, where no quantity is asked for.
_OF_A_PLANT = ("Pa", "K", "kg/s", "m^3/s", "mol/s", "rad/s", "W", "J/kg", "N m", "m", "m/s", "")
#: At the end of a name, these more often mean an inlet, a minimum and the like.
_PLAIN_WORDS = ("in", "min", "at", "ps", "rev", "deg")
_TEMPERATURE = re.compile(r"(?i:temp)|^T(?![a-z]{4})|^t(?![a-z])")
_PRESSURE = re.compile(r"(?i)press|^p(?![a-z])")
_MOST_WORDS_OF_A_UNIT = 4
_LONGEST_ENDING = 40


def split_unit(header: str) -> tuple[str, str]:
    """A column's name and unit, from "p [bar]", "p (bar)", "p, bar", "p / bar" or "p in bar".

    Where the unit stands in brackets elsewhere, as in "p [bar] mean", the whole header is the name.
    """
    header = plain(header)
    # The g of "p kPa(g)" and "p [bar] g" is no gram.
    if (found := _MARKED_APART.fullmatch(header[-_LONGEST_ENDING:])) and units.measures(found[2], "Pa"):
        return header[:-_LONGEST_ENDING] + found[1], f"{found[2]}({found[3]})"
    if (found := re.fullmatch(r"(.*?)(\s*)\[([^\[\]]*)\]", header)) and (found[2] or not found[3].isdigit()):
        return found[1], bare_unit(found[3])
    for pattern in (rf"(.+?)\s*{_ROUND}", _AFTER_A_MARK):
        found = re.fullmatch(pattern, header)
        if found and _may_be_its_unit(found[2], found[1]):
            return found[1], bare_unit(found[2])
    return header, _unit_inside(header)


def _may_be_its_unit(text: str, name: str) -> bool:
    is_lone_mark = text.lower() in (*GAUGE_MARKS, *OTHER_MARKS) and _PRESSURE.search(name)
    return text not in ("1", *LABELS) and not is_lone_mark and looks_like_unit(_without_factor(text)[1])


def _unit_inside(header: str) -> str:
    """The one unit that stands in brackets, unless the rest of the header may change its meaning."""
    if _FUNCTION.fullmatch(header) or re.search(r"(?i)gau?ge|\bg\b(?!/)|\b10{3}|10\^", header):
        return ""
    # A single letter, as in "Pump (A) flow", is more likely a label.
    inside = [text for text in _bracketed(header) if (len(text) > 1 or text == "%") and units.is_unit(text)]
    if len(inside) != 1 or inside[0] in LABELS or inside[0].lower() in _PLAIN_WORDS:
        return ""
    return inside[0]


def _bracketed(header: str) -> list[str]:
    return ["".join(groups).strip() for groups in _BRACKETED.findall(header)]


def unread_unit(name: str, wanted: str | None) -> str:
    """Why a column that has no unit may not be in SI, to judge by its name; "" if there is no reason to think so."""
    if ending := _unit_at_the_end(name, wanted):
        return f"its name ends in {ending}, but its numbers are taken to be in SI"
    if _FUNCTION.fullmatch(name):
        return ""
    marked = _AFTER_A_MARK.fullmatch(name)
    for text in [*_bracketed(name), *([marked[2]] if marked else [])]:
        # An index, or the number that tells equal names apart.
        if not re.fullmatch(r"[\d, ]*", text):
            return f"{text[:40]!r} is not read as its unit, so its numbers are taken to be in SI"
    return ""


def _unit_at_the_end(name: str, wanted: str | None) -> str:
    """The unit other than SI that ends a name such as p_barg, "Speed rpm", flow_kg_h, TempC or p/kPa."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\w)(?=[°%])", " ", name)
    # A name of one word, such as RPM, may be nothing but its unit.
    starts = [gap.end() for gap in re.finditer(r"(?:[^\w%°]|_)+", spaced)] or [0]
    for start in starts[-_MOST_WORDS_OF_A_UNIT:]:
        ending = spaced[start:]
        # A name has no room for a slash: kg/h is written kg_h, kgph or kgh.
        slashed = (re.sub("_(per_)?", "/", ending), re.sub(r"(?i)(?<=\w\w)p?(h|hr|min)$", r"/\1", ending))
        for unit in dict.fromkeys([ending, *slashed]):
            if not _may_end_a_name(unit, name, wanted):
                continue
            if any(units.is_spelling_of(unit, si) for si in _OF_A_PLANT):
                return ""
            if any(measures(unit, si) for si in ([wanted] if wanted else _OF_A_PLANT)):
                return ending
            # Neither "mt/h" nor "Nm3/h" converts as it stands.
            if units.ambiguity(unit) or units.standard_conditions(unit):
                return ending
    return ""


def _may_end_a_name(unit: str, name: str, wanted: str | None) -> bool:
    if unit.upper() in ("C", "F"):
        return wanted == "K" or (wanted is None and bool(_TEMPERATURE.search(name)))
    # Greitzer's pressure rise is called so.
    if unit == "psi" and name.rpartition(".")[2] == unit:
        return False
    if unit.lower() in _PLAIN_WORDS:
        return unit == "deg" and wanted in (None, "rad")
    return len(unit) > 1 or unit == "%"


def respelled(unit: str, meanings: Mapping[str, str]) -> str:
    """What `meanings` makes of a unit in any of its spellings: its key "1/min" also stands for "min-1"."""
    return next((meaning for text, meaning in meanings.items() if units.is_spelling_of(unit, text)), unit)


def measures(unit: str, si: str, rare: bool = False) -> bool:
    """Whether a header's unit is one of what this SI unit measures. Standard volumes measure "mol/s".

    The `rare` units are slow to look up, and are meant for a column that is asked for.
    """
    bare = _without_factor(unit)[1]
    return bool(bare) and (units.measures(respelled(bare, IN_TABLES), si) or units.measures(bare, si, rare))


def _without_factor(unit: str) -> tuple[float, str]:
    text = plain(unit)
    found = _FACTOR.fullmatch(text)
    if not found:
        return 1.0, text
    return float(found[1]) if found[1] else math.pow(10, int(found[2] or found[3])), found[4]


def to_unit(
    values: np.ndarray, given: str, wanted: str | None, difference: bool, molar_mass: float | None = None
) -> np.ndarray:
    """`values` in the SI unit `wanted`, or with None in whichever SI unit fits.

    With a `molar_mass`, standard volumes and moles become a mass or a mass flow.
    """
    if not given:
        return values.copy()
    multiple, unit = _without_factor(given)
    if wanted is None or not units.measures(unit, wanted):
        unit = respelled(unit, IN_TABLES)
    if wanted is None:
        wanted = units.si_form(unit)
        # Nobody who logs Nm3/h expects mol/s.
        if units.standard_conditions(unit):
            wanted = wanted.replace("mol", "kg")
    factor, offset = units.conversion(unit, wanted, difference, molar_mass)
    converted = values * (multiple * factor)
    if offset:
        converted += offset
    return converted
