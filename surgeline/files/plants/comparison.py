"""Whether two plants are the same: parts, connections, gases and values."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any

import casadi as ca

from surgeline.modeling import Medium, Parameter, Samples, System
from surgeline.modeling.declarations import Declaration, checked_number
from surgeline.modeling.dotted_names import slot_paths
from surgeline.modeling.ownership import PartTree
from surgeline.modeling.scope import Scope, Slot, contents_of
from surgeline.modeling.units import needs_gas


class PlantDifference:
    """How `copy` differs from `original`, in which `changes` replace some values."""

    def __init__(self, original: Scope, copy: Scope, changes: Mapping[Slot, Any] | None = None) -> None:
        #: A sentence for each difference that no value can mend.
        self.structure: list[str] = []
        #: The original's quantities whose values the copy lacks.
        self.values: dict[str, Slot] = {}
        self._changes = changes or {}
        self._names = slot_paths(original) | slot_paths(copy)
        self._original = PartTree(original)
        self._copy = PartTree(copy)
        self._compare(original, copy, "")

    def _compare(self, original: Scope, copy: Scope, prefix: str) -> None:
        name = prefix[:-1] or "the plant"
        ours = dict(self._original.members(original))
        theirs = dict(self._copy.members(copy))
        if any(getattr(type(original), m, None) is not getattr(type(copy), m, None) for m in ("equations", "events")):
            self.structure.append(f"{name} is a {type(original).__name__} with equations or events of its own")
        if extra := ours.keys() ^ theirs.keys():
            self.structure.append(f"{prefix}{min(extra)} was added or removed after {name} was made")
        if contents_of(original).connections != contents_of(copy).connections:
            self.structure.append(f"connections were added to {name} after it was made")
        if _attributes(original) != _attributes(copy):
            self.structure.append(f"the gas or an option of {name} was changed after it was made")
        for key, first in ours.items():
            second = theirs.get(key)
            if isinstance(first, Scope) and isinstance(second, Scope):
                self._compare(first, second, f"{prefix}{key}.")
            elif isinstance(first, Slot) and isinstance(second, Slot):
                # A guess that was given outranks its aliases' guesses, even if it equals the default.
                lost = first.given and not second.given and not isinstance(first.declaration, Parameter)
                if lost or self._mark(first) != self._mark(second):
                    self.values[prefix + key] = first

    def _mark(self, slot: Slot) -> Any:
        """Equal for equal values. An expression is tried on numbers that follow from the names in it."""
        value = self._changes.get(slot, slot.value)
        if slot in self._changes and not needs_gas(value, slot.declaration.unit):
            value = checked_number(value, slot.declaration, "")
        if isinstance(value, Samples):
            return value.times.tolist(), value.values.tolist(), value.hold
        if isinstance(value, ca.SX):
            symbols = ca.symvar(value)
            names = [self._names.get(symbol.element_hash(), "") for symbol in symbols]
            trial = [1 + zlib.crc32(name.encode()) / 2**32 for name in names]
            return set(names), f"{float(ca.Function('mark', symbols, [value]).call(trial)[0]):.14g}"
        return "another of its parameters" if isinstance(value, Declaration) else value


def _attributes(scope: Scope) -> dict[str, Any]:
    """A part's gases, and the options that its equations may read. A System's own notes change nothing."""
    kinds = Medium if isinstance(scope, System) else Medium | bool | int | float | str
    return {key: value for key, value in vars(scope).items() if isinstance(value, kinds) and value != ""}
