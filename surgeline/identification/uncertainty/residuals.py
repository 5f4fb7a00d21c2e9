"""What a fit leaves over of each channel: whether it is correlated, and whether its mean is zero."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from surgeline.identification.goodness_of_fit import (
    autocorrelations,
    chi_squared_score,
    is_negligible,
    without_outliers,
)
from surgeline.identification.losses import root_mean_square
from surgeline.identification.objective import Evaluation
from surgeline.identification.records import Channel, Record
from surgeline.identification.time_record import TimeRecord
from surgeline.identification.uncertainty.noise_spectrum import (
    NoiseSpectrum,
    Periodogram,
    noise_spectrum,
    periodogram_of,
)

#: This many residuals or fewer say nothing about their correlation or their mean.
_TOO_FEW_RESIDUALS = 10
#: The portmanteau test is made over each of these numbers of lags: few for brief correlations, many for weak ones.
_LAG_COUNTS = (1, 6, 30)
#: No lag is longer than this share of the record.
_LONGEST_LAG = 0.25
#: The lowest frequencies are tested in bands of these sizes.
_SLOW_BANDS = (4, 8, 16, 32, 128)
#: From this score on, the standard errors allow for correlation. White noise reaches it in about 1 fit of 20.
_SUSPECT = 2.3
#: From this score on, a finding is no chance: each test of white noise reaches it about once in 3000 fits.
SIGNIFICANT = 3.5
#: A correlation with the next sample above this counts however short the record is.
_PLAIN_CORRELATION = 0.8
#: The unknowns can absorb any offset if they leave less than this share of its square.
_ABSORBED = 1e-6


class ChannelResiduals:
    """Those of one channel, in units of their noise level. A score is in standard deviations of a normal variable."""

    def __init__(self, end: Evaluation, basis: np.ndarray, record: Record, channel: Channel) -> None:
        """`basis` has orthonormal columns that span what the unknowns can change in `end.residuals`."""
        data = end.objective.data
        self.record = record
        self.channel = channel
        self.basis = basis[channel.rows]
        errors = end.errors[channel.rows]
        self._noise = end.objective.noise[channel.rows]
        self.values = errors / self._noise
        if data.loss is not None:
            # Under a robust loss, this is each residual's pull on the estimates.
            self.values = self.values * data.loss.weight(self.values)
        is_rounding = is_negligible(root_mean_square(errors), data, channel)
        self._can_be_tested = len(self.values) > _TOO_FEW_RESIDUALS and not is_rounding
        self._end = end
        self._whole_basis = basis

        #: At the lags 1, 2, and so on. Operating points have no order, and so no lags.
        self.correlations = np.zeros(0)
        self._correlation_score = 0.0
        if self._can_be_tested and isinstance(record, TimeRecord):
            centred = without_outliers(self.values - np.median(self.values))
            centred -= centred.mean()
            if centred.any():
                self.correlations, lag_score = _portmanteau(centred)
                self._correlation_score = max(lag_score, _slow_score(periodogram_of(centred, self.basis)))

    @property
    def is_correlated(self) -> bool:
        """Beyond what chance explains."""
        return self._correlation_score > SIGNIFICANT or bool((self.correlations[:1] > _PLAIN_CORRELATION).any())

    @cached_property
    def spectrum(self) -> NoiseSpectrum | None:
        """None if the residuals pass for white."""
        if self._correlation_score < _SUSPECT and not self.is_correlated:
            return None
        return noise_spectrum(periodogram_of(self.values, self.basis))

    def mean_score(self) -> float:
        """The score test of an offset. The fit absorbs a part of an offset, so the test looks for the rest."""
        if not self._can_be_tested:
            return 0.0
        offset = 1 / self._noise
        absorbed = self.basis.T @ offset
        rest = offset - self.basis @ absorbed
        variance = offset @ offset - absorbed @ absorbed
        if variance < _ABSORBED * (offset @ offset):
            return 0.0
        if self.spectrum is not None:
            variance += float(excess_covariance(rest[:, None], self.spectrum.power).item())
        # At a minimum the second term is zero, but a bound may hold the fit away from it.
        pull = offset @ self.values - absorbed @ (self._whole_basis.T @ self._end.residuals)
        return float(abs(pull) / math.sqrt(variance) / root_mean_square(self.values))


def _portmanteau(centred: np.ndarray) -> tuple[np.ndarray, float]:
    """The correlations at some lags, and the highest score of Box and Pierce's test over the first so many.

    Each lag's variance is taken from the residuals themselves, so that noise of changing size raises no false alarm.
    """
    lags = min(_LAG_COUNTS[-1], int(_LONGEST_LAG * len(centred)))
    correlations = autocorrelations(centred, lags)
    squares = centred**2
    variances = autocorrelations(squares, lags) * (squares @ squares) / squares.sum() ** 2
    terms = np.divide(correlations**2, variances, out=np.zeros(lags), where=variances > 0)
    counts = {min(count, lags) for count in _LAG_COUNTS}
    return correlations, max(chi_squared_score(terms[:count].mean(), count) for count in counts)


def _slow_score(periodogram: Periodogram) -> float:
    """The highest score of the power in the lowest frequencies.

    A weak, slow disturbance adds little to any one lag, but it is what moves the estimates most.
    """
    power = np.cumsum(periodogram.power[1:])
    weights = np.cumsum(periodogram.weights[1:])
    level = power[-1] / max(weights[-1], 1.0)
    scores = [0.0]
    for count in _SLOW_BANDS:
        if count < len(power) / 2 and weights[count - 1] > 1:
            # Each frequency has a sine and a cosine.
            scores.append(chi_squared_score(power[count - 1] / weights[count - 1] / level, 2 * weights[count - 1]))
    return max(scores)


def excess_covariance(columns: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The covariance of columns' @ noise for noise of this spectrum, less that for white noise."""
    filtered = np.fft.irfft((power - 1)[:, None] * np.fft.rfft(columns, axis=0), len(columns), axis=0)
    return columns.T @ filtered
