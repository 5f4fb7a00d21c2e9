"""A log's points on the map, and their deviations from it over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from surgeline.analysis.compressor.machine_map import coordinates_of
from surgeline.analysis.monitoring.review import Review
from surgeline.formatting.display_units import DisplayUnits
from surgeline.plots.figures import BLUE, INK, ORANGE, PURPLE, RED, new_figure
from surgeline.plots.map_points import Panel, draw_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The colour and the marker of each of a Review's groups.
_LOOKS = {"on the map": (BLUE, "."), "off the map": (ORANGE, "."), "doubtful": (PURPLE, "x")}
#: Markers shrink from few points to many. Many are drawn as pixels even in a vector format.
FEW_POINTS = 20
MANY_POINTS = 3000
#: Doubtful points may widen a panel by this share of the others' range.
DOUBTFUL_ROOM = 0.15


def monitor_figure(review: Review, title: str, units: DisplayUnits) -> Figure:
    """On the left the map in its own terms, and on the right the deviations and the surge margins."""
    with new_figure(13.0, 7.5) as figure:
        halves = figure.add_gridspec(1, 2)
        panels = draw_map(figure.add_subfigure(halves[0]), review.characteristic, units, continued=False)
        _draw_on_map(panels, review)
        next(iter(panels.values())).axes.set_title(title)
        _draw_over_time(list(figure.add_subfigure(halves[1]).subplots(3, sharex=True)), review)
        named = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        shown = [line for label, line in named.items() if not str(label).startswith("_")]
        figure.legend(handles=shown, loc="outside lower center", ncols=6, markerscale=1.5)
    return figure


def _draw_on_map(panels: dict[str, Panel], review: Review) -> None:
    found = review.comparison
    values = {"head": found.map_head, "pressure_ratio": found.pressure_ratio, "efficiency": found.efficiency}
    for name, panel in panels.items():
        if name in values:
            _scatter(panel.axes, panel.flow_unit.convert(found.map_flow), panel.unit.convert(values[name]), review)
    *_, lowest = panels.values()
    lowest.axes.set_xlabel(lowest.flow_unit.titled(coordinates_of(review.characteristic).flow.capitalize()))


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

    _dots(margin, times, 100 * found.expected_surge_margin, INK, "+", "Margin expected from the head")
    _scatter(margin, times, 100 * found.surge_margin, review)
    margin.set(title="Measured from the flow, and expected from the head", ylabel="Surge margin [%]")
    margin.axhline(0, color=RED)
    if times.dtype.kind == "M":
        margin.xaxis.set_major_formatter(ConciseDateFormatter(margin.xaxis.get_major_locator()))


def _scatter(axes: Axes, x: np.ndarray, y: np.ndarray, review: Review) -> None:
    """A doubtful point may have any height. So it does not widen the view of others, but stands at that view's edge."""
    for group, rows in review.groups().items():
        heights = np.where(rows, y, np.nan)
        if group == "doubtful" and np.isfinite(y[~rows]).any():
            low, high = axes.dataLim.intervaly
            room = DOUBTFUL_ROOM * (high - low)
            edge = heights.clip(low - room, high + room)
            _dots(axes, x, np.where(edge != heights, edge, np.nan), PURPLE, "d", "Doubtful, beyond the view")
            heights = np.where(edge == heights, heights, np.nan)
        _dots(axes, x, heights, *_LOOKS[group], f"Log, {group}")


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: str, marker: str, label: str) -> None:
    if np.isnan(y).all():
        return
    are_many = len(x) > MANY_POINTS
    size = np.interp(len(x), [FEW_POINTS, 10 * FEW_POINTS, MANY_POINTS], [8, 3.5, 1.5])
    # The log lies above the map's own points and its surge line.
    look: dict[str, Any] = {"color": colour, "markersize": size, "markeredgewidth": 0.6, "zorder": 5}
    axes.plot(x, y, marker, label=label, rasterized=are_many, **look)
