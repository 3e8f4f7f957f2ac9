"""A smooth curve through the points of a sampled design."""

import numpy as np

from simstudy._measures.outcomes import Floats

_POINTS = 60


def smooth(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Points along the local linear regression of y on x, with a Gaussian kernel.

    The bandwidth shrinks as the fifth root of the number of points, and is widened wherever it
    would not reach the third nearest value of x.
    """
    levels = np.unique(x)
    if len(levels) < 3:
        return np.empty(0), np.empty(0)
    places = np.linspace(levels[0], levels[-1], _POINTS)
    third_nearest = np.partition(np.abs(levels - places[:, None]), 2, axis=1)[:, 2]
    bandwidths = np.maximum(x.std() * len(x) ** -0.2, third_nearest / 2)
    offsets = (x - places[:, None]) / bandwidths[:, None]
    weights = np.exp(-(offsets**2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    centres = (weights * offsets).sum(axis=1)
    centred = offsets - centres[:, None]
    slopes = (weights * centred) @ y / (weights * centred**2).sum(axis=1)
    return places, (weights @ y - slopes * centres).clip(y.min(), y.max())
