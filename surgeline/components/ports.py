"""The library's two physical domains."""

from __future__ import annotations

from collections.abc import Iterator

from surgeline.gases import AIR, Gas
from surgeline.modeling import Component, Expression, Flow, Inherited, Port, Potential, Stream, Variable, in_stream
from surgeline.modeling.units import ATMOSPHERE

ROOM_TEMPERATURE = 293.15


class GasPort(Port):
    """Pressure, mass flow into the component, and the enthalpy of gas that would leave it."""

    floating_advice = "nothing in it stores gas or fixes a pressure. Add a Plenum or a Reservoir."

    p = Potential(unit="Pa", guess=ATMOSPHERE, description="pressure")
    m_flow = Flow(unit="kg/s", description="mass flow")
    h = Stream(unit="J/kg", guess=AIR.enthalpy(ATMOSPHERE, ROOM_TEMPERATURE), description="outflow enthalpy")


class ShaftPort(Port):
    """Angular speed, and the torque that acts on the component."""

    floating_advice = "nothing on it has inertia or fixes a speed. Add a Spool or a SpeedSource."

    speed = Potential(unit="rad/s", description="speed")
    torque = Flow(unit="N m", description="torque")


class Passage(Component):
    """Base of gas parts that store nothing: what enters at one port leaves at the other.

    A subclass yields from `self.balances()`, and adds one equation between `m_flow` and `dp`. The gas that arrives at
    the inlet has the enthalpy `h = in_stream(self.inlet.h)`. Its properties follow from the pressure and that enthalpy,
    as in `self.gas.density(self.inlet.p, h)` and `self.gas.temperature(self.inlet.p, h)`.
    """

    gas: Inherited[Gas] = Inherited(AIR)
    inlet = GasPort()
    outlet = GasPort()
    m_flow = Variable(unit="kg/s", description="Mass flow from inlet to outlet")
    dp = Variable(unit="Pa", difference=True, description="Inlet pressure less outlet pressure")

    def balances(self, added_enthalpy: Expression = 0.0) -> Iterator[Expression]:
        """Mass and energy, in either direction of flow. A subclass adds one equation between `m_flow` and `dp`."""
        yield self.m_flow == self.inlet.m_flow
        yield self.inlet.m_flow + self.outlet.m_flow == 0
        yield self.dp == self.inlet.p - self.outlet.p
        yield self.outlet.h == in_stream(self.inlet.h) + added_enthalpy
        yield self.inlet.h == in_stream(self.outlet.h) + added_enthalpy
