"""The line and its intervals: Passing & Bablok (1983)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import line
from estimators._core.arrays import Floats, Ints
from estimators._core.block import BlockEstimate, Request
from estimators._core.errors import DataError
from estimators._core.readings import Readings, ReadingsBlock
from estimators.passing_bablok._rounding import unrounded
from estimators.passing_bablok._slopes import Slopes


@dataclass(frozen=True, repr=False, eq=False)
class Fit(line.Line):
    """test = `intercept` + `slope` × reference, fitted to the points `reference` and `test`.

    The two coefficients each have an `estimate`, `lower` and `upper`, and an `se` of NaN.
    """


def fit(
    data: Readings,
    *,
    linked: bool = False,
    at: ArrayLike = (),
    confidence_level: float = 0.95,
    robust: bool = True,
) -> Fit:
    """Fit the line of Passing & Bablok (1983) to the subjects' means.

    The slope is a shifted median of the slopes between all pairs of points, and the intercept is
    the median of test − slope × reference. The methods must rise together. The intervals have no
    standard errors, and with very few points they are infinite. `at` has values of the reference,
    such as a laboratory's decision levels, at which the bias is wanted.

    With `robust=False` the intervals are the paper's, which have two faults. That of the intercept
    allows only for the slope's error, so we add the error of the median. And coarsely rounded
    readings make many slopes exactly 1, so we spread each reading over its rounding step first. The
    estimates remain the paper's, unless its slope then lies outside the interval.

    Where the true value changes from one pair of readings to the next, `linked` makes each pair a
    point. The intervals then allow for a subject's pairs being alike, which the paper does not.

    Time grows as n log n, and memory as n. Slopes have ten digits. Checked against R's mcr.

    >>> fit(Readings([10, 20, 30, 40, 50], [11, 19, 33, 41, 55])).slope.estimate
    1.1
    """
    request, levels = Request.of_own(1, (), (), confidence_level), line.decision_levels(at)
    found = _estimates(Readings.as_block([data]), request, linked, robust, levels)
    return Fit(**vars(line.line_of(data, linked, levels, found, confidence_level)))


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    confidence_level: float = 0.95,
    linked: bool = False,
    robust: bool = True,
) -> dict[str, BlockEstimate]:
    """Estimate "intercept" or "slope" in each data set of a block. The options are `fit`'s.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 2)))
    >>> estimate_block(block, "slope")["slope"].lower.shape
    (9,)
    """
    request = Request.of_own(len(block), targets, line.TARGETS, confidence_level)
    found = _estimates(block, request, linked, robust, np.empty(0))
    return request.answer(dict(zip(line.TARGETS, found, strict=True)))


class _Points(NamedTuple):
    """One data set's points. `subjects` numbers each point's subject, from 0."""

    x: Floats
    y: Floats
    subjects: Ints

    @classmethod
    def of(cls, block: ReadingsBlock, linked: bool) -> "_Points":
        x, y = (each[0] for each in line.points(block, linked))
        present = ~np.isnan(x)
        subjects = np.unique(np.nonzero(present)[0], return_inverse=True)[1]
        return cls(x[present], y[present], subjects)


def _estimates(
    block: ReadingsBlock, request: Request, linked: bool, robust: bool, at: Floats
) -> list[BlockEstimate]:
    """The intercept, the slope and each bias."""
    rows = np.full((2 + len(at), 3, len(block)), np.nan)
    for i in range(len(block)):
        with request.trying(i):
            rows[..., i] = _line(block[i : i + 1], linked, robust, at, request.confidence_level)
    return [request.with_failures(BlockEstimate(row[0], None, row[1], row[2])) for row in rows]


def _line(
    block: ReadingsBlock, linked: bool, robust: bool, at: Floats, confidence_level: float
) -> Floats:
    """For a block of one: the intercept, the slope and each bias, with their intervals."""
    points = _Points.of(block, linked)
    slope = _slope(*points, confidence_level)
    rows = _rows(points, slope, at, confidence_level, robust)
    residual_sd = float(np.std(points.y - slope[0] * points.x))
    spread = unrounded(block, residual_sd) if robust else None
    if spread is None:
        return rows
    points = _Points.of(spread, linked)
    corrected = _rows(points, _slope(*points, confidence_level), at, confidence_level, robust)
    if corrected[1, 1] <= slope[0] <= corrected[1, 2]:
        corrected[:, 0] = rows[:, 0]
        corrected[:, 1], corrected[:, 2] = corrected.min(axis=1), corrected.max(axis=1)
    return corrected


def _rows(
    points: _Points, slope: list[float], at: Floats, confidence_level: float, robust: bool
) -> Floats:
    """The bias at a level is the intercept, once both methods are measured from that level."""
    x, y, subjects = points
    heights = np.array([_intercept(x - level, y - level, *slope) for level in (0, *at)])
    if robust:
        of_median = _margin_of_median(y - slope[0] * x, subjects, confidence_level)
        margins = np.hypot(heights[:, 1:] - heights[:, :1], of_median)
        heights[:, 1:] = heights[:, :1] + margins * [-1, 1]
    return np.insert(heights, 1, slope, axis=0)


def _margin_of_median(residuals: Floats, subjects: Ints, confidence_level: float) -> float:
    """Half the width of the sign test's interval for the median, with the subjects independent."""
    from scipy.special import stdtrit

    n, count = len(residuals), subjects.max() + 1
    signs = np.bincount(subjects, np.sign(residuals - np.median(residuals)))
    variance = max(n, count * signs.var(ddof=1) * (count < n))  # of the sum of the signs
    reach = stdtrit(count - 2, (1 + confidence_level) / 2) * math.sqrt(variance) / 2
    ranks = (n - 1) / 2 + np.array([-reach, reach])
    return float(np.ptp(np.interp(ranks, np.arange(n), np.sort(residuals)))) / 2


def _slope(x: Floats, y: Floats, subjects: Ints, confidence_level: float) -> list[float]:
    """The estimate and its interval. `subjects` numbers each point's subject, from 0."""
    from scipy.special import ndtri, stdtrit

    n, count = len(x), subjects.max(initial=-1) + 1
    if count < line.FEWEST_SUBJECTS:
        raise DataError(line.TOO_FEW)
    slopes = Slopes(x, y)
    middle = {(slopes.count + 1) // 2, slopes.count // 2 + 1}
    estimate = sum(map(slopes.ranked, middle)) / len(middle)
    if not 0 < estimate < math.inf:
        raise DataError("Passing & Bablok's line needs readings that rise together")

    # The paper's C: how far Kendall's statistic may lie from 0 at the true slope.
    level = (1 + confidence_level) / 2
    reach = ndtri(level) * math.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    if count < n:
        # The statistic's variance from its subjects' own parts, as for any U-statistic.
        parts = np.bincount(subjects, slopes.balances(estimate))
        reach = max(reach, stdtrit(count - 1, level) * math.sqrt(count * parts.var(ddof=1)))
    first = round((slopes.count - reach) / 2)
    return [estimate, slopes.ranked(first), slopes.ranked(slopes.count - first + 1)]


def _intercept(x: Floats, y: Floats, slope: float, lower: float, upper: float) -> list[float]:
    """The estimate and its interval, from the slope's."""
    estimate = float(np.median(y - slope * x))
    if math.isinf(lower) or math.isinf(upper):
        return [estimate, -math.inf, math.inf]
    found = [estimate, *(float(np.median(y - end * x)) for end in (lower, upper))]
    return [estimate, min(found), max(found)]
