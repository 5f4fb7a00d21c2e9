"""The library of components. Every name in `__all__` is a `type` in plant files."""

from surgeline.components.compressor import Compressor
from surgeline.components.controllers import PID, ProportionalSurgeLaw
from surgeline.components.gas_path import Duct, Plenum, Plug, Reservoir
from surgeline.components.ports import GasPort, Passage, ShaftPort
from surgeline.components.shafts import SpeedSource, Spool, TorqueSource
from surgeline.components.sources import Pulse, Ramp, Sine, Step, Table
from surgeline.components.throttles import CloseCoupledValve, Throttle, VariableOrifice

__all__ = [
    "PID",
    "CloseCoupledValve",
    "Compressor",
    "Duct",
    "GasPort",
    "Passage",
    "Plenum",
    "Plug",
    "ProportionalSurgeLaw",
    "Pulse",
    "Ramp",
    "Reservoir",
    "ShaftPort",
    "Sine",
    "SpeedSource",
    "Spool",
    "Step",
    "Table",
    "Throttle",
    "TorqueSource",
    "VariableOrifice",
]
