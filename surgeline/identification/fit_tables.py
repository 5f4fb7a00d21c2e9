"""A fit as it is shown: on a terminal, in a notebook, or in a report."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from surgeline.formatting.text_tables import html_table, text_lines
from surgeline.identification.prediction.search import PREDICTION_ERRORS
from surgeline.identification.unknowns import CheckedUnknown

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


def tabulate(fit: Fit, unknowns: Sequence[CheckedUnknown]) -> FitTables:
    tables = [_error_table(fit)]
    if unknowns:
        tables.insert(0, _estimate_table(fit, unknowns))
    return FitTables(_headline(fit), tables)


def _headline(fit: Fit) -> str:
    samples = sum(len(comparison.measured) for comparison in fit.comparisons)
    if not fit.values:
        how = f", by {fit.method}" if fit.method == PREDICTION_ERRORS else ""
        return f"Compared with {samples} samples{how}."
    state = "Converged" if fit.converged else "DID NOT CONVERGE"
    return f"{state} on {samples} samples after {fit.iterations} iterations, by {fit.method}."


def _estimate_table(fit: Fit, unknowns: Sequence[CheckedUnknown]) -> list[list[str]]:
    table = [["unknown", "start", "value", "std. error", "95 % interval", "unit"]]
    intervals = fit.interval()
    for unknown in unknowns:
        value = fit.values[unknown.label]
        error = fit.stderr[unknown.label]
        digits = _significant_digits(value, error)
        interval = "not determined"
        if math.isfinite(error):
            low, high = intervals[unknown.label]
            interval = f"{low:.{digits}g} to {high:.{digits}g}"
        numbers = [f"{unknown.start:.4g}", f"{value:.{digits}g}", f"{error:.2g}"]
        table.append([unknown.label, *numbers, interval, unknown.quantity.unit])
    return table


def _significant_digits(value: float, error: float) -> int:
    if not 0 < error < abs(value):
        return _FEWEST_DIGITS
    certain = math.ceil(math.log10(abs(value) / error))
    return min(max(certain + _DIGITS_OF_ERROR, _FEWEST_DIGITS), _MOST_DIGITS)


def _error_table(fit: Fit) -> list[list[str]]:
    table = [["measured", "samples", "rms error", "unit"]]
    for comparison in fit.comparisons:
        label = comparison.name
        if comparison.experiment:
            label += f"[{comparison.experiment}]"
        table.append([label, str(len(comparison.measured)), f"{comparison.rmse:.4g}", comparison.unit])
    return table
