"""Maximum likelihood for balanced data, where the paper's numerical search is a quartic's root.

Let B be the covariance matrix of the subjects' means, ρ their squared correlation, k = r − 1,
wⱼ a method's within-subject variance over r, and uⱼ = wⱼ/Bⱼⱼ. With s = 1 − t, h = ρs + t, x = ht
and y = ρs, the likelihood equations reduce to

    u₁hs(kx + ry) − u₂t(rx + ky) + (1 − ρ)st(x − y) = 0,    0 < t < 1.

Nearly always it has one root, which a few of Newton's steps find, for many data sets side by side.
Wherever that is not proven, all the roots are found and their likelihoods compared.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators.probability_of_agreement._parameters import LEVEL, MEAN, SLOPE, SUBJECT_VARIANCE
from estimators.probability_of_agreement._statistics import Statistics, columns

Quartic: TypeAlias = tuple[float, float, float, float, float]

NEGLIGIBLE = 1e-8  # a variance is taken as 0 below this share of an error variance
_NEWTON_STEPS, _BISECTIONS = 5, 60
_LEAST_CORRELATION = 1e-12  # the quartic loses a root at exactly 0


class _Moments(NamedTuple):
    """One data set, in the symbols above. `gap` is 1 − ρ, kept apart for its digits."""

    r: float
    b11: float
    b12: float
    b22: float
    rho: float
    gap: float
    w1: float
    w2: float


def estimate(statistics: Statistics) -> Floats:
    """A row a parameter, in the kernels' form, and a column a data set.

    Where the maximum is at σs = 0, β is not identified, and it and the variances are NaN.
    """
    return _estimate(columns(statistics).reshape(7, -1), float(statistics.readings))


@kernel(relaxed=True)
def _estimate(statistics: Floats, r: float) -> Floats:
    size = statistics.shape[1]
    out, roots = np.empty((6, size)), _only_roots(statistics, r)
    for i in range(size):
        out[MEAN, i], out[LEVEL, i] = statistics[0, i], statistics[1, i]
    for i in range(size):
        found = _at_root(_moments(statistics, i, r), 1 - roots[i], roots[i])
        out[2, i], out[3, i], out[4, i], out[5, i] = found
    for i in range(size):
        if not out[SUBJECT_VARIANCE, i] > NEGLIGIBLE * out[4, i]:
            best = _best_root(_moments(statistics, i, r))
            for j in range(4):
                out[SLOPE + j, i] = best[j]
    return out


@kernel(inline=True, relaxed=True)
def _moments(statistics: Floats, i: int, r: float) -> _Moments:
    b11, slope, residual = statistics[2, i], statistics[3, i], statistics[4, i]
    b12 = slope * b11
    b22 = slope * b12 + residual
    w1, w2 = statistics[5, i] / r, statistics[6, i] / r
    return _Moments(r, b11, b12, b22, slope * b12 / b22, residual / b22, w1, w2)


@kernel(inline=True, relaxed=True)
def _quartic(m: _Moments) -> Quartic:
    """The coefficients of s⁴, s³t, …, t⁴. The first is positive and the last negative."""
    r, k, u1, u2 = m.r, m.r - 1, m.w1 / m.b11, m.w2 / m.b22
    mixed = r + (r + k) * m.rho
    return (
        u1 * r * m.rho * m.rho,
        m.rho * (u1 * mixed - u2 * k - m.gap),
        m.rho * (r + 2 * k) * (u1 - u2),
        u1 * k - u2 * mixed + m.gap,
        -u2 * r,
    )


@kernel(inline=True, relaxed=True)
def _at_root(m: _Moments, s: float, t: float) -> tuple[float, float, float, float]:
    """β, σs², σ₁² and σ₂²."""
    r, k, h = m.r, m.r - 1, m.rho * s + t
    total = h * t + m.rho * s
    p, q = h * t / total, m.rho * s / total
    a = (k * m.w1 + m.b11 * m.gap * t * t / total) / (k + p)
    b = (k * m.w2 + q * m.b22 * m.gap * s) / (k + q)
    return h * m.b22 / m.b12, m.b11 + k * m.w1 - r * a, r * a, r * b


@kernel(relaxed=True)
def _only_roots(statistics: Floats, r: float) -> Floats:
    """t by Newton's method, or NaN unless it has settled and Descartes' rule allows one root."""
    roots = np.empty(statistics.shape[1])
    for i in range(roots.size):
        m = _moments(statistics, i, r)
        c0, c1, c2, c3, c4 = _quartic(m)
        d0, d1, d2, d3 = c1 - 4 * c0, 2 * c2 - 3 * c1, 3 * c3 - 2 * c2, 4 * c4 - c3
        t, step = m.w1 * m.b22 / (m.w1 * m.b22 + m.w2 * m.b11), 1.0
        for _ in range(_NEWTON_STEPS):
            s = 1 - t
            ss, st, tt = s * s, s * t, t * t
            value = ss * (c0 * ss + c1 * st + c2 * tt) + tt * (c3 * st + c4 * tt)
            step = value / (ss * (d0 * s + d1 * t) + tt * (d2 * s + d3 * t))
            t -= step
        one_change = ((c1 > 0) | (c2 < 0)) & ((c2 > 0) | (c3 < 0))
        settled = abs(step) + 1e-11 < 1e-7 * t * (1 - t)
        roots[i] = t if one_change & settled & (m.rho > _LEAST_CORRELATION) else math.nan
    return roots


@kernel
def _best_root(m: _Moments) -> tuple[float, float, float, float]:
    """`_at_root` for the likeliest root, or NaN if σs = 0 is likelier than any."""
    r, k = m.r, m.r - 1
    best = math.nan, math.nan, math.nan, math.nan
    if not min(m.b11, m.b22, m.w1, m.w2) > 0:
        return best
    if m.rho < _LEAST_CORRELATION**2:
        b12 = _LEAST_CORRELATION * math.sqrt(m.b11 * m.b22)
        m = _Moments(r, m.b11, b12, m.b22, _LEAST_CORRELATION**2, 1.0, m.w1, m.w2)
    # At any stationary point the deviance is n log|Σ| plus a constant.
    least = r * (math.log(m.b11 + k * m.w1) + math.log(m.b22 + k * m.w2))
    for odds in _positive_roots(np.array(_quartic(m))):
        found = _at_root(m, 1 / (1 + odds), odds / (1 + odds))
        beta, subject, first, second = found
        if subject > NEGLIGIBLE * first:
            signal = r * subject * (1 / first + beta * beta / second)
            log_determinant = r * (math.log(first) + math.log(second)) + math.log1p(signal)
            if log_determinant < least:
                least, best = log_determinant, found
    return best


@kernel
def _positive_roots(coefficients: Floats) -> Floats:
    """Of Σ cⱼzʲ. Each derivative's roots bracket those of the one before, so work upwards."""
    largest = 0.0
    for c in coefficients:
        largest = max(largest, abs(c))
    degree = coefficients.size - 1
    # Cauchy's bounds, with room to spare.
    floor, ceiling = abs(coefficients[0]) / largest / 4, 4 * largest / abs(coefficients[degree])
    roots, count = np.empty(degree), 0
    for order in range(degree - 1, -1, -1):
        low, turns, count = floor, count, 0
        for j in range(turns + 1):
            high = roots[j] if j < turns else ceiling
            root = _bisected(coefficients, order, low, high)
            if not math.isnan(root):
                roots[count] = root
                count += 1
            low = high
    return roots[:count]


@kernel
def _bisected(coefficients: Floats, order: int, low: float, high: float) -> float:
    """Where a derivative changes sign, found on the log scale, or NaN if it does not."""
    rising = _derivative(coefficients, order, low) < 0
    if rising == (_derivative(coefficients, order, high) < 0):
        return math.nan
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        if rising == (_derivative(coefficients, order, middle) < 0):
            low = middle
        else:
            high = middle
    return low


@kernel(inline=True)
def _derivative(coefficients: Floats, order: int, z: float) -> float:
    value = 0.0
    for power in range(coefficients.size - 1, order - 1, -1):
        term = coefficients[power]
        for j in range(order):
            term *= power - j
        value = value * z + term
    return value
