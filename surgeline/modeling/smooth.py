"""The library's non-smooth and regularised functions, each with its error."""

from __future__ import annotations

import casadi as ca

from surgeline.modeling.declarations import Expression


def clip(x: Expression, low: Expression, high: Expression) -> Expression:
    """`x` limited to [low, high]. Exact, with a kink at each end."""
    return ca.fmin(ca.fmax(x, low), high)


def signed_sqrt(x: Expression, width: Expression) -> Expression:
    """sign(x) sqrt(|x|), exact for |x| >= width.

    Inside, a monotonic cubic matches value and slope, so the slope at zero is 1.25/sqrt(width) instead of infinite.
    The error there is at most 0.18 sqrt(width).
    """
    ratio = x * (1 / width)
    inside = ca.sqrt(width) * ratio * (1.25 - 0.25 * ratio**2)
    outside = ca.copysign(ca.sqrt(ca.fmax(ca.fabs(x), width)), x)
    return ca.if_else(ca.fabs(x) > width, outside, inside)


def signed_square(x: Expression) -> Expression:
    """x |x|. Exact, with a continuous slope that is zero at zero."""
    return x * ca.fabs(x)
