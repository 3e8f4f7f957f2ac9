"""The bounds of Quiroz & Burdick (2009), section 4, and the random draws behind them.

Each bound is one kernel, since a call from Python costs as much as several hundred draws. Its
`rank` counts from 0, from the end of the draws at which the bound lies.
"""

import math

import numpy as np

from estimators._core import folded, vector_math
from estimators._core.arrays import Floats
from estimators._core.draws import Stream, fill_chisquare, fill_normal
from estimators._core.jit import kernel
from estimators._core.order import smallest
from estimators.tdi._model import (
    Anova,
    Differences,
    expected_mean_squares,
    standard_error,
    tdi_with_log_se,
    total_variance,
)

_CHUNK = 512  # draws at a time, so that they stay in the processor's nearest cache


@kernel
def generalized_bound(
    cubics: Floats, differences: Differences, count: int, rank: int, stream: Stream
) -> float:
    """The upper bound of section 4.1, which is a quantile of the TDI's pivots."""
    mean, sd = pivots(differences.table, count, stream)
    return smallest(folded.tabulated_quantiles(cubics, mean, sd), -1 - rank)


@kernel
def bootstrap_bound(
    cubics: Floats, differences: Differences, count: int, rank: int, stream: Stream
) -> float:
    """Eq. 16 divides by the original sample's standard error, which cancels in eq. 17."""
    tdi, _ = tdi_with_log_se(cubics, differences.table)
    resampled = resamples(differences, count, stream)
    tdis = folded.tabulated_quantiles(cubics, resampled[0], resampled[1])
    return tdi * (tdi / smallest(tdis, rank))


@kernel
def bootstrap_t_bound(
    cubics: Floats, differences: Differences, count: int, rank: int, stream: Stream
) -> float:
    """Eq. 17, where eq. 16 divides by each resample's own standard error."""
    tdi, log_se = tdi_with_log_se(cubics, differences.table)
    t = studentised(cubics, differences.table, tdi, resamples(differences, count, stream))
    return tdi * math.exp(-log_se * smallest(t, rank))


@kernel(relaxed=True)
def pivots(table: Anova, count: int, stream: Stream) -> tuple[Floats, Floats]:
    """Generalized pivots for |μ_D| and σ_D: Table 4, with two misprints repaired.

    The pivot for μ²_D takes the standard error of the mean where the print has σ_D, and the
    pivot for λ_D divides by σ²_D where the print has that standard error.
    """
    s, n = table.subjects, table.readings
    between, within = table.ss_between / n, (n - 1) * table.ss_within / n
    mean, sd = np.empty(count), np.empty(count)
    draws = np.ones((5, _CHUNK))
    z1, z2, w_i, w_i1, w_e = draws[0], draws[1], draws[2], draws[3], draws[4]
    for start in range(0, count, _CHUNK):
        means, sds = mean[start : start + _CHUNK], sd[start : start + _CHUNK]
        size = means.size
        fill_normal(stream, z1[:size])
        fill_normal(stream, z2[:size])
        fill_chisquare(stream, s - 1.0, w_i[:size])
        fill_chisquare(stream, s - 1.0, w_i1[:size])
        if n > 1:
            fill_chisquare(stream, table.within_df, w_e[:size])
        for i in range(size):
            sds[i] = math.sqrt((between * w_e[i] + within * w_i[i]) / (w_i[i] * w_e[i]))
        for i in range(size):
            means[i] = math.sqrt(between / s / w_i1[i])
        for i in range(size):
            se = means[i]
            mu = table.mean - z1[i] * se
            means[i] = math.sqrt(max(0.0, table.mean**2 - 2 * z2[i] * abs(mu) * se))
    return mean, sd


@kernel(relaxed=True)
def resamples(differences: Differences, count: int, stream: Stream) -> Floats:
    """Parametric resamples (steps 3 and 4): rows of their means, σ̂_D and two sums of squares.

    Subjects with the same number of pairs are drawn together, as the mean and scatter of their
    means. So a balanced resample is drawn as its three sufficient statistics.
    """
    table, design = differences
    s, n, df = table.subjects, table.readings, table.within_df
    between, within = expected_mean_squares(table)
    found = np.zeros((4, count))
    sums, z, squares, w = found[0], found[1], found[2], found[3]
    for group in range(len(design)):
        pairs, subjects = design[group, 0], design[group, 1]
        variance = (between - within) / n + within / pairs  # of a subject's mean
        fill_normal(stream, z)
        fill_chisquare(stream, subjects - 1, w)
        for i in range(count):
            sums[i] += math.sqrt(subjects * variance) * z[i]
            squares[i] += variance * (w[i] + z[i] * z[i])
    fill_chisquare(stream, df, w)
    for i in range(count):
        mean, ss_between = table.mean + sums[i] / s, n * (squares[i] - sums[i] * sums[i] / s)
        resample = Anova(s, n, mean, ss_between, within * w[i], df)
        sums[i], z[i] = mean, math.sqrt(total_variance(resample))
        squares[i], w[i] = ss_between, resample.ss_within
    return found


@kernel(relaxed=True)
def studentised(cubics: Floats, table: Anova, tdi: float, resampled: Floats) -> Floats:
    """For each of the `resamples`, ln(κ*/κ̂) over its own standard error."""
    mean, sd, count = resampled[0], resampled[1], resampled.shape[1]
    h, by_mean, t = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        h[i], by_mean[i] = folded.look_up(cubics, abs(mean[i]) / sd[i])
    for i in range(count):
        t[i] = vector_math.log(sd[i] * h[i] / tdi)
    for i in range(count):
        resample = Anova(
            table.subjects,
            table.readings,
            mean[i],
            resampled[2, i],
            resampled[3, i],
            table.within_df,
        )
        by_sd = h[i] - abs(mean[i]) / sd[i] * by_mean[i]
        t[i] *= sd[i] * h[i] / standard_error(resample, by_mean[i], by_sd)
    return t
