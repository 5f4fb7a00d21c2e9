"""B, H and the throttle gain of the Greitzer plant from its plenum pressure, by surgeline and by two peers."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import surgeline as sl

TRUTH = {"B": 1.8, "compressor.characteristic.semi_height": 0.18, "throttle.gain": 0.61}
LENGTH, INITIAL = 2 + 1 / 0.3 + 8, (0.6, 0.6)
#: Ten cycles of deep surge take this long, and are sampled this often.
TEN_CYCLES, SAMPLES = 7400.0, 1000


def rates(flow: float, pressure: float, b: float, h: float, gain: float, root: Callable) -> tuple[float, float]:
    """Gravdahl 1998, eq. 2.14, flattened by hand."""
    x = flow / 0.25 - 1
    return (0.3 + h * (1 + 1.5 * x - 0.5 * x * x * x) - pressure) / LENGTH, (flow - gain * root(pressure)) / (
        4 * b * b * LENGTH
    )


def _root(x: float) -> float:
    return math.sqrt(x) if x > 0 else 0.0


def by_scipy(t: np.ndarray, values: np.ndarray, rtol: float, method: str = "DOP853") -> np.ndarray:
    numbers = tuple(map(float, values))
    run = solve_ivp(
        lambda _, y: rates(*y.tolist(), *numbers, _root), (0, t[-1]), INITIAL, method, t, rtol=rtol, atol=rtol / 100
    )
    return run.y[1]


@functools.cache
def exact(lengths: int = 1) -> tuple[np.ndarray, np.ndarray]:
    t = np.linspace(0, lengths * TEN_CYCLES, lengths * SAMPLES + 1)
    return t, by_scipy(t, np.array(list(TRUTH.values())), 1e-11)


def record(seed: int, lengths: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """With Gaussian noise of 1 % of the mean pressure."""
    t, pressure = exact(lengths)
    return t, pressure + 0.01 * pressure.mean() * np.random.default_rng(seed).standard_normal(len(t))


@functools.cache
def model() -> sl.Model:
    return sl.compile(sl.systems.greitzer())


def fitted(t: np.ndarray, pressure: np.ndarray, factors: np.ndarray, shooting: str = "auto") -> sl.Fit:
    """The plain call, from starts that are these multiples of the truth."""
    estimate = {name: sl.Unknown(value * factor) for (name, value), factor in zip(TRUTH.items(), factors, strict=True)}
    return sl.fit(model(), sl.Experiment(t, {"plenum.p": pressure}), estimate, shooting=shooting)


def far_start_errors(trials: int = 20) -> np.ndarray:
    """The largest relative error of each trial. The trials go through the eight ways to be 40 % off in turn."""
    factors = [np.array([1.4 if seed >> k & 1 else 0.6 for k in range(3)]) for seed in range(trials)]
    fits = [fitted(*record(seed), start) for seed, start in enumerate(factors)]
    return np.array([max(abs(fit.values[name] / value - 1) for name, value in TRUTH.items()) for fit in fits])


def coverage(records: int = 200) -> dict[str, float]:
    """How often each 95 % interval holds the truth, from starts up to 10 % off."""
    starts = np.random.default_rng(0).uniform(0.9, 1.1, (records, 3))
    intervals = [fitted(*record(1000 + seed), start).interval(0.95) for seed, start in enumerate(starts)]
    return {name: float(np.mean([i[name][0] < value < i[name][1] for i in intervals])) for name, value in TRUTH.items()}


Fitter = Callable[[np.ndarray, np.ndarray], np.ndarray]


def scipy_fitter(t: np.ndarray, rtol: float, method: str) -> Fitter:
    def fit(pressure: np.ndarray, start: np.ndarray) -> np.ndarray:
        # Much shorter difference steps drown in the integrator's error, and much longer ones in the cost's curvature.
        options = {"x_scale": start, "diff_step": 1e-6, "ftol": 1e-6, "max_nfev": 25}
        return least_squares(lambda values: by_scipy(t, values, rtol, method) - pressure, start, **options).x

    return fit


def casadi_fitter(t: np.ndarray, rtol: float) -> Fitter:
    """IDAS with CasADi's forward sensitivities, under SciPy's optimiser."""
    x, p, values = ca.SX.sym("x", 2), ca.SX.sym("p", 3), ca.MX.sym("values", 3)
    equations = {"x": x, "p": p, "ode": ca.vertcat(*rates(*ca.vertsplit(x), *ca.vertsplit(p), ca.sqrt))}
    options = {"reltol": rtol, "abstol": rtol / 100, "max_num_steps": 10**6}
    output = ca.integrator("run", "idas", equations, 0, t, options)(x0=INITIAL, p=values)["xf"][1, :].T
    run = ca.Function("run", [values], [output])
    slopes = ca.Function("slopes", [values], [ca.jtimes(output, values, ca.DM.eye(3))])

    def fit(pressure: np.ndarray, start: np.ndarray) -> np.ndarray:
        options = {"x_scale": start, "ftol": 1e-6, "max_nfev": 25}
        return least_squares(lambda v: run(v).full().ravel() - pressure, start, lambda v: slopes(v).full(), **options).x

    return fit
