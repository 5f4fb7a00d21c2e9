"""One figure from each run's trajectory, such as "max(plenum.p)" or "period(duct.m_flow, 2 s, 5 s)"."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from surgeline.compiler.dae import Dae, just_after, just_before
from surgeline.errors import SurgelineError, unknown_name
from surgeline.modeling.units import to_si

#: In the order of c/sweep.h.
KINDS = ("final", "min", "max", "mean", "period")


@dataclass(frozen=True)
class Summary:
    """It is taken from the output times `first` up to `end`. `label` is the text that asked for it."""

    label: str
    kind: str
    variable: str
    first: int
    end: int

    def of(self, times: np.ndarray, values: np.ndarray, rtol: float, atol: float) -> float:
        """The figure for one trajectory. The native loop has its own copy of this, in c/sweep.c."""
        t, v = times[self.first : self.end], values[self.first : self.end]
        if self.kind == "period":
            return _period(t, v, 100 * (rtol * np.abs(v).max() + atol))
        if self.kind == "mean" and len(t) > 1:
            return float(np.trapezoid(v, t) / (t[-1] - t[0]))
        return float(v.min() if self.kind == "min" else v.max() if self.kind == "max" else v[-1])


def _period(t: np.ndarray, v: np.ndarray, noise: float) -> float:
    """The mean time between rises from the lowest quarter of the range through its middle."""
    low, high = v.min(), v.max()
    if not high - low > noise:
        return math.nan
    middle = (low + high) / 2
    marked = np.flatnonzero((v < (3 * low + high) / 4) | (v >= middle))
    rises = marked[1:][np.diff((v[marked] >= middle).astype(int)) > 0]
    times = t[rises] - (v[rises] - middle) / (v[rises] - v[rises - 1]) * (t[rises] - t[rises - 1])
    return float((times[-1] - times[0]) / (len(times) - 1)) if len(times) > 1 else math.nan


def read_summaries(texts: object, dae: Dae, times: np.ndarray) -> tuple[Summary, ...]:
    """From none, one or several of "kind(variable)", "kind(variable, from)" and "kind(variable, from, to)"."""
    listed = [] if texts is None else texts if isinstance(texts, list | tuple | set) else [texts]
    return tuple(dict.fromkeys(_read(text, dae, times) for text in listed))


def _read(text: object, dae: Dae, times: np.ndarray) -> Summary:
    parts = re.fullmatch(r"(\w+) *\((.+)\)", text.strip()) if isinstance(text, str) else None
    if parts is None or parts[2].count(",") > 2:
        raise SurgelineError(
            f"The summary {str(text)[:80]!r} is not of the form 'max(name)' or, over a window, 'max(name, 2, 5)'."
        )
    if parts[1] not in KINDS:
        raise unknown_name("kind of summary", parts[1], KINDS)
    variable, *window = (word.strip() for word in parts[2].split(","))
    dae.quantity(variable)
    given = [to_si(word, "s", f"The window of {text}") for word in window]
    since, until = given[0] if given else times[0], given[1] if len(given) > 1 else times[-1]
    first, end = np.searchsorted(times, [just_before(since), just_after(until)]).tolist()
    if first >= end:
        raise SurgelineError(f"The window of {text} holds none of the output times, {times[0]:g} to {times[-1]:g} s.")
    return Summary(str(text), parts[1], variable, first, end)
