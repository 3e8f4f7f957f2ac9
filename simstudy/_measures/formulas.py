"""The formulas of measures and of their Monte Carlo errors.

They follow Morris, White & Crowther (2019), Table 6, but allow for heavy tails. Most take the
moments of the measure's own series, and then those of every series by name. These are arrays with
an entry for each of many targets, in which a series that a target lacks has the count 0.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from simstudy._measures.moments import Moments, Series
from simstudy._measures.outcomes import Floats

# The values, their Monte Carlo errors, and the number of replicates that each is computed from.
# That number is 0 where the measure has no value.
Result: TypeAlias = tuple[Floats, Floats, Floats]
Formula: TypeAlias = Callable[[Moments, Series], Result]
Statistic: TypeAlias = Callable[[Floats, int], tuple[float, float]]  # of the values and a seed

RESAMPLES = 200  # which gives a Monte Carlo error to within about 5%


def mean(own: Moments, _: Series) -> Result:
    return own.mean, own.se, own.n


def share_of(count: Floats, n: Floats) -> Result:
    value = np.rint(count) / n  # merging means leaves a rounding error that a count has not
    error = np.sqrt(value * (1 - value) / n)
    return value, np.where(error > 0, error, least_error(n)), n


def least_error(n: Any) -> Any:
    """The error of a share of 0 or 1, for which the binomial formula would claim certainty.

    It is the binomial error at 1/(n + 1), which is a little less than that of one event in n.
    """
    return 1 / (n + 1)


def share(own: Moments, _: Series) -> Result:
    return share_of(own.mean * own.n, own.n)


def mean_share(own: Moments, _: Series) -> Result:
    """The mean of values that are shares themselves."""
    return own.mean, np.where(np.isin(own.mean, (0, 1)), least_error(own.n), own.se), own.n


def root_mean(squares: Moments, _: Series) -> Result:
    root = np.sqrt(squares.mean)
    return root, np.where(root > 0, squares.se / (2 * root), squares.se), squares.n


def mean_if_bounded(own: Moments, series: Series) -> Result:
    """One unbounded interval makes the mean infinite."""
    unbounded = series["unbounded"].n
    value, error = np.where(unbounded, np.inf, own.mean), np.where(unbounded, np.nan, own.se)
    return value, error, own.n + unbounded


def mean_if_never_zero(own: Moments, series: Series) -> Result:
    """A truth of 0 leaves a gap among the relative errors."""
    return own.mean, own.se, np.where(own.n == series["error"].n, own.n, 0)


def spread(own: Moments, _: Series) -> Result:
    value = np.sqrt(own.variance)
    return value, value * _relative_error_of_spread(own), np.where(own.n > 1, own.n, 0)


def variance(own: Moments, _: Series) -> Result:
    error = 2 * own.variance * _relative_error_of_spread(own)
    return own.variance, error, np.where(own.n > 1, own.n, 0)


def _relative_error_of_spread(own: Moments) -> Floats:
    """By the delta method, or by normal theory where the fourth moment is not given."""
    # The floor is the exact figure for two equally likely values, whose kurtosis is 1.
    by_kurtosis = np.maximum(own.kurtosis - 1, 2 / (own.n - 1)) / (4 * own.n)
    return np.sqrt(np.where(own.m4 > 0, by_kurtosis, 1 / (2 * (own.n - 1))))


def squared_deviations(values: Floats) -> Floats:
    return (values - np.nanmean(values)) ** 2


def relative_se_error(errors: Moments, series: Series) -> Result:
    model, model_mcse, n = root_mean(series["variance"], series)
    empirical = np.sqrt(errors.variance)
    ratio = model / empirical
    mcse = np.hypot(model_mcse / empirical, ratio * _relative_error_of_spread(errors))
    return ratio - 1, mcse, np.where(empirical > 0, np.minimum(n, errors.n), 0)


def relative_precision(_: Moments, series: Series) -> Result:
    """The reference's variance over this method's, less 1, on the replicates that both have."""
    names = ("joint_error", "joint_reference_error", "paired_error", "joint_sum")
    ours, theirs, difference, total = (series[name] for name in names)
    ratio = theirs.m2 / ours.m2
    # (a + b)⁴ + (a − b)⁴ = 2a⁴ + 12a²b² + 2b⁴ gives the sum of a²b².
    cross = (total.m4 + difference.m4 - 2 * ours.m4 - 2 * theirs.m4) / 12
    joint_kurtosis = ours.n * cross / ours.m2 / theirs.m2
    by_kurtosis = (ours.kurtosis + theirs.kurtosis - 2 * joint_kurtosis) / ours.n
    correlation = (1 + ratio - difference.m2 / ours.m2) / (2 * np.sqrt(ratio))
    by_normal_theory = 4 * (1 - correlation**2) / (ours.n - 1)
    has_fourth_moments = (ours.m4 > 0) & (total.n == ours.n)  # which sums of 0.3.0 lack here
    variance_of_log = np.where(has_fourth_moments, by_kurtosis, by_normal_theory)
    error = ratio * np.sqrt(np.maximum(variance_of_log, 0))
    # For the reference itself the formulas would leave a rounding error.
    value, error = (np.where(difference.m2 > 0, each, 0.0) for each in (ratio - 1, error))
    return value, error, np.where((ours.m2 > 0) & (theirs.m2 > 0), ours.n, 0)


def bias_eliminated_coverage(_: Moments, series: Series) -> Result:
    """`totals.py` adds its series, in a second pass over the replicates."""
    return share(series["covers_mean"], series)


def median(values: Floats, _: int) -> tuple[float, float]:
    """With the bootstrap's error at infinitely many resamples (Maritz & Jarrett 1978).

    The median of a resample is one of the ordered values, each with a chance that a beta
    distribution gives.
    """
    n = len(values)
    if n < 2:
        return float(values[0]), math.nan
    from scipy import special  # which few runs need

    chances = np.diff(special.betainc((n + 1) / 2, (n + 1) / 2, np.arange(n + 1) / n))
    likely = chances > 1e-12
    middle = float(np.median(values))
    gaps, chances = np.sort(values)[likely] - middle, chances[likely]
    return middle, math.sqrt(chances @ (gaps - chances @ gaps) ** 2)


def bootstrapped(function: Callable[[Floats], float]) -> Statistic:
    """Any function of the values, with its error from resamples of them."""

    def statistic(values: Floats, seed: int) -> tuple[float, float]:
        n, rng = len(values), np.random.default_rng(seed)
        resampled = [function(values[rng.integers(n, size=n)]) for _ in range(RESAMPLES)]
        return float(function(values)), float(np.std(resampled, ddof=1)) if n > 1 else math.nan

    return statistic


def interquartile_range(values: Floats) -> float:
    lower, upper = np.quantile(values, [0.25, 0.75])
    return upper - lower
