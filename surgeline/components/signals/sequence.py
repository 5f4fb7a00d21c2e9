"""A timed sequence, as a shutdown or start-up system gives to a valve."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from surgeline.errors import SurgelineError
from surgeline.modeling import (
    Component,
    Discrete,
    Event,
    Expression,
    Input,
    Output,
    Parameter,
    initially,
    require,
    time,
    when,
)
from surgeline.modeling.smooth import clip
from surgeline.modeling.units import to_si

MOST_TIMES = 100
#: A ramp that is shorter than this, in seconds, is a step.
SHORTEST_RAMP = 1e-9


class TimedSequence(Component):
    """Goes through `values` at `times`, counted from `start` or from when `trigger` first rises above 0.5.

    Straight lines join the values, and a time that is given twice makes a step. With `hold`, each value is held
    until the next time. Until the first time the output is `before`, which is the first value unless it is given.

    It runs once, to its end, whatever the trigger does later. A steady start is found before it begins, even if `start`
    is zero. The times and values are the parameters `time[k]` and `value[k]`. `unit` is the SI unit of the output.
    """

    start = Parameter(math.inf, unit="s", description="When it begins, if the trigger has not come by then")
    trigger = Input(0.0, description="It begins as this rises above 0.5")
    begun = Discrete(description="1 from its beginning on")
    begin_time = Discrete(unit="s", description="When it began")

    def __init__(self, times: Any, values: Any, hold: bool = False, unit: str = "", **settings: Any) -> None:
        times = _checked_list(times, "times", "s")
        values = _checked_list(values, "values", unit)
        if len(times) != len(values):
            raise SurgelineError(f"A TimedSequence has {len(times)} times but {len(values)} values.")
        if len(times) == 1 and "before" not in settings:
            raise SurgelineError("A TimedSequence with one value needs `before`, its output until then.")
        self.hold = hold
        self.time: list[Expression] = [Parameter(unit="s", min=0, description="From the beginning") for _ in times]
        self.value: list[Expression] = [Parameter(unit=unit, description="Output at that time") for _ in values]
        self.before: Expression = Parameter(unit=unit, description="Output until the first time")
        self.before = self.value[0]
        self.y = Output(unit=unit, description="The signal")
        points = {f"time[{k}]": given for k, given in enumerate(times)}
        points |= {f"value[{k}]": given for k, given in enumerate(values)}
        super().__init__(**(points | settings))

    def equations(self) -> Iterator[Expression]:
        elapsed = time - self.begin_time
        change = ca.if_else(elapsed >= self.time[0], self.value[0] - self.before, 0)
        for k in range(1, len(self.time)):
            change += (self.value[k] - self.value[k - 1]) * self._progress(elapsed, self.time[k - 1], self.time[k])
        yield self.y == self.before + self.begun * change

    def events(self) -> Iterator[Event]:
        is_due = ca.logic_or(time >= self.start, self.trigger > 0.5)
        yield initially(begun=is_due, begin_time=ca.fmin(time, self.start))
        yield when(ca.logic_and(is_due, self.begun == 0), begun=1, begin_time=time)
        for k in range(1, len(self.time)):
            yield require(self.time[k] >= self.time[k - 1], f"time[{k}] comes before time[{k - 1}]")

    def _progress(self, elapsed: Expression, earlier: Expression, later: Expression) -> Expression:
        """How much of the way from one value to the next is done, from 0 to 1."""
        step = elapsed >= later
        if self.hold:
            return step
        # The times are parameters, so only a run knows which of the two this is. A step's ramp must stay tame.
        is_step = later - earlier < SHORTEST_RAMP
        duration = ca.if_else(is_step, 1, later - earlier)
        return ca.if_else(is_step, step, clip((elapsed - earlier) / duration, 0, 1))


def _checked_list(given: Any, name: str, unit: str) -> list[Expression]:
    """Numbers in SI, or expressions of an enclosing component's Parameters."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple) or not 1 <= len(given) <= MOST_TIMES:
        raise SurgelineError(f"TimedSequence.{name} must be a list of 1 to {MOST_TIMES} entries, not {given!r:.60}.")
    return [entry if isinstance(entry, ca.SX) else to_si(entry, unit, f"TimedSequence.{name}") for entry in given]
