"""The random draws behind the bounds of Quiroz & Burdick (2009), section 4."""

import math

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.draws import Stream, fill_chisquare, fill_normal
from estimators._core.jit import kernel
from estimators.tdi._model import Anova, Differences, expected_mean_squares, tdi_with_log_se

_CHUNK = 512  # draws at a time, so that they stay in the processor's nearest cache


@kernel(relaxed=True)
def pivots(table: Anova, count: int, stream: Stream) -> tuple[Floats, Floats]:
    """Generalized pivots for |μ_D| and σ_D: Table 4, with two misprints repaired.

    The pivot for μ²_D takes the standard error of the mean where the print has σ_D, and the
    pivot for λ_D divides by σ²_D where the print has that standard error.
    """
    s, n = table.subjects, table.readings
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
            variance = (table.ss_between / w_i[i] + (n - 1) * table.ss_within / w_e[i]) / n
            se = math.sqrt(table.ss_between / (s * n * w_i1[i]))
            mu = table.mean - z1[i] * se
            means[i] = math.sqrt(max(0.0, table.mean**2 - 2 * z2[i] * abs(mu) * se))
            sds[i] = math.sqrt(variance)
    return mean, sd


@kernel(relaxed=True)
def resampled_tdis(
    cubics: Floats, differences: Differences, count: int, stream: Stream
) -> tuple[Floats, Floats]:
    """The TDI and the standard error of its logarithm in parametric resamples (steps 3 to 5).

    Subjects with the same number of pairs are drawn together, as the mean and scatter of their
    means. So a balanced resample is drawn as its three sufficient statistics.
    """
    table, design = differences
    s, n = table.subjects, table.readings
    between, within = expected_mean_squares(table)
    z, w, sums, squares = np.empty(count), np.empty(count), np.zeros(count), np.zeros(count)
    for group in range(len(design)):
        pairs, subjects = design[group, 0], design[group, 1]
        variance = (between - within) / n + within / pairs  # of a subject's mean
        fill_normal(stream, z)
        fill_chisquare(stream, subjects - 1, w)
        for i in range(count):
            sums[i] += math.sqrt(subjects * variance) * z[i]
            squares[i] += variance * (w[i] + z[i] * z[i])
    fill_chisquare(stream, table.within_df, w)
    tdi, log_se = np.empty(count), np.empty(count)
    for i in range(count):
        mean, ss_between = table.mean + sums[i] / s, n * (squares[i] - sums[i] * sums[i] / s)
        resample = Anova(s, n, mean, ss_between, within * w[i], table.within_df)
        tdi[i], log_se[i] = tdi_with_log_se(cubics, resample)
    return tdi, log_se
