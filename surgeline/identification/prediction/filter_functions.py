"""The Kalman filter of a fit, as two CasADi functions that carry their exact derivatives along one direction.

One pass through a record gives the derivatives in one unknown, so the code does not grow with their number. The filter
takes one sample at a time. That makes each prediction error a scalar, also where samples share a time or are missing.
"""

from __future__ import annotations

import threading
from collections.abc import Hashable, Sequence
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from surgeline.control.kalman_step import Belief, KalmanStep
from surgeline.control.matrices import solved, solved_in_scalars, split, stacked
from surgeline.control.plant_model import PlantModel
from surgeline.errors import SurgelineError, listing
from surgeline.identification.prediction.filter_loop import FilterLoop
from surgeline.identification.time_record import TimeRecord
from surgeline.simulation.plant import CompiledPlant
from surgeline.simulation.start.first_point import after_first_instant
from surgeline.symbolic.failing_calls import needing_derivatives
from surgeline.symbolic.forms import reads

#: The work of a step grows with the cube of the number of states.
MOST_STATES = 30
#: Up to this many states, the matrices are written out entry by entry. That is quicker to run, and slower to build.
_MOST_WRITTEN_OUT = 4

_filters: WeakKeyDictionary[CompiledPlant, dict[Hashable, FitFilter]] = WeakKeyDictionary()
# The searches of one fit run on threads, and all begin by asking for the same code.
_building = threading.Lock()


def filter_of(record: TimeRecord, values: np.ndarray) -> FitFilter:
    """It is made and built once, and kept for as long as the Model lives."""
    settings = record.settings
    problem, run, _ = record.plain_run(values, np.array([record.begin]))
    measured = [channel.name for channel in record.channels]
    estimated = list(record.parameter_columns)
    key = (problem, tuple(measured), tuple(estimated))
    with _building, needing_derivatives():
        known = _filters.setdefault(settings.plant, {})
        if key not in known:
            plant = PlantModel(settings.plant, after_first_instant(problem, run))
            _check_plant(plant, estimated)
            known[key] = FitFilter(plant, measured, estimated)
        known[key].loop.build(settings.solver)
    return known[key]


def _check_plant(plant: PlantModel, estimated: Sequence[str]) -> None:
    dae = plant.dae
    if len(plant.states) > MOST_STATES:
        reason = f"takes {MOST_STATES} states at most, and {dae.name} has {len(plant.states)}"
    elif components := plant.with_acting_events(given=()):
        reason = f"cannot follow the events of {listing(components)}"
    elif dae.delays:
        reason = f"cannot follow the delays of {listing(delay.origin.component for delay in dae.delays)}"
    elif moving := {estimated[row] for read in reads(dae.breakpoints, plant.symbols(estimated)) for row in read}:
        reason = f"has no derivative in {listing(sorted(moving))}, which sets the time of a step or a corner"
    else:
        return
    raise SurgelineError(f"The Kalman filter behind `process_noise` {reason}.")


class FitFilter:
    """The arguments of its loop, in which a prime marks the derivatives along the direction:

    memory      belief, belief'. A belief is the mean, the upper triangle of the covariance, and z.
    constants   d, p, process noise, d', the estimated entries of p', process noise', curvature'
    a step      its start, its length, the inputs and their slopes
    a sample    its time, the inputs and their slopes, its channel, its reading, sensor, sensor'
    outputs     error, log variance, error', log variance'

    A sensor is its gain, its shift and its noise level. An error is the prediction less the reading.
    With a curvature' of 1, the direction adds the terms of second order in the states' errors, which the filter omits.
    """

    def __init__(self, plant: PlantModel, measured: Sequence[str], estimated: Sequence[str]) -> None:
        dae = plant.dae
        self.plant = plant
        inputs = [quantity.name for quantity in dae.inputs]
        signals = [*inputs, *(f"der({name})" for name in inputs)]
        parameters = [quantity.name for quantity in dae.parameters]
        discretes = [quantity.name for quantity in dae.named_discretes]
        #: The places in `p` of the estimated parameters, and how many Discretes the equations can read.
        self.estimated_rows = [parameters.index(name) for name in estimated]
        self.discrete_count = len(discretes)

        self._is_written_out = len(plant.states) <= _MOST_WRITTEN_OUT
        solve = solved_in_scalars if self._is_written_out else solved
        # The period is only a default, and each step is given its own.
        self._step = KalmanStep(plant, 1.0, 1, measured, [], [*signals, *discretes, *parameters], solve)
        self._triangle = ca.Sparsity.upper(len(plant.states))
        self._belief = ca.MX.sym("belief", len(plant.states) + self._triangle.nnz() + len(plant.z0))
        self._constants = ca.MX.sym("constants", len(discretes) + len(parameters) + len(plant.states))
        self._given, self._process_noise = split(self._constants, len(discretes) + len(parameters), len(plant.states))
        self._signals = ca.MX.sym("signals", len(signals))
        self.loop = FilterLoop(self._predicting(), self._correcting(len(measured)))

    def certain_belief(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """A belief without any doubt, or its derivative. The initial values are known, or are unknowns of the fit."""
        return np.concatenate([x, np.zeros(self._triangle.nnz()), z])

    def _predicting(self) -> ca.Function:
        t = ca.MX.sym("t")
        length = ca.MX.sym("length")
        known = stacked([self._signals, self._given])
        before = self._unpacked()
        belief = self._step.predict(before, t, known, self._process_noise, length)
        bend = length * self._step.model.curvature(self._step.point(before, t, known), before.covariance)
        bends = [stacked([bend, ca.MX.zeros(self._belief.numel() - bend.numel())]), ca.MX(0, 1)]
        return self._with_tangents(
            "predict", [t, length, self._signals], ca.MX.sym("none", 0), [self._packed(belief)], bends
        )

    def _correcting(self, channels: int) -> ca.Function:
        t = ca.MX.sym("t")
        channel = ca.MX.sym("channel")
        reading = ca.MX.sym("reading")
        sensor = ca.MX.sym("sensor", 3)
        gain, shift, noise = ca.vertsplit(sensor)
        is_present = channel == ca.DM(range(channels))
        # The filter works in the variable's own terms.
        values = ca.repmat((reading - shift) / gain, channels)
        levels = ca.repmat(noise / ca.fabs(gain), channels)
        known = stacked([self._signals, self._given])
        before = self._unpacked()
        correction = self._step.correct(before, t, known, values, levels, is_present)

        error = -gain * ca.sum1(correction.innovation)
        variance = gain**2 * ca.dot(is_present, ca.diag(correction.covariance))
        low, high = np.transpose([self.plant.bounds(name) for name in self.plant.states])
        belief = correction.belief._replace(mean=ca.fmin(ca.fmax(correction.belief.mean, low), high))
        results = [self._packed(belief), stacked([error, ca.log(variance)])]

        point = self._step.point(before, t, known)
        bend = self._step.model.curvature(point, before.covariance, self._step.measurements)
        # To the filter, that is a shift of the sensor.
        bends = [ca.MX.zeros(self._belief.numel()), stacked([0, gain * ca.sum1(ca.if_else(is_present, bend, 0)), 0])]
        return self._with_tangents("correct", [t, self._signals, channel, reading], sensor, results, bends)

    def _unpacked(self) -> Belief:
        mean, upper, z = split(self._belief, len(self.plant.states), self._triangle.nnz(), len(self.plant.z0))
        return Belief(mean, ca.triu2symm(ca.MX(self._triangle, upper)), z)

    def _packed(self, belief: Belief) -> ca.MX:
        return stacked([belief.mean, ca.project(belief.covariance, self._triangle).nz[:], belief.rest])

    def _with_tangents(
        self, name: str, fixed: list[ca.MX], sensor: ca.MX, results: list[ca.MX], bends: list[ca.MX]
    ) -> ca.Function:
        """A function as `FilterLoop` takes it. A row is `fixed`, then `sensor` and its derivatives.

        `bends` are what the plant's curvature adds to the belief and to the sensor.
        """
        symbols = [self._belief, self._constants, ca.vertcat(*fixed), sensor]
        plain = ca.Function(f"{name}_once", symbols, results)
        bent = ca.Function(f"{name}_bent", symbols, [stacked(bends)])
        straight = ca.Function(f"{name}_straight", symbols, [ca.MX.zeros(bent.nnz_out(0))])
        bending = ca.Function.if_else(f"{name}_bending", bent, straight)
        kind: type[ca.MX | ca.SX] = ca.MX
        if self._is_written_out:
            plain = plain.expand()
            kind = ca.SX
        belief, constants, row, sensor = (kind.sym("argument", symbol.numel()) for symbol in symbols)
        results = plain.call([belief, constants, row, sensor], True, False)

        # Only the estimated parameters get a direction, since the derivative in another may not be finite.
        moves = self._moving_constants()
        picking = ca.DM(ca.Sparsity.triplet(constants.numel(), len(moves), moves, list(range(len(moves)))), 1)
        sizes = (belief.numel(), len(moves), sensor.numel(), 1)
        of_belief, of_constants, of_sensor, of_curvature = (kind.sym("seed", size) for size in sizes)
        belief_bend, sensor_bend = split(
            bending(of_curvature, belief, constants, row, sensor), belief.numel(), sensor.numel()
        )
        seeds = [of_belief + belief_bend, picking @ of_constants, of_sensor + sensor_bend]
        (tangents,) = ca.forward(results, [belief, constants, sensor], [seeds])
        arguments = [
            ca.vertcat(belief, of_belief),
            ca.vertcat(constants, of_constants, of_curvature),
            ca.vertcat(row, sensor, of_sensor),
        ]
        outputs = [ca.densify(ca.vertcat(*pair)) for pair in zip(results, tangents, strict=True)]
        return ca.Function(name, arguments, outputs, {"cse": self._is_written_out})

    def _moving_constants(self) -> list[int]:
        """The places among the constants of those that have a derivative."""
        parameters = [self.discrete_count + row for row in self.estimated_rows]
        return [*range(self.discrete_count), *parameters, *range(self._given.numel(), self._constants.numel())]
