"""The one-way random model for paired differences: Quiroz & Burdick (2009), eq. 7."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators import folded_normal
from estimators._core import folded
from estimators._core.arrays import Floats
from estimators._core.errors import DataError, check_positive
from estimators._core.jit import kernel
from estimators._core.readings import Readings, ReadingsBlock
from estimators._core.result import Result


class Anova(NamedTuple):
    """The sufficient statistics of Table 2, in a form that kernels take."""

    subjects: int
    readings: int
    mean: float
    ss_between: float
    ss_within: float


def anova(data: Readings) -> Anova:
    """Table 2 for the linked pairs, of which every subject must have equally many."""
    differences = data.differences
    paired = ~np.isnan(differences)
    counts = paired.sum(axis=1)
    if counts.min() != counts.max() or counts.min() == 0:
        fewest, most = counts.argmin(), counts.argmax()
        raise DataError(
            "the TDI's bounds need equally many linked pairs from every subject, but subject "
            f"{data.subjects[fewest]} has {counts[fewest]} and subject {data.subjects[most]} has "
            f"{counts[most]}"
        )
    scale = max(np.nanmax(np.abs(data.reference)), np.nanmax(np.abs(data.test)))
    if len(data) > 1 and np.ptp(differences[paired]) <= 1e-14 * scale:
        raise DataError("all the differences are equal, so their variance cannot be estimated")
    return _anovas(differences[paired].reshape(1, len(data), -1))[0]


def block_anovas(block: ReadingsBlock) -> list[Anova]:
    differences = block.test - block.reference
    if np.isnan(differences).any():
        return [anova(block[i]) for i in range(len(block))]
    return _anovas(differences)


def _anovas(differences: Floats) -> list[Anova]:
    _, subjects, readings = differences.shape
    if subjects < 2:
        raise DataError(f"the TDI's bounds need at least 2 subjects, not {subjects}")
    subject_means = differences.mean(axis=2)
    means = subject_means.mean(axis=1)
    between = readings * ((subject_means - means[:, None]) ** 2).sum(axis=1)
    within = ((differences - subject_means[:, :, None]) ** 2).sum(axis=(1, 2))
    return [Anova(subjects, readings, *row) for row in np.c_[means, between, within].tolist()]


@kernel(inline=True, relaxed=True)
def expected_mean_squares(table: Anova) -> tuple[float, float]:
    """The ML estimates of θ_I = nγ_I + γ_E and θ_E = γ_E.

    Table 3 lets γ_I be negative. The maximum is then at γ_I = 0, which leaves σ²_D as it was.
    """
    s, n = table.subjects, table.readings
    pooled = (table.ss_between + table.ss_within) / (s * n)
    if n == 1:
        return pooled, pooled
    return max(table.ss_between / s, pooled), min(table.ss_within / (s * (n - 1)), pooled)


@kernel(inline=True, relaxed=True)
def tdi_with_log_se(cubics: Floats, table: Anova) -> tuple[float, float]:
    """The ML estimate of the TDI κ, and the delta-method standard error of ln κ.

    This is eq. 28 with the Appendix's misprints corrected; docs/papers/quiroz2009.md lists them.
    """
    s, n = table.subjects, table.readings
    between, within = expected_mean_squares(table)
    variance = (table.ss_between + table.ss_within) / (s * n)
    sd = math.sqrt(variance)
    delta = abs(table.mean) / sd
    h, by_mean = folded.look_up(cubics, delta)
    by_sd = h - delta * by_mean
    var_of_mean = between / (s * n)
    var_of_sd = (between**2 + (n - 1) * within**2) / (2 * s * n * n * variance)
    return sd * h, math.sqrt(by_mean**2 * var_of_mean + by_sd**2 * var_of_sd) / (sd * h)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The analysis of variance (Table 2) and ML estimates (Table 3) for the differences.

    With one pair a subject the two variance components cannot be told apart, and are NaN.
    """

    subjects: int
    readings: int
    between_mean_square: float
    within_mean_square: float
    mean: float
    between_variance: float
    within_variance: float
    variance: float
    noncentrality: float
    content: float
    tdi: float
    log_tdi_se: float

    def coverage_probability(self, tolerance: float) -> float:
        """The estimated share of differences within ±tolerance (eq. 14)."""
        check_positive("tolerance", tolerance)
        return float(folded_normal.cdf(tolerance, self.mean, math.sqrt(self.variance)))


def fit(data: Readings, *, content: float = 0.9) -> Fit:
    """Estimate the TDI by maximum likelihood: Quiroz & Burdick (2009), Table 3 and eq. 12.

    Checked against the paper's Tables 6 and 7 and an independent implementation.

    >>> data = Readings([[10, 11], [20, 22], [30, 29]], [[11, 13], [19, 22], [33, 31]])
    >>> round(fit(data, content=0.9).tdi, 3)
    2.898
    """
    table = anova(data)
    s, n = table.subjects, table.readings
    between, within = expected_mean_squares(table) if n > 1 else (math.nan, math.nan)
    variance = (table.ss_between + table.ss_within) / (s * n)
    return Fit(
        subjects=s,
        readings=n,
        between_mean_square=table.ss_between / (s - 1),
        within_mean_square=table.ss_within / (s * (n - 1)) if n > 1 else math.nan,
        mean=table.mean,
        between_variance=(between - within) / n,
        within_variance=within,
        variance=variance,
        noncentrality=table.mean**2 / variance,
        content=content,
        tdi=float(folded_normal.quantile(content, table.mean, math.sqrt(variance))),
        log_tdi_se=tdi_with_log_se(folded.table(content), table)[1],
    )
