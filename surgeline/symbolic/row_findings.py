"""What has been found out about single rows, so that it is not worked out again.

A pass leaves most rows as the very nodes that they were, and so does compiling a plant in a second way.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from surgeline.symbolic.columns import column
from surgeline.symbolic.expression import Expression
from surgeline.symbolic.forms import Form, forms, reads


class RowFindings:
    """A node's hash is its address. So each entry holds on to its row, and no other can take that hash."""

    def __init__(self) -> None:
        self._forms: dict[tuple[int, tuple[tuple[int, int], ...]], tuple[Expression, Form]] = {}

    def forms(self, expressions: Expression, symbols: Expression, numbers: Sequence[int]) -> list[Form]:
        """The Form of each row. `numbers` label the symbols."""
        labels = [(symbol.element_hash(), n) for symbol, n in zip(ca.vertsplit(symbols), numbers, strict=True)]
        dense = ca.densify(expressions)
        rows = ca.vertsplit(dense)
        keys = [
            (row.element_hash(), tuple(labels[position] for position in read))
            for row, read in zip(rows, reads(dense, symbols), strict=True)
        ]
        new = {key: row for key, row in zip(keys, rows, strict=True) if key not in self._forms}
        for (key, row), form in zip(new.items(), forms(column(new.values()), symbols, numbers), strict=True):
            self._forms[key] = row, form
        return [self._forms[key][1] for key in keys]
