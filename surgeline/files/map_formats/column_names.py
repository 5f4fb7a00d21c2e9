"""What a column of a map's table holds, to judge by its name and its unit."""

from __future__ import annotations

import re
from dataclasses import dataclass

from surgeline.files.cells import looks_like_unit
from surgeline.files.column_units import measures
from surgeline.files.map_formats.raw import TARGETS, UNSTATED_STANDARD, size_of
from surgeline.modeling.units import ambiguity

# Names are matched in lower case, without spaces, punctuation or the number of a measuring station. The first pattern
# is a whole name, usually a symbol; the second may be part of one. The first quantity that matches is taken.
_CORRECTED = "(?:c|cor|corr|corrected|r|red|ref)"
NAMES = {
    "efficiency": (
        r"(?:eta|η|eff|effy|effic)(?:c|s|p|t|is|ad|tt|ts|pol|poly|isen|adiab|comp|map|adiabmap)*|(?:poly?|isen|is|ad)(?:eta|eff)",
        "efficien|eficien|eff$|^eff(?!ect)|^eta|(?:tropic|adiabatic)eta|wirkungsgrad|rendement|rendimento",
    ),
    "pressure_ratio": (
        r"(?:t?pr|pi|π|rp|rc|pratio|ratio)(?:c|t|tt|ts|comp|map)*|p[ot]?[2d]t?p[ot]?[1s]t?|poutpin",
        "press?(?:ure)?ratio|compressionratio|druckverh|rapportdepression",
    ),
    "head": (r"h|h(?:p|s|is|ad|pol|poly)|y[ps]|yis|dh(?:s|is|p)", "head|f(?:ö|oe|o)rderh|specificwork"),
    "power": (r"pwr|[bsg]hp|pshaft", "power|leistung|puissance"),
    "speed": (
        rf"n{_CORRECTED}?(?:mech|rel|t|map)?|k?rpm{_CORRECTED}?|{_CORRECTED}rpm|omega|ω",
        "speed|drehzahl|vitesse|velocidad|rota[tç]",
    ),
    "flow": (
        rf"(?:m|w|q|v|mdot|vdot|qv|qm|mf|mfr|ṁ|wa|qs|qin){_CORRECTED}?(?:map)?|[ais]?cfm"
        "|(?:vol|volume|volumetric|mass|gas|actual|inlet)?rate",
        "flow|capacity|(?:massen|volumen)strom|durchsatz|d[ée]bit|caudal|vaz[aã]o|inletvolume",
    ),
    "discharge_pressure": (
        r"p(?:d|2|out|dis|disch|discharge)|pressure",
        "(?:disch|discharge|outlet|delivery|exit|final)press|pressure(?:out|disch)|(?:end|austritts)druck",
    ),
}
_OTHER_THINGS = re.compile(
    "surge|^sll|pumpgrenze|choke|stonewall|margin|coeff|tip|sound|sonic|mach(?!ine)|bleed|leak|cool|oil|fuel|recycle|loss|error|uncert|"
    "turbine|motor|header|specificspeed"
)
#: Efficiencies that are not those of the compression itself.
_DRIVE = "mech[a-z]*|mec|volumetric|vol|gear[a-z]*|driver?|el|elec[a-z]*"
_OTHER_EFFICIENCIES = re.compile(
    rf"(?:eta|η|eff|efficiency)(?:m|{_DRIVE})(?:percent|pct|\d+)?$|^(?:{_DRIVE})(?:eta|eff|wirkungsgrad)"
    "|(?:mech|mechanical)(?:eta|eff)|rendementm[ée]c"
)


@dataclass(frozen=True)
class Candidate:
    index: int
    quantity: str
    unit: str
    key: str
    #: The number of its measuring station; below zero for a name that is a last resort.
    station: int

    @property
    def corrected(self) -> bool:
        return bool(re.search(r"corr|korr|reduc|referred|^(n|w|m|mdot|wa|rpm|mf)(c|cor|r|red)(map)?$", self.key))

    @property
    def needs_gas(self) -> bool:
        return measures(self.unit, "mol/s") or self.unit.endswith(UNSTATED_STANDARD)

    @property
    def process(self) -> str | None:
        if re.search(r"pol|^(eta|η|eff|h|y|dh)p$", self.key):
            return "polytropic"
        return "isentropic" if re.search(r"isen|adiab|^(eta|η|eff|h|y|dh)(s|is|ad)$|^(is|ad)e", self.key) else None


def quantity_of(name: str, unit: str) -> tuple[str | None, str]:
    """What a column with this name and unit holds, and its unit, which may be part of the name."""
    candidate = recognise(0, name, unit)
    return (candidate.quantity, candidate.unit) if candidate else (None, unit)


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("%", "percent"))


def recognise(index: int, header: str, unit: str) -> Candidate | None:
    name = header
    if not unit:
        name, unit = _unit_in_name(name)
    key = key_of(name)
    if re.search(r"(?<![a-z\d])x? ?(10{2,}|10\^?-?\d|1e-?\d)(?!\d)|thousand", name, re.I):
        unit = f"{unit}, scaled as in {header!r}"  # No unit is spelled so; the user is asked.
    elif re.search("standard|normal(?!i)|^std", key) and measures(unit, "m^3/s"):
        unit = unit + UNSTATED_STANDARD
    if _OTHER_THINGS.search(key) or _OTHER_EFFICIENCIES.search(key) or name.startswith("column "):
        return None
    stem = re.sub("percent|pct", "", key)
    numbered = re.fullmatch(r"(\D{2,}?)x?(\d+)", stem)
    for quantity, (symbol, word) in NAMES.items():
        if re.fullmatch(symbol, stem) or re.search(word, stem) or (numbered and re.fullmatch(symbol, numbered[1])):
            if len(stem) <= 2 and quantity in TARGETS and unit and not size_of(quantity, unit):
                continue  # A letter such as V or H stands for many things.
            if quantity == "discharge_pressure" and size_of("power", unit):
                continue  # So does P2.
            station = int(numbered[2][:9]) if numbered else -bool(re.search("design|rated|line|index|number", key))
            return Candidate(index, quantity, unit, numbered[1] if numbered else key, station)
    # An unknown name may still have a telling unit.
    for quantity, targets in TARGETS.items():
        if any(target and measures(unit, target) for target in targets):
            return Candidate(index, quantity, unit, key, -2)
    return None


def _unit_in_name(name: str) -> tuple[str, str]:
    """A name without the unit that ends it, and that unit: flow_kg_s, Head kJ/kg, PowerKW, NCRPM."""
    # A capital starts a word, except after the k of kW or kJ.
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_| in ", " ", name.replace("_in_", " ")).split()
    if len(words) > 1 and _ends_in_a_pressure(words[-1]):
        return " ".join(words[:-1]), words[-1]
    for size in range(min(3, len(words) - 1), 0, -1):
        spelled = "/".join(words[-size:]).replace("/per/", "/")
        spelled = re.sub(r"^(kg|[an]?m3|lbm?|k?j)p?(s|h|min|kg)$", r"\1/\2", spelled, flags=re.I)
        if spelled[0] not in "([" and _is_map_unit(spelled) and spelled.lower() not in ("ratio", "1"):
            return " ".join(words[:-size]), spelled
    if found := re.search(r"k?rpm|[ais]?cfm", name, re.I):
        rest = name.replace(found[0], "")
        return (rest if len(key_of(rest)) > 1 or key_of(rest) == "n" else name), found[0]
    return name, ""


def _ends_in_a_pressure(word: str) -> bool:
    return measures(word, "Pa") and word.lower() != "at"


def _is_map_unit(text: str) -> bool:
    # A small w is a flow, and Ps a static pressure.
    if text.upper() in ("W", "PS") and not text.isupper():
        return False
    if "/" in text and looks_like_unit(text):
        return True
    return not text[0].isdigit() and (bool(ambiguity(text)) or any(size_of(quantity, text) for quantity in TARGETS))
