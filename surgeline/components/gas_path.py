"""Boundaries, ducts and plenums."""

from __future__ import annotations

from collections.abc import Iterator

from surgeline.components.ports import ROOM_TEMPERATURE, GasPort, Passage
from surgeline.gases import AIR, Gas
from surgeline.modeling import Component, Expression, Inherited, Input, Parameter, Variable, der, in_stream
from surgeline.modeling.units import ATMOSPHERE


class Reservoir(Component):
    """So much gas that no flow changes its pressure or temperature."""

    gas: Inherited[Gas] = Inherited(AIR)
    pressure = Input(ATMOSPHERE, unit="Pa", description="Pressure of the gas")
    temperature = Input(ROOM_TEMPERATURE, unit="K", min=1, description="Temperature of the gas")
    port = GasPort()

    def equations(self) -> Iterator[Expression]:
        yield self.port.p == self.pressure
        yield self.port.h == self.gas.enthalpy(self.pressure, self.temperature)


class Plug(Component):
    """Closes a gas port."""

    port = GasPort()

    def equations(self) -> Iterator[Expression]:
        yield self.port.m_flow == 0
        yield self.port.h == in_stream(self.port.h)


class Duct(Passage):
    """The inertia of gas in a short, frictionless duct, taken as incompressible (Gravdahl 1998, eq. 5.1)."""

    length = Parameter(unit="m", min=0, description="Length of the gas column")
    area = Parameter(unit="m^2", positive=True, description="Flow area")

    def equations(self) -> Iterator[Expression]:
        yield from self.balances()
        yield self.length / self.area * der(self.m_flow) == self.dp


class Plenum(Component):
    """A volume of gas at rest, compressed isentropically at a fixed speed of sound (Gravdahl 1998, eq. 5.1).

    It has no energy balance: gas leaves at `temperature`, whatever came in.
    """

    gas: Inherited[Gas] = Inherited(AIR)
    volume = Parameter(unit="m^3", positive=True, description="Volume of the gas")
    sound_speed = Parameter(340.0, unit="m/s", positive=True, description="Speed of sound in the gas")
    temperature = Parameter(ROOM_TEMPERATURE, unit="K", positive=True, description="Temperature of the outflow")
    min_pressure = Parameter(0.0, unit="Pa", description="A run fails below this; lower it if p is not absolute")
    p = Variable(unit="Pa", guess=ATMOSPHERE, min=min_pressure, description="Pressure")
    inlet = GasPort()
    outlet = GasPort()

    def equations(self) -> Iterator[Expression]:
        yield self.volume / self.sound_speed**2 * der(self.p) == self.inlet.m_flow + self.outlet.m_flow
        for port in (self.inlet, self.outlet):
            yield port.p == self.p
            yield port.h == self.gas.enthalpy(self.p, self.temperature)
