"""Stevens, Steiner & MacKay's probability of agreement."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators import FitError, Readings
from estimators import probability_of_agreement as poa
from experiments.analyze import _design
from experiments.analyze._findings import (
    Drawing,
    Findings,
    Row,
    Skipped,
    curve,
    magnitudes,
    share_text,
    tabulated,
    thinned,
)
from experiments.analyze._settings import Settings
from simstudy import Estimate, Sample

TITLE = "Probability of agreement (Stevens, Steiner & MacKay)"
_METHODS = ("logit", "wald")


def analyse(data: Readings, settings: Settings) -> Findings:
    if (tolerance := settings.tolerance) is None:
        raise Skipped("it needs --tolerance")
    level, method = settings.confidence_level, settings.probability_method
    fit, at = poa.fit(data, gold_standard=settings.gold_standard), magnitudes(data)
    options: dict[str, Any] = {"tolerance": tolerance, "confidence_level": level}
    overall = poa.agreement(fit, method=method, **options)
    by_value = poa.conditional_agreement(fit, at=at, method=method, **options)
    calibrated = poa.calibrate(fit)
    potential = poa.conditional_agreement(calibrated, at=at, method=method, **options)
    best = float(calibrated.parameters.probability(tolerance=tolerance))
    kind, wald = (
        settings.interval("both", "logit" if method == "logit" else "Wald"),
        settings.interval("both", "Wald"),
    )
    estimate, se, lower, upper = map(
        float, (overall.estimate, overall.se, overall.lower, overall.upper)
    )
    lines = [
        f"Two single readings of a subject lie within ±{tolerance:g} of each other with "
        f"probability {share_text(estimate)} "
        f"({kind} {lower:.1%} to {upper:.1%}).",
        f"Calibrating {data.methods[1]} to {data.methods[0]} would make that {share_text(best)}.",
    ]
    rows = [
        Row("probability_of_agreement", estimate, se, lower, upper, kind=kind),
        Row("potential_agreement", best),
    ]
    rows += tabulated(fit.to_frame(confidence_level=level), wald)
    if (ratio := _ratio(fit, level)) is not None:
        words = settings.interval("both", "log-scale Wald") + "; test over reference, calibrated"
        rows.append(
            Row(
                "repeatability_ratio",
                ratio.estimate,
                ratio.se,
                ratio.lower,
                ratio.upper,
                ratio.p_value,
                kind=words,
            )
        )
    columns = {name: getattr(by_value, name) for name in ("estimate", "se", "lower", "upper")}
    rows += curve("conditional_probability", at, f"{kind}, pointwise", **columns)
    drawings = [
        Drawing(
            "The probability of agreement by true value: as measured, and after calibration.",
            lambda a, b: (poa.plot_agreement(by_value, ax=a), poa.plot_agreement(potential, ax=b)),
            (1, 2),
        ),
        Drawing(
            "The subjects' means against normal quantiles, over 50 normal samples in grey.",
            lambda a, b: (
                poa.plot_normality(data, rng=settings.seed, ax=a),
                poa.plot_normality(data, of="test", rng=settings.seed, ax=b),
            ),
            (1, 2),
        ),
    ]
    if all(np.count_nonzero(x == x, axis=1).max() > 1 for x in (data.reference, data.test)):
        drawings.append(
            Drawing(
                "Repeated readings about their subject's mean, whose spread should not change.",
                lambda a, b: (
                    poa.plot_repeatability(data, ax=a),
                    poa.plot_repeatability(data, of="test", ax=b),
                ),
                (1, 2),
            )
        )
    options |= {"gold_standard": fit.gold_standard, "magnitudes": thinned(at)}
    return Findings(lines, rows, drawings, lambda: _study(fit, options))


def _ratio(fit: poa.Fit, confidence_level: float) -> poa.RepeatabilityRatio | None:
    try:
        return poa.compare_repeatabilities(fit, confidence_level=confidence_level)
    except FitError:  # an error SD of zero, as a gold standard has
        return None


def _study(fit: poa.Fit, options: dict[str, Any]) -> dict[str, Any]:
    found = fit.parameters
    cases = {"fitted": {"parameters": vars(found)}}
    if found.reference_sd:
        equal = dataclasses.replace(
            found, test_sd=abs(found.proportional_bias) * found.reference_sd
        )
        cases["equal"] = {"parameters": vars(equal)}
    return {
        "methods": {
            name: {"_target_": f"{__name__}.intervals", "method": name} for name in _METHODS
        },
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
    scaled = abs(true.proportional_bias) * true.reference_sd
    ratio = true.test_sd / scaled if scaled else math.nan
    truth = {
        "probability_of_agreement": true.probability(tolerance=tolerance),
        **vars(true),
        "repeatability_ratio": ratio,
    }
    truth |= {
        f"probability at {x:g}": true.probability(tolerance=tolerance, at=x) for x in magnitudes
    }
    return Sample(
        _design.with_design(data, design), truth, {"repeatability_ratio": math.isclose(ratio, 1)}
    )


def intervals(
    data: Readings,
    *,
    method: Any,
    tolerance: float,
    confidence_level: float,
    gold_standard: bool,
    magnitudes: Sequence[float],
) -> dict[str, Estimate]:
    """The parameters' intervals are Wald's, so only that method has them."""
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
    if method == "wald":
        for name, estimate, se, lower, upper in (
            fit.to_frame(confidence_level=confidence_level).dropna().itertuples()
        ):
            found[name] = Estimate(estimate, se=se, lower=lower, upper=upper)
        if r := _ratio(fit, confidence_level):
            found["repeatability_ratio"] = Estimate(
                r.estimate, lower=r.lower, upper=r.upper, p_value=r.p_value
            )
    return found
