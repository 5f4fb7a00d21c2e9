"""Maps in tables with named columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surgeline.errors import listing, unknown_name
from surgeline.files.cells import looks_like_unit, plain
from surgeline.files.column_units import measures
from surgeline.files.map_formats.guide_vanes import (
    VANE_NAME,
    drop_scheduled_vanes,
    vanes_from_captions,
    vanes_from_column,
)
from surgeline.files.map_formats.mixed_curves import keep_selected, refuse_mixed_curves
from surgeline.files.map_formats.pressures import suction_from_columns
from surgeline.files.map_formats.raw import TARGETS, UNSTATED_STANDARD, RawMap, size_of
from surgeline.files.map_formats.speed_blocks import speeds_from_captions
from surgeline.files.tables import CellTable
from surgeline.modeling.units import ambiguity

# Names are matched in lower case, without spaces, punctuation or the number of a measuring station. The first pattern
# is a whole name, usually a symbol; the second may be part of one. The first quantity that matches is taken.
_CORRECTED = "(?:c|cor|corr|corrected|r|red|ref)"
_NAMES = {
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
        rf"(?:m|w|q|v|mdot|vdot|qv|qm|mf|mfr|ṁ|wa|qs|qin){_CORRECTED}?(?:map)?|[ais]?cfm",
        "flow|capacity|(?:massen|volumen)strom|durchsatz|d[ée]bit|caudal|vaz[aã]o|inletvolume",
    ),
    "discharge_pressure": (
        r"p(?:d|2|out|dis|disch|discharge)|pressure",
        "(?:disch|discharge|outlet|delivery|exit|final)press|pressure(?:out|disch)|(?:end|austritts)druck",
    ),
}
#: These can be named too, but are read by modules of their own.
_FURTHER = ("guide_vanes", "surge_flow")
_OTHER_THINGS = re.compile(
    "surge|^sll|pumpgrenze|choke|stonewall|margin|coeff|tip|sound|sonic|mach(?!ine)|bleed|leak|cool|oil|fuel|recycle|loss|error|uncert|"
    "turbine|mechanicaleff|motor|header|specificspeed"
)


@dataclass(frozen=True)
class _Candidate:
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
    def process(self) -> str | None:
        if re.search(r"pol|^(eta|η|eff|h|y|dh)p$", self.key):
            return "polytropic"
        return "isentropic" if re.search(r"isen|adiab|^(eta|η|eff|h|y|dh)(s|is|ad)$|^(is|ad)e", self.key) else None


def read_columns(
    table: CellTable,
    given: dict[str, str | None],
    chosen: Mapping[str, str],
    companion: str | None,
    options: Mapping[str, Any],
) -> RawMap:
    """The map in a table. `chosen` names columns outright. A `companion` is the only quantity wanted of the lines.

    Of the `options` of `read_map`, this heeds `select` and `speed`. The table keeps only the rows that are taken.
    """
    found: dict[str, list[_Candidate]] = {quantity: [] for quantity in _NAMES}
    for index in range(len(table.names)):
        if candidate := _recognise(index, table.names[index], table.units[index]):
            found[candidate.quantity].append(candidate)
    for quantity, name in chosen.items():
        if quantity not in (*found, *_FURTHER):
            raise unknown_name("quantity", quantity, [*found, *_FURTHER], "A map")
        index = column_index(table, name)
        for others in found.values():
            others[:] = [other for other in others if other.index != index]
        if quantity in found:
            _, unit = quantity_of(table.names[index], table.units[index])
            found[quantity] = [_Candidate(index, quantity, unit, _key(name), 0)]
    picks = _choose(table, found, given, chosen, companion)

    raw = RawMap(table.sheet.name, "a table with named columns", {}, table.lines, corrected=picks["flow"].corrected)
    if table.cut_short:
        raise table.error(table.lines[-1], "the file ends in the middle of this row. Is it cut short?")
    if "speed" not in picks and "speed" not in options:
        speeds_from_captions(table, raw)
    for quantity, pick in picks.items():
        numbers = table.numbers(pick.index)
        raw.columns[quantity] = _complete(table, pick, numbers.values, raw.notes)
        raw.units[quantity] = (pick.unit if numbers.unit == table.units[pick.index] else numbers.unit) or (
            "%" if re.search("percent|pct", pick.key) else ""
        )
    if "speed" in picks and not raw.units["speed"] and re.search("rel", picks["speed"].key):
        raw.units["speed"] = "relative" if raw.columns["speed"].max() < 2 else "%"
    processes = {pick.process for name, pick in picks.items() if name in ("head", "efficiency")} - {None}
    if len(processes) > 1:
        raise table.error(table.header_line, "the head and the efficiency must both be polytropic, or both isentropic.")
    raw.process = next(iter(processes), None)
    raw.notes.insert(0, f"Columns: {', '.join(f'{name} = {table.names[pick.index]}' for name, pick in picks.items())}.")
    if passed := [table.names[c.index] for name in found for c in found[name] if c != picks.get(name)]:
        raw.notes.insert(1, f"Not used: {listing(passed)}. To choose, give --column QUANTITY=NAME.")
    if "speed" in options:
        if "speed" in picks:
            name = table.names[picks["speed"].index]
            raise table.error(
                table.header_line, f"the column {name!r} gives the speeds, so leave out --speed (speed=)."
            )
        raw.columns["speed"] = np.ones(len(table.rows))
    used = keep_selected(table, raw, options.get("select", {}), strict=not companion)
    _tell_curves_apart(table, raw, [*used, *(pick.index for pick in picks.values())], chosen)
    if "discharge_pressure" in picks:
        suction_from_columns(table, raw)
    return raw


def _tell_curves_apart(table: CellTable, raw: RawMap, used: list[int], chosen: Mapping[str, str]) -> None:
    """Guide vanes become an axis. Any other column that is not `used` must not split the points."""
    if "guide_vanes" in chosen:
        vanes = [column_index(table, chosen["guide_vanes"])]
    else:
        vanes = [index for index in range(len(table.names)) if index not in used and holds_vanes(table, index)][:1]
    if vanes:
        vanes_from_column(table, raw, vanes[0])
    else:
        vanes_from_captions(table, raw)
    drop_scheduled_vanes(raw)
    ordinate = next(quantity for quantity in raw.columns if quantity not in ("speed", "flow"))
    refuse_mixed_curves(table, raw, ordinate, [*used, *vanes])


def holds_vanes(table: CellTable, index: int) -> bool:
    """Whether a column gives the settings of guide vanes. "Head at IGV 30" does not."""
    name = table.names[index]
    return bool(VANE_NAME.match(name)) and quantity_of(name, table.units[index])[0] is None


def column_index(table: CellTable, name: object) -> int:
    """The column with this name, in any letter case."""
    for index, known in enumerate(table.names):
        if known.casefold() == str(name).casefold():
            return index
    raise unknown_name("column", name, table.names, table.sheet.name)


def quantity_of(name: str, unit: str) -> tuple[str | None, str]:
    """What a column with this name and unit holds, and its unit, which may be part of the name."""
    candidate = _recognise(0, name, unit)
    return (candidate.quantity, candidate.unit) if candidate else (None, unit)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("%", "percent"))


def _recognise(index: int, header: str, unit: str) -> _Candidate | None:
    name = header
    if not unit:
        name, unit = _unit_in_name(name)
    key = _key(name)
    if re.search(r"(?<![a-z\d])x? ?(10{2,}|10\^?-?\d|1e-?\d)(?!\d)|thousand", name, re.I):
        unit = f"{unit}, scaled as in {header!r}"  # No unit is spelled so; the user is asked.
    elif re.search("standard|normal(?!i)|^std", key) and measures(unit, "m^3/s"):
        unit = unit + UNSTATED_STANDARD
    if _OTHER_THINGS.search(key) or name.startswith("column "):
        return None
    stem = re.sub("percent|pct", "", key)
    numbered = re.fullmatch(r"(\D{2,}?)x?(\d+)", stem)
    for quantity, (symbol, word) in _NAMES.items():
        if re.fullmatch(symbol, stem) or re.search(word, stem) or (numbered and re.fullmatch(symbol, numbered[1])):
            if len(stem) <= 2 and quantity in TARGETS and unit and not size_of(quantity, unit):
                continue  # A letter such as V or H stands for many things.
            if quantity == "discharge_pressure" and size_of("power", unit):
                continue  # So does P2.
            station = int(numbered[2][:9]) if numbered else -bool(re.search("design|rated|line|index|number", key))
            return _Candidate(index, quantity, unit, numbered[1] if numbered else key, station)
    # An unknown name may still have a telling unit.
    for quantity, targets in TARGETS.items():
        if any(target and measures(unit, target) for target in targets):
            return _Candidate(index, quantity, unit, key, -2)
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
        return (rest if len(_key(rest)) > 1 or _key(rest) == "n" else name), found[0]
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


def _choose(
    table: CellTable,
    found: dict[str, list[_Candidate]],
    given: dict[str, str | None],
    chosen: Mapping[str, str],
    companion: str | None,
) -> dict[str, _Candidate]:
    """One column for each quantity. Corrected ones go with a pressure ratio, and the last station is the outlet."""

    def suits(candidate: _Candidate) -> int:
        """2 if the column's unit is the one given, 0 if it is another, else 1."""
        unit = given.get(candidate.quantity)
        size = size_of(candidate.quantity, str(unit)) if unit else None
        if not unit or not candidate.unit:
            return 1
        own = size_of(candidate.quantity, candidate.unit)
        return 2 if size and own and np.isclose(size[0], own[0]) and size[1] == own[1] else 0

    def best(quantity: str, preferred: object) -> None:
        def merit(c: _Candidate) -> tuple:
            liked = (
                preferred in (c.corrected, c.process)
                if quantity in ("speed", "flow")
                else c.process in (preferred, None)
            )
            return (
                suits(c) > 0,
                c.station >= 0,
                liked,
                suits(c),
                bool(c.unit),
                c.station,
                c.process == preferred,
                len(c.key) > 1,
                -c.index,
            )

        if found[quantity]:
            picks[quantity] = max(found[quantity], key=merit)

    picks: dict[str, _Candidate] = {}
    heads = [head for head in found["head"] if head.station >= 0 or not found["pressure_ratio"]]
    by_head = bool(heads) and "pressure_ratio" not in chosen
    if by_head and found["pressure_ratio"] and "head" not in chosen:
        by_head = not any(flow.corrected for flow in found["flow"]) and bool(given.get("head") or heads[0].unit)
    best("flow", not by_head)
    best("speed", "flow" in picks and picks["flow"].corrected)
    if by_head and "flow" in picks and "flow" not in chosen and not given.get("flow"):
        volumes = (flow for flow in found["flow"] if measures(flow.unit, "m^3/s"))
        picks["flow"] = next(volumes, picks["flow"])
    # A discharge pressure holds for one suction only, so it is the last resort.
    if not companion and ("discharge_pressure" in chosen or not (found["head"] or found["pressure_ratio"])):
        best("discharge_pressure", None)
    elif not companion:
        best("head" if by_head else "pressure_ratio", "polytropic")
    if companion != "power" and "power" not in chosen:
        best("efficiency", (picks["head"].process or "polytropic") if "head" in picks else "isentropic")
    if "efficiency" not in picks and companion != "efficiency":
        best("power", None)
        if "power" in picks and len(picks) > 3 and not (picks["power"].unit or given.get("power")):
            del picks["power"]
    missing = [] if "flow" in picks else ["flow"]
    if picks.keys() <= {"speed", "flow"}:
        missing.append(companion or "pressure ratio or head")
    if missing:
        raise table.error(
            table.header_line,
            f"this is not a compressor map: no column for {listing(missing)} among {listing(table.names)}. "
            "If one has another name, give --column QUANTITY=NAME (columns= in Python or a plant file).",
        )
    return {quantity: picks[quantity] for quantity in sorted(picks, key=lambda name: (name != "speed", name != "flow"))}


def _complete(table: CellTable, pick: _Candidate, values: np.ndarray, notes: list[str]) -> np.ndarray:
    """A column without gaps, except in efficiency or power. A speed may be given once for its whole line."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    cells = [plain(cell) for cell in table.cells(pick.index)]
    once_a_line = pick.quantity == "speed" and not gaps[0] and not np.any(~gaps[1:] & ~gaps[:-1])
    if once_a_line and not any(cells[row] for row in np.flatnonzero(gaps)):
        return values[np.maximum.accumulate(np.where(gaps, 0, np.arange(len(values))))]
    for row in np.flatnonzero(gaps):
        if pick.quantity not in ("efficiency", "power") or re.search(r"\d", cells[row].replace("DIV/0", "")):
            fault = f"holds {cells[row][:40]!r}, which is not a number" if cells[row] else "has no value"
            advice = " Is the file cut short?" if row == len(values) - 1 else ""
            raise table.error(table.lines[row], f"the column {table.names[pick.index]!r} {fault}.{advice}")
    lines = listing(str(table.lines[row]) for row in np.flatnonzero(gaps))
    notes.append(f"No {pick.quantity} on line {lines}; it is interpolated from the other points.")
    return values
