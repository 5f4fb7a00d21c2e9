"""The loss model against the measured speed lines of NASA's High Efficiency Centrifugal Compressor."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import surgeline as sl
from surgeline.maps import LossModel, MapPoints
from surgeline.maps.lines import group_speeds

#: Round starting values of about the machine's size.
STARTS = {
    "impeller_diameter": 0.43,
    "inducer_tip_diameter": 0.22,
    "blade_angle": 0.6,
    "impeller_length": 0.1,
    "backflow_loss": 0.03,
    "slip": 0.8,
    "inducer_hub_diameter": 0.08,
    "diffuser_length": 0.1,
    "hydraulic_diameter": 0.03,
    "volute_loss": 0.03,
}
SEPARABLE = ("impeller_diameter", "blade_angle", "impeller_length", "backflow_loss")


def points(folder: Path) -> MapPoints:
    with warnings.catch_warnings(action="ignore", category=sl.SurgelineWarning):
        return sl.read_map(folder / "maps" / "hecc" / "HECCvanedData_12MilExitClearance.csv", flow_unit="lbm/s").points


def studies(measured: MapPoints) -> list[tuple[str, np.ndarray, Sequence[str]]]:
    """For each fit its title, the points that it uses, and its unknowns."""
    every, working = np.ones(len(measured), dtype=bool), np.zeros(len(measured), dtype=bool)
    for line in group_speeds(measured.speed):
        working[line] = measured.efficiency[line] >= measured.efficiency[line].max() - 0.03
    return [
        ("all points", every, SEPARABLE),
        ("within 0.03 of each line's best efficiency", working, SEPARABLE),
        ("the same, with every parameter of the geometry and losses", working, tuple(STARTS)),
    ]


def fitted(measured: MapPoints, some: np.ndarray, names: Sequence[str]) -> sl.Fit:
    """Flow and speed are corrected to the standard day, which is the rig's default suction state."""
    air = {"reference_pressure": 101325, "reference_temperature": 288.15, "density": 1.225, "sound_speed": 340.3}
    readings = sl.OperatingPoints(
        {"pressure_ratio": measured.pressure_ratio[some], "efficiency": measured.efficiency[some]},
        inputs={"m_flow": measured.flow[some], "speed": measured.speed[some]},
    )
    with warnings.catch_warnings(action="ignore", category=sl.SurgelineWarning):
        return sl.fit(LossModel("vaned", **air, **STARTS), readings, dict.fromkeys(names, sl.Unknown()))


def relative_error(fit: sl.Fit) -> float:
    """The rms error of the pressure ratio, as a share of it."""
    ratio = fit.comparisons[0]
    return float(np.sqrt(np.mean((ratio.fitted / ratio.measured - 1) ** 2)))
