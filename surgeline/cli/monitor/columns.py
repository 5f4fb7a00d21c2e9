"""From a measurement file and the words of `surgeline monitor` to a Log."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surgeline.analysis.monitoring.log import STATES, FlowKind, Log, at_readings_of_flow, has_own_times, in_words
from surgeline.cli.monitor.choices import LogOptions
from surgeline.cli.monitor.machine import LoggedMachine
from surgeline.cli.monitor.names import SIDES, UNITS, candidates, kind_of, words_of
from surgeline.cli.options import assignments
from surgeline.errors import SurgelineError, listing, unknown_name, warn
from surgeline.files.column_units import measures
from surgeline.files.measurements import Measurements, read_measurements
from surgeline.files.tables import split_unit
from surgeline.formatting.report_tables import ReportTable
from surgeline.maps.vanes import positions_of
from surgeline.modeling.units import to_si

_FLOWS: dict[str, tuple[FlowKind, str]] = {
    "kg/s": ("mass", "a mass flow"),
    "m^3/s": ("volume", "taken as the actual volume flow at the suction"),
    "mol/s": ("molar", "a flow at standard conditions"),
}
_VALUE_WITH_UNIT = re.compile(r"[-+]?[\d.]+\s*([^\d\s.].*)")


class _Signal(NamedTuple):
    #: One for each row, or a single fixed value.
    values: np.ndarray
    si_unit: str
    #: Where it came from, for the user to check.
    origin: str


def read_log(path: Path, chosen: LogOptions, machine: LoggedMachine) -> tuple[Log, ReportTable]:
    """The log, and a table of where each of its signals came from."""
    points = machine.characteristic.points
    wanted = {quantity: UNITS[kind_of(quantity)] for quantity in (*STATES, "flow", "speed")}
    if len(positions_of(points)) > 1:
        wanted["guide_vanes"] = (points.vane_unit,)
    given = assignments(chosen.measured, "--measured")
    for quantity in given.keys() - wanted.keys():
        raise unknown_name("quantity", quantity, wanted, "A log for this map")
    record, full_speed = _read(path, chosen, given)
    sources = _sources(record, list(wanted), given)
    columns = {quantity: source for quantity, source in sources.items() if source in record}
    if not columns:
        raise SurgelineError(f"Every quantity has a fixed value, so nothing of {record.file} would be read.")

    signals = {
        quantity: _signal(record, quantity, sources[quantity], wanted[quantity], full_speed) for quantity in wanted
    }
    flow_kind, flow_words = _FLOWS[signals["flow"].si_unit]
    if flow_kind == "volume" and any(len(word) > 1 for word in words_of(sources["flow"]) & SIDES["discharge"]):
        warn(f"{record.file}: {sources['flow']!r} is taken as a volume flow at the suction, whatever its name says.")
    values = dict(zip(signals, np.broadcast_arrays(*(signal.values for signal in signals.values())), strict=True))
    log = Log(values, flow_kind, frozenset(sources.keys() - columns.keys()), _times(record), record.start)

    notes = [f"The flow is {flow_words}."]
    if has_own_times(log):
        log = at_readings_of_flow(log)
        notes.append(f"The columns have times of their own, so all are interpolated to the flow's {len(log)} readings.")
    rows = [
        [in_words(quantity), signal.origin, "" if quantity in given else "found by its name"]
        for quantity, signal in signals.items()
    ]
    return log, ReportTable(f"Log: {record.file}", [], rows, notes)


def _read(path: Path, chosen: LogOptions, given: dict[str, str]) -> tuple[Measurements, str | None]:
    """The file, and the speed at 100 % if a unit such as "% of 12000 rpm" states it."""
    units = assignments(chosen.column_units, "--unit")
    # Only square brackets state a unit here, since a name may end in anything else that looks like one.
    units |= dict(split_unit(text) for text in given.values() if text.endswith("]") and split_unit(text)[1])
    full_speed = None
    for column, unit in units.items():
        if unit.startswith("% of "):
            units[column] = "%"
            full_speed = unit.removeprefix("% of ")
    record = read_measurements(
        path,
        time=chosen.time,
        period=chosen.period,
        units=units,
        date_order=chosen.date_order,
        decimal=chosen.log_decimal,
        sheet=chosen.log_sheet,
    )
    return record, full_speed


def _signal(
    record: Measurements, quantity: str, source: str, si_units: tuple[str, ...], full_speed: str | None
) -> _Signal:
    unit = record.units[source] if source in record else _unit_of_value(source)
    # A unit that fits none gives its error in the conversion.
    si = next((si for si in si_units if measures(unit, si)), si_units[0])
    if source not in record:
        return _Signal(np.array(to_si(source, si, quantity)), si, f"fixed at {source}")
    if quantity == "speed" and unit == "%":
        if not full_speed:
            raise SurgelineError(
                f"{record.file}: {source!r} is in per cent. Give the speed at 100 %, as in "
                f"--unit '{source}=% of 12000 rpm'."
            )
        return _Signal(
            record[source] * to_si(full_speed, si, "The speed at 100 %"), si, f"{source} [% of {full_speed}]"
        )
    if not unit:
        warn(
            f"{record.file}: the {in_words(quantity)} in {source!r} has no unit, and is taken to be in "
            f"{si or 'fractions of 1'}. State it with --unit '{source}=UNIT'."
        )
    return _Signal(record.column(source, si), si, f"{source} [{unit or si}]")


def _sources(record: Measurements, quantities: list[str], given: dict[str, str]) -> dict[str, str]:
    """For each quantity, the name of its column or the text of its fixed value."""
    sources = {quantity: _column_or_value(record, text) for quantity, text in given.items()}
    free = {name: unit for name, unit in record.units.items() if name not in sources.values()}
    faults = {}
    for quantity in quantities:
        if quantity in given:
            continue
        found = candidates(quantity, free)
        if len(found) == 1:
            sources[quantity] = found[0]
        elif found:
            faults[quantity] = f"The {in_words(quantity)} could be {listing(map(repr, found), last='or')}."
        else:
            faults[quantity] = ""
    if faults:
        missing = [in_words(quantity) for quantity, fault in faults.items() if not fault]
        sentences = [f"No column is named like the {listing(missing, last='or')}."] if missing else []
        sentences += filter(None, faults.values())
        raise SurgelineError(
            f"{record.file}: {' '.join(sentences)} Say which it is, as in --measured '{next(iter(faults))}=COLUMN "
            f"[UNIT]', or give a fixed value in place of the column. The columns are {listing(record.names, 60)}."
        )
    for column in record.names:
        if len(takers := [in_words(quantity) for quantity, source in sources.items() if source == column]) > 1:
            raise SurgelineError(f"{record.file}: the column {column!r} cannot be the {listing(takers)} at once.")
    return {quantity: sources[quantity] for quantity in quantities}


def _column_or_value(record: Measurements, text: str) -> str:
    name = split_unit(text)[0]
    alike = [column for column in record.names if column.casefold() == name.casefold()]
    if exact := [column for column in (text, name) if column in record.names]:
        return exact[0]
    if len(alike) == 1:
        return alike[0]
    # A tag such as 21PT101 or 10-PT-101 begins with a number too.
    if (unit := _unit_of_value(text)) and any(measures(unit, si) for units in UNITS.values() for si in units):
        return text
    raise unknown_name("column", name, record.names, record.file)


def _unit_of_value(text: str) -> str:
    found = _VALUE_WITH_UNIT.fullmatch(text)
    return found[1] if found else ""


def _times(record: Measurements) -> np.ndarray | None:
    try:
        return record.t
    except SurgelineError:
        return None  # The rows of a performance test need no times.
