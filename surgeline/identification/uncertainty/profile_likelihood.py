"""The profile likelihood: one unknown is moved step by step, and all the others are fitted again.

A distance is the root of the likelihood ratio statistic, scaled so that it counts standard errors in a linear model.
Where correlated residuals widen a standard error, they widen the profile by the same factor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.objective import Evaluation
from surgeline.identification.search.local_search import LocalSearch
from surgeline.identification.uncertainty.covariance import Uncertainty

#: The points aim to lie this far apart in distance, which is close enough to interpolate between them.
_SPACING = 0.4
#: A step that adds more distance may have left the valley. It is taken again, `_RETREAT` times shorter.
_LARGEST_JUMP = 1
_RETREAT = 3
#: The first stride is at most this long in the unknown's coordinate, since the standard error may be infinite.
_LONGEST_FIRST_STRIDE = 0.2
#: Where the profile is flat, the stride grows by at most this factor a step.
_MOST_STRIDE_GROWTH = 2.0
#: On a log scale, no stride is longer than this: a factor of e.
_LONGEST_LOG_STRIDE = 1.0
#: A smaller rise in distance, or a fall, counts as flat.
_LEAST_RISE = 1e-9
#: A side is taken to stay flat once it has gone this far: five decades on a log scale, or else this many sizes.
_FARTHEST_LOG = 12
_FARTHEST_LINEAR = 1e4
#: The most fits on one side, counting those that are taken again.
_MOST_FITS = 40
#: An exponent is cut off here, far beyond any confidence level, so that it cannot overflow.
_LARGEST_EXPONENT = 100


def profile(search: LocalSearch, uncertainty: Uncertainty, best: Evaluation, index: int, reach: float) -> np.ndarray:
    """Rows of a value of one unknown and its distance from the best fit, in the order of the values.

    Each side goes on until it passes the distance `reach`, meets a bound, or stays flat.
    """
    rows = [(best.values[index], 0.0)]
    for direction in (-1, 1):
        rows += _walk(search, uncertainty, best, index, reach, direction)
    return np.array(sorted(rows))


def _walk(
    search: LocalSearch, uncertainty: Uncertainty, best: Evaluation, index: int, reach: float, direction: int
) -> Iterator[tuple[float, float]]:
    """The rows of one side."""
    unknowns = search.data.unknowns
    lowest = unknowns.lowest[index]
    highest = unknowns.highest[index]
    bound = lowest if direction < 0 else highest
    logarithmic = unknowns.logarithmic[index]
    farthest = _FARTHEST_LOG if logarithmic else _FARTHEST_LINEAR

    at = best
    distance = 0.0
    stride = _SPACING * uncertainty.stderr[index] / unknowns.steps(best.values)[index]
    stride = min(stride, _LONGEST_FIRST_STRIDE)
    for _ in range(_MOST_FITS):
        stays_flat = abs(at.q[index] - best.q[index]) > farthest
        if distance > reach or at.q[index] == bound or stays_flat:
            return

        point = at.point.copy()
        point[index] = np.clip(point[index] + direction * stride, lowest, highest)
        try:
            ahead = search.polish(at.objective(point), search.max_iterations, pinned=[index]).end
        except SurgelineError:
            stride /= _RETREAT
            continue
        new_distance = _distance(uncertainty, best, ahead) / uncertainty.sandwich.widening[index]
        if new_distance > distance + _LARGEST_JUMP:
            stride /= _RETREAT
            continue

        rise = max(new_distance - distance, _LEAST_RISE)
        stride *= min(_MOST_STRIDE_GROWTH, _SPACING / rise)
        if logarithmic:
            stride = min(stride, _LONGEST_LOG_STRIDE)
        at = ahead
        distance = new_distance
        yield at.values[index], distance


def _distance(uncertainty: Uncertainty, best: Evaluation, other: Evaluation) -> float:
    statistic = max(other.deviance - best.deviance, 0.0)
    if uncertainty.data.noise_groups:
        # With estimated noise, the deviance is samples * log(sum of squares). This turns it into the F statistic.
        exponent = min(statistic / len(best.errors), _LARGEST_EXPONENT)
        statistic = max(uncertainty.freedom, 1) * math.expm1(exponent)
    # Noise that was stated too low must not narrow the profile, any more than it does the standard errors.
    statistic /= max(uncertainty.excess.values(), default=1.0) ** 2
    return math.sqrt(statistic)


def interval_ends(values: np.ndarray, distances: np.ndarray, estimate: float, reach: float) -> tuple[float, float]:
    """Where a profile first passes `reach` on either side of the estimate. A side that never does is infinite."""
    middle = int(np.searchsorted(values, estimate))
    low = _crossing(values[middle::-1], distances[middle::-1], reach, otherwise=-math.inf)
    high = _crossing(values[middle:], distances[middle:], reach, otherwise=math.inf)
    return low, high


def _crossing(values: np.ndarray, distances: np.ndarray, reach: float, otherwise: float) -> float:
    beyond = np.flatnonzero(distances > reach)
    if not beyond.size:
        return otherwise
    pair = slice(beyond[0] - 1, beyond[0] + 1)
    return float(np.interp(reach, distances[pair], values[pair]))
