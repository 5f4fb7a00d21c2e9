"""Starts for a search by prediction errors.

From far away, such a search may settle for a process noise so large that the filter follows the samples whatever the
model says. The unmeasured states then never do what they should, as when the flow of a surge cycle does not reverse.
Two rougher fits lead past that minimum, since both let those states jump to wherever the samples need them.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.prediction.likelihood import likelihood
from surgeline.identification.prediction.noise_model import NoiseModel, state_behind
from surgeline.identification.search.local_search import TRIAL_ITERATIONS, LocalSearch
from surgeline.identification.search.shooting import fit_with_soft_gaps

#: The loose states may wander by these shares of their size in one correlation time of the samples, in turn.
_WANDERS = (1.0, 0.3, 0.1, 0.03)
#: The substeps that are tried for those fits.
_SUBSTEPS = (2, 16)
#: The most random starts that are tried unasked, and the share of the usual way to them that is taken.
_SPARE_STARTS = 2
_SPARE_REACH = 0.4


def starts(model: NoiseModel, search: LocalSearch, q: np.ndarray, shooting: str) -> Iterator[np.ndarray]:
    """Each is worked out only when the ones before have not led to the answer."""
    if shooting != "multiple":
        yield q
        yield _by_loose_states(model, search, q)
    if shooting != "single":
        yield _by_multiple_shooting(search, q)
    if shooting == "auto":
        for scattered in search.data.unknowns.scattered(_SPARE_STARTS, seed=0, around=q):
            yield _by_loose_states(model, search, q + _SPARE_REACH * (scattered - q))


def _by_multiple_shooting(search: LocalSearch, q: np.ndarray) -> np.ndarray:
    """The gaps between its segments stand in for the disturbances."""
    search.method = "multiple shooting"
    with contextlib.suppress(SurgelineError):
        return fit_with_soft_gaps(search, q).q
    return q


def _by_loose_states(model: NoiseModel, search: LocalSearch, q: np.ndarray) -> np.ndarray:
    """Fits with a large, known process noise on the unmeasured states, which is lowered step by step."""
    data = model.data
    dae = data.records[0].settings.plant.dae
    measured = {state_behind(dae, name) for name in data.variables}
    loose = [state for state in model.state_sizes if state not in measured] or list(model.state_sizes)
    memory = min(record.correlation_time * (record.times[-1] - record.begin) for record in data.time_records.values())
    levels = [column for column, unknown in enumerate(data.unknowns.checked) if unknown.is_noise]

    for wander in _WANDERS:
        known = {state: wander * model.state_sizes[state] / (memory or 1.0) ** 0.5 for state in loose}
        loosened = dataclasses.replace(model, known=known, process_columns={})
        for substeps in _SUBSTEPS:
            with contextlib.suppress(SurgelineError):
                at = likelihood(loosened, data.unknowns.values(q), substeps)(q)
                q = search.descend(at, TRIAL_ITERATIONS, pinned=levels).end.q
                break
    return q
