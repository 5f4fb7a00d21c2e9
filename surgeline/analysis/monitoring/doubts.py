"""What is doubtful about a log as a whole: signs of a wrong unit, a wrong column or a wrong gas."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surgeline.analysis.monitoring.comparison import Comparison
from surgeline.analysis.monitoring.flags import Flag
from surgeline.analysis.monitoring.frozen import frozen_rows
from surgeline.analysis.monitoring.log import STATES, STOPPED, Log, Screening, in_words, not_positive
from surgeline.formatting.display_units import DisplayUnits, number_text

#: A vented machine stands at the atmosphere's pressure. An absolute reading below this, in Pa, cannot be that.
ABOUT_ZERO = 0.3e5
#: At least this share of the stops must read so. A single one may be a failed sensor.
VENTED_SHARE = 0.1
#: A flow or a speed is far from the map if most rows are off it by more than this share.
FAR_FROM_THE_MAP = 0.3
#: No wear or fouling moves the head by this share, or the efficiency by this much, in most rows of a log.
IMPLAUSIBLE_DEVIATION = 0.2

_GAUGE_ADVICE = "If the pressures are gauge, give their unit as barg, kPag or psig."


def doubts_of_readings(log: Log, screening: Screening) -> Iterator[str]:
    """Those that need no map, and so can be told even if no row is usable."""
    for name, unit in STATES.items():
        if (rows := screening.left_out.get(not_positive(name))) is not None:
            advice = _GAUGE_ADVICE if unit == "Pa" else "If it is not in kelvin, give its unit."
            yield f"In {_count(rows)} {not_positive(name)}, which is not physical. {advice}"
    if not screening.usable.any():
        return
    if STOPPED in screening.left_out:
        yield from _gauge_at_stops(log, screening)
    for name, rows in frozen_rows(log, screening.usable).items():
        if rows.all():
            yield (
                f"The {in_words(name)} is exactly the same in every row. Is its sensor frozen? "
                "If it is a fixed value, state that value in place of the column."
            )


def _gauge_at_stops(log: Log, screening: Screening) -> Iterator[str]:
    for name in ("suction_pressure", "discharge_pressure"):
        pressure = log.signals[name]
        stopped = pressure[screening.left_out[STOPPED] & np.isfinite(pressure)]
        # A machine that works in a vacuum may well stop in one.
        low = stopped[stopped < min(ABOUT_ZERO, np.median(pressure[screening.usable]) / 2)]
        if low.size > VENTED_SHARE * stopped.size:
            yield (
                f"While the machine is stopped, the {in_words(name)} reads about zero in {low.size} of {stopped.size} "
                f"rows ({np.median(low) / 1e5:.2f} bar absolute). {_GAUGE_ADVICE}"
            )


def doubts_of_comparison(comparison: Comparison, flags: list[Flag]) -> Iterator[str]:
    """The likely causes come first, and then the flags that they lead to."""
    yield from _far_from_the_map(comparison)
    for flag in flags:
        if flag.kind != "note":
            yield f"In {_count(flag.rows)} {flag.finding}"


def _far_from_the_map(comparison: Comparison) -> Iterator[str]:
    # A wrong speed moves the speed line, and a wrong flow the expected head. So only the first fault is named.
    if np.median(comparison.off_lines) > FAR_FROM_THE_MAP:
        speed = DisplayUnits().of("rad/s").convert(np.median(comparison.speed))
        yield f"The speed, typically {number_text(speed)} rpm, is far from the map's. Is its unit right, and the map's?"
    elif min(_median(comparison.surge_margin), _median(comparison.choke_margin)) < -FAR_FROM_THE_MAP:
        flow = f"{number_text(np.median(comparison.m_flow))} kg/s"
        volume = f"{number_text(3600 * np.median(comparison.inlet_volume_flow))} m^3/h"
        yield (
            f"The flow, typically {flow} or {volume} at the suction, is far from the map's. Is its unit right, and "
            "the map's? Is it a flow at standard conditions, or one that leaves out the recycle?"
        )
    else:
        for name, deviation in (("head", comparison.head_deviation), ("efficiency", comparison.efficiency_deviation)):
            if abs(usual := _median(deviation)) > IMPLAUSIBLE_DEVIATION:
                yield (
                    f"The {name} typically deviates by {100 * usual:+.0f} %, which is more than wear explains. "
                    "Check the gas, the units, and that the map is this machine's."
                )


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else 0.0


def _count(rows: np.ndarray) -> str:
    count = np.count_nonzero(rows)
    return "1 row" if count == 1 else f"{count} rows"
