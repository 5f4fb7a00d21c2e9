"""`fit`: checking the request, and binding its experiments to the model."""

from __future__ import annotations

import dataclasses
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surgeline.analysis.compressor.stand import Rig
from surgeline.errors import SurgelineError, SurgelineWarning, listing, unknown_name
from surgeline.identification.data import FitData
from surgeline.identification.experiment import Experiment, OperatingPoints, Unknown
from surgeline.identification.fit_result import Fit, check_warnings_of
from surgeline.identification.fit_settings import FitSettings
from surgeline.identification.losses import LOSSES, Loss
from surgeline.identification.operating_points import SteadyRecord
from surgeline.identification.prediction.likelihood import Likelihood
from surgeline.identification.prediction.noise_model import NoiseModel, noise_model
from surgeline.identification.prediction.recovery import recovered
from surgeline.identification.prediction.search import best_of_predictions
from surgeline.identification.records import Record
from surgeline.identification.search.local_search import LocalSearch
from surgeline.identification.search.multistart import SearchOptions, best_of_starts
from surgeline.identification.search.strategy import SHOOTING, SearchResult
from surgeline.identification.time_record import TimeRecord
from surgeline.identification.unknowns import CheckedUnknown, Unknowns
from surgeline.maps import Characteristic
from surgeline.simulation.keywords import by_name, check_whole_number, checked_max_step, tolerances
from surgeline.simulation.model import Model, plant_of
from surgeline.simulation.solver_choice import SolverChoice


def fit(
    model: Model | Characteristic,
    experiments: Experiment | OperatingPoints | Sequence[Experiment | OperatingPoints],
    estimate: Mapping[str, Unknown] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    loss: str = "squared",
    shooting: str = "auto",
    starts: int = 1,
    seed: int = 0,
    threads: int | None = None,
    max_iterations: int = 200,
    solver: str = "auto",
    rtol: float = 1e-8,
    atol: float = 1e-10,
    progress: bool = True,
    max_step: float | str | None = None,
    process_noise: Mapping[str, Any] | None = None,
) -> Fit:
    """Estimate parameters and initial values from one experiment or several.

    model: a compiled plant; or a characteristic, to fit to OperatingPoints with the inputs `m_flow` and `speed`.
    estimate: an Unknown for each parameter or constant input that the experiments share. The name of a variable
        stands for an initial value that they share.
    parameters: known values, as in `Model.simulate`.
    loss: "squared", or "huber" or "cauchy" for data with outliers.
    shooting: "single", "multiple", or "auto", which goes on to other methods until only noise is left over.
    starts: how many searches to run: one from the Unknowns' starts, the others from random points drawn with `seed`.
    threads: how many of those run at once; None for one a core.
    max_iterations: of each descent.
    progress: whether a long fit reports to standard error, if that is a terminal.
    process_noise: for states, a number or an Unknown: the standard deviation of what random disturbances add in one
        second. The fit is then by the prediction errors of a Kalman filter.

    Each reason to doubt the result is issued as a SurgelineWarning, and so is each `expect` that does not hold with
    the estimates.
    """
    if loss not in list(LOSSES):
        raise unknown_name("loss", loss, list(LOSSES))
    options = SearchOptions(shooting, starts, seed, threads, max_iterations, progress)
    _check_options(options)
    settings = _settings(model, parameters, solver, rtol, atol)
    settings = dataclasses.replace(settings, max_step=checked_max_step(max_step))
    data = _bind(settings, experiments, _shared_unknowns(settings, estimate), LOSSES[loss])
    disturbances = noise_model(data, process_noise) if by_name(process_noise, "process_noise") else None
    if not len(data.unknowns) and not (disturbances and disturbances.process_columns):
        raise SurgelineError("There is nothing to estimate. Give estimate={name: sl.Unknown(start)}.")

    found, iterations = _search(data, options, disturbances)
    if disturbances is None:
        found, further_iterations = recovered(found, options)
        iterations += further_iterations
    result = _fit(settings, found, iterations, options)
    for text in result.warnings:
        warnings.warn(text, SurgelineWarning, stacklevel=2)
    return result


def _check_options(options: SearchOptions) -> None:
    if options.shooting not in SHOOTING:
        raise unknown_name("kind of shooting", options.shooting, SHOOTING)
    check_whole_number("starts", options.starts, least=1)
    check_whole_number("max_iterations", options.max_iterations, least=1)
    if options.threads is not None:
        check_whole_number("threads", options.threads, least=1)
    check_whole_number("seed", options.seed, least=0)


def _settings(model: Model | Characteristic, parameters: object, solver: str, rtol: float, atol: float) -> FitSettings:
    prefix = ""
    if isinstance(model, Characteristic):
        model = Model(Rig(model))
        prefix = "characteristic."
    settings = FitSettings(plant_of(model), SolverChoice(solver), *tolerances(rtol, atol), prefix=prefix)
    known = {settings.model_name(name): value for name, value in by_name(parameters, "parameters").items()}
    return dataclasses.replace(settings, parameters=known)


def _shared_unknowns(settings: FitSettings, estimate: object) -> list[CheckedUnknown]:
    given = by_name(estimate, "estimate")
    unknowns = [settings.check_unknown(name, name, unknown, shared=True) for name, unknown in given.items()]
    # Two of the user's names may be aliases of one value in the model.
    uses = Counter(unknown.name for unknown in unknowns)
    repeated = [unknown.label for unknown in unknowns if uses[unknown.name] > 1]
    if repeated:
        raise SurgelineError(f"{listing(repeated)} are one and the same value. Estimate only one of them.")
    return unknowns


def _bind(settings: FitSettings, experiments: object, shared: Sequence[CheckedUnknown], loss: Loss | None) -> FitData:
    sources = _sources(experiments)
    unknowns = list(shared)  # Each record appends its own.
    records: list[Record] = []
    first_sample = 0
    for source, tag in zip(sources, _tags(sources), strict=True):
        try:
            if isinstance(source, Experiment):
                records.append(TimeRecord(settings, source, unknowns, tag, first_sample))
            else:
                records.append(SteadyRecord(settings, source, unknowns, tag, first_sample))
        except SurgelineError as error:
            where = f"Experiment {tag.strip('[]')}: " if tag else ""
            raise SurgelineError(f"{where}{error}") from None
        first_sample = records[-1].rows.stop
    return FitData(records, Unknowns(unknowns), loss)


def _sources(experiments: object) -> list[Experiment | OperatingPoints]:
    given = experiments if isinstance(experiments, list | tuple) else [experiments]
    sources = [source for source in given if isinstance(source, Experiment | OperatingPoints)]
    if not sources or len(sources) < len(given):
        raise SurgelineError("The data must be an Experiment or OperatingPoints, or a list of those.")
    return sources


def _tags(sources: Sequence[Experiment | OperatingPoints]) -> list[str]:
    """What follows the name of each experiment's own unknowns, as in "plenum.p[cold]". A lone one needs nothing."""
    if len(sources) == 1:
        return [""]
    tags = [f"[{source.name or number}]" for number, source in enumerate(sources)]
    if len(set(tags)) < len(tags):
        raise SurgelineError("Two experiments have the same name. Give each its own, or none.")
    return tags


def _search(data: FitData, options: SearchOptions, disturbances: NoiseModel | None) -> tuple[SearchResult, int]:
    """The best result, and the iterations that it took."""
    if disturbances is None:
        return best_of_starts(data, options)
    return best_of_predictions(disturbances, options)


def _fit(settings: FitSettings, found: SearchResult, iterations: int, options: SearchOptions) -> Fit:
    objective = found.descent.end.objective
    data = objective.data

    def validate(experiments: object, estimates: np.ndarray) -> Fit:
        known = settings.with_estimates(data.unknowns.checked, estimates)
        other_data = _bind(known, experiments, [], data.loss)
        disturbances = None
        if isinstance(objective, Likelihood) and other_data.time_records:
            disturbances = noise_model(other_data, objective.model.found(estimates))
        result = _fit(known, *_search(other_data, dataclasses.replace(options, starts=1), disturbances), options)
        if not result.converged:
            # That is always the first warning. The stack level is that of the user's call to `Fit.validate`.
            warnings.warn(result.warnings[0], SurgelineWarning, stacklevel=3)
        for text in check_warnings_of(result):
            warnings.warn(text, SurgelineWarning, stacklevel=3)
        return result

    # The Fit searches again for its profiles, and does so without a progress line.
    return Fit(LocalSearch(data, options.max_iterations), found, iterations, validate)
