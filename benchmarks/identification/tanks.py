"""The cascaded tanks of Schoukens, Mattsson, Wigren and Noel: a pump, two tanks that overflow, and a level sensor."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import casadi as ca
import numpy as np

import surgeline as sl
from surgeline import Component, Input, Output, Parameter, Unknown, Variable, der
from surgeline.modeling import Expression


class Pump(Component):
    gain = Parameter(0.25, min=0, description="Flow for each volt")
    threshold = Parameter(0.0, description="Voltage at which the flow begins")
    bend = Parameter(0.0, description="Share by which the gain grows for each volt")
    voltage = Input()
    flow = Output()

    def equations(self) -> Iterator[Expression]:
        drive = ca.fmax(self.voltage - self.threshold, 0)
        yield self.flow == self.gain * drive * (1 + self.bend * drive)


class Tank(Component):
    """Drains by Torricelli's law, from a hole that may lie below the level's zero."""

    area = Parameter(positive=True)
    drain = Parameter(min=0)
    depth = Parameter(0.0, description="Of the hole")
    exponent = Parameter(0.5, positive=True)
    brim = Parameter()
    caught = Parameter(0.0, min=0, max=1, description="Share of the spill from above that lands in this tank")
    inflow = Input()
    spill_above = Input(0.0)
    level = Variable()
    outflow = Output()
    spill = Output()

    def equations(self) -> Iterator[Expression]:
        net = self.inflow + self.caught * self.spill_above - self.outflow
        yield self.outflow == self.drain * ca.fmax(self.level + self.depth, 0) ** self.exponent
        yield self.spill == ca.if_else(self.level > self.brim, ca.fmax(net, 0), 0)
        yield self.area * der(self.level) == net - self.spill


class Sensor(Component):
    """Reads up to 10 V. The estimation record suggests that its gain is not the same at all levels."""

    ripple = Parameter(0.0, description="Half of what the reading gains on the level around `centre`")
    centre = Parameter(5.0)
    width = Parameter(0.5, positive=True)
    level = Input()
    voltage = Output()

    def equations(self) -> Iterator[Expression]:
        yield self.voltage == ca.fmin(self.level + self.ripple * ca.tanh((self.level - self.centre) / self.width), 10)


def plant() -> sl.System:
    """The upper tank's height and its full outflow are the units of its level and of flow."""
    tanks = sl.System(
        pump=Pump(),
        upper=Tank(area=50, drain=1, brim=1),
        lower=Tank(area=5, drain=0.32, brim=10.2, caught=0.5),
        sensor=Sensor(),
    )
    tanks.connect("pump.flow", "upper.inflow")
    tanks.connect("upper.outflow", "lower.inflow")
    tanks.connect("upper.spill", "lower.spill_above")
    tanks.connect("lower.level", "sensor.level")
    return tanks


ALWAYS = ("pump.gain", "upper.area", "lower.area", "lower.drain", "lower.brim", "lower.caught")
_SENSOR = ("sensor.ripple", "sensor.centre", "sensor.width")
#: The further unknowns of each structure that was compared.
STRUCTURES = {
    "overflow alone": (),
    "+ pump threshold, hole depth": ("pump.threshold", "lower.depth"),
    "+ sensor curve": ("pump.threshold", "lower.depth", *_SENSOR),
    "+ lower exponent": ("pump.threshold", "lower.depth", *_SENSOR, "lower.exponent"),
    "+ upper exponent": ("pump.threshold", "lower.depth", *_SENSOR, "lower.exponent", "upper.exponent"),
    "+ pump curve": ("pump.threshold", "lower.depth", *_SENSOR, "lower.exponent", "upper.exponent", "pump.bend"),
}
#: The one with the least held-out error, as `choose` finds it.
CHOSEN = STRUCTURES["+ upper exponent"]
FOLDS = 8


def record(folder: Path, which: str, hidden: slice = slice(0)) -> sl.Experiment:
    """The estimation record, "Est", or the test record, "Val"."""
    file = sl.read_measurements(folder / "measured" / "cascaded_tanks" / "dataBenchmark.csv")
    measured = file[f"y{which}"].copy()
    measured[hidden] = np.nan
    return sl.Experiment(file.t, {"sensor.voltage": measured}, inputs={"pump.voltage": file.samples(f"u{which}", True)})


def fitted(model: sl.Model, experiment: sl.Experiment, extras: Sequence[str], near: sl.Fit | None = None) -> sl.Fit:
    """The benchmark states that both records begin in the same state, so that state is a shared unknown."""
    starts = {"upper.level": 0.5, "lower.level": 5.2, **(near.values if near else {})}
    estimate = {name: Unknown(starts.get(name)) for name in (*ALWAYS, *extras, "upper.level", "lower.level")}
    with warnings.catch_warnings(action="ignore", category=sl.SurgelineWarning):
        return sl.fit(model, experiment, estimate, shooting="single" if near else "auto", rtol=1e-6, atol=1e-8)


def held_out_error(model: sl.Model, folder: Path, extras: Sequence[str], near: sl.Fit) -> float:
    """The rms error on each eighth of the estimation record, when that eighth is hidden from the fit."""
    whole, squares = record(folder, "Est"), []
    for fold in range(FOLDS):
        hidden = slice(max(fold * len(whole.t) // FOLDS, 1), (fold + 1) * len(whole.t) // FOLDS)
        (both,) = fitted(model, record(folder, "Est", hidden), extras, near).validate(whole).comparisons
        squares.append((both.fitted - both.measured)[hidden] ** 2)
    return float(np.sqrt(np.concatenate(squares).mean()))


def choose(model: sl.Model, folder: Path) -> Sequence[str]:
    """The structure with the least held-out error. This reads the estimation record alone."""
    errors: dict[Sequence[str], float] = {}
    for label, extras in STRUCTURES.items():
        fit = fitted(model, record(folder, "Est"), extras)
        errors[extras] = held_out_error(model, folder, extras, fit)
        print(f"  {label:30} fit {fit.rmse['sensor.voltage']:.3f} V, held out {errors[extras]:.3f} V")
    return min(errors, key=errors.__getitem__)
