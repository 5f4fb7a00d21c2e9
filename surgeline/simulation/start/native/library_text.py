"""The C text of the library that solves starts. It is the same for every plant."""

from __future__ import annotations

import functools
from pathlib import Path

import casadi as ca

from surgeline.codegen.cache import Unit
from surgeline.codegen.loop_source import including
from surgeline.codegen.operations import ARITHMETIC, CONDITIONS, FUNCTIONS, literal, operation
from surgeline.modeling import Expression
from surgeline.simulation.start import newton, steady
from surgeline.simulation.start.resting import motion, operating_point, preferences, settling, strides
from surgeline.symbolic.tape import LOOKUP, RANK, SELECT, Tape

#: What the interpreter can do, beside choices and tables.
OPERATIONS = sorted({*ARITHMETIC, *CONDITIONS, *FUNCTIONS, ca.OP_SIGN})
#: By the size of its Jacobian's inverse, a solution is isolated or one of many. Between these, Python decides.
SURELY_ISOLATED = 1e10
SURELY_SINGULAR = 1e13
#: Past this size, Python may find a state's influence on an initial value or equation too weak, and move another.
SURELY_INFLUENTIAL = 1e7
#: Two solutions that differ by less than this share of each unknown's scale are one.
SAME_STATE = 1e-8
#: Once a plant has settled, up to this many more Euler steps take it to within rounding of its steady state.
LAST_EULER_STEPS = 8
#: If they move it by more than this share, Python's way might end elsewhere.
LAST_MOVE = 1e-6

_BINARY_FUNCTIONS = (
    *(ca.OP_POW, ca.OP_CONSTPOW, ca.OP_HYPOT, ca.OP_ATAN2, ca.OP_FMIN, ca.OP_FMAX),
    *(ca.OP_COPYSIGN, ca.OP_FMOD, ca.OP_REMAINDER),
)
#: Each uses the ones before it.
_FILES = (
    "tape.c",
    "interpreter.c",
    "system.c",
    "newton.c",
    "margins.c",
    "strides.c",
    "euler.c",
    "settling.c",
    "search.c",
)
#: The functions that are an instruction or two, and so are as quick in all lanes as in one.
_QUICK_FUNCTIONS = (ca.OP_SQRT, ca.OP_FABS, ca.OP_COPYSIGN, ca.OP_FMIN, ca.OP_FMAX)
#: The C library's are calls.
_EXTREMES = {ca.OP_FMIN: "sl_fmin", ca.OP_FMAX: "sl_fmax"}
#: The numbers that C shares with Python's own search, by the module that explains them.
_SHARED = {
    newton: "TOLERANCE ROUNDING SHORTEST_STEP LEAST_DAMPING MOST_ITERATIONS",
    steady: "SINGULAR FIRST_MOVE EULER_GROWTH MOST_EULER_STEPS EULER_ITERATIONS SETTLED",
    motion: "SLOWEST_GROWTH",
    operating_point: "BRISK_ITERATIONS BRISK_DAMPING HELD",
    settling: "CLEARANCE LONGEST_STEP SHORTEST_LENGTH MOST_STEPS STEP_ITERATIONS STEP_SOLVED STEP_GROWTH USUAL_CHANGE",
    preferences: "ON_THRESHOLD",
    strides: "FIRST_STRIDE MOST_STRIDES MOST_FALL MOST_RISE MOST_HALVINGS FEWER_HALVINGS STRIDE_GROWTH "
    "FAIR_CONTRACTION GOOD_CONTRACTION LAST_STRIDE ARRIVED STILL",
}


@functools.cache
def operations_code() -> str:
    """The values and the partial derivatives of all operations."""
    return _value_function() + _partials_function()


@functools.cache
def start_unit(operations: str, lanes: int) -> Unit:
    """The library, around the `operations_code`. It gives the same bits with any number of lanes."""
    numbers = {name: getattr(module, name) for module, names in _SHARED.items() for name in names.split()}
    numbers |= {
        "SURELY_ISOLATED": SURELY_ISOLATED,
        "SURELY_SINGULAR": SURELY_SINGULAR,
        "SURELY_INFLUENTIAL": SURELY_INFLUENTIAL,
        "SAME_STATE": SAME_STATE,
        "LAST_EULER_STEPS": LAST_EULER_STEPS,
        "LAST_MOVE": LAST_MOVE,
        "LANES": lanes,
    }
    numbers |= {"OP_SELECT": SELECT, "OP_RANK": RANK, "OP_LOOKUP": LOOKUP}
    numbers |= {name: getattr(ca, name) for name in ("OP_MUL", "OP_ADD", "OP_SUB")}
    text = [
        including("real.h", "sparse.c"),
        *(f"#define {name} ({value!r})\n" for name, value in numbers.items()),
        _text_of("lanes.c"),
        operations,
        *map(_text_of, _FILES),
    ]
    # For a single start, the longer build would cost more than it ever saves.
    optimisation = "2" if lanes > 1 else "1"
    return Unit("".join(text), optimisation, vectorise=lanes > 1, may_fuse=False)


def _text_of(name: str) -> str:
    return (Path(__file__).parent / "c" / name).read_text("utf-8")


@functools.cache
def sloped_operands(op: int) -> int:
    """The `sloped` of an `sl_node`."""
    if op not in OPERATIONS:
        return 0b11 if op == SELECT else 0
    by_a, by_b = _partials(op)[1]
    return (not by_a.is_zero()) + 2 * (not by_b.is_zero())


def _is_binary(op: int) -> bool:
    return op in _BINARY_FUNCTIONS or "{1}" in (ARITHMETIC | CONDITIONS).get(op, "")


def _operation(op: int, operands: list[str]) -> str:
    if op in _EXTREMES:
        return f"{_EXTREMES[op]}({', '.join(operands)})"
    return operation(op, operands)


def _value_function() -> str:
    cases = []
    for op in OPERATIONS:
        loop = "FOR_EACH_LANE_OF(moved)" if op in FUNCTIONS and op not in _QUICK_FUNCTIONS else "FOR_ALL_LANES"
        value = _operation(op, ["a[lane]", "b[lane]"] if _is_binary(op) else ["a[lane]"])
        cases.append(f"    case {op}: {loop} value[lane] = {value}; break;\n")
    return (
        "SL_INLINE void values_of(int op, const double *a, const double *b, lane_set moved, double *restrict value) {\n"
        f"    switch (op) {{\n{''.join(cases)}    }}\n}}\n"
    )


def _partials_function() -> str:
    """The rules are CasADi's own, so that C and Python see the same slopes, also on a corner."""
    sloped = filter(sloped_operands, OPERATIONS)
    cases = "".join(f"    case {op}: FOR_ALL_LANES {{ {_partials_code(op)} }} break;\n" for op in sloped)
    return (
        "SL_INLINE void partials_of(int op, const double *a, const double *b, const double *value,\n"
        "                           double *restrict by_a, double *restrict by_b) {\n"
        f"    switch (op) {{\n{cases}    default: __builtin_unreachable();\n    }}\n}}\n"
    )


@functools.cache
def _partials(op: int) -> tuple[list[Expression], list[Expression]]:
    """The two operands and the value of an operation, and its slopes in the operands."""
    a = ca.SX.sym("a")
    b = ca.SX.sym("b")
    value = ca.SX.binary(op, a, b) if _is_binary(op) else ca.SX.unary(op, a)
    return [a, b, value], [ca.jacobian(value, a), ca.jacobian(value, b)]


def _partials_code(op: int) -> str:
    (a, b, value), slopes = _partials(op)
    tape = Tape([a, b], [a, b, value, *slopes])
    *known, by_a, by_b = (node for (node,) in tape.results)
    names = dict(zip(known, ("a[lane]", "b[lane]", "value[lane]"), strict=True))
    statements = []
    for index in tape.needed([by_a, by_b], given=known.__contains__):
        node = tape.nodes[index]
        if node.op == ca.OP_CONST:
            names[index] = literal(node.detail)
        elif index not in known:
            names[index] = f"v{index}"
            statements.append(f"const double v{index} = {_operation(node.op, [names[k] for k in node.operands])};")
    return " ".join([*statements, f"by_a[lane] = {names[by_a]};", f"by_b[lane] = {names[by_b]};"])
