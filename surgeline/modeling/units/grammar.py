"""From the text of a unit to all that it may mean.

A unit is a product and quotient of listed spellings, each with a small power. Nothing in it is evaluated.
"""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from surgeline.errors import SurgelineError, listing
from surgeline.modeling.spellings import ATMOSPHERE, GAUGE_MARKS, OTHER_MARKS, PREFIXES, Unit
from surgeline.modeling.units.measure import Measure
from surgeline.modeling.units.rare_units import rare_unit
from surgeline.modeling.units.vocabulary import (
    Entry,
    choices_for,
    idiom,
    is_listed_in_any_case,
    key_of,
    look_up,
    tokens_of,
    typed,
)

LONGEST_UNIT = 80
HIGHEST_POWER = 24
#: Each word with several meanings multiplies the readings of a unit.
MOST_READINGS = 256
#: The tokens of the longest spelling, such as those of "m3(std)".
_LONGEST_SPELLING = 5

_TIMES = ("*", "·", "-")
_OVER = ("/", "per")
_POWERS_BEFORE = {"square": 2, "sq": 2, "cubic": 3, "cu": 3}
_POWERS_AFTER = {"squared": 2, "cubed": 3}
_MARKED = re.compile(rf"(.+?)[ _,-]*[(\[]?({'|'.join((*GAUGE_MARKS, *OTHER_MARKS))})\.?[)\]]?", re.I)
_NAME = re.compile(r"((?<![\w°])(?:°|[^\W\d])\w*)")
_PRESSURE = (("kg", 1), ("m", -1), ("s", -2))


class UnknownUnit(SurgelineError):
    """A text that is no unit at all, as opposed to an ambiguous one or one of another quantity."""

    def __init__(self, text: str) -> None:
        super().__init__(f"{text[:LONGEST_UNIT]!r} is not a known unit")


@dataclass(frozen=True)
class _Word:
    """A spelling in a unit's text, and what it may stand for."""

    key: str
    meanings: list[Measure]
    #: For an ambiguous spelling, what to tell the user.
    fault: str = ""


@functools.lru_cache(maxsize=4096)
def readings(text: str, any_case: bool = False) -> tuple[Measure, ...]:
    """All that a unit may mean, any idiom first. It is empty for a text that is no unit."""
    if len(text) > LONGEST_UNIT:
        return ()
    if text in ("", "-"):
        return (Measure(),)
    return _marked_pressure(text, any_case) or _unmarked(text, any_case)


def rare_readings(text: str) -> tuple[Measure, ...]:
    """All that a unit may mean if Pint supplies the words that are not listed. This may load Pint."""
    if len(text) > LONGEST_UNIT or not rare_words(text):
        return ()
    items: list[_Word | str] = []
    # Names and what stands between them take turns.
    pieces = _NAME.split(typed(text))
    for piece, following in zip(pieces, [*pieces[1:], ""], strict=True):
        if piece not in rare_words(text):
            items += _grouped(tokens_of(piece), any_case=False)
            continue
        # Mbar is more likely a mistyped mbar, and Gm^3 is no cubic gigametre.
        is_doubtful = is_listed_in_any_case(piece) or (piece.endswith("m") and following.startswith("^"))
        measure = rare_unit(piece, not is_doubtful)
        items.append(_Word(piece, [measure] if measure else []))
    return tuple(dict.fromkeys(_evaluated(items)))


def rare_words(text: str) -> list[str]:
    """The words in a unit that are not listed as they are typed."""
    signs = (*_OVER, *_POWERS_BEFORE, *_POWERS_AFTER)
    words = [word for word in _NAME.findall(typed(text)) if word not in signs]
    return [word for word in words if not readings(word) and not look_up(key_of(tokens_of(word)), any_case=False)]


@functools.cache
def strictly(text: str) -> Measure:
    """The one meaning of a unit that a program declares: F is the farad, and J/kg K is J K/kg."""
    found = readings(text) or rare_readings(text) or readings(text, any_case=True)
    if not found:
        raise UnknownUnit(text)
    return next((measure for measure in found if measure.size == 1 and not measure.zero), found[0])


def spellings_in(text: str) -> list[str]:
    """The keys of the listed spellings in a unit."""
    return [item.key for item in _grouped(tokens_of(text), any_case=True) if isinstance(item, _Word)]


def without_mark(text: str) -> str:
    """The bar of barg. Any other unit stays as it is."""
    marked = _MARKED.fullmatch(typed(text))
    return marked[1] if marked and _marked_pressure(text, any_case=True) else text


def _marked_pressure(text: str, any_case: bool) -> tuple[Measure, ...]:
    """The readings of barg, kPa(a) or "kg/cm2 gauge"."""
    marked = _MARKED.fullmatch(typed(text))
    if not marked:
        return ()
    try:
        pressures = [measure for measure in _unmarked(marked[1], any_case) if measure.powers == _PRESSURE]
    except SurgelineError:
        return ()
    zero = ATMOSPHERE if marked[2].lower() in GAUGE_MARKS else 0.0
    return tuple(replace(pressure, zero=zero) for pressure in pressures)


def _unmarked(text: str, any_case: bool) -> tuple[Measure, ...]:
    tokens = tokens_of(text)
    if any(entry.unit.follows for entry in look_up(key_of(tokens), any_case=True)):
        return ()
    found = _evaluated(_grouped(tokens, any_case))
    if plain := idiom(tokens):
        found.insert(0, strictly(plain))
    return tuple(dict.fromkeys(found))


def _evaluated(items: list[_Word | str]) -> list[Measure]:
    options: list[Sequence[Measure | str]] = [item.meanings if isinstance(item, _Word) else [item] for item in items]
    if math.prod(map(len, options)) > MOST_READINGS:
        return []
    found = []
    # By the rules, J/kg K is J K/kg. Engineers mean J/(kg K).
    for long_divisor in (False, True):
        for choice in itertools.product(*options):
            try:
                measure = _Parser(list(choice), long_divisor).whole()
            except (ValueError, ArithmeticError):
                continue
            if 0 < measure.size < math.inf:
                found.append(measure)
    # In a text that is no unit anyway, such as MT-101, nothing is ambiguous.
    faults = [item.fault for item in items if isinstance(item, _Word) and item.fault]
    if found and faults:
        raise SurgelineError(faults[0])
    return found


def _grouped(tokens: list[str], any_case: bool) -> list[_Word | str]:
    """The tokens, with a word for each run of them that is a listed spelling."""
    items: list[_Word | str] = []
    start = 0
    while start < len(tokens):
        item, count = _longest_spelling(tokens[start : start + _LONGEST_SPELLING], any_case)
        start += count
        # Digits without a caret are a power only in m3, s2 and s-1. N2 and FT-12 are names.
        if isinstance(item, str) and re.fullmatch(r"-?\d+", item) and items and _takes_digits(items[-1], item):
            item = f"^{item}"
        items.append(item)
    return items


def _longest_spelling(tokens: list[str], any_case: bool) -> tuple[_Word | str, int]:
    for count in range(len(tokens), 0, -1):
        key = key_of(tokens[:count])
        # "deg c" is one spelling in the wrong case, and must not fall apart into two in the right case.
        is_listed = look_up(key, any_case=True)
        if is_listed and not tokens[0].startswith("^"):
            return _Word(key, [_measure_of(entry) for entry in look_up(key, any_case)]), count
        if choices := choices_for(key):
            fault = f"{''.join(tokens[:count])} may mean {listing(choices, last='or')}; write which"
            return _Word(key, [Measure()], fault), count
    return tokens[0], 1


def _takes_digits(before: _Word | str, digits: str) -> bool:
    if digits in ("-1", "-2", "-3", "-4"):
        return True
    is_length = isinstance(before, _Word) and any(meaning.powers == (("m", 1),) for meaning in before.meanings)
    is_second = isinstance(before, _Word) and before.key.lower() in ("s", "sec")
    return digits in ("2", "3", "4") and (is_length or is_second)


def _measure_of(entry: Entry) -> Measure:
    measure = _row(entry.unit)
    return replace(measure, size=PREFIXES[entry.prefix][1] * measure.size) if entry.prefix else measure


@functools.cache
def _row(unit: Unit) -> Measure:
    if unit.of is None:
        symbol = unit.symbols.split(",")[0]
        return Measure(1.0, (("cycle", 1), ("s", -1)) if symbol == "Hz" else ((symbol, 1),))
    of = strictly(unit.of)
    return Measure(unit.size * of.size, of.powers, unit.zero, unit.conditions or of.conditions)


class _Parser:
    """Reads a list of measures and signs from the left. It raises a ValueError for what is no unit."""

    def __init__(self, items: list[Measure | str], long_divisor: bool) -> None:
        self.items = items
        #: Whether all that follows a slash divides.
        self.long_divisor = long_divisor

    def whole(self) -> Measure:
        measure = self.product()
        if self.items:
            raise ValueError
        return measure

    def product(self) -> Measure:
        # The 1 of "1/s" may be left out.
        measure = Measure() if self.next_sign() in _OVER else self.factor()
        dividing = False
        while self.items and self.next_sign() != ")":
            sign = self.next_sign()
            if sign in _OVER or sign in _TIMES:
                del self.items[0]
            dividing = sign in _OVER or (dividing and self.long_divisor)
            factor = self.factor()
            measure = _quotient(measure, factor) if dividing else measure * factor
        return measure

    def factor(self) -> Measure:
        if self.next_sign() in _POWERS_BEFORE:
            power = _POWERS_BEFORE[self.take_sign()]
            return self.single() ** power
        measure = self.single()
        if self.next_sign() in _POWERS_AFTER:
            return measure ** _POWERS_AFTER[self.take_sign()]
        if self.next_sign().startswith("^"):
            return measure ** _exponent(self.take_sign())
        return measure

    def single(self) -> Measure:
        if self.items and isinstance(first := self.items[0], Measure):
            del self.items[0]
            return first
        sign = self.take_sign()
        if sign == "1" and (not self.items or self.next_sign() in _OVER):
            return Measure()
        if sign != "(":
            raise ValueError
        inner = self.product()
        if self.take_sign() != ")":
            raise ValueError
        return inner

    def next_sign(self) -> str:
        """What comes next in lower case, or "" for a measure and at the end."""
        return self.items[0].lower() if self.items and isinstance(self.items[0], str) else ""

    def take_sign(self) -> str:
        sign = self.next_sign()
        del self.items[:1]
        return sign


def _quotient(above: Measure, below: Measure) -> Measure:
    # One division rounds once, so that kg/h is exactly 1 / 3600.
    return replace(above * below**-1, size=above.size / below.size)


def _exponent(token: str) -> float:
    above, _, below = token.strip("^() ").partition("/")
    exponent = float(above) / float(below or 1)
    if abs(exponent) > HIGHEST_POWER:
        raise ValueError
    return exponent
