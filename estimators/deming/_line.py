"""The line, and the jackknife intervals of Linnet (1990)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators._core import line
from estimators._core.arrays import Bools, Floats
from estimators._core.block import BlockEstimate, Request, two_sided
from estimators._core.errors import check_positive
from estimators._core.jackknife import Sums, jackknife
from estimators._core.readings import Readings, ReadingsBlock
from estimators._core.subjects import summarise


@dataclass(frozen=True, repr=False, eq=False)
class Fit(line.Line):
    """test = `intercept` + `slope` × reference, fitted to the points `reference` and `test`.

    The two coefficients each have an `estimate`, `se`, `lower` and `upper`. `variance_ratio` is the
    error variance of a point's test value over that of its reference value.
    """

    variance_ratio: float
    is_ratio_estimated: bool


def fit(
    data: Readings,
    *,
    variance_ratio: float | None = None,
    linked: bool = False,
    confidence_level: float = 0.95,
) -> Fit:
    """Fit the line of Deming (1943) to the subjects' means, for errors of constant variance.

    `variance_ratio` is the test's error variance over the reference's, for those means. By default
    it comes from the repeated readings if both methods have some, and is otherwise 1. Where the
    true value changes from one pair of readings to the next, repeats do not show the errors:
    `linked` then makes each pair a point, and the default ratio is 1.

    The intervals are t intervals on n − 2 degrees of freedom, from the jackknife over subjects
    (Linnet 1990). An estimated ratio is estimated again each time. Checked against R's mcr.

    >>> round(fit(Readings([10, 20, 30, 40], [11, 19, 33, 41])).slope.estimate, 4)
    1.0472
    """
    block = Readings.as_block([data])
    found = estimate_block(
        block,
        line.TARGETS,
        confidence_level=confidence_level,
        variance_ratio=variance_ratio,
        linked=linked,
    )
    fitted = line.line_of(data, linked, found, confidence_level)
    terms, used, _ = _terms(block, linked)
    sums = {name: values[used].sum(keepdims=True) for name, values in terms.items()}
    of_reference, of_test = _error_variances(sums, variance_ratio)
    with np.errstate(divide="ignore"):
        ratio = (of_test / of_reference).item()
    is_estimated = variance_ratio is None and _shows_errors(sums).item()
    return Fit(**vars(fitted), variance_ratio=ratio, is_ratio_estimated=is_estimated)


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    confidence_level: float = 0.95,
    variance_ratio: float | None = None,
    linked: bool = False,
) -> dict[str, BlockEstimate]:
    """Estimate "intercept" or "slope" in each data set of a block. The options are `fit`'s.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 2)))
    >>> estimate_block(block, "slope")["slope"].lower.shape
    (9,)
    """
    request = Request.of_own(len(block), targets, line.TARGETS, confidence_level)
    if variance_ratio is not None:
        check_positive("variance_ratio", variance_ratio)
    terms, used, centre = _terms(block, linked)
    coefficients = functools.partial(_coefficients, centre=centre, variance_ratio=variance_ratio)
    estimates, errors = jackknife(coefficients, terms, used)

    subjects = used.sum(axis=1)
    too_few, is_finite = subjects < line.FEWEST_SUBJECTS, np.isfinite([estimates, errors])
    request.fail(line.TOO_FEW, too_few)
    request.fail(
        "Deming's line has no slope, as the two methods' readings do not vary together",
        ~too_few & ~is_finite.all(axis=(0, 1)),
    )
    estimates, errors = np.where(is_finite, [estimates, errors], np.nan)
    return request.answer(
        {
            target: two_sided(estimate, se, subjects - 2, confidence_level)
            for target, estimate, se in zip(line.TARGETS, estimates, errors, strict=True)
        }
    )


def _terms(block: ReadingsBlock, linked: bool) -> tuple[Sums, Bools, Floats]:
    """Each subject's part of the sums, whether it has a point, and the points' centre.

    x is the reference and y the test, each measured from its mean to keep its digits.
    """
    both = np.stack(line.points(block, linked))
    count = np.isfinite(both[0]).sum(axis=2)
    centre = np.nansum(both, axis=(2, 3)) / count.sum(axis=1).clip(1)
    x, y = np.nan_to_num(both - centre[..., None, None])
    moments = {"x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y}
    terms = {name: values.sum(axis=2) for name, values in moments.items()}
    terms["n"] = count.astype(float)
    counts, _, squares = summarise(block)
    for method, name in enumerate("xy"):
        terms[f"within_{name}"] = squares[..., method]
        terms[f"df_{name}"] = np.zeros(count.shape) if linked else counts[..., method] - 1
        terms[f"share_{name}"] = 1 / counts[..., method].clip(1)  # of its variance, in a mean
    return terms, count > 0, centre[..., None]


def _shows_errors(sums: Sums) -> Bools:
    return (sums["df_x"] > 0) & (sums["df_y"] > 0) & (sums["within_x"] + sums["within_y"] > 0)


def _error_variances(sums: Sums, variance_ratio: float | None) -> tuple[Floats, Floats]:
    """Those of a point's two coordinates, up to a common factor."""
    ones = np.ones_like(sums["n"])
    if variance_ratio is not None:
        return ones, variance_ratio * ones
    of_x, of_y = (sums[f"within_{k}"] / sums[f"df_{k}"].clip(1) * sums[f"share_{k}"] for k in "xy")
    known = _shows_errors(sums)
    return np.where(known, of_x, ones), np.where(known, of_y, ones)


def _coefficients(sums: Sums, centre: Floats, variance_ratio: float | None) -> Floats:
    """The intercept and the slope. Of the two forms of the root, it takes that which adds."""
    n = sums["n"]
    xx, yy, xy = (sums[a + b] - sums[a] * sums[b] / n for a, b in ("xx", "yy", "xy"))
    of_x, of_y = _error_variances(sums, variance_ratio)
    excess = of_x * yy - of_y * xx
    root = np.sqrt(excess**2 + 4 * of_x * of_y * xy**2)
    slope = np.where(excess > 0, (excess + root) / (2 * of_x * xy), 2 * of_y * xy / (root - excess))
    intercept = centre[1] + sums["y"] / n - slope * (centre[0] + sums["x"] / n)
    return np.array([intercept, slope])
