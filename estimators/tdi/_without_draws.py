"""Two bounds that need no random draws: Lin's approximation, and one free of any distribution.

Each takes the differences of many data sets, as (data sets, subjects, pairs) with NaN for none.
Every subject has the same weight, however many pairs it has.
"""

import functools
import math

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.block import BlockEstimate, Request

METHODS = ("lin", "distribution_free")


class Lin:
    """Lin (2000): the TDI is nearly a normal quantile times the root mean squared difference.

    That is close unless the bias is large beside the SD. The bound is on the log scale. With
    repeated pairs we add the variance within subjects that their means lose, and its own error.
    """

    fewest_subjects = 3

    def __init__(
        self, differences: Floats, confidence_level: float, within_df: float | None
    ) -> None:
        from scipy.special import ndtri

        counts = np.isfinite(differences).sum(axis=2)
        n, df = (counts > 0).sum(axis=1), (counts - 1).clip(0).sum(axis=1).clip(1)
        means = np.nansum(differences, axis=2) / counts.clip(1)
        with np.errstate(all="ignore"):
            averaged_out = (1 - 1 / counts.clip(1)).sum(axis=1) / n
            within = np.nansum((differences - means[..., None]) ** 2, axis=(1, 2)) / df
            within *= averaged_out
            df = np.minimum(df, within_df or math.inf)
            between, bias = (means**2).sum(axis=1) / (n - 1), means.sum(axis=1) / n
            variance = 2 * (between**2 - bias**4) / (n - 2) + 2 * within**2 / df
            self._root = np.sqrt(between + within)
            self._log_se = np.sqrt(variance) / (between + within) / 2
        self._bound = self._root * np.exp(ndtri(confidence_level) * self._log_se)

    def tdi(self, content: float) -> BlockEstimate:
        from scipy.special import ndtri

        z = ndtri((1 + content) / 2)
        return BlockEstimate(z * self._root, z * self._root * self._log_se, upper=z * self._bound)

    def coverage_probability(self, tolerance: float) -> BlockEstimate:
        """The contents at which the estimate and the bound meet the tolerance."""
        from scipy.special import erf

        with np.errstate(divide="ignore"):
            estimate, lower = erf(tolerance / np.array([self._root, self._bound]) / math.sqrt(2))
        return BlockEstimate(estimate, lower=lower)


class DistributionFree:
    """Clopper & Pearson's (1934) bound on a share, with the subjects as its trials.

    A subject counts as the share of its differences that lie within a limit. With one pair each
    the bound is exact, and that on the TDI is Wilks's (1941). With more it is cautious.
    """

    fewest_subjects = 1

    def __init__(self, differences: Floats, confidence_level: float) -> None:
        present = np.isfinite(differences)
        weights = present / present.sum(axis=2, keepdims=True).clip(1)
        sizes = np.where(present, np.abs(differences), np.inf).reshape(len(differences), -1)
        weights = weights.reshape(sizes.shape)
        order = np.lexsort((weights, sizes))
        self._sizes, self._weights = (np.take_along_axis(x, order, 1) for x in (sizes, weights))
        self._subjects = present.any(axis=2).sum(axis=1)
        self._alpha = 1 - confidence_level

    def distribution(self, data_set: int) -> tuple[Floats, Floats]:
        """The shares at which each absolute difference is the quantile, and those differences.

        These are Hyndman & Fan's (1996) eighth quantiles, which are unbiased in the median.
        """
        present = self._weights[data_set] > 0
        sizes, weights = self._sizes[data_set, present], self._weights[data_set, present]
        total = self._subjects[data_set] * (1 + 1 / (3 * max(len(sizes), 1)))
        return (weights.cumsum() - weights / 3) / total, sizes

    def tdi(self, content: float) -> BlockEstimate:
        """The least limit whose share has a bound of `content`: with few subjects, infinite."""
        estimate, upper = np.full((2, len(self._sizes)), np.nan)
        for i in np.flatnonzero(self._subjects).tolist():
            shares, sizes = self.distribution(i)
            estimate[i] = np.interp(content, shares, sizes)
            needed = _count_needed(int(self._subjects[i]), content, self._alpha)
            counts = self._weights[i, : len(sizes)].cumsum()
            upper[i] = np.r_[sizes, np.inf][np.searchsorted(counts, needed)]
        return BlockEstimate(estimate, upper=upper)

    def coverage_probability(self, tolerance: float) -> BlockEstimate:
        """A difference of decimals that equals the tolerance counts, however it was rounded."""
        from scipy.special import betaincinv

        count = (self._weights * (self._sizes <= tolerance * (1 + 1e-9))).sum(axis=1)
        count = np.minimum(count, self._subjects)
        lower = np.where(count > 0, betaincinv(count, self._subjects - count + 1, self._alpha), 0)
        return BlockEstimate(count / self._subjects.clip(1), lower=lower)


def estimates(
    differences: Floats, method: str, request: Request, within_df: float | None = None
) -> dict[str, BlockEstimate]:
    """Whichever of "tdi" and "coverage_probability" are wanted."""
    level = request.confidence_level
    bounds: Lin | DistributionFree = (
        Lin(differences, level, within_df)
        if method == "lin"
        else DistributionFree(differences, level)
    )
    request.fail(
        f"this bound needs {bounds.fewest_subjects} or more subjects with a linked pair",
        np.isfinite(differences).any(axis=2).sum(axis=1) < bounds.fewest_subjects,
    )
    found = {}
    if request.wants("tdi"):
        found["tdi"] = bounds.tdi(request.content)
    if request.wants("coverage_probability"):
        found["coverage_probability"] = bounds.coverage_probability(request.tolerance)
    return found


@functools.lru_cache(maxsize=1024)
def _count_needed(subjects: int, content: float, alpha: float) -> float:
    """The least count of subjects within a limit whose share has a lower bound of `content`."""
    from scipy.optimize import brentq
    from scipy.special import betainc

    def excess(count: float) -> float:
        return betainc(count, subjects - count + 1, content) - alpha

    return math.inf if excess(subjects) > 0 else brentq(excess, 1e-12, subjects) - 1e-9
