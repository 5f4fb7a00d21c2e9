"""The general-purpose controllers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.modeling import Component, Event, Expression, Input, Output, Parameter, Variable, der, initially, time
from surgeline.modeling.smooth import clip


class PID(Component):
    """Parallel PID law with output limits and back-calculation anti-windup.

    The derivative acts on the filtered measurement, so a step in the set point gives no kick. That part, with its
    state, exists only if `kd` is given.
    """

    kp = Parameter(description="Proportional gain")
    ki = Parameter(0.0, description="Integral gain, per second")
    low = Parameter(-math.inf, description="Lowest command")
    high = Parameter(math.inf, description="Highest command")
    tracking_time = Parameter(0.1, unit="s", positive=True, description="How fast the integral unwinds at a limit")
    setpoint = Input(0.0, description="Wanted value")
    measurement = Input(description="Measured value")
    feedforward = Input(0.0, description="Added to the command before the limits")
    integral = Variable(description="The integral's share of the command")
    command = Output(description="Limited command")

    def __init__(self, **values: Any) -> None:
        self.has_derivative = "kd" in values
        if self.has_derivative:
            self.kd = Parameter(description="Derivative gain, in seconds")
            self.filter_time = Parameter(0.01, unit="s", positive=True, description="Lag of the derivative's filter")
            self.filtered = Variable(description="Filtered measurement; it starts at the measurement")
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        error = self.setpoint - self.measurement
        wanted = self.kp * error + self.integral + self.feedforward
        if self.has_derivative:
            rate = (self.measurement - self.filtered) / self.filter_time
            yield der(self.filtered) == rate
            wanted -= self.kd * rate
        yield self.command == clip(wanted, self.low, self.high)
        yield der(self.integral) == self.ki * error + (self.command - wanted) / self.tracking_time

    def events(self) -> Iterator[Event]:
        if self.has_derivative:
            yield initially(filtered=self.measurement)


class ProportionalSurgeLaw(Component):
    """Asks a close-coupled valve for a drop that rises with the flow (Gravdahl 1998, eqs. 2.40 and 5.64).

    It removes surge if `gain` is above the steepest slope of the compressor's pressure rise (eq. 5.66).
    """

    gain = Parameter(unit="Pa s/kg", description="Drop per unit of flow")
    flow_setpoint = Parameter(unit="kg/s", description="Mass flow at the wanted operating point")
    bias = Parameter(0.0, unit="Pa", difference=True, description="Drop at the wanted operating point")
    start = Parameter(0.0, unit="s", description="The drop is zero before this time")
    m_flow = Input(unit="kg/s", description="Measured mass flow")
    drop = Output(unit="Pa", difference=True, description="Commanded pressure drop")

    def equations(self) -> Iterator[Expression]:
        law = self.bias + self.gain * (self.m_flow - self.flow_setpoint)
        yield self.drop == ca.if_else(time >= self.start, law, 0)
