"""The timed calls, at the default tolerances. They run in a Version, so they use only what the first release had."""

from __future__ import annotations

import functools
import inspect
import time
from collections.abc import Callable

import numpy as np

import surgeline as sl
from benchmarks.speed.alone import peak_megabytes, seconds_with_children
from benchmarks.speed.method import best_seconds, cpu_seconds

STOP = 10.0
MARGIN = "compressor.surge_margin"
LEAST_MARGIN = f"min({MARGIN})"
VALVE = "recycle.kv"
STUDY_RUNS = 256
#: A turn is the quickest of as many calls as fit in this many seconds of CPU.
TURN = 0.1
#: At least as long as the longest line takes. A short line's quickest call would come from a calm that no long one has.
LINE_TURN = {"start": 0.05, "run": 0.5}

#: The first release's `simulate` had no summaries, and its users took the least of the output points.
_HAS_TRUE_MINIMA = "summaries" in inspect.signature(sl.Model.simulate).parameters
#: By the plant's path.
_line_parts: dict[str, dict[str, Callable[[], object]]] = {}


def valve_sizes(runs: int = STUDY_RUNS, every: int = 1) -> np.ndarray:
    """The Kv of a study's runs; or, to time a slow tool, of the middle one of `every` so many."""
    return np.linspace(300, 900, runs)[every // 2 :: every]


@functools.cache
def _model(path: str) -> sl.Model:
    return sl.compile(sl.load(path))


def _least_margin(model: sl.Model, **keywords: object) -> float:
    if _HAS_TRUE_MINIMA:
        return model.simulate(STOP, solver="native", summaries=[LEAST_MARGIN], **keywords)[LEAST_MARGIN]
    return model.simulate(STOP, solver="native", **keywords)[MARGIN].min()


def _study(model: sl.Model, sizes: np.ndarray, threads: int = 1) -> None:
    settings = {"solver": "native", "threads": threads, "progress": False}
    runs = model.sweep(STOP, parameters={VALVE: sizes}, summaries=[LEAST_MARGIN], **settings)
    assert runs.ok.all(), runs.failures


def trip_seconds(path: str) -> float:
    model = _model(path)
    return best_seconds(lambda: _least_margin(model), TURN)


def study_seconds(path: str, runs: int, every: int = 1) -> float:
    """For each run."""
    model = _model(path)
    sizes = valve_sizes(runs, every)
    return cpu_seconds(lambda: _study(model, sizes)) / len(sizes)


def study_wall_seconds(path: str, runs: int, threads: int) -> float:
    model = _model(path)
    began = time.perf_counter()
    _study(model, valve_sizes(runs), threads)
    return time.perf_counter() - began


def study_seconds_and_megabytes(path: str, runs: int) -> tuple[float, float]:
    """Of the whole study. The memory is the peak of the process, which should be fresh."""
    study_seconds(path, STUDY_RUNS, every=8)
    return runs * study_seconds(path, runs), peak_megabytes()


def first_result_seconds(path: str) -> float:
    """From the loaded plant: compiling, building the C, the steady start and the run."""
    plant = sl.load(path)
    began = seconds_with_children()
    _least_margin(sl.compile(plant))
    return seconds_with_children() - began


def first_line(path: str) -> dict[str, float]:
    """Seconds to the first result, and the steps that a run from the steady start tries."""
    plant = sl.load(path)
    began = seconds_with_children()
    model = sl.compile(plant)
    _least_margin(model)
    first_result = seconds_with_children() - began

    start = functools.partial(model.simulate, [0.0], solver="native")
    steady = start()
    _line_parts[path] = {"start": start, "run": functools.partial(_least_margin, model, initial=steady)}
    counts = model.simulate(STOP, solver="native", initial=steady).statistics
    return {"first result": first_result, "steps": counts["steps"] + counts["rejected steps"]}


def line_part_seconds(path: str, part: str) -> float:
    """After `first_line`: its steady start or the run that follows, as the mean of as many as fill a turn."""
    times: list[float] = []
    while sum(times) < LINE_TURN[part]:
        times.append(cpu_seconds(_line_parts[path][part]))
    return sum(times) / len(times)
