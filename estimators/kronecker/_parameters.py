"""The parameters of Roy (2009), section 2, and what follows from them."""

import math
from dataclasses import dataclass, fields

import numpy as np

from estimators._core.arrays import Floats, Seed
from estimators._core.errors import check_count, check_counts, check_positive
from estimators._core.readings import ReadingsBlock
from estimators._core.result import Result

_REPEATABILITY = 1.96 * math.sqrt(2)  # section 4.3
_ROUNDING = 1e-12  # by which the correlation of a singular matrix may pass 1


@dataclass(frozen=True, repr=False, eq=False)
class Parameters(Result):
    """The two means, and the variances and covariance of D (`between_`) and Σ (`within_`).

    A subject's true values by the two methods have the covariance matrix D, and the errors of two
    linked readings have Σ. All other errors are independent: the paper's V is the identity, as in
    its Appendix A, because an equal correlation between readings cannot be told from D.

    >>> model = Parameters(127.41, 143.03, 923.99, 785.24, 971.30, 37.4078, 16.0627, 83.1412)
    >>> [round(coefficient, 3) for coefficient in model.repeatabilities]
    [16.953, 25.274]
    """

    reference_mean: float
    test_mean: float
    between_reference: float
    between_covariance: float
    between_test: float
    within_reference: float
    within_covariance: float
    within_test: float

    def __post_init__(self) -> None:
        check_positive("within_reference", self.within_reference)
        check_positive("within_test", self.within_test)
        for name, first, covariance, second in (
            ("between", self.between_reference, self.between_covariance, self.between_test),
            ("within", self.within_reference, self.within_covariance, self.within_test),
        ):
            if not (first >= 0 and second >= 0):
                raise ValueError(f"the {name}-subject variances must not be negative")
            if not abs(covariance) <= math.sqrt(first) * math.sqrt(second) * (1 + _ROUNDING):
                raise ValueError(f"{name}_covariance must give a correlation between −1 and 1")

    @property
    def mean_difference(self) -> float:
        """The bias: test minus reference. The paper prints the opposite."""
        return self.test_mean - self.reference_mean

    @property
    def between(self) -> Floats:
        """D, with the reference method first."""
        return _symmetric(self.between_reference, self.between_covariance, self.between_test)

    @property
    def within(self) -> Floats:
        """Σ."""
        return _symmetric(self.within_reference, self.within_covariance, self.within_test)

    @property
    def total(self) -> Floats:
        """D + Σ, the paper's Block Ω."""
        return self.between + self.within

    @property
    def repeatabilities(self) -> tuple[float, float]:
        """1.96√2 σ for the reference and the test method: 95% of repeats differ by less."""
        return (
            _REPEATABILITY * math.sqrt(self.within_reference),
            _REPEATABILITY * math.sqrt(self.within_test),
        )

    @property
    def correlations(self) -> dict[str, float]:
        """The four correlations between two readings of one subject.

        The readings are by the two methods and `linked`, by the two methods and `unlinked`, both
        by the `reference` method, or both by the `test` method.
        """
        first = self.between_reference + self.within_reference
        second = self.between_test + self.within_test
        scale = math.sqrt(first) * math.sqrt(second)
        return {
            "linked": (self.between_covariance + self.within_covariance) / scale,
            "unlinked": self.between_covariance / scale,
            "reference": self.between_reference / first,
            "test": self.between_test / second,
        }

    def covariance(self, readings: int) -> Floats:
        """Ω = J⊗D + I⊗Σ for a subject with so many linked pairs, one pair after another."""
        check_count("readings", readings)
        ones = np.ones((readings, readings))
        return np.kron(ones, self.between) + np.kron(np.eye(readings), self.within)

    def simulate(
        self, size: int, *, subjects: int, readings: int, rng: Seed = None
    ) -> ReadingsBlock:
        """`size` balanced data sets of linked readings."""
        check_counts(size=size, subjects=subjects, readings=readings)
        rng = np.random.default_rng(rng)
        effects = _correlated(self.between, rng.normal(size=(2, size, subjects, 1)))
        errors = _correlated(self.within, rng.normal(size=(2, size, subjects, readings)))
        return ReadingsBlock(
            self.reference_mean + effects[0] + errors[0], self.test_mean + effects[1] + errors[1]
        )


COVARIANCE_NAMES = tuple(field.name for field in fields(Parameters))[2:]


def _symmetric(first: float, covariance: float, second: float) -> Floats:
    return np.array([[first, covariance], [covariance, second]], dtype=float)


def _correlated(covariance: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Two arrays of independent draws, times a Cholesky factor. The matrix may be singular."""
    first = math.sqrt(covariance[0, 0])
    shared = covariance[0, 1] / first if first else 0.0
    own = math.sqrt(max(covariance[1, 1] - shared**2, 0))
    return first * normals[0], shared * normals[0] + own * normals[1]
