"""The fit and the probability of agreement for many data sets at once."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import implied
from estimators._core.arrays import Floats
from estimators._core.block import COMMON, BlockEstimate, Request
from estimators._core.delta import critical_value
from estimators._core.readings import ReadingsBlock
from estimators.probability_of_agreement import _balanced
from estimators.probability_of_agreement._fit import NOT_IDENTIFIED, fit
from estimators.probability_of_agreement._information import Estimates, balanced_difference
from estimators.probability_of_agreement._parameters import NAMES, SLOPE, on_papers_scales
from estimators.probability_of_agreement._probability import Method, probabilities
from estimators.probability_of_agreement._small_sample import Sizes, parameter_intervals
from estimators.probability_of_agreement._statistics import FEWEST_SUBJECTS, Statistics

_THETAS = ("theta", "theta_at")


def estimate_block(
    block: ReadingsBlock | Statistics,
    targets: str | Sequence[str],
    *,
    content: float = 0.9,
    tolerance: float | None = None,
    confidence_level: float = 0.95,
    at: ArrayLike | None = None,
    method: Method = "logit",
    small_sample: bool = True,
) -> dict[str, BlockEstimate]:
    """Estimate the `targets` in each data set of a block, from its readings or their statistics.

    A parameter's name, such as "fixed_bias", gives the interval of `Fit.to_frame`. "theta" is
    `agreement`, and "theta_at" is `conditional_agreement`, with a column for each true value in
    `at`, which may also have a row for each data set. "bias", "tdi" and "coverage_probability" are
    by the delta method, and the last is θ with a one-sided logit bound. With `small_sample=False`
    none is corrected for few subjects. Balanced data are far the fastest.

    >>> from estimators.probability_of_agreement import Parameters
    >>> truth = Parameters(mean=100, subject_sd=15, reference_sd=3, test_sd=4)
    >>> block = truth.simulate(9, subjects=20, readings=2, rng=1)
    >>> estimate_block(block, "theta_at", tolerance=10, at=[80, 120])["theta_at"].lower.shape
    (9, 2)
    """
    size = np.size(block.slope) if isinstance(block, Statistics) else len(block)
    request = Request(size, targets, (*_THETAS, *NAMES), content, tolerance, confidence_level)
    if request.wants(*_THETAS) and tolerance is None:
        raise ValueError("the targets 'theta' and 'theta_at' need a tolerance")
    fits, found = _Fits(block, request), {}
    if request.wants(*COMMON):
        subjects = np.array([each.subjects for each in fits.sizes] if small_sample else np.inf)
        found = implied.of_normal(request, fits.difference, subjects)
    if request.wants("theta"):
        theta = probabilities(fits.difference, request.tolerance, method, confidence_level)
        found["theta"] = BlockEstimate(theta.estimate, theta.se, theta.lower, theta.upper)
    if request.wants("theta_at"):
        differences = fits.estimates.difference(_true_values(at, size).T).reshape(5, -1)
        theta = probabilities(differences, request.tolerance, method, confidence_level)
        estimate, se, lower, upper = (values.reshape(-1, size).T for values in theta)
        found["theta_at"] = BlockEstimate(estimate, se, lower, upper)
    if request.wants(*NAMES):
        errors = np.sqrt(fits.estimates.papers_covariances().diagonal(axis1=1, axis2=2)).T
        values = np.array(on_papers_scales(fits.values))
        margins = critical_value(confidence_level) * errors
        lower, upper = values - margins, values + margins
        for i in request.not_failed() if small_sample else ():
            lower[:, i], upper[:, i] = parameter_intervals(
                values[:, i], errors[:, i], fits.sizes[i], confidence_level
            )
        for j, name in enumerate(NAMES):
            found[name] = BlockEstimate(values[j], errors[j], lower[j], upper[j])
    return request.answer(found)


class _Fits:
    """The kernels' `values`, with NaN for a failure. Balanced data need no matrices for θ."""

    def __init__(self, block: ReadingsBlock | Statistics, request: Request) -> None:
        self._design = None
        if isinstance(block, Statistics) or _is_plain(block):
            statistics = Statistics.of(block)
            self._design = statistics.subjects, statistics.readings
            readings = statistics.subjects * statistics.readings
            self.sizes = [Sizes(statistics.subjects, readings, readings, False)] * request.size
            self.values = _balanced.estimate(statistics)
            request.fail(NOT_IDENTIFIED, np.isnan(self.values[SLOPE]))
            return
        self.values = np.full((6, len(block)), np.nan)
        self._covariance = np.full((len(block), 6, 6), np.nan)
        self.sizes = [Sizes(0, 0, 0, False)] * request.size
        for i in range(len(block)):
            with request.trying(i):
                self.sizes[i] = Sizes.of(block[i], gold_standard=False)
                values, covariance = fit(block[i])._estimates
                self.values[:, i], self._covariance[i] = values[:, 0], covariance[0]

    @functools.cached_property
    def estimates(self) -> Estimates:
        if self._design is None:
            return Estimates(self.values, self._covariance)
        return Estimates.balanced(self.values, *self._design)

    @functools.cached_property
    def difference(self) -> Floats:
        if self._design is None:
            return self.estimates.difference()
        return balanced_difference(self.values, *map(float, self._design))


def _is_plain(block: ReadingsBlock) -> bool:
    """Whether every data set is complete, and has repeats by both methods that differ."""
    _, subjects, readings = block.test.shape
    return (
        subjects >= FEWEST_SUBJECTS
        and readings > 1
        and all(
            np.isfinite(values).all() and (values[..., 0] != values[..., 1]).any(axis=1).all()
            for values in (block.reference, block.test)
        )
    )


def _true_values(at: ArrayLike | None, size: int) -> Floats:
    values = np.array(at, dtype=float, ndmin=2)
    if at is None or values.ndim > 2 or len(values) not in (1, size):
        raise ValueError(
            "the target 'theta_at' needs `at`: true values, or a row for each data set"
        )
    return np.broadcast_to(values, (size, values.shape[1]))
