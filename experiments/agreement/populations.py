"""The five papers' models in one form, with any law for their errors, and what is true of them.

A subject has a standard normal magnitude z. Given z, the reference method's true value is fixed,
the test method's is normal, and a linked pair's errors are sums of two independent draws from the
law of the errors. Each law is a mixture of normals. So a difference is one too, and its
distribution needs only a sum over the components.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators import ReadingsBlock, heteroscedastic, kronecker


class Subjects(NamedTuple):
    """At some magnitudes: the mean true values, and the SD of the test method's about its mean.

    `loadings` has a row for each method, with the multiples of the two draws in its error.
    """

    reference: np.ndarray
    test: np.ndarray
    interaction_sd: float
    loadings: list[list[np.ndarray | float]]


def _of_mixed_model(z: np.ndarray, model: kronecker.Parameters) -> Subjects:
    sd = math.sqrt(model.between_reference)
    shared = model.between_covariance / sd
    own = math.sqrt(max(model.between_test - shared**2, 0))
    # The first draw is mirrored, so that the skews of the two methods' errors do not cancel.
    loadings = np.linalg.cholesky(model.within) * [-1, 1]
    return Subjects(
        model.reference_mean + sd * z, model.test_mean + shared * z, own, loadings.tolist()
    )


def _quiroz2009(z: np.ndarray) -> Subjects:
    """Peak flow. Tables 6 and 7 give the bias, and the interactions' and errors' total variances.

    The rest, which no difference depends on, is rounded from Roy's fit to the same data.
    """
    subject, interaction = 11_800, 725.1 / 2
    between = subject + interaction, subject, subject + interaction
    return _of_mixed_model(z, kronecker.Parameters(448, 453.971, *between, 234, 0, 629.7 - 234))


def _roy2009(z: np.ndarray) -> Subjects:
    """Blood pressure by observer J and the monitor S (Appendix B). Linked errors are correlated."""
    model = kronecker.Parameters(127.41, 143.03, 923.99, 785.24, 971.30, 37.4078, 16.0627, 83.1412)
    return _of_mixed_model(z, model)


def _nawarathna2013(z: np.ndarray) -> Subjects:
    """Cholesterol (Table 6, MA-M). The errors grow with the reference method's true value."""
    model = heteroscedastic.Parameters(184.38, 189.98, -9.43, -8.57, 8.36, 8.40, 2.91, 1.02, 0.99)
    first, second = model.between_variances
    between = first, model.between_covariance, second
    true = _of_mixed_model(z, kronecker.Parameters(model.beta1, model.beta2, *between, 1, 0, 1))
    reference_sd, test_sd = np.sqrt(model.error_variances(true.reference))
    return true._replace(loadings=[[-reference_sd, 0], [0, test_sd]])


def _stevens2017(z: np.ndarray) -> Subjects:
    """Blood pressure by two observers (Table 1). There is no interaction."""
    true = 127.3612 + 30.1959 * z
    return Subjects(true, -1.3623 + 1.0108 * true, 0, [[-5.5655, 0], [0, 5.4955]])


def _choudhary2006(z: np.ndarray) -> Subjects:
    """Cyclosporin (section 4), in which a pair's average x sets the SD of its difference.

    The paper takes x as given. Ours is lognormal, and 55 of them span about its 36.5 to 595.
    """
    x = math.sqrt(36.5 * 595) * (595 / 36.5) ** (z / 4.5)
    half_sd = math.sqrt(0.376) * x**0.802 / 2
    return Subjects(x - 5.509 / 2, x + 5.509 / 2, 0, [[0, -half_sd], [0, half_sd]])


POPULATIONS: dict[str, Callable[[np.ndarray], Subjects]] = {
    "quiroz2009": _quiroz2009,
    "roy2009": _roy2009,
    "nawarathna2013": _nawarathna2013,
    "stevens2017": _stevens2017,
    "choudhary2006": _choudhary2006,
}

# The trapezoidal rule for a standard normal variable.
_NODES = np.linspace(-6, 6, 61)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()

_DF = 5  # of the heavy tails
_SKEWED_SHARE = 0.8  # of the variance, that is exponential
_OUTLIER_SHARE, _OUTLIER_SD = 0.05, 5


class Law(NamedTuple):
    """How to `draw` errors, and the same law as a mixture of normals."""

    draw: Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]
    weights: np.ndarray
    means: np.ndarray | float
    sds: np.ndarray | float


@functools.cache
def laws() -> dict[str, Law]:
    """Each has the mean 0. Each has the SD 1, but for the outliers among its errors."""
    from scipy.special import chdtri, log_ndtr, ndtr

    jump, rest = math.sqrt(_SKEWED_SHARE), math.sqrt(1 - _SKEWED_SHARE)
    return {
        "normal": Law(lambda rng, shape: rng.normal(size=shape), np.ones(1), 0, 1),
        "heavy_tailed": Law(
            lambda rng, shape: rng.standard_t(_DF, shape) * math.sqrt(1 - 2 / _DF),
            _WEIGHTS,
            0,
            np.sqrt((_DF - 2) / chdtri(_DF, ndtr(_NODES))),
        ),
        "skewed": Law(
            lambda rng, shape: rng.exponential(jump, shape) + rng.normal(-jump, rest, shape),
            _WEIGHTS,
            jump * (-log_ndtr(_NODES) - 1),
            rest,
        ),
        "outliers": Law(
            lambda rng, shape: rng.normal(
                0, np.where(rng.random(shape) < _OUTLIER_SHARE, _OUTLIER_SD, 1)
            ),
            np.array([1 - _OUTLIER_SHARE, _OUTLIER_SHARE]),
            0,
            np.array([1, _OUTLIER_SD]),
        ),
    }


def draw(
    rng: np.random.Generator, population: str, errors: str, shape: tuple[int, int, int]
) -> ReadingsBlock:
    """`shape` has the numbers of data sets, subjects and linked pairs."""
    z, interaction = rng.normal(size=(2, *shape[:2], 1))
    true = POPULATIONS[population](z)
    first, second = laws()[errors].draw(rng, (2, *shape))
    of_reference, of_test = (a * first + b * second for a, b in true.loadings)
    return ReadingsBlock(
        true.reference + of_reference, true.test + true.interaction_sd * interaction + of_test
    )


@functools.cache
def truths(population: str, errors: str, content: float, tolerance: float) -> dict[str, float]:
    """Of a linked pair's difference over all subjects. The axes are z and the two draws."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    true, law = POPULATIONS[population](_NODES[:, None, None]), laws()[errors]
    a, b = (of_test - of_reference for of_reference, of_test in zip(*true.loadings, strict=True))
    shares, shifts, spreads = np.broadcast_arrays(law.weights, law.means, law.sds)
    weights = _WEIGHTS[:, None, None] * shares[:, None] * shares
    means = true.test - true.reference + a * shifts[:, None] + b * shifts
    sds = np.sqrt(true.interaction_sd**2 + (a * spreads[:, None]) ** 2 + (b * spreads) ** 2)

    def within(bound: float) -> float:
        return float((weights * (ndtr((bound - means) / sds) - ndtr((-bound - means) / sds))).sum())

    chebyshev = math.sqrt((weights * (means**2 + sds**2)).sum() / (1 - content))
    return {
        "bias": float((weights * means).sum()),
        "tdi": brentq(lambda bound: within(bound) - content, 0, chebyshev, rtol=1e-9),
        "coverage_probability": within(tolerance),
    }


@functools.cache
def joint_truths(population: str, errors: str) -> dict[str, float]:
    """A linked pair's concordance correlation, and the line of the mean true values."""
    true, law = POPULATIONS[population](_NODES), laws()[errors]
    of_a_draw = np.sum(law.weights * (np.square(law.means) + np.square(law.sds)))

    def mean(values: np.ndarray | float) -> float:
        return float(np.sum(_WEIGHTS * values))

    centres = mean(true.reference), mean(true.test)
    centred = true.reference - centres[0], true.test - centres[1]

    def covariance(j: int, k: int) -> float:
        of_errors = sum(a * b for a, b in zip(true.loadings[j], true.loadings[k], strict=True))
        return mean(centred[j] * centred[k] + of_a_draw * of_errors)

    variances = covariance(0, 0) + covariance(1, 1) + true.interaction_sd**2
    slope = mean(centred[0] * centred[1]) / mean(centred[0] ** 2)
    return {
        "ccc": 2 * covariance(0, 1) / (variances + (centres[1] - centres[0]) ** 2),
        "intercept": centres[1] - slope * centres[0],
        "slope": slope,
    }
