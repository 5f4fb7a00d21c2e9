"""Starts in C: they are those of Python's search, whatever else is in the batch."""

import math

import casadi as ca
import numpy as np
import pytest

import surgeline as sl
from surgeline.codegen.toolchain import find_compiler
from surgeline.modeling import prefer
from surgeline.simulation import problem as problem_module
from surgeline.simulation.model import plant_of
from tests.simulation.start.stations import DEAD_HEAD, EXAMPLES, closed_loop, pipeline
from tests.simulation.start.test_operating_point import ChoosyWells, Wells

pytestmark = pytest.mark.skipif(find_compiler() is None, reason="There is no C compiler")


class Start:
    """One start, by C alone and by Python alone."""

    def __init__(self, model, initial=None, guess=None, parameters=None):
        plant = plant_of(model)
        request = plant.start_request(initial, guess)
        self.problem, self.p, inputs = plant.choose(plant.values(parameters, None), request)
        self.arguments = (0.0, self.p, inputs, self.problem.checked_nominals(self.p, 1.0), request)
        self.point = self.problem.native_point(*self.arguments)

    def __getitem__(self, name):
        assert self.point is not None
        return self.problem.initialiser.reader((name,))(self.point, self.p).item()

    def is_pythons(self, tolerance=1e-9):
        expected, _ = self.problem.starting.start_point(*self.arguments)
        return self.point == pytest.approx(expected, rel=tolerance, abs=tolerance)


def assert_lanes_have_the_bits_of_single_starts(model, parameter_sets, initial=None):
    starts = [Start(model, initial, parameters=parameters) for parameters in parameter_sets]
    problem = starts[0].problem
    t, _, inputs, _, request = starts[0].arguments
    points = np.array([problem._guessed_point(t, start.p, inputs, request) for start in starts])
    p = np.array([start.p for start in starts])
    nominals = np.array([problem.checked_nominals(start.p, 1.0) for start in starts])
    solved = problem.native_starts(request, for_many=True).solve(points, p, nominals, request)

    assert solved.tolist() == [start.point is not None for start in starts]
    assert solved.mean() > 0.5
    np.testing.assert_array_equal(points[solved], [start.point for start in starts if start.point is not None])


@pytest.fixture(scope="module")
def trip():
    return sl.compile(sl.load(EXAMPLES / "trip_small_valve.toml"))


@pytest.mark.parametrize("pressure", ["34 bar", "40 bar", "44 bar", "47 bar"])
def test_the_trip_starts_in_c_with_or_without_recycle(trip, pressure):
    start = Start(trip, parameters={"pipeline.pressure": pressure, "recycle.kv": 900})
    assert start["compressor.surge_margin"] >= 0.1 - 1e-9
    assert start["compressor.m_flow"] == pytest.approx(start["check.m_flow"] + start["recycle.m_flow"])
    assert start.is_pythons()


def test_starts_in_lanes_have_the_bits_of_single_ones(trip):
    # Over this range of pressures the lanes go different ways, with and without recycle.
    generator = np.random.default_rng(0)
    cases = [{"pipeline.pressure": generator.uniform(15e5, 60e5), "recycle.kv": kv} for kv in range(100, 1200, 25)]
    assert_lanes_have_the_bits_of_single_starts(trip, cases)


@pytest.mark.slow
@pytest.mark.parametrize("path", [EXAMPLES / "station.toml", EXAMPLES / "parallel_trip.toml", DEAD_HEAD])
def test_stations_start_in_c(path):
    assert Start(sl.compile(sl.load(path))).is_pythons()


@pytest.mark.parametrize(("p", "m_flow"), [(40e5, 20), (1e5, 0)])
def test_a_long_pipe_starts_in_c_even_from_empty(p, m_flow):
    start = Start(sl.compile(pipeline(60, p, m_flow)), "steady")
    assert start["pipe.m_flow[59]"] == pytest.approx(start["compressor.m_flow"] - start["vent.m_flow"])
    assert start.is_pythons()


def test_a_closed_loop_keeps_its_gas_in_c():
    start = Start(sl.compile(closed_loop(20, 600)), "steady")
    charge = (25e5 * 10 + 26e5 * 6) * 0.018 / (8.314462618 * 303)
    assert start["suction.mass"] + start["cooler.mass"] == pytest.approx(charge, rel=5e-3)
    assert start.is_pythons(1e-6)


def test_closed_loops_in_lanes_have_the_bits_of_single_ones():
    model = sl.compile(closed_loop(20, 600))
    (valve,) = [name for name in model.parameters if name.endswith(".kv")]
    cases = [{valve: kv} for kv in range(300, 1400, 100)]
    assert_lanes_have_the_bits_of_single_starts(model, cases, "steady")


@pytest.mark.parametrize("tanks", [3, 200])
def test_a_conserved_sum_is_kept_by_c_and_by_python(tanks):
    class Ring(sl.Component):
        def __init__(self):
            self.level = [sl.Variable(guess=k % 3 + 1.0) for k in range(tanks)]
            super().__init__()

        def equations(self):
            for k, level in enumerate(self.level):
                yield sl.der(level) == 0.3 * self.level[k - 1] + 0.7 * self.level[(k + 1) % tanks] - level

    start = Start(sl.compile(Ring()), "steady")
    assert start["level[0]"] == pytest.approx(np.mean(np.arange(tanks) % 3 + 1))
    assert start.is_pythons(1e-6)


def test_without_a_preference_an_unstable_state_stands():
    assert Start(sl.compile(Wells(x=0.1)), "steady")["x"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("followers", [0, 100, 101])
def test_a_saddle_is_no_start_for_a_plant_with_preferences(followers):
    class Chain(ChoosyWells):
        def __init__(self, **values):
            self.lags = [sl.Variable()] * followers
            super().__init__(**values)

        def equations(self):
            yield from super().equations()
            for before, lag in zip([self.x, *self.lags], self.lags, strict=False):
                yield sl.der(lag) == before - lag

    model = sl.compile(Chain(least=-5))
    assert Start(model, "steady", {"x": 0.9})["x"] == pytest.approx(1)
    assert Start(model, "steady", {"x": 0.1}).point is None


def test_a_broken_preference_stands_in_c_only_if_no_state_is_better():
    model = sl.compile(ChoosyWells(x=-0.7))
    assert Start(model, "steady", {"x": 0.8}, {"least": 2})["x"] == pytest.approx(1)
    assert Start(model, "steady", parameters={"least": 0.5}).point is None


def test_a_lone_state_in_surge_is_found_in_c():
    model = sl.compile(sl.load(EXAMPLES / "centrifugal_surge.toml"))
    for share in (0.8, 0.4):
        start = Start(model, parameters={"throttle.gain": share * model.parameters["throttle.gain"]})
        assert start["compressor.surge_margin"] < 0
        assert start.is_pythons()


def test_a_lone_state_that_oscillates_is_found_in_c():
    class VanDerPol(sl.Component):
        x = sl.Variable()
        y = sl.Variable()

        def equations(self):
            yield sl.der(self.x) == self.y
            yield sl.der(self.y) == (1 - self.x**2) * self.y - self.x + 0.3

        def events(self):
            yield prefer(self.x > -1, "It is too low")

    assert Start(sl.compile(VanDerPol()), "steady")["x"] == pytest.approx(0.3)


UNARY = "sqrt exp expm1 log log1p erf sin cos tan asin acos atan sinh cosh tanh asinh atanh fabs"
BINARY = "power hypot atan2 fmin fmax copysign fmod remainder"


def test_the_slopes_of_every_function_let_newton_converge():
    functions = [getattr(ca, name) for name in UNARY.split()]
    functions += [lambda x, name=name: getattr(ca, name)(x, 2 * x + 0.3) for name in BINARY.split()]
    functions += [lambda x: ca.acosh(1 + x), lambda x: 1 / x, lambda x: x**2.5, lambda x: x * ca.sign(x) + ca.floor(x)]
    functions += [lambda x: ca.if_else(x > 0, x**2, ca.sqrt(-x))]
    roots = [0.4 + 0.001 * k for k in range(len(functions))]

    class Inverses(sl.Component):
        def __init__(self):
            self.x = [sl.Variable(guess=0.5)] * len(functions)
            super().__init__()

        def equations(self):
            for x, function, root in zip(self.x, functions, roots, strict=True):
                yield sl.der(x) == float(function(root)) - function(x)

    model = sl.compile(Inverses())
    start = Start(model, "steady")
    assert [start[f"x[{k}]"] for k in range(len(roots))] == pytest.approx(roots, rel=1e-13)
    assert_lanes_have_the_bits_of_single_starts(model, [{}, {}], "steady")


class Tank(sl.Component):
    inflow = sl.Parameter(3.0)
    level = sl.Variable(guess=1.0)
    stored = sl.Variable()
    outflow = sl.Variable(guess=1.0)

    def equations(self):
        yield sl.der(self.level) == self.inflow - self.outflow
        yield self.outflow + self.outflow**3 == self.level
        yield self.stored == self.level**2


class RestingTank(Tank):
    def initial_equations(self):
        yield sl.der(self.level) == 0


def test_algebraic_unknowns_and_initial_values_are_solved_in_c():
    model = sl.compile(Tank())
    assert Start(model, {"level": 10})["outflow"] == pytest.approx(2)
    assert Start(model, {"outflow": 2})["level"] == pytest.approx(10)
    assert Start(model, {"stored": 100})["outflow"] == pytest.approx(2)
    assert Start(model, guess={"stored": 100})["level"] == pytest.approx(10)
    assert Start(model, "steady", guess={"stored": 100})["level"] == pytest.approx(30)


def test_initial_equations_are_solved_in_c_and_give_way_to_initial_values():
    model = sl.compile(RestingTank())
    assert Start(model)["level"] == pytest.approx(30)
    assert Start(model, {"level": 10})["outflow"] == pytest.approx(2)


def test_python_decides_which_of_two_states_an_initial_value_moves():
    class Sum(sl.Component):
        weight = sl.Parameter(1.0)
        a = sl.Variable()
        b = sl.Variable()
        total = sl.Variable()

        def equations(self):
            yield sl.der(self.a) == -self.a
            yield sl.der(self.b) == -self.b
            yield self.total == self.weight * self.a + self.b

    assert Start(sl.compile(Sum()), {"total": 1}).point is None


def test_a_root_outside_its_bounds_is_left_to_python():
    class Roots(sl.Component):
        x = sl.Variable(guess=2.0)
        root = sl.Variable(guess=0.1, max=1)

        def equations(self):
            yield sl.der(self.x) == -self.x
            yield self.root**2 == self.x

    model = sl.compile(Roots())
    assert Start(model).point is None
    assert Start(model, {"x": 0.5})["root"] == pytest.approx(math.sqrt(0.5))


@pytest.fixture(scope="module")
def wells():
    return sl.compile(ChoosyWells(x=0.8))


def test_a_sweep_solves_no_start_in_python(wells, monkeypatch):
    monkeypatch.delattr(problem_module, "complete")
    runs = wells.sweep([0.0, 1.0], initial="steady", guess={"x": [0.7, 2, 5]}, solver="native")
    assert runs["x"][:, 0] == pytest.approx([1, 1, 1])


def test_a_start_depends_neither_on_its_neighbours_nor_on_the_threads(wells):
    guesses = np.random.default_rng(0).uniform(-2, 2, 40)
    keywords = {"initial": "steady", "solver": "native"}
    together = wells.sweep([0.0, 1.0], guess={"x": guesses}, **keywords)["x"][:, 0]
    backwards = wells.sweep([0.0, 1.0], guess={"x": guesses[::-1]}, threads=2, **keywords)["x"][::-1, 0]
    alone = [wells.simulate([0.0, 1.0], guess={"x": guess}, **keywords)["x"][0] for guess in guesses]
    by_python = [wells.simulate([0.0], initial="steady", guess={"x": guess})["x"][0] for guess in guesses]
    assert together.tolist() == backwards.tolist() == alone
    assert together == pytest.approx(by_python, abs=1e-12)


def test_a_run_without_a_start_fails_alone(wells):
    runs = wells.sweep([0.0, 1.0], initial="steady", guess={"x": [0.7, 1e200, 2]}, solver="native")
    assert runs["x"][[0, 2], 0] == pytest.approx([1, 1])
    assert list(runs.failures) == [1]
