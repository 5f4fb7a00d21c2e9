"""One step of an extended Kalman filter, as CasADi expressions that can be differentiated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from surgeline.control.discrete_model import MOST_STATES, DiscreteModel, Point, Slopes
from surgeline.control.matrices import Solve, solved, split, stacked
from surgeline.control.plant_model import PlantModel
from surgeline.errors import SurgelineError
from surgeline.symbolic.columns import column


class Belief(NamedTuple):
    """What the filter knows at a tick."""

    #: The states, the tracked values, and the samples of each dead time that delays either.
    mean: ca.MX
    covariance: ca.MX
    #: What has no error of its own: the algebraic unknowns, then the samples of the other dead times.
    rest: ca.MX


class Correction(NamedTuple):
    belief: Belief
    #: Each measurement less its prediction, which is zero for a missing one, and the covariance of these.
    innovation: ca.MX
    covariance: ca.MX


class KalmanStep:
    """`known` names the inputs, parameters and Discretes whose values each step is given, and `tracked` those that
    are estimated. A noise is a standard deviation: of a measurement, or of a random walk after one second.
    """

    def __init__(
        self,
        plant: PlantModel,
        period: float,
        substeps: int,
        measured: Sequence[str],
        tracked: Sequence[str],
        known: Sequence[str],
        solve: Solve = solved,
    ) -> None:
        dae = plant.dae
        self.model = DiscreteModel(plant, period, substeps, tracked, known, solve)
        self._solve = solve
        self.measurements = self.model.reader(measured)
        lines = self.model.lines
        self._uncertain = lines.following(column([dae.x, dae.z, dae.w, plant.symbols(tracked)]))
        self._certain = sorted(set(range(lines.size)) - set(self._uncertain))
        self._sizes = (len(plant.states), len(tracked), len(self._uncertain))
        self.size = sum(self._sizes)
        if self.size > MOST_STATES:
            raise SurgelineError(
                "The filter would estimate {} states, {} tracked values and {} samples of dead times".format(
                    *self._sizes
                )
                + f", and the limit is {MOST_STATES} together. Use a simpler plant, or a longer period."
            )
        self.start_mean = np.r_[plant.x0, [plant.start(name) for name in tracked], lines.start[self._uncertain]]
        self.start_rest = np.r_[plant.z0, lines.start[self._certain]]

    def predict(
        self, belief: Belief, t: ca.MX, known: ca.MX, noise: ca.MX, period: ca.MX | float | None = None
    ) -> Belief:
        """From time `t` to a period later. `noise` is that of the states, then of the tracked values.

        A plant without dead times may be given another `period` than the model's.
        """
        states, tracked, samples = self._sizes
        if period is None:
            period = self.model.period
        # The first directions are those of the mean. The others are disturbances of the states' rates.
        push = ca.horzcat(ca.DM(states, self.size), ca.DM.eye(states))
        point, slopes = self.model.advance(self.point(belief, t, known), self._unit_slopes(states), push, period)
        all_slopes = ca.vertcat(slopes.x, slopes.varied, self._picking(self._uncertain) @ slopes.lines)
        transition, response = ca.horzsplit(ca.densify(all_slopes), [0, self.size, self.size + states])

        of_states, of_tracked = split(noise, states, tracked)
        # White noise, averaged over the period.
        spread = response @ ca.diag(of_states) / period**0.5
        walk = stacked([ca.MX.zeros(states), period * of_tracked**2, ca.MX.zeros(samples)])
        covariance = transition @ belief.covariance @ transition.T + spread @ spread.T + ca.diag(walk)
        mean = stacked([point.x, split(belief.mean, *self._sizes)[1], self._picking(self._uncertain) @ point.lines])
        return Belief(mean, covariance, stacked([point.z, self._picking(self._certain) @ point.lines]))

    def correct(
        self, belief: Belief, t: ca.MX, known: ca.MX, readings: ca.MX, noise: ca.MX, is_present: ca.MX
    ) -> Correction:
        """Take in the readings of time `t`. Those that are not present may have any value."""
        point = self.point(belief, t, known)
        expected, slopes, z = self.model.read(self.measurements, point, self._unit_slopes(0))
        innovation = ca.if_else(is_present, readings - expected, 0)
        # In units of its noise, each measurement has a variance of one.
        scaled = ca.diag(is_present / noise) @ slopes
        cross = scaled @ belief.covariance
        spread = cross @ scaled.T + ca.DM.eye(noise.numel())
        gain = self._solve(spread, cross).T
        # Joseph's form keeps the covariance positive under rounding.
        kept = ca.DM.eye(self.size) - gain @ scaled
        covariance = kept @ belief.covariance @ kept.T + gain @ gain.T
        mean = belief.mean + gain @ (innovation / noise)
        rest = stacked([z, self._picking(self._certain) @ point.lines])
        return Correction(Belief(mean, covariance, rest), innovation, ca.diag(noise) @ spread @ ca.diag(noise))

    def point(self, belief: Belief, t: ca.MX, known: ca.MX) -> Point:
        """The model's point at the belief's mean."""
        x, tracked, uncertain = split(belief.mean, *self._sizes)
        z, certain = split(belief.rest, len(self.model.plant.z0), len(self._certain))
        lines = self._picking(self._uncertain).T @ uncertain + self._picking(self._certain).T @ certain
        return Point(t, x, z, ca.densify(lines), stacked([tracked, known]))

    def _unit_slopes(self, more: int) -> Slopes:
        """A direction for each entry of the mean, and `more` along which it stays."""
        directions = ca.MX(ca.horzcat(ca.DM.eye(self.size), ca.DM(self.size, more)))
        x, tracked, uncertain = split(directions, *self._sizes)
        return Slopes(x, self._picking(self._uncertain).T @ uncertain, tracked)

    def _picking(self, rows: list[int]) -> ca.DM:
        """From all samples to these."""
        return ca.DM(ca.Sparsity.triplet(len(rows), self.model.lines.size, list(range(len(rows))), rows), 1)
