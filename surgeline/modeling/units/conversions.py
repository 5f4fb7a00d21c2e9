"""The factor between a unit as it is written and the SI unit that is wanted."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable

from surgeline.errors import SurgelineError, listing, warn
from surgeline.modeling.spellings import USUAL
from surgeline.modeling.units.grammar import (
    UnknownUnit,
    rare_readings,
    rare_words,
    readings,
    spellings_in,
    strictly,
    without_mark,
)
from surgeline.modeling.units.measure import Measure, Powers
from surgeline.modeling.units.vocabulary import assumption_in, idiom, tokens_of

_COHERENT = frozenset("m kg s A K mol rad N Pa J W V F ohm Ohm Ω H Hz C S T Wb".split())  # noqa: SIM905
#: The amounts of gas that stand for a mass, or a mass flow, once the gas is known.
_AMOUNTS: dict[Powers, str] = {(("kg", 1),): "mol", (("kg", 1), ("s", -1)): "mol/s"}
#: One or two letters, other than eV and the likes of TW.
_SHORT_WORD = re.compile(r"(?!eV|.[WJN])[A-Za-z]{1,2}")


class GasNeeded(SurgelineError):
    """A standard volume or a number of moles was given for a mass, and no molar mass."""


def conversion(
    given: str, wanted: str, difference: bool = False, molar_mass: float | None = None
) -> tuple[float, float]:
    """The factor and offset that turn a number in `given` into one in the SI unit `wanted`.

    A `difference` takes no offset. With a `molar_mass`, standard volumes and moles serve for a mass or a mass flow.
    """
    if given == wanted:
        return 1.0, 0.0
    found = _listed_reading(given, wanted) or _rare_reading(given, wanted)
    if found is None:
        raise _misfit(given, wanted)
    measure, doubt = found
    if doubt:
        warn(doubt)
    target = strictly(wanted)
    if measure.dimension != target.dimension:
        if molar_mass is None:
            raise GasNeeded(f"{_as_amount(given, measure)}, which takes the gas's molar mass to convert to {wanted}")
        return measure.size * molar_mass, 0.0
    if difference and measure.zero and measure.power_of("K") == 0:
        raise SurgelineError(f"{given} is a gauge unit, and this is a pressure difference; use {without_mark(given)}")
    return measure.size / target.size, 0.0 if difference else measure.zero


def measures(given: str, wanted: str, rare: bool = False) -> bool:
    """Whether `given` is a unit of what the SI unit `wanted` measures. Here an angle is no plain number.

    A guess at a header does without the `rare` units, which load Pint.
    """
    try:
        found = _listed_reading(given, wanted) or (_rare_reading(given, wanted) if rare else None)
    except SurgelineError:
        return False
    if found is None:
        return False
    return found[0].dimension == strictly(wanted).dimension and (bool(wanted) or not found[0].powers)


def ambiguity(text: str) -> str:
    """The choices, if a text holds a spelling that is refused for having several meanings; else ""."""
    try:
        readings(text, any_case=True)
    except SurgelineError as error:
        return str(error)
    return ""


def is_unit(text: str) -> bool:
    """Whether a text is a unit, even an ambiguous one."""
    return bool(ambiguity(text) or readings(text, any_case=True))


def is_spelling_of(text: str, unit: str) -> bool:
    """Whether a text may stand for this very unit, as "feet" does for "ft"."""
    if text.lower() == unit.lower():
        return True
    if ambiguity(text) or ambiguity(unit) or not readings(unit):
        return False
    known = strictly(unit)
    return any(measure.equals(known) and measure.powers == known.powers for measure in readings(text, any_case=True))


def standard_conditions(given: str) -> str:
    """The reference conditions of a standard volume or its flow; "" for any other unit."""
    if not any(measures(given, si) for si in _AMOUNTS.values()):
        return ""
    return next((measure.conditions for measure in readings(given, any_case=True) if measure.conditions), "")


@functools.lru_cache(maxsize=4096)
def _listed_reading(given: str, wanted: str) -> tuple[Measure, str] | None:
    """The one meaning of `given` that suits `wanted`, and any doubt about it."""
    as_typed = _suitable(readings(given), given, wanted)
    return as_typed or _suitable(readings(given, any_case=True), given, wanted)


@functools.lru_cache(maxsize=4096)
def _rare_reading(given: str, wanted: str) -> tuple[Measure, str] | None:
    return _suitable(rare_readings(given), given, wanted)


def _suitable(meanings: tuple[Measure, ...], given: str, wanted: str) -> tuple[Measure, str] | None:
    target = strictly(wanted)
    goals = [target, strictly(_AMOUNTS[target.powers])] if target.powers in _AMOUNTS else [target]
    for goal in goals:
        if found := [measure for measure in meanings if _converts(measure, goal)]:
            return _only(found, given), _doubt(given)
    return None


def _converts(measure: Measure, target: Measure) -> bool:
    if measure.dimension != target.dimension:
        return False
    angle = measure.power_of("rad")
    if angle == target.power_of("rad"):
        return True
    # From here on, one side has an angle that the other lacks.
    if measure.power_of("cycle") or target.power_of("cycle"):
        return False
    if not target.dimension:
        return not target.powers
    # Nobody declares the radians in N m s.
    if len(target.dimension) > 1:
        return True
    # In 1/s, s/rev and mm/rev, a turn may be meant.
    seconds = target.power_of("s")
    return abs(seconds) != 1 and (measure.size == 1 or (angle > 0 and seconds < 0))


def _only(found: list[Measure], given: str) -> Measure:
    if not all(measure.equals(found[0]) for measure in found):
        raise _ambiguous(found, given)
    return found[0]


def _ambiguous(found: Iterable[Measure], given: str) -> SurgelineError:
    if given in ("C", "F"):
        return SurgelineError(f"{given} may be a temperature or an electrical unit; write deg{given} for the first")
    choices = (f"{measure.size:g} {_usual_form(measure) or measure.in_base_units()}" for measure in found)
    return SurgelineError(f"{given} may mean {listing(choices, last='or')}; mind its capitals and brackets")


def _doubt(given: str) -> str:
    for key in spellings_in(given):
        if choices := assumption_in(key):
            return f"In {given}, {key} is taken as {choices[0]}. Write {listing(choices, last='or')} to say which."
    return ""


def _misfit(given: str, wanted: str) -> SurgelineError:
    found = readings(given) or readings(given, any_case=True) or rare_readings(given)
    target = strictly(wanted)
    if not found:
        return UnknownUnit(given)
    if target.dimension and any(measure.dimension == target.dimension for measure in found):
        advice = {"rad/s": "rpm, rev/s or rad/s", "Hz": "Hz or 1/s", "1/s": "Hz or 1/s"}.get(wanted, wanted)
        return SurgelineError(f"{given} and {wanted} may or may not differ by 2 pi; use {advice}")
    if found[0].conditions and target.power_of("m") == 3:
        return SurgelineError(f"{_as_amount(given, found[0])}, and so no actual volume as {wanted} is")
    return SurgelineError(f"{without_mark(given)} cannot be converted to {wanted or 'a plain number'}")


def _as_amount(given: str, measure: Measure) -> str:
    if measure.conditions:
        return f"{given} counts gas at standard conditions ({measure.conditions})"
    return f"{given} counts moles"


@functools.lru_cache(maxsize=4096)
def si_form(unit: str) -> str:
    """The SI unit that measures the same as `unit`: its usual name if it has one, and else in base units."""
    if unit in USUAL and unit not in ("C", "F"):
        return unit
    as_typed = readings(unit)
    # A single letter in the wrong case could be anything: G is no gram.
    any_case = readings(unit, any_case=True) if len(unit) > 1 else ()
    # With no quantity to go by, a short word is too easily something else: [c], [PV] and [pH] are no units of Pint's.
    if not as_typed and not any_case and not any(map(_SHORT_WORD.fullmatch, rare_words(unit))):
        as_typed = rare_readings(unit)
    for found in (as_typed, any_case):
        usual = [measure for measure in found if _usual_form(measure) is not None]
        if usual:
            # An idiom comes first and wins: ft lb/lb is a head, and no length.
            chosen = usual[0] if idiom(tokens_of(unit)) else _only(usual, unit)
            return unit if _is_product_of_si_symbols(unit) and chosen.size == 1 else str(_usual_form(chosen))
    if _is_product_of_si_symbols(unit) and as_typed:
        return unit
    # Of an unusual quantity, "m3 h" is more likely a flow that has lost its slash.
    if not as_typed or not (as_typed[0].size == 1 or unit.isalpha() or re.search("/|-|⁻|per", unit)):
        raise UnknownUnit(unit)
    return _only(list(as_typed), unit).in_base_units()


def _usual_form(measure: Measure) -> str | None:
    return _usual_forms().get((measure.dimension, measure.power_of("rad")))


@functools.cache
def _usual_forms() -> dict[object, str]:
    return {(strictly(si).dimension, strictly(si).power_of("rad")): si for si in USUAL}


def _is_product_of_si_symbols(unit: str) -> bool:
    return bool(re.fullmatch(r"[\w */^().-]*", unit)) and set(re.findall(r"[^\W\d]+", unit)) <= _COHERENT


def check_declared(unit: str) -> None:
    """Refuse a declared unit that is not SI: the numbers inside a model are, and its results would be mislabelled."""
    if not isinstance(unit, str):
        raise SurgelineError(f"A unit is text, such as 'Pa', not {unit!r}.")
    # The short cut spares `import surgeline` the index of spellings.
    if _is_product_of_si_symbols(unit):
        return
    measure = strictly(unit)
    if measure.zero or not math.isclose(measure.size, 1.0):
        raise SurgelineError(
            f"The declared unit {unit!r} is not SI. Declare {_usual_form(measure) or measure.in_base_units()!r} or its "
            f"equal; values can still be given as '1.5 {unit}'."
        )


def agree(first: str, second: str) -> bool:
    """Whether two declared units measure the same thing. No unit agrees with every unit."""
    return not first or not second or first == second or strictly(first).dimension == strictly(second).dimension
