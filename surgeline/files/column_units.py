"""Units as they are spelled in the headers of tables."""

from __future__ import annotations

import math
import re

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.files.cells import plain
from surgeline.modeling import units

GRAVITY = 9.80665
_POUND, _FOOT = 0.45359237, 0.3048

_TIMES: dict[str, float] = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86400, "day": 86400}
_MASSES = {"kg": 1, "g": 1e-3, "t": 1e3, "lb": _POUND, "lbm": _POUND, "lbs": _POUND}
_VOLUMES = {"m3": 1, "am3": 1, "l": 1e-3, "dm3": 1e-3, "ft3": _FOOT**3}
_TURN = 2 * math.pi


def _rates(amounts: dict[str, float]) -> dict[str, float]:
    return {f"{amount}/{time}": size / length for amount, size in amounts.items() for time, length in _TIMES.items()}


#: For each SI unit, the size of other units by their `folded` spelling. They need neither Pint nor letter case.
SPELLINGS: dict[str, dict[str, float]] = {
    "s": {**_TIMES, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400},
    "kg/s": {**_rates(_MASSES), "pps": _POUND, "tph": 1 / 3.6},
    "m^3/s": {**_rates(_VOLUMES), **dict.fromkeys(("cfm", "acfm", "icfm"), _FOOT**3 / 60)},
    "rad/s": {
        **_rates(dict.fromkeys(("rev", "r", "u", "tr"), _TURN)),
        **dict.fromkeys(("rpm", "1/min"), _TURN / 60),
        "krpm": 1000 * _TURN / 60,
        "rps": _TURN,
        "rad/s": 1,
    },
    "J/kg": {
        **dict.fromkeys(("j/kg", "nm/kg", "m2/s2"), 1),
        **dict.fromkeys(("kj/kg", "knm/kg"), 1e3),
        **dict.fromkeys(("ftlbf/lbm", "ftlbf/lb", "ftlb/lb", "ftlb/lbm", "lbfft/lbm", "lbfft/lb"), _FOOT * GRAVITY),
        **dict.fromkeys(("kgfm/kg", "kgm/kg"), GRAVITY),
        **dict.fromkeys(("btu/lb", "btu/lbm"), 2326.0),
    },
    "W": {"w": 1, "kw": 1e3, **dict.fromkeys(("hp", "bhp"), 550 * _FOOT * _POUND * GRAVITY)},
    "": {"%": 0.01, "pct": 0.01, "percent": 0.01, "fraction": 1, "ratio": 1, "1": 1, "-": 1},
}
_OTHERS = {
    **{unit.lower(): unit for unit in ("Pa", "kPa", "hPa", "Hz", "kHz", "kPag", "kPaa", "K", "V")},
    **{unit: unit for unit in ("bar", "barg", "bara", "mbar", "psi", "psia", "psig")},
    **dict.fromkeys(("degc", "°c", "oc", "celsius"), "degC"),
    **dict.fromkeys(("degf", "°f", "of"), "degF"),
    **dict.fromkeys(("degr", "°r"), "degR"),
}


def folded(unit: str) -> str:
    """A unit in lower case without spaces or signs of power, with "kg s-1" as "kg/s" and "min-1" as "1/min"."""
    text = re.sub(r"\^|\*\*|[()]", "", plain(unit).lower())
    text = re.sub(r"(?:^|[ .*·])([a-z]+)-1$", r"/\1", text).replace(" per ", "/")
    text = re.sub(r"(?<=\w)[ .*·-]+(?=\w)| ", "", text)
    return f"1{text}" if text.startswith("/") else text


def is_standard_volume(unit: str) -> bool:
    return bool(re.match(r"[ns]m3|m3n|scf|m+scf", folded(unit)))


def to_unit(values: np.ndarray, given: str, wanted: str | None, difference: bool) -> np.ndarray:
    """`values` in the SI unit `wanted`, or with None in whichever SI unit fits."""
    if not given:
        return values.copy()
    key = folded(given)
    # Capital S, H and D are other units than those of time.
    for target, spellings in SPELLINGS.items():
        if wanted in (None, target) and key in spellings and (wanted or len(given) > 1 or given in (key, "W")):
            return values * spellings[key]
    if is_standard_volume(given):
        raise SurgelineError(f"{given} is a flow at standard conditions, which takes the gas's density to convert")
    given = _OTHERS.get(key, given)
    if given in ("C", "F") and wanted != given:
        if wanted is None:
            raise SurgelineError(f"{given} may be a temperature or an electrical unit; write deg{given} for the first")
        given = f"deg{given}"
    if given == "Nm":
        given = "N m"
    factor, offset = units.conversion(given, _si_unit(given) if wanted is None else wanted, difference)
    return values * factor + offset


def _si_unit(given: str) -> str:
    if re.fullmatch(r"(m?bar|psi|[kM]?Pa)[ _(]*(g|a|gauge|abs)?\)?", given):
        return "Pa"
    try:
        units.check_declared(given)
    except SurgelineError:
        units.conversion(given, f"({given})")  # This refuses what is no unit at all.
        spelled = re.sub(r"\b(m|cm|mm|ft|s)([234])\b", r"\1^\2", given)
        return f"{units.registry().Quantity(1.0, spelled).to_base_units().units:~C}"
    return given
