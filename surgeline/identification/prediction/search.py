"""From one start to the likeliest unknowns and noise levels, with steps of the filter that are short enough."""

from __future__ import annotations

import contextlib
import functools

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.goodness_of_fit import is_uncorrelated
from surgeline.identification.objective import Evaluation, Objective
from surgeline.identification.prediction.filter_functions import filter_of
from surgeline.identification.prediction.likelihood import Likelihood, LikelihoodEvaluation, likelihood
from surgeline.identification.prediction.noise_model import NoiseModel
from surgeline.identification.prediction.starts import starts
from surgeline.identification.search.local_search import TRIAL_ITERATIONS, LocalSearch
from surgeline.identification.search.multistart import SearchOptions, best_of_starts
from surgeline.identification.search.shooting import is_better
from surgeline.identification.search.strategy import SearchResult
from surgeline.identification.search.trust_region import Descent

#: As `Fit.method` gives it.
PREDICTION_ERRORS = "prediction errors"

#: A descent that may yet be thrown away gets this many iterations.
_FURTHER_ITERATIONS = 50
#: The most steps into which a usual sample interval is divided.
_MOST_SUBSTEPS = 512
#: A search begins with steps so short that halving them moves most predictions by less than this share of their errors.
_ROUGH_AGREEMENT = 0.1
#: It ends with steps so short that halving them moves no estimate by more than this many standard errors...
_SETTLED = 0.2
#: ...or this share of its size, for data that hold next to no noise.
_SETTLED_SHARE = 1e-6
#: A correction for the plant's curvature is trusted if it moves the estimates by at most this many standard errors.
_MOST_CORRECTION = 5
#: Each process noise is first tried at these multiples of its start.
_NOISE_FACTORS = 10.0 ** np.arange(-3, 4)
#: A noise level is out of sight if doubling it would change the deviance by about this much or less.
_OUT_OF_SIGHT = 0.1


def best_of_predictions(model: NoiseModel, options: SearchOptions) -> tuple[SearchResult, int]:
    """The best result from all starts, and the iterations of all searches together."""
    data = model.data
    # A plant that the filter cannot take is refused here, since no other start would help.
    for record in data.time_records.values():
        filter_of(record, data.unknowns.start)
    return best_of_starts(data, options, functools.partial(_search_from, model))


def _search_from(model: NoiseModel, search: LocalSearch, q: np.ndarray, shooting: str) -> SearchResult:
    """Other starts are tried until the prediction errors are uncorrelated."""
    best = None
    errors = []
    for start in starts(model, search, q, shooting):
        search.method = PREDICTION_ERRORS
        try:
            descent = _descend(model, search, start)
        except SurgelineError as error:
            errors.append(error)
            continue
        if best is None or is_better(descent, best):
            best = descent
        if best.status == "converged" and is_uncorrelated(best.end):
            break
    if best is None:
        raise errors[0]
    if best.status == "out of iterations":
        best = search.polish(best.end, search.max_iterations)
    return _corrected(search, _refined(search, best, search.max_iterations))


def _descend(model: NoiseModel, search: LocalSearch, q: np.ndarray) -> Descent:
    # Far from the answer, all errors would be put down to the disturbances, and the sensors taken for exact.
    sensors = list(model.measurement_columns.values())
    near = search.descend(_first_evaluation(model, q), TRIAL_ITERATIONS, pinned=sensors).end
    descent = search.polish(near, _FURTHER_ITERATIONS)
    revived = _with_revived_noise(descent.end)
    if revived is descent.end:
        return descent
    return search.polish(revived.objective(revived.q), _FURTHER_ITERATIONS)


def _with_revived_noise(end: Evaluation) -> Evaluation:
    """A level that has sunk out of sight has no slope on its log scale, so larger ones are tried."""
    unknowns = end.objective.data.unknowns
    best = end
    for column, unknown in enumerate(unknowns.checked):
        if unknown.is_noise and np.linalg.norm(end.jacobian[:, column]) < _OUT_OF_SIGHT:
            point = best.q.copy()
            point[column] = 0.0  # That is its start.
            with contextlib.suppress(SurgelineError):
                trial = _likeliest_multiple(end.objective, point, [column])
                if trial.cost < best.cost - _OUT_OF_SIGHT:
                    best = trial
    return best


def _first_evaluation(model: NoiseModel, q: np.ndarray) -> Evaluation:
    """At the best of a few process noises, and with enough substeps to begin."""
    values = model.data.unknowns.values(q)
    disturbances = list(model.process_columns.values())
    substeps = 1
    coarse = None
    while True:
        objective = likelihood(model, values, substeps)
        try:
            if coarse is None and disturbances:
                # Far from the answer this is a large noise, with which the filter follows in spite of its model.
                q = _likeliest_multiple(objective, q, disturbances).q
            fine = objective(q, slopes="none")
        except SurgelineError:
            # Shorter steps may follow a plant that ran away within a long one.
            if substeps == _MOST_SUBSTEPS:
                raise
            fine = None
        if coarse is not None and fine is not None:
            change = (fine.errors - coarse.errors) / fine.objective.noise
            if np.median(np.abs(change)) < _ROUGH_AGREEMENT or substeps == _MOST_SUBSTEPS:
                return coarse.objective(q)
        coarse = fine
        if substeps == _MOST_SUBSTEPS:
            return objective(q)
        substeps *= 2


def _likeliest_multiple(objective: Objective, q: np.ndarray, columns: list[int]) -> Evaluation:
    """With these noise levels times the best of a few factors, and without slopes."""
    assert isinstance(objective, Likelihood)
    unknowns = objective.data.unknowns
    trials = []
    failure = None
    for factor in _NOISE_FACTORS:
        point = q.copy()
        point[columns] += np.log(factor)
        try:
            trials.append(objective(np.clip(point, unknowns.lowest, unknowns.highest), slopes="none"))
        except SurgelineError as error:
            failure = failure or error
    if failure and not trials:
        raise failure
    return min(trials, key=lambda trial: trial.cost)


def _refined(search: LocalSearch, descent: Descent, iterations: int) -> SearchResult:
    """Halve the filter's steps and fit again, until that no longer moves the estimates; and say if it still does."""
    detail = ""
    while descent.status != "out of iterations":
        coarse = descent.end
        assert isinstance(coarse, LikelihoodEvaluation)
        finer = None
        if coarse.objective.substeps < _MOST_SUBSTEPS:
            with contextlib.suppress(SurgelineError):
                finer = _with_half_steps(coarse)
        if finer is None:
            doubt = (
                f"The Kalman filter's steps could not be made so short that they do not bias the estimates{detail}. "
                "The samples may be too far apart for this plant, or its equations may jump."
            )
            return SearchResult(descent, PREDICTION_ERRORS, (doubt,))
        descent = search.polish(finer, iterations)
        shift = _shift(coarse, descent.end)
        if shift <= _SETTLED:
            break
        detail = f": the last halving moved them by {shift:.1f} standard errors"
    return SearchResult(descent, PREDICTION_ERRORS)


def _with_half_steps(coarse: LikelihoodEvaluation) -> Evaluation:
    """With little process noise, even this change may throw the filter off a chaotic plant. It then gets more."""
    finer = coarse.with_half_steps()
    disturbances = list(coarse.objective.model.process_columns.values())
    if disturbances and finer.cost - coarse.cost > len(coarse.errors):
        point = finer.q.copy()
        point[disturbances] = 0.0  # That is their start.
        return finer.objective(_likeliest_multiple(finer.objective, point, disturbances).q)
    return finer


def _corrected(search: LocalSearch, found: SearchResult) -> SearchResult:
    """Fit again with the terms of second order in the states' errors, or say that those are too large for it."""
    linear = found.descent.end
    assert isinstance(linear, LikelihoodEvaluation)
    if found.descent.status != "converged" or found.doubts:
        return found
    with contextlib.suppress(SurgelineError):
        descent = search.polish(linear.corrected(), _FURTHER_ITERATIONS)
        shift = _shift(linear, descent.end)
        if descent.status == "converged" and shift <= _MOST_CORRECTION:
            if shift <= _SETTLED:
                return SearchResult(descent, PREDICTION_ERRORS)
            # A correction that matters must not depend on the steps either.
            corrected = _refined(search, descent, _FURTHER_ITERATIONS)
            is_settled = corrected.descent.status == "converged" and not corrected.doubts
            if is_settled and _shift(linear, corrected.descent.end) <= _MOST_CORRECTION:
                return corrected
    doubt = (
        "The plant is far from linear within the Kalman filter's doubt of its states. That may bias the estimates by "
        "several standard errors. Split the record at long gaps into experiments, or measure more of the states."
    )
    return SearchResult(found.descent, PREDICTION_ERRORS, (doubt,))


def _shift(coarse: Evaluation, fine: Evaluation) -> float:
    """The most that any combination of the unknowns has moved, in its standard errors."""
    step = fine.q - coarse.q
    step[np.abs(step) < _SETTLED_SHARE] = 0.0
    return float(np.linalg.norm(fine.jacobian @ step))
