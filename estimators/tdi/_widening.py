"""Raising a bound on the TDI where the differences are not those of the paper's normal model.

This is not in Quiroz & Burdick (2009), and is checked by the study `agreement/levels`. The model
can fail in two ways. If some subjects are noisier than others, the SD is less certain than the
model says. And if the differences have long tails or are coarsely rounded, the true TDI lies above
that of a normal distribution with their mean and SD.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators._core import folded
from estimators._core.arrays import Floats
from estimators._core.readings import ReadingsBlock
from estimators._core.widening import small_sample_term
from estimators.limits_of_agreement._components import Components
from estimators.tdi._model import Anova, tdi_with_log_se, total_variance
from estimators.tdi._without_draws import DistributionFree

_MOST_KURTOSIS = 1.5
_PLAINLY = NormalDist().inv_cdf(0.95)  # standard errors, by which an observed TDI must be larger


class Widening(NamedTuple):
    """For one data set: the factor for its SD's upper bound, and its differences' distribution.

    The absolute differences are the `sizes` in rising order, and `shares` of them lie below each.
    """

    sd_factor: float
    excess_kurtosis: float
    shares: Floats
    sizes: Floats

    def factor(self, table: Anova, content: float) -> float:
        """What the normal model's upper bound is multiplied by."""
        cubics, sd = folded.table(content), math.sqrt(total_variance(table))
        tdi, log_se = tdi_with_log_se(cubics, table)
        factor = 1.0
        if self.sd_factor > 1:
            sds = np.array([sd, sd * self.sd_factor])
            plain, wider = folded.tabulated_quantiles(cubics, np.full(2, abs(table.mean)), sds)
            factor = float(wider / plain)

        # Long tails move a normal quantile z by (z³ − 3z)/24 for each unit of excess kurtosis:
        # Cornish & Fisher (1937). A small sample understates the kurtosis.
        z = (tdi - abs(table.mean)) / sd
        kurtosis = self.excess_kurtosis * (1 + small_sample_term(table.subjects))
        for_tails = 1 + max(z**3 - 3 * z, 0) / 24 * float(kurtosis) * sd / tdi
        observed = float(np.interp(content, self.shares, self.sizes)) / tdi
        is_plain = math.log(max(observed, 1)) > _PLAINLY * log_se * _relative_error(content)
        return factor * max(for_tails, observed if is_plain else 1)


def widenings(
    block: ReadingsBlock, confidence_level: float, within_df: float | None = None
) -> list[Widening]:
    """One for each data set of the block."""
    parts = Components(block, linked=True, robust=True, within_df=within_df)
    sd_factors = parts.sd_factors(1 - confidence_level)[1] ** (parts.stretches[1] - 1)
    differences = block.test - block.reference
    observed = DistributionFree(differences, confidence_level)
    kurtoses = _excess_kurtoses(differences - parts.bias[:, None, None])
    return [
        Widening(sd_factors[i], kurtoses[i], *observed.distribution(i)) for i in range(len(block))
    ]


def _excess_kurtoses(centred: Floats) -> Floats:
    """Of each data set, kept from 0 to where the expansion of Cornish & Fisher still holds."""
    count = np.isfinite(centred).sum(axis=(1, 2))
    with np.errstate(all="ignore"):  # a data set that has no bound gets NaN
        squares = (centred / np.nanmax(np.abs(centred), axis=(1, 2), keepdims=True, initial=0)) ** 2
        kurtosis = count * np.nansum(squares**2, axis=(1, 2)) / np.nansum(squares, axis=(1, 2)) ** 2
    return (kurtosis - 3).clip(0, _MOST_KURTOSIS)


def _relative_error(content: float) -> float:
    """For normal data, the SD of log(observed TDI / model's TDI), in the model's standard errors.

    With no bias the model's log TDI has the variance 1/2n, and a sample quantile has p(1 − p)/nf².
    The model is efficient, so the variance of their difference is the difference of those.
    """
    z = NormalDist().inv_cdf((1 + content) / 2)
    return math.sqrt(2 * content * (1 - content) / (2 * z * NormalDist().pdf(z)) ** 2 - 1)
