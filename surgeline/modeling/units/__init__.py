"""Units at the boundary: text such as "3.5 barg" becomes a number in SI. `modeling/spellings.py` lists the units."""

from surgeline.modeling.spellings import ATMOSPHERE
from surgeline.modeling.units.conversions import (
    GasNeeded,
    agree,
    ambiguity,
    check_declared,
    conversion,
    is_spelling_of,
    is_unit,
    measures,
    si_form,
    standard_conditions,
)
from surgeline.modeling.units.grammar import strictly
from surgeline.modeling.units.values import needs_gas, to_si

__all__ = [
    "ATMOSPHERE",
    "GasNeeded",
    "agree",
    "ambiguity",
    "check_declared",
    "conversion",
    "is_spelling_of",
    "is_unit",
    "measures",
    "needs_gas",
    "si_form",
    "standard_conditions",
    "strictly",
    "to_si",
]
