"""`study`: run a plant's cases and judge them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surgeline.analysis.steady_states.start_review import review_start
from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError, listing, warn
from surgeline.files.plants import study_tables, values
from surgeline.files.plants.reader import load
from surgeline.modeling import Component
from surgeline.modeling.declarations import checked_number
from surgeline.simulation.keywords import by_name
from surgeline.simulation.model import Model, plant_of
from surgeline.simulation.plant import CompiledPlant
from surgeline.studies.cases import Case, read_cases
from surgeline.studies.duration import missed_trips
from surgeline.studies.running import Runner, Verdict
from surgeline.studies.sizing import Sizing, Trial, find_sizes

#: A range must be at least this share of its ends wide, so that its trials differ by more than rounding.
NARROWEST_RANGE = 1e-6


@dataclass(frozen=True)
class Study:
    """The outcome of `study`. `cases` holds by name each case's `passed`, `figures` (in SI), `warnings` and `error`.

    After sizing, they are those at `size`; or, if no size passes, at the one that came nearest.
    """

    cases: Mapping[str, Verdict]
    #: What concerns no single case.
    warnings: Sequence[str]
    # For the reports.
    sizing: Sizing | None = field(repr=False)
    runner: Runner = field(repr=False)
    plant: Component = field(repr=False)

    @property
    def passed(self) -> bool:
        """Whether every case ran to its end and met every requirement."""
        return all(verdict.passed for verdict in self.cases.values())

    @property
    def size(self) -> float | None:
        """The lowest value at an edge of those for which every case passes; None without sizing, or if none does."""
        return self.sizing.size if self.sizing else None

    @property
    def passing(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each stretch of sizes for which every case passes."""
        return self.sizing.windows if self.sizing else []


def study(
    plant: Component | PathLike,
    *,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    requirements: Mapping[str, Mapping[str, Any]] | None = None,
    size: Mapping[str, Sequence[float | str]] | None = None,
    parameters: Mapping[str, Any] | None = None,
    solver: str | None = None,
) -> Study:
    """Run the cases of a plant, or of a plant file, and judge each against the requirements.

    cases, requirements: dicts like the plant file's tables, instead of those in the plant's `settings`.
    size: one parameter with its range, as in {"recycle.kv": (300, 900)}, in which to find the values that pass.
    parameters: values for every case that does not set them itself.
    solver: instead of the plant's; by default "auto".

    A case that fails to run does not pass, and gives a SurgelineWarning. So does each warning of a case's run.
    """
    if not isinstance(plant, Component):
        plant = load(plant)
    given = {"cases": cases, "requirements": requirements, "solver": solver}
    settings = {**vars(plant).get("settings", {}), **{key: value for key, value in given.items() if value is not None}}
    outcome = conduct(plant, Model(plant), settings, parameters, size)
    for text in all_warnings(outcome):
        warn(text)
    return outcome


def all_warnings(outcome: Study) -> Iterator[str]:
    """Those of the whole study, then each case's, and why a case failed to run."""
    yield from outcome.warnings
    for name, verdict in outcome.cases.items():
        for text in verdict.warnings:
            yield f"The case {name!r}: {text}"
        if verdict.error is not None:
            yield f"The case {name!r} failed to run: {verdict.error}"


def conduct(plant: Component, model: Model, settings: Mapping[str, Any], parameters: object, size: object) -> Study:
    """The study of a compiled plant. It keeps its warnings for the caller to show."""
    compiled = plant_of(model)
    settings = _checked_settings(settings, plant)
    cases = read_cases(compiled, settings)
    solving = {key: value for key, value in settings.items() if key in ("solver", "rtol", "atol", "max_step")}
    runner = Runner(model, compiled.values(parameters, None), {"solver": "auto", **solving})

    doubts = []
    if unjudged := [repr(case.name) for case in cases if not case.requirements]:
        doubts.append(f"No requirement applies to {listing(unjudged)}, so running to the end is enough to pass.")
    doubts += missed_trips(cases, compiled.dae, runner.values)
    sizing = None
    if size is not None:
        sizing = _size(runner, cases, *_checked_range(size, compiled))
        doubts += _doubts_of(sizing)
        chosen = sizing.nearest.size if sizing.size is None else sizing.size
        runner = dataclasses.replace(runner, values={**runner.values, sizing.name: chosen})
    return Study({case.name: _judged(case, runner, plant) for case in cases}, doubts, sizing, runner, plant)


def _judged(case: Case, runner: Runner, plant: Component) -> Verdict:
    verdict = runner.verdict(case)
    of_the_start = review_start(plant, runner.model, runner.keywords(case))
    return dataclasses.replace(verdict, warnings=[*of_the_start, *verdict.warnings])


def _checked_settings(settings: Mapping[str, Any], plant: Component) -> dict[str, Any]:
    """They may have been given or changed in Python, and then no reader has seen them."""
    simulation = {key: value for key, value in settings.items() if key not in study_tables.STUDY_TABLES}
    checked = values.settings(simulation, plant)
    checked["cases"], _ = study_tables.cases(settings.get("cases", {}), plant, Path())
    checked["requirements"] = study_tables.requirements(settings.get("requirements", {}))
    return checked


def _checked_range(size: object, plant: CompiledPlant) -> tuple[str, float, float]:
    ranges = list(by_name(size, "size").items())
    if len(ranges) != 1 or not isinstance(ranges[0][1], list | tuple) or len(ranges[0][1]) != 2:
        raise SurgelineError("`size` takes one parameter with its range, as in {'recycle.kv': (300, 900)}.")
    name, ends = ranges[0]
    quantity = plant.settable(name)
    low, high = (checked_number(end, quantity, name) for end in ends)
    if not high - low > NARROWEST_RANGE * abs(low):
        raise SurgelineError(f"The range of {name} must rise, but goes from {ends[0]} to {ends[1]}.")
    return quantity.name, low, high


def _size(runner: Runner, cases: Sequence[Case], name: str, low: float, high: float) -> Sizing:
    if not any(case.requirements for case in cases):
        raise SurgelineError(f"There is no requirement to size {name} for. Add a [requirements] table.")
    if name in runner.values:
        raise SurgelineError(f"{name} cannot be both sized and set.")
    if setting := [repr(case.name) for case in cases if name in case.changes]:
        raise SurgelineError(f"{name} cannot be sized, since it is set by {listing(setting)}. Take it out of there.")

    def attempt(sizes: list[float]) -> list[Trial]:
        by_case = {case.name: runner.verdicts(case, name, sizes) for case in cases}
        return [Trial(size, {key: runs[run] for key, runs in by_case.items()}) for run, size in enumerate(sizes)]

    return find_sizes(name, low, high, attempt)


def _doubts_of(sizing: Sizing) -> list[str]:
    name = sizing.name
    if not sizing.windows:
        return [f"No value of {name} in its range passes. The figures are those of the value that came nearest."]
    if not sizing.edges:
        return [f"Every value of {name} that was tried passes, so the size is only the lower end of its range."]
    doubts = []
    if len(sizing.windows) > 1:
        doubts.append(f"The values of {name} that pass lie in {len(sizing.windows)} separate stretches.")
    _, beyond = sizing.edges[0]
    if all(requirement is None for _, requirement in beyond.shortfalls):
        case, verdict = next(item for item in beyond.verdicts.items() if item[1].error is not None)
        doubts.append(f"No requirement sets the size of {name}. Beyond it, {case!r} fails to run: {verdict.error}")
    return doubts
