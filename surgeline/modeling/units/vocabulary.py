"""The table of spellings as an index: from the words of a text to the units that they may stand for."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

from surgeline.modeling.spellings import AMBIGUOUS, ASSUMED, IDIOMS, PREFIXES, UNITS, Unit

Meaning = TypeVar("Meaning")

# The masculine ordinal and the ring above are often typed for a degree sign.
_LOOKALIKES = str.maketrans("º˚⋅∙\u00d7\u2212\u2013∆", "°°··*--Δ")
# Only here does an underscore part two words. In kg_s it more likely stands for a slash.
_SPELLED_OUT = re.compile(r"(?:^|_)(?:per|square|sq|cubic|cu)_|_(?:Hg|H2O)|H2O_")
_RAISED = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_DECIMAL = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)"
_TOKEN = re.compile(
    rf"[^\W\d_]+(?:_[^\W\d_]+)*|\^ ?(?:{_DECIMAL}|\( ?{_DECIMAL}(?: ?/ ?\d+)? ?\))|(?<=[^\W\d_]|\))-?\d+|\d+|[^\s.]"
)


class Entry(NamedTuple):
    """One way to spell a row of the table."""

    spelling: str
    unit: Unit
    prefix: str = ""


def typed(text: str) -> str:
    """A unit as a keyboard would have it: "m³·s⁻¹" becomes "m^3·s^-1"."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _RAISED.sub(r"^\g<0>", text).translate(_LOOKALIKES)).replace("\u2212", "-")
    return " ".join(text.replace("**", "^").split())


def tokens_of(text: str) -> list[str]:
    """The words, exponents and signs of a unit. A full stop only parts words, as in "N.m" and "cu. ft."."""
    if _SPELLED_OUT.search(text):
        text = text.replace("_", " ")
    return _TOKEN.findall(typed(text))


def key_of(tokens: list[str]) -> str:
    """What these tokens are looked up by. It is the same for "m3" and "m^3", and for "deg_C" and "deg C"."""
    return " ".join(tokens).replace("^", "").replace("_", " ")


def _listed(spellings: str) -> list[str]:
    return spellings.split(", ") if spellings else []


def entries() -> Iterator[Entry]:
    """Every spelling of every row, with its prefixes and plurals."""
    for unit in UNITS:
        symbols = _listed(unit.symbols)
        names = [name + ending for name in _listed(unit.names) for ending in ("", "s")]
        for spelling in (*symbols, *names):
            yield Entry(spelling, unit)
        for prefix in unit.prefixes.split():
            yield Entry(prefix + symbols[0], unit, prefix)
            for name in names:
                yield Entry(PREFIXES[prefix][0] + name, unit, prefix)


@functools.cache
def _index() -> tuple[dict[str, list[Entry]], dict[str, list[Entry]]]:
    """The entries by their key, and by their key in lower case."""
    exact: dict[str, list[Entry]] = {}
    folded: dict[str, list[Entry]] = {}
    for entry in entries():
        key = entry.spelling if entry.spelling.isalpha() else key_of(tokens_of(entry.spelling))
        exact.setdefault(key, []).append(entry)
        folded.setdefault(key.lower(), []).append(entry)
    return exact, folded


def look_up(key: str, any_case: bool) -> list[Entry]:
    """What a key may stand for. With `any_case`, KW and Bar are found too."""
    exact, folded = _index()
    if not any_case or (key not in exact and choices_for(key)):
        return exact.get(key, [])
    found = folded.get(key.lower(), [])
    # Of two prefixes that differ only in case, as in mW and MW, the one that was typed holds.
    own = exact.get(key, [])
    units = {entry.unit for entry in own}
    return [*own, *(entry for entry in found if entry.unit not in units and not _swaps_m(key, entry))]


def is_listed_in_any_case(key: str) -> bool:
    return key.lower() in _index()[1]


def _swaps_m(key: str, entry: Entry) -> bool:
    """Mbar is no millibar. The case of this prefix is ignored only with that of the whole symbol, as in MBAR."""
    is_symbol = entry.prefix in ("m", "M") and not entry.spelling.startswith(PREFIXES[entry.prefix][0])
    is_uniform = (key.isupper() or key.islower()) and key[1:] != entry.spelling[1:]
    return is_symbol and key[0] != entry.prefix and not is_uniform


def _by_key(table: Mapping[str, Meaning]) -> dict[str, Meaning]:
    return {key_of(tokens_of(text)).lower(): value for texts, value in table.items() for text in _listed(texts)}


_AMBIGUOUS = _by_key(AMBIGUOUS)
_ASSUMED = _by_key(ASSUMED)
_IDIOMS = _by_key({spellings: meaning for meaning, spellings in IDIOMS.items()})


def choices_for(key: str) -> tuple[str, ...]:
    """What an ambiguous spelling may mean; nothing for any other."""
    return _AMBIGUOUS.get(key.lower(), ())


def assumption_in(key: str) -> tuple[str, ...]:
    """For a spelling that leaves a doubt, what it is taken for and what else it may mean; nothing for any other."""
    return _ASSUMED.get(key.lower(), ())


def idiom(tokens: list[str]) -> str | None:
    """The plain spelling of a whole unit that is an idiom."""
    words = [token for token in tokens if token not in ("-", "*", "·")]
    return _IDIOMS.get(key_of(words).lower())
