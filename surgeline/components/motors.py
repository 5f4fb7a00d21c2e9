"""The induction motor and the gearbox."""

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
    initially,
    time,
    when,
)
from surgeline.modeling.smooth import clip


class InductionMotor(Component):
    """A cage motor's steady torque curve, through the starting, breakdown and rated torques of its data sheet.

    It is Kloss's formula, with a term beyond breakdown for the deep bars. Its inertia belongs to a Spool. It gives no
    torque from `trip_time` on, nor while `trip` is above 0.5. A steady start comes before a `trip_time` of zero.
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
        self.rated_slip = Parameter(positive=True, max=0.2, description="1 - rated_speed / synchronous_speed")
        self.rated_slip = 1 - self.rated_speed / self.synchronous_speed
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        peak = self.breakdown_torque
        peak_slip = self.rated_slip * (peak + ca.sqrt(ca.fmax(peak**2 - 1, 1e-12)))

        def kloss(slip: Expression) -> Expression:
            return 2 * peak * slip * peak_slip / (slip**2 + peak_slip**2)

        slip = self.relative_frequency - self.speed / self.synchronous_speed
        depth = clip((ca.fabs(slip) - peak_slip) / ca.fmax(1 - peak_slip, 1e-3), 0, 1)
        curve = kloss(slip) + ca.sign(slip) * (self.starting_torque - kloss(1)) * depth**2
        yield self.tripped == ca.fmax(self.timed_out, self.trip > 0.5)
        yield self.torque == (1 - self.tripped) * self.relative_flux**2 * self.rated_power / self.rated_speed * curve
        yield self.shaft.speed == self.speed
        yield self.shaft.torque == -self.torque
        yield self.power == self.torque * self.speed

    def events(self) -> Iterator[Event]:
        yield initially(timed_out=time >= self.trip_time)
        yield when(time >= self.trip_time, timed_out=1)
        yield when(self.trip > 0.5)


class Gearbox(Component):
    """Turns its `load` shaft `ratio` times as fast as its `driver` shaft. It is stiff and has no inertia.

    Given a `loss` at the driver's `rated_speed`, it loses power as the square of speed, whichever way the power flows.
    """

    ratio = Parameter(positive=True, description="Speed of the load over that of the driver")
    lost_power = Variable(unit="W", description="Power that turns into heat")
    driver = ShaftPort()
    load = ShaftPort()

    def __init__(self, loss: Any = None, rated_speed: Any = None, **values: Any) -> None:
        self.has_loss = loss is not None or rated_speed is not None
        if self.has_loss:
            self.loss = Parameter(unit="W", min=0, description="Power lost at the rated speed")
            self.rated_speed: Expression = Parameter(unit="rad/s", positive=True, description="Of the driver")
        given = {"loss": loss, "rated_speed": rated_speed}
        super().__init__(**values, **{name: value for name, value in given.items() if value is not None})

    def equations(self) -> Iterator[Expression]:
        drag = self.loss / self.rated_speed**2 * self.driver.speed if self.has_loss else 0
        yield self.load.speed == self.ratio * self.driver.speed
        yield self.driver.torque + self.ratio * self.load.torque == drag
        yield self.lost_power == drag * self.driver.speed
