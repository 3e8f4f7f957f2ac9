"""The model of eq. 2 with a polynomial mean, fitted by maximum likelihood (section 2)."""

import math
from collections.abc import Iterator

import numpy as np

from estimators._core import single, vector_math
from estimators._core.arrays import Floats
from estimators._core.draws import Stream, fill_normal
from estimators._core.errors import FitError
from estimators._core.jit import kernel
from estimators.tolerance_band._curve import Curve, Design, Form
from estimators.tolerance_band._statistic import Refits

NO_MAXIMUM = (
    "the likelihood has no maximum in θ, as happens when a few averages lie far from the rest; "
    "try another variance function"
)

_CHUNK = 256  # resamples that are drawn and fitted at a time; another size gives other draws
_STARTS = np.array([0.0, -0.3, 0.3, -0.8, 0.8, -1.5, 1.5, 2.5])  # θ can have several maxima
_LONGEST_STEP = 0.5
_MOST_STEPS = 40
_ROUGH_STEPS = 3
# A column has settled when it is within so many standard errors of its maximum.
_FIT_TOLERANCE, _REFIT_TOLERANCE = 1e-7, 0.005


class Regression(Design):
    """The model at given values of x. It fits any differences observed there."""

    def __init__(self, form: Form, x: Floats) -> None:
        super().__init__(form, x)
        # Orthonormal at θ = ½, which keeps the normal equations well conditioned from 0 to 1.
        axis = form.variance_axis
        weights = np.sqrt(x.min() / x) if axis and axis.logged else np.ones(len(x))
        triangle = np.linalg.qr(weights[:, None] * self.points.columns, mode="r")
        self._inverse_transform = triangle
        self._transform = np.ascontiguousarray(np.linalg.inv(triangle))
        self._basis = self.points.columns @ self._transform
        k = form.degree + 1
        cells = [(row, column) for column in range(k) for row in range(column + 1)]
        if self.varies:
            cells += [(row, k + 1) for row in (*range(k), k + 1)]
        cells += [(k, k)]
        self._cells = np.array(cells)

    def on(self, x: Floats) -> "Regression":
        return Regression(self.form, x)

    def fit(self, y: Floats) -> Curve:
        starts = _STARTS if self.varies else _STARTS[:1]
        copies = np.repeat(y, len(starts)).reshape(len(y), -1)
        found = _maximise(
            self._basis, self.covariate, copies, starts.copy(), self.varies, _FIT_TOLERANCE, False
        )
        estimates, covariances = found[: self.form.degree + 3], found[self.form.degree + 3 :]
        best = np.fmin(estimates[-2], np.inf).argmin()
        if math.isnan(log_sd := estimates[-2, best]):
            raise FitError(NO_MAXIMUM)
        covariance = np.zeros((len(estimates), len(estimates)))
        rows, columns = self._cells.T
        covariance[rows, columns] = covariance[columns, rows] = covariances[: len(rows), best]
        log_likelihood = -len(y) * (log_sd + (1 + math.log(2 * math.pi)) / 2)
        return Curve(self._transform, estimates[:, best].copy(), covariance, log_likelihood)

    def refits(self, curve: Curve, count: int, stream: Stream) -> Iterator[Refits]:
        """Parametric resamples from a fitted curve, refitted (section 2.1).

        A fit moves with its data. So we fit the standardised errors, and add the curve to that.
        """
        basis = self._basis / curve.sd(self.points)[:, None]
        estimates, covariances = self._fits_of_errors(basis, count, stream)
        truth = curve.coefficients[:, None]
        estimates[:-2] += self._inverse_transform @ truth
        estimates[-2] += curve.log_sd + curve.slope * self.centre
        estimates[-1] += curve.slope
        yield Refits(
            self._transform, estimates, self._cells, covariances[: len(self._cells)], truth
        )

    def _fits_of_errors(self, basis: Floats, count: int, stream: Stream) -> tuple[Floats, Floats]:
        """A few steps settle most columns of normal draws. The rest then go on together."""
        k, tolerance = basis.shape[1], _REFIT_TOLERANCE
        chunks, unsettled = [], []
        for start in range(0, count, _CHUNK):
            errors = np.empty((len(basis), min(_CHUNK, count - start)))
            _fill_rows(stream, errors)
            slope = np.zeros(errors.shape[1])
            found = _maximise(basis, self.covariate, errors, slope, self.varies, tolerance, True)
            chunks.append(found)
            if self.varies:
                unsettled.append(errors.compress(np.isnan(found[k]), axis=1))
        found = np.concatenate(chunks, axis=1)
        if self.varies:
            errors, places = np.concatenate(unsettled, axis=1), np.isnan(found[k]).nonzero()[0]
            for start in range(0, len(places), _CHUNK):
                own, y = places[start : start + _CHUNK], errors[:, start : start + _CHUNK].copy()
                found[:, own] = _maximise(
                    basis, self.covariate, y, found[k + 1, own], True, tolerance, False
                )
        return found[: k + 2], found[k + 2 :]


@kernel
def _fill_rows(stream: Stream, out: Floats) -> None:
    for i in range(len(out)):
        fill_normal(stream, out[i])


@kernel(relaxed=True)
def _maximise(
    basis: Floats,
    covariate: Floats,
    y: Floats,
    slope: Floats,
    varies: bool,
    tolerance: float,
    rough: bool,
) -> Floats:
    """The estimates and then the cells of I⁻¹ for each column of y. The slope is spent.

    As the covariate v is centred, the best slope minimises the weighted residual sum of squares
    S₀, where Sⱼ = Σ vʲwr² and w = exp(−2·slope·v). This is Newton's method on log S₀, kept within
    a bracket. With A = X′WX and c = X′VWr, S₀′ = −2S₁ and S₀″ = 4S₂ − 8c′A⁻¹c.

    A column that does not settle has NaN for log_sd. A `rough` search starts from a slope of 0, and
    takes only a few steps with weights in single precision.
    """
    (n, k), size = basis.shape, y.shape[1]
    found = np.zeros((k * (k + 1) // 2 + 2 * k + 4, size))
    weights, residuals, inverse = np.empty((n, size)), np.empty((n, size)), np.empty((k, k, size))
    score, change, sums = np.empty((k, size)), np.empty((k, size)), np.empty((3, size))
    cross, drift = np.empty((k, size)), np.zeros((k, size))  # the second is −½ dβ̂/dslope
    low, high, bend, step = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    low.fill(-np.inf)
    high.fill(np.inf)
    weights.fill(1.0)
    for i in range(n):
        for b in range(size):
            residuals[i, b] = y[i, b]
    most_steps = _ROUGH_STEPS if rough else _MOST_STEPS
    for steps in range(most_steps):
        if varies and (steps or not rough):
            _fill_weights(covariate, slope, weights, rough)
        _normal_equations(basis, weights, residuals, inverse, score)
        _invert(inverse)
        _times(inverse, score, change)
        for j in range(k):
            for b in range(size):
                found[j, b] += change[j, b]
        _move_residuals(basis, covariate, weights, change, residuals, sums, cross)
        if not varies:
            break
        _times(inverse, cross, drift)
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
            # A step right across the bracket could be followed by one back, for ever.
            inside = abs(newton) <= 0.9 * (high[b] - low[b])
            step[b] = newton if inside else (low[b] + high[b]) / 2 - slope[b]
            found[k, b] = 0.0 if settled else math.nan
            moving += (not settled) & (newton == newton)
        if moving == 0 or steps == most_steps - 1:
            break
        for b in range(size):
            slope[b] += step[b]

    # The observed information inverts by blocks, and log_sd is orthogonal to all the rest.
    cell, of_slope = k + 2, len(found) - 2
    for b in range(size):
        found[k, b] += vector_math.log(sums[0, b] / n) / 2
        found[k + 1, b] = slope[b]
        found[of_slope, b] = 2 * sums[0, b] / (n * bend[b]) if varies else 0.0
    for row in range(k):
        for column in range(row + 1):
            for b in range(size):
                through_slope = 4 * drift[row, b] * drift[column, b] * found[of_slope, b]
                found[cell, b] = sums[0, b] / n * inverse[row, column, b] + through_slope
            cell += 1
    for row in range(k):
        for b in range(size):
            found[cell + row, b] = -2 * drift[row, b] * found[of_slope, b]
    found[of_slope + 1 if varies else cell].fill(1 / (2 * n))
    return found


@kernel(relaxed=True)
def _fill_weights(covariate: Floats, slope: Floats, weights: Floats, rough: bool) -> None:
    """`rough` weights are in single precision, and so off by about 1e-7 of themselves."""
    singles = np.empty((2, len(slope)), np.float32)
    for b in range(len(slope)):
        singles[0, b] = slope[b]
    for i in range(len(covariate)):
        factor = -2 * covariate[i]
        if rough:
            for b in range(len(slope)):
                singles[1, b] = single.exp(np.float32(factor) * singles[0, b])
            for b in range(len(slope)):
                weights[i, b] = singles[1, b]
        else:
            for b in range(len(slope)):
                weights[i, b] = vector_math.exp(factor * slope[b])


@kernel(relaxed=True)
def _normal_equations(
    basis: Floats, weights: Floats, residuals: Floats, normal: Floats, score: Floats
) -> None:
    """Fill in the lower triangle of A, and X′Wr."""
    (n, k), size = basis.shape, residuals.shape[1]
    normal.fill(0.0)
    score.fill(0.0)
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


@kernel(relaxed=True)
def _move_residuals(
    basis: Floats,
    covariate: Floats,
    weights: Floats,
    change: Floats,
    residuals: Floats,
    sums: Floats,
    cross: Floats,
) -> None:
    """Take a change of the coefficients from the residuals, and fill in the Sⱼ and c."""
    (n, k), size = basis.shape, residuals.shape[1]
    sums.fill(0.0)
    cross.fill(0.0)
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
def _times(matrices: Floats, vectors: Floats, product: Floats) -> None:
    k, size = vectors.shape
    product.fill(0.0)
    for row in range(k):
        for column in range(k):
            for b in range(size):
                product[row, b] += matrices[row, column, b] * vectors[column, b]
