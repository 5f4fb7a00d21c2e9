"""Running one case: once for its verdict, or as a sweep over the sizes to be tried."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from surgeline.codegen.build_error import BuildError
from surgeline.errors import SurgelineError, SurgelineWarning
from surgeline.modeling import Samples
from surgeline.simulation.model import Model
from surgeline.studies.cases import Case
from surgeline.studies.duration import cut_short, trend_summaries
from surgeline.studies.requirements import Requirement


@dataclass(frozen=True)
class Verdict:
    """How one case fared. `figures` holds the summaries that its requirements limit, in SI.

    If the run failed, `error` says why, the figures are NaN and the case has not passed.
    """

    case: Case
    figures: Mapping[str, float]
    error: str | None = None
    warnings: Sequence[str] = ()

    @property
    def unmet(self) -> list[Requirement]:
        """The requirements that do not hold."""
        return [limit for limit in self.case.requirements if not limit.holds(self.figures[limit.figure])]

    @property
    def passed(self) -> bool:
        """Whether the case ran to its end and met every requirement."""
        return self.error is None and not self.unmet


@dataclass(frozen=True)
class Runner:
    """What the runs of all cases share."""

    model: Model
    #: Parameters and constant inputs, in SI, which a case's own replace.
    values: Mapping[str, float | Samples]
    #: `solver`, and any tolerances or `max_step`.
    solving: Mapping[str, Any]

    def keywords(self, case: Case) -> dict[str, Any]:
        """Those of `simulate`."""
        values = {**self.values, **case.changes}
        signals = {name: value for name, value in values.items() if isinstance(value, Samples)}
        numbers = {name: value for name, value in values.items() if name not in signals}
        return {"parameters": numbers, "inputs": signals, "initial": case.initial, **self.solving}

    def verdict(self, case: Case) -> Verdict:
        summaries = [*case.figures, *trend_summaries(case)]
        with _collected_warnings() as doubts:
            try:
                result = self.model.simulate(case.times, **self.keywords(case), summaries=summaries, outputs=[])
            except BuildError:
                raise  # A fault of the computer, which says nothing about the plant.
            except SurgelineError as error:
                return _failed(case, str(error), doubts)
        figures = {figure: float(result[figure]) for figure in case.figures}
        return Verdict(case, figures, None, [*doubts, *cut_short(case, result)])

    def verdicts(self, case: Case, name: str, sizes: Sequence[float]) -> list[Verdict]:
        """One for each size of the parameter `name`, without warnings: only those at the chosen size matter."""
        keywords = self.keywords(case)
        keywords["parameters"][name] = list(sizes)
        with _collected_warnings():
            runs = self.model.sweep(
                case.times, **keywords, summaries=case.figures, outputs=[], threads=None, progress=False
            )
        verdicts = []
        for run, has_finished in enumerate(runs.ok):
            if has_finished:
                verdicts.append(Verdict(case, {figure: runs[figure].item(run) for figure in case.figures}))
            else:
                verdicts.append(_failed(case, runs.failures[run]))
        return verdicts


def _failed(case: Case, error: str, doubts: Sequence[str] = ()) -> Verdict:
    return Verdict(case, dict.fromkeys(case.figures, math.nan), error, doubts)


@contextlib.contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Hold back the package's warnings. Their texts are in the list once the block has ended."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=SurgelineWarning) as caught:
        yield texts
    for warning in caught:
        if not issubclass(warning.category, SurgelineWarning):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif str(warning.message) not in texts:
            texts.append(str(warning.message))
