"""The benchmark EMPS, an electro-mechanical positioning system, fitted in its closed loop."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path

import casadi as ca

import surgeline as sl
from surgeline import Component, Discrete, Input, Output, Parameter, Unknown, Variable, der, every
from surgeline.modeling import Expression
from surgeline.modeling.events import Event
from surgeline.modeling.smooth import clip

#: The benchmark's own least-squares estimates.
PUBLISHED = {"load.mass": 95.1089, "load.viscous": 203.5034, "load.coulomb": 20.3935, "load.offset": -3.1648}


class Load(Component):
    mass = Parameter(50.0, unit="kg", positive=True)
    viscous = Parameter(100.0, unit="N s/m", min=0)
    coulomb = Parameter(10.0, unit="N", min=0)
    offset = Parameter(0.0, unit="N")
    creep = Parameter(
        1e-4, unit="m/s", positive=True, description="Below this speed friction fades, instead of sticking"
    )
    motor_gain = Parameter(35.15065188, unit="N/V")
    voltage = Input(unit="V")
    position = Output(unit="m", nominal=0.1)
    speed = Variable(unit="m/s", nominal=0.1)

    def equations(self) -> Iterator[Expression]:
        friction = self.viscous * self.speed + self.coulomb * ca.tanh(self.speed / self.creep)
        yield der(self.position) == self.speed
        yield self.mass * der(self.speed) == self.motor_gain * self.voltage - friction - self.offset


class Servo(Component):
    """Position and speed loops at 1 kHz. The speed is the backward difference of a two-sample mean of the position."""

    period = Parameter(1e-3, unit="s")
    kp = Parameter(160.18, unit="1/s")
    kv = Parameter(243.45, unit="V s/m")
    reference = Input(unit="m")
    position = Input(unit="m")
    last = Discrete(0.0, unit="m")
    before_last = Discrete(0.0, unit="m")
    voltage = Discrete(0.0, unit="V")

    def events(self) -> Iterator[Event]:
        speed = (self.position - self.before_last) / (2 * self.period)
        voltage = clip(self.kv * (self.kp * (self.reference - self.position) - speed), -10, 10)
        yield every(self.period, last=self.position, before_last=self.last, voltage=voltage)


def fitted(folder: Path) -> sl.Fit:
    """From the reference and the motor's voltage, with starts about half the published values."""
    plant = sl.System(load=Load(), servo=Servo())
    plant.connect("load.position", "servo.position")
    plant.connect("servo.voltage", "load.voltage")
    file = sl.read_measurements(folder / "measured" / "emps" / "DATA_EMPS.mat", period="1 ms")
    first, second = file["qm"][:2]
    step = second - first
    initial = {
        "load.position": first,
        "load.speed": step / 1e-3,
        "servo.last": first - step,
        "servo.before_last": first - 2 * step,
    }
    inputs = {"servo.reference": file.samples("qg", hold=True)}
    experiment = sl.Experiment(file.t, {"servo.voltage": file["vir"]}, inputs=inputs, initial=initial)
    with warnings.catch_warnings(action="ignore", category=sl.SurgelineWarning):
        return sl.fit(sl.compile(plant), experiment, dict.fromkeys(PUBLISHED, Unknown()))
