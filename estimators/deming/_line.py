"""The line, and the jackknife intervals of Linnet (1990)."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import line
from estimators._core.arrays import Bools, Floats
from estimators._core.block import BlockEstimate, Request, two_sided
from estimators._core.errors import check_positive
from estimators._core.jackknife import Sums, jackknife
from estimators._core.readings import Readings, ReadingsBlock
from estimators._core.subjects import summarise

_REWEIGHTINGS = 10  # each gains about two digits


@dataclass(frozen=True, repr=False, eq=False)
class Fit(line.Line):
    """test = `intercept` + `slope` × reference, fitted to the points `reference` and `test`.

    The two coefficients each have an `estimate`, `se`, `lower` and `upper`. `variance_ratio` is the
    error variance of a point's test value over that of its reference value.
    """

    variance_ratio: float
    is_ratio_estimated: bool
    weighted: bool = False


def fit(
    data: Readings,
    *,
    variance_ratio: float | None = None,
    linked: bool = False,
    weighted: bool = False,
    at: ArrayLike = (),
    confidence_level: float = 0.95,
) -> Fit:
    """Fit the line of Deming (1943) to the subjects' means.

    `variance_ratio` is the test's error variance over the reference's, for those means. It is
    `math.inf` for a reference without error, which gives the least-squares line. By default it
    comes from the repeated readings if both methods have some, and is otherwise 1. Where the true
    value changes from one pair of readings to the next, repeats do not show the errors: `linked`
    then makes each pair a point, with the same weight for each subject, and the default ratio is 1.

    The errors are taken to have constant variances. With `weighted` their SDs are proportional to
    the magnitude, which must be positive, and a point's weight is the inverse square of its
    estimated true value (Linnet 1990). `at` has values of the reference, such as a laboratory's
    decision levels, at which the bias is wanted.

    The intervals are t intervals on n − 2 degrees of freedom, from the jackknife over subjects
    (Linnet 1990). An estimated ratio is estimated again each time, but the weights are not. Checked
    against R's mcr, and the weighted line against a direct minimisation.

    >>> round(fit(Readings([10, 20, 30, 40], [11, 19, 33, 41])).slope.estimate, 4)
    1.0472
    """
    block, levels = Readings.as_block([data]), line.decision_levels(at)
    request = Request.of_own(1, line.TARGETS, line.TARGETS, confidence_level)
    found, ratio, shows_errors = _estimates(
        block, request, variance_ratio, linked, weighted, levels
    )
    return Fit(
        **vars(line.line_of(data, linked, levels, found, confidence_level)),
        variance_ratio=ratio.item(),
        is_ratio_estimated=variance_ratio is None and shows_errors.item(),
        weighted=weighted,
    )


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    confidence_level: float = 0.95,
    variance_ratio: float | None = None,
    linked: bool = False,
    weighted: bool = False,
) -> dict[str, BlockEstimate]:
    """Estimate "intercept" or "slope" in each data set of a block. The options are `fit`'s.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 2)))
    >>> estimate_block(block, "slope")["slope"].lower.shape
    (9,)
    """
    request = Request.of_own(len(block), targets, line.TARGETS, confidence_level)
    found, _, _ = _estimates(block, request, variance_ratio, linked, weighted, np.empty(0))
    return request.answer(dict(zip(line.TARGETS, found, strict=True)))


def _estimates(
    block: ReadingsBlock,
    request: Request,
    variance_ratio: float | None,
    linked: bool,
    weighted: bool,
    at: Floats,
) -> tuple[list[BlockEstimate], Floats, Bools]:
    """The intercept, the slope and each bias; the variance ratio; and whether repeats show it."""
    if variance_ratio is not None and variance_ratio != math.inf:
        check_positive("variance_ratio", variance_ratio)
    points = _Points(block, linked)
    terms = points.terms(np.ones(points.x.shape))
    if weighted:
        faulty = np.count_nonzero((points.x <= 0) | (points.y <= 0), axis=(1, 2))
        request.fail("the weighted Deming line needs readings above zero", faulty > 0)
        terms = _weighted_terms(points, variance_ratio)
    statistic = functools.partial(
        _coefficients, centre=points.centre, variance_ratio=variance_ratio, at=at
    )
    estimates, errors = jackknife(statistic, terms, points.used)

    subjects = points.used.sum(axis=1)
    too_few, is_finite = subjects < line.FEWEST_SUBJECTS, np.isfinite([estimates, errors])
    request.fail(line.TOO_FEW, too_few)
    request.fail(
        "Deming's line has no slope, as the two methods' readings do not vary together",
        ~too_few & ~is_finite.all(axis=(0, 1)),
    )
    estimates, errors = np.where(is_finite, [estimates, errors], np.nan)
    found = [
        request.with_failures(two_sided(estimate, se, subjects - 2, request.confidence_level))
        for estimate, se in zip(estimates, errors, strict=True)
    ]
    sums = points.sums(terms)
    of_reference, of_test = _error_variances(sums, variance_ratio)
    with np.errstate(divide="ignore", invalid="ignore"):
        return found, of_test / of_reference, _shows_errors(sums)


class _Points:
    """x is the reference and y the test, by data set, subject and point, with NaN for none."""

    def __init__(self, block: ReadingsBlock, linked: bool) -> None:
        self.x, self.y = line.points(block, linked)
        count = np.isfinite(self.x).sum(axis=2)
        self._count, self.used = count, count > 0
        totals = np.nansum([self.x, self.y], axis=(2, 3))
        self.centre = (totals / count.sum(axis=1).clip(1))[..., None]
        self._linked, self._repeats = linked, summarise(block)

    def terms(self, weights: Floats) -> Sums:
        """Each subject's part of the sums. They are about the `centre`, to keep their digits."""
        weights = np.where(np.isnan(self.x), 0, weights / self._count.clip(1)[..., None])
        x, y = np.nan_to_num(np.stack([self.x, self.y]) - self.centre[..., None])
        moments = {"n": 1, "x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y}
        terms = {name: (weights * values).sum(axis=2) for name, values in moments.items()}
        counts, _, squares = self._repeats
        for method, name in enumerate("xy"):
            terms[f"within_{name}"] = squares[..., method] * terms["n"]
            terms[f"df_{name}"] = (counts[..., method] - 1) * (not self._linked)
            terms[f"share_{name}"] = 1 / counts[..., method].clip(1)  # of its variance, in a mean
        return terms

    def sums(self, terms: Sums) -> Sums:
        return {
            name: np.where(self.used, values, 0).sum(axis=1, keepdims=True)
            for name, values in terms.items()
        }


def _weighted_terms(points: _Points, variance_ratio: float | None) -> Sums:
    """Linnet's (1990) iteration. Each line gives true values, and those give the next weights.

    A true value is the mean of the point's two coordinates on the line, weighted by their
    precisions. It is kept between the point's own two readings, and so is positive.
    """
    x, y = points.x, points.y
    true = (x + y) / 2
    with np.errstate(all="ignore"):  # a data set that has no line gets NaN
        for _ in range(_REWEIGHTINGS):
            sums = points.sums(points.terms(true**-2))
            intercept, slope = _coefficients(sums, points.centre, variance_ratio)[..., None]
            of_x, of_y = (each[..., None] for each in _error_variances(sums, variance_ratio))
            on_x = x + slope * of_x * (y - intercept - slope * x) / (of_y + slope**2 * of_x)
            estimated = (of_y * on_x + of_x * (intercept + slope * on_x)) / (of_x + of_y)
            true = estimated.clip(np.minimum(x, y), np.maximum(x, y))
        return points.terms(true**-2)


def _shows_errors(sums: Sums) -> Bools:
    return (sums["df_x"] > 0) & (sums["df_y"] > 0) & (sums["within_x"] + sums["within_y"] > 0)


def _error_variances(sums: Sums, variance_ratio: float | None) -> tuple[Floats, Floats]:
    """Those of a point's two coordinates, up to a common factor."""
    ones = np.ones_like(sums["n"])
    if variance_ratio == math.inf:
        return 0 * ones, ones
    if variance_ratio is not None:
        return ones, variance_ratio * ones
    of_x, of_y = (sums[f"within_{k}"] / sums[f"df_{k}"].clip(1) * sums[f"share_{k}"] for k in "xy")
    known = _shows_errors(sums)
    return np.where(known, of_x, ones), np.where(known, of_y, ones)


def _coefficients(
    sums: Sums, centre: Floats, variance_ratio: float | None, at: Iterable[float] = ()
) -> Floats:
    """The intercept, the slope and each bias. Of the root's two forms it takes that which adds."""
    n = sums["n"]
    xx, yy, xy = (sums[a + b] - sums[a] * sums[b] / n for a, b in ("xx", "yy", "xy"))
    of_x, of_y = _error_variances(sums, variance_ratio)
    excess = of_x * yy - of_y * xx
    root = np.sqrt(excess**2 + 4 * of_x * of_y * xy**2)
    slope = np.where(excess > 0, (excess + root) / (2 * of_x * xy), 2 * of_y * xy / (root - excess))
    intercept = centre[1] + sums["y"] / n - slope * (centre[0] + sums["x"] / n)
    return np.array([intercept, slope, *(intercept + (slope - 1) * level for level in at)])
