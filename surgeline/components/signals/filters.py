"""Linear filters. Given a `period`, a Butterworth or a TransferFunction is a sampled one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca

from surgeline.components.signals.nonlinear import Block
from surgeline.errors import SurgelineError
from surgeline.modeling import (
    Component,
    Discrete,
    Event,
    Expression,
    Input,
    Output,
    Parameter,
    Variable,
    der,
    every,
    initially,
)

HIGHEST_ORDER = 100


class Lag(Block):
    """First-order lag: time_constant * dy/dt = u - y. With a time constant of zero, y is u."""

    time_constant = Parameter(unit="s", min=0, description="Time to cover 63 % of a step")

    def equations(self) -> Iterator[Expression]:
        yield self.time_constant * der(self.y) == self.u - self.y

    def events(self) -> Iterator[Event]:
        yield initially(y=self._first_output())


class Butterworth(Block):
    """Low-pass Butterworth filter of any order, as a chain of second-order sections.

    Given a `period`, it is the bilinear transform of that filter, prewarped so that the gain at `cutoff` is still
    1/sqrt(2). Its states are then those of trapezoidal integrators, which stay accurate in single precision.
    """

    cutoff = Parameter(unit="Hz", positive=True, description="Frequency at which the gain is 1/sqrt(2)")

    def __init__(self, order: int = 2, unit: str = "", **values: Any) -> None:
        if type(order) is not int or not 0 < order <= HIGHEST_ORDER:
            raise SurgelineError(f"The order of a filter is a whole number from 1 to {HIGHEST_ORDER}, not {order!r}.")
        self.order, self.sampled = order, "period" in values
        self.state: list[Expression]
        if self.sampled:
            self.period = Parameter(unit="s", positive=True, description="Time between samples")
            self.cutoff_ratio: Expression = Parameter(
                max=0.499, description="cutoff * period; the Nyquist frequency is at 0.5"
            )
            self.cutoff_ratio = self.cutoff * self.period
            self.y = Discrete(description="The signal that goes out")
            self.started = Discrete(description="1 once the first sample has been taken")
            self.state = [Discrete(description="An integrator") for _ in range(order)]
        else:
            self.state = [Variable(description="An integrator before the last, y") for _ in range(order - 1)]
        super().__init__(unit, **values)

    def _sections(self) -> Iterator[tuple[int, float]]:
        """The first integrator of each second-order section, and twice its damping. An odd one out comes before."""
        for pair in range(self.order // 2):
            angle = math.pi * (2 * (self.order // 2 - pair) - 1) / (2 * self.order)
            yield self.order % 2 + 2 * pair, 2 * math.sin(angle)

    def _at_rest(self) -> list[Expression]:
        slopes = {first for first, _ in self._sections()}
        return [0.0 if k in slopes else self._first_output() for k in range(self.order)]

    def equations(self) -> Iterator[Expression]:
        if self.sampled:
            return
        x, signal, omega = [*self.state, self.y], self.u, 2 * math.pi * self.cutoff
        if self.order % 2:
            yield der(x[0]) == omega * (signal - x[0])
            signal = x[0]
        for k, damping in self._sections():
            yield der(x[k]) == omega * (signal - damping * x[k] - x[k + 1])
            yield der(x[k + 1]) == omega * x[k]
            signal = x[k + 1]

    def events(self) -> Iterator[Event]:
        rest = self._at_rest()
        yield initially(y=rest[-1], **({"state": rest[:-1]} if self.order > 1 and not self.sampled else {}))
        if not self.sampled:
            return
        x = [ca.if_else(self.started, state, first) for state, first in zip(self.state, rest, strict=True)]
        signal, g = self.u, ca.tan(math.pi * self.cutoff_ratio)
        if self.order % 2:
            half = g / (1 + g) * (signal - x[0])
            signal, x[0] = x[0] + half, x[0] + 2 * half
        for k, damping in self._sections():
            half = g / (1 + g * (damping + g)) * (signal - x[k + 1] - (damping + g) * x[k])
            second_half = g * (x[k] + half)
            signal, x[k], x[k + 1] = x[k + 1] + second_half, x[k] + 2 * half, x[k + 1] + 2 * second_half
        yield every(self.period, y=signal, state=x, started=1)


class TransferFunction(Component):
    """y = numerator(s)/denominator(s) u. Given a `period`, it is a sampled transfer function in z instead.

    Its states start at zero. Coefficients go from the highest power down. Each is a Parameter, such as
    `denominator[1]`.
    """

    u = Input(description="The signal that comes in")
    y = Output(description="The signal that goes out")

    def __init__(self, numerator: Sequence[float], denominator: Sequence[float], **values: Any) -> None:
        top, bottom = _coefficients(numerator, "numerator"), _coefficients(denominator, "denominator")
        if len(top) > len(bottom):
            raise SurgelineError(
                "The numerator of a TransferFunction cannot be longer than its denominator. Add a fast pole."
            )
        if not isinstance(bottom[0], ca.SX) and bottom[0] == 0:
            raise SurgelineError("The first coefficient of a denominator cannot be zero. Leave it out.")
        self.sampled = "period" in values
        self.numerator: list[Expression] = [Parameter(description="A coefficient") for _ in top]
        self.denominator: list[Expression] = [Parameter(description="A coefficient") for _ in bottom]
        kind = Discrete if self.sampled else Variable
        self.state: list[Expression] = [kind(description="A state of the observer form") for _ in bottom[1:]]
        if self.sampled:
            self.period = Parameter(unit="s", positive=True, description="Time between samples")
            self.y = Discrete(description="The signal that goes out")
        given = {f"numerator[{k}]": c for k, c in enumerate(top)} | {
            f"denominator[{k}]": c for k, c in enumerate(bottom)
        }
        super().__init__(**given | values)

    def _output_and_changes(self) -> tuple[Expression, list[Expression]]:
        a = [c / self.denominator[0] for c in self.denominator]
        b = [0] * (len(a) - len(self.numerator)) + [c / self.denominator[0] for c in self.numerator]
        x = [*self.state, 0]
        y = x[0] + b[0] * self.u
        return y, [x[k] + b[k] * self.u - a[k] * y for k in range(1, len(a))]

    def equations(self) -> Iterator[Expression]:
        if not self.sampled:
            y, rates = self._output_and_changes()
            yield self.y == y
            for state, rate in zip(self.state, rates, strict=True):
                yield der(state) == rate

    def events(self) -> Iterator[Event]:
        if self.sampled:
            y, following = self._output_and_changes()
            yield every(self.period, y=y, **({"state": following} if following else {}))


def _coefficients(given: Any, name: str) -> list[Any]:
    items = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(items, list | tuple) or not 0 < len(items) <= HIGHEST_ORDER + 1:
        raise SurgelineError(
            f"The {name} of a TransferFunction is a list of 1 to {HIGHEST_ORDER + 1} numbers, not {given!r:.80}."
        )
    return list(items)
