"""Each subject's sufficient statistics, where a method's readings are independent given it."""

import math
from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators._core.readings import Readings, ReadingsBlock


class Subjects(NamedTuple):
    """Arrays of shape (subjects, 2), reference first. A block's have its data sets in front.

    `squares` is the sum of squares about the mean. With no reading, all three are 0.
    """

    counts: Floats
    means: Floats
    squares: Floats


def summarise(data: Readings | ReadingsBlock) -> Subjects:
    *shape, readings = data.reference.shape
    both = np.empty((*shape, 2, readings))
    both[..., 0, :], both[..., 1, :] = data.reference, data.test
    return Subjects(*_moments(both.reshape(-1, readings)).reshape(3, *shape, 2))


@kernel
def _moments(rows: Floats) -> Floats:
    """Welford's recurrence, which gives tied readings a sum of squares of exactly 0."""
    out = np.empty((3, len(rows)))
    for i in range(len(rows)):
        count = mean = squares = 0.0
        for k in range(rows.shape[1]):
            if not math.isnan(rows[i, k]):
                count += 1
                change = rows[i, k] - mean
                mean += change / count
                squares += change * (rows[i, k] - mean)
        out[0, i], out[1, i], out[2, i] = count, mean, squares
    return out
