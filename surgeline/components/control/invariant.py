"""Anti-surge control in coordinates that do not depend on the gas."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.components.arguments import checked_points
from surgeline.components.control.antisurge import RecycleControl
from surgeline.errors import SurgelineError
from surgeline.gases.ideal import MOLAR_GAS_CONSTANT
from surgeline.modeling import (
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
    when,
)
from surgeline.modeling.smooth import clip, polyline, signed_sqrt
from surgeline.symbolic import unwatched

#: The surge flow is at least this share of the line's lowest, so that a machine at rest is left of the line.
RESTING_FLOW = 0.05
#: Below this share of the line's lowest flow, the root of the differential is rounded off.
ROUNDED_FLOW = 0.02
#: No machine passes this multiple of its highest surge flow while it gives a useful head.
IMPLAUSIBLE_FLOW = 3.0
#: The fan laws carry the line up to this multiple of its highest head without a warning.
FARTHEST_HEAD = 1.5
#: A loss of pressure counts as lasting after about this many seconds.
LASTING_TIME = 10.0
#: The range of (n - 1)/n, from heavy hydrocarbons to helium in a poor machine.
LEAST_SIGMA = 0.05
MOST_SIGMA = 0.7
#: A pressure ratio whose logarithm is below this tells nothing of the polytropic exponent.
LEAST_LIFT = 1e-3
#: A step is due after this share of its interval. At 1, rounding would choose the tick of a sampled controller.
DUE = 0.999
#: From this command up, a further step would do nothing.
FULLY_OPEN = 0.99

LINE_FORM = (
    "The surge line is pairs of polytropic head and inlet volume flow, each with its unit, as in "
    '[["73 kJ/kg", "2780 m^3/h"], ["114 kJ/kg", "3600 m^3/h"]].'
)


class InvariantAntiSurgeController(RecycleControl):
    """Anti-surge control from two pressures and a suction orifice, on a line that holds as gas and suction change.

    reduced_head = (ratio^sigma - 1) / sigma, with sigma = (n - 1)/n
    reduced_flow = sqrt(differential / suction_pressure)

    Here ratio is the pressure ratio, and n the polytropic exponent. These coordinates equal the head divided by ZRT,
    and the volume flow divided by orifice_area * sqrt(2 ZRT), but they are computed without knowing the gas (Batson,
    Invariant coordinate systems for compressor control). The margin is measured in flow, at the present head.

    surge_line: pairs of polytropic head and inlet volume flow from the vendor's map, with their units. The `design_`
        parameters state the gas that the map was drawn for. Beyond its ends the line follows the fan laws.
    temperatures: if true, n comes from two temperature signals instead of `polytropic_exponent`.

    The PI law and the response to a trip are those of the AntiSurgeController. While the margin falls faster than
    `rate_threshold`, the control line shifts right, so that the valve opens earlier. While the margin is below
    `step_margin`, the command jumps by `step_size` once in each `step_interval`. The shift and the steps then decay.
    """

    kp = Parameter(0.5, min=0, description="Opening for each unit of margin that is lacking")
    orifice_area = Parameter(unit="m^2", positive=True, description="The OrificeTransmitter's effective_area")
    design_molar_mass = Parameter(unit="kg/mol", positive=True, max=1, description="Of the gas of the surge line")
    design_temperature = Parameter(unit="K", min=10, description="Suction temperature of the surge line")
    design_compressibility = Parameter(1.0, positive=True, description="Z at that suction")
    step_size = Parameter(0.2, min=0, max=1, description="Opening that each step adds; 0 for no step line")
    step_interval = Parameter(0.5, unit="s", positive=True, description="Time between steps")
    derivative_time = Parameter(2.0, unit="s", min=0, description="Shift of the line per rate of approach; 0 for none")
    rate_threshold = Parameter(0.05, unit="1/s", positive=True, description="A slower approach shifts nothing")
    max_shift = Parameter(0.5, min=0, description="Most margin by which the control line moves")
    filter_time = Parameter(0.1, unit="s", positive=True, description="Lag of the rate of approach")
    decay_time = Parameter(20.0, unit="s", positive=True, description="Time constant with which steps and shift decay")

    suction_pressure = Input(unit="Pa", description="Absolute pressure at the compressor's inlet")
    discharge_pressure = Input(unit="Pa", description="Absolute pressure at its outlet")
    differential = Input(unit="Pa", difference=True, description="Over the orifice in the suction line")

    reduced_head = Variable(description="Polytropic head over ZRT at the suction")
    reduced_flow = Variable(description="Root of the differential over the suction pressure")
    reduced_surge_flow = Variable(description="Reduced flow on the surge line at this reduced head")
    measured_margin = Variable(description="reduced_flow / reduced_surge_flow - 1")
    distance = Output(description="measured_margin - margin: how far the point is right of the control line")
    filtered_margin = Variable(description="The measured margin, limited to -1..1, after filter_time")
    shift = Variable(description="Margin by which the rate of approach has moved the control line")
    step = Variable(description="The steps' share of the command")
    step_timer = Variable(description="1 at a step, and 1/e when the next may follow")
    lasting_head = Variable(description="The reduced head after a long lag, which shows swapped pressures")
    step_count = Discrete(-1.0, description="Steps so far; -1 until a run begins")
    demand = Variable(description="The command, but for the steps and the jump at a trip")

    def __init__(self, surge_line: Any, temperatures: bool = False, **values: Any) -> None:
        self._points = _checked_line(surge_line)
        self.temperatures = temperatures
        if temperatures:
            self.suction_temperature = Input(unit="K", description="Temperature at the compressor's inlet")
            self.discharge_temperature = Input(unit="K", description="Temperature at its outlet, before any cooler")
        else:
            self.polytropic_exponent = Parameter(
                min=1.01, max=4, description="n, where (n - 1)/n = (kappa - 1)/(kappa * polytropic efficiency)"
            )
        self.design_zrt: Expression = Parameter(unit="J/kg", description="Pressure over density of the design gas")
        self.design_zrt = (
            self.design_compressibility * MOLAR_GAS_CONSTANT * self.design_temperature / self.design_molar_mass
        )
        self.step_margin: Expression = Parameter(min=0, description="Of the step line; by default half of margin")
        self.step_margin = self.margin / 2
        self.step_distance: Expression = Parameter(positive=True, description="margin - step_margin")
        self.step_distance = self.margin - self.step_margin
        super().__init__(**values)

    def control_line(self, margin: float, zrt_ratio: float = 1.0) -> list[tuple[float, float]]:
        """Pairs of head and inlet volume flow, in SI, at this `margin` and a suction with `zrt_ratio` * design_zrt."""
        return [(head * zrt_ratio, flow * (1 + margin) * math.sqrt(zrt_ratio)) for head, flow in self._points]

    def equations(self) -> Iterator[Expression]:
        sigma = self._sigma()
        yield self.reduced_head == (ca.exp(sigma * self._lift()) - 1) / sigma
        rounded = self._reduced(ROUNDED_FLOW * self._points[0][1])
        yield self.reduced_flow == signed_sqrt(self.differential / unwatched.fmax(self.suction_pressure, 1), rounded**2)
        surge_flow = self._reduced(self._surge_flow(self.reduced_head * self.design_zrt))
        yield self.reduced_surge_flow == surge_flow
        yield self.measured_margin == self.reduced_flow / surge_flow - 1
        yield self.distance == self.measured_margin - self.margin
        yield der(self.lasting_head) == (self.reduced_head - self.lasting_head) / LASTING_TIME

        # Near zero head the margin is huge, and its swings say nothing of an approach to surge.
        approach = (self.filtered_margin - clip(self.measured_margin, -1, 1)) / self.filter_time
        yield der(self.filtered_margin) == -approach
        wanted_shift = ca.fmin(self.derivative_time * (approach - self.rate_threshold), self.max_shift)
        # The line returns slowly. If it fell back at once, the closing valve would set off the next shift, for ever.
        yield der(self.shift) == ca.fmax(wanted_shift - self.shift, 0) / self.lag - self.shift / self.decay_time

        yield der(self.step) == -self.step / self.decay_time
        # A timer that decays has a steady state, and needs no clock, whose digits a float32 would run out of.
        yield der(self.step_timer) == -self.step_timer / self.step_interval
        yield from self._opening(self.shift, self.step)

    def events(self) -> Iterator[Event]:
        is_left = self.measured_margin < self.step_margin
        can_open = ca.logic_and(self.step_size > 0, self.command < FULLY_OPEN)
        is_due = ca.logic_and(is_left, self.step_timer < math.exp(-DUE))
        # The search for a steady state runs a sampled controller's events, and steps would make its equations jump.
        has_begun = self.step_count >= 0
        yield initially(step_count=0)
        yield when(
            ca.logic_and(has_begun, ca.logic_and(is_due, can_open)),
            step=ca.fmin(self.step + self.step_size, 1),
            step_timer=1,
            step_count=self.step_count + 1,
        )
        # A condition that is true at the start never fires, so a start left of the line begins with a wait.
        yield initially(step_timer=is_left, filtered_margin=clip(self.measured_margin, -1, 1))
        yield initially(lasting_head=self.reduced_head)
        yield from self._plausibility_checks()

    def _plausibility_checks(self) -> Iterator[Event]:
        """Signals or a line that do not belong to the machine would leave it unprotected."""
        head = self.reduced_head * self.design_zrt
        lowest_head = self._points[0][0]
        highest_head, highest_flow = self._points[-1]
        is_idle = head < lowest_head / 2
        yield expect(
            head < FARTHEST_HEAD * highest_head,
            "the head is far above the end of its surge line; check surge_line and the design gas",
        )
        # A stage that starts or coasts down behind another does lose pressure, but only for a while.
        yield expect(
            ca.logic_or(self.trip > 0.5, self.lasting_head * self.design_zrt > -lowest_head / 2),
            "the discharge pressure stays far below the suction pressure; check that the two are not swapped",
        )
        yield expect(
            ca.logic_or(is_idle, self.reduced_flow < self._reduced(IMPLAUSIBLE_FLOW * highest_flow)),
            "the flow is far beyond any on its surge line; check surge_line, orifice_area and the differential",
        )
        if self.temperatures:
            is_compressing = ca.logic_and(ca.logic_not(is_idle), self.measured_margin > 0)
            yield expect(
                ca.logic_or(ca.logic_not(is_compressing), self._heating() > LEAST_SIGMA * self._lift()),
                "the discharge is too cold for its pressure; measure its temperature before the cooler",
            )

    def _lift(self) -> Expression:
        return _log_ratio(self.discharge_pressure, self.suction_pressure)

    def _heating(self) -> Expression:
        return _log_ratio(self.discharge_temperature, self.suction_temperature)

    def _sigma(self) -> Expression:
        if not self.temperatures:
            return 1 - 1 / self.polytropic_exponent
        return unwatched.clip(self._heating() / unwatched.fmax(self._lift(), LEAST_LIFT), LEAST_SIGMA, MOST_SIGMA)

    def _reduced(self, volume_flow: Expression) -> Expression:
        """The reduced flow of a volume flow of the design gas."""
        return volume_flow / (self.orifice_area * ca.sqrt(2 * self.design_zrt))

    def _surge_flow(self, head: Expression) -> Expression:
        """The design gas's volume flow on the surge line. The fan laws keep flow^2/head, so that is interpolated."""
        slopes = [(point_head, flow**2 / point_head) for point_head, flow in self._points]
        resting = RESTING_FLOW * self._points[0][1]
        return ca.sqrt(unwatched.fmax(head * polyline(head, slopes), resting**2))


def _log_ratio(after: Expression, before: Expression) -> Expression:
    return ca.log(unwatched.fmax(after, 1) / unwatched.fmax(before, 1))


def _checked_line(given: Any) -> list[tuple[float, float]]:
    """Pairs of head and volume flow in SI. Each value must have its unit, which tells this line from any other kind."""
    name = "InvariantAntiSurgeController.surge_line"
    try:
        points = checked_points(given, name, "J/kg", "m^3/s", least=1)
    except SurgelineError as error:
        raise SurgelineError(f"{error} {LINE_FORM}") from None
    for value in itertools.chain.from_iterable(given):
        if _is_plain_number(value):
            raise SurgelineError(f"In {name}, {value} has no unit. {LINE_FORM}")
    if min(min(point) for point in points) <= 0:
        raise SurgelineError(f"The heads and flows of {name} must be above zero.")
    for (_, flow), (head, following) in itertools.pairwise(points):
        if following < flow:
            raise SurgelineError(f"In {name}, the flow falls as the head rises to {head:g} J/kg, as on a speed line.")
    return points


def _is_plain_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True
