"""The mean of a series that is observed on n replicates, and predicted on all N.

This is the difference estimator of survey sampling, which is also known as a control variate and
as prediction-powered inference (Angelopoulos, Bates, Fannjiang, Jordan & Zrnic 2023). With y
observed and f predicted, a replicate's pseudo-value is f + (y − f)·N/n if it was fitted, and
otherwise f. Their mean estimates that of y however poor f is, provided that no replicate's
prediction was made from its own y.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from simstudy._measures.outcomes import Floats, Mask


class Linearised(NamedTuple):
    """A figure, and what each replicate adds to its error, as the delta method needs."""

    value: float
    influence: Floats
    least_mcse: float = 0.0

    @property
    def mcse(self) -> float:
        sampled = float(self.influence.std(ddof=1)) / math.sqrt(len(self.influence))
        return max(sampled, self.least_mcse)

    def root(self) -> "Linearised":
        root = math.sqrt(self.value) if self.value > 0 else math.nan
        return Linearised(root, self.influence / (2 * root))

    def over(self, divisor: "Linearised") -> "Linearised":
        ratio = self.value / divisor.value
        return Linearised(ratio, (self.influence - ratio * divisor.influence) / divisor.value)


@dataclass(frozen=True)
class PredictedSeries:
    """One series of one target. Each array has an entry for each of the N replicates."""

    replicates: np.ndarray  # their numbers, in order
    is_fitted: Mask
    observed: Floats  # NaN where there is no fit, or the fit gave no value
    predicted: Floats
    chance: Floats  # the predicted chance that a fit gives a value
    residual_sd: Floats  # what the prediction of a 0 or 1 leaves open, and 0 for other series

    @classmethod
    def known(cls, replicates: np.ndarray, observed: Floats, stored: Floats) -> Self:
        """The series of a method that ran on every replicate, and so predicts itself.

        It does so as it was `stored`, since a view may have changed it where a slow fit failed.
        """
        size, has_value = len(observed), np.isfinite(stored)
        predicted = np.where(has_value, stored, 0)
        is_fitted = np.ones(size, bool)
        return cls(replicates, is_fitted, observed, predicted, has_value * 1.0, np.zeros(size))

    @property
    def fits(self) -> int:
        return int(self.is_fitted.sum())

    def mean(self) -> Linearised:
        """The mean among the fits that give a value, which is a ratio of two means.

        The fits that fail are no random sample. To drop them would leave the predictions as a mean
        over all the data sets, and the corrections as a mean over some.
        """
        has_value = ~np.isnan(self.observed)
        values = np.where(has_value, self.observed, 0)
        totals = self._pseudo_values(values, self.predicted * self.chance)
        counts = self._pseudo_values(has_value * 1.0, self.chance)
        value = float(totals.mean() / counts.mean())
        influence = (totals - value * counts) / counts.mean()
        return Linearised(value, influence, math.sqrt(self._variance_of_correction()))

    def share(self) -> Linearised:
        """The mean of a series of 0 and 1.

        A few fits may by chance have none of the rare outcomes that the predictions get wrong. So
        the error is at least what the predictions themselves imply, and that of one such outcome.
        """
        value, influence, _ = self.mean()
        value = min(max(value, 0.0), 1.0)
        implied = value * (1 - value) / len(influence) + self._variance_of_correction()
        return Linearised(value, influence, max(math.sqrt(implied), 1 / (self.fits + 1)))

    def minus(self, other: "PredictedSeries") -> "PredictedSeries":
        """The paired differences, which have a value where both fits have one.

        If no fit fails and both methods have the same fits, their pseudo-values are the differences
        of the two methods' own.
        """
        ours, theirs = self._among(other.replicates), other._among(self.replicates)
        return PredictedSeries(
            ours.replicates,
            ours.is_fitted & theirs.is_fitted,
            ours.observed - theirs.observed,
            ours.predicted - theirs.predicted,
            ours.chance * theirs.chance,
            np.abs(ours.residual_sd - theirs.residual_sd),  # the least that it can be
        )

    def _among(self, replicates: np.ndarray) -> "PredictedSeries":
        kept = np.isin(self.replicates, replicates)
        arrays = (getattr(self, field.name) for field in dataclasses.fields(self))
        return PredictedSeries(*(array[kept] for array in arrays))

    def _pseudo_values(self, observed: Floats, predicted: Floats) -> Floats:
        weight = len(predicted) / self.fits
        return predicted + np.where(self.is_fitted, (observed - predicted) * weight, 0)

    def _variance_of_correction(self) -> float:
        return float(np.mean(self.residual_sd**2)) * (1 / self.fits - 1 / len(self.replicates))
