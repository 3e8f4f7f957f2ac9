"""A method for choudhary2006/parametric. It receives `estimators.Readings`, one pair a subject.

The targets are the curves "q80" and "q90", with one value for each subject's average.
"""

import numpy as np
from scipy import stats

from estimators import Readings, tolerance_band
from simstudy import Estimate


def mine(
    data: Readings, *, degree: int, variance: str, contents: list[float], confidence_level: float
) -> dict[str, Estimate]:
    """Widen the pointwise band by Bonferroni's rule, as if there were one test a parameter."""
    fit = tolerance_band.fit(data, degree=degree, variance=variance)
    z = stats.norm.ppf(1 - (1 - confidence_level) / len(fit.parameters))
    found = {}
    for content in contents:
        band = tolerance_band.band(fit, content=content, method="pointwise", at=fit.averages)
        upper = band.estimate * np.exp(z * band.log_se)
        found[f"q{100 * content:g}"] = Estimate(band.estimate, upper=upper)
    return found
