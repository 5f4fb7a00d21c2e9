"""What is not a race: how build time and memory grow, start-up, and a second thread. Each is a ratio of two runs."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Sequence
from pathlib import Path

import surgeline as sl
from benchmarks.speed.problems import SURGE
from benchmarks.speed.races import our_sweep

ROOT = Path(__file__).parents[2]


def _python(arguments: Sequence[str], cache: str) -> tuple[float, str]:
    """The wall time and the output of a fresh interpreter."""
    environment, began = {**os.environ, "SURGELINE_CACHE": cache}, time.perf_counter()
    # As in an installed package, Python keeps its bytecode.
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(ROOT / "out" / "benchmarks" / "bytecode")}
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE)
    return time.perf_counter() - began, done.stdout.decode()


def _measured(function: str, size: int, cache: str) -> list[float]:
    call = f"from benchmarks.speed.alone import {function}; print(*{function}({size}))"
    return [float(word) for word in _python(["-c", call], cache)[1].split()]


def building() -> dict[str, float]:
    """CPU seconds of `sl.compile` and of the first run's C builds."""
    figures = {}
    for cells, repeats in ((100, 3), (1000, 1)):
        tries = []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as cache:
                tries.append(_measured("build_seconds", cells, cache))
        figures[f"compile {cells}"], figures[f"build {cells}"] = min(tries, key=sum)
    return figures


def start_up() -> dict[str, float]:
    """Wall seconds of the demo through the command, and of importing CasADi."""
    figures: dict[str, list[float]] = {"casadi": [], "cold": [], "warm": []}
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            demo = ["-c", "import sys; from surgeline.cli import main; sys.exit(main())"]
            demo += ["run", "examples/centrifugal_surge.toml", "--out", os.path.join(cache, "demo.csv")]
            for name, arguments in (("cold", demo), ("warm", demo), ("casadi", ["-c", "import casadi"])):
                figures[name].append(_python(arguments, cache)[0])
    return {name: min(times) for name, times in figures.items()}


def memory() -> dict[str, float]:
    """Peak resident MB of a process that sweeps with summaries."""
    with tempfile.TemporaryDirectory() as cache:
        _measured("sweep_megabytes", 16, cache)
        return {str(runs): _measured("sweep_megabytes", runs, cache)[0] for runs in (10_000, 100_000)}


def threads() -> dict[str, float]:
    """Wall seconds of the ensemble."""
    solves = {str(count): our_sweep(count)(1e-7) for count in (1, 2)}
    rounds = [{name: timeit.timeit(solve, number=1) for name, solve in solves.items()} for _ in range(15)]
    return {name: min(times[name] for times in rounds) for name in solves}


def overhead() -> dict[str, float]:
    """Seconds of a call that integrates next to nothing, without and with values of its own."""
    model = sl.compile(SURGE.plant())
    given = {"parameters": {"throttle.gain": 0.6, "B": 1.5}, "initial": {"duct.m_flow": 0.5, "plenum.p": 0.6}}
    calls = {
        "plain": lambda: model.simulate(1e-6, solver="native"),
        "given": lambda: model.simulate(1e-6, solver="native", **given),
    }
    return {name: min(timeit.repeat(call, number=10, repeat=200)) / 10 for name, call in calls.items()}
