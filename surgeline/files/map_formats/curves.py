"""Whether groups of a map's points are samples of the same curves, or curves of their own."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from surgeline.maps.vanes import group_lines

#: Curves that lie this share of their height apart are not one curve.
APART = 0.005
#: No scatter takes a point this far from its curve, as a share of the line's flow and height.
FAR = 0.03
#: A column of unknown meaning must show this many points apart, since a test rig's channels can sort a few by chance.
LEAST_EVIDENCE = 3
#: Groups hold curves if this share of the points has another of its group on its speed line.
LEAST_SHARE = 0.75

#: The rows of two groups on one speed line, each by rising flow.
Pair = tuple[np.ndarray, np.ndarray]


class Curves:
    """A map's points by speed line. Each method takes a number for each point, which names its group."""

    def __init__(self, flow: np.ndarray, value: np.ndarray, speed: np.ndarray, vanes: np.ndarray | None) -> None:
        self.flow = flow
        self.value = value
        self.speed = speed
        self.lines = [line[np.argsort(flow[line], kind="stable")] for line in group_lines(speed, vanes)]

    def are_grouped_by(self, groups: np.ndarray) -> bool:
        """Whether two or more groups hold curves. One that singles out points, as a remark does, holds none."""
        parts = [part for line in self.lines for part in _parts(line, groups)]
        has_two = len({groups[part[0]] for part in parts}) > 1
        return has_two and sum(map(len, parts)) >= LEAST_SHARE * len(groups)

    def lie_apart(self, groups: np.ndarray, is_text: bool) -> bool:
        """Whether two groups are different curves at one speed. Words need less evidence than numbers do."""
        for pairs in self._pairs(groups):
            leads = np.concatenate([self._leads(*pair) for pair in pairs])
            if is_text and np.any(np.abs(leads) > APART):
                return True
            sunk = sum(self._sunk(first, second) + self._sunk(second, first) for first, second in pairs)
            if _is_one_sided(leads) or sunk >= 2 or all(self._break_between(*pair) for pair in pairs):
                return True
        return False

    def lie_above_each_other(self, groups: np.ndarray) -> bool:
        """The surest sign of `lie_apart` by itself, for groups that may have come about by chance."""
        leads = (np.concatenate([self._leads(*pair) for pair in pairs]) for pairs in self._pairs(groups))
        return any(map(_is_one_sided, leads))

    def alternate_in_speed(self, groups: np.ndarray) -> bool:
        """Whether whole lines of two groups take turns, as those of two maps would: a, b, a, b."""
        lines = sorted(self.lines, key=lambda line: self.speed[line].mean())
        if any(np.ptp(groups[line]) for line in lines):
            return False
        turns = [group for group, _ in itertools.groupby(groups[line[0]] for line in lines)]
        # In a, b, a the middle line may just be marked as the design's.
        return sum(turns.count(group) > 1 for group in set(turns)) > 1

    def _pairs(self, groups: np.ndarray) -> Iterator[list[Pair]]:
        """For each two groups that share a speed line, their parts on each such line."""
        found: dict[tuple[int, int], list[Pair]] = defaultdict(list)
        for line in self.lines:
            for first, second in itertools.pairwise(_parts(line, groups)):
                found[groups[first[0]], groups[second[0]]].append((first, second))
        return iter(found.values())

    def _leads(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """How far the first curve lies above the second at each point of either, as a share of its height."""
        height = np.abs(self.value[first]).max() or 1.0
        return np.r_[self._above(first, second), -self._above(second, first)] / height

    def _above(self, points: np.ndarray, other: np.ndarray) -> np.ndarray:
        """How far `points` lie above the chords of `other`, at the flows that those cover."""
        flow = self.flow
        covered = points[(flow[points] >= flow[other[0]]) & (flow[points] <= flow[other[-1]])]
        return self.value[covered] - np.interp(flow[covered], flow[other], self.value[other])

    def _sunk(self, points: np.ndarray, other: np.ndarray) -> int:
        """How many of `points` lie far below the chords of `other`. On one concave curve, none does."""
        flow = self.flow[points]
        covered = (flow >= self.flow[other[0]]) & (flow <= self.flow[other[-1]])
        # Where a line chokes, a little scatter in flow is much in height.
        chords = [np.interp(flow * (1 + shift), self.flow[other], self.value[other]) for shift in (-FAR, 0, FAR)]
        depth = np.min(chords, axis=0) - self.value[points]
        return int(np.sum(covered & (depth > FAR * np.abs(self.value[other]).max())))

    def _break_between(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether of two curves that share no flow, the right one begins where the left one cannot lead."""
        left, right = sorted((first, second), key=lambda part: self.flow[part[0]])
        ends = np.r_[left[-2:], right[:2]]
        widths = np.diff(self.flow[ends])
        if widths.min() <= 0:
            return False
        # On one curve, the slope across the gap lies between those on its two sides.
        before, across, after = np.diff(self.value[ends]) / widths
        excess = max(across - max(before, after), min(before, after) - across)
        return bool(excess * widths[1] > FAR * np.abs(self.value[ends]).max())


def _parts(line: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """A line's rows by group, without the points that stand alone."""
    kinds, counts = np.unique(groups[line], return_counts=True)
    return [line[groups[line] == kind] for kind in kinds[counts > 1]]


def _is_one_sided(leads: np.ndarray) -> bool:
    """Two samples of one curve each lie above the other's chords. Of two curves, one lies above and the other below."""
    return len(leads) >= LEAST_EVIDENCE and bool(np.all(leads > APART) or np.all(leads < -APART))
