"""Units that the table of spellings lacks, such as the ångström or the terawatt, from Pint.

Pint is asked about one word at a time. It puts any prefix before any unit, and so finds a centifoot in "cft". Its
answer counts only for a word that cannot be such an accident.
"""

from __future__ import annotations

import functools
import math
from pathlib import Path
from typing import Any

from surgeline.cache import installation, remembered
from surgeline.modeling.units.measure import Measure

_PREFIX_SYMBOLS = ("f", "p", "n", "u", "μ", "m", "c", "d", "da", "h", "k", "M", "G", "T", "P")
#: The symbols that take them.
_METRIC = frozenset("m g s A K mol cd rad N Pa J W V F ohm Ω H Hz C S T Wb L l bar eV Wh Bq Gy Sv".split())  # noqa: SIM905
#: Pint also takes "kgs" and "Ns" for plurals.
_SHORTEST_PLURAL = 5
#: Pint's base units by our symbols. It counts bits and events as plain numbers.
_BASES = {
    "meter": "m",
    "kilogram": "kg",
    "second": "s",
    "ampere": "A",
    "kelvin": "K",
    "mole": "mol",
    "candela": "cd",
    "radian": "rad",
    "count": "",
    "bit": "",
}


def _is_prefixed_symbol(word: str) -> bool:
    return any(word.startswith(prefix) and word.removeprefix(prefix) in _METRIC for prefix in _PREFIX_SYMBOLS)


@functools.lru_cache(maxsize=1024)
def rare_unit(word: str, with_prefix_symbol: bool) -> Measure | None:
    """What Pint makes of a name, of a written-out prefix before one and, if allowed, of a prefixed metric symbol."""
    with_prefix_symbol = with_prefix_symbol and _is_prefixed_symbol(word)
    # Pint takes longer to load than most runs, so its answers are kept.
    installed = installation("pint", Path(__file__))
    if installed is None:
        answer = _ask_pint(word, with_prefix_symbol)
    else:
        answer = remembered([installed, word, with_prefix_symbol], lambda: _ask_pint(word, with_prefix_symbol))
    if answer is None:
        return None
    size, zero, powers = answer
    return Measure(size, tuple(sorted(powers.items())), zero)


def _ask_pint(word: str, is_metric_symbol: bool) -> tuple[float, float, dict[str, float]] | None:
    """The size, the zero and the powers of the base units."""
    units, names = _pint()
    prefix = next((prefix for prefix, _, _ in units.parse_unit_name(word)), None)
    is_plural = prefix == "" and len(word) >= _SHORTEST_PLURAL
    if not (word in names or is_plural or (prefix and (word.startswith(prefix) or is_metric_symbol))):
        return None
    try:
        zero, one, two = (units.Quantity(value, units.get_name(word)).to_base_units() for value in (0.0, 1.0, 2.0))
    except Exception:  # Pint raises many unrelated types.
        return None
    size = one.magnitude - zero.magnitude
    bases = dict(one.unit_items())
    # A decibel is no multiple of anything.
    if not math.isclose(two.magnitude - one.magnitude, size) or not bases.keys() <= _BASES.keys():
        return None
    return size, zero.magnitude, {_BASES[base]: float(power) for base, power in bases.items() if _BASES[base]}


@functools.cache
def _pint() -> tuple[Any, frozenset[str]]:
    """Its registry, and the names in it before any use adds prefixed ones."""
    try:
        import pint
    except Exception as error:  # A Pint that is too old for its own dependencies raises a TypeError.
        # Not a SurgelineError, which callers would take for a fault in the unit that they were reading.
        raise ImportError(f"Pint cannot be imported ({error}). Run `pip install --upgrade pint`.") from error
    units: Any = pint.UnitRegistry()
    return units, frozenset(units)
