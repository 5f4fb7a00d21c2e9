"""Operating points bound to a model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from surgeline.analysis.linear.sides import sides_of_run
from surgeline.compiler.dae import Trigger
from surgeline.errors import SurgelineError, listing
from surgeline.identification.experiment import OperatingPoints
from surgeline.identification.fit_settings import FitSettings
from surgeline.identification.records import Channel, Misfit, Record
from surgeline.identification.tangent_cache import start_tangents_of, tangents_of
from surgeline.identification.unknowns import CheckedUnknown
from surgeline.modeling import Samples
from surgeline.simulation.problem import Problem
from surgeline.simulation.start.initialisation import StartRequest
from surgeline.simulation.steady_checks import SteadyChecks, SteadyViolation
from surgeline.simulation.tangents import Tangents
from surgeline.symbolic.evaluator import Evaluator

#: The output times of a run that is only started.
_TIME_ZERO = np.zeros(1)


class _OperatingPoint(NamedTuple):
    #: Its place in the user's arrays.
    row: int
    known: dict[str, float | Samples]
    request: StartRequest


class _SolvedPoint(NamedTuple):
    problem: Problem
    #: The arguments of the extended Dae in the steady state: its point, and its parameters.
    point: np.ndarray
    p: np.ndarray


class SteadyRecord(Record):
    """OperatingPoints. Each is one steady start."""

    def __init__(
        self, settings: FitSettings, source: OperatingPoints, unknowns: list[CheckedUnknown], tag: str, first: int
    ) -> None:
        super().__init__(settings, source, unknowns, tag)
        if self.initial_columns:
            raise SurgelineError(
                f"Operating points have no initial values, so {listing(self.initial_columns)} cannot be estimated."
            )
        usable = np.ones(source.count, dtype=bool)
        for value in (*self.parameters.values(), *self.inputs.values()):
            if isinstance(value, np.ndarray):
                usable &= ~np.isnan(value)
        #: The places in the user's arrays of the points that are used.
        self._rows = np.flatnonzero(usable)
        self.take_samples(np.where(usable, np.cumsum(usable) - 1, -1), first, unknowns)

        # A measured state is the best hint as to which steady state is meant.
        dae = settings.plant.dae
        states = {quantity.name for quantity in (*dae.states, *dae.algebraics)}
        hints = {channel.name: self._hint(channel, source.count) for channel in self.channels if channel.name in states}
        self._points = [self._checked_point(row, hints) for row in self._rows.tolist()]
        #: For each Problem, the function from a solved point to each channel's value followed by its tangents.
        self._readers: dict[Problem, Evaluator] = {}
        self._checks: dict[Problem, SteadyChecks] = {}

    def _hint(self, channel: Channel, count: int) -> np.ndarray:
        """The variable's value at each of the user's points, or NaN."""
        values = np.full(count, np.nan)
        values[self._rows[channel.places]] = channel.sensor.corrected(channel.values)
        return values

    def _checked_point(self, row: int, hints: Mapping[str, np.ndarray]) -> _OperatingPoint:
        plant = self.settings.plant
        guess = _values_at(self.source.guess, row)
        # The user's guess wins over a hint, and a hint over the plant's own guess.
        hinted = {name: value for name, value in _values_at(hints, row).items() if name not in guess}
        try:
            guesses = plant.start_request("steady", guess).guesses
            known = plant.values(_values_at(self.parameters, row), _values_at(self.inputs, row))
        except SurgelineError as error:
            raise SurgelineError(f"Point {row + 1}: {error}") from None
        return _OperatingPoint(row, known, StartRequest({}, {**guesses, **hinted}, steady=True))

    def misfit(self, values: np.ndarray, steps: np.ndarray, horizon: float = 1.0) -> Misfit:
        estimates = {name: float(values[column]) for name, column in self.parameter_columns.items()}
        parameter_steps = steps[list(self.parameter_columns.values())]
        first = self._solve(self._points[0], estimates, parameter_steps)

        needs_solving = first.problem.layout.recorded.size > 0
        # Other parameters may call for another Problem, or be out of range.
        parameters_differ = any(isinstance(value, np.ndarray) for value in self.parameters.values())
        has_checks = bool(self._checks[first.problem].triggers)
        violations = []
        if needs_solving or parameters_differ or has_checks:
            others = [self._solve(point, estimates, parameter_steps) for point in self._points[1:]]
            table = np.array([self._read(solved) for solved in (first, *others)])
            violations = self._violations([first, *others])
        else:
            table = self._read_all_like(first)

        table = table.reshape(len(self._points), len(self.channels), -1)
        readings = {
            channel.name: (table[:, index, 0], table[:, index, 1:]) for index, channel in enumerate(self.channels)
        }
        return dataclasses.replace(self.compare(readings, values, steps), violations=violations)

    def _violations(self, solved_points: list[_SolvedPoint]) -> list[SteadyViolation]:
        """One for each check that does not hold somewhere, with the numbers of those points."""
        numbers: dict[Trigger, list[str]] = {}
        for point, solved in zip(self._points, solved_points, strict=True):
            checks = self._checks[solved.problem]
            for trigger in checks.violated(np.concatenate([solved.point, solved.p])):
                numbers.setdefault(trigger, []).append(str(point.row + 1))
        violations = []
        for trigger, where in numbers.items():
            noun = "point" if len(where) == 1 else "points"
            violations.append(SteadyViolation(trigger, f"{noun} {listing(where)}"))
        return violations

    def _solve(self, point: _OperatingPoint, estimates: dict[str, float], steps: np.ndarray) -> _SolvedPoint:
        settings = self.settings
        plant = settings.plant
        parameters = list(self.parameter_columns)
        idle_moves: list[dict[str, float]] = [] if parameters else [{}]  # There must be at least one direction.
        given = point.known | estimates
        try:
            problem, run = plant.prepare(_TIME_ZERO, 0.0, given, point.request, settings.rtol, settings.atol)
            tangents = tangents_of(plant, problem, parameters, len(idle_moves))
            run.p = sides_of_run(problem, run, parameters).p
            start_tangents = start_tangents_of(plant, problem, parameters, point.request)
            seeds = start_tangents(run, point.request, steps, idle_moves)
        except SurgelineError as error:
            raise SurgelineError(f"Point {point.row + 1}: {error}") from None
        if problem not in self._readers:
            self._checks[problem] = SteadyChecks(tangents.problem.dae)
            self._readers[problem] = self._reader(problem, tangents)

        extended = tangents.extended(run, steps, seeds)
        start = extended.start
        row = np.concatenate([start.x, start.z, start.d, start.w])
        points = tangents.problem.points(_TIME_ZERO, row[None], run.inputs)
        return _SolvedPoint(problem, points[0], extended.p)

    def _reader(self, problem: Problem, tangents: Tangents) -> Evaluator:
        measured = ca.vertcat(*(problem.dae.expression(channel.name) for channel in self.channels))
        with_tangents = ca.horzcat(measured, tangents.extension.tangent(measured))
        return Evaluator(tangents.problem.dae.arguments, [ca.vec(with_tangents.T)])

    def _read(self, solved: _SolvedPoint) -> np.ndarray:
        return self._readers[solved.problem](np.concatenate([solved.point, solved.p]))

    def _read_all_like(self, first: _SolvedPoint) -> np.ndarray:
        """Read all points in one call, where they differ from the first only in their inputs."""
        arguments = np.tile(np.concatenate([first.point, first.p]), (len(self._points), 1))
        p = arguments[:, len(first.point) :]
        for name, values in self.inputs.items():
            if isinstance(values, np.ndarray):
                # A constant input is one of the Problem's parameters.
                column = first.problem.rows[self.settings.plant.settable(name).name]
                p[:, column] = values[self._rows]
        return self._readers[first.problem].rows(arguments, np.empty(0))


def _values_at(given: Mapping[str, Any], row: int) -> dict[str, Any]:
    """The values of one point, without its gaps."""
    picked = {}
    for name, value in given.items():
        if isinstance(value, np.ndarray):
            value = value.item(row)
        is_gap = value != value  # Only NaN differs from itself, and a value may also be a text.
        if not is_gap:
            picked[name] = value
    return picked
