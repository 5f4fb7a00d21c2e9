import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import surgeline as sl
from surgeline import Component, Discrete, Input, Output, Parameter, Variable, der, every, initially, time, when
from surgeline.components import Step
from tests.domains import build, component
from tests.export.parts import SampledPI


class Ball(Component):
    bounce = Parameter(0.8)
    height = Variable(guess=1.0)
    speed = Variable()

    def equations(self):
        yield der(self.height) == self.speed
        yield der(self.speed) == -9.81

    def events(self):
        yield when(self.height <= 0, speed=-self.bounce * self.speed)


class Sampler(Component):
    period = Parameter(1.0)
    u = Input()
    y = Discrete(-1.0)

    def events(self):
        yield every(self.period, y=self.u)


@pytest.fixture(scope="module")
def ball():
    return sl.compile(sl.System(ball=Ball()))


def test_bounces_are_located_to_the_tolerance(ball, solver):
    first = np.sqrt(2 / 9.81)
    exact = first + np.cumsum([0, *(2 * first * 0.8 ** np.arange(1, 5))])
    result = ball.simulate([exact[-1] + 0.1], solver=solver, rtol=1e-10, atol=1e-12)
    assert_allclose([event.time for event in result.events], exact, rtol=1e-8)
    assert {event.component for event in result.events} == {"ball"}


@pytest.mark.parametrize("bounce", [0.8, 0.3])
def test_endless_bounces_end_in_an_error_that_names_the_component(ball, solver, bounce):
    with pytest.raises(sl.SurgelineError, match="events of ball") as caught:
        ball.simulate(10, parameters={"ball.bounce": bounce}, solver=solver)
    rest = np.sqrt(2 / 9.81) * (1 + bounce) / (1 - bounce)
    assert caught.value.result.events[-1].time == pytest.approx(rest, rel=1e-3)
    assert caught.value.result["ball.height"].min() > -1e-6


def test_a_relay_without_hysteresis_is_named(solver):
    relay = component(
        lambda s: [der(s.x) == s.push],
        lambda s: [when(s.x > 0, push=-1), when(s.x < 0, push=1)],
        x=Variable(guess=-1),
        push=Discrete(1),
    )
    with pytest.raises(sl.SurgelineError, match=r"t = 1.*events of relay"):
        sl.compile(sl.System(relay=relay)).simulate(3, solver=solver)


def test_events_that_trigger_each_other_for_ever_are_named(solver):
    flip = component(
        events=lambda s: [when(time >= 1, n=1), when(s.n > 0.5, n=-1), when(s.n < -0.5, n=1)],
        n=Discrete(0),
    )
    with pytest.raises(sl.SurgelineError, match="events of flip"):
        sl.compile(sl.System(flip=flip)).simulate(3, solver=solver)


def test_short_conditions_are_not_stepped_over(solver):
    watcher = component(
        lambda s: [der(s.x) == 1],
        lambda s: [
            when(ca.sin(time) > 0.9999, peaks=s.peaks + 1),
            when(ca.logic_and(s.x > 50, s.x < 50.001), band=time),
            when((s.x - 70) ** 2 < 1e-4, dip=time),
            when(s.x > -1, never=1),
        ],
        x=Variable(),
        **{name: Discrete() for name in ("peaks", "band", "dip", "never")},
    )
    result = sl.compile(watcher).simulate([200.0], solver=solver)
    assert_allclose([result[name][-1] for name in ("peaks", "band", "dip", "never")], [32, 50, 69.99, 0], rtol=1e-7)


def test_sampled_loop_matches_its_exact_discrete_solution(solver):
    lag = component(lambda s: [der(s.x) == s.u - s.x, s.error == 1 - s.x], x=Variable(), u=Input(), error=Output())
    plant = build("lag.error pi.error", "pi.command lag.u", lag=lag, pi=SampledPI(kp=2, ki=5, period=0.1))
    result = sl.compile(plant).simulate(np.linspace(0, 3, 31), solver=solver, rtol=1e-10, atol=1e-12)
    x, integral, rows = 0.0, 0.0, []
    for _ in result.t:
        integral += 0.1 * (1 - x)
        command = 2 * (1 - x) + 5 * integral
        rows.append((x, command))
        x = command + (x - command) * np.exp(-0.1)
    assert_allclose(np.column_stack([result["lag.x"], result["pi.command"]]), rows, atol=1e-8)
    assert result.events == []


def test_updates_read_own_old_values_and_new_upstream_ones_at_several_rates(solver):
    counter = component(
        events=lambda s: [every(0.1, fast=s.fast + 1), every(0.3, slow=s.fast)], fast=Discrete(), slow=Discrete()
    )
    # The readers are declared first, so their order cannot come from the declaration.
    plant = build(
        "counter.fast first.u",
        "first.y second.u",
        second=Sampler(period=0.3),
        first=Sampler(period=0.1),
        counter=counter,
    )
    result = sl.compile(plant).simulate(np.arange(10) * 0.1, solver=solver)
    assert result["counter.fast"].tolist() == list(range(1, 11))
    assert result["counter.slow"].tolist() == [0, 0, 0, 3, 3, 3, 6, 6, 6, 9]
    assert result["second.y"].tolist() == [1, 1, 1, 4, 4, 4, 7, 7, 7, 10]


def test_a_tick_sees_new_values_through_an_algebraic_loop_and_a_step(solver):
    cube_root = component(lambda s: [s.y**3 + s.y == s.u], u=Input(), y=Output())
    plant = build(
        "step.y before.u",
        "before.y loop.u",
        "loop.y after.u",
        after=Sampler(),
        loop=cube_root,
        before=Sampler(),
        step=Step(offset=2, height=8, start=1),
    )
    assert_allclose(sl.compile(plant).simulate([0, 0.5, 1, 1.5], solver=solver)["after.y"], [1, 1, 2, 2], rtol=1e-8)


def test_a_timer_set_by_one_event_fires_another_exactly(solver):
    timer = component(
        lambda s: [der(s.x) == s.on],
        lambda s: [when(time >= 1, on=1, until=time + 0.25), when(time >= s.until, on=0)],
        x=Variable(),
        on=Discrete(),
        until=Discrete(1e9),
    )
    result = sl.compile(timer).simulate([1, 1.25, 1000], solver=solver)
    assert [event.time for event in result.events] == [1, 1.25]
    assert result["on"].tolist() == [1, 0, 0]
    assert result["x"][-1] == pytest.approx(0.25, rel=1e-8)


def test_initially_gives_way_to_an_initial_value(solver):
    model = sl.compile(
        component(lambda s: [der(s.y) == s.u - s.y], lambda s: [initially(y=s.u)], u=Input(3), y=Output())
    )
    assert_allclose(model.simulate(1, solver=solver)["y"], 3)
    assert model.simulate(1, initial={"y": 0}, solver=solver)["y"][-1] == pytest.approx(3 - 3 / np.e, rel=1e-6)


def test_a_run_in_two_halves_equals_the_whole(ball, solver):
    whole = ball.simulate([1, 2], parameters={"ball.bounce": 0.9}, solver=solver)
    first = ball.simulate(1, parameters={"ball.bounce": 0.9}, solver=solver)
    second = ball.simulate(2, initial=first, solver=solver)
    assert second.t[0] == 1
    assert second["ball.height"][-1] == pytest.approx(whole["ball.height"][-1], abs=1e-6)
    assert len(first.events) + len(second.events) == len(whole.events)


def test_a_continued_run_does_not_repeat_the_last_tick(solver):
    model = sl.compile(component(events=lambda s: [every(0.5, n=s.n + 1)], n=Discrete()))
    assert model.simulate([1, 2], initial=model.simulate(1, solver=solver), solver=solver)["n"].tolist() == [3, 5]


@pytest.mark.parametrize(("period", "reason"), [(0, "above 0"), (-1, "above 0"), (1e-12, "tick over")])
def test_a_senseless_period_is_refused(period, reason):
    with pytest.raises(sl.SurgelineError, match=f"(?s){reason}.*hold"):
        sl.compile(sl.System(hold=Sampler(u=1))).simulate(1, parameters={"hold.period": period})
