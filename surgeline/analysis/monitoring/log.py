"""What was measured around a compressor, and which of its rows can be compared with a map."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

#: The states at the two flanges, with their SI units.
STATES = {
    "suction_pressure": "Pa",
    "suction_temperature": "K",
    "discharge_pressure": "Pa",
    "discharge_temperature": "K",
}
STOPPED = "the machine is stopped"

#: A tag with times of its own is interpolated across at most this many of its usual intervals.
LONGEST_BRIDGE = 3

#: In kg/s; in m^3/s at the suction's density; or in mol/s, which is what a standard volume counts.
FlowKind = Literal["mass", "volume", "molar"]


@dataclass(frozen=True, eq=False)
class Log:
    """One entry for each row, in SI, with NaN at each gap."""

    #: The STATES, `flow` and `speed`; and `guide_vanes`, if the machine has them.
    signals: dict[str, np.ndarray]
    flow_kind: FlowKind
    #: The signals that were not measured, but stated as one value.
    stated: frozenset[str]
    #: In seconds, if the rows have times.
    t: np.ndarray | None
    #: The date and time at which `t` is zero, if it is known.
    start: datetime.datetime | None

    def __len__(self) -> int:
        return len(self.signals["speed"])

    def timestamps(self) -> np.ndarray | None:
        """The date and time of each row, if they are known."""
        if self.t is None or self.start is None:
            return None
        start = np.datetime64(self.start.replace(tzinfo=None), "us")
        return start + np.round(self.t * 1e6).astype("timedelta64[us]")


@dataclass(frozen=True, eq=False)
class Screening:
    """The rows of a Log, sorted out. Each is either usable or left out for one reason."""

    usable: np.ndarray
    #: By reason, the rows that are left out for it.
    left_out: dict[str, np.ndarray]


def in_words(signal: str) -> str:
    return signal.replace("_", " ")


def has_own_times(log: Log) -> bool:
    """Whether the signals are not read together: even the rarest has most of its readings in incomplete rows."""
    is_read = np.isfinite(list(log.signals.values()))
    return log.t is not None and bool(is_read.all(axis=0).sum() < is_read.sum(axis=1).min() / 2)


def at_readings_of_flow(log: Log) -> Log:
    """For signals with times of their own: the log at the times of the flow, which changes fastest."""
    assert log.t is not None
    times = log.t[np.isfinite(log.signals["flow"])]
    signals = {name: _interpolated(log.t, values, times) for name, values in log.signals.items()}
    return replace(log, signals=signals, t=times)


def _interpolated(t: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """NaN before the first reading, after the last, and where the readings have a long gap."""
    known = t[np.isfinite(values)]
    if len(known) < 2:
        return np.full(len(times), np.nan)
    before = known[np.maximum(np.searchsorted(known, times, side="right") - 1, 0)]
    after = known[np.minimum(np.searchsorted(known, times, side="left"), len(known) - 1)]
    is_bridged = after - before <= LONGEST_BRIDGE * np.median(np.diff(known))
    line = np.interp(times, known, values[np.isfinite(values)], left=np.nan, right=np.nan)
    return np.where(is_bridged, line, np.nan)


def screen(log: Log, standstill_speed: float) -> Screening:
    """Leave out stops, gaps, and states that no gas can have. A row counts under the first reason that applies."""
    # Stops come first, since the sensors of a stopped machine are often out of service.
    reasons = {STOPPED: np.abs(log.signals["speed"]) <= standstill_speed}
    for name, values in log.signals.items():
        reasons[f"the {in_words(name)} has a gap"] = ~np.isfinite(values)
    for name in STATES:
        reasons[not_positive(name)] = log.signals[name] <= 0

    usable = np.ones(len(log), dtype=bool)
    left_out = {}
    for reason, applies in reasons.items():
        if (applies & usable).any():
            left_out[reason] = applies & usable
            usable &= ~applies
    return Screening(usable, left_out)


def not_positive(state: str) -> str:
    """The reason for leaving out a row in which this pressure or temperature is impossible."""
    return f"the absolute {in_words(state)} is zero or less"
