"""Noise that is a function of its seed and the time.

All that follows is arithmetic on whole numbers below 2^53 and on powers of two, which doubles do exactly. So every
solver, compiler and vector width gives the same bits, with or without fused multiply-adds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.modeling import Component, Discrete, Event, Expression, Output, Parameter, every, initially, time

_WORD, _HALF_WORD = 2.0**26, 2.0**13
#: One for each round: the first 26 bits of the fractional parts of the primes' square roots.
_ROUND_KEYS = [math.floor(math.sqrt(prime) % 1 * _WORD) for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)]
#: E[(z^3 + 237 z)^2], where z is the sum of twelve centred uniform numbers, with moments 1, 29/10 and 569/42.
_MEAN_SQUARE = 569 / 42 + 2 * 237 * 2.9 + 237**2

#: A time this share of a period before a tick counts as that tick.
TICK_ROUNDING = 0.01


def _split(number: Expression, base: float) -> tuple[Expression, Expression]:
    high = ca.floor(number / base)
    return high, number - high * base


def _words(seed: Expression, tick: Expression) -> list[Expression]:
    """Six random 26-bit words: the last rounds of a Feistel network that squares, keyed by the seed."""
    keys, (older, newer), words = _split(seed, _WORD), _split(tick, _WORD), []
    for index, constant in enumerate(_ROUND_KEYS):
        # The seed weighs differently in each round; else the next seed would give the same sequence, a tick later.
        key = keys[1] * (2 * index + 1) + keys[0] * (2 * index**2 + 3) + constant
        mixed = _split(newer + key, _WORD)[1]
        high, low = _split(mixed * (mixed + constant), _WORD)
        older, newer = newer, _split(older + high + low, _WORD)[1]
        words.append(newer)
    return words[-6:]


def normal(seed: Expression, tick: Expression) -> Expression:
    """A standard normal number for two whole numbers.

    It is the sum of twelve uniform ones with its kurtosis corrected (Cornish and Fisher), since the logarithm and
    cosine of the usual method round differently from one library to the next. It lies within 6.9 of zero.
    """
    total = sum(half for word in _words(seed, tick) for half in _split(word, _HALF_WORD)) - 6 * (_HALF_WORD - 1)
    return total * (total * total + 237 * _HALF_WORD**2) * (1 / (_HALF_WORD**3 * math.sqrt(_MEAN_SQUARE)))


class Noise(Component):
    """Band-limited Gaussian white noise: a new value each period, held until the next.

    Its one-sided spectral density is 2 * std^2 * period, up to a frequency of about 0.4/period. Equal seeds give equal
    noise, so give each source its own `seed`. The value at time zero is zero, so that steady states are those without
    noise. `unit` is the SI unit of the output.
    """

    period = Parameter(unit="s", positive=True, description="Time between values")
    seed = Parameter(0.0, min=0, max=2.0**52, description="A whole number that picks the sequence")
    draw = Discrete(description="The present value, over std")

    def __init__(self, unit: str = "", **values: Any) -> None:
        self.std = Parameter(1.0, unit=unit, min=0, difference=True, description="Standard deviation")
        self.y = Output(unit=unit, difference=True, description="The noise")
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        yield self.y == self.std * self.draw

    def events(self) -> Iterator[Event]:
        # On a clock far from zero, a tick's time is rounded by a fair share of the period, either way.
        tick = ca.floor(time / self.period + TICK_ROUNDING)
        draw = ca.if_else(tick == 0, 0, normal(ca.floor(self.seed), tick))
        yield initially(draw=draw)
        yield every(self.period, draw=draw)
