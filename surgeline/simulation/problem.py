"""One Dae, with what every run of it needs: its parameters' places, their checks, and its drivers."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from surgeline.codegen.build_error import BuildError
from surgeline.compiler.dae import Dae
from surgeline.compiler.events.rules import just_after
from surgeline.compiler.histories import StartDae, with_histories
from surgeline.errors import SurgelineError, SurgelineWarning, listing
from surgeline.modeling import Samples
from surgeline.modeling.samples import piece_at
from surgeline.simulation.array_reader import ArrayReader
from surgeline.simulation.contract import Run, State, Trace
from surgeline.simulation.layout import Layout
from surgeline.simulation.local_time import clock_text
from surgeline.simulation.shelf import NO_SHELF, Shelf
from surgeline.simulation.start.direct import DirectStarts
from surgeline.simulation.start.fresh_start import SolvedStart, complete
from surgeline.simulation.start.initialisation import Initialiser, Place, StartRequest
from surgeline.simulation.start.parameter_checks import ParameterChecks
from surgeline.simulation.summaries.gauges import Gauges
from surgeline.symbolic.evaluator import Evaluator
from surgeline.symbolic.failing_calls import noting_failed_calls

if TYPE_CHECKING:
    from surgeline.simulation.start.native.native_starts import NativeStarts
    from surgeline.simulation.start.native.taped_plan import TapedPlan


class Problem:
    """`dae.inputs` are those that vary in time; the constant ones are among `dae.parameters`.

    `dae` is as written, for starts and analysis. `running` is the same with all that `compiler.events.watching` adds,
    for the drivers and for reading what they record.
    """

    def __init__(self, dae: Dae, running: Dae | None = None, shelf: Shelf = NO_SHELF) -> None:
        self.dae = dae
        #: For what takes long to make, and follows from this Problem alone.
        self.shelf = shelf
        self.running = running or dae
        self.layout = Layout(dae)
        self.initialiser = Initialiser(dae)
        #: Where each parameter is in `p`.
        self.rows = {quantity.name: row for row, quantity in enumerate(dae.parameters)}
        self.defaults = np.array(
            [q.default if isinstance(q.default, int | float) else np.nan for q in dae.parameters], float
        )
        names = [quantity.name for quantity in (*dae.states, *dae.algebraics, *dae.discretes)]
        #: One run can continue another if this is the same.
        self.shape = names, len(dae.delays), len(self.running.events)
        #: Why the native loop could not be built, so that "auto" need not wait for the compiler again at each run.
        self.native_refusal: BuildError | None = None
        #: Those that summaries have needed, by their variables and their gates.
        self.gauges: dict[tuple[tuple[str, ...], tuple[str, ...]], Gauges] = {}
        self._checks = ParameterChecks(dae)
        self._drivers: dict[str, Callable[[Run], Trace]] = {}
        self._taped_plans: dict[tuple[object, ...], TapedPlan | None] = {}
        self._native_starts: dict[tuple[object, ...], NativeStarts | None] = {}
        self._readers: dict[str, Evaluator | Callable[..., np.ndarray]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        # A fresh copy of the Dae leaves its cached properties behind.
        return Problem, (dataclasses.replace(self.dae), dataclasses.replace(self.running))

    def vector(self, values: Mapping[str, float]) -> np.ndarray:
        """`p`, with these values in place of the defaults."""
        p = self.defaults.copy()
        for name, value in values.items():
            p[self.rows[name]] = value
        return p

    def vanishing(self, p: np.ndarray) -> set[str]:
        """The parameters that are zero and make the compiled equations divide by zero."""
        return self._checks.vanishing(p)

    def checked_nominals(self, p: np.ndarray, span: float) -> np.ndarray:
        """The nominal values, once everything that follows from the parameters has been found in order."""
        return self._checks.checked_nominals(p, span)

    @cached_property
    def direct(self) -> DirectStarts | None:
        """The quick way to start, if this plant has one."""
        if not DirectStarts.serve(self.starting.dae):
            return None
        return DirectStarts(self.starting.dae, self.initialiser, self._checks)

    @cached_property
    def start_constants(self) -> Evaluator:
        """From `p` to the span that a run must stay below, or -1; and the nominal values."""
        return Evaluator([self.dae.p], [self._checks.longest_span, self.dae.nominals])

    def native_starts(self, request: StartRequest, for_many: bool = False) -> NativeStarts | None:
        """What solves the starts of requests with these names in C, if anything does."""
        names = (tuple(request.conditions), tuple(request.guesses), tuple(sorted(request.stored)), request.steady)
        if (names, for_many) not in self._native_starts:
            from surgeline.simulation.start.native.native_starts import native_starts

            plan = self._taped_plan(request, names)
            # Without copies, `starting` differs only in its equations.
            self._native_starts[names, for_many] = plan and native_starts(plan, self.initialiser, self.shelf, for_many)
        return self._native_starts[names, for_many]

    def _taped_plan(self, request: StartRequest, names: tuple[object, ...]) -> TapedPlan | None:
        """Single runs and sweeps share it."""
        from surgeline.simulation.start.native.taped_plan import taped_plan

        def taped() -> TapedPlan | None:
            if self._histories and self._histories.copies:
                return None
            return taped_plan(self.starting.initialiser, request)

        if names not in self._taped_plans:
            self._taped_plans[names] = self.shelf.value(["start", *names], taped)
        return self._taped_plans[names]

    @cached_property
    def _histories(self) -> StartDae | None:
        return with_histories(self.dae)

    @cached_property
    def _starting(self) -> Problem | None:
        return Problem(self._histories.dae) if self._histories else None

    @property
    def starting(self) -> Problem:
        """The Problem whose `start_point` gives the delays their histories. Its z may have more entries at the end."""
        return self._starting or self

    def points(self, times: np.ndarray, rows: np.ndarray, inputs: Sequence[Samples]) -> np.ndarray:
        """Whole points, one a row, from what a Trace records."""
        layout = self.layout
        epochs = just_after(times)
        points = np.empty((len(times), layout.size))
        points[:, 0] = times
        points[:, 1] = epochs
        points[:, layout.recorded] = rows
        for k, samples in enumerate(inputs):
            since, value, slope = piece_at(samples, epochs)
            points[:, layout.u.start + k] = value + slope * (times - since)
            points[:, layout.du.start + k] = slope
        return points

    def point_of(self, state: State, inputs: Sequence[Samples]) -> np.ndarray:
        row = np.concatenate([state.x, state.z, state.d, state.w])
        return self.points(np.array([state.t]), row[None], inputs)[0]

    def fresh(
        self,
        t: float,
        p: np.ndarray,
        inputs: Sequence[Samples],
        nominals: np.ndarray,
        request: StartRequest,
        native: bool = False,
    ) -> State:
        """A consistent start of a run at time `t`. With `native`, C has the first try."""
        layout = self.layout
        point = self.native_point(t, p, inputs, nominals, request) if native else None
        if point is None:
            layout = self.starting.layout
            point, _ = self.starting.start_point(t, p, inputs, *self.for_starting(t, p, inputs, nominals, request))
        own_z = point[layout.z][: len(self.dae.algebraics)]
        return State(t, point[layout.x], own_z, point[layout.d], point[layout.w])

    def native_point(
        self, t: float, p: np.ndarray, inputs: Sequence[Samples], nominals: np.ndarray, request: StartRequest
    ) -> np.ndarray | None:
        """The `start_point` of `starting`, if C finds it beyond doubt."""
        starts = self.native_starts(request)
        if starts is None:
            return None
        point = self._guessed_point(t, p, inputs, request)
        return point if starts.solve(point[None], p[None], nominals[None], request).item() else None

    def _guessed_point(self, t: float, p: np.ndarray, inputs: Sequence[Samples], request: StartRequest) -> np.ndarray:
        layout = self.layout
        point = self.points(np.array([t]), np.zeros((1, len(layout.recorded))), inputs)[0]
        point[layout.x.start : layout.d.stop] = self.initialiser.guesses(p, request)
        return point

    def for_starting(
        self, t: float, p: np.ndarray, inputs: Sequence[Samples], nominals: np.ndarray, request: StartRequest
    ) -> tuple[np.ndarray, StartRequest]:
        """The nominal values and the request, extended to the copies of z that `starting` has."""
        if not self._histories or not self._histories.copies:
            return nominals, request
        copies = self._histories.copies
        guesses = {}
        # The drivers solve for z after `initially` from its value before, so a copy must set out from there too.
        with contextlib.suppress(SurgelineError):
            z = self.start_point(t, p, inputs, nominals, request)[0][self.layout.z]
            guesses = {name: z.item(row) for name, row in copies.items()}
        of_copies = nominals[[len(self.dae.states) + row for row in copies.values()]]
        return np.append(nominals, of_copies), dataclasses.replace(request, guesses={**request.guesses, **guesses})

    def start_point(
        self, t: float, p: np.ndarray, inputs: Sequence[Samples], nominals: np.ndarray, request: StartRequest
    ) -> tuple[np.ndarray, SolvedStart]:
        """A whole point at which each delayed signal equals its source, and what was solved to find it."""
        point = self._guessed_point(t, p, inputs, request)
        return point, complete(self.initialiser, point, p, nominals, request)

    def continued(self, end: State, p: np.ndarray, inputs: Sequence[Samples], nominals: np.ndarray) -> State:
        """The end of an earlier run, made consistent with parameters and inputs that may have changed."""
        layout = self.layout
        point = self.point_of(end, inputs)
        if end.z.size and not self.initialiser.make_consistent(point, p, nominals, np.r_[layout.z]):
            raise SurgelineError(
                "The run cannot continue with these values: no solution was found for "
                f"{listing(quantity.name for quantity in self.dae.algebraics)}."
            )
        return dataclasses.replace(end, x=point[layout.x], z=point[layout.z], d=point[layout.d], w=point[layout.w])

    def with_flow_scales(
        self, nominals: np.ndarray, start: State, p: np.ndarray, inputs: Sequence[Samples]
    ) -> np.ndarray:
        """The nominal values, raised where the pressures' rounding would keep a flow near zero from meeting `atol`."""
        if self._flow_scales is None:
            return nominals
        scales = self._flow_scales(self.point_of(start, inputs), p)
        return self._raised(nominals, scales)

    def rows_with_flow_scales(self, nominals: np.ndarray, points: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The same for many runs, one a row."""
        if self._flow_scales is None:
            return nominals
        return self._raised(nominals, self._flow_scales.rows(np.hstack([points, p]), np.empty(0)))

    def _raised(self, nominals: np.ndarray, scales: np.ndarray) -> np.ndarray:
        raised = nominals.copy()
        of_z = raised[..., len(self.dae.states) :]
        np.maximum(of_z, np.where(np.isfinite(scales), scales, 0.0), out=of_z)
        return raised

    @cached_property
    def _flow_scales(self) -> Evaluator | None:
        scales = self.dae.flow_scales
        return None if scales.is_zero() else Evaluator(self.dae.arguments, [scales])

    def read(self, name: str, times: np.ndarray, rows: np.ndarray, run: Run) -> np.ndarray:
        """One variable along a Trace. The solvers never saw one that only outputs need, so it may hold a NaN."""
        if place := self.initialiser.place(name):
            return self._recorded(place, rows)
        values = self._computed(name, times, rows, run.p, run.inputs)
        # Bytes are searched in a fraction of the time that a reduction in NumPy takes to begin.
        row = np.isnan(values).tobytes().find(True)
        if row >= 0:
            message = self._not_a_number(name, clock_text(times.item(row), run.origin))
            with noting_failed_calls() as calls:
                self.read_rows(name, times[row : row + 1], rows[row : row + 1], run.p, run.inputs)
            message += "".join(f"\nThere {call}" for call in calls if call.is_used)
            warnings.warn(message, SurgelineWarning, stacklevel=4)
        return values

    def _not_a_number(self, name: str, first: str) -> str:
        dae = self.dae
        component = dae.quantity(name).component or dae.name
        origin = dae.value_origins[dae.variables[name][1]] if name in dae.variables else None
        where = f":\n  {origin}" if origin else "."
        return f"{name} in {component} is not a number, first at t = {first} s{where}"

    def read_rows(
        self, name: str, times: np.ndarray, rows: np.ndarray, p: np.ndarray, inputs: Sequence[Samples]
    ) -> np.ndarray:
        """One variable at some rows of a Trace, without a warning."""
        if place := self.initialiser.place(name):
            return self._recorded(place, rows)
        return self._computed(name, times, rows, p, inputs)

    def _recorded(self, place: Place, rows: np.ndarray) -> np.ndarray:
        values = rows[:, place.entry - self.layout.x.start]
        return values.copy() if place.sign > 0 else -values

    def _computed(
        self, name: str, times: np.ndarray, rows: np.ndarray, p: np.ndarray, inputs: Sequence[Samples]
    ) -> np.ndarray:
        if name not in self._readers:
            expression = self.running.expression(name)
            self._readers[name] = self._arrays.function(expression) or Evaluator(self.dae.arguments, [expression])
        reader = self._readers[name]
        if isinstance(reader, Evaluator):
            return reader.rows(self.points(times, rows, inputs), p)[:, 0]
        return reader(times, rows, p)

    @cached_property
    def _arrays(self) -> ArrayReader:
        return ArrayReader(self.dae)

    def driver(self, solver: str) -> Callable[[Run], Trace]:
        """The driver for "idas" or "native", built when first asked for."""
        if solver not in self._drivers:
            if solver == "native":
                from surgeline.simulation.native.driver import NativeDriver

                self._drivers[solver] = NativeDriver(self.running, self.shelf)
            else:
                from surgeline.simulation.idas import IdasDriver

                self._drivers[solver] = IdasDriver(self.running)
        return self._drivers[solver]
