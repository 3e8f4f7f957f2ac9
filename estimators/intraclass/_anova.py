"""The two-way analysis of variance of subjects by raters, and the correlations that it gives.

The table has each subject's mean by each rater. With repeated readings, the variance that those
means lost by averaging is added to the error, so that the correlation is that of single readings.
"""

from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jackknife import Sums


class MeanSquares(NamedTuple):
    """MS_R, MS_C and MS_E of McGraw & Wong (1996), for n subjects and k raters."""

    n: Floats
    k: int
    subjects: Floats
    raters: Floats
    error: Floats
    averaged_out: Floats
    averaged_out_df: Floats

    def disagreement(self, *, with_bias: bool) -> list[tuple[Floats, Floats]]:
        """A reading's variance about its subject's mean, as independent terms with their df."""
        n, k = self.n, self.k
        error_df = (n - 1) * (k - 1)
        terms = [(self.averaged_out, self.averaged_out_df)]
        if not with_bias:
            return [(self.error, error_df), *terms]
        return [(self.error * (1 - 1 / n), error_df), (self.raters / n, np.array(k - 1)), *terms]

    def correlation(self, *, with_bias: bool, divisor: Floats | float = 1) -> Floats:
        """ICC(A,1) or ICC(C,1) of their Table 4, with MS_R divided by the `divisor`."""
        between = (self.subjects / divisor - self.error) / self.k
        return between / (between + sum(term for term, _ in self.disagreement(with_bias=with_bias)))

    def interval(self, confidence_level: float, *, with_bias: bool) -> Floats:
        """Their Table 7, whose limits are the correlation with MS_R divided by a quantile of F.

        At the true correlation ρ, MS_R estimates MS_E + kρ/(1 − ρ) times the `disagreement`. That
        sum has the degrees of freedom of Satterthwaite (1946).
        """
        from scipy.special import fdtri

        rho = self.correlation(with_bias=with_bias)
        weight = self.k * rho / (1 - rho)
        (error, error_df), *others = self.disagreement(with_bias=with_bias)
        terms = [(self.error + weight * error, error_df), *((weight * x, df) for x, df in others)]
        df = sum(x for x, _ in terms) ** 2 / sum(x**2 / df for x, df in terms)
        tail = (1 - confidence_level) / 2
        divisors = (fdtri(self.n - 1, df, p) for p in (1 - tail, tail))
        return np.array([self.correlation(with_bias=with_bias, divisor=f) for f in divisors])


def rows_terms(counts: Floats, means: Floats, squares: Floats) -> Sums:
    """Each row's part of the sums. The arrays have the raters along their last axis."""
    terms = {"n": np.ones(means.shape[:-1]), "squares": (means**2).sum(axis=-1)}
    terms["squared_total"] = means.sum(axis=-1) ** 2
    for j in range(means.shape[-1]):
        terms[f"sum {j}"] = means[..., j]
        terms[f"within {j}"] = squares[..., j]
        terms[f"df {j}"] = counts[..., j] - 1
        terms[f"lost {j}"] = 1 - 1 / counts[..., j].clip(1)
    return terms


def mean_squares(sums: Sums, k: int) -> MeanSquares:
    n = sums["n"]
    totals, within, df, lost = (
        np.array([sums[f"{name} {j}"] for j in range(k)])
        for name in ("sum", "within", "df", "lost")
    )
    of_mean = totals.sum(axis=0) ** 2 / (n * k)
    of_subjects = sums["squared_total"] / k - of_mean
    of_raters = (totals**2).sum(axis=0) / n - of_mean
    of_error = (sums["squares"] - of_mean - of_subjects - of_raters).clip(0)
    averaged_out = within / df.clip(1) * lost / (n * k)
    spread = (averaged_out**2 / df.clip(1)).sum(axis=0)
    return MeanSquares(
        n=n,
        k=k,
        subjects=of_subjects / (n - 1),
        raters=of_raters / (k - 1),
        error=of_error / ((n - 1) * (k - 1)),
        averaged_out=averaged_out.sum(axis=0),
        averaged_out_df=np.where(spread > 0, averaged_out.sum(axis=0) ** 2 / spread, 1),
    )
