"""The options that say how a map's file is read, for every command that takes one."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from surgeline.cli.annotated_commands import Option
from surgeline.cli.options import assignments


def _option(metavar: str, text: str) -> Option:
    return Option(metavar=metavar, help=text)


@dataclass(frozen=True)
class MapOptions:
    """Each field is an option, and is named after the argument of `read_map` that it becomes."""

    flow_unit: Annotated[str | None, _option("UNIT", "Such as kg/s, lbm/s or m^3/h, if the map has none.")] = None
    head_unit: Annotated[str | None, _option("UNIT", "Such as kJ/kg, m or ft, if the map has none.")] = None
    speed_unit: Annotated[
        str | None, _option("UNIT", "Such as rpm; for relative speeds, '12000 rpm' or '% of 12000 rpm'.")
    ] = None
    power_unit: Annotated[str | None, _option("UNIT", "Such as kW, if the map has none.")] = None
    efficiency_file: Annotated[Path | None, _option("FILE", "Efficiency curves that belong to the map.")] = None
    power_file: Annotated[Path | None, _option("FILE", "Shaft power curves that belong to the map.")] = None
    surge_file: Annotated[Path | None, _option("FILE", "The surge line that belongs to the map.")] = None
    representation: Annotated[
        str | None, _option("NAME", "The curves through the points: table (the default) or polynomial.")
    ] = None
    columns: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="QUANTITY=NAME",
            help="The map's column for speed, flow, head, efficiency, guide_vanes, surge_flow, ...",
        ),
    ] = None
    select: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Take only these rows of the map, such as those of one gas case.")
    ] = None
    sheet: Annotated[str | None, _option("NAME", "The map's sheet in a workbook.")] = None
    alpha: Annotated[float | None, _option("NUMBER", "The vane setting of an NPSS map.")] = None
    decimal: Annotated[str | None, _option("MARK", "The map's decimal mark, where 1,234 could mean two things.")] = None
    speed: Annotated[str | None, _option("SPEED", "Of a fixed-speed machine, if the map has none.")] = None
    vane_unit: Annotated[str | None, _option("UNIT", "Of the guide vanes, deg or %, if the map has none.")] = None
    molar_mass: Annotated[str | None, _option("MASS", "Of the gas, for a map in standard volumes: '18 g/mol'.")] = None
    reference_pressure: Annotated[str | None, _option("PRESSURE", "The suction pressure that the map holds for.")] = (
        None
    )

    @property
    def files(self) -> list[Path]:
        """The further files that belong to the map."""
        return [path for path in (self.efficiency_file, self.power_file, self.surge_file) if path]

    def keywords(self) -> dict[str, Any]:
        """The arguments of `read_map` that were given."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.columns:
            given["columns"] = assignments(self.columns, "--column")
        if self.select:
            given["select"] = assignments(self.select, "--select")
        return given
