"""The starts of many runs of one plant, each the same as if it were alone."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import math
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from ctypes import c_int, c_void_p
from typing import Any, NamedTuple

import numpy as np

from surgeline.codegen.binding import address, with_types
from surgeline.codegen.build_error import BuildError
from surgeline.codegen.cache import load
from surgeline.simulation.shelf import Shelf
from surgeline.simulation.start.initialisation import Initialiser, StartRequest
from surgeline.simulation.start.native.library_text import operations_code, start_unit
from surgeline.simulation.start.native.taped_plan import StartProgram, TapedPlan
from surgeline.simulation.start.resting.motion import MOST_EIGENVALUES, fastest_growth
from surgeline.simulation.start.resting.picking import are_plainly_at

# The bits of an outcome, as in c/search.c.
SOLVED, BY_STRIDES, IS_SADDLE, IS_LONE = 1, 2, 4, 8

#: One call solves runs with this many nodes together, which takes some tens of milliseconds.
NODES_A_CALL = 200_000
#: A sweep seeks this many starts side by side, ...
LANES = 8
#: ... unless they have more nodes than this. The values and slopes of all lanes would then not stay in the CPU's cache.
MOST_LANE_NODES = 10_000

_PROTOTYPES: dict[str, tuple[Any, ...]] = {
    "sl_search_create": (c_void_p, c_void_p),
    "sl_search_destroy": (None, c_void_p),
    "sl_search_starts": (None, c_void_p, c_int, c_int, c_int, *[c_void_p] * 6),
}
_NOTHING_SHARED = np.empty(0)

#: Gives the context of the work that needs nothing of CasADi, during which other threads may use it.
Unlocked = Callable[[], AbstractContextManager[object]]


def native_starts(plan: TapedPlan, initialiser: Initialiser, shelf: Shelf, for_many: bool) -> NativeStarts | None:
    """None if the library cannot be built. If the compiler is at fault, the run will say so."""
    lanes = LANES if for_many and len(plan.nodes) <= MOST_LANE_NODES else 1
    try:
        (library,) = load(start_unit(shelf.value("operations of starts", operations_code), lanes))
    except BuildError:
        return None
    return NativeStarts(initialiser, plan, StartProgram(initialiser, plan), _declared(library))


@functools.cache
def _declared(library: ctypes.CDLL) -> ctypes.CDLL:
    return with_types(library, _PROTOTYPES)


class _Runs(NamedTuple):
    """Arguments of `sl_search_starts`, with one row a run."""

    points: np.ndarray
    p: np.ndarray
    nominals: np.ndarray
    inertias: np.ndarray


class NativeStarts:
    """Any number of threads may call it at once."""

    def __init__(self, initialiser: Initialiser, plan: TapedPlan, program: StartProgram, library: ctypes.CDLL) -> None:
        self._initialiser = initialiser
        self._plan = plan
        self._program = program
        self._library = library
        self._idle: list[int | None] = []
        # A search reads its program until it is destroyed.
        weakref.finalize(self, _destroy, library, self._idle, program)

    def solve(
        self,
        points: np.ndarray,
        p: np.ndarray,
        nominals: np.ndarray,
        request: StartRequest,
        unlocked: Unlocked = contextlib.nullcontext,
    ) -> np.ndarray:
        """Change the points, which hold the plant's guesses, into starts. Returns which of them now are.

        Each array has one row a run, and each value of the request is a number or has one for each run.
        """
        layout = self._initialiser.layout
        extended = self._with_values(points, request)
        scales = np.zeros_like(extended)
        scales[:, : layout.size] = 1.0
        scales[:, layout.xz] = nominals
        runs = _Runs(extended, np.ascontiguousarray(p), scales, self._inertias(p))
        with unlocked():
            outcomes = self._judged_outcomes(runs)
        points[:] = extended[:, : layout.size]

        solved = outcomes != 0
        by_strides = outcomes & BY_STRIDES != 0
        if by_strides.any() and request.run_guesses:
            solved &= ~by_strides | self._lie_at_guesses(points, p, request.run_guesses)
        return solved

    def _with_values(self, points: np.ndarray, request: StartRequest) -> np.ndarray:
        """The points with the request's values in their places, and followed by the targets."""
        extended = np.empty((len(points), self._program.point_size))
        extended[:, : points.shape[1]] = points
        # A condition overwrites a guess, also one of an alias.
        for name, value in (*request.guesses.items(), *request.conditions.items()):
            if place := self._initialiser.place(name):
                extended[:, place.entry] = place.sign * value
        values = {**request.guesses, **request.conditions}
        for entry, name in enumerate(self._plan.targets, points.shape[1]):
            extended[:, entry] = values[name]
        return extended

    def _inertias(self, p: np.ndarray) -> np.ndarray:
        """Those of `RestingPlant.motion`."""
        inertias = np.zeros((len(p), self._plan.resting))
        states = len(self._initialiser.dae.states)
        inertias[:, :states] = 1.0
        if ticked := self._plan.ticked:
            periods = self._initialiser.periods.rows(p, _NOTHING_SHARED)
            inertias[:, states : states + ticked] = periods.max(axis=1, keepdims=True)
        return inertias

    def _judged_outcomes(self, runs: _Runs) -> np.ndarray:
        """Those of the search, after the rules on stability of `_quickly` and `_chosen` in operating_point.py."""
        has_preferences = bool(self._initialiser.dae.preferences)
        guessed = runs._replace(points=runs.points.copy())
        size = self._plan.resting
        jacobians = np.empty((len(runs.p), size, size)) if 0 < size <= MOST_EIGENVALUES else None
        outcomes = self._search(runs, jacobians)

        matters = outcomes & (SOLVED if has_preferences else BY_STRIDES) != 0
        matters &= outcomes & IS_LONE == 0
        outcomes[matters & (outcomes & IS_SADDLE != 0)] = 0
        if jacobians is None or not matters.any():
            return outcomes
        judged = np.flatnonzero(matters)
        rates = fastest_growth(jacobians[judged], runs.inertias[judged])
        outcomes[judged[rates != 0]] = 0
        oscillating = judged[rates.imag != 0]
        if has_preferences and oscillating.size:
            again = _Runs(*(array[oscillating] for array in guessed))
            outcomes[oscillating] = self._search(again, None, oscillate=True)
        return outcomes

    def _search(self, runs: _Runs, jacobians: np.ndarray | None, oscillate: bool = False) -> np.ndarray:
        count = len(runs.p)
        outcomes = np.zeros(count, dtype=np.intc)
        # Python notices Ctrl-C between the calls.
        runs_a_call = math.ceil(NODES_A_CALL / self._program.structure.program.count)
        with self._borrowed_search() as search:
            for first in range(0, count if search else 0, runs_a_call):
                addresses = [
                    None if array is None else address(array[first:]) for array in (*runs, jacobians, outcomes)
                ]
                some = min(runs_a_call, count - first)
                self._library.sl_search_starts(search, some, self._plan.resting, oscillate, *addresses)
        return outcomes

    @contextlib.contextmanager
    def _borrowed_search(self) -> Iterator[int | None]:
        """An `sl_search` that no other thread uses; None if the plant is too large for one."""
        # A list's pop and append are atomic, so threads share the idle searches without a lock.
        try:
            search = self._idle.pop()
        except IndexError:
            search = self._library.sl_search_create(ctypes.addressof(self._program.structure))
        try:
            yield search
        finally:
            self._idle.append(search)

    def _lie_at_guesses(self, points: np.ndarray, p: np.ndarray, guesses: Mapping[str, Any]) -> np.ndarray:
        found = self._initialiser.reader(tuple(guesses)).rows(np.hstack([points, p]), _NOTHING_SHARED)
        guessed = np.column_stack([np.broadcast_to(value, len(points)) for value in guesses.values()])
        return are_plainly_at(guessed, found)


def _destroy(library: ctypes.CDLL, searches: list[int | None], _: StartProgram) -> None:
    for search in searches:
        library.sl_search_destroy(search)
