"""The checks of a fit in section 4."""

import warnings
from dataclasses import dataclass

import numpy as np

from estimators._core.delta import critical_value
from estimators._core.result import Result
from estimators.tolerance_band._fit import Fit

_MOST_FOR_SHAPIRO = 5000  # beyond which its p-value is not calibrated


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Result):
    """Whether the variance function and normality suit the data.

    The correlations are of the averages with the absolute standardised residuals, and a small
    p-value speaks against the variance function. The Shapiro–Wilk test takes `shapiro_pairs` of
    the residuals: all, or 5,000 spread evenly through the data. The two-sided Wald interval for θ
    is NaN under a constant variance.
    """

    pearson: float
    pearson_p_value: float
    spearman: float
    spearman_p_value: float
    shapiro_wilk: float
    shapiro_wilk_p_value: float
    shapiro_pairs: int
    theta: float
    theta_lower: float
    theta_upper: float
    confidence_level: float


def diagnose(fit: Fit, *, confidence_level: float = 0.95) -> Diagnostics:
    """The residual tests and the interval for θ: Choudhary & Ng (2006), section 4."""
    from scipy import stats

    residuals = fit.residuals
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stats.DegenerateDataWarning)  # the answer is then NaN
        pearson = stats.pearsonr(fit.averages, np.abs(residuals))
        spearman = stats.spearmanr(fit.averages, np.abs(residuals))
    tested = min(fit.pairs, _MOST_FOR_SHAPIRO)
    shapiro = stats.shapiro(residuals[np.arange(tested) * fit.pairs // tested])
    margin = critical_value(confidence_level) * fit.theta_se
    return Diagnostics(
        pearson=float(pearson.statistic),
        pearson_p_value=float(pearson.pvalue),
        spearman=float(spearman.statistic),
        spearman_p_value=float(spearman.pvalue),
        shapiro_wilk=float(shapiro.statistic),
        shapiro_wilk_p_value=float(shapiro.pvalue),
        shapiro_pairs=tested,
        theta=fit.theta,
        theta_lower=fit.theta - margin,
        theta_upper=fit.theta + margin,
        confidence_level=confidence_level,
    )
