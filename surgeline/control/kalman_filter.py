"""An extended Kalman filter as a component."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from surgeline.compiler.kernels import kernel
from surgeline.control.argument_checks import (
    MOST_SUBSTEPS,
    about,
    count,
    duration,
    named_values,
    parameter,
    signal_name,
)
from surgeline.control.kalman_step import Belief, KalmanStep
from surgeline.control.matrices import all_finite, split, stacked
from surgeline.control.plant_model import PlantModel, plant_model
from surgeline.control.ticking import MISSING, Hold, hidden, join, or_missing
from surgeline.errors import SurgelineError, listing, unknown_name
from surgeline.modeling import Component, Event, Expression, Input, Output, every, expect, time
from surgeline.modeling.groups import Hidden, Ticker, declare
from surgeline.simulation.model import Model
from surgeline.symbolic.columns import column

#: The defaults, as shares of a variable's usual size.
MEASUREMENT_NOISE = 1e-3
PROCESS_NOISE = 1e-3
DRIFT = 1e-3
UNCERTAINTY = 0.1

#: The values of `status` besides zero.
BAD_INPUT = 1
NOT_FINITE = 2


@dataclass(frozen=True)
class Wiring:
    """A filter's signals by the plant's names, for a controller that makes it a part."""

    states: list[str]
    measured: list[str]
    tracked: list[str]
    inputs: list[str]
    #: The inputs that reach a measurement or an output at once. Only these are read at the tick itself, since a
    #: controller that sets one may be waiting for the estimate.
    direct: set[str]
    #: The symbols of the Outputs for the states and the tracked values.
    estimates: list[Expression]


class KalmanFilter(Component):
    """Estimates the states of `plant`, a component or a compiled model, once a `period`.

    measured: the variables that have a sensor, each with the standard deviation of its noise.
    inputs: the plant's Inputs, Discretes and Parameters that the filter is told. The others keep their start values.
    track: Parameters or Inputs to estimate too, each with the standard deviation of its drift in one second.
    process_noise: for states, the standard deviation of what disturbances add in one second. Others get none.
    uncertainty: for states and tracked values, the standard deviation at the start.
    outputs: further variables to estimate.
    substeps: the steps into which a period is divided, for a plant that is far from linear within one.

    A list of names in place of a dict takes the defaults: 0.1 % of the usual size for each noise and drift, and 10 %
    for the uncertainty. Without `process_noise`, every state has it.

    For each NAME of the plant, the Inputs are `measured.NAME` and `input.NAME`, and the Outputs `estimate.NAME`,
    `deviation.NAME` and `innovation.NAME`. The settings are the Parameters `noise.NAME`, `process_noise.NAME` and
    `uncertainty.NAME`. `status` is 1 after a signal that is not finite, which the step does without. It is 2 if the
    model gave no finite value; the part of the step that needed it is then left out.
    """

    status = Output(description="0 if all is well, 1 after a signal that is not finite, 2 if the model failed")

    def __init__(
        self,
        plant: Component | Model,
        /,
        *,
        period: float | str,
        measured: Mapping[str, Any] | Sequence[str],
        inputs: Sequence[str] = (),
        track: Mapping[str, Any] | Sequence[str] = (),
        process_noise: Mapping[str, Any] | Sequence[str] | None = None,
        uncertainty: Mapping[str, Any] | None = None,
        outputs: Sequence[str] = (),
        substeps: int = 1,
    ) -> None:
        self._period = duration(period, "The period")
        substeps = count(substeps, "substeps", MOST_SUBSTEPS)
        model = plant if isinstance(plant, PlantModel) else plant_model(plant)
        noises = named_values(measured, "measured", model)
        drifts = named_values(track, "track", model)
        known = list(named_values(inputs, "inputs", model))
        _check_names(model, list(noises), list(drifts), known)
        estimated = [*model.states, *drifts]
        asked = dict.fromkeys([*noises, *named_values(outputs, "outputs", model)])
        shown = [name for name in asked if name not in estimated]

        def signals(group: str, names: Iterable[str], kind: type[Input | Output], **more: Any) -> list[Expression]:
            declared = {name: kind(**about(model.dae.quantity(name)) | more) for name in names}
            return [declare(self, f"{group}.{signal_name(name)}", own) for name, own in declared.items()]

        self._readings = signals("measured", noises, Input)
        self._inputs = signals("input", known, Input)
        estimates = signals("estimate", estimated, Output)
        #: What the kernel gives after the memory that it needs itself.
        self._results = [
            *signals("estimate", shown, Output),
            *signals("deviation", estimated, Output, difference=True),
            *signals("innovation", noises, Output, difference=True),
            self.status,
        ]
        direct = model.read_at_once([*noises, *shown], known)
        self._wiring = Wiring(model.states, list(noises), list(drifts), known, direct, estimates)
        self._declare_settings(model, noises, drifts, process_noise, uncertainty)

        step = KalmanStep(model, self._period, substeps, list(noises), list(drifts), known)
        # A predictive controller that makes a filter from its own PlantModel gives this warning itself.
        if not isinstance(plant, PlantModel):
            model.warn_of_what_is_left_out("Kalman filter", [*known, *drifts])
        self._kernel = _kernel(step, estimated, shown, len(known), len(noises))
        known_starts = [model.start(name) for name in known]
        triangle = [0.0] * (step.size * (step.size + 1) // 2)
        self._memory = hidden([*step.start_mean, *triangle, *step.start_rest, *known_starts, 0])
        shown_starts = np.nan_to_num([model.start(name) for name in shown])
        self._shown = hidden([*shown_starts, *[0] * (len(self._results) - len(shown))])
        self._count = Hidden()
        self._ticker = Ticker(self._period)
        self._hold = Hold(self._period, self._inputs, known_starts)

    def attach(self, plant: Component, name: str = "filter") -> None:
        """Add the filter to a plant, and connect its measurements and inputs to the variables of the same names."""
        join(plant, name, self, {"measured": self._wiring.measured, "input": self._wiring.inputs})

    def equations(self) -> Iterator[Expression]:
        for estimate, mean in zip(self._wiring.estimates, self._memory, strict=False):
            yield estimate == mean
        for output, value in zip(self._results, self._shown, strict=True):
            yield output == value

    def events(self) -> Iterator[Event]:
        earlier = self._hold.earlier
        now = [
            signal if name in self._wiring.direct else held
            for name, signal, held in zip(self._wiring.inputs, self._inputs, earlier, strict=True)
        ]
        is_due = self._ticker.count != self._count
        signals = [*earlier, or_missing(now), or_missing(self._readings)]
        new = ca.vertsplit(self._kernel(column([is_due, time, *self._memory, *signals, *self._settings])))
        size = len(self._memory)
        yield every(self._period, _memory=new[:size], _shown=new[size:], _count=self._count + 1)
        yield expect(self.status != BAD_INPUT, "The Kalman filter did without a signal that was not finite")
        yield expect(self.status != NOT_FINITE, "The Kalman filter's model failed at its estimate, which is doubtful")

    def _declare_settings(
        self, model: PlantModel, noises: dict[str, Any], drifts: dict[str, Any], process_noise: Any, uncertainty: Any
    ) -> None:
        def setting(group: str, name: str, value: Any, share: float, **bound: Any) -> Expression:
            if value is None:
                value = share * model.scale(name)
            unit = model.dae.quantity(name).unit
            declaration = parameter(f"The {group} of {name}", value, unit=unit, difference=True, **bound)
            return declare(self, f"{group}.{signal_name(name)}", declaration)

        estimated = [*model.states, *drifts]
        disturbed = named_values(model.states if process_noise is None else process_noise, "process_noise", model)
        doubts = named_values(uncertainty, "uncertainty", model)
        for name in disturbed.keys() - set(model.states):
            raise unknown_name("state", name, model.states, "`process_noise` is for states, and the plant")
        for name in doubts.keys() - set(estimated):
            raise unknown_name("state or tracked value", name, estimated, "`uncertainty` is wrong: the filter")
        self._settings = [
            *(setting("noise", name, value, MEASUREMENT_NOISE, positive=True) for name, value in noises.items()),
            *(setting("process_noise", name, disturbed.get(name, 0), PROCESS_NOISE, min=0) for name in model.states),
            *(setting("process_noise", name, value, DRIFT, min=0) for name, value in drifts.items()),
            *(setting("uncertainty", name, doubts.get(name), UNCERTAINTY, min=0) for name in estimated),
        ]


def wiring_of(kalman_filter: KalmanFilter) -> Wiring:
    return vars(kalman_filter)["_wiring"]


def _check_names(model: PlantModel, measured: list[str], tracked: list[str], known: list[str]) -> None:
    if not measured:
        raise SurgelineError("A Kalman filter needs at least one variable under `measured`.")
    if both := [name for name in tracked if name in known]:
        raise SurgelineError(f"{listing(both)} cannot be both tracked and known as an input.")
    for name in known:
        model.settable(name, "an input")
    for name in tracked:
        model.settable(name, "tracked")
    if unseen := [name for name in tracked if not model.reaches(name, measured)]:
        raise SurgelineError(f"{listing(unseen)} cannot be tracked: no measured variable depends on it.")


def _kernel(step: KalmanStep, estimated: list[str], shown: list[str], inputs: int, readings: int) -> ca.Function:
    """From the time, the memory, the signals and the settings to the new memory, followed by the results."""
    plant = step.model.plant
    triangle = ca.Sparsity.upper(step.size)
    memory_sizes = (step.size, triangle.nnz(), len(step.start_rest), inputs, 1)
    sizes = (1, *memory_sizes, inputs, inputs, readings, readings, len(estimated), len(estimated))
    arguments = ca.MX.sym("arguments", sum(sizes))
    t, mean, upper, rest, last_good, has_begun, *others = split(arguments, *sizes)
    earlier, now, values, noise, process_noise, uncertainty = others
    held = ca.if_else(earlier < MISSING, earlier, last_good)
    known = ca.if_else(now < MISSING, now, held)
    is_bad = ca.mmax(stacked([earlier, now, values])) >= MISSING

    # Without a prediction, at the start or after a failure, the filter is as uncertain as it was made.
    variances = stacked([uncertainty**2, ca.MX.zeros(step.size - len(estimated))])
    unpredicted = Belief(mean, ca.densify(ca.diag(variances)), rest)
    stored = Belief(mean, ca.triu2symm(ca.MX(triangle, upper)), rest)
    predicted = step.predict(stored, t - step.model.period, held, process_noise)
    is_predicted = ca.logic_and(has_begun, all_finite(*predicted))
    prior = _chosen(is_predicted, predicted, unpredicted)

    correction = step.correct(prior, t, known, values, noise, values < MISSING)
    is_corrected = all_finite(*correction.belief, correction.innovation)
    belief = _chosen(is_corrected, correction.belief, prior)
    unbounded = [(-math.inf, math.inf)] * (step.size - len(estimated))
    low, high = np.transpose([*map(plant.bounds, estimated), *unbounded])
    belief = belief._replace(mean=ca.fmin(ca.fmax(belief.mean, low), high))

    outputs = ca.MX(0, 1)
    if shown:
        outputs, *_ = step.model.read(step.model.reader(shown), step.point(belief, t, known))
    is_sound = is_corrected * (is_predicted == has_begun) * all_finite(outputs)
    results = [
        belief.mean,
        ca.project(belief.covariance, triangle).nz[:],
        belief.rest,
        held,
        ca.MX(1),
        ca.if_else(ca.fabs(outputs) < math.inf, outputs, 0),
        ca.sqrt(ca.fmax(ca.diag(belief.covariance)[: len(estimated)], 0)),
        ca.if_else(is_corrected, correction.innovation, 0),
        ca.if_else(is_sound, BAD_INPUT * is_bad, NOT_FINITE),
    ]
    return kernel("kalman_filter", arguments, stacked(results))


def _chosen(condition: ca.MX, first: Belief, second: Belief) -> Belief:
    return Belief(*(ca.densify(ca.if_else(condition, a, b)) for a, b in zip(first, second, strict=True)))
