"""Blocks of C that differ only in their numbers, as one loop over a table.

A pipe of a thousand cells is then no more code than a pipe of ten, builds at once, and runs from the CPU's cache.
"""

from __future__ import annotations

import collections
import re
from collections.abc import Iterable, Sequence

#: Fewer blocks than this are not worth a loop.
LEAST_REPEATS = 8
#: Loops must save half of the lines. Operations and lines do not count quite alike, so the first test asks less.
_LEAST_REPEATED_SHARE = 0.25

_NUMBER = re.compile(r"(?<=[ywcst]\[)(\d+)(?=\])|(?<=K\()([\d.e+-]+)(?=\))")


def may_roll(blocks: Iterable[tuple[int, ...]]) -> bool:
    """Whether blocks with these operations repeat enough to be worth printing for `rolled`."""
    counts = collections.Counter(blocks)
    repeated = sum(len(block) * count for block, count in counts.items() if count >= LEAST_REPEATS)
    return repeated >= _LEAST_REPEATED_SHARE * sum(len(block) * count for block, count in counts.items())


def rolled(blocks: Sequence[str], depths: Sequence[int]) -> list[str] | None:
    """Statements that do the same as the blocks, or None if those do not mostly repeat.

    A block may read only what blocks of smaller depth wrote.
    """
    shapes: dict[tuple[int, tuple[str, ...]], list[list[str | None]]] = {}
    for block, depth in zip(blocks, depths, strict=True):
        pieces = _NUMBER.split(block)
        shapes.setdefault((depth, tuple(pieces[::3])), []).append(pieces)
    statements = []
    for _, alike in sorted(shapes.items(), key=lambda shape: shape[0][0]):
        if len(alike) >= LEAST_REPEATS:
            statements.append(_loop(alike))
        else:
            statements += [f"    {{\n{''.join(filter(None, pieces))}    }}\n" for pieces in alike]
    lines = [sum(text.count("\n") for text in texts) for texts in (statements, blocks)]
    return statements if 2 * lines[0] < lines[1] else None


def _loop(alike: Sequence[Sequence[str | None]]) -> str:
    """From split blocks: text, an index, a literal, text and so on. Evenly spaced indices need no table."""
    tables: dict[tuple[str | None, ...], str] = {}
    declarations, body = [], []
    for place, column in enumerate(zip(*alike, strict=True)):
        is_index = place % 3 == 1
        if len(set(column)) == 1:
            body.append(column[0] or "")
            continue
        first, stride = (int(column[0]), int(column[1]) - int(column[0])) if is_index else (0, 0)
        if is_index and all(int(index) == first + stride * k for k, index in enumerate(column)):
            body.append(f"{first} + {stride} * k")
            continue
        if column not in tables:
            tables[column] = f"table{len(tables)}"
            kind = "int" if is_index else "double"
            declarations.append(f"    static const {kind} {tables[column]}[] = {{{', '.join(column)}}};\n")
        body.append(f"{tables[column]}[k]")
    return f"    for (int k = 0; k < {len(alike)}; k++) {{\n{''.join(declarations)}{''.join(body)}    }}\n"
