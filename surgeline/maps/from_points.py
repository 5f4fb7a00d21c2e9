"""What the table and the polynomial share: the continuation beyond the data, and the correction for suction."""

from __future__ import annotations

import functools
import itertools
import warnings
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from surgeline.errors import SurgelineError, SurgelineWarning, listing
from surgeline.gases import Gas
from surgeline.maps import compression
from surgeline.maps.characteristic import Characteristic, Performance, Suction
from surgeline.maps.lines import SpeedLine, closing_slope, lengthened, speed_lines, with_values
from surgeline.maps.point_checks import check_map, warn_of_odd_lines
from surgeline.maps.points import MapPoints
from surgeline.maps.similarity import Similarity
from surgeline.maps.spline import smoothstep
from surgeline.maps.surface import LineValue
from surgeline.maps.vanes import VaneBlend, VaneSetting, is_at, open_position, positions_of
from surgeline.modeling import Expression, Parameter
from surgeline.modeling.scope import Slot, slots_of
from surgeline.modeling.units import ATMOSPHERE, to_si
from surgeline.symbolic import unwatched
from surgeline.symbolic.expression import MaybeExpression

STANDARD_TEMPERATURE = 288.15
#: Mechanical losses grow as speed^2 times so many square roots of speed^2. Roots are far quicker than a power.
_LOSS_ROOTS = 2
#: The power of speed that this comes to.
LOSS_EXPONENT = 2 + 2 * 0.5**_LOSS_ROOTS
#: Below this fraction of the slowest line's speed, flows stop shrinking, so that nothing is divided by zero.
CREEP = 1e-3
#: Past choke, a line's own slope gives way within this fraction of its flow and of its height.
TURN = 0.02
#: A machine with guide vanes and one speed is on its map within this fraction of that speed, which its motor may slip.
SLIP = 0.02


@dataclass(frozen=True)
class _MapValue:
    """The map at one flow and speed, in its own terms: a `value` is a head, or the lift of a pressure ratio."""

    line: LineValue
    value: Expression
    #: The value that the work follows. It levels off where the data end.
    working: Expression
    #: An efficiency, or gas power over flow.
    efficiency_or_work: Expression
    #: Reverse flow squared, times its resistance.
    reverse: Expression
    off_map: Expression
    #: The speed that the map was read at: the true one's size, but never zero.
    turning: Expression


class MapCharacteristic(Characteristic):
    """Base of characteristics made from `points`. A `companion` gives efficiency or power at flows of its own."""

    shutoff = Parameter(0.75, min=0, description="Head at zero flow over head at a line's first point")
    reverse_resistance = Parameter(3.0, min=0, description="Rise in reverse flow: top head per (flow/top flow)^2")
    rest_resistance = Parameter(0.01, min=0, description="Laminar drop at rest: slowest line's head per its flow")
    flow_exponent = Parameter(1.0, min=0, max=3, description="Power of speed that flow follows outside the data")
    head_exponent = Parameter(2.0, min=1, max=4, description="Power of speed that head follows outside the data")
    flow_factor = Parameter(1.0, positive=True, description="Scales the map's flows")
    head_factor = Parameter(1.0, positive=True, description="Scales the map's heads, or its ln(pressure ratio)")
    efficiency_factor = Parameter(1.0, positive=True, description="Scales the map's efficiencies")
    mechanical_loss = Parameter(
        0.0, unit="W", min=0, description=f"At the top speed line; grows as speed^{LOSS_EXPONENT}"
    )
    stall_drop = Parameter(0.0, min=0, max=0.9, description="Share of the head that is lost at once, left of surge")
    stall_width = Parameter(0.05, min=1e-3, max=0.5, description="Share of the surge flow over which it is lost")

    #: Whether the points were made up from a design point, and are no vendor's.
    is_generic = False

    design_speed: Expression
    choke_resistance: Expression

    def __init__(self, points: MapPoints, companion: MapPoints | None = None, **values: Any) -> None:
        check_map(points, companion)
        self.points, self.companion = points, companion
        self._has_head = points.head is not None
        value = points.head if self._has_head else compression.lift_of_ratio(points.pressure_ratio)
        lines_at = {}
        for position in positions_of(points):
            own = np.where(is_at(points, position), value, np.nan)
            lines_at[position] = lengthened(speed_lines(points, own, 2, falling=True))
        self._lines = sorted(itertools.chain(*lines_at.values()), key=lambda line: line.speed)
        self._top_speed = self._lines[-1].speed
        self._top_flow = max(line.flow[-1] for line in self._lines)
        self._top_value = max(line.height for line in self._lines) or 1.0
        self._has_power, work = self._work_data(to_si(values.get("mechanical_loss", 0), "W", "mechanical_loss"))
        self._has_work = work is not None
        self._settings = [
            VaneSetting(position, lines, self._lines_of_work(work, position, lines))
            for position, lines in lines_at.items()
        ]
        #: Where the guide vanes stand unless a Compressor sets them; 0 if there are none.
        self.open_vanes = open_position(self._settings)
        stated = points.process or (companion.process if companion else None)
        self.process = stated or ("polytropic" if self._has_head or self._has_power else "isentropic")
        self._declare(value, "reference_density" in values)
        super().__init__(**values)
        for setting in self._settings:
            warn_of_odd_lines(points, setting.lines)

    def _value(self, lines: list[SpeedLine], flow: Expression, level: Expression) -> LineValue:
        """Read the lines of one setting of the vanes at the logarithm of speed, `level`."""
        raise NotImplementedError

    def _work_value(self, lines: list[SpeedLine], flow: Expression, level: Expression, power: Expression) -> Expression:
        """Read its lines of work, whose values follow this `power` of speed outside their range."""
        raise NotImplementedError

    def _work_data(self, loss: float) -> tuple[bool, np.ndarray | None]:
        """What the work follows from, at each point: efficiency or, if the flag is set, gas power over flow.

        A zero in the data stands for a value that is not known.
        """
        points = self.companion or self.points
        for is_power, given in ((False, points.efficiency), (True, points.power)):
            if given is None:
                continue
            if is_power:
                gas_power = given - loss * (np.abs(points.speed) / self._top_speed) ** LOSS_EXPONENT
                given = gas_power / np.where(points.flow > 0, points.flow, np.nan)
            given = np.where((given > 0) & (points.speed > 0), given, np.nan)
            if not np.isnan(given).all():
                return is_power, given
        return False, None

    def _lines_of_work(self, work: np.ndarray | None, position: float, lines: list[SpeedLine]) -> list[SpeedLine]:
        if work is None:
            return []
        points = self.companion or self.points
        own = np.where(is_at(points, position), work, np.nan)
        if np.isnan(own).all():
            raise SurgelineError(
                f"{points.source.get('file', 'The map')} gives no efficiency or power with the guide vanes at "
                f"{points.vane_text(position)}, though it does for other settings."
            )
        if self.companion:
            return speed_lines(points, own, 2 * self._has_power, falling=False)
        return with_values(lines, own)

    @property
    def _holds_for_any_gas(self) -> bool:
        """Head and efficiency against volume flow hold at any suction, as far as the Mach numbers are alike."""
        return self._has_head and self.points.flow_kind == "volume" and not self._has_power

    def _declare(self, value: np.ndarray, has_density: bool) -> None:
        """The Parameters whose presence or default depends on the data."""
        points = self.points
        # Corrected quantities refer to the standard day by custom.
        known = self._holds_for_any_gas or points.flow_kind == "corrected"
        pressure = ATMOSPHERE if known else None
        # Ratios that were made from discharge pressures hold for that suction pressure and for no other.
        fixed = None if known else points.suction_pressure
        self.reference_pressure = Parameter(
            fixed or pressure, unit="Pa", positive=True, min=fixed, max=fixed, description="Suction pressure of the map"
        )
        self.reference_temperature = Parameter(
            STANDARD_TEMPERATURE if known else None,
            unit="K",
            positive=True,
            description="Suction temperature of the map",
        )
        if points.relative_speed:
            self.design_speed = Parameter(unit="rad/s", positive=True, description="The speed that the map calls 100 %")
        if has_density:
            self.reference_density = Parameter(unit="kg/m^3", positive=True, description="Suction density of the map")
        if not self._has_work:
            self.efficiency = Parameter(0.8, positive=True, max=1, description="Everywhere, since the map gives none")
        steepest = max(closing_slope(setting.lines, self._top_flow) for setting in self._settings)
        resistance = np.clip(steepest * self._top_flow**2 / self._top_value, 2, 20)
        if (locked := (points.speed == 0) & (points.flow > 0) & (value < 0)).any():
            squares = (points.flow[locked] / self._top_flow) ** 2
            resistance = -(value[locked] @ squares) / (squares @ squares) / self._top_value
        self.choke_resistance = Parameter(
            float(resistance), positive=True, description="Fall past choke and at rest: top head per (flow/top flow)^2"
        )

    def _point(self, flow: Expression, speed: Expression, guide_vanes: MaybeExpression) -> _MapValue:
        slowest = self._lines[0]
        turning = unwatched.fmax(unwatched.fabs(speed), CREEP * slowest.speed)
        level = ca.log(turning)
        vanes = VaneBlend(self._settings, self.open_vanes if guide_vanes is None else guide_vanes)
        line, flows = vanes.line(lambda lines, own: self._value(lines, own, level), flow)
        if self._has_work:
            power = self._has_power * self.head_exponent
            pairs = zip(self._settings, flows, strict=True)
            efficiency_or_work = vanes.of([self._work_value(each.work_lines, own, level, power) for each, own in pairs])
        else:
            efficiency_or_work = self.efficiency
        if self._has_power:
            efficiency_or_work = efficiency_or_work * self.head_factor / self.efficiency_factor
        else:
            efficiency_or_work = efficiency_or_work * self.efficiency_factor

        # Left of surge: the cubic of Moore and Greitzer. Lines that come near zero flow themselves need less of it.
        dip = 1 - smoothstep(unwatched.clip(flow / unwatched.fmax(line.first, 1e-3 * line.last), 0, 1))
        if any(each.flow[0] < 0.2 * each.flow[-1] for each in self._lines):
            dip *= smoothstep(unwatched.clip(5 * line.first / line.last, 0, 1))
        # Past choke: one throttle for all speeds, so that the lines stay apart.
        excess = unwatched.fmax(flow - line.last, 0)
        throttle = self.choke_resistance * (self._top_value / self._top_flow**2)
        flow_turns = excess / (TURN * line.last)
        height_turns = excess / (TURN * line.height)

        def turned(slope: Expression) -> Expression:
            return slope * excess / (1 + flow_turns + unwatched.fabs(slope) * height_turns)

        lost = (1 - self.shutoff) * dip + self._stall_loss(flow, line)
        value = line.value * (1 - lost) + turned(line.slope + 2 * throttle * line.last)
        resting = (1 - unwatched.fmin(speed**2 / slowest.speed**2, 1)) ** 2
        laminar = self.rest_resistance * (slowest.height / slowest.flow[-1]) * resting * flow
        value = value * (speed / turning) ** 2 - (throttle * excess * (excess + 2 * line.last) + laminar)

        return _MapValue(
            line=line,
            value=self.head_factor * value,
            working=self.head_factor * (line.value + turned(line.slope)),
            efficiency_or_work=efficiency_or_work,
            reverse=self.head_factor
            * self.reverse_resistance
            * (unwatched.fmin(flow - unwatched.fmin(line.first, 0), 0) / self._top_flow) ** 2,
            off_map=self._off_map(flow, speed, line, vanes),
            turning=turning,
        )

    def _stall_loss(self, flow: Expression, line: LineValue) -> Expression:
        """The share of the head that abrupt stall takes. It fades towards zero flow, where `shutoff` holds."""
        share = unwatched.clip(flow / unwatched.fmax(line.surge_flow, 1e-3 * line.last), 0, 1)
        stalled = smoothstep(unwatched.fmin((1 - share) / self.stall_width, 1))
        return self.stall_drop * stalled * smoothstep(share)

    def _off_map(self, flow: Expression, speed: Expression, line: LineValue, vanes: VaneBlend) -> Expression:
        lowest = vanes.of([self.points.speed[each.lines[0].members].min() for each in self._settings])
        highest = vanes.of([self.points.speed[each.lines[-1].members].max() for each in self._settings])
        off_speed = unwatched.fmax(lowest - speed, speed - highest) / self._top_speed
        if len(self._settings) > 1 and all(len(each.lines) == 1 for each in self._settings):
            off_speed = off_speed - SLIP
        off_flow = unwatched.fmax(line.data_start - flow, flow - line.data_end) / self._top_flow
        distance = unwatched.fmax(off_speed, off_flow)
        if len(self._settings) > 1:
            distance = unwatched.fmax(distance, vanes.beyond)
        # The margin keeps rounding from putting the outermost points off the map.
        return unwatched.fmax(distance - 1e-9, 0)

    def _similarity(self) -> Similarity:
        density = slots_of(self).get("reference_density")
        return Similarity(
            self.points, self.reference_pressure, self.reference_temperature, density.symbol if density else None
        )

    def _scales(self, suction: Suction) -> tuple[Expression, Expression, Expression, Expression]:
        """What one unit of the map's flow, speed, head and power over flow is worth at this suction."""
        per_flow, per_speed, per_head, per_power = self._similarity().scales(suction)
        if self.points.relative_speed:
            per_speed = per_speed * self.design_speed
        return per_flow * self.flow_factor, per_speed, per_head, per_power

    def density_mismatch(self, gas: Gas, stated: Gas) -> MaybeExpression:
        """How much denser `gas` is than the `stated` one, which the map is taken to be for. None if that is no harm."""
        similarity = self._similarity()
        if self._holds_for_any_gas or similarity.density is not None:
            return None
        return similarity.density_of(gas) / similarity.density_of(stated) - 1

    def _friction(self, fraction: Expression) -> Expression:
        """The mechanical loss at a fraction of the top speed, over that fraction."""
        root = fraction**2 + 1e-12
        for _ in range(_LOSS_ROOTS):
            root = ca.sqrt(root)
        return self.mechanical_loss * fraction * root

    def performance(self, m_flow: Expression, speed: Expression, suction: Suction) -> Performance:
        if not self._has_work and not slots_of(self)["efficiency"].given:
            warnings.warn(
                f"{self.points.source.get('file', 'The map')} gives no efficiency or power, so 0.8 is assumed. "
                "Give efficiency, efficiency_file or power_file.",
                SurgelineWarning,
                stacklevel=2,
            )
        suction = replace(suction, p=unwatched.fmax(suction.p, 1))
        per_flow, per_speed, per_head, per_power = self._scales(suction)
        point = self._point(m_flow / per_flow, speed / per_speed, suction.guide_vanes)
        polytropic = self.process == "polytropic"

        if self._has_head:
            head, working = per_head * point.value, per_head * point.working
        elif self._has_power and polytropic:
            head, working = (
                compression.head_at_work(lift, per_power * point.efficiency_or_work, suction)
                for lift in (point.value, point.working)
            )
        else:
            path = point.efficiency_or_work if polytropic else 1
            head, working = (
                compression.head_at_efficiency(lift, path, suction) for lift in (point.value, point.working)
            )
        # Where the data show a pressure drop, the losses still heat the gas.
        if self._has_power:
            work = per_power * point.efficiency_or_work
        else:
            work = unwatched.fmax(working / point.efficiency_or_work, working * point.efficiency_or_work)
        # Work over speed, which is finite at standstill. Torque and enthalpy both come from it, so energy is conserved.
        swirl = work * speed / (per_speed * point.turning) ** 2
        if self._has_head:
            lift = compression.lift_of_head(head, work if polytropic else working, suction)
            reverse = point.reverse * self._top_value * per_head * suction.density
        else:
            lift, reverse = point.value, point.reverse * np.expm1(self._top_value) * suction.p

        top = self._top_speed * (self.design_speed if self.points.relative_speed else 1)
        friction = self._friction(speed / top) / top
        efficiency = working / work if self._has_power else point.efficiency_or_work
        return Performance(
            pressure_rise=suction.p * compression.relative_rise(lift) + reverse,
            work=swirl * speed,
            torque=swirl * unwatched.fabs(m_flow) + friction,
            efficiency=efficiency
            * unwatched.clip(1 + (head - working) / unwatched.fmax(unwatched.fabs(working), 1e-6), 0, 1),
            surge_flow=point.line.surge_flow * per_flow,
            head=head + reverse / suction.density,
            off_map=point.off_map,
            choke_flow=point.line.data_end * per_flow,
        )

    @functools.cached_property
    def _line_function(self) -> tuple[ca.Function, list[Slot]]:
        """Ordinate, efficiency or power, and the line's three flows, from flow, speed, vanes and these Parameters."""
        flow, speed = ca.SX.sym("flow"), ca.SX.sym("speed")
        vanes = ca.SX.sym("vanes")
        point = self._point(flow / self.flow_factor, speed, vanes)
        if self._has_head:
            value = point.value + point.reverse * self._top_value
        else:
            value = 1 + compression.relative_rise(point.value) + point.reverse * np.expm1(self._top_value)
        flows = self.flow_factor * ca.vertcat(point.line.first, point.line.data_end, point.line.surge_flow)
        fraction = speed / self._top_speed
        if self._has_power:
            efficiency_or_power = point.efficiency_or_work * flow + self._friction(fraction) * fraction
        else:
            efficiency_or_power = point.efficiency_or_work
        results = ca.vertcat(value, efficiency_or_power, flows)
        slots = [slot for slot in slots_of(self).values() if ca.depends_on(results, slot.symbol)]
        parameters = ca.vertcat(*(slot.symbol for slot in slots))
        return ca.Function("line", [flow, speed, vanes, parameters], [results]), slots

    def speed_line(
        self, speed: float | str, flow: ArrayLike | None = None, guide_vanes: float | str | None = None
    ) -> MapPoints:
        """The line at `speed`, in the terms of `points`: at these flows, or at 201 from its first to its last."""
        points = self.points
        speed = to_si(speed, "" if points.relative_speed else "rad/s", "The speed")
        function, slots = self._line_function
        vanes = to_si(self.open_vanes if guide_vanes is None else guide_vanes, points.vane_unit, "guide_vanes")
        if unset := [slot.symbol.name() for slot in slots if not isinstance(slot.value, int | float)]:
            raise SurgelineError(f"speed_line needs a number, not an expression, for {listing(unset)}.")
        numbers = [slot.value for slot in slots]
        first, last, surge = function(0, speed, vanes, numbers).full()[2:, 0]
        # The points crowd towards choke, where a line is steep.
        flows = (
            first + (last - first) * (1 - np.linspace(1, 0, 201) ** 2) if flow is None else np.ravel(flow).astype(float)
        )
        value, efficiency_or_power = function(flows[None, :], speed, vanes, numbers).full()[:2]
        return MapPoints(
            speed,
            flows,
            pressure_ratio=None if self._has_head else value,
            head=value if self._has_head else None,
            efficiency=efficiency_or_power if self._has_work and not self._has_power else None,
            power=efficiency_or_power if self._has_power else None,
            surge_flow=surge,
            flow_kind=points.flow_kind,
            process=self.process,
            relative_speed=points.relative_speed,
            guide_vanes=None if points.guide_vanes is None else vanes,
            vane_unit=points.vane_unit,
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.points)} points on {len(self._lines)} speed lines)"


#: Those of every map, and those that depend on its data.
PARAMETERS = (
    *(name for name, value in vars(MapCharacteristic).items() if isinstance(value, Parameter)),
    *("choke_resistance", "reference_pressure", "reference_temperature", "reference_density"),
    *("design_speed", "efficiency"),
)
