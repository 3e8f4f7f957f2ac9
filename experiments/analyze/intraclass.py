"""The two-way intraclass correlations of single readings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators import Readings, intraclass
from experiments.analyze import concordance
from experiments.analyze._findings import Findings, Row, tabulated
from experiments.analyze.regression import fits_pairs
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Intraclass correlations (Shrout & Fleiss; McGraw & Wong)"


def analyse(data: Readings, settings: Settings) -> Findings:
    options = _options(settings) | {"linked": fits_pairs(data, settings)}
    found = intraclass.fit(data, **options)
    return Findings(
        headline=in_words(found, settings),
        details=[
            "Consistency overlooks a constant bias, and agreement does not. Both grow with the "
            "spread of the subjects, so a high value does not show that the differences are small."
        ],
        rows=rows(found, settings),
        assumes=(),
        study=lambda: {
            "methods": {"anova": f"{__name__}.intervals"},
            "grid": {"subjects": [len(data)]},
            "options": concordance.normal_model(data, linked=options["linked"]) | options,
        },
        cautions=[f"it leaves out the subjects that only one method measured: {lost:,}"]
        if (lost := len(data) - found.subjects)
        else [],
    )


def _options(settings: Settings) -> dict[str, Any]:
    return {"confidence_level": settings.confidence_level, "robust": settings.is_robust}


def of_all_methods(
    comparisons: Sequence[Readings], settings: Settings, *, linked: bool
) -> intraclass.Intraclass:
    """For several test methods, each with the same reference and its readings as they were read.

    A subject's columns are counted from the reference's readings, so that they match in all.
    """
    first = comparisons[0]
    places = {subject: row for row, subject in enumerate(first.subjects)}
    width = max(data.test.shape[1] for data in comparisons)
    table = np.full((len(first), 1 + len(comparisons), width), np.nan)
    for method, data in enumerate(comparisons, start=1):
        columns = np.isnan(data.reference).argsort(axis=1, kind="stable")
        shared = [row for row, subject in enumerate(data.subjects) if subject in places]
        own_places = [places[data.subjects[row]] for row in shared]
        for j, readings in ((0, data.reference), (method, data.test)):
            packed = np.take_along_axis(readings, columns, axis=1)
            table[own_places, j, : packed.shape[1]] = packed[shared]
    table = np.log(table) if settings.units.logarithmic else table
    return intraclass.fit(table, linked=linked, **_options(settings))


def rows(found: intraclass.Intraclass, settings: Settings) -> list[Row]:
    return tabulated(found.to_frame(), settings.interval("both", "F", widened=found.is_widened))


def in_words(found: intraclass.Intraclass, settings: Settings) -> str:
    agreement, consistency = (
        [concordance.figure(x) for x in (each.estimate, each.lower, each.upper)]
        for each in (found.agreement, found.consistency)
    )
    of_what = " of the logarithms" if settings.units.logarithmic else ""
    widened = " The usual F intervals would be too short for these data, so both are widened."
    return (
        f"The intraclass correlation{of_what} is {agreement[0]} for agreement ({settings.level} "
        f"confidence interval {agreement[1]} to {agreement[2]}), and {consistency[0]} for "
        f"consistency ({consistency[1]} to {consistency[2]})."
    ) + (widened if found.is_widened else "")


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    means: Sequence[float],
    between: Sequence[Sequence[float]],
    within: Sequence[Sequence[float]],
) -> Sample:
    """The model of the concordance correlation, with the truths of these two."""
    fitted: dict[str, Any] = {"means": means, "between": between, "within": within}
    data = concordance.model(rng, subjects=subjects, design=design, **fitted).data
    variances = float(np.trace(between) + np.trace(within))
    covariance = between[0][1] + within[0][1]  # of which the second is 0 unless pairs are linked
    return Sample(data, truths(covariance, variances, means[1] - means[0]))


def truths(covariance: float, variances: float, bias: float) -> dict[str, float]:
    """From two methods' covariance, and the sum of their total variances."""
    return {
        "icc_agreement": 2 * covariance / (variances + bias**2),
        "icc_consistency": 2 * covariance / variances,
    }


def intervals(
    data: Readings, *, confidence_level: float, linked: bool = False, robust: bool = True
) -> dict[str, Estimate]:
    table = intraclass.fit(
        data, linked=linked, confidence_level=confidence_level, robust=robust
    ).to_frame()
    return {name: Estimate(**row) for name, row in table.to_dict("index").items()}
