"""The samples of a fit, and what can be told from them before any run."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from surgeline.identification.losses import Loss, robust_deviation, root_mean_square
from surgeline.identification.records import Record
from surgeline.identification.time_record import TimeRecord
from surgeline.identification.unknowns import Unknowns

#: A constant variable is given this share of its size as a spread, since errors are divided by that.
_LEAST_SPREAD = 1e-6
#: The error of a whole run is typically this many times the tolerance of one step.
_GLOBAL_ERROR = 10
#: And it is seldom more than this many times the typical one.
_ERROR_MARGIN = 10
#: Measurements oscillate if they stay correlated for less than this share of the record: over two periods.
_OSCILLATING = 0.12
#: Limits on the first look at the noise. Exact data have none, and coarse samples pass their signal off as noise.
_LEAST_RELATIVE_NOISE = 1e-3
_MOST_RELATIVE_NOISE = 0.5


class FitData:
    """All samples of a fit in one vector: record after record, and channel after channel."""

    def __init__(self, records: Sequence[Record], unknowns: Unknowns, loss: Loss | None) -> None:
        self.records = records
        self.unknowns = unknowns
        self.loss = loss
        #: The records against time, by their number among all.
        self.time_records = {number: record for number, record in enumerate(records) if isinstance(record, TimeRecord)}
        self.channels = [channel for record in records for channel in record.channels]
        self.measured = np.concatenate([channel.values for channel in self.channels])

        #: Each sample's stated noise level, or NaN.
        self.stated_noise = np.full(len(self.measured), np.nan)
        for channel in self.channels:
            if channel.noise is not None:
                self.stated_noise[channel.rows] = channel.noise

        #: The samples of each variable, in all experiments.
        self.variables = self._rows_by_variable()
        #: For each variable, the samples without a stated level. They share one that is estimated.
        self.noise_groups: dict[str, np.ndarray] = {}
        for name, rows in self.variables.items():
            unstated = rows[np.isnan(self.stated_noise[rows])]
            if unstated.size:
                self.noise_groups[name] = unstated

        #: For each sample, how much its variable varies.
        self.spread = np.empty(len(self.measured))
        #: For each sample, the error that the solver alone typically causes in it.
        self.solver_error = np.empty(len(self.measured))
        for rows in self.variables.values():
            size = np.abs(self.measured[rows]).max() or 1.0
            self.spread[rows] = max(np.std(self.measured[rows]), _LEAST_SPREAD * size)
            self.solver_error[rows] = _GLOBAL_ERROR * records[0].settings.rtol * size
        #: An error above this is not the solver's.
        self.solver_error_bound = _ERROR_MARGIN * self.solver_error

    def _rows_by_variable(self) -> dict[str, np.ndarray]:
        every_row = np.arange(len(self.measured))
        parts: dict[str, list[np.ndarray]] = {}
        for channel in self.channels:
            parts.setdefault(channel.name, []).append(every_row[channel.rows])
        return {name: np.concatenate(rows) for name, rows in parts.items()}

    def error_size(self, errors: np.ndarray) -> float:
        """The usual size of some errors. Under a robust loss, outliers do not count."""
        if self.loss:
            return robust_deviation(errors)
        return root_mean_square(errors)

    def noise(self, errors: np.ndarray, freedom: float = 1.0) -> np.ndarray:
        """Each sample's noise level, given all errors, of whose degrees of freedom the share `freedom` is left."""
        levels = self.stated_noise.copy()
        for rows in self.noise_groups.values():
            level = self.error_size(errors[rows]) / np.sqrt(freedom)
            # Exact data would otherwise be weighted by the solver's errors, or by 1/0.
            levels[rows] = max(level, self.solver_error[rows[0]])
        return levels

    def rough_noise(self) -> np.ndarray:
        """Until a fit shows their noise, variables count by their spread. Stated levels keep their proportions."""
        levels = np.where(np.isnan(self.stated_noise), self.spread, self.stated_noise)
        for rows in self.variables.values():
            levels[rows] *= self.spread[rows] / np.median(levels[rows])
        return levels

    @cached_property
    def relative_noise(self) -> float:
        """A first look at the noise of the noisiest channel, as a share of its spread."""
        highest = _LEAST_RELATIVE_NOISE
        for channel in self.channels:
            highest = max(highest, _roughness(channel.values) / self.spread[channel.first])
        return min(highest, _MOST_RELATIVE_NOISE)

    def first_noise(self, name: str) -> float:
        """A first look at the noise of one variable, in SI."""
        rows = self.variables[name]
        share = _roughness(self.measured[rows]) / self.spread[rows[0]]
        return float(np.clip(share, _LEAST_RELATIVE_NOISE, _MOST_RELATIVE_NOISE) * self.spread[rows[0]])

    @cached_property
    def correlation_time(self) -> float:
        """The shortest of any record against time, as a share of that record."""
        return min(record.correlation_time for record in self.time_records.values())

    @property
    def oscillates(self) -> bool:
        return self.correlation_time < _OSCILLATING


def _roughness(values: np.ndarray) -> float:
    """The level of white noise on a smooth signal. Second differences remove that, and have six times the variance."""
    if len(values) < 3:
        return 0.0
    return robust_deviation(np.diff(values, 2)) / 6**0.5
