"""The rig of Blanchini et al. 2001 at its true size and without control, beside what they observed on it.

    python -m validation.blanchini_rig

The paper gives the geometry, but no numbers for the compressor's curve or the valve's area. The assumptions that
replace them were fixed before the first run, and must not be adjusted to the outcome. See docs/validation.md.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

import surgeline as sl
from surgeline import analysis
from surgeline.components import Compressor, Duct, LaggedCompressor, Plenum, Reservoir, SpeedSource, Throttle
from surgeline.formatting.text_tables import markdown_lines
from surgeline.gases import AIR
from surgeline.maps import GenericCharacteristic
from surgeline.modeling.units import ATMOSPHERE
from surgeline.systems.assembly import in_series
from surgeline.systems.blanchini_2001 import HELMHOLTZ

RPM = math.pi / 30

# From the paper, in SI.
STAGES = 4
IMPELLER_DIAMETER = 0.465
DUCT_AREA = 0.01227
DUCT_LENGTH = 13.5
PLENUM_VOLUME = 3.1332
DISC_DIAMETER = 0.101
#: The lag of the pressure rise in the authors' own model.
LAG = 4 / HELMHOLTZ
#: The tests, in rpm and in degrees from shut. All of them lie left of the curve's peak.
SPEEDS = (2000, 2500, 3000, 3500)
ANGLES = (5, 7.5, 10, 12.5, 15, 17.5, 20, 22.5, 25)
#: At this speed the authors switched their control off at these angles, and saw whether the surge came back.
RELEASE_SPEED = 2500
RELEASE_ANGLES = (7.5, 15, 22.5)

# Assumed.
#: Air at this temperature has a speed of sound of 348 m/s, which gives the paper's B.
TEMPERATURE = 301.4
#: Round figures for a backswept stage at its design point: head over the tip speed squared, and efficiency.
HEAD_COEFFICIENT = 0.5
EFFICIENCY = 0.8
#: The valve's line meets the peak one step beyond the last test.
PEAK_ANGLE = 27.5
#: The paper calls the stall abrupt, but gives no size. So each of these shares of the head is tried, and all are shown.
STALL_DROPS = (0.0, 0.1, 0.2, 0.3)
#: Those of a GenericCharacteristic by default, as is all the rest of the curve's shape.
TURNDOWN = 0.3
RISE_TO_SURGE = 0.1

#: Each run lasts this many seconds, and is judged from SETTLED on.
DURATION = 120
SETTLED = 80
#: A cycle counts as surge if the flow swings by more than this share of the flow at the peak.
LEAST_SWING = 0.1

DENSITY = AIR.density(ATMOSPHERE, AIR.enthalpy(ATMOSPHERE, TEMPERATURE))
DISC_AREA = math.pi / 4 * DISC_DIAMETER**2


def opening(angle: float | np.ndarray) -> float | np.ndarray:
    """The share of the bore that a thin disc leaves free, when it is turned by this many degrees."""
    return 1 - np.cos(np.radians(angle))


def design_head(rpm: float | np.ndarray) -> float | np.ndarray:
    return STAGES * HEAD_COEFFICIENT * (rpm * RPM * IMPELLER_DIAMETER / 2) ** 2


def peak(rpm: float | np.ndarray) -> tuple[float | np.ndarray, float | np.ndarray]:
    """The mass flow and the pressure rise at the curve's peak, if the air were incompressible."""
    head = (1 + RISE_TO_SURGE) * design_head(rpm)
    return DENSITY * DISC_AREA * opening(PEAK_ANGLE) * np.sqrt(2 * head), DENSITY * head


@functools.cache
def rig(lagged: bool) -> sl.Model:
    """The short duct of the valve is left out, since the authors find its effect minor."""
    curve = GenericCharacteristic(
        speed=RELEASE_SPEED * RPM,
        efficiency=EFFICIENCY,
        inlet_volume_flow=peak(RELEASE_SPEED)[0] / DENSITY / (1 - TURNDOWN),
        head=design_head(RELEASE_SPEED),
        turndown=TURNDOWN,
        rise_to_surge=RISE_TO_SURGE,
    )
    plant = sl.System(
        room=Reservoir(temperature=TEMPERATURE),
        compressor=LaggedCompressor(curve, lag=LAG) if lagged else Compressor(curve),
        duct=Duct(length=DUCT_LENGTH, area=DUCT_AREA),
        plenum=Plenum(volume=PLENUM_VOLUME, sound_speed=348, temperature=TEMPERATURE),
        valve=Throttle(gain=DISC_AREA * math.sqrt(2 * DENSITY)),
        exhaust=Reservoir(temperature=TEMPERATURE),
        drive=SpeedSource(),
    )
    in_series(plant, "room", "compressor", "duct", "plenum", "valve", "exhaust")
    plant.connect("drive.shaft", "compressor.shaft")
    return sl.compile(plant)


@dataclass(frozen=True)
class Outcome:
    """What one variant of the rig does."""

    #: The angles at which the flow keeps reversing at the lowest speed.
    deep_at_lowest_speed: list[float]
    #: Of any sustained surge, in hertz; NaN if there is none.
    top_frequency: float
    #: For each of RELEASE_ANGLES, whether the steady state is stable, and whether there is deep surge as well.
    is_stable: list[bool]
    has_deep_surge: list[bool]


def outcome(lagged: bool, stall_drop: float) -> Outcome:
    """Each test starts twice: from the peak, as when the valve is closed suddenly, and from still air."""
    rpm, angle, from_peak = (axis.ravel() for axis in np.meshgrid(SPEEDS, ANGLES, (1, 0)))
    flow, rise = peak(rpm)
    least, greatest, period = (f"{figure}(duct.m_flow, {SETTLED})" for figure in ("min", "max", "period"))
    runs = rig(lagged).sweep(
        DURATION,
        parameters=_setting(rpm, angle, stall_drop),
        initial={"duct.m_flow": from_peak * flow, "plenum.p": ATMOSPHERE + from_peak * rise},
        summaries=[least, greatest, period],
        progress=False,
    )
    if runs.failures:
        raise sl.SurgelineError(f"Runs of the rig failed: {runs.failures}")
    surges = runs[greatest] - runs[least] > LEAST_SWING * flow
    is_deep = surges & (runs[least] < 0)
    return Outcome(
        deep_at_lowest_speed=sorted(set(angle[is_deep & (rpm == min(SPEEDS))].tolist())),
        top_frequency=max(1 / runs[period][surges], default=math.nan),
        is_stable=[steady_state(lagged, stall_drop, each).stable for each in RELEASE_ANGLES],
        has_deep_surge=[bool(is_deep[(rpm == RELEASE_SPEED) & (angle == each)].any()) for each in RELEASE_ANGLES],
    )


def steady_state(lagged: bool, stall_drop: float, angle: float) -> analysis.Equilibrium:
    """At RELEASE_SPEED."""
    flow, rise = peak(RELEASE_SPEED)
    guess = {"duct.m_flow": flow * opening(angle) / opening(PEAK_ANGLE), "plenum.p": ATMOSPHERE + rise}
    return analysis.equilibrium(rig(lagged), parameters=_setting(RELEASE_SPEED, angle, stall_drop), guess=guess)


def _setting(rpm: float | np.ndarray, angle: float | np.ndarray, stall_drop: float) -> dict[str, float | np.ndarray]:
    return {
        "drive.speed": rpm * RPM,
        "valve.opening": opening(angle),
        "compressor.characteristic.stall_drop": stall_drop,
    }


def table() -> list[str]:
    """The lines of the table in docs/validation.md."""
    words = {(True, True): "both", (True, False): "stable", (False, True): "deep surge", (False, False): "unstable"}
    rows = []
    for lagged in (True, False):
        for stall_drop in STALL_DROPS:
            found = outcome(lagged, stall_drop)
            deep = f"at {len(found.deep_at_lowest_speed)} of {len(ANGLES)} angles"
            frequency = "no surge" if math.isnan(found.top_frequency) else f"{found.top_frequency:.2f} Hz"
            released = [words[pair] for pair in zip(found.is_stable, found.has_deep_surge, strict=True)]
            rows.append(["yes" if lagged else "no", f"{100 * stall_drop:g} %", deep, frequency, *released])
    header = ["lag", "drop at stall", f"deep surge at {min(SPEEDS)} rpm", "top frequency"]
    return markdown_lines([*header, *(f"{RELEASE_SPEED} rpm, {angle:g}°" for angle in RELEASE_ANGLES)], rows)


if __name__ == "__main__":
    print("\n".join(table()))
