"""What a fit leaves over of each channel: whether it is correlated, and whether its mean is zero."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surgeline.identification.goodness_of_fit import (
    SIGNIFICANT,
    centred,
    chi_squared_score,
    is_negligible,
    portmanteau,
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
#: The lowest frequencies are tested in bands of these sizes.
_SLOW_BANDS = (4, 8, 16, 32, 128)
#: From this score on, the standard errors allow for correlation. White noise reaches it in about 1 fit of 20.
_SUSPECT = 2.3
#: A correlation with the next sample above this counts however short the record is.
_PLAIN_CORRELATION = 0.8
#: The unknowns can absorb any offset if they leave less than this share of its square.
_ABSORBED = 1e-6


class OffsetScores(NamedTuple):
    #: As if the noise were white. Its square is the cost that an offset would save.
    plain: float
    #: With slow noise allowed for.
    careful: float


class Colour:
    """How far some residuals are from white. A score is in standard deviations of a normal variable."""

    def __init__(self, residuals: np.ndarray, basis: np.ndarray, has_lags: bool, share: float = 1.0) -> None:
        """The residuals account for this `share` of the noise's variance. The rest is taken to be white."""
        self._share = share
        self._residuals = residuals
        self._basis = basis
        #: At the lags 1, 2, and so on.
        self.correlations = np.zeros(0)
        self._score = 0.0
        if has_lags and (variation := centred(residuals)).any():
            self.correlations, lag_score = portmanteau(variation)
            self._score = max(lag_score, _slow_score(periodogram_of(variation, basis)))

    @property
    def is_significant(self) -> bool:
        return self._score > SIGNIFICANT or bool((self.correlations[:1] > _PLAIN_CORRELATION).any())

    @cached_property
    def spectrum(self) -> NoiseSpectrum | None:
        """None if the residuals pass for white."""
        if self._score < _SUSPECT and not self.is_significant:
            return None
        spectrum = noise_spectrum(periodogram_of(self._residuals, self._basis))
        return spectrum._replace(power=1 + self._share * (spectrum.power - 1))


class ChannelResiduals:
    """Those of one channel, in units of their noise level."""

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
        # At a minimum this is zero, but a bound may hold the fit away from it.
        self._gradient = basis.T @ end.residuals

        is_rounding = is_negligible(root_mean_square(errors), data, channel)
        self._can_be_tested = len(errors) > _TOO_FEW_RESIDUALS and not is_rounding
        is_constant = is_negligible(float(np.std(errors)), data, channel)
        # Operating points have no order.
        self._has_lags = self._can_be_tested and not is_constant and isinstance(record, TimeRecord)
        # Residuals that are far below a stated noise say little about its colour.
        is_stated = not np.isnan(data.stated_noise[channel.rows]).any()
        share = min(1.0, root_mean_square(self.values) ** 2) if is_stated else 1.0
        self.colour = Colour(self.values, self.basis, self._has_lags, share)

    def offset_scores(self) -> OffsetScores:
        """The score test of an offset. The fit absorbs a part of an offset, so the test looks for the rest."""
        offset = 1 / self._noise
        absorbed = self.basis.T @ offset
        variance = offset @ offset - absorbed @ absorbed
        if not self._can_be_tested or variance < _ABSORBED * (offset @ offset):
            return OffsetScores(0.0, 0.0)
        pull = offset @ self.values - absorbed @ self._gradient
        score = float(abs(pull) / math.sqrt(variance) / root_mean_square(self.values))
        if score < SIGNIFICANT:
            return OffsetScores(score, score)

        # Slow noise looks like an offset too. Its spectrum is taken without the offset, which would inflate it.
        rest = (offset - self.basis @ absorbed)[:, None] / math.sqrt(variance)
        others = self.values - rest[:, 0] * pull / math.sqrt(variance)
        spectrum = Colour(others, np.hstack([self.basis, rest]), self._has_lags).spectrum
        if spectrum is None:
            return OffsetScores(score, score)
        widening = math.sqrt(max(1 + excess_covariance(rest, spectrum.power).item(), 1.0))
        return OffsetScores(score, score / widening)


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
