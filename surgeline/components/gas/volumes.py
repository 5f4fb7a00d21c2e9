"""Parts that store gas."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import casadi as ca

from surgeline.components.arguments import checked_count
from surgeline.components.ports import ROOM_TEMPERATURE, GasPort
from surgeline.gases import AIR, Gas
from surgeline.gases.air_defaults import following_gas
from surgeline.gases.ideal import follows_ideal_law
from surgeline.gases.range_checks import range_checks
from surgeline.gases.slopes import gas_state
from surgeline.modeling import (
    Component,
    Event,
    Expression,
    Inherited,
    Input,
    Parameter,
    Variable,
    der,
    in_stream,
    initially,
)
from surgeline.modeling.medium import InheritedForDefault
from surgeline.modeling.scope import slots_of
from surgeline.modeling.smooth import rounded_square
from surgeline.modeling.units import ATMOSPHERE
from surgeline.symbolic import unwatched

MOST_TAPS = 1000


class MixedGas:
    """Well-mixed gas at a pressure and a temperature, which may be columns with a row for each cell."""

    def __init__(self, gas: Gas, p: Expression, temperature: Expression) -> None:
        self.p, self.temperature = p, temperature
        self._gas = gas
        self._state = gas_state(gas, p, temperature)
        self.h = self._state.h
        self.density = self._state.density

    @property
    def sound_speed(self) -> Expression:
        if follows_ideal_law(self._gas):
            return ca.sqrt((self._gas.kappa - 1) * self.h)
        return 1 / ca.sqrt(self._compressibility)

    @cached_property
    def _compressibility(self) -> Expression:
        """The density's slope in the pressure, along an isentrope."""
        return self._state.density_by_p + self._expansion

    @cached_property
    def _expansion(self) -> Expression:
        return self._state.density_by_h / self.density

    def balances(self, volume: Expression, inflow: Expression, heating: Expression) -> Iterator[Expression]:
        """Mass and energy. `heating` is the heat added, plus each inflow times its enthalpy above the contents'.

        Solved for one derivative each, the balances leave no loop for the compiler.
        """
        if follows_ideal_law(self._gas):
            # The same as below, times the enthalpy, which spares five divisions.
            yield volume / (self._gas.kappa - 1) * der(self.p) == inflow * self.h + heating
        else:
            yield volume * self._compressibility * der(self.p) == inflow - self._expansion * heating
        h_rate = self._state.h_by_p * der(self.p) + self._state.h_by_temperature * der(self.temperature)
        yield self.density * h_rate == der(self.p) + heating / volume


def carried_in(m_flow: Expression, h: Expression, contents_h: Expression) -> Expression:
    """The heating by a flow of enthalpy `h`. Gas that leaves does not change the temperature of what stays."""
    return unwatched.fmax(m_flow, 0) * (h - contents_h)


class Volume(Component):
    """A rigid vessel of well-mixed gas, with a mass and an energy balance.

    `taps` adds the ports `tap[0]`, `tap[1]` and so on. Give each line its own port: lines that share one mix before
    they reach the vessel, which costs an algebraic loop.

    The wall stays at `wall_temperature` unless it has a `wall_heat_capacity`, its mass times its specific heat. Then
    that temperature is a state, the same through the wall's thickness, which starts at the gas's unless it is given.
    The wall exchanges heat with the gas by `conductance`, and with the surroundings by `ambient_conductance`.
    """

    gas: Inherited[Gas] = Inherited(AIR)
    volume = Parameter(unit="m^3", positive=True, description="Volume of the gas")
    conductance = Parameter(0.0, unit="W/K", min=0, description="Heat from the wall for each kelvin of difference")
    wall_temperature = Parameter(ROOM_TEMPERATURE, unit="K", positive=True, description="Temperature of the wall")
    heat = Input(0.0, unit="W", description="Further heat into the gas")
    p = Variable(unit="Pa", guess=ATMOSPHERE, nominal=1e5, min=0, description="Pressure")
    temperature = Variable(unit="K", guess=ROOM_TEMPERATURE, nominal=100, min=1, description="Temperature")
    mass = Variable(unit="kg", description="Mass of the gas")
    energy = Variable(unit="J", description="Internal energy of the gas")
    off_range = Variable(description="How far the state is outside a RealGas's ranges, as a fraction of them")
    inlet = GasPort()
    outlet = GasPort()
    _wall_stores_heat = False

    def __init__(self, taps: int = 0, *, wall_heat_capacity: Any = None, **values: Any) -> None:
        self.tap = [GasPort() for _ in range(checked_count(taps, f"{type(self).__name__}.taps", 0, MOST_TAPS))]
        # A subclass may have a wall of its own making, with a Parameter of this name.
        if wall_heat_capacity is not None and "wall_heat_capacity" not in slots_of(self):
            self._declare_wall()
        if wall_heat_capacity is not None:
            values["wall_heat_capacity"] = wall_heat_capacity
        super().__init__(**values)

    def _declare_wall(self) -> None:
        self._wall_stores_heat = True
        self.wall_heat_capacity = Parameter(unit="J/K", positive=True, description="Mass times specific heat")
        # It is declared again without a default: with none, the wall would silently do nothing.
        self.conductance = Parameter(unit="W/K", min=0, description="Heat from the wall for each kelvin of difference")
        self.ambient_conductance = Parameter(0.0, unit="W/K", min=0, description="From the surroundings to the wall")
        self.ambient_temperature = Input(ROOM_TEMPERATURE, unit="K", min=1, description="Of the surroundings")
        self.wall_temperature = Variable(
            unit="K", guess=ROOM_TEMPERATURE, nominal=100, min=1, description="Temperature of the wall"
        )

    def equations(self) -> Iterator[Expression]:
        contents = MixedGas(self.gas, self.p, self.temperature)
        yield self.inlet.p == self.p
        yield self.inlet.h == contents.h
        yield from self._storing(contents, in_stream(self.inlet.h))

    def _storing(self, contents: MixedGas, inlet_h: Expression) -> Iterator[Expression]:
        """All but the inlet's own equations. `inlet_h` is what its flow brings."""
        inflow, heating = self.inlet.m_flow, carried_in(self.inlet.m_flow, inlet_h, contents.h)
        for port in (self.outlet, *self.tap):
            yield port.p == self.p
            yield port.h == contents.h
            inflow += port.m_flow
            heating += carried_in(port.m_flow, in_stream(port.h), contents.h)
        from_wall = self.conductance * (self.wall_temperature - self.temperature)
        heating += self.heat + from_wall
        if self._wall_stores_heat:
            from_ambient = self.ambient_conductance * (self.ambient_temperature - self.wall_temperature)
            yield self.wall_heat_capacity * der(self.wall_temperature) == from_ambient - from_wall
        yield from contents.balances(self.volume, inflow, heating)
        yield self.mass == self.volume * contents.density
        yield self.energy == self.mass * contents.h - self.p * self.volume
        yield self.off_range == self.gas.off_range(self.p, self.temperature)

    def events(self) -> Iterator[Event]:
        # An initial equation would not do: given the wall's initial value, it would move the gas's instead.
        if self._wall_stores_heat and not slots_of(self)["wall_temperature"].given:
            yield initially(wall_temperature=self.temperature)
        yield from range_checks(self.gas, self.p, self.temperature)


class Cooler(Volume):
    """A tube bundle at the inlet of a Volume, which stands for all the gas in the cooler and its piping.

    Gas that passes the bundle, in either direction, loses the share `effectiveness` of its enthalpy above that at the
    coolant's temperature. Given `pressure_drop` at `design_flow`, the bundle has a drop that grows as the flow squared.
    """

    coolant_temperature = Input(ROOM_TEMPERATURE, unit="K", min=1, description="Temperature of the coolant")
    effectiveness = Parameter(1.0, min=0, max=1, description="At 1, the gas leaves at the coolant's temperature")
    duty = Variable(unit="W", description="Heat that the coolant takes")

    def __init__(
        self,
        taps: int = 0,
        pressure_drop: Any = None,
        design_flow: Any = None,
        *,
        wall_heat_capacity: Any = None,
        **values: Any,
    ) -> None:
        self.has_drop = pressure_drop is not None or design_flow is not None
        if self.has_drop:
            self.pressure_drop = Parameter(unit="Pa", min=0, difference=True, description="Drop at the design flow")
            self.design_flow = Parameter(unit="kg/s", positive=True, description="Flow that has this drop")
        given = {"pressure_drop": pressure_drop, "design_flow": design_flow}
        values |= {name: value for name, value in given.items() if value is not None}
        super().__init__(taps, wall_heat_capacity=wall_heat_capacity, **values)

    def equations(self) -> Iterator[Expression]:
        contents, m_flow = MixedGas(self.gas, self.p, self.temperature), self.inlet.m_flow
        coldest, arriving = self.gas.enthalpy(self.p, self.coolant_temperature), in_stream(self.inlet.h)
        forward, backward = (self.effectiveness * (h - coldest) for h in (arriving, contents.h))
        drop = self.pressure_drop * rounded_square(m_flow / self.design_flow, 0.01) if self.has_drop else 0
        yield self.inlet.p == self.p + drop
        yield self.inlet.h == contents.h - backward
        yield self.duty == unwatched.fmax(m_flow, 0) * forward + unwatched.fmax(-m_flow, 0) * backward
        yield from self._storing(contents, arriving - forward)


class Plenum(Component):
    """A volume of gas at rest, compressed isentropically at a fixed speed of sound (Gravdahl 1998, eq. 5.1).

    It has no energy balance: gas leaves at `temperature`, whatever came in. Unless `sound_speed` is
    set, it is the thesis's 340 m/s for air, and for another gas that gas's own at `temperature`.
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
        p = unwatched.fmax(self.p, 1)
        h = self.gas.enthalpy(p, self.temperature)
        own_sound_speed = ca.sqrt(self.gas.isentropic_exponent(p, h) * p / self.gas.density(p, h))
        sound_speed = following_gas(self, "sound_speed", self.gas, own_sound_speed)
        yield self.volume / sound_speed**2 * der(self.p) == self.inlet.m_flow + self.outlet.m_flow
        for port in (self.inlet, self.outlet):
            yield port.p == self.p
            yield port.h == self.gas.enthalpy(self.p, self.temperature)

    def events(self) -> Iterator[Event]:
        yield from range_checks(self.gas, self.p, self.temperature)


class MovableWall(Component):
    """A piston in a plenum's wall. Moving out, it takes up gas; it loses none, so it costs nothing in a steady state.

    Its stroke is taken as small beside the plenum's volume. Its `velocity` is commanded; an optional spring pulls it
    back at `centring` times its displacement, without which its position is not determined in a steady state.
    Unless `density` is set, it is 1.2 kg/m^3 for air, and for another gas that of the gas in the plenum.
    """

    gas: Inherited[Gas] = InheritedForDefault(AIR, "density")
    area = Parameter(unit="m^2", positive=True, description="Area of the piston")
    density = Parameter(1.2, unit="kg/m^3", positive=True, description="Density of the gas in the plenum")
    centring = Parameter(0.0, unit="1/s", min=0, description="Rate at which the wall returns to zero")
    velocity = Input(0.0, unit="m/s", description="Commanded velocity, outwards")
    position = Variable(unit="m", guess=0.0, description="Displacement, outwards")
    port = GasPort()

    def equations(self) -> Iterator[Expression]:
        yield der(self.position) == self.velocity - self.centring * self.position
        own_density = self.gas.density(self.port.p, in_stream(self.port.h))
        usual_density = self.gas.density(ATMOSPHERE, self.gas.enthalpy(ATMOSPHERE, ROOM_TEMPERATURE))
        density = following_gas(self, "density", self.gas, own_density, usual_density)
        yield self.port.m_flow == density * self.area * der(self.position)
        yield self.port.h == in_stream(self.port.h)
