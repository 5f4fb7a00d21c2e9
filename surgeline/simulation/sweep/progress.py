"""Telling the user how far a long sweep has come."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

#: A sweep that is over sooner than this, in seconds, says nothing.
SILENCE = 2.0


class Progress:
    """Counts finished runs. `wanted` is a function of (finished, total), or whether to write to standard error."""

    def __init__(self, total: int, wanted: bool | Callable[[int, int], object]) -> None:
        self._total, self._wanted, self._finished = total, wanted, 0
        self._began = time.monotonic()
        self._due = self._began + SILENCE
        self._shown, self._ending = 0, ""

    def __call__(self, count: int) -> None:
        self._finished += count
        if callable(self._wanted):
            if count:
                self._wanted(self._finished, self._total)
        elif self._wanted and time.monotonic() >= self._due:
            self._show()

    def close(self) -> None:
        if self._ending and self._shown != self._finished:
            self._show()
        if self._ending == "\r":
            print(file=sys.stderr)

    def _show(self) -> None:
        now, self._shown = time.monotonic(), self._finished
        rewriting = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._due, self._ending = (now + 0.25, "\r") if rewriting else (now + 10, "\n")
        text = f"Sweep: {self._finished} of {self._total} runs in {now - self._began:.0f} s"
        if 0 < self._finished < self._total:
            text += f", about {(now - self._began) * (self._total / self._finished - 1):.0f} s to go"
        print(text.ljust(72 if rewriting else 0), end=self._ending, file=sys.stderr, flush=True)
