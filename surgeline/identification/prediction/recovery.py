"""What a fit without `process_noise` does when the data oscillate and no single run keeps in step with them."""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from surgeline.errors import SurgelineError, listing
from surgeline.identification.experiment import Unknown
from surgeline.identification.goodness_of_fit import is_uncorrelated, serial_correlation
from surgeline.identification.objective import Evaluation
from surgeline.identification.prediction.noise_model import noise_model
from surgeline.identification.prediction.search import best_of_predictions
from surgeline.identification.search.multistart import SearchOptions
from surgeline.identification.search.strategy import SearchResult
from surgeline.identification.search.trust_region import Descent
from surgeline.identification.uncertainty.covariance import Uncertainty

#: A run strays from the data if its errors, without their noise, are above this share of the spread...
_STRAYS = 0.1
#: ...and it has lost them if they are above this one.
_LOST = 0.5
#: Prediction errors are tried unasked for up to this many states, each of which gets a process noise.
_MOST_STATES = 8
#: They must lower the deviance by this much for each state, which chance does not.
_WORTH_A_STATE = 10


def recovered(found: SearchResult, options: SearchOptions) -> tuple[SearchResult, int]:
    """The result as it is, one by prediction errors, or the first marked as lost; and the further iterations."""
    end = found.descent.end
    data = end.objective.data
    if not data.time_records or not data.oscillates:
        return found, 0
    name, share, is_cycle = _worst_stray(end)
    if share < _STRAYS:
        return found, 0
    is_lost = is_cycle and share > _LOST

    states = [quantity.name for quantity in data.records[0].settings.plant.dae.states]
    predicted = None
    iterations = 0
    if options.shooting == "auto" and len(states) <= _MOST_STATES:
        # The filter may not take this plant or this loss. The user who asks for it is told why.
        with contextlib.suppress(SurgelineError):
            model = noise_model(data, dict.fromkeys(states, Unknown()), reported=False)
            predicted, iterations = best_of_predictions(model, options)

    if predicted and _is_preferred(predicted.descent, end, _WORTH_A_STATE * len(states)):
        note = (
            f"The samples of {name} oscillate, and no single run of the model keeps in step with them: the best is off "
            f"by {share:.0%} of their spread. So the fit has taken {listing(states)} to be randomly disturbed, and is "
            "by prediction errors. To choose the states yourself, give `process_noise` or --process-noise."
        )
        return dataclasses.replace(predicted, doubts=(note, *predicted.doubts)), iterations
    if is_lost:
        failure = (
            f"The samples of {name} oscillate, and the model does not follow them: it is off by {share:.0%} of their "
            "spread."
        )
        found = dataclasses.replace(found, descent=Descent(end, "lost", failure))
    return found, iterations


def _is_preferred(predicted: Descent, single: Evaluation, margin: float) -> bool:
    """With enough process noise any model follows any data, so the prediction errors must also be uncorrelated."""
    if predicted.status != "converged" or not is_uncorrelated(predicted.end):
        return False
    return predicted.end.deviance + margin < _coloured_deviance(single)


def _worst_stray(end: Evaluation) -> tuple[str, float, bool]:
    """The variable that the run follows worst, its errors over its spread, and whether its samples swing."""
    data = end.objective.data
    strays = []
    for record in data.time_records.values():
        for channel in record.channels:
            errors = end.errors[channel.rows]
            # White noise adds nothing to the covariance of an error with the next.
            size = data.error_size(errors) * np.sqrt(max(serial_correlation(errors), 0.0))
            strays.append((channel.name, float(size / data.spread[channel.first]), record.swings(channel)))
    return max(strays, key=lambda stray: stray[1])


def _coloured_deviance(end: Evaluation) -> float:
    """That of a single run, if its errors are taken as coloured noise of the sensors."""
    spectra = [residuals.colour.spectrum for residuals in Uncertainty(end).sandwich.channels]
    return end.deviance - sum(spectrum.advantage for spectrum in spectra if spectrum is not None)
