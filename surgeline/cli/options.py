"""The arguments that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

from surgeline.cli.annotated_commands import Argument, Option
from surgeline.errors import SurgelineError

#: A report under such a name would not open, since it is HTML whatever its name.
_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".xlsx", ".npz", ".png", ".svg")


def _report_name(_context: object, _option: object, path: Path | None) -> Path | None:
    if path and path.suffix.lower() in _OTHER_FORMATS:
        raise SurgelineError(f"Cannot write {path}: a report is a web page, whose name ends in .html.")
    return path


PlantFile = Annotated[Path, Argument(metavar="PLANT", help="The plant file (TOML).")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter or a constant input, in SI or with a unit."),
]
Initial = Annotated[
    list[str] | None,
    Option("--initial", metavar="NAME=VALUE", help="Set an initial value; or `steady` for the whole plant."),
]
Stop = Annotated[str | None, Option("--stop", metavar="TIME", help="The end time, instead of the file's.")]
Solver = Annotated[
    str | None,
    Option("--solver", metavar="NAME", help="auto, native or idas, instead of the file's; by default auto."),
]
MaxStep = Annotated[
    str | None, Option("--max-step", metavar="TIME", help="The solver's longest step, instead of the file's.")
]
Components = Annotated[
    list[Path] | None,
    Option("--components", metavar="FILE.py", help="Run this Python file, and offer its components as types."),
]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Write a figure (.png, .svg or .pdf).")]
Report = Annotated[
    Path | None, Option("--report", metavar="FILE", callback=_report_name, help="Write a self-contained HTML report.")
]
Units = Annotated[
    Literal["metric", "field"],
    Option("--units", help="The units to show: metric (bar, degC, kW) or field (psi, degF, hp)."),
]


def assignments(words: list[str] | None, option: str = "--set") -> dict[str, str]:
    """The words NAME=VALUE of a repeated option, by name."""
    values: dict[str, str] = {}
    for word in words or ():
        name, _, value = (part.strip() for part in word.partition("="))
        if not name or not value:
            raise SurgelineError(f"{option} takes NAME=VALUE, such as plenum.volume='0.3 m^3', not {word!r}.")
        if name in values:
            raise SurgelineError(f"{option} gives {name} twice, as {values[name]!r} and {value!r}.")
        values[name] = value
    return values
