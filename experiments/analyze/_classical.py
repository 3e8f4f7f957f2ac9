"""The classical statistics behind the checks of assumptions.

`scipy.stats` and `scipy.optimize` have them all, but take longer to import than the six analyses
take to run. The tests hold each function here to SciPy's answer.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import ndtr, ndtri, stdtr

from experiments.analyze._findings import Floats

_GOLDEN = (math.sqrt(5) - 1) / 2

# Royston's polynomials in 1/√n, which correct the largest two of Shapiro and Wilk's weights.
_END_CORRECTIONS = (
    (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
    (0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
)


def ranks(values: Floats) -> Floats:
    """Ranks from 1, with tied values sharing the mean of theirs."""
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (ties.cumsum() - (ties - 1) / 2)[which]


def slope(x: Floats, y: Floats) -> float:
    """The least-squares slope of y on x."""
    x = x - x.mean()
    return float(x @ (y - y.mean()) / (x @ x))


def kurtosis(values: Floats) -> float:
    """The kurtosis with the usual correction for bias. It is 3 for a normal distribution."""
    n, squares = len(values), (values - values.mean()) ** 2
    plain = (squares**2).mean() / squares.mean() ** 2
    return float(3 + (n - 1) * ((n + 1) * plain - 3 * (n - 1)) / ((n - 2) * (n - 3)))


def spearman_p_value(x: Floats, y: Floats) -> float:
    """Two-sided, by the t approximation. It is NaN if either variable is constant or has a NaN."""
    if not (np.ptp(x) > 0 and np.ptp(y) > 0):
        return math.nan
    r, df = np.corrcoef(ranks(x), ranks(y))[0, 1], len(x) - 2
    return float(2 * stdtr(df, -abs(r) * math.sqrt(df / (1 - r**2)))) if abs(r) < 1 else 0.0


def shapiro_wilk_p_value(values: Floats) -> float:
    """For 4 to 5,000 values: Royston (1995), Applied Statistics 44, algorithm AS R94."""
    n, ordered = len(values), np.sort(values) - values.mean()
    if not np.ptp(values):
        return 1.0
    w = (_shapiro_wilk_weights(n) @ ordered) ** 2 / (ordered @ ordered)
    y = math.log(max(1 - w, 1e-300))  # which is made normal, by one of two approximations
    if n <= 11:
        y = -math.log(0.459 * n - 2.273 - y)
        mean = polyval(n, (0.544, -0.39978, 0.025054, -6.714e-4))
        log_sd = polyval(n, (1.3822, -0.77857, 0.062767, -0.0020322))
    else:
        mean = polyval(math.log(n), (-1.5861, -0.31082, -0.083751, 0.0038915))
        log_sd = polyval(math.log(n), (-0.4803, -0.082676, 0.0030302))
    return float(ndtr((mean - y) / np.exp(log_sd)))


def _shapiro_wilk_weights(n: int) -> Floats:
    """Normal scores with corrected ends, and the rest scaled so that the squares sum to 1."""
    scores, count = ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4)), 2 if n > 5 else 1
    corrections = [polyval(n**-0.5, each) for each in _END_CORRECTIONS[-count:]]
    ends, middle = scores[-count:] / np.linalg.norm(scores) + corrections, scores[count:-count]
    middle = middle * math.sqrt((1 - 2 * ends @ ends) / (middle @ middle))
    return np.r_[-ends[::-1], middle, ends]


def minimiser(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function is least between two bounds, to within 1e-5, by golden-section search."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    while high - low > 1e-5:
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            at_left = function(left := high - _GOLDEN * (high - low))
        else:
            low, left, at_left = left, right, at_right
            at_right = function(right := low + _GOLDEN * (high - low))
    return (low + high) / 2
