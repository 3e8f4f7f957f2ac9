"""The limits, and their confidence intervals: section 2 of Stevens, Steiner & MacKay (2017).

Each subject gives one difference of means. The variance of a difference between single readings is
the variance of those, plus the part of each within-subject variance that the averaging removed:

    s² = s²(differences of means) + Σ (1 − mean(1/readings)) s²(within).

That is a sum of independent mean squares, from which both kinds of interval follow.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import DataError, check_choice, check_positive, check_probability
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators._core.subjects import summarise

if TYPE_CHECKING:
    import pandas as pd

Method: TypeAlias = Literal["mover", "wald"]

_ROUNDING = 1e-14


@dataclass(frozen=True, repr=False, eq=False)
class Interval(Result):
    """An estimate, its standard error, and its two-sided confidence interval."""

    estimate: float
    se: float
    lower: float
    upper: float


@dataclass(frozen=True, repr=False, eq=False)
class Limits(Result):
    """The limits are `bias` ∓ `multiplier` × `sd`, for test minus reference.

    `averages` and `differences` have a value for each of the `subjects` that were used.
    """

    subjects: int
    bias: Interval
    sd: float
    lower_limit: Interval
    upper_limit: Interval
    multiplier: float
    linked: bool
    method: Method
    confidence_level: float
    averages: Floats = field(repr=False)
    differences: Floats = field(repr=False)
    data: Readings = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A row for the bias and each limit: `estimate`, `se`, `lower` and `upper`."""
        import pandas as pd

        rows = {name: vars(getattr(self, name)) for name in ("bias", "lower_limit", "upper_limit")}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def __repr__(self) -> str:
        reference, test = self.data.methods
        limits = f"bias ± {self.multiplier:.4g} × {self.sd:.6g}"
        intervals = f"{100 * self.confidence_level:g}% two-sided {self.method} intervals"
        head = f"Limits({test} − {reference}; {self.subjects} subjects; {limits}; {intervals})"
        return f"{head}\n{self.to_frame().to_string(float_format='{:.6g}'.format)}"


class _Components(NamedTuple):
    """`variances` sum to s², the first being between subjects, and have `df` each."""

    averages: Floats
    differences: Floats
    variances: Floats
    df: Floats


def fit(
    data: Readings,
    *,
    content: float = 0.95,
    multiplier: float | None = None,
    linked: bool = False,
    method: Method = "mover",
    confidence_level: float = 0.95,
) -> Limits:
    """The limits of agreement between single readings, from any numbers of readings a subject.

    `multiplier`, such as 1.96 or 2, replaces the normal quantile for the `content`. Repeated
    readings are taken to be of an unchanging true value. Where it changes from one pair of readings
    to the next, `linked` uses only the differences within pairs.

    The bias has a t interval. For a limit, `method` "mover" (the method of variance estimates
    recovery) combines the bias's interval with chi-square intervals for the variances, and "wald"
    is the limit ± t standard errors, which is too short on the outer side in small samples.

    >>> limits = fit(Readings([10, 20, 30, 40], [11, 19, 33, 41]), multiplier=2)
    >>> round(limits.lower_limit.estimate, 3), round(limits.upper_limit.estimate, 3)
    (-2.266, 4.266)
    """
    from scipy import special

    check_probability("content", content)
    check_probability("confidence_level", confidence_level)
    check_choice("method", method, ("mover", "wald"))
    multiplier = -float(special.ndtri((1 - content) / 2)) if multiplier is None else multiplier
    check_positive("multiplier", multiplier)
    parts = _components(data, linked)
    n, tail = len(parts.differences), (1 - confidence_level) / 2
    bias, sd = float(parts.differences.mean()), math.sqrt(parts.variances.sum())
    if sd <= _ROUNDING * np.abs(parts.averages).max():
        raise DataError("all the differences are equal, so their variance cannot be estimated")

    shares, t = parts.variances / sd**2, -float(special.stdtrit(n - 1, tail))
    bias_se, reach = math.sqrt(parts.variances[0] / n), multiplier * sd
    se = math.hypot(bias_se, reach * math.sqrt((shares**2 / (2 * parts.df)).sum()))
    inner = outer = t * se
    if method == "mover":
        of_bias = special.ndtri(tail) * bias_se
        inner, outer = (math.hypot(of_bias, reach * m) for m in _sd_margins(shares, parts.df, tail))
    low, high = bias - reach, bias + reach
    return Limits(
        subjects=n,
        bias=Interval(bias, bias_se, bias - t * bias_se, bias + t * bias_se),
        sd=sd,
        lower_limit=Interval(low, se, low - outer, low + inner),
        upper_limit=Interval(high, se, high - inner, high + outer),
        multiplier=multiplier,
        linked=linked,
        method=method,
        confidence_level=confidence_level,
        averages=parts.averages,
        differences=parts.differences,
        data=data,
    )


def _components(data: Readings, linked: bool) -> _Components:
    """Linked pairs are summarised as differences and averages, and otherwise as two methods."""
    pairs = np.isfinite(data.differences).any(axis=1).sum()
    if linked and pairs < 2:
        raise DataError(f"linked limits need at least 2 subjects with a linked pair, not {pairs}")
    counts, means, squares = summarise(
        Readings(data.differences, data.averages) if linked else data
    )
    used = (counts > 0).all(axis=1)
    if (n := used.sum()) < 2:
        raise DataError(
            f"the limits need at least 2 subjects with readings by both methods, not {n}"
        )
    first, second = means[used].T
    differences, averages = (first, second) if linked else (second - first, (first + second) / 2)
    terms = [(differences.var(ddof=1), n - 1)]
    for j in range(1 if linked else 2):
        if (lost := 1 - (1 / counts[used, j]).mean()) > 0:
            df = np.maximum(counts[:, j] - 1, 0).sum()
            terms.append((lost * squares[:, j].sum() / df, df))
    return _Components(averages, differences, *np.transpose(terms))


def _sd_margins(shares: Floats, df: Floats, tail: float) -> tuple[float, float]:
    """How far the interval for the SD reaches below and above it, in units of the SD."""
    from scipy.special import chdtri

    below, above = (math.hypot(*shares * (df / chdtri(df, p) - 1)) for p in (tail, 1 - tail))
    return 1 - math.sqrt(max(1 - below, 0)), math.sqrt(1 + above) - 1
