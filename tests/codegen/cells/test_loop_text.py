"""The loops over cells, as a compiler builds them."""

import numpy as np
import pytest

from surgeline.codegen.cache import Unit, load
from surgeline.codegen.cells.loop_text import Read, loops_over
from surgeline.codegen.program import SIGNATURE


# The library's options guard any function. The attribute guards sources that users build with options of their own.
@pytest.mark.parametrize(("storage", "options"), [("SL_APART", ""), ("SL_WITH_LOOPS", "-fdelete-null-pointer-checks")])
def test_a_loop_with_several_strides_is_not_optimised_away(storage, options, monkeypatch):
    # At these indices, GCC 12.2 takes the loop's own addressing for a null pointer, and its function for idle.
    monkeypatch.setenv("SURGELINE_CFLAGS", options)
    cells = np.arange(10)
    starts = (1032, 1002, 1012, 1042, 1052, 1062, 1072)
    reads = [Read("y", 13 + 7 * cells), *(Read("w", start + cells) for start in starts)]
    reads += [Read("w", 714 + 0 * cells), Read("w", 716 + 2 * cells)]
    text = f"""#include "real.h"
        SL_APART void cell({SIGNATURE}) {{ for (int row = 0; row < {len(reads)}; row++) out[row] = w[row]; }}
        {storage} void loop({SIGNATURE}) {{ {loops_over("cell", reads, len(reads))} }}
        __attribute__((visibility("default"))) void run(const double *y, const double *w, double *out) {{
            loop(0, y, w, 0, out);
        }}"""
    (library,) = load(Unit(text))

    arrays = {"y": -np.arange(100.0), "w": np.arange(1100.0)}
    out = np.full((len(reads), len(cells)), np.nan)
    library.run(arrays["y"].ctypes, arrays["w"].ctypes, out.ctypes)
    np.testing.assert_array_equal(out, [arrays[array][indices] for array, indices in reads])
