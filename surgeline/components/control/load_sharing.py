"""Load sharing between compressors in parallel."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from surgeline.errors import SurgelineError
from surgeline.modeling import Component, Expression, Input, Output, Parameter, Variable, der
from surgeline.modeling.smooth import clip
from surgeline.symbolic import unwatched

MOST_MACHINES = 20
#: A machine that starts or surges is far from the others. No more of its error than this acts on the commands.
LARGEST_ERROR = 0.5


class LoadSharingController(Component):
    """Spreads a master's `demand` over parallel machines, so that all are equally far from their control lines.

    A machine that is nearer to its line than the mean gets a higher command. Machines that recycle are all on their
    lines, so their distances alone could not balance them. Each distance is therefore reduced by `recycle_weight` times
    the opening of that machine's recycle valve, which makes the valves open equally. Each machine's integral is a
    `bias` on the demand. The biases sum to zero, which makes the steady state unique.

    ranges: for each machine, its commands at a demand of 0 and of 1. They are the parameters `low[k]` and `high[k]`.
    unit: the SI unit of the commands. A higher command must give more flow, as a speed does.

    To prevent windup, connect each `tracking[k]` to the command that the machine really gets, after any limit of its
    own, and `followed` to the master's `tracking`. A machine whose `trip[k]` is 1 is left out of the sharing.
    """

    kp = Parameter(0.15, positive=True, description="Share of a machine's range for each unit of distance")
    integral_time = Parameter(5.0, unit="s", positive=True, description="Time in which a bias repeats kp")
    recycle_weight = Parameter(2.0, positive=True, description="About a recycle valve's full flow over the surge flow")
    demand = Input(description="The master's command, from 0 to 1")
    followed = Output(description="The demand, or as much of it as any machine can follow")

    def __init__(self, ranges: Any, unit: str = "", **values: Any) -> None:
        machines = range(len(_checked_ranges(ranges)))
        self.low = [Parameter(unit=unit, description="Command at a demand of 0") for _ in machines]
        self.high = [Parameter(unit=unit, description="Command at a demand of 1") for _ in machines]
        self.span = [Parameter(unit=unit, positive=True, difference=True, description="high - low") for _ in machines]
        self.distance = [Input(description="Margin by which it is right of its control line") for _ in machines]
        self.recycle = [Input(description="Opening of its recycle valve") for _ in machines]
        self.trip = [Input(0.0, description="1 while it is tripped or stopped, else 0") for _ in machines]
        self.tracking = [Input(unit=unit, description="The command that it really gets") for _ in machines]
        self.bias = [Variable(description="The integral's share of its range") for _ in machines]
        self.command = [Output(unit=unit, description="Its command") for _ in machines]
        limits = {}
        for k, (low, high) in enumerate(ranges):
            limits[f"low[{k}]"] = low
            limits[f"high[{k}]"] = high
            limits[f"span[{k}]"] = self.high[k] - self.low[k]
        super().__init__(**(limits | values))

    def equations(self) -> Iterator[Expression]:
        machines = range(len(self.command))
        running = [1 - unwatched.clip(trip, 0, 1) for trip in self.trip]
        distances = [self.distance[k] - self.recycle_weight * self.recycle[k] for k in machines]
        given = [(self.tracking[k] - self.low[k]) / self.span[k] for k in machines]
        mean_distance = _mean(distances, running)
        mean_given = _mean(given, running)

        met_demands = []
        for k in machines:
            error = running[k] * clip(mean_distance - distances[k], -LARGEST_ERROR, LARGEST_ERROR)
            offset = self.bias[k] + self.kp * error
            yield self.command[k] == self.low[k] + self.span[k] * clip(self.demand + offset, 0, 1)
            # External reset, as in a ProcessController. What all machines get alike is left to the master's integral.
            yield der(self.bias[k]) == (running[k] * (given[k] - mean_given) - self.bias[k]) / self.integral_time
            met_demands.append(given[k] - offset)
        yield self.followed == self._followed(met_demands, running)

    def _followed(self, met_demands: list[Expression], running: list[Expression]) -> Expression:
        """A free machine meets the whole demand, so the master is held back only when all are at a limit."""
        mean = _mean(met_demands, running)
        # A machine that is out stands at the mean of the others, where it widens their range by nothing.
        counted = [mean + share * (met - mean) for met, share in zip(met_demands, running, strict=True)]
        # Free machines agree but for rounding, so the solvers must not look for these corners.
        least = functools.reduce(unwatched.fmin, counted)
        most = functools.reduce(unwatched.fmax, counted)
        return unwatched.clip(self.demand, least, most)


def _mean(values: Sequence[Expression], running: Sequence[Expression]) -> Expression:
    """Over the machines that run. It is zero if none does."""
    total = sum(value * share for value, share in zip(values, running, strict=True))
    return total / unwatched.fmax(sum(running), 1)


def _checked_ranges(given: Any) -> Sequence[Any]:
    is_list = isinstance(given, list | tuple) and 2 <= len(given) <= MOST_MACHINES
    if not is_list or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in given):
        raise SurgelineError(
            f"LoadSharingController.ranges must be a pair [low, high] for each of 2 to {MOST_MACHINES} machines, "
            f"not {given!r:.60}."
        )
    return given
