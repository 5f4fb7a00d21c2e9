"""The unknowns of one fit, and the coordinates in which it searches.

An unknown that cannot be negative is searched on a log scale, on which products of parameters are straight lines. Any
other is measured in units of its own size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from surgeline.compiler.dae import Quantity
from surgeline.errors import SurgelineError
from surgeline.identification.experiment import Unknown
from surgeline.modeling.units import to_si

#: A search stays this share of an unknown's size above a lower bound of zero, where a plant may have other equations.
_FLOOR = 1e-10
#: Coordinates are cut off here before `exp`, which would overflow.
_LARGEST_LOG = 300
#: Without two bounds, a random start on a log scale lies within this factor of the given one.
_SCATTER_FACTOR = 4.0
#: Any other lies within this share of the unknown's size, so that it keeps the sign of a start that has one.
_SCATTER_SHARE = 0.9


@dataclass(frozen=True)
class CheckedUnknown:
    """One Unknown, checked and in SI."""

    #: Its name in the results.
    label: str
    #: Its name in the model.
    name: str
    quantity: Quantity
    #: Whether all experiments have it in common.
    shared: bool
    #: Whether it is an initial value, rather than a parameter or an input.
    initial: bool
    start: float
    lower: float
    upper: float
    #: A mean and a standard deviation.
    prior: tuple[float, float] | None
    #: Whether it is a noise level, of a fit by prediction errors.
    is_noise: bool = False
    #: If not, the user has not asked for it, and the results leave it out. Such unknowns come last.
    reported: bool = True


def check_unknown(
    label: str, name: str, unknown: object, quantity: Quantity, model_value: object, shared: bool, initial: bool
) -> CheckedUnknown:
    """`model_value` is the start if the Unknown has none, provided that it is a number."""
    if not isinstance(unknown, Unknown):
        raise SurgelineError(f"To estimate {label}, give sl.Unknown(start), not {type(unknown).__name__}.")
    lower, upper = _bounds(label, unknown, quantity)

    if unknown.start is not None:
        start = to_si(unknown.start, quantity.unit, f"The start of {label}", quantity.difference)
    elif isinstance(model_value, int | float) and math.isfinite(model_value):
        start = min(max(float(model_value), lower), upper)
    else:
        raise SurgelineError(f"{label} has no value to start from. Give one, as in sl.Unknown(1.0).")
    if not lower <= start <= upper:
        raise SurgelineError(f"The start of {label}, {start:g}, is outside its bounds, {lower:g} to {upper:g}.")

    prior = _prior(label, unknown, quantity)
    return CheckedUnknown(label, name, quantity, shared, initial, start, lower, upper, prior)


def _bounds(label: str, unknown: Unknown, quantity: Quantity) -> tuple[float, float]:
    """The tighter of the user's bounds and the component's."""
    lower = -math.inf
    if unknown.min is not None and unknown.min != -math.inf:
        lower = to_si(unknown.min, quantity.unit, f"The min of {label}", quantity.difference)
    upper = math.inf
    if unknown.max is not None and unknown.max != math.inf:
        upper = to_si(unknown.max, quantity.unit, f"The max of {label}", quantity.difference)

    # A declared bound counts only if it is a plain number.
    if isinstance(quantity.min, int | float):
        lower = max(lower, quantity.min)
    if isinstance(quantity.max, int | float):
        upper = min(upper, quantity.max)
    if quantity.positive:
        lower = max(lower, 0.0)
    if not lower < upper:
        raise SurgelineError(f"The bounds of {label} leave no room: they run from {lower:g} to {upper:g}.")
    return lower, upper


def _prior(label: str, unknown: Unknown, quantity: Quantity) -> tuple[float, float] | None:
    if unknown.prior is None:
        return None
    if not isinstance(unknown.prior, tuple | list) or len(unknown.prior) != 2:
        raise SurgelineError(f"The prior of {label} must be a pair (mean, standard deviation).")
    mean = to_si(unknown.prior[0], quantity.unit, f"The prior mean of {label}", quantity.difference)
    # A deviation of "2 degC" is 2 K.
    deviation = to_si(unknown.prior[1], quantity.unit, f"The prior deviation of {label}", difference=True)
    if deviation <= 0:
        raise SurgelineError(f"The standard deviation of the prior of {label} must be above 0.")
    return mean, deviation


class Unknowns:
    """All unknowns of a fit. `q` stands for a vector of their coordinates.

    `lower` and `upper` bound the values, and `lowest` and `highest` the coordinates.
    """

    def __init__(self, checked: Sequence[CheckedUnknown]) -> None:
        self.checked = list(checked)
        self.labels = [unknown.label for unknown in checked]
        self.start = np.array([unknown.start for unknown in checked], dtype=float)
        self.lower = np.array([unknown.lower for unknown in checked], dtype=float)
        self.upper = np.array([unknown.upper for unknown in checked], dtype=float)
        self.logarithmic = (self.lower >= 0) & (self.start > 0)
        size_at_zero = np.minimum(self.upper - self.lower, 1.0)
        self._set_scale(np.where(self.start != 0, np.abs(self.start), size_at_zero))

    def rescale(self, sizes: np.ndarray) -> None:
        """A start of zero says nothing about an unknown's size, so it takes the one given here, if that is finite."""
        replaced = (self.start == 0) & np.isfinite(sizes)
        within_bounds = np.minimum(sizes, self.upper - self.lower)
        self._set_scale(np.where(replaced, within_bounds, self.scale))

    def _set_scale(self, scale: np.ndarray) -> None:
        self.scale = scale
        self._least = np.where(self.lower == 0, _FLOOR * scale, self.lower)
        self.lowest = self.coordinates(self._least)
        self.highest = self.coordinates(self.upper)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        ratios = np.maximum(values, self._least) / self.scale
        # The others may be negative, and must not reach the logarithm.
        logarithms = np.log(np.where(self.logarithmic, ratios, 1.0))
        return np.where(self.logarithmic, logarithms, ratios)

    def values(self, q: np.ndarray) -> np.ndarray:
        ratios = np.where(self.logarithmic, np.exp(np.minimum(q, _LARGEST_LOG)), q)
        # Rounding could take a value just past its bound, which the plant would refuse.
        return np.minimum(np.maximum(self.scale * ratios, self._least), self.upper)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value in its coordinate."""
        return np.where(self.logarithmic, values, self.scale)

    def scattered(self, count: int, seed: int, around: np.ndarray) -> Iterator[np.ndarray]:
        """Random points: anywhere between two bounds, and otherwise within a factor of a few from `around`."""
        if not count:
            return
        # A Latin hypercube: each unknown visits every part of its range once.
        generator = np.random.default_rng(seed)
        shape = (count, len(self))
        strata = generator.permuted(np.indices(shape)[0], axis=0)
        shares = (strata + generator.uniform(size=shape)) / count

        reach = np.where(self.logarithmic, np.log(_SCATTER_FACTOR), _SCATTER_SHARE)
        has_both_bounds = np.isfinite(self.lower) & np.isfinite(self.upper)
        # On a log scale, a lower bound of zero is too far away to mark the range.
        reaches_zero = self.logarithmic & (self.lower == 0)
        low = np.where(has_both_bounds & ~reaches_zero, self.lowest, around - reach)
        high = np.where(has_both_bounds, self.highest, around + reach)
        low = np.maximum(low, self.lowest)
        high = np.minimum(high, self.highest)
        yield from low + shares * (high - low)

    def __len__(self) -> int:
        return len(self.checked)
