"""The places where an expression has no derivative: jumps that no event announces, and roots and powers at zero."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Dae, column
from surgeline.compiler.rewriting import leaves_first, with_operands
from surgeline.modeling import Expression

_COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_SIGN)
#: Results that are constant between jumps.
_STEPWISE = (*_COMPARISONS, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_FLOOR, ca.OP_CEIL)
#: Operations that may scale a jump down to nothing.
_PRODUCTS = (ca.OP_NOT, ca.OP_IF_ELSE_ZERO, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE)
_PROBES = 8


def _nodes(vector: Expression) -> Iterator[tuple[Expression, list[Expression]]]:
    """Each node with its operands, after them. A function call, such as an interpolant's, is not entered."""
    seen: set[int] = set()
    for row in ca.vertsplit(vector):
        for node, operands in leaves_first(row, seen):
            seen.add(node.element_hash())
            yield node, operands


def _rewritten(
    parts: Sequence[Expression], rule: Callable[[Expression, list[Expression]], Expression | None]
) -> list[Expression]:
    """`rule` gets each node and its new operands, and gives a replacement or None."""
    new: dict[int, Expression] = {}
    for node, old in _nodes(column(parts)):
        operands = [new.get(operand.element_hash(), operand) for operand in old]
        if (result := rule(node, operands) if operands else None) is not None:
            new[node.element_hash()] = result
        elif any(a is not b for a, b in zip(old, operands, strict=True)):
            new[node.element_hash()] = with_operands(node, old, operands)
    return [column(new.get(row.element_hash(), row) for row in ca.vertsplit(part)) for part in parts]


def finite_at_zero(parts: Sequence[Expression]) -> list[Expression]:
    """The same values, but a root or a power of exactly zero has the slope zero, so that an empty tank gives no NaN."""

    def rule(node: Expression, operands: list[Expression]) -> Expression | None:
        op, base, power = node.op(), operands[0], operands[-1]
        if op == ca.OP_SQRT:
            return _unless(base == 0, ca.sqrt(base + (base == 0)))
        if op in (ca.OP_POW, ca.OP_CONSTPOW) and not (power.is_constant() and not 0 < float(power) < 2):
            at_zero = (power == 0) + (power == 1) * base + _unless(power >= 0, math.inf)
            return ca.if_else(base == 0, at_zero, (base + (base == 0)) ** power)
        return None

    return _rewritten(parts, rule)


def _unless(condition: Expression, value: Expression) -> Expression:
    return ca.if_else(condition, 0, value)


def expose_switches(dae: Dae) -> tuple[list[Expression], Expression, Expression]:
    """Find the comparisons, such as `sign(v)`, at which the equations jump as the states move.

    The answer is `ode`, `alg` and `delayed`; for each switch a function that changes sign there; and for each a
    symbol which, when it is not zero, stands in for that sign.
    """
    parts = [dae.ode, dae.alg, dae.delayed]
    jumping = _jumping(dae, column(parts))
    functions: list[Expression] = []
    overrides: list[Expression] = []

    def above(a: Expression, b: Expression) -> Expression:
        functions.append(a - b)
        overrides.append(ca.SX.sym("override"))
        return ca.if_else(overrides[-1] == 0, a > b, overrides[-1] > 0)

    def rule(node: Expression, operands: list[Expression]) -> Expression | None:
        if node.element_hash() not in jumping:
            return None
        a, b = operands[0], operands[-1]
        if node.op() == ca.OP_SIGN:
            return above(a, ca.SX(0)) - above(ca.SX(0), a)
        return above(b, a) if node.op() == ca.OP_LT else ca.logic_not(above(a, b))

    return _rewritten(parts, rule) if jumping else parts, column(functions), column(overrides)


def _jumping(dae: Dae, roots: Expression) -> set[int]:
    """A comparison is let off only where probing shows that its branches meet, since watching one costs time."""
    moving = {symbol.element_hash() for symbol in ca.vertsplit(column([dae.t, dae.x, dae.z, dae.u, dae.w]))}
    users: dict[int, list[Expression]] = defaultdict(list)
    comparisons = []
    for node, operands in _nodes(roots):
        for operand in operands:
            users[operand.element_hash()].append(node)
        if node.op() in (-1, ca.OP_CALL) or any(operand.element_hash() in moving for operand in operands):
            if node.op() in _COMPARISONS:
                comparisons.append(node)
            elif node.op() not in _STEPWISE:
                moving.add(node.element_hash())
    if not comparisons:
        return set()
    rows, prober = {row.element_hash() for row in ca.vertsplit(roots)}, _Prober(dae)
    return {node.element_hash() for node in comparisons if not prober.meet(node, _products(node, users, rows))}


def _products(switch: Expression, users: dict[int, list[Expression]], rows: set[int]) -> Expression:
    """The products that a comparison enters, and the sums of two of them, which is how `if_else` is stored."""
    reached, stack = {switch.element_hash(): switch}, [switch]
    while stack:
        for user in users[stack.pop().element_hash()]:
            if user.op() in _PRODUCTS and user.element_hash() not in reached:
                reached[user.element_hash()] = user
                stack.append(user)
    ends = []
    for key, node in reached.items():
        ends += [node] if key in rows else []
        for user in users[key]:
            if user.op() not in _PRODUCTS:
                joins = user.op() == ca.OP_ADD and all(user.dep(k).element_hash() in reached for k in (0, 1))
                ends.append(user if joins else node)
    return column(ends)


class _Prober:
    """Looks at both sides of a switch, at random points and parameters near the plant's own."""

    def __init__(self, dae: Dae) -> None:
        random = np.random.default_rng(0)
        defaults = np.array([q.default if isinstance(q.default, int | float) else 0.0 for q in dae.parameters], float)
        p = np.where(defaults == 0, 1.0, defaults)
        usual = ca.Function("usual", [dae.p], [ca.substitute(dae.guesses, dae.seeds, dae.seed_guesses), dae.nominals])
        guesses, nominals = (np.nan_to_num(np.array(values).ravel()) for values in usual(p))
        self.symbols = column([dae.x, dae.z, dae.t, dae.u, dae.w, dae.d, dae.epoch, dae.du, dae.p])
        self.moving = len(nominals) + 1 + dae.u.numel() + dae.w.numel()
        centre, self.scale = np.zeros(self.symbols.numel()), np.ones(self.symbols.numel())
        centre[: len(nominals)] = guesses[: len(nominals)]
        self.scale[: len(nominals)] = np.maximum(np.abs(centre[: len(nominals)]), nominals)
        self.points = centre + 0.5 * self.scale * random.standard_normal((_PROBES, len(centre)))
        self.points[:, len(centre) - len(p) :] = p * np.exp(0.05 * random.standard_normal((_PROBES, len(p))))

    def meet(self, switch: Expression, ends: Expression) -> bool:
        level = switch.dep(0) if switch.op() == ca.OP_SIGN else switch.dep(0) - switch.dep(1)
        slope = ca.densify(ca.gradient(level, self.symbols[: self.moving]))
        probe = ca.Function("probe", [self.symbols], [level, slope, ends]).map(_PROBES)
        points, scale = self.points.copy(), self.scale[: self.moving]

        def at(shift: np.ndarray | float) -> list[np.ndarray]:
            shifted = points.copy()
            shifted[:, : self.moving] += shift
            return [np.array(values).T for values in probe(shifted.T)]

        with np.errstate(all="ignore"):
            for _ in range(12):
                levels, slopes, _values = at(0.0)
                step = levels * slopes * scale**2 / np.sum((slopes * scale) ** 2, axis=1, keepdims=True)
                points[:, : self.moving] -= step
                if not np.any(np.abs(step) > 1e-15 * scale):
                    break
            across = np.sign(slopes) * np.maximum(scale, np.abs(points[:, : self.moving]))
            (up, _, above), (down, _, below) = at(1e-13 * across), at(-1e-13 * across)
            near, far = np.abs(above - below), np.abs(at(1e-9 * across)[2] - at(-1e-9 * across)[2])
            valid = (up > 0) & (down < 0) & np.isfinite(near + far)
            closes = (near <= 0.1 * far) | (near <= 1e-12 * np.abs(above))
        # A product that is zero on both sides may only be hidden by another factor.
        telling = valid & ((far > 0) | (above != 0))
        return bool(telling.any(axis=0).all() and closes[valid].all())
