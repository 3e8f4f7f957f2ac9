"""The five papers' models and some untidy ones, with any law for their errors, and their truths.

A subject has a standard normal magnitude z. Given z, the reference method's true value is fixed,
the test method's is normal, and a linked pair's errors are sums of two independent draws from the
law of the errors. Each law is a mixture of normals. So a difference is one too, and its
distribution needs only a sum over the components.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators import ReadingsBlock, heteroscedastic, kronecker


class Subjects(NamedTuple):
    """At some magnitudes: the mean true values, and the SD of the test method's about its mean.

    `loadings` has a row for each method, with the multiples of the two draws in its error. Each
    subject's errors are further multiplied by a lognormal factor whose mean square is 1, and whose
    logarithm has the SD `scatter`. Readings are rounded to multiples of any `step`.
    """

    reference: np.ndarray
    test: np.ndarray
    interaction_sd: float
    loadings: list[list[np.ndarray | float]]
    scatter: float = 0.0
    step: float = 0.0


Population: TypeAlias = Callable[[np.ndarray], Subjects]


@dataclass(frozen=True, kw_only=True)
class Untidy:
    """True values with this `mean` and `sd`, which are lognormal if `log_sd` is above zero.

    The test method reads `bias` higher at the mean, and `slope` times as steeply. The other fields
    are as in `Subjects`.
    """

    mean: float = 100
    sd: float = 20
    log_sd: float = 0
    bias: float = 0
    slope: float = 1
    interaction_sd: float = 0
    error_sds: tuple[float, float] = (4, 4)
    scatter: float = 0
    step: float = 0

    def __call__(self, z: np.ndarray) -> Subjects:
        if self.log_sd:
            z = np.expm1(self.log_sd * z - self.log_sd**2 / 2) / math.expm1(self.log_sd**2) ** 0.5
        reference = self.mean + self.sd * z
        test = self.mean + self.bias + self.slope * self.sd * z
        first, second = self.error_sds
        return Subjects(
            reference,
            test,
            self.interaction_sd,
            [[-first, 0], [0, second]],
            self.scatter,
            self.step,
        )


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


POPULATIONS: dict[str, Population] = {
    "quiroz2009": _quiroz2009,
    "roy2009": _roy2009,
    "nawarathna2013": _nawarathna2013,
    "stevens2017": _stevens2017,
    "choudhary2006": _choudhary2006,
    "wearable": Untidy(bias=1, interaction_sd=1, scatter=0.4),
    "rounded": Untidy(mean=140, sd=4, slope=1.03, error_sds=(0.7, 0.7), step=1),
    "skewed_subjects": Untidy(sd=50, log_sd=0.5, error_sds=(8, 8)),
    "about_zero": Untidy(mean=0, error_sds=(2, 2)),
}

# The trapezoidal rule for a standard normal variable.
_NODES = np.linspace(-6, 6, 61)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_FEW_NODES, _FEW_WEIGHTS = _NODES[::3], _WEIGHTS[::3] / _WEIGHTS[::3].sum()  # for smooth mixtures
_SHIFTS = (np.arange(20) + 0.5) / 20 - 0.5  # the midpoint rule for a uniform error of rounding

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


def _population(given: str | Population) -> Population:
    return POPULATIONS[given] if isinstance(given, str) else given


def draw(
    rng: np.random.Generator, population: str | Population, errors: str, shape: tuple[int, int, int]
) -> ReadingsBlock:
    """`shape` has the numbers of data sets, subjects and linked pairs."""
    z, interaction = rng.normal(size=(2, *shape[:2], 1))
    true = _population(population)(z)
    draws = laws()[errors].draw(rng, (2, *shape))
    if true.scatter:
        draws *= _noisiness(rng.normal(size=z.shape), true.scatter)
    of_reference, of_test = (a * draws[0] + b * draws[1] for a, b in true.loadings)
    both = np.array(
        [true.reference + of_reference, true.test + true.interaction_sd * interaction + of_test]
    )
    return ReadingsBlock(*(true.step * np.round(both / true.step) if true.step else both))


def _noisiness(z: np.ndarray, scatter: float) -> np.ndarray:
    return np.exp(scatter * z - scatter**2)


@functools.cache
def truths(
    population: str | Population,
    errors: str,
    content: float,
    tolerance: float,
) -> dict[str, float]:
    """Of a linked pair's difference over all subjects.

    The axes are any noisiness of a subject, then z, and then the two draws.
    Rounding both readings is the same as adding a uniform error to their difference, and rounding
    that, as long as the true values spread over several steps.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    true, law = _population(population)(_NODES[:, None, None]), laws()[errors]
    a, b = (of_test - of_reference for of_reference, of_test in zip(*true.loadings, strict=True))
    shares, shifts, spreads = np.broadcast_arrays(law.weights, law.means, law.sds)
    weights = _WEIGHTS[:, None, None] * shares[:, None] * shares
    factors = np.ones(1)
    if true.scatter:
        factors = _noisiness(_FEW_NODES, true.scatter)[:, None, None, None]
        weights = _FEW_WEIGHTS[:, None, None, None] * weights
    means = true.test - true.reference + factors * (a * shifts[:, None] + b * shifts)
    of_errors = factors**2 * ((a * spreads[:, None]) ** 2 + (b * spreads) ** 2)
    sds = np.sqrt(true.interaction_sd**2 + of_errors)

    def share(bound: float, centres: np.ndarray) -> float:
        inside = ndtr((bound - centres) / sds) - ndtr((-bound - centres) / sds)
        return float((weights * inside).sum())

    def within(bound: float) -> float:
        if not true.step:
            return share(bound, means)
        edge = true.step * (math.floor(bound / true.step) + 0.5)
        return float(np.mean([share(edge, means + true.step * shift) for shift in _SHIFTS]))

    if true.step:
        tdi = next(x for x in itertools.count(0, true.step) if within(x) >= content)
    else:
        chebyshev = math.sqrt((weights * (means**2 + sds**2)).sum() / (1 - content))
        tdi = brentq(lambda bound: within(bound) - content, 0, chebyshev, rtol=1e-9)
    bias = float((weights * means).sum())
    return {"bias": bias, "tdi": tdi, "coverage_probability": within(tolerance)}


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
    variances += true.step**2 / 6  # Sheppard's correction, for both methods
    slope = mean(centred[0] * centred[1]) / mean(centred[0] ** 2)
    return {
        "ccc": 2 * covariance(0, 1) / (variances + (centres[1] - centres[0]) ** 2),
        "intercept": centres[1] - slope * centres[0],
        "slope": slope,
    }
