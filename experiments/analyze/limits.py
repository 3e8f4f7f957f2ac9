"""Bland and Altman's limits of agreement."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from estimators import Readings, limits_of_agreement
from estimators._core.subjects import summarise
from experiments.analyze import _design
from experiments.analyze._findings import Drawing, Findings, Row, paired_only
from experiments.analyze._settings import Settings
from simstudy import Estimate, Sample

TITLE = "Limits of agreement (Bland & Altman)"
_QUANTITIES = ("bias", "lower_limit", "upper_limit")


def analyse(data: Readings, settings: Settings) -> Findings:
    cautions: list[str] = []
    if settings.limits_within_pairs:
        data, cautions = paired_only(data, bool(settings.linked))
    options: dict[str, Any] = {
        "content": settings.content or 0.95,
        "linked": settings.limits_within_pairs,
        "method": settings.limits_method,
        "confidence_level": settings.confidence_level,
    }
    found = limits_of_agreement.fit(data, **options)
    if lost := len(data) - found.subjects:
        cautions.append(
            f"{lost:,} of the subjects have readings by one method only, and so no difference"
        )
    bias, low, high = found.bias, found.lower_limit, found.upper_limit
    of_bias = settings.interval("both", "t")
    of_limits = settings.interval("both", "MOVER" if found.method == "mover" else "Wald")
    lines = [
        f"The mean difference is {bias.estimate:.4g} ({of_bias} {bias.lower:.4g} to "
        f"{bias.upper:.4g}).",
        f"{100 * options['content']:g}% of single differences should lie between "
        f"{low.estimate:.4g} and {high.estimate:.4g} "
        f"({of_limits}s {low.lower:.4g} to {low.upper:.4g}, and {high.lower:.4g} to "
        f"{high.upper:.4g}).",
    ]
    if (tolerance := settings.tolerance) is not None:
        inside = -tolerance <= low.lower and high.upper <= tolerance
        lines.append(
            f"The limits with their intervals {'lie' if inside else 'do not lie'} within "
            f"±{tolerance:g}."
        )
    rows = [
        Row(name, **vars(getattr(found, name)), kind=of_bias if name == "bias" else of_limits)
        for name in _QUANTITIES
    ]
    drawing = Drawing(
        "Difference against average, with the limits of agreement.",
        lambda ax: limits_of_agreement.plot_differences(found, tolerance=tolerance, ax=ax),
    )
    return Findings(
        lines,
        [*rows, Row("difference_sd", found.sd)],
        [drawing],
        lambda: _study(found, options),
        cautions,
    )


def _study(found: limits_of_agreement.Limits, options: dict[str, Any]) -> dict[str, Any]:
    data = found.data
    counts, _, squares = summarise(
        Readings(data.differences, data.differences) if found.linked else data
    )
    within = squares.sum(axis=0) / np.maximum(np.maximum(counts - 1, 0).sum(axis=0), 1)
    within[0] *= not found.linked
    fitted = {
        "bias": found.bias.estimate,
        "between_sd": math.sqrt(max(found.sd**2 - within.sum(), 0)),
        "error_sds": np.sqrt(within).tolist(),
    }
    return {
        "methods": {
            found.method: {"_target_": f"{__name__}.intervals", "method": options.pop("method")}
        },
        "grid": {"subjects": [len(data)]},
        "options": fitted | options | {"design": _design.patterns(data)},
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
    data: Readings, *, method: Any, content: float, linked: bool, confidence_level: float
) -> dict[str, Estimate]:
    found = limits_of_agreement.fit(
        data, content=content, linked=linked, method=method, confidence_level=confidence_level
    )
    return {name: Estimate(**vars(getattr(found, name))) for name in _QUANTITIES}
