"""A method for agreement/head_to_head. It receives `estimators.Readings`.

The targets are "bias", "tdi" with an upper bound, "coverage_probability" and "ccc" with lower
bounds, "intercept" and "slope". A method may return any of them. A missing reading is NaN.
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
    sizes = np.abs(data.differences)  # one row a subject, and NaN where a pair is not complete
    sizes = sizes[np.isfinite(sizes).any(axis=1)]
    resamples = sizes[rng.integers(len(sizes), size=(199, len(sizes)))].reshape(199, -1)
    quantile = np.quantile if data.is_balanced else np.nanquantile  # which is far slower
    tdis = quantile(resamples, content, axis=1)
    shares = (resamples <= tolerance).sum(axis=1) / np.isfinite(resamples).sum(axis=1)
    pairs = sizes[np.isfinite(sizes)]
    tdi, share = np.quantile(pairs, content), np.mean(pairs <= tolerance)
    return {
        "tdi": Estimate(tdi, upper=np.quantile(tdis, confidence_level)),
        "coverage_probability": Estimate(share, lower=np.quantile(shares, 1 - confidence_level)),
    }
