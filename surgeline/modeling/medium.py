"""A medium, such as a gas, that is stated once for a System and reaches every component inside it."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

from surgeline.modeling.operators import active


class Medium:
    """Base of immutable values that components inherit. Connected components must hold equal ones."""


M = TypeVar("M", bound=Medium)


class Inherited(Generic[M]):
    """A component's medium: its own if it was given one, else the nearest enclosing component's, else `default`.

    The enclosing components are known only inside `equations` and `events`.
    """

    def __init__(self, default: M) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> M:
        notes = active.get()
        return self.resolve(notes.lineage if notes else ())

    def resolve(self, lineage: tuple[Any, ...]) -> M:
        """The medium of `lineage[0]`, which the other members of `lineage` enclose."""
        return next((vars(part)[self.name] for part in lineage if self.name in vars(part)), self.default)
