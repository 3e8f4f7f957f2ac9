"""Fitting the model: Roy (2009), section 3, with the output of its Appendix B."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimators._core.arrays import Floats
from estimators._core.errors import check_choice, check_probability
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators.kronecker._estimation import Fits, fit_one
from estimators.kronecker._kenward_roger import BIAS, DIFFERENCE_VARIANCE, REFERENCE_MEAN, TEST_MEAN
from estimators.kronecker._maximise import FREE, Model
from estimators.kronecker._parameters import COVARIANCE_NAMES, Parameters

if TYPE_CHECKING:
    import pandas as pd

Structure: TypeAlias = Literal["unstructured", "compound_symmetric"]

_RATIOS = {"unstructured": FREE, "compound_symmetric": 1.0}
SINGULAR = (
    "D is singular: the methods' true values are estimated to be perfectly correlated, or not to "
    "vary. That is a normal outcome, but tests and standard errors that involve D are rough."
)


@dataclass(frozen=True, repr=False, eq=False)
class MeanTest(Result):
    """A t test that a mean or the bias is 0, and the interval. A fit's are Kenward & Roger's."""

    estimate: float
    se: float
    df: float
    statistic: float
    p_value: float
    lower: float
    upper: float
    confidence_level: float


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatioTest(Result):
    """−2 ln Λ for the null `hypothesis`, referred to chi-square once multiplied by `factor`."""

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    factor: float = 1.0


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The ML estimates. `bias` is test minus reference, and `singular` is said of D.

    `standard_errors` are those of D and Σ. `observations` counts the readings by both methods.
    """

    between: Structure
    within: Structure
    linked: bool
    subjects: int
    observations: int
    log_likelihood: float
    singular: bool
    parameters: Parameters
    standard_errors: Mapping[str, float]
    reference_mean: MeanTest
    test_mean: MeanTest
    bias: MeanTest
    data: Readings = field(repr=False)

    @property
    def parameter_count(self) -> int:
        """The means, and the free elements of D and Σ."""
        return 5 + (self.between, self.within).count("unstructured") + self.linked

    @property
    def aic(self) -> float:
        return 2 * (self.parameter_count - self.log_likelihood)

    @property
    def aicc(self) -> float:
        """The sample size is the number of readings, as in Appendix B."""
        count = self.parameter_count
        spare = self.observations - count - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """The sample size is the number of subjects, as in Appendix B."""
        return self.parameter_count * math.log(self.subjects) - 2 * self.log_likelihood

    @property
    def null_model_test(self) -> LikelihoodRatioTest:
        """Against two means and one variance. D = 0 is a boundary, so the test is conservative."""
        both = self.data.reference, self.data.test
        variance = sum(np.nansum((x - np.nanmean(x)) ** 2) for x in both) / self.observations
        null = -self.observations * (math.log(2 * math.pi * variance) + 1) / 2
        statistic = max(2 * (self.log_likelihood - null), 0.0)
        hypothesis = "independent readings with one variance"
        return likelihood_ratio_test(hypothesis, statistic, self.parameter_count - 3)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each mean, the bias, and each element of D and Σ, as in Appendix B.

        An element of D or Σ has a Wald z as its `statistic`, and so an infinite `df`. Its test of
        0 is one-sided for a variance.
        """
        import pandas as pd

        rows = {}
        for name in ("reference_mean", "test_mean", "bias"):
            test = getattr(self, name)
            rows[name] = test.estimate, test.se, test.statistic, test.df, test.p_value
        for name, se in self.standard_errors.items():
            z = (estimate := getattr(self.parameters, name)) / se
            sides = 2 if name.endswith("covariance") else 1
            rows[name] = estimate, se, z, math.inf, sides * math.erfc(abs(z) / math.sqrt(2)) / 2
        columns = ["estimate", "se", "statistic", "df", "p_value"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")

    def __repr__(self) -> str:
        links = "linked" if self.linked else "not linked"
        head = f"Fit(D {self.between}, Σ {self.within}; {self.subjects} subjects, {links})"
        criteria = (
            f"−2 log L {-2 * self.log_likelihood:.2f}, AIC {self.aic:.2f}, AICC {self.aicc:.2f}, "
            f"BIC {self.bic:.2f}. The bias is {self.data.methods[1]} minus {self.data.methods[0]}."
        )
        table = self.to_frame().to_string(float_format="{:.6g}".format)
        return "\n".join([head, table, criteria, *[SINGULAR] * self.singular])


class MeanTests(NamedTuple):
    """The fields of `MeanTest`, a row a data set, for the two means and the bias."""

    estimate: Floats
    se: Floats
    df: Floats
    statistic: Floats
    p_value: Floats
    lower: Floats
    upper: Floats


def fit(
    data: Readings,
    *,
    between: Structure = "unstructured",
    within: Structure = "unstructured",
    linked: bool = True,
    confidence_level: float = 0.95,
) -> Fit:
    """Fit the mixed model by maximum likelihood: Roy (2009), sections 2 and 3.

    `between` is the structure of D and `within` that of Σ; "compound_symmetric" gives the two
    methods one variance. D is kept positive semi-definite. Readings in the same row and column
    have correlated errors if they are `linked`, and otherwise their order does not matter.

    It raises DataError if the readings cannot determine the model, and FitError if the fit does
    not converge. Checked against the paper's three examples and an independent implementation.

    >>> truth = Parameters(100, 103, 100, 80, 100, 10, 3, 20)
    >>> found = fit(truth.simulate(1, subjects=50, readings=3, rng=1)[0])
    >>> round(found.bias.df, 3), found.singular
    (50.0, False)
    """
    check_choice("between", between, _RATIOS)
    check_choice("within", within, _RATIOS)
    model = Model(_RATIOS[between], _RATIOS[within], linked=linked)
    return first_fit(data, fit_one(data, [model]), model, confidence_level)


def first_fit(data: Readings, fits: Fits, model: Model, confidence_level: float) -> Fit:
    """The result for the first of a data set's models."""
    figures = np.array(mean_tests(fits, confidence_level))[:, 0].T.tolist()
    tests = [MeanTest(*row, confidence_level) for row in figures]  # type: ignore[call-arg]
    errors = dict(zip(COVARIANCE_NAMES, fits.se[0, 3:DIFFERENCE_VARIANCE].tolist(), strict=True))
    if not model.linked:
        del errors["within_covariance"]
    return Fit(
        between="unstructured" if model.between == FREE else "compound_symmetric",
        within="unstructured" if model.within == FREE else "compound_symmetric",
        linked=bool(model.linked),
        subjects=len(data),
        observations=sum(int(np.count_nonzero(x == x)) for x in (data.reference, data.test)),
        log_likelihood=float(fits.log_likelihoods[0, 0]),
        singular=bool(fits.singular[0, 0]),
        parameters=Parameters(*fits.parameters[0, 0].tolist()),
        standard_errors=errors,
        reference_mean=tests[REFERENCE_MEAN],
        test_mean=tests[TEST_MEAN],
        bias=tests[BIAS],
        data=data,
    )


def mean_tests(fits: Fits, confidence_level: float) -> MeanTests:
    from scipy.special import stdtr, stdtrit

    check_probability("confidence_level", confidence_level)
    estimate, se = fits.parameters[:, 0, :3].copy(), fits.se[:, :3]
    estimate[:, BIAS] = estimate[:, TEST_MEAN] - estimate[:, REFERENCE_MEAN]
    t, margin = estimate / se, se * stdtrit(fits.df, (1 + confidence_level) / 2)
    p_value = 2 * stdtr(fits.df, -np.abs(t))
    return MeanTests(estimate, se, fits.df, t, p_value, estimate - margin, estimate + margin)


def likelihood_ratio_test(
    hypothesis: str, statistic: float, df: int, factor: float = 1.0
) -> LikelihoodRatioTest:
    p_value = float(upper_tail(factor * statistic, df))
    return LikelihoodRatioTest(hypothesis, float(statistic), df, p_value, factor)


def upper_tail(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """Of the chi-square distribution."""
    from scipy.special import chdtrc

    return chdtrc(df, statistic)
