import casadi as ca
import pytest

from surgeline.symbolic.instructions import Instructions
from surgeline.symbolic.printed_form import NO_STEP, read_listing

UNARY = "sqrt exp expm1 log log1p erf erfinv sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh fabs floor"
BINARY = "plus minus times rdivide power hypot atan2 fmin fmax copysign fmod remainder lt le eq ne logic_and logic_or"


def mixed(name="inf"):
    x = ca.SX.sym("x", 4)
    p = ca.SX.sym(name)
    rows = [getattr(ca, name)(x, ca.sin(x[::-1]) * 1e-7) for name in BINARY.split()]
    rows += [getattr(ca, name)(x) for name in (*UNARY.split(), "ceil", "sign", "logic_not")]
    rows += [ca.if_else(x > p, -x, 2 * x), 1 / x, x**2, x**2.5, x + ca.inf, x]
    return Instructions([ca.vertcat(*rows), p * 12], [x])


def test_the_print_gives_each_node_s_operation_and_operands():
    instructions = mixed()
    ops, *operands = read_listing(instructions.function)
    assert [ops.tolist(), *(steps.tolist() for steps in operands)] == [row.tolist() for row in instructions.listing]
    nodes = ca.vertsplit(instructions.function.instructions_sx())
    for node, op, *steps in zip(nodes, ops, *operands, strict=True):
        if op not in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_PARAMETER, ca.OP_CONST):
            assert steps.count(NO_STEP) == 2 - node.n_dep()
            for k, step in enumerate(steps[: node.n_dep()]):
                assert ca.is_equal(node.dep(k), nodes[step]) or ops[step] == ca.OP_INPUT


@pytest.mark.parametrize("name", ["a@1", "two\nlines"])
def test_a_name_that_looks_like_the_print_is_not_misread(name):
    assert read_listing(mixed(name).function) is None


def test_a_function_with_calls_is_left_to_casadi():
    x = ca.SX.sym("x")
    line = ca.interpolant("line", "linear", [[0, 1]], [0, 2])
    assert read_listing(Instructions([line(x) + 1], [x]).function) is None
