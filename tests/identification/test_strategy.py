"""The plain call finds the values that made the data."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import surgeline as sl
from tests.identification import plants
from tests.identification.plants import compiled

pytestmark = pytest.mark.filterwarnings("error")


def noisy(values, share=0.01, seed=0):
    return values + share * np.std(values) * np.random.default_rng(seed).standard_normal(len(values))


def assert_found(fit, truth, within=0.02):
    assert fit.converged
    for name, value in truth.items():
        assert fit.values[name] == pytest.approx(value, rel=within), str(fit)
        assert abs(fit.values[name] - value) < 4 * fit.stderr[name] + 1e-6 * abs(value), str(fit)


@pytest.mark.parametrize("start", [1e-3, 0.3, 100.0])
def test_a_time_constant_is_found_from_far_away(start, solver, capsys):
    t = np.linspace(0, 5, 100)
    experiment = sl.Experiment(t, measured={"v": noisy(1 - np.exp(-t))}, initial={"v": 0})
    fit = sl.fit(compiled(plants.Lag), experiment, estimate={"capacitance": sl.Unknown(start, min=0)}, solver=solver)
    assert_found(fit, {"capacitance": 0.5})
    assert capsys.readouterr() == ("", "")


def test_data_without_noise_give_the_values_to_the_solvers_accuracy():
    t = np.linspace(0, 5, 50)
    experiment = sl.Experiment(t, {"v": 1 - np.exp(-t), "i": np.exp(-t) / 2})
    fit = sl.fit(compiled(plants.Lag), experiment, {"capacitance": sl.Unknown("2 F"), "resistance": sl.Unknown(7)})
    assert_found(fit, {"capacitance": 0.5, "resistance": 2}, 1e-6)


def test_samples_may_be_irregular_repeated_and_missing_and_the_start_unknown():
    t = np.sort(np.repeat(np.random.default_rng(1).uniform(0.2, 5, 80), 2))
    v, supply = noisy(3 - 4 * np.exp(-t)), np.full(len(t), 3.0)
    v[::7], v[40:70], supply[5:9] = np.nan, np.nan, np.nan
    experiment = sl.Experiment(t, {"v": v}, inputs={"supply": supply}, initial={"v": sl.Unknown(0)})
    fit = sl.fit(compiled(plants.Lag), experiment, {"capacitance": sl.Unknown(1)})
    assert_found(fit, {"capacitance": 0.5, "v": -1})
    assert list(fit.parameters) == ["capacitance"]


def test_experiments_share_parameters_and_keep_their_own_starts():
    t = np.linspace(0, 5, 100)
    experiments = [
        sl.Experiment(
            t,
            {"v": noisy(supply + (first - supply) * np.exp(-t / (resistance * 0.5)), seed=k)},
            inputs={"supply": supply},
            parameters={"resistance": resistance},
            initial={"v": sl.Unknown(0.5)},
            name=name,
        )
        for k, (supply, first, resistance, name) in enumerate([(1, -1, 2, ""), (0, 2, 4, "decay")])
    ]
    fit = sl.fit(compiled(plants.Lag), experiments, {"capacitance": sl.Unknown(1), "gain": sl.Unknown(0)})
    assert_found(fit, {"capacitance": 0.5, "gain": 1, "v[0]": -1, "v[decay]": 2})


def surge_record():
    def rates(_, y):
        x = y[0] / 0.25 - 1
        rise = 0.3 + 0.18 * (1 + 1.5 * x - 0.5 * x**3)
        return (rise - y[1]) / 13.33, (y[0] - 0.61 * np.sqrt(y[1])) / (4 * 1.8**2 * 13.33)

    t = np.linspace(0, 7400, 1000)
    return t, solve_ivp(rates, (0, 7400), [0.6, 0.6], "DOP853", t, rtol=1e-9, atol=1e-11).y[1]


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
@pytest.mark.parametrize("factors", [(0.6, 0.6, 0.6), (1.4, 0.6, 1.4), (0.6, 1.4, 1.4)])
def test_ten_surge_cycles_are_fitted_from_starts_far_off(factors, shooting):
    t, pressure = surge_record()
    truth, measured = {"B": 1.8, "H": 0.18, "gain": 0.61}, noisy(pressure, 0.05)
    measured[300:340] = np.nan
    estimate = {name: sl.Unknown(value * factor) for (name, value), factor in zip(truth.items(), factors, strict=True)}
    fit = sl.fit(compiled(plants.Greitzer), sl.Experiment(t, {"psi": measured}), estimate, shooting=shooting)
    assert_found(fit, truth, 0.005)


def test_an_unstable_plant_is_fitted_although_no_run_can_follow_it():
    t = np.linspace(0, 30, 3001)
    angle = np.sin(t) + 0.3 * np.sin(2.7 * t)
    torque = (-np.sin(t) - 0.3 * 2.7**2 * np.sin(2.7 * t) - 9 * angle) / 2
    experiment = sl.Experiment(
        t[::5], {"angle": noisy(angle[::5])}, inputs={"torque": (t, torque)}, initial={"rate": 1.81}
    )
    fit = sl.fit(compiled(plants.Pendulum), experiment, {"stiffness": sl.Unknown(5), "gain": sl.Unknown(3)})
    assert_found(fit, {"stiffness": 9, "gain": 2})
    assert fit.method == "multiple shooting"


@pytest.mark.parametrize("start", [0.05, 2.0])
def test_runs_that_blow_up_do_not_end_the_fit(start):
    t = np.linspace(0, 2, 100)
    experiment = sl.Experiment(t, {"x": noisy(1 / (1 - 0.45 * t))})
    assert_found(sl.fit(compiled(plants.Runaway), experiment, {"rate": sl.Unknown(start)}), {"rate": 0.45})


STEPS = sl.Samples([0, 1, 6, 11], [0, 1.0, -0.5, 0.7], hold=True)
FILLING = sl.Samples([0, 12], [0.5, 0], hold=True)
#: The plant, the end time, the measured variable, the starts, and the inputs.
HYBRID = {
    "bounces": (plants.Ball, 2.5, "h", {"gravity": 7.0, "restitution": 0.6}, {}),
    "dead time": (plants.DeadTime, 15, "y", {"gain": 1.0, "lag": 3.0, "dead_time": 0.0}, {"u": STEPS}),
    "thermostat": (plants.Thermostat, 20, "temperature", {"loss": 0.5, "power": 1.9, "dead_time": 0.3}, {}),
    "delayed cycle": (plants.Hutchinson, 40, "n", {"rate": 1.3, "maturity": 1.3}, {}),
    "overflow": (plants.Tank, 20, "level", {"drain": 0.2, "area": 3.0}, {"inflow": FILLING}),
    "a brim that the start never reaches": (
        plants.Tank, 20, "level", {"drain": 0.4, "area": 2.8, "brim": 1.4}, {"inflow": FILLING},
    ),
    "thresholds that the start never reaches": (plants.Hysteresis, 60, "x", {"loss": 0.42, "power": 0.6}, {}),
    "chaos": (plants.Lorenz, 25, "x", {"sigma": 14.0, "rho": 17.0, "beta": 3.7}, {}),
    "sampled loop": (plants.Loop, 2.6, "x", {"kp": 1.1, "lag": 1.1, "dead_time": 0.2}, {}),
    "friction": (plants.Slider, 8, "x", {"stiffness": 2.5, "friction": 0.06}, {}),
}  # fmt: skip


@pytest.mark.parametrize("case", HYBRID)
@pytest.mark.slow
def test_plants_with_events_ticks_delays_or_chaos_are_fitted(case):
    plant, stop, name, starts, inputs = HYBRID[case]
    model, t = compiled(plant), np.linspace(0, stop, 1000)
    measured = noisy(model.simulate(t, inputs=inputs, solver="native")[name])
    estimate = {key: sl.Unknown(start) for key, start in starts.items()}
    fit = sl.fit(model, sl.Experiment(t, {name: measured}, inputs=inputs), estimate)
    assert_found(fit, {key: model.parameters[key] for key in starts})


def test_multiple_shooting_gives_the_answer_of_single_shooting(solver):
    t = np.linspace(0, 5, 60)
    experiment = sl.Experiment(t, {"i": noisy(np.exp(-t))}, initial={"v": sl.Unknown(0)})
    one, other = (
        sl.fit(compiled(plants.Lag), experiment, {"capacitance": sl.Unknown(1)}, shooting=way, solver=solver)
        for way in ("single", "multiple")
    )
    assert other.values == pytest.approx(one.values, rel=1e-4)
    assert other.stderr == pytest.approx(one.stderr, rel=1e-3)


def test_more_starts_escape_a_local_minimum_on_any_number_of_threads():
    t = np.linspace(0, 12, 300)
    model = compiled(plants.Slider)
    experiment = sl.Experiment(t, {"x": noisy(model.simulate(t, solver="native")["x"])})
    estimate = {"stiffness": sl.Unknown(14, min=1, max=16), "friction": sl.Unknown(0.05, min=0.01, max=0.12)}
    with pytest.warns(sl.SurgelineWarning):
        assert abs(sl.fit(model, experiment, estimate, shooting="single").values["stiffness"] - 4) > 1
    one, two = (sl.fit(model, experiment, estimate, shooting="single", starts=8, threads=count) for count in (1, 2))
    assert_found(one, {"stiffness": 4})
    assert one.values == two.values


def test_a_long_fit_shows_its_progress_on_a_terminal_and_clears_it(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("time.monotonic", itertools.count().__next__)
    t = np.linspace(0, 5, 20)
    sl.fit(compiled(plants.Lag), sl.Experiment(t, {"v": 1 - np.exp(-t)}), {"capacitance": sl.Unknown(1)})
    shown = capsys.readouterr().err
    assert "iteration 2" in shown
    assert shown.endswith(" \r")


def test_a_start_that_cannot_be_run_is_explained():
    experiment = sl.Experiment(np.linspace(0, 100, 50), {"psi": np.ones(50)}, initial={"psi": -1})
    with pytest.raises(sl.SurgelineError, match=r"cannot begin from these starting values.*t = 0 s.*psi"):
        sl.fit(compiled(plants.Greitzer), experiment, dict.fromkeys(["B", "H", "gain"], sl.Unknown()))


def test_a_start_that_blows_up_within_a_short_record_says_when():
    experiment = sl.Experiment([1, 2, 3, 4], {"x": [1.11, 1.25, 1.43, 1.67]})
    with pytest.raises(sl.SurgelineError, match=r"(?s)failed at t = 1 s.*grows without bound"):
        sl.fit(compiled(plants.Runaway), experiment, {"rate": sl.Unknown(1.0)})
