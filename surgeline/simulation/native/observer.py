"""The `sl_observer` of c/sweep/observer.h, seen from Python."""

from __future__ import annotations

import ctypes
import functools
import weakref
from collections.abc import Callable
from ctypes import c_double, c_int, c_long, c_void_p

from surgeline.codegen import binding as c
from surgeline.codegen.cache import Unit, load
from surgeline.codegen.loop_source import including
from surgeline.simulation.contract import Run
from surgeline.simulation.native.handle import OUT_OF_MEMORY, RunHandle
from surgeline.simulation.summaries.gauges import Gauges
from surgeline.simulation.summaries.rules import noise_tolerances
from surgeline.simulation.summaries.tally import Observation

#: With only the layers of the driver that it calls, which halves its build.
OBSERVER = Unit(including("queue.c", "chebyshev.c", "history.c", "probe.c", "observer.c"))

_built: weakref.WeakKeyDictionary[Gauges, tuple[ctypes.CDLL, int]] = weakref.WeakKeyDictionary()


class NativeObserver:
    """Keeps the tallies of the run that a handle has just started. It must be closed."""

    def __init__(
        self, unit_of: Callable[[Gauges], Unit], handle: RunHandle, observation: Observation, run: Run
    ) -> None:
        self.tallies = observation.tallies.copy()
        self._take_points = observation.take_points
        self._width = 1 + handle.width
        self._library, gauges = _code_for(unit_of, observation.gauges)
        tolerances = noise_tolerances(run.rtol, run.atol)
        self._pointer = self._library.sl_observer_create(handle.pointer, gauges, len(self.tallies), *tolerances)
        if not self._pointer:
            raise MemoryError(OUT_OF_MEMORY)
        self._library.sl_observe(self._pointer, self.tallies.ctypes.data)

    def hand_on(self) -> None:
        """Pass on the points that the traces have gathered since the last call."""
        if not self._take_points:
            return
        address = c_void_p()
        count = self._library.sl_observed_points(self._pointer, ctypes.byref(address))
        if count < 0:
            raise MemoryError(OUT_OF_MEMORY)
        points = c.view(address.value or 0, count * self._width).reshape(count, self._width).copy()
        self._take_points(points[:, 0], points[:, 1:])

    def take_end(self) -> None:
        """The last point of a run that is done."""
        self._library.sl_observe_end(self._pointer)

    def close(self) -> None:
        self._library.sl_observer_destroy(self._pointer)


def _code_for(unit_of: Callable[[Gauges], Unit], gauges: Gauges) -> tuple[ctypes.CDLL, int]:
    """The library that holds the observer, and the address of the `sl_gauges`."""
    if gauges not in _built:
        observer, library = load(OBSERVER, unit_of(gauges))
        _built[gauges] = (_declared(observer), c.symbol(library, "sl_the_gauges"))
    return _built[gauges]


@functools.cache
def _declared(library: ctypes.CDLL) -> ctypes.CDLL:
    prototypes = {
        "sl_observer_create": (c_void_p, c_void_p, c_void_p, c_int, c_double, c_double),
        "sl_observer_destroy": (None, c_void_p),
        "sl_observe": (None, c_void_p, c_void_p),
        "sl_observe_end": (None, c_void_p),
        "sl_observed_points": (c_long, c_void_p, c_void_p),
    }
    return c.with_types(library, prototypes)
