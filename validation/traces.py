"""Crossings, periods and extremes of sampled curves, and the search for the edge between two outcomes."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from surgeline import SurgelineError


class Absent(SurgelineError):
    """The quantity does not exist with these parameters, like the period of a run that settles."""


def upward_crossings(t: np.ndarray, y: np.ndarray, level: float) -> np.ndarray:
    k = np.flatnonzero((y[:-1] < level) & (y[1:] >= level))
    return t[k] + (t[k + 1] - t[k]) * (level - y[k]) / (y[k + 1] - y[k])


def last_cycle(t: np.ndarray, y: np.ndarray, level: float) -> tuple[float, float]:
    """The last two upward crossings."""
    crossings = upward_crossings(t, y, level)
    if len(crossings) < 2:
        raise Absent(f"the flow does not rise through {level:g} twice")
    return crossings[-2], crossings[-1]


def mean_period(t: np.ndarray, y: np.ndarray) -> float:
    """The mean spacing of the upward crossings of the middle of the range."""
    crossings = upward_crossings(t, y, (y.min() + y.max()) / 2)
    if len(crossings) < 2:
        raise Absent("the run does not end in a cycle")
    return float(np.diff(crossings).mean())


def extreme(y: np.ndarray, which: str) -> float:
    """The "min" or "max" of evenly spaced samples, refined by the parabola through the nearest three."""
    k = int(np.argmin(y) if which == "min" else np.argmax(y))
    if k in (0, len(y) - 1) or not (bend := y[k - 1] - 2 * y[k] + y[k + 1]):
        return float(y[k])
    return float(y[k] - (y[k + 1] - y[k - 1]) ** 2 / (8 * bend))


def threshold(beyond: Callable[[float], bool], guess: float, precision: float) -> float:
    """The positive size at which `beyond` turns true, to a relative `precision`. The search widens from `guess`."""
    side = beyond(guess)
    step = 0.5 if side else 2.0
    for _ in range(20):
        if beyond(guess * step) != side:
            break
        guess *= step
    else:
        raise Absent("the outcome is the same over six decades")
    low, high = sorted((guess, guess * step))
    while high > low * (1 + precision):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return math.sqrt(low * high)
