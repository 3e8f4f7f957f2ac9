"""Order statistics, which turn a set of draws into a bound."""

import math

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel


@kernel
def smallest(values: Floats, rank: int) -> float:
    """`np.sort(values)[rank]`, or NaN if any value is.

    This is quickselect without branches in its loops, several times faster than `np.partition`.
    """
    size, kept = values.size, np.empty(values.size)
    rank %= size
    while True:
        # A pivot from the end that the rank is near leaves few values for the next round.
        pivot = values[size // 2]
        if size > 300 and not size // 8 < rank < size * 7 // 8:
            for i in range(5):
                pivot = min(pivot, values[i]) if 2 * rank < size else max(pivot, values[i])
        below = at_most = missing = 0
        for i in range(size):
            below += values[i] < pivot
            at_most += values[i] <= pivot
            missing += values[i] != values[i]
        if missing:
            return math.nan
        if below <= rank < at_most:
            return pivot
        side, count = 1.0 if rank < below else -1.0, np.uint64(0)
        for i in range(size):
            kept[count] = value = values[i]
            count += np.uint64(side * value < side * pivot)
        values = kept
        size, rank = (below, rank) if rank < below else (size - at_most, rank - at_most)
