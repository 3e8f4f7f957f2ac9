"""The arithmetic of the limits. One data set is a block of one.

Each subject gives one difference of means. The variance of a difference between single readings is
the variance of those, plus the part of each within-subject variance that the averaging removed:

    s² = s²(differences of means) + Σ (1 − mean(1/readings)) s²(within).

That is a sum of independent mean squares, from which both kinds of interval follow.
"""

from typing import Literal, TypeAlias

import numpy as np

from estimators._core.arrays import Bools, Floats
from estimators._core.errors import check_choice, check_positive
from estimators._core.jackknife import Sums, jackknife
from estimators._core.readings import ReadingsBlock
from estimators._core.subjects import summarise
from estimators._core.widening import stretches

Method: TypeAlias = Literal["mover", "wald", "exact"]

_ROUNDING = 1e-14
_LARGEST_LOG_SE = 1.0  # a sum of positive terms has this relative error if one term is all of it


class Components:
    """Each array has a value or a row for each data set. Under two subjects give NaN.

    `averages` and `differences` have the subjects' means, with NaN for one who lacks a method.
    `stretches` has the factors by which a `robust` interval for log s² reaches further below and
    above than the chi-square intervals do.
    """

    def __init__(
        self, block: ReadingsBlock, linked: bool, robust: bool, within_df: float | None = None
    ) -> None:
        """Linked pairs are summarised as differences and averages, and otherwise as two methods."""
        self._linked, reference, test = linked, block.reference, block.test
        pairs = ReadingsBlock(test - reference, (test + reference) / 2) if linked else block
        counts, means, squares = summarise(pairs)
        used = (counts > 0).all(axis=2)
        first, second = np.where(used, np.moveaxis(means, 2, 0), np.nan)
        self.differences, self.averages = (
            (first, second) if linked else (second - first, (first + second) / 2)
        )
        self._counted = used.sum(axis=1)
        self.subjects = n = np.where(self._counted > 1, self._counted, np.nan)
        self.bias = np.nansum(self.differences, axis=1) / n
        between = np.nansum((self.differences - self.bias[:, None]) ** 2, axis=1) / (n - 1)
        self.bias_se = np.sqrt(between / n)

        lost = 1 - (np.expand_dims(used, 2) / counts.clip(1)).sum(axis=1) / n[:, None]
        self._has_repeats = (np.expand_dims(used, 2) & (counts > 1)).any(axis=(1, 2))
        df = (counts - 1).clip(0).sum(axis=1).clip(1)
        within = lost * squares.sum(axis=1) / df
        if within_df is not None:
            check_positive("within_df", within_df)
            df = np.minimum(df, within_df)
        terms = slice(2 if linked else 3)
        variances = np.column_stack([between, within])[:, terms]
        sd = np.sqrt(variances.sum(axis=1))
        self._flat = sd <= _ROUNDING * np.nan_to_num(np.abs(self.averages)).max(axis=1)
        self.sd = np.where(self._flat, np.nan, sd)
        self._shares = variances / self.sd[:, None] ** 2
        self._df = np.column_stack([n - 1, df])[:, terms]

        self.stretches = np.ones((2, len(block)))
        if robust:
            within_terms = slice(1 if linked else 2)
            se = self._jackknife_se(counts[..., within_terms], squares[..., within_terms])
            self.stretches = np.array(stretches(se, 2 * self._sd_se / self.sd, n))

    def _jackknife_se(self, counts: Floats, squares: Floats) -> Floats:
        """The standard error of log s², from leaving out each subject in turn."""
        used, methods = ~np.isnan(self.differences), range(counts.shape[2])
        centred = np.nan_to_num(self.differences - self.bias[:, None])
        terms = {"n": used.astype(float), "sum": centred, "squares": centred**2}
        for j in methods:
            terms[f"within {j}"] = squares[..., j]
            terms[f"df {j}"] = (counts[..., j] - 1).clip(0)
            terms[f"lost {j}"] = used * (1 - 1 / counts[..., j].clip(1))

        def log_variance(sums: Sums) -> Floats:
            n = sums["n"]
            variance = (sums["squares"] - sums["sum"] ** 2 / n) / (n - 1)
            for j in methods:
                variance += sums[f"lost {j}"] / n * sums[f"within {j}"] / sums[f"df {j}"].clip(1)
            return np.log(variance)

        se = jackknife(log_variance, terms, counts.sum(axis=2) > 0)[1]
        return np.fmin(se, _LARGEST_LOG_SE)  # NaN too means that one subject has all the variance

    def faults(self, method: Method) -> dict[str, Bools]:
        """Each reason for which some data sets have no limits, with a mask of them."""
        need = (
            "linked limits need at least 2 subjects with a linked pair"
            if self._linked
            else "the limits need at least 2 subjects with readings by both methods"
        )
        masks = {f"{need}, not {count}": self._counted == count for count in (0, 1)}
        masks["all the differences are equal, so their variance cannot be estimated"] = self._flat
        if method == "exact":
            masks["exact intervals need a single reading of each subject by each method"] = (
                self._has_repeats
            )
        return {reason: mask for reason, mask in masks.items() if mask.any()}

    def limits(self, multiplier: float, method: Method, confidence_level: float) -> Floats:
        """For the lower and the upper limit: its estimate, standard error and interval."""
        inner, outer = self.reaches(multiplier, method, (1 - confidence_level) / 2)
        low, high = self.bias - multiplier * self.sd, self.bias + multiplier * self.sd
        se = np.hypot(self.bias_se, multiplier * self._sd_se)
        return np.array(
            [[low, se, low - outer, low + inner], [high, se, high - inner, high + outer]]
        )

    def reaches(self, multiplier: float, method: Method, tail: float) -> Floats:
        """How far a limit's interval reaches towards the bias, and away from it."""
        check_choice("method", method, ("mover", "wald", "exact"))
        if method != "exact":
            of_bias, *of_sd = self.margins(method, tail)
            return np.hypot(of_bias, multiplier * np.array(of_sd))
        from scipy.stats import nct

        # √n (true limit − mean)/s has a noncentral t distribution: Carkeet (2015).
        sizes, which = np.unique(np.nan_to_num(self.subjects, nan=2), return_inverse=True)
        factors = nct.ppf([[tail], [1 - tail]], sizes - 1, multiplier * sizes**0.5) / sizes**0.5
        near, far = factors[:, which]
        return self.sd * np.array([multiplier - near, far - multiplier])

    def multiplier_for(self, room: Floats, method: Method, tail: float) -> Floats:
        """The multiplier at which a limit's one-sided bound lies `room` from the bias, or 0."""
        from scipy.special import nctdtrinc

        sd = self.sd
        if method == "exact":
            root_n = np.sqrt(self.subjects)
            return (nctdtrinc(self.subjects - 1, 1 - tail, root_n * room / sd) / root_n).clip(0)
        # It solves k·sd + √(a² + k²b²) = room.
        a, _, b = self.margins(method, tail)
        reach = np.maximum(room, a)
        with np.errstate(invalid="ignore", divide="ignore"):
            root = np.sqrt((reach**2 - a**2) * b**2 + (a * sd) ** 2)
            return np.where(room <= a, 0, (reach**2 - a**2) / (reach * sd + root))

    def margins(self, method: Method, tail: float) -> tuple[Floats, Floats, Floats]:
        """How far the bias's interval reaches, and how far the SD's reaches below and above it.

        A limit's margin is the hypotenuse of the bias's, and the multiplier times the SD's.
        """
        from scipy.special import ndtri, stdtrit

        if method == "wald":
            t = -stdtrit(self.subjects - 1, tail)
            return t * self.bias_se, t * self._sd_se, t * self._sd_se
        shrunk, grown = self.sd_factors(tail) ** self.stretches
        return -ndtri(tail) * self.bias_se, self.sd * (1 - shrunk), self.sd * (grown - 1)

    def sd_factors(self, tail: float) -> Floats:
        """The SD's lower and upper bound under the normal model, over the SD itself."""
        from scipy.special import chdtri

        below, above = (
            np.linalg.norm(self._shares * (self._df / chdtri(self._df, p) - 1), axis=1)
            for p in (tail, 1 - tail)
        )
        return np.sqrt([(1 - below).clip(0), 1 + above])

    @property
    def _sd_se(self) -> Floats:
        return self.sd * np.sqrt((self._shares**2 / (2 * self._df)).sum(axis=1))
