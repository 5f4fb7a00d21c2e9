"""Derivatives across the jumps that the compiler finds by itself: comparisons, roundings, slides and impulses."""

import functools
import warnings
from typing import NamedTuple

import casadi as ca
import numpy as np
import pytest

import surgeline as sl
from surgeline import Component, Discrete, Input, Parameter, Variable, der, time, when
from tests.identification.plants import compiled

TABLE = ca.interpolant("table", "linear", [[-4.0, -0.5, 0.7, 1.9, 5.0]], [1.0, -1.0, 2.0, 0.5, 3.0])
RAMPS = sl.Samples([0, 0.5, 2.0, 3.1], [0.2, 1.0, -0.5, 0.7])
HELD = sl.Samples([0, 0.5, 2.0, 3.1], [0.2, 1.0, -0.5, 0.7], hold=True)


class Cart(Component):
    """It rolls over a braking strip."""

    strip = Parameter(100.0)
    length = Parameter(10.0)
    x = Variable(guess=0.0)
    v = Variable(guess=10.0)

    def equations(self):
        on_strip = ca.logic_and(self.x > self.strip, self.x < self.strip + self.length)
        yield der(self.x) == self.v
        yield der(self.v) == ca.if_else(on_strip, -2, 0)


def swept(law):
    """A plant that integrates `law(x, level)`, while x swings through both signs."""

    class Swept(Component):
        omega = Parameter(1.1)
        level = Parameter(0.7)
        x = Variable(guess=0.2)
        v = Variable(guess=2.6)
        y = Variable(guess=0.0)

        def equations(self):
            yield der(self.x) == self.v
            yield der(self.v) == -(self.omega**2) * self.x
            yield der(self.y) == law(self.x, self.level) - 0.1 * self.y

    return Swept


def looped(law):
    """A plant with two algebraic loops, of which the second holds `law(z, q, level)`."""

    class Looped(Component):
        omega = Parameter(1.1)
        level = Parameter(0.7)
        y = Variable(guess=0.0)
        z = Variable(guess=0.2)
        q = Variable(guess=0.2)

        def equations(self):
            yield self.z + self.z**3 == 0.3 + 4 * ca.sin(self.omega * time)
            yield self.q + self.q**3 == self.z + law(self.z, self.q, self.level)
            yield der(self.y) == self.q - self.y

    return Looped


class SampledLoop(Component):
    """Each new command throws the loop across its corner, and a meter reads it in the same instant."""

    gain = Parameter(1.3)
    level = Parameter(0.2)
    command = Discrete(1.0)
    q = sl.Output(guess=0.2)
    y = Variable(guess=0.0)

    def __init__(self):
        super().__init__()
        self.meter = sl.components.SampleHold(period=0.4)
        self.connect("q", "meter.u")

    def equations(self):
        yield self.q + self.q**3 + 2 * ca.fmax(self.q - self.level, 0) == self.gain * self.command
        yield der(self.y) == self.meter.y

    def events(self):
        yield sl.every(0.4, command=-self.command)


class Quantised(Component):
    rate = Parameter(1.3)
    x = sl.Output(guess=0.1)
    y = Variable(guess=0.0)

    def __init__(self):
        super().__init__()
        self.quantiser = sl.components.Quantiser(step=0.4)
        self.connect("x", "quantiser.u")

    def equations(self):
        yield der(self.x) == self.rate - 0.2 * self.quantiser.y
        yield der(self.y) == self.quantiser.y


class Chopper(Component):
    omega = Parameter(3.0)
    level = Parameter(0.4)
    y = Variable(guess=0.0)

    def equations(self):
        yield der(self.y) == ca.if_else(ca.sin(self.omega * time) > self.level, 1, 0) - self.y


class Threshold(Component):
    level = Parameter(0.4)
    gain = Parameter(1.5)
    u = Input(0.0)
    y = Variable(guess=0.0)

    def equations(self):
        yield der(self.y) == ca.if_else(self.u > self.level, self.gain, 0) - self.y


class Relay(Component):
    """It catches up with a sine, follows it, and loses it where it is too steep."""

    power = Parameter(1.0)
    amplitude = Parameter(1.3)
    x = Variable(guess=1.5)
    effort = Variable(guess=0.0)

    def equations(self):
        push = -self.power * ca.sign(self.x - self.amplitude * ca.sin(time))
        yield der(self.x) == push
        yield der(self.effort) == push * self.x + push**2


class Block(Component):
    """Dry friction stops it, and a swelling force breaks it away in both directions."""

    friction = Parameter(1.0)
    force = Parameter(1.4)
    x = Variable(guess=0.0)
    v = Variable(guess=0.2)

    def equations(self):
        yield der(self.x) == self.v
        yield der(self.v) == self.force * ca.sin(time) - self.friction * ca.sign(self.v)


class LimitedIntegrator(Component):
    gain = Parameter(1.0)
    limit = Parameter(0.8)
    x = Variable(guess=0.1)
    y = Variable(guess=0.0)

    def equations(self):
        rate = self.gain * ca.sin(time)
        yield der(self.x) == ca.if_else(ca.logic_and(self.x >= self.limit, rate > 0), 0, rate)
        yield der(self.y) == self.x


class Divider(Component):
    """Two capacitors in series on a step. The second leaks."""

    height = Parameter(1.0)
    at = Parameter(1.0)
    capacitance = Parameter(3.0)
    v1 = Variable(guess=0.0)
    v2 = Variable(guess=0.0)
    i = Variable()

    def equations(self):
        yield self.v1 + self.v2 == ca.if_else(time < self.at, 0, self.height)
        yield der(self.v1) == self.i
        yield self.capacitance * der(self.v2) == self.i - self.v2


class Washout(Component):
    height = Parameter(1.5)
    at = Parameter(1.1)
    lag = Parameter(0.8)
    u = Input(0.0)
    source = Variable()
    y = Variable(guess=0.0)

    def equations(self):
        yield self.source == self.height * (self.u + ca.if_else(time < self.at, 0, 1))
        yield der(self.y) + self.y / self.lag == der(self.source)


class Kicked(Component):
    """A washout of a jump that a state sets off."""

    level = Parameter(0.6)
    height = Parameter(1.5)
    x = Variable(guess=0.1)
    source = Variable()
    y = Variable(guess=0.0)

    def equations(self):
        yield der(self.x) == 1 - self.x
        yield self.source == ca.if_else(self.x > self.level, self.height * self.x, 0)
        yield der(self.y) + self.y == der(self.source)


class CheckValve(Component):
    """A pulsing supply fills a vessel. The flow starts with a jump unless `leap` is zero."""

    cracking = Parameter(0.2)
    gain = Parameter(2.0)
    p = Variable(guess=0.1)
    leap = 0.0

    def equations(self):
        excess = ca.sin(2 * time) - self.p - self.cracking
        flow = ca.if_else(excess > 0, self.gain * ca.sqrt(excess) + self.leap, 0)
        yield der(self.p) == flow - 0.3 * self.p


class PoppetValve(CheckValve):
    leap = 0.1


class Expecting(Component):
    level = Parameter(0.5)
    rate = Parameter(1.0)
    x = Variable(guess=0.1)
    y = Variable(guess=0.0)

    def equations(self):
        yield der(self.x) == self.rate
        yield der(self.y) == ca.if_else(self.x > self.level, self.x, 0) + ca.if_else(time > 0.9, 1, 0)

    def events(self):
        yield sl.expect(self.x < 0.3, "x is past 0.3")
        # This one is broken just as the jump in time comes.
        yield sl.expect(self.x < 1.0, "x is past 1")


class Counted(Component):
    """A `when` on a function that jumps."""

    rate = Parameter(1.3)
    x = Variable(guess=0.1)
    y = Variable(guess=0.0)
    on = Discrete(0.0)

    def signal(self):
        return ca.floor(self.x)

    def equations(self):
        yield der(self.x) == self.rate
        yield der(self.y) == self.on

    def events(self):
        yield when(self.signal() > 1.5, on=1)


class Tripped(Counted):
    def signal(self):
        return ca.if_else(sl.no_event(self.x > 1), 2 + self.x, 0)


class TwoSteps(Component):
    """All three begin at the same time."""

    first = Parameter(1.0)
    second = Parameter(1.0)
    ramp = Parameter(1.0)
    y = Variable(guess=0.0)

    def equations(self):
        steps = ca.if_else(time > self.first, 1, 0) + ca.if_else(time > self.second, 3, 0)
        yield der(self.y) == steps + ca.fmax(time - self.ramp, 0) - self.y


class Pulsed(Component):
    begin = Parameter(0.3)
    period = Parameter(0.83)
    width = Parameter(0.21)
    y = Variable(guess=0.0)

    def equations(self):
        phase = ca.fmod(time - self.begin, self.period)
        is_on = ca.logic_and(time > self.begin, phase < self.width)
        yield der(self.y) == ca.if_else(is_on, 1 + phase, 0) - self.y


class Twins(Component):
    """Two vessels that open their valves at the same time."""

    inflow = Parameter(1.0)
    first = Parameter(0.5)
    second = Parameter(0.5)
    a = Variable(guess=0.0)
    b = Variable(guess=0.0)

    def equations(self):
        yield der(self.a) == self.inflow - ca.if_else(self.a > self.first, 0.5, 0)
        yield der(self.b) == self.inflow - ca.if_else(self.b > self.second, 0.5, 0)


class Case(NamedTuple):
    plant: type[Component]
    stop: float
    output: str
    parameters: list[str]
    initial: dict[str, float] | None = None
    inputs: dict[str, sl.Samples] | None = None


def sweeping(law):
    return Case(swept(law), 5.0, "y", ["omega", "level"], {"x": 0.2})


def looping(law):
    return Case(looped(law), 5.0, "y", ["omega", "level"])


CASES = {
    "floor": sweeping(lambda x, level: ca.floor(x / level)),
    "ceil": sweeping(lambda x, level: x * ca.ceil(x + level)),
    "fmod": sweeping(ca.fmod),
    "remainder": sweeping(ca.remainder),
    "copysign": sweeping(lambda x, level: ca.copysign(1 + x**2, x - level)),
    "floor in a table": sweeping(lambda x, level: TABLE(level * ca.floor(x) + 0.1 * x)),
    "fmod in a table": sweeping(lambda x, level: TABLE(ca.fmod(x, 2 * level))),
    "a comparison without an event": sweeping(lambda x, level: ca.if_else(sl.no_event(x > level), x, -1)),
    "sign without an event": sweeping(lambda x, level: sl.no_event(ca.sign(x - level))),
    "copysign without an event": sweeping(lambda x, level: sl.no_event(ca.copysign(1 + x**2, x - level))),
    "a guarded root in a window": sweeping(
        lambda x, level: ca.if_else(ca.logic_and(x > level, x < 2), 1 + ca.sqrt(x + 1 - level), 0)
    ),
    "a comparison between loops": looping(lambda z, q, level: ca.if_else(z > level, 1, 0)),
    "floor between loops": looping(lambda z, q, level: ca.floor(z / level)),
    "a corner in a loop": looping(lambda z, q, level: ca.if_else(q > level, 2 * (level - q), 0)),
    "clips in a loop": looping(lambda z, q, level: -ca.fmin(ca.fmax(2 * q, -level), level) - ca.fabs(q - 1) / 2),
    "samples of a loop with a corner": Case(SampledLoop, 3.0, "y", ["gain", "level"]),
    "a Quantiser": Case(Quantised, 3.0, "y", ["rate", "quantiser.step"], {"x": 0.1}),
    "a comparison of a sine": Case(Chopper, 6.0, "y", ["omega", "level"]),
    "a comparison of ramps": Case(Threshold, 4.0, "y", ["level", "gain"], inputs={"u": RAMPS}),
    "a comparison of a held input": Case(Threshold, 4.0, "y", ["level", "gain"], inputs={"u": HELD}),
    "a relay": Case(Relay, 9.0, "x", ["power", "amplitude"], {"x": 1.5}),
    "the effort of a relay": Case(Relay, 9.0, "effort", ["power", "amplitude"], {"x": 1.5}),
    "stick and slip": Case(Block, 9.0, "x", ["friction", "force"], {"v": 0.2}),
    "a limited integrator": Case(LimitedIntegrator, 12.0, "y", ["gain", "limit"], {"x": 0.1}),
    "a washout of held samples": Case(Washout, 4.0, "y", ["height", "at", "lag"], inputs={"u": HELD}),
    "a washout of ramps": Case(Washout, 4.0, "y", ["height", "at", "lag"], inputs={"u": RAMPS}),
    "an impulse that a state sets off": Case(Kicked, 3.0, "y", ["level", "height"], {"x": 0.1}),
    "a check valve": Case(CheckValve, 7.0, "p", ["cracking", "gain"], {"p": 0.1}),
    "a poppet valve": Case(PoppetValve, 7.0, "p", ["cracking", "gain"], {"p": 0.1}),
    "a when on floor": Case(Counted, 3.0, "y", ["rate"], {"x": 0.1}),
    "a when on a comparison without an event": Case(Tripped, 3.0, "y", ["rate"], {"x": 0.1}),
    "pulses": Case(Pulsed, 4.0, "y", ["begin", "period", "width"]),
    "jumps at the same time": Case(TwoSteps, 3.0, "y", ["first", "second", "ramp"]),
}


@functools.cache
def central_differences(name):
    case = CASES[name]
    model = compiled(case.plant)
    times = np.linspace(0.0137, case.stop, 41)
    initial = case.initial or {}
    centre = {name: model.parameters[name] for name in case.parameters} | initial

    def run(name, factor):
        values = centre | {name: factor * centre[name]}
        return model.simulate(
            times,
            parameters={name: values[name] for name in case.parameters},
            initial={name: values[name] for name in initial},
            inputs=case.inputs,
            solver="native",
            rtol=1e-13,
            atol=1e-14,
        )[case.output]

    step = 1e-5
    columns = [(run(name, 1 + step) - run(name, 1 - step)) / (2 * step * centre[name]) for name in centre]
    return times, list(centre), np.column_stack(columns)


@pytest.mark.filterwarnings("error::surgeline.SurgelineWarning")
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_derivatives_across_jumps_agree_with_central_differences(name, solver):
    case = CASES[name]
    times, wrt, expected = central_differences(name)
    found = sl.sensitivities(
        compiled(case.plant), times, wrt=wrt, initial=case.initial, inputs=case.inputs, solver=solver
    )
    np.testing.assert_allclose(found.jacobian(case.output), expected, atol=2e-5 * np.abs(expected).max(), rtol=0)


def test_a_braking_strip_has_the_derivatives_of_its_formula(solver):
    found = sl.sensitivities(compiled(Cart), 30, wrt=["strip", "length", "v"], solver=solver)
    # The cart leaves the strip at the speed sqrt(v^2 - 4 length), and at the time strip / v + (v - speed) / 2.
    speed = np.sqrt(60)
    speed_slopes = np.array([0, -2 / speed, 10 / speed])
    leaving_slopes = np.array([0.1, 0, -1 + 0.5]) - speed_slopes / 2
    rolling = 30 - (10 + (10 - speed) / 2)
    position_slopes = np.array([1, 1, 0]) + rolling * speed_slopes - speed * leaving_slopes
    np.testing.assert_allclose(found.jacobian("v")[-1], speed_slopes, atol=1e-6)
    np.testing.assert_allclose(found.jacobian("x")[-1], position_slopes, atol=1e-5)


def test_an_impulse_has_the_derivatives_of_its_formula(solver):
    found = sl.sensitivities(compiled(Divider), 2, wrt=["height", "at", "capacitance"], solver=solver)
    # v2 = height / (1 + capacitance) * exp(-(t - at) / (1 + capacitance))
    v2 = np.exp(-1 / 4) / 4
    np.testing.assert_allclose(found.jacobian("v2")[-1], [v2, v2 / 4, v2 * (1 / 16 - 1 / 4)], atol=1e-7)


def test_a_switch_at_time_zero_moves_like_any_other(solver):
    found = sl.sensitivities(compiled(Cart), 5, start=-10, wrt=["strip"], solver=solver)
    np.testing.assert_allclose(found.jacobian("x")[-1], [1 - np.sqrt(60) / 10], atol=1e-6)


def test_a_broken_expectation_warns_and_leaves_the_derivatives_alone(solver):
    with pytest.warns(sl.SurgelineWarning, match="x is past"):
        found = sl.sensitivities(compiled(Expecting), 2, wrt=["level", "rate"], solver=solver)
    # y = (x^2 - level^2) / (2 rate) + t - 0.9
    np.testing.assert_allclose(found.jacobian("y")[-1], [-0.5, 2.1 * 2 - (2.1**2 - 0.25) / 2], atol=1e-6)


def test_a_block_that_sticks_from_the_start_forgets_its_speed(solver):
    found = sl.sensitivities(compiled(Block), 0.5, wrt="v", initial={"v": 0.0}, solver=solver)
    np.testing.assert_allclose([found.jacobian("x")[-1], found.jacobian("v")[-1]], 0, atol=1e-6)


def test_events_that_coincide_and_move_apart_warn(solver):
    with pytest.warns(sl.SurgelineWarning, match=r"t = 0\.5 s: An event coincides with another"):
        sl.sensitivities(compiled(Twins), 1, wrt="first", solver=solver)


@pytest.mark.filterwarnings("error::surgeline.SurgelineWarning")
def test_events_that_coincide_and_move_together_do_not_warn(solver):
    found = sl.sensitivities(compiled(Twins), 1, wrt="inflow", solver=solver)
    # a = inflow t - (t - first / inflow) / 2
    np.testing.assert_allclose(found.jacobian("a")[-1], [0.75], atol=1e-7)


class Uncounted(Counted):
    def signal(self):
        return sl.no_event(ca.floor(self.x))


@pytest.mark.parametrize(
    ("plant", "wrt", "operation"),
    [
        (swept(lambda x, level: sl.no_event(ca.floor(x))), "omega", "floor"),
        (swept(lambda x, level: sl.no_event(ca.fmod(x, level))), "level", "fmod"),
        (looped(lambda z, q, level: ca.ceil(q / 100)), "omega", "ceil"),
        (Uncounted, "rate", "floor"),
    ],
)
def test_a_rounding_without_an_event_warns(plant, wrt, operation, solver):
    with pytest.warns(sl.SurgelineWarning, match=f"derivatives leave out the jumps of `{operation}`"):
        sl.sensitivities(compiled(plant), 2, wrt=wrt, solver=solver, rtol=1e-6, atol=1e-6)


def test_a_rounding_whose_jumps_stay_in_place_does_not_warn():
    plant = swept(lambda x, level: level * sl.no_event(ca.floor(time)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sl.sensitivities(compiled(plant), 0.5, wrt="level", solver="idas")
