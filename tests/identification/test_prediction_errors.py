"""Fits with process noise, against a Kalman filter that is written out here."""

import casadi as ca
import numpy as np
import pytest
from scipy import optimize

import surgeline as sl
from benchmarks.identification import jitter, surge
from surgeline.identification import fitting
from surgeline.identification.prediction.likelihood import likelihood
from surgeline.identification.prediction.noise_model import noise_model
from tests.identification import plants
from tests.identification.plants import compiled
from tests.identification.test_strategy import assert_found

pytestmark = pytest.mark.filterwarnings("error")

SUPPLY = sl.Samples([0, 3.3, 9.1, 14.7], [1.0, -1.0, 0.5, -0.5], hold=True)
T = np.sort(np.random.default_rng(0).uniform(0, 20, 300))
ESTIMATE = {"capacitance": sl.Unknown(0.8), "gain": sl.Unknown(1.3)}
UNKNOWN_NOISE = {"v": sl.Unknown()}


def lag_steps(lag):
    """Plants.Lag from time to time: whether a sample follows, the decay, the supply, and the variance of unit noise."""
    edges = np.union1d(T, SUPPLY.times)
    decays = np.exp(-np.diff(edges) / lag)
    supplies = SUPPLY.values[np.searchsorted(SUPPLY.times, edges[:-1], side="right") - 1]
    return zip(np.isin(edges[1:], T), decays, supplies, lag / 2 * (1 - decays**2), strict=True)


def lag_record(seed=1, process_noise=0.1, noise=0.03):
    generator = np.random.default_rng(seed)
    v = 0.0
    samples = []
    for is_sampled, decay, supply, variance in lag_steps(1.0):
        v = supply + (v - supply) * decay + process_noise * variance**0.5 * generator.normal()
        if is_sampled:
            samples.append(v + noise * generator.normal())
    return np.array(samples)


def lag_deviance(samples, capacitance, gain, process_noise, noise):
    v = doubt = deviance = 0.0
    readings = iter(samples)
    for is_sampled, decay, supply, variance in lag_steps(2 * capacitance):
        v = gain * supply + (v - gain * supply) * decay
        doubt = doubt * decay**2 + process_noise**2 * variance
        if is_sampled and not np.isnan(reading := next(readings)):
            spread = doubt + noise**2
            deviance += (reading - v) ** 2 / spread + np.log(spread)
            v += doubt / spread * (reading - v)
            doubt *= noise**2 / spread
    return deviance


def lag_experiment(samples, **keywords):
    return sl.Experiment(T, {"v": samples}, inputs={"supply": SUPPLY}, **keywords)


@pytest.mark.parametrize("solver", ["idas", pytest.param("native", marks=pytest.mark.slow)])
def test_with_uneven_times_gaps_and_an_input_it_finds_the_maximum_of_the_exact_likelihood(solver):
    samples = lag_record()
    samples[100:140] = np.nan
    fit = sl.fit(compiled(plants.Lag), lag_experiment(samples), ESTIMATE, process_noise=UNKNOWN_NOISE, solver=solver)

    best = optimize.minimize(lambda logs: lag_deviance(samples, *np.exp(logs)), np.log([0.5, 1, 0.1, 0.03]))
    expected = dict(zip(["capacitance", "gain", "process_noise(v)"], np.exp(best.x), strict=False))
    assert list(fit.values) == list(expected)
    for name, value in expected.items():
        assert abs(fit.values[name] - value) < 0.05 * fit.stderr[name]
    assert fit.noise["v"] == pytest.approx(np.exp(best.x[3]), rel=0.01)
    assert (fit.method, list(fit.parameters)) == ("prediction errors", ["capacitance", "gain"])
    assert fit.covariance.shape == fit.correlation.shape == (3, 3)


@pytest.mark.slow
def test_with_known_noise_the_interval_is_that_of_the_exact_likelihood():
    samples = lag_record()
    experiment = lag_experiment(samples, noise={"v": "30 mV"})
    fit = sl.fit(compiled(plants.Lag), experiment, {"gain": sl.Unknown(2)}, process_noise={"v": "100 mV"})

    # The deviance is a parabola in the gain.
    curve, slope, _ = np.polyfit([0, 1, 2], [lag_deviance(samples, 0.5, gain, 0.1, 0.03) for gain in (0, 1, 2)], 2)
    expected = -slope / (2 * curve) + 1.96 * np.array([-1, 1]) / curve**0.5
    assert fit.interval()["gain"] == pytest.approx(expected, rel=1e-3)
    assert fit.interval(method="profile")["gain"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_process_noise_that_is_not_there_gives_the_plain_fit():
    experiment = lag_experiment(lag_record(seed=2, process_noise=0))
    plain = sl.fit(compiled(plants.Lag), experiment, ESTIMATE)
    exact = sl.fit(compiled(plants.Lag), experiment, ESTIMATE, process_noise={"v": 0})
    assert exact.values == pytest.approx(plain.values, rel=1e-4)
    assert exact.stderr == pytest.approx(plain.stderr, rel=0.01)


@pytest.mark.slow
def test_experiments_have_their_own_starts_and_sensors_and_are_validated_by_predictions():
    first = lag_experiment(lag_record(3) + 0.5, offset={"v": sl.Unknown()}, name="a")
    second = lag_experiment(
        2 * (lag_record(4) + np.exp(-T)), initial={"v": sl.Unknown(0)}, gain={"v": 2}, noise={"v": 0.06}
    )
    points = sl.OperatingPoints({"v": [1.02, 1.97]}, inputs={"supply": [1, 2]})
    fit = sl.fit(compiled(plants.Lag), [first, second, points], ESTIMATE, process_noise=UNKNOWN_NOISE)
    assert_found(fit, {"capacitance": 0.5, "gain": 1, "offset(v)[a]": 0.5, "v[1]": 1, "process_noise(v)": 0.1}, 0.15)

    check = fit.validate(lag_experiment(lag_record(5)))
    assert check.values == {}
    assert check.noise["v"] == pytest.approx(0.03, rel=0.2)
    # A run without the filter would be off by the whole disturbance, which is 0.07.
    assert check.rmse["v"] < 0.055


class Vessel(sl.Component):
    """With an algebraic loop, a step in time, an input's slope, and a Discrete that the start sets."""

    drain = sl.Parameter(0.6, min=0)
    first = sl.Parameter(1.0)
    feed = sl.Input(1.0)
    level = sl.Variable(guess=1.0)
    flow = sl.Variable(guess=0.5)
    seen = sl.Variable()
    bias = sl.Discrete()

    def equations(self):
        load = ca.if_else(sl.time > 2.05, 0.3, 0)
        yield self.flow + self.flow**3 == self.drain * self.level
        yield sl.der(self.level) == self.feed - self.flow - load + self.bias
        yield self.seen == self.level**2 + sl.der(self.feed)

    def events(self):
        yield sl.initially(bias=0.1 * self.first)


def vessel_likelihood(substeps, process_noise):
    model = compiled(Vessel)
    t = np.repeat(np.linspace(0, 5, 11), 2)
    inputs = {"feed": ([0, 1.2, 5], [1, 0.4, 1.5])}
    run = model.simulate(t[::2], inputs=inputs)
    unknown = {"seen": sl.Unknown()}
    measured = {name: np.repeat(run[name], 2) for name in ("flow", "seen")}
    initial = {"level": sl.Unknown(1.0)}
    experiment = sl.Experiment(t, measured, inputs=inputs, initial=initial, offset=unknown, gain=unknown, drift=unknown)
    settings = fitting._settings(model, None, "idas", 1e-8, 1e-10)
    shared = fitting._shared_unknowns(settings, {"drain": sl.Unknown(), "first": sl.Unknown()})
    noise = noise_model(fitting._bind(settings, experiment, shared, None), {"level": process_noise})
    unknowns = noise.data.unknowns
    return likelihood(noise, unknowns.start, substeps), unknowns.coordinates(unknowns.start)


def test_the_gradient_is_that_of_central_differences():
    objective, q = vessel_likelihood(2, sl.Unknown(0.05))
    q = q + np.random.default_rng(0).uniform(0.02, 0.1, len(q))
    at = objective(q)
    differences = [(objective(q + step).cost - objective(q - step).cost) / 2e-6 for step in 1e-6 * np.eye(len(q))]
    assert len(q) == 9
    np.testing.assert_allclose(2 * at.jacobian.T @ at.residuals, differences, rtol=1e-5)


def test_without_disturbances_the_predictions_near_the_run_at_second_order():
    errors = []
    for substeps in (4, 8):
        objective, q = vessel_likelihood(substeps, 0)
        errors.append(np.abs(objective(q, "none").errors).max())
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


class Square(sl.Component):
    """A disturbance of x raises the mean of its square, which a filter that is linear would put down to `level`."""

    level = sl.Parameter(0.0)
    x = sl.Variable()
    y = sl.Variable()

    def equations(self):
        yield sl.der(self.x) == -self.x
        yield self.y == self.level + self.x**2


def test_the_estimates_are_corrected_for_the_curvature_of_the_plant():
    t = np.arange(1, 101) * 5.0
    # With a process noise of 0.2, x has a variance of 0.2^2 / 2.
    experiment = sl.Experiment(t, {"y": np.full(100, 0.02)}, noise={"y": 0.1})
    fit = sl.fit(compiled(Square), experiment, {"level": sl.Unknown(0.1)}, process_noise={"x": 0.2}, solver="idas")
    assert fit.values["level"] == pytest.approx(0, abs=0.002)
    assert fit.stderr["level"] == pytest.approx(np.sqrt(0.1**2 / 100 + 2 * 0.02**2), rel=0.1)


def coarse_surge():
    t, pressure = surge.exact()
    readings = pressure[:400:5] + 1e-4 * np.random.default_rng(0).standard_normal(80)
    estimate = {name: sl.Unknown(value) for name, value in surge.TRUTH.items()}
    return surge.model(), sl.Experiment(t[:400:5], {"plenum.p": readings}), estimate


@pytest.mark.slow
def test_the_steps_are_shortened_until_they_do_not_bias_the_estimates():
    plain = sl.fit(*coarse_surge())
    fit = sl.fit(*coarse_surge(), process_noise={"plenum.p": 0})
    for name, value in plain.values.items():
        assert abs(fit.values[name] - value) < 0.2 * plain.stderr[name]


@pytest.mark.slow
def test_steps_that_cannot_be_short_enough_are_warned_of(monkeypatch):
    monkeypatch.setattr("surgeline.identification.prediction.search._MOST_SUBSTEPS", 8)
    with pytest.warns(sl.SurgelineWarning) as caught:
        sl.fit(*coarse_surge(), process_noise={"plenum.p": 0}, shooting="single")
    assert any("could not be made so short" in str(warning.message) for warning in caught)


class Chain(sl.Component):
    rate = sl.Parameter(1.0, min=0)

    def __init__(self, count):
        self.x = sl.Variable(shape=count)

    def equations(self):
        for upstream, own in zip([1, *ca.vertsplit(self.x)], ca.vertsplit(self.x), strict=False):
            yield sl.der(own) == self.rate * (upstream - own)


@pytest.mark.slow
def test_a_plant_too_large_to_be_written_out_is_fitted_too():
    model = sl.compile(Chain(6))
    samples = model.simulate(T)["x[5]"] + 0.01 * np.random.default_rng(0).standard_normal(len(T))
    fit = sl.fit(model, sl.Experiment(T, {"x[5]": samples}), {"rate": sl.Unknown(0.7)}, process_noise={"x": 1e-3})
    assert_found(fit, {"rate": 1})


class Late(sl.Component):
    when = sl.Parameter(2.0)
    x = sl.Variable()

    def equations(self):
        yield sl.der(self.x) == ca.if_else(sl.time > self.when, 1, 0) - self.x


@pytest.mark.parametrize(
    ("plant", "name", "unknown", "message"),
    [
        (plants.Ball, "h", "gravity", "cannot follow the events of Ball"),
        (plants.DeadTime, "y", "gain", "cannot follow the delays of DeadTime"),
        (Late, "x", "when", "no derivative in when"),
        (lambda: Chain(31), "x[0]", "rate", "takes 30 states at most, and Chain has 31"),
    ],
)
def test_a_plant_that_the_filter_cannot_take_is_refused(plant, name, unknown, message):
    experiment = sl.Experiment([0, 1, 2], {name: [1, 2, 3]})
    with pytest.raises(sl.SurgelineError, match=f"^The Kalman filter behind `process_noise` .*{message}"):
        sl.fit(compiled(plant), experiment, {unknown: sl.Unknown()}, process_noise={name: 0.1})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"process_noise": {"i": 0.1}}, "`process_noise` is for states"),
        ({"process_noise": {"v": -1}}, "cannot be negative"),
        ({"process_noise": {"v": "1 bar"}}, "The process noise of v = '1 bar' has a wrong unit"),
        ({"process_noise": 0.1}, "process_noise"),
        ({"process_noise": {"v": 0.1}, "loss": "huber"}, 'needs loss="squared"'),
    ],
)
def test_a_wrong_process_noise_is_refused(keywords, message):
    with pytest.raises(sl.SurgelineError, match=message):
        sl.fit(compiled(plants.Lag), lag_experiment(T), ESTIMATE, **keywords)


def test_operating_points_alone_have_no_process_noise():
    with pytest.raises(sl.SurgelineError, match="needs an Experiment"):
        sl.fit(compiled(plants.Lag), sl.OperatingPoints({"v": [1, 2]}), ESTIMATE, process_noise=UNKNOWN_NOISE)


def fit_jitter(**keywords):
    """A record on which single runs end far off, from starts that are 3 % off."""
    experiment = sl.Experiment(jitter.TIMES, {"plenum.p": jitter.records(10)[3]})
    estimate = {name: sl.Unknown(1.03 * value) for name, value in surge.TRUTH.items()}
    with pytest.warns(sl.SurgelineWarning):
        return sl.fit(surge.model(), experiment, estimate, **keywords)


@pytest.mark.slow
def test_a_fit_that_meets_jitter_turns_to_prediction_errors_and_says_so():
    fit = fit_jitter()
    assert_found(fit, surge.TRUTH)
    assert (fit.method, list(fit.values)) == ("prediction errors", list(surge.TRUTH))
    assert "no single run of the model keeps in step" in fit.warnings[0]


@pytest.mark.slow
def test_where_it_may_not_turn_to_them_a_lost_fit_has_not_converged():
    fit = fit_jitter(shooting="single")
    assert not fit.converged
    assert "plenum.p oscillate, and the model does not follow them" in fit.warnings[0]
