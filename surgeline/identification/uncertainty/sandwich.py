"""The covariance of estimates whose residuals are correlated: root @ filling @ root'.

The estimates' errors are root @ basis' @ noise. For white noise the filling is the identity. Coloured noise adds its
spectrum to it, and so does a disturbance that several channels of one record share.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from surgeline.identification.uncertainty.residuals import ChannelResiduals, excess_covariance

#: The coherence of two channels is taken over octaves, of which the lowest ends at this frequency.
_FIRST_BAND = 8
#: The variance of an estimate has at least this many degrees of freedom, with which a 95 % interval is 4.3 wide.
_LEAST_FREEDOM = 2.0


def filling(channels: Sequence[ChannelResiduals], size: int) -> np.ndarray:
    """The covariance of basis' @ noise."""
    matrix = np.eye(size)
    coloured = []
    for channel in channels:
        if channel.spectrum is not None:
            matrix += excess_covariance(channel.basis, channel.spectrum.power)
            coloured.append(channel)
    for first, second in itertools.combinations(coloured, 2):
        if first.record is second.record:
            shared = _cross_covariance(first, second)
            matrix += shared + shared.T
    return matrix


def degrees_of_freedom(channels: Sequence[ChannelResiduals], root: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Satterthwaite's, for each estimate, since the spectra are themselves uncertain. White noise gives infinity."""
    variances_of_variances = np.zeros(len(root))
    for channel in channels:
        if channel.spectrum is None:
            continue
        influences = channel.basis @ root.T
        for log_error in channel.spectrum.log_errors.T:
            change = excess_covariance(influences, 1 + channel.spectrum.power * log_error)
            variances_of_variances += np.diag(change) ** 2
    freedom = np.full(len(root), np.inf)
    np.divide(2 * variances**2, variances_of_variances, out=freedom, where=variances_of_variances > 0)
    return np.maximum(freedom, _LEAST_FREEDOM)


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
    assert channel.spectrum is not None
    amplitude = np.sqrt(channel.spectrum.power)[:, None]
    residuals = np.fft.rfft(channel.values - channel.values.mean())[:, None] / amplitude
    basis = np.fft.rfft(channel.basis, axis=0) * amplitude
    samples = np.fft.irfft(np.hstack([residuals, basis]), len(channel.values), axis=0)
    placed = np.zeros((length, samples.shape[1]))
    np.add.at(placed, channel.channel.places, samples)
    transforms = np.fft.rfft(placed, axis=0)
    return transforms[:, 0], transforms[:, 1:]
