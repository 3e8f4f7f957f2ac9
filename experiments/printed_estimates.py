"""Working from a paper's printed estimates, where its data are not at hand."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators import Readings
from simstudy.extend import Printed


def leeway(figure: Callable[[dict[str, float]], Any], inputs: Mapping[str, Printed]) -> Any:
    """The most that the rounding of the printed inputs can move a figure, or a Series of them."""
    printed = {name: each.published for name, each in inputs.items()}
    centre = figure(printed)
    moved = (printed | {name: each.published + each.unit / 2} for name, each in inputs.items())
    return sum(abs(figure(values) - centre) for values in moved)


def readings_with(
    means: ArrayLike, between: np.ndarray, within: np.ndarray, *, subjects: int, readings: int
) -> Readings:
    """Made-up balanced readings whose ML estimates are exactly these.

    `between` and `within` are the two methods' covariance matrices between and within subjects.
    Any other readings with those estimates have the same likelihood under a normal model.
    """
    angles = 2 * math.pi * np.arange(subjects) / subjects

    def scattered(covariance: np.ndarray) -> np.ndarray:
        """A point for each subject round an ellipse, with the mean 0 and this covariance."""
        return np.linalg.cholesky(2 * covariance) @ [np.cos(angles), np.sin(angles)]

    centres = np.reshape(means, (2, 1)) + scattered(between + within / readings)
    contrast = np.arange(readings) - (readings - 1) / 2
    errors = np.multiply.outer(scattered(within), contrast / contrast.std(ddof=1))
    return Readings(*(centres[:, :, None] + errors))
