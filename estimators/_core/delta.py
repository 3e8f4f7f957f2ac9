"""The delta method, by central differences.

Evaluate any function at the `points` of an estimate, and pass the values, with the points along
their first axis, to `standard_error` or `covariance`. The first value is the function's estimate.
The steps follow the Cholesky factor, so neither units nor strong correlations cost any digits.
"""

from statistics import NormalDist

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import check_probability
from estimators._core.jit import kernel
from estimators._core.linalg import cholesky

STEP = 1e-4  # in standard errors


def critical_value(confidence_level: float) -> float:
    """The standard errors to either side in a two-sided Wald interval."""
    check_probability("confidence_level", confidence_level)
    return -NormalDist().inv_cdf((1 - confidence_level) / 2)


def points(estimate: Floats, covariance: Floats) -> Floats:
    return around(estimate, covariance, STEP)


@kernel
def around(estimate: Floats, covariance: Floats, step: float) -> Floats:
    """The estimate and a pair of points `step` standard errors away for each parameter, a row each.

    The pairs are NaN unless the covariance is positive definite.
    """
    size = estimate.size
    lower, rows = np.empty((size, size)), np.empty((2 * size + 1, size))
    definite = cholesky(covariance, lower)
    for j in range(size):
        rows[0, j] = estimate[j]
        for i in range(size):
            move = step * lower[j, i] if definite else np.nan
            rows[2 * i + 1, j], rows[2 * i + 2, j] = estimate[j] + move, estimate[j] - move
    return rows


def standard_error(values: Floats) -> Floats:
    return np.sqrt(np.square(_slopes(values)).sum(axis=0))


def covariance(values: Floats) -> Floats:
    """For a function that gives a vector."""
    slopes = _slopes(values)
    return slopes.T @ slopes


def _slopes(values: Floats) -> Floats:
    return (values[1::2] - values[2::2]) / (2 * STEP)
