"""What is doubtful about single rows of a comparison."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surgeline.analysis.monitoring.comparison import FLOW_STEP, Comparison
from surgeline.analysis.monitoring.frozen import frozen_rows
from surgeline.analysis.monitoring.log import Log, in_words
from surgeline.gases.range_checks import DEW_EDGE, EDGE

#: Within this share of the top speed, a speed is still the map's. That of a motor never equals its nameplate's.
SPEED_TOLERANCE = 0.005
#: A flow below this share of the surge flow is as good as none.
NO_FLOW = 0.05
#: A speed line is too steep to be read at a flow if FLOW_STEP of that flow moves the head by more than this share.
STEEPEST = 0.1
#: A row is not steady if the speed has changed by more than this share within so many seconds before it.
SPEED_CHANGE = 0.05
SETTLING_TIME = 60.0

#: From the least to the most serious. A "note" puts no value in doubt, and gives no warning.
Kind = Literal["note", "off the map", "doubtful"]


@dataclass(frozen=True, eq=False)
class Flag:
    """Something that holds in some rows of a Comparison."""

    #: A few words, for a table's cell.
    label: str
    kind: Kind
    rows: np.ndarray
    #: What follows "In 12 of 100 rows" in a warning.
    finding: str


def flags_of(log: Log, usable: np.ndarray, comparison: Comparison) -> list[Flag]:
    """Those that hold in at least one row."""
    every = (*_not_physical(comparison), *_not_trusted(log, usable, comparison), *_off_the_map(log, comparison))
    return [flag for flag in every if flag.rows.any()]


def has_flag(flags: list[Flag], kind: Kind, count: int) -> np.ndarray:
    """Which of the `count` rows have a flag of this kind."""
    return np.any([np.zeros(count, dtype=bool), *(flag.rows for flag in flags if flag.kind == kind)], axis=0)


def _not_physical(comparison: Comparison) -> Iterator[Flag]:
    rises = comparison.pressure_ratio > 1
    yield Flag(
        "no pressure rise",
        "doubtful",
        ~rises,
        "the discharge pressure is no higher than the suction's. Are the two columns exchanged, or in different units?",
    )
    yield Flag(
        "efficiency over 1",
        "doubtful",
        rises & (comparison.work < comparison.head),
        "the discharge is colder than an isentropic compression would leave it, so the efficiency would be over 1. "
        "Check the temperatures and the gas. Is the sensor behind a cooler, or are the pressures gauge?",
    )
    yield Flag(
        "no flow",
        "doubtful",
        rises & (comparison.surge_margin < NO_FLOW - 1),
        "the machine raises the pressure, but the flow is about zero or reversed. Has the flow meter failed, or is the "
        "machine in deep surge?",
    )
    yield Flag(
        "turning backwards", "doubtful", comparison.speed < 0, "the speed is negative, which the map does not cover."
    )


def _not_trusted(log: Log, usable: np.ndarray, comparison: Comparison) -> Iterator[Flag]:
    yield Flag(
        "outside the gas's range",
        "doubtful",
        comparison.off_range > EDGE,
        "a pressure or a temperature is outside the range for which the gas is known, so its properties are "
        "extrapolated.",
    )
    yield Flag(
        "wet gas",
        "doubtful",
        comparison.subcooling > DEW_EDGE,
        "the gas is below its dew point, but is taken to stay dry.",
    )
    yield Flag(
        "steep speed line",
        "doubtful",
        comparison.steepness > STEEPEST,
        f"the speed line is so steep that {100 * FLOW_STEP:g} % of the flow moves the head by over "
        f"{100 * STEEPEST:g} %. The expected head and efficiency then say little, but the surge margins still hold.",
    )
    yield Flag(
        "not steady",
        "doubtful",
        _is_speed_changing(log)[usable],
        f"the speed has changed by over {100 * SPEED_CHANGE:g} % within {SETTLING_TIME:g} s. Temperatures lag behind "
        "such a change, so the efficiency is not to be trusted.",
    )
    for name, rows in frozen_rows(log, usable).items():
        # A sensor that never moves gets one warning, and leaves the rows to be judged by the others.
        if not rows.all():
            finding = f"the {in_words(name)} stays exactly the same for far longer than usual. Is its sensor frozen?"
            yield Flag(f"frozen {in_words(name)}", "doubtful", rows, finding)


def _is_speed_changing(log: Log) -> np.ndarray:
    speed = log.signals["speed"]
    if log.t is None:
        return np.zeros(len(log), dtype=bool)
    known = np.isfinite(speed)
    earlier = np.interp(log.t - SETTLING_TIME, log.t[known], speed[known])
    return np.abs(speed - earlier) > SPEED_CHANGE * np.abs(speed)


def _off_the_map(log: Log, comparison: Comparison) -> Iterator[Flag]:
    off_lines = comparison.off_lines > SPEED_TOLERANCE
    if "guide_vanes" in log.signals:
        finding = "the speed or the guide vanes are outside the map's, so the expected values are extrapolated."
        yield Flag("outside the map's speeds or vanes", "off the map", off_lines, finding)
    else:
        finding = "the speed is outside the map's lines, so the expected values are extrapolated by the fan laws."
        yield Flag("outside the map's speeds", "off the map", off_lines, finding)
    yield Flag(
        "left of the surge line",
        "off the map",
        comparison.surge_margin < 0,
        "the flow is left of the surge line. No head or efficiency is expected where the map has no data.",
    )
    yield Flag(
        "beyond the line's end",
        "off the map",
        comparison.choke_margin < 0,
        "the flow is beyond the end of its speed line, so no head or efficiency is expected.",
    )
    yield Flag(
        "head above the line's top",
        "note",
        comparison.is_above_line,
        "the head is above that on the surge line, so no surge margin is expected.",
    )
    yield Flag(
        "head below the line's end",
        "note",
        comparison.is_below_line,
        "the head is below that at the end of the speed line, so no surge margin is expected.",
    )
