"""The compressor."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeGuard

import casadi as ca

from surgeline.components.ports import Passage, ShaftPort
from surgeline.errors import SurgelineError
from surgeline.gases.range_checks import range_checks
from surgeline.maps import Characteristic, Suction
from surgeline.maps.from_points import MapCharacteristic
from surgeline.maps.standstill import standstill_speed
from surgeline.maps.vanes import positions_of
from surgeline.modeling import Event, Expression, Input, Parameter, Variable, expect, in_stream, no_event, prefer
from surgeline.modeling.component import media
from surgeline.modeling.operators import active
from surgeline.modeling.readings import Reading
from surgeline.modeling.scope import slots_of
from surgeline.symbolic import unwatched

#: A machine at rest has no surge line and no choke. This floor under those flows, in kg/s, keeps its margins finite.
LEAST_FLOW = 1e-9
#: Guide vanes may pass a map's outermost settings by this share of their range before it is worth a warning.
VANE_TOLERANCE = 1e-3
#: A gas whose density differs by less than this share is the map's own.
SAME_DENSITY = 0.01


def suction_of(machine: Compressor) -> Suction:
    """The gas that arrives at a machine, for use inside its equations."""
    guide_vanes = machine.guide_vanes if _has_vanes(machine.characteristic) else None
    return Suction(machine.inlet.p, in_stream(machine.inlet.h), machine.gas, guide_vanes=guide_vanes)


def _has_vanes(characteristic: Characteristic) -> TypeGuard[MapCharacteristic]:
    return isinstance(characteristic, MapCharacteristic) and len(positions_of(characteristic.points)) > 1


def _quotient(value: Expression, absolute: Expression) -> Expression:
    """0 where `absolute`, a pressure or a density, is not above zero, as in a dimensionless study."""
    exists = no_event(absolute > 0)
    return ca.if_else(exists, value / ca.if_else(exists, absolute, 1), 0)


def _pressure_ratio(machine: Compressor) -> Expression:
    return _quotient(machine.outlet.p, machine.inlet.p)


def _inlet_volume_flow(machine: Compressor) -> Expression:
    return _quotient(machine.m_flow, suction_of(machine).density)


def _discharge_temperature(machine: Compressor) -> Expression:
    return machine.gas.temperature(machine.outlet.p, machine.outlet.h)


def _choke_margin(machine: Compressor) -> Expression:
    point = machine.characteristic.performance(machine.m_flow, machine.speed, suction_of(machine))
    if point.choke_flow is None:
        return 1.0
    return 1 - machine.m_flow / unwatched.fmax(point.choke_flow, LEAST_FLOW)


def _standstill_speed(machine: Compressor) -> Expression:
    # A subclass may have put something else under this name.
    slot = slots_of(machine).get("standstill_speed")
    return slot.symbol if slot else 0


def _speed_above_standstill(machine: Compressor) -> Expression:
    return unwatched.fabs(machine.speed) - _standstill_speed(machine)


class Compressor(Passage):
    """An actuator disc that follows its characteristic at once.

    It has no inertia of its own. Put a Duct in series for that of the gas, and a Spool on its shaft for the rotor's.

    Margins mean nothing in a machine at rest, so a run's least, greatest and mean margins leave out speeds up to
    `standstill_speed`. By default that is a tenth of a map's top speed, a tip speed of 30 m/s for a LossModel, and 0
    for any other characteristic.

    If its map has several settings of the guide vanes, the machine has the Input `guide_vanes`.
    """

    shaft = ShaftPort()
    standstill_speed = Parameter(
        0.0, unit="rad/s", min=0, description="Margins count above this; by default a tenth of a map's top speed"
    )
    speed = Variable(unit="rad/s", description="Shaft speed")
    torque = Variable(unit="N m", description="Torque taken from the shaft")
    power = Variable(unit="W", description="Power taken from the shaft")
    pressure_rise = Variable(unit="Pa", difference=True, description="Outlet pressure less inlet pressure")
    efficiency = Variable(description="Efficiency, as the characteristic defines it")
    surge_flow = Variable(unit="kg/s", description="Mass flow on the surge line at this speed")
    surge_margin = Variable(
        counts_while="speed_above_standstill", description="m_flow/surge_flow - 1; negative left of the surge line"
    )
    head = Variable(unit="J/kg", description="Useful work on each kilogram, as the characteristic defines it")
    off_map = Variable(description="Distance from the map's data, as a fraction of its top flow or speed; 0 on them")
    pressure_ratio = Reading(_pressure_ratio, description="Outlet over inlet pressure; 0 with a suction at zero")
    inlet_volume_flow = Reading(_inlet_volume_flow, unit="m^3/s", description="Actual flow at the suction's density")
    discharge_temperature = Reading(_discharge_temperature, unit="K", description="Of gas that leaves by the outlet")
    choke_margin = Reading(
        _choke_margin,
        counts_while="speed_above_standstill",
        description="1 - m_flow/choke flow; negative past the line's end, and 1 if the characteristic has no choke",
    )
    speed_above_standstill = Reading(_speed_above_standstill, unit="rad/s", description="|speed| - standstill_speed")

    def __init__(self, characteristic: Characteristic, **values: Any) -> None:
        if not isinstance(characteristic, Characteristic):
            raise SurgelineError(
                f"A Compressor needs a characteristic, such as LossModel() or read_map(file), not {characteristic!r}."
            )
        self.characteristic = characteristic
        if _has_vanes(characteristic):
            self.guide_vanes = Input(
                characteristic.open_vanes, unit=characteristic.points.vane_unit, description="Setting of the vanes"
            )
        for name, slot in slots_of(self).items():
            if slot.declaration is vars(Compressor)["standstill_speed"] and not slot.given:
                slot.value = standstill_speed(characteristic)
            if isinstance(slot.declaration, Reading) and name in values:
                raise SurgelineError(
                    f"{type(self).__name__}.{name} is a result and takes no value. "
                    "To describe a machine by its design point, give it a GenericCharacteristic."
                )
        super().__init__(**values)

    def rise(self, steady: Expression, suction: Suction) -> Expression:
        """The pressure rise, given the characteristic's. A subclass with dynamics of its own replaces this."""
        return steady

    def equations(self) -> Iterator[Expression]:
        suction = suction_of(self)
        point = self.characteristic.performance(self.m_flow, self.speed, suction)
        yield from self.balances(point.work)
        yield self.pressure_rise == -self.dp
        yield self.pressure_rise == self.rise(point.pressure_rise, suction)
        yield self.speed == self.shaft.speed
        yield self.torque == self.shaft.torque
        yield self.torque == point.torque
        yield self.power == self.torque * self.speed
        yield self.efficiency == point.efficiency
        yield self.head == point.head
        yield self.off_map == point.off_map
        yield self.surge_flow == point.surge_flow
        yield self.surge_margin == (self.m_flow - self.surge_flow) / unwatched.fmax(self.surge_flow, LEAST_FLOW)

    def events(self) -> Iterator[Event]:
        # Rest may be a steady state too, as in a turbocharger. A machine at rest has no surge line.
        yield prefer(self.speed >= _standstill_speed(self), "The machine stands still or turns backwards")
        is_clear = ca.logic_or(self.m_flow >= self.surge_flow, _speed_above_standstill(self) <= 0)
        yield prefer(is_clear, "The machine is left of its surge line")
        yield from range_checks(self.gas, self.outlet.p, _discharge_temperature(self), "the discharge", self.m_flow)
        yield from _range_of_the_map(self)


def _range_of_the_map(machine: Compressor) -> Iterator[Event]:
    """Warn of vanes and gases for which a map has no rule."""
    characteristic = machine.characteristic
    if _has_vanes(characteristic):
        points = characteristic.points
        low, *_, high = positions_of(points)
        slack = VANE_TOLERANCE * (high - low)
        yield expect(
            ca.logic_and(machine.guide_vanes >= low - slack, machine.guide_vanes <= high + slack),
            f"The guide vanes are outside the map's settings, {points.vane_text(low)} to {points.vane_text(high)}, "
            "so the nearest of those is used",
        )
    notes = active.get()
    if isinstance(characteristic, MapCharacteristic) and notes:
        stated = media(type(machine))["gas"].resolve(notes.lineage)
        # The two are one object unless a run can set the gas's constants.
        mismatch = None if machine.gas is stated else characteristic.density_mismatch(machine.gas, stated)
        if mismatch is not None:
            yield expect(
                mismatch**2 < SAME_DENSITY**2,
                "The gas is not the plant's own, but the map is read as if it were made for this one. "
                "Give the map its reference_density, so that it is converted",
            )
