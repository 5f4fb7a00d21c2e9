"""Maps of discharge pressure, which become maps of pressure ratio at their suction pressure."""

from __future__ import annotations

import re

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.files.column_units import measures, to_unit
from surgeline.files.map_formats.raw import RawMap
from surgeline.files.tables import CellTable
from surgeline.modeling.units import to_si

_SUCTION = {
    "reference_pressure": (re.compile(r"(suction|inlet)press(ure)?|p(s|1|in|suc|suct|suction)|(an)?saugdruck"), "Pa"),
    "reference_temperature": (re.compile(r"(suction|inlet)temp(erature)?|t(s|1|in|suc|suct|suction)"), "K"),
}
#: The suction state of a map's points may scatter by this share. More would need a correction of each point.
SAME_SUCTION = 0.02


def suction_from_columns(table: CellTable, raw: RawMap) -> None:
    """Take the suction's pressure and temperature from the columns that state them with a unit."""
    for index, name in enumerate(table.names):
        for quantity, (pattern, si_unit) in _SUCTION.items():
            if not pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())):
                continue
            numbers = table.numbers(index)
            known = numbers.values[~np.isnan(numbers.values)]
            if not numbers.unit or not known.size:
                continue
            try:
                values = to_unit(known, numbers.unit, si_unit, difference=False)
            except SurgelineError as error:
                raise table.error(table.header_line, f"the column {name!r}: {error}") from None
            if np.ptp(values) > SAME_SUCTION * values.mean():
                raise table.error(
                    table.header_line,
                    f"the column {name!r} runs from {known.min():g} to {known.max():g}, but discharge pressures "
                    f"make a map only at one suction state. Choose one with --select '{name}={known[0]:g}' "
                    "(select= in Python or a plant file).",
                )
            raw.used.add(index)
            raw.suction[quantity] = float(values.mean())
            raw.notes.append(f"The {quantity} is that of the column {name}.")


def convert_pressures(raw: RawMap, given: str | None, reference: object) -> None:
    """Divide discharge pressures by the suction's. The caller states their unit, `given`, and the `reference`."""
    if "discharge_pressure" not in raw.columns:
        return
    suction = _suction_pressure(raw, reference)
    values = raw.columns.pop("discharge_pressure")
    units = [str(unit) for unit in (raw.units.get("discharge_pressure"), given) if unit]
    if not units or not measures(units[-1], "Pa", rare=True):
        fault = f"{units[-1][:40]!r} is no known unit" if units else "there is no unit"
        raise SurgelineError(
            f"{raw.name}: {fault} for the discharge pressure. Give --head-unit (head_unit), such as bara or psig."
        )
    pressures = to_unit(values, units[-1], "Pa", difference=False)
    if measures(units[0], "Pa", rare=True) and not np.allclose(
        pressures, to_unit(values, units[0], "Pa", difference=False)
    ):
        raise SurgelineError(f"{raw.name} gives its discharge pressure in {units[0]}, but --head-unit says {given}.")
    if pressures.max() <= suction:
        raise SurgelineError(
            f"{raw.name}: no discharge pressure is above the suction's {suction / 1e5:g} bara. "
            "Is one of them a gauge pressure, or a rise?"
        )
    raw.columns["pressure_ratio"] = pressures / suction
    raw.suction["reference_pressure"] = suction
    raw.notes.append(f"The discharge pressures, in {units[-1]}, are divided by a suction of {suction / 1e5:g} bara.")


def _suction_pressure(raw: RawMap, reference: object) -> float:
    own = raw.suction.get("reference_pressure")
    if reference is None and own is not None:
        return own
    if not isinstance(reference, int | float | str) and not hasattr(reference, "magnitude"):
        raise SurgelineError(
            f"{raw.name} gives discharge pressures, which hold for one suction state. Give --reference-pressure, such "
            "as '20 bara'; in Python or a plant file, the values reference_pressure and reference_temperature."
        )
    given = to_si(reference, "Pa", "reference_pressure")
    if given <= 0:
        raise SurgelineError(f"reference_pressure must be above 0, not {reference}.")
    if own is not None and abs(given - own) > SAME_SUCTION * own:
        raise SurgelineError(f"{raw.name} has a suction of {own / 1e5:g} bara, but reference_pressure is {reference}.")
    return given
