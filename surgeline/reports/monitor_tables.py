"""The tables of a log that was compared with a map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surgeline.analysis.monitoring.review import Review
from surgeline.formatting.column_tables import ColumnTable, csv_text
from surgeline.formatting.display_units import DisplayUnit, DisplayUnits
from surgeline.formatting.report_tables import Cell, Number, ReportTable, computed
from surgeline.formatting.workbook import workbook_bytes
from surgeline.gases import Gas, IdealGas, RealGas
from surgeline.maps.from_points import MapCharacteristic
from surgeline.modeling.scope import slots_of
from surgeline.reports.run_tables import warning_table


def basis_table(name: str, characteristic: MapCharacteristic, gas: Gas, units: DisplayUnits) -> ReportTable:
    """What the rows are compared with."""
    points = characteristic.points
    speeds = f"{points.speed_text(points.speed.min())} to {points.speed_text(points.speed.max())}"
    ordinate = "pressure ratio" if points.head is None else "head"
    rows = [
        ["lines", f"{ordinate} against {points.flow_kind} flow, from {speeds}"],
        ["head and efficiency", characteristic.process],
        ["gas", _gas_text(gas, units)],
    ]
    slots = slots_of(characteristic)
    if slots["reference_pressure"].given or points.flow_kind == "corrected":
        pressure = units.text(slots["reference_pressure"].value, "Pa")
        temperature = units.text(slots["reference_temperature"].value, "K")
        density = slots.get("reference_density")
        own_gas = units.text(density.value, "kg/m^3") if density else "this same gas"
        rows.append(["made for", f"a suction at {pressure} and {temperature}, with {own_gas}"])
    return ReportTable(f"Map: {name}", [], rows, points.notes)


def _gas_text(gas: Gas, units: DisplayUnits) -> str:
    if isinstance(gas, IdealGas):
        return f"ideal, {units.text(gas.molar_mass, 'kg/mol')}, kappa {gas.kappa:g}, Z {gas.compressibility:g}"
    if isinstance(gas, RealGas):
        pressures = " to ".join(units.text(p, "Pa") for p in gas.pressure_range)
        temperatures = " to ".join(units.text(temperature, "K") for temperature in gas.temperature_range)
        return f"real, {units.text(gas.molar_mass, 'kg/mol')}, known from {pressures} and from {temperatures}"
    return type(gas).__name__


def findings(review: Review, units: DisplayUnits) -> list[ReportTable]:
    """The counts of rows, and then the results of those on the map and of those off it."""
    groups = review.groups()
    titles = {
        "on the map": "Rows on the map",
        "off the map": "Rows off the map, whose expected values are extrapolated",
    }
    summaries = [_summary(review, groups[key], title, units) for key, title in titles.items() if groups[key].any()]
    return [_counts(review), *summaries]


def _counts(review: Review) -> ReportTable:
    counted = {f"left out: {reason}": rows for reason, rows in review.screening.left_out.items()}
    counted |= {f"compared: {group}": rows for group, rows in review.groups().items() if rows.any()}
    counted |= {f"flagged: {flag.label}": flag.rows for flag in review.flags}
    rows: list[list[Cell]] = []
    for label, marked in counted.items():
        count = int(np.count_nonzero(marked))
        rows.append([label, Number(count, str(count))])
    return ReportTable(f"Rows in the log: {len(review.log)}", [], rows)


def _results(review: Review, units: DisplayUnits) -> list[tuple[str, DisplayUnit, np.ndarray, np.ndarray, np.ndarray]]:
    """Each quantity's name and unit, with its measured and expected values and their deviation."""
    found = review.comparison
    process = review.characteristic.process
    per_cent = units.of("", share=True)
    return [
        (f"{process} head", units.of("J/kg"), found.head, found.expected_head, found.head_deviation),
        (f"{process} efficiency", per_cent, found.efficiency, found.expected_efficiency, found.efficiency_deviation),
        ("surge margin", per_cent, found.surge_margin, found.expected_surge_margin, found.surge_margin_deviation),
    ]


def _summary(review: Review, group: np.ndarray, title: str, units: DisplayUnits) -> ReportTable:
    per_cent = units.of("", share=True)
    rows: list[list[Cell]] = []
    for name, unit, measured, expected, deviation in _results(review, units):
        # The medians of different rows could not be held against each other.
        both = group & np.isfinite(deviation)
        count = int(np.count_nonzero(both))
        if count:
            medians = [computed(np.median(values[both]), unit) for values in (measured, expected)]
            spread = [computed(value, per_cent) for value in np.quantile(deviation[both], [0.5, 0.05, 0.95])]
            rows.append([unit.titled(name), Number(count, str(count)), *medians, *spread])
    header = ["medians", "rows", "measured", "expected", "deviation [%]", "5th percentile", "95th percentile"]
    least = per_cent.text(review.comparison.surge_margin[group].min())
    return ReportTable(title, header if rows else [], rows, [f"The least surge margin is {least}."])


def row_table(review: Review, units: DisplayUnits) -> ColumnTable:
    """One row for each that was compared."""
    found = review.comparison
    log = review.log
    if (timestamps := log.timestamps()) is not None:
        table = {"time": timestamps[found.rows]}
    elif log.t is not None:
        table = {"time [s]": log.t[found.rows]}
    else:
        table = {"row": found.rows + 1}

    def add(name: str, unit: DisplayUnit, values: np.ndarray) -> None:
        table[unit.titled(name)] = unit.convert(values)

    add("speed", units.of("rad/s"), found.speed)
    add("mass flow", units.of("kg/s"), found.m_flow)
    add("inlet volume flow", units.of("m^3/s"), found.inlet_volume_flow)
    add("pressure ratio", units.of(""), found.pressure_ratio)
    for name, unit, measured, expected, deviation in _results(review, units):
        add(name, unit, measured)
        add(f"expected {name}", unit, expected)
        add(f"{name} deviation", units.of("", share=True), deviation)
    labels = np.full(len(found.rows), "", dtype=object)
    for flag in review.flags:
        labels[flag.rows] += f"; {flag.label}"
    table["flags"] = np.array([text.removeprefix("; ") for text in labels], dtype=object)
    return table


def rows_as_csv(review: Review, units: DisplayUnits) -> str:
    return csv_text(row_table(review, units))


def rows_as_workbook(
    review: Review, units: DisplayUnits, tables: Sequence[ReportTable], warnings: Sequence[str]
) -> bytes:
    """The warnings and these tables on one sheet, and the rows on another."""
    sheets = [("Summary", [warning_table(warnings), *tables])]
    return workbook_bytes("A log against a map", sheets, {"Rows": row_table(review, units)})
