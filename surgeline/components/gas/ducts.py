"""Parts in which the gas has inertia."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.components.arguments import checked_count
from surgeline.components.gas.volumes import MixedGas, carried_in
from surgeline.components.ports import ROOM_TEMPERATURE, GasPort, Passage
from surgeline.gases import AIR, Gas
from surgeline.gases.range_checks import range_checks
from surgeline.modeling import (
    Component,
    Event,
    Expression,
    Inherited,
    Parameter,
    Variable,
    der,
    expect,
    in_stream,
    no_event,
)
from surgeline.modeling.smooth import rounded_square
from surgeline.modeling.units import ATMOSPHERE
from surgeline.symbolic.columns import column, greatest

MOST_CELLS = 20_000
#: Friction is laminar below about this mass flux, in kg/(m^2 s), so that a pipe at rest has one steady flow.
CREEPING_FLUX = 0.01
#: The model leaves out the flow's kinetic energy and momentum flux, whose share grows as the Mach number squared.
HIGHEST_MACH = 0.3


class Pipe(Component):
    """A level pipe with friction, inertia and storage, in `cells` equal lengths. Past Mach 0.3 a run warns.

    Cell k carries `m_flow[k]` from the gas at `p[k]`, `temperature[k]` to that at k + 1. Both ends store gas, so a
    valve there may choke or shut; a Compressor needs a Duct as it does at a Volume. The keywords `p`, `temperature`
    and `m_flow` set the guess of every cell.

    A mode of n half waves has the damping ratio damping * n * pi / (2 cells). That stills the ringing of the grid,
    and changes no steady state.
    """

    gas: Inherited[Gas] = Inherited(AIR)
    length = Parameter(unit="m", positive=True, description="Length")
    diameter = Parameter(unit="m", positive=True, description="Inner diameter")
    friction_factor = Parameter(0.015, min=0, description="Darcy's friction factor")
    heat_transfer = Parameter(0.0, unit="W/(m^2 K)", min=0, description="From the wall to the gas")
    wall_temperature = Parameter(ROOM_TEMPERATURE, unit="K", positive=True, description="Temperature of the wall")
    damping = Parameter(0.2, min=0, description="Of waves, in units of the time that sound takes to cross a cell")
    mass = Variable(unit="kg", description="Mass of the gas")
    energy = Variable(unit="J", description="Internal energy of the gas")
    mach = Variable(description="The highest Mach number along the pipe")
    off_range = Variable(description="How far any cell is outside a RealGas's ranges, as a fraction of them")
    inlet = GasPort()
    outlet = GasPort()

    def __init__(self, cells: int = 10, **values: Any) -> None:
        self.cells = checked_count(cells, "Pipe.cells", 1, MOST_CELLS)
        p = Variable(unit="Pa", guess=ATMOSPHERE, nominal=1e5, min=0, description="Pressure")
        temperature = Variable(unit="K", guess=ROOM_TEMPERATURE, nominal=100, min=1, description="Temperature")
        self.p: list[Expression] = [p] * (cells + 1)
        self.temperature: list[Expression] = [temperature] * (cells + 1)
        self.m_flow: list[Expression] = [Variable(unit="kg/s", description="Mass flow towards the outlet")] * cells
        guesses = {name: values.pop(name) for name in ("p", "temperature", "m_flow") if name in values}
        each = {f"{name}[{k}]": value for name, value in guesses.items() for k in range(len(getattr(self, name)))}
        super().__init__(**each | values)

    def equations(self) -> Iterator[Expression]:
        p, temperature, m_flow = (ca.vertcat(*cells) for cells in (self.p, self.temperature, self.m_flow))
        gas = MixedGas(self.gas, p, temperature)
        step, area = self.length / self.cells, math.pi / 4 * self.diameter**2
        lengths = step * ca.DM([0.5, *[1.0] * (self.cells - 1), 0.5])

        from_left, from_right = ca.vertcat(self.inlet.m_flow, m_flow), ca.vertcat(-m_flow, self.outlet.m_flow)
        heating = (
            carried_in(from_left, ca.vertcat(in_stream(self.inlet.h), gas.h[:-1]), gas.h)
            + carried_in(from_right, ca.vertcat(gas.h[1:], in_stream(self.outlet.h)), gas.h)
            + self.heat_transfer * math.pi * self.diameter * lengths * (self.wall_temperature - temperature)
        )
        yield from gas.balances(area * lengths, from_left + from_right, heating)

        push = p + self.damping * step / gas.sound_speed * der(p)
        # With the mean density, an isothermal pipe has the exact p1^2 - p2^2 for any number of cells.
        friction = rounded_square(m_flow / area, CREEPING_FLUX) / (gas.density[:-1] + gas.density[1:])
        yield step / area * der(m_flow) == push[:-1] - push[1:] - self.friction_factor * step / self.diameter * friction

        for port, end in ((self.inlet, 0), (self.outlet, -1)):
            yield port.p == p[end]
            yield port.h == gas.h[end]
        yield self.mass == area * ca.dot(lengths, gas.density)
        yield self.energy == area * ca.dot(lengths, gas.density * gas.h - p)
        yield self.off_range == greatest(column([self.gas.off_range(p, temperature)]))
        impedance = gas.density * gas.sound_speed
        # A cell's flow is fastest at its thinner end.
        yield self.mach == no_event(greatest(ca.fabs(m_flow) / (area * ca.fmin(impedance[:-1], impedance[1:]))))

    def events(self) -> Iterator[Event]:
        message = (
            f"the flow is faster than Mach {HIGHEST_MACH}. A Pipe neglects the gas's acceleration and never chokes, so "
            "it passes too much. Widen it, or let a valve take the drop"
        )
        # The power flattens the kink at zero flow, which would cost steps in a pipe that rings at rest.
        yield expect(self.mach**4 <= HIGHEST_MACH**4, message)
        yield from range_checks(self.gas, ca.vertcat(*self.p), ca.vertcat(*self.temperature))


class Duct(Passage):
    """The inertia of gas in a short, frictionless duct, taken as incompressible (Gravdahl 1998, eq. 5.1)."""

    length = Parameter(unit="m", min=0, description="Length of the gas column")
    area = Parameter(unit="m^2", positive=True, description="Flow area")

    def equations(self) -> Iterator[Expression]:
        yield from self.balances()
        yield self.length / self.area * der(self.m_flow) == self.dp
