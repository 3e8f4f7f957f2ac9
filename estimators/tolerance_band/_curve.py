"""A fitted mean and variance, in the form that both models and both critical points share.

The mean is linear in some columns, and log σ(x) = log_sd + slope·v(x). The covariate v is log x
for a power variance, x for an exponential one and 0 for a constant one, standardised, so that
the slope is θ in other units. No band depends on this choice of parameters.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from estimators._core import folded
from estimators._core.arrays import Floats
from estimators._core.jit import kernel

Variance: TypeAlias = Literal["constant", "power", "exponential"]
Scale: TypeAlias = Literal["linear", "log"]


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
    """log q̂(x) and its standard error at some points (eqs. 4 and 5), and κ₀ along them."""

    log_estimate: Floats
    log_se: Floats
    length: float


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

    def percentiles(self, points: Points, content: float) -> Percentiles:
        basis, cubics = points.columns @ self.transform, folded.table(content)
        return Percentiles(
            *_percentiles(basis, points.covariate, self.estimates, self.covariance, cubics)
        )


@kernel(relaxed=True)
def _percentiles(
    basis: Floats, covariate: Floats, estimates: Floats, covariance: Floats, cubics: Floats
) -> tuple[Floats, Floats, float]:
    """With q = σ·h(|μ|/σ), the gradient G of the Appendix follows from h and h′.

    κ₀ of eq. 9 is the length of the path of L/|L| on the unit sphere, so it is the sum of the
    angles between neighbouring points.
    """
    count, k = basis.shape
    log_q, se, mean = np.empty(count), np.empty(count), np.zeros(count)
    gradient, pulled = np.empty((k + 2, count)), np.zeros((k + 2, count))  # G and VG
    for i in range(count):
        for j in range(k):
            mean[i] += basis[i, j] * estimates[j]
    for i in range(count):
        log_sd = estimates[k] + estimates[k + 1] * covariate[i]
        precision = math.exp(-log_sd)
        delta = abs(mean[i]) * precision
        h, rise = folded.look_up(cubics, delta)
        log_q[i] = log_sd + math.log(h)
        by_mean, by_log_sd = math.copysign(rise / h, mean[i]) * precision, 1 - delta * rise / h
        for j in range(k):
            gradient[j, i] = by_mean * basis[i, j]
        gradient[k, i], gradient[k + 1, i] = by_log_sd, by_log_sd * covariate[i]

    variance, neighbours = np.zeros(count), np.zeros(count)
    for row in range(k + 2):
        for column in range(k + 2):
            entry = covariance[row, column]
            if entry != 0:
                for i in range(count):
                    pulled[row, i] += entry * gradient[column, i]
        for i in range(count):
            variance[i] += gradient[row, i] * pulled[row, i]
        for i in range(count - 1):
            neighbours[i] += gradient[row, i + 1] * pulled[row, i]
    for i in range(count):
        se[i] = math.sqrt(variance[i])
    length = 0.0
    for i in range(count - 1):
        length += math.acos(max(-1.0, min(1.0, neighbours[i] / (se[i] * se[i + 1]))))
    return log_q, se, length
