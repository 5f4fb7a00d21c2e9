"""Moving parameters and inputs off the corners that they sit on, to the side on which they have an effect.

A throttle's opening of 1 can only close. A hair's breadth below 1, every derivative is that of closing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from surgeline.analysis.jacobians import remembered
from surgeline.analysis.linear.corner_probe import (
    ALIKE,
    CornerProbe,
    Finding,
    ProbePoints,
    equation_rows,
    is_safe_to_probe,
    mixing,
    variable_rows,
)
from surgeline.analysis.plant_vector import nominals
from surgeline.compiler.dae import Dae, Quantity
from surgeline.errors import warn
from surgeline.simulation.contract import Run
from surgeline.simulation.problem import Problem
from surgeline.symbolic.columns import column, rows_of
from surgeline.symbolic.evaluator import Evaluator
from surgeline.symbolic.forms import reads
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.marks import COMPARISONS, CORNERS

#: The hair's breadth, as a share of the value: well above rounding, and below any tolerance of a run.
HAIR = 1e-11
#: The unknowns are moved by up to this share of their sizes. That takes them off corners of their own, and off a flow
#: of zero, which would hide what a valve does.
ASIDE = 1e-3


class Sides(NamedTuple):
    #: The parameters, of which those in `moved` are off their corners.
    p: np.ndarray
    moved: frozenset[str]
    #: For each of those that could as well have gone to the other side, what is left to say after its name.
    doubts: tuple[tuple[str, str], ...]

    def warn(self, users_names: Mapping[str, str]) -> None:
        for name, text in self.doubts:
            warn(f"{users_names[name]} lies on a corner, so the slopes depend on the direction. {text}")


def sides_of_run(problem: Problem, run: Run, names: Sequence[str]) -> Sides:
    """The same as `choose_sides`, at the start of a run."""
    if _still_corners(problem).names.isdisjoint(names):
        return Sides(run.p, frozenset(), ())
    point = problem.point_of(run.start, run.inputs)
    return choose_sides(problem, np.r_[point, run.p], names)


def choose_sides(problem: Problem, vector: np.ndarray, names: Sequence[str]) -> Sides:
    """For the parameters `names`, at a point that is followed by the parameters."""
    p = vector[problem.layout.size :]
    corners = _still_corners(problem)
    entry_of = {name: problem.layout.size + problem.rows[name] for name in names if name in corners.names}
    names = [
        name for name, entry in entry_of.items() if math.isfinite(vector[entry]) and corners.is_on_one(vector, entry)
    ]
    if not names:
        return Sides(p, frozenset(), ())
    entries = np.array([entry_of[name] for name in names])
    probe = remembered(problem, ("sides", *names), lambda: _probe(problem, entries))
    trial = _trial(problem, vector, entries)
    finding = probe(trial)
    cornered = np.flatnonzero(finding.corners.any(axis=1) & ~finding.jumps.any(axis=1)).tolist()
    if not cornered:
        return Sides(p, frozenset(), ())

    shift = np.zeros(len(vector))
    signs = {}
    for number in cornered:
        quantity = problem.dae.parameters[problem.rows[names[number]]]
        signs[number] = _open_side(quantity, vector.item(entries[number]), finding, number)
        # Unequal distances keep two parameters that meet, such as a signal and its limit, from meeting again.
        shift += (signs[number] or 1) * (1 + number / len(names)) * trial.moves[number]

    taken = probe(trial._replace(vectors=trial.vectors + shift, moves=0 * trial.moves)).slopes_above
    doubts = []
    for number, sign in signs.items():
        rows = finding.corners[number]
        meant = finding.slopes_below if sign < 0 else finding.slopes_above
        is_as_meant = np.allclose(taken[number, rows], meant[number, rows], rtol=ALIKE, atol=0)
        if sign and is_as_meant:
            continue
        own = ProbePoints(trial.vectors[[number]], trial.seeds[[number]], trial.moves[[number]], HAIR, trial.sizes)
        which = "those for a rise" if is_as_meant else "those of one side, which depends on the other names"
        doubts.append((names[number], f"These are {which}. The corner is in:{probe.places(own)}"))
    moved = frozenset(names[number] for number in cornered)
    return Sides(p + shift[problem.layout.size :], moved, tuple(doubts))


class _StillCorners:
    """The corners and comparisons that do not move with the plant. They tell quickly that a parameter is on none."""

    def __init__(self, dae: Dae) -> None:
        everything = [dae.alg, dae.ode, dae.delayed, dae.values, *dae.updates]
        nodes = Instructions(everything).nodes((*CORNERS, *COMPARISONS, ca.OP_SIGN))
        levels = column(node.dep(0) - node.dep(1) if node.n_dep() == 2 else node.dep(0) for node in nodes)
        moving = reads(levels, column([dae.moving, dae.sides, dae.fired]))
        levels = rows_of(levels, [row for row, read in enumerate(moving) if not read])
        #: The parameters that they read.
        self.names = frozenset(dae.parameters[row].name for read in reads(levels, dae.p) for row in read)
        self._signs = Evaluator(dae.arguments, [ca.sign(levels)])

    def is_on_one(self, vector: np.ndarray, entry: int) -> bool:
        hair = np.zeros(len(vector))
        hair[entry] = HAIR * (abs(vector.item(entry)) or 1.0)
        return bool(np.any(self._signs(vector - hair) != self._signs(vector + hair)))


def _still_corners(problem: Problem) -> _StillCorners:
    return remembered(problem, "still corners", lambda: _StillCorners(problem.dae))


def _probe(problem: Problem, entries: np.ndarray) -> CornerProbe:
    dae = problem.dae
    rows = equation_rows(dae, [True] * len(dae.events))
    if is_safe_to_probe(dae.values):
        rows += variable_rows(dae)
    return CornerProbe(dae, rows, np.r_[problem.layout.xz, entries])


def _trial(problem: Problem, vector: np.ndarray, entries: np.ndarray) -> ProbePoints:
    """A point for each parameter, at which that alone moves."""
    sizes = np.maximum(np.abs(np.nan_to_num(vector, posinf=0, neginf=0)), nominals(problem, vector))
    unknowns = np.r_[problem.layout.xz, problem.layout.w]
    aside = vector.copy()
    aside[unknowns] += ASIDE * sizes[unknowns] * mixing(len(unknowns))
    seeds = np.zeros((len(entries), len(vector)))
    seeds[np.arange(len(entries)), entries] = sizes[entries]
    return ProbePoints(np.tile(aside, (len(entries), 1)), seeds, HAIR * seeds, HAIR, sizes)


def _open_side(quantity: Quantity, value: float, finding: Finding, number: int) -> int:
    """1 or -1 if only a rise or only a fall is allowed, or has an effect. Otherwise 0."""
    if value == quantity.max:
        return -1
    if value == quantity.min:
        return 1
    rows = finding.corners[number]
    below = np.abs(finding.slopes_below[number, rows])
    above = np.abs(finding.slopes_above[number, rows])
    if np.all(above <= ALIKE * below):
        return -1
    return int(np.all(below <= ALIKE * above))
