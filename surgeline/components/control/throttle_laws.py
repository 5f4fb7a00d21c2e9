"""High-gain surge control with the throttle or a bleed valve (Blanchini et al. 2001).

The one sensor reads the drop along the pipe from compressor to plenum, which is proportional to the flow's
acceleration and is zero in any steady state. So the laws need neither a map nor a set point.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.components.signals.filters import Butterworth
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
    time,
)
from surgeline.modeling.smooth import clip


class AccelerationLaw(Component):
    """Base of laws that open a valve as the flow slows down."""

    min_opening = Parameter(0.005, min=0, max=1, description="Lowest command")
    start = Parameter(0.0, unit="s", description="The valve stays at its steady opening before this time")
    steady_opening = Input(2 / 9, description="Opening at the wanted operating point")
    dp = Input(unit="Pa", difference=True, description="Measured drop along the delivery pipe: minus the paper's y")
    disturbance = Input(0.0, unit="Pa", difference=True, description="Error that is added to the paper's y")
    opening = Output(description="Commanded opening")

    def command(self, gain: Expression, signal: Expression) -> Expression:
        return clip(self.steady_opening * (1 + gain * signal), self.min_opening, 1)


class HighGainLaw(AccelerationLaw):
    """Damps surge by opening a throttle or bleed valve as the flow slows down (Blanchini et al. 2001, eq. 7).

    The law is opening = steady_opening (1 - gain dp). The drop `dp` along the delivery pipe is proportional to the
    flow's acceleration, and is zero in any steady state, so the law needs no map. A high enough gain ends any surge
    cycle, but a filter in the loop limits the gain that can be used.
    """

    gain = Parameter(10.0, unit="1/Pa", description="K: relative change of opening per unit of drop")

    def equations(self) -> Iterator[Expression]:
        gain = ca.if_else(time >= self.start, self.gain, 0)
        yield self.opening == self.command(gain, self.disturbance - self.dp)


class AdaptiveHighGainLaw(AccelerationLaw):
    """A HighGainLaw whose gain grows until `dp` stays inside a dead band (Blanchini et al. 2001, eq. 24).

    The gain never falls.
    """

    adaptation = Parameter(8.4, unit="1/(Pa^2 s)", min=0, description="mu: growth of the gain per unit of excess")
    dead_band = Parameter(0.1, unit="Pa", difference=True, min=0, description="Smaller signals leave the gain alone")
    gain = Variable(unit="1/Pa", guess=0.0, description="K: relative change of opening per unit of drop")

    def equations(self) -> Iterator[Expression]:
        signal = ca.if_else(time >= self.start, self.disturbance - self.dp, 0)
        yield self.opening == self.command(self.gain, signal)
        yield der(self.gain) == self.adaptation * ca.fmax(ca.fabs(signal) - self.dead_band, 0)


class DigitalHighGainLaw(AccelerationLaw):
    """The sampled AdaptiveHighGainLaw of the test rig in Blanchini et al. 2001.

    In each period it filters the signal, adapts the gain and then sets the opening. The filter is a second-order
    Butterworth that starts from zero. The defaults are the rig's sampling rate of 30 Hz and cut-off of 5 Hz, expressed
    in the paper's unit of time, which is 1/5.927 s.
    """

    period = Parameter(5.927 / 30, unit="s", positive=True, description="Time between samples")
    cutoff = Parameter(5 / 5.927, unit="Hz", positive=True, description="Cut-off frequency of the filter")
    adaptation = Parameter(8.4, unit="1/(Pa^2 s)", min=0, description="mu: growth of the gain per unit of excess")
    dead_band = Parameter(0.1, unit="Pa", difference=True, min=0, description="Smaller signals leave the gain alone")
    signal = Variable(unit="Pa", difference=True, description="The paper's y, before the filter")
    gain = Discrete(0.0, unit="1/Pa", description="K: relative change of opening per unit of drop")

    def __init__(self, **values: Any) -> None:
        self.filter = Butterworth(cutoff=self.cutoff, period=self.period, y=0)
        self.connect("signal", "filter.u")
        super().__init__(**values)

    def equations(self) -> Iterator[Expression]:
        yield self.signal == ca.if_else(time >= self.start, self.disturbance - self.dp, 0)
        yield self.opening == self.command(self.gain, self.filter.y)

    def events(self) -> Iterator[Event]:
        growth = self.adaptation * ca.fmax(ca.fabs(self.filter.y) - self.dead_band, 0)
        yield every(self.period, gain=self.gain + self.period * growth)
