"""The options of `surgeline monitor` that describe the machine and the log."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from surgeline.cli import options
from surgeline.cli.annotated_commands import Option


@dataclass(frozen=True)
class MachineOptions:
    """What the map's own options leave open."""

    gas: Annotated[
        str | None,
        Option(
            metavar="GAS",
            help="air; a fluid; mole shares, as in 'methane=92, ethane=8'; or 'molar_mass=18 g/mol, kappa=1.3'.",
        ),
    ] = None
    reference_temperature: Annotated[
        str | None, Option(metavar="TEMPERATURE", help="The suction temperature that the map holds for.")
    ] = None
    values: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Another setting of the map, such as reference_density or process."),
    ] = None
    compressor: Annotated[str | None, Option(metavar="NAME", help="Which one, in a plant file with several.")] = None
    components: options.Components = None


@dataclass(frozen=True)
class LogOptions:
    """How the log is read."""

    measured: Annotated[
        list[str] | None,
        Option(
            metavar="QUANTITY=COLUMN",
            help="The column for suction_pressure, suction_temperature, discharge_pressure, discharge_temperature, "
            "flow, speed or guide_vanes. Its unit may follow, as in 'PT-101 [barg]'. A fixed value can replace it.",
        ),
    ] = None
    column_units: Annotated[
        list[str] | None, Option("--unit", metavar="COLUMN=UNIT", help="The unit of a column of the log.")
    ] = None
    time: Annotated[str | None, Option(metavar="COLUMN", help="The time column, if it is not found by itself.")] = None
    period: Annotated[str | None, Option(metavar="TIME", help="The time between rows, if there is no time column.")] = (
        None
    )
    date_order: Annotated[str | None, Option(metavar="ORDER", help="dmy, mdy or ymd, where dates leave it open.")] = (
        None
    )
    log_decimal: Annotated[
        str | None, Option(metavar="MARK", help="The log's decimal mark, where 1,234 could mean two things.")
    ] = None
    log_sheet: Annotated[str | None, Option(metavar="NAME", help="The log's sheet in a workbook.")] = None
