"""The tests that Roy (2009) carries out in section 4, which are tests of equality."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators.kronecker._estimation import fit_one
from estimators.kronecker._fit import (
    SINGULAR,
    Fit,
    LikelihoodRatioTest,
    MeanTest,
    first_fit,
    likelihood_ratio_test,
)
from estimators.kronecker._maximise import Model
from estimators.kronecker._small_sample import bartlett_factor, bias_test

if TYPE_CHECKING:
    import pandas as pd


class _Hypothesis(NamedTuple):
    words: str
    model: Model
    df: int


HYPOTHESES = {
    "between": _Hypothesis("equal between-subject variances", Model(between=1), 1),
    "within": _Hypothesis("equal within-subject variances", Model(within=1), 1),
    "joint": _Hypothesis("equal variances both between and within", Model(between=1, within=1), 2),
    "total": _Hypothesis("equal total variances", Model(total=1), 1),
}
FAMILY = ("bias", "between", "within")

_CAUTION = (
    "These are tests of equality: a large p-value does not show that the methods agree. To show "
    "that, state margins and use equivalence tests."
)


@dataclass(frozen=True, repr=False, eq=False)
class EqualityTests(Result):
    """Tests that the methods have the same mean and variances, with the unstructured `fit`.

    `joint` is the paper's "overall" test, that `between` and `within` both hold. `total` tests
    that the diagonal of D + Σ is equal, however it is split. `adjusted_p_values` are Bonferroni's,
    for the family of `bias`, `between` and `within`. `caution` is for whoever reads the p-values.
    """

    bias: MeanTest
    between: LikelihoodRatioTest
    within: LikelihoodRatioTest
    joint: LikelihoodRatioTest
    total: LikelihoodRatioTest
    adjusted_p_values: Mapping[str, float]
    fit: Fit
    caution: str = _CAUTION

    def to_frame(self) -> "pd.DataFrame":
        """A row a test. The `statistic` is t for the bias, and chi-square for the others."""
        import pandas as pd

        tests = {name: getattr(self, name) for name in ("bias", *HYPOTHESES)}
        columns = {
            "hypothesis": ["equal means", *(each.words for each in HYPOTHESES.values())],
            **{k: [getattr(t, k) for t in tests.values()] for k in ("statistic", "df", "p_value")},
            "adjusted_p_value": [self.adjusted_p_values.get(name, np.nan) for name in tests],
        }
        return pd.DataFrame(columns, index=pd.Index(list(tests), name="test"))

    def __repr__(self) -> str:
        (reference, test), bias = self.fit.data.methods, self.bias
        head = (
            f"EqualityTests({self.fit.subjects} subjects; {test} minus {reference} is "
            f"{bias.estimate:.6g}, with the two-sided {100 * bias.confidence_level:g}% interval "
            f"{bias.lower:.6g} to {bias.upper:.6g})"
        )
        table = self.to_frame().to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join([head, table, self.caution, *[SINGULAR] * self.fit.singular])


def equality_tests(
    data: Readings,
    *,
    linked: bool = True,
    confidence_level: float = 0.95,
    small_sample: bool = True,
) -> EqualityTests:
    """The bias test and the likelihood-ratio tests, from shared fits: Roy (2009), section 4.

    The paper states its hypotheses with margins and then tests plain equality, as this does.
    `equivalence_tests` uses the margins. With under about 20 subjects the likelihood-ratio tests
    reject too often: the between-subject test about 8% of the time at 12 subjects.
    `small_sample` mends that with Bartlett factors, and tests the bias on the subjects' means.
    Give `small_sample=False` for the paper's own tests.

    >>> from estimators.kronecker import Parameters
    >>> noisier = Parameters(100, 100, 100, 80, 100, 10, 3, 30)
    >>> tests = equality_tests(noisier.simulate(1, subjects=85, readings=3, rng=1)[0])
    >>> tests.adjusted_p_values["within"] < 0.001, tests.joint.df
    (True, 2)
    """
    models = nested_models(linked)
    fits = fit_one(data, models)
    full = first_fit(data, fits, models[0], confidence_level)
    bias = bias_test(data, linked, confidence_level) if small_sample else full.bias
    tests = {}
    for i, (name, (words, model, df)) in enumerate(HYPOTHESES.items()):
        factor = bartlett_factor(data, model, fits.singular[0, i + 1]) if small_sample else 1.0
        tests[name] = likelihood_ratio_test(words, fits.likelihood_ratios[0, i], df, factor)
    p_values = np.array([bias.p_value, tests["between"].p_value, tests["within"].p_value])
    adjusted = dict(zip(FAMILY, bonferroni(p_values).tolist(), strict=True))
    return EqualityTests(
        bias, tests["between"], tests["within"], tests["joint"], tests["total"], adjusted, full
    )


def error_correlation_test(data: Readings) -> LikelihoodRatioTest:
    """Test whether linked readings have correlated errors, as methods that ignore links deny.

    This is the likelihood ratio of the linked and the unlinked fit, with D and Σ unstructured.

    >>> from estimators.kronecker import Parameters
    >>> correlated = Parameters(100, 100, 100, 80, 100, 10, 6, 10)
    >>> error_correlation_test(correlated.simulate(1, subjects=50, readings=3, rng=1)[0]).df
    1
    """
    statistic = fit_one(data, [Model(), Model(linked=False)]).likelihood_ratios[0, 0]
    return likelihood_ratio_test("uncorrelated errors in linked readings", statistic, 1)


def nested_models(linked: bool) -> list[Model]:
    models = [Model(), *(hypothesis.model for hypothesis in HYPOTHESES.values())]
    return models if linked else [model._replace(linked=False) for model in models]


def bonferroni(p_values: Floats) -> Floats:
    """The family runs along the first axis."""
    return np.minimum(len(p_values) * p_values, 1)
