"""What a run gives back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from surgeline.compiler.dae import Quantity
from surgeline.compiler.front.time_origin import ORIGIN
from surgeline.errors import SurgelineError, listing, unknown_name
from surgeline.modeling.array_entries import entry_names, shape_among
from surgeline.simulation import frames
from surgeline.simulation.contract import Run, Trace
from surgeline.simulation.failures import check_warnings
from surgeline.simulation.plant import Ending
from surgeline.simulation.problem import Problem
from surgeline.simulation.summaries.request import KINDS

_SUMMARY_OPENINGS = tuple(f"{kind}(" for kind in KINDS)


@dataclass(frozen=True)
class Firing:
    """One firing of a `when` event."""

    time: float
    #: The dotted name of the component whose event it is.
    component: str


@dataclass(frozen=True)
class Figure:
    """The value of one summary."""

    value: float
    unit: str
    #: For a min or a max, when it was reached.
    time: float | None = None


@dataclass(slots=True)
class _RunColumns:
    """Variables that are computed from the rows of a run."""

    problem: Problem
    run: Run
    #: Those of the rows, on the drivers' clock.
    times: np.ndarray
    rows: np.ndarray

    def names(self) -> Sequence[str]:
        return self.problem.dae.variable_names

    def is_declared(self, name: str) -> bool:
        return name in self.problem.dae.variables

    def quantity(self, name: str) -> Quantity:
        return self.problem.dae.quantity(name)

    def read(self, name: str) -> np.ndarray:
        return self.problem.read(name, self.times, self.rows, self.run)

    def read_row(self, name: str, row: int) -> float:
        return self.problem.read(name, self.times[[row]], self.rows[[row]], self.run).item()

    def parameters(self) -> dict[str, float]:
        return {name: self.run.p.item(row) for name, row in self.problem.rows.items() if name != ORIGIN}


@dataclass(slots=True)
class _StoredColumns:
    """These variables and no others."""

    arrays: Mapping[str, tuple[Quantity, np.ndarray]]
    values: Mapping[str, float]

    def names(self) -> Sequence[str]:
        return list(self.arrays)

    def is_declared(self, name: str) -> bool:
        return name in self.arrays

    def quantity(self, name: str) -> Quantity:
        return self._entry(name)[0]

    def read(self, name: str) -> np.ndarray:
        return self._entry(name)[1]

    def read_row(self, name: str, row: int) -> float:
        return float(self.read(name)[row])

    def parameters(self) -> dict[str, float]:
        return dict(self.values)

    def _entry(self, name: str) -> tuple[Quantity, np.ndarray]:
        if name not in self.arrays:
            raise unknown_name("recorded variable", name, self.arrays, "This result")
        return self.arrays[name]


class Result:
    """Variables against time. `result["plenum.p"]` is a NumPy array in SI, computed when first asked for.

    `t` holds the output times, and `events` the firings of `when` events; ticks are not listed. `solver` names the
    solver that ran, and `statistics` holds its counts. `warnings` has a text for each `expect` that did not hold.
    Iterating gives the variables' names. A summary that the run was asked for is read by its text, as in
    `result["max(plenum.p)"]`, and is one number. The name of a vector or a matrix gives all its entries, time last.
    """

    def __init__(
        self,
        t: np.ndarray,
        columns: _RunColumns | _StoredColumns,
        events: list[Firing],
        solver: str,
        statistics: dict[str, int],
        ending: Ending | None = None,
    ) -> None:
        self.t = t
        self.events = events
        self.solver = solver
        self.statistics = statistics
        self.warnings: list[str] = []
        self._columns = columns
        self._ending = ending
        self._arrays: dict[str, np.ndarray] = {}
        self._figures: dict[str, Figure] = {}

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise SurgelineError(f"A result is read by name, as in result['plenum.p'], not by {name!r}.")
        if name in self._figures:
            return self._figures[name].value
        if name not in self._arrays:
            read = self._columns.read if self._columns.is_declared(name) else self._read_undeclared
            self._arrays[name] = read(name)
        return self._arrays[name]

    def _read_undeclared(self, name: str) -> np.ndarray:
        """An array's entries, or a derivative."""
        if name.startswith(_SUMMARY_OPENINGS):
            raise SurgelineError(
                f"This result has no summary {name[:80]!r}. Ask for it when you run the plant, under `summaries`."
                + (f" It has {listing(self._figures)}." if self._figures else "")
            )
        if shape := shape_among(name, self):
            return np.reshape([self[entry] for entry in entry_names(name, shape)], (*shape, len(self.t)))
        return self._columns.read(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns.names())

    def __contains__(self, name: object) -> bool:
        try:
            return isinstance(name, str) and (name in self._figures or bool(self._columns.quantity(name)))
        except SurgelineError:
            return False

    def unit(self, name: str) -> str:
        """The SI unit of a variable or a summary; empty if it has none."""
        if isinstance(name, str) and name in self._figures:
            return self._figures[name].unit
        return self._columns.quantity(name).unit

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the parameters and constant inputs in this run."""
        return self._columns.parameters()

    def to_pandas(self, outputs: Sequence[str] | None = None) -> Any:
        """A DataFrame of these variables, or all, indexed by time. The units are in its `attrs["units"]`."""
        return frames.run_frame(self, outputs)

    def to_xarray(self, outputs: Sequence[str] | None = None) -> Any:
        """A Dataset of these variables, or all, along "time". Each has its unit in `attrs["units"]`."""
        return frames.run_dataset(self, outputs)

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g} s" if len(self.t) else ""
        return f"<Result: {len(self._columns.names())} variables at {len(self.t)} times{span}, by {self.solver}>"

    def __reduce__(self) -> tuple[Any, ...]:
        arrays = {name: (self._columns.quantity(name), self[name]) for name in self}
        arguments = (self.t, arrays, self.parameters, self.events, self.solver, self.statistics)
        return stored_result, arguments, {"warnings": self.warnings, "_figures": self._figures}


def figures_of(result: Result) -> dict[str, Figure]:
    """A result's summaries by their text, for the package's own jobs to read and to fill in."""
    return result._figures  # noqa: SLF001


def stored_result(
    t: np.ndarray,
    arrays: Mapping[str, tuple[Quantity, np.ndarray]],
    parameters: Mapping[str, float],
    events: list[Firing],
    solver: str,
    statistics: dict[str, int],
    ending: Ending | None = None,
) -> Result:
    """A Result that holds these variables and no others."""
    return Result(t, _StoredColumns(arrays, parameters), events, solver, statistics, ending)


def value_at(result: Result, name: str, row: int) -> float:
    """`result[name][row]`, without computing the other rows."""
    return result._columns.read_row(name, row)  # noqa: SLF001


def traced_result(
    problem: Problem,
    run: Run,
    trace: Trace,
    times: np.ndarray,
    solver: str,
    outputs: Sequence[str] | None,
    ending: Ending | None,
) -> Result:
    """The Result of a run with the user's output `times`. With `outputs`, it keeps those and lets go of the Trace."""
    dae = problem.dae
    t = times[: len(trace.rows)]
    events = [Firing(run.origin + time, dae.events[index].origin.component) for time, index in trace.events]
    columns = _RunColumns(problem, run, run.times[: len(t)], trace.rows)
    if outputs is None:
        result = Result(t, columns, events, solver, trace.statistics, ending)
    else:
        arrays = {name: (dae.quantity(name), columns.read(name)) for name in outputs}
        result = stored_result(t, arrays, columns.parameters(), events, solver, trace.statistics, ending)
    if trace.violations:
        result.warnings = check_warnings(problem.running, trace.violations, run.origin)
    return result
