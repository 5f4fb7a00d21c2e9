"""A log against a map, from the rows that are left out to the warnings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surgeline.analysis.monitoring.comparison import Comparison, compare
from surgeline.analysis.monitoring.doubts import doubts_of_comparison, doubts_of_readings
from surgeline.analysis.monitoring.flags import Flag, flags_of, has_flag
from surgeline.analysis.monitoring.log import STOPPED, Log, Screening, screen
from surgeline.errors import SurgelineError, listing, warn
from surgeline.formatting.display_units import DisplayUnits
from surgeline.gases import Gas
from surgeline.maps.from_points import MapCharacteristic
from surgeline.maps.standstill import standstill_speed


@dataclass(frozen=True, eq=False)
class Review:
    """All that was found in a log."""

    log: Log
    characteristic: MapCharacteristic
    screening: Screening
    comparison: Comparison
    flags: list[Flag]

    def groups(self) -> dict[str, np.ndarray]:
        """The compared rows that are "on the map", "off the map" and "doubtful". Each is in one of the three."""
        count = len(self.comparison.rows)
        doubtful = has_flag(self.flags, "doubtful", count)
        off_map = has_flag(self.flags, "off the map", count)
        return {"on the map": ~doubtful & ~off_map, "off the map": ~doubtful & off_map, "doubtful": doubtful}


def screened(log: Log, characteristic: MapCharacteristic) -> Screening:
    """The rows to compare, with a warning for each reading that is not physical. There must be at least one."""
    standstill = float(standstill_speed(characteristic))
    screening = screen(log, standstill)
    for doubt in doubts_of_readings(log, screening):
        warn(doubt)
    if not screening.usable.any():
        reasons = listing(f"in {np.count_nonzero(rows)} {reason}" for reason, rows in screening.left_out.items())
        message = f"None of the {len(log)} rows can be compared with the map: {reasons}."
        if STOPPED in screening.left_out:
            rpm = DisplayUnits().of("rad/s").convert(standstill)
            message += f" A speed of up to {rpm:.5g} rpm is a stop. Is the speed's unit right?"
        raise SurgelineError(message)
    return screening


def review(log: Log, screening: Screening, characteristic: MapCharacteristic, gas: Gas) -> Review:
    """Compare the usable rows, with a warning for each reason to doubt the result."""
    comparison = compare(log, screening.usable, characteristic, gas)
    flags = flags_of(log, screening.usable, comparison)
    for doubt in doubts_of_comparison(comparison, flags):
        warn(doubt)
    return Review(log, characteristic, screening, comparison, flags)
