"""What a residual costs, in units of its noise level. Each loss is its square near zero."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]
#: With these widths, each loss keeps 95 % of the efficiency of least squares on Gaussian noise.
_HUBER, _CAUCHY = 1.345, 2.385


@dataclass(frozen=True)
class Loss:
    cost: Curve
    #: Half the cost's slope, over the residual: the weight in reweighted least squares.
    weight: Curve
    #: Half the cost's second derivative.
    curvature: Curve


#: None is plain least squares.
LOSSES = {
    "squared": None,
    "huber": Loss(
        lambda r: np.where(np.abs(r) < _HUBER, r**2, _HUBER * (2 * np.abs(r) - _HUBER)),
        lambda r: _HUBER / np.maximum(np.abs(r), _HUBER),
        lambda r: (np.abs(r) < _HUBER) * 1.0,
    ),
    "cauchy": Loss(
        lambda r: _CAUCHY**2 * np.log1p((r / _CAUCHY) ** 2),
        lambda r: 1 / (1 + (r / _CAUCHY) ** 2),
        lambda r: (1 - (r / _CAUCHY) ** 2) / (1 + (r / _CAUCHY) ** 2) ** 2,
    ),
}


def robust_deviation(errors: np.ndarray) -> float:
    """The standard deviation of Gaussian errors around zero, from their median size."""
    return 1.4826 * float(np.median(np.abs(errors)))
