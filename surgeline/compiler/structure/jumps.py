"""Keep track of the jumps that differentiation would lose.

The derivative of a step is an impulse, which symbolic differentiation drops. So the derivative of each equation that
can jump gets one more term, a symbol for that impulse. It goes through the solution of the equations like any known
value, and at the end the states' rates show how far each impulse moves them. `events/impulses.py` then delivers it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import casadi as ca

from surgeline.compiler.dae import Dae, Impulse, Origin
from surgeline.compiler.flat import Flat, Jump
from surgeline.symbolic.columns import column, nonzeros, rows_of
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.forms import NONLINEAR, reads
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.marks import JUMPS, unmarked


def note_input_slopes(flat: Flat) -> Flat:
    """Where an equation reads der(input), it reads the input's impulse too."""
    inputs = flat.having("input")
    slopes = flat.symbols([flat.derivatives[number] for number in inputs])
    jumps: dict[int, Jump] = {}
    for row, positions in enumerate(reads(flat.residuals, slopes)):
        for position in positions:
            signal = flat.variables[inputs[position]].symbol
            jumps.setdefault(position, Jump(ca.SX.sym("impulse"), signal, column([]), flat.origins[row]))
    if not jumps:
        return flat
    read = rows_of(slopes, jumps)
    residuals = ca.substitute(flat.residuals, read, read + column(jump.impulse for jump in jumps.values()))
    return dataclasses.replace(flat, residuals=residuals, jumps=tuple(jumps.values()))


def jumps_of(flat: Flat, rows: Sequence[int]) -> dict[int, Jump]:
    """For those of these equations that can jump, what jumps in them."""
    residuals = rows_of(flat.residuals, rows)
    impulses = column(jump.impulse for jump in flat.jumps)
    signals = column([flat.symbols(flat.having("input", "slope", "discrete")), impulses])
    has_switches = bool(unmarked(Instructions([residuals]).nodes(JUMPS)))
    parameters = {flat.variables[number].symbol.element_hash() for number in flat.having("parameter")}

    def is_fixed(expression: Expression) -> bool:
        return all(symbol.element_hash() in parameters for symbol in ca.symvar(expression))

    jumps = {}
    for row, residual, read in zip(rows, ca.vertsplit(residuals), reads(residuals, signals), strict=True):
        switches = unmarked(Instructions([residual]).nodes(JUMPS)) if has_switches else []
        if not read and all(map(is_fixed, switches)):
            continue
        # The unknowns that enter with a fixed coefficient take up the jump. The size of the jump is in what is left.
        terms = flat.incidence[row].terms
        linear = [
            number
            for number, term in terms.items()
            if term != NONLINEAR and is_fixed(ca.jacobian(residual, flat.variables[number].symbol))
        ]
        size = ca.substitute(residual, flat.symbols(linear), ca.SX.zeros(len(linear)))
        operands = flat.symbols([number for number in terms if number not in linear])
        jumps[row] = Jump(ca.SX.sym("impulse"), size, operands, flat.origins[row])
    return jumps


def jump_terms(jumps: Sequence[Jump]) -> Expression:
    """What `assemble` must write in the Dae's own symbols: for each jump its size, and then its operands."""
    return column(part for jump in jumps for part in (jump.size, jump.operands))


def with_impulses(dae: Dae, jumps: Sequence[Jump]) -> Dae:
    """`dae` reads the impulse symbols, and its `impulse_terms` are the `jump_terms`. Both leave as Dae defines them."""
    if not jumps:
        return dae
    symbols = column(jump.impulse for jump in jumps)
    ends = [0]
    for jump in jumps:
        ends.append(ends[-1] + 1 + jump.operands.numel())
    terms = ca.vertsplit(dae.impulse_terms, ends)
    reach = _Reach(dae, jumps)

    impulses, rows = [], []
    for number, jump in enumerate(jumps):
        if not (reach.direct[number] or reach.indirect[number]):
            continue
        gains = ca.densify(ca.jacobian(rows_of(dae.ode, reach.direct[number]), jump.impulse))
        operands = terms[number][1:, :]
        factors = column([nonzeros(gains), operands])
        # The gains must stay as they are all along the jump, and so must not read what it moves.
        is_linear = not reach.indirect[number] and not ca.depends_on(factors, column([symbols, dae.z, reach.moved]))
        if not is_linear:
            # Any jump then ends the run, whatever the gains, and they are long to compute.
            factors = operands
        origin = dataclasses.replace(jump.origin, note=_without_derivatives(jump.origin))
        states = tuple(reach.direct[number] if is_linear else sorted({*reach.direct[number], *reach.indirect[number]}))
        impulses.append(Impulse(origin, states, factors.numel(), is_linear))
        rows += [terms[number][0], factors]
    dae = dataclasses.replace(dae, impulses=tuple(impulses), impulse_terms=column(rows))
    return dae.transformed(lambda parts: ca.substitute(parts, [symbols], [ca.SX.zeros(len(jumps))]))


def _without_derivatives(origin: Origin) -> str:
    return origin.note.replace("the derivative of", "").strip()


class _Reach:
    """For each jump, the rows of the states that its impulse moves."""

    def __init__(self, dae: Dae, jumps: Sequence[Jump]) -> None:
        symbols = column(jump.impulse for jump in jumps)
        #: Through their own rates.
        self.direct: list[list[int]] = [[] for _ in jumps]
        for row, numbers in enumerate(reads(dae.ode, symbols)):
            for number in numbers:
                self.direct[number].append(row)
        #: Through an algebraic loop, or through the derivative of the impulse itself.
        self.indirect = [_through_loops(dae, jump.impulse) for jump in jumps]
        differentiated = reads(column(jump.size for jump in jumps), symbols)
        for later in reversed(range(len(jumps))):
            for number in differentiated[later]:
                self.indirect[number].update(self.direct[later], self.indirect[later])
        self.moved = rows_of(dae.x, sorted({row for rows in self.direct for row in rows}))


def _through_loops(dae: Dae, impulse: Expression) -> set[int]:
    struck = {row for row, read in enumerate(reads(dae.alg, impulse)) if read}
    if not struck:
        return set()
    # Row k of `alg` is in the same block as z[k].
    needs = reads(dae.alg, dae.z)
    while more := {row for row, read in enumerate(needs) if struck.intersection(read)} - struck:
        struck |= more
    return {row for row, read in enumerate(reads(dae.ode, dae.z)) if struck.intersection(read)}
