"""A method for stevens2017/coverage. The target is "theta".

It receives `probability_of_agreement.Statistics`, or with the override options.draw=readings it
receives `estimators.Readings`. Either has the scenario's `tolerance`.
"""

import numpy as np
from scipy import stats

from estimators import folded_normal
from estimators.probability_of_agreement import Statistics
from simstudy import Estimate


def mine(data, *, confidence_level: float) -> dict[str, Estimate]:
    """Allow only for the error in the repeatabilities, as if the bias were constant and known."""
    s = Statistics.of(data)
    df, variance = 2 * s.subjects * (s.readings - 1), s.reference_within + s.test_within
    low, high = stats.chi2.interval(confidence_level, df)
    sds = np.sqrt([variance, variance * df / low, variance * df / high])
    theta, *ends = folded_normal.cdf(data.tolerance, s.test_mean - s.reference_mean, sds)
    return {"theta": Estimate(theta, lower=min(ends), upper=max(ends))}
