"""Standard errors under coloured noise, against their closed forms, and the tests of the residuals."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import surgeline as sl
from tests.identification import plants
from tests.identification.plants import compiled

pytestmark = pytest.mark.filterwarnings("ignore::surgeline.SurgelineWarning")

T = np.linspace(0, 3, 4000)
DESIGN = np.column_stack([np.ones_like(T), T])
LINE = {"offset": sl.Unknown(0), "slope": sl.Unknown(1)}
WHITE = np.random.default_rng(0).standard_normal((2, len(T)))


def autoregressive(pole):
    """Of variance 1."""
    return lfilter([(1 - pole**2) ** 0.5], [1, -pole], WHITE[0])


def fit_line(noise, estimate=LINE, **keywords):
    t = T[: len(noise)]
    return sl.fit(compiled(plants.Line), sl.Experiment(t, {"y": 1 + 2 * t + noise}), estimate, **keywords)


@pytest.mark.parametrize(("pole", "white"), [(0.8, 0), (-0.6, 0), (0.95, 3)])
def test_the_errors_are_those_of_least_squares_under_the_true_covariance(pole, white):
    fit = fit_line(0.01 * (autoregressive(pole) + white * WHITE[1]))
    influence = np.linalg.pinv(DESIGN)
    covariance = 1e-4 * influence @ (toeplitz(pole ** np.arange(len(T))) + white**2 * np.eye(len(T))) @ influence.T
    np.testing.assert_allclose(list(fit.stderr.values()), np.sqrt(np.diag(covariance)), rtol=0.15)
    assert fit.interval(method="profile")["slope"] == pytest.approx(fit.interval()["slope"], rel=1e-5)
    (warning,) = fit.warnings
    assert "residuals of y are correlated" in warning
    assert "`process_noise`" in warning


def test_a_disturbance_that_two_channels_share_is_not_counted_as_two():
    shared = 0.01 * autoregressive(0.8)
    one = sl.Experiment(T, {"z": 2 + shared})
    both = sl.Experiment(T, {"z": 2 + shared, "der(y)": 2 + shared + 1e-4 * WHITE[1]})
    fits = [sl.fit(compiled(plants.Line), experiment, {"slope": sl.Unknown(1)}) for experiment in (one, both)]
    assert fits[1].stderr == pytest.approx(fits[0].stderr, rel=0.03)


def test_a_correlation_beyond_the_first_lag_is_found():
    fit = fit_line(0.01 * (WHITE[0] + np.roll(WHITE[0], 5)))
    assert "between samples that are 5 apart" in fit.warnings[0]


def test_an_offset_is_found_although_the_fit_absorbs_most_of_it():
    noise = 0.01 * WHITE[0, :400]
    (warning, *_) = fit_line(noise + 0.01, {"slope": sl.Unknown(1)}).warnings
    assert "offset={'y': sl.Unknown()}" in warning
    assert not fit_line(noise + 0.01).warnings


@pytest.mark.slow
@pytest.mark.parametrize("count", [15, 60, 500])
def test_white_noise_of_any_shape_seldom_raises_an_alarm(count):
    generator = np.random.default_rng(count)
    shapes = [
        lambda: generator.standard_normal(count),
        lambda: generator.standard_t(4, count),
        lambda: generator.standard_normal(count) * np.linspace(0.2, 2, count),
    ]
    alarms = sum(bool(fit_line(0.01 * noise(), {"slope": sl.Unknown(1)}).warnings) for noise in shapes * 20)
    assert alarms <= 2


def test_slow_noise_on_a_steady_level_is_not_taken_for_cycles_that_the_model_has_lost():
    experiment = sl.Experiment(T[:600], {"z": 2 + autoregressive(0.95)[:600]})
    assert sl.fit(compiled(plants.Line), experiment, {"slope": sl.Unknown(1)}).converged


@pytest.mark.parametrize("misfit", [np.full(len(T), 1e-3), 1e-4 * autoregressive(0.8)], ids=["constant", "coloured"])
def test_residuals_far_below_the_stated_noise_do_not_widen_the_errors(misfit):
    experiment = sl.Experiment(T, {"y": 2 * T + misfit}, noise={"y": 0.01})
    fit = sl.fit(compiled(plants.Line), experiment, {"slope": sl.Unknown(1, max=2)}, parameters={"offset": 0})
    assert fit.stderr["slope"] == pytest.approx(0.01 / np.linalg.norm(T), rel=1e-3)
