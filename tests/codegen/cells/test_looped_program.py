"""Equal cells are printed once, and the loops over them compute what CasADi does."""

import casadi as ca
import numpy as np
import pytest

from surgeline.codegen.cache import Unit, load
from surgeline.codegen.cells import cell_loops, looped_program
from surgeline.codegen.cells.looped_program import Arguments, CellSearch
from surgeline.codegen.paced_tape import PARAMETER
from surgeline.symbolic.columns import column, nonzeros

TIME = ca.SX.sym("t")
DELAYED = ca.SX.sym("w", 2)
#: Of time, and of the delayed signals.
RATES = ca.DM([1, 3, 0.125])


@pytest.fixture(autouse=True)
def small_plants_too(monkeypatch):
    monkeypatch.setattr(looped_program, "LEAST_INSTRUCTIONS", 0)
    monkeypatch.setattr(looped_program, "LEAST_REPEATED_SHARE", 0.2)


def table(key):
    rank = sum(bound <= key for bound in (0.3, 0.6, 0.9))
    return sum(ca.if_else(rank == row, value, 0) for row, value in enumerate((2.0, -1.0, 5.0, 7.0)))


def chain(cells):
    """Cells with neighbours, a parameter each, a table, and values that all of them read or feed."""
    y = ca.SX.sym("y", cells)
    p = ca.SX.sym("p", cells)
    density = ca.sqrt(1 + y**2) / p + ca.sin(TIME) * ca.sum1(p)
    mean = ca.sum1(density) / cells
    entries = ca.vertcat(*map(table, ca.vertsplit(y)))
    left = ca.vertcat(DELAYED[0], density[:-1])
    right = ca.vertcat(density[1:], y[0])
    rates = ca.fmax(left - right, 0) * entries + density * mean + DELAYED[1] * y
    slopes = ca.jacobian(ca.exp(-left * right) * entries, y).nz[:]
    return y, p, ca.vertcat(rates, slopes, entries, ca.mmax(density * y), rates[3], y[2], p[1], DELAYED[1], 4)


def search(y, p, values):
    return CellSearch(Arguments(TIME, y, DELAYED, [(p, PARAMETER)]), {"f": values})


def printed(y, p, values, **options):
    program = search(y, p, values).program(**options)
    return program, program.function("f") + program.hoisting_functions()


def assert_agrees_with_casadi(y, p, values, lanes=False, hoisting=True):
    assert_gives(search(y, p, values).program(hoisting), "f", y, p, values, lanes)


def assert_gives(program, name, y, p, values, lanes=False):
    assert program.looped
    text = program.function(name) + program.hoisting_functions()
    cells = y.numel()
    count = values.numel()
    harness = f"""
        __attribute__((visibility("default"))) void run(const double *states, const double *p, double *result) {{
            real y[{cells}], w[] = {{K(0.25), K(-0.5), K(3.0), K(0.125)}}, c[{program.constants}], out[{count}];
            for (int k = 0; k < {cells}; k++) y[k] = K(1.0) * states[k], c[k] = K(1.0) * p[k];
            hoist_parameters(K(0.0), 0, 0, c, c);
            {name}(K(0.7), y, w, c, out);
            for (int k = 0; k < {count}; k++) result[k] = LANE(out[k], 1);
        }}"""
    (library,) = load(Unit("#define SL_LANES\n" * lanes + '#include "real.h"\n' + text + harness))
    states, parameters = np.random.default_rng(0).uniform(0.1, 1.2, (2, cells))
    result = np.empty(count)
    library.run(states.ctypes, parameters.ctypes, result.ctypes)
    expected = ca.Function("f", [TIME, y, DELAYED, p], [values])(0.7, states, [0.25, -0.5], parameters)
    np.testing.assert_allclose(result, expected.full().ravel(), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(("lanes", "hoisting"), [(False, True), (True, True), (False, False)])
def test_the_loops_agree_with_casadi(lanes, hoisting):
    assert_agrees_with_casadi(*chain(60), lanes, hoisting)


def pipe(y, p):
    """Cells that read their neighbours and time, between ends of their own. The last row reads them all."""
    density = ca.sqrt(1 + y[3:] ** 2) / p[0] + ca.floor(3 * y[3:])
    entries = ca.vertcat(*map(table, ca.vertsplit(y[3:])))
    left = ca.vertcat(DELAYED[0] * y[0], density[:-1])
    right = ca.vertcat(density[1:], y[1])
    rates = ca.fmax(left - right, 0) * entries + ca.if_else(density > 2, ca.sin(TIME * y[3:]), DELAYED[1])
    return ca.vertcat(p[1], y[5], rates, ca.sum1(density**2))


@pytest.mark.parametrize("lanes", [False, True])
def test_the_jacobian_from_one_cell_s_slopes_agrees_with_casadi(lanes):
    y = ca.SX.sym("y", 60)
    p = ca.SX.sym("p", 60)
    values = pipe(y, p)
    program, transposed = search(y, p, values).jacobian("f", states=50)
    jacobian = ca.jacobian(values, y)
    assert transposed.T == jacobian.sparsity() + ca.Sparsity.triplet(60, 60, range(50), range(50))
    rates = ca.jtimes(values, ca.vertcat(TIME, DELAYED), ca.SX(RATES))
    assert_gives(program, "evaluate", y, p, column([nonzeros(ca.project(jacobian.T, transposed)), rates]), lanes)


def test_more_cells_add_no_arithmetic_to_the_jacobian():
    def operations(cells):
        y = ca.SX.sym("y", cells)
        p = ca.SX.sym("p", cells)
        program, _ = search(y, p, pipe(y, p)[:-1]).jacobian("f", states=0)
        return program.function("evaluate").count("const real v")

    assert operations(400) == operations(40)


def test_two_sets_of_cells_that_each_share_their_parameters_are_looped():
    y = ca.SX.sym("y", 60)
    p = ca.SX.sym("p", 60)
    assert_agrees_with_casadi(y, p, ca.vertcat(ca.sin(y[:30] / p[0]), ca.sin(y[30:] / p[1])))


def test_a_cell_that_reads_the_one_before_is_computed_after_it(monkeypatch):
    monkeypatch.setattr(cell_loops, "MOST_ON_STACK", 0)
    y, p, values = chain(60)
    running = [y[0]]
    for k in range(1, 60):
        running.append(ca.cos(running[-1] * y[k]))
    assert_agrees_with_casadi(y, p, ca.vertcat(*running, values), lanes=True)


def test_more_cells_add_hardly_any_arithmetic():
    def operations(cells):
        y = ca.SX.sym("y", cells)
        density = ca.sqrt(1 + y**2)
        return printed(y, ca.SX.sym("p", cells), ca.sin(ca.diff(density)) / density[1:])[1].count("const real v")

    assert operations(400) == operations(40)


def test_parts_with_parameters_of_their_own_are_left_to_be_hoisted():
    y = ca.SX.sym("y", 60)
    p = ca.SX.sym("p", 60)
    assert printed(y, p, ca.sin(y / p[0]))[0].looped
    assert not printed(y, p, ca.sin(y / p))[0].looped


def test_a_cell_keeps_its_table_whole():
    text = printed(*chain(60))[1]
    assert "sl_lookup" in text
    assert "== K(2.0)" not in text


@pytest.mark.parametrize(("most", "is_looped"), [(30, True), (200, False)])
def test_kinks_that_will_be_looked_for_stay_in_sight(most, is_looped):
    y = ca.SX.sym("y", 60)
    program, _ = printed(y, ca.SX.sym("p", 60), ca.sin(ca.fabs(y)), most_kinks={"f": most})
    assert bool(program.looped) == is_looped
