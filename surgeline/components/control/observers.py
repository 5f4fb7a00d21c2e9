"""Observers of the mass flow, which is hard to measure quickly.

The defaults are Grong's plant and gains. In another plant, `inertance` is the duct's length over its area, and
`compliance` is the plenum's volume over the speed of sound squared.
"""

from __future__ import annotations

from collections.abc import Iterator

from surgeline.components.control.map_based import MapBased
from surgeline.modeling import Component, Event, Expression, Input, Output, Parameter, der, initially
from surgeline.modeling.smooth import signed_sqrt
from surgeline.symbolic import unwatched


class PlenumObserver(Component):
    """Base of observers that model a duct, a plenum and a throttle. The pressure's estimate starts at its reading."""

    inertance = Parameter(122.72, unit="1/m", positive=True, description="The duct's length over its area")
    compliance = Parameter(0.21 / 340**2, unit="kg/Pa", positive=True, description="Volume over sound speed squared")
    throttle_gain = Parameter(7e-4, unit="kg^0.5 m^0.5", min=0, description="Outflow per square root of the drop")
    back_pressure = Parameter(1e5, unit="Pa", description="Pressure after the throttle")
    opening = Input(1.0, description="The throttle's opening")
    pressure = Input(unit="Pa", nominal=1e5, description="Measured plenum pressure")
    pressure_estimate = Output(unit="Pa", guess=back_pressure, nominal=1e5, description="Estimated plenum pressure")
    flow_estimate = Output(unit="kg/s", guess=0.0, nominal=0.1, description="Estimated mass flow")

    def pressure_rate(self, throttle_pressure: Expression) -> Expression:
        root = signed_sqrt(
            throttle_pressure - self.back_pressure, 1e-6 * unwatched.fmax(unwatched.fabs(self.back_pressure), 1)
        )
        return (self.flow_estimate - self.throttle_gain * self.opening * root) / self.compliance

    def events(self) -> Iterator[Event]:
        yield initially(pressure_estimate=self.pressure)


class ReducedOrderObserver(PlenumObserver):
    """Estimates the flow from the pressures at both ends of the duct, with no map (Grong 2009, proposition 5.1)."""

    pressure_gain = Parameter(1900.0, unit="1/s", description="-K1[0]: corrects the pressure")
    flow_gain = Parameter(21.011, unit="kg/(s^2 Pa)", description="-(c2 K2[1] + K1[1]): corrects the flow")
    throttle_correction = Parameter(4900.0, description="K2[0]: multiple of the error inside the throttle's law")
    delivery_pressure = Input(unit="Pa", nominal=1e5, description="Measured pressure at the duct's inlet")

    def equations(self) -> Iterator[Expression]:
        error = self.pressure - self.pressure_estimate
        rate = self.pressure_rate(self.pressure_estimate - self.throttle_correction * error)
        acceleration = (self.delivery_pressure - self.pressure_estimate) / self.inertance
        yield der(self.pressure_estimate) == rate + self.pressure_gain * error
        yield der(self.flow_estimate) == acceleration + self.flow_gain * error


class FullOrderObserver(PlenumObserver, MapBased):
    """Estimates pressure, flow and speed from the plenum's pressure, the speed, the drive torque and a map.

    This is a repaired form of proposition 5.2 of Grong 2009, whose matrix inequality no gains can satisfy as printed.
    Here the map is read at the estimated flow plus `map_correction` times the error of the pressure estimate. The
    errors of pressure and flow then satisfy the circle criterion, so the estimates converge in surge too.
    """

    inertia = Parameter(1e-3, unit="kg m^2", positive=True, description="The spool's moment of inertia")
    pressure_gain = Parameter(7500.0, unit="1/s", description="Corrects the pressure")
    flow_gain = Parameter(20.0, unit="kg/(s^2 Pa)", description="Corrects the flow")
    map_correction = Parameter(0.01, unit="kg/(s Pa)", description="Corrects the flow at which the map is read")
    speed_gain = Parameter(100.0, unit="1/s", description="Corrects the speed")
    speed = Input(unit="rad/s", nominal=1e3, description="Measured shaft speed")
    torque = Input(unit="N m", description="Drive torque")
    valve_drop = Input(0.0, unit="Pa", difference=True, description="Drop over a close-coupled valve")
    speed_estimate = Output(unit="rad/s", nominal=1e3, description="Estimated shaft speed; it starts at the reading")

    def equations(self) -> Iterator[Expression]:
        error = self.pressure - self.pressure_estimate
        rise = self.predicted(self.flow_estimate + self.map_correction * error, self.speed).pressure_rise
        acceleration = (self.suction_pressure + rise - self.valve_drop - self.pressure_estimate) / self.inertance
        spin_up = (self.torque - self.predicted(self.flow_estimate, self.speed).torque) / self.inertia
        yield der(self.pressure_estimate) == self.pressure_rate(self.pressure) + self.pressure_gain * error
        yield der(self.flow_estimate) == acceleration + self.flow_gain * error
        yield der(self.speed_estimate) == spin_up + self.speed_gain * (self.speed - self.speed_estimate)

    def events(self) -> Iterator[Event]:
        yield initially(pressure_estimate=self.pressure, speed_estimate=self.speed)
