"""Tables in generated code: merged when it is printed, and searched on doubles and in lanes."""

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from surgeline.codegen.cache import Unit, load
from surgeline.codegen.kept_rows import LEAST_TABLES
from surgeline.codegen.paced_tape import MOVING, PacedTape
from surgeline.codegen.program import Program
from surgeline.maps.spline import Bracket, Rank, slopes
from surgeline.symbolic.tape import LOOKUP, RANK

#: On both sides of each length at which the search or the look-up changes its method.
LENGTHS = (2, 3, 7, 8, 9, 16, 17, 26, 33, 64, 65, 66, 300)


def operations_of(x, expression):
    tape = PacedTape([x], [MOVING], [expression])
    return [tape.nodes[index] for index in tape.needed(tape.results[0]) if tape.nodes[index].operands]


def test_arithmetic_on_two_tables_of_one_key_is_one_table():
    x = ca.SX.sym("x")
    first = Rank(x, np.array([1.0, 3.0])).lookup(np.array([10.0, 20.0, 30.0]))
    second = Rank(x, np.array([2.0, 3.0])).lookup(np.array([1.0, 2.0, 4.0]))
    rank, lookup = operations_of(x, first / second + 1)
    assert (rank.op, rank.detail) == (RANK, (1, 2, 3))
    assert (lookup.op, lookup.detail) == (LOOKUP, (11, 21, 11, 8.5))


def test_a_spline_takes_one_search_and_no_division():
    x = ca.SX.sym("x")
    knots = np.arange(9.0) ** 1.5
    value, _ = Bracket(x, knots).cubic(np.sin(knots), np.cos(knots))
    operations = [node.op for node in operations_of(x, value)]
    assert (operations.count(RANK), operations.count(LOOKUP), operations.count(ca.OP_DIV)) == (1, 5, 0)


def test_a_table_with_a_zero_is_still_divided_by():
    x = ca.SX.sym("x")
    divisor = Rank(x, np.array([1.0, 3.0])).lookup(np.array([2.0, 0.0, 4.0]))
    assert operations_of(x, x / divisor)[-1].op == ca.OP_DIV


@pytest.mark.parametrize("lanes", [0, 1])
def test_tables_of_any_length_give_their_entries(lanes):
    generator = np.random.default_rng(0)
    y = ca.SX.sym("y", len(LENGTHS) + 1)
    tables = [generator.normal(size=length) for length in LENGTHS]
    results = [Rank(y[row], np.arange(1.0, len(table))).lookup(table) for row, table in enumerate(tables)]
    knots = np.cumsum(generator.uniform(1, 20, 25)) - 20
    heights = generator.normal(size=25)
    results += Bracket(y[-1], knots).cubic(heights, slopes(knots, heights))
    printer = Program([ca.SX.sym("t"), y, ca.SX(0, 1)], [], {"f": ca.vertcat(*results)})
    keys = generator.permutation(np.r_[np.arange(-1, 301, 0.5), -np.inf, np.inf, np.nan, 1e300])
    harness = f"""
        SL_API void run(const double *keys, double *found) {{
            for (int first = 0; first < {len(keys)}; first += SL_WIDTH) {{
                real y[{y.numel()}], out[{len(results)}];
                for (int lane = 0; lane < SL_WIDTH; lane++)
                    for (int k = 0; k < {y.numel()}; k++) LANE(y[k], lane) = keys[first + lane];
                f(K(0.0), y, 0, 0, out);
                for (int lane = 0; lane < SL_WIDTH; lane++)
                    for (int k = 0; k < {len(results)}; k++) *found++ = LANE(out[k], lane);
            }}
        }}"""
    (library,) = load(Unit("#define SL_LANES\n" * lanes + '#include "real.h"\n' + printer.function("f") + harness))
    found = np.empty((len(keys), len(results)))
    library.run(keys.ctypes, found.ctypes)

    for row, table in enumerate(tables):
        rows = np.clip(np.nan_to_num(keys), 0, len(table) - 1).astype(int)
        np.testing.assert_array_equal(found[:, row], table[rows])
    inside = (keys >= knots[0]) & (keys <= knots[-1])
    spline = PchipInterpolator(knots, heights)
    np.testing.assert_allclose(found[inside, -2], spline(keys[inside]), atol=1e-13)
    np.testing.assert_allclose(found[inside, -1], spline(keys[inside], 1), atol=1e-13)


@pytest.mark.parametrize("lanes", [0, 1])
@pytest.mark.parametrize("length", [3, 26, 300])
def test_a_kept_row_follows_its_key_in_every_lane(lanes, length):
    generator = np.random.default_rng(0)
    y = ca.SX.sym("y")
    tables = generator.normal(size=(LEAST_TABLES, length))
    rank = Rank(y, np.arange(1.0, length))
    printer = Program([ca.SX.sym("t"), y, ca.SX(0, 1)], [], {"f": ca.vertcat(*map(rank.lookup, tables))})
    function = printer.function("f", keeps_rows=True)
    assert "sl_find_row" in function
    # Most keys stay in their intervals, some land right on a bound, and a few are no numbers at all.
    keys = np.cumsum(generator.choice([0, 0, 0, 0, 0, 0, -0.25, 0.25], (2000, 8)), axis=0) + np.linspace(0, length, 8)
    keys.flat[generator.integers(keys.size, size=30)] = [np.nan, np.inf, -np.inf] * 10
    keys = keys.ravel()
    harness = f"""
        SL_API void run(const double *keys, double *found) {{
            real c[{printer.constants}] = {{0}};
            for (int first = 0; first < {len(keys)}; first += SL_WIDTH) {{
                real y, out[{len(tables)}];
                for (int lane = 0; lane < SL_WIDTH; lane++) LANE(y, lane) = keys[first + lane];
                f(K(0.0), &y, 0, c, out);
                for (int lane = 0; lane < SL_WIDTH; lane++)
                    for (int k = 0; k < {len(tables)}; k++) *found++ = LANE(out[k], lane);
            }}
        }}"""
    (library,) = load(Unit("#define SL_LANES\n" * lanes + '#include "real.h"\n' + function + harness))
    found = np.empty((len(keys), len(tables)))
    library.run(keys.ctypes, found.ctypes)

    rows = np.clip(np.nan_to_num(keys), 0, length - 1).astype(int)
    np.testing.assert_array_equal(found, tables[:, rows].T)
