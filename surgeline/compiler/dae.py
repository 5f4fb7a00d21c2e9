"""The compiler's product: one frozen, semi-explicit index-1 DAE with its events, which every back end reads.

Between instants,

    x' = ode(t, epoch, x, z, d, u, du, w, p)        0 = alg(t, epoch, x, z, d, u, du, w, p)

`epoch` is constant between instants: it is a time just after the last one (`just_after`). Every jump in time alone,
such as `time >= 5`, reads `epoch` instead of `t`, so the equations are smooth up to and including a segment's end.

`events/rules.py` defines the instants, and what a driver does at each.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np

from surgeline.compiler.start_rules import NO_RULES, StartRules
from surgeline.errors import SurgelineError, unknown_name
from surgeline.modeling import Expression
from surgeline.modeling.array_entries import entry_names, shape_among
from surgeline.symbolic.columns import column, rows_of
from surgeline.symbolic.forms import reads

#: Times on a clock far from zero are known to this share of its origin: two units in the last place.
ORIGIN_ROUNDING = 4.5e-16

#: Multiplying a difference of two such times by this gives a whole number, exactly.
_TO_WHOLE = 2.0**200

_NO_ROWS = ca.SX(0, 1)
_ZERO = ca.SX(0)

Kind = Literal["parameter", "derived", "input", "discrete", "output", "variable", "port", "internal"]


@dataclass(frozen=True)
class Quantity:
    """A named scalar, as the user declared it.

    A "derived" quantity is a parameter given as an expression of others. An "input" that is connected is not among
    `Dae.inputs`. "internal" ones are the compiler's own and are not shown.
    """

    name: str
    #: The dotted name of its component; empty for the top one.
    component: str
    kind: Kind
    unit: str = ""
    description: str = ""
    #: For a parameter or a free input: a number, Samples, or None where a run must give it.
    default: Any = None
    min: float | None = None
    max: float | None = None
    positive: bool = False
    difference: bool = False
    #: A Discrete of the compiler's own that turns 1 when two events write different numbers to it in one round.
    is_tally: bool = False
    #: The dotted name of a variable. While that is not above zero, this one's min, max and mean leave it out.
    counts_while: str | None = None
    #: Whether the default was given as a standard volume or in moles, and so holds only for the gas as stated.
    is_weighed: bool = False


@dataclass(frozen=True)
class Origin:
    """Where an equation or an event was written."""

    #: The dotted name of its component, or the class name of the top one.
    component: str
    file: str = ""
    line: int = 0
    #: Stands in for the source line of an equation that the compiler wrote.
    note: str = ""

    def __str__(self) -> str:
        import linecache
        import os

        text = linecache.getline(self.file, self.line).strip().removeprefix("yield ") if self.file else ""
        place = f" ({os.path.basename(self.file)}:{self.line})" if self.file else ""
        return f"{self.component}: {' '.join(filter(None, [self.note, text])) or 'an equation'}{place}"


@dataclass(frozen=True)
class Check:
    """What to say when the condition of `expect` or `require` is broken."""

    message: str
    fatal: bool


@dataclass(frozen=True)
class Preference:
    """One `prefer`. A steady state meets it unless its entry in `Dae.preference_margins` is clearly negative."""

    origin: Origin
    message: str


@dataclass(frozen=True)
class Trigger:
    """One event. Its condition and period are in `Dae.conditions` and `Dae.periods`."""

    origin: Origin
    periodic: bool = False
    #: It also fires in the first round of a fresh run.
    at_start: bool = False
    #: Its firings go into `Result.events`. Ticks and the compiler's own events do not.
    logged: bool = False
    #: If not, it may fire a little after its condition turns true, with no effect on the solution.
    punctual: bool = True
    #: If set, it never fires, and its condition is that this is violated.
    check: Check | None = None
    #: If it serves a comparison in the equations, the row of `d` that is that comparison's mode.
    mode: int | None = None
    #: Its updates call a kernel. They have no derivatives, and the search for a steady state leaves them out.
    opaque: bool = False


@dataclass(frozen=True)
class InputEquality:
    """An equality in a condition, which a solver steps over if a run gives this input a ramp."""

    origin: Origin
    input: str
    #: The number that the input itself must equal. None if the equality is of another form.
    level: float | None


@dataclass(frozen=True)
class TransportDelay:
    """One transport delay: w(t) = delayed(t - delay_time), with the value at the start as history."""

    origin: Origin
    #: Whether `ode`, `alg`, `crossings` or another delay read it. If not, it puts no limit on the step size.
    continuous: bool = True
    #: Whether the delay time may be zero. The expressions then bypass `w`, and a back end may leave any number in it.
    may_vanish: bool = True


@dataclass(frozen=True)
class Limit:
    """One stated bound on a variable. The run fails where its entry in `Dae.margins` is clearly negative."""

    variable: Quantity
    upper: bool
    #: If set, there is no bound: the margin is negative where this loop, which gives the variable, is singular.
    loop: Origin | None = None


@dataclass(frozen=True)
class Impulse:
    """A jump in an equation that was differentiated.

    Its rows of `Dae.impulse_terms` are what jumps, and then its `factors`: how far a unit jump moves each of `states`,
    followed by the unknowns that must not jump with it.
    """

    origin: Origin
    states: tuple[int, ...]
    factors: int
    #: If not, it is not known how far the states move. The factors are only those unknowns, and a jump ends the run.
    is_linear: bool


@dataclass(frozen=True, eq=False)
class Dae:
    """See the module's docstring. Every Expression is a dense `SX` column; its tuple, if any, has the same order."""

    name: str

    # Symbols.
    t: Expression
    epoch: Expression
    x: Expression
    z: Expression
    d: Expression
    #: Inputs, and their slopes. Each is a straight line in `t` between instants.
    u: Expression
    du: Expression
    w: Expression
    p: Expression
    #: 1 or 0 for each of `crossings`; read by `conditions` and `updates` alone.
    sides: Expression
    #: 1 or 0 for each of `events`; read by `updates` alone.
    fired: Expression
    #: Start values of the variables among which states are chosen during the run; read by the guesses alone.
    seeds: Expression

    states: tuple[Quantity, ...]
    algebraics: tuple[Quantity, ...]
    discretes: tuple[Quantity, ...]
    inputs: tuple[Quantity, ...]
    parameters: tuple[Quantity, ...]

    ode: Expression
    alg: Expression
    #: The equation behind each row of `ode`, and of `alg`.
    ode_origins: tuple[Origin, ...]
    alg_origins: tuple[Origin, ...]

    #: For vertcat(x, z, d); they depend on `p` and `seeds`.
    guesses: Expression
    #: For vertcat(x, z); they depend on `p`. An unknown's absolute tolerance is atol * nominal.
    nominals: Expression
    seed_names: tuple[str, ...]
    seed_guesses: Expression

    #: Times of jumps and corners, from `epoch`, `d` and `p`. Those not after `epoch` have passed.
    breakpoints: Expression
    crossings: Expression
    events: tuple[Trigger, ...]
    #: From `sides`, `epoch`, `d` and `p`; zero for an event without a condition.
    conditions: Expression
    #: From `p`; zero for an event that is not periodic.
    periods: Expression
    #: Each gives the new vertcat(x, d). There is more than one only if an update reads `z`.
    updates: tuple[Expression, ...]

    delays: tuple[TransportDelay, ...]
    delayed: Expression
    delay_times: Expression

    limits: tuple[Limit, ...]
    #: Each variable's distance inside its bound, over max(nominal, |bound|).
    margins: Expression
    #: Expressions of `p` that the compiler divided by, and where.
    divisors: Expression
    divisor_origins: tuple[Origin, ...]

    #: Every name that can be read, parameters included, with its row in `values` and its sign.
    variables: Mapping[str, tuple[Quantity, int, float]]
    values: Expression
    #: The equation that gives each row of `values`, if one does.
    value_origins: tuple[Origin | None, ...]
    #: The plant's own initial values by name, or "steady".
    initial: Mapping[str, Any] | str
    #: The equations that were solved together, block by block, and the unknowns of `z` left in each.
    loops: tuple[tuple[tuple[Origin, ...], tuple[str, ...]], ...] = ()

    # These have plain defaults, which a pickled Dae that lacks them falls back on.
    #: Initial equations, and the guesses of computed variables. Their residuals read `arguments`.
    start: StartRules = NO_RULES
    start_residuals: Expression = _NO_ROWS
    #: For z, from `arguments`: a run raises a nominal value to this. It is zero except for the flows of loss laws.
    flow_scales: Expression = _NO_ROWS
    impulses: tuple[Impulse, ...] = ()
    impulse_terms: Expression = _NO_ROWS
    #: Functions whose sign changes a step must not pass unseen. They make no instant.
    corners: Expression = _NO_ROWS
    #: Bounds on the step size, from `epoch`, `d` and `p`.
    longest_steps: Expression = _NO_ROWS
    #: What the plant's `time` is at t = 0: zero, or one of `p`. It keeps t small on a clock that starts far from zero.
    origin: Expression = _ZERO
    #: The variables that a Sampled part computes anew at each tick, so that a guess of one moves nothing.
    computed_at_ticks: frozenset[str] = frozenset()
    input_equalities: tuple[InputEquality, ...] = ()
    #: What the parts ask of a steady state. The margins read `arguments`, and no driver looks at them.
    preferences: tuple[Preference, ...] = ()
    preference_margins: Expression = _NO_ROWS
    #: The side of each preference's comparison that should be the greater. A search moves that one, if it can.
    preference_levers: Expression = _NO_ROWS

    @cached_property
    def moving(self) -> Expression:
        """The symbols that change between instants. Time is the first."""
        return column([self.t, self.x, self.z, self.u, self.du, self.w])

    @property
    def dynamics(self) -> Expression:
        """All that a solver follows between instants."""
        return column([self.ode, self.alg, self.delayed, self.crossings, self.margins, self.impulse_terms])

    @property
    def first_ticks(self) -> Expression:
        """For each event, its first tick from t = 0 on. Ticks are at whole periods of the plant's own `time`."""
        if self.origin.is_zero():
            return ca.SX.zeros(len(self.events))
        past = ca.fmod(self.origin, self.periods)
        ahead = ca.if_else(past > 0, self.periods - past, -past)
        # An origin that is a whole number of periods, as far as its own digits can tell, is itself a tick.
        is_on_tick = ca.fmin(ahead, self.periods - ahead) <= ORIGIN_ROUNDING * ca.fabs(self.origin)
        is_ahead = ca.logic_and(self.periods > 0, ca.logic_not(is_on_tick))
        return column([ca.if_else(is_ahead, self.as_meant(ahead), 0)])

    def as_meant(self, seconds: Expression) -> Expression:
        """A time counted from the origin, or the round decimal time that it misses only by the clock's rounding.

        A step at 1.7e9 + 0.3 s then falls on the tick at 0.3 s. The derivative is that of `seconds`.
        """
        scale = decimals_scale(self.origin)
        # This equals `seconds`, but has no derivative.
        fixed = ca.floor(seconds * _TO_WHOLE) / _TO_WHOLE
        miss = ca.floor(seconds * scale + 0.5) / scale - fixed
        return seconds + ca.if_else(ca.fabs(miss) <= ORIGIN_ROUNDING * ca.fabs(self.origin), miss, 0)

    @property
    def arguments(self) -> list[Expression]:
        """The symbols that `ode`, `alg`, `crossings`, `delayed`, `margins` and `values` may read."""
        return [self.t, self.epoch, self.x, self.z, self.d, self.u, self.du, self.w, self.p]

    @cached_property
    def _rows(self) -> list[Expression]:
        return ca.vertsplit(self.values)

    @cached_property
    def variable_names(self) -> tuple[str, ...]:
        """The names that results list: all but parameters and the compiler's own."""
        hidden = ("internal", "parameter", "derived")
        return tuple(name for name, (quantity, *_) in self.variables.items() if quantity.kind not in hidden)

    def checked_names(self, names: Iterable[str] | str) -> list[str]:
        """A list of existing names, from several or one. The name of an array stands for those of its entries."""
        given = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        checked = []
        for name in given:
            if shape := shape_among(name, self.variables):
                checked += entry_names(name, shape)
            else:
                self.quantity(name)
                checked.append(name)
        return checked

    @property
    def named_discretes(self) -> tuple[Quantity, ...]:
        """Those among `variables`. The modes and all else that `events/watching.py` adds come after them."""
        return tuple(quantity for quantity in self.discretes if quantity.name in self.variables)

    def quantity(self, name: str) -> Quantity:
        """The declaration behind a name, or behind "der(name)"."""
        if isinstance(name, str) and name in self.variables:
            return self.variables[name][0]
        if isinstance(name, str) and name.startswith("der(") and name.endswith(")"):
            inner = self.quantity(name[4:-1])
            return Quantity(name, inner.component, "variable", f"{inner.unit or 1}/s", difference=True)
        raise unknown_name("variable", name, (key for key, (q, *_) in self.variables.items() if q.kind != "internal"))

    def expression(self, name: str) -> Expression:
        """Any variable or parameter, or "der(name)", in terms of `arguments`."""
        self.quantity(name)
        if name not in self.variables:
            return self.rate(self.expression(name[4:-1]))
        _, row, sign = self.variables[name]
        return self._rows[row] if sign > 0 else -self._rows[row]

    def rate(self, expression: Expression) -> Expression:
        """The time derivative of an expression along the solution, between instants."""
        moving, speeds = ca.vertcat(self.t, self.x, self.u), ca.vertcat(1, self.ode, self.du)
        through_z = ca.depends_on(expression, self.z)
        if ca.depends_on(ca.vertcat(expression, self.alg) if through_z else expression, self.w):
            raise SurgelineError("The derivative of a delayed signal is not available. Delay the derivative instead.")
        if through_z:
            z_rate = -ca.solve(ca.jacobian(self.alg, self.z), ca.jtimes(self.alg, moving, speeds))
            moving, speeds = ca.vertcat(moving, self.z), ca.vertcat(speeds, z_rate)
        return ca.densify(ca.jtimes(expression, moving, speeds))

    def transformed(self, change: Callable[[list[Expression]], list[Expression]]) -> Dae:
        """A copy whose expressions, all but the symbols, went through `change` in one call."""
        changed = change([*(getattr(self, name) for name in _EXPRESSIONS), *self.updates])
        dae = self.with_parts(dict(zip(_EXPRESSIONS, changed, strict=False)))
        return dataclasses.replace(dae, updates=tuple(changed[len(_EXPRESSIONS) :]))

    def with_parts(self, parts: Mapping[str, Expression]) -> Dae:
        """A copy with other expressions in the fields of these names."""
        fields: dict[str, Any] = dict(parts)
        return dataclasses.replace(self, **fields)

    def holding(self, names: Iterable[str]) -> Dae:
        """A copy in which the named inputs are constant: they leave `u` and follow the parameters in `p`."""
        wanted = set(names)
        held = [row for row, quantity in enumerate(self.inputs) if quantity.name in wanted]
        if not held:
            return self
        kept = [row for row, quantity in enumerate(self.inputs) if quantity.name not in wanted]
        slopes = rows_of(self.du, held)
        dae = dataclasses.replace(
            self.transformed(lambda parts: ca.substitute(parts, [slopes], [ca.SX.zeros(len(held))])),
            p=ca.vertcat(self.p, rows_of(self.u, held)),
            parameters=(*self.parameters, *(self.inputs[row] for row in held)),
            u=rows_of(self.u, kept),
            du=rows_of(self.du, kept),
            inputs=tuple(self.inputs[row] for row in kept),
        )
        still_moving = [row for row, read in enumerate(reads(dae.corners, dae.moving)) if read]
        return dataclasses.replace(dae, corners=rows_of(dae.corners, still_moving))


_EXPRESSIONS = (
    *("ode", "alg", "guesses", "nominals", "seed_guesses", "breakpoints", "crossings", "conditions", "periods"),
    *("delayed", "delay_times", "margins", "divisors", "values", "start_residuals", "flow_scales"),
    *("impulse_terms", "corners", "longest_steps", "preference_margins", "preference_levers"),
)


def decimals_scale(origin: Expression) -> Expression:
    """Ten to the number of decimals that a time on a clock with this origin has for certain."""
    return 10 ** ca.floor(-ca.log10(ORIGIN_ROUNDING * ca.fabs(origin)))


def in_range(values: Any, quantity: Quantity) -> Any:
    """The values, moved inside the quantity's fixed bounds. Rounding may have put one on a bound just outside."""
    return np.clip(
        values, -np.inf if quantity.min is None else quantity.min, np.inf if quantity.max is None else quantity.max
    )
