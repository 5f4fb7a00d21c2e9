"""Flash, RAM, stack and instructions a step of each library controller in float32, on an emulated Cortex-M4F.

python -m benchmarks embedded
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

import surgeline as sl
from examples import cortex_m4
from tests.export.footprint import SOURCES, Footprint, measure
from tests.export.library import LOOPS, TORQUE_WITH_OBSERVER
from tests.export.parts import SampledPI

STEPS = 300


def show(label: str, cost: Footprint) -> None:
    figures = (cost.code, cost.flash, cost.state, cost.stack, round(np.mean(cost.instructions)), max(cost.instructions))
    print(f"| {label} | {' | '.join(map(str, figures))} |", flush=True)


def main() -> None:
    if cortex_m4.MISSING:
        print(f"Skipped: install {' and '.join(cortex_m4.MISSING)}.")
        return
    print("| module | flash | with libm | state | stack | instructions, mean | most |\n|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        pi = sl.export_c(SampledPI(kp=2, ki=5), folder, name="pi", precision="float32", vectors=True)
        show("Sampled PI", measure(pi))
        show("... by hand, with no check", measure(pi, SOURCES / "pi_by_hand.c"))
        show("... by hand, with `isfinite`", measure(pi, SOURCES / "pi_by_hand.c", ["-DGUARDED"]))
        for label, loop in {**LOOPS, "TorqueSurgeLaw with FullOrderObserver": TORQUE_WITH_OBSERVER}.items():
            vectors = {name: values[:STEPS] for name, values in loop.recorded(loop.export(folder).inputs).items()}
            show(label, measure(loop.export(folder, name="law", precision="float32", vectors=vectors)))
