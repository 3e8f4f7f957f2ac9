"""Section 3.4's case of a reference method without error, in which eq. 1 is a regression."""

import math

import numpy as np

from estimators._core.errors import DataError
from estimators._core.readings import Readings
from estimators._core.subjects import Subjects
from estimators.probability_of_agreement._information import Estimates
from estimators.probability_of_agreement._parameters import (
    LEVEL,
    MEAN,
    SLOPE,
    SUBJECT_VARIANCE,
    TEST_VARIANCE,
)

_ROUNDING = 1e-14


def regress(data: Readings, subjects: Subjects) -> tuple[Estimates, float]:
    """The ML fit and its log-likelihood, where every subject has a true value.

    The line's covariance is conditional on the true values, so they need not be a random sample.
    """
    reference, test = data.methods
    if (varying := subjects.squares[:, 0] > 0).any():
        raise DataError(
            f"a gold standard has no error, but the {reference} readings of subject "
            f"{data.subjects[varying.argmax()]} differ"
        )
    (true, means), counts = subjects.means.T, subjects.counts[:, 1]
    if np.ptp(true[counts > 0]) == 0:
        raise DataError("the true values are all equal, so the proportional bias is not identified")
    n, total = len(true), counts.sum()
    true_centre, test_centre = counts @ true / total, counts @ means / total
    x, y = true - true_centre, means - test_centre
    squares = counts @ x**2
    slope = counts @ (x * y) / squares
    error = (counts @ (y - slope * x) ** 2 + subjects.squares[:, 1].sum()) / total
    if math.sqrt(error) <= _ROUNDING * np.abs(means).max():
        raise DataError(f"{test} lies exactly on a line in {reference}, so it shows no error")

    offset, spread = x.mean(), true.var()
    values = np.array([true.mean(), test_centre + slope * offset, slope, spread, 0, error])
    covariance = np.zeros((6, 6))
    covariance[MEAN, MEAN] = spread / n
    covariance[LEVEL, LEVEL] = error * (1 / total + offset**2 / squares)
    covariance[LEVEL, SLOPE] = covariance[SLOPE, LEVEL] = error * offset / squares
    covariance[SLOPE, SLOPE] = error / squares
    covariance[SUBJECT_VARIANCE, SUBJECT_VARIANCE] = 2 * spread**2 / n
    covariance[TEST_VARIANCE, TEST_VARIANCE] = 2 * error**2 / total
    deviance = n * math.log(math.tau * math.e * spread) + total * math.log(
        math.tau * math.e * error
    )
    return Estimates(values.reshape(6, 1), covariance[None]), -float(deviance) / 2
