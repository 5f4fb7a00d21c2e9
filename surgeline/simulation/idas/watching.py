"""Reading a window's samples for what may lie between them."""

from __future__ import annotations

import numpy as np


def first_flip(crossings: np.ndarray, sides: np.ndarray) -> int | None:
    """The first row in which a crossing is not on its side."""
    flipped = ((crossings > 0) != sides).any(axis=1)
    return int(np.argmax(flipped)) if flipped.any() else None


def first_graze(shares: np.ndarray, crossings: np.ndarray) -> int | None:
    """The first row near which a crossing turns so close to zero that it may have crossed and come back."""
    size = np.abs(crossings)
    slopes = np.diff(size, axis=0) / np.diff(shares)[:, None]
    # Past each end the slope is continued, so that a turn in the first or last interval shows too.
    slopes = np.vstack([2 * slopes[:1] - slopes[1:2], slopes, 2 * slopes[-1:] - slopes[-2:-1]])
    widths = np.diff(shares, prepend=2 * shares[0] - shares[1], append=2 * shares[-1] - shares[-2])
    reach = (slopes[1:] - slopes[:-1]) * np.maximum(widths[1:], widths[:-1])[:, None]
    grazing = ((slopes[:-1] < 0) & (slopes[1:] > 0) & (size < reach / 2)).any(axis=1)
    return int(np.argmax(grazing)) if grazing.any() else None


def is_resolved(crossings: np.ndarray) -> bool:
    """Whether even samples follow the crossings closely enough to be spread twice as wide."""
    bend = np.abs(np.diff(crossings, 2, axis=0)).max(axis=0)
    return bool(np.all(bend <= 0.05 * np.maximum(np.ptp(crossings, axis=0), 1e-3 * np.abs(crossings).min(axis=0))))
