"""An Experiment bound to a model."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from surgeline.analysis.linear.sides import sides_of_run
from surgeline.errors import SurgelineError, listing
from surgeline.identification.experiment import Experiment, numbers
from surgeline.identification.fit_settings import FitSettings
from surgeline.identification.records import Channel, Misfit, Record, refuse_given_twice
from surgeline.identification.tangent_cache import start_tangents_of, tangents_of
from surgeline.identification.unknowns import CheckedUnknown
from surgeline.modeling import Samples
from surgeline.modeling.units import to_si
from surgeline.simulation.contract import Run
from surgeline.simulation.failures import violations_of
from surgeline.simulation.keywords import checked_max_step, output_times
from surgeline.simulation.local_time import local_time
from surgeline.simulation.problem import Problem
from surgeline.simulation.start.initialisation import StartRequest
from surgeline.simulation.tangents import Tangents

#: Tangents only steer the search, so their absolute tolerance may be this many times the states'.
_TANGENT_SLACK = 1e4
#: Samples that begin this many times their own span after zero carry a clock's time, and are not meant to start at 0.
_FAR_FROM_ZERO = 1000
#: Fewer samples show no correlation time.
_FEWEST_SAMPLES = 16
#: Samples that are less correlated with their neighbours are mostly noise, which says nothing about the plant's pace.
_LEAST_CORRELATION = 0.2
#: Half a period apart, even cycles have a correlation below this. Noise seldom has.
_CYCLE_CORRELATION = -0.6
#: From one short lag to twice and four times that, the second fall of the correlation is 4 times the first for a smooth
#: signal, and at most twice for a random walk. The lag is a share of the correlation time.
_SMOOTH_RATIO = 2.7
_SHORT_LAG = 0.1


class TimeRecord(Record):
    """An Experiment. It is one run."""

    def __init__(
        self, settings: FitSettings, source: Experiment, unknowns: list[CheckedUnknown], tag: str, first: int
    ) -> None:
        super().__init__(settings, source, unknowns, tag)
        # Several samples may share one time.
        times, places = np.unique(source.t, return_inverse=True)
        self.begin, self.times = _begin_and_times(times, source.start)
        self._max_step = checked_max_step(settings.max_step, self.times.item(-1) - self.begin)
        self.take_samples(places, first, unknowns)
        inputs = {name: _without_gaps(name, value, source.t) for name, value in self.inputs.items()}
        self._known = settings.plant.values(self.parameters, inputs)
        #: The sample times as the user gave them. `times` are those of the runs.
        self.clock_times = self.times
        if local := local_time(settings.plant, self.begin, self.times, self._known):
            self.begin = local.start
            self.times = local.times
            self._known = local.values
        self._request = settings.plant.start_request(self._initial_keyword(unknowns), source.guess)

    def _initial_keyword(self, unknowns: list[CheckedUnknown]) -> dict[str, Any] | str | None:
        """`initial` as `simulate` takes it, with each unknown initial value at its start."""
        if isinstance(self.initial, str):
            if self.initial_columns:
                raise SurgelineError(
                    f"A steady start leaves no room for an unknown initial value of {listing(self.initial_columns)}."
                )
            return self.initial
        if not self.initial_columns and not self.settings.initial:
            return self.initial  # None is not the same as {}: it keeps a plant's own steady start.
        given = self.initial or {}
        refuse_given_twice([name for name in self.initial_columns if name in given])
        starts = {name: unknowns[column].start for name, column in self.initial_columns.items()}
        return {**self.settings.initial, **given, **starts}

    def plain_run(self, values: np.ndarray, times: np.ndarray) -> tuple[Problem, Run, StartRequest]:
        """The run to `times` at these values of all unknowns, and the request for its start."""
        settings = self.settings
        for name in self.parameter_columns:
            if isinstance(self._known.get(name), Samples):
                raise SurgelineError(f"The input {name} varies in time, so it is not one number to estimate.")

        given = self._known | {name: values.item(column) for name, column in self.parameter_columns.items()}
        initial = {name: values.item(column) for name, column in self.initial_columns.items()}
        request = StartRequest({**self._request.conditions, **initial}, self._request.guesses, self._request.steady)
        problem, run = settings.plant.prepare(times, self.begin, given, request, settings.rtol, settings.atol)
        run.max_step = self._max_step
        return problem, run, request

    def extended_run(
        self, values: np.ndarray, steps: np.ndarray, times: np.ndarray, extra: int = 0
    ) -> tuple[Tangents, Run]:
        """The run to `times` with its tangents, and at least `extra` directions after those of the parameters."""
        settings = self.settings
        parameters = list(self.parameter_columns)
        problem, run, request = self.plain_run(values, times)
        extra = max(extra, len(self.initial_columns))
        if not parameters:
            extra = max(extra, 1)  # There must be at least one direction.
        tangents = tangents_of(settings.plant, problem, parameters, extra, settings.solver)
        parameter_steps = steps[list(self.parameter_columns.values())]
        initial_moves = [{name: steps[column]} for name, column in self.initial_columns.items()]
        initial_moves += [{}] * (extra - len(initial_moves))
        run.p = sides_of_run(problem, run, parameters).p
        start_tangents = start_tangents_of(settings.plant, problem, parameters, request)
        seeds = start_tangents(run, request, parameter_steps, initial_moves)
        return tangents, tangents.extended(run, parameter_steps, seeds, _TANGENT_SLACK)

    def misfit(self, values: np.ndarray, steps: np.ndarray, horizon: float = 1.0) -> Misfit:
        times = self.times
        if horizon < 1:
            end = times[0] + horizon * (times[-1] - times[0])
            times = times[: np.searchsorted(times, end) + 1]
        tangents, run = self.extended_run(values, steps, times)
        trace = tangents(run, self.settings.solver)
        readings = {channel.name: tangents.read(channel.name, times, trace.rows, run) for channel in self.channels}
        violations = violations_of(tangents.problem.running, trace.violations, run.origin)
        return dataclasses.replace(self.compare(readings, values, steps), violations=violations)

    @cached_property
    def correlation_time(self) -> float:
        """The share of the record over which the measurements stay correlated: a quarter period, if they oscillate."""
        shortest = 1.0
        for channel in self.channels:
            count = len(channel.values)
            if count < _FEWEST_SAMPLES:
                continue
            times = self.times[channel.places]
            covariance = _autocovariance(times, channel.values)
            if covariance[1] > _LEAST_CORRELATION * covariance[0]:
                first_zero = np.argmax(covariance <= 0)
                # The channel may cover only a part of the record.
                share = first_zero / count * np.ptp(times) / np.ptp(self.times)
                if share > 0:
                    shortest = min(shortest, share)
        return shortest

    def swings(self, channel: Channel) -> bool:
        """Whether a channel's samples go through cycles, rather than wander as coloured noise does."""
        if len(channel.values) < _FEWEST_SAMPLES:
            return False
        covariance = _autocovariance(self.times[channel.places], channel.values)
        if covariance.min() < _CYCLE_CORRELATION * covariance[0]:
            return True
        # Uneven cycles lose their correlation as noise does, but they are smooth.
        lag = max(1, int(_SHORT_LAG * np.argmax(covariance <= 0)))
        first, second = -np.diff(covariance[[lag, 2 * lag, 4 * lag]])
        return bool(second > _SMOOTH_RATIO * first > 0)


def _autocovariance(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At evenly spaced lags, but for a factor, by the FFT."""
    count = len(values)
    values = np.interp(np.linspace(times[0], times[-1], count), times, values)
    # Padding to twice the length keeps the ends from wrapping around. The FFT is quick at a length that is a small
    # number times a power of two.
    power_of_two = 1 << (count.bit_length() - 4)
    length = 2 * power_of_two * (count // power_of_two + 1)
    spectrum = np.abs(np.fft.rfft(values - values.mean(), length)) ** 2
    return np.fft.irfft(spectrum)[:count]


def _begin_and_times(times: np.ndarray, start: float | str | None) -> tuple[float, np.ndarray]:
    """When the run begins, and its checked output times."""
    if start is not None:
        return output_times(times, to_si(start, "s", "The start time"))
    span = times[-1] - times[0]
    if span > 0 and times[0] > _FAR_FROM_ZERO * span:
        raise SurgelineError(
            f"The samples begin at {times[0]:g} s, far from 0, where the run would begin. Say when the initial "
            "values hold, with start= or --start, or count time from there."
        )
    return output_times(times, None)


def _without_gaps(name: str, value: Any, times: np.ndarray) -> object:
    """An input of one value a sample, or a pair (times, values), as a pair without NaN. Any other stays as it is."""
    is_list = isinstance(value, tuple | list)
    if not is_list and not getattr(value, "ndim", 0):
        return value
    is_pair = is_list and len(value) == 2 and np.ndim(value[0]) == 1
    if is_pair:
        times = numbers(value[0], f"The times of the input {name}")
        value = value[1]

    values = numbers(value, f"The values of the input {name}")
    if len(values) != len(times):
        raise SurgelineError(f"The input {name} has {len(values)} values for {len(times)} times.")
    known = ~np.isnan(values)
    if not known.any():
        raise SurgelineError(f"The input {name} has no samples: all its values are NaN.")
    return times[known], values[known]
