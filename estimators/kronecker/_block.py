"""The fit and the tests of equality for many data sets at once."""

from collections.abc import Sequence

import numpy as np

from estimators._core import implied
from estimators._core.arrays import Bools, Floats
from estimators._core.block import BlockEstimate, Request
from estimators._core.readings import ReadingsBlock
from estimators.kronecker._equality import FAMILY, HYPOTHESES, bonferroni, nested_models
from estimators.kronecker._estimation import fit_block
from estimators.kronecker._fit import MeanTests, mean_tests, upper_tail
from estimators.kronecker._kenward_roger import BIAS, DIFFERENCE_VARIANCE, OF_DIFFERENCE
from estimators.kronecker._small_sample import bartlett_factor, bias_test

_TESTS = (*HYPOTHESES, "family")


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    content: float = 0.9,
    tolerance: float | None = None,
    confidence_level: float = 0.95,
    linked: bool = True,
    small_sample: bool = True,
) -> dict[str, BlockEstimate]:
    """Estimate or test the `targets` in each data set of a block.

    "bias", "between", "within", "joint" and "total" are the tests of `equality_tests`, and "family"
    has the least of its adjusted p-values. "tdi" and "coverage_probability" are those of the
    difference between two linked readings, with one-sided bounds by the delta method. With
    `small_sample=False` none of them is corrected for few subjects.

    >>> from estimators.kronecker import Parameters
    >>> block = Parameters(100, 103, 100, 80, 100, 10, 3, 20).simulate(9, subjects=30, readings=2)
    >>> estimate_block(block, ["bias", "within"])["within"].p_value.shape
    (9,)
    """
    request = Request(len(block), targets, _TESTS, content, tolerance, confidence_level)
    models = nested_models(linked)
    fits = fit_block(block, models if request.wants(*_TESTS) else models[:1])
    for reason, mask in fits.failures().items():
        request.fail(reason, mask)
    bias, found = MeanTests(*(row[:, BIAS] for row in mean_tests(fits, confidence_level))), {}
    if request.wants("tdi", "coverage_probability"):
        variance = fits.parameters[:, 0, 2:] @ OF_DIFFERENCE
        # Under a normal model the estimates of means and of variances are uncorrelated.
        errors = bias.se**2, np.zeros(len(block)), fits.se[:, DIFFERENCE_VARIANCE] ** 2
        subjects = implied.counted_subjects(block, small_sample)
        found = implied.of_normal(request, np.array([bias.estimate, variance, *errors]), subjects)
    found["bias"] = BlockEstimate(bias.estimate, bias.se, bias.lower, bias.upper, bias.p_value)
    if small_sample:
        found["bias"] = _t_tests(block, linked, request)
    if request.wants(*_TESTS):
        statistics = fits.likelihood_ratios
        if small_sample:
            statistics = statistics * _bartlett_factors(block, fits.singular, request)
        tails = upper_tail(statistics, [each.df for each in HYPOTHESES.values()])
        found |= {
            name: BlockEstimate(p_value=p) for name, p in zip(HYPOTHESES, tails.T, strict=True)
        }
        adjusted = bonferroni(np.array([found[name].p_value for name in FAMILY]))
        found["family"] = BlockEstimate(p_value=adjusted.min(axis=0))
    return request.answer(found)


def _t_tests(block: ReadingsBlock, linked: bool, request: Request) -> BlockEstimate:
    rows = np.full((len(block), 5), np.nan)
    for i in request.not_failed():
        with request.trying(i):
            test = bias_test(block[i], linked, request.confidence_level)
            rows[i] = test.estimate, test.se, test.lower, test.upper, test.p_value
    return BlockEstimate(*rows.T)


def _bartlett_factors(block: ReadingsBlock, singular: Bools, request: Request) -> Floats:
    """A row for each data set. `singular` has the full model first, and then the `HYPOTHESES`."""
    factors = np.ones((len(block), len(HYPOTHESES)))
    for i in request.not_failed():
        data, nulls = block[i], zip(HYPOTHESES.values(), singular[i, 1:], strict=True)
        factors[i] = [bartlett_factor(data, null.model, is_singular) for null, is_singular in nulls]
    return factors
