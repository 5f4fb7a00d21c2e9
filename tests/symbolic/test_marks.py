import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surgeline.symbolic.error_bounds import error_bound
from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.interpolants import spline_of
from surgeline.symbolic.marks import CORNERS, JUMPS, all_marked, taken_whole, unmarked

x, y = ca.SX.sym("x"), ca.SX.sym("y")
numbers = st.floats(-1e6, 1e6)


def watched_in(expression):
    return unmarked(Instructions([expression]).nodes((*JUMPS, *CORNERS)))


@given(numbers, numbers)
def test_marks_change_neither_values_nor_slopes(a, b):
    plain = ca.if_else(x > y, ca.fabs(x) * y, ca.fmax(x, 2) + ca.floor(y))
    both = ca.vertcat(plain, all_marked(plain))
    values, slopes = ca.Function("f", [x, y], [both, ca.jacobian(both, ca.vertcat(x, y))])(a, b)
    assert float(values[0]) == float(values[1])
    assert slopes.full()[0].tolist() == slopes.full()[1].tolist()


def test_a_mark_excuses_its_copy_and_not_the_original():
    shared = ca.fabs(x)
    assert not watched_in(all_marked(shared + ca.sign(y)))
    assert len(watched_in(all_marked(shared) + shared)) == 1


def test_marks_survive_substitution():
    assert not watched_in(ca.substitute(all_marked(ca.fmax(x, 0)), x, y**2 - 1))


@given(numbers, numbers, st.sampled_from([-1, 1]), st.sampled_from([-1, 1]))
def test_an_error_bound_covers_the_errors_of_the_unknowns(a, b, first, second):
    expression = 3 * x - x * y + ca.fmax(x, y) / 7
    bound = error_bound(expression, ca.vertcat(x, y), ca.SX.ones(2)).at(1e-7, 1e-9)
    function = ca.Function("f", [x, y], [expression, bound])
    exact, allowed = map(float, function(a, b))
    moved = float(function(a + first * (1e-7 * abs(a) + 1e-9), b + second * (1e-7 * abs(b) + 1e-9))[0])
    assert abs(moved - exact) <= 1.001 * allowed


def test_a_limit_that_is_not_set_does_not_widen_a_bound():
    limit = ca.SX.sym("limit")
    bound = error_bound(ca.fmin(x, limit), x, ca.SX(1)).relative
    assert float(ca.Function("f", [x, limit], [bound])(2, math.inf)) == pytest.approx(2, rel=1e-5)


def test_the_knots_and_values_of_a_linear_table_are_read_back():
    spline = spline_of(ca.interpolant("table", "linear", [[0, 0.1, 7]], [1, -2, 0]))
    assert np.unique(spline.knots[0]).tolist() == [0, 0.1, 7]
    assert spline.coefficients.ravel().tolist() == [1, -2, 0]
    assert spline_of(ca.Function("other", [x], [x])) is None


def test_an_error_bound_does_not_look_into_a_sum_that_is_taken_whole():
    x = ca.SX.sym("x", 2)
    total = x[0] + x[1]
    bound = error_bound(ca.vertcat(total, taken_whole(total)), x, ca.SX.ones(2))
    assert ca.Function("bound", [x], [bound.relative])([5, -3]).elements() == [8, 2]
