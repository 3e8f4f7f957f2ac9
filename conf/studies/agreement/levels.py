"""A method for agreement/levels. It receives `estimators.Readings`, with NaN for a missing reading.

Its targets include "bias", "lower_limit", "upper_limit" and "tdi".
"""

import numpy as np
from scipy import stats

from estimators import Readings
from simstudy import Estimate


def mine(data: Readings, *, confidence_level: float) -> dict[str, Estimate]:
    """The t interval on all the pairs, as if a subject's pairs were independent."""
    differences = data.differences[~np.isnan(data.differences)]
    lower, upper = stats.ttest_1samp(differences, 0).confidence_interval(confidence_level)
    return {"bias": Estimate(differences.mean(), lower=lower, upper=upper)}
