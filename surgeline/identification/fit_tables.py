"""A fit as it is shown: on a terminal, in a notebook, or in a report."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from surgeline.formatting.display_units import DisplayUnit
from surgeline.formatting.text_tables import html_table, text_lines
from surgeline.identification.prediction.search import PREDICTION_ERRORS

if TYPE_CHECKING:
    from surgeline.identification.fit_result import Fit

#: An estimate is shown down to about the second digit of its standard error...
_DIGITS_OF_ERROR = 2
#: ...but with no fewer digits than this, and no more than the solver gives at its usual tolerance.
_FEWEST_DIGITS = 3
_MOST_DIGITS = 8


@dataclass(frozen=True)
class FitTables:
    #: One sentence on how the fit went.
    headline: str
    #: The estimates, if there are any, and the errors. Each is a list of rows, of which the first is the header.
    tables: list[list[list[str]]]

    def text(self, warnings: Sequence[str] = ()) -> str:
        blocks = [self.headline]
        blocks += ["\n".join(text_lines(table)) for table in self.tables]
        blocks += [f"Warning: {warning}" for warning in warnings]
        return "\n\n".join(blocks)

    def html(self, warnings: Sequence[str] = ()) -> str:
        blocks = [f"<p>{html.escape(self.headline)}</p>"]
        blocks += [html_table(header, rows) for header, *rows in self.tables]
        blocks += [f"<p><strong>Warning:</strong> {html.escape(warning)}</p>" for warning in warnings]
        return "\n".join(blocks)


def tabulate(
    fit: Fit, units: Mapping[str, DisplayUnit], starts: Mapping[str, float], error_units: Mapping[str, DisplayUnit]
) -> FitTables:
    """`units` and `starts` are those of the unknowns, and `error_units` those of the measured variables' errors."""
    tables = [_error_table(fit, error_units)]
    if fit.values:
        tables.insert(0, _estimate_table(fit, units, starts))
    return FitTables(_headline(fit), tables)


def _headline(fit: Fit) -> str:
    samples = sum(len(comparison.measured) for comparison in fit.comparisons)
    if not fit.values:
        how = f", by {fit.method}" if fit.method == PREDICTION_ERRORS else ""
        return f"Compared with {samples} samples{how}."
    state = "Converged" if fit.converged else "DID NOT CONVERGE"
    return f"{state} on {samples} samples after {fit.iterations} iterations, by {fit.method}."


def _estimate_table(fit: Fit, units: Mapping[str, DisplayUnit], starts: Mapping[str, float]) -> list[list[str]]:
    table = [["unknown", "start", "value", "std. error", "95 % interval", "unit"]]
    for label, ends in fit.interval().items():
        unit = units[label]
        value = unit.convert(fit.values[label])
        error = fit.stderr[label] / unit.size
        digits = _significant_digits(value, error)
        interval = "not determined"
        if math.isfinite(error):
            interval = " to ".join(f"{unit.convert(end):.{digits}g}" for end in ends)
        numbers = [f"{unit.convert(starts[label]):.4g}", f"{value:.{digits}g}", f"{error:.2g}"]
        table.append([label, *numbers, interval, unit.label])
    return table


def _significant_digits(value: float, error: float) -> int:
    if not 0 < error < abs(value):
        return _FEWEST_DIGITS
    certain = math.ceil(math.log10(abs(value) / error))
    return min(max(certain + _DIGITS_OF_ERROR, _FEWEST_DIGITS), _MOST_DIGITS)


def _error_table(fit: Fit, units: Mapping[str, DisplayUnit]) -> list[list[str]]:
    table = [["measured", "samples", "rms error", "unit"]]
    for comparison in fit.comparisons:
        label = comparison.name
        if comparison.experiment:
            label += f"[{comparison.experiment}]"
        unit = units[comparison.name]
        table.append([label, str(len(comparison.measured)), f"{unit.convert(comparison.rmse):.4g}", unit.label])
    return table
