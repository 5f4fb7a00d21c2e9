"""Doubts whether a study's runs last long enough to show what they are meant to."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from surgeline.compiler.dae import Dae
from surgeline.modeling import Samples
from surgeline.simulation.result import Result
from surgeline.studies.cases import Case
from surgeline.studies.requirements import Requirement

#: The run is cut into this many equal steps, and a variable's trend is taken from the last two.
STEPS = 50
#: The last value counts as the extreme if the two agree this closely.
SAME_VALUE = 1e-6


def trend_summaries(case: Case) -> list[str]:
    """What `cut_short` reads from a run, beside the case's own figures."""
    return [label for limit in case.requirements if limit.extreme for label in _last_values(limit, case)]


def cut_short(case: Case, result: Result) -> Iterator[str]:
    """A warning for each requirement that holds, but whose variable is at its worst at the end, and heading past it."""
    for limit in case.requirements:
        if not limit.extreme:
            continue
        figure = float(result[limit.figure])
        earlier, before, last = (float(result[label]) for label in _last_values(limit, case))
        if not limit.holds(figure) or not math.isclose(figure, last, rel_tol=SAME_VALUE):
            continue
        ahead = _continued(earlier, before, last)
        worst = min(ahead, figure) if limit.extreme == "min" else max(ahead, figure)
        if not limit.holds(worst):
            trend = "falling" if limit.extreme == "min" else "rising"
            yield (
                f"{limit.variable} is still {trend} towards its limit when the run ends. Give a later `stop`. "
                f"If only this time matters, write {limit.extreme}({limit.variable}, 0, {case.stop:g})."
            )


def _last_values(limit: Requirement, case: Case) -> list[str]:
    return [f"final({limit.variable}, 0, {case.stop * (1 - back / STEPS)!r})" for back in (2, 1, 0)]


def _continued(earlier: float, before: float, last: float) -> float:
    """The value at twice the run's length: on an exponential if the variable is levelling off, or else on a line."""
    change = last - before
    previous = before - earlier
    decay = change / previous if change * previous > 0 and abs(change) < abs(previous) else 1.0
    return last + change * sum(decay**step for step in range(1, STEPS + 1))


def missed_trips(cases: Sequence[Case], dae: Dae, shared: Mapping[str, float | Samples]) -> Iterator[str]:
    """A warning for each driver that is set to trip, but only after the end of every case.

    A single case may well put off a trip on purpose.
    """
    for quantity in dae.parameters:
        if not quantity.name.endswith(".trip_time"):
            continue
        usual = shared.get(quantity.name, quantity.default)
        times = [(case.changes.get(quantity.name, usual), case.stop) for case in cases]
        planned = [(time, stop) for time, stop in times if isinstance(time, float) and math.isfinite(time)]
        if planned and all(time >= stop for time, stop in planned):
            time, stop = min(planned)
            yield f"No case lasts until the trip: {quantity.name} is {time:g} s, but the run ends at {stop:g} s."
