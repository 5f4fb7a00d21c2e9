"""One descent: Gauss-Newton steps in a trust region, until the cost stops falling.

Lengths are in the coordinates of `Unknowns`, where 1 is about an unknown's own size. A gain in cost is judged by the
variance of the samples: a step of k standard errors towards the minimum gains k^2 times that.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.objective import Evaluation
from surgeline.identification.search.gauss_newton import GaussNewtonModel, StepBounds

#: A descent is "lost" if it is found afterwards to have ended far from data that oscillate.
Status = Literal["converged", "stalled", "out of iterations", "lost"]

#: The first step changes no unknown by more than about half.
_FIRST_RADIUS = 0.5
#: No step changes an unknown on a log scale more than tenfold.
_LONGEST_LOG_STEP = 2.3
#: A step may pass the radius by this factor, which saves finding the exact damping.
_RADIUS_SLACK = 1.05

# A step is judged by the ratio of its actual gain to the predicted one.
#: Above this ratio the model is good, and the region grows to `_GROWTH` times the step.
_GOOD_RATIO = 0.7
_GROWTH = 2.5
#: At or below this one the region shrinks to half the step.
_POOR_RATIO = 0.25
#: At or below this one the cost rose by as much as it should have fallen, and the region shrinks to a quarter.
_FAILED_RATIO = -1.0
#: Any real gain is taken, since its run has been paid for.
_ACCEPTED_RATIO = 1e-4

#: Each iteration begins with the last damping divided by this, so that steps soon become plain Gauss-Newton again.
_DAMPING_DECAY = 30
#: One increase of the damping aims to shorten the step by no more than this factor, plus one.
_MOST_SHORTENING = 10
#: The damping at least doubles each time, so after this many increases no sane problem is left.
_MOST_DAMPINGS = 200
#: A gain below this share of the cost is lost in rounding.
_ROUNDING = 1e-16

#: A gain of this many variances, or a step of 0.003 standard errors, is not worth a run.
_NEGLIGIBLE_GAIN = 1e-5
#: A shorter step is below what the solver resolves.
_SHORTEST_STEP = 1e-9
#: A descent creeps if its last `_CREEP_SPAN` costs lie within this many variances: a tenth of a standard error.
_CREEP_GAIN = 0.01
_CREEP_SPAN = 10

#: In a region at least this wide, it is the minimum that makes a step short, and not the region.
_WIDE_RADIUS = 0.1
#: Half a standard error from the minimum is as good as on it; a corner in the cost may allow no closer.
_CLOSE_GAIN = 0.25
#: So is a point from which the undamped step is shorter than this, as happens with data that hold no noise.
_CLOSE_STEP = 1e-6


@dataclass(frozen=True)
class Descent:
    """Where a descent ended, and why."""

    end: Evaluation
    status: Status
    #: Why the last trial run failed, if it did; or how the descent was lost.
    failure: str = ""


def descend(
    now: Evaluation,
    iterations: int,
    report: Callable[[Evaluation], None],
    tolerance: float = 0.0,
    pinned: Sequence[int] = (),
) -> Descent:
    """Lower the cost until a step would gain less than the share `tolerance` of it, or next to nothing.

    A trial that cannot be run shortens the step. The unknowns `pinned` stay as they are.
    """
    region = _TrustRegion()
    costs = [now.cost]
    failure = ""
    for _ in range(iterations):
        model = GaussNewtonModel(now)
        variance = now.variance
        negligible = max(_NEGLIGIBLE_GAIN * variance, tolerance * now.cost)

        # Along a flat, curved valley, steps could go on long after they have ceased to matter.
        creeping = len(costs) > _CREEP_SPAN and costs[-_CREEP_SPAN] - now.cost < _CREEP_GAIN * variance
        if creeping and _is_at_minimum(model, negligible, pinned):
            return Descent(now, "converged")

        bounds = _step_bounds(now, region.radius, pinned)
        step = region.first_step(model, bounds, negligible)
        while True:
            predicted = model.predicted_gain(step)
            length = _length(step)
            if predicted <= negligible or length < _SHORTEST_STEP:
                if region.radius >= _WIDE_RADIUS or _is_at_minimum(model, negligible, pinned):
                    return Descent(now, "converged", failure)
                return Descent(now, "stalled", failure)

            try:
                trial = now.objective(now.point + step)
            except SurgelineError as error:
                failure = str(error)
                ratio = _FAILED_RATIO
            else:
                failure = ""
                ratio = (now.cost - trial.cost) / predicted
            region.resize(ratio, length)
            if ratio > _ACCEPTED_RATIO:
                break
            step = region.step(model, bounds)

        now = trial
        report(now)
        costs.append(now.cost)
    return Descent(now, "out of iterations", failure)


class _TrustRegion:
    """A box around the current point, and the damping that keeps a step inside it."""

    def __init__(self) -> None:
        self.radius = _FIRST_RADIUS
        self._damping = 0.0

    def first_step(self, model: GaussNewtonModel, bounds: StepBounds, negligible: float) -> np.ndarray:
        """The first step to try from a new point."""
        self._damping /= _DAMPING_DECAY
        inherited = self._damping
        step = self.step(model, bounds)
        if inherited and model.predicted_gain(step) <= negligible:
            # Old damping may hide a weak direction, and would then end the descent too soon.
            self._damping = 0.0
            step = self.step(model, bounds)
        return step

    def step(self, model: GaussNewtonModel, bounds: StepBounds) -> np.ndarray:
        """Raise the damping until the step fits in the region."""
        for _ in range(_MOST_DAMPINGS):
            step = model.step(self._damping, bounds)
            length = _length(step)
            if length <= _RADIUS_SLACK * self.radius:
                return step
            # The cost's curvature along the step is the damping that would about halve it.
            gain = max(model.predicted_gain(step), _ROUNDING * abs(model.at.cost))
            curvature = gain / (step @ step)
            excess = min(length / self.radius - 1, _MOST_SHORTENING)
            self._damping = max(2 * self._damping, self._damping + curvature * excess)
        raise SurgelineError("The derivatives are so large or so small that no step can be computed.")

    def resize(self, ratio: float, length: float) -> None:
        """After a step of this length, which gained `ratio` times what was predicted. NaN counts as a failure."""
        if ratio > _GOOD_RATIO:
            self.radius = max(self.radius, _GROWTH * length)
        elif ratio > _POOR_RATIO:
            pass
        elif ratio > _FAILED_RATIO:
            self.radius = length / 2
        else:
            self.radius = length / 4


def _length(step: np.ndarray) -> float:
    return float(np.abs(step).max(initial=0.0))


def _room(at: Evaluation, pinned: Sequence[int]) -> StepBounds:
    """How far each unknown can move before it meets its own bounds."""
    unknowns = at.objective.data.unknowns
    # Rounding may have left a point just outside a bound. It must still be allowed to stay there.
    lowest = np.minimum(unknowns.lowest - at.q, 0)
    highest = np.maximum(unknowns.highest - at.q, 0)
    lowest[list(pinned)] = 0.0
    highest[list(pinned)] = 0.0
    return StepBounds(lowest, highest)


def _step_bounds(at: Evaluation, radius: float, pinned: Sequence[int]) -> StepBounds:
    lowest, highest = _room(at, pinned)
    logarithmic = at.objective.data.unknowns.logarithmic
    # On a log scale, zero is infinitely far. Damping for an unknown on its way there would hold back all the others,
    # so a bound keeps it in the region instead.
    longest_fall = min(radius, _LONGEST_LOG_STEP)
    lowest = np.where(logarithmic, np.maximum(lowest, -longest_fall), lowest)
    highest = np.where(logarithmic, np.minimum(highest, _LONGEST_LOG_STEP), highest)
    return StepBounds(lowest, highest)


def _is_at_minimum(model: GaussNewtonModel, negligible: float, pinned: Sequence[int]) -> bool:
    """A short step may only mean a small trust region, so this asks what a step in a fresh one would promise."""
    at = model.at
    lowest, highest = _room(at, pinned)
    bounds = StepBounds(np.maximum(lowest, -_FIRST_RADIUS), np.minimum(highest, _FIRST_RADIUS))
    step = model.step(0.0, bounds)

    close = _CLOSE_GAIN * at.variance
    solver_errors = at.objective.data.solver_error_bound[at.rows] / at.objective.noise[at.rows]
    solver_noise = np.sum(solver_errors**2)
    return model.predicted_gain(step) <= max(negligible, close, solver_noise) or _length(step) < _CLOSE_STEP
