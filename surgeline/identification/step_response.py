"""Starting values for a compressor's duct and plenum, from one step response in the stable region.

This is the route of van Helvoirt et al. (2005), as Grong (2009, section 2.6) describes it. With m the compressor's
flow, p the pressure rise and q a flow drawn from the plenum, all as deviations, his eq. 2.22 linearises to

    m' = alpha (c m - p)        p' = beta (m - p/r - q)        p/q = -beta (s - alpha c) / (s^2 + a1 s + a0)

where a1 = beta/r - alpha c and a0 = alpha beta (1 - c/r). A realisation of order two has those four coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surgeline.errors import SurgelineError
from surgeline.identification.experiment import Experiment
from surgeline.modeling.units import to_si

#: The Hankel matrix has at most this many rows.
_MOST_ROWS = 200
_MOST_SAMPLES = 4000


@dataclass(frozen=True)
class StepEstimate:
    """Greitzer's model at one operating point, in SI."""

    #: A/L of the duct, in m.
    area_over_length: float
    #: a^2/V of the plenum, in 1/(m s^2).
    sound_speed_squared_over_volume: float
    #: Of pressure rise against mass flow, in Pa s/kg.
    compressor_slope: float
    throttle_slope: float


def from_step_response(t: ArrayLike, pressure: ArrayLike, flow_step: float | str) -> StepEstimate:
    """A/L and a^2/V by an approximate realisation, which needs no starting values itself.

    t: sample times, with the step at 0. Samples up to then give the level before it.
    pressure: in the plenum, with NaN at gaps. The record should last until the oscillation has died down.
    flow_step: the extra mass flow that the valve drew at the first moment; negative if it closed.
    """
    record, step = Experiment(t, {"pressure": pressure}), to_si(flow_step, "kg/s", "The flow step")
    known = ~np.isnan(record.measured["pressure"])
    times, values = record.t[known], record.measured["pressure"][known]
    if not step or not (times <= 0).any() or (count := int((times > 0).sum())) < 12 or times[-1] <= 0:
        raise SurgelineError(
            "A step response needs a flow step other than zero, a sample at or before t = 0, and at least 12 after it."
        )
    even = np.linspace(0, times[-1], min(count, _MOST_SAMPLES) + 1)
    response = (np.interp(even, times, values) - values[times <= 0].mean()) / step
    poles = _poles(response, even[1])
    if not (poles.real < 0).all():
        raise SurgelineError("The response does not settle as a stable plant of order two would. Use a smaller step.")
    # The response is the sum of residue (exp(pole t) - 1) / pole.
    residues = np.linalg.lstsq(np.expm1(np.outer(even, poles)) / poles, response.astype(complex))[0]
    beta, a1, a0 = -residues.sum().real, -poles.sum().real, poles.prod().real
    alpha_c = -(residues @ poles[::-1]).real / beta
    alpha = (a0 + alpha_c * (a1 + alpha_c)) / beta
    if not (alpha > 0 and beta > 0):
        raise SurgelineError(
            "The response is not that of a duct and a plenum. Check the sign: drawing more flow lowers the pressure."
        )
    return StepEstimate(*map(float, (alpha, beta, alpha_c / alpha, beta / (a1 + alpha_c))))


def _poles(response: np.ndarray, period: float) -> np.ndarray:
    """Kung's realisation from the Hankel matrix of the step response itself, since differences would magnify noise."""
    rows = min(len(response) // 3, _MOST_ROWS)
    stride = len(response) // (3 * rows)
    hankel = np.lib.stride_tricks.sliding_window_view(response, len(response) - (rows - 1) * stride)[::stride]
    # Taking out each row's mean removes the final level and leaves the two modes.
    observability = np.linalg.svd(hankel - hankel.mean(axis=1, keepdims=True), full_matrices=False)[0][:, :2]
    transition = np.linalg.lstsq(observability[:-1], observability[1:])[0]
    with np.errstate(all="ignore"):
        poles = np.log(np.linalg.eigvals(transition).astype(complex)) / (stride * period)
    return np.where(np.isfinite(poles), poles, 0.0)
