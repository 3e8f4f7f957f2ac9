"""The overall concordance correlation of Lin, and of Carrasco & Jover for repeated readings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators import Readings, concordance
from estimators.subjects import summarise
from experiments.analyze import _design
from experiments.analyze._findings import NORMALITY, SPREAD, Findings, Floats, Row
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Concordance correlation (Lin; Carrasco & Jover)"


def analyse(data: Readings, settings: Settings) -> Findings:
    options: dict[str, Any] = {
        "linked": bool(settings.linked and settings.limits_within_pairs),
        "confidence_level": settings.confidence_level,
        "robust": settings.is_robust,
    }
    found = concordance.fit(data, **options)
    is_lins = found.method == "lin"
    how = "Fisher's z" if is_lins else "jackknife Fisher's z"
    kind = settings.interval("both", how, widened=settings.is_robust)
    of_what = " of the logarithms" if settings.units.logarithmic else ""
    return Findings(
        headline=(
            f"The concordance correlation{of_what} is {figure(found.estimate)} ({settings.level} "
            f"confidence interval {figure(found.lower)} to {figure(found.upper)})."
        ),
        details=[
            "It is 1 for perfect agreement. It grows with the spread of the subjects, so a high "
            "value does not show that the differences are small."
        ],
        rows=[Row("ccc", found.estimate, found.se, found.lower, found.upper, kind=kind)],
        assumes=[SPREAD, NORMALITY] if is_lins and not settings.is_robust else [],
        study=lambda: {
            "methods": {found.method: f"{__name__}.interval"},
            "grid": {"subjects": [len(data)]},
            "options": normal_model(data, linked=options["linked"]) | options,
        },
    )


def figure(ccc: float) -> str:
    """With three decimals, or as many as keep it from being rounded to 1."""
    texts = (f"{ccc:.{decimals}f}" for decimals in range(3, 16))
    return next((text for text in texts if float(text) < 1), "1")


def normal_model(data: Readings, *, linked: bool) -> dict[str, Any]:
    """The options of `model`: the readings' covariances between subjects and within them."""
    both = np.stack([data.reference, data.test])
    if linked:
        both = np.where(np.isnan(both).any(axis=0), np.nan, both)
    kept_readings = Readings(*both)
    counts, means, _ = summarise(kept_readings)
    residuals = np.stack([kept_readings.reference, kept_readings.test]) - means.T[:, :, None]
    residuals = np.nan_to_num(residuals).reshape(2, -1)
    df = np.sqrt((counts - 1).clip(0).sum(axis=0).clip(1))
    within = residuals @ residuals.T / np.outer(df, df)
    within = within if linked else np.diag(within.diagonal())
    used = (counts > 0).all(axis=1)
    kept = np.sqrt((1 / counts[used]).mean(axis=0))  # of an error's SD, in a subject's mean
    between = _semidefinite(np.cov(means[used].T) - within * np.outer(kept, kept))
    return {
        "means": means[used].mean(axis=0).tolist(),
        "between": between.tolist(),
        "within": within.tolist(),
        "design": _design.patterns(data),
    }


def _semidefinite(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(0) @ vectors.T


def _root(covariance: Sequence[Sequence[float]]) -> Floats:
    """The symmetric root, which does not depend on the signs that a processor gives the vectors."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    means: Sequence[float],
    between: Sequence[Sequence[float]],
    within: Sequence[Sequence[float]],
) -> Sample:
    true = means + rng.standard_normal((subjects, 1, 2)) @ _root(between)
    shape = subjects, _design.width(design)
    both = true + rng.standard_normal((*shape, 2)) @ _root(within)
    total = np.add(between, within)
    ccc = 2 * total[0, 1] / (total.trace() + (means[1] - means[0]) ** 2)
    return Sample(_design.with_design(Readings(both[..., 0], both[..., 1]), design), {"ccc": ccc})


def interval(
    data: Readings, *, linked: bool, confidence_level: float, robust: bool = True
) -> dict[str, Estimate]:
    found = concordance.fit(data, linked=linked, confidence_level=confidence_level, robust=robust)
    return {"ccc": Estimate(found.estimate, se=found.se, lower=found.lower, upper=found.upper)}
