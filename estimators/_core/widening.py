"""Widening an interval from a normal model, where the subjects vary more than that model allows.

A normal model takes every subject to be equally noisy, and the true values to be symmetric. Real
subjects are seldom so, and the model's standard error is then too small. The jackknife over
subjects (Tukey 1958) needs no model, but by itself is erratic with few subjects. So an interval is
kept as it is unless the jackknife's standard error is the larger one, and is then stretched.

The `small_sample_term` has the order of the first term of an Edgeworth expansion (Hall 1992,
chapter 2). Its coefficient is our own choice, and is checked by the study `agreement/levels`.
"""

import numpy as np
from numpy.typing import ArrayLike

from estimators._core.arrays import Floats


def small_sample_term(subjects: ArrayLike) -> Floats:
    """The share by which a sign of untidy data is enlarged, as few subjects understate it."""
    return 2 / np.sqrt(np.asarray(subjects, dtype=float))


def stretches(
    jackknife_se: ArrayLike,
    model_se: ArrayLike,
    subjects: ArrayLike,
    skewness: ArrayLike = 0.0,
    *,
    allowance: float = 0.0,
) -> tuple[Floats, Floats]:
    """The factors for an interval's margins below and above the estimate. Each is at least 1.

    They are for a quantity that grows with a variance, such as its logarithm. A sample that misses
    the rare extreme subjects understates both the variance and its standard error, so the margin
    above is stretched further. If the variance is that of the subjects' true values, their
    `skewness` is a sign of such subjects even where the sample has none.

    The jackknife is noisier for a statistic that is far from linear, and would then often widen
    the intervals of normal data. An excess of `allowance`/√n of the model's error is overlooked.

    >>> [float(factor) for factor in stretches(0.1, 0.2, subjects=16)]
    [1.0, 1.0]
    >>> [round(float(factor), 2) for factor in stretches(0.4, 0.2, subjects=16)]
    [1.94, 2.4]
    """
    n = np.asarray(subjects, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The jackknife overstates a variance (Efron & Stein 1981), here by about n / (n − 1).
        ratio = np.sqrt(1 - 1 / n) * jackknife_se / model_se
        excess = np.where(np.isfinite(ratio), ratio - 1 - allowance / np.sqrt(n), 0).clip(0)
        term = small_sample_term(n)
        return 1 + excess, (1 + excess * (1 + term)) * (1 + term * np.abs(skewness))


def skewness_of(values: Floats) -> Floats:
    """The moment coefficient along the last axis, without the NaN. It is 0 if nothing varies."""
    count = np.isfinite(values).sum(axis=-1).clip(1)
    centred = values - (np.nansum(values, axis=-1) / count)[..., None]
    second, third = (np.nansum(centred**power, axis=-1) / count for power in (2, 3))
    return third / np.where(second > 0, second, 1) ** 1.5


def rounding_step(values: Floats) -> float:
    """The least gap between two different values, or 0 if none tie or all do. NaN is left out."""
    values = np.sort(values[~np.isnan(values)])
    gaps = np.diff(values)
    is_gap = gaps > 1e-11 * np.abs(values).max()  # a smaller one is an error of floating point
    return float(gaps[is_gap].min()) if is_gap.any() and not is_gap.all() else 0.0
