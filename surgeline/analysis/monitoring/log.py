"""What was measured around a compressor, and which of its rows can be compared with a map."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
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
