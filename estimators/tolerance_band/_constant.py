"""The tolerance interval of eq. 1, for identically distributed differences.

The paper cites a manuscript for it and gives no formula. Ours inverts the test that rejects when
the estimated share within ±q is large. So U is the percentile of |N(ȳ, s²)| at a raised content,
the least that gives the stated confidence whatever μ/σ may be.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from estimators import folded_normal
from estimators._core import folded
from estimators._core.arrays import Floats
from estimators._core.errors import DataError
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators.tolerance_band._bands import check_levels
from estimators.tolerance_band._fit import independent_pairs

_LARGEST_FACTOR = 7.0  # the normal quantile of the largest content that a double can hold well


@dataclass(frozen=True, repr=False, eq=False)
class ConstantInterval(Result):
    """The interval within ±`upper`, which holds the share `content` with the stated confidence.

    `estimate` is the ML estimate of the percentile.
    """

    pairs: int
    content: float
    confidence_level: float
    estimate: float
    upper: float


def constant_interval(
    data: Readings, *, content: float = 0.9, confidence_level: float = 0.95
) -> ConstantInterval:
    """The tolerance interval that ignores the average: Choudhary & Ng (2006), eq. 1.

    The paper gives no formula. Ours is a percentile of |N(ȳ, s²)|, at a content that is raised just
    enough to keep the confidence level whatever μ/σ is.

    Only each subject's first pair is used. Checked against simulation, and far from zero against
    the one-sided tolerance limit from the noncentral t.

    >>> data = Readings([10, 20, 30, 40, 50, 60], [11, 19, 33, 42, 55, 61])
    >>> round(constant_interval(data, content=0.8).estimate, 2)
    3.42
    """
    check_levels(content, confidence_level)
    pairs = independent_pairs(data)
    y = pairs.differences[:, 0]
    check_spread(pairs.reference, pairs.test)
    raised = raised_content(len(y), content, confidence_level)
    return ConstantInterval(
        pairs=len(y),
        content=content,
        confidence_level=confidence_level,
        estimate=float(folded_normal.quantile(content, y.mean(), y.std())),
        upper=float(folded_normal.quantile(raised, y.mean(), y.std(ddof=1))),
    )


def check_spread(reference: Floats, test: Floats) -> None:
    if not test.size or np.ptp(test - reference) <= 1e-14 * np.abs([reference, test]).max():
        raise DataError("a tolerance interval needs at least two different differences")


@functools.lru_cache(maxsize=256)
def raised_content(n: int, content: float, confidence_level: float) -> float:
    from scipy import optimize, special

    # With σ = 1, U < q when s is under a limit that depends on ȳ. We average that chance over ȳ.
    means = np.r_[np.linspace(0, 2, 21), 3, 30]
    q = folded.solve(means, content)[:, None]
    z = np.linspace(-7, 7, 281)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    sample_means = np.abs(means[:, None] + z / math.sqrt(n))
    deltas = np.r_[np.linspace(0, 5, 2001), 1e9]

    def shortfall(factor: float) -> float:
        h = folded.solve(deltas, special.ndtr(factor))
        # On the boundary U = q, ȳ/q is δ/h and s/q is 1/h. The last stretch of it is straight.
        limit = q * np.interp(sample_means / q, deltas / h, 1 / h, right=0)
        return (special.chdtr(n - 1, (n - 1) * limit**2) @ weights).max() - (1 - confidence_level)

    if shortfall(_LARGEST_FACTOR) > 0:
        raise DataError(
            f"{n} pairs are too few for the content {content:g} at the confidence level "
            f"{confidence_level:g}"
        )
    return float(special.ndtr(optimize.brentq(shortfall, 1e-3, _LARGEST_FACTOR, xtol=1e-9)))
