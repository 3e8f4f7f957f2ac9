"""The line and its intervals: Passing & Bablok (1983)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators._core import line
from estimators._core.arrays import Floats, Ints
from estimators._core.block import BlockEstimate, Request
from estimators._core.errors import DataError
from estimators._core.readings import Readings, ReadingsBlock
from estimators.passing_bablok._slopes import Slopes


@dataclass(frozen=True, repr=False, eq=False)
class Fit(line.Line):
    """test = `intercept` + `slope` × reference, fitted to the points `reference` and `test`.

    The two coefficients each have an `estimate`, `lower` and `upper`, and an `se` of NaN.
    """


def fit(data: Readings, *, linked: bool = False, confidence_level: float = 0.95) -> Fit:
    """Fit the line of Passing & Bablok (1983) to the subjects' means.

    The slope is a shifted median of the slopes between all pairs of points, and the intercept is
    the median of test − slope × reference. The methods must rise together. The intervals are the
    paper's, and have no standard errors. With very few points they are infinite. That of the
    intercept allows only for the slope's error, so it is too short if the readings lie near zero.

    Where the true value changes from one pair of readings to the next, `linked` makes each pair a
    point. The intervals then allow for a subject's pairs being alike, which the paper does not.

    Time grows as n log n, and memory as n. Slopes have ten digits. Checked against R's mcr.

    >>> fit(Readings([10, 20, 30, 40, 50], [11, 19, 33, 41, 55])).slope.estimate
    1.1
    """
    found = estimate_block(
        Readings.as_block([data]), line.TARGETS, confidence_level=confidence_level, linked=linked
    )
    return Fit(**vars(line.line_of(data, linked, found, confidence_level)))


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    confidence_level: float = 0.95,
    linked: bool = False,
) -> dict[str, BlockEstimate]:
    """Estimate "intercept" or "slope" in each data set of a block. The options are `fit`'s.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 2)))
    >>> estimate_block(block, "slope")["slope"].lower.shape
    (9,)
    """
    request = Request.of_own(len(block), targets, line.TARGETS, confidence_level)
    intercepts, slopes = np.full((2, 3, len(block)), np.nan)
    for i, (x, y) in enumerate(zip(*line.points(block, linked), strict=True)):
        present = ~np.isnan(x)
        subjects = np.unique(np.nonzero(present)[0], return_inverse=True)[1]
        with request.trying(i):
            slopes[:, i] = _slope(x[present], y[present], subjects, confidence_level)
            intercepts[:, i] = _intercept(x[present], y[present], *slopes[:, i])
    found = zip(line.TARGETS, (intercepts, slopes), strict=True)
    return request.answer(
        {name: BlockEstimate(rows[0], lower=rows[1], upper=rows[2]) for name, rows in found}
    )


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
