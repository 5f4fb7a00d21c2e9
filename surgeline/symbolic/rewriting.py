"""Walking an expression from its leaves up, without recursion and each shared node once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Iterable, Iterator, Sequence

import casadi as ca

from surgeline.symbolic.columns import column, nonzeros, rows_of
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.forms import reads
from surgeline.symbolic.instructions import Instructions


def operands_of(node: Expression) -> list[Expression]:
    """A function call, such as an interpolant's, is a node of its own. Each of its results has it as operand."""
    return [node.dep(index) for index in range(node.n_dep())]


def leaves_first(root: Expression, seen: Container[int]) -> Iterator[tuple[Expression, list[Expression]]]:
    """Each node whose hash is not in `seen`, with its operands. The caller adds it to `seen`, and keeps it alive."""
    stack = [root]
    while stack:
        node = stack.pop()
        if node.element_hash() in seen:
            continue
        operands = operands_of(node)
        if unseen := [operand for operand in operands if operand.element_hash() not in seen]:
            stack += [node, *unseen]
        else:
            yield node, operands


def with_operands(node: Expression, old: list[Expression], new: list[Expression]) -> Expression:
    """The node's operation on new operands; the node itself if they are the old ones.

    A new call is the column of its results.
    """
    if node.is_output():
        is_same = new[0].is_scalar() and new[0].element_hash() == old[0].element_hash()
        return node if is_same else new[0][node.which_output()]
    if all(a.element_hash() == b.element_hash() for a, b in zip(old, new, strict=True)):
        return node
    if node.is_call():
        return _called(node.which_function(), new)
    return (ca.SX.unary if len(new) == 1 else ca.SX.binary)(node.op(), *new)


def _called(callee: ca.Function, operands: list[Expression]) -> Expression:
    """From the nonzeros of all its arguments to those of all its results."""
    remaining = iter(operands)
    arguments = []
    for index in range(callee.n_in()):
        entries = column(itertools.islice(remaining, callee.nnz_in(index)))
        arguments.append(
            ca.SX(callee.sparsity_in(index), entries) if entries.numel() else ca.SX(*callee.size_in(index))
        )
    return column(map(nonzeros, callee.call(arguments, False, True)))


def nodes_of(vector: Expression) -> Iterator[tuple[Expression, list[Expression]]]:
    """Each node with its operands, after them."""
    seen: set[int] = set()
    for row in ca.vertsplit(vector):
        for node, operands in leaves_first(row, seen):
            seen.add(node.element_hash())
            yield node, operands


def rewritten(
    parts: Sequence[Expression],
    rule: Callable[[Expression, list[Expression]], Expression | None],
    only_reading: Expression | None = None,
    only_from: Callable[[Instructions], Iterable[int]] | None = None,
) -> list[Expression]:
    """`rule` gets each node and its new operands, and gives a replacement or None.

    The walk is slow, so it may be kept to the rows that read one of the symbols `only_reading`, or to the instructions
    that `only_from` picks and the nodes that read those.
    """
    roots = column(parts)
    if only_reading is not None:
        roots = rows_of(roots, [row for row, read in enumerate(reads(roots, only_reading)) if read])
    walk: Iterable[tuple[Expression, list[Expression]]] = nodes_of(roots)
    # The results of a call are nodes without an instruction, which only the whole walk comes to.
    if only_from is not None and not (instructions := Instructions([roots])).has_calls:
        nodes = instructions.nodes_at(instructions.reading(only_from(instructions)))
        walk = zip(nodes, map(operands_of, nodes), strict=True)
    new: dict[int, Expression] = {}
    for node, old in walk:
        operands = [new.get(operand.element_hash(), operand) for operand in old]
        if operands and (result := rule(node, operands)) is not None:
            new[node.element_hash()] = result
        elif any(a is not b for a, b in zip(old, operands, strict=True)):
            new[node.element_hash()] = with_operands(node, old, operands)
    return [column(new.get(row.element_hash(), row) for row in ca.vertsplit(part)) for part in parts]


def steps_of(nodes: Iterable[Expression]) -> Callable[[Instructions], list[int]]:
    """As `only_from`, for a rule that begins its changes at these nodes."""
    ops = {node.element_hash(): node.op() for node in nodes}

    def pick(instructions: Instructions) -> list[int]:
        steps = instructions.steps(set(ops.values()))
        found = instructions.nodes_at(steps)
        return [step for step, node in zip(steps, found, strict=True) if node.element_hash() in ops]

    return pick


def has_calls(parts: Sequence[Expression]) -> bool:
    """Whether any of the expressions calls a function, such as an interpolant."""
    return Instructions(parts).has_calls


def inlined(symbols: Expression, values: Expression, *others: Expression) -> list[Expression]:
    """`values`, each with the symbols before its own replaced, and then `others` with all of them replaced."""
    if not symbols.numel():
        return [values, *others]
    if not has_calls([values, *others]):
        new_values, new_others = ca.substitute_inplace([symbols], [values], list(others), False)
        return [*new_values, *new_others]
    # CasADi 3.8's substitute_inplace corrupts function calls, such as an interpolant's, so these go row by row.
    names, rows = ca.vertsplit(symbols), ca.vertsplit(values)
    for row, needs in enumerate(reads(values, symbols)):
        if needs:
            rows[row] = ca.substitute(rows[row], column(names[k] for k in needs), column(rows[k] for k in needs))
    return [column(rows), *(ca.substitute(list(others), [symbols], [column(rows)]) if others else [])]
