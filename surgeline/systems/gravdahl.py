"""The plants of Gravdahl 1998."""

from __future__ import annotations

import math

import casadi as ca

from surgeline.components import (
    PID,
    AdaptiveSurgeLaw,
    BacksteppingSurgeLaw,
    CloseCoupledValve,
    Compressor,
    Duct,
    FlowSource,
    Plenum,
    ProportionalSurgeLaw,
    Reservoir,
    ScaledSpeedLaw,
    Sine,
    SpeedSource,
    Spool,
    StallCompressor,
    Throttle,
    TorqueSource,
    ValveLossLaw,
)
from surgeline.maps import AxialCharacteristic, CubicCharacteristic, LossModel
from surgeline.modeling import Parameter, System
from surgeline.systems.assembly import check_choice, in_series, steady_values

LAWS = ("proportional", "valve", "backstepping", "adaptive")


def greitzer(law: str | None = None, disturbed: bool = False) -> System:
    """Greitzer's dimensionless surge model (eq. 2.14): `duct.m_flow` is Phi, `plenum.p` is Psi, and time is xi.

    `law` adds a close-coupled `valve` under a "proportional", "valve", "backstepping" or "adaptive" `surge_law`, with
    set points for the throttle as built. `disturbed` adds the sines `pressure_disturbance`, on the compressor's rise,
    and `flow_disturbance`, into the plenum (eq. 2.37).
    """
    return _constant_speed(Compressor(CubicCharacteristic()), 1.8, law, disturbed)


def moore_greitzer(law: str | None = None, disturbed: bool = False, modes: int = 1, state: str = "amplitude") -> System:
    """`greitzer` with rotating stall (eq. 2.13); `compressor.squared[0]` is J. `modes` and `state` go to that part.

    Under the laws "proportional" and "valve", the valve's loss also damps the stall wave (eqs. 2.165 and 2.192).
    """
    curve = CubicCharacteristic()
    compressor = StallCompressor(curve, modes, state, seeds=[math.sqrt(0.05)], wave_flow=curve.semi_width)
    plant = _constant_speed(compressor, 0.5, law, disturbed)
    if law == "proportional":
        given = plant.surge_law
        plant.stall_law = ValveLossLaw(gain=given.gain, flow_setpoint=given.flow_setpoint, start=given.start)
        plant.connect("duct.m_flow", "stall_law.m_flow")
        plant.connect("stall_law.loss", "compressor.valve_loss")
    elif law == "valve":
        plant.connect("surge_law.loss", "compressor.valve_loss")
    return plant


def _constant_speed(compressor: Compressor, stability: float, law: str | None, disturbed: bool) -> System:
    check_choice("law", law, LAWS)
    plant = System(
        B=Parameter(stability, positive=True, description="Greitzer's stability parameter"),
        duct_length=Parameter(2 + 1 / 0.3 + 8, positive=True, description="l_c, in rotor radii"),
        ambient=Reservoir(pressure=0),
        compressor=compressor,
        drive=SpeedSource(speed=1),
        throttle=Throttle(gain=0.61),
    )
    plant.duct = Duct(length=plant.duct_length, area=1, m_flow=0.6)
    plant.plenum = Plenum(volume=4 * plant.B**2 * plant.duct_length, sound_speed=1, min_pressure=-1, p=0.6)
    plant.exhaust = Reservoir(pressure=0)
    if law:
        _add_valve_law(plant, law)
    in_series(plant, "ambient", "compressor", "valve", "duct", "plenum", "throttle", "exhaust")
    plant.connect("drive.shaft", "compressor.shaft")
    if disturbed:
        plant.pressure_disturbance = Sine(amplitude=0.05, frequency=0.3 / math.tau)
        plant.flow_disturbance = Sine(amplitude=0.05, frequency=0.2 / math.tau, phase=-math.pi / 2)
        plant.leak = FlowSource()
        plant.connect("pressure_disturbance.y", "ambient.pressure")
        plant.connect("flow_disturbance.y", "leak.m_flow")
        plant.connect("leak.port", "plenum.outlet")
    return plant


def _add_valve_law(plant: System, law: str) -> None:
    # At the set point the valve drops half of gain times flow, and the adaptive law nothing (eq. 2.63).
    slope = 0.0 if law == "adaptive" else 0.5
    probe = greitzer()
    probe.drop = ProportionalSurgeLaw(gain=-slope, flow_setpoint=0)
    probe.connect("duct.m_flow", "drop.m_flow")
    probe.connect("drop.drop", "ambient.pressure")
    flow, pressure = steady_values(probe, "duct.m_flow", "plenum.p")
    curve = plant.compressor.characteristic
    model = {"semi_height": curve.semi_height, "semi_width": curve.semi_width, "inertance": plant.duct_length}
    plant.valve = CloseCoupledValve()
    if law == "proportional":
        plant.surge_law = ProportionalSurgeLaw(gain=1, flow_setpoint=flow, bias=slope * flow)
    elif law == "valve":
        plant.surge_law = ValveLossLaw(gain=1, flow_setpoint=flow)
    elif law == "adaptive":
        plant.surge_law = AdaptiveSurgeLaw(flow_setpoint=flow, pressure_setpoint=pressure, **model)
    else:
        model |= {"compliance": plant.plenum.volume, "throttle_gain": plant.throttle.gain}
        plant.surge_law = BacksteppingSurgeLaw(
            flow_setpoint=flow, pressure_setpoint=pressure, bias=slope * flow, **model
        )
    plant.connect("duct.m_flow", "surge_law.m_flow")
    plant.connect("surge_law.drop", "valve.drop")
    if law in ("backstepping", "adaptive"):
        plant.connect("plenum.p", "surge_law.pressure")


def variable_speed(modes: int = 3, state: str = "amplitude") -> System:
    """An axial compressor that is run up to speed, with `modes` stall modes and viscosity (eqs. 4.68 to 4.71, 4.76).

    The plant's own Parameters are in SI. Its parts are scaled by the rotor's radius, the flow area, the density and
    `blade_speed`, so time is xi, Phi = duct.m_flow/spool.speed, Psi = plenum.p/spool.speed^2, B = design_B *
    spool.speed, and J_n = compressor.squared[n - 1]. `state` is the StallCompressor's.
    """
    plant = System(
        blade_speed=Parameter(215.0, unit="m/s", positive=True, description="U_d: the wanted speed of the blades"),
        radius=Parameter(0.1, unit="m", positive=True, description="Mean radius of the rotor"),
        area=Parameter(0.01, unit="m^2", positive=True, description="Flow area"),
        density=Parameter(1.15, unit="kg/m^3", positive=True, description="Density of the gas"),
        sound_speed=Parameter(340.0, unit="m/s", positive=True, description="Speed of sound in the plenum"),
        length=Parameter(3.0, unit="m", positive=True, description="L_c: the duct's length in the definition of B"),
        volume=Parameter(1.5, unit="m^3", positive=True, description="Volume of the plenum"),
        inertia=Parameter(0.03, unit="kg m^2", positive=True, description="Moment of inertia of the spool"),
        speed_gain=Parameter(1.0, unit="s/m", min=0, description="Torque coefficient per m/s of speed error"),
        filling=Parameter(1.0, positive=True, description="1 for eq. 4.55 as printed; 1/4 conserves mass"),
        inlet_length=Parameter(2.0, min=0, description="l_I, in rotor radii"),
        start_B=Parameter(0.1, positive=True, description="B at the start"),
        design_B=Parameter(description="B at `blade_speed`"),
    )
    plant.design_B = plant.blade_speed / (2 * plant.sound_speed) * ca.sqrt(plant.volume / (plant.area * plant.length))
    curve, start = AxialCharacteristic(), plant.start_B / plant.design_B
    seeds = [math.sqrt(squared) for squared in (0.1, 0.05, 0.01)]
    plant.ambient, plant.exhaust = Reservoir(pressure=0), Reservoir(pressure=0)
    plant.compressor = StallCompressor(curve, modes, state, seeds=seeds, viscosity=0.01, wave_flow=curve.semi_width)
    plant.compressor.length = plant.inlet_length + plant.compressor.blade_inertia
    plant.duct = Duct(length=8, area=1, m_flow=0.55 * start)
    volume = plant.design_B**2 * plant.length / (plant.filling * plant.radius)
    plant.plenum = Plenum(volume=volume, sound_speed=1, min_pressure=-1, p=0.65 * start**2)
    plant.throttle = Throttle(gain=0.5, smoothing=1e-9)
    plant.spool = Spool(inertia=plant.inertia / (plant.density * plant.area * plant.radius**3), speed=start)
    plant.drive = TorqueSource()
    plant.speed_control = ScaledSpeedLaw(gain=plant.speed_gain * plant.blade_speed)
    in_series(plant, "ambient", "compressor", "duct", "plenum", "throttle", "exhaust")
    plant.connect("drive.shaft", "spool.shaft", "compressor.shaft")
    plant.connect("spool.speed", "speed_control.speed")
    plant.connect("speed_control.torque", "drive.torque")
    return plant


def centrifugal(diffuser: str = "annular", surge_control: bool = False) -> System:
    """The variable-speed centrifugal compressor under PI speed control (eqs. 5.51 and 5.65), in SI.

    With `surge_control`, a close-coupled `valve` follows the proportional `surge_law` (eq. 5.64), whose set point is
    the steady flow of the plant as built.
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
    gain = 1.3e5 if diffuser == "annular" else 3e5  # Just above the steepest slope (eq. 5.66).
    if surge_control:
        plant.valve = CloseCoupledValve()
        plant.surge_law = ProportionalSurgeLaw(gain=gain, flow_setpoint=0, bias=0)
        plant.connect("duct.m_flow", "surge_law.m_flow")
        plant.connect("surge_law.drop", "valve.drop")
    in_series(plant, "ambient", "compressor", "valve", "duct", "plenum", "throttle", "exhaust")
    plant.connect("drive.shaft", "spool.shaft", "compressor.shaft")
    plant.connect("spool.speed", "speed_control.measurement")
    plant.connect("speed_control.command", "drive.torque")
    if surge_control:
        # At the set point the valve drops half of gain times flow (eq. 2.61).
        (flow,) = steady_values(plant, "duct.m_flow", parameters={"surge_law.gain": gain / 2})
        plant.surge_law.flow_setpoint, plant.surge_law.bias = flow, gain * flow / 2
    return plant
