"""Electric motors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.components.ports import ShaftPort
from surgeline.modeling import (
    Component,
    Discrete,
    Event,
    Expression,
    Input,
    Output,
    Parameter,
    Variable,
    der,
    every,
    initially,
    prefer,
    time,
    when,
)
from surgeline.modeling.smooth import clip
from surgeline.symbolic import unwatched
from surgeline.symbolic.marks import marked


class InductionMotor(Component):
    """A cage motor's steady torque curve, through the starting, breakdown and rated torques of its data sheet.

    The curve is Kloss's formula, with an added term for the deep-bar effect at speeds below breakdown. Give the motor's
    inertia to a Spool. It gives no torque from `trip_time` on, nor while `trip` is above 0.5. A steady start is that of
    the running motor, even if `trip_time` is zero.
    """

    rated_power = Parameter(unit="W", positive=True, description="Shaft power on the nameplate")
    rated_speed = Parameter(unit="rad/s", positive=True, description="Speed at that power")
    synchronous_speed = Parameter(unit="rad/s", positive=True, description="Speed without load, such as 1500 rpm")
    starting_torque = Parameter(0.9, min=0, description="Torque at standstill over the rated torque")
    breakdown_torque = Parameter(2.3, min=1, description="Highest torque over the rated torque")
    trip_time = Parameter(math.inf, unit="s", description="When it loses its supply for good")
    trip = Input(0.0, description="The supply is off while this is above 0.5")
    relative_frequency = Input(1.0, description="Of the supply, over the rated one")
    relative_flux = Input(1.0, description="Voltage over frequency, relative to rated; torque follows its square")
    timed_out = Discrete(description="1 from trip_time on")
    tripped = Output(description="1 while the supply is off")
    speed = Variable(unit="rad/s", description="Shaft speed")
    torque = Variable(unit="N m", description="Torque given to the shaft")
    power = Variable(unit="W", description="Power given to the shaft")
    shaft = ShaftPort()

    def __init__(self, **values: Any) -> None:
        self.rated_slip: Expression = Parameter(
            positive=True, max=0.2, description="1 - rated_speed / synchronous_speed"
        )
        self.rated_slip = 1 - self.rated_speed / self.synchronous_speed
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        peak = self.breakdown_torque
        peak_slip = self._peak_slip()

        def kloss(slip: Expression) -> Expression:
            return 2 * peak * slip * peak_slip / (slip**2 + peak_slip**2)

        slip = self.relative_frequency - self.speed / self.synchronous_speed
        depth = unwatched.clip((unwatched.fabs(slip) - peak_slip) / unwatched.fmax(1 - peak_slip, 1e-3), 0, 1)
        curve = kloss(slip) + marked(ca.sign(slip)) * (self.starting_torque - kloss(1)) * depth**2
        yield self.tripped == ca.fmax(self.timed_out, self.trip > 0.5)
        yield self.torque == (1 - self.tripped) * self.relative_flux**2 * self.rated_power / self.rated_speed * curve
        yield self.shaft.speed == self.speed
        yield self.shaft.torque == -self.torque
        yield self.power == self.torque * self.speed

    def events(self) -> Iterator[Event]:
        yield initially(timed_out=time >= self.trip_time)
        yield when(time >= self.trip_time, timed_out=1)
        yield when(self.trip > 0.5)
        # Under load the motor may also hang at a crawl, where its torque dips.
        breakdown_speed = (self.relative_frequency - self._peak_slip()) * self.synchronous_speed
        is_off = (1 - self.tripped) * self.relative_flux**2 <= 0
        yield prefer(ca.logic_or(self.speed >= breakdown_speed, is_off), "The motor hangs below its breakdown speed")

    def _peak_slip(self) -> Expression:
        peak = self.breakdown_torque
        return self.rated_slip * (peak + ca.sqrt(unwatched.fmax(peak**2 - 1, 1e-12)))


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

    The defaults are those of the valve drive in Blanchini et al. 2001, which moves 30 times a second. Its position is a
    fraction of the valve's travel of 90 degrees.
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
