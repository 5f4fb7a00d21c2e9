"""Signals that depend on time alone. The solvers restart at each of their corners and jumps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

from surgeline.modeling import Component, Expression, Input, Output, Parameter, Samples, time
from surgeline.modeling.scope import templates_of
from surgeline.modeling.smooth import clip


class Source(Component):
    """Base of signals. `unit` is the SI unit of the output, and lets its levels be given with units."""

    offset = Parameter(0.0, description="Output before the start")
    start = Parameter(0.0, unit="s", description="When the signal begins")
    y = Output(description="The signal")

    def __init__(self, unit: str = "", **values: Any) -> None:
        for name, template in templates_of(type(self)).items():
            if name in ("y", "offset", "height", "amplitude"):
                setattr(self, name, template.with_unit(unit))
        super().__init__(**values)


class Step(Source):
    """Jumps by `height` at `start`."""

    height = Parameter(1.0, difference=True, description="Size of the jump")

    def equations(self) -> Iterator[Expression]:
        yield self.y == self.offset + ca.if_else(time >= self.start, self.height, 0)


class Ramp(Source):
    """Rises by `height` in a straight line, then stays."""

    height = Parameter(1.0, difference=True, description="Total rise")
    duration = Parameter(1.0, unit="s", positive=True, description="Time that the rise takes")

    def equations(self) -> Iterator[Expression]:
        yield self.y == self.offset + self.height * clip((time - self.start) / self.duration, 0, 1)


class Pulse(Source):
    """Rectangular pulses of `height` above the offset, each `width` long, one in each `period`."""

    height = Parameter(1.0, difference=True, description="Size of a pulse")
    width = Parameter(unit="s", min=0, description="Length of a pulse")
    period = Parameter(0.0, unit="s", min=0, description="From one pulse to the next; zero for a single pulse")
    count = Parameter(math.inf, min=1, description="Number of pulses, if there is a period")

    def equations(self) -> Iterator[Expression]:
        rate = ca.if_else(self.period > 0, 1 / ca.fmax(self.period, 1e-30), 0)
        number = clip(ca.floor((time - self.start) * rate), 0, ca.floor(self.count) - 1)
        rise = self.start + number * self.period
        yield self.y == self.offset + ca.if_else(ca.logic_and(time >= rise, time < rise + self.width), self.height, 0)


class Sine(Source):
    """A sine wave that begins at `start` and may die away."""

    amplitude = Parameter(1.0, difference=True, description="Amplitude at the start")
    frequency = Parameter(unit="Hz", min=0, description="Cycles a second")
    phase = Parameter(0.0, unit="rad", description="Phase at the start")
    damping = Parameter(0.0, unit="1/s", description="Rate at which the amplitude decays")

    def equations(self) -> Iterator[Expression]:
        elapsed = ca.fmax(time - self.start, 0)
        wave = ca.exp(-self.damping * elapsed) * ca.sin(2 * math.pi * self.frequency * elapsed + self.phase)
        yield self.y == self.offset + ca.if_else(time >= self.start, self.amplitude * wave, 0)


class Table(Component):
    """Values at increasing times, in SI, joined by straight lines or, with `hold`, each held until the next."""

    def __init__(self, times: ArrayLike, values: ArrayLike, hold: bool = False, unit: str = "") -> None:
        self.data = Input(Samples(times, values, hold=hold), unit=unit, description="The table; a run may replace it")
        self.y = Output(unit=unit, description="The signal")
        super().__init__()

    def equations(self) -> Iterator[Expression]:
        yield self.y == self.data
