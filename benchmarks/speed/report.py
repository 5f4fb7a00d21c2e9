"""The speed suite's figures as Markdown tables and a work-precision plot."""

from __future__ import annotations

import io
import os
import platform
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.speed.races import HAND_IDAS, HEYOKA, IDAS, NATIVE, ROSENBROCK, SWEEP, WITHOUT_AVX512
from surgeline.codegen.toolchain import cpu_extensions, require_compiler

Figures = Mapping[str, Mapping[str, Any]]
RACES = ("surge", "centrifugal", "stall", "sampled", "pipeline-13", "pipeline-103", "pipeline-1003", "ensemble")


def tables(figures: Figures) -> str:
    parts = [machine(), _table(["problem", "ratio", "measured", "target", "met"], _targets(figures))]
    parts += ["\n".join(f"- {line}" for line in _notes(figures))]
    rows = [row for part in RACES if part in figures for row in _race(part, figures[part])]
    parts += (
        [_table(["problem", "tool", "tolerance", "error", "ms", "against ours", "set-up, s"], rows)] if rows else []
    )
    return "\n\n".join(filter(None, parts)) + "\n"


def machine() -> str:
    listing = Path("/proc/cpuinfo")
    processor = listing.read_text().partition("model name")[2].split("\n")[0].strip("\t: ") if listing.exists() else ""
    vectors = next((name.upper() for name in ("avx512f", "avx2") if name in cpu_extensions()), "")
    compiler = subprocess.run([*require_compiler().command, "--version"], capture_output=True, text=True).stdout
    packages = ", ".join(f"{name} {version(name)}" for name in ("casadi", "scipy", "heyoka", "pydiffsol"))
    return (
        f"Measured on {os.cpu_count()} cores of {processor or platform.processor()}{vectors and f' with {vectors}'}, "
        f"{platform.system()}, {compiler.splitlines()[0]}, Python {platform.python_version()}, {packages}."
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _short(number: float) -> str:
    return f"{number:.0f}" if number >= 100 else f"{number:.3g}"


def _peers(entries: Mapping[str, Any]) -> dict[str, float]:
    return {tool: entry["seconds"] for tool, entry in entries.items() if not tool.startswith("surgeline")}


def _targets(figures: Figures) -> Iterator[list[str]]:
    def at_least(part: str, what: str, ratio: float, bound: float) -> list[str]:
        return [part, what, _short(ratio), f"at least {bound:g}", "yes" if ratio >= bound else "**no**"]

    def at_most(part: str, what: str, ratio: float, bound: float) -> list[str]:
        return [part, what, _short(ratio), f"at most {bound:g}", "yes" if ratio <= bound else "**no**"]

    for part in (part for part in RACES if part in figures):
        seconds, peers = {tool: entry["seconds"] for tool, entry in figures[part].items()}, _peers(figures[part])
        fastest = min(peers, key=peers.__getitem__, default="")
        rivals = {
            "surge": {HEYOKA: 1, HAND_IDAS: 50},
            "sampled": {IDAS: 30},
            "ensemble": {fastest: 2.5},
        }.get(part, {HAND_IDAS: 4, ROSENBROCK: 1} if part.startswith("pipeline") else {fastest: 1})
        for rival, bound in rivals.items():
            yield at_least(
                part, f"speed against {rival}", seconds[rival] / seconds.get(NATIVE, seconds.get(SWEEP)), bound
            )
        if part == "surge" or part.startswith("pipeline"):
            yield at_most(
                part, "time of our IDAS driver against CasADi by hand", seconds[IDAS] / seconds[HAND_IDAS], 1.3
            )
    if built := figures.get("building"):
        small, large = (built[f"compile {cells}"] + built[f"build {cells}"] for cells in (100, 1000))
        yield at_most("building", "compile and C build, 1000 cells against 100", large / small, 13)
    if times := figures.get("start-up"):
        yield at_most("start-up", "the demo against `import casadi`, warm", times["warm"] / times["casadi"], 4)
        yield at_most("start-up", "the same with an empty cache", times["cold"] / times["casadi"], 12)
    if peaks := figures.get("memory"):
        yield at_most("memory", "peak, 100 000 runs against 10 000", peaks["100000"] / peaks["10000"], 1.3)


def _notes(figures: Figures) -> Iterator[str]:
    if raced := [part for part in RACES if part in figures]:
        wins = [
            f"{tool} on {part}"
            for part in raced
            for tool, seconds in _peers(figures[part]).items()
            if seconds < figures[part][SWEEP if part == "ensemble" else NATIVE]["seconds"]
        ]
        yield f"Peers that are faster than the native loop: {'; '.join(wins) or 'none'}."
    if WITHOUT_AVX512 in (ensemble := figures.get("ensemble", {})):
        narrow = ensemble[WITHOUT_AVX512]["seconds"]
        yield (
            f"Built without AVX-512, the ensemble takes {narrow / ensemble[SWEEP]['seconds']:.2f} times as long, "
            f"and is {min(_peers(ensemble).values()) / narrow:.2f} times as fast as heyoka with it."
        )
    if walls := figures.get("threads"):
        yield f"A second thread makes the ensemble {walls['1'] / walls['2']:.2f} times as fast."
    if calls := figures.get("overhead"):
        yield (
            f"A call of `simulate` costs {calls['plain'] * 1e6:.0f} µs beside its steps, "
            f"and {calls['given'] * 1e6:.0f} µs with two parameters and two initial values."
        )
    if built := figures.get("building"):
        for cells in (100, 1000):
            compiling, building = built[f"compile {cells}"], built[f"build {cells}"]
            yield f"A pipeline of {cells} cells takes {compiling:.1f} s to compile and {building:.1f} s to build as C."
    if times := figures.get("start-up"):
        yield (
            f"The demo takes {times['warm']:.2f} s, or {times['cold']:.2f} s with an empty cache; "
            f"`import casadi` takes {times['casadi']:.2f} s."
        )
    if peaks := figures.get("memory"):
        fewer, more = peaks["10000"], peaks["100000"]
        yield f"A sweep with summaries peaks at {fewer:.0f} MB for 10 000 runs and {more:.0f} MB for 100 000."


def _race(part: str, entries: Mapping[str, Any]) -> Iterator[list[str]]:
    ours = entries[SWEEP if part == "ensemble" else NATIVE]["seconds"]
    for row, (tool, entry) in enumerate(sorted(entries.items(), key=lambda item: item[1]["seconds"])):
        numbers = [f"{entry['tolerance']:.0e}", f"{entry['error']:.1e}", _short(1e3 * entry["seconds"])]
        numbers += [_short(entry["seconds"] / ours), f"{entry['build_seconds']:.1f}"]
        yield ["" if row else part, tool, *(numbers if entry["error"] == entry["error"] else ["not met", *[""] * 4])]


def work_precision(figures: Figures) -> bytes:
    """A PNG of time against error for each problem that has curves; empty if none has."""
    from matplotlib.figure import Figure

    parts = [part for part in RACES if any(entry["curve"] for entry in figures.get(part, {}).values())]
    if not parts:
        return b""
    figure = Figure(figsize=(9.5, 7.5), layout="constrained")
    lines: dict[str, Any] = {}
    tools = list(dict.fromkeys(tool for part in parts for tool in figures[part]))
    for number, part in enumerate(parts, 1):
        axes = figure.add_subplot(2, 2, number, title=part, xlabel="largest error", ylabel="CPU time, ms")
        for tool, entry in figures[part].items():
            errors, seconds = zip(*entry["curve"], strict=True) if entry["curve"] else ((), ())
            place = tools.index(tool)
            style = (
                {"color": "black", "linewidth": 2.2} if tool == NATIVE else {"color": f"C{place - 1}", "linewidth": 1}
            )
            marker = "osD^v<>PX*h"[place]
            (lines[tool],) = axes.loglog(errors, [1e3 * s for s in seconds], marker=marker, markersize=3.5, **style)
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()
