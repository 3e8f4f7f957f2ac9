"""The structural model of Stevens, Steiner & MacKay (2017), eq. 1, and what follows from it."""

import dataclasses
import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from estimators import folded_normal
from estimators._core import draws
from estimators._core.arrays import Floats, Ints, Seed
from estimators._core.errors import check_count
from estimators._core.readings import ReadingsBlock
from estimators._core.result import Result

# The kernels' form of the parameters. LEVEL is α + βμ, which unlike α has the size of the data.
MEAN, LEVEL, SLOPE, SUBJECT_VARIANCE, REFERENCE_VARIANCE, TEST_VARIANCE = range(6)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Parameters(Result):
    """The paper's μ, α, β, σs, σ₁ and σ₂, in that order.

    True values S are normal, with `mean` and `subject_sd`. The reference method reads S, and the
    test method `fixed_bias` + `proportional_bias` × S. Each reading has an independent normal
    error, whose SD is the method's repeatability: `reference_sd` or `test_sd`.

    >>> model = Parameters(mean=120, subject_sd=30, reference_sd=3, test_sd=4)
    >>> round(float(model.probability(tolerance=9.8)), 3)
    0.95
    """

    mean: float
    fixed_bias: float = 0.0
    proportional_bias: float = 1.0
    subject_sd: float
    reference_sd: float
    test_sd: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise ValueError(f"{name} must be a finite number, not {value!r}")
            if name.endswith("_sd") and value < 0:
                raise ValueError(f"{name} cannot be negative, as {value!r} is")

    @property
    def mean_difference(self) -> float:
        """The mean of test minus reference, over the subjects."""
        return self.fixed_bias + (self.proportional_bias - 1) * self.mean

    @property
    def difference_sd(self) -> float:
        """The SD of the difference between two single readings, over the subjects."""
        drift = (self.proportional_bias - 1) * self.subject_sd
        return math.hypot(drift, self.reference_sd, self.test_sd)

    def probability(self, *, tolerance: ArrayLike, at: ArrayLike | None = None) -> Floats:
        """θ of eq. 6, or at the given true values θ(s) of eq. 5."""
        if at is None:
            return folded_normal.cdf(tolerance, self.mean_difference, self.difference_sd)
        bias = self.fixed_bias + np.multiply(self.proportional_bias - 1, at)
        return folded_normal.cdf(tolerance, bias, math.hypot(self.reference_sd, self.test_sd))

    def simulate(
        self,
        size: int,
        *,
        subjects: int,
        readings: ArrayLike,
        true_values: ArrayLike | None = None,
        rng: Seed = None,
    ) -> ReadingsBlock:
        """`size` data sets from eq. 1.

        `readings` is one count, a pair (reference, test), or a pair for each subject.
        `true_values`, one a subject or a row for each data set, replace the random ones.
        """
        check_count("size", size)
        check_count("subjects", subjects)
        counts, stream = _counts(readings, subjects), draws.stream_from(rng)
        width = counts.max()
        standard, both = np.empty((size, subjects)), np.empty((2, size, subjects, width))
        draws.fill_normal(stream, standard.ravel())
        draws.fill_normal(stream, both.ravel())
        true = self.mean + self.subject_sd * standard
        if true_values is not None:
            true[:] = true_values
        expected = true, self.fixed_bias + self.proportional_bias * true
        for j, sd in enumerate((self.reference_sd, self.test_sd)):
            both[j] *= sd
            both[j] += expected[j][:, :, None]
            if (absent := np.arange(width) >= counts[:, j, None]).any():
                both[j][:, absent] = np.nan
        return ReadingsBlock(*both)


NAMES = tuple(field.name for field in dataclasses.fields(Parameters))


def to_values(model: Parameters) -> Floats:
    """The kernels' form."""
    level = model.fixed_bias + model.proportional_bias * model.mean
    sds = model.subject_sd, model.reference_sd, model.test_sd
    return np.array([model.mean, level, model.proportional_bias, *(sd * sd for sd in sds)], float)


def on_papers_scales(values: Floats) -> Floats:
    """From the kernels' form to the order of `NAMES`, along the first axis."""
    mean, level, slope, *variances = values
    return np.array([mean, level - slope * mean, slope, *np.sqrt(variances)])


def from_values(values: Floats) -> Parameters:
    return Parameters(**dict(zip(NAMES, on_papers_scales(values).tolist(), strict=True)))


def _counts(readings: ArrayLike, subjects: int) -> Ints:
    counts = np.asarray(readings)
    shaped = counts.shape in ((), (2,), (subjects, 2)) and counts.dtype.kind in "iuf"
    if not (shaped and (counts >= 0).all() and (counts % 1 == 0).all() and counts.any()):
        raise ValueError(
            "readings must be a count, a pair of counts, or a pair for each of the "
            f"{subjects} subjects, not {readings!r}"
        )
    return np.broadcast_to(counts.astype(np.int64), (subjects, 2))
