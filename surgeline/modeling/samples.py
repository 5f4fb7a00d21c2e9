"""A signal given by its values at points in time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from surgeline.errors import SurgelineError


class Samples:
    """Values at increasing times, in SI, joined by straight lines or, with `hold`, each held until the next.

    The first value applies before the first time, and the last after the last. A time given twice is a jump.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, *, hold: bool = False) -> None:
        try:
            self.times = np.array(times, dtype=float)
            self.values = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise SurgelineError("The times and values of a table must be numbers.") from None
        self.hold = bool(hold)
        if self.times.ndim != 1 or self.times.shape != self.values.shape or not self.times.size:
            raise SurgelineError(
                f"A table needs one value for each time, but has {self.times.size} times and {self.values.size} values."
            )
        if (bad := np.flatnonzero(~np.isfinite(self.times) | ~np.isfinite(self.values))).size:
            raise SurgelineError(f"Row {bad[0] + 1} of the table is not finite.")
        if (back := np.flatnonzero(np.diff(self.times) < 0)).size:
            raise SurgelineError(f"Time runs backwards in the table, at row {back[0] + 2}.")
        widths = np.diff(self.times)
        #: The slope after each time; zero after the last.
        self.slopes = np.zeros_like(self.values)
        if not hold:
            np.divide(np.diff(self.values), widths, out=self.slopes[:-1], where=widths > 0)

    def __repr__(self) -> str:
        return f"Samples({self.times.size} points from {self.times[0]:g} to {self.times[-1]:g} s, hold={self.hold})"


class AmountSamples(Samples):
    """Samples in mol/s, for a mass flow whose gas is not known until the plant is compiled."""


def piece_at(samples: Samples, epoch: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start time, start value and slope of the straight piece that holds at `epoch`."""
    row = np.searchsorted(samples.times, epoch, side="right") - 1
    inside = np.maximum(row, 0)
    return samples.times[inside], samples.values[inside], np.where(row < 0, 0.0, samples.slopes[inside])
