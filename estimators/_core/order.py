"""Order statistics, which turn a set of draws into a bound."""

import math

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel


@kernel
def smallest(values: Floats, rank: int) -> float:
    """`np.sort(values)[rank]`, or NaN if any value is. It reorders `values`.

    This is quickselect without branches in its loop, several times faster than `np.partition`.
    """
    missing = 0
    for i in range(values.size):
        missing += values[i] != values[i]
    if missing:
        return math.nan
    rank %= values.size
    while True:
        # A pivot from the end that the rank is near leaves few values for the next round.
        pivot = values[values.size // 2]
        if values.size > 300 and not values.size // 8 < rank < values.size * 7 // 8:
            for i in range(5):
                pivot = min(pivot, values[i]) if 2 * rank < values.size else max(pivot, values[i])
        below = _to_front(values, pivot, False)
        if rank < below:
            values = values[:below]
            continue
        values, rank = values[below:], rank - below
        if below == 0:  # the pivot is the least value, so set those equal to it aside
            equal = _to_front(values, pivot, True)
            if rank < equal:
                return pivot
            values, rank = values[equal:], rank - equal


@kernel(inline=True)
def _to_front(values: Floats, pivot: float, or_equal: bool) -> int:
    """Move the values below the pivot to the front, and count them."""
    count = np.uint64(0)
    for i in range(values.size):
        value = values[i]
        values[i] = values[count]
        values[count] = value
        count += np.uint64(value <= pivot if or_equal else value < pivot)
    return int(np.int64(count))
