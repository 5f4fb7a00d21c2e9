"""Measurements bound to a model: from values of the unknowns to errors and their derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError, listing
from surgeline.identification.experiment import Experiment, OperatingPoints, Unknown
from surgeline.identification.fit_settings import FitSettings
from surgeline.identification.sensor import Sensor, checked_sensor
from surgeline.identification.unknowns import CheckedUnknown
from surgeline.modeling.units import to_si
from surgeline.simulation.failures import Violation
from surgeline.simulation.steady_checks import SteadyViolation

#: A larger error or derivative counts as not finite, since sums of its squares would overflow.
LARGEST = 1e100


@dataclass(frozen=True)
class Channel:
    """The samples of one variable in one experiment, without the gaps."""

    name: str
    #: For each sample, its place among the record's times or points.
    places: np.ndarray
    values: np.ndarray
    #: Each sample's stated standard deviation.
    noise: np.ndarray | None
    #: Where its first sample lies among all those of the fit.
    first: int
    sensor: Sensor

    @property
    def rows(self) -> slice:
        """Where its samples lie among all those of the fit."""
        return slice(self.first, self.first + len(self.values))


@dataclass(frozen=True)
class Misfit:
    """Model less measurement for some samples of the fit, and the derivatives in the unknowns' coordinates."""

    rows: np.ndarray
    errors: np.ndarray
    jacobian: np.ndarray
    #: What the plant's checks found on the way.
    violations: Sequence[Violation | SteadyViolation] = field(default=(), kw_only=True)


class Record:
    """What an experiment against time and a set of operating points have in common."""

    def __init__(
        self, settings: FitSettings, source: Experiment | OperatingPoints, unknowns: list[CheckedUnknown], tag: str
    ) -> None:
        """The experiment's own unknowns are appended to `unknowns`, with `tag` after their labels."""
        self.settings = settings
        self.source = source
        self.tag = tag
        self.channels: list[Channel] = []

        shared = [column for column, unknown in enumerate(unknowns) if unknown.shared]
        first_own = len(unknowns)
        #: What the experiment gives as known, under the model's names.
        self.parameters = self._split_off_unknowns(source.parameters, unknowns, initial=False)
        self.inputs = self._split_off_unknowns(source.inputs, unknowns, initial=False)
        self.initial = source.initial if isinstance(source, Experiment) else None
        if isinstance(self.initial, dict):
            self.initial = self._split_off_unknowns(self.initial, unknowns, initial=True)
        own = range(first_own, len(unknowns))

        given_here = {unknowns[column].name for column in own}
        given_here |= {settings.plant.settable(name).name for name in (*self.parameters, *self.inputs)}
        refuse_given_twice([unknowns[column].label for column in shared if unknowns[column].name in given_here])
        common = settings.plant.values(settings.parameters, None)
        self.parameters = {name: value for name, value in common.items() if name not in given_here} | self.parameters

        #: By name, the place among the fit's unknowns of each that is a parameter or an input of this record.
        self.parameter_columns: dict[str, int] = {}
        #: The same for its initial values.
        self.initial_columns: dict[str, int] = {}
        for column in (*shared, *own):
            unknown = unknowns[column]
            if unknown.initial:
                self.initial_columns[unknown.name] = column
            else:
                self.parameter_columns[unknown.name] = column

    def _split_off_unknowns(
        self, given: Mapping[str, Any], unknowns: list[CheckedUnknown], initial: bool
    ) -> dict[str, Any]:
        """Append the Unknowns under one keyword to `unknowns`, and return the known values."""
        known = {}
        for name, value in given.items():
            if not isinstance(value, Unknown):
                known[self.settings.model_name(name)] = value
                continue
            unknown = self.settings.check_unknown(f"{name}{self.tag}", name, value, shared=False)
            if initial and not unknown.initial:
                raise SurgelineError(f"{name} is a parameter or an input. Give its Unknown under `estimate`.")
            if unknown.initial and not initial:
                raise SurgelineError(f"{name} is a variable. Give its Unknown under `initial`.")
            unknowns.append(unknown)
        return known

    def take_samples(self, places: np.ndarray, first: int, unknowns: list[CheckedUnknown]) -> None:
        """Make the channels, whose samples begin at `first` among those of the fit.

        `places` has an entry for each row of the measurements; a row whose entry is negative is left out. The
        unknowns of the sensors are appended to `unknowns`.
        """
        for name, values in self.source.measured.items():
            unit = self.settings.plant.dae.quantity(name).unit
            kept = ~np.isnan(values) & (places >= 0)
            if not kept.any():
                raise SurgelineError(f"{name} has no sample at which all the inputs are known.")
            noise = self._stated_noise(name, unit, kept)
            channel = Channel(name, places[kept], values[kept], noise, first, self._sensor(name, kept, unknowns))
            self.channels.append(channel)
            first = channel.rows.stop

    def _sensor(self, name: str, kept: np.ndarray, unknowns: list[CheckedUnknown]) -> Sensor:
        source = self.source
        keywords = {"offset": source.offset, "gain": source.gain}
        elapsed = np.zeros(len(kept))
        if isinstance(source, Experiment):
            keywords["drift"] = source.drift
            elapsed = source.t - source.t[0]
        given = {term: values[name] for term, values in keywords.items() if name in values}
        return checked_sensor(name, self.settings.plant.dae.quantity(name), given, elapsed[kept], unknowns, self.tag)

    def _stated_noise(self, name: str, unit: str, kept: np.ndarray) -> np.ndarray | None:
        stated = self.source.noise.get(name)
        if stated is None:
            return None
        if not np.ndim(stated):
            stated = to_si(stated, unit, f"The noise of {name}", difference=True)
        levels = np.broadcast_to(stated, kept.shape)[kept]
        if not (levels > 0).all():
            raise SurgelineError(f"The noise of {name} must be above 0 for every sample.")
        return levels

    @property
    def rows(self) -> slice:
        """Where its samples lie among all those of the fit."""
        return slice(self.channels[0].first, self.channels[-1].rows.stop)

    @property
    def columns(self) -> list[int]:
        """The unknown behind each direction of the record's runs."""
        return [*self.parameter_columns.values(), *self.initial_columns.values()]

    def misfit(self, values: np.ndarray, steps: np.ndarray, horizon: float = 1.0) -> Misfit:
        """At these values of all unknowns, over the share `horizon` of the record. `steps` are `Unknowns.steps`."""
        raise NotImplementedError

    def compare(
        self, variables: Mapping[str, tuple[np.ndarray, np.ndarray]], values: np.ndarray, steps: np.ndarray
    ) -> Misfit:
        """From each variable's values and tangents at the first so many times or points."""
        columns = self.columns
        rows = []
        errors = []
        jacobians = []
        for channel in self.channels:
            variable, tangents = variables[channel.name]
            count = np.searchsorted(channel.places, len(variable))
            places = channel.places[:count]
            readings = variable[places]
            slopes = np.zeros((count, len(values)))
            # A run may have more directions than the record has unknowns.
            slopes[:, columns] = tangents[places, : len(columns)]
            check_finite(channel.name, readings, slopes)
            if not channel.sensor.is_ideal:  # This only saves time.
                readings, slopes = channel.sensor.calibration(values, steps, slice(count)).readings(readings, slopes)
            rows.append(np.arange(channel.first, channel.first + count))
            errors.append(readings - channel.values[:count])
            jacobians.append(slopes)
        return Misfit(np.concatenate(rows), np.concatenate(errors), np.concatenate(jacobians))


def refuse_given_twice(names: list[str]) -> None:
    if names:
        raise SurgelineError(f"{listing(names)} cannot be under `estimate` and also be given by an experiment.")


def check_finite(name: str, *arrays: np.ndarray) -> None:
    if not all(np.abs(array).max(initial=0.0) < LARGEST for array in arrays):
        raise SurgelineError(f"{name}, or its derivative, is not a finite number.")
