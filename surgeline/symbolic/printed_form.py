"""The instructions of a long CasADi function, read from its printed form.

Asking for them one by one takes three calls each, and three times as long. A line of the print is such as
`@2 = fmax(@0,@1);`. Only the registers are read from it: what a line's operation is, is asked of CasADi, once for
each way that lines are written.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

_DIGITS = b"0123456789"
#: In place of an operand that an instruction does not have.
NO_STEP = -1
#: These read no register. An output writes none.
LEAVES = (ca.OP_CONST, ca.OP_INPUT, ca.OP_PARAMETER)
#: Both powers are printed as `pow`, and a symbol may be named like a number.
_PRINTED_ALIKE = (ca.OP_POW, ca.OP_CONSTPOW, ca.OP_CONST, ca.OP_PARAMETER)


class Listing(NamedTuple):
    """For each instruction, its operation, and the instructions whose results are its operands."""

    ops: np.ndarray
    firsts: np.ndarray
    seconds: np.ndarray


def read_listing(function: ca.Function) -> Listing | None:
    """None if the function calls others, or if its print is not as expected. It must write no register twice."""
    count = function.n_instructions()
    text = function.str(True).partition("Algorithm:\n")[2].encode()
    lines = text.translate(None, _DIGITS).splitlines()
    if len(lines) != count:
        return None
    # For each line, the first that is written alike.
    samples: dict[bytes, int] = {}
    alike = np.fromiter(map(samples.setdefault, lines, range(count)), np.intp, count)
    ops = np.zeros(count, np.intp)
    named = np.zeros(count, np.intp)
    for line, step in samples.items():
        ops[step] = function.instruction_id(step)
        named[step] = line.count(b"@")
    if ca.OP_CALL in ops:
        return None
    ops = ops[alike]
    named = named[alike]
    for step in np.flatnonzero(np.isin(ops, _PRINTED_ALIKE)).tolist():
        ops[step] = function.instruction_id(step)

    registers = _numbers_after_signs(text)
    starts = np.cumsum(named) - named
    for step in samples.values():
        if registers[starts[step] : starts[step] + named[step]].tolist() != _registers_of(function, step):
            return None

    writes = ops != ca.OP_OUTPUT
    writers = np.zeros(count, np.intp)
    writers[registers[starts[writes]]] = np.flatnonzero(writes)
    operands = np.full((2, count), NO_STEP)
    for position, steps in enumerate(operands):
        has_it = named - writes > position
        steps[has_it] = writers[registers[(starts + writes + position)[has_it]]]
    return Listing(ops, *operands)


def _registers_of(function: ca.Function, step: int) -> list[int]:
    """Those that an instruction's line should name, in order."""
    op = function.instruction_id(step)
    written = [] if op == ca.OP_OUTPUT else function.instruction_output(step)
    read = [] if op in LEAVES else function.instruction_input(step)
    return [*written, *read]


def _numbers_after_signs(text: bytes) -> np.ndarray:
    """The whole number that follows each @."""
    letters = np.frombuffer(text + b"\n", np.uint8)
    places = np.flatnonzero(letters == ord("@")) + 1
    numbers = np.zeros(len(places), np.int32)
    while True:
        # A letter before "0" wraps round to a large number.
        digits = letters[places] - np.uint8(ord("0"))
        is_digit = digits <= 9
        if not is_digit.any():
            return numbers
        numbers = np.where(is_digit, 10 * numbers + digits, numbers)
        places += is_digit
