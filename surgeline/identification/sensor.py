"""The sensor behind a measured variable: reading = gain * value + offset + drift * elapsed time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from surgeline.compiler.dae import Quantity
from surgeline.errors import SurgelineError
from surgeline.identification.experiment import Unknown
from surgeline.identification.unknowns import CheckedUnknown, check_unknown
from surgeline.modeling.units import to_si

#: The terms of a sensor that reads true.
IDEAL = {"gain": 1.0, "offset": 0.0, "drift": 0.0}
_LEADING_NUMBER = re.compile(r"^\s*[-+.\deE]+")


class Calibration(NamedTuple):
    """A sensor at some values of the unknowns. The slopes have a column for each unknown's coordinate."""

    gain: float
    gain_slopes: np.ndarray
    #: The offset and the drift together, at each sample.
    shift: np.ndarray
    shift_slopes: np.ndarray

    def readings(self, values: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What it shows for these values of the variable, and the slopes of that."""
        readings = self.gain * values + self.shift
        return readings, self.gain * slopes + np.outer(values, self.gain_slopes) + self.shift_slopes


@dataclass(frozen=True)
class Sensor:
    #: For each sample, the time since the experiment's first.
    elapsed: np.ndarray
    #: Each term's known value, or its start.
    terms: Mapping[str, float]
    #: For each unknown term, its place among the fit's unknowns.
    columns: Mapping[str, int]

    @property
    def is_ideal(self) -> bool:
        return not self.columns and self.terms == IDEAL

    def calibration(self, values: np.ndarray, steps: np.ndarray, samples: slice = slice(None)) -> Calibration:
        """At these values of all unknowns. `steps` are `Unknowns.steps`."""
        terms = dict(self.terms)
        slopes = {term: np.zeros(len(values)) for term in IDEAL}
        for term, column in self.columns.items():
            terms[term] = values.item(column)
            slopes[term][column] = steps[column]
        elapsed = self.elapsed[samples]
        shift = terms["offset"] + terms["drift"] * elapsed
        shift_slopes = slopes["offset"] + np.outer(elapsed, slopes["drift"])
        return Calibration(terms["gain"], slopes["gain"], shift, shift_slopes)

    def corrected(self, readings: np.ndarray) -> np.ndarray:
        """The variable's values, as far as the known terms and the starts tell."""
        return (readings - self.terms["offset"] - self.terms["drift"] * self.elapsed) / self.terms["gain"]


def checked_sensor(
    name: str,
    variable: Quantity,
    given: Mapping[str, object],
    elapsed: np.ndarray,
    unknowns: list[CheckedUnknown],
    tag: str,
) -> Sensor:
    """From the terms that the user gave. Their Unknowns are appended to `unknowns`, with `tag` after their labels."""
    terms = dict(IDEAL)
    columns = {}
    for term, value in given.items():
        quantity = _declaration(term, name, variable)
        subject = f"The {term} of {name}"
        if quantity.unit == "Pa":
            value = _without_gauge(value, subject)
        if not isinstance(value, Unknown):
            terms[term] = to_si(value, quantity.unit, subject, difference=True)
            continue
        if term == "drift" and not elapsed.any():
            raise SurgelineError(f"The drift of {name} cannot be estimated: all its samples are at the first time.")
        label = f"{quantity.name}{tag}"
        unknown = check_unknown(label, quantity.name, value, quantity, IDEAL[term], shared=False, initial=False)
        terms[term] = unknown.start
        columns[term] = len(unknowns)
        unknowns.append(unknown)
    if terms["gain"] == 0:
        raise SurgelineError(f"The gain of {name} cannot be 0, nor start there. That of a true sensor is 1.")
    return Sensor(elapsed, terms, columns)


def _declaration(term: str, name: str, variable: Quantity) -> Quantity:
    """An offset and a drift are differences, so an offset of "2 degC" is 2 K."""
    units = {"gain": "", "offset": variable.unit, "drift": f"{variable.unit or 1}/s"}
    return Quantity(f"{term}({name})", variable.component, "parameter", units[term], difference=True)


def _without_gauge(offset: Any, subject: str) -> Any:
    """A gauge's offset is stated in the gauge's own unit, so "0.1 barg" is 0.1 bar here."""
    if isinstance(offset, Unknown):
        return Unknown(**{key: _without_gauge(value, subject) for key, value in vars(offset).items()})
    if isinstance(offset, tuple | list):  # A prior.
        return [_without_gauge(value, subject) for value in offset]
    if isinstance(offset, str):
        return to_si(offset, "Pa", subject) - to_si(_LEADING_NUMBER.sub("0", offset), "Pa", subject)
    return offset
