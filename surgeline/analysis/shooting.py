"""Periodic orbits of a plant with time frozen: running until one is near, and Newton's method on the return map."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from surgeline.analysis.derivatives import remembered
from surgeline.compiler.dae import Quantity, column
from surgeline.errors import SurgelineError
from surgeline.simulation.evaluator import Evaluator
from surgeline.simulation.failures import explain
from surgeline.simulation.problem import Problem
from surgeline.simulation.run import Run, State, Trace
from surgeline.simulation.tangents import Tangents

POINTS = 4001
#: The search for a cycle gives up after this many of the solver's steps, or this many runs of growing length.
MOST_STEPS, MOST_RUNS = 500_000, 40
#: A swing below this share of each state's size is none.
LEAST_SWING = 1e-6


@dataclass(frozen=True)
class Orbit:
    #: x, z, d and w at one point of it.
    row: np.ndarray
    period: float
    monodromy: np.ndarray


def _frozen(problem: Problem) -> Problem:
    """The plant reads the time from two more parameters, and each of its runs goes on from where another was."""
    dae, clock = problem.dae, ca.SX.sym("frozen", 2)
    dae = dae.transformed(lambda parts: ca.substitute(parts, [column([dae.t, dae.epoch])], [clock]))
    added = (Quantity(f"frozen({name})", "", "internal", "s", default=0.0) for name in ("time", "epoch"))
    events = tuple(dataclasses.replace(event, at_start=False) for event in dae.events)
    return Problem(
        dataclasses.replace(
            dae, p=column([dae.p, clock]), parameters=(*dae.parameters, *added), breakpoints=column([]), events=events
        )
    )


class Flow:
    """Runs from time zero with the parameters and the frozen time of `vector`. A row is x, z, d and w."""

    def __init__(self, problem: Problem, vector: np.ndarray, solver: str, rtol: float, atol: float) -> None:
        self._plain, self.problem = problem, remembered(problem, "frozen", lambda: _frozen(problem))
        self.solver, self._tolerances = solver, (rtol, atol)
        self._p = np.r_[vector[problem.layout.size :], vector[:2]]
        self._nominals = self.problem.checked_nominals(self._p, 0.0)
        self._size = len(problem.dae.states)

    def _point(self, row: np.ndarray) -> np.ndarray:
        return self.problem.points(np.zeros(1), row[None], ())[0]

    def request(self, row: np.ndarray, times: np.ndarray) -> Run:
        layout, point = self.problem.layout, self._point(row)
        state = State(0.0, point[layout.x], point[layout.z], point[layout.d], point[layout.w])
        start = self.problem.continued(state, self._p, (), self._nominals)
        return Run(times, self._p, (), start, *self._tolerances, self._nominals)

    def trace(self, run: Run) -> Trace:
        trace = self.problem.driver(self.solver)(run)
        if trace.failure:
            raise SurgelineError(f"The search for a cycle failed. {explain(self.problem.dae, run, trace.failure)}")
        return trace

    def _rate(self, row: np.ndarray) -> np.ndarray:
        dae = self.problem.dae
        return remembered(self.problem, "ode", lambda: Evaluator(dae.arguments, [dae.ode]))(self._point(row), self._p)

    def _swings(self, rows: np.ndarray) -> np.ndarray | None:
        """A scale for each state: how far it moves, but not far less than the others do. None if nothing moves."""
        x = rows[:, : self._size]
        sizes = np.maximum(np.abs(x).max(axis=0), self._nominals[: self._size])
        shares = np.ptp(x, axis=0) / sizes
        return sizes * np.maximum(shares, 1e-2 * shares.max()) if shares.max() > LEAST_SWING else None

    def returns(self, row: np.ndarray, span: float) -> Iterator[tuple[np.ndarray, float]]:
        """Run on and on, and give the row and the time taken whenever the run has come back to where it was."""
        steps, nearness = 0, 0.02
        for _ in range(MOST_RUNS):
            times = np.linspace(0, span, POINTS)
            trace = self.trace(self.request(row, times))
            row, steps = trace.rows[-1], steps + trace.statistics["steps"]
            if (swings := self._swings(trace.rows[POINTS // 2 :])) is None:
                return
            apart = (trace.rows - row)[:-2, : self._size] / swings
            ahead = apart @ (self._rate(row) / swings)
            passes = np.flatnonzero((ahead[:-1] < 0) & (ahead[1:] >= 0))[::-1]
            for k in passes:
                share = ahead[k] / (ahead[k] - ahead[k + 1])
                if np.abs(apart[k] + share * (apart[k + 1] - apart[k])).max() < nearness:
                    yield row, span - times[k] - share * times[1]
                    nearness = max(nearness / 3, 1e-4)
                    break
            if steps > MOST_STEPS:
                break
            span *= 2 if len(passes) < 40 else 1
        raise SurgelineError(
            "No limit cycle was found: the plant kept moving without repeating itself. It may drift, swing with two "
            "periods or be chaotic. If you know of a cycle, give a point of it as `initial`, and its `period`."
        )

    def shoot(self, row: np.ndarray, period: float, conserved: np.ndarray) -> Orbit | None:
        """The orbit near this row and period that keeps the `conserved` quantities, or None."""
        n, row = self._size, row.copy()
        tangents = remembered(self._plain, "tangents", lambda: Tangents(self.problem, extra=n))
        sizes = np.maximum(np.abs(row[:n]), self._nominals[:n])
        seeds, last = np.eye(n, len(row)) * sizes[:, None], np.inf
        for _ in range(25):
            try:
                run = self.request(row, np.linspace(0, period, 65))
                rows = tangents(tangents.extended(run, np.empty(0), seeds), self.solver).rows
            except SurgelineError:
                return None
            path = rows[:, tangents.value_places]
            if (swings := self._swings(path)) is None:
                return None
            row, monodromy = path[0], (rows[-1][tangents.tangent_places][:, :n] / sizes[:, None]).T
            # The step lies across the orbit, which fixes its phase.
            fixed = np.vstack([self._rate(row) / swings, conserved * swings])
            fixed /= np.maximum(np.linalg.norm(fixed, axis=1, keepdims=True), 1e-300)
            matrix = np.block(
                [
                    [
                        (monodromy - np.eye(n)) * swings / swings[:, None],
                        (period * self._rate(path[-1]) / swings)[:, None],
                    ],
                    [fixed, np.zeros((len(fixed), 1))],
                ]
            )
            gap = row[:n] - path[-1, :n]
            step = np.linalg.lstsq(matrix, np.r_[gap / swings, np.zeros(len(fixed))])[0]
            length = float(np.abs(step).max())
            rtol, atol = self._tolerances
            closed = np.all(np.abs(gap) < 1e4 * (rtol * np.maximum(np.abs(row[:n]), swings) + atol * sizes))
            # Steps stop shrinking once they reach the solver's own error.
            if closed and (length < 100 * rtol or 1e-3 > length > last / 4):
                return Orbit(row, period * (1 + step[-1]), monodromy)
            step *= min(1, 0.25 / length)
            row[:n], period, last = row[:n] + step[:n] * swings, period * (1 + step[-1]), length
        return None
