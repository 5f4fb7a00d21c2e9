"""Compressors that do not follow their characteristic at once: rotating stall, and a plain lag."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca

from surgeline.components.machines.compressor import Compressor, suction_of
from surgeline.components.machines.galerkin import projection
from surgeline.errors import SurgelineError, unknown_name
from surgeline.maps import Characteristic, Suction
from surgeline.modeling import Event, Expression, Input, Parameter, Variable, der, initially
from surgeline.symbolic import unwatched

STATES = ("amplitude", "squared", "logarithm")
MOST_MODES = 64
MOST_NODES = 256
#: The waves' equations are singular at rest, so they take the speed as at least this share of the reference speed.
CREEP = 1e-3


class StallCompressor(Compressor):
    """An axial compressor with rotating stall after Moore and Greitzer, for any characteristic.

    Mode n is a wave on the mass flow, with n stall cells around the annulus and the height `wave_flow * amplitude[n -
    1]`. Each mode has its own Galerkin projection (Liaw and Huang 2001, eqs. 1 and 2), with viscosity and changes of
    speed as in Gravdahl 1998, eqs. 4.68 and 4.70. With one mode and at `reference_speed`, this is the three-state model
    (Gravdahl, eq. 2.13). A polynomial characteristic is projected exactly, and any other by quadrature on `nodes`
    points of each wave.

    `state` chooses what is integrated. "amplitude" suits most work. "squared" is the squared amplitude J of the
    literature. "logarithm" can follow a wave that decays by hundreds of orders of magnitude and returns, but it has no
    equilibrium without stall.

    A wave of zero amplitude would stay zero, so each mode starts at its entry in `seeds`. If there are more modes than
    entries, the rest take the last entry.
    """

    reference_speed = Parameter(
        1.0, unit="rad/s", positive=True, description="The usual speed; 1 radian is a unit of xi"
    )
    radius = Parameter(1.0, unit="m", positive=True, description="Mean radius of the annulus")
    area = Parameter(1.0, unit="m^2", positive=True, description="Area of the annulus")
    length = Parameter(0.0, unit="m", min=0, description="Inlet duct and blade passages, unless a Duct holds them")
    blade_inertia = Parameter(1 / 0.3, min=0, description="1/a: effective length of the blade passages, in radii")
    exit_factor = Parameter(1.75, min=1, description="m: 1 for a very short exit duct, 2 for a long one")
    viscosity = Parameter(0.0, min=0, description="mu: damps each mode by the square of its number")
    wave_flow = Parameter(0.25, unit="kg/s", positive=True, description="W: a wave of amplitude 1, at reference speed")
    valve_loss = Input(0.0, unit="Pa s^2/kg^2", description="Drop over m^2 of a close-coupled valve, which damps waves")

    def __init__(
        self,
        characteristic: Characteristic,
        modes: int = 1,
        state: str = "amplitude",
        nodes: int = 16,
        seeds: Sequence[float] = (0.1,),
        **values: Any,
    ) -> None:
        for name, count, least, most in (("modes", modes, 1, MOST_MODES), ("nodes", nodes, 2, MOST_NODES)):
            if not isinstance(count, int) or not least <= count <= most:
                raise SurgelineError(
                    f"StallCompressor.{name} must be a whole number, {least} to {most}, not {count!r}."
                )
        if state not in STATES:
            raise unknown_name("state", state, STATES, "StallCompressor")
        if not isinstance(seeds, list | tuple) or not seeds:
            raise SurgelineError(f"StallCompressor.seeds must be a list of amplitudes, such as [0.1], not {seeds!r}.")
        self.modes, self.state, self.nodes = modes, state, nodes
        self.seed: list[Expression] = [Parameter(positive=True, description="First amplitude") for _ in range(modes)]
        self.amplitude: list[Expression] = [
            Variable(guess=seed, description="A: amplitude of a mode") for seed in self.seed
        ]
        self.squared: list[Expression] = [
            Variable(guess=seed**2, description="J: amplitude squared") for seed in self.seed
        ]
        if state == "logarithm":
            self.logarithm: list[Expression] = [
                Variable(guess=2 * ca.log(seed), description="ln J") for seed in self.seed
            ]
        starts = {f"seed[{index}]": seeds[min(index, len(seeds) - 1)] for index in range(modes)}
        super().__init__(characteristic, **{**starts, **values})

    def _relative_speed(self) -> Expression:
        return unwatched.fmax(unwatched.fabs(self.speed) / self.reference_speed, CREEP)

    def _waves(self, suction: Suction) -> list[tuple[Expression, Expression]]:
        """For each mode, the mean pressure rise and the slope that feeds the wave, both with the valve's share."""
        scale = self.wave_flow * self._relative_speed()
        project = projection(
            lambda flow: self.characteristic.performance(flow, self.speed, suction).pressure_rise,
            self.m_flow,
            self.nodes,
            tiny=1e-5 * scale,
        )
        waves = []
        for squared in self.squared:
            square = scale**2 * squared
            mean, slope = project(square)
            waves.append((mean - self.valve_loss / 2 * square, slope - 2 * self.valve_loss * self.m_flow))
        return waves

    def rise(self, steady: Expression, suction: Suction) -> Expression:
        # The thesis accelerates the flow coefficient here, not the flow (4.68).
        acceleration = (self.speed * der(self.m_flow) - self.m_flow * der(self.speed)) / self.reference_speed
        return sum(mean for mean, _ in self._waves(suction)) / self.modes - self.length / self.area * acceleration

    def equations(self) -> Iterator[Expression]:
        yield from super().equations()
        speed, swirl = self._relative_speed(), self.exit_factor - 1
        spin_up = der(self.speed) / (self.reference_speed * speed)
        for index, (_, slope) in enumerate(self._waves(suction_of(self))):
            cells = index + 1
            damping = self.viscosity * cells**2 * self.blade_inertia / 2 * self.reference_speed * speed
            forcing = self.area / self.radius * slope - damping - swirl / cells * spin_up
            yield from self._growth(index, forcing / ((self.blade_inertia + 1 / cells) * speed + swirl / cells))

    def _growth(self, index: int, rate: Expression) -> Iterator[Expression]:
        amplitude, squared = self.amplitude[index], self.squared[index]
        if self.state == "amplitude":
            yield der(amplitude) == rate * amplitude
            yield squared == amplitude**2
        elif self.state == "squared":
            yield der(squared) == 2 * rate * squared
            yield amplitude == ca.sqrt(unwatched.fmax(squared, 1e-30))
        else:
            yield der(self.logarithm[index]) == 2 * rate
            yield squared == ca.exp(self.logarithm[index])
            yield amplitude == ca.exp(self.logarithm[index] / 2)


class LaggedCompressor(Compressor):
    """A compressor whose pressure rise lags its characteristic, as stall takes time to form.

    This is Greitzer's first-order lag (Blanchini et al. 2001, eq. 4). It needs a Duct in series, and it starts on its
    characteristic unless `lagged_rise` is given an initial value.
    """

    lag = Parameter(unit="s", positive=True, description="Time constant of the pressure rise")
    lagged_rise = Variable(unit="Pa", difference=True, description="The pressure rise, as a state")

    def _steady_rise(self) -> Expression:
        return self.characteristic.performance(self.m_flow, self.speed, suction_of(self)).pressure_rise

    def rise(self, steady: Expression, suction: Suction) -> Expression:
        return self.lagged_rise

    def equations(self) -> Iterator[Expression]:
        yield from super().equations()
        yield self.lag * der(self.lagged_rise) == self._steady_rise() - self.lagged_rise

    def events(self) -> Iterator[Event]:
        yield from super().events()
        yield initially(lagged_rise=self._steady_rise())
