"""Bland and Altman's limits of agreement."""

import dataclasses
import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from estimators import DataError, Readings, limits_of_agreement
from estimators.subjects import summarise
from experiments.analyze import _design
from experiments.analyze._findings import (
    BIAS,
    INDEPENDENCE,
    NORMALITY,
    SPREAD,
    Findings,
    Row,
    paired_only,
)
from experiments.analyze._verdicts import contradiction, observed_within, verdict
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Limits of agreement (Bland & Altman)"
_QUANTITIES = ("bias", "lower_limit", "upper_limit")
_KINDS = {"mover": "MOVER", "wald": "Wald", "exact": "exact"}


def fitted(data: Readings, settings: Settings) -> limits_of_agreement.Limits:
    return limits_of_agreement.fit(data, within_df=settings.within_df, **_options(settings))


def _options(settings: Settings) -> dict[str, Any]:
    return {
        "content": settings.content,
        "linked": bool(settings.linked and settings.limits_within_pairs),
        "method": settings.limits_method,
        "confidence_level": settings.confidence_level,
        "robust": settings.is_robust,
    }


def analyse(data: Readings, settings: Settings) -> Findings:
    counted, scale = observed_within(data, settings), settings.units
    cautions: list[str] = []
    if settings.limits_within_pairs:
        data, cautions = paired_only(data, bool(settings.linked))
    found, options = fitted(data, settings), _options(settings)
    if lost := len(data) - found.subjects:
        cautions.append(f"it leaves out the subjects that only one method measured: {lost:,}")
    low, high = found.lower_limit, found.upper_limit
    of_bias = settings.interval("both", "t")
    of_limits = settings.interval("both", _KINDS[found.method], widened=found.is_widened)
    rows = [
        Row(name, **vars(getattr(found, name)), kind=of_bias if name == "bias" else of_limits)
        for name in _QUANTITIES
    ]
    assumes = [SPREAD, BIAS, NORMALITY]
    if not found.linked:
        assumes.append(INDEPENDENCE)
    return Findings(
        headline=_headline(found, settings),
        verdict=_verdict(found, settings),
        details=[
            bias_words(found.bias, data.methods, settings),
            f"The limits' own {settings.level} confidence intervals are "
            f"{scale.span(low.lower, low.upper)} and {scale.span(high.lower, high.upper)}.",
            counted,
        ],
        rows=[*rows, *_exact_rows(found, settings), Row("difference_sd", found.sd)],
        assumes=tuple(assumes),
        study=lambda: _study(found, options),
        cautions=cautions,
    )


def _headline(found: limits_of_agreement.Limits, settings: Settings) -> str:
    scale = settings.units
    span = scale.span(found.lower_limit.estimate, found.upper_limit.estimate)
    return (
        f"The limits of agreement are {span}: an estimated {settings.share} of single "
        f"{scale.noun}s ({scale.contrast(found.data.methods)}) lie between them."
    )


def without_intervals(found: limits_of_agreement.Limits) -> limits_of_agreement.Limits:
    bare = {
        name: limits_of_agreement.Interval(getattr(found, name).estimate, *[math.nan] * 3)
        for name in _QUANTITIES
    }
    return dataclasses.replace(found, **bare)  # type: ignore[arg-type]


def describe(found: limits_of_agreement.Limits, settings: Settings) -> Findings:
    """The estimates alone, for pairs that are not independent."""
    rows = [Row(name, getattr(found, name).estimate) for name in _QUANTITIES]
    return Findings(
        headline=_headline(found, settings),
        rows=[*rows, Row("difference_sd", found.sd)],
        assumes=(),
        study=dict,
    )


def exact_unless_widened(
    found: limits_of_agreement.Limits, content: float
) -> limits_of_agreement.Limits:
    """The exact intervals are so only for normal differences, and give way to widened ones."""
    exact = limits_of_agreement.fit(
        found.data,
        content=content,
        linked=found.linked,
        method="exact",
        confidence_level=found.confidence_level,
    )
    return found if found.is_widened else exact


def _exact_rows(chosen: limits_of_agreement.Limits, settings: Settings) -> list[Row]:
    """The exact intervals beside the chosen ones, where the design has them."""
    if chosen.method == "exact":
        return []
    try:
        found = exact_unless_widened(chosen, settings.content)
    except DataError:  # there are repeated readings
        return []
    kind = settings.interval("both", _KINDS[found.method], widened=found.is_widened)
    return [Row(f"{x}_exact", **vars(getattr(found, x)), kind=kind) for x in _QUANTITIES[1:]]


def bias_words(bias: Any, methods: tuple[str, str], settings: Settings) -> str:
    """For anything with an `estimate` of the mean difference, and its `lower` and `upper`."""
    scale = settings.units
    reference, test = methods
    if scale.logarithmic:
        reads = f"{scale.difference(bias.estimate)} times as much as"
    else:
        side = "lower" if bias.estimate < 0 else "higher"
        reads = f"{scale.difference(abs(bias.estimate))} {side} than"
    if math.isnan(bias.lower):
        return f"On average, {test} reads {reads} {reference}."
    return (
        f"On average, {test} reads {reads} {reference} ({settings.level} confidence interval of "
        f"the {scale.noun}: {scale.span(bias.lower, bias.upper)})."
    )


def lie_within(lowest: Any, highest: Any, tolerance: float) -> Any:
    """The limits' test of agreement, from the outer ends of their intervals. `plan` shares it."""
    return (-tolerance <= lowest) & (highest <= tolerance)


def _verdict(found: limits_of_agreement.Limits, settings: Settings) -> str:
    tolerance = settings.margin()
    if tolerance is None:
        return ""
    low, high = found.lower_limit, found.upper_limit
    shown, not_shown = (verdict(settings, tolerance, each) for each in ("shown", "not shown"))
    if lie_within(low.lower, high.upper, tolerance):
        against = contradiction(found.data, settings, tolerance)
        return against or f"{shown}: the limits and their confidence intervals lie inside it."
    if -tolerance <= low.estimate and high.estimate <= tolerance:
        outer = settings.units.span(low.lower, high.upper)
        return (
            f"{not_shown}: the limits lie inside it, but with so few subjects they could be "
            f"as wide as {outer}."
        )
    return f"{not_shown}: the limits reach beyond it."


def estimated_model(found: limits_of_agreement.Limits) -> dict[str, Any]:
    """The `bias`, `between_sd` and `error_sds` with which `differences` simulates these data."""
    data = found.data
    counts, _, squares = summarise(
        Readings(data.differences, data.differences) if found.linked else data
    )
    within = squares.sum(axis=0) / np.maximum(np.maximum(counts - 1, 0).sum(axis=0), 1)
    within[0] *= not found.linked
    return {
        "bias": found.bias.estimate,
        "between_sd": math.sqrt(max(found.sd**2 - within.sum(), 0)),
        "error_sds": np.sqrt(within).tolist(),
    }


def _study(found: limits_of_agreement.Limits, options: dict[str, Any]) -> dict[str, Any]:
    data, estimates = found.data, estimated_model(found)
    return {
        "methods": {
            found.method: {"_target_": f"{__name__}.intervals", "method": options.pop("method")}
        },
        "grid": {"subjects": [len(data)]},
        "options": estimates | options | {"design": _design.patterns(data)},
    }


def differences(
    rng: np.random.Generator,
    subjects: int,
    design: Mapping[str, int],
    bias: float,
    between_sd: float,
    error_sds: list[float],
) -> Readings:
    """Readings whose difference is the bias, a subject's own effect, and two errors."""
    errors = rng.normal(size=(2, subjects, _design.width(design)))
    test = rng.normal(bias, between_sd, (subjects, 1)) + error_sds[1] * errors[1]
    return _design.with_design(Readings(error_sds[0] * errors[0], test), design)


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    bias: float,
    between_sd: float,
    error_sds: list[float],
    content: float,
) -> Sample:
    reach = NormalDist().inv_cdf((1 + content) / 2) * math.hypot(between_sd, *error_sds)
    truth = dict(zip(_QUANTITIES, (bias, bias - reach, bias + reach), strict=True))
    return Sample(differences(rng, subjects, design, bias, between_sd, error_sds), truth)


def intervals(
    data: Readings,
    *,
    method: Any,
    content: float,
    linked: bool,
    confidence_level: float,
    robust: bool = True,
) -> dict[str, Estimate]:
    found = limits_of_agreement.fit(
        data,
        content=content,
        linked=linked,
        method=method,
        confidence_level=confidence_level,
        robust=robust,
    )
    return as_estimates(found)


def as_estimates(found: limits_of_agreement.Limits) -> dict[str, Estimate]:
    return {name: Estimate(**vars(getattr(found, name))) for name in _QUANTITIES}
