"""The controller of a pressure, a flow or a limit, for use behind a selector."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from surgeline.errors import unknown_name
from surgeline.modeling import Component, Expression, Input, Output, Parameter, Variable, der
from surgeline.modeling.smooth import clip

#: The sign with which the command follows the measurement.
ACTIONS = {"direct": 1, "reverse": -1}


class ProcessController(Component):
    """A PI law with external reset (Shinskey 2006, The power of external-reset feedback).

    Its integral is a first-order lag of `tracking`, the command that is really given. Connect that to the selector's
    output, or to this controller's own `command` if there is no selector. While another controller is selected, this
    one's command differs from the selected one only by its proportional term. So it does not wind up, and it takes over
    when its measurement reaches its set point.

    action: "direct" raises the command as the measurement rises, as when the speed controls a suction pressure.
        "reverse" lowers it, as when the speed limits a discharge pressure or a power.
    unit, command_unit: the SI units of the measurement and of the command.
    """

    integral_time = Parameter(10.0, unit="s", positive=True, description="Time constant of the reset")

    def __init__(self, action: str, unit: str = "", command_unit: str = "", **values: Any) -> None:
        if not isinstance(action, str) or action not in ACTIONS:
            raise unknown_name("action", action, ACTIONS, "ProcessController")
        self.action = action
        self.band = Parameter(
            unit=unit, positive=True, difference=True, description="Error that moves the command from low to high"
        )
        self.low = Parameter(0.0, unit=command_unit, description="Lowest command")
        # Only a share has a natural top. A speed that stopped at 1 rad/s would be a silent mistake.
        self.high = Parameter(None if command_unit else 1.0, unit=command_unit, description="Highest command")
        self.span: Expression = Parameter(unit=command_unit, positive=True, difference=True, description="high - low")
        self.span = self.high - self.low
        self.setpoint = Input(unit=unit, description="Wanted value, or the limit")
        self.measurement = Input(unit=unit, description="Measured value")
        self.tracking = Input(unit=command_unit, description="The command that is really given")
        self.integral: Expression = Variable(unit=command_unit, description="The command at zero error; starts at low")
        self.integral = self.low
        self.command = Output(unit=command_unit, description="Limited command")
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        error = ACTIONS[self.action] * (self.measurement - self.setpoint)
        yield self.command == clip(self.integral + self.span * error / self.band, self.low, self.high)
        yield der(self.integral) == (self.tracking - self.integral) / self.integral_time
