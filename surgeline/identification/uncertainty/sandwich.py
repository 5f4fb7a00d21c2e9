"""The covariance of the estimates, where their residuals need not be independent: root @ filling @ root'.

The estimates' errors are root @ basis' @ noise. For white noise the filling is the identity. Coloured noise adds its
spectrum to it, and so does a disturbance that several channels of one record share.
"""

from __future__ import annotations

import itertools

import numpy as np

from surgeline.identification.objective import Evaluation
from surgeline.identification.search.gauss_newton import GaussNewtonModel
from surgeline.identification.uncertainty.residuals import ChannelResiduals, excess_covariance

#: The coherence of two channels is taken over octaves, of which the lowest ends at this frequency.
_FIRST_BAND = 8
#: A Kalman filter's estimates are corrected for the mean of the squared errors of its states. The square of a normal
#: variable has a variance of twice its squared mean, and so has what the correction stands for.
_CORRECTION_VARIANCE = 2


class Sandwich:
    """`root @ root'` is the covariance for independent residuals, in SI."""

    def __init__(self, end: Evaluation, root: np.ndarray) -> None:
        data = end.objective.data
        self._root = root
        basis = GaussNewtonModel(end).free_slopes() / data.unknowns.steps(end.values) @ root
        self.channels = [
            ChannelResiduals(end, basis, record, channel) for record in data.records for channel in record.channels
        ]
        #: The standard errors for independent residuals. They are zero for an unknown without any effect.
        self.plain_errors = np.linalg.norm(root, axis=1)

        self._coloured = root @ self._filling() @ root.T
        #: The factor by which coloured noise widens each standard error.
        self.colour_widening = self._widening(self._coloured)

        corrections = end.corrections()
        shift = root @ (basis[: len(corrections)].T @ corrections)
        self.covariance = self._coloured + _CORRECTION_VARIANCE * np.outer(shift, shift)
        #: The factor by which both together widen each standard error.
        self.widening = self._widening(self.covariance)

    def _filling(self) -> np.ndarray:
        """The covariance of basis' @ noise."""
        matrix = np.eye(self._root.shape[1])
        coloured = []
        for channel in self.channels:
            if channel.colour.spectrum is not None:
                matrix += excess_covariance(channel.basis, channel.colour.spectrum.power)
                coloured.append(channel)
        for first, second in itertools.combinations(coloured, 2):
            if first.record is second.record:
                shared = _cross_covariance(first, second)
                matrix += shared + shared.T
        return matrix

    def _widening(self, covariance: np.ndarray) -> np.ndarray:
        errors = np.sqrt(np.diag(covariance))
        return np.divide(errors, self.plain_errors, out=np.ones(len(errors)), where=self.plain_errors > 0)

    def spectrum_doubt(self) -> np.ndarray:
        """For each estimate, the variance of the logarithm of its variance, since the spectra are estimates too."""
        variances = np.where(self.plain_errors > 0, np.diag(self._coloured), 1.0)
        doubt = np.zeros(len(variances))
        for channel in self.channels:
            if channel.colour.spectrum is None:
                continue
            influences = channel.basis @ self._root.T
            for log_error in channel.colour.spectrum.log_errors.T:
                change = excess_covariance(influences, 1 + channel.colour.spectrum.power * log_error)
                doubt += (np.diag(change) / variances) ** 2
        return doubt


def _cross_covariance(first: ChannelResiduals, second: ChannelResiduals) -> np.ndarray:
    """That of the two channels' parts of basis' @ noise."""
    length = 1 + max(first.channel.places[-1], second.channel.places[-1])
    first_noise, first_basis = _whitened(first, length)
    second_noise, second_basis = _whitened(second, length)

    octaves = np.arange(np.log2(len(first_noise) / _FIRST_BAND) - 1)
    edges = np.append(0, _FIRST_BAND * 2**octaves).astype(int)
    cross_power = np.add.reduceat(first_noise * second_noise.conj(), edges)
    own_powers = [np.add.reduceat(np.abs(noise) ** 2, edges) for noise in (first_noise, second_noise)]
    coherence = cross_power / np.sqrt(own_powers[0] * own_powers[1])
    coherence = np.repeat(coherence, np.diff(edges, append=len(first_noise)))
    filtered = np.fft.irfft(coherence[:, None] * second_basis, length, axis=0)
    return np.fft.irfft(first_basis, length, axis=0).T @ filtered


def _whitened(channel: ChannelResiduals, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The transforms of the residuals without their colour, and of the basis with it, on the record's own times."""
    assert channel.colour.spectrum is not None
    amplitude = np.sqrt(channel.colour.spectrum.power)[:, None]
    residuals = np.fft.rfft(channel.values - channel.values.mean())[:, None] / amplitude
    basis = np.fft.rfft(channel.basis, axis=0) * amplitude
    samples = np.fft.irfft(np.hstack([residuals, basis]), len(channel.values), axis=0)
    placed = np.zeros((length, samples.shape[1]))
    np.add.at(placed, channel.channel.places, samples)
    transforms = np.fft.rfft(placed, axis=0)
    return transforms[:, 0], transforms[:, 1:]
