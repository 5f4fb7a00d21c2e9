"""`surgeline monitor`: compare a compressor's log with its map."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from surgeline.cli import options
from surgeline.cli.annotated_commands import Argument, Option
from surgeline.cli.map_options import MapOptions
from surgeline.cli.monitor.choices import LogOptions, MachineOptions
from surgeline.cli.printing import noting_warnings, say, say_table
from surgeline.errors import SurgelineError

if TYPE_CHECKING:
    from surgeline.formatting.report_tables import ReportTable


def command(
    source: Annotated[Path, Argument(metavar="MAP", help="A map's file, or a plant file (.toml) with map and gas.")],
    log_file: Annotated[Path, Argument(metavar="LOG", help="The measurements, one row for each time.")],
    machine_options: MachineOptions,
    log_options: LogOptions,
    map_options: MapOptions,
    units: options.Units = "metric",
    out: Annotated[Path | None, Option(metavar="FILE", help="Write each row's results (.csv or .xlsx).")] = None,
    plot: options.Plot = None,
) -> None:
    """Compare a compressor's log with its map.

    For each row in which the machine runs, this gives the measured and the expected head, efficiency and surge margin.
    The log needs the pressure and the temperature at suction and discharge, the flow and the speed. Columns that are
    named like these are found by themselves.
    """
    from surgeline import atomic
    from surgeline.analysis.monitoring.review import review, screened
    from surgeline.cli.monitor.columns import read_log
    from surgeline.cli.monitor.machine import read_machine
    from surgeline.formatting.display_units import DisplayUnits
    from surgeline.plots.figures import figure_bytes, figure_format
    from surgeline.plots.monitored import monitor_figure
    from surgeline.reports import monitor_tables

    if out and out.suffix.lower() not in (".csv", ".xlsx"):
        raise SurgelineError(f"Cannot write {out}: the name of the table must end in .csv or .xlsx.")
    kind = figure_format(plot) if plot else ""
    shown = DisplayUnits(units)
    with noting_warnings() as warnings:
        machine = read_machine(source, machine_options, map_options)
        inputs = [log_file, *machine.files]
        atomic.check_targets([path for path in (out, plot) if path], inputs)
        log, columns = read_log(log_file, log_options, machine)
        _say(columns)
        screening = screened(log, machine.characteristic)
        gas = machine.gas_for(log, screening.usable)
        basis = monitor_tables.basis_table(source.name, machine.characteristic, gas, shown)
        _say(basis)
        reviewed = review(log, screening, machine.characteristic, gas)
    findings = monitor_tables.findings(reviewed, shown)
    for table in findings:
        _say(table)

    files: dict[Path, str | bytes] = {}
    if out and out.suffix.lower() == ".csv":
        files[out] = monitor_tables.rows_as_csv(reviewed, shown)
    elif out:
        files[out] = monitor_tables.rows_as_workbook(reviewed, shown, [columns, basis, *findings], warnings)
    if plot:
        files[plot] = figure_bytes(monitor_figure(reviewed, log_file.name, shown), kind)
    atomic.write_files(files, inputs)
    for path in files:
        say(f"Wrote {path}")


def _say(table: ReportTable) -> None:
    say(table.title)
    say_table([table.header, *table.rows] if table.header else table.rows)
    for note in table.notes:
        say(f"  {note}")
    say()
