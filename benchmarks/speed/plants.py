"""The plants that are not in `surgeline.systems`, built from components."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import casadi as ca

import surgeline as sl
from surgeline.components import (
    CloseCoupledValve,
    Compressor,
    Delay,
    Duct,
    Plenum,
    ProportionalSurgeLaw,
    Reservoir,
    SpeedSource,
    Throttle,
)
from surgeline.components.ports import Passage
from surgeline.maps import CubicCharacteristic


class FrictionCell(Passage):
    """A short length of pipe, with inertia and with turbulent and laminar friction."""

    inertance = sl.Parameter(positive=True)
    turbulent = sl.Parameter(min=0)
    laminar = sl.Parameter(min=0)

    def equations(self) -> Iterator[Any]:
        m = self.m_flow
        yield from self.balances()
        yield self.inertance * sl.der(m) == self.dp - m * (self.turbulent * ca.sqrt(m**2 + 1e-4) + self.laminar)


class Actuator(sl.Component):
    """A fast first-order positioner."""

    rate = sl.Parameter(1000.0, positive=True)
    command = sl.Input(0.58)
    position = sl.Output(guess=0.7)

    def equations(self) -> Iterator[Any]:
        yield sl.der(self.position) == self.rate * (self.command - self.position)


def pipeline(cells: int) -> sl.System:
    """A surging compressor that feeds a pipe of `cells` cells with a fast valve at its end. It is stiff."""
    parts: dict[str, Any] = {}
    for i in range(cells + 1):
        friction = {"inertance": 2 / cells, "turbulent": 0.1 / cells, "laminar": 0.05 / cells}
        parts[f"duct{i}"] = FrictionCell(**friction, m_flow=0.6) if i else Duct(length=13.3, area=1, m_flow=0.6)
        parts[f"plenum{i}"] = Plenum(volume=70 / cells if i else 100, sound_speed=1, min_pressure=-1, p=0.6)
    plant = sl.System(
        ambient=Reservoir(pressure=0),
        compressor=Compressor(CubicCharacteristic()),
        drive=SpeedSource(speed=1),
        **parts,
        valve=Throttle(gain=1),
        actuator=Actuator(),
        exhaust=Reservoir(pressure=0),
    )
    _join(plant, ["compressor", *parts, "valve"])
    plant.connect("drive.shaft", "compressor.shaft")
    plant.connect("actuator.position", "valve.opening")
    return plant


def sampled_centrifugal() -> sl.System:
    """The centrifugal plant whose surge law runs at 2 kHz, on a flow that is 0.2 ms old."""
    parts, flow = sl.systems.centrifugal(), 0.1126325208
    chain = ["compressor", "valve", "duct", "plenum", "throttle"]
    others = ["ambient", "exhaust", "spool", "drive", "speed_control"]
    plant = sl.System(
        **{name: getattr(parts, name) for name in (*chain, *others) if name != "valve"},
        valve=CloseCoupledValve(),
        sensor=Delay(delay_time="0.2 ms"),
        surge_law=sl.Sampled(ProportionalSurgeLaw(gain=1.3e5, flow_setpoint=flow, bias=1.3e5 * flow / 2), "0.5 ms"),
    )
    _join(plant, chain)
    plant.connect("drive.shaft", "spool.shaft", "compressor.shaft")
    plant.connect("spool.speed", "speed_control.measurement")
    plant.connect("speed_control.command", "drive.torque")
    plant.connect("duct.m_flow", "sensor.u")
    plant.connect("sensor.y", "surge_law.m_flow")
    plant.connect("surge_law.drop", "valve.drop")
    return plant


def _join(plant: sl.System, chain: list[str]) -> None:
    """In series, from the ambient to the exhaust."""
    for upstream, downstream in itertools.pairwise(chain):
        plant.connect(f"{upstream}.outlet", f"{downstream}.inlet")
    plant.connect("ambient.port", f"{chain[0]}.inlet")
    plant.connect(f"{chain[-1]}.outlet", "exhaust.port")
