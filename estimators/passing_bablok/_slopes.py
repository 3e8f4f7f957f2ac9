"""Order statistics of the slopes between all pairs of points, without listing those slopes.

Passing & Bablok (1983) drop the slopes of −1, and shift the median by the number below −1. That is
the same as ranking each slope by its angle from −45° round to 135°. With the points in order of
x + y, a pair's angle is under φ exactly if y·cos φ − x·sin φ falls from its first point to its
second. A merge sort counts those pairs in n log n steps, and bisection finds the angle of any rank.
"""

import math

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel

_KEPT_DIGITS = 12  # of the points, so that those which tie as decimals tie exactly
_SLOPE_DIGITS = 10
_ROUNDING = 2.5  # units of the last digit kept, within which two sums are equal
_BISECTIONS = 52
_VERTICAL = math.pi / 2 - 1e-9


class Slopes:
    """The slopes between some points. `count` is the paper's N."""

    def __init__(self, x: Floats, y: Floats) -> None:
        largest = max(np.abs(x).max(), np.abs(y).max()) or 1.0
        unit = 10.0 ** (math.floor(math.log10(largest)) - _KEPT_DIGITS)
        x, y = np.rint(x / unit), np.rint(y / unit)
        by_sum = np.argsort(x + y)
        group = np.empty(len(x), dtype=int)
        group[by_sum] = np.r_[0, np.cumsum(np.diff((x + y)[by_sum]) > _ROUNDING)]
        # Points with one sum have a slope of −1 or none. In this order they are never counted.
        self._order = np.lexsort((y - x, group))
        self._x, self._y = (each[self._order] - np.rint(each.mean()) for each in (x, y))
        self._partners = len(x) - np.bincount(group)[group]
        self.count = int(self._partners.sum()) // 2

    def ranked(self, rank: int) -> float:
        """The paper's S(rank + K), with `rank` from 1. Beyond either end it is infinite."""
        if not 1 <= rank <= self.count:
            return -math.inf if rank < 1 else math.inf
        angle = _angle_of_rank(self._x, self._y, rank)
        if angle > _VERTICAL:
            return math.inf
        return float(f"{round(math.tan(angle), 14):.{_SLOPE_DIGITS}g}") + 0.0

    def balances(self, slope: float) -> Floats:
        """For each point, how many more of its slopes lie above this one than below it."""
        angle = math.atan(slope)
        below, not_above = (_counts_below(self._x, self._y, angle + e) for e in (-1e-9, 1e-9))
        found = np.empty(len(below))
        found[self._order] = below + not_above
        return self._partners - found


@kernel
def _angle_of_rank(x: Floats, y: Floats, rank: int) -> float:
    low, high = -math.pi / 4, math.pi / 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _counts_below(x, y, middle).sum() >= 2 * rank:  # a pair counts at both its points
            high = middle
        else:
            low = middle
    return high


@kernel
def _counts_below(x: Floats, y: Floats, angle: float) -> Floats:
    """For each point, the number of its slopes under the angle, by a merge sort of the heights."""
    size, cosine, sine = len(x), math.cos(angle), math.sin(angle)
    heights, counts = np.empty(size), np.zeros(size)
    order, merged = np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        heights[i], order[i] = y[i] * cosine - x[i] * sine, i
    width = 1
    while width < size:
        for start in range(0, size, 2 * width):
            middle, end = min(start + width, size), min(start + 2 * width, size)
            left, right = start, middle
            for place in range(start, end):
                if right < end and (left == middle or heights[order[right]] < heights[order[left]]):
                    merged[place] = order[right]
                    counts[order[right]] += middle - left  # the earlier points that it passes
                    right += 1
                else:
                    merged[place] = order[left]
                    counts[order[left]] += right - middle  # the later points that passed it
                    left += 1
        order, merged = merged, order
        width *= 2
    return counts
