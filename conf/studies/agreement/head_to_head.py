"""A method for agreement/head_to_head. It receives `estimators.Readings`.

The targets are "bias", "tdi" with an upper bound, and "coverage_probability" with a lower bound.
A method may return any of them.
"""

import numpy as np

from estimators import Readings
from simstudy import Estimate


def mine(
    data: Readings,
    *,
    rng: np.random.Generator,
    content: float,
    tolerance: float,
    confidence_level: float,
) -> dict[str, Estimate]:
    """The sample's quantile and share, with percentile bounds from resamples of the subjects."""
    sizes = np.abs(data.differences)  # one row a subject, one column a linked pair
    resamples = sizes[rng.integers(len(data), size=(199, len(data)))].reshape(199, -1)
    upper = np.quantile(np.quantile(resamples, content, axis=1), confidence_level)
    lower = np.quantile((resamples <= tolerance).mean(axis=1), 1 - confidence_level)
    return {
        "tdi": Estimate(np.quantile(sizes, content), upper=upper),
        "coverage_probability": Estimate((sizes <= tolerance).mean(), lower=lower),
    }
