"""A compiled plant, ready to run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from surgeline.compiler.pipeline import expand
from surgeline.errors import SurgelineError
from surgeline.modeling import Component
from surgeline.modeling.units import to_si
from surgeline.simulation.failures import explain
from surgeline.simulation.request import Ending, Plant, chosen_solver, output_times, tolerances
from surgeline.simulation.result import Result, traced_result


def compile(component: Component) -> Model:
    """Compile any Component or System. Later changes to the component do not reach the model."""
    return Model(component)


class Model:
    """A compiled plant. Runs with other parameters, inputs or initial values reuse it."""

    def __init__(self, component: Component) -> None:
        self._plant = Plant(expand(component))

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

    def simulate(
        self,
        stop: float | str | ArrayLike,
        *,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | str | Result | None = None,
        inputs: Mapping[str, Any] | None = None,
        solver: str = "idas",
        rtol: float = 1e-8,
        atol: float = 1e-10,
        outputs: Sequence[str] | None = None,
        guess: Mapping[str, Any] | None = None,
        start: float | str | None = None,
    ) -> Result:
        """Run the plant.

        stop: an end time, which gives 1001 points, or an array of output times.
        parameters: values by name, in SI or with units. A constant input may be set here too.
        initial: conditions by name, on any variable or on "der(name)"; the value "steady" asks for a zero derivative.
            Or "steady" for the whole plant. Or an earlier Result, to go on from its end with its parameters and inputs.
        inputs: for each unconnected Input a constant, Samples, a pair (times, values), or a value per output time.
        solver: "idas", "native", or "auto", which is native where there is a C compiler.
        rtol, atol: each unknown's error in a step is held below rtol * |value| + atol * nominal.
        outputs: the names to keep. By default every variable can be read.
        guess: hints for the start, which choose among steady states.
        start: when the run begins; by default at 0.

        A run that fails raises a SurgelineError whose `result` is the trajectory so far.
        """
        plant, solver = self._plant, chosen_solver(solver)
        outputs = None if outputs is None else plant.dae.checked_names(outputs)
        earlier = _ending_of(initial, start) if isinstance(initial, Result) else None
        begin = earlier.state.t if earlier else None if start is None else to_si(start, "s", "The start time")
        begin, times = output_times(stop, begin)
        values = plant.values(parameters, inputs, times)
        if earlier:
            values = {**{name: v for name, v in earlier.values.items() if name in plant.dae.variables}, **values}
        problem, run = plant.prepare(
            times, begin, values, earlier or plant.wanted(initial, guess), *tolerances(rtol, atol)
        )
        trace = problem.driver(solver)(run)
        result = traced_result(problem, run, trace, solver, outputs, trace.end and Ending(problem, trace.end, values))
        if trace.failure:
            raise SurgelineError(explain(problem.dae, run, trace.failure), result)
        return result

    def __repr__(self) -> str:
        dae = self._plant.dae
        return f"<Model of {dae.name}: {len(dae.states)} states, {len(dae.algebraics)} algebraic unknowns>"


def _ending_of(result: Result, start: object) -> Ending:
    if result._ending is None:
        raise SurgelineError("Only the result of a finished run in this process can be continued.")
    if start is not None:
        raise SurgelineError("A run that continues an earlier one starts where that ended. Leave out `start`.")
    return result._ending
