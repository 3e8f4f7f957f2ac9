"""The evidence on the one figure that differs: the Appendix's mistakes, repeated."""

import math
from statistics import NormalDist

import numpy as np

from estimators.tdi import Fit


def misprinted_variance(fit: Fit) -> float:
    """Table 6's variance of ln TDI, from eqs. 24 and 27 with their misprints.

    Eq. 24 has the factor 1/(sn) that it needs, but keeps its extra 2, and takes the mean square
    for θ_I. The gradient of eq. 27 is as printed, but is not divided by the TDI.
    """
    s, n, sd = fit.subjects, fit.readings, math.sqrt(fit.variance)
    theta_i, theta_e = fit.between_mean_square, fit.within_mean_square
    gamma_i = ((1 - 1 / s) * theta_i - theta_e) / n
    crossed = 2 * theta_e**2 / (n - 1)
    covariance = [
        [theta_i, 0, 0],
        [0, 2 * (theta_i**2 + crossed) / n, -crossed],
        [0, -crossed, n * crossed],
    ]
    upper, lower = (fit.tdi - fit.mean) / sd, (-fit.tdi - fit.mean) / sd
    at_upper, at_lower = NormalDist().pdf(upper), NormalDist().pdf(lower)
    spread = sd / 2 * (upper * at_upper - lower * at_lower)
    gradient = np.array([at_upper - at_lower, spread / gamma_i, spread / theta_e])
    gradient /= at_upper + at_lower
    return float(gradient @ covariance @ gradient / (s * n))
