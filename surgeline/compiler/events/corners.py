"""Find the places behind which forcing can hide from a solver's error control, and make the solvers visit them.

A step that is flat at all the points where it is sampled looks perfect, whatever lies between them. So each corner,
each knot of a table and the middle of each smooth bump gets a function that changes sign there. If that function is a
straight line in time it becomes a breakpoint, and otherwise one of `Dae.corners`. A wave in time bounds the step.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Dae
from surgeline.compiler.events.time_lines import LineFinder
from surgeline.symbolic.columns import column
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.forms import reads
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.interpolants import spline_of
from surgeline.symbolic.marks import CORNERS, EXPONENTIALS, SIGMOIDS, WAVES, bare, unmarked_steps

#: The longest step, in radians of a wave: a sixth of its period.
WAVE_STEP = 1.0
#: An exponential or a sigmoid is neither flat nor zero where its argument has this value. Its derivatives are not
#: either, so a wavelet or t exp(-t) shows there too.
FLANK = -0.7

_POWERS = (ca.OP_SQ, ca.OP_CONSTPOW, ca.OP_POW)
_QUOTIENTS = (ca.OP_DIV, ca.OP_INV)
_ARITHMETIC = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_MUL, ca.OP_DIV)
#: The square that makes a bump lies within this many operations of its exponential or its quotient.
_BUMP_DEPTH = 4
#: Any number but zero. A difference from it has a band, which the result of a function call alone would not.
_CODE_LEVEL = 1.0


def find_corners(dae: Dae, dynamics: Instructions, joints: Sequence[Expression] = ()) -> Dae:
    """`joints` change sign at the comparisons that are left in the equations, and are watched like corners."""
    distinct, longest_steps = hiding_places(dae, dynamics, joints)
    finder = LineFinder(dae)
    corners = []
    for function, moving in zip(distinct, reads(column(distinct), dae.moving), strict=True):
        # Time is the first of the moving symbols.
        if moving == [0] and (line := finder.line_of(function)):
            finder.breakpoints.append(line.reaches(0))
        elif moving:
            corners.append(function)
    breakpoints = column(_distinct([*ca.vertsplit(dae.breakpoints), *finder.breakpoints]))
    return dataclasses.replace(
        dae, corners=column(corners), breakpoints=breakpoints, longest_steps=column(longest_steps)
    )


def hiding_places(
    dae: Dae, instructions: Instructions, joints: Sequence[Expression]
) -> tuple[list[Expression], list[Expression]]:
    """The functions that change sign at those places in the expressions, `joints` first; and the bounds on a step."""
    functions = [*joints, *map(_corner, instructions.nodes_at(unmarked_steps(instructions, CORNERS)))]
    functions += _knots(instructions)
    functions += _bumps(dae, instructions)
    functions += _crests(instructions)

    finder = LineFinder(dae)
    longest_steps = []
    for wave in _of_time_alone(dae, instructions.nodes_at(unmarked_steps(instructions, WAVES)), WAVES):
        if line := finder.line_of(wave.dep(0)):
            longest_steps.append(WAVE_STEP / ca.fabs(line.rate))
        else:
            functions.append(ca.sin(wave.dep(0)))
    return _distinct(functions), longest_steps


def _distinct(expressions: list[Expression]) -> list[Expression]:
    """One of each that is written alike."""
    merged = ca.vertsplit(ca.cse(column(expressions)))
    return list({same.element_hash(): original for same, original in zip(merged, expressions, strict=True)}.values())


def _corner(node: Expression) -> Expression:
    return node.dep(0) if node.is_op(ca.OP_FABS) else node.dep(0) - node.dep(1)


def _of_time_alone(dae: Dae, nodes: list[Expression], ops: Sequence[int]) -> list[Expression]:
    """Those that move with time or the inputs, and with nothing that a solver's error control resolves."""
    nodes = [node for node in nodes if node.op() in ops]
    forced = reads(column(nodes), column([dae.t, dae.u]))
    resolved = reads(column(nodes), column([dae.x, dae.z]))
    return [node for node, timed, stated in zip(nodes, forced, resolved, strict=True) if timed and not stated]


def _knots(instructions: Instructions) -> Iterator[Expression]:
    tables: dict[int, list[ca.Function]] = {}
    for call in instructions.nodes([ca.OP_CALL]):
        callee = call.which_function()
        if hash(callee) not in tables:
            spline = spline_of(callee)
            tables[hash(callee)] = [_gray_code(np.unique(knots)) for knots in spline.knots] if spline else []
        for axis, table in enumerate(tables[hash(callee)]):
            yield from ca.vertsplit(table(call.dep(axis)) - _CODE_LEVEL)


def _gray_code(knots: np.ndarray) -> ca.Function:
    """Triangle waves around _CODE_LEVEL, of which exactly one passes it at each knot, as in a Gray code.

    One wave would not do, since a step over two knots leaves its sign as it was. Among any run of knots, one bit of a
    Gray code changes just once. The solver steps to there and looks again, until no knot is left inside the step.
    """
    numbers = np.arange(1, len(knots) + 1)[:, None]
    halves = 2 ** np.arange(len(knots).bit_length())
    waves = np.abs((numbers + 2 * halves) % (4 * halves) - 2 * halves) - halves
    values = (waves + _CODE_LEVEL).ravel().tolist()
    return ca.interpolant("knots", "linear", [knots.tolist()], values, {"lookup_mode": ["binary"]})


def _bumps(dae: Dae, instructions: Instructions) -> Iterator[Expression]:
    """Functions that change sign inside each smooth pulse."""
    curves = (*EXPONENTIALS, *SIGMOIDS)
    ops, firsts, seconds = instructions.listing
    # A plant has many quotients. Looking at a node is slow, so those that cannot be a pulse are left out beforehand.
    divisors = np.where(ops == ca.OP_DIV, seconds, firsts)
    is_suspect = np.isin(ops, curves) | _may_make_pulses(instructions)[divisors]
    steps = [step for step in unmarked_steps(instructions, (*curves, *_QUOTIENTS)) if is_suspect[step]]
    nodes = instructions.nodes_at(steps)
    if instructions.steps(curves):
        for node in [*_of_time_alone(dae, nodes, curves), *_paired_sigmoids(dae, nodes)]:
            yield node.dep(0) - FLANK
    for node in nodes:
        if node.op() in curves:
            bases = list(_squared_in(node.dep(0)))
            yield from bases
            if bases:
                yield node.dep(0) - FLANK
        elif node.op() in _QUOTIENTS:
            yield from _squared_in_sum(node.dep(node.n_dep() - 1), dae.moving)


def _may_make_pulses(instructions: Instructions) -> np.ndarray:
    """For each instruction, whether it is a power, or a sum with a power or an exponential not far below."""
    ops, firsts, seconds = instructions.listing
    is_near = np.isin(ops, (*_POWERS, ca.OP_EXP))
    is_arithmetic = np.isin(ops, _ARITHMETIC)
    for _ in range(1 + _BUMP_DEPTH):
        is_near = is_near | (is_arithmetic & (is_near[firsts] | is_near[seconds]))
    return is_near & np.isin(ops, (ca.OP_ADD, *_POWERS))


def _crests(instructions: Instructions) -> Iterator[Expression]:
    """A high power of a wave is a train of pulses, one at each crest."""
    if not instructions.steps((ca.OP_SIN, ca.OP_COS)):
        return
    for power in instructions.nodes(_POWERS):
        # CasADi writes a small whole power as squares and products. A single square is no pulse yet.
        if power.is_op(ca.OP_SQ) and not power.dep(0).is_op(ca.OP_SQ) and not _is_odd_power(power.dep(0)):
            continue
        base = power
        while base.op() in (*_POWERS, ca.OP_FABS) or _is_odd_power(base):
            base = base.dep(0)
        if base.op() in (ca.OP_SIN, ca.OP_COS):
            yield ca.cos(base.dep(0)) if base.is_op(ca.OP_SIN) else ca.sin(base.dep(0))


def _is_odd_power(node: Expression) -> bool:
    """Whether it is x times an even power."""
    return node.is_op(ca.OP_MUL) and node.dep(1).is_op(ca.OP_SQ)


def _paired_sigmoids(dae: Dae, nodes: list[Expression]) -> list[Expression]:
    """One sigmoid of a state is a step, which a solver sees at its two ends. Two of the same state can make a pulse."""
    sigmoids = [node for node in nodes if node.op() in SIGMOIDS or _is_logistic(node)]
    found = [node if node.op() in SIGMOIDS else _exponential_in(node) for node in sigmoids]
    curves = [curve for curve in found if curve is not None]
    arguments = reads(column(curves), dae.moving)
    uses = Counter(symbol for symbols in arguments for symbol in symbols)
    return [curve for curve, symbols in zip(curves, arguments, strict=True) if any(uses[s] > 1 for s in symbols)]


def _is_logistic(node: Expression) -> bool:
    return node.op() in _QUOTIENTS and _exponential_in(node) is not None


def _exponential_in(quotient: Expression) -> Expression | None:
    """The exp(x) of a / (b + exp(x))."""
    divisor = quotient.dep(quotient.n_dep() - 1)
    terms = [divisor.dep(0), divisor.dep(1)] if divisor.is_op(ca.OP_ADD) else []
    return next((term for term in terms if term.is_op(ca.OP_EXP)), None)


def _squared_in_sum(divisor: Expression, moving: Expression) -> Iterator[Expression]:
    """The x of a / (b + x^2), and of powers of that, where b is constant."""
    while divisor.op() in _POWERS:
        divisor = divisor.dep(0)
    if not divisor.is_op(ca.OP_ADD):
        return
    for constant, term in itertools.permutations((divisor.dep(0), divisor.dep(1))):
        bases = list(_squared_in(term))
        if bases and (constant.is_constant() or not ca.depends_on(constant, moving)):
            yield from bases


def _squared_in(node: Expression, depth: int = _BUMP_DEPTH) -> Iterator[Expression]:
    """What is raised to an even power within a few arithmetic operations of the node."""
    if _is_even_power(node):
        while _is_even_power(node):
            node = node.dep(0)
        yield bare(node)
    elif depth and node.op() in _ARITHMETIC:
        for index in range(node.n_dep()):
            yield from _squared_in(node.dep(index), depth - 1)


def _is_even_power(node: Expression) -> bool:
    if node.is_op(ca.OP_CONSTPOW):
        return math.fmod(float(node.dep(1)), 2) == 0
    return node.is_op(ca.OP_SQ)
