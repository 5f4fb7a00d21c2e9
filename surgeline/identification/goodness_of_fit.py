"""Whether a model explains the data, and whether what it leaves over is only noise."""

from __future__ import annotations

import numpy as np

from surgeline.identification.data import FitData
from surgeline.identification.losses import robust_deviation
from surgeline.identification.objective import Evaluation
from surgeline.identification.records import Channel

#: Errors beyond this many standard deviations are outliers.
_OUTLIER = 3
#: A model explains a variable if its errors are below this share of the spread: three quarters of the variance.
_EXPLAINED = 0.5
#: A finding of this many standard deviations is no chance: white noise gives it about once in 3000 tests.
SIGNIFICANT = 3.5
#: The portmanteau test is made over each of these numbers of lags: few for brief correlations, many for weak ones.
_LAG_COUNTS = (1, 6, 30)
#: No lag is longer than this share of the record.
_LONGEST_LAG = 0.25
#: Errors below this share of the spread may come from data that were stored with few digits.
_ROUNDED_DATA = 1e-4


def _without_outliers(errors: np.ndarray) -> np.ndarray:
    """The errors with their outliers clipped, so that those cannot hide a correlation."""
    # If most errors are exactly zero, there is no scale by which to call the others outliers.
    limit = _OUTLIER * robust_deviation(errors) or np.inf
    return np.clip(errors, -limit, limit)


def _autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """At the lags from 1 to this one, about a mean of zero."""
    products = np.correlate(np.append(values[1:], np.zeros(lags)), values)
    return products / (values @ values or 1.0)


def serial_correlation(errors: np.ndarray) -> float:
    """Of each error with the next."""
    return _autocorrelations(_without_outliers(errors), 1).item()


def centred(errors: np.ndarray) -> np.ndarray:
    """The errors without their outliers and their mean."""
    clipped = _without_outliers(errors - np.median(errors))
    return clipped - clipped.mean()


def portmanteau(variation: np.ndarray) -> tuple[np.ndarray, float]:
    """The correlations at some lags, and the highest score of Box and Pierce's test over the first so many.

    `variation` is `centred`, and not all zero. Each lag's variance is taken from the residuals themselves, so that
    noise of changing size raises no false alarm.
    """
    lags = min(_LAG_COUNTS[-1], 1 + int(_LONGEST_LAG * len(variation)))
    correlations = _autocorrelations(variation, lags)
    squares = variation**2
    variances = _autocorrelations(squares, lags) * (squares @ squares) / squares.sum() ** 2
    terms = np.divide(correlations**2, variances, out=np.zeros(lags), where=variances > 0)
    counts = {min(count, lags) for count in _LAG_COUNTS}
    return correlations, max(chi_squared_score(terms[:count].mean(), count) for count in counts)


def chi_squared_score(mean_square: float, count: float) -> float:
    """How unlikely such a mean of squared normal variables is, in standard deviations of one normal variable."""
    # Wilson and Hilferty: its cube root is nearly normal.
    variance = 2 / (9 * count)
    return float((mean_square ** (1 / 3) - 1 + variance) / variance**0.5)


def is_negligible(size: float, data: FitData, channel: Channel) -> bool:
    """Whether errors of this size in a channel could come from the solver or from rounded data."""
    rounding = _ROUNDED_DATA * data.spread[channel.first]
    return bool(size < max(rounding, data.solver_error_bound[channel.first]))


def explains_data(at: Evaluation) -> bool:
    """Whether the model follows most of what at least one variable does."""
    data = at.objective.data
    for channel in data.channels:
        size = data.error_size(at.errors[channel.rows])
        if size < _EXPLAINED * data.spread[channel.first]:
            return True
    return False


def leaves_only_noise(at: Evaluation) -> bool:
    """Whether the model explains the data, and each channel's errors are uncorrelated or too small to matter."""
    data = at.objective.data
    return explains_data(at) and all(_is_noise(at.errors[channel.rows], data, channel) for channel in data.channels)


def is_uncorrelated(at: Evaluation) -> bool:
    """Whether each channel's errors, over their noise levels, pass for white at many lags, or are negligible."""
    data = at.objective.data
    for channel in data.channels:
        errors = at.errors[channel.rows]
        variation = centred(errors / at.objective.noise[channel.rows])
        if is_negligible(data.error_size(errors), data, channel) or not variation.any():
            continue
        if portmanteau(variation)[1] > SIGNIFICANT:
            return False
    return True


def _is_noise(errors: np.ndarray, data: FitData, channel: Channel) -> bool:
    if is_negligible(data.error_size(errors), data, channel):
        return True
    # The serial correlation of white noise has a standard deviation of 1/sqrt(samples).
    return serial_correlation(errors) < SIGNIFICANT / len(errors) ** 0.5
