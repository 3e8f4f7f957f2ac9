"""A method for agreement/methods. It receives `estimators.Readings`, with NaN for a gap.

It may return any target that the model has a truth for, such as "bias" or "tdi".
"""

import numpy as np
from scipy import stats

from estimators import Readings
from simstudy import Estimate


def mine(data: Readings, *, confidence_level: float) -> dict[str, Estimate]:
    """The median of the subjects' mean differences, with the interval of the sign test."""
    paired = np.isfinite(data.differences).any(axis=1)
    means = np.sort(np.nanmean(data.differences[paired], axis=1))
    ends = np.r_[-np.inf, means, np.inf]
    rank = int(stats.binom.ppf((1 - confidence_level) / 2, len(means), 0.5))
    return {"bias": Estimate(np.median(means), lower=ends[rank], upper=ends[-1 - rank])}
