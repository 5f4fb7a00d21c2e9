import math

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surgeline import SurgelineError
from surgeline.errors import unknown_name
from surgeline.files.plants.formulas import parse, write

SYMBOLS = {name: ca.SX.sym(name) for name in ("a", "duct.area", "cells[1].p")}


def lookup(name):
    if name not in SYMBOLS:
        raise unknown_name("parameter", name, SYMBOLS)
    return SYMBOLS[name]


def value(expression):
    return float(ca.Function("f", list(SYMBOLS.values()), [expression])(2, 3, 5))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("= 1 + a * duct.area", 7),
        ("= 12 / a / duct.area", 2),
        ("= 10 - a - cells[1].p", 3),
        ("= -a^2", -4),
        ("= a^duct.area^2", 512),
        ("= a**-1 * 3", 1.5),
        ("=(1+a)*-3e-1", -0.9),
        ("= pi * sqrt(max(a, 16))", 4 * math.pi),
    ],
)
def test_operators_bind_as_in_mathematics(text, expected):
    assert value(parse(text, lookup)) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "text", ["=", "= 1 +", "= (a", "= a a", "= 2 m", "= a; 1", "= min(a)", "= " + "(" * 999, "=" + "-" * 9999]
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(SurgelineError):
        parse(text, lookup)


def test_a_tower_of_powers_overflows_at_once():
    assert parse("= 9^9^9^9", lookup) == math.inf


leaves = st.sampled_from([*SYMBOLS.values(), ca.SX(2), ca.SX(-0.1), ca.SX(1)])
steps = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.fmax, lambda x, y: -x * y**2, lambda x, y: ca.fabs(x) ** y]
trees = st.recursive(
    leaves, lambda inner: st.builds(lambda f, x, y: f(x, y), st.sampled_from(steps), inner, inner), max_leaves=8
)


@given(trees.filter(lambda tree: math.isfinite(value(tree)) and "inf" not in str(tree) and "nan" not in str(tree)))
def test_a_written_formula_reads_back_to_the_same_number(tree):
    assert value(parse(write(tree, str), lookup)) == value(tree)
