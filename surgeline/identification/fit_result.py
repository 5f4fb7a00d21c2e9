"""What a fit gives back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surgeline.errors import unknown_name
from surgeline.formatting.display_units import DisplayUnit, DisplayUnits
from surgeline.identification.experiment import Experiment, OperatingPoints
from surgeline.identification.fit_tables import FitTables, tabulate
from surgeline.identification.losses import root_mean_square
from surgeline.identification.objective import Evaluation
from surgeline.identification.prediction.likelihood import LikelihoodEvaluation
from surgeline.identification.search.local_search import LocalSearch
from surgeline.identification.search.strategy import SearchResult
from surgeline.identification.time_record import TimeRecord
from surgeline.identification.uncertainty.covariance import Uncertainty
from surgeline.identification.uncertainty.doubts import doubts
from surgeline.identification.uncertainty.profile_likelihood import interval_ends, profile

SI = DisplayUnits("si")


@dataclass(frozen=True, eq=False)
class Comparison:
    """One measured variable of one experiment beside the fitted model, in SI and without the gaps."""

    #: The experiment's name, or its number from 0 if it has none; empty if it is the only one.
    experiment: str
    name: str
    unit: str
    #: The sample times; None for operating points.
    t: np.ndarray | None
    measured: np.ndarray
    fitted: np.ndarray

    @property
    def rmse(self) -> float:
        return root_mean_square(self.fitted - self.measured)


class Fit:
    """Estimates and how far to trust them. All numbers are in SI, and `print(fit)` gives a table.

    values, stderr: by name. The standard error of what the data cannot fix is infinite.
    parameters: those of `values` that all experiments share and that `simulate` takes as `parameters`.
    covariance, correlation: matrices in the order of `values`.
    converged: whether the search ended in a minimum. `method` and `iterations` say how it got there.
    warnings: each reason for doubt that was also issued as a SurgelineWarning.
    noise, rmse: for each measured variable, its noise level and the root mean square of its errors.
    comparisons: the samples beside the model.

    In a fit by prediction errors, the model's value for a sample is its prediction from the samples before.
    """

    def __init__(
        self, search: LocalSearch, found: SearchResult, iterations: int, again: Callable[[object, np.ndarray], Fit]
    ) -> None:
        data = search.data
        end = found.descent.end
        uncertainty = Uncertainty(end)
        self._search = search
        self._best = end
        self._uncertainty = uncertainty
        self._reported = [unknown for unknown in data.unknowns.checked if unknown.reported]
        #: Fits other experiments, with the shared unknowns at the given values.
        self._fit_others = again
        self._estimates = _estimates(end, uncertainty)

        labels = [unknown.label for unknown in self._reported]
        listed = slice(len(labels))
        self.values: dict[str, float] = dict(zip(labels, self._estimates[listed].tolist(), strict=True))
        self.stderr: dict[str, float] = dict(zip(labels, uncertainty.stderr[listed].tolist(), strict=True))
        self.parameters = {
            unknown.label: self.values[unknown.label]
            for unknown in data.unknowns.checked
            if unknown.shared and not unknown.initial
        }
        self.covariance = uncertainty.covariance[listed, listed]
        self.correlation = uncertainty.correlation[listed, listed]

        self.converged = found.descent.status == "converged"
        self.iterations = iterations
        self.method = found.method if data.time_records else "steady states"
        self.warnings = [*doubts(found, uncertainty), *end.check_warnings()]

        noise = end.sensor_noise() if isinstance(end, LikelihoodEvaluation) else uncertainty.noise
        self.noise = {name: root_mean_square(noise[rows]) for name, rows in data.variables.items()}
        self.rmse = {name: root_mean_square(end.errors[rows]) for name, rows in data.variables.items()}
        self.comparisons = _comparisons(end)

    def interval(self, level: float = 0.95, *, method: str = "linear") -> dict[str, tuple[float, float]]:
        """A confidence interval for each unknown, within its bounds.

        method: "linear" takes it from the standard error. "profile" follows the profile likelihood, which costs some
            ten fits for each unknown and is right also where the model is far from linear in it.
        """
        if method not in ("linear", "profile"):
            raise unknown_name("method", method, ["linear", "profile"])
        intervals = {}
        for index, unknown in enumerate(self._reported):
            value = self._best.values.item(index)
            reach = self._uncertainty.quantile(level, index)
            if method == "profile":
                values, distances = self.profile(unknown.label, level)
                low, high = interval_ends(values, distances, value, reach)
            elif unknown.is_noise:
                low, high = self._uncertainty.noise_interval(level, index)
            else:
                half_width = reach * self.stderr[unknown.label]
                low = value - half_width
                high = value + half_width
            intervals[unknown.label] = (max(low, unknown.lower), min(high, unknown.upper))
        return intervals

    def profile(self, name: str, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """Values of one unknown across its interval, and how much worse the best fit with each of them is.

        That is the root of the likelihood ratio statistic: in a linear model, the distance in standard errors.
        """
        if name not in self.values:
            raise unknown_name("unknown", name, self.values, "This fit")
        index = list(self.values).index(name)
        reach = self._uncertainty.quantile(level, index)
        values, distances = profile(self._search, self._uncertainty, self._best, index, reach).T
        return values, distances

    def validate(self, experiments: Experiment | OperatingPoints | Sequence[Experiment | OperatingPoints]) -> Fit:
        """Compare the fitted model with other records. Only the Unknowns that they hold themselves are estimated."""
        return self._fit_others(experiments, self._estimates)

    def __repr__(self) -> str:
        return tables_of(self).text(self.warnings)

    def _repr_html_(self) -> str:
        return tables_of(self).html(self.warnings)


def tables_of(fit: Fit, units: DisplayUnits = SI) -> FitTables:
    """What a Fit prints, in parts, for the package's own reports."""
    starts = {unknown.label: unknown.start for unknown in fit._reported}  # noqa: SLF001
    error_units = {each.name: units.of(each.unit, difference=True) for each in fit.comparisons}
    return tabulate(fit, estimate_units(fit, units), starts, error_units)


def estimate_units(fit: Fit, units: DisplayUnits) -> dict[str, DisplayUnit]:
    quantities = {unknown.label: unknown.quantity for unknown in fit._reported}  # noqa: SLF001
    return {label: units.of(quantity.unit, quantity.difference) for label, quantity in quantities.items()}


def measured_unit(fit: Fit, name: str, units: DisplayUnits) -> DisplayUnit:
    quantity = fit._search.data.records[0].settings.plant.dae.quantity(name)  # noqa: SLF001
    return units.of(quantity.unit, quantity.difference)


def check_warnings_of(fit: Fit) -> list[str]:
    """Those of its `warnings` that come from the plant's checks."""
    return fit._best.check_warnings()  # noqa: SLF001


def _estimates(end: Evaluation, uncertainty: Uncertainty) -> np.ndarray:
    """The values at the end of the search. One that a bound holds back is put exactly on it, if the plant allows."""
    unknowns = end.objective.data.unknowns
    values = end.values.copy()
    for index, bound in uncertainty.active_bounds().items():
        must_stay_above = bound == 0 and unknowns.checked[index].quantity.positive
        if not must_stay_above:
            values[index] = bound
    return values


def _comparisons(end: Evaluation) -> list[Comparison]:
    comparisons = []
    for record in end.objective.data.records:
        for channel in record.channels:
            comparison = Comparison(
                experiment=record.tag.strip("[]"),
                name=channel.name,
                unit=record.settings.plant.dae.quantity(channel.name).unit,
                t=record.clock_times[channel.places] if isinstance(record, TimeRecord) else None,
                measured=channel.values,
                fitted=channel.values + end.errors[channel.rows],
            )
            comparisons.append(comparison)
    return comparisons
