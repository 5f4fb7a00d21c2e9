"""The points of a compressor map."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surgeline.errors import SurgelineError, unknown_name

FLOW_KINDS = ("mass", "corrected", "volume")
#: An angle, or a share of the travel.
VANE_UNITS = ("rad", "")
PROCESSES = ("polytropic", "isentropic")
#: The fields that hold one number for each point.
COLUMNS = ("speed", "flow", "pressure_ratio", "head", "efficiency", "power", "surge_flow", "guide_vanes")


@dataclass(frozen=True, eq=False, repr=False)
class MapPoints:
    """Points in any order, in SI. A column that is not known is None; a single unknown efficiency or power is NaN."""

    #: rad/s, or a fraction of the design speed with `relative_speed`. One number serves for a single line.
    speed: Any
    #: kg/s, or m^3/s at the inlet, as `flow_kind` says.
    flow: Any
    pressure_ratio: Any = None
    head: Any = None
    efficiency: Any = None
    #: Shaft power.
    power: Any = None
    #: The surge flow of each point's speed line, where that is not simply the line's lowest flow.
    surge_flow: Any = None
    #: "mass", "corrected" or "volume".
    flow_kind: str = "mass"
    #: What head and efficiency refer to. By default "polytropic" with a head, "isentropic" with a pressure ratio.
    process: str | None = None
    relative_speed: bool = False
    #: The arguments of `read_map` that gave these points.
    source: dict[str, Any] = field(default_factory=dict)
    #: Each point's line in its file.
    rows: Any = None
    #: What the reader chose or left out, for the user to check.
    notes: tuple[str, ...] = ()
    #: The setting of the guide vanes, in `vane_unit`. Points with the same number form one set of speed lines.
    guide_vanes: Any = None
    #: "rad", or "" for a share of their travel.
    vane_unit: str = "rad"
    #: Where the pressure ratios were made from discharge pressures, the suction pressure that these were divided by.
    suction_pressure: float | None = None
    #: The names of the file's columns that the reader did not use.
    unused_columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.flow_kind not in FLOW_KINDS:
            raise unknown_name("kind of flow", self.flow_kind, FLOW_KINDS)
        if self.process is not None and self.process not in PROCESSES:
            raise unknown_name("process", self.process, PROCESSES)
        if self.vane_unit not in VANE_UNITS:
            raise SurgelineError(f'vane_unit is "rad", or "" for a share of the travel, not {self.vane_unit!r}.')
        if self.pressure_ratio is not None and self.head is not None:
            raise SurgelineError("A map has a pressure ratio or a head, not both.")
        for name in COLUMNS:
            if getattr(self, name) is None and name not in ("speed", "flow"):
                continue
            try:
                values = np.array(getattr(self, name), dtype=float)
                values = np.broadcast_to(values, (np.size(self.flow),))
            except (TypeError, ValueError):
                raise SurgelineError(f"A map's {name} must be a list of numbers, one for each flow.") from None
            bad = np.isinf(values) if name in ("efficiency", "power") else ~np.isfinite(values)
            if bad.any():
                raise SurgelineError(f"{self.place(int(np.argmax(bad)))}: the {name} is not a finite number.")
            object.__setattr__(self, name, values)

    def place(self, index: int) -> str:
        """Where a point came from, to open a message with."""
        return f"Point {index + 1}" if self.rows is None else f"{self.source.get('file')}, line {self.rows[index]}"

    def speed_text(self, speed: float) -> str:
        return f"{100 * speed:.5g} %" if self.relative_speed else f"{speed * 30 / np.pi:.6g} rpm"

    def vane_text(self, position: float) -> str:
        return f"{np.degrees(position):.5g} deg" if self.vane_unit else f"{100 * position:.5g} %"

    def __len__(self) -> int:
        return len(self.flow)

    def __repr__(self) -> str:
        columns = ", ".join(name for name in COLUMNS if getattr(self, name) is not None)
        return f"MapPoints({len(self)} points of {columns}; {self.flow_kind} flow)"
