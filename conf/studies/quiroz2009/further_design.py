"""A method for quiroz2009/further_design. It receives `estimators.Readings`.

The target is "tdi", and its null hypothesis is that the TDI is at least the tolerance.
"""

import numpy as np
from scipy import stats

from estimators import Readings
from simstudy import Estimate


def mine(
    data: Readings, *, content: float, tolerance: float, confidence_level: float
) -> dict[str, Estimate]:
    """The sign test on each subject's first pair, which assumes no normal distribution."""
    sizes = np.abs(data.differences[:, 0])
    within = int((sizes < tolerance).sum())
    p_value = stats.binom.sf(within - 1, len(sizes), content)
    return {"tdi": Estimate(np.quantile(sizes, content), reject=p_value <= 1 - confidence_level)}
