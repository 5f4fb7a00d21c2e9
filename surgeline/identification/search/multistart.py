"""The best of the searches from the user's start and from random ones."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.data import FitData
from surgeline.identification.search.local_search import LocalSearch
from surgeline.identification.search.progress_line import ProgressLine
from surgeline.identification.search.strategy import SearchResult, better, search_from

#: An effect outside this range, in spreads for one unit of the unknown, is rounding or a singularity. It gives no size.
_LEAST_EFFECT = 1e-9
_MOST_EFFECT = 1e12

#: From a start and the kind of shooting to the best fit that can be found from there.
Method = Callable[[LocalSearch, np.ndarray, str], SearchResult]


@dataclass(frozen=True)
class SearchOptions:
    """The keywords of `fit` that steer the search."""

    shooting: str
    starts: int
    seed: int
    threads: int | None
    max_iterations: int
    progress: bool


def best_of_starts(data: FitData, options: SearchOptions, method: Method = search_from) -> tuple[SearchResult, int]:
    """The best result, and the iterations of all searches together."""
    unknowns = data.unknowns
    # Without unknowns, there is only one run to compare with the samples.
    shooting = options.shooting if len(unknowns) else "single"

    def attempt(search: LocalSearch, q: np.ndarray) -> SearchResult | SurgelineError:
        try:
            return method(search, q, shooting)
        except SurgelineError as error:
            return error

    with contextlib.closing(ProgressLine(options.progress)) as progress:
        searches = [LocalSearch(data, options.max_iterations, progress) for _ in range(options.starts)]
        _scale_zero_starts(searches[0])
        given = unknowns.coordinates(unknowns.start)
        starts = [given, *unknowns.scattered(options.starts - 1, options.seed, around=given)]

        threads = _thread_count(data.records[0].settings.solver.name, options)
        if threads == 1:
            ends = list(map(attempt, searches, starts))
        else:
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(threads) as pool:
                try:
                    ends = list(pool.map(attempt, searches, starts))
                finally:
                    progress.close()  # After Ctrl-C, this ends the searches that are still running.

    results = [end for end in ends if isinstance(end, SearchResult)]
    if not results:
        advice = "The fit cannot begin from these starting values. " if len(unknowns) else ""
        raise SurgelineError(f"{advice}{ends[0]}")
    iterations = sum(search.iterations for search in searches)
    return functools.reduce(better, results), iterations


def _thread_count(solver: str, options: SearchOptions) -> int:
    if solver != "native":
        return 1  # IDAS runs one at a time, whatever the number of threads.
    allowed = options.threads or os.cpu_count() or 1
    return min(allowed, options.starts)


def _scale_zero_starts(search: LocalSearch) -> None:
    """An unknown that starts at zero is given the size at which it would move the samples by their spread."""
    unknowns = search.data.unknowns
    if not (unknowns.start == 0).any():
        return
    # If the start cannot be run, the search will say so.
    with contextlib.suppress(SurgelineError), np.errstate(divide="ignore"):
        first = search.rough(unknowns.coordinates(unknowns.start))
        sample_slopes = first.jacobian[: len(first.errors)]
        effects = np.sqrt(np.mean(sample_slopes**2, axis=0)) / unknowns.scale
        usable = (effects > _LEAST_EFFECT) & (effects < _MOST_EFFECT)
        unknowns.rescale(np.where(usable, 1 / effects, np.inf))
