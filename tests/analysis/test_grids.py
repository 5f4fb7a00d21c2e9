import numpy as np
import pytest

import surgeline as sl
from surgeline import analysis
from surgeline import components as parts
from tests.analysis.plants import greitzer, greitzer_flow, greitzer_jacobian, loop, ode, stall


def test_greitzers_chart():
    b, gains = np.linspace(0.2, 2, 5), np.linspace(0.7, 0.3, 6)
    chart = analysis.stability_chart(analysis.equilibrium(greitzer()), {"B": b, "throttle.gain": gains})
    poles = [[np.linalg.eigvals(greitzer_jacobian(greitzer_flow(gain), value)) for gain in gains] for value in b]
    assert chart.growth_rate == pytest.approx(np.real(poles).max(axis=2), rel=1e-9)
    assert chart.frequency == pytest.approx(np.imag(poles).max(axis=2), rel=1e-9)
    assert np.array_equal(chart.stable, np.real(poles).max(axis=2) < 0)


def test_a_chart_is_empty_past_a_fold():
    point = analysis.equilibrium(stall(), guess={"m": 1.3, "a": 2, "p": 1.1})
    chart = analysis.stability_chart(point, {"gamma": [1.2, 1.3, 1.46, 1.47, 1.6]})
    assert np.isnan(chart.growth_rate).tolist() == [False, False, False, True, True]


def test_a_large_state_is_followed_through_zero():
    point = analysis.equilibrium(ode(lambda k, x: [1e6 * k - x], x=0))
    assert analysis.stability_chart(point, {"k": [-1, 0, 1]}).stable.all()


def test_a_chart_may_reach_a_value_at_which_a_state_vanishes():
    point = analysis.equilibrium(loop([1], [1, 1], 3, lag=parts.Lag(time_constant=0.1)))
    chart = analysis.stability_chart(point, {"lag.time_constant": [0, 1, 2], "gain.gain": [-3, -4]})
    assert chart.growth_rate == pytest.approx(np.array([[-4, -5], [-1, -1], [-0.75, -0.75]]))


def test_the_region_inside_an_unstable_ring():
    model = ode(lambda k, x, y: [x * (x**2 + y**2 - 1) - y, y * (x**2 + y**2 - 1) + x], x=0, y=0)
    x, y = np.linspace(-1.1, 1.1, 6), np.linspace(0, 1.2, 4)
    region = analysis.region_of_attraction(analysis.equilibrium(model), {"x": x, "y": y}, 20, solver="native")
    assert np.array_equal(region.returns, np.hypot(x[:, None], y) < 1)
    assert np.array_equal(region.ok, region.returns)


def test_the_other_states_start_at_the_equilibrium():
    point = analysis.equilibrium(ode(lambda k, x, y: [(y - 2) * x, y - y**3], x=0, y=-0.9), guess={"y": 0.9})
    assert analysis.region_of_attraction(point, {"x": [-1, 1]}, 5, solver="idas").returns.all()
    assert not analysis.region_of_attraction(point, {"x": [-1, 1]}, 3, solver="idas").returns.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda point: analysis.stability_chart(point, {"B": 1}), "two or more values"),
        (lambda point: analysis.stability_chart(point, {"B": [1, 3, 2]}), "rise or fall"),
        (lambda point: analysis.stability_chart(point, {"B": [0, 1]}), "above 0"),
        (lambda point: analysis.region_of_attraction(point, {"B": [1, 2]}, 1), "B"),
        (lambda point: analysis.region_of_attraction(point, {"plenum.p": [1, 2]}, 1, outputs=[]), "no outputs"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(sl.SurgelineError, match=message):
        call(analysis.equilibrium(greitzer()))
