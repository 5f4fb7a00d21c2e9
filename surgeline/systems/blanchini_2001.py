"""The plant of Blanchini, Giannattasio, Micheli and Pinamonti 2001."""

from __future__ import annotations

import math
from typing import Any

from surgeline.components import (
    AdaptiveHighGainLaw,
    Butterworth,
    Compressor,
    DigitalHighGainLaw,
    Duct,
    HighGainLaw,
    LaggedCompressor,
    Plenum,
    RateLimit,
    Reservoir,
    Sine,
    SpeedSource,
    StepperMotor,
    Throttle,
    VariableOrifice,
)
from surgeline.maps import Characteristic, SeriesCharacteristic
from surgeline.modeling import Parameter, System
from surgeline.systems.assembly import check_choice, in_series

#: The rig's Helmholtz frequency, in rad/s. Its inverse is the plant's unit of time.
HELMHOLTZ = 348 * math.sqrt(0.01227 / (13.5 * 3.1332))
#: The paper does not give its measured curve. These stand-ins are 3.5 + 0.3 (1 + 1.5 x - 0.5 x^3), with
#: x = phi/0.15 - 1, and 3.6 - 15 (phi - 0.17)^3 with two steps.
CURVES: dict[str, dict[str, Any]] = {
    "cubic": {"coefficients": [3.5, 0.0, 20.0, -400 / 9]},
    "abrupt": {"coefficients": [3.673695, -1.3005, 7.65, -15.0], "steps": [[0.5, 0.04, 0.035], [0.9, 0.27, 0.01]]},
}
LAWS = {"fixed": HighGainLaw, "adaptive": AdaptiveHighGainLaw, "digital": DigitalHighGainLaw}


def blanchini(
    characteristic: str | Characteristic = "abrupt", law: str | None = None, lags: bool = True, filtered: bool = False
) -> System:
    """The dimensionless rig (eqs. 1 to 9), on any characteristic or on the stand-ins "abrupt" and "cubic".

    `duct.m_flow` is phi_c, `plenum.p` is psi_p, and the throttle's `opening` is its angle over 90 degrees. Without
    `lags`, the compressor, the throttle's duct and the valve act at once (eqs. 10 to 12). From time 100 a "fixed" or
    "adaptive" `law` moves the throttle, or the "digital" one does through a stepper motor. `filtered` puts a 5 Hz
    Butterworth filter before a law that is not digital.
    """
    check_choice("law", law, LAWS)
    if not isinstance(characteristic, Characteristic):
        check_choice("characteristic", characteristic, CURVES, optional=False)
        characteristic = SeriesCharacteristic(**CURVES[characteristic])
    plant = System(
        B=Parameter(0.53, positive=True, description="Greitzer's stability parameter"),
        opening=Parameter(20 / 90, positive=True, max=1, description="The throttle's steady opening"),
        delivery_share=Parameter(0.52, positive=True, max=1, description="Share of the duct that the sensor spans"),
        ambient=Reservoir(pressure=0),
        compressor=LaggedCompressor(characteristic, lag=4) if lags else Compressor(characteristic),
        drive=SpeedSource(speed=1),
        exhaust=Reservoir(pressure=0),
    )
    plant.duct = Duct(length=plant.delivery_share / plant.B, area=1, m_flow=0.43)
    plant.suction_duct = Duct(length=(1 - plant.delivery_share) / plant.B, area=1)
    plant.plenum = Plenum(volume=plant.B, sound_speed=1, min_pressure=-10, p=3.2)
    if lags:
        plant.outlet_inertia = Parameter(0.025, positive=True, description="G: the throttle's duct over the main one")
        plant.outlet_duct = Duct(length=plant.outlet_inertia / plant.B, area=1, m_flow=0.18)
    plant.throttle = VariableOrifice(gain=0.45, min_opening=0.005) if lags else Throttle(gain=0.45)
    in_series(plant, "ambient", "suction_duct", "compressor", "duct", "plenum", "outlet_duct", "throttle", "exhaust")
    plant.connect("drive.shaft", "compressor.shaft")
    if law is None:
        plant.throttle.opening = plant.opening
    else:
        _add_law(plant, law, lags, filtered and law != "digital")
    return plant


def _add_law(plant: System, law: str, lags: bool, filtered: bool) -> None:
    plant.surge_law = LAWS[law](steady_opening=plant.opening, start=100)
    plant.disturbance = Sine(amplitude=0, frequency=4 / HELMHOLTZ)
    plant.connect("disturbance.y", "surge_law.disturbance")
    if filtered:
        plant.filter = Butterworth(cutoff=5 / HELMHOLTZ)
        plant.connect("duct.dp", "filter.u")
    plant.connect("filter.y" if filtered else "duct.dp", "surge_law.dp")
    command = "surge_law.opening"
    if law == "digital":
        plant.surge_law.period, plant.surge_law.cutoff = HELMHOLTZ / 30, 5 / HELMHOLTZ
        plant.motor = StepperMotor(period=plant.surge_law.period, home=plant.opening)
        plant.connect(command, "motor.command")
        command = "motor.position"
    if lags:
        plant.actuator = RateLimit(time_constant=0.1, rate=1485 / 90 / HELMHOLTZ)
        plant.connect(command, "actuator.u")
        command = "actuator.y"
    plant.connect(command, "throttle.opening")
