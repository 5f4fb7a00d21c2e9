"""The figures that a study limits, against the size that it searched for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from surgeline.formatting.display_units import DisplayUnit
from surgeline.formatting.markup import printable
from surgeline.plots.figures import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, new_figure
from surgeline.studies.sizing import WIDE_RANGE, Sizing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Red is kept for the limits. Seven colours and five markers tell 35 cases apart, and five even in black and white.
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, INK, GREY)
_MARKERS = "os^Dv"
_LONGEST_LABEL = 40
#: The axis of a surge margin ends here. Reverse flow takes it below -100 %, and would flatten what is near the limit.
_LOWEST_MARGIN = -0.25
#: A log axis whose ends are further apart than this factor has room for only one label in each decade.
_WIDEST_FINE_RANGE = 1000


def sizing_figure(sizing: Sizing, size_unit: DisplayUnit, figures: Mapping[str, DisplayUnit]) -> Figure:
    """One axes for each of `figures`, with a line for each case. The sizes at which all cases pass are shaded."""
    columns = min(len(figures), 2)
    rows = math.ceil(len(figures) / columns)
    with new_figure(11, max(2.8 * rows, 3.6) + 0.6) as figure:
        for number, (name, unit) in enumerate(figures.items(), start=1):
            axes = figure.add_subplot(rows, columns, number)
            _draw_cases(axes, sizing, size_unit, name, unit)
            _draw_sizes(axes, sizing, size_unit)
            axes.set_title(unit.titled(name))
        # One legend for all axes, with each label once.
        drawn = [artist for axes in figure.axes for artist in (*axes.lines, *axes.patches)]
        entries = {str(artist.get_label()): artist for artist in drawn}
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4)
    return figure


def _draw_cases(axes: Axes, sizing: Sizing, size_unit: DisplayUnit, name: str, unit: DisplayUnit) -> None:
    sizes = size_unit.convert(np.array([trial.size for trial in sizing.trials]))
    limits: set[float] = set()
    for number, (case, verdict) in enumerate(sizing.trials[0].verdicts.items()):
        if name not in verdict.figures:
            continue
        values = np.array([trial.verdicts[case].figures[name] for trial in sizing.trials])
        axes.plot(
            sizes,
            unit.convert(values),
            color=_COLOURS[number % len(_COLOURS)],
            marker=_MARKERS[number % len(_MARKERS)],
            markersize=3,
            label=f"case {printable(case)[:_LONGEST_LABEL]}",
        )
        for requirement in verdict.case.requirements:
            if requirement.figure == name:
                limits.update(filter(math.isfinite, (requirement.low, requirement.high)))
    for limit in limits:
        axes.axhline(unit.convert(limit), color=RED, linestyle="--", linewidth=1.0, label="limit")
    bottom, top = axes.get_ylim()
    floor = unit.convert(_LOWEST_MARGIN)
    if "surge_margin" in name and bottom < floor < top and all(limit > _LOWEST_MARGIN for limit in limits):
        axes.set_ylim(bottom=floor)


def _draw_sizes(axes: Axes, sizing: Sizing, unit: DisplayUnit) -> None:
    for least, greatest in sizing.windows:
        axes.axvspan(unit.convert(least), unit.convert(greatest), color=GREEN, alpha=0.13, label="every case passes")
    if sizing.size is not None:
        axes.axvline(unit.convert(sizing.size), color=INK, linestyle=":", label="size found")
    broken = [trial.size for trial in sizing.trials if any(each.error is not None for each in trial.verdicts.values())]
    if broken:
        along_the_foot = axes.get_xaxis_transform()
        sizes = unit.convert(np.array(broken))
        axes.plot(sizes, [0.03] * len(broken), "x", color=RED, transform=along_the_foot, label="a case fails to run")
    low = unit.convert(sizing.trials[0].size)
    high = unit.convert(sizing.trials[-1].size)
    if 0 < WIDE_RANGE * low < high:
        _use_log_scale(axes, high / low)
    axes.set_xlabel(unit.titled(sizing.name))


def _use_log_scale(axes: Axes, ratio: float) -> None:
    """With plain numbers, as in a catalogue. Matplotlib's own labels overlap on a range of little over a decade."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < _WIDEST_FINE_RANGE else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
