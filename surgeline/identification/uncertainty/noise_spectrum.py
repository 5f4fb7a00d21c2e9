"""The spectrum of coloured noise, as an ARMA model of a fit's residuals.

A fit absorbs the part of the noise that looks like a change of its unknowns, which is mostly the slow part. So each
frequency counts only by the share that the fit has left of it. That is Whittle's form of restricted maximum likelihood.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: The numbers of poles and of zeros that are tried. Each pair with zeros is a disturbance under white noise.
_ORDERS = ((1, 0), (1, 1), (2, 0), (2, 2), (4, 0))
#: A model may have one coefficient for this many samples.
_SAMPLES_A_COEFFICIENT = 8
#: Frequencies within this ratio are pooled, so that a long record costs no more than a short one.
_BAND_RATIO = 1.02
#: The search starts with poles and zeros of these radii.
_POLE_RADIUS = 0.95
_ZERO_RADIUS = 0.7
#: The step of the differences by which the model's own uncertainty is found.
_DIFFERENCE_STEP = 1e-5


class Periodogram(NamedTuple):
    """Both arrays have an entry for each frequency of `np.fft.rfft`."""

    samples: int
    power: np.ndarray
    #: The share of the noise that the fit has left in the residuals.
    weights: np.ndarray


class NoiseSpectrum(NamedTuple):
    """Both arrays have a row for each frequency of `np.fft.rfft`."""

    #: The power, over that of white noise which would leave residuals of the same size.
    power: np.ndarray
    #: How far each independent error of the model moves the logarithm of the power, one a column.
    log_errors: np.ndarray
    #: By how much the deviance is lower than with white noise, less Akaike's penalty.
    advantage: float


def periodogram_of(residuals: np.ndarray, basis: np.ndarray) -> Periodogram:
    """`basis` has these samples' rows of orthonormal columns that span what the unknowns can change."""
    count = len(residuals)
    power = np.abs(np.fft.rfft(residuals)) ** 2 / count
    leverage = np.sum(np.abs(np.fft.rfft(basis, axis=0)) ** 2, axis=1) / count
    return Periodogram(count, power, np.maximum(1 - leverage, 0))


def noise_spectrum(periodogram: Periodogram) -> NoiseSpectrum:
    """The model that Akaike's criterion prefers."""
    count = periodogram.samples
    angles = 2 * np.pi * np.fft.rfftfreq(count)
    bands = _Bands(angles, periodogram)

    white = _Arma(0, np.empty(0))
    best = white
    for poles, zeros in _ORDERS:
        if (poles + zeros) * _SAMPLES_A_COEFFICIENT <= count:
            best = min(best, bands.fitted(poles, zeros, count), key=bands.akaike)

    power = bands.level(best) * np.exp(best.log_power(np.exp(1j * angles))) / bands.level(white)
    # Fisher's information of the periodogram is root' root, so this turns slopes into independent errors.
    root = np.sqrt(bands.weights)[:, None] * best.log_slopes(bands.points)
    log_errors = best.log_slopes(np.exp(1j * angles)) @ np.linalg.pinv(np.linalg.qr(root, mode="r"))
    return NoiseSpectrum(power, log_errors, bands.akaike(white) - bands.akaike(best))


class _Arma(NamedTuple):
    poles: int
    #: The inverse tanh of the reflection coefficients, first of the poles and then of the zeros. All are stable.
    coefficients: np.ndarray

    def log_power(self, points: np.ndarray) -> np.ndarray:
        """At these points on the unit circle, but for a constant."""
        reflections = np.tanh(self.coefficients)
        return _log_gain(reflections[self.poles :], points) - _log_gain(reflections[: self.poles], points)

    def log_slopes(self, points: np.ndarray) -> np.ndarray:
        """Its derivatives in that constant, and in each coefficient."""
        centre = self.log_power(points)
        slopes = [np.ones(len(points))]
        for step in _DIFFERENCE_STEP * np.eye(len(self.coefficients)):
            moved = _Arma(self.poles, self.coefficients + step)
            slopes.append((moved.log_power(points) - centre) / _DIFFERENCE_STEP)
        return np.column_stack(slopes)


def _log_gain(reflections: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The logarithm of a polynomial's squared size, by Levinson's recursion."""
    polynomial = np.ones_like(points)
    for order, reflection in enumerate(reflections, start=1):
        polynomial = polynomial - reflection * points**order * polynomial.conj()
    return 2 * np.log(np.abs(polynomial))


class _Bands:
    """The periodogram in narrow bands. The mean is left out, so that an offset does not pass for slow noise."""

    def __init__(self, angles: np.ndarray, periodogram: Periodogram) -> None:
        exponents = np.arange(np.log(len(angles)) / np.log(_BAND_RATIO))
        firsts = np.unique(np.minimum(_BAND_RATIO**exponents, len(angles) - 1).astype(int))
        widths = np.diff(firsts, append=len(angles))
        self.angles = np.add.reduceat(angles, firsts) / widths
        self.points = np.exp(1j * self.angles)
        self.power = np.add.reduceat(periodogram.power, firsts)
        self.weights = np.add.reduceat(periodogram.weights, firsts)

    def level(self, model: _Arma) -> float:
        """The likeliest factor on the model's power."""
        return float(self.power @ np.exp(-model.log_power(self.points)) / self.weights.sum())

    def akaike(self, model: _Arma) -> float:
        """Akaike's information criterion, but for a constant."""
        log_power = model.log_power(self.points)
        log_level = np.log(self.power @ np.exp(-log_power) / self.weights.sum())
        return float(2 * self.weights @ (log_power + log_level) + 2 * len(model.coefficients))

    def fitted(self, poles: int, zeros: int, count: int) -> _Arma:
        from scipy.optimize import minimize

        peak = self.angles[np.argmax(self.power)]
        start = np.arctanh([*_resonance(poles, _POLE_RADIUS, peak), *_resonance(zeros, _ZERO_RADIUS, peak)])
        # A record cannot show a memory that is longer than itself.
        limit = np.arctanh(1 - 1 / count)
        found = minimize(
            lambda coefficients: self.akaike(_Arma(poles, coefficients)) / count,
            np.clip(start, -limit, limit),
            method="L-BFGS-B",
            bounds=[(-limit, limit)] * len(start),
        )
        return _Arma(poles, found.x)


def _resonance(order: int, radius: float, angle: float) -> list[float]:
    """The reflection coefficients of one real root, or of a pair at this angle."""
    if order < 2:
        return [radius] * order
    return [2 * radius * np.cos(angle) / (1 + radius**2), -(radius**2), *[0.0] * (order - 2)]
