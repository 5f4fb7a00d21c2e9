"""A nonlinear model predictive controller as a component."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import casadi as ca

from surgeline.control.argument_checks import (
    MOST_SUBSTEPS,
    about,
    count,
    duration,
    named_values,
    parameter,
    signal_name,
)
from surgeline.control.discrete_model import DiscreteModel
from surgeline.control.kalman_filter import KalmanFilter, Wiring, wiring_of
from surgeline.control.mpc_kernels import BAD_INPUT, NOT_FINITE, NOT_SOLVED, Kernels
from surgeline.control.mpc_settings import (
    Settings,
    controlled_settings,
    horizon_steps,
    manipulated_settings,
    move_steps,
)
from surgeline.control.planning import Outline
from surgeline.control.plant_model import PlantModel, plant_model
from surgeline.control.ticking import MISSING, hidden, join, or_missing
from surgeline.errors import SurgelineError, listing, warn
from surgeline.modeling import Component, Event, Expression, Input, Output, every, expect, time
from surgeline.modeling.component import members
from surgeline.modeling.events import Update
from surgeline.modeling.groups import Group, Hidden, Ticker, declare
from surgeline.modeling.scope import Slot, contents_of
from surgeline.simulation.model import Model
from surgeline.symbolic.columns import column

MOST_ITERATIONS = 50
#: The default of `offset_time`, as a share of the horizon.
OFFSET_TIME = 0.1

_SIGNS = {"min": 1, "max": -1}
_FAILURES = {
    BAD_INPUT: "a signal was not finite",
    NOT_FINITE: "its model failed at the estimate or in the prediction",
    NOT_SOLVED: "its limits contradict each other, or the solver did not converge",
}


class MPC(Component):
    """Once a `period`, plans the inputs of `plant` over the `horizon`, and commands the first move.

    manipulated: for each Input to set, a dict with any of
        "min" and "max"; "max_rise" and "max_fall", a second; "safe", the command after a failed step, which by
        default is the last one; and "move", the change that costs as much as one tolerance of error for one period.
    controlled: for any variables, a dict with a "setpoint", or a soft "min" or "max", and the "tolerance" in which
        its errors are counted. A manipulated input may have a set point too.
    moves: in how many periods the planned inputs may change, 3 by default. Or the times at which they may, from 0.
    estimator: a KalmanFilter. A copy of it, which is told the commands, becomes the part `estimator`. Without one,
        all states are measured.
    inputs: the plant's other Inputs, Discretes and Parameters that the controller is told.
    offset_time: the time constant with which it learns its model's errors; by default a tenth of the horizon.
    iterations: Gauss-Newton steps a period. One, from the last plan, is the real-time iteration.
    substeps: the steps into which the prediction divides a period.

    The cost is the sum of (error / tolerance)^2 over the horizon, and of (change / move)^2 over the moves. By default
    a tolerance is 1 % of the variable's usual size, and a move 1 % of the input's range. Dead times are the plant's.

    For each NAME of the plant, the Inputs are `measured.NAME`, `input.NAME` and `setpoint.NAME`, and the Outputs
    `command.NAME`. The other settings are Parameters, such as `max.NAME`. `status` is 0 after a good step, 1 if a
    signal was not finite, 2 if the model failed, and 3 if the problem was not solved.
    """

    status = Output(
        description="0 if all is well, 1 after a signal that is not finite, 2 if the model failed, 3 if unsolved"
    )

    def __init__(
        self,
        plant: Component | Model,
        /,
        *,
        period: float | str,
        horizon: float | str,
        manipulated: Mapping[str, Mapping[str, Any]] | Sequence[str],
        controlled: Mapping[str, Mapping[str, Any]],
        moves: int | Sequence[float | str] | None = None,
        estimator: KalmanFilter | None = None,
        inputs: Sequence[str] = (),
        offset_time: float | str | None = None,
        iterations: int = 1,
        substeps: int = 1,
    ) -> None:
        self._period = duration(period, "The period")
        steps = horizon_steps(horizon, self._period)
        iterations = count(iterations, "iterations", MOST_ITERATIONS)
        substeps = count(substeps, "substeps", MOST_SUBSTEPS)
        model = plant_model(plant)
        levers = manipulated_settings(manipulated, model)
        goals = controlled_settings(controlled, model, levers)
        self._manipulated = list(levers)
        self._controlled = list(goals)
        self._told = [name for name in named_values(inputs, "inputs", model) if name not in levers]
        outline = _outline(model, steps, move_steps(moves, self._period, steps, len(levers)), levers, goals)
        self._settings = {
            (key, name): declare(self, f"{key}.{signal_name(name)}", declaration)
            for name, own in [*levers.items(), *goals.items()]
            for key, declaration in own.items()
        }
        if offset_time is None:
            offset_time = OFFSET_TIME * steps * self._period
        self.offset_time = parameter("offset_time", offset_time, unit="s", positive=True)

        aimed = [name for name, own in goals.items() if "setpoint" in own and name not in levers]
        self._has_estimator = estimator is not None
        if estimator is None:
            measured = list(dict.fromkeys([*model.states, *aimed]))
            tracked = []
        else:
            wiring = self._adopt(estimator, plant, model)
            measured = wiring.measured
            tracked = wiring.tracked
        if unmeasured := [name for name in aimed if name not in measured]:
            warn(
                f"The estimator does not measure {listing(unmeasured)}, so the controller holds only the estimate at "
                "its set point. An error in the model will leave an offset."
            )
        self._declare_signals(model, measured)
        self._estimated = [*model.states, *tracked]
        known = [*tracked, *self._told]
        model.warn_of_what_is_left_out("predictive controller", [*levers, *known])

        discrete = DiscreteModel(model, self._period, substeps, list(levers), known)
        kernels = Kernels(discrete, list(goals), known, outline)
        self._tracking = kernels.tracking([row for row, name in enumerate(goals) if name in measured])
        self._planning = kernels.planning(iterations)
        self._record = hidden(kernels.start_record)
        self._plan = hidden([model.start(name) for name in levers] * len(outline.moves))
        #: For each input, the ticks for which it has had no effect in the prediction.
        self._idle = hidden([0] * len(levers))
        self._steps = steps
        self._is_cut_short = Hidden()
        self._status = Hidden()
        self._count = Hidden()
        self._ticker = Ticker(self._period)

    def attach(self, plant: Component, name: str = "mpc") -> None:
        """Add the controller to a plant, and connect its signals to the variables of the same names."""
        join(plant, name, self, {"measured": list(self._readings), "input": self._told, "command": self._manipulated})

    def equations(self) -> Iterator[Expression]:
        yield self.status == self._status
        for command, planned in zip(self._commands, self._plan, strict=False):
            yield command == planned

    def events(self) -> Iterator[Event]:
        yield every(self._period, _count=self._count + 1, **self._step())
        for code, cause in _FAILURES.items():
            yield expect(self.status != code, f"The predictive controller fell back on its safe command: {cause}")
        yield expect(
            self._is_cut_short == 0,
            "The predictive controller planned over a part of its horizon only: after that, its last plan led to where "
            "the model fails or runs away, as in deep surge. More `substeps` may follow it further",
        )
        for name, ticks in zip(self._manipulated, self._idle, strict=True):
            yield expect(
                ticks < self._steps,
                f"For the length of a horizon, {name} has had no effect on any controlled variable in the prediction. "
                "It may be in a dead band, at a rate limit or past the end of its travel, or its dead time may exceed "
                "the horizon",
            )

    def _step(self) -> dict[str, Update]:
        """The updates of a tick."""
        inputs = len(self._manipulated)
        is_due = self._ticker.count != self._count
        last = self._plan[:inputs]
        tracked = self._tracking(column([is_due, time, *self._record, *last, self._signals(), self.offset_time]))
        *record, status = ca.vertsplit(tracked)
        setpoints = or_missing(self._each("setpoint", self._controlled))
        status = ca.if_else(ca.mmax(column([0, setpoints])) < MISSING, status, BAD_INPUT)
        if self._has_estimator:
            status = ca.fmax(status, self.estimator.status)

        is_ready = ca.logic_and(is_due, status == 0)
        planned = self._planning(column([is_ready, time, *record, *self._plan, self._tuning(setpoints)]))
        *numbers, is_whole, outcome = ca.vertsplit(planned)
        plan = column(numbers[:-inputs])
        has_effect = column(numbers[-inputs:])
        status = ca.fmax(status, outcome)
        safe = [self._settings.get(("safe", name), held) for name, held in zip(self._manipulated, last, strict=True)]
        safe_plan = column(safe * (len(self._plan) // inputs))
        updates: dict[str, Update] = {
            "_record": record,
            "_plan": ca.vertsplit(ca.if_else(status, safe_plan, plan)),
            "_idle": ca.vertsplit(ca.if_else(ca.logic_or(status, has_effect), 0, column(self._idle) + 1)),
            "_is_cut_short": ca.if_else(status, 0, 1 - is_whole),
            "_status": status,
        }
        if self._has_estimator:
            updates["_samples"] = ca.vertsplit(or_missing(self._readings.values()))
        return updates

    def _adopt(self, estimator: KalmanFilter, plant: Component | Model, model: PlantModel) -> Wiring:
        """Make a filter like this one a part, and tell it all that the controller knows."""
        if not isinstance(estimator, KalmanFilter):
            raise SurgelineError(f"The estimator must be a KalmanFilter, not {type(estimator).__name__}.")
        (own_plant,), keywords = contents_of(estimator).arguments
        if not math.isclose(duration(keywords["period"], "The period"), self._period):
            raise SurgelineError(f"The estimator must have the controller's period, {self._period:g} s.")
        if wiring_of(estimator).states != model.states:
            raise SurgelineError("The estimator's plant has other states than the controller's. Make both from one.")
        self._told = list(dict.fromkeys([*self._told, *wiring_of(estimator).inputs]))
        self._told = [name for name in self._told if name not in self._manipulated]
        keywords = {**keywords, "period": self._period, "inputs": [*self._manipulated, *self._told]}
        self.estimator = KalmanFilter(model if own_plant is plant else own_plant, **keywords)  # type: ignore[arg-type]
        _copy_settings(estimator, self.estimator)
        # The readings are taken before the commands change.
        wiring = wiring_of(self.estimator)
        wiring.direct.difference_update(self._manipulated)
        return wiring

    def _declare_signals(self, model: PlantModel, measured: list[str]) -> None:
        def signal(group: str, name: str, kind: type[Input | Output]) -> Expression:
            return declare(self, f"{group}.{signal_name(name)}", kind(**about(model.dae.quantity(name))))

        for name in self._told:
            model.settable(name, "an input")
        self._readings = {name: signal("measured", name, Input) for name in measured}
        self._inputs = [signal("input", name, Input) for name in self._told]
        self._commands = [signal("command", name, Output) for name in self._manipulated]
        if not self._has_estimator:
            return
        # If a reading follows a command at once, the filter and the controller would wait for each other's updates.
        # So the controller samples the readings itself.
        self._samples = hidden([model.start(name) for name in measured])
        for row, name in enumerate(measured):
            self.connect(f"_samples[{row}]", f"estimator.measured.{signal_name(name)}")
        for group, names in (("command", self._manipulated), ("input", self._told)):
            for name in names:
                self.connect(f"{group}.{name}", f"estimator.input.{name}")

    def _signals(self) -> Expression:
        """The states, the known values, and the controlled variables that are measured."""
        if self._has_estimator:
            estimates = wiring_of(self.estimator).estimates
        else:
            estimates = [self._readings[name] for name in self._estimated]
        readings = [self._readings[name] for name in self._controlled if name in self._readings]
        return or_missing([*estimates, *self._inputs, *readings])

    def _each(self, key: str, names: list[str]) -> list[Expression]:
        """One setting, of those names that have it."""
        return [self._settings[key, name] for name in names if (key, name) in self._settings]

    def _tuning(self, setpoints: Expression) -> Expression:
        """The fields of a Tuning."""
        absent = {"min": -math.inf, "max": math.inf, "max_fall": math.inf, "max_rise": math.inf}
        bounds = [self._settings.get((key, name), absent[key]) for key in absent for name in self._manipulated]
        moves = self._each("move", self._manipulated)
        limited = [name for name in self._controlled if name not in self._manipulated]
        limits = [limit for name in limited for key in _SIGNS for limit in self._each(key, [name])]
        return column([*bounds, *moves, *self._each("tolerance", self._controlled), setpoints, *limits])


def _outline(model: PlantModel, steps: int, moves: list[int], levers: Settings, goals: Settings) -> Outline:
    responses = [row for row, name in enumerate(goals) if name not in levers]
    return Outline(
        steps=steps,
        moves=moves,
        inputs=len(levers),
        scales=[model.scale(name) for name in levers],
        slow=[row for row, own in enumerate(levers.values()) if own.keys() & {"max_rise", "max_fall"}],
        variables=len(goals),
        aimed=[row for row, own in enumerate(goals.values()) if "setpoint" in own],
        responses=responses or range(len(goals)),
        limits=[(row, _SIGNS[key]) for row, own in enumerate(goals.values()) for key in _SIGNS if key in own],
    )


def _copy_settings(original: Component, copy: Component) -> None:
    """Give a copy the values that were assigned to the original after it was made."""
    twins = dict(members(copy))
    for name, member in members(original):
        if isinstance(member, Slot) and member.given:
            setattr(copy, name, member.value)
        elif isinstance(member, Group) and isinstance(twin := twins.get(name), Group):
            _copy_settings(member, twin)
