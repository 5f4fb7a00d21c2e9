"""A compiled plant as plain CasADi expressions, for optimisers and other tools."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Dae
from surgeline.errors import SurgelineError, listing, warn
from surgeline.modeling import Expression, Samples
from surgeline.simulation.layout import Layout
from surgeline.simulation.plant import CompiledPlant, Ending
from surgeline.simulation.start.first_point import first_point
from surgeline.simulation.start.initialisation import StartRequest
from surgeline.symbolic.columns import column, rows_of
from surgeline.symbolic.evaluator import Evaluator
from surgeline.symbolic.forms import affine_rows, reads
from surgeline.symbolic.marks import without_marks


@dataclass(frozen=True, eq=False)
class CasadiPlant:
    """x' = ode(t, x, z, u, p), with 0 = alg(t, x, z, u, p) and the outputs y. All numbers are in SI.

    `dae` is the dict that `casadi.integrator` takes, and `function` maps (t, x, z, u, p) to (ode, alg, y). `states`,
    `algebraics`, `inputs`, `parameters` and `outputs` name the entries of x, z, u, p and y. `x0`, `z0`, `u0` and `p0`
    are their values where `simulate` would start. Beside them are `x_nominal` and `z_nominal`, and the bounds `x_min`,
    `x_max`, `z_min`, `z_max`, `u_min` and `u_max`, which are infinite where none is declared.
    """

    dae: dict[str, Expression]
    function: ca.Function
    states: list[str]
    algebraics: list[str]
    inputs: list[str]
    parameters: list[str]
    outputs: list[str]
    x0: np.ndarray
    z0: np.ndarray
    u0: np.ndarray
    p0: np.ndarray
    x_nominal: np.ndarray
    z_nominal: np.ndarray
    x_min: np.ndarray
    x_max: np.ndarray
    z_min: np.ndarray
    z_max: np.ndarray
    u_min: np.ndarray
    u_max: np.ndarray

    def __repr__(self) -> str:
        sizes = (len(names) for names in (self.states, self.algebraics, self.inputs, self.outputs))
        return "<CasadiPlant: {} states, {} algebraic unknowns, {} inputs, {} outputs>".format(*sizes)


class _Input(NamedTuple):
    name: str
    #: Where it lies in a point of the Dae.
    entry: int
    low: float = -math.inf
    high: float = math.inf


def casadi_plant(
    plant: CompiledPlant,
    outputs: Sequence[str],
    values: Mapping[str, float | Samples],
    start: StartRequest | Ending,
) -> CasadiPlant:
    """From checked names and values."""
    began = start.time if isinstance(start, Ending) else 0.0
    if isinstance(start, Ending) and start.origin:
        raise SurgelineError(
            "to_casadi counts time from zero. Give the values of this result by name, under `initial`."
        )
    problem, run, point = first_point(plant, began, values, start)

    dae = problem.dae
    layout = problem.layout
    # A term that vanishes with a parameter has been left out, so that parameter is no longer free.
    zeros = plant.variant_of(problem)[1]
    free = [row for row, quantity in enumerate(dae.parameters) if quantity.name not in zeros]
    fixed = [problem.rows[name] for name in zeros]
    written = [dae.ode, dae.alg, column(map(dae.expression, outputs))]
    ode, alg, y = without_marks(
        ca.substitute(written, [dae.epoch, rows_of(dae.p, fixed)], [dae.t, ca.SX(run.p[fixed])])
    )

    symbols = column(dae.arguments[:-1])
    read = {entry for row in reads(column([ode, alg, y]), symbols) for entry in row}
    inputs = list(_inputs(dae, layout, read))
    entries = [given.entry for given in inputs]
    arguments = {"t": dae.t, "x": dae.x, "z": dae.z, "u": rows_of(symbols, entries), "p": rows_of(dae.p, free)}
    low, high = _bounds(dae, layout, point, run.p)
    _warn_of_what_is_left_out(dae)
    return CasadiPlant(
        dae={**arguments, "ode": ode, "alg": alg},
        function=ca.Function("plant", list(arguments.values()), [ode, alg, y], list(arguments), ["ode", "alg", "y"]),
        states=[quantity.name for quantity in dae.states],
        algebraics=[quantity.name for quantity in dae.algebraics],
        inputs=[given.name for given in inputs],
        parameters=[dae.parameters[row].name for row in free],
        outputs=list(outputs),
        x0=point[layout.x],
        z0=point[layout.z],
        u0=point[entries],
        p0=run.p[free],
        x_nominal=run.nominals[: len(dae.states)],
        z_nominal=run.nominals[len(dae.states) :],
        x_min=low[layout.x],
        x_max=high[layout.x],
        z_min=low[layout.z],
        z_max=high[layout.z],
        u_min=np.array([given.low for given in inputs]),
        u_max=np.array([given.high for given in inputs]),
    )


def _inputs(dae: Dae, layout: Layout, read: set[int]) -> Iterator[_Input]:
    """The plant's own inputs, then all else that its equations take as given. `read` holds the entries they use."""
    for entry, quantity in enumerate(dae.inputs, layout.u.start):
        low = -math.inf if quantity.min is None else quantity.min
        high = math.inf if quantity.max is None else quantity.max
        yield _Input(quantity.name, entry, low, high)
    for entry, quantity in enumerate(dae.discretes, layout.d.start):
        if quantity.kind != "internal" or entry in read:
            yield _Input(quantity.name, entry)
    for entry, name in enumerate(_delay_names(dae), layout.w.start):
        yield _Input(name, entry)
    for entry, quantity in enumerate(dae.inputs, layout.du.start):
        if entry in read:
            yield _Input(f"der({quantity.name})", entry)


def _delay_names(dae: Dae) -> list[str]:
    """Such as "delay(recycle)", and "delay(recycle, 2)" for the second in that component."""
    names = []
    counts: Counter[str] = Counter()
    for delay in dae.delays:
        owner = delay.origin.component
        counts[owner] += 1
        names.append(f"delay({owner})" if counts[owner] == 1 else f"delay({owner}, {counts[owner]})")
    return names


def _bounds(dae: Dae, layout: Layout, point: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of a point. They are read off the margins, which hold those of aliases and of parameters too."""
    low = np.full(layout.size, -math.inf)
    high = np.full(layout.size, math.inf)
    symbols = column(dae.arguments[:-1])
    needs = reads(dae.margins, symbols)
    is_affine = affine_rows(dae.margins, symbols)
    rows = [row for row, entries in enumerate(needs) if len(entries) == 1 and is_affine[row]]
    margins = rows_of(dae.margins, rows)
    slopes = ca.densify(ca.jtimes(margins, symbols, ca.SX.ones(layout.size)))
    at_zero, rises = Evaluator(dae.arguments, [margins, slopes])(np.zeros_like(point), p).reshape(2, -1)
    for row, offset, rise in zip(rows, at_zero, rises, strict=True):
        (entry,) = needs[row]
        if rise > 0:
            low[entry] = max(low[entry], -offset / rise)
        elif rise < 0:
            high[entry] = min(high[entry], -offset / rise)
    return low, high


def _warn_of_what_is_left_out(dae: Dae) -> None:
    """A check changes nothing, and what `initially` does is in the start values."""
    conditional = [event for row, event in enumerate(dae.events) if not dae.conditions[row].is_zero()]
    kinds = {
        "ticks": [event.origin for event in dae.events if event.periodic],
        "events": [event.origin for event in conditional if not event.check],
        "impulses": [impulse.origin for impulse in dae.impulses],
        "delays": [delay.origin for delay in dae.delays],
    }
    parts = [f"the {kind} of {listing(o.component for o in origins)}" for kind, origins in kinds.items() if origins]
    if parts:
        warn(
            f"The CasADi plant leaves out {'; '.join(parts)}. Its Discretes and delayed signals are among its inputs, "
            "and keep their start values unless you change them."
        )
