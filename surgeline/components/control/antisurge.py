"""The anti-surge recycle controller."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from surgeline.components.arguments import checked_points
from surgeline.components.gas.valves import stroke
from surgeline.errors import SurgelineError
from surgeline.modeling import Component, Expression, Input, Output, Parameter, Variable, der
from surgeline.modeling.smooth import clip, polyline
from surgeline.symbolic import unwatched


class RecycleControl(Component):
    """Base of anti-surge controllers: a PI law that opens at once, closes slowly and answers a trip."""

    margin = Parameter(0.1, min=0, description="Of the control line: its flow over the surge flow, less 1")
    kp = Parameter(2.0, min=0, description="Opening for each unit of margin that is lacking")
    integral_time = Parameter(3.0, unit="s", positive=True, description="Time in which the integral repeats kp")
    closing_time = Parameter(30.0, unit="s", min=0, description="Shortest time from fully open to shut")
    lag = Parameter(0.05, unit="s", positive=True, description="Time constant of the command")
    trip_opening = Parameter(1.0, min=0, max=1, description="Least opening during a trip")
    trip = Input(0.0, description="1 while the driver is tripped, else 0")
    measured_margin = Variable(description="flow / surge_flow - 1")
    integral = Variable(description="The integral's share of the command")
    demand = Variable(description="The command, but for the jump at a trip")
    command = Output(description="Opening of the recycle valve, from 0 to 1")

    def _opening(self, shift: Expression = 0, step: Expression = 0) -> Iterator[Expression]:
        """`shift` moves the control line to the right, and `step` is added to the command."""
        lacking = clip(self.margin + shift - self.measured_margin, -1, 1)
        least = self.trip_opening * clip(self.trip, 0, 1)
        wanted = clip(self.kp * lacking + self.integral, least, 1)
        yield der(self.demand) == stroke(wanted - self.demand, self.lag, 0, self.closing_time)
        yield self.command == clip(self.demand + step, least, 1)
        # The integral must not follow a step, or it would hold the valve open after the step has decayed.
        yield der(self.integral) == (clip(self.demand, least, 1) - self.integral) / self.integral_time


class AntiSurgeController(RecycleControl):
    """Opens a recycle valve to keep the flow on or right of a control line, at (1 + margin) times the surge flow.

    A PI law acts on the shortfall of the measured margin. The command opens quickly, and takes `closing_time` to close
    fully. A `trip` opens it without waiting for the flow to fall. The integral tracks the command that is really given,
    so it cannot wind up at a limit, while the command closes slowly, or during a trip.

    Connect `surge_flow` to the compressor's variable of that name. Or give the controller its own `surge_line`, as a
    real one has. That is a list of pairs: a value of the input `coordinate`, such as speed or pressure ratio, and the
    surge flow there. `unit` is the SI unit of the flows, and `coordinate_unit` that of the coordinate.
    """

    def __init__(self, surge_line: Any = None, unit: str = "kg/s", coordinate_unit: str = "", **values: Any) -> None:
        self.flow = Input(unit=unit, description="Measured flow through the compressor")
        self.surge_line = None
        if surge_line is None:
            self.surge_flow: Expression = Input(unit=unit, description="Flow on the surge line")
        else:
            self.coordinate = Input(unit=coordinate_unit, description="Where to read the surge line")
            self.surge_flow = Variable(unit=unit, description="Flow on the surge line")
            self.surge_line = checked_points(surge_line, "AntiSurgeController.surge_line", coordinate_unit, unit)
            if min(flow for _, flow in self.surge_line) < 0:
                raise SurgelineError("AntiSurgeController.surge_line has a negative flow.")
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        if self.surge_line:
            yield self.surge_flow == polyline(self.coordinate, self.surge_line)
        # A machine at rest has no surge line. The floor and the limit keep its margin from driving the valve wild.
        yield self.measured_margin == (self.flow - self.surge_flow) / unwatched.fmax(self.surge_flow, 1e-9)
        yield from self._opening()
