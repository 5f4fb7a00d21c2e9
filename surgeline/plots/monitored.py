"""A log's points on the map, and their deviations from it over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from surgeline.analysis.compressor.machine_map import coordinates_of
from surgeline.analysis.monitoring.review import Review
from surgeline.plots.figures import BLUE, INK, ORANGE, PURPLE, RED, axis_label, new_figure
from surgeline.plots.map_points import ORDINATES, draw_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The colour and the marker of each of a Review's groups.
_LOOKS = {"on the map": (BLUE, "."), "off the map": (ORANGE, "."), "doubtful": (PURPLE, "x")}
#: More points than this are drawn smaller, and as pixels in a vector format.
MANY_POINTS = 3000
#: Doubtful points may widen a panel by this share of the others' range.
DOUBTFUL_ROOM = 0.15


def monitor_figure(review: Review, title: str) -> Figure:
    """On the left the map in its own terms, and on the right the deviations and the surge margins."""
    with new_figure(13.0, 7.5) as figure:
        halves = figure.add_gridspec(1, 2)
        panels = draw_map(figure.add_subfigure(halves[0]), review.characteristic, continued=False)
        _draw_on_map(panels, review)
        next(iter(panels.values())).set_title(title)
        _draw_over_time(list(figure.add_subfigure(halves[1]).subplots(3, sharex=True)), review)
        named = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        shown = [line for label, line in named.items() if not str(label).startswith("_")]
        figure.legend(handles=shown, loc="outside lower center", ncols=6)
    return figure


def _draw_on_map(panels: dict[str, Axes], review: Review) -> None:
    found = review.comparison
    values = {"head": found.map_head, "pressure_ratio": found.pressure_ratio, "efficiency": found.efficiency}
    for name, axes in panels.items():
        if name in values:
            _scatter(axes, found.map_flow, values[name] * ORDINATES[name][1], review)
    coordinates = coordinates_of(review.characteristic)
    *_, lowest = panels.values()
    lowest.set_xlabel(axis_label(coordinates.flow.capitalize(), coordinates.flow_unit.replace("^3", "³")))


def _draw_over_time(column: list[Axes], review: Review) -> None:
    from matplotlib.dates import ConciseDateFormatter

    found = review.comparison
    log = review.log
    head, efficiency, margin = column
    if (times := log.timestamps()) is None:
        times = np.arange(1, len(log) + 1) if log.t is None else log.t
        margin.set_xlabel("Row" if log.t is None else "Time [s]")
    times = times[found.rows]

    _scatter(head, times, 100 * found.head_deviation, review)
    head.set(title="Measured less expected", ylabel=f"{review.characteristic.process.capitalize()} head [%]")
    _scatter(efficiency, times, 100 * found.efficiency_deviation, review)
    efficiency.set_ylabel("Efficiency [percentage points]")
    for axes in (head, efficiency):
        axes.axhline(0, color=INK, linewidth=0.8)

    expected = np.where(review.groups()["doubtful"], np.nan, found.expected_surge_margin)
    _dots(margin, times, 100 * expected, INK, "+", "Margin expected from the head")
    _scatter(margin, times, 100 * found.surge_margin, review)
    margin.set(title="Measured from the flow, and expected from the head", ylabel="Surge margin [%]")
    margin.axhline(0, color=RED)
    if times.dtype.kind == "M":
        margin.xaxis.set_major_formatter(ConciseDateFormatter(margin.xaxis.get_major_locator()))


def _scatter(axes: Axes, x: np.ndarray, y: np.ndarray, review: Review) -> None:
    """A doubtful point may have any height. So it does not widen the view of others, but stands at that view's edge."""
    groups = review.groups()
    for group, rows in groups.items():
        heights = y[rows]
        if group == "doubtful" and np.isfinite(y[~rows]).any():
            low, high = axes.dataLim.intervaly
            room = DOUBTFUL_ROOM * (high - low)
            beyond = (heights < low - room) | (heights > high + room)
            _dots(axes, x[rows][beyond], heights[beyond].clip(low - room, high + room), PURPLE, "d", "Beyond the view")
            heights = np.where(beyond, np.nan, heights)
        _dots(axes, x[rows], heights, *_LOOKS[group], f"Log, {group}")


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: str, marker: str, label: str) -> None:
    if not len(x):
        return
    are_many = len(x) > MANY_POINTS
    size = 1.5 if are_many else 3.5
    axes.plot(x, y, marker, color=colour, markersize=size, markeredgewidth=0.6, label=label, rasterized=are_many)
