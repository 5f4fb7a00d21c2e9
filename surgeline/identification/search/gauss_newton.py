"""Damped, bounded Gauss-Newton steps. Nodes are eliminated by a banded factorisation, in linear time."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from surgeline.identification.objective import Evaluation

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: An unknown whose column is smaller than this share of the residuals has no effect, and is not moved.
_NO_EFFECT = 1e-13
#: Directions this much weaker than the columns that make them up are rounding noise, and are damped away.
_WEAKEST = 3e-8
#: The diagonal of the nodes' normal equations grows by this share, so that rounding cannot make them indefinite.
_DIAGONAL_SHIFT = 1e-14
#: One solve, and one pass of iterative refinement, which wins back the digits that normal equations lose.
_SOLVE_PASSES = 2
#: The bounded solver works down to rounding, since its own default would stop short along weak directions.
_BOUNDED_TOLERANCE = 1e-14


class StepBounds(NamedTuple):
    """The least and the most that one step may add to each unknown's coordinate."""

    lowest: np.ndarray
    highest: np.ndarray


class GaussNewtonModel:
    """The cost near one Evaluation, with the residuals taken as linear."""

    def __init__(self, at: Evaluation) -> None:
        self.at = at
        self._unknown_count = at.jacobian.shape[1]
        # The residuals ride along as a last column, so one factorisation transforms both.
        self._columns = np.column_stack([at.jacobian, at.residuals])
        self._node_jacobian = at.node_jacobian
        if self._node_jacobian is None:
            self._triangle = _qr_triangle(self._columns)
        else:
            self._bands = _normal_bands(self._node_jacobian)

    def reduced(self) -> tuple[np.ndarray, np.ndarray]:
        """R and r such that the model is |R dq + r|^2, once the nodes are at their best."""
        triangle, _ = self._eliminate_nodes(damping=0.0)
        return triangle[:, :-1], triangle[:, -1]

    def free_slopes(self) -> np.ndarray:
        """The derivative of each residual in the unknowns, while the nodes follow them."""
        if self._node_jacobian is None:
            return self.at.jacobian
        _, response = self._eliminate_nodes(damping=0.0)
        return self.at.jacobian - self._node_jacobian @ response[:, :-1]

    def _eliminate_nodes(self, damping: float) -> tuple[np.ndarray, np.ndarray]:
        """The matrix [R r] of `reduced`; and [N n], such that the best step of the nodes is -(N dq + n)."""
        nodes = self._node_jacobian
        if nodes is None:
            return self._triangle, np.empty((0, self._unknown_count + 1))
        from scipy.linalg import cho_solve_banded, cholesky_banded

        bands = self._bands.copy()
        bands[0] = bands[0] * (1 + _DIAGONAL_SHIFT) + damping
        factor = cholesky_banded(bands, lower=True, check_finite=False)

        response = np.zeros((bands.shape[1], self._unknown_count + 1))
        unexplained = self._columns
        for _ in range(_SOLVE_PASSES):
            defect = nodes.T @ unexplained - damping * response
            response += cho_solve_banded((factor, True), defect, check_finite=False)
            unexplained = self._columns - nodes @ response
        return _qr_triangle(np.vstack([unexplained, np.sqrt(damping) * response])), response

    def step(self, damping: float, bounds: StepBounds) -> np.ndarray:
        """The Levenberg-Marquardt step of the unknowns, followed by that of the nodes."""
        triangle, response = self._eliminate_nodes(damping)
        slopes = triangle[:, :-1]
        residuals = triangle[:, -1]
        effects = np.linalg.norm(slopes, axis=0)
        has_effect = effects > _NO_EFFECT * np.linalg.norm(self.at.residuals)
        free = (bounds.lowest < bounds.highest) & has_effect

        # Each column is scaled to length 1, so that a weak unknown is not lost beside a strong one.
        norms = np.hypot(effects[free], np.sqrt(damping))
        damping_rows = np.diag(np.hypot(np.sqrt(damping) / norms, _WEAKEST))
        matrix = np.vstack([slopes[:, free] / norms, damping_rows])
        target = np.concatenate([-residuals, np.zeros(len(norms))])

        step = np.zeros(self._unknown_count)
        step[free] = np.linalg.lstsq(matrix, target)[0] / norms
        # Most steps meet no bound, and are spared the slower solver and the import of SciPy.
        if (step < bounds.lowest).any() or (step > bounds.highest).any():
            lowest = bounds.lowest[free] * norms
            highest = bounds.highest[free] * norms
            step[free] = _bounded_least_squares(matrix, target, lowest, highest) / norms
        node_step = -response @ np.append(step, 1.0)
        return np.concatenate([step, node_step])

    def predicted_gain(self, step: np.ndarray) -> float:
        """How much the model says that this step lowers the cost."""
        change = self.at.jacobian @ step[: self._unknown_count]
        if self._node_jacobian is not None:
            change += self._node_jacobian @ step[self._unknown_count :]
        # This is |r|^2 - |r + change|^2, without the cancellation.
        return -float(change @ (2 * self.at.residuals + change))


def _qr_triangle(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _normal_bands(jacobian: csr_array) -> np.ndarray:
    """J'J in LAPACK's lower band storage. It is banded because a residual reads at most two neighbouring nodes."""
    normal = (jacobian.T @ jacobian).tocoo()
    band = normal.row - normal.col
    lower = band >= 0
    bands = np.zeros((int(band.max()) + 1, normal.shape[0]))
    bands[band[lower], normal.col[lower]] = normal.data[lower]
    return bands


def _bounded_least_squares(
    matrix: np.ndarray, target: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    from scipy.optimize import lsq_linear

    # The solver's tolerance is absolute, so the problem is scaled to a target of length 1.
    size = np.linalg.norm(target) or 1.0
    lowest = lowest / size
    # It refuses equal bounds, which the scaling can produce.
    highest = np.maximum(highest / size, np.nextafter(lowest, np.inf))
    solution = lsq_linear(matrix, target / size, (lowest, highest), method="bvls", tol=_BOUNDED_TOLERANCE)
    return size * solution.x
