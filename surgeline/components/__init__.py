"""The library of components. Every name in `__all__` is a `type` in plant files."""

from surgeline.components.antisurge import AntiSurgeController
from surgeline.components.arithmetic import Constant, Gain, Integrator, Product, Sum
from surgeline.components.compressor import Compressor
from surgeline.components.controllers import PID, ProportionalSurgeLaw
from surgeline.components.drive_laws import ScaledSpeedLaw, SpeedSurgeLaw, TorqueSurgeLaw
from surgeline.components.filters import Butterworth, Lag, TransferFunction
from surgeline.components.gas_path import Duct, Plenum, Plug, Reservoir
from surgeline.components.motors import Gearbox, InductionMotor
from surgeline.components.noise import Noise
from surgeline.components.observers import FullOrderObserver, ReducedOrderObserver
from surgeline.components.pipe import Pipe
from surgeline.components.ports import GasPort, Passage, ShaftPort
from surgeline.components.shafts import SpeedSource, Spool, TorqueSource
from surgeline.components.signals import Delay, Hysteresis, Quantiser, RateLimit, SampleHold, Saturation, Switch
from surgeline.components.sliding_mode import SlidingModeLaw
from surgeline.components.sources import Pulse, Ramp, Sine, Step, Table
from surgeline.components.stall import LaggedCompressor, StallCompressor
from surgeline.components.surge_actuators import BleedValve, ElectricDrive, MovableWall, StepperMotor
from surgeline.components.throttle_laws import AdaptiveHighGainLaw, DigitalHighGainLaw, HighGainLaw
from surgeline.components.throttles import CloseCoupledValve, Throttle, VariableOrifice
from surgeline.components.transmitters import FlowTransmitter, Transmitter
from surgeline.components.valve_laws import AdaptiveSurgeLaw, BacksteppingSurgeLaw, FeedbackLinearisingLaw, ValveLossLaw
from surgeline.components.valves import CheckValve, ControlValve, ReliefValve
from surgeline.components.volumes import Cooler, FlowSource, Volume

__all__ = [
    "PID",
    "AdaptiveHighGainLaw",
    "AdaptiveSurgeLaw",
    "AntiSurgeController",
    "BacksteppingSurgeLaw",
    "BleedValve",
    "Butterworth",
    "CheckValve",
    "CloseCoupledValve",
    "Compressor",
    "Constant",
    "ControlValve",
    "Cooler",
    "Delay",
    "DigitalHighGainLaw",
    "Duct",
    "ElectricDrive",
    "FeedbackLinearisingLaw",
    "FlowSource",
    "FlowTransmitter",
    "FullOrderObserver",
    "Gain",
    "GasPort",
    "Gearbox",
    "HighGainLaw",
    "Hysteresis",
    "InductionMotor",
    "Integrator",
    "Lag",
    "LaggedCompressor",
    "MovableWall",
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
    "ReducedOrderObserver",
    "ReliefValve",
    "Reservoir",
    "SampleHold",
    "Saturation",
    "ScaledSpeedLaw",
    "ShaftPort",
    "Sine",
    "SlidingModeLaw",
    "SpeedSource",
    "SpeedSurgeLaw",
    "Spool",
    "StallCompressor",
    "Step",
    "StepperMotor",
    "Sum",
    "Switch",
    "Table",
    "Throttle",
    "TorqueSource",
    "TorqueSurgeLaw",
    "TransferFunction",
    "Transmitter",
    "ValveLossLaw",
    "VariableOrifice",
    "Volume",
]
