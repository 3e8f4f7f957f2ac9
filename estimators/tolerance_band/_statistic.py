"""The statistic M of section 2.1, for many refitted resamples at once.

Here and in the models' kernels the resamples lie along the last axis of every array, and the
innermost loop runs over them, so that it compiles to vector instructions. Several short
loops are faster than one long one, as a processor overlaps their turns better.

M is good to about 1e-4, and a critical point varies by some 0.05 from one set of resamples to the
next. So the costly part is in single precision. Every sum that can lose digits comes before that,
in double precision, and leaves numbers in units of the true σ(x).
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators._core import folded, single
from estimators._core.arrays import Floats, Ints
from estimators._core.jit import kernel
from estimators._core.single import Singles
from estimators.tolerance_band import _quantile
from estimators.tolerance_band._curve import Points

_CHUNK = 512  # resamples at a time, so that they stay in the processor's nearer caches
_WIDEST = 16  # numbers in a vector instruction

# The rows of the working array, which has a column for each resample. The first five are linear in
# the estimates or their covariances: μ̂ − μ, log(σ̂/σ), and the (co)variances of μ̂ and log σ̂.
_ERROR, _LOG_SD, _VAR_MEAN, _TWICE_COV, _VAR_LOG_SD = range(5)
_SD, _PRECISION, _TRUE_MEAN, _TRUE_EXCESS, _DELTA, _EXCESS, _BY_MEAN, _BY_SD = range(5, 13)
_FITTED, _DIFFERENCE, _VARIANCE, _ROWS = range(13, 17)


class Refits(NamedTuple):
    """Like a `Curve`, with a column for each resample.

    Row r of `covariances` is the entry `cells[r]` of the upper triangle; all others are zero. The
    mean's cells come first, then any between the mean and the variance, and then the variance's.
    `truth` has the coefficients of the columns that drew each resample, or one column for all.
    A spline's refits have their σ̂²ᵤ/σ̂² in `ratios`.
    """

    transform: Floats
    estimates: Floats
    cells: Ints
    covariances: Floats
    truth: Floats
    ratios: Floats = np.empty(0)


def minima(refits: Refits, points: Points, sd: Floats, contents: Sequence[float]) -> Floats:
    """M for each content and resample. `sd` is that which drew the resamples, at the points."""
    columns = points.columns / sd[:, None]
    count = refits.estimates.shape[1]
    least = np.full((len(contents), count + _WIDEST), np.inf, np.float32)
    _lower_to_minima(
        least,
        *_weights(columns @ refits.transform, points.covariate, refits.cells),
        refits.estimates,
        refits.covariances,
        columns @ refits.truth,
        sd,
        *_tables(tuple(contents)),
    )
    return np.copysign(np.sqrt(np.abs(least)), least)[:, :count].astype(float)


@kernel
def _weights(basis: Floats, covariate: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """At each point, the weights of the estimates and then of the cells in the linear parts.

    Each part takes those between two of the ends, which are returned too.
    """
    n, k = basis.shape
    weights, ends = np.empty((n, k + 2 + len(cells))), np.empty(_VAR_LOG_SD + 2, np.int64)
    for i in range(n):
        for j in range(k):
            weights[i, j] = basis[i, j]
        weights[i, k], weights[i, k + 1] = 1.0, covariate[i]
    ends[0], ends[1] = 0, k
    for part in range(_LOG_SD, _VAR_LOG_SD + 1):
        ends[part + 1] = k + 2
    for r in range(len(cells)):
        row, column = cells[r, 0], cells[r, 1]
        for i in range(n):
            weights[i, k + 2 + r] = weights[i, row] * weights[i, column] * (2 - (row == column))
        for part in range(_VAR_MEAN + int(row >= k) + int(column >= k), _VAR_LOG_SD + 1):
            ends[part + 1] += 1
    return weights, ends


@functools.lru_cache(maxsize=64)
def _tables(contents: tuple[float, ...]) -> tuple[Floats, Singles]:
    polynomials = [_quantile.polynomials_for(content) for content in contents]
    return np.array([folded.table(content) for content in contents]), np.array(polynomials)


@kernel(relaxed=True)
def _lower_to_minima(
    least: Singles,
    weights: Floats,
    ends: Ints,
    estimates: Floats,
    covariances: Floats,
    means: Floats,
    sd: Floats,
    tables: Floats,
    polynomials: Singles,
) -> None:
    """Find the least Z·|Z| over the points, where Z = (log q̂* − log q)/se* as in eq. 6.

    That has its minimum where Z does, and needs no square root. `means` has the true μ/σ.
    """
    count, shared, k = estimates.shape[1], means.shape[1] == 1, len(estimates) - 2
    work, sums = np.zeros((_ROWS, _CHUNK), np.float32), np.empty(_CHUNK)
    for start in range(0, count, _CHUNK):
        size = min(_CHUNK, count - start)
        padded = -(-size // _WIDEST) * _WIDEST  # a part of a vector is slower than a whole one
        for i in range(len(weights)):
            new_sd = i == 0 or weights[i, k + 1] != weights[i - 1, k + 1]
            for part in range(_VAR_LOG_SD + 1):
                first, last = ends[part], ends[part + 1]
                if first == last or (part in (_LOG_SD, _VAR_LOG_SD) and not new_sd):
                    continue
                terms = estimates[first:] if part < _VAR_MEAN else covariances[first - k - 2 :]
                begun, offset = part == _ERROR and not shared, 0.0
                if begun:
                    for b in range(size):
                        sums[b] = -means[i, start + b]
                elif part < _VAR_MEAN:
                    offset = -means[i, 0] if part == _ERROR else -math.log(sd[i])
                _combine(
                    weights[i, first:last], terms, start, offset, begun, sums, work[part, :size]
                )
            if new_sd:
                _fill_sd(work, padded)
            for c in range(len(least)):
                _fill_truth(tables[c], means[i] if shared else means[i, start : start + size], work)
                _delta_method(polynomials[c], work, padded)
                _keep_least(work, least[c, start : start + padded])


@kernel(relaxed=True)
def _combine(
    weights: Floats,
    terms: Floats,
    start: int,
    offset: float,
    begun: bool,
    sums: Floats,
    out: Singles,
) -> None:
    """Fill `out` with a weighted sum of the rows of `terms`, from the column `start` on.

    It is added to `offset`, or to `sums` if those are `begun`. Writing a sum costs more than adding
    to it, so each loop takes three rows.
    """
    last = len(weights) - 1
    for j in range(0, last + 1, 3):
        k, m = min(j + 1, last), min(j + 2, last)
        u, v, w = weights[j], weights[k] * (k > j), weights[m] * (m > k)
        carried = begun or j > 0
        for b in range(len(out)):
            column = np.uint64(start + b)
            total = u * terms[j, column] + v * terms[k, column] + w * terms[m, column]
            total += sums[b] if carried else offset
            if m < last:
                sums[b] = total
            else:
                out[b] = total


@kernel
def _fill_truth(table: Floats, means: Floats, work: Singles) -> None:
    """The true μ and q − |μ|, from a mean for each resample or one for all."""
    for b in range(len(means)):
        delta = min(abs(means[b]), folded.REACH)
        work[_TRUE_MEAN, b] = means[b]
        work[_TRUE_EXCESS, b] = folded.look_up(table, delta)[0] - delta
    if len(means) == 1:
        mean, excess = work[_TRUE_MEAN, 0], work[_TRUE_EXCESS, 0]
        for b in range(_CHUNK):
            work[_TRUE_MEAN, b], work[_TRUE_EXCESS, b] = mean, excess


@kernel(relaxed=True)
def _fill_sd(work: Singles, size: int) -> None:
    for b in range(size):
        work[_SD, b] = sd = single.exp(work[_LOG_SD, b])
        work[_PRECISION, b] = np.float32(1) / sd


@kernel(relaxed=True)
def _delta_method(polynomials: Singles, work: Singles, size: int) -> None:
    """q̂, q̂ − q, and the variance of q̂ (eq. 5)."""
    for b in range(size):
        work[_DELTA, b] = abs(work[_TRUE_MEAN, b] + work[_ERROR, b]) * work[_PRECISION, b]
    for b in range(size):
        found = _quantile.evaluate(polynomials, work[_DELTA, b])
        work[_EXCESS, b], work[_BY_MEAN, b], work[_BY_SD, b] = found
    for b in range(size):
        true, error, sd = work[_TRUE_MEAN, b], work[_ERROR, b], work[_SD, b]
        mean, excess = true + error, work[_EXCESS, b] * sd
        by_mean, by_log_sd = math.copysign(work[_BY_MEAN, b], mean), work[_BY_SD, b] * sd
        variance = by_mean * (by_mean * work[_VAR_MEAN, b] + by_log_sd * work[_TWICE_COV, b])
        work[_VARIANCE, b] = variance + by_log_sd * by_log_sd * work[_VAR_LOG_SD, b]
        work[_FITTED, b] = abs(mean) + excess
        # This is |μ̂| − |μ|, in a form that keeps its digits however large μ is.
        outward = error if true > 0 else -error
        gain = max(outward, np.float32(-2) * abs(true) - outward)
        work[_DIFFERENCE, b] = gain + excess - work[_TRUE_EXCESS, b]


@kernel(relaxed=True)
def _keep_least(work: Singles, least: Singles) -> None:
    """Lower each minimum to Z·|Z| at this point. The NaN of a failed refit stays."""
    for b in range(len(least)):
        fitted, true = work[_FITTED, b], abs(work[_TRUE_MEAN, b]) + work[_TRUE_EXCESS, b]
        work[_DIFFERENCE, b] = fitted * single.log_ratio(fitted, true, work[_DIFFERENCE, b])
    for b in range(len(least)):
        square = work[_DIFFERENCE, b] * abs(work[_DIFFERENCE, b]) / work[_VARIANCE, b]
        least[b] = square if (square < least[b]) | (square != square) else least[b]
