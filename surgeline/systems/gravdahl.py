"""The plants of Gravdahl 1998."""

from __future__ import annotations

import math

from surgeline.components import (
    PID,
    CloseCoupledValve,
    Compressor,
    Duct,
    Plenum,
    ProportionalSurgeLaw,
    Reservoir,
    SpeedSource,
    Spool,
    Throttle,
    TorqueSource,
)
from surgeline.maps import CubicCharacteristic, LossModel
from surgeline.modeling import Parameter, System


def greitzer() -> System:
    """Greitzer's dimensionless surge model (eq. 2.14): `duct.m_flow` is Phi, `plenum.p` is Psi, and time is xi."""
    plant = System(
        B=Parameter(1.8, positive=True, description="Greitzer's stability parameter"),
        duct_length=Parameter(2 + 1 / 0.3 + 8, positive=True, description="l_c, in rotor radii"),
        ambient=Reservoir(pressure=0),
        compressor=Compressor(CubicCharacteristic()),
        drive=SpeedSource(speed=1),
        throttle=Throttle(gain=0.61),
    )
    plant.duct = Duct(length=plant.duct_length, area=1, m_flow=0.6)
    plant.plenum = Plenum(volume=4 * plant.B**2 * plant.duct_length, sound_speed=1, min_pressure=-1, p=0.6)
    plant.connect("ambient.port", "compressor.inlet")
    plant.connect("compressor.outlet", "duct.inlet")
    plant.connect("duct.outlet", "plenum.inlet")
    plant.connect("plenum.outlet", "throttle.inlet")
    plant.exhaust = Reservoir(pressure=0)
    plant.connect("throttle.outlet", "exhaust.port")
    plant.connect("drive.shaft", "compressor.shaft")
    return plant


def centrifugal(diffuser: str = "annular", surge_control: bool = False) -> System:
    """The variable-speed centrifugal compressor under PI speed control (eqs. 5.51 and 5.65), in SI.

    With `surge_control`, a close-coupled `valve` follows the proportional `surge_law` (eq. 5.64).
    """
    radius = math.sqrt((0.074**2 + 0.032**2) / 2) / 2  # The thesis states speeds at the inducer's mean radius.
    plant = System(
        ambient=Reservoir(pressure=1e5, temperature=303),
        compressor=Compressor(LossModel(diffuser)),
        duct=Duct(length=1.253, area=math.pi * radius**2, m_flow=0.1),
        plenum=Plenum(volume=0.21, p=2e5),
        throttle=Throttle(gain=3e-4),
        exhaust=Reservoir(pressure=1e5, temperature=303),
        spool=Spool(inertia=1e-3, speed=150 / radius),
        drive=TorqueSource(),
        speed_control=PID(kp=0.1 * radius, ki=0.07 * radius, setpoint=150 / radius),
    )
    plant.connect("ambient.port", "compressor.inlet")
    if surge_control:
        plant.valve = CloseCoupledValve()
        plant.surge_law = ProportionalSurgeLaw(gain=1.3e5, flow_setpoint=0.1126325208, bias=1.3e5 * 0.1126325208 / 2)
        plant.connect("compressor.outlet", "valve.inlet")
        plant.connect("valve.outlet", "duct.inlet")
        plant.connect("duct.m_flow", "surge_law.m_flow")
        plant.connect("surge_law.drop", "valve.drop")
    else:
        plant.connect("compressor.outlet", "duct.inlet")
    plant.connect("duct.outlet", "plenum.inlet")
    plant.connect("plenum.outlet", "throttle.inlet")
    plant.connect("throttle.outlet", "exhaust.port")
    plant.connect("drive.shaft", "spool.shaft", "compressor.shaft")
    plant.connect("spool.speed", "speed_control.measurement")
    plant.connect("speed_control.command", "drive.torque")
    return plant
