import casadi as ca
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import surgeline as sl
from surgeline.control.kalman_step import Belief, KalmanStep
from surgeline.control.plant_model import plant_model
from tests.control.plants import B, Dropout, Spring, Tank, mid_periods, sampled, spring

KalmanFilter = sl.control.KalmanFilter
PERIOD = 0.1


@pytest.mark.parametrize("solver", ["idas", pytest.param("native", marks=pytest.mark.slow)])
def test_on_a_linear_plant_it_is_the_textbook_filter_and_reaches_the_riccati_solution(solver):
    plant = spring()
    settings = {"process_noise": {"s.v": 0.3}, "uncertainty": {"s.x": 1, "s.v": 2}}
    KalmanFilter(plant, period=PERIOD, measured={"s.direct": 0.05}, inputs=["s.u"], **settings).attach(plant)
    count = 60
    forces = np.where(np.arange(count) < 10, 0.0, 1.0)
    step = sl.Samples([0, 1, 1], [0, 0, 1])
    result = sl.compile(plant).simulate(
        mid_periods(PERIOD, count), start=0, initial={"s.x": 1}, inputs={"s.u": step}, solver=solver
    )

    a, integral = sampled(PERIOD)
    q = integral @ np.diag([0, 0.3**2]) @ integral.T / PERIOD
    c = np.array([1.0, 0.0])
    true = np.array([1.0, 0.0])
    mean = np.zeros(2)
    covariance = np.diag([1.0, 4.0])
    for k, force in enumerate(forces):
        innovation = c @ (true - mean)
        gain = covariance @ c / (c @ covariance @ c + 0.05**2)
        mean = mean + gain * innovation
        covariance = covariance - np.outer(gain, c @ covariance)
        assert result["filter.innovation.s.direct"][k] == pytest.approx(innovation, abs=2e-6)
        assert result["filter.estimate.s.v"][k] == pytest.approx(mean[1], abs=1e-5)
        assert result["filter.deviation.s.v"][k] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-5)
        true = a @ true + integral @ B[:, 0] * force
        mean = a @ mean + integral @ B[:, 0] * force
        covariance = a @ covariance @ a.T + q

    prior = solve_discrete_are(a.T, c[:, None], q, [[0.05**2]])
    variance = 1 / (1 / prior[0, 0] + 1 / 0.05**2)
    assert result["filter.deviation.s.x"][-1] == pytest.approx(variance**0.5, rel=1e-5)


def test_it_tracks_fouling_in_a_stiff_plant_with_an_algebraic_loop():
    plant = sl.System(tank=Tank())
    track = {"tank.fouling": 0.05}
    KalmanFilter(plant, period=PERIOD, measured=["tank.sensed"], track=track, outputs=["tank.flow"]).attach(plant)
    model = sl.compile(plant)
    assert model.algebraics
    result = model.simulate(4, parameters={"tank.fouling": 0.3})
    assert result["filter.estimate.tank.fouling"][-1] == pytest.approx(0.3, abs=1e-4)
    assert result["filter.estimate.tank.flow"][-1] == pytest.approx(result["tank.flow"][-1], rel=1e-4)


def test_a_measurement_that_arrives_late_corrects_the_present_state():
    class Analysed(Spring):
        reading = sl.Output()

        def equations(self):
            yield from super().equations()
            yield self.reading == sl.delay(self.x, 0.3)

    plant = sl.System(s=Analysed())
    KalmanFilter(plant, period=PERIOD, measured=["s.reading"], process_noise={"s.v": 0.1}).attach(plant)
    result = sl.compile(plant).simulate(np.arange(21) * PERIOD, initial={"s.v": 1})
    assert result["filter.estimate.s.x"][10:] == pytest.approx(result["s.x"][10:], abs=1e-4)


@pytest.mark.parametrize("late", [0.3, 0.25, 0.04])
def test_the_model_follows_an_input_through_its_dead_time(late):
    plant = spring(late=late)
    blind = {"process_noise": {}, "uncertainty": {"s.x": 0, "s.v": 0}}
    KalmanFilter(plant, period=PERIOD, measured=["s.x"], inputs=["s.u"], substeps=10, **blind).attach(plant)
    step = sl.Samples([0, 0.2, 0.2], [0, 0, 1])
    result = sl.compile(plant).simulate(np.arange(11) * PERIOD, inputs={"s.u": step})
    assert result["filter.estimate.s.v"] == pytest.approx(result["s.v"], abs=1e-6)


def test_without_a_measurement_it_predicts_warns_and_grows_less_sure():
    plant = spring()
    plant.filter = KalmanFilter(plant, period=PERIOD, measured=["s.x"], process_noise={"s.v": 0.1})
    plant.sensor = Dropout()
    plant.connect("s.x", "sensor.u")
    plant.connect("sensor.y", "filter.measured.s.x")
    with pytest.warns(sl.SurgelineWarning, match="In filter, first at t = 1 s.*not finite"):
        result = sl.compile(plant).simulate(np.arange(21) * PERIOD, initial={"s.x": 1})
    assert np.flatnonzero(result["filter.status"]).tolist() == [10, 11, 12, 13, 14]
    assert np.all(np.diff(result["filter.deviation.s.x"][9:15]) > 0)
    assert result["filter.estimate.s.x"][14] == pytest.approx(result["s.x"][14], abs=1e-4)


def test_a_run_can_set_the_first_estimate():
    plant = spring()
    KalmanFilter(plant, period=PERIOD, measured=["s.x"]).attach(plant)
    result = sl.compile(plant).simulate(np.arange(3) * PERIOD, initial={"s.v": 1, "filter.estimate.s.v": 1})
    assert result["filter.estimate.s.v"] == pytest.approx(result["s.v"], abs=1e-5)


def test_the_symbolic_step_has_exact_gradients():
    step = KalmanStep(plant_model(sl.System(tank=Tank())), PERIOD, 1, ["tank.flow"], [], ["tank.fouling"])
    fouling = ca.MX.sym("fouling")
    start = Belief(ca.MX(ca.DM(step.start_mean)), ca.MX(ca.DM(np.eye(2))), ca.MX(ca.DM(step.start_rest)))
    prior = step.predict(start, ca.MX(0), fouling, ca.MX.ones(2))
    found = step.correct(prior, ca.MX(PERIOD), fouling, ca.MX(2), ca.MX(0.1), ca.MX(1))
    loss = found.innovation**2 / found.covariance + ca.log(found.covariance)
    both = ca.Function("loss", [fouling], [loss, ca.gradient(loss, fouling)])
    difference = float(both(0.2001)[0] - both(0.1999)[0]) / 2e-4
    assert float(both(0.2)[1]) == pytest.approx(difference, rel=1e-6)


def test_events_are_warned_of_unless_their_discretes_are_inputs():
    class Tripping(sl.Component):
        x = sl.Variable()
        off = sl.Discrete()

        def equations(self):
            yield sl.der(self.x) == 1 - self.off

        def events(self):
            yield sl.when(self.x > 0.25, off=1)

    plant = sl.System(t=Tripping())
    with pytest.warns(sl.SurgelineWarning, match="leaves out the events of t"):
        KalmanFilter(plant, period=PERIOD, measured=["t.x"])
    KalmanFilter(plant, period=PERIOD, measured=["t.x"], inputs=["t.off"]).attach(plant)
    innovations = sl.compile(plant).simulate(np.arange(8) * PERIOD)["filter.innovation.t.x"]
    # The filter learns of the stop at 0.25 s with the next tick.
    assert innovations[:4] == pytest.approx([0, 0, 0, -0.05], abs=1e-7)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"measured": ["s.xx"]}, "Did you mean 's.x'"),
        ({"measured": []}, "at least one variable"),
        ({"measured": {"s.x": 0}}, "noise of s.x = 0 is out of range"),
        ({"measured": {"s.x": "1 bar"}}, "wrong unit"),
        ({"period": 0}, "above 0 s"),
        ({"track": ["s.v"]}, "s.v cannot be tracked"),
        ({"track": ["s.late"]}, "sets a dead time"),
        ({"track": ["s.u"], "inputs": ["s.u"]}, "both tracked and known"),
        ({"process_noise": {"s.direct": 1}}, "is for states"),
        ({"substeps": 1.5}, "whole number"),
    ],
)
def test_a_slip_is_named(keywords, message):
    with pytest.raises(sl.SurgelineError, match=message):
        KalmanFilter(spring(), **{"period": PERIOD, "measured": ["s.x"], **keywords})
