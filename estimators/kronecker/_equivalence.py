"""The tests that the hypotheses of Roy (2009), sections 4.1 to 4.4, describe.

Each is a pair of one-sided tests, one at each margin, and its p-value is the larger of the two.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from estimators._core.errors import check_positive
from estimators._core.readings import Readings
from estimators._core.result import Result
from estimators.kronecker._estimation import fit_one
from estimators.kronecker._fit import SINGULAR, Fit, MeanTest, first_fit
from estimators.kronecker._maximise import Model
from estimators.kronecker._small_sample import bartlett_factor, bias_test

if TYPE_CHECKING:
    import pandas as pd

Margin: TypeAlias = float | tuple[float, float]


@dataclass(frozen=True, repr=False, eq=False)
class EquivalenceTest(Result):
    """A test whose null hypothesis is that `quantity` lies outside its margins."""

    quantity: str
    estimate: float
    lower_margin: float
    upper_margin: float
    p_value: float
    equivalent: bool


@dataclass(frozen=True, repr=False, eq=False)
class EquivalenceTests(Result):
    """`tests` has those of "bias", "between", "within" and "total" that were given a margin.

    The methods are `equivalent` if every test says so, which needs no adjustment for multiplicity.
    """

    tests: Mapping[str, EquivalenceTest]
    equivalent: bool
    confidence_level: float
    fit: Fit

    def to_frame(self) -> "pd.DataFrame":
        """A row a test."""
        import pandas as pd

        rows = pd.concat(test.to_frame() for test in self.tests.values())
        return rows.set_axis(pd.Index(list(self.tests), name="test"))

    def __repr__(self) -> str:
        verdict = "shown" if self.equivalent else "not shown"
        size = f"{100 * (1 - self.confidence_level):.6g}%"
        head = f"EquivalenceTests(agreement within every margin is {verdict} at the {size} level)"
        table = self.to_frame().to_string(float_format="{:.4g}".format)
        return "\n".join([head, table, *[SINGULAR] * self.fit.singular])


def equivalence_tests(
    data: Readings,
    *,
    bias: Margin | None = None,
    between: Margin | None = None,
    within: Margin | None = None,
    total: Margin | None = None,
    linked: bool = True,
    confidence_level: float = 0.95,
    small_sample: bool = True,
) -> EquivalenceTests:
    """Test whether the methods agree within the margins that are given: Roy (2009), section 4.

    `bias` is a margin for test minus reference: a pair of limits, or δ for ±δ. The others are for
    a ratio of SDs, test over reference: a pair of limits, or δ for 1/δ to δ. The paper's ratios
    are the other way up. Each test has the size 1 − `confidence_level`.

    The bias has a t test at each margin, and a ratio has the signed root of the likelihood ratio.
    Both are corrected as in `equality_tests`. With `small_sample=False` they are not, and then
    reject up to 7% of the time in small samples.

    >>> from estimators.kronecker import Parameters
    >>> alike = Parameters(100, 100, 100, 90, 100, 10, 3, 10)
    >>> data = alike.simulate(1, subjects=200, readings=3, rng=1)[0]
    >>> equivalence_tests(data, bias=2, between=1.25, within=(0.5, 1.25)).equivalent
    True
    """
    given = {"bias": bias, "between": between, "within": within, "total": total}
    margins = {name: _limits(name, margin) for name, margin in given.items() if margin is not None}
    if not margins:
        raise ValueError("give a margin for at least one of bias, between, within and total")
    ratios = [name for name in margins if name != "bias"]
    held = [Model(**{name: limit}, linked=linked) for name in ratios for limit in margins[name]]
    unstructured = Model(linked=linked)
    fits = fit_one(data, [unstructured, *held])
    full = first_fit(data, fits, unstructured, confidence_level)
    mean_test, at_limits = full.bias, fits.likelihood_ratios[0]
    if small_sample:
        mean_test = bias_test(data, linked, confidence_level)
        nulls = zip(held, fits.singular[0, 1:], strict=True)
        at_limits *= [bartlett_factor(data, model, singular) for model, singular in nulls]
    statistics = dict(zip(ratios, at_limits.reshape(-1, 2).tolist(), strict=True))

    tests = {}
    for name, limits in margins.items():
        quantity, estimate, p_value = (
            _of_bias(mean_test, data, *limits)
            if name == "bias"
            else _of_ratio(full, name, limits, statistics[name])
        )
        shown = p_value <= 1 - confidence_level
        tests[name] = EquivalenceTest(quantity, estimate, *limits, p_value, shown)
    equivalent = all(test.equivalent for test in tests.values())
    return EquivalenceTests(tests, equivalent, confidence_level, full)


def _limits(name: str, margin: Margin) -> tuple[float, float]:
    same, least = (0, -math.inf) if name == "bias" else (1, 0)
    if isinstance(margin, Real):
        check_positive(name, margin)
        margin = (-margin if name == "bias" else 1 / margin), margin
    limits = np.asarray(margin, dtype=float)
    if limits.shape != (2,) or not least < limits[0] < same < limits[1] < math.inf:
        kind = "limits" if name == "bias" else "positive limits"
        raise ValueError(f"{name} must be a number over {same}, or two {kind} either side of it")
    return float(limits[0]), float(limits[1])


def _of_bias(
    bias: MeanTest, data: Readings, lower: float, upper: float
) -> tuple[str, float, float]:
    from scipy.special import stdtr

    reference, test = data.methods
    inside = min(bias.estimate - lower, upper - bias.estimate) / bias.se
    return f"mean, {test} minus {reference}", bias.estimate, float(stdtr(bias.df, -inside))


def _of_ratio(
    fit: Fit, name: str, limits: tuple[float, float], statistics: list[float]
) -> tuple[str, float, float]:
    """`statistics` has −2 ln Λ at each limit. A ratio of two zeros is NaN, and never inside."""
    first, second = np.sqrt(getattr(fit.parameters, name).diagonal())
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = float(second / first)
    sides = ratio > limits[0], ratio < limits[1]
    inside = min(
        math.sqrt(statistic) * (1 if side else -1)
        for statistic, side in zip(statistics, sides, strict=True)
    )
    reference, test = fit.data.methods
    return f"{name} SD, {test} over {reference}", ratio, math.erfc(inside / math.sqrt(2)) / 2
