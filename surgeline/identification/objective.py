"""The cost of a fit: weighted errors under a loss, gaps between segments, and priors."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from surgeline.identification.data import FitData
from surgeline.identification.multiple_shooting.gaps import CutRecord, SegmentedMisfit
from surgeline.identification.records import Misfit

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Objective:
    """One way to weigh the data. A point is the unknowns' coordinates, followed by the nodes of `cuts`."""

    #: Whether the noise levels are among the unknowns, rather than estimated from the errors between descents.
    estimates_noise: ClassVar[bool] = False

    data: FitData
    #: The standard deviation of each sample.
    noise: np.ndarray
    #: The share of each record against time that counts, from its beginning.
    horizon: float = 1.0
    #: The records that are cut into segments, by their number.
    cuts: Mapping[int, CutRecord] = dataclasses.field(default_factory=dict)
    #: The weight of a gap between segments, beside that of a segment's samples.
    gap_weight: float = 1.0
    #: Coordinates that the point is drawn to, and how strongly.
    anchor: tuple[np.ndarray, float] | None = None

    def __call__(self, point: np.ndarray) -> Evaluation:
        """Run every record at this point."""
        unknowns = self.data.unknowns
        values = unknowns.values(point[: len(unknowns)])
        steps = unknowns.steps(values)
        nodes = point[len(unknowns) :]
        misfits: list[Misfit] = []
        for number, record in enumerate(self.data.records):
            cut = self.cuts.get(number)
            if cut is None:
                misfits.append(record.misfit(values, steps, self.horizon))
            else:
                own_nodes, nodes = np.split(nodes, [len(cut.first_nodes)])
                misfits.append(cut.misfit(values, steps, own_nodes))
        return Evaluation(self, point, misfits)


class _ResidualBlock(NamedTuple):
    """Some weighted residuals, and their derivatives in the unknowns' coordinates."""

    residuals: np.ndarray
    jacobian: np.ndarray


class Evaluation:
    """The cost at one point, and its Gauss-Newton model |residuals + jacobian dq + node_jacobian dnodes|^2.

    The residuals are those of the samples, then those of the gaps, then those of what is known beforehand.
    """

    def __init__(self, objective: Objective, point: np.ndarray, misfits: Sequence[Misfit]) -> None:
        self.objective = objective
        self.point = point
        self._misfits = misfits
        unknowns = objective.data.unknowns
        self.q = point[: len(unknowns)]
        self.values = unknowns.values(self.q)
        #: The samples within the horizon, and model less measurement for each of them.
        self.rows = np.concatenate([misfit.rows for misfit in misfits])
        self.errors = np.concatenate([misfit.errors for misfit in misfits])

        self.sample_cost, self._sample_weights = self._weigh_samples()
        slopes = np.concatenate([misfit.jacobian for misfit in misfits])
        samples = _ResidualBlock(self.errors * self._sample_weights, slopes * self._sample_weights[:, None])

        self._weighted_gaps = self._weigh_gaps()
        gaps = [
            _ResidualBlock(weight * misfit.gaps, weight * misfit.gap_jacobian) for weight, misfit in self._weighted_gaps
        ]
        self.gap_cost = sum(float(block.residuals @ block.residuals) for block in gaps)

        blocks = [samples, *gaps, *self._prior_blocks()]
        self.residuals = np.concatenate([block.residuals for block in blocks])
        self.jacobian = np.concatenate([block.jacobian for block in blocks])
        # Under a robust loss, the samples' cost is not the sum of their squared residuals.
        others = self.residuals[len(self.errors) :]
        self.cost = self.sample_cost + float(others @ others)

    def _weigh_samples(self) -> tuple[float, np.ndarray]:
        """The samples' cost, and the factor from each error to its residual."""
        loss = self.objective.data.loss
        weights = 1 / self.objective.noise[self.rows]
        scaled = self.errors * weights
        if loss is None:
            return float(scaled @ scaled), weights
        # Iteratively reweighted least squares: these residuals have the same gradient as the loss.
        return float(loss.cost(scaled).sum()), weights * np.sqrt(loss.weight(scaled))

    def _weigh_gaps(self) -> list[tuple[float, SegmentedMisfit]]:
        """The misfit of each record that is cut, with the factor from its gaps to their residuals."""
        objective = self.objective
        weighted = []
        for number, cut in objective.cuts.items():
            misfit = self._misfits[number]
            assert isinstance(misfit, SegmentedMisfit)
            # At a weight of 1, a gap of 1 costs as much as a segment whose samples are all off by their spread.
            spreads = objective.data.spread[misfit.rows] / objective.noise[misfit.rows]
            segment_cost = np.sum(spreads**2) / cut.segments.count
            weighted.append((objective.gap_weight * np.sqrt(segment_cost), misfit))
        return weighted

    def _prior_blocks(self) -> list[_ResidualBlock]:
        """The user's priors, and the objective's anchor."""
        unknowns = self.objective.data.unknowns
        blocks = []
        for index, unknown in enumerate(unknowns.checked):
            if unknown.prior is None:
                continue
            mean, deviation = unknown.prior
            residual = (self.values[index : index + 1] - mean) / deviation
            slope = np.eye(1, len(unknowns), index) * unknowns.steps(self.values) / deviation
            blocks.append(_ResidualBlock(residual, slope))
        if self.objective.anchor:
            centre, strength = self.objective.anchor
            blocks.append(_ResidualBlock(strength * (self.q - centre), strength * np.eye(len(unknowns))))
        return blocks

    def check_warnings(self) -> list[str]:
        """What the plant's checks found in these runs."""
        texts = []
        for record, misfit in zip(self.objective.data.records, self._misfits, strict=True):
            where = f"Experiment {record.tag.strip('[]')}: " if record.tag else ""
            texts += [f"{where}{violation.warning()}" for violation in misfit.violations]
        return texts

    def corrections(self) -> np.ndarray:
        """What has been added to each sample's residual to make up for an approximation of the method."""
        return np.zeros(len(self.errors))

    def with_raised_noise(self, errors: np.ndarray) -> list[Evaluation]:
        """One for each noise level among the unknowns, with that level one of these standard errors higher."""
        return []

    def under(self, objective: Objective) -> Evaluation:
        """The same runs, weighed by another objective."""
        return type(self)(objective, self.point, self._misfits)

    def reweighted(self, *, noise: np.ndarray | None = None, gap_weight: float | None = None) -> Evaluation:
        """The same runs, with other noise levels or another weight of the gaps."""
        objective = self.objective
        if noise is not None:
            objective = dataclasses.replace(objective, noise=noise)
        if gap_weight is not None:
            objective = dataclasses.replace(objective, gap_weight=gap_weight)
        return self.under(objective)

    @cached_property
    def node_jacobian(self) -> csr_array | None:
        """The residuals' derivatives in the nodes. None if no record is cut."""
        if not self.objective.cuts:
            return None
        from scipy.sparse import block_diag, csr_array, diags_array, vstack

        by_record = []
        for misfit in self._misfits:
            if isinstance(misfit, SegmentedMisfit):
                by_record.append(misfit.node_jacobian)
            else:
                by_record.append(csr_array((len(misfit.rows), 0)))
        samples = diags_array(self._sample_weights) @ block_diag(by_record, format="csr")
        gaps = block_diag([weight * misfit.gap_node_jacobian for weight, misfit in self._weighted_gaps], format="csr")
        matrix = vstack([samples, gaps], format="csr")
        # The priors do not depend on the nodes, so their rows are empty.
        matrix.resize((len(self.residuals), matrix.shape[1]))
        return matrix

    @property
    def variance(self) -> float:
        """That of a residual. A step of k standard errors towards the minimum gains k^2 times as much."""
        return self.cost / len(self.errors)

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood, but for a constant. Fits with other noise levels compare by it."""
        return self.cost + 2 * float(np.log(self.objective.noise[self.rows]).sum())
