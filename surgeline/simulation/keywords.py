"""Checking those keywords of a run that need no knowledge of the plant."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surgeline.compiler.dae import Quantity
from surgeline.errors import SurgelineError, unknown_name
from surgeline.modeling import Samples
from surgeline.modeling.declarations import check_range, checked_number
from surgeline.modeling.units import to_si
from surgeline.simulation.contract import MOST_FORCED_STEPS

SOLVERS = ("idas", "native", "auto")
DEFAULT_POINTS = 1001
DEFAULT_RTOL = 1e-8
DEFAULT_ATOL = 1e-10
#: A smaller relative tolerance would be below the rounding error of a step.
SMALLEST_RTOL = 1e-15

_UNIT_GRID = np.arange(DEFAULT_POINTS) / (DEFAULT_POINTS - 1)


def by_name(values: object, keyword: str) -> Mapping[str, Any]:
    """The dict that was given for a keyword, if any."""
    if values is None:
        return {}
    # The first test only saves time: the one for an abstract class is slow.
    if type(values) is not dict and not isinstance(values, Mapping):
        raise SurgelineError(f"`{keyword}` must be a dict of values by name, not {type(values).__name__}.")
    return values


def check_whole_number(keyword: str, number: int, least: int) -> None:
    if not isinstance(number, numbers.Integral) or number < least:
        raise SurgelineError(f"`{keyword}` must be a whole number of at least {least}, not {number!r}.")


def input_value(value: Any, quantity: Quantity, times: np.ndarray | None) -> float | Samples:
    """A constant, Samples, a pair (times, values), or one value for each of `times`."""
    if callable(value) or hasattr(value, "equations"):
        raise SurgelineError(
            f"The input {quantity.name} takes a number or Samples(times, values). For a formula, connect a component."
        )
    is_sequence = isinstance(value, tuple | list)
    try:
        if is_sequence and len(value) == 2 and np.ndim(value[0]) == 1:
            value = Samples(*value)
        elif is_sequence or getattr(value, "ndim", 0) > 0:
            value = Samples([] if times is None else times, value)
    except SurgelineError as error:
        raise SurgelineError(f"The input {quantity.name}: {error}") from None
    if not isinstance(value, Samples):
        return checked_number(value, quantity, quantity.name)
    for extreme in (value.values.min(), value.values.max()):
        check_range(extreme, quantity, quantity.name)
    return value


def output_times(stop: Any, start: float | None) -> tuple[float, np.ndarray]:
    """The start and the output times. Without a start, a run begins at zero or at its first output, if that is less."""
    if _is_single_time(stop):
        start = start or 0.0
        return start, _even_times(start, to_si(stop, "s", "The end time"))
    times = _listed_times(stop)
    first = times.item(0)
    if start is None:
        start = min(0.0, first)
    if first < start:
        raise SurgelineError(f"The first output time, {first:g} s, is before the start of the run, {start:g} s.")
    return start, times


def _is_single_time(stop: Any) -> bool:
    # np.ndim alone would do, but it is slow, so the usual types are asked first.
    if type(stop) is np.ndarray:
        return stop.ndim == 0
    return isinstance(stop, float | int | str) or np.ndim(stop) == 0


def _even_times(start: float, end: float) -> np.ndarray:
    if end <= start:
        raise SurgelineError(f"The end time, {end:g} s, must be after the start of the run, {start:g} s.")
    times = _UNIT_GRID * (end - start) + start
    times[-1] = end  # Rounding may have moved it.
    return times


def _listed_times(given: ArrayLike) -> np.ndarray:
    try:
        times = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise SurgelineError("The output times must be numbers, in seconds.") from None
    if times.ndim == 1 and times.size:
        row = _first_not_rising(times)
        # If all rise, the two ends speak for the finiteness of the rest.
        if row is None:
            if math.isfinite(times.item(0) - times.item(-1)):
                return times
        elif np.isfinite(times).all():
            raise SurgelineError(f"The output times must increase, but {times[row]:g} follows {times[row - 1]:g}.")
    raise SurgelineError("The output times must be a flat, non-empty array of finite numbers.")


def _first_not_rising(times: np.ndarray) -> int | None:
    # Bytes are searched in a fraction of the time that a reduction in NumPy takes to begin.
    place = (times[1:] > times[:-1]).tobytes().find(0)
    return None if place < 0 else place + 1


def tolerances(rtol: Any, atol: Any) -> tuple[float, float]:
    """Both as floats, if they are numbers in range."""
    try:
        if SMALLEST_RTOL <= rtol < 1 and 0 < atol < math.inf:
            return float(rtol), float(atol)
    except (TypeError, ValueError):
        pass
    raise SurgelineError(
        f"rtol must be from {SMALLEST_RTOL:g} to below 1, and atol above 0, but they are {rtol!r} and {atol!r}."
    )


def checked_max_step(max_step: float | str | None, span: float = 0.0) -> float:
    """In seconds, for a run of this span; infinite if there is no bound."""
    if max_step is None or (isinstance(max_step, float) and max_step == math.inf):
        return math.inf
    if isinstance(max_step, bool):
        raise SurgelineError(f"max_step must be a time, such as 0.01 or '10 ms', not {max_step}.")
    seconds = to_si(max_step, "s", "max_step")
    if seconds <= 0:
        raise SurgelineError(f"max_step must be above zero, not {seconds:g} s.")
    if span > MOST_FORCED_STEPS * seconds:
        raise SurgelineError(
            f"With max_step = {seconds:g} s, a run of {span:g} s would take over {MOST_FORCED_STEPS:g} steps. "
            "Give a longer step, or check its unit."
        )
    return seconds


def chosen_solver(solver: str) -> str:
    """The solver to use, with "auto" settled."""
    if solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)
    if solver != "auto":
        return solver
    from surgeline.codegen.toolchain import find_compiler

    return "idas" if find_compiler() is None else "native"
