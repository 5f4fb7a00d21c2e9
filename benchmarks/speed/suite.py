"""Running the parts of the speed suite. Their figures gather in out/benchmarks/, so parts can be run singly."""

from __future__ import annotations

import json
import os
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest.mock import patch

from benchmarks.speed import costs, problems, races, report
from surgeline.atomic import write_file

FOLDER = costs.ROOT / "out" / "benchmarks"
DOCS = costs.ROOT / "docs"

PARTS: dict[str, Callable[[], Any]] = {
    "surge": partial(races.compare, problems.SURGE, curve=True),
    "centrifugal": partial(races.compare, problems.CENTRIFUGAL, curve=True),
    "stall": partial(races.compare, problems.STALL, curve=True),
    "sampled": partial(races.compare, problems.SAMPLED),
    "pipeline-13": partial(races.compare, problems.pipeline(5), curve=True),
    "pipeline-103": partial(races.compare, problems.pipeline(50)),
    "pipeline-1003": partial(races.compare, problems.pipeline(500)),
    "ensemble": races.compare_ensembles,
    "threads": costs.threads,
    "overhead": costs.overhead,
    "building": costs.building,
    "start-up": costs.start_up,
    "memory": costs.memory,
}


def run(parts: Sequence[str], docs: bool) -> None:
    store = FOLDER / "speed.json"
    figures = json.loads(store.read_text("utf-8")) if store.exists() else {}
    # With a cache of its own, the set-up times include the C builds.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache,
        patch.dict(os.environ, SURGELINE_CACHE=cache),
    ):
        for part in parts:
            began, found = time.perf_counter(), PARTS[part]()
            figures[part] = {entry.tool: entry.figures() for entry in found} if isinstance(found, list) else found
            write_file(store, json.dumps(figures, indent=1))
            print(f"{part}: measured in {time.perf_counter() - began:.0f} s", flush=True)
    print(f"\n{report.tables({part: figures[part] for part in parts})}")
    write_file(FOLDER / "speed.md", report.tables(figures))
    if picture := report.work_precision(figures):
        write_file(FOLDER / "work-precision.png", picture)
    if not docs:
        return
    if missing := [part for part in PARTS if part not in figures]:
        raise SystemExit(f"The docs need every part. Run these too: {' '.join(missing)}")
    page = DOCS / "performance.md"
    block = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)", re.DOTALL)
    write_file(page, block.sub(lambda _: report.tables(figures), page.read_text("utf-8")))
    write_file(DOCS / "images" / "work-precision.png", picture)
