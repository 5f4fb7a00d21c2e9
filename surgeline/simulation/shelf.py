"""What compiling a plant gave, kept in the cache folder for the next process.

The key is made of our own source and of the plant as it has just been read, never of files' names or dates. With the
user's own classes, it is made of the equations that those have just written, and so covers all that they import.
"""

from __future__ import annotations

import os
import pickle
import sys
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from surgeline.cache import digest, installation, remembered_bytes
from surgeline.compiler.flat import Flat
from surgeline.modeling import Component, Expression, time
from surgeline.simulation.transport import pack, portable, unpack
from surgeline.symbolic.failing_calls import can_fail
from surgeline.symbolic.instructions import Instructions

T = TypeVar("T")

_PACKAGE = Path(__file__).parents[1]
#: The quickest level. CasADi's text is so repetitive that it already shrinks about ten times.
_COMPRESSION = 1


@dataclass(frozen=True)
class Shelf:
    """The entries that follow from one key. Without a key it keeps nothing."""

    key: tuple[object, ...] = ()

    def under(self, *label: object) -> Shelf:
        """The shelf for what also depends on `label`, which is plain data."""
        return Shelf((*self.key, label)) if self.key else self

    def value(self, label: object, make: Callable[[], T]) -> T:
        """What `make` gives now or gave in an earlier process, and the warnings that it gave with it.

        Expressions in the value come back with symbols of their own, which they share with no other value.
        It is a pickle, and so is trusted as far as the libraries beside it are.
        """
        if not self.key:
            return make()

        def made() -> bytes:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                value = make()
            return zlib.compress(pack((value, [warning.message for warning in caught])), _COMPRESSION)

        value: T
        value, doubts = unpack(zlib.decompress(remembered_bytes([self.key, label], made)))
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return value


NO_SHELF = Shelf()


def expanded(component: Component, is_library_only: bool) -> tuple[Flat, Shelf]:
    """A plant's equations as written, and the shelf for all that follows from them.

    `is_library_only` promises that no code of the user's has run in this process. Then the components and their values
    decide the equations, which need not even be written again.
    """
    shelf = _shelf_for(component) if is_library_only else NO_SHELF
    if shelf.key:
        kept = shelf.value("written", lambda: _if_whole(_expand(component)))
        if kept is not None:
            written, own_time = kept
            return written.substituted(own_time, time), shelf
    written = _expand(component)
    return written, _shelf_for(portable(written)) if _if_whole(written) else NO_SHELF


def _expand(component: Component) -> Flat:
    # A run that finds all it needs on the shelf does not wait for the compiler's passes to be imported.
    from surgeline.compiler.pipeline import expand

    return expand(component)


def _if_whole(written: Flat) -> tuple[Flat, Expression] | None:
    """The plant and its symbol for time. None if it calls what a pickle may not hold, such as a Callback or C code."""
    if can_fail(Instructions([written.residuals, written.other_expressions()]).function):
        return None
    return written, time


def _own_sources() -> list[str]:
    """As text, since making some hundred Paths takes longer than reading their files."""
    paths = []
    for folder, subfolders, names in os.walk(_PACKAGE):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        paths += [os.path.join(folder, name) for name in names if name.endswith((".py", ".c", ".h"))]
    return sorted(paths)


def _shelf_for(plant: Component | Flat) -> Shelf:
    sources = _own_sources()
    installed = installation("casadi", *sources)
    if installed is None or not sources:
        return NO_SHELF
    try:
        content = pack(plant)
    except (pickle.PickleError, AttributeError, TypeError, RuntimeError):
        # It holds something that cannot be pickled.
        return NO_SHELF
    return Shelf((installed, sys.version, np.__version__, digest(content)))
