"""How tallies are kept on a solution. `observer.py` follows this for IDAS, and c/sweep/observer.c for the native loop.

Intervals
---------
A solver hands over each step that it has accepted, with its interpolant; IDAS, whose steps are short, may hand over a
few as one. The step is cut at the limits of the tallies' windows, and where a delayed signal goes on to another piece
of its history. On each such interval all `Gauges` are sampled at NODES, both ends included, so that a jump at an
instant is seen from both sides. The Chebyshev series through the samples gives each gauge's *shape*:

    low, high   the least and the greatest sample
    average     the series' mean
    slope       the size of its linear term
    sag         how far the series can be from the straight lines between the samples
    tail        the size of its last two terms, which tells whether it has converged
    noise       how far the solver's errors and rounding can move the gauge

A gauge is *unresolved* if its range is above its noise, and its tail above RESOLVED_TAIL of that range. Its series is
*exact* if the tail is within EXACT_TAIL times the noise, *monotonic* if the slope is MONOTONIC_SAGS times the sag, and
an *arch* if the quadratic term outweighs all others in its second derivative.

An interval is halved until no guide and no open tally needs closer samples.

- A guide needs them if it may pass right through its noise around zero, or is unresolved and not far from zero. Samples
  thus close in on each corner, jump and pulse, even one that no state feels. A monotonic guide stays between its
  samples, and the native loop cuts the interval at its zero instead of in the middle.
- A tally needs them if its variable is unresolved, and as its kind demands below.
- A tally with a gate leaves out the samples at which that is not above zero. It needs closer ones where some count and
  some do not, until the gate's range is within its noise.

Tallies
-------
    PEAK    the extreme, and its time. Unless the series is monotonic, a sample with its sag may beat the extreme so far
            by more than the noise. An exact arch is then sampled where it turns; anything else needs closer samples.
    MEAN    the integral of the series. It needs closer samples if the tail is above TAIL_IN_MEAN times the noise.
    RISES   a Schmitt trigger, which counts the rises from below one level through another. It needs closer samples
            where it may pass a level, until the series is exact and monotonic or its sag is within the noise.
    TRACE   hands on the samples. It needs closer ones until the sag is within STRAIGHT_SHARE of the swing so far.
            If all traces are within CHORD_SHARE of it from their chords, an interval's ends are enough.

A window holds the values after any instant at its start, and those on both sides of an instant at its end.
"""

from __future__ import annotations

from surgeline.simulation.contract import HISTORY_NODES

NODES = HISTORY_NODES

#: The nodes are pi/7 apart in the angle of which term k is the cosine of k times. So it sags by k^2 (pi/7)^2 / 8.
SAG_A_BEND = 0.025
#: Numbers below this lose their digits, as the foot of a bell curve does.
LEAST_NOISE = 1e-300
RESOLVED_TAIL = 0.01
#: The terms that were cut off are far smaller than the tail.
EXACT_TAIL = 10
#: The other terms may have this share of the quadratic one's second derivative. Newton's method then needs few rounds.
ARCH_SHARE = 0.5
NEWTON_ROUNDS = 4
#: The slope of term k is at most k^2, so 1 / SAG_A_BEND sags would do. The rest is for the terms that were cut off.
MONOTONIC_SAGS = 100
#: The series' mean is far more exact than its values.
TAIL_IN_MEAN = 100
STRAIGHT_SHARE = 1e-3
CHORD_SHARE = 5e-4

#: Halving ends at this depth, or at intervals of so many resolutions, in which the nodes can hardly be told apart.
MOST_HALVINGS = 60
NARROWEST = 10
#: A step that needs more intervals than this leaves its tallies unresolved, which the run reports.
MOST_INTERVALS = 4e6
#: The steps after it get only so many, or a variable that is all noise would keep the run from ever ending.
INTERVALS_IN_VAIN = 64

#: The noise follows rtol between these two. More would hide real motion, and less be within rounding.
LEAST_NOISE_RTOL = 1e-12
MOST_NOISE_RTOL = 1e-6
#: It follows atol up to this.
MOST_NOISE_ATOL = 1e-8


def noise_tolerances(rtol: float, atol: float) -> tuple[float, float]:
    """The factors on the two parts of a gauge's ErrorBound."""
    return min(max(rtol, LEAST_NOISE_RTOL), MOST_NOISE_RTOL), min(atol, MOST_NOISE_ATOL)
