"""The real level of each interval and test that `simstudy analyze` gives by default.

The methods are the functions behind `analyze --check`, with the choices that `analyze` makes.
"""

import dataclasses
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from estimators import Readings, folded_normal, heteroscedastic, kronecker, limits_of_agreement
from estimators import probability_of_agreement as poa
from estimators import tdi as total_deviation
from experiments.agreement import populations
from experiments.analyze import band as band_analysis
from experiments.analyze import concordance as concordance_analysis
from experiments.analyze import heteroscedastic as heteroscedastic_analysis
from experiments.analyze import intraclass as intraclass_analysis
from experiments.analyze import limits as limits_analysis
from experiments.analyze import mixed as mixed_analysis
from experiments.analyze import probability as probability_analysis
from experiments.analyze import regression as regression_analysis
from experiments.analyze import tdi as tdi_analysis
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample, StudyError

_SD = 20.0  # of the true values by the reference method
_MAGNITUDES = (75, 100, 125)
_CONTENT, _TOLERANCE = Settings.content, 10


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
    mean: float = 100.0,
    log_sd: float = 0.0,
    scatter: float = 0.0,
    step: float = 0.0,
) -> Sample:
    """Two correlated true values a subject, whose SDs are in the ratio `slope`, and linked errors.

    The errors have `error_sds` at the mean, and grow as the magnitude to the `power`. Each reading
    is `missing` with that probability. A truth is given wherever the quantity has a meaning.

    The last three make the data untidy, as in `populations.Untidy`: the true values are skewed,
    some subjects are noisier than others, or the readings are rounded.
    """
    first, second = (math.hypot(sd, step / math.sqrt(12)) for sd in error_sds)  # with the rounding
    mixed = kronecker.Parameters(
        reference_mean=mean,
        test_mean=mean + bias,
        between_reference=_SD**2,
        between_covariance=correlation * slope * _SD**2,
        between_test=(slope * _SD) ** 2,
        within_reference=first**2,
        within_covariance=error_correlation * first * second,
        within_test=second**2,
    )
    growing = heteroscedastic.Parameters(
        beta1=mean,
        beta2=mean + bias,
        log_sigma1_sq=2 * math.log(first / mean**power),
        log_sigma2_sq=2 * math.log(second / mean**power),
        log_psi1_sq=2 * math.log(_SD),
        log_psi2_sq=2 * math.log(slope * _SD),
        z_rho=math.atanh(correlation) if correlation < 1 else math.inf,
        delta1=power,
        delta2=power,
    )
    truth = (
        _of_differences(mixed) | _of_curves(growing) | _of_line(mean, bias, slope, (first, second))
    )
    if log_sd or scatter or step:
        if power or error_correlation:
            raise StudyError("untidy data need a power and an error_correlation of 0")
        population = populations.Untidy(
            mean=mean,
            sd=_SD,
            log_sd=log_sd,
            bias=bias,
            slope=correlation * slope,
            interaction_sd=slope * _SD * math.sqrt(1 - correlation**2),
            error_sds=(error_sds[0], error_sds[1]),
            scatter=scatter,
            step=step,
        )
        data = populations.draw(rng, population, "normal", (1, subjects, readings))
        truth |= _of_shares(population)
    else:
        true = growing if power else mixed
        data = true.simulate(1, subjects=subjects, readings=readings, rng=rng)
    both = np.concatenate([data.reference, data.test])
    both[rng.random(both.shape) < missing] = np.nan

    same_between, same_within = slope == 1, first == second
    null = {"bias": bias == 0, "between": same_between, "within": same_within}
    null |= dict.fromkeys(("joint", "total"), same_between and same_within)
    null |= {"homoscedasticity_test": power == 0, "repeatability_ratio": second == slope * first}
    return Sample(Readings(*both), truth, null)


def _of_differences(true: kronecker.Parameters) -> dict[str, float]:
    bias, sd = true.mean_difference, math.sqrt(np.array([-1, 1]) @ true.total @ [-1, 1])
    reach = NormalDist().inv_cdf((1 + _CONTENT) / 2) * sd
    truth = {"bias": bias, "lower_limit": bias - reach, "upper_limit": bias + reach}
    truth |= dict.fromkeys(("tdi", "percentile"), float(folded_normal.quantile(_CONTENT, bias, sd)))
    truth["ccc"] = 2 * true.total[0, 1] / (true.total.trace() + bias**2)
    truth |= intraclass_analysis.truths(true.between_covariance, true.total.trace(), bias)
    return truth | {f"{name}_correlation": r for name, r in true.correlations.items()}


def _of_curves(true: heteroscedastic.Parameters) -> dict[str, float]:
    truth = {k: v for k, v in vars(true).items() if not isinstance(v, str) and math.isfinite(v)}
    truth.setdefault("z_rho", math.nan)  # which is infinite for a correlation of 1
    for x in _MAGNITUDES:
        truth |= {f"tdi at {x}": true.tdi(x, content=_CONTENT), f"ccc at {x}": true.ccc(x)}
    return truth


def _of_line(
    mean: float, bias: float, slope: float, error_sds: Sequence[float]
) -> dict[str, float]:
    true = poa.Parameters(
        mean=mean,
        fixed_bias=bias + (1 - slope) * mean,
        proportional_bias=slope,
        subject_sd=_SD,
        reference_sd=error_sds[0],
        test_sd=error_sds[1],
    )
    line = {"intercept": true.fixed_bias, "slope": slope}
    return probability_analysis.truths(true, _TOLERANCE, _MAGNITUDES) | line


def _of_shares(population: populations.Untidy) -> dict[str, float]:
    """The truths that depend on the differences' whole distribution, and not just its variance."""
    overall = populations.truths(population, "normal", _CONTENT, _TOLERANCE)
    truth = dict.fromkeys(("tdi", "percentile"), overall["tdi"])
    truth["probability_of_agreement"] = overall["coverage_probability"]
    for x in _MAGNITUDES:
        drift = (population.slope - 1) * (x - population.mean)
        level = dataclasses.replace(population, bias=population.bias + drift, slope=1)
        share = populations.truths(level, "normal", _CONTENT, _TOLERANCE)["coverage_probability"]
        truth |= {f"tdi at {x}": overall["tdi"], f"probability at {x}": share}
    return truth


def limits(
    data: Readings, *, confidence_level: float, method: Any = "mover"
) -> dict[str, Estimate]:
    """The exact intervals are those that `analyze` gives beside the usual ones."""
    found = limits_of_agreement.fit(
        data,
        content=_CONTENT,
        linked=True,
        method="mover" if method == "exact" else method,
        confidence_level=confidence_level,
    )
    if method == "exact":
        found = limits_analysis.exact_unless_widened(found, _CONTENT)
    return limits_analysis.as_estimates(found)


def tdi(
    data: Readings, *, rng: np.random.Generator, confidence_level: float, method: Any = None
) -> dict[str, Estimate]:
    """Lin's bound is widened as much as the usual one, as it is in `analyze`."""
    options: dict[str, Any] = {
        "content": _CONTENT,
        "confidence_level": confidence_level,
        "rng": rng,
    }
    usual = total_deviation.upper_bound(data, method=tdi_analysis.usual_method(data), **options)
    found = total_deviation.upper_bound(data, method=method, **options) if method else usual
    widening = usual.widening if method == "lin" else 1
    return {"tdi": Estimate(found.estimate, upper=found.bound * widening)}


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


def intraclass(data: Readings, *, confidence_level: float) -> dict[str, Estimate]:
    return intraclass_analysis.intervals(data, confidence_level=confidence_level)


def regression(data: Readings, *, line: str, confidence_level: float) -> dict[str, Estimate]:
    settings = Settings(linked=True, limits_within_pairs=True, confidence_level=confidence_level)
    lines, faults = regression_analysis.fitted_lines(
        data, **regression_analysis.choices(data, settings)
    )
    if line not in lines or math.isnan(lines[line].slope.lower):
        return dict.fromkeys(("intercept", "slope"), Estimate(failure=faults[-1]))
    return regression_analysis.as_estimates(lines[line])


def mixed(
    data: Readings, *, rng: np.random.Generator, confidence_level: float, small_sample: bool
) -> dict[str, Estimate]:
    options: dict[str, Any] = {"confidence_level": confidence_level, "small_sample": small_sample}
    linked = mixed_analysis.equality_tests(data, linked=True, **options).fit.linked
    found = mixed_analysis.tests(data, linked=linked, margins={}, **options)
    found |= mixed_analysis.correlations(
        data, rng=rng, linked=linked, draws=1999, robust=small_sample, **options
    )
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
        robust=small_sample,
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
        robust=small_sample,
    )
