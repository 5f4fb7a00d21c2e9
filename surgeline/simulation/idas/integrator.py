"""IDAS on one window of time, in which the equations are smooth."""

from __future__ import annotations

import contextlib
import io
import threading
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from surgeline.compiler.dae import Dae, column, rows_of
from surgeline.simulation.evaluator import Layout, bind
from surgeline.simulation.idas.history import CHEBYSHEV_TERMS
from surgeline.simulation.run import Run

MOST_CACHED = 64
#: Between two samples. Past this the driver samples more closely, and so learns where the steps go.
MOST_STEPS = 1000
# CasADi reports a failing step on sys.stderr, which all threads share.
_QUIET = threading.Lock()


@dataclass(frozen=True)
class Window:
    """vertcat(x, z) at as many of the wanted times as IDAS reached."""

    values: np.ndarray
    steps: int


class Integrator:
    """CasADi fixes an integrator's output times, so time is scaled to [0, 1] and one is kept for each pattern."""

    def __init__(self, dae: Dae) -> None:
        self.layout = Layout(dae)
        s, begin, span = ca.SX.sym("s"), ca.SX.sym("begin"), ca.SX.sym("span")
        inputs, series = ca.SX.sym("u", dae.u.numel()), ca.SX.sym("w", CHEBYSHEV_TERMS, dae.w.numel())
        basis = [ca.SX(1), 2 * s - 1]
        while len(basis) < CHEBYSHEV_TERMS:
            basis.append(2 * basis[1] * basis[-1] - basis[-2])
        moving = column([begin + span * s, inputs + dae.du * span * s, series.T @ column(basis)])
        ode, alg = ca.substitute([dae.ode, dae.alg], [column([dae.t, dae.u, dae.w])], [moving])
        # IDAS needs a state even where the plant has none.
        self._padding = 0 if dae.x.numel() else 1
        self._order = _sparing_order(column([dae.ode, dae.alg]), dae.x, dae.z)
        self._x, self._z = self._order[: dae.x.numel()], self._order[dae.x.numel() :]
        in_z = self._z - dae.x.numel()
        self._equations = {
            "t": s,
            "x": column([ca.SX.sym("spare", self._padding), rows_of(dae.x, self._x)]),
            "z": rows_of(dae.z, in_z),
            "p": column([begin, span, dae.epoch, dae.d, inputs, dae.du, ca.vec(series), dae.p]),
            "ode": column([ca.SX.zeros(self._padding), span * rows_of(ode, self._x)]),
            "alg": rows_of(alg, in_z),
        }
        self._cache: dict[tuple[Any, ...], Any] = {}
        self._functions = {"jacF": _finite_jacobian(self._equations)}

    def _solver(self, grid: np.ndarray, run: Run) -> Any:
        key = np.round(np.log(grid), 11).tobytes(), run.rtol, run.atol, run.nominals.tobytes()
        if key not in self._cache:
            options = {
                "reltol": run.rtol,
                "abstolv": (run.atol * np.concatenate([np.ones(self._padding), run.nominals[self._order]])).tolist(),
                "linear_solver": "csparse",
                "max_num_steps": MOST_STEPS,
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
                "cache": self._functions,
            }
            if len(self._cache) >= MOST_CACHED:
                del self._cache[next(iter(self._cache))]
            self._cache[key] = ca.integrator("segment", "idas", self._equations, 0.0, grid.tolist(), options)
            self._functions = self._cache[key].cache()
        self._cache[key] = self._cache.pop(key)
        return self._cache[key]

    def advance(self, point: np.ndarray, span: float, grid: np.ndarray, series: np.ndarray, run: Run) -> Window:
        """From `point` to the shares `grid` of `span`, the last of which is 1. `series` gives the delayed signals."""
        layout = self.layout
        x, z = np.concatenate([np.zeros(self._padding), point[layout.xz][self._x]]), point[layout.xz][self._z]
        p = np.concatenate([[point[0], span, point[1]], point[layout.d.start : layout.du.stop], series.ravel(), run.p])
        states, algebraics = np.full((len(grid), len(x)), np.nan), np.full((len(grid), len(z)), np.nan)
        exhausted = False
        with _QUIET, contextlib.redirect_stderr(io.StringIO()):
            trigger, buffer = bind(self._solver(grid, run), [x, z, p], [states, algebraics])
            try:
                trigger()
            except (RuntimeError, SystemError) as error:
                if "KeyboardInterrupt" in f"{error}{error.__cause__!r}":
                    raise KeyboardInterrupt from None
                exhausted = "IDA_TOO_MUCH_WORK" in str(error)
            statistics = buffer.stats()
        values = np.hstack([states, algebraics])[:, self._padding + np.argsort(self._order)]
        finite = np.isfinite(values).all(axis=1) & np.isfinite(states[:, 0])
        reached = len(grid) if finite.all() else int(np.argmin(finite))
        return Window(values[:reached], statistics["nsteps"] + exhausted * MOST_STEPS)


def _sparing_order(rows: Any, x: Any, z: Any) -> np.ndarray:
    """An order of vertcat(x, z), still with x first, in which the LU factors fill in little. CasADi's LU takes none."""
    size = rows.numel()
    if size < 2:
        return np.arange(size)
    pattern = ca.jacobian_sparsity(rows, column([x, z]))
    order = np.array((pattern + pattern.T + ca.Sparsity.diag(size)).amd())
    return order[np.argsort(order >= x.numel(), kind="stable")]


def _finite_jacobian(equations: dict[str, Any]) -> Any:
    """Stands in for CasADi's own Jacobian function, with zero for a slope that is not finite, such as sqrt's at 0.

    IDAS uses the Jacobian only to converge, so this costs no accuracy. Forward mode keeps the unused branch of an
    `if_else` out of it.
    """
    names = [(rows, unknowns) for unknowns in ("x", "z") for rows in ("ode", "alg")]
    blocks = []
    for rows, unknowns in names:
        block = ca.jacobian(equations[rows], equations[unknowns], {"allow_reverse": False})
        entries = ca.vec(block.nz[:])
        blocks.append(
            ca.SX(block.sparsity(), ca.if_else(ca.fabs(entries) < np.inf, entries, 0)) if block.nnz() else block
        )
    inputs = [*(equations[name] for name in "txzp"), ca.SX(0, 1)]
    return ca.Function("jacF", inputs, blocks, list("txzpu"), [f"jac_{rows}_{unknowns}" for rows, unknowns in names])
