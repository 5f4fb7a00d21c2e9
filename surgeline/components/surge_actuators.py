"""Actuators of active surge control, other than the close-coupled valves."""

from __future__ import annotations

import math
from collections.abc import Iterator

import casadi as ca

from surgeline.components.ports import ROOM_TEMPERATURE, GasPort, ShaftPort
from surgeline.gases import AIR, Gas
from surgeline.modeling import (
    Component,
    Discrete,
    Event,
    Expression,
    Inherited,
    Input,
    Output,
    Parameter,
    Variable,
    der,
    every,
    in_stream,
)
from surgeline.modeling.smooth import clip, signed_sqrt
from surgeline.modeling.units import ATMOSPHERE


class ElectricDrive(Component):
    """A motor under torque control: a lag, with limits of torque, rate and power (Grong 2009, section 4.2)."""

    lag = Parameter(1e-3, unit="s", positive=True, description="Time constant of the torque loop")
    min_torque = Parameter(-math.inf, unit="N m", description="Lowest torque; zero if the drive cannot brake")
    max_torque = Parameter(math.inf, unit="N m", description="Highest torque")
    max_rate = Parameter(math.inf, unit="N m/s", positive=True, description="Fastest change of torque")
    max_power = Parameter(math.inf, unit="W", positive=True, description="Highest power, driving or braking")
    command = Input(unit="N m", description="Wanted torque")
    torque = Variable(unit="N m", description="Torque on the shaft")
    power = Variable(unit="W", description="Power into the shaft")
    shaft = ShaftPort()

    def equations(self) -> Iterator[Expression]:
        wanted, speed = clip(self.command, self.min_torque, self.max_torque), ca.fabs(self.shaft.speed)
        # Written as a share of the wanted torque, so that an infinite limit leaves the slopes finite.
        allowed = wanted / ca.fmax(ca.fabs(wanted) * speed / self.max_power, 1)
        yield der(self.torque) == clip((allowed - self.torque) / self.lag, -self.max_rate, self.max_rate)
        yield self.shaft.torque == -self.torque
        yield self.power == self.torque * self.shaft.speed


class StepperMotor(Component):
    """Once a period, moves to the whole step that is nearest the command, by at most `max_steps`.

    The defaults are the valve drive of Blanchini et al. 2001, in fractions of the valve's 90 degrees and at 30 Hz.
    """

    period = Parameter(1 / 30, unit="s", positive=True, description="Time between moves")
    step = Parameter(0.005, positive=True, description="Change of position in one step")
    max_steps = Parameter(110.0, min=1, description="Most steps in one period")
    home = Parameter(0.0, description="Position at a count of zero")
    command = Input(description="Wanted position")
    count = Discrete(0.0, description="Steps from home")
    position = Output(description="Position")

    def equations(self) -> Iterator[Expression]:
        yield self.position == self.home + self.step * self.count

    def events(self) -> Iterator[Event]:
        target, most = ca.floor((self.command - self.home) / self.step + 0.5), ca.floor(self.max_steps)
        yield every(self.period, count=clip(target, self.count - most, self.count + most))


class BleedValve(Component):
    """Vents a plenum to the surroundings: m = gain * opening * sqrt(p - back_pressure), without choking.

    Beside a fixed throttle, it acts on surge as a controlled throttle does (Blanchini et al. 2001, after eq. 7).
    """

    gas: Inherited[Gas] = Inherited(AIR)
    gain = Parameter(unit="kg^0.5 m^0.5", min=0, description="Mass flow per square root of the drop, fully open")
    back_pressure = Parameter(ATMOSPHERE, unit="Pa", description="Pressure of the surroundings")
    temperature = Parameter(ROOM_TEMPERATURE, unit="K", positive=True, description="Of gas that flows back in")
    opening = Input(0.0, description="Fraction of the full opening; limited to 0..1")
    m_flow = Variable(unit="kg/s", description="Mass flow that is vented")
    port = GasPort()

    def equations(self) -> Iterator[Expression]:
        root = signed_sqrt(self.port.p - self.back_pressure, 1e-6 * ca.fmax(ca.fabs(self.back_pressure), 1))
        yield self.m_flow == self.gain * clip(self.opening, 0, 1) * root
        yield self.port.m_flow == self.m_flow
        yield self.port.h == self.gas.enthalpy(self.back_pressure, self.temperature)


class MovableWall(Component):
    """A piston in a plenum's wall. Moving out, it takes up gas; it loses none, so it costs nothing in a steady state.

    Its stroke is taken as small beside the plenum's volume. Its `velocity` is commanded; an optional spring pulls it
    back at `centring` times its displacement, without which its position is not determined in a steady state.
    """

    area = Parameter(unit="m^2", positive=True, description="Area of the piston")
    density = Parameter(1.2, unit="kg/m^3", positive=True, description="Density of the gas in the plenum")
    centring = Parameter(0.0, unit="1/s", min=0, description="Rate at which the wall returns to zero")
    velocity = Input(0.0, unit="m/s", description="Commanded velocity, outwards")
    position = Variable(unit="m", guess=0.0, description="Displacement, outwards")
    port = GasPort()

    def equations(self) -> Iterator[Expression]:
        yield der(self.position) == self.velocity - self.centring * self.position
        yield self.port.m_flow == self.density * self.area * der(self.position)
        yield self.port.h == in_stream(self.port.h)
