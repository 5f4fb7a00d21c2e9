"""Every process part, with only its required values, where formulas tend to break."""

import itertools

import casadi as ca
import numpy as np
import pytest

import surgeline as sl
from surgeline import components as parts
from surgeline.compiler.pipeline import to_dae
from tests.process import line

MOTOR = {"rated_power": 1e5, "rated_speed": 154, "synchronous_speed": 157}


def pressed(part):
    return line(a=parts.Reservoir(), part=part, b=parts.Reservoir()), ["a.pressure", "b.pressure"], [0, 1e5, 9e5]


def fed(part):
    end = parts.Reservoir() if isinstance(part, parts.Passage) else parts.FlowSource(m_flow=0)
    return line(a=parts.FlowSource(m_flow=0), part=part, b=end), ["a.m_flow"], [-1, 0, 1]


def turned():
    plant = sl.System(
        motor=parts.InductionMotor(**MOTOR), gear=parts.Gearbox(ratio=3), brake=parts.SpeedSource(speed=0)
    )
    plant.connect("motor.shaft", "gear.driver")
    plant.connect("gear.load", "brake.shaft")
    return plant, ["brake.speed", "motor.relative_frequency"], [-500, 0, 1, 3 * 157]


CASES = {
    "linear": lambda: pressed(parts.ControlValve(kv=10)),
    "quick_opening": lambda: pressed(parts.ControlValve("quick_opening", kv=10, opening_time=0, opening=0)),
    "equal_percentage": lambda: pressed(parts.ControlValve("equal_percentage", kv=10, opening_time=1)),
    "check": lambda: pressed(parts.CheckValve(kv=10)),
    "relief": lambda: pressed(parts.ReliefValve(set_pressure=5e5, area=1e-4)),
    "volume": lambda: fed(parts.Volume(volume=1)),
    "cooler": lambda: fed(parts.Cooler(volume=1)),
    "cooler with a drop": lambda: fed(parts.Cooler(volume=1, pressure_drop=1e4, design_flow=1)),
    "pipe": lambda: fed(parts.Pipe(length=10, diameter=0.1)),
    "flow transmitter": lambda: fed(parts.FlowTransmitter("volume")),
    "drive": turned,
    "controller": lambda: (parts.AntiSurgeController(flow=0, surge_flow=0), ["flow", "surge_flow"], [-1, 0, 1]),
}


@pytest.mark.parametrize("case", CASES)
def test_values_and_slopes_are_finite_at_zero_and_in_reverse(case):
    plant, names, levels = CASES[case]()
    dae = to_dae(plant)
    values = ca.vertcat(dae.ode, dae.alg, dae.values)
    function = ca.Function("all", dae.arguments, [values, ca.jacobian(values, ca.vertcat(dae.x, dae.z, dae.u))])
    p = [quantity.default for quantity in dae.parameters]
    x = ca.Function("guesses", [dae.p], [dae.guesses])(p)[: len(dae.states)] if dae.states else []
    for chosen in itertools.product(levels, repeat=len(names)):
        u = [dict(zip(names, chosen, strict=True)).get(quantity.name, quantity.default) for quantity in dae.inputs]
        got, slopes = (result.full() for result in function(0, 0, x, 0, 0, u, 0, 0, p))
        # The one infinite value is the default of a motor's trip_time.
        assert np.isfinite(got).sum() == got.size - (case == "drive") and np.isfinite(slopes).all()
