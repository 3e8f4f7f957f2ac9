"""Stevens, Steiner & MacKay's probability of agreement."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators import FitError, Readings
from estimators import probability_of_agreement as poa
from estimators.subjects import rounding_step
from experiments.analyze import _design, _widening
from experiments.analyze._findings import (
    INDEPENDENCE,
    NORMALITY,
    SPREAD,
    Drawing,
    Findings,
    Floats,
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
_TRANSFORMS = {
    "mean": _widening.OF_SUBJECTS,
    "subject_sd": _widening.SUBJECT_SD,
    "reference_sd": _widening.ERROR_SD,
    "test_sd": _widening.ERROR_SD,
}


class _Intervals(NamedTuple):
    """There is no `ratio` of the repeatabilities if an error SD is zero, as for a gold standard."""

    overall: poa.Agreement
    by_value: poa.Agreement
    parameters: pd.DataFrame
    ratio: poa.RepeatabilityRatio | None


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
    corrections = {"small_sample": settings.small_sample, "robust": settings.is_robust}
    overall, by_value, table, ratio = _intervals(fit, at, **options, **corrections)
    calibrated = poa.calibrate(fit)
    potential = poa.conditional_agreement(calibrated, at=at, **options)
    best = float(calibrated.parameters.probability(tolerance=tolerance))

    kind = settings.interval(
        "both", "logit" if method == "logit" else "Wald", widened=settings.is_robust
    )
    estimate, se, lower, upper = map(
        float, (overall.estimate, overall.se, overall.lower, overall.upper)
    )
    rows = [
        Row("probability_of_agreement", estimate, se, lower, upper, kind=kind),
        Row("potential_agreement", best),
        *_parameter_rows(table, ratio, settings),
    ]
    columns = {name: getattr(by_value, name) for name in ("estimate", "se", "lower", "upper")}
    rows += curve("conditional_probability", at, f"{kind}, pointwise", **columns)
    options |= {"magnitudes": thinned(at), **corrections}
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


def _intervals(
    fit: poa.Fit, at: Floats, *, small_sample: bool, robust: bool, **options: Any
) -> _Intervals:
    """The `options` are those of `poa.agreement`."""
    tolerance, level = options["tolerance"], options["confidence_level"]

    edge = _edge_of_tolerance(fit.data, tolerance) if robust else tolerance

    def estimates(rest: Readings) -> dict[str, Any]:
        model = poa.fit(rest, gold_standard=fit.gold_standard).parameters
        by_value = model.probability(tolerance=tolerance, at=at)
        return truths(model, tolerance, ()) | {"by_value": by_value}

    jackknife = _widening.Jackknife(fit.data, estimates, confidence_level=level, robust=robust)

    def widened(found: Any, name: str, transform: _widening.Transform) -> Any:
        lower, upper = jackknife.widened(name, transform, found.estimate, found.lower, found.upper)
        return dataclasses.replace(found, lower=lower[()], upper=upper[()])

    overall = _with_rounding(functools.partial(poa.agreement, fit, **options), edge)
    by_value = _with_rounding(
        functools.partial(poa.conditional_agreement, fit, at=at, **options), edge
    )
    table = fit.to_frame(confidence_level=level, small_sample=small_sample)
    ratio = None
    with contextlib.suppress(FitError):
        ratio = poa.compare_repeatabilities(fit, confidence_level=level, small_sample=small_sample)
    return _Intervals(
        widened(overall, "probability_of_agreement", _widening.PROBABILITY),
        widened(by_value, "by_value", _widening.PROBABILITY),
        jackknife.widened_table(table, _TRANSFORMS),
        widened(ratio, "repeatability_ratio", _widening.RATIO) if ratio else None,
    )


def _edge_of_tolerance(data: Readings, tolerance: float) -> float:
    """The continuity correction: whole numbers agree within 2 if they would have within 2.5."""
    step = rounding_step(np.array([data.reference, data.test]))
    return step * (math.floor(tolerance / step + 1e-9) + 0.5) if step else tolerance


def _with_rounding(agreement: Callable[..., poa.Agreement], edge: float) -> poa.Agreement:
    """The paper's estimate, with an interval that also holds the one at the `edge`."""
    plain, corrected = agreement(), agreement(tolerance=edge)
    lower, upper = np.fmin(plain.lower, corrected.lower), np.fmax(plain.upper, corrected.upper)
    return dataclasses.replace(plain, lower=lower, upper=upper)


def _parameter_rows(
    table: pd.DataFrame, ratio: poa.RepeatabilityRatio | None, settings: Settings
) -> list[Row]:
    def kind(name: str) -> str:
        return settings.interval("both", name, widened=settings.is_robust)

    of_line, of_sds = ("t", "chi-square") if settings.small_sample else ("Wald", "Wald")
    rows = tabulated(table[:3], kind(of_line)) + tabulated(table[3:], kind(of_sds))
    if ratio:
        figures = ratio.estimate, ratio.se, ratio.lower, ratio.upper, ratio.p_value
        rows.append(Row("repeatability_ratio", *figures, kind=kind(f"log-scale {of_line}")))
    return rows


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
    robust: bool = False,
) -> dict[str, Estimate]:
    fit = poa.fit(data, gold_standard=gold_standard)
    overall, by_value, table, ratio = _intervals(
        fit,
        np.array(magnitudes, dtype=float),
        small_sample=small_sample,
        robust=robust,
        tolerance=tolerance,
        method=method,
        confidence_level=confidence_level,
    )
    shares = pd.concat([overall.to_frame(), by_value.to_frame()])[list(table)]
    shares.index = ["probability_of_agreement", *(f"probability at {x:g}" for x in magnitudes)]
    rows = pd.concat([shares, table.dropna()]).to_dict("index")
    found = {name: Estimate(**row) for name, row in rows.items()}
    if ratio:
        found["repeatability_ratio"] = Estimate(
            ratio.estimate, lower=ratio.lower, upper=ratio.upper, p_value=ratio.p_value
        )
    return found
