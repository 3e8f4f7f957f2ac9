"""Stevens, Steiner & MacKay's probability of agreement."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from estimators import FitError, Readings
from estimators import probability_of_agreement as poa
from experiments.analyze import _design
from experiments.analyze._findings import (
    INDEPENDENCE,
    NORMALITY,
    SPREAD,
    Drawing,
    Findings,
    Row,
    Skipped,
    curve,
    has_repeats,
    magnitudes,
    share_text,
    tabulated,
    thinned,
)
from experiments.analyze._verdicts import observed_within
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Probability of agreement (Stevens, Steiner & MacKay)"
_LEAST_GAIN = 0.001


def analyse(data: Readings, settings: Settings) -> Findings:
    tolerance = settings.margin()
    if tolerance is None:
        raise Skipped("it needs --tolerance")
    if not (settings.gold_standard or has_repeats(data.reference) or has_repeats(data.test)):
        raise Skipped("it needs repeated readings, or --gold-standard")
    level, method = settings.confidence_level, settings.probability_method
    fit = poa.fit(data, gold_standard=settings.gold_standard)
    at = magnitudes(data)
    options: dict[str, Any] = {"tolerance": tolerance, "confidence_level": level, "method": method}
    overall = poa.agreement(fit, **options)
    by_value = poa.conditional_agreement(fit, at=at, **options)
    calibrated = poa.calibrate(fit)
    potential = poa.conditional_agreement(calibrated, at=at, **options)
    best = float(calibrated.parameters.probability(tolerance=tolerance))

    kind = settings.interval("both", "logit" if method == "logit" else "Wald")
    estimate, se, lower, upper = map(
        float, (overall.estimate, overall.se, overall.lower, overall.upper)
    )
    rows = [
        Row("probability_of_agreement", estimate, se, lower, upper, kind=kind),
        Row("potential_agreement", best),
        *_parameter_rows(fit, settings),
    ]
    columns = {name: getattr(by_value, name) for name in ("estimate", "se", "lower", "upper")}
    rows += curve("conditional_probability", at, f"{kind}, pointwise", **columns)
    options |= {"magnitudes": thinned(at), "small_sample": settings.small_sample}
    return Findings(
        headline=(
            "The estimated probability that two single readings of a subject agree within "
            f"{settings.units.tolerance(tolerance)} is {share_text(estimate)} ({settings.level} "
            f"confidence interval {lower:.1%} to {upper:.1%})."
        ),
        details=[observed_within(data, settings), _calibration(fit, estimate, best)],
        rows=rows,
        assumes=(SPREAD, NORMALITY, INDEPENDENCE),
        study=lambda: _study(fit, options),
        drawings=list(_drawings(data, by_value, potential, settings.seed)),
    )


def _calibration(fit: poa.Fit, now: float, calibrated: float) -> str:
    reference, test = fit.data.methods
    slope = fit.parameters.proportional_bias
    lead = f"Calibrating {test} to {reference} would"
    if calibrated > now + _LEAST_GAIN:
        return f"{lead} raise the estimate to {share_text(calibrated)}."
    if calibrated > now - _LEAST_GAIN:
        return f"{lead} not help, as it leaves the estimate at {share_text(calibrated)}."
    return (
        f"{lead} not help: it divides the readings by a slope of {slope:.2f}, which inflates "
        f"their error and lowers the estimate to {share_text(calibrated)}."
    )


def _parameter_rows(fit: poa.Fit, settings: Settings) -> list[Row]:
    level = settings.confidence_level
    small_sample = settings.small_sample
    interval = settings.interval
    table = fit.to_frame(confidence_level=level, small_sample=small_sample)
    of_line, of_sds = ("t", "chi-square") if small_sample else ("Wald", "Wald")
    rows = tabulated(table[:3], interval("both", of_line))
    rows += tabulated(table[3:], interval("both", of_sds))
    if r := _ratio(fit, level, small_sample):
        kind = interval("both", f"log-scale {of_line}")
        figures = r.estimate, r.se, r.lower, r.upper, r.p_value
        rows.append(Row("repeatability_ratio", *figures, kind=kind))
    return rows


def _ratio(fit: poa.Fit, level: float, small_sample: bool) -> poa.RepeatabilityRatio | None:
    try:
        return poa.compare_repeatabilities(fit, confidence_level=level, small_sample=small_sample)
    except FitError:  # an error SD of zero, as a gold standard has
        return None


def _drawings(
    data: Readings, by_value: poa.Agreement, potential: poa.Agreement, seed: int
) -> Iterator[Drawing]:
    yield Drawing(
        "The probability of agreement by true value: as measured, and after calibration.",
        lambda a, b: (poa.plot_agreement(by_value, ax=a), poa.plot_agreement(potential, ax=b)),
        (1, 2),
        logged=["x", "x"],
    )
    yield Drawing(
        "The subjects' means against normal quantiles, over 50 normal samples in grey.",
        lambda a, b: (
            poa.plot_normality(data, rng=seed, ax=a),
            poa.plot_normality(data, of="test", rng=seed, ax=b),
        ),
        (1, 2),
        logged=["y", "y"],
    )
    if has_repeats(data.reference) and has_repeats(data.test):
        yield Drawing(
            "Repeated readings about their subject's mean, whose spread should not change.",
            lambda a, b: (
                poa.plot_repeatability(data, ax=a),
                poa.plot_repeatability(data, of="test", ax=b),
            ),
            (1, 2),
            logged=["xy", "xy"],
            in_ratios={"Reading − ": "Reading / "},
        )


def _study(fit: poa.Fit, options: dict[str, Any]) -> dict[str, Any]:
    found = fit.parameters
    cases = {"fitted": {"parameters": vars(found)}}
    if found.reference_sd:
        equal = dataclasses.replace(
            found, test_sd=abs(found.proportional_bias) * found.reference_sd
        )
        cases["equal"] = {"parameters": vars(equal)}
    options = options | {"gold_standard": fit.gold_standard}
    method = options.pop("method")
    return {
        "methods": {method: {"_target_": f"{__name__}.intervals", "method": method}},
        "grid": {"case": cases, "subjects": [fit.subjects]},
        "options": options | {"design": _design.patterns(fit.data)},
    }


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    parameters: Mapping[str, float],
    tolerance: float,
    magnitudes: Sequence[float],
) -> Sample:
    true = poa.Parameters(**parameters)
    data = true.simulate(1, subjects=subjects, readings=_design.width(design), rng=rng)[0]
    truth = truths(true, tolerance, magnitudes)
    null = {"repeatability_ratio": math.isclose(truth["repeatability_ratio"], 1)}
    return Sample(_design.with_design(data, design), truth, null)


def truths(true: poa.Parameters, tolerance: float, magnitudes: Sequence[float]) -> dict[str, float]:
    """The true value of each quantity that `intervals` estimates."""
    scaled = abs(true.proportional_bias) * true.reference_sd
    shares = {"probability_of_agreement": true.probability(tolerance=tolerance)}
    shares |= {
        f"probability at {x:g}": true.probability(tolerance=tolerance, at=x) for x in magnitudes
    }
    ratio = true.test_sd / scaled if scaled else math.nan
    return {**shares, **vars(true), "repeatability_ratio": ratio}


def intervals(
    data: Readings,
    *,
    method: Any,
    tolerance: float,
    confidence_level: float,
    gold_standard: bool,
    magnitudes: Sequence[float],
    small_sample: bool = False,
) -> dict[str, Estimate]:
    fit = poa.fit(data, gold_standard=gold_standard)
    options: dict[str, Any] = {
        "tolerance": tolerance,
        "method": method,
        "confidence_level": confidence_level,
    }
    shares = {"probability_of_agreement": poa.agreement(fit, **options)}
    shares |= {
        f"probability at {x:g}": poa.conditional_agreement(fit, at=x, **options) for x in magnitudes
    }
    found = {
        name: Estimate(p.estimate, se=p.se, lower=p.lower, upper=p.upper)
        for name, p in shares.items()
    }
    table = fit.to_frame(confidence_level=confidence_level, small_sample=small_sample)
    for name, estimate, se, lower, upper in table.dropna().itertuples():
        found[name] = Estimate(estimate, se=se, lower=lower, upper=upper)
    if r := _ratio(fit, confidence_level, small_sample):
        found["repeatability_ratio"] = Estimate(
            r.estimate, lower=r.lower, upper=r.upper, p_value=r.p_value
        )
    return found
