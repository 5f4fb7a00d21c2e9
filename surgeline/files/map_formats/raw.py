"""A map's numbers as its file has them, and their conversion to SI."""

from __future__ import annotations

import itertools
import re
import statistics
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError, listing
from surgeline.files.cells import plain
from surgeline.files.column_units import measures, respelled, to_unit
from surgeline.gases import AIR
from surgeline.maps import MapPoints
from surgeline.modeling.declarations import checked_number
from surgeline.modeling.medium import constants_of
from surgeline.modeling.spellings import IN_MAPS
from surgeline.modeling.units import GasNeeded, ambiguity, standard_conditions

#: The SI units that each quantity can have. A speed without a unit is relative.
TARGETS = {"speed": ("rad/s", ""), "flow": ("kg/s", "m^3/s", "mol/s"), "head": ("J/kg",), "power": ("W",)}
#: Ends the unit of a column such as "Standard flow [m3/h]".
UNSTATED_STANDARD = " at standard conditions"
_EXAMPLES = {
    "speed": "rpm, or '% of 12000 rpm'",
    "flow": "kg/s, lbm/s or m^3/h",
    "head": "kJ/kg, m or ft; bara for a discharge pressure",
    "power": "kW",
}


@dataclass
class RawMap:
    """Columns by the names of MapPoints, with the units that the file states."""

    name: str
    format: str
    columns: dict[str, np.ndarray]
    rows: Any
    units: dict[str, str] = field(default_factory=dict)
    corrected: bool = False
    process: str | None = None
    notes: list[str] = field(default_factory=list)
    #: A speed and the mechanical loss there, in the file's units.
    loss: tuple[float, float] | None = None
    #: The SI unit of the guide vanes, once they are converted.
    vane_unit: str = "rad"
    #: For discharge pressures, what is known of `reference_pressure` and `reference_temperature`, in SI.
    suction: dict[str, float] = field(default_factory=dict)
    #: A surge line of the file's own. Where it states no unit, it has the map's.
    surge: RawMap | None = None
    #: Of a table with named columns: the places of the columns that were taken, and the names of the others.
    used: set[int] = field(default_factory=set)
    unused: list[str] = field(default_factory=list)


def size_of(quantity: str, unit: str, rare: bool = False) -> tuple[float, str] | None:
    """A unit's size and SI unit, if it suits the quantity. It may be "1000 m^3/h", "12000 rpm" or "% of 12000 rpm"."""
    text, factor = plain(unit), 1.0
    if share := re.fullmatch(r"(?:%|percent|per cent) of (.+)", text, re.I):
        text, factor = share[1], 0.01
    if multiple := re.fullmatch(r"(?:x ?)?(\d+\.?\d*(?:e\d)?) ?(1/min|[^\d./^].*)", text, re.I):
        text, factor = multiple[2], factor * float(multiple[1])
    text = respelled(text, IN_MAPS.get(quantity, {}))
    for with_rare, target in itertools.product((False, rare), TARGETS[quantity]):
        if measures(text, target, with_rare) and 0 < factor < np.inf:
            return factor * float(to_unit(np.ones(1), text, target, difference=False)[0]), target
    return None


def to_points(raw: RawMap, given: dict[str, str | None], source: dict[str, Any]) -> tuple[MapPoints, dict[str, float]]:
    """The points in SI, and the size of each unit. `given` has the units that the caller states."""
    sizes, missing = {}, []
    for quantity in TARGETS:
        if quantity in raw.columns:
            if size := _size(raw, quantity, given.get(quantity)):
                sizes[quantity] = size
            else:
                missing.append(quantity)
    if missing:
        flags = listing(f"--{quantity}-unit (such as {_EXAMPLES[quantity]})" for quantity in missing)
        keywords = listing(f"{quantity}_unit" for quantity in missing)
        raise SurgelineError(
            f"{raw.name} does not state the unit of its {listing(missing)}. Give {flags}; "
            f"in Python or a plant file, {keywords}."
        )
    if sizes["flow"][1] == "mol/s":
        molar_mass = _molar_mass(raw, str(given.get("flow") or raw.units["flow"]), source.get("molar_mass"))
        sizes["flow"] = sizes["flow"][0] * molar_mass, "kg/s"
    with np.errstate(over="ignore"):
        columns = {
            name: values * sizes.get(name.removeprefix("surge_"), (1.0,))[0] for name, values in raw.columns.items()
        }
    if "efficiency" in columns:
        known = columns["efficiency"][columns["efficiency"] > 0]
        # The values decide, since a spreadsheet stores the 78 % that it shows as 0.78.
        # NumPy's own median would first load its masked arrays, which takes longer than reading the map.
        if known.size and statistics.median(known.tolist()) > 1.5:
            columns["efficiency"] = columns["efficiency"] / 100
    points = MapPoints(
        **columns,
        flow_kind="volume" if sizes["flow"][1] == "m^3/s" else "corrected" if raw.corrected else "mass",
        process=raw.process,
        relative_speed=not sizes["speed"][1],
        source=source,
        rows=raw.rows,
        notes=(f"Read as {raw.format}.", *raw.notes),
        vane_unit=raw.vane_unit,
        suction_pressure=raw.suction.get("reference_pressure"),
        unused_columns=tuple(raw.unused),
    )
    return points, {quantity: size[0] for quantity, size in sizes.items()}


def _size(raw: RawMap, quantity: str, given: str | None) -> tuple[float, str] | None:
    stated = raw.units.get(quantity, "")
    own = size_of(quantity, stated, rare="%" not in stated) if stated else None
    if quantity == "speed" and own is None and "%" in stated:
        own = 0.01, ""
    if quantity == "speed" and own == (0.01, "") and raw.columns["speed"].max() < 2:
        own = 1.0, ""  # Cells formatted as per cent hold fractions.
    if given is None:
        if stated and not own:
            raise _wrong_unit(raw.name, quantity, stated)
        return own
    size = size_of(quantity, str(given), rare=True)
    if size is None:
        raise _wrong_unit(raw.name, quantity, str(given))
    # The mass of one standard volume may be given in place of the gas's molar mass.
    if own is None or ((own[1], size[1]) == ("mol/s", "kg/s") and str(given)[:1].isdigit()):
        return size
    if not own[1] and size[1]:  # Relative speeds, and the speed that they refer to.
        in_percent = re.match(r"\s*(%|per ?cent)", given, re.I)
        if re.search(r"\d\s*[^\d/]", given) or own[0] == 1:
            return own[0] * size[0] * (100 if in_percent else 1), size[1]
    if size[1] != own[1] or not np.isclose(size[0], own[0], rtol=1e-6):
        advice = "Give the speed at 100 %, such as '% of 12000 rpm'" if not own[1] else "Leave it out, or mend the file"
        raise SurgelineError(
            f"{raw.name} gives its {quantity} in {stated}, but --{quantity}-unit says {given}. {advice}."
        )
    return own


def _molar_mass(raw: RawMap, unit: str, given: object) -> float:
    """That of the gas of a map whose flows are standard volumes or moles."""
    # Without any factor that leads it.
    conditions = standard_conditions(re.sub(r"^(x ?)?[\d.e^]+ ?", "", plain(unit)))
    counted = f"gas at standard conditions ({conditions})" if conditions else "moles"
    if given is None:
        raise GasNeeded(
            f"{raw.name}: its flow counts {counted}, which takes the gas to convert. Give --molar-mass, such as "
            "'18.5 g/mol'. In Python that is molar_mass, and in a plant file it is enough to state the [gas]."
        )
    molar_mass = checked_number(given, constants_of(AIR)["molar_mass"], "molar_mass")
    raw.notes.append(f"The flow counts {counted}, and is made a mass flow at {1000 * molar_mass:.5g} g/mol.")
    return molar_mass


def _wrong_unit(name: str, quantity: str, unit: str) -> SurgelineError:
    if unit.endswith(UNSTATED_STANDARD):
        return SurgelineError(
            f"{name}: its flow is in {unit}, but it does not say which. "
            "Give --flow-unit (flow_unit), such as Nm3/h for 0 °C, Sm3/h for 15 °C or scfm for 60 °F."
        )
    fault = ambiguity(unit) or f"{unit[:40]!r} is not a known unit of {quantity}"
    return SurgelineError(f"{name}: {fault}. Give --{quantity}-unit ({quantity}_unit), such as {_EXAMPLES[quantity]}.")
