"""From the words of `surgeline fit` and its measurement files to Unknowns and experiments."""

from __future__ import annotations

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from surgeline.cli.job import Job
from surgeline.cli.options import assignments
from surgeline.cli.printing import say
from surgeline.compiler.front.weighed import MOLAR_MASS
from surgeline.errors import SurgelineError, SurgelineWarning, listing, warn
from surgeline.files.measurements import Measurements, read_measurements
from surgeline.identification import Experiment, OperatingPoints, Unknown
from surgeline.identification.differentiated_run import is_settable
from surgeline.modeling import Samples
from surgeline.simulation.model import plant_of


class MeasurementReader:
    """How each file is to be read.

    `sensors` holds the keywords of an Experiment that describe its sensors, and `layout` those of `read_measurements`.
    """

    def __init__(
        self,
        job: Job,
        estimate: list[str],
        measured: list[str],
        inputs: list[str] | None,
        sensors: dict[str, Any],
        hold: bool,
        steady: bool,
        start: str | None,
        layout: dict[str, Any],
    ) -> None:
        self.job = job
        self.hold = hold
        self.steady = steady
        self.start = start
        self.layout = layout
        self.plant = plant_of(job.model)
        unknowns = _unknowns(estimate, "--estimate")
        #: The unknown parameters, and the unknown initial values, which each file has for itself.
        self.estimate = {name: unknown for name, unknown in unknowns.items() if is_settable(self.plant, name)}
        self.starting = {name: unknown for name, unknown in unknowns.items() if name not in self.estimate}
        if self.starting and (steady or job.initial == "steady"):
            raise SurgelineError(
                f"In a steady state there is no initial value of {listing(self.starting)} to estimate."
            )
        self.measured = assignments([word if "=" in word else f"{word}={word}" for word in measured], "--measured")
        self.inputs = assignments(inputs, "--input")
        self.sensors = sensors
        if steady and "drift" in sensors:
            raise SurgelineError("Operating points have no times, so --drift cannot go with --steady.")

    def experiments(self, paths: list[Path]) -> list[Experiment | OperatingPoints]:
        stems = Counter(path.stem for path in paths)
        return [self._experiment(path, path.stem if stems[path.stem] == 1 else str(path)) for path in paths]

    def _experiment(self, path: Path, name: str) -> Experiment | OperatingPoints:
        file = read_measurements(path, **self.layout)
        model = self.job.model
        fixed = {*self.estimate, *self.job.parameters}
        inputs = {key: key for key in model.inputs if key in file and key not in {*fixed, *self.measured}} | self.inputs
        taken = {*model.inputs, *inputs.values()}
        measured = self.measured or {key: key for key in model.variables if key in file and key not in taken}
        if not measured:
            raise SurgelineError(
                f"No column of {path} is named after a variable of the plant. It has {listing(file.names, 16)}. "
                f"Say which is which, as in --measured {(model.states or model.variables)[0]}=COLUMN."
            )
        samples, signals = (
            {key: self._column(file, key, col) for key, col in both.items()} for both in (measured, inputs)
        )
        _describe(file, measured, inputs)
        if self.steady:
            return OperatingPoints(samples, inputs=signals, name=name, **self.sensors)
        tables = {key: self._signal(file, key, values) for key, values in signals.items()}
        initial: Any = self.job.initial
        if self.starting and not isinstance(initial, str):
            initial = {**(initial or {}), **{key: self._start(key, samples, tables) for key in self.starting}}
        return Experiment(file.t, samples, inputs=tables, initial=initial, start=self.start, name=name, **self.sensors)

    def _column(self, file: Measurements, name: str, column: str) -> np.ndarray:
        quantity = self.plant.dae.quantity(name)
        molar_mass = self.plant.molar_mass(name, self.job.parameters)
        values = file.column(column, quantity.unit or None, quantity.difference, molar_mass)
        if np.isnan(values).all():
            raise SurgelineError(f"{file.file}, column {column!r}: it holds no number.")
        if molar_mass and any(unknown.endswith(MOLAR_MASS) for unknown in self.estimate):
            if_heavier = file.column(column, quantity.unit or None, quantity.difference, 2 * molar_mass)
            if not np.array_equal(values, if_heavier, equal_nan=True):
                warn(
                    f"{file.file}, column {column!r}: its standard volumes were turned into masses with the plant's "
                    f"molar mass, {molar_mass:g} kg/mol. They do not follow the estimate of it."
                )
        return values

    def _signal(self, file: Measurements, name: str, values: np.ndarray) -> float | Samples:
        known = ~np.isnan(values)
        # A table makes the solver stop at every sample, which a constant does not need.
        constant = np.ptp(values[known]) == 0
        return float(values[known][0]) if constant else Samples(file.t[known], values[known], hold=self.hold)

    def _start(self, name: str, samples: dict[str, np.ndarray], inputs: dict[str, Any]) -> Unknown:
        """Without a stated start, an initial value starts at its first sample, or else where the plant would."""
        unknown = self.starting[name]
        job = self.job
        if unknown.start is not None:
            return unknown
        if name in samples:
            first = samples[name][~np.isnan(samples[name])][0]
        else:
            # Only the fit's final run is warned of.
            with warnings.catch_warnings(action="ignore", category=SurgelineWarning):
                first = job.model.simulate([0.0], inputs=inputs, **{**job.keywords, "solver": "idas"})[name][0]
        return Unknown(float(first), min=unknown.min, max=unknown.max)


def known_or_unknown(words: list[str], option: str) -> dict[str, Unknown | str]:
    """A word NAME==VALUE states a value. Any other is an Unknown, as for --estimate."""
    known = assignments([word.replace("==", "=", 1) for word in words if "==" in word], option)
    unknowns = _unknowns([word for word in words if "==" not in word], option)
    if both := [name for name in known if name in unknowns]:
        raise SurgelineError(f"{option} both states and estimates {listing(both)}.")
    return {**known, **unknowns}


def _unknowns(words: list[str], option: str) -> dict[str, Unknown]:
    unknowns: dict[str, Unknown] = {}
    for word in [part for typed in words for part in ([typed] if "=" in typed else typed.split(","))]:
        name, _, rest = word.partition("=")
        numbers = [number.strip() or None for number in rest.split(":")]
        if len(numbers) > 3 or name.strip() in unknowns:
            raise SurgelineError(f"{option} takes NAME[=START[:MIN:MAX]], and each NAME once, but got {word!r}.")
        start, low, high = [*numbers, None, None][:3]
        unknowns[name.strip()] = Unknown(start, min=low, max=high)
    return unknowns


def _describe(file: Measurements, measured: dict[str, str], inputs: dict[str, str]) -> None:
    """Say how the file was understood, since a misspelt header would otherwise go unused without a word."""

    def named(pairs: dict[str, str]) -> str:
        return listing(name if name == column else f"{name} ({column})" for name, column in pairs.items())

    used = {*measured.values(), *inputs.values()}
    parts = [f"fitting {named(measured)}", *([f"inputs {named(inputs)}"] if inputs else [])]
    parts += [f"not used: {listing(unused)}"] if (unused := [name for name in file.names if name not in used]) else []
    say(f"{file.file}: {'; '.join(parts)}")
    for column, gaps in file.gaps.items():
        if column in used and gaps:
            say(f"  gaps in {column}: {listing(f'{count} ' + (text or 'empty') for text, count in gaps.items())}")
