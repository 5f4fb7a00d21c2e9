"""A recipe turns one case's parameters into any quantity that the case may ask for by name."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import surgeline as sl
from surgeline.errors import unknown_name

NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
TOLERANCES = {"rtol": 1e-10, "atol": 1e-12}


def gives(*names: str) -> Callable[[Any], Any]:
    """Mark a method as the source of the names that match. `#` stands for a number; groups become its arguments."""

    def mark(method: Any) -> Any:
        method.patterns = names
        return method

    return mark


@functools.cache
def compiled(plant: Callable[..., sl.Component], *args: Any, **keywords: Any) -> sl.Model:
    """One model for each structure: cases that differ only in numbers share it, and its C build."""
    return sl.compile(plant(*args, **keywords))


def prefixed(part: str, **values: Any) -> dict[str, Any]:
    return {f"{part}.{name}": value for name, value in values.items()}


class Entries(dict[str, Any]):
    """A case's parameters or initial values. A missing one is the file's fault, and is named."""

    def __missing__(self, name: str) -> Any:
        raise sl.SurgelineError(f"The case gives no value for {name!r}.")


class Recipe:
    """Base of recipes. A recipe sees the wanted names, and never their expected values."""

    def __init__(
        self, name: str, parameters: Mapping[str, Any], initial: Mapping[str, Any], wanted: Sequence[str], solver: str
    ) -> None:
        self.name, self.solver = name, solver
        self.given, self.start = Entries(parameters), Entries(initial)
        timed = (re.search(rf"(?:@|_at_){NUMBER}(?:_printed)?$", name) for name in wanted)
        self.sample_times = [float(match[1]) for match in timed if match]

    def value(self, name: str) -> Any:
        """The suffix `_printed` marks a paper's rounded figure for the same quantity."""
        methods = [method for key in dir(type(self)) if hasattr(method := getattr(type(self), key), "patterns")]
        for spelling in (name, name.removesuffix("_printed")):
            for method in methods:
                for pattern in method.patterns:
                    if match := re.fullmatch(pattern.replace("#", NUMBER), spelling):
                        arguments = (float(g) if g and re.fullmatch(NUMBER, g) else g for g in match.groups())
                        return method(self, *arguments)
        raise unknown_name("quantity", name, [pattern for method in methods for pattern in method.patterns], "The case")

    def simulate(self, model: sl.Model, grid: np.ndarray, **keywords: Any) -> Trace:
        """Run over `grid`, on which statistics are taken, and to every time that a wanted name holds."""
        times = np.union1d(grid, self.sample_times)
        return Trace(model.simulate(times, solver=self.solver, **{**TOLERANCES, **keywords}), grid)


class Trace:
    """A result, read at single times or over the regular grid."""

    def __init__(self, result: sl.Result, grid: np.ndarray) -> None:
        self.result, self.t = result, grid

    def at(self, name: str, time: float) -> float:
        return float(self.result[name][np.searchsorted(self.result.t, time)])

    def __getitem__(self, name: str) -> np.ndarray:
        return self.result[name][np.searchsorted(self.result.t, self.t)]


def part_of(eigenvalues: np.ndarray, part: str) -> np.ndarray:
    """The real or the imaginary parts, for names that begin with "re" or "im"."""
    return eigenvalues.real if part.startswith("re") else eigenvalues.imag
