"""A map's points over the characteristic that was made from them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from surgeline.formatting.display_units import DisplayUnit, DisplayUnits
from surgeline.maps import MapPoints
from surgeline.maps.from_points import MapCharacteristic
from surgeline.maps.lines import group_speeds
from surgeline.maps.vanes import group_lines, is_at, positions_of
from surgeline.plots.figures import GREY, INK, RED, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_FLOWS = {"mass": "Mass flow", "corrected": "Corrected flow", "volume": "Inlet volume flow"}
#: Each one's title and SI unit.
_ORDINATES = {
    "pressure_ratio": ("Pressure ratio", ""),
    "head": ("Head", "J/kg"),
    "efficiency": ("Efficiency", ""),
    "power": ("Shaft power", "W"),
}
MOST_LABELS = 16


class Panel(NamedTuple):
    """One ordinate of a map against its flow."""

    axes: Axes
    flow_unit: DisplayUnit
    unit: DisplayUnit

    def plot(self, flows: ArrayLike, values: ArrayLike, *style: str, **look: Any) -> None:
        """Draw values that are in SI."""
        self.axes.plot(self.flow_unit.convert(np.asarray(flows)), self.unit.convert(np.asarray(values)), *style, **look)


def map_figure(source: MapCharacteristic | MapPoints, title: str = "", units: DisplayUnits | None = None) -> Figure:
    """The points, the speed lines with their continuations, and the surge line; below them efficiency or power."""
    with new_figure(9.0, 3.0 + 2.4 * len(_ordinates(source))) as figure:
        top, *_ = draw_map(figure, source, units or DisplayUnits()).values()
        top.axes.set_title(title)
        figure.legend(*top.axes.get_legend_handles_labels(), loc="outside right upper")
    return figure


def draw_map(
    figure: Figure | SubFigure, source: MapCharacteristic | MapPoints, units: DisplayUnits, continued: bool = True
) -> dict[str, Panel]:
    """A panel for each ordinate that the map has, by name. `continued` takes the lines beyond their data."""
    characteristic = source if isinstance(source, MapCharacteristic) else None
    points = source if isinstance(source, MapPoints) else source.points
    shown = _ordinates(source)
    heights = [2, 1, 1][: len(shown)]
    column = figure.subplots(len(shown), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    flow_unit = units.of("m^3/s" if points.flow_kind == "volume" else "kg/s")
    panels = {}
    for axes, name in zip(column, shown, strict=True):
        title, si_unit = _ORDINATES[name]
        panels[name] = Panel(axes, flow_unit, units.of(si_unit))
        axes.set_ylabel(panels[name].unit.titled(title))
        _draw_lines(panels[name], name, shown[name], characteristic, points.speed.max())
    if characteristic is not None:
        name = next(iter(panels))
        if continued:
            _draw_continuation(panels[name], name, characteristic)
        _draw_surge_lines(panels[name], name, characteristic)
    column[-1].set_xlabel(flow_unit.titled(_FLOWS[points.flow_kind]))
    return panels


def _ordinates(source: MapCharacteristic | MapPoints) -> dict[str, MapPoints]:
    """The points that each ordinate is drawn from."""
    sets = [source] if isinstance(source, MapPoints) else [source.points, source.companion]
    return {name: each for each in sets if each is not None for name in _ORDINATES if getattr(each, name) is not None}


def _draw_lines(
    panel: Panel, name: str, points: MapPoints, characteristic: MapCharacteristic | None, top: float
) -> None:
    from matplotlib import colormaps

    values = getattr(points, name)
    groups = group_lines(points.speed, points.guide_vanes)
    positions = positions_of(points)
    if len(positions) == 1:
        groups.reverse()
    slowest = min((points.speed[group].mean() for group in groups), default=0)
    for number, group in enumerate(groups):
        speed = points.speed[group].mean()
        position = None
        text = points.speed_text(speed)
        shade = (top - speed) / max(top - slowest, 0.1 * top)
        if len(positions) > 1:
            position = points.guide_vanes[group[0]]
            text = f"Vanes {points.vane_text(position)}, {text}"
            shade = positions.index(position) / (len(positions) - 1)
        colour = colormaps["viridis"](0.85 * shade)
        is_named = number % math.ceil(len(groups) / MOST_LABELS) == 0
        shown = text if is_named else None
        panel.plot(points.flow[group], values[group], "o", color=colour, markersize=3.5, label=shown, zorder=3)
        line = characteristic.speed_line(speed, guide_vanes=position) if characteristic else None
        if line is not None and getattr(line, name) is not None:
            panel.plot(line.flow, getattr(line, name), color=colour)


def _surge_lines(points: MapPoints) -> list[list[tuple[float, float]]]:
    """The speeds and vane positions along each surge line: one line for each setting, or one across a fixed speed's."""
    speeds_at = {}
    for position in positions_of(points):
        own = points.speed[is_at(points, position)]
        speeds_at[position] = [own[group].mean() for group in group_speeds(own)]
    if len(speeds_at) > 1 and all(len(speeds) == 1 for speeds in speeds_at.values()):
        positions = _filled_in(list(speeds_at))
        speeds = np.interp(positions, list(speeds_at), np.ravel(list(speeds_at.values())))
        return [list(zip(speeds, positions, strict=True))]
    return [[(speed, position) for speed in _filled_in(speeds)] for position, speeds in speeds_at.items()]


def _filled_in(values: list[float]) -> np.ndarray:
    return np.unique(np.r_[values, np.linspace(values[0], values[-1], 40)])


def _draw_continuation(panel: Panel, name: str, characteristic: MapCharacteristic) -> None:
    """Each line beyond its data, from reverse flow to past choke."""
    points = characteristic.points
    low = min(points.flow.min(), -0.12 * points.flow.max())
    high = 1.08 * points.flow.max()
    places = [(0.0, None)]
    for group in group_lines(points.speed, points.guide_vanes):
        position = None if points.guide_vanes is None else points.guide_vanes[group[0]]
        places.append((points.speed[group].mean(), position))
    for speed, position in places:
        line = characteristic.speed_line(speed, np.linspace(low, high, 1500), position)
        label = None if speed else "Continuation"
        panel.plot(line.flow, getattr(line, name), "--", color=GREY, linewidth=0.7, label=label, zorder=1)
    values = getattr(points, name)
    floor = min(values.min(), 0.0 if name == "head" else 1.0)
    span = values.max() - floor or 1.0
    panel.axes.set_xlim(panel.flow_unit.convert(low), panel.flow_unit.convert(high))
    panel.axes.set_ylim(panel.unit.convert(floor - 0.04 * span), panel.unit.convert(floor + 1.08 * span))
    panel.axes.axvline(0, color=INK, linewidth=0.6)


def _draw_surge_lines(panel: Panel, name: str, characteristic: MapCharacteristic) -> None:
    for number, along in enumerate(_surge_lines(characteristic.points)):
        flows = [characteristic.speed_line(speed, 0, position).surge_flow[0] for speed, position in along]
        heights = [
            getattr(characteristic.speed_line(speed, flow, position), name)[0]
            for flow, (speed, position) in zip(flows, along, strict=True)
        ]
        # A single speed line has only a surge point.
        marker = "x" if len(along) == 1 else ""
        panel.plot(flows, heights, color=RED, marker=marker, label=None if number else "Surge line", zorder=4)
