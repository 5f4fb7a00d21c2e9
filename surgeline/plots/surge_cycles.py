"""Finding surge in a recorded flow."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

#: Swings are looked for at these shares of the flow's whole range, so that mild surge is found beside a large start-up.
_SWINGS = (0.5, 0.2, 0.05, 0.01)
#: Smaller swings than this share of the largest flow are not surge.
_LEAST_SWING = 0.01
#: A cycle follows on from another if its period is within this ratio, and if it keeps this share of the swing.
_PERIOD_RATIO, _KEPT_SWING = 1.25, 0.95


@dataclass(frozen=True)
class Surge:
    """A stretch of three or more like cycles, each of which reaches the left of the surge line."""

    start: float
    end: float
    cycles: int
    #: In hertz, from the later half of the cycles.
    frequency: float
    #: Whether the flow reverses.
    deep: bool


def find_surge(t: np.ndarray, flow: np.ndarray, margin: np.ndarray) -> list[Surge]:
    """The stretches of sustained oscillation. One that dies away is not surge."""
    span, largest = float(np.ptp(flow)), float(np.abs(flow).max())
    for share in _SWINGS:
        if span * share > _LEAST_SWING * largest and (found := _stretches(t, flow, margin, span * share)):
            return found
    return []


def _stretches(t: np.ndarray, flow: np.ndarray, margin: np.ndarray, swing: float) -> list[Surge]:
    falls = [(top, bottom) for top, bottom in pairwise(_turning_points(flow, swing)) if flow[top] > flow[bottom]]
    falls = [(top, bottom) for top, bottom in falls if margin[top : bottom + 1].min() < 0]
    times = np.array([_halfway(t[top : bottom + 1], flow[top : bottom + 1]) for top, bottom in falls])
    sizes, periods = [flow[top] - flow[bottom] for top, bottom in falls], np.diff(times)
    found, first = [], 0
    for last in range(len(falls)):
        # The sampled peaks of a steady cycle differ a little, so a stretch is judged as a whole for decay.
        if last + 1 < len(falls) and sizes[last + 1] > 0.6 * sizes[last]:
            if last == first or 1 / _PERIOD_RATIO < periods[last] / periods[last - 1] < _PERIOD_RATIO:
                continue
            following = last
        else:
            following = last + 1
        middle = (first + last) // 2
        if last - first >= 2 and max(sizes[last - 1 : last + 1]) >= _KEPT_SWING * min(
            sizes[max(first, middle - 1) : middle + 1]
        ):
            period = (times[last] - times[middle]) / (last - middle)
            deep = bool(flow[falls[first][0] : falls[last][1] + 1].min() < 0)
            start = max(float(times[first]), found[-1].end) if found else float(times[first])
            top, bottom = falls[last]
            recovered = bottom + int(np.argmax(flow[bottom:] > (flow[top] + flow[bottom]) / 2))
            end = t[-1] if t[-1] - times[last] < _PERIOD_RATIO * period else t[recovered]
            found.append(Surge(start, float(end), last - first + 1, float(1 / period), deep))
        first = following
    return found


def _turning_points(flow: np.ndarray, swing: float) -> list[int]:
    """The indices of the peaks and troughs that lie more than `swing` from their neighbours."""
    slopes = np.sign(np.diff(flow))
    candidates = [0, *(np.flatnonzero(slopes[1:] != slopes[:-1]) + 1).tolist(), len(flow) - 1]
    points: list[int] = []
    low = high = 0
    for index in candidates:
        if not points:
            low, high = (index if flow[index] < flow[low] else low), (index if flow[index] > flow[high] else high)
            points = sorted([low, high]) if flow[high] - flow[low] > swing else []
        elif (flow[index] - flow[points[-1]]) * (flow[points[-1]] - flow[points[-2]]) > 0:
            points[-1] = index
        elif abs(flow[index] - flow[points[-1]]) > swing:
            points.append(index)
    return points


def _halfway(t: np.ndarray, flow: np.ndarray) -> float:
    """When a fall from `flow[0]` to `flow[-1]` passes its middle."""
    level = (flow[0] + flow[-1]) / 2
    after = int(np.argmax(flow <= level))
    return float(np.interp(level, flow[[after, after - 1]], t[[after, after - 1]]))


def time_above(t: np.ndarray, values: np.ndarray) -> float:
    """How long a signal is above zero, with straight lines between its samples."""
    high, low = np.maximum(values[:-1], values[1:]), np.minimum(values[:-1], values[1:])
    share = np.divide(high, high - low, out=(high > 0).astype(float), where=(high > 0) & (low < 0))
    return float(share @ np.diff(t))
