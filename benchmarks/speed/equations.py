"""The problems' equations flattened by hand, for the peers. They are written once, over any tool's functions `f`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any


def characteristic(x: Any) -> Any:
    return 0.48 + x * (0.27 - 0.09 * x * x)


def surge(y: Sequence[Any], gain: Any, f: Any) -> list[Any]:
    flow, pressure = y
    length = 2 + 1 / 0.3 + 8
    return [
        (characteristic(4 * flow - 1) - pressure) * (1 / length),
        (flow - gain * f.sqrt(pressure)) * (1 / (4 * 1.8**2 * length)),
    ]


_D1 = math.sqrt((0.074**2 + 0.032**2) / 2)
_A1 = math.pi * _D1**2 / 4
_WORK = 0.9 * (0.128 / _D1) ** 2
_SWIRL = 1 / (math.tan(0.61) * 1.15 * _A1)
_FRICTION = 4 * 0.3164 * 1e5**-0.25 * 0.106 / (2 * 0.02 * (1.15 * _A1 * math.sin(0.61)) ** 2)
#: The speed of the inducer's mean radius, for each rad/s.
RADIUS = _D1 / 2


def centrifugal(y: Sequence[Any], gain: Any, f: Any) -> list[Any]:
    flow, pressure, speed, integral = y
    forward = f.positive(flow)
    reverse, incidence, work = flow - forward, speed - _SWIRL * forward, _WORK * speed * speed
    efficiency = work / (work + 0.5 * incidence * incidence + _FRICTION * forward * forward) - 0.065
    base = 1 + efficiency * (work * (1 / (303 * 1005)))
    ratio = base * base * base * f.sqrt(base) + 10 * reverse * reverse
    torque = 0.1 * (150 - speed) + integral - 0.9 * 0.128**2 / (2 * _D1) * (forward - reverse) * speed
    return [
        _A1 / 1.253 * (1e5 * ratio - pressure),
        340**2 / 0.21 * (flow - gain * f.sqrt(pressure - 1e5)),
        _D1 / 2e-3 * torque,
        0.07 * (150 - speed),
    ]


#: The blade speed at which Greitzer's B is 1.
UNIT_SPEED = 2 * 340 * math.sqrt(0.01 * 3 / 1.5)


def stall(y: Sequence[Any], gain: Any, f: Any) -> list[Any]:
    """The states are Phi, Psi, B and the square root of each J, which every peer takes faster than J itself."""
    flow, pressure, b, *amplitudes = y
    modes = [amplitude * amplitude for amplitude in amplitudes]
    first, second = 1.15 * 0.1**3 * 0.01 * UNIT_SPEED / (0.03 * 215), 0.1 * UNIT_SPEED / (3 * 215)
    torque, slowness, x = 215 - UNIT_SPEED * b - flow * flow, 215 / UNIT_SPEED / b, 4 * flow - 1
    acceleration = 215 * first / UNIT_SPEED * torque
    drive = characteristic(x) - pressure - 0.045 * x * (modes[0] + modes[1] + modes[2]) - 8 * acceleration * flow
    growth = 1 - x * x
    return [
        drive / (2 + 1 / 0.3 + 8 * slowness),
        second * UNIT_SPEED / 215 * slowness * (flow - gain * f.sqrt(pressure)) - 2 * first * torque * b * pressure,
        first * torque * b * b,
        *(
            amplitude
            * (growth - 0.25 * j - 0.01 * n * n * 0.25 / 0.162 - 0.375 / (0.54 * n) * acceleration)
            * (0.324 * n / (n + 0.3 + 0.225 * slowness))
            for n, amplitude, j in zip((1, 2, 3), amplitudes, modes, strict=True)
        ),
    ]


def pipeline(y: Sequence[Any], gain: Any, f: Any) -> list[Any]:
    """The states are m_0, p_0, m_1, p_1 and so on, then the valve's opening."""
    flows, pressures, valve = y[0:-1:2], y[1:-1:2], y[-1]
    cells = len(flows) - 1
    flows = [*flows, valve * f.sqrt(pressures[-1])]
    rates = [(characteristic(4 * flows[0] - 1) - pressures[0]) * (1 / 13.3), 0.01 * (flows[0] - flows[1])]
    for i in range(1, cells + 1):
        m = flows[i]
        rates.append(cells / 2 * (pressures[i - 1] - pressures[i]) - m * (0.05 * f.sqrt(m * m + 1e-4) + 0.025))
        rates.append(cells / 70 * (m - flows[i + 1]))
    return [*rates, 1000 * (gain - valve)]
