"""Signal parts that limit, hold, delay or choose. Each reads `u` and gives `y`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.modeling import (
    Component,
    Discrete,
    Event,
    Expression,
    Input,
    Output,
    Parameter,
    delay,
    der,
    every,
    initially,
    when,
)
from surgeline.modeling.scope import slots_of
from surgeline.modeling.smooth import clip


class Block(Component):
    """Base of signal parts. `unit` is the signal's SI unit, and lets its levels be given with units.

    A part with a memory starts at rest at its input, or at `y` if that keyword is given.
    """

    #: The declarations that have the signal's unit.
    _levels: tuple[str, ...] = ("u", "y")

    u = Input(description="The signal that comes in")
    y = Output(description="The signal that goes out")

    def __init__(self, unit: str = "", **values: Any) -> None:
        for name in self._levels:
            setattr(self, name, slots_of(self)[name].declaration.with_unit(unit))
        super().__init__(**values)

    def _first_output(self) -> Expression:
        slot = slots_of(self)["y"]
        return slot.value if slot.given else self.u


class Saturation(Block):
    """The input, limited to low..high."""

    _levels = ("u", "y", "low", "high")

    low = Parameter(-math.inf, description="Lowest output")
    high = Parameter(math.inf, description="Highest output")

    def __init__(self, unit: str = "", **values: Any) -> None:
        super().__init__(unit, **values)
        self.span: Expression = Parameter(min=0, description="high - low")
        self.span = self.high - self.low

    def equations(self) -> Iterator[Expression]:
        yield self.y == clip(self.u, self.low, self.high)


class RateLimit(Block):
    """Follows the input, but no faster than `rate`.

    While its output is within rate * time_constant of the input, it acts as a first-order lag. So it trails an ideal
    rate limiter by at most that amount. In return it needs no events, and an explicit solver can take steps of several
    time constants.
    """

    time_constant = Parameter(0.01, unit="s", positive=True, description="Lag while the limit is not reached")

    def __init__(self, unit: str = "", **values: Any) -> None:
        per_second = f"({unit})/s" if unit else ""
        self.rate = Parameter(math.inf, unit=per_second, positive=True, description="Fastest rise, per second")
        self.fall_rate: Expression = Parameter(
            unit=per_second, positive=True, description="Fastest fall; by default `rate`"
        )
        super().__init__(unit, **{"fall_rate": self.rate, **values})

    def equations(self) -> Iterator[Expression]:
        yield der(self.y) == clip((self.u - self.y) / self.time_constant, -self.fall_rate, self.rate)

    def events(self) -> Iterator[Event]:
        yield initially(y=self._first_output())


class SampleHold(Block):
    """Reads the input once a period, and holds it."""

    period = Parameter(unit="s", positive=True, description="Time between samples")
    y = Discrete(description="The last sample")

    def events(self) -> Iterator[Event]:
        yield initially(y=self._first_output())
        yield every(self.period, y=self.u)


class Quantiser(Block):
    """The multiple of `step` that is nearest to the input; halves go up.

    The solvers locate each jump. To model an analogue-to-digital converter, feed it from a SampleHold.
    """

    _levels = ("u", "y", "step")

    step = Parameter(positive=True, difference=True, description="Distance between levels")

    def equations(self) -> Iterator[Expression]:
        yield self.y == self.step * ca.floor(self.u / self.step + 0.5)


class Delay(Block):
    """A true transport delay: the input as it was `delay_time` ago. At first it gives the input's start value."""

    delay_time = Parameter(unit="s", min=0, description="How late the output is")

    def equations(self) -> Iterator[Expression]:
        yield self.y == delay(self.u, self.delay_time)


class Switch(Block):
    """Passes `on` while `u` is above the threshold, and `off` otherwise. Each change is listed among the events."""

    _levels = ("y", "on", "off")

    threshold = Parameter(0.5, description="The value of u above which the switch is on")
    on = Input(1.0, description="Output while the switch is on")
    off = Input(0.0, description="Output while the switch is off")

    def equations(self) -> Iterator[Expression]:
        yield self.y == ca.if_else(self.u > self.threshold, self.on, self.off)

    def events(self) -> Iterator[Event]:
        # The position is not kept in a Discrete, so that steady states see it move.
        yield when(self.u > self.threshold)
        yield when(self.u <= self.threshold)


class Hysteresis(Block):
    """Turns to 1 as the input rises above `high`, and to 0 as it falls below `low`.

    If the input starts between the two, the output starts at the value given for `y`.
    """

    _levels = ("u", "low", "high")

    low = Parameter(description="Turns off below this")
    high = Parameter(description="Turns on above this")
    y = Discrete(description="1 or 0")

    def __init__(self, unit: str = "", **values: Any) -> None:
        super().__init__(unit, **values)
        self.span: Expression = Parameter(min=0, description="high - low")
        self.span = self.high - self.low

    def events(self) -> Iterator[Event]:
        yield initially(y=ca.if_else(self.u > self.high, 1, ca.if_else(self.u < self.low, 0, self.y)))
        yield when(self.u > self.high, y=1)
        yield when(self.u < self.low, y=0)
