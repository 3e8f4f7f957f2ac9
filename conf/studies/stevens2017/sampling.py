"""A method for stevens2017/sampling.

The targets are "theta_low", "theta_middle" and "theta_high": θ(s) at μ − 2σs, μ and μ + 2σs.
It receives `probability_of_agreement.Statistics`, or with the override options.draw=readings it
receives `estimators.Readings`. Either has the scenario's `tolerance`.
"""

import math
from statistics import NormalDist

from estimators.probability_of_agreement import Statistics
from simstudy import Estimate


def mine(data, *, mean: float, subject_ratio: float) -> dict[str, Estimate]:
    """Take the bias from the regression on the reference means, as if those were exact."""
    s, c, found = Statistics.of(data), data.tolerance, {}
    sd = math.sqrt(s.reference_within + s.test_within)
    for target, sds in (("theta_low", -2), ("theta_middle", 0), ("theta_high", 2)):
        true_value = mean * (1 + sds * subject_ratio)
        test_value = s.test_mean + s.slope * (true_value - s.reference_mean)
        difference = NormalDist(test_value - true_value, sd)
        found[target] = Estimate(difference.cdf(c) - difference.cdf(-c))
    return found
