"""The one-way random model for paired differences: Quiroz & Burdick (2009), eq. 7."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators import folded_normal
from estimators._core import folded
from estimators._core.arrays import Floats, Ints
from estimators._core.errors import DataError, check_positive
from estimators._core.jit import kernel
from estimators._core.readings import Readings
from estimators._core.result import Result


class Anova(NamedTuple):
    """The sufficient statistics of Table 2, in a form that kernels take.

    The paper has equally many pairs from each subject. Otherwise this is the analysis of unweighted
    means, in which `readings` is the harmonic mean of the numbers of pairs.
    """

    subjects: int
    readings: float
    mean: float
    ss_between: float
    ss_within: float
    within_df: float


class Differences(NamedTuple):
    """`design` has a row for each number of pairs: that number, and how many subjects have it."""

    table: Anova
    design: Floats


def summarised(data: Readings, within_df: float | None = None) -> Differences:
    """The linked pairs. A subject without one is left out.

    With `within_df`, the mean square within subjects is given no more degrees of freedom than that.
    """
    differences = data.differences
    paired = ~np.isnan(differences)
    counts = paired.sum(axis=1)
    differences, counts = differences[counts > 0], counts[counts > 0]
    if len(counts) < 2:
        raise DataError(f"the TDI needs at least 2 subjects with a linked pair, not {len(counts)}")
    scale = max(np.nanmax(np.abs(data.reference)), np.nanmax(np.abs(data.test)))
    if np.nanmax(differences) - np.nanmin(differences) <= 1e-14 * scale:
        raise DataError("all the differences are equal, so their variance cannot be estimated")
    table, design = summaries(differences[None], counts)[0]
    if within_df is not None:
        check_positive("within_df", within_df)
        if within_df < table.within_df:
            ss_within = table.ss_within * max(within_df, 1) / table.within_df
            table = table._replace(ss_within=ss_within, within_df=max(float(within_df), 1.0))
    return Differences(table, design)


def summaries(differences: Floats, counts: Ints) -> list[Differences]:
    """For data sets whose subjects have these `counts` of pairs."""
    design = np.column_stack(np.unique_counts(counts)).astype(float)
    readings = float(design[0, 0] if len(design) == 1 else 1 / (1 / counts).mean())
    subject_means = np.nansum(differences, axis=2) / counts
    means = subject_means.mean(axis=1)
    between = readings * ((subject_means - means[:, None]) ** 2).sum(axis=1)
    within = np.nansum((differences - subject_means[:, :, None]) ** 2, axis=(1, 2))
    subjects, df = len(counts), float((counts - 1).sum())
    return [
        Differences(Anova(subjects, readings, mean, ss_between, ss_within, df), design)
        for mean, ss_between, ss_within in np.c_[means, between, within].tolist()
    ]


@kernel(inline=True, relaxed=True)
def total_variance(table: Anova) -> float:
    """σ²_D: the variance of the subjects' means, and the part of γ_E that averaging removed."""
    s, n = table.subjects, table.readings
    return (table.ss_between / s + (n - 1) * table.ss_within / max(table.within_df, 1.0)) / n


@kernel(inline=True, relaxed=True)
def expected_mean_squares(table: Anova) -> tuple[float, float]:
    """The ML estimates of θ_I = nγ_I + γ_E and θ_E = γ_E.

    Table 3 lets γ_I be negative. The maximum is then at γ_I = 0, which leaves σ²_D as it was.
    """
    pooled = total_variance(table)
    if table.within_df == 0:
        return pooled, pooled
    between, within = table.ss_between / table.subjects, table.ss_within / table.within_df
    return max(between, pooled), min(within, pooled)


@kernel(relaxed=True)
def tdi_with_log_se(cubics: Floats, table: Anova) -> tuple[float, float]:
    """The ML estimate of the TDI κ, and the delta-method standard error of ln κ."""
    sd = math.sqrt(total_variance(table))
    delta = abs(table.mean) / sd
    h, by_mean = folded.look_up(cubics, delta)
    return sd * h, standard_error(table, by_mean, h - delta * by_mean) / (sd * h)


@kernel
def point_estimates(cubics: Floats, tables: Floats) -> Floats:
    """From a row for each data set's `Anova`, rows of μ̂_D, its SE and df, σ̂_D, κ̂ and its SE."""
    estimates = np.empty((6, len(tables)))
    for i in range(len(tables)):
        s, n, mean, ss_between, ss_within, within_df = tables[i]
        table = Anova(int(s), n, mean, ss_between, ss_within, within_df)
        tdi, log_se = tdi_with_log_se(cubics, table)
        estimates[0, i], estimates[1, i] = mean, math.sqrt(ss_between / ((s - 1) * s * n))
        estimates[2, i], estimates[3, i] = s - 1, math.sqrt(total_variance(table))
        estimates[4, i], estimates[5, i] = tdi, tdi * log_se
    return estimates


@kernel(inline=True, relaxed=True)
def standard_error(table: Anova, by_mean: float, by_sd: float) -> float:
    """That of an estimate with these derivatives in μ_D and σ_D.

    This is eq. 28 with the Appendix's misprints corrected; docs/papers/quiroz2009.md lists them.
    """
    s, n = table.subjects, table.readings
    between, within = expected_mean_squares(table)
    if table.within_df != s * (n - 1):  # unequal numbers of pairs have no ML boundary to keep to
        between, within = table.ss_between / s, table.ss_within / table.within_df
    var_of_mean = between / (s * n)
    of_within = ((n - 1) * within) ** 2 / max(table.within_df, 1.0)
    var_of_sd = (between**2 / s + of_within) / (2 * n * n * total_variance(table))
    return math.sqrt(by_mean**2 * var_of_mean + by_sd**2 * var_of_sd)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The analysis of variance (Table 2) and ML estimates (Table 3) for the differences.

    With one pair a subject the two variance components cannot be told apart, and are NaN.
    `readings` is the number of pairs a subject, or where the numbers differ their harmonic mean.
    """

    subjects: int
    readings: float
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

    With unequal numbers of pairs each subject has the same weight, and the estimates are by
    moments. Checked against the paper's Tables 6 and 7 and an independent implementation.

    >>> data = Readings([[10, 11], [20, 22], [30, 29]], [[11, 13], [19, 22], [33, 31]])
    >>> round(fit(data, content=0.9).tdi, 3)
    2.898
    """
    table = summarised(data).table
    s, n = table.subjects, table.readings
    between, within = expected_mean_squares(table) if n > 1 else (math.nan, math.nan)
    variance = total_variance(table)
    return Fit(
        subjects=s,
        readings=int(n) if n.is_integer() else n,
        between_mean_square=table.ss_between / (s - 1),
        within_mean_square=table.ss_within / table.within_df if n > 1 else math.nan,
        mean=table.mean,
        between_variance=(between - within) / n,
        within_variance=within,
        variance=variance,
        noncentrality=table.mean**2 / variance,
        content=content,
        tdi=float(folded_normal.quantile(content, table.mean, math.sqrt(variance))),
        log_tdi_se=tdi_with_log_se(folded.table(content), table)[1],
    )
