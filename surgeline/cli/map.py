"""`surgeline map`: what was read from a compressor map's file."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import numpy as np

from surgeline.atomic import check_targets
from surgeline.cli.annotated_commands import Argument, Option
from surgeline.cli.map_options import MapOptions
from surgeline.cli.options import Plot, Units
from surgeline.cli.printing import complain, say, say_table
from surgeline.errors import unknown_name
from surgeline.files.maps import REPRESENTATIONS, read_points
from surgeline.formatting.display_units import DisplayUnits, is_share
from surgeline.maps import MapPoints
from surgeline.maps.point_checks import check_values
from surgeline.maps.vanes import group_lines
from surgeline.plots.figures import figure_format, save_figure
from surgeline.plots.map_points import map_figure

#: The SI unit of each column that a map may have beside speed and flow.
_UNITS = {"pressure_ratio": "", "head": "J/kg", "efficiency": "", "power": "W"}


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A table, Engauge curves, a GasTurb or an NPSS map.")],
    reading: MapOptions,
    csv: Annotated[bool, Option("--csv", help="Print the points as read, in SI, and nothing else.")] = False,
    plot: Plot = None,
    units: Units = "metric",
) -> None:
    """Read a compressor map, and list, print or draw its points."""
    inputs = [file, *reading.files]
    representation = reading.representation or "table"
    if representation not in REPRESENTATIONS:
        raise unknown_name("representation", representation, REPRESENTATIONS)
    if plot:
        figure_format(plot)
        check_targets([plot], inputs)
    points, companion, parameters = read_points({"file": file, **reading.keywords()}, reading.reference_pressure)
    check_values(points)
    # Curves of efficiency or power make no characteristic by themselves, but can be looked at all the same.
    whole = points.head is not None or points.pressure_ratio is not None
    characteristic = REPRESENTATIONS[representation](points, companion, **parameters) if whole else None
    shown = DisplayUnits(units)
    if plot:
        save_figure(map_figure(characteristic or points, file.name, shown), plot, inputs)
    if csv:
        _print_points(points)
        for note in _doubts(points):
            complain(f"Note: {note}")
        return
    for each in filter(None, (points, companion)):
        _summarise(each, shown)
    if characteristic is not None and points.guide_vanes is not None:
        usual = points.vane_text(characteristic.open_vanes)
        say(f"A Compressor on this map has the input guide_vanes, which is {usual} unless it is set.")
    if whole and not companion and points.efficiency is None and points.power is None:
        say("There is no efficiency or power. Add --efficiency-file or --power-file, if you have one.")
    if plot:
        say(f"Wrote {plot}")


def _print_points(points: MapPoints) -> None:
    columns = {name: getattr(points, name) for name in ("speed", "flow", *_UNITS) if getattr(points, name) is not None}
    if columns.keys() & {"head", "pressure_ratio"}:
        power = {"power": columns.pop("power")} if "power" in columns else {}
        columns = columns | {"efficiency": columns.get("efficiency", np.full(len(points), np.nan))} | power
    if points.guide_vanes is not None:
        columns["guide_vanes"] = points.guide_vanes
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    lines = (",".join("" if math.isnan(value) else f"{value:.15g}" for value in row) for row in rows)
    say("\n".join([",".join(columns), *lines]))


def _doubts(points: MapPoints) -> list[str]:
    """The notes that bear on the numbers."""
    notes = [note for note in points.notes if not note.startswith(("Read as", "Columns"))]
    if points.relative_speed:
        notes.append("The speeds are relative. For rad/s, give the speed at 100 %, as in --speed-unit '12000 rpm'.")
    return notes


def _summarise(points: MapPoints, shown: DisplayUnits) -> None:
    groups = group_lines(points.speed, points.guide_vanes)
    say(f"{points.source['file']}: {len(points)} points on {len(groups)} speed lines")
    for note in dict.fromkeys([*points.notes, *_doubts(points)]):
        say(f"  {note}")
    if points.unused_columns:
        say("  To choose other columns, give --column QUANTITY=NAME.")
    flow_unit = shown.of("m^3/s" if points.flow_kind == "volume" else "kg/s")
    columns = {flow_unit.titled(f"{points.flow_kind} flow"): flow_unit.convert(points.flow)}
    for name, si_unit in _UNITS.items():
        if (values := getattr(points, name)) is not None:
            unit = shown.of(si_unit, share=is_share(name))
            columns[unit.titled(name.replace("_", " "))] = unit.convert(values)
    if points.surge_flow is not None:
        columns[flow_unit.titled("surge flow")] = flow_unit.convert(points.surge_flow)
    header = ["speed", "points", *columns]
    rows: list[list[object]] = []
    for group in groups:
        spans = (_span(values[group]) for values in columns.values())
        rows.append([points.speed_text(points.speed[group].mean()), len(group), *spans])
    if points.guide_vanes is not None:
        header.insert(0, "guide vanes")
        for row, group in zip(rows, groups, strict=True):
            row.insert(0, points.vane_text(points.guide_vanes[group[0]]))
    say()
    say_table([header, *rows])
    say()


def _span(values: np.ndarray) -> str:
    known = values[~np.isnan(values)]
    if not known.size:
        return "none"
    return " to ".join(dict.fromkeys([f"{known.min():.6g}", f"{known.max():.6g}"]))
