"""The formulas of measures and of their Monte Carlo errors.

They follow Morris, White & Crowther (2019), Table 6, but allow for heavy tails. Most take the
moments of the measure's own series, and then those of every series by name.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from simstudy._measures.moments import Moments, Series
from simstudy._measures.outcomes import Floats

# A value, its Monte Carlo error, and the number of replicates that it rests on.
Result: TypeAlias = tuple[float, float, int]
Formula: TypeAlias = Callable[[Moments, Series], Result | None]
Statistic: TypeAlias = Callable[[Floats, int], tuple[float, float]]  # of the values and a seed

RESAMPLES = 200  # which gives a Monte Carlo error to within about 5%


def mean(own: Moments, _: Series) -> Result:
    return own.mean, own.se, own.n


def share_of(count: float, n: int) -> Result:
    value = round(count) / n  # merging means leaves a rounding error that a count has not
    return value, math.sqrt(value * (1 - value) / n) or least_error(n), n


def least_error(n: int) -> float:
    """The error of a share of 0 or 1, for which the binomial formula would claim certainty.

    It is the binomial error at 1/(n + 1), which is a little less than that of one event in n.
    """
    return 1 / (n + 1)


def share(own: Moments, _: Series) -> Result:
    return share_of(own.mean * own.n, own.n)


def mean_share(own: Moments, _: Series) -> Result:
    """The mean of values that are shares themselves."""
    return own.mean, least_error(own.n) if own.mean in (0, 1) else own.se, own.n


def root_mean(squares: Moments, _: Series) -> Result:
    root = math.sqrt(squares.mean)
    return root, squares.se / (2 * root) if root else squares.se, squares.n


def mean_if_bounded(own: Moments, series: Series) -> Result:
    """One unbounded interval makes the mean infinite."""
    if "unbounded" in series:
        return math.inf, math.nan, own.n + series["unbounded"].n
    return mean(own, series)


def mean_if_never_zero(own: Moments, series: Series) -> Result | None:
    """A truth of 0 leaves a gap among the relative errors."""
    return mean(own, series) if own.n == series["error"].n else None


def spread(own: Moments, _: Series) -> Result | None:
    if own.n < 2:
        return None
    value = math.sqrt(own.variance)
    return value, value * _relative_error_of_spread(own), own.n


def variance(own: Moments, _: Series) -> Result | None:
    if own.n < 2:
        return None
    return own.variance, 2 * own.variance * _relative_error_of_spread(own), own.n


def _relative_error_of_spread(own: Moments) -> float:
    """By the delta method, or by normal theory where the fourth moment is not given."""
    if not own.m4 > 0:
        return math.sqrt(1 / (2 * (own.n - 1)))
    # The floor is the exact figure for two equally likely values, whose kurtosis is 1.
    return math.sqrt(max(own.kurtosis - 1, 2 / (own.n - 1)) / (4 * own.n))


def squared_deviations(values: Floats) -> Floats:
    return (values - np.nanmean(values)) ** 2


def relative_se_error(errors: Moments, series: Series) -> Result | None:
    if errors.n < 2 or not errors.variance:
        return None
    model, model_mcse, n = root_mean(series["variance"], series)
    empirical = math.sqrt(errors.variance)
    ratio = model / empirical
    mcse = math.hypot(model_mcse / empirical, ratio * _relative_error_of_spread(errors))
    return ratio - 1, mcse, min(n, errors.n)


def relative_precision(_: Moments, series: Series) -> Result | None:
    """The reference's variance over this method's, less 1, on the replicates that both have."""
    names = ("joint_error", "joint_reference_error", "paired_error", "joint_sum")
    ours, theirs, difference, total = (series.get(name, Moments()) for name in names)
    if not (ours.m2 > 0 and theirs.m2 > 0):
        return None
    ratio = theirs.m2 / ours.m2
    if not difference.m2:  # as for the reference itself, where the formulas leave a rounding error
        return 0.0, 0.0, ours.n
    if ours.m4 > 0 and total.n == ours.n:  # sums of release 0.3.0 have no fourth moments here
        # (a + b)⁴ + (a − b)⁴ = 2a⁴ + 12a²b² + 2b⁴ gives the sum of a²b².
        cross = (total.m4 + difference.m4 - 2 * ours.m4 - 2 * theirs.m4) / 12
        joint_kurtosis = ours.n * cross / ours.m2 / theirs.m2
        variance_of_log = (ours.kurtosis + theirs.kurtosis - 2 * joint_kurtosis) / ours.n
    else:
        correlation = (1 + ratio - difference.m2 / ours.m2) / (2 * math.sqrt(ratio))
        variance_of_log = 4 * (1 - correlation**2) / (ours.n - 1)
    return ratio - 1, ratio * math.sqrt(max(variance_of_log, 0)), ours.n


def bias_eliminated_coverage(_: Moments, series: Series) -> Result | None:
    """`totals.py` adds its series, in a second pass over the replicates."""
    return share(series["covers_mean"], series) if "covers_mean" in series else None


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
