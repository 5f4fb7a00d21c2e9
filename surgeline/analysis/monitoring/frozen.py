"""Sensors that have stopped following what they measure."""

from __future__ import annotations

import numpy as np

from surgeline.analysis.monitoring.log import Log

#: A reading is frozen if it stays exactly the same for at least this many rows and seconds, ...
LEAST_ROWS = 10
LEAST_SECONDS = 600.0
#: ... and this many times longer than the sensor's other readings do. Rounding and a historian's dead band repeat too.
TIMES_THE_USUAL = 10
#: "Usual" is this quantile of how long those others last.
USUAL_QUANTILE = 0.9
#: A motor's speed and a set of vanes may well stand at one value.
_MAY_STAND = frozenset({"speed", "guide_vanes"})


def frozen_rows(log: Log, usable: np.ndarray) -> dict[str, np.ndarray]:
    """For each sensor that freezes, in which of the usable rows it does. One that never moves has all of them."""
    t = None if log.t is None else log.t[usable]
    sensors = [name for name in log.signals if name not in _MAY_STAND | log.stated]
    found = {name: _frozen(log.signals[name][usable], t) for name in sensors}
    return {name: rows for name, rows in found.items() if rows.any()}


def _frozen(values: np.ndarray, t: np.ndarray | None) -> np.ndarray:
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    # The longest stretch must not vouch for itself.
    others = np.sort(lengths)[:-1]
    usual = np.quantile(others, USUAL_QUANTILE) if others.size else 0
    is_long = lengths >= max(LEAST_ROWS, TIMES_THE_USUAL * usual)
    if t is not None:
        is_long &= t[starts + lengths - 1] - t[starts] >= LEAST_SECONDS
    return np.repeat(is_long, lengths)
