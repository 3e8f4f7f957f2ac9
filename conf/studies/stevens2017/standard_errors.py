"""A method for stevens2017/standard_errors. The target is "theta".

It receives `probability_of_agreement.Statistics`, or with the override options.draw=readings it
receives `estimators.Readings`. Either has the scenario's `tolerance`.
"""

import math
from statistics import NormalDist

from estimators.probability_of_agreement import Statistics
from simstudy import Estimate


def mine(data) -> dict[str, Estimate]:
    """Estimate θ from the unbiased mean and variance of a difference, as Bland and Altman would."""
    s = Statistics.of(data)
    of_means = (s.slope - 1) ** 2 * s.between_variance + s.residual_variance  # divisor n
    within = (1 - 1 / s.readings) * (s.reference_within + s.test_within)
    sd = math.sqrt(of_means * s.subjects / (s.subjects - 1) + within)
    difference = NormalDist(s.test_mean - s.reference_mean, sd)
    return {"theta": Estimate(difference.cdf(data.tolerance) - difference.cdf(-data.tolerance))}
