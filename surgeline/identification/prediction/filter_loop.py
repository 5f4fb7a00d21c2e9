"""Carrying a filter through a record: in C, or step by step in Python where there is no compiler."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from ctypes import c_longlong, c_void_p
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from surgeline.codegen.binding import with_types
from surgeline.codegen.build_error import BuildError
from surgeline.codegen.cache import Unit, load
from surgeline.codegen.callees import callee_code
from surgeline.simulation.solver_choice import SolverChoice
from surgeline.symbolic.evaluator import bind
from surgeline.symbolic.failing_calls import quietly

#: `FilterLoop._in_python` in C. The arguments of both calls are the memory, the constants, and one row.
_LOOP = """
#include <string.h>

SL_API void sl_filter(real *arguments, const real *steps, const long long *step_counts, const real *samples,
                      long long sample_count, real *outputs) {
    real results[MEMORY + OUTPUTS];
    real *const row = arguments + MEMORY + CONSTANTS;
    for (long long sample = 0; sample < sample_count; sample++) {
        for (long long step = 0; step < step_counts[sample]; step++) {
            memcpy(row, steps, STEP_WIDTH * sizeof(real));
            steps += STEP_WIDTH;
            call0(arguments, results);
            memcpy(arguments, results, MEMORY * sizeof(real));
        }
        memcpy(row, samples + sample * SAMPLE_WIDTH, SAMPLE_WIDTH * sizeof(real));
        call1(arguments, results);
        memcpy(arguments, results, MEMORY * sizeof(real));
        memcpy(outputs + sample * OUTPUTS, results + MEMORY, OUTPUTS * sizeof(real));
    }
}
"""
_PROTOTYPES = {"sl_filter": (None, c_void_p, c_void_p, c_void_p, c_void_p, c_longlong, c_void_p)}


class Passage(NamedTuple):
    """What one pass through a record is given. All arrays are contiguous."""

    memory: np.ndarray
    constants: np.ndarray
    #: A row for each step of the prediction, and how many of those come before each sample.
    steps: np.ndarray
    step_counts: np.ndarray
    #: A row for each sample.
    samples: np.ndarray


class FilterLoop:
    """`predict` and `correct` each take the memory, the constants and a row, and give the new memory.

    `correct` gives a sample's outputs as well. Threads may share the loop.
    """

    def __init__(self, predict: ca.Function, correct: ca.Function) -> None:
        self._predict = predict
        self._correct = correct
        self._refusal: BuildError | None = None

    def build(self, solver: SolverChoice) -> None:
        """Build the C ahead of the passes. If that fails, "auto" goes on without it."""
        if solver.name == "native" and self._refusal is None:
            try:
                self._native  # noqa: B018
            except BuildError as error:
                self._refusal = error
        if solver.name == "native" and self._refusal is not None:
            solver.fall_back(self._refusal)

    def __call__(self, passage: Passage, solver: SolverChoice) -> np.ndarray:
        """A row of outputs for each sample. From a failure of the model on, they are NaN."""
        outputs = np.full((len(passage.samples), self._correct.nnz_out(1)), np.nan)
        if solver.name == "native":
            row = np.zeros(max(passage.steps.shape[1], passage.samples.shape[1]))
            arguments = np.concatenate([passage.memory, passage.constants, row])
            tables = (arguments, passage.steps, passage.step_counts, passage.samples)
            self._native(*(table.ctypes.data for table in tables), len(outputs), outputs.ctypes.data)
        else:
            quietly(lambda: self._in_python(passage, outputs))
        return outputs

    def _in_python(self, passage: Passage, outputs: np.ndarray) -> None:
        memory = passage.memory.copy()
        new_memory = np.empty_like(memory)
        step_row = np.empty(passage.steps.shape[1])
        sample_row = np.empty(passage.samples.shape[1])
        output_row = np.empty(outputs.shape[1])
        predict, predict_buffer = bind(self._predict, [memory, passage.constants, step_row], [new_memory])
        correct, correct_buffer = bind(self._correct, [memory, passage.constants, sample_row], [new_memory, output_row])

        steps = iter(passage.steps)
        for index, count in enumerate(passage.step_counts.tolist()):
            for step in itertools.islice(steps, count):
                step_row[:] = step
                predict()
                if predict_buffer.ret():
                    return
                memory[:] = new_memory
            sample_row[:] = passage.samples[index]
            correct()
            if correct_buffer.ret():
                return
            memory[:] = new_memory
            outputs[index] = output_row

    @cached_property
    def _native(self) -> Callable[..., None]:
        sizes = {
            "MEMORY": self._predict.nnz_in(0),
            "CONSTANTS": self._predict.nnz_in(1),
            "STEP_WIDTH": self._predict.nnz_in(2),
            "SAMPLE_WIDTH": self._correct.nnz_in(2),
            "OUTPUTS": self._correct.nnz_out(1),
        }
        definitions = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
        callees = callee_code([self._predict, self._correct], "sl_filter_callee")
        (library,) = load(Unit(f'#include "real.h"\n{callees}{definitions}{_LOOP}'))
        function: Callable[..., None] = with_types(library, _PROTOTYPES).sl_filter
        return function
