"""What a user states: the measurements, the conditions under which they were taken, and what is unknown."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surgeline.errors import SurgelineError, unknown_name
from surgeline.simulation.keywords import by_name


@dataclass(frozen=True)
class Unknown:
    """A value to estimate. Each number is in SI or is text with a unit.

    start: where the search begins; by default at the model's own value.
    min, max: bounds, on top of those that the component declares.
    prior: a pair (mean, standard deviation) of what is known beforehand.
    """

    start: float | str | None = None
    _: KW_ONLY
    min: float | str | None = None
    max: float | str | None = None
    prior: tuple[float | str, float | str] | None = None


class Experiment:
    """Samples of some variables against time, and how the plant was run.

    t: the sample times in seconds, at any spacing.
    measured: for each variable an array in SI, one value for each time, with NaN where there is none.
    noise: for any of those variables its standard deviation, or one for each sample. The others' are estimated.
    offset, gain, drift: for any of those variables, a number or an Unknown. Its sensor reads
        gain * value + offset + drift * (t - t[0]).
    name: what tables and plots call this experiment.

    The other keywords are those of `Model.simulate`: `initial` holds at `start`, which is 0 by default. An input given
    as an array is interpolated across its gaps. A value under `initial`, `parameters` or `inputs` may be an Unknown,
    which is then estimated for this experiment alone.
    """

    def __init__(
        self,
        t: ArrayLike,
        measured: Mapping[str, ArrayLike],
        *,
        inputs: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | str | None = None,
        parameters: Mapping[str, Any] | None = None,
        guess: Mapping[str, Any] | None = None,
        start: float | str | None = None,
        noise: Mapping[str, Any] | None = None,
        name: str = "",
        offset: Mapping[str, Any] | None = None,
        gain: Mapping[str, Any] | None = None,
        drift: Mapping[str, Any] | None = None,
    ) -> None:
        self.t = _sample_times(t)
        self.measured = _measured(measured, len(self.t), "sample times")
        self.inputs = dict(by_name(inputs, "inputs"))
        self.parameters = dict(by_name(parameters, "parameters"))
        self.initial: dict[str, Any] | str | None
        if initial is None or isinstance(initial, str):
            self.initial = initial
        else:
            self.initial = dict(by_name(initial, "initial"))
        self.guess = dict(by_name(guess, "guess"))
        self.start = start
        self.noise = _noise(noise, self.measured)
        self.offset = _by_measured(offset, "offset", self.measured)
        self.gain = _by_measured(gain, "gain", self.measured)
        self.drift = _by_measured(drift, "drift", self.measured)
        self.name = str(name)

    def __repr__(self) -> str:
        return f"<Experiment: {', '.join(self.measured)} at {len(self.t)} times>"


class OperatingPoints:
    """Readings of a plant or a characteristic in steady state.

    measured: for each variable an array in SI, one value a point, with NaN where there is none.
    inputs, parameters, guess: a value for all points, or an array of one a point. A point with a NaN here is left out.

    `noise`, `offset`, `gain`, `name` and Unknowns are as in an Experiment.
    """

    def __init__(
        self,
        measured: Mapping[str, ArrayLike],
        *,
        inputs: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        guess: Mapping[str, Any] | None = None,
        noise: Mapping[str, Any] | None = None,
        name: str = "",
        offset: Mapping[str, Any] | None = None,
        gain: Mapping[str, Any] | None = None,
    ) -> None:
        self.measured = _measured(measured, None, "values of the first")
        self.count = len(next(iter(self.measured.values())))
        self.inputs = _point_values(inputs, "inputs", self.count)
        self.parameters = _point_values(parameters, "parameters", self.count)
        self.guess = _point_values(guess, "guess", self.count)
        self.noise = _noise(noise, self.measured)
        self.offset = _by_measured(offset, "offset", self.measured)
        self.gain = _by_measured(gain, "gain", self.measured)
        self.name = str(name)

    def __repr__(self) -> str:
        return f"<OperatingPoints: {', '.join(self.measured)} at {self.count} points>"


def numbers(values: object, subject: str) -> np.ndarray:
    """A flat, non-empty array of floats. Masked values become NaN."""
    try:
        # NumPy would turn dates, durations and complex numbers into floats that mean something else.
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError
        array: np.ndarray = np.array(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise SurgelineError(f"{subject} must be real numbers in SI.") from None
    if array.ndim == 2 and array.shape[1] == 1:  # One column of a table.
        array = array[:, 0]
    if array.ndim != 1 or not array.size:
        raise SurgelineError(f"{subject} must be a flat, non-empty array, not one of shape {array.shape}.")
    return array


def _sample_times(t: ArrayLike) -> np.ndarray:
    times = numbers(t, "The sample times")
    not_finite = np.flatnonzero(~np.isfinite(times))
    if not_finite.size:
        raise SurgelineError(f"Sample time {not_finite[0] + 1} is not a finite number.")
    falls = np.flatnonzero(np.diff(times) < 0)
    if falls.size:
        before, after = times[falls[0] : falls[0] + 2]
        raise SurgelineError(f"Time runs backwards at sample {falls[0] + 2}: {after:g} s follows {before:g} s.")
    return times


def _point_values(given: object, keyword: str, count: int) -> dict[str, Any]:
    """One keyword of OperatingPoints, with each list checked to have one value a point."""
    values = dict(by_name(given, keyword))
    for name, value in values.items():
        if isinstance(value, tuple | list) or np.ndim(value):
            values[name] = _column(value, name, count, "points")
    return values


def _column(values: object, name: str, count: int | None, counted: str) -> np.ndarray:
    array = numbers(values, f"The values of {name}")
    if count is not None and len(array) != count:
        raise SurgelineError(f"{name} has {len(array)} values, but there are {count} {counted}. Mark gaps with NaN.")
    infinite = np.flatnonzero(np.isinf(array))
    if infinite.size:
        raise SurgelineError(f"Value {infinite[0] + 1} of {name} is infinite. Mark gaps with NaN.")
    return array


def _measured(measured: object, count: int | None, counted: str) -> dict[str, np.ndarray]:
    columns = {}
    for name, values in by_name(measured, "measured").items():
        columns[name] = _column(values, name, count, counted)
        count = len(columns[name])
        if np.isnan(columns[name]).all():
            raise SurgelineError(f"{name} has no samples: all its values are NaN.")
    if not columns:
        raise SurgelineError("`measured` is empty. Give the samples of at least one variable.")
    return columns


def _by_measured(given: object, keyword: str, measured: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """A keyword that says something of the measured variables."""
    values = dict(by_name(given, keyword))
    for name in values:
        if name not in measured:
            raise unknown_name("measured variable", name, measured, f"`{keyword}` names what the experiment lacks: it")
    return values


def _noise(noise: object, measured: Mapping[str, np.ndarray]) -> dict[str, Any]:
    levels = _by_measured(noise, "noise", measured)
    for name, level in levels.items():
        if np.ndim(level):
            levels[name] = _column(level, f"The noise of {name}", len(measured[name]), "samples")
    return levels
