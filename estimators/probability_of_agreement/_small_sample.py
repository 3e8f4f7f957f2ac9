"""Intervals that keep their level with few subjects. They are not the paper's.

Each takes a t or chi-square distribution in place of the normal, with the degrees of freedom that
the nearest linear model would have. For a gold standard that is exact, and otherwise it was
checked by simulation: the study `agreement/levels`.
"""

from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import check_probability
from estimators._core.readings import Readings


class Sizes(NamedTuple):
    """The numbers of subjects and of readings by each method. A true value counts once."""

    subjects: int
    reference: int
    test: int
    gold_standard: bool

    @classmethod
    def of(cls, data: Readings, gold_standard: bool) -> "Sizes":
        reference, test = (int(np.isfinite(x).sum()) for x in (data.reference, data.test))
        return cls(len(data), len(data) if gold_standard else reference, test, gold_standard)

    @property
    def ratio_df(self) -> float:
        """For the ratio of the two error SDs."""
        return max((self.reference + self.test) / 2 - self.subjects, 1)


def parameter_intervals(
    estimate: Floats, se: Floats, sizes: Sizes, confidence_level: float
) -> tuple[Floats, Floats]:
    """The bounds for (μ, α, β, σs, σ₁, σ₂).

    Maximum likelihood divides a sum of squares by its `terms` and not by its `df`, which is undone
    here. An SD is taken as a scaled chi-square variable, of the size that its standard error shows.
    """
    from scipy.special import chdtri, stdtrit

    check_probability("confidence_level", confidence_level)
    n, tail = sizes.subjects, (1 - confidence_level) / 2
    about_line = sizes.reference + sizes.test - n
    terms = np.array([n, about_line, about_line])
    df = np.maximum(terms - [1, 2, 2], 1)
    margins = -stdtrit(df, tail) * np.sqrt(terms / df) * se[:3]

    sds = estimate[3:]
    terms = (sds / se[3:]) ** 2 / 2
    spent = np.array([1, 0, 2] if sizes.gold_standard else [1, 0.5, 0.5])
    df = np.maximum(terms - spent, terms / 3)
    with np.errstate(divide="ignore", over="ignore"):  # an SD that is all but unknown has no bound
        below, above = (sds * np.sqrt(terms / chdtri(df, p)) for p in (tail, 1 - tail))
    return np.r_[estimate[:3] - margins, below], np.r_[estimate[:3] + margins, above]
