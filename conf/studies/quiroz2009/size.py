"""A method for quiroz2009/size. It receives `estimators.Readings`, and the target is "tdi"."""

import math

from scipy import stats

from estimators import Readings
from simstudy import Estimate


def mine(
    data: Readings, *, content: float, tolerance: float, confidence_level: float
) -> dict[str, Estimate]:
    """Treat all the differences as independent, and approximate the TDI by z·√(mean square)."""
    differences = data.differences  # one row a subject, one column a reading
    count = differences.size
    tdi = stats.norm.ppf((1 + content) / 2) * math.sqrt((differences**2).mean())
    upper = tdi * math.sqrt(count / stats.chi2.ppf(1 - confidence_level, count))
    return {"tdi": Estimate(tdi, upper=upper, reject=upper < tolerance)}
