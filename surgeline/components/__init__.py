"""The library of components. Every name in `__all__` is a `type` in plant files."""

from surgeline.components.antisurge import AntiSurgeController
from surgeline.components.arithmetic import Constant, Gain, Integrator, Product, Sum
from surgeline.components.compressor import Compressor
from surgeline.components.controllers import PID, ProportionalSurgeLaw
from surgeline.components.filters import Butterworth, Lag, TransferFunction
from surgeline.components.gas_path import Duct, Plenum, Plug, Reservoir
from surgeline.components.motors import Gearbox, InductionMotor
from surgeline.components.noise import Noise
from surgeline.components.pipe import Pipe
from surgeline.components.ports import GasPort, Passage, ShaftPort
from surgeline.components.shafts import SpeedSource, Spool, TorqueSource
from surgeline.components.signals import Delay, Hysteresis, Quantiser, RateLimit, SampleHold, Saturation, Switch
from surgeline.components.sources import Pulse, Ramp, Sine, Step, Table
from surgeline.components.throttles import CloseCoupledValve, Throttle, VariableOrifice
from surgeline.components.transmitters import FlowTransmitter, Transmitter
from surgeline.components.valves import CheckValve, ControlValve, ReliefValve
from surgeline.components.volumes import Cooler, FlowSource, Volume

__all__ = [
    "PID",
    "AntiSurgeController",
    "Butterworth",
    "CheckValve",
    "CloseCoupledValve",
    "Compressor",
    "Constant",
    "ControlValve",
    "Cooler",
    "Delay",
    "Duct",
    "FlowSource",
    "FlowTransmitter",
    "Gain",
    "GasPort",
    "Gearbox",
    "Hysteresis",
    "InductionMotor",
    "Integrator",
    "Lag",
    "Noise",
    "Passage",
    "Pipe",
    "Plenum",
    "Plug",
    "Product",
    "ProportionalSurgeLaw",
    "Pulse",
    "Quantiser",
    "Ramp",
    "RateLimit",
    "ReliefValve",
    "Reservoir",
    "SampleHold",
    "Saturation",
    "ShaftPort",
    "Sine",
    "SpeedSource",
    "Spool",
    "Step",
    "Sum",
    "Switch",
    "Table",
    "Throttle",
    "TorqueSource",
    "TransferFunction",
    "Transmitter",
    "VariableOrifice",
    "Volume",
]
