"""Measurements that need a process of their own."""

from __future__ import annotations

import os
import sys

import numpy as np

import surgeline as sl
from benchmarks.speed.plants import pipeline


def build_seconds(cells: int) -> tuple[float, float]:
    def seconds() -> float:
        return sum(os.times()[:4])  # The C compiler is a child process.

    sl.compile(pipeline(2)).simulate(10, solver="native")  # Imports, and the code that all plants share.
    plant, began = pipeline(cells), seconds()
    model = sl.compile(plant)
    compiled = seconds()
    result = model.simulate([100], solver="native", rtol=1e-3, atol=1e-3)
    assert result.statistics["stiff steps"], "the Jacobian's build must be part of the figure"
    return compiled - began, seconds() - compiled


def sweep_megabytes(runs: int) -> tuple[float]:
    import resource

    model = sl.compile(sl.systems.greitzer())
    summaries = ["min(duct.m_flow)", "max(plenum.p)", "period(plenum.p, 2000)"]
    model.sweep(5000, parameters={"throttle.gain": np.linspace(0.55, 0.7, runs)}, summaries=summaries, progress=False)
    if sys.platform == "linux":  # There, ru_maxrss also counts the parent process.
        with open("/proc/self/status") as status:
            return (int(status.read().split("VmHWM:")[1].split()[0]) / 1e3,)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,)
