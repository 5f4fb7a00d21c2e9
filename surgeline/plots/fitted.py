"""A fit beside its measurements."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from surgeline.errors import SurgelineError
from surgeline.formatting.display_units import DisplayUnit, DisplayUnits
from surgeline.identification import Comparison, Fit
from surgeline.identification.fit_result import SI, measured_unit
from surgeline.identification.prediction.search import PREDICTION_ERRORS
from surgeline.plots.figures import BLUE, GREY, INK, RED, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 8


def fit_figure(fit: Fit) -> Figure:
    """Each measured variable with the fitted model, and beside it what is left over. It shows the first eight."""
    if not isinstance(fit, Fit):
        raise SurgelineError(f"fit_figure takes the result of sl.fit, not a {type(fit).__name__}.")
    return fit_figure_in(fit, SI)


def fit_figure_in(fit: Fit, units: DisplayUnits) -> Figure:
    shown = fit.comparisons[:MOST_PANELS]
    # Predictions follow the samples even where the model is poor, so they must not pass for a run of it.
    label = "prediction from earlier samples" if fit.method == PREDICTION_ERRORS else "model"
    with new_figure(11, 2.5 * len(shown) + 0.9) as figure:
        for comparison, axes in zip(
            shown, figure.subplots(len(shown), 2, squeeze=False, width_ratios=(5, 3)), strict=True
        ):
            unit = measured_unit(fit, comparison.name, units)
            _draw(comparison, label, unit, units.of(comparison.unit, difference=True), *axes)
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=1.5)
        notes = [] if fit.converged else ["The fit did not converge."]
        if len(shown) < len(fit.comparisons):
            notes.append(f"These are the first {len(shown)} of {len(fit.comparisons)} records of a variable.")
        if notes:
            figure.suptitle(" ".join(notes), color=INK if fit.converged else RED)
    return figure


def _draw(
    comparison: Comparison, label: str, unit: DisplayUnit, error_unit: DisplayUnit, both: Axes, left_over: Axes
) -> None:
    count = len(comparison.measured)
    timed = comparison.t is not None
    x = np.arange(1, count + 1) if comparison.t is None else comparison.t
    dots: dict[str, Any] = {
        "linestyle": "none",
        "marker": ".",
        "markersize": 6 if count < 200 else 2.5,
        "rasterized": count > 5000,
    }
    both.plot(x, unit.convert(comparison.measured), color=GREY, label="measured", **dots)
    # The model is known only at the samples, so its line stops at a gap.
    widths = np.diff(x)
    usual = np.maximum(np.median(widths) if count > 1 else 0, np.maximum(np.r_[0, widths[:-1]], np.r_[widths[1:], 0]))
    gaps = np.flatnonzero(widths > 8 * usual) + 1
    line = (np.insert(values.astype(float), gaps, np.nan) for values in (x, unit.convert(comparison.fitted)))
    both.plot(*line, "-" if timed else "+", color=BLUE, label=label)
    both.set_ylabel(unit.titled(comparison.name))
    both.set_title(comparison.name + (f" in experiment {comparison.experiment}" if comparison.experiment else ""))
    left_over.axhline(0, color=INK, linewidth=0.8)
    left_over.plot(x, error_unit.convert(comparison.measured - comparison.fitted), color=RED, **dots)
    left_over.set_title(
        f"Measured less {label.split()[0]}: rms {error_unit.convert(comparison.rmse):.3g} {error_unit.label}".rstrip()
    )
    for axes in (both, left_over):
        axes.set_xlabel("time [s]" if timed else "point")
