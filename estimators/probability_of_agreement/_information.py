"""The expected information of the paper's Appendix, and the delta method for the difference.

The covariance is that of the kernels' parameters, with LEVEL as the height of the line α + βs at
a fixed s equal to the estimate of μ. Far from zero, α and β themselves are almost collinear.
"""

from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators._core.linalg import invert
from estimators.probability_of_agreement._parameters import (
    LEVEL,
    MEAN,
    REFERENCE_VARIANCE,
    SLOPE,
    SUBJECT_VARIANCE,
    TEST_VARIANCE,
)

# A subject's two means have the covariance σs²bb′ + Σ eⱼeⱼ′σⱼ²/rⱼ, with b = (1, β). So each of its
# derivatives, in β and the three variances, is a multiple of uv′ + vu′ for two of b, e₁ and e₂.
_U, _V = (0, 0, 1, 2), (2, 0, 1, 2)


class Estimates(NamedTuple):
    """Fits in the kernels' form: `values` is (6, fits), and `covariance` (fits, 6, 6)."""

    values: Floats
    covariance: Floats

    @classmethod
    def expected(cls, values: Floats, designs: Floats) -> "Estimates":
        """`designs` has a row (r₁, r₂, subjects) for each pair of counts that occurs."""
        return cls(values, _covariances(values, designs))

    @classmethod
    def balanced(cls, values: Floats, subjects: int, readings: int) -> "Estimates":
        return cls.expected(values, np.array([[readings, readings, subjects]], dtype=float))

    def papers_covariances(self) -> Floats:
        """Each fit's, for (μ, α, β, σs, σ₁, σ₂). An SD that is 0 has NaN."""
        sds = np.sqrt(self.values[SUBJECT_VARIANCE:])
        diagonals = np.vstack([np.ones_like(sds), 0.5 / np.where(sds > 0, sds, np.nan)])
        slopes = np.zeros_like(self.covariance)
        slopes[:, range(6), range(6)], slopes[:, LEVEL, SLOPE] = diagonals.T, -self.values[MEAN]
        return slopes @ self.covariance @ slopes.mT

    def difference(self, at: Floats | None = None) -> Floats:
        """Test minus reference, over the subjects (eq. 6) or at fixed true values (eq. 5).

        The rows are its mean d and variance v, then Var(d), Cov(d, v) and Var(v) for their
        estimates. The fits broadcast against `at`.
        """
        mean, level, slope, subject, reference, test = self.values
        offset, spread = (0.0, 1.0) if at is None else (at - mean, 0.0)
        drift = slope - 1
        d = level - mean + drift * offset
        of_d, of_v = np.zeros((2, *d.shape, 6))
        of_d[..., MEAN], of_d[..., LEVEL], of_d[..., SLOPE] = spread * drift, 1, offset
        of_v[..., SLOPE] = spread * 2 * drift * subject
        of_v[..., SUBJECT_VARIANCE] = spread * drift**2
        of_v[..., REFERENCE_VARIANCE:] = 1
        v = np.broadcast_to(spread * drift**2 * subject + reference + test, d.shape)
        pairs = (of_d, of_d), (of_d, of_v), (of_v, of_v)
        forms = [np.vecdot(x, (self.covariance @ y[..., None])[..., 0]) for x, y in pairs]
        return np.array([d, v, *forms])


@kernel(relaxed=True)
def balanced_difference(values: Floats, n: float, r: float) -> Floats:
    """`Estimates.balanced(…).difference()` in closed form, which needs no matrix."""
    out, k = np.empty((5, values.shape[1])), r - 1
    for i in range(values.shape[1]):
        beta, a, b = (
            values[SLOPE, i],
            values[REFERENCE_VARIANCE, i] / r,
            values[TEST_VARIANCE, i] / r,
        )
        of_means = (beta - 1) ** 2 * values[SUBJECT_VARIANCE, i] + a + b
        scaled = beta * beta * a
        gain = 4 * a * b * (scaled * b / ((scaled + b) ** 2 + (scaled * scaled + b * b) / k))
        out[0, i] = values[LEVEL, i] - values[MEAN, i]
        out[1, i] = of_means + k * (a + b)
        out[2, i], out[3, i] = of_means / n, 0.0
        out[4, i] = 2 * (of_means * of_means + k * (a * a + b * b) - gain) / n
    return out


@kernel
def _covariances(values: Floats, designs: Floats) -> Floats:
    """The inverse information for each column of `values`, or NaN where there is none."""
    out = np.empty((values.shape[1], 6, 6))
    information, products = np.empty((6, 6)), np.empty((3, 3))
    for i in range(len(out)):
        information.fill(0.0)
        for design in designs:
            _add_information(values[:, i], design, products, information)
        if not invert(information, out[i]):
            out[i].fill(np.nan)
    return out


@kernel
def _add_information(values: Floats, design: Floats, products: Floats, total: Floats) -> None:
    """For a normal vector it is m′ᵢΣ⁻¹mⱼ + tr(Σ⁻¹ΣᵢΣ⁻¹Σⱼ)/2, where a subscript is a derivative."""
    r1, r2, subjects = design[0], design[1], design[2]
    _fill_products(values, r1, r2, products)
    for i in range(2):  # μ moves the means along b, and the level along e₂
        for j in range(2):
            total[i, j] += subjects * products[2 * i, 2 * j]
    multiples = values[SUBJECT_VARIANCE], 0.5, 0.5 / max(r1, 1.0), 0.5 / max(r2, 1.0)
    for i in range(4):
        for j in range(4):
            u, v, x, y = _U[i], _V[i], _U[j], _V[j]
            trace = products[u, x] * products[v, y] + products[u, y] * products[v, x]
            total[SLOPE + i, SLOPE + j] += subjects * multiples[i] * multiples[j] * trace
    for place, r in ((REFERENCE_VARIANCE, r1), (TEST_VARIANCE, r2)):
        if r > 1:  # the readings' scatter about their mean
            total[place, place] += subjects * (r - 1) / (2 * values[place] ** 2)


@kernel(inline=True)
def _fill_products(values: Floats, r1: float, r2: float, products: Floats) -> None:
    """u′Σ⁻¹v for each two of b, e₁ and e₂. A method with no readings drops out of them all."""
    has1, has2, subject = min(r1, 1.0), min(r2, 1.0), values[SUBJECT_VARIANCE]
    a1 = values[REFERENCE_VARIANCE] / r1 if r1 else 1.0
    a2 = values[TEST_VARIANCE] / r2 if r2 else 1.0
    b1, b2 = has1, has2 * values[SLOPE]
    determinant = a1 * a2 + subject * (b1 * b1 * a2 + b2 * b2 * a1)
    first, second, off_line = (b1, has1, 0.0), (b2, 0.0, has2), (0.0, b2 * has1, -b1 * has2)
    for u in range(3):
        for v in range(3):
            errors = a2 * first[u] * first[v] + a1 * second[u] * second[v]
            products[u, v] = (errors + subject * off_line[u] * off_line[v]) / determinant
