"""A test's power at the critical value that gives it exactly the size alpha."""

import math

import numpy as np

from simstudy._measures.figures import Figure
from simstudy._measures.formulas import least_error
from simstudy._measures.outcomes import Floats
from simstudy._measures.table import SIZE_ADJUSTED

_LEVELS = (np.arange(200) + 0.5) / 200


def size_adjusted_power(p_values: Floats, under_null: Floats, alpha: float) -> Figure:
    """Both samples of p-values must be sorted.

    The critical value is estimated, so the test's true size is not alpha. It varies as a uniform
    order statistic does, and the variance of the power over those sizes adds to the binomial one.
    """
    from scipy import special  # which few runs need

    n, rank = len(p_values), alpha * (len(under_null) + 1)
    if p_values is under_null:
        return Figure(SIZE_ADJUSTED, alpha, 0.0, n)
    power = float(_power_at(np.array(alpha), p_values, under_null))
    sizes = special.betaincinv(rank, len(under_null) + 1 - rank, _LEVELS)
    variance = power * (1 - power) / n + _power_at(sizes, p_values, under_null).var()
    return Figure(SIZE_ADJUSTED, power, math.sqrt(variance) or least_error(n), n)


def _power_at(sizes: Floats, p_values: Floats, under_null: Floats) -> Floats:
    """A p-value at the critical value rejects in part, as in a randomised test."""
    wanted = sizes * len(under_null)
    critical = under_null[(np.ceil(wanted).astype(int) - 1).clip(0, len(under_null) - 1)]

    def below_and_at(values: Floats) -> tuple[Floats, Floats]:
        below = np.searchsorted(values, critical, "left").astype(float)
        return below, np.searchsorted(values, critical, "right") - below

    null_below, null_at = below_and_at(under_null)
    below, at = below_and_at(p_values)
    return (below + at * (wanted - null_below) / null_at) / len(p_values)
