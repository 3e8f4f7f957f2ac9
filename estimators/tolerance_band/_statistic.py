"""The statistic M of section 2.1, for many refitted resamples at once.

Here and in the models' kernels the resamples lie along the last axis of every array, and the
innermost loop runs over them, so that it compiles to vector instructions.
"""

import functools
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators._core import folded, vector_math
from estimators._core.arrays import Floats, Ints
from estimators._core.jit import kernel
from estimators.tolerance_band._curve import Points

CHUNK = 256  # resamples at a time, so that they stay in the processor's nearest cache
_DEGREE = 16


class Refits(NamedTuple):
    """Like a `Curve`, with a column for each resample.

    Row r of `covariances` is the entry `cells[r]` of the upper triangle; all others are zero.
    `truth` has the coefficients of the columns that drew each resample, or one column for all.
    """

    transform: Floats
    estimates: Floats
    cells: Ints
    covariances: Floats
    truth: Floats


def minima(refits: Refits, points: Points, sd: Floats, contents: Sequence[float]) -> Floats:
    """M for each content and resample. `sd` is that which drew the resamples, at the points."""
    means = points.columns @ refits.truth
    sds = np.repeat(sd, means.shape[1])
    targets = [folded.tabulated_quantiles(folded.table(c), means.ravel(), sds) for c in contents]
    return _minima(
        points.columns @ refits.transform,
        points.covariate,
        refits.estimates,
        refits.cells,
        refits.covariances,
        np.log(targets).reshape(-1, *means.shape),
        _polynomials(tuple(contents)),
    )


@functools.lru_cache(maxsize=64)
def _polynomials(contents: tuple[float, ...]) -> Floats:
    """For each content: the δ beyond which h − δ is constant, then a polynomial for it till there.

    A vector loop cannot read `folded.table` quickly, as each resample needs another row of it.
    """
    rows = []
    nodes = np.polynomial.chebyshev.chebpts2(_DEGREE + 1)
    for content in contents:
        z = NormalDist().inv_cdf(content)
        reach = (math.sqrt(z * z + 32) - z) / 2  # where the far tail is e⁻¹⁶ of the near one
        delta = (nodes + 1) * reach / 2
        rows.append([reach, *np.polyfit(nodes, folded.solve(delta, content) - delta, _DEGREE)])
    return np.array(rows)


@kernel(inline=True, relaxed=True)
def _folded_quantile(polynomial: Floats, delta: float) -> tuple[float, float]:
    """h(δ) and h′(δ), to within 1e-5 and 1e-4."""
    stretch = 2 / polynomial[0]
    t = min(delta * stretch, 2.0) - 1
    value, rise = polynomial[1] * t + polynomial[2], polynomial[1]
    for power in range(3, _DEGREE + 2):
        value, rise = value * t + polynomial[power], rise * t + value
    return delta + value, 1 + rise * stretch


@kernel
def _chunk(values: Floats, start: int, size: int) -> Floats:
    part = np.empty((len(values), size))
    for row in range(len(values)):
        source = values[row, start : start + size]
        for b in range(size):
            part[row, b] = source[b]
    return part


# The rows of the working array, which has a column for each resample.
_MEAN, _VAR_MEAN, _TWICE_COV, _VAR_LOG_SD, _LOG_SD, _PRECISION, _H, _VARIANCE, _ROWS = range(9)


@kernel(relaxed=True)
def _minima(
    basis: Floats,
    covariate: Floats,
    estimates: Floats,
    cells: Ints,
    covariances: Floats,
    targets: Floats,
    polynomials: Floats,
) -> Floats:
    """The least of Z = (log q̂* − log q)/se* over the points, which is eq. 6 for a resample.

    Z·|Z| has its minimum at the same point, and needs no square root.
    """
    k, count = basis.shape[1], estimates.shape[1]
    least = np.full((len(targets), count), np.inf)
    for start in range(0, count, CHUNK):
        size = min(CHUNK, count - start)
        xi, v = _chunk(estimates, start, size), _chunk(covariances, start, size)
        work = np.empty((_ROWS, size))
        for i in range(len(basis)):
            place = covariate[i]
            _linear_parts(basis[i], place, xi, cells, v, work)
            if i == 0 or place != covariate[i - 1]:
                for b in range(size):
                    work[_LOG_SD, b] = log_sd = xi[k, b] + place * xi[k + 1, b]
                    work[_PRECISION, b] = vector_math.exp(-log_sd)
            for c in range(len(targets)):
                _delta_method(polynomials[c], work)
                target = targets[c, i, start:] if targets.shape[2] > 1 else targets[c, i]
                _keep_least(work, target, least[c, start : start + size])
    for row in least:
        for b in range(count):
            row[b] = math.copysign(math.sqrt(abs(row[b])), row[b])
    return least


@kernel(relaxed=True)
def _linear_parts(
    basis: Floats, place: float, estimates: Floats, cells: Ints, covariances: Floats, work: Floats
) -> None:
    """μ̂ at one x, and the variances and covariance of μ̂ and log σ̂."""
    k, size = len(basis), work.shape[1]
    weight = basis[0]
    for b in range(size):
        work[_MEAN, b] = weight * estimates[0, b]
        work[_VAR_MEAN, b] = work[_TWICE_COV, b] = work[_VAR_LOG_SD, b] = 0.0
    for j in range(1, k):
        weight = basis[j]
        for b in range(size):
            work[_MEAN, b] += weight * estimates[j, b]
    for r in range(len(cells)):
        row, column = cells[r, 0], cells[r, 1]
        weight = 1.0 if row == column else 2.0
        for j in (row, column):
            weight *= basis[j] if j < k else 1.0 if j == k else place
        into = _VAR_MEAN + int(row >= k) + int(column >= k)
        for b in range(size):
            work[into, b] += weight * covariances[r, b]


@kernel(relaxed=True)
def _delta_method(polynomial: Floats, work: Floats) -> None:
    """h, and h² times the variance of log q̂ (eq. 5)."""
    for b in range(work.shape[1]):
        delta = abs(work[_MEAN, b]) * work[_PRECISION, b]
        h, rise = _folded_quantile(polynomial, delta)
        by_mean = rise * math.copysign(work[_PRECISION, b], work[_MEAN, b])
        by_log_sd = h - delta * rise
        variance = by_mean * (by_mean * work[_VAR_MEAN, b] + by_log_sd * work[_TWICE_COV, b])
        work[_VARIANCE, b] = variance + by_log_sd * by_log_sd * work[_VAR_LOG_SD, b]
        work[_H, b] = h


@kernel(relaxed=True)
def _keep_least(work: Floats, target: Floats, least: Floats) -> None:
    """Lower each minimum to Z·|Z| at this point. The NaN of a failed refit stays."""
    shared, first = len(target) == 1, target[0]
    for b in range(len(least)):
        h = work[_H, b]
        error = h * (work[_LOG_SD, b] + vector_math.log(h) - (first if shared else target[b]))
        square = error * abs(error) / work[_VARIANCE, b]
        least[b] = square if (square < least[b]) | (square != square) else least[b]
