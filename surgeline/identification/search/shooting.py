"""Three ways from a start `q` to a minimum: single shooting, a growing horizon, and multiple shooting.

They work with the rough objective, in which a sample that is off by its variable's whole spread costs 1.
"""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.identification.data import FitData
from surgeline.identification.goodness_of_fit import leaves_only_noise
from surgeline.identification.multiple_shooting.first_nodes import cut_record
from surgeline.identification.objective import Evaluation
from surgeline.identification.search.local_search import TRIAL_ITERATIONS, LocalSearch
from surgeline.identification.search.trust_region import Descent

#: The data cannot tell two fits apart whose deviances differ by less than this: about one standard error.
_SAME_DEVIANCE = 1

#: Single shooting turns to estimating the noise once a step gains less than this share of the cost.
_ROUGH_TOLERANCE = 1e-2

#: The first horizon, as a share of the record, if the measurements have no period to go by.
_SHORT_HORIZON = 0.02
#: From this share on, the whole record is no harder to fit than the part.
_LAST_HORIZON = 0.7
#: The next horizon moves the minimum anyway, so a step that gains less than this share of the cost is the last.
_HORIZON_TOLERANCE = 2e-2
#: To move an unknown by its own size costs as much as one sample that is off by this many noise levels.
_ANCHOR_STRENGTH = 2
#: A part fits badly if its mean square error is above that of a fifth of the spread, plus some noise variances.
_BAD_MEAN_SQUARE = 0.04
_BAD_NOISE_VARIANCES = 3

#: The weight of a gap, beside that of a segment's samples. At first the segments are nearly free of each other.
_SOFT_GAP_WEIGHT = 0.3
#: The weights that then close the gaps. Each is mild enough for its minimum to be found from the one before.
_GAP_WEIGHTS = (3.0, 30.0, 300.0, 3000.0)
#: The descent at one weight ends once a step gains less than this share of the cost.
_GAP_TOLERANCE = 3e-3
#: The factors on the usual number of segments that are tried in turn.
_REFINEMENTS = (1, 3, 9)
#: More segments always fit a little better. They are kept only if they leave at most this share of the cost.
_WORTH_REFINING = 0.5
#: Segments need no refining if their mean square error is below this many noise variances.
_GOOD_NOISE_VARIANCES = 2
#: One run through the record is a start worth polishing if it costs less than this many times the segments...
_PROMISING_COST_RATIO = 4
#: ...or if its mean square error is below this, that of a third of the spread.
_PROMISING_MEAN_SQUARE = 0.1
#: Once polished, it has found the segments' minimum if it costs less than this many times as much as they do.
_CLOSED_COST_RATIO = 1.5
#: Segments are no trajectory of the plant if their gaps cost more than this share of what the samples cost.
_OPEN_GAP_SHARE = 0.01


def is_better(challenger: Descent, holder: Descent) -> bool:
    """Whether it is the likelier fit; or, if the data cannot tell the two apart, the only one that converged."""
    lead = holder.end.deviance - challenger.end.deviance
    if abs(lead) < _SAME_DEVIANCE:
        return challenger.status == "converged" and holder.status != "converged"
    return lead > 0


def single_shooting(search: LocalSearch, q: np.ndarray) -> Descent:
    """Fit one run through each whole record."""
    near = search.descend(search.rough(q), TRIAL_ITERATIONS, _ROUGH_TOLERANCE)
    return search.polish(near.end)


def growing_horizon(search: LocalSearch, q: np.ndarray, quick: bool = False, give_up: bool = False) -> Descent | None:
    """Fit a quarter period, then twice as much, and so on; or, if `quick`, one period and then four times as much.

    With `give_up`, the answer is None as soon as a part fits badly.
    """
    data = search.data
    horizon = _first_horizon(data, quick)
    growth = 4 if quick else 2
    bad_mean_square = _BAD_MEAN_SQUARE + _BAD_NOISE_VARIANCES * data.relative_noise**2
    while horizon < _LAST_HORIZON:
        # What this part cannot determine yet stays near where it was.
        anchor = (q, _ANCHOR_STRENGTH * data.relative_noise)
        objective = dataclasses.replace(search.rough, horizon=horizon, anchor=anchor)
        at = search.approach(objective(q), _HORIZON_TOLERANCE)
        if give_up and at.sample_cost > len(at.errors) * bad_mean_square:
            return None
        q = at.q
        horizon *= growth
    return single_shooting(search, q)


def _first_horizon(data: FitData, quick: bool) -> float:
    if not data.oscillates:
        horizon = _SHORT_HORIZON
    elif quick:
        horizon = 4 * data.correlation_time
    else:
        horizon = data.correlation_time
    # With fewer samples than about two an unknown, any model fits.
    fewest_samples = 4 + 2 * len(data.unknowns)
    return max(horizon, fewest_samples / len(data.measured))


def multiple_shooting(search: LocalSearch, q: np.ndarray) -> Descent:
    """Close the gaps step by step. End with one run through each record, unless the plant is too unstable."""
    segmented = fit_with_soft_gaps(search, q)

    # The unknowns are often near enough by now, even if a node is stuck, as one inside a gap in the data may be.
    whole = None
    with contextlib.suppress(SurgelineError):
        whole = growing_horizon(search, segmented.q, quick=True, give_up=True)
    if whole is not None and whole.status == "converged" and leaves_only_noise(whole.end):
        return whole

    for gap_weight in _GAP_WEIGHTS:
        segmented = search.approach(segmented.reweighted(gap_weight=gap_weight), _GAP_TOLERANCE)
        joined = _fit_in_one_piece(search, segmented)
        if joined is None:
            continue
        if whole is None or joined.end.deviance < whole.end.deviance + _SAME_DEVIANCE:
            whole = joined
        matches_segments = whole.end.under(search.rough).cost < _CLOSED_COST_RATIO * segmented.cost
        if whole.status != "stalled" and (matches_segments or leaves_only_noise(whole.end)):
            return whole

    # No single run follows the record, as happens if the plant is unstable. The segments may be the answer themselves.
    closed = _polish_segments(search, segmented)
    if closed is None:
        return whole or single_shooting(search, segmented.q)
    if whole is None or is_better(closed, whole):
        return closed
    return whole


def fit_with_soft_gaps(search: LocalSearch, q: np.ndarray) -> Evaluation:
    """If more than noise is left, a node may be stuck. The nodes are then laid anew, and closer together."""
    best = None
    for refinement in _REFINEMENTS:
        at = search.approach(_cut_records(search, q, refinement), _GAP_TOLERANCE)
        if best is not None and at.cost > _WORTH_REFINING * best.cost:
            break
        best = at
        q = at.q
        if at.cost < _GOOD_NOISE_VARIANCES * len(at.errors) * search.data.relative_noise**2:
            break
    assert best is not None
    return best


def _cut_records(search: LocalSearch, q: np.ndarray, refinement: int) -> Evaluation:
    """The start of multiple shooting: each record against time in segments, with soft gaps."""
    data = search.data
    values = data.unknowns.values(q)
    steps = data.unknowns.steps(values)
    weights = 1 / search.rough.noise
    cuts = {
        number: cut_record(record, values, steps, weights, refinement) for number, record in data.time_records.items()
    }
    objective = dataclasses.replace(search.rough, cuts=cuts, gap_weight=_SOFT_GAP_WEIGHT)
    nodes = [cut.first_nodes for cut in cuts.values()]
    return objective(np.concatenate([q, *nodes]))


def _fit_in_one_piece(search: LocalSearch, segmented: Evaluation) -> Descent | None:
    """Single shooting from the segments' unknowns. None if the run fails, or strays too far from the samples."""
    promising_cost = max(_PROMISING_COST_RATIO * segmented.cost, _PROMISING_MEAN_SQUARE * len(segmented.errors))
    with contextlib.suppress(SurgelineError):
        joined = search.rough(segmented.q)
        if joined.cost < promising_cost:
            return search.polish(joined)
    return None


def _polish_segments(search: LocalSearch, segmented: Evaluation) -> Descent | None:
    """The segments as a final fit, or None if they cannot serve as one."""
    # The derivatives leave out what a delay carries from one segment to the next, so standard errors would be wrong.
    if any(cut.segments.has_delays for cut in segmented.objective.cuts.values()):
        return None
    descent = search.polish(segmented)
    if descent.end.gap_cost > _OPEN_GAP_SHARE * descent.end.sample_cost + _SAME_DEVIANCE:
        return None
    return descent
