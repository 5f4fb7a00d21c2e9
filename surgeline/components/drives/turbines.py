"""Gas and steam turbines as drivers, each with its speed governor."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.components.gas.valves import stroke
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
    expect,
    initially,
    require,
    time,
    when,
)
from surgeline.modeling.smooth import clip

#: A driven shaft may roll back by this share of the rated speed before the turbine warns.
ROLLBACK = 0.01


class Turbine(Component):
    """Base of turbine drivers: a PI governor moves a valve, and the power follows the valve's flow with a lag.

    At a given flow the torque falls in a straight line with speed, so the power is a parabola. The governor's integral
    follows the flow that is really given, so it cannot wind up at a limit, behind a slow valve, or during a trip.
    """

    rated_power = Parameter(unit="W", positive=True, description="Shaft power at the rated flow and speed")
    rated_speed = Parameter(unit="rad/s", positive=True, description="Speed of that power")
    starting_torque = Parameter(2.0, min=1, description="Torque at standstill over that at the rated speed")
    no_load_flow = Parameter(min=0, max=0.9, description="Flow that gives no power, over the rated flow")
    min_flow = Parameter(min=0, description="The governor's lowest flow, over the rated")
    max_flow = Parameter(1.0, positive=True, description="The governor's highest flow, over the rated")
    overspeed = Parameter(1.15, min=1, description="Speed at which it warns, over the rated speed")
    droop = Parameter(0.0, min=0, max=1, description="Rise of speed from rated power to none; 0 is isochronous")
    kp = Parameter(positive=True, description="Flow for an error of speed, both over their rated values")
    integral_time = Parameter(unit="s", positive=True, description="Time in which the integral repeats kp")
    valve_lag = Parameter(0.1, unit="s", positive=True, description="Time constant of the valve")
    opening_time = Parameter(unit="s", min=0, description="Shortest time from no flow to the rated flow")
    closing_time = Parameter(unit="s", min=0, description="Shortest time from the rated flow to none")
    lag = Parameter(unit="s", positive=True, description="Time constant from flow to power")
    trip_lag = Parameter(unit="s", positive=True, description="Time constant in which the power dies after a trip")
    trip_time = Parameter(math.inf, unit="s", description="When it trips for good")
    setpoint = Input(unit="rad/s", description="Wanted speed, at rated power if there is droop; rated if not given")
    relative_power = Input(1.0, min=0, description="Power at the rated flow over rated_power, as on a hot day")
    trip = Input(0.0, description="The supply is cut while this is above 0.5")
    timed_out = Discrete(description="1 from trip_time on")
    tripped = Output(description="1 while the supply is cut")
    integral = Variable(description="The integral's share of the governor's command")
    flow = Variable(guess=min_flow, description="Fuel or steam that the governor's valve is set for, over the rated")
    load = Variable(description="The power that it would give at the rated speed, over rated_power")
    speed = Variable(unit="rad/s", description="Shaft speed")
    torque = Variable(unit="N m", description="Torque given to the shaft")
    power = Variable(unit="W", description="Power given to the shaft")
    shaft = ShaftPort()

    def __init__(self, **values: Any) -> None:
        # The value and not the symbol, which would tie the two, so that no run could change the set point.
        if "rated_speed" in values:
            values.setdefault("setpoint", values["rated_speed"])
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        yield self.tripped == ca.fmax(self.timed_out, self.trip > 0.5)
        running = 1 - self.tripped

        error = (self.setpoint - self.speed) / self.rated_speed + self.droop * (1 - self._useful_flow())
        command = clip(self.kp * error + self.integral, self.min_flow, self.max_flow)
        gap = running * command - self.flow
        yield der(self.flow) == stroke(gap, self.valve_lag, self.opening_time, self.closing_time)
        yield der(self.integral) == (self.flow - self.integral) / self.integral_time

        # A trip shuts a stop valve, which does not wait for the governor's.
        rate = (self._steady_load() - self.load) / self.lag
        yield der(self.load) == running * rate - self.tripped * self.load / self.trip_lag

        curve = self.starting_torque - (self.starting_torque - 1) * self.speed / self.rated_speed
        yield self.torque == self.rated_power / self.rated_speed * self.load * curve
        yield self.shaft.speed == self.speed
        yield self.shaft.torque == -self.torque
        yield self.power == self.torque * self.speed

    def events(self) -> Iterator[Event]:
        # So the one value of `flow` says how a run starts.
        yield initially(integral=self.flow, load=self._steady_load())
        yield initially(timed_out=time >= self.trip_time)
        yield when(time >= self.trip_time, timed_out=1)
        yield when(self.trip > 0.5)
        yield require(self.min_flow <= self.max_flow, "min_flow is above max_flow")
        yield expect(
            self.speed <= self.overspeed * self.rated_speed, "the turbine overspeeds, and a real one would trip"
        )
        yield expect(
            ca.logic_or(self.tripped, self.speed >= -ROLLBACK * self.rated_speed),
            "the turbine is turned backwards, where its torque curve does not hold",
        )

    def _useful_flow(self) -> Expression:
        """Willans's line: 0 at the flow that gives no power, and 1 at the rated flow."""
        return (self.flow - self.no_load_flow) / (1 - self.no_load_flow)

    def _steady_load(self) -> Expression:
        return self.relative_power * ca.fmax(self._useful_flow(), 0)


class GasTurbine(Turbine):
    """A two-shaft gas turbine with a speed governor. Give the power turbine's inertia to a Spool.

    `flow` is the fuel flow, and `lag` is the time constant of the gas generator. The governor holds the `setpoint`, or
    with `droop` lets the speed rise as the load falls. The fuel is cut from `trip_time` on, and while `trip` is above
    0.5. A steady start is that of the running turbine, even if `trip_time` is zero. Any other start is at `min_flow`,
    unless `flow` is given.
    """

    no_load_flow = Parameter(0.2, min=0, max=0.9, description="Fuel that gives no power, over the rated fuel")
    min_flow = Parameter(0.2, min=0, description="The governor's lowest fuel, over the rated fuel")
    kp = Parameter(5.0, positive=True, description="Fuel for an error of speed, both over their rated values")
    integral_time = Parameter(4.0, unit="s", positive=True, description="Time in which the integral repeats kp")
    opening_time = Parameter(10.0, unit="s", min=0, description="Shortest time from no fuel to the rated fuel")
    closing_time = Parameter(2.0, unit="s", min=0, description="Shortest time from the rated fuel to none")
    lag = Parameter(1.5, unit="s", positive=True, description="Time constant of the gas generator")
    trip_lag = Parameter(0.3, unit="s", positive=True, description="Time constant in which the power dies after a trip")


class SteamTurbine(Turbine):
    """A steam turbine with a speed governor. Give its inertia to a Spool.

    `flow` is the steam flow, and `lag` is the time constant of the steam chest. The governor holds the `setpoint`, or
    with `droop` lets the speed rise as the load falls. The steam is cut from `trip_time` on, and while `trip` is above
    0.5. A steady start is that of the running turbine, even if `trip_time` is zero. Any other start is at `min_flow`,
    unless `flow` is given.
    """

    no_load_flow = Parameter(0.1, min=0, max=0.9, description="Steam that gives no power, over the rated steam")
    min_flow = Parameter(0.1, min=0, description="The governor's lowest steam, over the rated steam")
    kp = Parameter(10.0, positive=True, description="Steam for an error of speed, both over their rated values")
    integral_time = Parameter(2.0, unit="s", positive=True, description="Time in which the integral repeats kp")
    opening_time = Parameter(2.0, unit="s", min=0, description="Shortest time from no steam to the rated steam")
    closing_time = Parameter(0.5, unit="s", min=0, description="Shortest time from the rated steam to none")
    lag = Parameter(0.3, unit="s", positive=True, description="Time constant of the steam chest")
    trip_lag = Parameter(0.2, unit="s", positive=True, description="Time constant in which the power dies after a trip")
