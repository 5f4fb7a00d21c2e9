"""Bounded Gauss-Newton steps in a trust region. Nodes are eliminated by a banded factorisation, in linear time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.objective import Evaluation

#: No step changes an unknown that moves by factors more than tenfold.
_LONGEST_LOG_STEP = 2.3
#: Directions this much weaker than the columns that make them up are rounding noise.
_WEAKEST = 3e-8


@dataclass(frozen=True)
class Outcome:
    """Where a descent ended, and why: "converged", "stalled" or "out of iterations"."""

    end: Evaluation
    status: str
    #: Why the last trial run failed, if it did.
    failure: str = ""


class Quadratic:
    """The Gauss-Newton model of one Evaluation."""

    def __init__(self, at: Evaluation) -> None:
        self.at, self.count = at, at.jacobian.shape[1]
        self._columns = np.column_stack([at.jacobian, at.residuals])
        self._nodes = at.node_jacobian
        if self._nodes is None:
            self._triangle = _triangle(self._columns)
            return
        normal = (self._nodes.T @ self._nodes).tocoo()
        lower = normal.row >= normal.col
        self._bands = np.zeros((int((normal.row - normal.col).max()) + 1, normal.shape[0]))
        self._bands[(normal.row - normal.col)[lower], normal.col[lower]] = normal.data[lower]

    def reduced(self, damping: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """[R r] such that the model is |R dq + r|^2 once the nodes are at their best; and those, as -[N n] @ [dq 1]."""
        if self._nodes is None:
            return self._triangle, np.empty((0, self.count + 1))
        from scipy.linalg import cho_solve_banded, cholesky_banded

        bands = self._bands.copy()
        bands[0] = bands[0] * (1 + 1e-14) + damping
        factor = cholesky_banded(bands, lower=True, check_finite=False), True
        response, left = np.zeros((bands.shape[1], self.count + 1)), self._columns
        for _ in range(2):  # The second pass wins back the digits that the normal equations lose.
            response += cho_solve_banded(factor, self._nodes.T @ left - damping * response, check_finite=False)
            left = self._columns - self._nodes @ response
        return _triangle(np.vstack([left, np.sqrt(damping) * response])), response

    def step(self, damping: float, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """The damped step of the unknowns, within these bounds on it, and of the nodes."""
        triangle, response = self.reduced(damping)
        effects = np.linalg.norm(triangle[:, :-1], axis=0)
        free = (lowest < highest) & (effects > 1e-13 * np.linalg.norm(self.at.residuals))
        slopes, norms = triangle[:, :-1][:, free], np.hypot(effects[free], np.sqrt(damping))
        matrix = np.vstack([slopes / norms, np.diag(np.hypot(np.sqrt(damping) / norms, _WEAKEST))])
        target = np.concatenate([-triangle[:, -1], np.zeros(len(norms))])
        step = np.zeros(self.count)
        step[free] = np.linalg.lstsq(matrix, target)[0] / norms
        if (step < lowest).any() or (step > highest).any():
            step[free] = _bounded(matrix, target, lowest[free] * norms, highest[free] * norms) / norms
        return np.concatenate([step, -response @ np.append(step, 1.0)])

    def gain(self, step: np.ndarray) -> float:
        """How much the model says that this step lowers the cost."""
        change = self.at.jacobian @ step[: self.count]
        if self._nodes is not None:
            change += self._nodes @ step[self.count :]
        return -float(change @ (2 * self.at.residuals + change))


def _triangle(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _bounded(matrix: np.ndarray, target: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    from scipy.optimize import lsq_linear

    size = np.linalg.norm(target) or 1.0
    lowest, highest = lowest / size, np.maximum(highest / size, np.nextafter(lowest / size, np.inf))
    return size * lsq_linear(matrix, target / size, (lowest, highest), method="bvls", tol=1e-14).x


def descend(
    now: Evaluation,
    iterations: int,
    report: Callable[[Evaluation], None],
    enough: float = 0.0,
    pinned: int | None = None,
) -> Outcome:
    """Lower the cost until a step would gain less than the share `enough` of it, or move by 0.003 standard errors.

    A trial that cannot be run shortens the step. The unknown `pinned` stays as it is.
    """
    objective, unknowns = now.objective, now.objective.data.unknowns
    radius, damping, failure, costs = 0.5, 0.0, "", [now.cost]
    for _ in range(iterations):
        model, variance = Quadratic(now), now.cost / len(now.errors)
        lowest, highest = np.minimum(unknowns.lowest - now.q, 0), np.maximum(unknowns.highest - now.q, 0)
        # An unknown on its way to zero must not hold back the others.
        lowest = np.where(unknowns.logarithmic, np.maximum(lowest, -min(radius, _LONGEST_LOG_STEP)), lowest)
        highest = np.where(unknowns.logarithmic, np.minimum(highest, _LONGEST_LOG_STEP), highest)
        if pinned is not None:
            lowest[pinned] = highest[pinned] = 0.0
        small = max(1e-5 * variance, enough * now.cost)
        # Along a flat, curved valley, steps could go on long after they have ceased to matter.
        creeping = len(costs) > 10 and costs[-10] - now.cost < 0.01 * variance
        if creeping and _verdict(model, 0.0, small, pinned) == "converged":
            return Outcome(now, "converged")
        inherited = damping / 30
        step, damping = _within(model, radius, inherited, lowest, highest)
        if inherited and model.gain(step) <= small:  # Old damping may hide a weak direction.
            step, damping = _within(model, radius, 0.0, lowest, highest)
        while True:
            gain, length = model.gain(step), float(np.abs(step).max(initial=0.0))
            if gain <= small or length < 1e-9:
                return Outcome(now, _verdict(model, radius, small, pinned), failure)
            try:
                trial, failure = objective(now.point + step), ""
                ratio = (now.cost - trial.cost) / gain
            except SurgelineError as error:
                ratio, failure = -1.0, str(error)
            if ratio > 0.7:
                radius = max(radius, 2.5 * length)
            elif not ratio > 0.25:
                radius = length / (2 if ratio > -1 else 4)
            if ratio > 1e-4:
                break
            step, damping = _within(model, radius, damping, lowest, highest)
        report(now := trial)
        costs.append(now.cost)
    return Outcome(now, "out of iterations", failure)


def _within(
    model: Quadratic, radius: float, damping: float, lowest: np.ndarray, highest: np.ndarray
) -> tuple[np.ndarray, float]:
    """A step of which no entry is longer than `radius`, and the damping, from `damping` up, that gave it."""
    for _ in range(200):
        step = model.step(damping, lowest, highest)
        if (length := np.abs(step).max(initial=0.0)) <= 1.05 * radius:
            return step, damping
        # The cost's curvature along the step is the damping that would about halve it.
        curvature = max(model.gain(step), 1e-16 * model.at.cost) / (step @ step)
        damping = max(2 * damping, damping + curvature * min(length / radius - 1, 10))
    raise SurgelineError("The derivatives are so large or so small that no step can be computed.")


def _verdict(model: Quadratic, radius: float, small: float, pinned: int | None) -> str:
    """A short step may only mean a small trust region, so this asks what a long one would promise."""
    if radius >= 0.1:
        return "converged"
    at, unknowns = model.at, model.at.objective.data.unknowns
    lowest, highest = np.clip(unknowns.lowest - at.q, -0.5, 0), np.clip(unknowns.highest - at.q, 0, 0.5)
    if pinned is not None:
        lowest[pinned] = highest[pinned] = 0.0
    step = model.step(0.0, lowest, highest)
    solver_noise = np.sum((10 * at.objective.data.resolution[at.rows] / at.objective.noise[at.rows]) ** 2)
    # Half a standard error from the minimum is as good as on it; a corner in the cost may allow no closer.
    hopeless = model.gain(step) <= max(small, 0.25 * at.cost / len(at.errors), solver_noise)
    return "converged" if hopeless or np.abs(step).max(initial=0.0) < 1e-6 else "stalled"
