"""A compressor's map and its trajectory, in coordinates that hold as the suction changes."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from surgeline.analysis.compressor.machine import Machine
from surgeline.analysis.compressor.stand import readings
from surgeline.analysis.compressor.surroundings import Side
from surgeline.analysis.compressor.throttle_line import throttle_line
from surgeline.analysis.gas_of_run import gas_of, reading_again
from surgeline.errors import SurgelineWarning
from surgeline.gases import Gas
from surgeline.maps import MapPoints, Suction
from surgeline.maps.from_points import MapCharacteristic
from surgeline.maps.vanes import positions_of
from surgeline.modeling import Expression, time
from surgeline.modeling.component import find
from surgeline.modeling.dotted_names import slot_paths
from surgeline.modeling.scope import Scope
from surgeline.simulation.model import plant_of
from surgeline.simulation.result import Result
from surgeline.symbolic.columns import column

Ordinate = Literal["head", "pressure ratio", "pressure rise"]
Values = np.ndarray | float

#: Coordinates hold if no suction of the run moves the surge point in them by more than this share.
_HOLDS = 0.005
#: Pressures below this, in Pa, count as this where their logarithm is taken.
_VACUUM = 1.0
_FLOWS = {"mass": "mass flow at the map's suction", "corrected": "corrected flow", "volume": "inlet volume flow"}


class MapReading(NamedTuple):
    """What the characteristic gives, in SI."""

    pressure_rise: np.ndarray
    head: np.ndarray
    surge_flow: np.ndarray
    off_map: np.ndarray


@dataclass(frozen=True)
class Coordinates:
    """The axes of a map."""

    flow: str
    flow_unit: str
    ordinate: Ordinate
    #: What one unit of the flow, the speed and the head is worth at a suction, in kg/s, rad/s and J/kg.
    scales: Callable[[Suction], tuple[Expression, ...]]
    speed: str = "speed"


def path_names(machine: Machine) -> list[str]:
    """The variables that a MachineMap needs along the trajectory. The first two span its plane."""
    name = machine.name
    own = [f"{name}.{variable}" for variable in ("speed", "head", "inlet.p", "outlet.p", "outlet.h")]
    if _has_vanes(machine):
        own.append(f"{name}.guide_vanes")
    ducts = [f"{port}.p" for side in machine.sides for ends in side.ducts for port in ends]
    return [f"{name}.m_flow", f"{machine.sides[1].port}.p", *own, f"in_stream({name}.inlet.h)", *ducts]


def _has_vanes(machine: Machine) -> bool:
    characteristic = machine.compressor.characteristic
    return isinstance(characteristic, MapCharacteristic) and len(positions_of(characteristic.points)) > 1


@dataclass(eq=False)
class MachineMap:
    """The lines are read at the run's starting suction, with the guide vanes as they were at the least margin.

    Any other signal or parameter that the characteristic reads has its last value.
    """

    machine: Machine
    #: Any result whose last point is the run's last, and in which every variable can be read.
    end: Result
    #: The variables of `path_names` along the trajectory, and the rows before which it has a gap.
    path: Result
    gaps: np.ndarray
    #: The time of the least margin, if the machine ran.
    closest_time: float | None

    @cached_property
    def gas(self) -> Gas:
        return gas_of(self.machine.plant, self.machine.name, self.end)

    @property
    def points(self) -> MapPoints | None:
        """The data of the map, if it has any. The coordinates are then theirs."""
        characteristic = self.machine.compressor.characteristic
        return characteristic.points if isinstance(characteristic, MapCharacteristic) else None

    @cached_property
    def factors(self) -> tuple[float, float]:
        """Those by which the map's flows and heads are scaled."""
        characteristic = self.machine.compressor.characteristic
        if not isinstance(characteristic, MapCharacteristic):
            return 1.0, 1.0
        flow, head = self._of_states(lambda _: (characteristic.flow_factor, characteristic.head_factor), 0.0, 0.0)
        return flow.item(), head.item()

    @cached_property
    def has_vanes(self) -> bool:
        return _has_vanes(self.machine)

    @cached_property
    def vanes_on_path(self) -> np.ndarray:
        """The setting of the guide vanes along the trajectory; zero if there are none."""
        if not self.has_vanes:
            return np.zeros(len(self.path.t))
        return self.machine.read(self.path, "guide_vanes")

    @cached_property
    def guide_vanes(self) -> float:
        """The setting for which the lines are drawn."""
        return float(np.interp(self.closest_time or 0.0, self.path.t, self.vanes_on_path))

    @cached_property
    def _suctions(self) -> tuple[np.ndarray, np.ndarray]:
        """The pressure and the enthalpy along the trajectory."""
        return self.machine.read(self.path, "inlet.p"), self.path[f"in_stream({self.machine.name}.inlet.h)"]

    @cached_property
    def suction(self) -> Suction:
        """That of the start, as numbers."""
        p, h = self._suctions
        return Suction(float(p[0]), float(h[0]), self.gas)

    @property
    def is_absolute(self) -> bool:
        """Whether the pressures have a ratio. In a dimensionless study the suction is at zero."""
        return bool(self.suction.p > 0)

    @property
    def coordinates(self) -> Coordinates:
        return self._choice[0]

    @property
    def holds(self) -> bool:
        """Whether the lines are right for every suction of the run. A user's characteristic may follow no law."""
        return self._choice[1]

    @cached_property
    def _choice(self) -> tuple[Coordinates, bool]:
        characteristic = self.machine.compressor.characteristic
        if isinstance(characteristic, MapCharacteristic):
            return coordinates_of(characteristic), True
        rise = Coordinates("mass flow", "kg/s", "pressure rise", _unscaled)
        if not self.is_absolute:
            return rise, self._holds_in(rise)
        # The familiar ones come first. They hold if the suction does not change.
        candidates = [
            Coordinates("mass flow", "kg/s", "pressure ratio", _unscaled),
            rise,
            Coordinates("inlet volume flow", "m^3/s", "head", lambda suction: (suction.density, 1, 1)),
            Coordinates("flow, corrected to the start", "kg/s", "pressure ratio", self._corrected, "corrected speed"),
        ]
        for candidate in candidates:
            if self._holds_in(candidate):
                return candidate, True
        return candidates[0], False

    def _corrected(self, suction: Suction) -> tuple[Expression, ...]:
        theta = suction.temperature / self.suction.temperature
        return suction.p / self.suction.p / ca.sqrt(theta), ca.sqrt(theta), theta

    def _holds_in(self, coordinates: Coordinates) -> bool:
        """Whether the surge point of the top speed stays in its place at the run's extreme suctions."""
        rows = [0, *(int(extreme(values)) for values in self._suctions for extreme in (np.argmin, np.argmax))]
        p, h = (values[rows] for values in self._suctions)
        per_flow, per_speed, per_head = self._scales(coordinates, p, h)
        speed = np.abs(self.machine.read(self.path, "speed")).max() * per_speed
        surge_flow = self._read(0.0, speed, p, h, self.guide_vanes).surge_flow
        reading = self._read(surge_flow, speed, p, h, self.guide_vanes)
        level = _level(coordinates.ordinate, reading.pressure_rise, p, reading.head / per_head)
        if coordinates.ordinate == "pressure ratio":
            # A fan's ratio is near 1 at any suction, and its map shows the rest.
            level = level - 1
        places = (surge_flow / per_flow, level)
        return all(np.allclose(values, values[0], rtol=_HOLDS, atol=0, equal_nan=True) for values in places)

    def _reading(self) -> AbstractContextManager[object]:
        """The context in which the characteristic has the gas that it had in the run."""
        plant = self.machine.plant
        steps = self.machine.name.split(".")
        enclosing = [find(plant, ".".join(steps[:count])) for count in range(len(steps), 0, -1)]
        lineage = (*(scope for scope in enclosing if isinstance(scope, Scope)), plant)
        return reading_again(lineage, plant, self.machine.model)

    def _function(self, arguments: list[Expression], values: list[Expression]) -> ca.Function:
        """A characteristic may read the plant's parameters, signals and time. Those get their last values."""
        stacked = ca.substitute(column(values), time, ca.SX(self.end.t[-1]))
        names = slot_paths(self.machine.plant)
        symbols = [symbol for symbol in ca.symvar(stacked) if symbol.element_hash() in names]
        final = [self.end[names[symbol.element_hash()]][-1] for symbol in symbols]
        return ca.Function("map", arguments, [ca.substitute(stacked, column(symbols), column(final))])

    @cached_property
    def _stand(self) -> ca.Function:
        """The fields of a MapReading, from flow, speed, the suction's pressure and enthalpy, and the guide vanes."""
        flow, speed, p, h, vanes = (ca.SX.sym(name) for name in ("flow", "speed", "p", "h", "vanes"))
        suction = Suction(p, h, self.gas, guide_vanes=vanes if self.has_vanes else None)
        with self._reading(), warnings.catch_warnings():
            # Compiling the plant has given them already.
            warnings.simplefilter("ignore", SurgelineWarning)
            characteristic = self.machine.compressor.characteristic
            shown = readings(characteristic, flow, speed, suction)
            still = characteristic.performance(ca.SX(0), speed, suction)
        # In reverse flow the machine does no useful work, and a characteristic may count its pressure in any way.
        # Here the head goes on from zero flow with the pressure, as it does in forward flow.
        shutoff = ca.fmax(p + still.pressure_rise, _VACUUM)
        zrt = shutoff / self.gas.density(shutoff, h + still.work)
        beyond = zrt * ca.log(ca.fmax(p + shown["pressure_rise"], _VACUUM) / shutoff)
        shown["head"] = ca.if_else(flow < 0, still.head + beyond, shown["head"])
        return self._function([flow, speed, p, h, vanes], [shown[name] for name in MapReading._fields])

    def _read(self, m_flow: Values, speed: Values, p: Values, h: Values, vanes: Values) -> MapReading:
        return MapReading(*_evaluated(self._stand, m_flow, speed, p, h, vanes))

    def read(self, m_flow: Values, speed: Values, vanes: float | None = None) -> MapReading:
        """The characteristic at the starting suction, for flows in kg/s and speeds in rad/s."""
        setting = self.guide_vanes if vanes is None else vanes
        return self._read(m_flow, speed, self.suction.p, self.suction.h, setting)

    def _of_states(self, what: Callable[[Suction], tuple[Expression, ...]], p: Values, h: Values) -> np.ndarray:
        symbols = [ca.SX.sym("p"), ca.SX.sym("h")]
        with self._reading():
            values = what(Suction(symbols[0], symbols[1], self.gas))
        return _evaluated(self._function(symbols, list(values)), p, h)

    def _scales(self, coordinates: Coordinates, p: Values, h: Values) -> np.ndarray:
        return self._of_states(coordinates.scales, p, h)

    @cached_property
    def starting_scales(self) -> np.ndarray:
        """What one unit of the coordinates' flow, speed and head is worth at the starting suction."""
        return self._scales(self.coordinates, self.suction.p, self.suction.h)[:, 0]

    def lines(self, flow: Values, speed: Values, vanes: float | None = None) -> tuple[np.ndarray, ...]:
        """The level, the surge flow and the distance from the map's data. All flows and speeds are in coordinates."""
        per_flow, per_speed, per_head = self.starting_scales
        reading = self.read(flow * per_flow, speed * per_speed, vanes)
        level = _level(self.coordinates.ordinate, reading.pressure_rise, self.suction.p, reading.head / per_head)
        return level, reading.surge_flow / per_flow, reading.off_map

    @cached_property
    def trajectory(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flow, the level and the speed at the times of `path`, in coordinates.

        A compressor's own ports never leave its characteristic. So the level is that of the machine with its Ducts,
        whose inertia makes the loop of a surge cycle. A steady point lies on its speed line, whatever valves follow.
        """
        path = self.path
        machine = self.machine
        p, h = self._suctions
        outlet = machine.read(path, "outlet.p")
        before, after = map(self._over_ducts, machine.sides)
        per_flow, per_speed, per_head = self._scales(self.coordinates, p, h)
        flow = machine.read(path, "m_flow")
        speed = machine.read(path, "speed")
        head = machine.read(path, "head").copy()
        if self.coordinates.ordinate == "head":
            if (is_reversed := flow < 0).any():
                arguments = np.array([flow, speed, p, h, self.vanes_on_path])
                head[is_reversed] = self._read(*arguments[:, is_reversed]).head
            head = head + self._flow_work(outlet, machine.read(path, "outlet.h"), after) - self._flow_work(p, h, before)
        level = _level(self.coordinates.ordinate, outlet + after - p - before, p + before, head / per_head)
        return flow / per_flow, level, speed / per_speed

    def _over_ducts(self, side: Side) -> Values:
        """By how much the pressure changes over a side's Ducts, away from the machine."""
        return sum(self.path[f"{far}.p"] - self.path[f"{near}.p"] for near, far in side.ducts)

    def _flow_work(self, p: np.ndarray, h: np.ndarray, change: Values) -> np.ndarray:
        """The integral of v dp over a small further `change` of the pressure, at constant p v."""
        p = np.maximum(p, _VACUUM)
        (zrt,) = self._of_states(lambda state: (state.p / state.density,), p, h)
        return zrt * np.log(np.maximum(p + change, _VACUUM) / p)

    def throttle_line(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The flows that would hold the discharge volume at about these levels, with all else as at the run's end.

        None if there is no such volume, if its outflow does not follow from its pressure, or if the line would not
        meet the trajectory: in scaled coordinates, or with a valve before the volume.
        """
        machine = self.machine
        inlet, outlet = machine.sides
        if outlet.volume is None or self.coordinates.scales is not _unscaled or inlet.has_loss or outlet.has_loss:
            return None
        dae = plant_of(machine.model).dae
        stored = sum(dae.expression(f"{name}.m_flow") for name in machine.gas_path.ports_of(outlet.volume))
        drawn = dae.expression(f"{machine.name}.m_flow") - stored
        suction = self.end[f"{inlet.port}.p"][-1]
        ordinate = self.coordinates.ordinate
        pressures = levels * suction if ordinate == "pressure ratio" else levels + suction
        line = throttle_line(dae, self.end, drawn, dae.expression(f"{outlet.port}.p"), pressures)
        if line is None:
            return None
        flows, pressures = line
        return flows, _level(ordinate, pressures - suction, suction, np.nan)


def _unscaled(suction: Suction) -> tuple[Expression, ...]:
    return 1, 1, 1


def coordinates_of(characteristic: MapCharacteristic) -> Coordinates:
    """Those of the map's own data, in which its law of similarity is stated."""

    def scales(suction: Suction) -> tuple[Expression, ...]:
        per_flow, per_speed, per_head, _ = characteristic._scales(suction)  # noqa: SLF001
        # The axis shows the true flow, whatever the flow_factor.
        return per_flow / characteristic.flow_factor, per_speed, per_head

    points = characteristic.points
    has_head = points.head is not None
    is_corrected = points.flow_kind == "corrected" or not has_head
    is_volume = points.flow_kind == "volume"
    flow = _FLOWS[points.flow_kind]
    return Coordinates(
        flow=f"corrected {flow}" if is_corrected and is_volume else flow,
        flow_unit="m^3/s" if is_volume else "kg/s",
        ordinate="head" if has_head else "pressure ratio",
        scales=scales,
        speed="corrected speed" if is_corrected else "speed",
    )


def _level(ordinate: Ordinate, rise: np.ndarray, suction: Values, head: Values) -> np.ndarray:
    if ordinate == "head":
        return np.asarray(head)
    if ordinate == "pressure rise":
        return rise
    return 1 + rise / np.where(np.greater(suction, 0), suction, np.nan)


def _evaluated(function: ca.Function, *arguments: Values) -> np.ndarray:
    """A row for each of the function's results, and a column for each point."""
    rows = [np.reshape(values, (1, -1)) for values in np.broadcast_arrays(*arguments)]
    return function.map(rows[0].size)(*rows).full()
