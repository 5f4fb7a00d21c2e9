"""The unknowns of one fit, and the coordinates in which it searches.

An unknown that cannot be negative moves by factors: its coordinate is its logarithm, in which products of parameters
are straight lines. Any other is measured in units of its own size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surgeline.compiler.dae import Quantity
from surgeline.errors import SurgelineError
from surgeline.identification.experiment import Unknown
from surgeline.modeling.units import to_si

#: A search stays this share of an unknown's size above a lower bound of zero, where a plant may have other equations.
_FLOOR = 1e-10


@dataclass(frozen=True)
class Entry:
    """One Unknown, checked and in SI."""

    #: Its name in the results, and in the model.
    label: str
    name: str
    quantity: Quantity
    #: Whether all experiments have it in common, and whether it is an initial value.
    shared: bool
    initial: bool
    start: float
    lower: float
    upper: float
    prior: tuple[float, float] | None


def checked_entry(
    label: str, name: str, unknown: Any, quantity: Quantity, own: Any, shared: bool, initial: bool
) -> Entry:
    """`own` is the model's value, if it has one."""
    if not isinstance(unknown, Unknown):
        raise SurgelineError(f"To estimate {label}, give sl.Unknown(start), not {type(unknown).__name__}.")

    def number(value: Any, what: str, difference: bool = quantity.difference) -> float:
        return to_si(value, quantity.unit, f"The {what} of {label}", difference)

    def bound(given: Any, declared: Any, sign: int) -> float:
        stated = [] if given is None or given == sign * math.inf else [number(given, "max" if sign > 0 else "min")]
        return sign * min(sign * b for b in [*stated, declared, sign * math.inf] if isinstance(b, int | float))

    lower, upper = bound(unknown.min, quantity.min, -1), bound(unknown.max, quantity.max, 1)
    lower = max(lower, 0.0) if quantity.positive else lower
    if not lower < upper:
        raise SurgelineError(f"The bounds of {label} leave no room: they run from {lower:g} to {upper:g}.")
    if unknown.start is not None:
        start = number(unknown.start, "start")
    elif isinstance(own, int | float) and math.isfinite(own):
        start = min(max(float(own), lower), upper)
    else:
        raise SurgelineError(f"{label} has no value to start from. Give one, as in sl.Unknown(1.0).")
    if not lower <= start <= upper:
        raise SurgelineError(f"The start of {label}, {start:g}, is outside its bounds, {lower:g} to {upper:g}.")
    prior = None
    if unknown.prior is not None:
        if not isinstance(unknown.prior, tuple | list) or len(unknown.prior) != 2:
            raise SurgelineError(f"The prior of {label} must be a pair (mean, standard deviation).")
        prior = number(unknown.prior[0], "prior mean"), number(unknown.prior[1], "prior deviation", True)
        if prior[1] <= 0:
            raise SurgelineError(f"The standard deviation of the prior of {label} must be above 0.")
    return Entry(label, name, quantity, shared, initial, start, lower, upper, prior)


class Unknowns:
    """All unknowns of a fit. `q` stands for a vector of their coordinates."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries, self.labels = list(entries), [entry.label for entry in entries]
        self.start, self.lower, self.upper = (
            np.array([getattr(entry, field) for entry in entries], dtype=float) for field in ("start", "lower", "upper")
        )
        self.logarithmic = (self.lower >= 0) & (self.start > 0)
        self.scale = np.where(self.start != 0, np.abs(self.start), np.minimum(self.upper - self.lower, 1.0))
        self._bound()

    def rescale(self, sizes: np.ndarray) -> None:
        """A start of zero says nothing about an unknown's size, so it takes the one given here, if that is finite."""
        self.scale = np.where(
            (self.start == 0) & np.isfinite(sizes), np.minimum(sizes, self.upper - self.lower), self.scale
        )
        self._bound()

    def _bound(self) -> None:
        self._least = np.where(self.lower == 0, _FLOOR * self.scale, self.lower)
        self.lowest, self.highest = self.coordinates(self._least), self.coordinates(self.upper)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        ratios = np.maximum(values, self._least) / self.scale
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, ratios, 1.0)), ratios)

    def values(self, q: np.ndarray) -> np.ndarray:
        values = self.scale * np.where(self.logarithmic, np.exp(np.minimum(q, 300)), q)
        return np.minimum(np.maximum(values, self._least), self.upper)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value in its coordinate."""
        return np.where(self.logarithmic, values, self.scale)

    def scattered(self, count: int, seed: int, around: np.ndarray) -> Iterator[np.ndarray]:
        """Random points: anywhere between two bounds, and otherwise within a factor of a few from `around`."""
        if not count:
            return
        random, shape = np.random.default_rng(seed), (count, len(self))
        # A Latin hypercube: each unknown visits every part of its range once.
        shares = (random.permuted(np.indices(shape)[0], axis=0) + random.uniform(size=shape)) / count
        boxed, reach = np.isfinite(self.lower) & np.isfinite(self.upper), np.where(self.logarithmic, np.log(4.0), 0.9)
        low = np.where(boxed & ((self.lower != 0) | ~self.logarithmic), self.lowest, around - reach)
        high = np.where(boxed, self.highest, around + reach)
        low, high = np.maximum(low, self.lowest), np.minimum(high, self.highest)
        yield from low + shares * (high - low)

    def __len__(self) -> int:
        return len(self.entries)
