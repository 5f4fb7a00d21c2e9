"""The likelihood of the prediction errors, in the form that the trust region and the covariance take."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.objective import Evaluation, Objective
from surgeline.identification.prediction.filtered_record import FilteredRecord, Levels, PredictionMisfit, Slopes
from surgeline.identification.prediction.noise_model import NoiseModel
from surgeline.identification.records import Misfit


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood(Objective):
    """In an Evaluation's objective, `noise` holds the standard deviation of each prediction error."""

    estimates_noise: ClassVar[bool] = True

    model: NoiseModel
    substeps: int
    #: The records against time, by their number among all.
    filtered: Mapping[int, FilteredRecord]
    #: The filter takes the plant as linear within its doubt of the states. This is added to the errors for that.
    correction: np.ndarray | None = None
    #: The point at which that was worked out.
    corrected_at: np.ndarray | None = None

    def __call__(self, point: np.ndarray, slopes: Slopes = "unknowns") -> LikelihoodEvaluation:
        """Pass through every record. Without slopes that is quicker, and only the cost and the errors are of use."""
        unknowns = self.data.unknowns
        values = unknowns.values(point)
        steps = unknowns.steps(values)
        noise = self.model.measurement_noise(values, steps)
        misfits = []
        for number, record in enumerate(self.data.records):
            if filtered := self.filtered.get(number):
                process_noise = self.model.process_noise(filtered.states, values, steps)
                misfits.append(filtered.misfit(values, steps, process_noise, noise, slopes))
            else:
                misfits.append(_with_sensor_noise(record.misfit(values, steps), noise))
        if self.correction is not None:
            misfits = [dataclasses.replace(m, errors=m.errors + self.correction[m.rows]) for m in misfits]
        deviations = np.exp(np.concatenate([misfit.log_variances for misfit in misfits]) / 2)
        return LikelihoodEvaluation(dataclasses.replace(self, noise=deviations), point, misfits)


def _with_sensor_noise(misfit: Misfit, noise: Levels) -> PredictionMisfit:
    """Operating points have only the noise of their sensors."""
    levels = noise.values[misfit.rows]
    return PredictionMisfit(
        **vars(misfit),
        log_variances=2 * np.log(levels),
        log_variance_jacobian=2 * noise.slopes[misfit.rows] / levels[:, None],
        is_at_start=np.zeros(len(levels), dtype=bool),
    )


def likelihood(model: NoiseModel, values: np.ndarray, substeps: int) -> Likelihood:
    data = model.data
    filtered = {number: FilteredRecord(record, values, substeps) for number, record in data.time_records.items()}
    return Likelihood(data, data.rough_noise(), model=model, substeps=substeps, filtered=filtered)


class LikelihoodEvaluation(Evaluation):
    """Its cost is the deviance: the sum of error^2 / variance + log(variance), and the priors.

    One more residual for each sample stands for its variance. With those, 2 J'r is the exact gradient of the cost and
    J'J is Fisher's information, so that Gauss-Newton steps are those of Fisher scoring.
    """

    objective: Likelihood

    def __init__(self, objective: Objective, point: np.ndarray, misfits: Sequence[Misfit]) -> None:
        super().__init__(objective, point, misfits)
        predictions = [misfit for misfit in misfits if isinstance(misfit, PredictionMisfit)]
        log_slopes = np.concatenate([misfit.log_variance_jacobian for misfit in predictions])
        # An unknown offset or initial value can meet a sample at the start exactly. If its log(variance) counted, the
        # likelihood would grow without bound as the sensor's noise goes to zero.
        counts = ~np.concatenate([misfit.is_at_start for misfit in predictions])
        scaled = self.errors / objective.noise
        self.residuals = np.concatenate([self.residuals, (counts - scaled**2) / np.sqrt(2)])
        self.jacobian = np.concatenate([self.jacobian, log_slopes / np.sqrt(2)])
        self.cost += 2 * float(np.log(objective.noise[counts]).sum())

    @property
    def variance(self) -> float:
        return 1.0

    @property
    def deviance(self) -> float:
        return self.cost

    def corrected(self) -> LikelihoodEvaluation:
        """With the terms of second order in the states' errors, as they are at this point."""
        bent = self.objective(self.q, "curvature")
        correction = bent.jacobian[: len(self.errors), 0] * bent.objective.noise
        for number, record in enumerate(self.objective.data.records):
            if number not in self.objective.filtered:
                correction[record.rows] = 0.0
        return dataclasses.replace(self.objective, correction=correction, corrected_at=self.q)(self.q)

    def with_half_steps(self) -> LikelihoodEvaluation:
        finer = likelihood(self.objective.model, self.values, 2 * self.objective.substeps)
        if self.objective.corrected_at is not None:
            # Worked out anew at each corrected point, the corrections could feed on each other.
            finer = finer(self.objective.corrected_at, "none").corrected().objective
        return finer(self.q)

    def corrections(self) -> np.ndarray:
        if self.objective.correction is None:
            return super().corrections()
        return self.objective.correction / self.objective.noise

    def with_raised_noise(self, errors: np.ndarray) -> list[Evaluation]:
        unknowns = self.objective.data.unknowns
        raised: list[Evaluation] = []
        for column, unknown in enumerate(unknowns.checked):
            if unknown.is_noise:
                values = self.values.copy()
                # It is the variance that is raised, since the error of a level near zero is far too large.
                values[column] = np.sqrt(values[column] ** 2 + 2 * values[column] * errors[column])
                with contextlib.suppress(SurgelineError):
                    raised.append(self.objective(unknowns.coordinates(values)))
        return raised

    def sensor_noise(self) -> np.ndarray:
        """Each sample's own noise level, which is only a part of its prediction error."""
        steps = self.objective.data.unknowns.steps(self.values)
        return self.objective.model.measurement_noise(self.values, steps).values

    def check_warnings(self) -> list[str]:
        """The filter does not watch the plant's checks, so they are those of runs without disturbances."""
        data = self.objective.data
        try:
            return Objective(data, self.objective.noise)(self.q).check_warnings()
        except SurgelineError:
            return super().check_warnings()  # An unstable plant has no such run.
