"""Sliding-mode control of rotating stall."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca

from surgeline.components.control.map_based import MapBased
from surgeline.errors import unknown_name
from surgeline.maps import Characteristic
from surgeline.modeling import Expression, Input, Output, Parameter, time
from surgeline.modeling.smooth import clip

LAYERS = ("continuous", "printed")
#: The printed layer jumps at its edges. Each jump is spread over this share of the layer, so that it can be integrated.
EDGE = 1e-3


class SlidingModeLaw(MapBased):
    """Clears rotating stall by holding the flow right of the pressure peak (Liaw and Huang 2001, eqs. 19 to 21).

    It works for a characteristic of any shape. While the flow is below the set point, the law adds enough pressure to
    overcome the lowest pressure rise around the annulus. So its actuator must be able to raise the pressure, and `drop`
    is mostly negative. The flow settles up to `boundary_layer` above the set point.

    The set point must lie right of the peak, since the law widens the region of attraction of a stable point, but does
    not move the stability limit. With `layer="printed"`, the boundary layer keeps a misprinted sign of the paper, and
    the flow then slides along the layer's lower edge.
    """

    flow_setpoint = Parameter(2.076, unit="kg/s", description="Mass flow at the wanted operating point")
    rise_setpoint = Parameter(2.551, unit="Pa", difference=True, description="Pressure rise at that point")
    boundary_layer = Parameter(0.05, unit="kg/s", positive=True, description="delta: half the width of the switch")
    wave_flow = Parameter(0.3, unit="kg/s", positive=True, description="W: a stall wave of amplitude 1")
    start = Parameter(0.0, unit="s", description="The drop is zero before this time")
    m_flow = Input(unit="kg/s", description="Measured mass flow")
    pressure = Input(unit="Pa", description="Measured plenum pressure")
    amplitude = Input(0.0, description="Measured amplitude of the stall wave")
    speed = Input(1.0, unit="rad/s", description="Shaft speed")
    drop = Output(unit="Pa", difference=True, description="Commanded pressure drop: minus the paper's u1")

    def __init__(self, characteristic: Characteristic, layer: str = "continuous", **values: Any) -> None:
        if layer not in LAYERS:
            raise unknown_name("layer", layer, LAYERS, "SlidingModeLaw")
        self.layer = layer
        super().__init__(characteristic, **values)

    def equations(self) -> Iterator[Expression]:
        crest = self.m_flow + self.wave_flow * ca.fabs(self.amplitude)
        push = self.rise_setpoint - ca.fmin(self.predicted(crest, self.speed).pressure_rise, 0)
        # 0 at the layer's upper edge and 1 at its lower one.
        depth = (1 - (self.m_flow - self.flow_setpoint) / self.boundary_layer) / 2
        share = clip(depth, 0, 1)
        if self.layer == "printed":
            share -= clip(ca.fmin(depth, 1 - depth) / EDGE, 0, 1)
        added = self.pressure - self.suction_pressure - self.rise_setpoint + share * push
        yield self.drop == ca.if_else(time >= self.start, -added, 0)
