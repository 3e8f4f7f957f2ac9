"""The distribution of |X| where X is normal: the total deviation index and coverage probability."""

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import folded
from estimators._core.arrays import Floats


def quantile(content: float, mean: ArrayLike, sd: ArrayLike) -> Floats:
    """The bound that holds the share `content` of |X|: Quiroz & Burdick (2009), eq. 12.

    Checked against `scipy.stats.ncx2.ppf`.

    >>> round(float(quantile(0.95, mean=0, sd=1)), 4)
    1.96
    """
    delta = np.abs(mean) / _checked(sd)
    return np.asarray(sd) * folded.solve(delta.flatten(), content).reshape(delta.shape)


def cdf(bound: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Floats:
    """P(|X| ≤ bound): Quiroz & Burdick (2009), eq. 14."""
    arrays = np.broadcast_arrays(np.maximum(bound, 0), mean, _checked(sd))
    flat = [array.astype(float).ravel() for array in arrays]
    return folded.probabilities(*flat).reshape(arrays[0].shape)[()]


def _checked(sd: ArrayLike) -> Floats:
    values = np.asarray(sd, dtype=float)
    if (values <= 0).any():
        raise ValueError(f"sd must be positive, not {values.min():g}")
    return values
