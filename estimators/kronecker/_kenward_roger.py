"""Standard errors and degrees of freedom at the maximum, by Kenward & Roger's (1997) method.

Ω is linear in the elements of D and Σ, so it has no second derivatives. With Gᵢ its derivative in
the i-th, and X the design, both whitened by Ω's Cholesky factor:

    Φ = (X′X)⁻¹,  Pᵢ = X′GᵢX,  Qᵢⱼ = X′GᵢGⱼX,  adjusted Φ = Φ + 2Φ[ΣWᵢⱼ(Qᵢⱼ − PᵢΦPⱼ)]Φ

A contrast with the variance v, whose gradient is g, has 2v²/g′Wg degrees of freedom. W is the
inverse of the observed information, with the means profiled out. Where D is singular the
likelihood is not level at its maximum, and the expected information takes that place.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators._core.linalg import cholesky, invert, multiply
from estimators.kronecker._maximise import FREE, Maximum, Model
from estimators.kronecker._strata import CONTRASTS, WIDTH, Strata

REFERENCE_MEAN, TEST_MEAN, BIAS = range(3)
DIFFERENCE_VARIANCE = 9  # the place of its standard error, after those of the means, D and Σ
OF_DIFFERENCE = (1.0, -2.0, 1.0, 1.0, -2.0, 1.0)  # that variance, from the elements of D and Σ

_VALUES = WIDTH - 1
_FIRST_RESIDUAL = 2  # a stratum's whitened columns are X's two, and then a residual for each row


class _Sums(NamedTuple):
    """Over the strata: X′X, P, Q, X′Gᵢ times the residuals, and the two informations."""

    precision: Floats
    p: Floats
    q: Floats
    mixed: Floats
    expected: Floats
    observed: Floats


@kernel
def infer(
    strata: Strata, model: Model, best: Maximum, parameters: Floats, se: Floats, df: Floats
) -> bool:
    """Fill `se` for the two means, the bias, D and Σ, and the variance of a linked difference.

    `df` has the first three. It returns False if the information is singular.
    """
    r = best.form.between_ratio
    directions = _directions(model, r, parameters)
    sums, size = _sum_strata(strata, r, parameters, directions), len(directions)
    phi, w, image = np.empty((2, 2)), np.empty((size, size)), np.empty(size)
    if not invert(sums.precision, phi):
        return False
    pair = np.empty(2)
    for i in range(size):
        multiply(phi, sums.mixed[i], pair)
        for j in range(size):
            sums.observed[i, j] -= sums.mixed[j, 0] * pair[0] + sums.mixed[j, 1] * pair[1]
    if not invert(sums.expected if best.singular else sums.observed, w):
        return False

    contrast, weights, slopes = np.empty(2), np.empty(2), np.empty(size)
    moved = np.empty((size, 2))
    for k in range(3):  # the means are s − d and r(s + d)
        contrast[0], contrast[1] = ((1.0, -1.0), (r, r), (r - 1, r + 1))[k]
        variance, inflation = multiply(phi, contrast, weights), 0.0
        for i in range(size):
            slopes[i] = multiply(sums.p[i], weights, moved[i]) / variance
        for i in range(size):
            for j in range(size):
                term = multiply(sums.q[i, j], weights, pair)
                multiply(phi, moved[j], pair)
                inflation += w[i, j] * (term - moved[i, 0] * pair[0] - moved[i, 1] * pair[1])
        se[k], df[k] = math.sqrt(variance + 2 * inflation), 2 / multiply(w, slopes, image)
    for k in range(6):
        for i in range(size):
            slopes[i] = directions[i, k]
        se[3 + k] = math.sqrt(multiply(w, slopes, image))
    slopes.fill(0.0)
    for k in range(6):
        for i in range(size):
            slopes[i] += OF_DIFFERENCE[k] * directions[i, k]
    se[DIFFERENCE_VARIANCE] = math.sqrt(multiply(w, slopes, image))
    return True


@kernel
def _directions(model: Model, r: float, parameters: Floats) -> Floats:
    """The changes in D and Σ that the model allows, one a row, in the order of `Parameters`.

    D's are those of var s, var d and cov(s, d), which stay apart however near 1 its correlation.
    """
    equal, unit = model.within != FREE, parameters[5]
    candidates = (
        (1.0, r, r * r, 0.0, 0.0, 0.0),
        (1.0, -r, r * r, 0.0, 0.0, 0.0),
        (-1.0, 0.0, r * r, 0.0, 0.0, 0.0),
        (0.0, 0.0, 0.0, 1.0, 0.0, model.within * model.within),
        (0.0, 0.0, 0.0, 0.0, 0.0, r * r),
        (0.0, 0.0, 0.0, 0.0, r, 0.0),
    )
    allowed = (True, True, model.between == FREE, True, not equal, model.linked)
    rows, count = np.empty((6, 6)), 0
    for i in range(6):
        for k in range(6):
            rows[count, k] = unit * candidates[i][k]
        count += allowed[i]
    return rows[:count]


@kernel
def _covariance(elements: Floats, sizes: Floats, of_means: bool, out: Floats) -> None:
    """The covariance of a stratum's four values, with zeros for those that it lacks."""
    for i in range(_VALUES):
        for j in range(_VALUES):
            group, other, element = max(i - 1, 0), max(j - 1, 0), i % 2 + j % 2
            out[i, j] = 0.0
            if sizes[group] and sizes[other]:
                out[i, j] += elements[element] if of_means else 0.0
                out[i, j] += elements[3 + element] / sizes[group] if group == other else 0.0


@kernel
def _whiten(lower: Floats, vectors: Floats) -> None:
    """Overwrite each row with L⁻¹ times it."""
    for i in range(_VALUES):
        scale = 1 / lower[i, i]
        for row in range(len(vectors)):
            for k in range(i):
                vectors[row, i] -= lower[i, k] * vectors[row, k]
            vectors[row, i] *= scale


@kernel(inline=True)
def _dot(first: Floats, second: Floats) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]


@kernel
def _fill_columns(strata: Strata, s: int, r: float, parameters: Floats, out: Floats) -> None:
    """A stratum's X, for the means of s and d, and its residuals. Each is a row of `out`."""
    for k in range(_VALUES):
        present = strata.sizes[s, max(k - 1, 0)] > 0
        loaded = present and s >= CONTRASTS
        out[0, k], out[1, k] = loaded * (r if k % 2 else 1.0), loaded * (r if k % 2 else -1.0)
        mean = loaded * (parameters[k % 2] - strata.centre[k % 2])
        for i in range(WIDTH):
            out[_FIRST_RESIDUAL + i, k] = strata.rows[s, i, k + 1] - strata.rows[s, i, 0] * mean


@kernel(relaxed=True)
def _sum_strata(strata: Strata, r: float, parameters: Floats, directions: Floats) -> _Sums:
    size, count = len(directions), _FIRST_RESIDUAL + WIDTH
    precision, p, q = np.zeros((2, 2)), np.zeros((size, 2, 2)), np.zeros((size, size, 2, 2))
    mixed, expected, observed = np.zeros((size, 2)), np.zeros((size, size)), np.zeros((size, size))
    lower, g = np.empty((_VALUES, _VALUES)), np.empty((size, _VALUES, _VALUES))
    columns, images = np.empty((count, _VALUES)), np.empty((size, count, _VALUES))
    for s in range(len(strata.counts)):
        n, sizes = strata.counts[s], strata.sizes[s]
        if n == 0:
            continue
        _covariance(parameters[2:], sizes, s >= CONTRASTS, lower)
        for k in range(_VALUES):
            lower[k, k] = lower[k, k] or 1.0
        if not cholesky(lower, lower):
            precision[0, 0] = math.nan
        _fill_columns(strata, s, r, parameters, columns)
        _whiten(lower, columns)
        for i in range(size):
            _covariance(directions[i], sizes, s >= CONTRASTS, g[i])
            _whiten(lower, g[i])
            for j in range(_VALUES):
                for k in range(j):
                    g[i, j, k], g[i, k, j] = g[i, k, j], g[i, j, k]
            _whiten(lower, g[i])
            for column in range(count):
                for k in range(_VALUES):
                    images[i, column, k] = _dot(g[i, k], columns[column])

        for a in range(2):
            for b in range(2):
                precision[a, b] += n * _dot(columns[a], columns[b])
                for i in range(size):
                    p[i, a, b] += n * _dot(columns[a], images[i, b])
                    for j in range(size):
                        q[i, j, a, b] += n * _dot(images[i, a], images[j, b])
            for i in range(size):  # the first row is √n times the mean, and the others sum to 0
                mixed[i, a] += math.sqrt(n) * _dot(images[i, a], columns[_FIRST_RESIDUAL])
        for i in range(size):
            for j in range(i + 1):  # only the lower triangles are read
                trace = form = 0.0
                for k in range(_VALUES):
                    trace += _dot(g[i, k], g[j, k])
                for column in range(_FIRST_RESIDUAL, count):
                    form += _dot(images[i, column], images[j, column])
                expected[i, j] += n * trace / 2
                observed[i, j] += form - n * trace / 2
    return _Sums(precision, p, q, mixed, expected, observed)
