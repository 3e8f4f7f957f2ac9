"""The likelihood of Roy (2009), section 2, and its gradient.

The optimiser's parameters θ are chosen so that every hypothesis sets some of them to 0. With r a
ratio of scales, write the two true values as s − d and r(s + d). Then θ holds the means of s and
d; the Cholesky factor of their covariance, which keeps D positive semi-definite; and x, y and z,
where the errors have the SDs exp(x − y) and r·exp(x + y) and the correlation tanh z. So D's SDs
are in the ratio r if s and d are uncorrelated, and Σ's are if y is 0.
"""

import math
from typing import NamedTuple

from estimators._core import vector_math
from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators.kronecker._strata import CONTRASTS, WIDTH, Strata

MEAN_S, MEAN_D, ROOT_S, SHARED, ROOT_D, ERROR_X, ERROR_Y, ERROR_Z = range(8)
SIZE = 8

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class Form(NamedTuple):
    """The r of D, which may be negative, and of Σ. With `tied`, D + Σ has its SDs in that ratio."""

    between_ratio: float
    within_ratio: float
    tied: bool


@kernel(inline=True)
def _tie(theta: Floats) -> float:
    """The sinh 2y at which Σ makes up for the difference between D's variances."""
    return -2 * theta[ROOT_S] * theta[SHARED] * math.exp(-2 * theta[ERROR_X])


@kernel(inline=True)
def _error_sds(theta: Floats, form: Form) -> tuple[float, float]:
    y = math.asinh(_tie(theta)) / 2 if form.tied else theta[ERROR_Y]
    return math.exp(theta[ERROR_X] - y), form.within_ratio * math.exp(theta[ERROR_X] + y)


@kernel
def unpack(theta: Floats, form: Form, centre: tuple[float, float], out: Floats) -> None:
    """Fill `out` with the fields of `Parameters`."""
    r, own = form.between_ratio, theta[ROOT_D] * theta[ROOT_D]
    first, second = theta[ROOT_S] - theta[SHARED], theta[ROOT_S] + theta[SHARED]
    sd1, sd2 = _error_sds(theta, form)
    out[0] = centre[0] + theta[MEAN_S] - theta[MEAN_D]
    out[1] = centre[1] + r * (theta[MEAN_S] + theta[MEAN_D])
    out[2], out[3] = first * first + own, r * (first * second - own)
    out[4] = r * r * (second * second + own)
    out[5], out[6], out[7] = sd1 * sd1, math.tanh(theta[ERROR_Z]) * sd1 * sd2, sd2 * sd2


@kernel(inline=True)
def _turned_factor(
    theta: Floats, t1: float, t2: float
) -> tuple[tuple[float, float, float, float], float, float]:
    """A factor L of D by rows, each times its t, and the rotation that it was given.

    That puts a 0 in the longer row, which keeps M's digits where one method is nearly exact.
    """
    l11, l12 = t1 * (theta[ROOT_S] - theta[SHARED]), -t1 * theta[ROOT_D]
    l21, l22 = t2 * (theta[ROOT_S] + theta[SHARED]), t2 * theta[ROOT_D]
    x, y = (l11, l12) if abs(l11) + abs(l12) > abs(l21) + abs(l22) else (l21, l22)
    length = math.sqrt(x * x + y * y)
    c, s = (x / length, y / length) if length else (1.0, 0.0)
    return (c * l11 + s * l12, c * l12 - s * l11, c * l21 + s * l22, c * l22 - s * l21), c, s


@kernel(relaxed=True)
def objective(strata: Strata, theta: Floats, form: Form, gradient: Floats) -> float:
    """Minus the log-likelihood, with its gradient in θ.

    All is in units of each method's error SD. With D = LL′, and P the precision of a subject's
    readings about its true values, M = I + L′PL is the precision of its standardised effects w.
    Then log|Ω| = log|M| + log|R|, and the quadratic form is that of w and of the errors e which
    the BLUP leaves. The gradient in Σ comes from the errors' expected squares, as in an EM step.
    """
    counts, sizes, rows, _ = strata
    sd1, sd2 = _error_sds(theta, form)
    odds = math.exp(2 * theta[ERROR_Z])
    rho, k = (odds - 1) / (odds + 1), (odds + 2 + 1 / odds) / 4  # tanh z, and 1 / (1 − ρ²)
    t1, t2 = 1 / sd1, form.between_ratio / sd2
    mean1, mean2 = t1 * (theta[MEAN_S] - theta[MEAN_D]), t2 * (theta[MEAN_S] + theta[MEAN_D])
    factor, cosine, sine = _turned_factor(theta, t1, t2)

    doubled = 0.0  # log|M| and the quadratic forms
    pairs = lone1 = lone2 = 0.0  # numbers of readings
    pair11 = pair12 = pair22 = squares1 = squares2 = 0.0  # the errors' expected squares
    by_mean1 = by_mean2 = by11 = by12 = by21 = by22 = 0.0  # the gradient in the means and in L
    for s in range(len(counts)):
        n, a, b, c = counts[s], sizes[s, 0], sizes[s, 1], sizes[s, 2]
        if n == 0:
            continue
        pairs, lone1, lone2 = pairs + n * (a > 0), lone1 + n * (b > 0), lone2 + n * (c > 0)
        l11, l12, l21, l22 = factor if s >= CONTRASTS else (0.0, 0.0, 0.0, 0.0)
        p11, p12, p22 = a * k + b, -a * k * rho, a * k + c
        pl11, pl12 = p11 * l11 + p12 * l21, p11 * l12 + p12 * l22
        pl21, pl22 = p12 * l11 + p22 * l21, p12 * l12 + p22 * l22
        m11, m22 = 1 + l11 * pl11 + l21 * pl21, 1 + l12 * pl12 + l22 * pl22
        m12 = l11 * pl12 + l21 * pl22
        determinant = m11 * m22 - m12 * m12
        doubled += n * vector_math.log(determinant)
        g11, g12 = (l11 * m22 - l12 * m12) / determinant, (l12 * m11 - l11 * m12) / determinant
        g21, g22 = (l21 * m22 - l22 * m12) / determinant, (l22 * m11 - l21 * m12) / determinant
        if s >= CONTRASTS:  # G is LM⁻¹, and GL′ the covariance of the true values given the data
            by11, by12 = by11 + n * (p11 * g11 + p12 * g21), by12 + n * (p11 * g12 + p12 * g22)
            by21, by22 = by21 + n * (p12 * g11 + p22 * g21), by22 + n * (p12 * g12 + p22 * g22)
            c11, c22 = n * (g11 * l11 + g12 * l12), n * (g21 * l21 + g22 * l22)
            pair11, pair22 = pair11 + a * c11, pair22 + a * c22
            pair12 += a * n * (g11 * l21 + g12 * l22)
            squares1, squares2 = squares1 + b * c11, squares2 + c * c22

        for i in range(WIDTH):
            if rows[s, i, i] == 0:
                continue
            one = rows[s, i, 0]
            r1, r2 = rows[s, i, 1] / sd1 - one * mean1, rows[s, i, 2] / sd2 - one * mean2
            r3, r4 = rows[s, i, 3] / sd1 - one * mean1, rows[s, i, 4] / sd2 - one * mean2
            h1, h2 = a * k * (r1 - rho * r2) + b * r3, a * k * (r2 - rho * r1) + c * r4
            w1, w2 = g11 * h1 + g21 * h2, g12 * h1 + g22 * h2
            blup1, blup2 = l11 * w1 + l12 * w2, l21 * w1 + l22 * w2
            e1, e2, e3, e4 = r1 - blup1, r2 - blup2, r3 - blup1, r4 - blup2
            v1, v2 = a * k * (e1 - rho * e2), a * k * (e2 - rho * e1)
            doubled += w1 * w1 + w2 * w2 + e1 * v1 + e2 * v2 + b * e3 * e3 + c * e4 * e4
            u1, u2 = v1 + b * e3, v2 + c * e4
            by_mean1, by_mean2 = by_mean1 - one * u1, by_mean2 - one * u2
            by11, by12, by21, by22 = by11 - u1 * w1, by12 - u1 * w2, by21 - u2 * w1, by22 - u2 * w2
            pair11, pair12, pair22 = (
                pair11 + a * e1 * e1,
                pair12 + a * e1 * e2,
                pair22 + a * e2 * e2,
            )
            squares1, squares2 = squares1 + b * e3 * e3, squares2 + c * e4 * e4

    by11, by12 = cosine * by11 - sine * by12, sine * by11 + cosine * by12
    by21, by22 = cosine * by21 - sine * by22, sine * by21 + cosine * by22
    by_log_sd1 = pairs + lone1 - k * (pair11 - rho * pair12) - squares1
    by_log_sd2 = pairs + lone2 - k * (pair22 - rho * pair12) - squares2
    gradient[MEAN_S], gradient[MEAN_D] = (
        t2 * by_mean2 + t1 * by_mean1,
        t2 * by_mean2 - t1 * by_mean1,
    )
    gradient[ROOT_S], gradient[SHARED] = t2 * by21 + t1 * by11, t2 * by21 - t1 * by11
    gradient[ROOT_D] = t2 * by22 - t1 * by12
    gradient[ERROR_X], gradient[ERROR_Y] = by_log_sd2 + by_log_sd1, by_log_sd2 - by_log_sd1
    gradient[ERROR_Z] = rho * (k * (pair11 - 2 * rho * pair12 + pair22) - pairs) - pair12
    if form.tied:
        _follow_tie(theta, gradient)
    return (
        (doubled - pairs * vector_math.log(k)) / 2
        + (pairs + lone1) * (vector_math.log(sd1) + _LOG_ROOT_TWO_PI)
        + (pairs + lone2) * (vector_math.log(sd2) + _LOG_ROOT_TWO_PI)
    )


@kernel(inline=True)
def _follow_tie(theta: Floats, gradient: Floats) -> None:
    """The chain rule through y."""
    tie, precision = _tie(theta), math.exp(-2 * theta[ERROR_X])
    slope = gradient[ERROR_Y] / math.sqrt(1 + tie * tie)
    gradient[ROOT_S] -= slope * theta[SHARED] * precision
    gradient[SHARED] -= slope * theta[ROOT_S] * precision
    gradient[ERROR_X] -= slope * tie
