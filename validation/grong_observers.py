"""Grong 2009, chapter 5: the observers. The thesis's error is estimate less reading; the library's is the opposite."""

from __future__ import annotations

from functools import cached_property

import numpy as np

import surgeline as sl
from surgeline import analysis, systems
from surgeline.systems.grong_2009 import RADIUS
from validation.grong import Run
from validation.recipe import Entries, Recipe, compiled, gives, part_of, prefixed

#: The estimate has converged if it is this near the flow, in kg/s, over the second half of the run.
CONVERGED = 1e-5
#: The gains of the reduced-order observer in appendix D.2.
PRINTED_GAINS = {"K1": [-1.9e30, -1.1e-2], "K2": [4.9e3, -2], "c2": 10.5}
#: G, H and C of propositions 5.1 and 5.2.
PRINTED = {
    "reduced": (np.diag([-1, 1]), np.eye(2), np.eye(2)[:1]),
    "full": (np.array([[-1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, -1]]), np.eye(3)[[0, 1, 1, 2]], np.eye(3)[[0, 2]]),
}


def reduced_gains(given: dict) -> dict[str, float]:
    gains = {"pressure_gain": -given["K1"][0], "flow_gain": -(given["c2"] * given["K2"][1] + given["K1"][1])}
    return prefixed("observer", throttle_correction=given["K2"][0], **gains)


def error_dynamics(point: analysis.Equilibrium) -> np.ndarray:
    """An observer that only watches has its error's Jacobian as a block of the plant's."""
    linear = analysis.linearise(point)
    rows = [row for row, name in enumerate(linear.states) if name.startswith("observer.")]
    return linear.A[np.ix_(rows, rows)]


class Watching(Run):
    LETTERS = Entries(
        Run.LETTERS,
        p_hat=("observer.pressure_estimate", 1),
        m_hat=("observer.flow_estimate", 1),
        U_hat=("observer.speed_estimate", 1 / RADIUS),
    )

    @property
    def window(self) -> float:
        return self.given["t_end"] / 2

    def model(self, delayed: bool = False) -> sl.Model:
        return compiled(systems.grong, observer="reduced" if "K1" in self.given else "full")

    def parameters(self) -> dict[str, float]:
        given = self.given
        if "K1" in given:
            return super().parameters() | reduced_gains(given)
        names = {"L1": "pressure_gain", "L2": "flow_gain", "Kw": "map_correction", "L3": "speed_gain"}
        return super().parameters() | {f"observer.{name}": -given[letter] for letter, name in names.items()}

    @gives("eig_(real|imag)")
    def eigenvalues(self, part: str) -> np.ndarray:
        return part_of(np.sort_complex(np.linalg.eigvals(error_dynamics(self.point))), part)

    @gives("m_error_at_#")
    def error(self, time: float) -> float:
        return self.trace.at("observer.flow_estimate", time) - self.trace.at("duct.m_flow", time)

    @gives("converged")
    def converged(self) -> bool:
        return np.abs(self.trace["observer.flow_estimate"] - self.trace["duct.m_flow"]).max() < CONVERGED


class Inequality(Run):
    """The matrix inequality 5.7, decided without a solver for such inequalities."""

    @cached_property
    def plant(self) -> np.ndarray:
        """The Jacobian of the pressure and the flow at a fixed speed, in that order."""
        linear = analysis.linearise(self.design)
        rows = [list(linear.states).index(name) for name in ("plenum.p", "duct.m_flow")]
        return linear.A[np.ix_(rows, rows)]

    @gives("printed_(reduced|full)_feasible")
    def printed_feasible(self, order: str) -> bool:
        """P G = -(H + K2 C)' Q2 makes G' P G = -G' H' Q2 where C G = 0, and that diagonal must be positive."""
        into, out, measured = PRINTED[order]
        unmeasured = ~(measured @ into).any(axis=0)
        if (np.diag(out @ into)[unmeasured] < 0).all():
            raise sl.SurgelineError(
                "The signs do not rule this structure out, so it needs a solver for the inequality."
            )
        return False

    @gives("repaired_feasible")
    def repaired_feasible(self) -> bool:
        """By the Kalman-Yakubovich-Popov lemma: if and only if the error's linear part is strictly positive real."""
        given, slope = self.given, self.given["c"]
        matrix = [[given["L1"], self.plant[0, 1]], [self.plant[1, 0] + given["L2"] + slope * given["Kw"], slope]]
        # The transfer function is (s + zero)/(s^2 + damping s + stiffness).
        damping, stiffness = -np.trace(matrix), np.linalg.det(matrix)
        zero = given["Kw"] * self.plant[0, 1] - given["L1"]
        return stiffness > 0 and damping > zero > 0

    @gives("printed_full_error_stable")
    def printed_full_stable(self) -> bool:
        return self.printed_full_poles().real.max() < 0

    def printed_full_poles(self) -> np.ndarray:
        """Eq. 5.4 with proposition 5.2 and the gains of appendix D.2, less its misplaced shaft friction."""
        (into, out, measured), plant, design = PRINTED["full"], self.plant, self.design
        c21, c22, c3, c4 = 1, 0.6, -1.26, 1
        speed, flow = design["compressor.speed"] * RADIUS, design["duct.m_flow"]
        load = design["compressor.torque"] * RADIUS / compiled(systems.grong, "torque").parameters["spool.inertia"]
        linear = np.array([[0, plant[0, 1], 0], [plant[1, 0], -c21 - c22, 0], [0, -c3, 0]])
        slopes = np.diag([-plant[0, 0], plant[1, 1] + c21, c22, load / speed + 3 * c4 * speed**2])
        slopes[2, 3], slopes[3, 2] = c3, load / flow - c3
        first, second = np.outer([-10, -1e-5, -1.09e-3], [1, 1]), np.outer([1.2, 1, 1, 1], [1, 1])
        return np.linalg.eigvals(linear + first @ measured + into @ slopes @ (out + second @ measured))

    @gives("printed_reduced_slow_pole")
    def slow_pole(self) -> float:
        """The poles are 54 decades apart, so the slow one is taken from their product and sum."""
        model = compiled(systems.grong, observer="reduced")
        parameters = self.parameters() | reduced_gains(PRINTED_GAINS)
        (a, b), (c, d) = error_dynamics(analysis.equilibrium(model, parameters=parameters))
        return (a * d - b * c) / (a + d)


RECIPES: dict[str, type[Recipe]] = {"observer-lmi*": Inequality, "observer-*": Watching}
