"""Nonlinear surge and stall laws for a close-coupled valve. The linear one is `ProportionalSurgeLaw`.

The defaults are the papers' dimensionless designs. In SI, a plant's `inertance` is its duct's length over its area,
and its `compliance` is its plenum's volume over the speed of sound squared.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.errors import unknown_name
from surgeline.modeling import Component, Expression, Input, Output, Parameter, Variable, der, time
from surgeline.modeling.smooth import signed_sqrt, signed_square
from surgeline.symbolic import unwatched

FORMS = ("cancel", "dominate")


class ValveLossLaw(Component):
    """Sets a close-coupled valve's loss coefficient to gain/(m_flow + flow_setpoint) (Gravdahl 1998, eqs. 2.59, 2.192).

    It removes rotating stall as well as surge. At the set point its drop rises with the flow only three quarters as
    steeply as that of a ProportionalSurgeLaw of the same gain, so it needs more gain. Connect `drop` to a
    CloseCoupledValve or `opening` to a VariableOrifice, and `loss` to a StallCompressor's `valve_loss`.
    """

    gain = Parameter(1.0, unit="Pa s/kg", min=0, description="c: twice the drop per unit of flow at the set point")
    flow_setpoint = Parameter(0.396, unit="kg/s", positive=True, description="Mass flow at the wanted operating point")
    valve_gain = Parameter(3.0, unit="kg^0.5 m^0.5", positive=True, description="The VariableOrifice's gain")
    start = Parameter(0.0, unit="s", description="The valve is open before this time")
    m_flow = Input(unit="kg/s", nominal=flow_setpoint, description="Measured mass flow")
    loss = Output(unit="Pa s^2/kg^2", description="Drop over flow squared")
    drop = Output(unit="Pa", difference=True, description="Commanded pressure drop")
    opening = Output(description="The opening that gives this loss, or 1 if none does")

    def equations(self) -> Iterator[Expression]:
        # The law has a pole in deep reverse flow, where the valve would be shut.
        total = unwatched.fmax(self.m_flow + self.flow_setpoint, 1e-3 * self.flow_setpoint)
        yield self.loss == ca.if_else(time >= self.start, self.gain / total, 0)
        yield self.drop == self.loss * signed_square(self.m_flow)
        yield self.opening == 1 / ca.sqrt(unwatched.fmax(self.loss * self.valve_gain**2, 1))


class CubicLaw(Component):
    """Base of laws that are designed on a cubic model of the pressure rise."""

    flow_setpoint = Parameter(0.396, unit="kg/s", description="Mass flow at the wanted operating point")
    pressure_setpoint = Parameter(0.422, unit="Pa", description="Plenum pressure at the wanted operating point")
    semi_height = Parameter(0.18, unit="Pa", difference=True, min=0, description="H: half the rise to the model's peak")
    semi_width = Parameter(0.25, unit="kg/s", positive=True, description="W: half the flow at the model's peak")
    inertance = Parameter(40 / 3, unit="1/m", positive=True, description="The duct's length over its area")
    start = Parameter(0.0, unit="s", description="The drop is zero before this time")
    m_flow = Input(unit="kg/s", nominal=semi_width, description="Measured mass flow")
    pressure = Input(unit="Pa", description="Measured plenum pressure")
    drop = Output(unit="Pa", difference=True, description="Commanded pressure drop")

    def cubic(self) -> tuple[Expression, Expression, Expression]:
        """k1, k2, k3: a flow x above the set point lowers the rise by k1 x + k2 x^2 + k3 x^3 (Gravdahl, eq. 2.25)."""
        ratio, scale = self.flow_setpoint / self.semi_width, 1.5 * self.semi_height / self.semi_width**2
        return scale * self.flow_setpoint * (ratio - 2), scale * (ratio - 1), scale / (3 * self.semi_width)

    def cancelled(self, target: Expression, error: Expression) -> Expression:
        """The part of the cubic that backstepping cancels, at a flow of set point + `target` + `error`."""
        k1, k2, k3 = self.cubic()
        return k3 * target * (target**2 + 3 * error**2) + k2 * (target + error) ** 2 + k1 * target

    def started(self, value: Expression) -> Expression:
        return ca.if_else(time >= self.start, value, 0)


class PlenumLaw(CubicLaw):
    """Base of laws that also predict the plenum's pressure from a model of the throttle."""

    compliance = Parameter(172.8, unit="kg/Pa", positive=True, description="Plenum volume over sound speed squared")
    throttle_gain = Parameter(0.61, unit="kg^0.5 m^0.5", min=0, description="Outflow per square root of the drop")
    back_pressure = Parameter(0.0, unit="Pa", description="Pressure after the throttle")

    def laminar_drop(self) -> Expression:
        """Below this drop the throttle's slope is held finite, as in the Throttle itself."""
        return 1e-6 * unwatched.fmax(unwatched.fabs(self.back_pressure), 1)

    def pressure_rate(self) -> Expression:
        outflow = self.throttle_gain * signed_sqrt(self.pressure - self.back_pressure, self.laminar_drop())
        return (self.m_flow - outflow) / self.compliance


class BacksteppingSurgeLaw(PlenumLaw):
    """Keeps the plant bounded under disturbances of both flow and pressure (Gravdahl 1998, eqs. 2.97 and 3.1).

    It commands the drop of a close-coupled valve. `gain` must exceed the magnitude of the characteristic's slope at the
    set point.
    """

    gain = Parameter(1.0, unit="Pa s/kg", description="c_2: drop per unit of flow error")
    flow_damping = Parameter(0.3, unit="kg/(s Pa)", min=0, description="d_1: against disturbances of flow")
    pressure_damping = Parameter(3.0, unit="Pa s/kg", min=0, description="d_2: against disturbances of pressure")
    bias = Parameter(0.198, unit="Pa", difference=True, description="Drop at the wanted operating point")

    def equations(self) -> Iterator[Expression]:
        target = -self.flow_damping * (self.pressure - self.pressure_setpoint)
        error = self.m_flow - self.flow_setpoint - target
        gain = self.gain + self.pressure_damping * (1 + self.flow_damping**2 * self.inertance / self.compliance)
        lead = self.flow_damping * self.inertance * self.pressure_rate()
        yield self.drop == self.started(self.bias + gain * error - self.cancelled(target, error) + lead)


class AdaptiveSurgeLaw(CubicLaw):
    """Estimates and rejects constant offsets of flow and pressure (Gravdahl 1998, eqs. 2.122, 2.123 and 2.135).

    It commands the drop of a close-coupled valve. The estimates are frozen before `start`. For fast adaptation, the
    law's cubic model must have the same slope at the set point as the plant's characteristic. Eq. 2.124 is not
    followed, since its sign is a misprint that makes the loop unstable.
    """

    gain = Parameter(1.1, unit="Pa s/kg", description="c_2: drop per unit of flow error")
    flow_adaptation = Parameter(1 / 9, unit="kg/(s^2 Pa)", min=0, description="1/theta_1")
    pressure_adaptation = Parameter(1 / 20, unit="Pa/kg", min=0, description="1/theta_2")
    flow_offset = Variable(unit="kg/s", guess=0.0, description="Estimate of the extra flow out of the plenum")
    pressure_offset = Variable(unit="Pa", guess=0.0, difference=True, description="Estimate of the extra rise")

    def equations(self) -> Iterator[Expression]:
        drift = -self.flow_adaptation * (self.pressure - self.pressure_setpoint)
        error = self.m_flow - self.flow_setpoint - self.flow_offset
        law = self.gain * error - self.inertance * drift - self.cancelled(self.flow_offset, error)
        yield self.drop == self.started(law + self.pressure_offset)
        yield der(self.flow_offset) == self.started(drift)
        yield der(self.pressure_offset) == self.started(self.pressure_adaptation * error)


class FeedbackLinearisingLaw(PlenumLaw):
    """Makes the plenum's pressure a linear second-order system (Backi, Gravdahl and Skogestad, eqs. 14, 21 and 22).

    It commands the drop of a close-coupled valve. The `form` "cancel" subtracts a cubic model of the characteristic
    (eq. 21). The form "dominate" adds it (eq. 22), which needs no accurate model, but a higher `gain`.
    `analysis.gain_bounds.linearising_gain` gives the least `gain`.

    With an exact model, a `gain` of zero and inertance * compliance = 1, the pressure error has the characteristic
    polynomial s^2 + rate_gain s + 1 + pressure_gain.
    """

    gain = Parameter(2.0, unit="Pa s/kg", description="eta: makes the model's error grow with flow")
    pressure_gain = Parameter(3.0, description="K1: drop per unit of pressure error")
    rate_gain = Parameter(4.0, unit="s", description="K2: drop per unit of the pressure's rate")

    def __init__(self, form: str = "cancel", **values: Any) -> None:
        if form not in FORMS:
            raise unknown_name("form", form, FORMS, "FeedbackLinearisingLaw")
        self.form = form
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        (k1, k2, k3), error = self.cubic(), self.m_flow - self.flow_setpoint
        model = error * (k1 + error * (k2 + error * k3))
        across = unwatched.fmax(unwatched.fabs(self.pressure - self.back_pressure), self.laminar_drop())
        throttle = self.inertance * self.throttle_gain / (2 * ca.sqrt(across))
        linear = self.gain * error + self.pressure_gain * (self.pressure - self.pressure_setpoint)
        law = linear + (self.rate_gain - throttle) * self.pressure_rate()
        yield self.drop == self.started(law - model if self.form == "cancel" else law + model)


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
