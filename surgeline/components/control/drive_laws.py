"""Laws that act on the compressor's drive."""

from __future__ import annotations

from collections.abc import Iterator

from surgeline.modeling import Component, Expression, Input, Output, Parameter, Variable, der


class ScaledSpeedLaw(Component):
    """Proportional speed control whose gain grows with speed squared, as the load does (Gravdahl 1998, eq. 4.76)."""

    gain = Parameter(1.0, unit="N m s^3", min=0, description="Torque per speed squared and per unit of speed error")
    setpoint = Input(1.0, unit="rad/s", description="Wanted speed")
    speed = Input(unit="rad/s", description="Measured speed")
    torque = Output(unit="N m", description="Commanded torque")

    def equations(self) -> Iterator[Expression]:
        yield self.torque == self.gain * self.speed**2 * (self.setpoint - self.speed)


class SpeedSurgeLaw(Component):
    """Stabilises surge by slowing the compressor as its flow rises (Grong 2009, eq. 4.1).

    With enough gain, the pressure rise then falls as the flow rises, as it does right of the surge line. `gain` must
    exceed the ratio of two slopes of the pressure rise: that against flow, divided by that against speed (eq. 4.2).
    """

    gain = Parameter(1050.0, unit="rad/kg", description="c: speed per unit of flow")
    flow_setpoint = Input(0.1346, unit="kg/s", nominal=0.1, description="Mass flow at the wanted operating point")
    speed_setpoint = Input(3069.0, unit="rad/s", nominal=1e3, description="Speed at the wanted operating point")
    m_flow = Input(unit="kg/s", nominal=0.1, description="Measured mass flow")
    command = Output(unit="rad/s", nominal=1e3, description="Commanded speed")

    def equations(self) -> Iterator[Expression]:
        yield self.command == self.speed_setpoint - self.gain * (self.m_flow - self.flow_setpoint)


class TorqueSurgeLaw(Component):
    """PI speed control that also feeds the flow back to the drive torque, to stabilise surge (Grong 2009, eq. 4.31).

    The ratio flow_gain/speed_gain plays the part of a SpeedSurgeLaw's gain, and has the same lower bound. There is no
    anti-windup. The defaults stabilise Grong's plant, which the gains in the thesis do not.
    """

    speed_gain = Parameter(0.285, unit="N m s", description="K1: torque per unit of speed error")
    flow_gain = Parameter(300.0, unit="N m s/kg", description="K2: torque per unit of flow error")
    integral_gain = Parameter(0.285, unit="N m", description="Torque a second per unit of speed error")
    flow_setpoint = Input(0.1346, unit="kg/s", nominal=0.1, description="Mass flow at the wanted operating point")
    speed_setpoint = Input(3069.0, unit="rad/s", nominal=1e3, description="Speed at the wanted operating point")
    m_flow = Input(unit="kg/s", nominal=0.1, description="Measured mass flow")
    speed = Input(unit="rad/s", nominal=1e3, description="Measured speed")
    integral = Variable(unit="N m", description="The integral's share of the torque")
    torque = Output(unit="N m", description="Commanded torque")

    def equations(self) -> Iterator[Expression]:
        error = self.speed_setpoint - self.speed
        surge = self.flow_gain * (self.m_flow - self.flow_setpoint)
        yield self.torque == self.integral + self.speed_gain * error - surge
        yield der(self.integral) == self.integral_gain * error
