"""The real jobs' figures as text. Each function leaves out what has not been measured."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.pages import Figures, Target, bullets, duration, short, table
from benchmarks.real.jobs import STUDY_RUNS
from benchmarks.real.races import AT_DEFAULTS, AT_OUR_ERROR
from benchmarks.speed.races import NATIVE
from benchmarks.speed.report import against_fastest_peer, race_table, speed_against_fastest_peer
from benchmarks.versions import FIRST_RELEASE

#: Ten times the runs or the cells may take this many times the time.
TENFOLD_BOUND = 13


def text(figures: Figures) -> str:
    pieces = []
    if races := figures.get("trip-peers"):
        pieces.append(race_table(races))
    if jobs := list(_against_release(figures)):
        rows = [
            [job, duration(times["today"]), duration(times["release"]), short(times["release"] / times["today"])]
            for job, times, _ in jobs
        ]
        pieces.append(table(["job, at the default tolerances", "today", FIRST_RELEASE, "times as fast"], rows))
    if lines := figures.get("line"):
        heads = ["line, cells", "first result", "steady start", "the run that follows", "its steps", "one step"]
        pieces.append(table(heads, [_line_row(row) for row in lines]))
    if notes := list(_notes(figures)):
        pieces.append(bullets(notes))
    return "\n\n".join(pieces)


def _line_row(row: dict[str, float]) -> list[str]:
    times = [duration(row[key]) for key in ("first result", "start", "run")]
    return [str(row["cells"]), *times, str(row["steps"]), duration(row["run"] / row["steps"])]


def _against_release(figures: Figures) -> Iterator[tuple[str, dict[str, float], float | None]]:
    """Each job, its times, and any target for their ratio."""
    if times := figures.get("trip"):
        yield "trip", times, 4
    if times := figures.get("trip-study"):
        yield "trip-study, each run", times, 20
    if times := figures.get("real-gas-line"):
        yield f"real-gas-line, {times['cells']} cells", times, 3
    if gases := figures.get("command"):
        yield "command", gases["ideal"], None
        yield "command, with the real gas", gases["real"], 6


def _notes(figures: Figures) -> Iterator[str]:
    if walls := figures.get("trip-threads"):
        yield f"A second thread makes the trip-study {walls['one'] / walls['two']:.2f} times as fast."
    for study in figures.get("trip-scaling", ()):
        yield (
            f"A trip-study of {study['runs']} runs takes {duration(study['seconds'])}, "
            f"and its process peaks at {study['megabytes']:.0f} MB."
        )


def targets(figures: Figures) -> Iterator[Target]:
    for job, times, bound in _against_release(figures):
        if bound:
            yield Target(f"{job}: speed against {FIRST_RELEASE}", times["release"] / times["today"], bound)
    if races := figures.get("trip-peers"):
        for ours in (NATIVE, AT_DEFAULTS):
            peer, ratio = speed_against_fastest_peer(races["trip-study"], ours)
            yield Target(f"trip-study, {ours}: speed against {peer}", ratio, 10)
        seconds = {tool: entry["seconds"] for tool, entry in races["trip-study"].items()}
        what = f"trip-study, {AT_DEFAULTS}: speed against {AT_OUR_ERROR}"
        yield Target(what, seconds[AT_OUR_ERROR] / seconds[AT_DEFAULTS], 10)
    if walls := figures.get("trip-threads"):
        yield Target("trip-study: two threads against one", walls["one"] / walls["two"], 1.7)
    if studies := figures.get("trip-scaling"):
        fewer, more = studies
        yield Target("ten times the runs: time", more["seconds"] / fewer["seconds"], TENFOLD_BOUND, at_most=True)
        yield Target("ten times the runs: memory", more["megabytes"] / fewer["megabytes"], 1.3, at_most=True)
    lines = {row["cells"]: row for row in figures.get("line", ())}
    for cells, row in lines.items():
        yield Target(f"line, {cells} cells: start against run", row["start"] / row["run"], 0.5, at_most=True)
    for cells, row in lines.items():
        if longer := lines.get(10 * cells):
            for key in ("first result", "start", "run"):
                what = f"line, {10 * cells} cells against {cells}: {key}"
                yield Target(what, longer[key] / row[key], TENFOLD_BOUND, at_most=True)


def study_headline(figures: Figures) -> str:
    entries = figures["trip-peers"]["trip-study"]
    return f"{duration(STUDY_RUNS * entries[NATIVE]['seconds'], 2)}: {against_fastest_peer(entries, NATIVE)}"


def trip_headline(figures: Figures) -> str:
    entries = figures["trip-peers"]["trip"]
    return f"{duration(entries[NATIVE]['seconds'], 2)}: {against_fastest_peer(entries, NATIVE)}"


def command_headline(figures: Figures) -> str:
    gases = figures["command"]
    return f"{duration(gases['ideal']['today'], 2)}, or {duration(gases['real']['today'], 2)} with a real gas"
