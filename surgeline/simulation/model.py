"""A compiled plant, ready to run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from surgeline.errors import SurgelineError, warn
from surgeline.modeling import Component
from surgeline.modeling.units import to_si
from surgeline.simulation.failures import explain
from surgeline.simulation.keywords import DEFAULT_ATOL, DEFAULT_RTOL, checked_max_step, output_times, tolerances
from surgeline.simulation.local_time import local_time
from surgeline.simulation.plant import CompiledPlant, Ending
from surgeline.simulation.result import Result, figures_of, traced_result
from surgeline.simulation.shelf import expanded
from surgeline.simulation.solver_choice import SolverChoice
from surgeline.simulation.start.initialisation import StartRequest
from surgeline.simulation.stepping.continuing import drop_repeated_firings, ending_of_run, resumed
from surgeline.simulation.summaries.request import read_summaries
from surgeline.simulation.summaries.single import observed_run, read_wishes
from surgeline.simulation.transport import pack, unpack

if TYPE_CHECKING:
    from surgeline.compiler.listing import Equations
    from surgeline.simulation.casadi_plant import CasadiPlant
    from surgeline.simulation.stepping.stepped_run import SteppedRun
    from surgeline.simulation.sweep.result import Sweep


def compile(component: Component) -> Model:
    """Compile any Component or System. Later changes to the component do not reach the model."""
    return Model(component)


class Model:
    """A compiled plant. Runs with other parameters, inputs or initial values reuse it."""

    def __init__(self, component: Component) -> None:
        from surgeline.compiler.pipeline import expand

        self._plant = CompiledPlant(expand(component))

    @property
    def states(self) -> list[str]:
        """The variables that are integrated."""
        return [quantity.name for quantity in self._plant.dae.states]

    @property
    def algebraics(self) -> list[str]:
        """The unknowns that the solver must find by iteration. A plain ODE has none."""
        return [quantity.name for quantity in self._plant.dae.algebraics]

    @property
    def variables(self) -> list[str]:
        """Every variable that a result can give."""
        return list(self._plant.dae.variable_names)

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters that a run can set, with the plant's values in SI."""
        return {quantity.name: quantity.default for quantity in self._plant.dae.parameters}

    @property
    def inputs(self) -> dict[str, Any]:
        """The unconnected inputs, with their defaults; None where a run must give a value."""
        return {quantity.name: quantity.default for quantity in self._plant.dae.inputs}

    def equations(self, solved: bool = False) -> Equations:
        """The equations and events as written; or, if `solved`, the derivatives and loops that the solver is given.

        Printing gives text, a notebook typesets them, and `.latex()` and `.sympy()` hand them on.
        """
        from surgeline.compiler.listing import solved_equations, written_equations

        return solved_equations(self._plant.dae) if solved else written_equations(self._plant.written)

    def simulate(
        self,
        stop: float | str | ArrayLike,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | str | Result | None = None,
        inputs: Mapping[str, Any] | None = None,
        solver: str = "idas",
        rtol: float = DEFAULT_RTOL,
        atol: float = DEFAULT_ATOL,
        outputs: Sequence[str] | None = None,
        guess: Mapping[str, Any] | None = None,
        start: float | str | None = None,
        max_step: float | str | None = None,
        summaries: Sequence[str] | None = None,
    ) -> Result:
        """Run the plant.

        stop: an end time, which gives 1001 points, or an array of output times.
        parameters: values by name, in SI or with units. A constant input may be set here too.
        initial: conditions by name, on any variable or on "der(name)"; the value "steady" asks for a zero derivative.
            Or "steady" for the whole plant. Or an earlier Result, to go on from its end with its parameters and inputs.
        inputs: for each unconnected Input a constant, Samples, a pair (times, values), or a value per output time.
        solver: "idas", "native", or "auto", which is native where there is a C compiler. If the plant cannot be
            built as C, "auto" takes IDAS with a SurgelineWarning.
        rtol, atol: each unknown's error in a step is held below rtol * |value| + atol * nominal.
        outputs: the names to keep. By default every variable can be read.
        guess: hints for the start, which choose among steady states.
        start: when the run begins; by default at 0.
        max_step: the longest step that the solver may take; by default there is no bound.
        summaries: figures to take from the solution itself, whatever the output times: "final(name)", "min(name)",
            "max(name)", "mean(name)" or "period(name)". "mean(name, 2, 5)" covers 2 s to 5 s, and "mean(name, 2)" all
            from 2 s on. The result gives each by its text.

        Each `expect` that does not hold gives a SurgelineWarning, whose text is also in the result's `warnings`.
        A run that fails raises a SurgelineError whose `result` is the trajectory so far.
        """
        plant = self._plant
        choice = SolverChoice(solver)
        outputs = None if outputs is None else plant.dae.checked_names(outputs)
        earlier, begin, times = _timing(stop, start, initial)
        values = self._values(parameters, inputs, times, earlier)
        rtol, atol = tolerances(rtol, atol)
        start_from = resumed(earlier, values) if earlier else plant.start_request(initial, guess)
        wishes = None if summaries is None else read_wishes(summaries, plant.dae, begin, times)
        local = local_time(plant, begin, times, values, earlier) if begin or earlier else None
        native = choice.name == "native"
        if local:
            problem, run = plant.prepare(local.times, local.start, local.values, start_from, rtol, atol, native)
        else:
            problem, run = plant.prepare(times, begin, values, start_from, rtol, atol, native)
        if max_step is not None:
            run.max_step = checked_max_step(max_step, times.item(-1) - begin)
        choice.show_progress_of(run)
        observed = observed_run(problem, run, choice, wishes, local) if wishes else None
        trace = observed.trace if observed else choice.run(problem, run)
        ending = ending_of_run(problem, run, trace, values, times.item(-1), earlier)
        if earlier and run.start.ticks_due:
            drop_repeated_firings(trace, earlier)
        result = traced_result(problem, run, trace, times, choice.name, outputs, ending)
        if observed:
            figures_of(result).update(observed.figures)
            result.warnings += observed.warnings
        for text in result.warnings:
            warn(text)
        if trace.failure:
            raise SurgelineError(explain(problem.running, run, trace.failure), result)
        return result

    def start(
        self,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | str | Result | None = None,
        inputs: Mapping[str, Any] | None = None,
        solver: str = "auto",
        rtol: float = DEFAULT_RTOL,
        atol: float = DEFAULT_ATOL,
        guess: Mapping[str, Any] | None = None,
        start: float | str | None = None,
        max_step: float | str | None = None,
    ) -> SteppedRun:
        """Begin a run that goes on step by step, with new inputs at each. The keywords are those of `simulate`.

        The inputs that are given here decide a steady start, what `initially` sets, and the past of the delays.
        """
        from surgeline.simulation.stepping.stepped_run import SteppedRun

        plant = self._plant
        choice = SolverChoice(solver)
        earlier = _ending_of(initial, start) if isinstance(initial, Result) else None
        begin = earlier.time if earlier else to_si(0.0 if start is None else start, "s", "The start time")
        times = np.array([begin])
        values = self._values(parameters, inputs, None, earlier)
        rtol, atol = tolerances(rtol, atol)
        start_from = resumed(earlier, values) if earlier else plant.start_request(initial, guess)
        if local := local_time(plant, begin, times, values, earlier):
            problem, run = plant.prepare(np.array([local.start]), local.start, local.values, start_from, rtol, atol)
        else:
            problem, run = plant.prepare(times, begin, values, start_from, rtol, atol)
        run.max_step = checked_max_step(max_step)
        return SteppedRun(plant, problem, run, choice, earlier.before if earlier else None)

    def sweep(
        self,
        stop: float | str | ArrayLike,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | str | Result | None = None,
        inputs: Mapping[str, Any] | None = None,
        solver: str = "auto",
        rtol: float = DEFAULT_RTOL,
        atol: float = DEFAULT_ATOL,
        outputs: Sequence[str] | None = None,
        guess: Mapping[str, Any] | None = None,
        start: float | str | None = None,
        summaries: Sequence[str] | None = None,
        threads: int | None = 1,
        executor: Any = None,
        progress: bool | Callable[[int, int], object] = True,
        max_step: float | str | None = None,
    ) -> Sweep:
        """Run the plant many times. The keywords are those of `simulate`, and any value may be a list of one a run.

        All such lists have the same length; `grid` and `random_sample` make them. An input may also be a list of
        Samples, an array of shape (runs, output times), or a pair (times, array of shape (runs, times)).

        summaries: as in `simulate`. With them, only the trajectories listed in `outputs` are kept.
        threads: how many to use; None for one a core. With an executor, how many each of its tasks uses.
        executor: a `concurrent.futures` executor or a Dask client that does the work.
        progress: whether a long sweep reports to standard error, or a function to call with (finished, total).

        A run that fails is flagged in the result, and the others finish. If an `expect` does not hold in some
        runs, there is one SurgelineWarning for all, and the result's `warnings` has the rest.
        """
        from surgeline.simulation.sweep.execution import execute
        from surgeline.simulation.sweep.settings import SweepSettings, on_local_time
        from surgeline.simulation.sweep.swept_values import find_swept

        plant = self._plant
        earlier, begin, times = _timing(stop, start, initial)
        figures = read_summaries(summaries, plant.dae, begin, times)
        if outputs is not None:
            kept = tuple(plant.dae.checked_names(outputs))
        elif figures:
            kept = ()  # Summaries are asked for to save the memory that trajectories take.
        else:
            kept = None

        # The first run is checked as `simulate` would check it. The others differ from it only by the swept values.
        swept, first_run = find_swept(plant, times, parameters, initial, inputs, guess)
        values = self._values(first_run.parameters, first_run.inputs, times, earlier)
        start_from: Ending | StartRequest
        if earlier:
            start_from = resumed(earlier, values, swept=[*swept.numbers, *swept.tables])
        else:
            start_from = plant.start_request(first_run.initial, first_run.guess)
        choice = SolverChoice(solver)
        rtol, atol = tolerances(rtol, atol)
        settings = SweepSettings(
            plant=plant,
            start=begin,
            times=times,
            values=values,
            initial=start_from,
            solver=choice.name,
            rtol=rtol,
            atol=atol,
            outputs=kept,
            summaries=figures,
            max_step=checked_max_step(max_step, times.item(-1) - begin),
        )
        if local := local_time(plant, begin, times, values, earlier):
            settings, swept = on_local_time(settings, swept, local)
        return execute(settings, swept, choice, threads, executor, progress)

    def to_casadi(
        self,
        outputs: Sequence[str] | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | str | Result | None = None,
        inputs: Mapping[str, Any] | None = None,
        guess: Mapping[str, Any] | None = None,
    ) -> CasadiPlant:
        """The plant as CasADi expressions, for `casadi.integrator`, `casadi.Opti` and the tools that are built on them.

        outputs: the variables that make up y; by default none.

        The other keywords are those of `simulate`, and decide the start values. Discretes and delayed signals become
        further inputs. Events are left out, and a SurgelineWarning lists them.
        """
        from surgeline.simulation.casadi_plant import casadi_plant

        plant = self._plant
        earlier = _ending_of(initial, None) if isinstance(initial, Result) else None
        values = self._values(parameters, inputs, None, earlier)
        names = plant.dae.checked_names(() if outputs is None else outputs)
        start_from = resumed(earlier, values) if earlier else plant.start_request(initial, guess)
        return casadi_plant(plant, names, values, start_from)

    def _values(self, parameters: Any, inputs: Any, times: np.ndarray | None, earlier: Ending | None) -> dict[str, Any]:
        values = self._plant.values(parameters, inputs, times)
        if not earlier:
            return values
        return {**{name: v for name, v in earlier.values.items() if name in self._plant.dae.variables}, **values}

    def __getstate__(self) -> bytes:
        return pack(self._plant)

    def __setstate__(self, packed: bytes) -> None:
        self._plant = unpack(packed)

    def __repr__(self) -> str:
        dae = self._plant.dae
        return f"<Model of {dae.name}: {len(dae.states)} states, {len(dae.algebraics)} algebraic unknowns>"


def shelved_model(component: Component, is_library_only: bool = False) -> Model:
    """A Model that leaves what it compiles in the cache folder, or finds it there. Each Problem has its own symbols."""
    written, shelf = expanded(component, is_library_only)
    model = Model.__new__(Model)
    model._plant = CompiledPlant(written, shelf=shelf)  # noqa: SLF001
    return model


def plant_of(model: Model) -> CompiledPlant:
    """What a Model keeps from its users, for the package's own jobs."""
    if not isinstance(model, Model):
        raise SurgelineError(f"A compiled model is needed, as sl.compile(plant) gives, not {type(model).__name__}.")
    return model._plant  # noqa: SLF001


def _timing(stop: Any, start: Any, initial: Any) -> tuple[Ending | None, float, np.ndarray]:
    """The run that is continued, if any; the start time; and the output times."""
    if isinstance(initial, Result):
        earlier = _ending_of(initial, start)
        return earlier, *output_times(stop, earlier.time)
    begin = None if start is None else to_si(start, "s", "The start time")
    return None, *output_times(stop, begin)


def _ending_of(result: Result, start: object) -> Ending:
    ending = result._ending  # noqa: SLF001
    if ending is None:
        raise SurgelineError("Only the result of a finished run in this process can be continued.")
    if start is not None:
        raise SurgelineError("A run that continues an earlier one starts where that ended. Leave out `start`.")
    return ending
