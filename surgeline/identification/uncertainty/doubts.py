"""The reasons to doubt a fit, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surgeline.errors import listing
from surgeline.identification.goodness_of_fit import SIGNIFICANT
from surgeline.identification.search.strategy import SearchResult
from surgeline.identification.search.trust_region import Descent
from surgeline.identification.uncertainty.covariance import Uncertainty

#: A warning names up to this many unknowns: in effect all, since the user has to act on each.
_MOST_NAMES = 99
#: An unknown is hardly separated from the others if its standard error is above this share of its size...
_VAGUE = 0.5
#: ...and would be this many times smaller if they were known.
_INFLATED = 10

#: A long record shows even slight correlations. They are not worth a warning if they are below this...
_HARMLESS_CORRELATION = 0.15
#: ...and widen no standard error by this factor.
_HARMLESS_WIDENING = 1.15

_WHY_NOT_CONVERGED = {
    "stalled": "no step lowers the cost, although its slope says that one should",
    "out of iterations": "it was still moving when it reached `max_iterations`",
}


def doubts(found: SearchResult, uncertainty: Uncertainty) -> Iterator[str]:
    """The gravest come first."""
    if found.descent.status != "converged":
        yield _not_converged(found.descent)
    yield from found.doubts
    yield from _undetermined(uncertainty)
    checked = uncertainty.data.unknowns.checked
    active_bounds = {index: bound for index, bound in uncertainty.active_bounds().items() if checked[index].reported}
    yield from _hardly_separated(uncertainty, active_bounds)
    yield from _at_bounds(uncertainty, active_bounds)
    for name, ratio in uncertainty.excess.items():
        yield f"The errors in {name} are {ratio:.3g} times its stated noise. The standard errors allow for that."
    yield from _offsets(uncertainty)
    yield from _correlated_residuals(uncertainty)


def _not_converged(descent: Descent) -> str:
    if descent.status == "lost":
        return (
            f"The fit did not converge. {descent.failure} Do not rely on its values. If random disturbances make the "
            "cycles uneven, give `process_noise` or --process-noise; otherwise try other starts, or mend the model."
        )
    reason = _WHY_NOT_CONVERGED[descent.status]
    text = f"The fit did not converge: {reason}. Do not rely on its values; try other starts."
    if descent.failure:
        text += f" Its last trial could not be run. {descent.failure}"
    return text


def _undetermined(uncertainty: Uncertainty) -> Iterator[str]:
    """Why a standard error is infinite."""
    checked = uncertainty.data.unknowns.checked
    without_effect = [
        checked[index].label for index in np.flatnonzero(uncertainty.has_no_effect) if checked[index].reported
    ]
    if without_effect:
        yield (
            f"The measurements do not depend on {listing(without_effect, _MOST_NAMES)}, "
            "so the standard error is infinite. Fix the value, or measure something that it affects."
        )
    for group in uncertainty.inseparable_groups():
        yield (
            f"The data cannot separate {listing(group, _MOST_NAMES)}: they can change together without any effect, so "
            "their standard errors are infinite. Fix one of them, give it a prior, or measure another variable."
        )
    if uncertainty.noise_is_unknown:
        yield "There are no more samples than unknowns, so nothing shows the noise. State it under `noise`."


def _hardly_separated(uncertainty: Uncertainty, active_bounds: dict[int, float]) -> Iterator[str]:
    checked = uncertainty.data.unknowns.checked
    is_vague = np.isfinite(uncertainty.stderr) & (uncertainty.stderr > _VAGUE * uncertainty.sizes)
    is_inflated = uncertainty.inflation > _INFLATED
    # An unknown at a bound gets a warning of its own.
    vague = [checked[index] for index in np.flatnonzero(is_vague & is_inflated) if index not in active_bounds]
    names = [unknown.label for unknown in vague if unknown.reported]
    if names:
        yield (
            f"The data hardly separate {listing(names, _MOST_NAMES)} from the other unknowns: the standard error is "
            'over half the value, and itself rough. See interval(method="profile").'
        )


def _at_bounds(uncertainty: Uncertainty, active_bounds: dict[int, float]) -> Iterator[str]:
    unknowns = uncertainty.data.unknowns
    for index, bound in active_bounds.items():
        if unknowns.checked[index].is_noise and bound == unknowns.lower[index]:
            yield f"{unknowns.labels[index]} is at its lower bound, {bound:.2g}: the data show no such disturbance."
            continue
        side = "lower" if bound == unknowns.lower[index] else "upper"
        yield (
            f"{unknowns.labels[index]} is at its {side} bound, {bound:g}, and the data would take it further. "
            "The standard errors are those of a fit without the bound."
        )


def _offsets(uncertainty: Uncertainty) -> Iterator[str]:
    """An offset of one sensor shifts the residuals of the others too, so only the likeliest of a record is named."""
    for record in uncertainty.data.records:
        own = [residuals for residuals in uncertainty.sandwich.channels if residuals.record is record]
        scores = {residuals.channel.name: residuals.offset_scores() for residuals in own}
        if max(score.careful for score in scores.values()) <= SIGNIFICANT:
            continue
        name = max(scores, key=lambda name: scores[name].plain)
        others = " The offset of another sensor can look the same, so try each." if len(scores) > 1 else ""
        yield (
            f"The residuals of {name}{record.tag} do not average to zero, as if its sensor had an offset. That biases "
            "the estimates, and the intervals do not allow for it. Estimate the offset, with "
            f"offset={{{name!r}: sl.Unknown()}} or --offset {name}.{others}"
        )


def _correlated_residuals(uncertainty: Uncertainty) -> Iterator[str]:
    sandwich = uncertainty.sandwich
    correlated = [residuals for residuals in sandwich.channels if residuals.colour.is_significant]
    if not correlated:
        return
    correlations = max((residuals.colour.correlations for residuals in correlated), key=lambda own: np.abs(own).max())
    lag = 1 + int(np.argmax(np.abs(correlations)))
    correlation = correlations[lag - 1]
    widening = sandwich.colour_widening[np.isfinite(uncertainty.stderr)].max(initial=1.0)
    if abs(correlation) < _HARMLESS_CORRELATION and widening < _HARMLESS_WIDENING:
        return

    names = listing(dict.fromkeys(residuals.channel.name for residuals in correlated), _MOST_NAMES)
    apart = "from one sample to the next" if lag == 1 else f"between samples that are {lag} apart"
    wider = f", which makes them up to {widening:.1f} times larger" if widening >= _HARMLESS_WIDENING else ""
    advice = "If random disturbances act on the plant, give `process_noise` or --process-noise."
    if uncertainty.end.objective.estimates_noise:
        advice = "The process noise may also be too small, or act on other states."
    yield (
        f"The residuals of {names} are correlated ({correlation:.2f} {apart}). The standard errors allow for "
        f"coloured noise{wider}, but not for a model that lacks something, or for a local minimum. {advice}"
    )
