"""Pulses that a solver's error control cannot see, because all is flat where it samples."""

import math

import casadi as ca
import pytest
from scipy.integrate import solve_ivp

import surgeline as sl
from surgeline import Discrete, Variable, der, time, when
from surgeline.components import CheckValve, Integrator, Plenum, Reservoir, Saturation, Sine, Throttle
from tests.simulation.watching.parts import area_under, clock_with, model_of

TRIANGLE = ca.interpolant("triangle", "linear", [[0, 500, 500.05, 500.1, 1000]], [0, 0, 1, 0, 0])
WIDTH = 0.05

#: Each has its middle at 500.3, but for the table. The numbers are their areas.
PULSES = {
    "table": (TRIANGLE, WIDTH),
    "cam": (lambda t: ca.fmax(1 - ca.fabs(t - 500.3) / WIDTH, 0), WIDTH),
    "parabola": (lambda t: ca.fmax(1 - ((t - 500.3) / WIDTH) ** 2, 0), 4 / 3 * WIDTH),
    "window": (lambda t: ca.if_else(ca.fabs(t - 500.3) < WIDTH, 1, 0), 2 * WIDTH),
    "gaussian": (lambda t: ca.exp(-(((t - 500.3) / WIDTH) ** 2)), math.sqrt(math.pi) * WIDTH),
    "two tanh": (lambda t: ca.tanh((t - 500.25) / 0.01) - ca.tanh((t - 500.35) / 0.01), 4 * WIDTH),
    "squared lorentzian": (lambda t: 1 / (1 + ((t - 500.3) / WIDTH) ** 2) ** 2, math.pi / 2 * WIDTH),
}


@pytest.mark.parametrize("argument", ["time", "a state"])
@pytest.mark.parametrize("shape", PULSES)
def test_a_narrow_pulse_delivers_its_area(solver, shape, argument):
    pulse, area = PULSES[shape]
    model = area_under(lambda s: pulse(time if argument == "time" else s.x))
    assert model.simulate([1000], solver=solver)["y"][-1] == pytest.approx(area, rel=1e-4)


@pytest.mark.parametrize("stop", [501, 1000, 5000])
def test_a_pulse_counts_from_its_foot_though_an_event_comes_on_its_flank(solver, stop):
    cam, area = PULSES["cam"]
    model = model_of(
        lambda s: [der(s.x) == 1, der(s.y) == cam(s.x)],
        lambda s: [when(s.x > 500.27, n=1)],
        x=Variable(guess=0.0),
        y=Variable(guess=0.0),
        n=Discrete(),
    )
    assert model.simulate([stop], solver=solver)["y"][-1] == pytest.approx(area, rel=1e-5)


def test_a_clipped_ramp_of_an_input_delivers_its_area(solver):
    model = area_under(lambda s: ca.fmax(1 - ca.fabs(s.u - 500.3) / WIDTH, 0))
    result = model.simulate([1000], inputs={"u": sl.Samples([0, 1000], [0, 1000])}, solver=solver)
    assert result["y"][-1] == pytest.approx(WIDTH, rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (lambda s: ca.fmax(ca.sin(time), 0), 20),
        (lambda s: ca.fmax(s.u, 0), 10 * math.pi),
        (lambda s: ca.fmax(s.u * s.x, 0), (20 * math.pi) ** 2 / 3),
        (lambda s: ca.fmax(-(ca.sin(time) ** 3), 0), 10 * 4 / 3),
        (lambda s: ca.if_else(ca.sin(time) > 0, 1, 0), 10 * math.pi),
        (lambda s: ca.if_else(s.u > 0, 1, 0), 20 * math.pi),
    ],
    ids=["sine", "ramp", "product", "cube", "square wave", "ramp compared"],
)
def test_a_run_may_start_exactly_on_a_corner(solver, rate, area):
    stop = 20 * math.pi
    result = area_under(rate).simulate([stop], inputs={"u": sl.Samples([0, stop], [0, 1])}, solver=solver)
    assert result["y"][-1] == pytest.approx(area, rel=1e-6)


def test_every_half_wave_of_a_clipped_sine_counts(solver):
    plant = sl.System(
        wave=Sine(amplitude=1, frequency=1, offset=-0.5), clip=Saturation(low=0, high=10), total=Integrator()
    )
    plant.connect("wave.y", "clip.u")
    plant.connect("clip.y", "total.u")
    area = 30 / (2 * math.pi) * (math.sqrt(3) - math.pi / 3)
    assert sl.compile(plant).simulate([30], solver=solver)["total.y"][-1] == pytest.approx(area, rel=1e-5)


def test_every_crest_of_a_high_power_of_a_wave_counts(solver):
    model = area_under(lambda s: ca.sin(math.pi * time) ** 400)
    mean = math.comb(400, 200) / 2**400
    assert model.simulate([20], solver=solver)["y"][-1] == pytest.approx(20 * mean, rel=1e-5)


@pytest.mark.parametrize("shape", ["table", "gaussian"])
def test_a_when_sees_a_narrow_pulse(solver, shape):
    model = clock_with(lambda s: [when(PULSES[shape][0](time) > 0.5, n=s.n + 1)])
    assert model.simulate([1000], solver=solver)["n"][-1] == 1


def test_a_when_counts_every_spike_of_a_stiff_oscillator(solver):
    def rates(x, v):
        return [v, 100 * (1 - x**2) * v - x]

    def spike(t, y):
        return y[1] - 10

    spike.direction = 1
    reference = solve_ivp(lambda t, y: rates(*y), (0, 1700), [2, 0], "LSODA", events=spike, rtol=1e-10, atol=1e-12)
    model = model_of(
        lambda s: [der(state) == rate for state, rate in zip((s.x, s.v), rates(s.x, s.v), strict=True)],
        lambda s: [when(s.v > 10, count=s.count + 1)],
        x=Variable(guess=2.0),
        v=Variable(guess=0.0),
        count=Discrete(),
    )
    result = model.simulate([1700], solver=solver)
    assert result["count"][-1] == 10
    assert [event.time for event in result.events] == pytest.approx(reference.t_events[0], rel=1e-5)


def test_a_check_valve_lets_every_pulse_of_its_supply_through(solver):
    plant = sl.System(
        wave=Sine(unit="Pa", offset=2e5, amplitude=5e4, frequency=1),
        supply=Reservoir(),
        valve=CheckValve(kv=50),
        plenum=Plenum(volume=0.01),
        leak=Throttle(gain=1e-7),
        air=Reservoir(),
    )
    plant.connect("wave.y", "supply.pressure")
    plant.connect("supply.port", "valve.inlet")
    plant.connect("valve.outlet", "plenum.inlet")
    plant.connect("plenum.outlet", "leak.inlet")
    plant.connect("leak.outlet", "air.port")
    pressure = sl.compile(plant).simulate(60, initial={"plenum.p": 2e5}, solver=solver)["plenum.p"]
    # Both solvers give this at rtol 1e-11. One missed top-up lowers it by hundreds of pascals.
    assert pressure[100:].min() == pytest.approx(249_487.397, abs=1)


@pytest.mark.parametrize("shape", ["cam", "parabola", "window"])
def test_a_pulse_counts_though_the_same_step_passes_the_corners_of_a_clamp(solver, shape):
    # The clamp's second corner is bent by its first, and both lie behind the pulse.
    pulse, area = PULSES[shape]
    model = area_under(lambda s: pulse(s.x) + 1e-12 * ca.fmin(ca.fmax(s.x - 520, 0), 1))
    assert model.simulate([1000], solver=solver)["y"][-1] == pytest.approx(area, rel=1e-5)
