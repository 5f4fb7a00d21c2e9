"""Comparing at equal error: each tool gets the loosest tolerance, in half decades, that meets the problem's limit."""

from __future__ import annotations

import contextlib
import io
import math
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

#: A call that gives an array of shape (..., times, variables), or a list of one array a variable.
Solve = Callable[[], object]
#: Makes a Solve for a tolerance.
Tool = Callable[[float], Solve]

TOLERANCES = [10 ** (-half / 2) for half in range(4, 29)]
#: After a run of this many seconds, tolerances are skipped that would miss the limit threefold if errors follow them.
SLOW = 1.5


@dataclass
class Entry:
    """One tool on one problem."""

    tool: str
    solve: Solve | None = None
    tolerance: float = math.nan
    error: float = math.nan
    seconds: float = math.inf
    #: Before its first run could begin.
    build_seconds: float = 0.0
    #: The same tool at each tolerance of a work-precision plot.
    curve: list[Entry] = field(default_factory=list)

    def figures(self) -> dict[str, object]:
        own = {name: getattr(self, name) for name in ("tolerance", "error", "seconds", "build_seconds")}
        return own | {"curve": [(point.error, point.seconds) for point in self.curve]}


def cpu_seconds(call: Solve) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def best_seconds(call: Solve, budget: float) -> float:
    """The least CPU time of as many calls as fit in `budget` seconds, and of at least one."""
    times = [cpu_seconds(call)]
    while sum(times) + min(times) < budget and len(times) < 500:
        times.append(cpu_seconds(call))
    return min(times)


def calibrate(
    name: str, make: Callable[[], Tool], error_of: Callable[[object], float], limit: float, curve: bool = False
) -> Entry:
    """Find the tool's tolerance. With `curve`, go on to tighter ones for a work-precision plot."""
    entry, began = Entry(name), time.perf_counter()
    tool, skipped_above = make(), math.inf
    for tolerance in TOLERANCES:
        if tolerance > skipped_above:
            continue
        solve = tool(tolerance)
        entry.build_seconds = entry.build_seconds or time.perf_counter() - began
        try:
            with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
                started = time.process_time()
                result = solve()
                seconds = time.process_time() - started
                error = error_of(result)
        except Exception:  # A tolerance so loose that the tool gives up is simply not its tolerance.
            continue
        if seconds > SLOW and math.isfinite(error):
            skipped_above = 3 * tolerance * limit / error
        if curve and error < 1e3 * limit:
            entry.curve.append(Entry(name, solve, tolerance, error, seconds))
        if entry.solve is None and error <= limit:
            entry.solve, entry.tolerance, entry.error, entry.seconds = solve, tolerance, error, seconds
        if entry.solve is not None and not (curve and error > 3e-3 * limit):
            break
    return entry


def race(entries: Iterable[Entry], rounds: int = 5) -> None:
    """Time the tools in turns, so that a change in the machine's pace reaches all alike."""
    entries = list(entries)
    for turn in range(rounds):
        for entry in entries:
            if entry.solve is not None and (turn == 0 or turn * entry.seconds < 2):
                entry.seconds = min(entry.seconds, best_seconds(entry.solve, 0.1))
        for point in (point for entry in entries for point in entry.curve):
            if point.solve is not None and turn * point.seconds < 0.03:
                point.seconds = min(point.seconds, best_seconds(point.solve, 0.008))


def as_array(result: object) -> np.ndarray:
    return np.stack(result, axis=-1) if isinstance(result, list) else np.asarray(result)
