"""Fitting the mean and variance of the differences as functions of their average."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimators import folded_normal
from estimators._core.arrays import Floats
from estimators._core.errors import DataError, FitWarning, check_choice, check_count
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators.tolerance_band._critical import Model
from estimators.tolerance_band._curve import Axis, Curve, Form, Points, Scale, Variance, distinct
from estimators.tolerance_band._regression import Regression
from estimators.tolerance_band._spline import Spline

Likelihood: TypeAlias = Literal["ml", "reml"]

_MOST_DEGREE = 5
_USUAL_KNOTS, _MOST_KNOTS = 35, 200


def independent_pairs(data: Readings) -> Readings:
    """Each subject's first linked pair, as the model's differences must be independent."""
    linked = ~np.isnan(data.differences)
    if linked.all() and linked.shape[1] == 1:
        return data
    rows = np.flatnonzero(linked.any(axis=1))
    if not len(rows):
        raise DataError("no subject has a linked pair of readings, one by each method")
    if linked.sum() > len(rows):
        warnings.warn(
            "a tolerance band needs independent pairs, so only each subject's first is used: "
            f"{len(rows):,} of {linked.sum():,}",
            FitWarning,
            stacklevel=3,
        )
    first = rows, linked[rows].argmax(axis=1)
    labels = [data.subjects[row] for row in rows]
    return Readings(data.reference[first], data.test[first], subjects=labels, methods=data.methods)


@dataclass(frozen=True)
class Specification:
    """A choice of model, with its options checked. `knots` of 0 makes the mean a polynomial."""

    degree: int
    variance: Variance
    scale: Scale = "linear"
    knots: int | None = 0
    likelihood: Likelihood = "ml"

    def __post_init__(self) -> None:
        check_count("degree", self.degree, minimum=0)
        check_choice("degree", self.degree, range(_MOST_DEGREE + 1))
        functions = ("constant", "power", "exponential")
        check_choice("variance", self.variance, functions if self.knots == 0 else functions[:2])
        check_choice("scale", self.scale, ("linear", "log"))
        check_choice("likelihood", self.likelihood, ("ml", "reml"))
        if self.knots is not None:
            check_count("knots", self.knots, minimum=0)
            if self.knots > _MOST_KNOTS:
                raise ValueError(f"knots must be at most {_MOST_KNOTS}, not {self.knots}")
        if self.knots == 0:
            check_choice("likelihood for a polynomial", self.likelihood, ("ml",))
        else:
            check_choice("degree for a spline", self.degree, (2,))

    def model(self, pairs: Readings) -> Model:
        """The model at the pairs' averages, if they can support it."""
        x = pairs.averages[:, 0]
        self._check_positive(pairs)
        different = len(distinct(Axis.of(x, logged=self.scale == "log")(x)))
        if np.ptp(x) <= 1e-14 * np.abs(x).max():
            different = 1
        knots = np.clip(different // 4, 1, _USUAL_KNOTS) if self.knots is None else self.knots
        columns, varies = self.degree + 1 + knots, self.variance != "constant"
        if len(x) < (needed := self.fewest_pairs(knots)):
            raise DataError(f"this model needs at least {needed} pairs, and there are {len(x)}")
        if different < (needed := max(columns, 1 + varies)):
            raise DataError(
                f"this model needs at least {needed} different averages, and there are {different}"
            )
        form = Form.of(x, self.degree, self.variance, self.scale, knots)
        return Spline(form, x, reml=self.likelihood == "reml") if knots else Regression(form, x)

    def fewest_pairs(self, knots: int) -> int:
        return self.degree + 1 + knots + (2 if self.variance == "constant" else 4)

    def _check_positive(self, pairs: Readings) -> None:
        x = pairs.averages[:, 0]
        if x.min() > 0:
            return
        fault = f"needs positive averages, and subject {pairs.subjects[x.argmin()]} has {x.min():g}"
        if self.variance == "power":
            others = "'exponential' or 'constant'" if self.knots == 0 else "'constant'"
            raise DataError(f"a power variance {fault}; use the variance function {others}")
        if self.scale == "log":
            raise DataError(f"a mean in log x {fault}; use the scale 'linear'")


def check_scatter(model: Model, reference: Floats, test: Floats) -> None:
    leftover = model.detrended(test - reference)
    if leftover @ leftover <= 1e-27 * (reference @ reference + test @ test):
        raise DataError(
            "the differences are all equal or lie exactly on the mean function, so their variance "
            "cannot be estimated"
        )


def fitted_curve(model: Model, reference: Floats, test: Floats) -> Curve:
    check_scatter(model, reference, test)
    return model.fit(test - reference)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The mean and variance of the difference, test minus reference, at the average x.

    With t for x, or for log x on the "log" scale, the mean is Σ coefficients[j]·tʲ, and a spline
    adds Σ knot_coefficients[j]·(t − knots[j])²₊ (eq. 10). The variance is `error_variance` times
    1, x^(2θ) or exp(2θx). `spline_variance` is σ²ᵤ, and zero is a normal outcome.

    `covariance` follows the order of `parameters`. It is I⁻¹, or for a spline the repaired V₂.
    `data` has the pairs that were used.
    """

    pairs: int
    degree: int
    variance: Variance
    scale: Scale
    likelihood: Likelihood
    coefficients: Floats
    theta: float
    theta_se: float
    error_variance: float
    spline_variance: float
    knots: Floats
    knot_coefficients: Floats
    log_likelihood: float
    covariance: Floats = field(repr=False)
    data: Readings = field(repr=False)
    _specification: Specification = field(repr=False)
    _model: Model = field(repr=False)
    _curve: Curve = field(repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        """`beta0`, `beta1`, …; a spline's `u1`, `u2`, …; any `theta`; and `error_variance`."""
        named = {f"beta{j}": float(value) for j, value in enumerate(self.coefficients)}
        named |= {f"u{j}": float(value) for j, value in enumerate(self.knot_coefficients, start=1)}
        named |= {} if self.variance == "constant" else {"theta": self.theta}
        return named | {"error_variance": self.error_variance}

    @property
    def averages(self) -> Floats:
        return self.data.averages[:, 0]

    @property
    def differences(self) -> Floats:
        return self.data.differences[:, 0]

    @property
    def residuals(self) -> Floats:
        """Standardised: (y − μ̂(x))/σ̂(x)."""
        return (self.differences - self.mean(self.averages)) / self.sd(self.averages)

    def mean(self, at: ArrayLike) -> Floats:
        """μ̂(x) of eq. 4, or eq. 12."""
        return self._curve.mean(self._points(at)).reshape(np.shape(at))[()]

    def sd(self, at: ArrayLike) -> Floats:
        """σ̂(x)."""
        return self._curve.sd(self._points(at)).reshape(np.shape(at))[()]

    def percentile(self, at: ArrayLike, *, content: float = 0.9) -> Floats:
        """q̂(x) of eq. 4: the bound on the share `content` of the absolute differences."""
        return folded_normal.quantile(content, self.mean(at), self.sd(at))

    def _points(self, at: ArrayLike) -> Points:
        x, form = np.array(at, dtype=float).ravel(), self._model.form
        if not np.isfinite(x).all() or (form.takes_logs and (x <= 0).any()):
            kind = "positive" if form.takes_logs else "finite"
            raise ValueError(f"at must hold {kind} averages, not {at!r}")
        return form.at(x)


def fit(
    data: Readings, *, degree: int = 1, variance: Variance = "constant", scale: Scale = "linear"
) -> Fit:
    """Regress the difference on the average by maximum likelihood: Choudhary & Ng (2006), eq. 2.

    The mean is a polynomial of this degree (0 to 5), in x or with `scale="log"` in log x. The
    variance is "constant", "power" or "exponential". The log scale and the power need positive
    averages. Only each subject's first pair is used, where `all_pairs_band` uses them all. The
    paper subtracts the other way round, which changes no band. Checked against an independent
    implementation.

    >>> data = Readings([10, 20, 30, 40, 50], [11, 19, 33, 42, 55])
    >>> {name: round(value, 6) for name, value in fit(data, degree=0).parameters.items()}
    {'beta0': 2.0, 'error_variance': 4.0}
    """
    return _fitted(Specification(degree, variance, scale), independent_pairs(data))


def fit_spline(
    data: Readings,
    *,
    variance: Literal["constant", "power"] = "constant",
    scale: Scale = "linear",
    knots: int | None = None,
    likelihood: Likelihood = "ml",
) -> Fit:
    """Fit a penalised quadratic spline as a mixed model: Choudhary & Ng (2006), section 5.1.

    The number of knots defaults to a quarter of the distinct averages, and at most 35. "ml" is
    the paper's choice; it smooths too much, and "reml" gives bands nearer their level. Where σ²ᵤ is
    estimated at zero, as it often is, the spline is a plain quadratic.

    The paper's V₂ keeps the covariance of β̂ with (θ̂, log σ̂ₑ) but drops that of û − u with those
    two, and so is often not positive definite. We drop both, and at σ̂ᵤ = 0 take the limit in which
    û is zero. Checked against a dense-matrix version.
    """
    if knots is not None:
        check_count("knots", knots)
    return _fitted(Specification(2, variance, scale, knots, likelihood), independent_pairs(data))


def _fitted(specification: Specification, pairs: Readings) -> Fit:
    model = specification.model(pairs)
    curve = fitted_curve(model, pairs.reference[:, 0], pairs.test[:, 0])
    return described_fit(specification, pairs, model, curve)


def described_fit(specification: Specification, pairs: Readings, model: Model, curve: Curve) -> Fit:
    """A fitted curve, with its parameters in the units of the readings."""
    form, fixed = model.form, specification.degree + 1
    k, axis = len(curve.transform), form.variance_axis or Axis(False, 0.0, 1.0)

    # Back from the standardised axes, first to (β, u, θ, log σₑ) and then to σ²ₑ.
    jacobian = np.zeros((k + 2, k + 2))
    jacobian[:k, :k] = _unstandardising(form) @ curve.transform
    jacobian[k, k + 1] = 1 / axis.unit
    jacobian[k + 1, k:] = 1, -axis.centre / axis.unit
    estimates = jacobian @ curve.estimates
    if abs(estimates[-1]) > 150:
        warnings.warn(
            "the averages vary so little for their size that error_variance is out of range, and "
            "is given as NaN; sd() and the bands are not affected",
            FitWarning,
            stacklevel=4,
        )
        estimates[-1] = math.nan
    error_variance = math.exp(2 * estimates[-1])
    jacobian[-1] *= 2 * error_variance
    covariance = jacobian @ curve.covariance @ jacobian.T
    kept = np.arange(k + 2) != (-1 if model.varies else k)
    return Fit(
        pairs=len(pairs),
        degree=specification.degree,
        variance=specification.variance,
        scale=specification.scale,
        likelihood=specification.likelihood,
        coefficients=estimates[:fixed],
        theta=float(estimates[k]),
        theta_se=math.sqrt(covariance[k, k]) if model.varies else math.nan,
        error_variance=error_variance,
        spline_variance=float(curve.ratio * (math.exp(curve.log_sd) / form.mean_axis.unit**2) ** 2),
        knots=form.mean_axis.centre + form.mean_axis.unit * form.knots,
        knot_coefficients=estimates[fixed:k],
        log_likelihood=float(curve.log_likelihood),
        covariance=covariance[kept][:, kept],
        data=pairs,
        _specification=specification,
        _model=model,
        _curve=curve,
    )


def _unstandardising(form: Form) -> Floats:
    """The matrix from the coefficients of the standardised columns to (β, u)."""
    _, centre, unit = form.mean_axis
    matrix = np.eye(form.degree + 1 + len(form.knots)) / unit**2
    for power in range(form.degree + 1):
        for j in range(power + 1):
            matrix[j, power] = math.comb(power, j) * (-centre / unit) ** (power - j) / unit**j
    return matrix
