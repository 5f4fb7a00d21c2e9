"""The two steppers: their coefficients, their accuracy, and the choice between them."""

import ctypes
import functools
import itertools
import math
import re

import casadi as ca
import numpy as np
import pytest

import surgeline as sl
from surgeline import der
from surgeline.codegen.cache import Unit, load, source_files
from surgeline.compiler.events import rules
from surgeline.simulation import contract as run


def table(file, name):
    text = re.search(rf"{name}(?:\[[^]]*\])+ =\s*(\{{.*?\}});", source_files()[file].read_text(), re.DOTALL)[1]
    rows = [row.replace("GAMMA", "0.21193756319429014").split(",") for row in re.findall(r"\{([^{}]*)\}", text)]
    return np.array([[*map(float, row), *[0] * (14 - len(row))] for row in rows]).squeeze()


@functools.cache
def trees(order):
    """Rooted trees, each as the sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    pairs = (itertools.product(trees(size), trees(order - size)) for size in range(1, order))
    return {tuple(sorted((branch, *rest))) for branch, rest in itertools.chain(*pairs)}


def test_the_explicit_pair_meets_its_order_conditions():
    a, e, d = (table("prince8.h", f"prince8_{name}") for name in "aed")
    b, first, last = a[13], np.eye(14)[0], np.eye(14)[13]
    s, r = 0.3, 0.7
    terms = s * (d[0] + s * (d[1] + r * (d[2] + s * d[3]))) * r
    dense = s * (b + r * (first - b + s * (2 * b - first - last) + terms))

    def weigh(tree):
        parts = [weigh(branch) for branch in tree]
        size = 1 + sum(part[1] for part in parts)
        return (
            math.prod((a @ part[0] for part in parts), start=np.ones(14)),
            size,
            size * math.prod(p[2] for p in parts),
        )

    np.testing.assert_allclose(a.sum(axis=1), table("prince8.h", "prince8_c"), atol=1e-14)
    assert len(trees(8)) == 115
    for weights, order, density in map(weigh, set().union(*map(trees, range(1, 9)))):
        assert b @ weights == pytest.approx(1 / density, abs=1e-14)
        assert order > 6 or abs(e @ weights) < 1e-13
        assert order > 7 or dense @ weights == pytest.approx(s**order / density, abs=1e-13)


def test_the_rosenbrock_method_has_order_five_on_a_dae():
    """x' = z cos t and 0 = z^3 - x^3, so that x = z = exp(sin t)."""
    a, c, d, places = (table("rodas5p.h", f"rodas_{name}") for name in ("a", "c", "d", "places"))
    mass, errors = np.array([1.0, 0.0]), []
    for steps in (16, 32):
        y, h = np.ones(2), 2 / steps
        for t in np.arange(steps) * h:
            matrix = np.diag(mass) / (d[0] * h) - [[0, np.cos(t)], [-3 * y[0] ** 2, 3 * y[1] ** 2]]
            k, point = np.zeros((14, 2)), y
            for s in range(8):
                point = y + a[s] @ k if s < 6 else point + k[s - 1]
                f = np.array([point[1] * np.cos(t + places[s] * h) - h * d[s] * y[1] * np.sin(t), np.diff(point**3)[0]])
                k[s] = np.linalg.solve(matrix, f + mass * (c[s] @ k) / h)
            y = point + k[7]
        errors.append(np.abs(y - np.exp(np.sin(2))).max())
    assert np.log2(errors[0] / errors[1]) > 4.7


def test_the_c_constants_are_those_of_the_rules():
    defined = re.findall(r"#define SL_(\w+) ([\d.e-]+)\n", source_files()["rules.h"].read_text())
    stated = {name: value for name, value in vars(rules).items() if isinstance(value, int | float)}
    assert {name: float(value) for name, value in defined} == stated
    np.testing.assert_allclose(table("chebyshev.h", "sl_nodes")[:8], run.HISTORY_NODES, atol=1e-16)


class Tracker(sl.Component):
    """x = sin t, pulled there at a rate that is large only around t = 50."""

    peak = sl.Parameter(1e7)
    floor = sl.Parameter(0.0)
    x = sl.Variable()

    def equations(self):
        rate = self.floor + self.peak * ca.exp(-((sl.time / 5 - 10) ** 2))
        yield der(self.x) == ca.cos(sl.time) + rate * (ca.sin(sl.time) - self.x)


@pytest.fixture(scope="module")
def tracker():
    return sl.compile(Tracker())


@pytest.mark.parametrize("parameters", [{"peak": 0}, {}, {"floor": 1e9}])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance_between_steps_too(tracker, parameters, tolerance):
    result = tracker.simulate(100, parameters=parameters, solver="native", rtol=tolerance, atol=tolerance)
    assert np.abs(result["x"] - np.sin(result.t)).max() < 10 * tolerance


def test_the_stiff_stepper_is_used_only_while_the_plant_is_stiff(tracker):
    def stiff_steps(stop, **parameters):
        return tracker.simulate(stop, parameters=parameters, solver="native").statistics["stiff steps"]

    assert stiff_steps(1000, peak=0) == 0
    assert stiff_steps(1000) == pytest.approx(stiff_steps(200), rel=0.05)
    assert tracker.simulate(1000, solver="native").statistics["steps"] < 1e4  # Never going stiff: twenty million.


def test_corners_cost_few_steps_and_no_accuracy():
    class Rectifier(sl.Component):
        x = sl.Variable()
        v = sl.Variable(guess=1)
        area = sl.Variable()

        def equations(self):
            yield der(self.x) == self.v
            yield der(self.v) == -self.x
            yield der(self.area) == ca.fabs(self.x)

    result = sl.compile(Rectifier()).simulate(100.5 * np.pi, solver="native", rtol=1e-10, atol=1e-10)
    assert result["area"][-1] == pytest.approx(201, abs=2e-8)
    assert result.statistics["rejected steps"] < 200  # The error control alone takes about ten for each of the 100.


@pytest.mark.parametrize("rate", [0, 1e5])
def test_a_large_jump_in_the_rates_is_passed_without_an_event(rate):
    class Burst(sl.Component):
        rate = sl.Parameter(0.0)
        clock = sl.Variable()
        follower = sl.Variable()
        x = sl.Variable()

        def equations(self):
            yield der(self.clock) == 1
            yield der(self.follower) == self.rate * (self.clock - self.follower)
            yield der(self.x) == ca.if_else(self.clock > 1000, 1e6, 0)

    result = sl.compile(Burst()).simulate(2000, parameters={"rate": rate}, solver="native")
    np.testing.assert_allclose(result["x"], 1e6 * np.maximum(result.t - 1000, 0), rtol=1e-8, atol=1e-3)


@pytest.fixture(scope="module")
def sparse():
    exported = '#pragma GCC visibility push(default)\n#include "sparse.c"\n'
    exported += "int factor_entries(const sl_lu *lu) { return lu->lower.count + lu->upper.count; }\n"
    (library,) = load(Unit(exported))
    library.sl_lu_create.restype = ctypes.c_void_p
    library.sl_lu_values.restype = ctypes.POINTER(ctypes.c_double)
    return library


def test_a_long_band_is_factored_without_fill(sparse):
    # From its ends, a band's factors stay within it. Pivots in its middle would join their neighbours.
    n = 900
    generator = np.random.default_rng(0)
    pattern = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) <= 4
    matrix = pattern * generator.uniform(-1, 1, (n, n)) + 100 * np.eye(n)
    starts = np.r_[0, pattern.sum(axis=1).cumsum()].astype(np.intc)
    columns = np.nonzero(pattern)[1].astype(np.intc)
    lu = ctypes.c_void_p(sparse.sl_lu_create(0, n, starts.ctypes, columns.ctypes))
    np.ctypeslib.as_array(sparse.sl_lu_values(lu), columns.shape)[:] = matrix[pattern]
    expected = generator.normal(size=n)
    found = np.empty(n)

    assert sparse.sl_lu_factor(lu, np.ones(n).ctypes) == 1
    sparse.sl_lu_solve(lu, (matrix @ expected).ctypes, found.ctypes)
    np.testing.assert_allclose(found, expected, atol=1e-13)
    assert sparse.factor_entries(lu) <= 1.02 * (pattern.sum() - n)
    sparse.sl_lu_destroy(lu)


@pytest.mark.parametrize("seed", range(12))
def test_the_sparse_solver_survives_absent_and_shrinking_pivots(sparse, seed):
    generator = np.random.default_rng(seed)
    n = 3 * seed + 2
    pattern = (generator.random((n, n)) < 3 / n) | np.eye(n, dtype=bool)[generator.permutation(n)]
    starts, columns = np.r_[0, pattern.sum(axis=1).cumsum()].astype(np.intc), np.nonzero(pattern)[1].astype(np.intc)
    lu = ctypes.c_void_p(sparse.sl_lu_create(0, n, starts.ctypes, columns.ctypes))
    values, sizes = np.ctypeslib.as_array(sparse.sl_lu_values(lu), columns.shape), np.ones(n)
    for _ in range(6):
        matrix = np.zeros((n, n))
        matrix[pattern] = values[:] = generator.normal(size=len(values)) * generator.choice([1, 1, 1e-12], len(values))
        b, x = matrix @ generator.normal(size=n), np.empty(n)
        assert sparse.sl_lu_factor(lu, sizes.ctypes) == 1
        sparse.sl_lu_solve(lu, b.copy().ctypes, x.ctypes)
        assert np.all(np.abs(matrix @ x - b) <= 1e-9 * np.abs(matrix).sum(axis=1) * np.abs(x).max())
    values[: starts[1]] = 0
    assert sparse.sl_lu_factor(lu, sizes.ctypes) == 0
    sparse.sl_lu_destroy(lu)
