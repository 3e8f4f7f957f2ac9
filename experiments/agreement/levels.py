"""The real level of each interval and test that `simstudy analyze` gives by default.

The methods are the functions behind `analyze --check`, with the choices that `analyze` makes.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from estimators import Readings, folded_normal, heteroscedastic, kronecker
from estimators import probability_of_agreement as poa
from estimators import tdi as total_deviation
from experiments.analyze import band as band_analysis
from experiments.analyze import concordance as concordance_analysis
from experiments.analyze import heteroscedastic as heteroscedastic_analysis
from experiments.analyze import limits as limits_analysis
from experiments.analyze import mixed as mixed_analysis
from experiments.analyze import probability as probability_analysis
from experiments.analyze import regression as regression_analysis
from experiments.analyze import tdi as tdi_analysis
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

_MEAN, _SD = 100.0, 20.0  # of the true values by the reference method
_MAGNITUDES = (75, 100, 125)
_LIMITS_CONTENT, _CONTENT, _TOLERANCE = 0.95, 0.9, 10


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    readings: int,
    missing: float,
    bias: float,
    slope: float,
    correlation: float,
    error_sds: Sequence[float],
    error_correlation: float,
    power: float,
) -> Sample:
    """Two correlated true values a subject, whose SDs are in the ratio `slope`, and linked errors.

    The errors have `error_sds` at the mean, and grow as the magnitude to the `power`. Each reading
    is `missing` with that probability. A truth is given wherever the quantity has a meaning.
    """
    first, second = error_sds
    mixed = kronecker.Parameters(
        reference_mean=_MEAN,
        test_mean=_MEAN + bias,
        between_reference=_SD**2,
        between_covariance=correlation * slope * _SD**2,
        between_test=(slope * _SD) ** 2,
        within_reference=first**2,
        within_covariance=error_correlation * first * second,
        within_test=second**2,
    )
    growing = heteroscedastic.Parameters(
        beta1=_MEAN,
        beta2=_MEAN + bias,
        log_sigma1_sq=2 * math.log(first / _MEAN**power),
        log_sigma2_sq=2 * math.log(second / _MEAN**power),
        log_psi1_sq=2 * math.log(_SD),
        log_psi2_sq=2 * math.log(slope * _SD),
        z_rho=math.atanh(correlation) if correlation < 1 else math.inf,
        delta1=power,
        delta2=power,
    )
    data = (growing if power else mixed).simulate(1, subjects=subjects, readings=readings, rng=rng)
    both = np.concatenate([data.reference, data.test])
    both[rng.random(both.shape) < missing] = np.nan

    same_between, same_within = slope == 1, first == second
    null = {"bias": bias == 0, "between": same_between, "within": same_within}
    null |= dict.fromkeys(("joint", "total"), same_between and same_within)
    null |= {"homoscedasticity_test": power == 0, "repeatability_ratio": second == slope * first}
    truth = _of_differences(mixed) | _of_curves(growing) | _of_line(bias, slope, error_sds)
    truth |= {"intercept": bias + (1 - slope) * _MEAN, "slope": slope}
    return Sample(Readings(*both), truth, null)


def _of_differences(true: kronecker.Parameters) -> dict[str, float]:
    bias, sd = true.mean_difference, math.sqrt(np.array([-1, 1]) @ true.total @ [-1, 1])
    reach = NormalDist().inv_cdf((1 + _LIMITS_CONTENT) / 2) * sd
    truth = {"bias": bias, "lower_limit": bias - reach, "upper_limit": bias + reach}
    truth |= dict.fromkeys(("tdi", "percentile"), float(folded_normal.quantile(_CONTENT, bias, sd)))
    truth["ccc"] = 2 * true.total[0, 1] / (true.total.trace() + bias**2)
    return truth | {f"{name}_correlation": r for name, r in true.correlations.items()}


def _of_curves(true: heteroscedastic.Parameters) -> dict[str, float]:
    truth = {k: v for k, v in vars(true).items() if not isinstance(v, str) and math.isfinite(v)}
    for x in _MAGNITUDES:
        truth |= {f"tdi at {x}": true.tdi(x, content=_CONTENT), f"ccc at {x}": true.ccc(x)}
    return truth


def _of_line(bias: float, slope: float, error_sds: Sequence[float]) -> dict[str, float]:
    true = poa.Parameters(
        mean=_MEAN,
        fixed_bias=bias + (1 - slope) * _MEAN,
        proportional_bias=slope,
        subject_sd=_SD,
        reference_sd=error_sds[0],
        test_sd=error_sds[1],
    )
    return probability_analysis.truths(true, _TOLERANCE, _MAGNITUDES)


def limits(
    data: Readings, *, confidence_level: float, method: str = "mover"
) -> dict[str, Estimate]:
    return limits_analysis.intervals(
        data,
        method=method,
        content=_LIMITS_CONTENT,
        linked=True,
        confidence_level=confidence_level,
    )


def tdi(
    data: Readings, *, rng: np.random.Generator, confidence_level: float, method: Any = None
) -> dict[str, Estimate]:
    method = method or tdi_analysis.usual_method(data)
    found = total_deviation.upper_bound(
        data, content=_CONTENT, confidence_level=confidence_level, method=method, rng=rng
    )
    return {"tdi": Estimate(found.estimate, upper=found.bound)}


def band(
    data: Readings, *, rng: np.random.Generator, confidence_level: float
) -> dict[str, Estimate]:
    """For settings in which the true curve is flat, so that the band's lowest point decides."""
    settings = Settings(content=_CONTENT, confidence_level=confidence_level)
    paired = np.isfinite(data.differences).any(axis=1)
    pairs = Readings(data.reference[paired], data.test[paired])
    found, _ = band_analysis.usable_band(pairs, settings, rng)
    return {"percentile": Estimate(found.estimate.mean(), upper=found.upper.min())}


def concordance(data: Readings, *, confidence_level: float) -> dict[str, Estimate]:
    return concordance_analysis.interval(data, linked=True, confidence_level=confidence_level)


def regression(data: Readings, *, line: str, confidence_level: float) -> dict[str, Estimate]:
    linked = regression_analysis.fits_pairs(data, Settings(linked=True))
    return regression_analysis.intervals(
        data, line=line, linked=linked, confidence_level=confidence_level
    )


def mixed(
    data: Readings, *, rng: np.random.Generator, confidence_level: float, small_sample: bool
) -> dict[str, Estimate]:
    options: dict[str, Any] = {"confidence_level": confidence_level, "small_sample": small_sample}
    linked = mixed_analysis.equality_tests(data, linked=True, **options).fit.linked
    found = mixed_analysis.tests(data, linked=linked, margins={}, **options)
    found |= mixed_analysis.correlations(data, rng=rng, linked=linked, draws=1999, **options)
    if not linked:
        found["linked_correlation"] = Estimate(failure="too few pairs, so it is not reported")
    return found


def heteroscedastic_model(
    data: Readings, *, rng: np.random.Generator, confidence_level: float, small_sample: bool
) -> dict[str, Estimate]:
    return heteroscedastic_analysis.intervals(
        data,
        method="ma_m",
        variance_function="power",
        covariate="reference",
        content=_CONTENT,
        magnitudes=_MAGNITUDES,
        confidence_level=confidence_level,
        small_sample=small_sample,
        rng=rng,
    )


def probability(
    data: Readings, *, confidence_level: float, small_sample: bool
) -> dict[str, Estimate]:
    return probability_analysis.intervals(
        data,
        method="logit",
        tolerance=_TOLERANCE,
        confidence_level=confidence_level,
        gold_standard=False,
        magnitudes=_MAGNITUDES,
        small_sample=small_sample,
    )
