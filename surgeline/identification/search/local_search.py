"""Descents on one fit's data, which alternate with estimates of the noise."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from surgeline.identification.data import FitData
from surgeline.identification.objective import Evaluation, Objective
from surgeline.identification.search.trust_region import Descent, descend

#: Is told the method in use and the point reached, after each iteration.
ReportIteration = Callable[[str, Evaluation], None]

#: Each method gets this many iterations to show its worth. Only the best goes on.
TRIAL_ITERATIONS = 25
#: A stage that only prepares the start of the next one gets at most this many.
_STAGE_ITERATIONS = 50
#: Noise levels have settled once a descent changes them by less than this share, far less than they are known to.
_NOISE_TOLERANCE = 3e-3
#: They usually settle in a few rounds. This ends a cycle.
_MOST_NOISE_ROUNDS = 30


class LocalSearch:
    """The descents from one start. It counts their iterations, so each thread needs its own."""

    def __init__(self, data: FitData, max_iterations: int, progress: ReportIteration | None = None) -> None:
        self.data = data
        self.max_iterations = max_iterations
        #: The objective for as long as the noise is not known.
        self.rough = Objective(data, data.rough_noise())
        self.iterations = 0
        #: What the progress report calls the method in use.
        self.method = ""
        self._progress = progress

    def descend(self, at: Evaluation, iterations: int, tolerance: float = 0.0, pinned: Sequence[int] = ()) -> Descent:
        return descend(at, min(self.max_iterations, iterations), self._count_iteration, tolerance, pinned)

    def approach(self, at: Evaluation, tolerance: float) -> Evaluation:
        """Come near the minimum, as a start for the next stage."""
        return self.descend(at, _STAGE_ITERATIONS, tolerance).end

    def polish(self, at: Evaluation, iterations: int = TRIAL_ITERATIONS, pinned: Sequence[int] = ()) -> Descent:
        """Descend and estimate the noise levels in turn, until both settle."""
        if at.objective.estimates_noise:
            return self.descend(at, iterations, pinned=pinned)
        noise_matters = self._noise_moves_minimum(at)
        for _ in range(_MOST_NOISE_ROUNDS):
            assumed = self.data.noise(at.errors)
            descent = self.descend(at.reweighted(noise=assumed), iterations, pinned=pinned)
            found = self.data.noise(descent.end.errors)
            at = descent.end.reweighted(noise=found)
            if not noise_matters or descent.status == "out of iterations":
                break
            if np.allclose(found, assumed, rtol=_NOISE_TOLERANCE, atol=0):
                break
        return dataclasses.replace(descent, end=at)

    def _noise_moves_minimum(self, at: Evaluation) -> bool:
        """In plain least squares with one unknown level, that level only scales the cost."""
        data = self.data
        has_one_level = len(data.noise_groups) == 1 and not np.any(data.stated_noise > 0)
        has_priors_or_gaps = len(at.residuals) > len(at.errors)
        return not has_one_level or has_priors_or_gaps or data.loss is not None

    def _count_iteration(self, now: Evaluation) -> None:
        self.iterations += 1
        if self._progress is not None:
            self._progress(self.method, now)
