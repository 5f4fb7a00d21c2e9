"""The benchmark problems: each as a plant of components, and as the same equations by hand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import surgeline as sl
from benchmarks.speed import equations, plants
from surgeline.systems import gravdahl


@dataclass(frozen=True)
class Problem:
    name: str
    plant: Callable[[], sl.System]
    times: np.ndarray
    #: The largest error allowed, absolute or, if `ranged`, as a share of each variable's range.
    limit: float
    ranged: bool
    #: The plant's variables that are compared, in the order of the hand-written states.
    variables: Sequence[str]
    rates: Callable[..., list[Any]] | None = None
    start: Sequence[float] = ()
    #: The value of the one parameter that every tool is given at run time.
    gain: float = 3e-4
    #: From the plant's variables, and from the hand-written states, to what is compared. Each has one row a time.
    from_plant: Callable[[np.ndarray], np.ndarray] = np.asarray
    from_hand: Callable[[np.ndarray], np.ndarray] = np.asarray
    #: What the peers' absolute tolerance is relative to, as a plant's is to its nominal values.
    nominals: Any = 1.0
    #: Whether the equations have a corner where the first state changes sign.
    kinked: bool = False
    parameter: str = "throttle.gain"


SURGE = Problem(
    "surge",
    gravdahl.greitzer,
    np.linspace(0, 5000, 1001),
    1e-6,
    False,
    ["duct.m_flow", "plenum.p"],
    equations.surge,
    [0.6, 0.6],
    0.61,
)

_CENTRIFUGAL_VARIABLES = ["duct.m_flow", "plenum.p", "spool.speed", "speed_control.integral"]

CENTRIFUGAL = Problem(
    "centrifugal",
    gravdahl.centrifugal,
    np.linspace(0, 5, 1001),
    1e-5,
    True,
    _CENTRIFUGAL_VARIABLES,
    equations.centrifugal,
    [0.1, 2e5, 150, 0],
    3e-4,
    from_plant=lambda values: values * [1, 1, equations.RADIUS, 1],
    nominals=np.array([1, 1e5, 100, 1]),
    kinked=True,
)

SAMPLED = Problem("sampled", plants.sampled_centrifugal, np.linspace(0, 5, 1001), 1e-5, True, _CENTRIFUGAL_VARIABLES)


def _stall_coefficients(values: np.ndarray) -> np.ndarray:
    speed = values[:, 2]
    return np.column_stack(
        [values[:, 0] / speed, values[:, 1] / speed**2, 215 / equations.UNIT_SPEED * speed, values[:, 3:]]
    )


STALL = Problem(
    "stall",
    sl.systems.variable_speed,
    np.linspace(0, 1000, 1001),
    1e-5,
    False,
    ["duct.m_flow", "plenum.p", "spool.speed", *(f"compressor.squared[{mode}]" for mode in range(3))],
    equations.stall,
    [0.55, 0.65, 0.1, 0.1**0.5, 0.05**0.5, 0.1],
    0.5,
    _stall_coefficients,
    lambda states: np.column_stack([states[:, :3], states[:, 3:] ** 2]),
)


def pipeline(cells: int) -> Problem:
    names = [name for i in range(cells + 1) for name in (f"duct{i}.m_flow", f"plenum{i}.p")]
    return Problem(
        f"pipeline {2 * cells + 3}",
        lambda: plants.pipeline(cells),
        np.linspace(0, 2000, 501),
        1e-3,
        False,
        [*names, "actuator.position"],
        equations.pipeline,
        [0.6] * len(names) + [0.7],
        0.58,
        parameter="actuator.command",
    )
