import numpy as np
import pytest

import surgeline as sl
from surgeline.components import BleedValve, ElectricDrive, MovableWall, Plenum, SpeedSource, StepperMotor


def held_at(speed, **limits):
    plant = sl.System(drive=ElectricDrive(lag=0.1, torque=0, **limits), load=SpeedSource(speed=speed))
    plant.connect("drive.shaft", "load.shaft")
    return sl.compile(plant)


def test_an_unlimited_drive_is_a_lag():
    result = held_at(100).simulate(1, inputs={"drive.command": 8})
    assert result["drive.torque"] == pytest.approx(8 * (1 - np.exp(-result.t / 0.1)), abs=1e-6)


@pytest.mark.parametrize(
    ("speed", "command", "torque"),
    [(0, 8, 3), (100, 8, 3), (400, 8, 1.5), (100, -8, -2), (-1200, -8, -0.5), (400, 1, 1)],
)
def test_torque_and_power_are_limited(speed, command, torque):
    model = held_at(speed, min_torque=-2, max_torque=3, max_power="0.6 kW")
    result = model.simulate([5.0], inputs={"drive.command": command})
    assert (result["drive.torque"][0], result["drive.power"][0]) == pytest.approx((torque, torque * speed))


def test_the_torque_ramps_at_its_rate_limit():
    result = held_at(100, max_rate=5).simulate(1, inputs={"drive.command": 8})
    assert result["drive.torque"] == pytest.approx(5 * result.t, abs=1e-8)


def test_a_stepper_moves_by_whole_steps_at_its_top_speed():
    motor = StepperMotor(period=1, step=0.1, max_steps=3, home=0.02)
    result = sl.compile(motor).simulate([0.5, 1.5, 2.5, 3.5], inputs={"command": -0.66})
    assert result["position"] == pytest.approx([-0.28, -0.58, -0.68, -0.68])


def closed_plenum(wall, bleed):
    plant = sl.System(plenum=Plenum(volume=2, sound_speed=300, p=1.4e5), wall=wall, bleed=bleed)
    plant.connect("wall.port", "plenum.inlet")
    plant.connect("bleed.port", "plenum.outlet")
    return sl.compile(plant)


def test_a_wall_compresses_the_gas_isentropically():
    model = closed_plenum(MovableWall(area=0.5, density=1.6, centring=2, velocity=-0.1), BleedValve(gain=1))
    result = model.simulate(2)
    stroke = 0.05 * (1 - np.exp(-2 * result.t))
    assert result["wall.position"] == pytest.approx(-stroke, abs=1e-7)
    assert result["plenum.p"] == pytest.approx(1.4e5 + 1.6 * 300**2 * 0.5 * stroke / 2, abs=0.01)


def test_a_bleed_valve_empties_a_plenum_along_a_parabola():
    result = closed_plenum(MovableWall(area=1), BleedValve(gain=4e-3, back_pressure=1e5, opening=0.5)).simulate(4)
    assert result["plenum.p"] == pytest.approx(1e5 + (200 - 300**2 / 2 * 2e-3 / 2 * result.t) ** 2, abs=0.05)
