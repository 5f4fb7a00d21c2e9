"""Make each comparison in the equations an event, as Modelica does.

Between instants the equations read a *mode*, a Discrete that holds the comparison's result. They are then smooth, and
stay so a little past the switch, where a crossing finds its time. Until the first round of a run has set the modes,
the comparisons count as written, so that starts and equilibria know nothing of all this.

`sign` and `copysign` are made of comparisons. So are `floor`, `ceil`, `fmod` and `remainder`: a Discrete holds the
whole number that was passed last, and a comparison with it says on which side the argument is.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from surgeline.compiler.dae import Dae
from surgeline.compiler.events.additions import Additions
from surgeline.compiler.events.continuity import branches_meet, level_of
from surgeline.compiler.front.roots import FLOOR
from surgeline.symbolic.columns import column
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.forms import reads
from surgeline.symbolic.graphs import cycles_in_order
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.marks import COMPARISONS, HAS_EVENT, JUMPS, ROUNDINGS, marked, unmarked_steps
from surgeline.symbolic.rewriting import operands_of, rewritten, steps_of

#: A comparison's two sides are taken to be another's if they are written alike to this depth.
_SAME_DEPTH = 6
#: The operations whose value is constant between its jumps.
_STEPS = (*COMPARISONS, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL)


@dataclass(eq=False)
class Mode:
    """Whether `direction` times the level of its SwitchingSurface is above zero."""

    direction: int
    symbol: Expression
    #: The side of its crossing, which it follows.
    side: Expression
    #: Whether that side has changed in this round.
    changed: Expression


@dataclass(eq=False)
class SwitchingSurface:
    """Where `left` equals `right`. All comparisons of these two share its one or two modes."""

    left: Expression
    right: Expression
    modes: dict[int, Mode]

    @property
    def level(self) -> Expression:
        return self.left - self.right


def classify(dae: Dae, dynamics: Instructions) -> tuple[list[Expression], list[Expression]]:
    """The nodes that become events, and for the others a function that changes sign where they switch.

    A comparison whose branches meet is only a corner. One inside an algebraic loop is left as written too: with its
    mode held, the loop may have no solution past the switch, so the crossing would never come.
    """
    nodes = dynamics.nodes_at(unmarked_steps(dynamics, JUMPS))
    nodes = [node for node, moving in zip(nodes, reads(_smooth_operands(nodes), dae.moving), strict=True) if moving]
    if not nodes:
        return [], []
    looped = _looped(dae, nodes)
    switches = [node for node in nodes if node.op() not in ROUNDINGS and node.element_hash() not in looped]
    meeting = branches_meet(dae, dae.dynamics, switches)
    left = looped | {node.element_hash() for node, meets in zip(switches, meeting, strict=True) if meets}
    events = [node for node in nodes if node.element_hash() not in left]
    return events, [joint_of(node) for node in nodes if node.element_hash() in left]


def _looped(dae: Dae, nodes: list[Expression]) -> set[int]:
    """The hashes of the nodes that read an unknown of the very loop that they are in. Row k of `alg` is in z[k]'s."""
    unknowns = {node.element_hash(): set(z) for node, z in zip(nodes, reads(column(nodes), dae.z), strict=True) if z}
    if not unknowns:
        return set()
    rows = ca.vertsplit(dae.alg)
    looped = set()
    for loop in cycles_in_order(reads(dae.alg, dae.z)):
        for node in Instructions([column(rows[row] for row in loop)]).nodes(JUMPS):
            if unknowns.get(node.element_hash(), set()).intersection(loop):
                looped.add(node.element_hash())
    return looped


def _smooth_operands(nodes: list[Expression]) -> Expression:
    """A row for each node, which reads what its operands read other than through a step.

    A comparison of a relay's output needs no event: it switches with the relay, and so slides with it too.
    """

    def rule(node: Expression, operands: list[Expression]) -> Expression | None:
        # Each step gets a symbol of its own, since the difference of one with itself would fold to zero.
        return ca.SX.sym("step") if node.op() in _STEPS else None

    operands = [operands_of(node) for node in nodes]
    (rows,) = rewritten([column(itertools.chain(*operands))], rule, only_from=lambda found: found.steps(_STEPS))
    smooth = iter(ca.vertsplit(rows))
    # A product would vanish with a zero, and a sum could cancel.
    return column(functools.reduce(ca.hypot, itertools.islice(smooth, len(own))) for own in operands)


def joint_of(node: Expression) -> Expression:
    """A function that changes sign where the node jumps."""
    if node.op() not in ROUNDINGS:
        return level_of(node)
    turns = node.dep(0) / node.dep(1) if node.n_dep() == 2 else node.dep(0)
    return (ca.cos if node.is_op(ca.OP_REMAINDER) else ca.sin)(ca.pi * turns)


class Relations:
    """Rewrites expressions to read modes, and adds those modes and their events to `additions`."""

    def __init__(self, nodes: Sequence[Expression], additions: Additions) -> None:
        self._nodes = {node.element_hash(): node for node in nodes}
        self._additions = additions
        self.surfaces: list[SwitchingSurface] = []
        #: 0 until the modes have been set, and then 1.
        self.held = additions.discrete("the modes are held")
        additions.event(at_start=True)
        additions.update(self.held, 1)
        #: The surfaces by the symbols that they read, which keeps the search among them short.
        self._alike: dict[frozenset[int], list[SwitchingSurface]] = {}
        self._whole_numbers: list[tuple[Expression, Expression]] = []

    def rewrite(self, parts: Sequence[Expression]) -> list[Expression]:
        """All that shall read modes, in one call, so that what they share stays shared."""
        read = column(ca.symvar(column(self._nodes.values())))
        return rewritten(parts, self._rule, only_reading=read, only_from=steps_of(self._nodes.values()))

    def _rule(self, node: Expression, operands: list[Expression]) -> Expression | None:
        op = node.op()
        if op == ca.OP_IF_ELSE_ZERO and not ca.is_equal(node.dep(0), operands[0]):
            return ca.SX.binary(op, operands[0], _defined_beyond(node.dep(0), operands[1]))
        if node.element_hash() not in self._nodes:
            return None
        a, b = operands[0], operands[-1]
        if op == ca.OP_LT:
            return self._above(b, a)
        if op == ca.OP_LE:
            return ca.logic_not(self._above(a, b))
        if op == ca.OP_SIGN:
            return self._above(a, ca.SX(0)) - self._above(ca.SX(0), a)
        if op == ca.OP_COPYSIGN:
            return ca.fabs(a) * (1 - 2 * self._above(ca.SX(0), b))
        if op == ca.OP_FLOOR:
            return self._floor(a)
        if op == ca.OP_CEIL:
            return -self._floor(-a)
        if op == ca.OP_REMAINDER:
            return a - b * self._floor(a / b + 0.5)
        # fmod counts whole turns towards zero, so its result has the sign of `a`.
        return a - marked(ca.sign(a)) * ca.fabs(b) * self._floor(ca.fabs(a / b))

    def _above(self, left: Expression, right: Expression) -> Expression:
        """left > right."""
        return ca.if_else(self.held, self._mode(left, right).symbol, marked(left > right, HAS_EVENT))

    def _mode(self, left: Expression, right: Expression) -> Mode:
        surface, direction = self._surface(*_plainest(left, right))
        if direction not in surface.modes:
            additions = self._additions
            symbol = additions.discrete("the mode of a comparison")
            side = additions.crossing(direction * surface.level)
            changed = additions.event(side, mode=symbol) + additions.event(ca.logic_not(side), mode=symbol)
            additions.update(symbol, side)
            surface.modes[direction] = Mode(direction, symbol, side, changed)
        return surface.modes[direction]

    def _surface(self, left: Expression, right: Expression) -> tuple[SwitchingSurface, int]:
        symbols = frozenset(symbol.element_hash() for symbol in ca.symvar(column([left, right])))
        alike = self._alike.setdefault(symbols, [])
        for surface in alike:
            if _same(surface.left, left) and _same(surface.right, right):
                return surface, 1
            if _same(surface.left, right) and _same(surface.right, left):
                return surface, -1
        alike.append(SwitchingSurface(left, right, {}))
        self.surfaces.append(alike[-1])
        return alike[-1], 1

    def _floor(self, x: Expression) -> Expression:
        """With the whole number n that `x` passed last, floor(x) is n above it and n - 1 below."""
        for argument, value in self._whole_numbers:
            if _same(argument, x):
                return value
        additions = self._additions
        passed = additions.discrete("the whole number passed last")
        below = self._mode(passed, x)
        rose = ca.logic_not(additions.crossing(passed + 1 - x))
        fell = additions.crossing(passed - 1 - x)
        additions.event_while(rose + fell, mode=below.symbol)
        # The argument may have jumped by many. If it has just crossed, rounding must not take that back.
        whole = marked(ca.floor(x), HAS_EVENT)
        lower = ca.if_else(fell, ca.fmin(whole + 1, passed - 1), passed)
        moved = ca.if_else(rose, ca.fmax(whole, passed + 1), lower)
        additions.update(passed, ca.if_else(self.held, moved, whole))
        value = ca.if_else(self.held, passed - below.symbol, whole)
        self._whole_numbers.append((x, value))
        return value


def _same(a: Expression, b: Expression) -> bool:
    return bool(ca.is_equal(a, b, _SAME_DEPTH))


def _plainest(left: Expression, right: Expression) -> tuple[Expression, Expression]:
    """Write a - b > 0 as a > b, and -a > 0 as 0 > a, so that both forms find the same SwitchingSurface."""
    if left.is_zero() and not right.is_zero():
        return _plainest(right, left)[::-1]
    if right.is_zero() and left.is_op(ca.OP_SUB):
        return left.dep(0), left.dep(1)
    if right.is_zero() and left.is_op(ca.OP_NEG):
        return _plainest(right, left.dep(0))
    return left, right


def _defined_beyond(condition: Expression, branch: Expression) -> Expression:
    """A held mode keeps a branch in use a little past its condition, which may have been there to guard a root."""

    def rule(node: Expression, operands: list[Expression]) -> Expression | None:
        if not _is_root(node):
            return None
        base = ca.if_else(marked(condition, HAS_EVENT), operands[0], marked(ca.fmax(operands[0], FLOOR)))
        return ca.sqrt(base) if node.is_op(ca.OP_SQRT) else base ** operands[1]

    if not any(map(_is_root, Instructions([branch]).nodes((ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)))):
        return branch
    return rewritten([branch], rule)[0]


def _is_root(node: Expression) -> bool:
    if node.is_op(ca.OP_CONSTPOW):
        return not float(node.dep(1)).is_integer()
    return node.op() in (ca.OP_SQRT, ca.OP_POW)
