"""The seven sufficient statistics of balanced data.

They can be computed from readings, or simulated directly without simulating any readings.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import draws
from estimators._core.arrays import Floats, Seed
from estimators._core.errors import DataError, check_count
from estimators._core.jit import kernel
from estimators._core.readings import Readings, ReadingsBlock
from estimators._core.result import Result
from estimators._core.subjects import Subjects, summarise
from estimators.probability_of_agreement._parameters import Parameters, to_values

Number: TypeAlias = float | Floats

FEWEST_SUBJECTS = 3
_CHUNK = 250  # data sets summarised at once, which bounds the memory that it takes


@dataclass(frozen=True, repr=False, eq=False)
class Statistics(Result):
    """The sufficient statistics of n `subjects`, each with r `readings` by each method.

    For one data set each statistic is a number. For a block it is an array, with one value for
    each data set.

    `reference_mean` and `test_mean` are the means of all the readings by each method.
    `between_variance` is the variance of the subjects' means by the reference method. `slope` and
    `residual_variance` come from regressing the subjects' means by the test method on their means
    by the reference. Both of these variances have the divisor n. `reference_within` and
    `test_within` are the pooled variances within subjects, with the divisor n(r − 1).
    """

    subjects: int
    readings: int
    reference_mean: Number
    test_mean: Number
    between_variance: Number
    slope: Number
    residual_variance: Number
    reference_within: Number
    test_within: Number

    @staticmethod
    def of(data: "Readings | ReadingsBlock | Statistics") -> "Statistics":
        """Compute the statistics of balanced readings. If given `Statistics`, return them."""
        if isinstance(data, Statistics):
            return data
        subjects = data.test.shape[-2]
        readings = int(np.isfinite(data.test[(0,) * (data.test.ndim - 1)]).sum())  # of the first
        if isinstance(data, Readings):
            return Statistics(subjects, readings, *_of_subjects(summarise(data), readings).tolist())
        chunks = (summarise(data[i : i + _CHUNK]) for i in range(0, len(data), _CHUNK))
        return Statistics(
            subjects, readings, *np.hstack([_of_subjects(c, readings) for c in chunks])
        )

    @staticmethod
    def simulate(
        model: Parameters,
        size: int,
        *,
        subjects: int,
        readings: int,
        true_values: ArrayLike | None = None,
        rng: Seed = None,
    ) -> "Statistics":
        """Simulate the statistics of `size` data sets.

        They have the same distribution as the statistics of `model.simulate`. This is much faster,
        because it does not simulate the readings.
        """
        check_count("size", size)
        check_count("subjects", subjects, minimum=FEWEST_SUBJECTS)
        check_count("readings", readings, minimum=2)
        if true_values is None:
            return Statistics(subjects, readings, *draw(model, size, subjects, readings, rng))
        given = np.broadcast_to(np.asarray(true_values, dtype=float), (size, subjects))
        return Statistics(subjects, readings, *draw_given(model, given, readings, rng))


def columns(statistics: Statistics) -> Floats:
    """An array with a row for each statistic. A block has a column for each data set."""
    s = statistics
    between = s.between_variance, s.slope, s.residual_variance
    return np.array([s.reference_mean, s.test_mean, *between, s.reference_within, s.test_within])


def _of_subjects(subjects: Subjects, readings: int) -> Floats:
    counts, means, squares = subjects
    if readings < 2 or (counts != readings).any():
        raise DataError("these statistics need equally many readings, at least 2, of every subject")
    within = [squares[..., j].mean(axis=-1) / (readings - 1) for j in range(2)]
    return np.array([*_of_means(means[..., 0], means[..., 1]), *within])


def _of_means(reference: Floats, test: Floats) -> list[Floats]:
    """The first five statistics, from the subjects' means. The last axis runs over the subjects."""
    centres, size = [reference.mean(axis=-1), test.mean(axis=-1)], test.shape[-1]
    x, y = reference - centres[0][..., None], test - centres[1][..., None]
    squares = np.vecdot(x, x)
    slope = np.vecdot(x, y) / np.where(squares > 0, squares, 1)
    residuals = y - slope[..., None] * x
    return [*centres, squares / size, slope, np.vecdot(residuals, residuals) / size]


def draw(model: Parameters, size: int, subjects: int, readings: int, rng: Seed) -> Floats:
    """Simulate the statistics of `size` data sets from eq. 1, arranged as by `columns`.

    The cost does not depend on the number of subjects or of readings.
    """
    return _draw(draws.stream_from(rng), to_values(model), size, subjects, readings)


def draw_given(model: Parameters, true_values: Floats, readings: int, rng: Seed) -> Floats:
    """Like `draw`, but for given true values, which need not be normal.

    `true_values` has a row for each data set and a column for each subject.
    """
    (size, subjects), rng = true_values.shape, np.random.default_rng(rng)
    reference_sd, test_sd = np.divide([model.reference_sd, model.test_sd], math.sqrt(readings))
    averaged = dataclasses.replace(model, reference_sd=reference_sd, test_sd=test_sd)
    means = averaged.simulate(size, subjects=subjects, readings=1, true_values=true_values, rng=rng)
    out = draw(model, size, subjects, readings, rng)  # kept for its two variances within subjects
    out[:5] = _of_means(means.reference[:, :, 0], means.test[:, :, 0])
    return out


@kernel(relaxed=True)
def _draw(stream: draws.Stream, values: Floats, size: int, n: int, r: int) -> Floats:
    """A subject's two means are bivariate normal, so the statistics have the normal and chi-square
    distributions of simple linear regression. There are n subjects with r readings each."""
    mean, level, beta, subject_variance, reference_variance, test_variance = values
    a, b = reference_variance / r, test_variance / r
    between = subject_variance + a
    slope = beta * subject_variance / between
    residual = b + beta * slope * a

    out = np.empty((7, size))
    for row in (0, 1, 3):
        draws.fill_normal(stream, out[row])
    for row, df in ((2, n - 1), (4, n - 2), (5, n * (r - 1)), (6, n * (r - 1))):
        draws.fill_chisquare(stream, float(df), out[row])
    for i in range(size):
        shift = math.sqrt(between / n) * out[0, i]
        out[0, i] = mean + shift
        out[1, i] = level + slope * shift + math.sqrt(residual / n) * out[1, i]
        out[3, i] = slope + math.sqrt(residual / (between * out[2, i])) * out[3, i]
        out[2, i] *= between / n
        out[4, i] *= residual / n
        out[5, i] *= reference_variance / (n * (r - 1))
        out[6, i] *= test_variance / (n * (r - 1))
    return out
