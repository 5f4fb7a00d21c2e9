"""A characteristic on a test stand: what it does at a given flow, speed and suction state.

`readings` says what a stand shows. `Rig` is those readings as a component, which a fit compiles, and `Stand` is a
compiled Rig that gives numbers and exact slopes. A `RowStand` reads a Rig at many points at once.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from surgeline.components.ports import ROOM_TEMPERATURE
from surgeline.errors import SurgelineError
from surgeline.gases import AIR, Gas
from surgeline.maps import Characteristic, Suction
from surgeline.maps.from_points import STANDARD_TEMPERATURE
from surgeline.modeling import Component, Expression, Inherited, Input, Samples, Variable
from surgeline.modeling.scope import slots_of
from surgeline.modeling.units import ATMOSPHERE
from surgeline.simulation.casadi_plant import CasadiPlant
from surgeline.simulation.model import compile
from surgeline.simulation.result import Result
from surgeline.symbolic.evaluator import Evaluator

Value = float | str

#: A speed line may have a corner at zero flow, so its slopes are read from this share of the surge flow on.
_JUST_ABOVE_ZERO = 1e-9
#: The steepest slope is taken from this many points, which puts it within about 1e-7 for a cubic.
_POINTS_ON_A_LINE = 4001


def readings(
    characteristic: Characteristic, m_flow: Expression, speed: Expression, suction: Suction
) -> dict[str, Expression]:
    """What a stand shows, by the names of a Rig's variables, and `off_map` and `choke_flow`."""
    point = characteristic.performance(m_flow, speed, suction)
    return {
        "pressure_rise": point.pressure_rise,
        "pressure_ratio": 1 + point.pressure_rise / suction.p,
        "efficiency": point.efficiency,
        "head": point.efficiency * point.work if point.head is None else point.head,
        "torque": point.torque,
        "power": point.torque * speed,
        "surge_flow": point.surge_flow,
        "off_map": point.off_map,
        "choke_flow": np.inf if point.choke_flow is None else point.choke_flow,
    }


class Rig(Component):
    """A characteristic at a given flow, speed and suction state."""

    gas: Inherited[Gas] = Inherited(AIR)
    m_flow = Input(unit="kg/s", description="Mass flow")
    speed = Input(unit="rad/s", description="Shaft speed")
    suction_pressure = Input(ATMOSPHERE, unit="Pa", description="Pressure at the inlet")
    suction_temperature = Input(STANDARD_TEMPERATURE, unit="K", description="Temperature at the inlet")
    pressure_rise = Variable(unit="Pa", difference=True, description="Outlet pressure less inlet pressure")
    pressure_ratio = Variable(description="Outlet pressure over inlet pressure")
    efficiency = Variable(description="Efficiency, as the characteristic defines it")
    head = Variable(unit="J/kg", description="Useful work on each kilogram")
    torque = Variable(unit="N m", description="Torque taken from the shaft")
    power = Variable(unit="W", description="Power taken from the shaft")
    surge_flow = Variable(unit="kg/s", description="Mass flow on the surge line at this speed")

    def __init__(self, characteristic: Characteristic, **values: Any) -> None:
        if not isinstance(characteristic, Characteristic):
            raise SurgelineError(f"This needs a characteristic, such as LossModel(), not {characteristic!r}.")
        self.characteristic = characteristic
        super().__init__(**values)

    def _suction(self) -> Suction:
        enthalpy = self.gas.enthalpy(self.suction_pressure, self.suction_temperature)
        return Suction(self.suction_pressure, enthalpy, self.gas)

    def _readings(self) -> dict[str, Expression]:
        shown = readings(self.characteristic, self.m_flow, self.speed, self._suction())
        # No instrument measures `off_map` or `choke_flow`, so only a subclass that needs them declares them.
        return {name: value for name, value in shown.items() if name in slots_of(self)}

    def equations(self) -> Iterator[Expression]:
        for name, value in self._readings().items():
            yield getattr(self, name) == value


class _RigWithSlopes(Rig):
    # The slopes bound the gains of surge laws, so the suction has those laws' default.
    suction_temperature = Input(ROOM_TEMPERATURE, unit="K", min=1, description="Temperature at the inlet")
    flow_slope = Variable(description="Derivative of the pressure rise in the flow")
    speed_slope = Variable(description="Derivative of the pressure rise in the speed")

    def _readings(self) -> dict[str, Expression]:
        shown = super()._readings()
        rise = shown["pressure_rise"]
        shown["flow_slope"] = ca.densify(ca.jacobian(rise, self.m_flow))
        shown["speed_slope"] = ca.densify(ca.jacobian(rise, self.speed))
        return shown


class Stand:
    """Reads a characteristic at one suction state. The keywords are suction_pressure, suction_temperature and gas."""

    NAMES = ("pressure_rise", "torque", "efficiency", "surge_flow", "flow_slope", "speed_slope")

    def __init__(self, characteristic: Characteristic, **suction: Value | Gas) -> None:
        self._model = compile(_RigWithSlopes(characteristic, **suction))

    def at(self, m_flow: Value, speed: Value) -> dict[str, float]:
        """The value of each of NAMES."""
        result = self._model.simulate([0.0], parameters={"m_flow": m_flow, "speed": speed})
        return {name: float(result[name][0]) for name in self.NAMES}

    def unstable_side(self, speed: Value) -> Result:
        """The speed line from just above zero flow to the surge line."""
        surge_flow = self.at(0.0, speed)["surge_flow"]
        ramp = Samples([0, 1], [_JUST_ABOVE_ZERO * surge_flow, surge_flow])
        return self._model.simulate(np.linspace(0, 1, _POINTS_ON_A_LINE), inputs={"m_flow": ramp, "speed": speed})


class RowStand:
    """Reads a Rig with other inputs in each row, at some microseconds a row."""

    def __init__(self, rig: Rig) -> None:
        self._model = compile(rig)
        self._readers: dict[tuple[str, ...], tuple[CasadiPlant, Evaluator]] = {}

    def read(self, names: tuple[str, ...], inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """These variables in each row. An input that is not given has its default."""
        if names not in self._readers:
            plant = self._model.to_casadi(names)
            # A Rig has no states, so its outputs follow from its inputs and parameters alone.
            arguments = [plant.dae[key] for key in ("t", "x", "z", "u", "p")]
            *_, outputs = plant.function(*arguments)
            self._readers[names] = plant, Evaluator(arguments[-2:], [outputs])
        plant, evaluator = self._readers[names]
        columns = [inputs.get(name, default) for name, default in zip(plant.inputs, plant.u0, strict=True)]
        table = evaluator.rows(np.column_stack(np.broadcast_arrays(*columns)), plant.p0)
        return dict(zip(names, table.T, strict=True))
