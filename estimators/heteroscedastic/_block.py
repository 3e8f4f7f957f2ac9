"""The fits, tests and bounds for many data sets at once."""

import dataclasses
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import delta, implied
from estimators._core.arrays import Floats, Seed
from estimators._core.block import COMMON, BlockEstimate, Request
from estimators._core.errors import FitWarning
from estimators._core.readings import ReadingsBlock
from estimators._core.subjects import Subjects, summarise
from estimators.heteroscedastic._agreement import CCC, ccc, tdi, tdi_measure
from estimators.heteroscedastic._estimation import Estimation, Method, Options
from estimators.heteroscedastic._fit import (
    STATISTICS,
    bartlett_factor,
    fit,
    off_boundary,
    p_value,
    wald,
)
from estimators.heteroscedastic._parameters import (
    NAMES,
    SHARES,
    SIZES,
    Covariate,
    VarianceFunction,
    from_values,
)
from estimators.heteroscedastic._resampling import TEST_DRAWS

_METHODS = ("the reference method", "the test method")
_CURVES = ("ccc_at", "tdi_at")

# The trapezoidal rule for a standard normal magnitude. No node is at the mean, in case that is 0.
_NODES = np.linspace(-5, 5, 42)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_STEEPEST = 1.5  # the change in the mean difference between two nodes, in SDs of the difference


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    content: float = 0.9,
    tolerance: float | None = None,
    confidence_level: float = 0.95,
    at: ArrayLike | None = None,
    method: Method = "ma_m",
    variance_function: VarianceFunction = "power",
    covariate: Covariate = "reference",
    nodes: int = 30,
    small_sample: bool = True,
    rngs: Sequence[Seed] | None = None,
) -> dict[str, BlockEstimate]:
    """Estimate or test the `targets` in each data set of a block. The last options are `fit`'s.

    A parameter's name, such as "delta1", gives its interval. "likelihood_ratio" and "score" are the
    tests of homoscedasticity. "ccc_at" and "tdi_at" are `ccc` and `tdi`, with a column for each
    magnitude in `at`. "bias", "tdi" and "coverage_probability" are those of the fitted population,
    over all its magnitudes, by the delta method.

    The corrections of `small_sample` resample each data set with its own generator in `rngs`. The
    paper's intervals and tests, with `small_sample=False`, are many times faster.

    >>> from estimators.heteroscedastic import Parameters
    >>> truth = Parameters(185, 190, -9, -8.75, 8, 8.25, 2.185, delta1=1.1, delta2=1.1)
    >>> block = truth.simulate(9, subjects=50, readings=2, rng=1)
    >>> estimate_block(block, ["delta1", "tdi_at"], at=[100, 300])["tdi_at"].upper.shape
    (9, 2)
    """
    options = Options(method, variance_function, covariate, nodes)
    names = NAMES[: SIZES[variance_function]]
    tests = STATISTICS if variance_function in ("power", "exponential") else {}
    own = (*names, *tests, *_CURVES)
    request = Request(len(block), targets, own, content, tolerance, confidence_level)
    magnitudes = np.array(math.nan if at is None else at, dtype=float, ndmin=1)
    if request.wants(*_CURVES) and not (magnitudes.ndim == 1 and np.isfinite(magnitudes).all()):
        raise ValueError("the targets 'ccc_at' and 'tdi_at' need `at`, a list of magnitudes")

    # A test can fail where the fit does not, and the score test can outlive a failed fit.
    testing = {name: request.only(name) for name in tests if request.wants(name)}
    p_values = {name: np.full(len(block), np.nan) for name in testing}
    points = np.full((2 * len(names) + 1, len(block), len(names)), np.nan)
    rngs = request.generators(rngs)
    for i, subjects in enumerate(_data_sets(block)):
        estimation, labels = None, range(1, len(subjects.counts) + 1)
        with request.trying(i):
            estimation = Estimation(subjects, options, labels, _METHODS)
            points[:, i] = estimation.full.delta_points()
        for name, each in testing.items():
            with each.trying(i):
                estimation = estimation or Estimation(subjects, options, labels, _METHODS)
                statistic = tests[name](estimation)
                if small_sample and name == "likelihood_ratio":
                    statistic *= bartlett_factor(estimation, TEST_DRAWS, rngs[i])
                p_values[name][i] = p_value(statistic)

    sizes = implied.counted_subjects(block, small_sample)
    found = _of_population(points, options, request, sizes) if request.wants(*COMMON) else {}
    estimates, errors = points[0].T, delta.standard_error(off_boundary(points)).T
    for name, estimate, se in zip(names, estimates, errors, strict=True):
        found[name] = BlockEstimate(estimate, se, *wald(estimate, se, confidence_level))
    for name, measure in zip(_CURVES, (CCC, tdi_measure(content)), strict=True):
        if request.wants(name):
            band = measure.band(points, variance_function, covariate, magnitudes, confidence_level)
            lower, upper = (band.bound, None) if band.side == "lower" else (None, band.bound)
            found[name] = BlockEstimate(band.estimate, lower=lower, upper=upper)
    if small_sample and request.wants(*names, *_CURVES):
        found |= _resampled(block, options, request, magnitudes, rngs, found)
    found |= {name: BlockEstimate(p_value=p) for name, p in p_values.items()}
    answers = request.answer(found)
    for each in testing.values():
        answers |= each.answer(found)
    return answers


def _resampled(
    block: ReadingsBlock,
    options: Options,
    request: Request,
    magnitudes: Floats,
    rngs: Sequence[Seed],
    by_wald: Mapping[str, BlockEstimate],
) -> dict[str, BlockEstimate]:
    """The parameters and the wanted curves, with the bounds of a `small_sample` fit."""
    names, level = NAMES[: SIZES[options.variance_function]], request.confidence_level
    lower, upper = np.full((2, len(names), len(block)), np.nan)
    of_ccc, of_tdi = np.full((2, len(block), len(magnitudes)), np.nan)
    for i in request.not_failed():
        with request.trying(i), warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # a block gives none
            one = fit(
                block[i],
                method=options.method,
                variance_function=options.variance_function,
                covariate=options.covariate,
                nodes=options.nodes,
                rng=rngs[i],
            )
            table = one.to_frame(confidence_level=level)
            lower[:, i], upper[:, i] = table["lower"], table["upper"]
            if request.wants("ccc_at"):
                of_ccc[i] = ccc(one, at=magnitudes, confidence_level=level).bound
            if request.wants("tdi_at"):
                band = tdi(one, content=request.content, at=magnitudes, confidence_level=level)
                of_tdi[i] = band.bound
    bounds = {name: {"lower": lower[j], "upper": upper[j]} for j, name in enumerate(names)}
    bounds |= {"ccc_at": {"lower": of_ccc}, "tdi_at": {"upper": of_tdi}}
    return {
        name: dataclasses.replace(by_wald[name], lower=ends.get("lower"), upper=ends.get("upper"))
        for name, ends in bounds.items()
        if request.wants(name)
    }


def _of_population(
    points: Floats, options: Options, request: Request, subjects: Floats
) -> dict[str, BlockEstimate]:
    """Given the magnitude v, a difference is normal. So over the subjects it is a mixture."""
    values = np.moveaxis(points, -1, 0)[..., None]
    model = from_values(values, options.variance_function, options.covariate)
    share, (first, second) = SHARES[options.covariate], model.between_variances
    # v is the reference's true value, plus `share` times the true difference.
    with_first = model.between_covariance - first
    of_difference = second - first - 2 * with_first
    v_sd = np.sqrt(first + 2 * share * with_first + share**2 * of_difference)
    drift = (with_first + share * of_difference) / v_sd
    v = model.beta1 + share * model.mean_difference + v_sd * _NODES
    with np.errstate(over="ignore"):
        variances = (of_difference - drift**2).clip(0) + np.add(*model.error_variances(v))
    sds = np.sqrt(variances.clip(1e-200, 1e200))
    means = model.mean_difference + drift * _NODES
    found = implied.of_mixture(request, means, sds, _WEIGHTS, subjects)

    steep = np.abs(drift[0, :, 0]) * (_NODES[1] - _NODES[0]) > _STEEPEST * np.median(sds[0], axis=1)
    if steep.any():
        failure = {"the bias changes too fast with the magnitude to be averaged over it": steep}
        for name in found.keys() - {"bias"}:
            found[name] = dataclasses.replace(found[name], failure=failure)
    return found


def _data_sets(block: ReadingsBlock) -> Iterator[Subjects]:
    """Each data set's statistics, without the empty subjects that pad it."""
    whole = summarise(block)
    present = whole.counts.sum(axis=2) > 0
    for i, complete in enumerate(present.all(axis=1)):
        yield Subjects(*(part[i] if complete else part[i, present[i]] for part in whole))
