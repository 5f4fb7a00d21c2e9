"""The real jobs against the first release, and how they scale. `quick` takes small sizes and few turns."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from benchmarks.real import jobs, plants
from benchmarks.versions import ROOT, Version, first_release, in_turns

#: The first release is slow and gains nothing from a longer sweep, so it takes one in this many of a study's runs.
RELEASE_EVERY = 8
#: A quick study has this many runs.
QUICK_RUNS = 64
#: Two pairs of sizes, each a factor of ten apart.
LINE_CELLS = (40, 100, 400, 1000)
LINE_TURNS = 8
REAL_GAS_CELLS = 300
REAL_GAS_TURNS = 3
COMMAND_TURNS = 6
#: The smaller of two studies that are a factor of ten apart.
SCALED_RUNS = 512
#: Seconds of turns for one comparison.
BUDGET = 3.0


def _best(calls: Sequence[Callable[[], float]], quick: bool, least: int = 3) -> list[float]:
    """The least that each call gives, after a first turn that builds what the others reuse."""
    for call in calls:
        call()
    turns = in_turns(calls, 0, least=1) if quick else in_turns(calls, BUDGET, least)
    return [min(times) for times in turns]


def trip(quick: bool) -> dict[str, float]:
    path = plants.trip()
    with Version(first_release()) as earlier, Version() as present:
        calls = [partial(version.call, jobs.trip_seconds, path) for version in (earlier, present)]
        release, today = _best(calls, quick)
    return {"release": release, "today": today}


def trip_study(quick: bool) -> dict[str, float]:
    """Seconds a run."""
    study = (jobs.study_seconds, plants.trip(), QUICK_RUNS if quick else jobs.STUDY_RUNS)
    with Version(first_release()) as earlier, Version() as present:
        release, today = _best([partial(earlier.call, *study, RELEASE_EVERY), partial(present.call, *study)], quick)
    return {"release": release, "today": today}


def trip_threads(quick: bool) -> dict[str, float]:
    """Wall seconds of the study."""
    study = (jobs.study_wall_seconds, plants.trip(), QUICK_RUNS if quick else jobs.STUDY_RUNS)
    with Version() as present:
        one, two = _best([partial(present.call, *study, threads) for threads in (1, 2)], quick)
    return {"one": one, "two": two}


def trip_scaling(quick: bool) -> list[dict[str, float]]:
    path = plants.trip()
    with Version() as present:
        # Building takes memory too, so it is done in a process that is not measured.
        present.call(jobs.study_seconds, path, jobs.STUDY_RUNS, RELEASE_EVERY)
    fewer = QUICK_RUNS if quick else SCALED_RUNS
    rows = []
    for runs in (fewer, 10 * fewer):
        with Version() as present:
            seconds, megabytes = present.call(jobs.study_seconds_and_megabytes, path, runs)
        rows.append({"runs": runs, "seconds": seconds, "megabytes": megabytes})
    return rows


def line(quick: bool) -> list[dict[str, float]]:
    sizes = LINE_CELLS[:2] if quick else LINE_CELLS
    with tempfile.TemporaryDirectory() as cache, Version(cache=cache) as present:
        # The imports, and the code that all plants share, belong to none of the sizes.
        present.call(jobs.first_result_seconds, plants.trip())
        paths = [plants.trip(cells) for cells in sizes]
        rows = [{"cells": n, **present.call(jobs.first_line, path)} for n, path in zip(sizes, paths, strict=True)]
        for part in ("start", "run"):
            calls = [partial(present.call, jobs.line_part_seconds, path, part) for path in paths]
            for row, seconds in zip(rows, _best(calls, quick, LINE_TURNS), strict=True):
                row[part] = seconds
    return rows


def real_gas_line(quick: bool) -> dict[str, float]:
    """Seconds to the first result, each in a fresh process with an empty cache."""
    cells = REAL_GAS_CELLS // 10 if quick else REAL_GAS_CELLS
    path = plants.trip(cells, real_gas=True)

    def seconds(folder: Path) -> float:
        with tempfile.TemporaryDirectory() as cache, Version(folder, cache) as version:
            return version.call(jobs.first_result_seconds, path)

    calls = [partial(seconds, folder) for folder in (first_release(), ROOT)]
    release, today = map(min, in_turns(calls, 0, least=1 if quick else REAL_GAS_TURNS))
    return {"cells": cells, "release": release, "today": today}


def command(quick: bool) -> dict[str, dict[str, float]]:
    """Wall seconds of `surgeline run`, with warm caches."""
    versions = (Version(first_release()), Version())
    figures = {}
    for gas, path in (("ideal", plants.trip()), ("real", plants.trip(real_gas=True))):
        calls = [partial(version.command_seconds, "run", path) for version in versions]
        release, today = _best(calls, quick, COMMAND_TURNS)
        figures[gas] = {"release": release, "today": today}
    return figures
