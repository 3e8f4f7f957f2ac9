"""Fitting the model, and inference on its parameters: Nawarathna & Choudhary (2013), section 2."""

import math
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from estimators._core import delta
from estimators._core.arrays import Floats, Seed
from estimators._core.draws import stream_from
from estimators._core.errors import FitError, FitWarning, check_choice, check_count
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators._core.subjects import summarise
from estimators.heteroscedastic._estimation import FAR_OUT, NEAR_ZERO, Estimation, Method, Options
from estimators.heteroscedastic._likelihood import Prediction, predict
from estimators.heteroscedastic._parameters import NAMES, Covariate, Parameters, VarianceFunction
from estimators.heteroscedastic._resampling import (
    DRAWS,
    TEST_DRAWS,
    critical_values,
    least_critical_value,
    repeats,
)

if TYPE_CHECKING:
    import pandas as pd

Test: TypeAlias = Literal["likelihood_ratio", "score"]

STATISTICS: dict[str, Callable[[Estimation], float]] = {
    "likelihood_ratio": Estimation.likelihood_ratio,
    "score": Estimation.score,
}
_NEAR_ZERO = (
    f"the mean is near zero (within {NEAR_ZERO} error SDs) for {{}}, where a power of the "
    "magnitude is poorly determined and can sway δ; compare the exponential variance function"
)
_FAR_OUT = (
    f"the mean is over {FAR_OUT} SDs from the others for {{}}; the model takes true values to be "
    "normal, so it may put that down to error and overstate δ; consider the readings' logarithms"
)
_OF_ERRORS = np.array(  # the places in θ of each method's variance function
    [[NAMES.index(n.format(j)) for j in (1, 2)] for n in ("log_sigma{}_sq", "delta{}")]
)
_BOUNDARIES = {
    "z_rho": "the true values are estimated to be perfectly correlated",
    "log_constant1": "the reference method's constant is estimated at 0",
    "log_constant2": "the test method's constant is estimated at 0",
}


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The estimates, with standard errors from the observed information.

    A parameter on its boundary is infinite on the paper's scale, and its standard error is NaN.
    `near_zero` has the subjects whose mean is too near 0 for a power of it to be trusted.
    """

    method: Method
    subjects: int
    log_likelihood: float
    parameters: Parameters
    standard_errors: Mapping[str, float]
    near_zero: tuple[Hashable, ...]
    data: Readings = field(repr=False)
    _points: Floats = field(repr=False)
    _prediction: Prediction = field(repr=False)
    _resampled: Floats | None = field(default=None, repr=False)

    def to_frame(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row a parameter: `estimate`, `se`, and the two-sided `lower` and `upper`.

        The intervals are Wald's, or for a `small_sample` fit the symmetric bootstrap-t.
        """
        import pandas as pd

        estimate, se = self._points[0], np.array(list(self.standard_errors.values()))
        lower, upper = wald(estimate, se, confidence_level)
        if self._resampled is not None:
            points, tail = off_boundary(self._resampled), (1 - confidence_level) / 2
            t = np.abs(points[0] - estimate) / delta.standard_error(points)
            sizes = np.full(len(NAMES), self.subjects)
            sizes[_OF_ERRORS] = np.minimum(repeats(self.data) - 1, self.subjects)
            least = least_critical_value(tail, sizes[: se.size])
            margin = se * np.fmax(critical_values(t, confidence_level), least)
            lower, upper = estimate - margin, estimate + margin
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(list(self.standard_errors), name="parameter"))

    def __repr__(self) -> str:
        model = self.parameters
        how = f"{self.method}, {model.variance_function} variance in the {model.covariate}"
        head = f"Fit({how}; {self.subjects} subjects; log-likelihood {self.log_likelihood:.6g})"
        flag = [f"near zero: {len(self.near_zero)} of the subjects"] if self.near_zero else []
        return "\n".join([head, self.to_frame().to_string(float_format="{:.6g}".format), *flag])

    def covariance(self) -> "pd.DataFrame":
        """The inverse of the observed information, on the paper's scales."""
        import pandas as pd

        names = list(self.standard_errors)
        matrix = delta.covariance(off_boundary(self._points))
        return pd.DataFrame(matrix, index=names, columns=names)

    def residuals(self) -> "pd.DataFrame":
        """The readings, with `fitted`, the BLUP of the true value, and `residual`, in error SDs."""
        true_values, error_sds, _, _ = self._prediction
        frame = self.data.to_frame()
        row, method, _ = np.nonzero(~np.isnan(np.stack([self.data.reference, self.data.test], 1)))
        frame["fitted"] = true_values[row, method]
        frame["residual"] = (frame["value"] - frame["fitted"]) / error_sds[row, method]
        return frame


@dataclass(frozen=True, repr=False, eq=False)
class HomoscedasticityTest(Result):
    """A test of δ₁ = δ₂ = 0, referred to chi-square once multiplied by `factor`."""

    test: Test
    method: Method
    statistic: float
    df: int
    p_value: float
    factor: float = 1.0


def fit(
    data: Readings,
    *,
    method: Method = "ma_m",
    variance_function: VarianceFunction = "power",
    covariate: Covariate = "reference",
    nodes: int = 30,
    small_sample: bool = True,
    draws: int = DRAWS,
    rng: Seed = None,
) -> Fit:
    """Fit the mixed model by maximum likelihood: Nawarathna & Choudhary (2013), section 2.3.

    The covariate is the true value by the reference method, or the "average" of the two. `method`
    "ma_m" puts the subject's mean in its place and "ma_b" its BLUP; "la_l" integrates it out by
    Laplace's method and "la_q" by adaptive quadrature with `nodes`. The `variance_function` is
    "power", "exponential", "constant_plus_power", or "constant" for the homoscedastic model, in
    which all four methods are the same. With few repeats or a wild reading the likelihood can have
    several maxima, and the highest from 17 starts is kept.

    The paper's intervals are too short under about 50 subjects. With `small_sample`, the fit
    carries `draws` parametric resamples. The parameters and the TDI then have bootstrap-t
    intervals, and the CCC has a bound from the t distribution. Give `rng` to make those repeatable,
    or `small_sample=False` for the paper's intervals.

    It raises FitError if the fit does not converge or the information is not positive definite. If
    the variance has a power of v, a subject's mean of zero raises DataError, and one within 3 error
    SDs of zero gives a FitWarning. So does a mean over 6 SDs from the others, which may overstate
    δ, and an estimate of ρ at ±1 or of a constant at 0, which the bands then treat as known.

    We depart from the paper in three ways. With the average as covariate, the double integral of
    eq. 7 reduces exactly to one over v. A power of v has a cusp at 0, so an integrand within 4 SDs
    of it (up to 10 for "la_q") is taken on each side by a double-exponential rule. For "ma_m", a
    subject that one method missed borrows the other's mean, moved by the mean difference.

    Checked against an independent implementation, and against a brute-force integral of eq. 7.

    >>> truth = Parameters(185, 190, -9, -8.75, 8, 8.25, 2.185, delta1=1.1, delta2=1.1)
    >>> data = truth.simulate(1, subjects=400, readings=3, rng=1)[0]
    >>> found = fit(data)
    >>> abs(found.parameters.delta1 - 1.1) < 3 * found.standard_errors["delta1"]
    True
    """
    check_count("draws", draws)
    estimation = _estimation(data, Options(method, variance_function, covariate, nodes))
    best = estimation.full
    points, prediction = best.delta_points(), predict(best.likelihood, best.theta)
    estimates = dict(zip(NAMES, points[0].tolist(), strict=False))
    errors = delta.standard_error(off_boundary(points)).tolist()
    near_zero = _report_subjects(estimation, best.theta, prediction, data)
    for name, meaning in _BOUNDARIES.items():
        if math.isinf(estimates.get(name, 0)):
            message = f"{meaning}: {name} has no standard error, and the others take it as known"
            warnings.warn(message, FitWarning, stacklevel=2)
    return Fit(
        method=method,
        subjects=len(data),
        log_likelihood=best.log_likelihood,
        parameters=Parameters(
            **estimates, variance_function=variance_function, covariate=covariate
        ),
        standard_errors=dict(zip(estimates, errors, strict=True)),
        near_zero=near_zero,
        data=data,
        _points=points,
        _prediction=prediction,
        _resampled=estimation.resampled(draws, stream_from(rng)) if small_sample else None,
    )


def homoscedasticity_test(
    data: Readings,
    *,
    test: Test = "likelihood_ratio",
    method: Method = "ma_m",
    variance_function: Literal["power", "exponential"] = "power",
    covariate: Covariate = "reference",
    nodes: int = 30,
    small_sample: bool = True,
    draws: int = TEST_DRAWS,
    rng: Seed = None,
) -> HomoscedasticityTest:
    """Test whether both error variances are constant: section 2.4. The options are `fit`'s.

    Far from the null the score test's information may not be positive definite, which raises
    FitError. There is no test for "constant_plus_power": under the null its constant cannot be
    told from σ, so neither statistic is chi-square.

    The score statistic is s₁′I₁₁.₂⁻¹s₁, where the paper prints s for s₁. It does not say which
    covariate that takes for "ma_b", and we use the BLUP of the homoscedastic fit.

    With `small_sample`, the likelihood ratio is scaled so that its mean over `draws` resamples of
    the homoscedastic fit is that of chi-square. That is Bartlett's correction, by simulation. The
    score test has no such correction.
    """
    check_choice("test", test, STATISTICS)
    check_count("draws", draws)
    check_choice("variance_function", variance_function, ("power", "exponential"))
    estimation = _estimation(data, Options(method, variance_function, covariate, nodes))
    statistic = STATISTICS[test](estimation)
    fitted = estimation.homoscedastic if test == "score" else estimation.full
    _report_subjects(estimation, fitted.theta, predict(fitted.likelihood, fitted.theta), data)
    is_corrected = small_sample and test == "likelihood_ratio"
    factor = bartlett_factor(estimation, draws, rng) if is_corrected else 1.0
    return HomoscedasticityTest(test, method, statistic, 2, p_value(factor * statistic), factor)


def bartlett_factor(estimation: Estimation, draws: int, rng: Seed) -> float:
    """What scales the likelihood ratio's mean over resamples to 2, which is that of chi-square."""
    ratios = estimation.null_ratios(draws, stream_from(rng))
    if not np.nansum(ratios) > 0:
        raise FitError("no resample of the homoscedastic model could be fitted")
    return min(2 / float(np.nanmean(ratios)), 1.0)


def p_value(statistic: float) -> float:
    """The upper tail of chi-square with 2 degrees of freedom."""
    return math.exp(-statistic / 2)


def wald(estimate: Floats, se: Floats, confidence_level: float) -> tuple[Floats, Floats]:
    margin = delta.critical_value(confidence_level) * se
    return estimate - margin, estimate + margin


def off_boundary(points: Floats) -> Floats:
    """The delta method's points, with NaN for a parameter whose estimate is infinite."""
    return np.where(np.isinf(points[0]), np.nan, points)


def _estimation(data: Readings, options: Options) -> Estimation:
    return Estimation(summarise(data), options, data.subjects, data.methods)


def _report_subjects(
    estimation: Estimation, theta: Floats, prediction: Prediction, data: Readings
) -> tuple[Hashable, ...]:
    """Warn of the subjects that put the fit in doubt, and return those near zero."""
    near_zero = estimation.near_zero(prediction)
    for rows, doubt in ((near_zero, _NEAR_ZERO), (estimation.far_out(theta), _FAR_OUT)):
        if rows.size:
            named = ", ".join(str(data.subjects[i]) for i in rows[:5])
            more = f" and {rows.size - 5:,} more" if rows.size > 5 else ""
            who = f"subject{'s' * (rows.size > 1)} {named}{more}"
            warnings.warn(doubt.format(who), FitWarning, stacklevel=3)
    return tuple(data.subjects[i] for i in near_zero.tolist())
