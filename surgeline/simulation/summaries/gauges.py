"""The functions that are sampled on a solution for the sake of some variables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import casadi as ca

from surgeline.compiler.dae import Dae
from surgeline.compiler.events.corners import hiding_places
from surgeline.compiler.events.relations import joint_of
from surgeline.symbolic.columns import column
from surgeline.symbolic.error_bounds import error_bound
from surgeline.symbolic.evaluator import Evaluator
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.forms import reads
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.marks import HAS_EVENT, JUMPS, mark_of


class Gauges:
    """The rows of `values` are the `variables`, then the `gates`, and then the other *guides*.

    A guide changes sign wherever a variable could hide something between two samples: at a corner, at a jump, and
    inside a pulse. The solvers watch those only in what the states feel. A gate is a guide too.
    """

    def __init__(self, dae: Dae, variables: Sequence[str], gates: Sequence[str]) -> None:
        self.dae = dae
        self.variables = variables
        self.gates = gates
        self.first_guide = len(variables)
        self._named = column(map(dae.expression, [*variables, *gates]))
        self.reads_delays = any(reads(self._named, dae.w))

    @cached_property
    def _hiding_places(self) -> tuple[list[Expression], list[Expression]]:
        return hiding_places(self.dae, Instructions([self._named]), _joints(self._named))

    @cached_property
    def values(self) -> Expression:
        places, _ = self._hiding_places
        moves = reads(column(places), self.dae.moving)
        return column([self._named, *(place for place, moving in zip(places, moves, strict=True) if moving)])

    @cached_property
    def count(self) -> int:
        return self.values.numel()

    @cached_property
    def bands(self) -> Expression:
        """For each gauge the factor on rtol, then the factor on atol. The last row bounds the length of an interval."""
        _, longest_steps = self._hiding_places
        errors = error_bound(self.values, column([self.dae.x, self.dae.z]), self.dae.nominals)
        longest = ca.mmin(column([math.inf, *longest_steps]))
        return column([errors.relative, errors.absolute, longest])

    @cached_property
    def evaluate_values(self) -> Evaluator:
        return Evaluator(self.dae.arguments, [self.values])

    @cached_property
    def evaluate_bands(self) -> Evaluator:
        return Evaluator(self.dae.arguments, [self.bands])


def _joints(expressions: Expression) -> list[Expression]:
    """For each jump that makes no instant, a function that changes sign there."""
    nodes = Instructions([expressions]).nodes(JUMPS)
    with_event = {node.dep(0).element_hash() for node in nodes if mark_of(node) == HAS_EVENT}
    return [joint_of(node) for node in nodes if mark_of(node) is None and node.element_hash() not in with_event]
