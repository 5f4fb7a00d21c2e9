"""The general-purpose controller."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from surgeline.modeling import Component, Event, Expression, Input, Output, Parameter, Variable, der, initially
from surgeline.modeling.smooth import clip


class PID(Component):
    """Parallel PID law with output limits and back-calculation anti-windup.

    The derivative acts on the filtered measurement, so a step in the set point gives no kick. The derivative term and
    its filter's state exist only if `kd` is given.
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
