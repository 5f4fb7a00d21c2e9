"""From one start to the best fit that can be found from it.

One run through a whole record is the quickest way, but on a limit cycle or an unstable plant its cost has a minimum
every few per cent. So there are two more ways to come near the answer: to fit a growing part of the record, and
multiple shooting. They are tried in turn until only noise is left over.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.data import FitData
from surgeline.identification.goodness_of_fit import explains_data, leaves_only_noise
from surgeline.identification.objective import Evaluation
from surgeline.identification.search.local_search import TRIAL_ITERATIONS, LocalSearch
from surgeline.identification.search.shooting import growing_horizon, is_better, multiple_shooting, single_shooting
from surgeline.identification.search.trust_region import Descent

SHOOTING = ("auto", "single", "multiple")

#: The most random starts that are tried unasked. Each is given up as soon as a part of the record fits badly.
_SPARE_STARTS = 12
#: An unknown is on a plateau if its squared slope is below this share of the cost.
_FLAT_SLOPE = 1e-4
#: Such an unknown is tried at these multiples: near ones for a limit, and far ones for a time constant.
_PLATEAU_FACTORS = (0.8, 0.65, 0.5, 0.1, 0.01, 1e-4, 1.25, 1.5, 2, 10, 100, 1e4)
#: It has left the plateau where the cost has changed by this share, in either direction.
_OFF_PLATEAU = 0.01


class _Method(NamedTuple):
    #: As `Fit.method` gives it.
    name: str
    #: From a start to a minimum, or to None if it gives up.
    run: Callable[[LocalSearch, np.ndarray], Descent | None]


_SINGLE = _Method("single shooting", single_shooting)
_MULTIPLE = _Method("multiple shooting", multiple_shooting)
_GROWING = _Method("a growing horizon", growing_horizon)
_GROWING_QUICKLY = _Method(_GROWING.name, partial(growing_horizon, quick=True, give_up=True))


@dataclass(frozen=True)
class SearchResult:
    """The last descent of a search, and the method that led to it."""

    descent: Descent
    method: str
    #: What the user should know of the way there.
    doubts: tuple[str, ...] = ()


def better(first: SearchResult, second: SearchResult) -> SearchResult:
    """The first, unless the second is better."""
    return second if is_better(second.descent, first.descent) else first


def search_from(search: LocalSearch, q: np.ndarray, shooting: str) -> SearchResult:
    best = _try_methods(search, q, shooting)
    if not leaves_only_noise(best.descent.end):
        restart = _leave_plateau(search, best.descent.end)
        if restart is not None:
            best = better(best, _try_methods(search, restart, shooting))
    if shooting == "auto" and search.data.time_records:
        best = _try_spare_starts(search, q, best)
    return best


def _methods(data: FitData, shooting: str) -> list[_Method]:
    """In the order in which they are tried."""
    if shooting == "single" or not data.time_records:
        return [_SINGLE]
    if shooting == "multiple":
        return [_MULTIPLE]
    if data.oscillates:
        # Single shooting comes last, since it would most likely end in a minimum that is whole cycles off.
        return [_GROWING_QUICKLY, _MULTIPLE, _GROWING, _SINGLE]
    return [_SINGLE, _MULTIPLE, _GROWING]


def _try_methods(search: LocalSearch, q: np.ndarray, shooting: str) -> SearchResult:
    methods = _methods(search.data, shooting)
    best = None
    errors = {}
    for method in methods:
        search.method = method.name
        try:
            descent = method.run(search, q)
        except SurgelineError as error:
            errors[method] = error
            continue
        if descent is None:
            continue
        found = SearchResult(descent, method.name)
        best = found if best is None else better(best, found)
        if best.descent.status != "stalled" and leaves_only_noise(best.descent.end):
            break
    if best is None:
        # The error of single shooting is the one that the user can repeat with `simulate`.
        raise errors.get(_SINGLE) or errors[methods[-1]]
    return _finish(search, best)


def _finish(search: LocalSearch, found: SearchResult) -> SearchResult:
    """If a method has used up its trial, let it go on for as long as the user allows."""
    if found.descent.status != "out of iterations" or search.max_iterations <= TRIAL_ITERATIONS:
        return found
    search.method = found.method
    descent = search.polish(found.descent.end, search.max_iterations)
    return SearchResult(descent, found.method)


def _try_spare_starts(search: LocalSearch, q: np.ndarray, best: SearchResult) -> SearchResult:
    """A model that explains next to nothing may have started where it lacks a feature: an event that never fires."""
    for start in search.data.unknowns.scattered(_SPARE_STARTS, seed=0, around=q):
        if explains_data(best.descent.end):
            break
        search.method = _GROWING.name
        with contextlib.suppress(SurgelineError):
            descent = growing_horizon(search, start, give_up=True)
            if descent is not None:
                found = _finish(search, SearchResult(descent, _GROWING.name))
                best = better(best, found)
    return best


def _leave_plateau(search: LocalSearch, end: Evaluation) -> np.ndarray | None:
    """The best point at which the unknowns that have no slope at `end` have an effect, if there is one."""
    if end.objective.cuts:
        return None  # The trials are single runs, which cannot follow such a record.
    first = end.under(search.rough)
    # An unknown with no slope cannot be found by descent: a limit that the run never reaches, or a time constant far
    # below the sampling period.
    flat = np.sum(first.jacobian**2, axis=0) < _FLAT_SLOPE * first.cost
    best = first
    for index in np.flatnonzero(flat).tolist():
        trials = _try_multiples(search, best.values, index)
        # Even a worse point is of use, since it has a slope to follow.
        changed = [trial for trial in trials if abs(trial.cost - best.cost) > _OFF_PLATEAU * best.cost]
        if changed:
            best = min(changed, key=lambda trial: trial.cost)
    return None if best is first else best.q


def _try_multiples(search: LocalSearch, values: np.ndarray, index: int) -> list[Evaluation]:
    """The cost at other values of one unknown, as far as the plant can be run there."""
    unknowns = search.data.unknowns
    trials = []
    for factor in _PLATEAU_FACTORS:
        tried = values.copy()
        tried[index] *= factor
        tried = np.clip(tried, unknowns.lower, unknowns.upper)
        with contextlib.suppress(SurgelineError):
            trials.append(search.rough(unknowns.coordinates(tried)))
    return trials
