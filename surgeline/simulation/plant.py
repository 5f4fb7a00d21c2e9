"""The compiled plant behind a Model: it turns checked values into a Problem and a Run."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Dae, InputEquality, Quantity
from surgeline.compiler.flat import Flat
from surgeline.compiler.front.amounts import molar_mass_at
from surgeline.compiler.front.media import unknown_parameter
from surgeline.compiler.front.time_origin import ORIGIN
from surgeline.compiler.front.weighed import MOLAR_MASS, WeighedNumber, warn_of_another_gas, weighed, weighed_among
from surgeline.errors import SurgelineError, listing, unknown_name, warn
from surgeline.modeling import Expression, Samples, time
from surgeline.modeling.array_entries import spread
from surgeline.modeling.declarations import checked_number
from surgeline.simulation.contract import Run, State
from surgeline.simulation.keywords import by_name, input_value
from surgeline.simulation.local_time import clock_text
from surgeline.simulation.problem import Problem
from surgeline.simulation.shelf import NO_SHELF, Shelf
from surgeline.simulation.start.initialisation import StartRequest
from surgeline.simulation.stepping.last_instant import effects_of
from surgeline.simulation.transport import portable, replaced
from surgeline.symbolic.evaluator import Evaluator
from surgeline.symbolic.failing_calls import needing_derivatives, noting_failed_calls

# The passes are imported where they are needed. A run that finds its Daes on the shelf does not wait for them.
if TYPE_CHECKING:
    from surgeline.compiler.events.watching import Watched

#: The most numbers that one run may record: 8 GB.
MOST_VALUES = 10**9
#: The arguments of `CompiledPlant.problem`: `varying`, `zeros`, `given` and `local_time`.
#: A pickle of release 0.1 has only the first three.
Variant = tuple[frozenset[str], frozenset[str], frozenset[str], bool]
_PLAIN: Variant = (frozenset(), frozenset(), frozenset(), False)


@dataclass(slots=True)
class Ending:
    """Where a run stopped, and the values that it was given."""

    problem: Problem
    state: State
    values: Mapping[str, float | Samples]
    #: The last output time. It and `values` are on the user's clock, while `state` counts from the `origin`.
    time: float
    origin: float
    #: The state before the instant at `time`, if there was one, and the events that were logged in that instant.
    before: State | None = None
    last_firings: tuple[int, ...] = ()


class CompiledPlant:
    """A compiled plant and its Problems.

    One Problem serves all runs, except that a run gets its own if other inputs vary in time, if a parameter that was
    divided by is zero, if it gives an initial value that `initially` would overwrite, or if it is on local time.
    """

    def __init__(self, written: Flat, dae: Dae | None = None, shelf: Shelf = NO_SHELF) -> None:
        self.written = written
        self._shelf = shelf
        self.dae = dae = dae or shelf.value("dae", self._compiled)
        #: The inputs that vary in time unless a run says otherwise.
        self.default_tables = {q.name: q.default for q in dae.inputs if isinstance(q.default, Samples)}
        self._watched: dict[tuple[frozenset[str], frozenset[str], bool], Watched] = {}
        self._problems: dict[Variant, Problem] = {}
        self._row_width = len(dae.states) + len(dae.algebraics) + len(dae.discretes) + len(dae.delays)
        self._settable = {quantity.name: quantity for quantity in (*dae.parameters, *dae.inputs)}
        self._required_inputs = [quantity.name for quantity in dae.inputs if quantity.default is None]
        self._has_gas = any(name.endswith(MOLAR_MASS) for name in self._settable)
        self._weighed = [name for name, quantity in self._settable.items() if quantity.is_weighed]
        self._set_initially = [
            written.variables[number] for event in written.events if event.at_start for number, _ in event.updates
        ]
        self._is_plain = not self._set_initially and not self.default_tables

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (portable(self.written), dataclasses.replace(self.dae), time)

    def variant_of(self, problem: Problem) -> Variant:
        """What another process needs to build the same Problem."""
        # A copy of the items, since another thread may add one meanwhile.
        return next(variant for variant, known in list(self._problems.items()) if known is problem)

    def problem(
        self,
        varying: frozenset[str] = frozenset(),
        zeros: frozenset[str] = frozenset(),
        given: frozenset[str] = frozenset(),
        local_time: bool = False,
    ) -> Problem:
        """The Problem in which the inputs `varying` vary in time. See `reduce` for the rest."""
        variant = varying, zeros, given, local_time
        if variant not in self._problems:
            shelf = self._shelf.under(sorted(varying), sorted(zeros), sorted(given), local_time)
            plain, running = shelf.value("daes", lambda: self._daes(*variant))
            self._problems[variant] = Problem(plain, running, shelf)
        return self._problems[variant]

    def _daes(
        self, varying: frozenset[str], zeros: frozenset[str], given: frozenset[str], local_time: bool
    ) -> list[Dae]:
        from surgeline.compiler.events.watching import watch

        reduction = zeros, given, local_time
        if reduction not in self._watched:
            self._watched[reduction] = watch(self._reduced(*reduction))
        constant = [quantity.name for quantity in self.dae.inputs if quantity.name not in varying]
        return [dae.holding(constant) for dae in self._watched[reduction]]

    def _compiled(self) -> Dae:
        from surgeline.compiler.pipeline import reduce

        return reduce(self.written)

    def _reduced(self, zeros: frozenset[str], given: frozenset[str], local_time: bool) -> Dae:
        from surgeline.compiler.events.start_events import without_start_events
        from surgeline.compiler.pipeline import reduce

        if not (zeros or given or local_time):
            return self.dae
        if not (zeros or local_time) and (dae := without_start_events(self.written, self.dae, given)):
            return dae
        try:
            return reduce(self.written, zeros, given, local_time)
        except SurgelineError as error:
            if not zeros:
                raise
            raise SurgelineError(f"With {listing(sorted(zeros))} = 0: {error}") from None

    def ticks(self, values: Mapping[str, float | Samples], origin: float) -> list[tuple[float, float]]:
        """The period and the first tick of each periodic event, in a run that counts its time from `origin`."""
        p = [values.get(quantity.name, quantity.default) for quantity in self.dae.parameters]
        periods, first_ticks = self._ticks(p, [origin]).reshape(2, -1).tolist()
        return [(period, first) for period, first in zip(periods, first_ticks, strict=True) if 0 < period < math.inf]

    @cached_property
    def _ticks(self) -> Evaluator:
        dae = dataclasses.replace(self.dae, origin=ca.SX.sym(ORIGIN))
        return Evaluator([dae.p, dae.origin], [dae.periods, dae.first_ticks])

    def settable(self, name: str) -> Quantity:
        """The free parameter or input that this name sets."""
        if name in self._settable:
            return self._settable[name]
        if name not in self.dae.variables:
            raise unknown_parameter(self.written, "parameter or input", name, self._settable)
        quantity = self.dae.variables[name][0]
        if quantity.name in self._settable:
            return self._settable[quantity.name]
        raise SurgelineError(f"{name} cannot be set: {self._why_not_settable(name, quantity)} instead.")

    def _why_not_settable(self, name: str, quantity: Quantity) -> str:
        if quantity.kind == "input":
            return "it is connected. Set its source"
        if quantity.kind != "derived":
            return "it is a variable. Give it an initial value"
        value = self.dae.expression(name)
        sources = [source for source in self._settable if ca.depends_on(value, self.dae.expression(source))]
        return f"it is computed from {listing(sources)}. Set one of those"

    def values(self, parameters: object, inputs: object, times: np.ndarray | None = None) -> dict[str, float | Samples]:
        """Checked values in SI. A constant input may be given under either keyword."""
        values: dict[str, float | Samples] = {}
        for name, value in self._by_entry(parameters, "parameters").items():
            quantity = self.settable(name)
            values[quantity.name] = self._checked_number(value, quantity, name)
        for name, value in self._by_entry(inputs, "inputs").items():
            quantity = self.settable(name)
            if quantity.kind != "input":
                raise SurgelineError(f"{name} is a parameter, not an input. Give it under `parameters`.")
            if quantity.name in values:
                raise SurgelineError(f"{name} is given under both `parameters` and `inputs`.")
            values[quantity.name] = self._checked_input(value, quantity, times)
        if self._has_gas and values:
            own = [name for name in self._weighed if name not in values]
            warn_of_another_gas(values, weighed_among(values) + own)
        return values

    def _checked_number(self, value: Any, quantity: Quantity, name: str) -> float:
        mass = weighed(self.written, value, quantity)
        return mass if isinstance(mass, float) else checked_number(value, quantity, name)

    def _checked_input(self, value: Any, quantity: Quantity, times: np.ndarray | None) -> float | Samples:
        mass = weighed(self.written, value, quantity)
        if isinstance(mass, float):
            return mass
        return input_value(value if mass is None else mass, quantity, times)

    def molar_mass(self, name: str, parameters: object = None) -> float | None:
        """That of the gas at a quantity, in a run with these parameters. None where there is no one gas."""
        stated = molar_mass_at(self.written, self.dae.quantity(name).component)
        for changed, value in self.values(parameters, None).items():
            if changed.endswith(MOLAR_MASS) and self._settable[changed].default == stated:
                return value if isinstance(value, float) else None
        return stated

    def _by_entry(self, values: object, keyword: str) -> Mapping[str, Any]:
        """The dict that was given for a keyword, with each array's entries in its place."""
        if values is None:  # This only saves the calls, which the shortest runs would feel.
            return {}
        return spread(by_name(values, keyword), self.dae.variables)

    def start_request(self, initial: object, guess: object, is_whole_point: bool = False) -> StartRequest:
        """The run's conditions and guesses. The plant's own initial values give way to the run's.

        With `is_whole_point`, the guess has all values of an earlier point, rather than those that the user chose.
        """
        if isinstance(initial, str) and initial != "steady":
            raise unknown_name("way to start", initial, ["steady"])
        own = self._own_conditions
        guesses = {}
        for name, value in self._by_entry(guess, "guess").items():
            guesses[name] = self._checked_number(value, self.dae.quantity(name), name)
        if guesses and not is_whole_point:
            self._warn_of_idle_guesses(guesses)
        if isinstance(initial, str) or (initial is None and self.dae.initial == "steady"):
            # The plant's own initial values still tell which steady state is meant.
            return StartRequest({}, {**own, **guesses}, steady=True, stored=frozenset(own.keys() - guesses.keys()))
        conditions = self._conditions(by_name(initial, "initial"))
        if own and conditions:
            overridden = {self._identity(name) for name in conditions}
            own = {name: value for name, value in own.items() if self._identity(name) not in overridden}
        return StartRequest({**own, **conditions}, guesses)

    def _warn_of_idle_guesses(self, guesses: Mapping[str, float]) -> None:
        computed = set(map(self._identity, self.dae.computed_at_ticks))
        if idle := [name for name in guesses if self._identity(name) in computed]:
            warn(
                f"A Sampled part computes {listing(idle)} anew at each tick, so a guess there moves no state and "
                "chooses no root. Guess the part's unknowns instead, or give the guess where the part is made."
            )

    @cached_property
    def _own_conditions(self) -> dict[str, float]:
        return {} if isinstance(self.dae.initial, str) else self._conditions(self.dae.initial)

    def _identity(self, name: str) -> int | str:
        """What a variable shares with its aliases and with its derivative."""
        if name.startswith("der("):
            name = name.removeprefix("der(").removesuffix(")")
        return self.dae.variables[name][1] if name in self.dae.variables else name

    def _conditions(self, initial: Mapping[str, Any]) -> dict[str, float]:
        conditions = {}
        for name, value in self._by_entry(initial, "initial").items():
            quantity = self.dae.quantity(name)
            if quantity.kind in ("parameter", "derived") or name in self._settable:
                raise SurgelineError(f"{name} takes no initial value: it is set under `parameters` or `inputs`.")
            if isinstance(value, str) and value == "steady":
                conditions[f"der({name})"] = 0.0
            else:
                conditions[name] = self._checked_number(value, quantity, f"The initial value of {name}")
        return conditions

    def usual_problem(
        self, values: Mapping[str, float | Samples], request: StartRequest, zeros: frozenset[str] = frozenset()
    ) -> Problem:
        """The Problem for such values as these, as long as no parameter but `zeros` vanishes."""
        if self._required_inputs:
            self._check_inputs_given(values)
        if WeighedNumber in map(type, request.conditions.values()):
            warn_of_another_gas(values, weighed_among(request.conditions))
        # The short cut for most runs, which would feel the microseconds that the rest takes.
        if self._is_plain and not zeros and ORIGIN not in values and set(map(type, values.values())) <= {float}:
            return self._problems.get(_PLAIN) or self.problem()
        varying = [name for name, value in {**self.default_tables, **values}.items() if isinstance(value, Samples)]
        given = [
            var.name
            for var in self._set_initially
            if var.name in request.conditions or (request.steady and var.role != "discrete")
        ]
        return self.problem(frozenset(varying), zeros, frozenset(given), ORIGIN in values)

    def _check_inputs_given(self, values: Mapping[str, float | Samples]) -> None:
        missing = [name for name in self._required_inputs if name not in values]
        if not missing:
            return
        subject = f"The input {missing[0]} has" if len(missing) == 1 else f"The inputs {listing(missing)} have"
        raise SurgelineError(f"{subject} no source and no default. Connect a signal, or give a value under `inputs`.")

    def choose(
        self, values: Mapping[str, float | Samples], request: StartRequest
    ) -> tuple[Problem, np.ndarray, tuple[Samples, ...]]:
        """The Problem for these values, with its `p` and its inputs."""
        merged: dict[str, Any] = {**self.default_tables, **values}
        numbers = {name: value for name, value in merged.items() if not isinstance(value, Samples)}
        zeros: frozenset[str] = frozenset()
        # Compiling without one vanished term may bring another divisor to light.
        while True:
            problem = self.usual_problem(values, request, zeros)
            p = problem.vector(numbers)
            vanishing = problem.vanishing(p)
            if not vanishing:
                for equality in problem.dae.input_equalities:
                    _warn_of_ramp(equality, merged.get(equality.input))
                return problem, p, tuple([merged[quantity.name] for quantity in problem.dae.inputs])
            zeros |= vanishing

    def prepare(
        self,
        times: np.ndarray,
        start: float,
        values: Mapping[str, float | Samples],
        initial: StartRequest | Ending,
        rtol: float,
        atol: float,
        native: bool = False,
    ) -> tuple[Problem, Run]:
        """A consistent Run, from checked times and values. It is on local time if the values have an ORIGIN.

        With `native`, the start is solved in C where it can be.
        """
        if len(times) * self._row_width > MOST_VALUES:
            raise SurgelineError(f"{len(times)} output times would not fit in memory for this plant. Ask for fewer.")
        span = times.item(-1) - start
        origin: float = values.get(ORIGIN, 0.0)  # type: ignore[assignment]
        request = initial if isinstance(initial, StartRequest) else StartRequest({}, {})

        if request is initial and not request.steady:
            problem = self.usual_problem(values, request)
            if not problem.dae.inputs and problem.direct:
                p = problem.vector(values)  # type: ignore[arg-type]  # No input varies, so all values are numbers.
                if found := problem.direct.single(start, span, p, request):
                    state, nominals = found
                    return problem, Run(times, p, (), state, rtol, atol, nominals, math.inf, origin)

        with _blaming_failed_calls(start, origin):
            problem, p, inputs = self.choose(values, request)
            nominals = problem.checked_nominals(p, span)
            if isinstance(initial, Ending):
                _check_continuable(initial, problem)
                state = problem.continued(initial.state, p, inputs, nominals)
            else:
                state = problem.fresh(start, p, inputs, nominals, request, native)
                effects_of(problem).warn_of_callbacks_in_start(request.steady)
        nominals = problem.with_flow_scales(nominals, state, p, inputs)
        return problem, Run(times, p, inputs, state, rtol, atol, nominals, origin=origin)


@contextlib.contextmanager
def _blaming_failed_calls(start: float, origin: float) -> Iterator[None]:
    """A start that is not found sees only a NaN where a function has failed. This adds the function to its error."""
    with needing_derivatives(), noting_failed_calls() as calls:
        try:
            yield
        except SurgelineError as error:
            if used := [call for call in calls if call.is_used]:
                where = f"The run failed at its start, t = {clock_text(start, origin)} s"
                raise SurgelineError(f"{where}: {used[0]}\n{error}") from None
            raise


def _warn_of_ramp(equality: InputEquality, table: float | Samples | None) -> None:
    if not isinstance(table, Samples) or table.hold:
        return
    before = table.values[:-1]
    after = table.values[1:]
    is_missed = (np.diff(table.times) > 0) & (before != after)
    if equality.level is not None:
        is_missed &= (before - equality.level) * (after - equality.level) < 0
    if is_missed.any():
        warn(
            f"The input {equality.input} is given a ramp, and a solver steps over the instant at which this equality "
            "holds on it. Write `>=` or `<=`, or give the input as Samples(times, values, hold=True):"
            f"\n  {equality.origin}"
        )


def _check_continuable(earlier: Ending, problem: Problem) -> None:
    if earlier.problem.shape != problem.shape:
        raise SurgelineError(
            "The earlier result is of a plant with other states, so this one cannot continue it. "
            "Give the values to carry over by name, as initial={name: earlier[name][-1]}."
        )


def _restored(written: Flat, dae: Dae, own_time: Expression) -> CompiledPlant:
    """An unpickled plant. The symbol for time came along as a copy, which must become this process's own."""
    return CompiledPlant(replaced(written, own_time, time), dae)
