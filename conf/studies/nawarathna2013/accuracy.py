"""A method for nawarathna2013/accuracy. It receives `estimators.Readings`.

The targets include "beta1", "beta2", "delta1" and "delta2"; docs/papers/nawarathna2013.md has all.
"""

import numpy as np
from scipy import stats

from estimators import Readings
from simstudy import Estimate


def mine(data: Readings, *, confidence_level: float) -> dict[str, Estimate]:
    """Estimate each δ as the slope of the subjects' log SDs on the log of their magnitudes."""
    magnitude = np.log(np.abs(data.reference.mean(axis=1)))  # one row a subject
    t = stats.t.ppf((1 + confidence_level) / 2, len(data) - 2)
    found = {}
    for target, readings in (("delta1", data.reference), ("delta2", data.test)):
        line = stats.linregress(magnitude, np.log(readings.std(axis=1, ddof=1)))
        slope, se = line.slope, line.stderr
        found[target] = Estimate(slope, se=se, lower=slope - t * se, upper=slope + t * se)
    return found
