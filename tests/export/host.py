"""Building exported C on this machine, strictly, and stepping it through ctypes."""

import ctypes
import subprocess

import numpy as np
import pytest

from surgeline.codegen.toolchain import find_compiler, library_suffix

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-pedantic", "-Werror"]

needs_compiler = pytest.mark.skipif(find_compiler() is None, reason="there is no C compiler")


def run(*command, **settings):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(target, *sources, options=("-O1",)):
    run(*find_compiler().command, "-std=c99", *STRICT, *options, *sources, "-o", target, "-lm")
    return target


class Loaded:
    """One instance of an exported module."""

    def __init__(self, exported, options=("-O1",)):
        header, source = exported.files[:2]
        target = build(source.with_suffix(library_suffix()), source, options=[*options, "-shared", "-fPIC"])
        library = ctypes.CDLL(str(target))
        self.exported, self._step = exported, library[f"{source.stem}_step"]
        real = np.float32 if "in float32" in header.read_text() else np.float64
        self.state = np.zeros(2**16, real)
        self.inputs, self.outputs = (np.zeros(len(names), real) for names in (exported.inputs, exported.outputs))
        self._pointers = [ctypes.c_void_p(array.ctypes.data) for array in (self.state, self.inputs, self.outputs)]
        library[f"{source.stem}_init"](self._pointers[0])

    def step(self, *inputs):
        self.inputs[:] = inputs
        return self._step(*self._pointers)

    def replay(self, inputs, steps):
        """Each output by name, from each input's values by name."""
        columns = [np.broadcast_to(inputs[name], steps) for name in self.exported.inputs]
        rows = np.empty((steps, len(self.outputs)))
        for k in range(steps):
            assert self.step(*(column[k] for column in columns)) == 0, f"step {k}"
            rows[k] = self.outputs
        return dict(zip(self.exported.outputs, rows.T, strict=True))
