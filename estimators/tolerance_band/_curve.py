"""A fitted mean and variance, in the form that both models and both critical points share.

The mean is linear in some columns, and log σ(x) = log_sd + slope·v(x). The covariate v is log x
for a power variance, x for an exponential one and 0 for a constant one, standardised, so that
the slope is θ in other units. No band depends on this choice of parameters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from estimators._core import folded, vector_math
from estimators._core.arrays import Floats
from estimators._core.jit import kernel

Variance: TypeAlias = Literal["constant", "power", "exponential"]
Scale: TypeAlias = Literal["linear", "log"]

_ARC_SERIES = (35 / 18432, 5 / 896, 3 / 160, 1 / 12, 1.0)  # of acos(1 − t)/√(2t)


class Axis(NamedTuple):
    """x or log x, less its mean and over its standard deviation in the data."""

    logged: bool
    centre: float
    unit: float

    @classmethod
    def of(cls, x: Floats, *, logged: bool) -> Self:
        values = np.log(x) if logged else x
        return cls(logged, float(values.mean()), float(values.std()) or 1.0)

    def __call__(self, x: Floats) -> Floats:
        return ((np.log(x) if self.logged else x) - self.centre) / self.unit

    def inverse(self, standardised: Floats) -> Floats:
        values = self.centre + self.unit * standardised
        return np.exp(values) if self.logged else values


class Points(NamedTuple):
    """Some values of x, with the columns of the mean and the covariate of the variance there."""

    x: Floats
    columns: Floats
    covariate: Floats

    def take(self, rows: np.ndarray) -> "Points":
        return Points(self.x[rows], self.columns[rows], self.covariate[rows])


@dataclass(frozen=True, eq=False)
class Form:
    """The functions f and g of eq. 2. With knots, which are on the mean's axis, f is eq. 10."""

    degree: int
    knots: Floats
    mean_axis: Axis
    variance_axis: Axis | None

    @classmethod
    def of(cls, x: Floats, degree: int, variance: Variance, scale: Scale, knots: int = 0) -> Self:
        """The knots lie at the (j + 1)/(m + 2) quantiles of the distinct values (section 5.2)."""
        mean_axis = Axis.of(x, logged=scale == "log")
        places = np.quantile(distinct(mean_axis(x)), np.arange(2, knots + 2) / (knots + 2))
        variance_axis = None if variance == "constant" else Axis.of(x, logged=variance == "power")
        return cls(degree, places, mean_axis, variance_axis)

    @property
    def takes_logs(self) -> bool:
        return self.mean_axis.logged or bool(self.variance_axis and self.variance_axis.logged)

    def at(self, x: Floats) -> Points:
        t = self.mean_axis(x)[:, None]
        columns = np.hstack([t ** np.arange(self.degree + 1), np.maximum(t - self.knots, 0) ** 2])
        return Points(x, columns, self.variance_axis(x) if self.variance_axis else np.zeros(len(x)))


class Design:
    """A form at the values of x where differences are observed. Each model builds on it."""

    def __init__(self, form: Form, x: Floats) -> None:
        self.form, self.points = form, form.at(x)
        self.varies = form.variance_axis is not None
        # Refits measure the covariate from its mean here, which is zero for the data themselves.
        self.centre = float(self.points.covariate.mean())
        self.covariate = self.points.covariate - self.centre
        self._polynomial = np.linalg.qr(self.points.columns[:, : form.degree + 1])[0]

    def detrended(self, y: Floats) -> Floats:
        """The residuals from the polynomial, by ordinary least squares."""
        return y - self._polynomial @ (y @ self._polynomial)


def distinct(standardised: Floats) -> Floats:
    """The sorted values, with those that differ only by rounding counted once."""
    values = np.sort(standardised)
    return values[np.r_[True, np.diff(values) > 1e-11]]


class Percentiles(NamedTuple):
    """log q̂(x) and its standard error at some points (eqs. 4 and 5), and κ₀ along them.

    Each content has a row of the first two.
    """

    log_estimate: Floats
    log_se: Floats
    lengths: list[float]


class Curve(NamedTuple):
    """The estimates ξ = (coefficients, log_sd, slope) and their covariance, I⁻¹ or V.

    The coefficients are those of `columns @ transform`, a basis in which the covariance is well
    conditioned. `ratio` is a spline's σ²ᵤ/σ² on the standardised axes.
    """

    transform: Floats
    estimates: Floats
    covariance: Floats
    log_likelihood: float
    ratio: float = 0.0

    @property
    def coefficients(self) -> Floats:
        """Those of the columns themselves."""
        return self.transform @ self.estimates[:-2]

    @property
    def log_sd(self) -> float:
        return self.estimates[-2]

    @property
    def slope(self) -> float:
        return self.estimates[-1]

    def mean(self, points: Points) -> Floats:
        return points.columns @ self.coefficients

    def sd(self, points: Points) -> Floats:
        return np.exp(self.log_sd + self.slope * points.covariate)

    def percentiles(self, points: Points, contents: Sequence[float]) -> Percentiles:
        basis, rows = (
            self.transform.T @ points.columns.T,
            np.empty((2, len(contents), len(points.x))),
        )
        lengths = [
            _percentiles(
                basis,
                points.covariate,
                self.estimates,
                self.covariance,
                folded.table(content),
                rows[0, c],
                rows[1, c],
            )
            for c, content in enumerate(contents)
        ]
        return Percentiles(rows[0], rows[1], lengths)


@kernel(relaxed=True)
def _percentiles(
    basis: Floats,
    covariate: Floats,
    estimates: Floats,
    covariance: Floats,
    cubics: Floats,
    log_q: Floats,
    se: Floats,
) -> float:
    """Fill `log_q` and `se`, and return κ₀. `basis` has a column for each point.

    With q = σ·h(|μ|/σ), the gradient G of the Appendix follows from h and h′. κ₀ of eq. 9 is the
    length of the path of L/|L| on the unit sphere, so it is the sum of the angles between
    neighbouring points.
    """
    k, count = basis.shape
    gradient, work = np.zeros((k + 2, count)), np.zeros((7, count))
    mean, precision, h, by_mean = work[0], work[1], work[2], work[3]
    pulled, variance, neighbours = work[4], work[5], work[6]  # the first is a row of VG
    for j in range(k):
        for i in range(count):
            mean[i] += basis[j, i] * estimates[j]
    log_sd, slope = estimates[k], estimates[k + 1]
    for i in range(count):
        precision[i] = vector_math.exp(-log_sd - slope * covariate[i])
    for i in range(count):
        h[i], rise = folded.look_up(cubics, abs(mean[i]) * precision[i])
        by_mean[i] = math.copysign(rise / h[i], mean[i]) * precision[i]
        gradient[k, i] = by_log_sd = 1 - mean[i] * by_mean[i]
        gradient[k + 1, i] = by_log_sd * covariate[i]
    for i in range(count):
        log_q[i] = log_sd + slope * covariate[i] + vector_math.log(h[i])
    for j in range(k):
        for i in range(count):
            gradient[j, i] = by_mean[i] * basis[j, i]

    for row in range(k + 2):
        pulled.fill(0.0)
        for column in range(k + 2):
            entry = covariance[row, column]
            if entry != 0:
                for i in range(count):
                    pulled[i] += entry * gradient[column, i]
        for i in range(count):
            variance[i] += gradient[row, i] * pulled[i]
        for i in range(count - 1):
            neighbours[i] += gradient[row, i + 1] * pulled[i]
    for i in range(count):
        se[i] = math.sqrt(variance[i])
    length = 0.0
    for i in range(count - 1):
        length += _angle(neighbours[i] / (se[i] * se[i + 1]))
    return length


@kernel(inline=True, relaxed=True)
def _angle(cosine: float) -> float:
    """The arc cosine. Neighbouring points are nearly always close enough for its series."""
    gap = 1 - min(1.0, cosine)
    if gap < 0.01:
        return math.sqrt(2 * gap) * vector_math.horner(_ARC_SERIES, gap)
    return math.acos(max(-1.0, cosine))
