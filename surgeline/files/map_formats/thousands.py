"""Points that may mark thousands, as in 9.000 rpm."""

from __future__ import annotations

import itertools
import math
import re

import numpy as np

from surgeline.errors import warn
from surgeline.files.cells import decimal_marks, read_numbers
from surgeline.files.map_formats.raw import RawMap
from surgeline.files.sheets import Sheet
from surgeline.maps import MapPoints

#: No compressor's top speed is below these 100 rpm.
LOWEST_TOP_SPEED = 100 * math.pi / 30

_UNCLEAR = re.compile(r"^ *([1-9]\d{0,2}\.\d{3}) *$|(?<![\d.,])([1-9]\d{0,2}\.\d{3}) ?(?:rpm|1/min)", re.I)


def refuse_unclear_points(sheet: Sheet, raw: RawMap) -> None:
    """Ask for the decimal mark of a map whose only points all stand before three digits."""
    # Where commas separate the cells, the point is the decimal mark.
    if sheet.separator == "," or decimal_marks(itertools.chain.from_iterable(sheet.rows)):
        return
    # Neither of these runs into thousands.
    if any(np.any(raw.columns[name] % 1 > 0) for name in raw.columns.keys() & {"pressure_ratio", "efficiency"}):
        return
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        for found in filter(None, map(_UNCLEAR.search, row)):
            # Without a mark, this asks the question that 9,000 gets.
            read_numbers([found[1] or found[2]], None, [line], sheet.name)


def warn_of_crawl(points: MapPoints) -> None:
    """Speeds far too low have lost their thousands, or are relative."""
    top = points.speed.max()
    if not points.relative_speed and 0 < top < LOWEST_TOP_SPEED:
        warn(
            f"{points.source['file']}: the top speed is only {points.speed_text(top)}. If its point marks thousands, "
            "give --decimal , (decimal=). If it is relative, give the speed at 100 % with --speed-unit (speed_unit=)."
        )
