"""The model of eq. 2 with a polynomial mean, fitted by maximum likelihood (section 2)."""

import math
from collections.abc import Iterator

import numpy as np

from estimators._core import vector_math
from estimators._core.arrays import Floats
from estimators._core.draws import Stream, fill_normal
from estimators._core.errors import FitError
from estimators._core.jit import kernel
from estimators.tolerance_band._curve import Curve, Design, Form
from estimators.tolerance_band._statistic import CHUNK, Refits

NO_MAXIMUM = (
    "the likelihood has no maximum in θ, as happens when a few averages lie far from the rest; "
    "try another variance function"
)

_STARTS = np.array([0.0, -0.3, 0.3, -0.8, 0.8, -1.5, 1.5, 2.5])  # θ can have several maxima
_LONGEST_STEP = 0.5
_MOST_STEPS = 40
# Newton's method stops when the slowest column is within so many standard errors of its maximum.
_FIT_TOLERANCE, _REFIT_TOLERANCE = 1e-7, 0.02


class Regression(Design):
    """The model at given values of x. It fits any differences observed there."""

    def __init__(self, form: Form, x: Floats) -> None:
        super().__init__(form, x)
        # Orthonormal at θ = ½, which keeps the normal equations well conditioned from 0 to 1.
        axis = form.variance_axis
        weights = np.sqrt(x.min() / x) if axis and axis.logged else np.ones(len(x))
        triangle = np.linalg.qr(weights[:, None] * self.points.columns, mode="r")
        self._transform = np.ascontiguousarray(np.linalg.inv(triangle))
        self._basis = self.points.columns @ self._transform
        k = form.degree + 1
        cells = [(row, column) for column in range(k) for row in range(column + 1)] + [(k, k)]
        if self.varies:
            cells += [(row, k + 1) for row in (*range(k), k + 1)]
        self._cells = np.array(cells)

    def on(self, x: Floats) -> "Regression":
        return Regression(self.form, x)

    def fit(self, y: Floats) -> Curve:
        starts = _STARTS if self.varies else _STARTS[:1]
        copies = np.repeat(y, len(starts)).reshape(len(y), -1)
        estimates, covariances = _maximise(
            self._basis, self.covariate, copies, starts.copy(), self.varies, _FIT_TOLERANCE
        )
        best = np.fmin(estimates[-2], np.inf).argmin()
        if math.isnan(log_sd := estimates[-2, best]):
            raise FitError(NO_MAXIMUM)
        covariance = np.zeros((len(estimates), len(estimates)))
        rows, columns = self._cells.T
        covariance[rows, columns] = covariance[columns, rows] = covariances[: len(rows), best]
        log_likelihood = -len(y) * (log_sd + (1 + math.log(2 * math.pi)) / 2)
        return Curve(self._transform, estimates[:, best].copy(), covariance, log_likelihood)

    def refits(self, curve: Curve, count: int, stream: Stream) -> Iterator[Refits]:
        """Parametric resamples from a fitted curve, refitted (section 2.1)."""
        mean, sd = curve.mean(self.points), curve.sd(self.points)
        estimates, covariances = _resample(
            self._basis, self.covariate, mean, sd, curve.slope, self.varies, count, stream
        )
        truth = curve.coefficients[:, None]
        yield Refits(
            self._transform, estimates, self._cells, covariances[: len(self._cells)], truth
        )


@kernel
def _resample(
    basis: Floats,
    covariate: Floats,
    mean: Floats,
    sd: Floats,
    slope: float,
    varies: bool,
    count: int,
    stream: Stream,
) -> tuple[Floats, Floats]:
    n, k = basis.shape
    estimates, covariances = np.empty((k + 2, count)), np.empty((_cell_count(k), count))
    for start in range(0, count, CHUNK):
        size = min(CHUNK, count - start)
        y = np.empty((n, size))
        for i in range(n):
            fill_normal(stream, y[i])
            centre, width = mean[i], sd[i]
            for b in range(size):
                y[i, b] = centre + width * y[i, b]
        found = _maximise(basis, covariate, y, np.full(size, slope), varies, _REFIT_TOLERANCE)
        for whole, part in ((estimates, found[0]), (covariances, found[1])):
            for row in range(len(part)):
                into = whole[row, start : start + size]
                for b in range(size):
                    into[b] = part[row, b]
    return estimates, covariances


@kernel(inline=True)
def _cell_count(k: int) -> int:
    return k * (k + 1) // 2 + k + 2


@kernel(relaxed=True)
def _maximise(
    basis: Floats, covariate: Floats, y: Floats, slope: Floats, varies: bool, tolerance: float
) -> tuple[Floats, Floats]:
    """The estimates and I⁻¹ for each column of y, with NaN for no maximum. y and slope are spent.

    As the covariate v is centred, the best slope minimises the weighted residual sum of squares
    S₀, where Sⱼ = Σ vʲwr² and w = exp(−2·slope·v). This is Newton's method on log S₀, kept within
    a bracket. With A = X′WX and c = X′VWr, S₀′ = −2S₁ and S₀″ = 4S₂ − 8c′A⁻¹c.
    """
    (n, k), size = basis.shape, y.shape[1]
    estimates, weights = np.zeros((k + 2, size)), np.ones((n, size))
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    bend, step, unsettled = np.empty(size), np.zeros(size), np.zeros(size)
    for steps in range(_MOST_STEPS):
        if varies:
            _fill_weights(covariate, slope, weights)
        inverse, sums, cross = _least_squares(basis, covariate, weights, y, estimates)
        drift = _times(inverse, cross)  # −½ dβ̂/dslope
        if not varies:
            break
        for b in range(size):
            bend[b] = 4 * sums[2, b]
        for j in range(k):
            for b in range(size):
                bend[b] -= 8 * cross[j, b] * drift[j, b]
        moving = 0
        for b in range(size):
            fall = 2 * sums[1, b] / sums[0, b]
            curvature = bend[b] / sums[0, b] - fall * fall
            settled = fall * fall * n < 2 * tolerance * tolerance * curvature
            newton = fall / max(curvature, abs(fall) / _LONGEST_STEP)
            low[b] = slope[b] if fall > 0 else low[b]
            high[b] = high[b] if fall > 0 else slope[b]
            inside = (low[b] <= slope[b] + newton) & (slope[b] + newton <= high[b])
            step[b] = newton if inside else (low[b] + high[b]) / 2 - slope[b]
            unsettled[b] = 0.0 if settled else math.nan
            moving += (not settled) & (newton == newton)
        if moving == 0 or steps == _MOST_STEPS - 1:
            break
        for b in range(size):
            slope[b] += step[b]

    # The observed information inverts by blocks, and log_sd is orthogonal to all the rest.
    covariances, cell = np.zeros((_cell_count(k), size)), 0
    last = len(covariances) - 1
    for b in range(size):
        estimates[k, b] = vector_math.log(sums[0, b] / n) / 2 + unsettled[b]
        estimates[k + 1, b] = slope[b]
    for b in range(size):
        covariances[last, b] = 2 * sums[0, b] / (n * bend[b]) if varies else 0.0
    for row in range(k):
        for column in range(row + 1):
            for b in range(size):
                through_slope = 4 * drift[row, b] * drift[column, b] * covariances[last, b]
                covariances[cell, b] = sums[0, b] / n * inverse[row, column, b] + through_slope
            cell += 1
    for b in range(size):
        covariances[cell, b] = 1 / (2 * n)
    for row in range(k):
        for b in range(size):
            covariances[cell + 1 + row, b] = -2 * drift[row, b] * covariances[last, b]
    return estimates, covariances


@kernel(relaxed=True)
def _fill_weights(covariate: Floats, slope: Floats, weights: Floats) -> None:
    for i in range(len(covariate)):
        factor = -2 * covariate[i]
        for b in range(len(slope)):
            weights[i, b] = vector_math.exp(factor * slope[b])


@kernel(relaxed=True)
def _least_squares(
    basis: Floats, covariate: Floats, weights: Floats, residuals: Floats, estimates: Floats
) -> tuple[Floats, Floats, Floats]:
    """Move the estimates and their residuals to the weighted fit. Returns A⁻¹, the Sⱼ and c."""
    (n, k), size = basis.shape, residuals.shape[1]
    normal, score = np.zeros((k, k, size)), np.zeros((k, size))
    for i in range(n):
        for row in range(k):
            x, square = basis[i, row], basis[i, row] ** 2
            for b in range(size):
                weight = weights[i, b]
                score[row, b] += x * weight * residuals[i, b]
                normal[row, row, b] += square * weight
            for column in range(row):
                product = x * basis[i, column]
                for b in range(size):
                    normal[row, column, b] += product * weights[i, b]
    _invert(normal)
    change = _times(normal, score)
    for j in range(k):
        for b in range(size):
            estimates[j, b] += change[j, b]

    sums, cross = np.zeros((3, size)), np.zeros((k, size))
    for i in range(n):
        v = covariate[i]
        for j in range(k):
            x = basis[i, j]
            for b in range(size):
                residuals[i, b] -= x * change[j, b]
        for b in range(size):
            square = weights[i, b] * residuals[i, b] * residuals[i, b]
            sums[0, b] += square
            sums[1, b] += square * v
            sums[2, b] += square * (v * v)
        for j in range(k):
            x = basis[i, j] * v
            for b in range(size):
                cross[j, b] += x * weights[i, b] * residuals[i, b]
    return normal, sums, cross


@kernel
def _invert(matrices: Floats) -> None:
    """Invert positive definite matrices in place from their lower triangles, by Gauss–Jordan."""
    k, _, size = matrices.shape
    factor = np.empty(size)
    for row in range(k):
        for column in range(row):
            for b in range(size):
                matrices[column, row, b] = matrices[row, column, b]
    for pivot in range(k):
        for b in range(size):
            factor[b], matrices[pivot, pivot, b] = 1 / matrices[pivot, pivot, b], 1.0
        for column in range(k):
            for b in range(size):
                matrices[pivot, column, b] *= factor[b]
        for row in range(k):
            if row != pivot:
                for b in range(size):
                    factor[b], matrices[row, pivot, b] = matrices[row, pivot, b], 0.0
                for column in range(k):
                    for b in range(size):
                        matrices[row, column, b] -= factor[b] * matrices[pivot, column, b]


@kernel
def _times(matrices: Floats, vectors: Floats) -> Floats:
    k, size = vectors.shape
    product = np.zeros((k, size))
    for row in range(k):
        for column in range(k):
            for b in range(size):
                product[row, b] += matrices[row, column, b] * vectors[column, b]
    return product
