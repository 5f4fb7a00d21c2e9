"""Each usable row of a log beside what the map expects at its flow, speed and suction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from surgeline.analysis.compressor.machine_map import coordinates_of
from surgeline.analysis.compressor.stand import Rig, RowStand
from surgeline.analysis.monitoring.log import Log
from surgeline.components.ports import ROOM_TEMPERATURE
from surgeline.errors import SurgelineError
from surgeline.gases import Gas, IdealGas, RealGas
from surgeline.gases.real import subcooling
from surgeline.maps import Suction, compression
from surgeline.maps.from_points import MapCharacteristic
from surgeline.modeling import Expression, Input, Variable
from surgeline.modeling.units import ATMOSPHERE

#: The flow of a head is sought until the head is met to this share of that on the surge line.
HEAD_TOLERANCE = 1e-7
MOST_ITERATIONS = 60
#: The steepness of a speed line is taken over this share of the flow, which is about what a good meter is off.
FLOW_STEP = 0.01


class _LogRig(Rig):
    """A Rig that also has the measured discharge, and works out from it what the machine did."""

    discharge_pressure = Input(ATMOSPHERE, unit="Pa", description="Measured at the outlet")
    discharge_temperature = Input(ROOM_TEMPERATURE, unit="K", description="Measured at the outlet")
    guide_vanes = Input(0.0, description="Setting of the vanes, which a map without any ignores")
    density = Variable(unit="kg/m^3", description="At the suction")
    measured_work = Variable(unit="J/kg", description="Rise of the enthalpy from suction to discharge")
    measured_head = Variable(unit="J/kg", description="Polytropic or isentropic, as the map's head is")
    choke_flow = Variable(unit="kg/s", description="Mass flow at the end of the speed line")
    off_map = Variable(description="Distance from the map's data, as a fraction of its top flow or speed")
    off_range = Variable(description="How far either flange is outside the gas's ranges, as a fraction of them")
    subcooling = Variable(unit="K", difference=True, description="How far either flange is below the dew point")
    per_flow = Variable(description="What one unit of the map's flow is worth at this suction")
    per_head = Variable(description="What one unit of the map's head is worth at this suction")

    characteristic: MapCharacteristic

    def _suction(self) -> Suction:
        return replace(super()._suction(), guide_vanes=self.guide_vanes)

    def _readings(self) -> dict[str, Expression]:
        suction = self._suction()
        work = self.gas.enthalpy(self.discharge_pressure, self.discharge_temperature) - suction.h
        lift = ca.log(self.discharge_pressure / suction.p)
        if self.characteristic.process == "polytropic":
            head = compression.head_at_work(lift, work, suction)
        else:
            head = compression.head_at_efficiency(lift, 1, suction)
        per_flow, _, per_head = coordinates_of(self.characteristic).scales(suction)
        inlet = (self.suction_pressure, self.suction_temperature)
        outlet = (self.discharge_pressure, self.discharge_temperature)
        return super()._readings() | {
            "density": suction.density,
            "measured_work": work,
            "measured_head": head,
            "off_range": ca.fmax(self.gas.off_range(*inlet), self.gas.off_range(*outlet)),
            "subcooling": ca.fmax(_subcooling(self.gas, *inlet), _subcooling(self.gas, *outlet)),
            "per_flow": per_flow,
            "per_head": per_head,
        }


def _subcooling(gas: Gas, p: Expression, temperature: Expression) -> Expression:
    below_dew_line = subcooling(gas, p, temperature) if isinstance(gas, RealGas) else None
    return 0 if below_dew_line is None else below_dew_line


@dataclass(frozen=True, eq=False)
class Comparison:
    """One entry for each usable row, in SI. NaN stands for a value that does not exist."""

    #: The places of these rows in the log.
    rows: np.ndarray
    m_flow: np.ndarray
    inlet_volume_flow: np.ndarray
    speed: np.ndarray
    pressure_ratio: np.ndarray
    #: The rise of the enthalpy.
    work: np.ndarray
    head: np.ndarray
    expected_head: np.ndarray
    efficiency: np.ndarray
    expected_efficiency: np.ndarray
    surge_margin: np.ndarray
    #: That of the flow at which the speed line has the measured head.
    expected_surge_margin: np.ndarray
    choke_margin: np.ndarray
    #: The share by which the expected head would be higher at FLOW_STEP less flow.
    steepness: np.ndarray
    #: Whether the measured head is above the speed line's at surge, or below that at the line's end.
    is_above_line: np.ndarray
    is_below_line: np.ndarray
    #: How far the speed or the vanes are outside the map's, as a fraction of its top speed or their range.
    off_lines: np.ndarray
    off_range: np.ndarray
    subcooling: np.ndarray
    #: The flow and the head in the map's own terms, which hold at any suction.
    map_flow: np.ndarray
    map_head: np.ndarray

    @property
    def head_deviation(self) -> np.ndarray:
        """As a fraction of the expected head."""
        return _quotient(self.head, self.expected_head) - 1

    @property
    def efficiency_deviation(self) -> np.ndarray:
        return self.efficiency - self.expected_efficiency

    @property
    def surge_margin_deviation(self) -> np.ndarray:
        return self.surge_margin - self.expected_surge_margin


def compare(log: Log, usable: np.ndarray, characteristic: MapCharacteristic, gas: Gas) -> Comparison:
    """Head, efficiency and margins are defined as in a Compressor."""
    stand = RowStand(_LogRig(characteristic, gas=gas, m_flow=0, speed=0))
    measured = {name: values[usable] for name, values in log.signals.items()}
    flow = measured.pop("flow")
    gas_side = ("density", "measured_work", "measured_head", "off_range", "subcooling", "per_flow", "per_head")
    shown = stand.read(gas_side, measured)
    head = shown["measured_head"]
    m_flow = flow * _mass_of_a_unit(log, gas, shown["density"])

    point = stand.read(("head", "efficiency", "surge_flow", "choke_flow", "off_map"), measured | {"m_flow": m_flow})
    at_surge = stand.read(("head",), measured | {"m_flow": point["surge_flow"]})
    at_choke = stand.read(("head", "off_map"), measured | {"m_flow": point["choke_flow"]})
    at_less_flow = stand.read(("head",), measured | {"m_flow": (1 - FLOW_STEP) * m_flow})
    # Beyond a line's ends the characteristic is only a continuation for simulations, and no promise of the vendor's.
    is_beyond_ends = (m_flow < point["surge_flow"]) | (m_flow > point["choke_flow"])
    is_unknown = is_beyond_ends & (point["off_map"] > 0)

    def excess(flows: np.ndarray, rows: np.ndarray) -> np.ndarray:
        inputs = {name: values[rows] for name, values in measured.items()}
        return stand.read(("head",), inputs | {"m_flow": flows})["head"] - head[rows]

    flow_of_head = _falling_root(
        excess,
        np.array([point["surge_flow"], point["choke_flow"]]),
        np.array([at_surge["head"], at_choke["head"]]) - head,
        HEAD_TOLERANCE * np.abs(at_surge["head"]),
    )
    return Comparison(
        rows=np.flatnonzero(usable),
        m_flow=m_flow,
        inlet_volume_flow=m_flow / shown["density"],
        speed=measured["speed"],
        pressure_ratio=measured["discharge_pressure"] / measured["suction_pressure"],
        work=shown["measured_work"],
        head=head,
        expected_head=np.where(is_unknown, np.nan, point["head"]),
        efficiency=_quotient(head, shown["measured_work"]),
        expected_efficiency=np.where(is_unknown, np.nan, point["efficiency"]),
        surge_margin=_quotient(m_flow, point["surge_flow"]) - 1,
        expected_surge_margin=_quotient(flow_of_head, point["surge_flow"]) - 1,
        choke_margin=1 - _quotient(m_flow, point["choke_flow"]),
        steepness=np.where(is_unknown, np.nan, _quotient(at_less_flow["head"], point["head"]) - 1),
        is_above_line=head > at_surge["head"],
        is_below_line=head < at_choke["head"],
        off_lines=at_choke["off_map"],
        off_range=shown["off_range"],
        subcooling=shown["subcooling"],
        map_flow=m_flow / shown["per_flow"],
        map_head=head / shown["per_head"],
    )


def _mass_of_a_unit(log: Log, gas: Gas, density: np.ndarray) -> np.ndarray | float:
    """What turns the log's flow into kg/s."""
    if log.flow_kind == "mass":
        return 1.0
    if log.flow_kind == "volume":
        return density
    if not isinstance(gas, IdealGas | RealGas):
        raise SurgelineError("A flow at standard conditions needs a gas with a molar mass: an IdealGas or a RealGas.")
    return gas.molar_mass


def _quotient(value: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """NaN where the divisor is not above zero."""
    return value / np.where(divisor > 0, divisor, np.nan)


def _falling_root(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ends: np.ndarray,
    values: np.ndarray,
    tolerance: np.ndarray,
) -> np.ndarray:
    """For each row, where `function(x, rows)` falls through zero, or NaN if it does not between the two `ends`.

    `values` are the function's at those ends. This is the Illinois method, on all unfinished rows at once.
    """
    root = np.full(len(tolerance), np.nan)
    rows = np.flatnonzero((values[0] >= 0) & (values[1] <= 0) & (values[0] > values[1]))
    older, newer = ends[:, rows]
    older_value, newer_value = values[:, rows]
    for _ in range(MOST_ITERATIONS):
        trial = newer - newer_value * (newer - older) / (newer_value - older_value)
        value = function(trial, rows)
        root[rows] = trial
        has_crossed = value * newer_value < 0
        # Halving the value of an end that stays keeps it from staying for good.
        older = np.where(has_crossed, newer, older)
        older_value = np.where(has_crossed, newer_value, older_value / 2)
        going = np.abs(value) > tolerance[rows]
        if not going.any():
            return root
        rows, older, older_value, newer, newer_value = (v[going] for v in (rows, older, older_value, trial, value))
    root[rows] = np.nan
    return root
