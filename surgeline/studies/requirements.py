"""A limit on one figure of a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surgeline.compiler.dae import Dae
from surgeline.errors import SurgelineError
from surgeline.modeling.units import to_si
from surgeline.simulation.summaries.request import read_summaries


@dataclass(frozen=True)
class Requirement:
    """The summary `figure`, such as "max(cooler.p)", must lie from `low` to `high`, which are in SI."""

    figure: str
    #: The variable that the figure is taken from.
    variable: str
    #: Of the figure, and whether it is a difference.
    unit: str
    difference: bool
    low: float = -math.inf
    high: float = math.inf
    #: "min" or "max" if the figure is that extreme up to the run's end, wherever that is. Otherwise None.
    extreme: str | None = None

    def holds(self, value: float) -> bool:
        """A figure that is NaN, such as the period of a run that does not oscillate, meets no requirement."""
        return self.low <= value <= self.high

    def excess(self, value: float) -> float:
        """How far the value is above `high`, or, as a negative number, below `low`. That of a NaN is infinite."""
        if math.isnan(value):
            return math.inf
        if value < self.low:
            return value - self.low
        return value - self.high if value > self.high else 0.0


def read_requirement(figure: str, limits: Mapping[str, Any], dae: Dae, times: np.ndarray) -> Requirement:
    """From an entry of [requirements], for a run over these times."""
    (summary,) = read_summaries([figure], dae, times.item(0), times)
    quantity = dae.quantity(summary.variable)
    unit = "s" if summary.kind == "period" else quantity.unit
    numbers = {
        side: to_si(limit, unit, f"The {side} of {figure}", quantity.difference) for side, limit in limits.items()
    }
    low = numbers.get("min", -math.inf)
    high = numbers.get("max", math.inf)
    if low > high:
        raise SurgelineError(f"The min of {figure}, {limits['min']}, is above its max, {limits['max']}.")
    is_open_ended = figure.count(",") < 2
    extreme = summary.kind if summary.kind in ("min", "max") and is_open_ended else None
    return Requirement(figure, summary.variable, unit, quantity.difference, low, high, extreme)
