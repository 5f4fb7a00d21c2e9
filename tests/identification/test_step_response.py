"""The realisation route, on the linearised Greitzer model integrated by SciPy."""

import dataclasses

import numpy as np
import pytest
from scipy import signal

import surgeline as sl
from surgeline.identification import from_step_response

ALPHA, BETA, STEP = 2e-3, 5.5e5, 0.005


def response(compressor=-6e3, throttle=7e5, count=600):
    system = [[ALPHA * compressor, -ALPHA], [BETA, -BETA / throttle]], [[0], [-BETA]], [[0, 1]], [[0]]
    t, pressure = signal.step(system, T=np.linspace(0, 1.2, count))
    return np.r_[-t[60:0:-1], t], 2e5 + STEP * np.r_[np.zeros(60), pressure]


@pytest.mark.parametrize("compressor", [-6e3, -6e4], ids=["oscillating", "overdamped"])
def test_exact_data_give_all_four_coefficients(compressor):
    found = from_step_response(*response(compressor), STEP)
    assert dataclasses.astuple(found) == pytest.approx((ALPHA, BETA, compressor, 7e5), rel=1e-4)


def test_noisy_data_with_gaps_give_starting_values():
    t, pressure = response()
    pressure += 0.02 * np.ptp(pressure) * np.random.default_rng(0).standard_normal(len(t))
    pressure[100:103] = np.nan
    found = from_step_response(t, pressure, "5 g/s")
    assert (found.area_over_length, found.sound_speed_squared_over_volume) == pytest.approx((ALPHA, BETA), rel=0.05)


@pytest.mark.parametrize(
    ("data", "step", "message"),
    [
        (response(), -STEP, "Check the sign"),
        (response(), 0, "other than zero"),
        (response(compressor=2e3), STEP, "does not settle"),
        ((np.arange(50.0), np.ones(50)), STEP, "does not settle"),
    ],
)
def test_what_is_no_step_response_is_refused(data, step, message):
    with pytest.raises(sl.SurgelineError, match=message):
        from_step_response(*data, step)
