"""The band and the constant interval for many data sets at once."""

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from estimators import folded_normal
from estimators._core.arrays import Floats, Seed
from estimators._core.block import COMMON, BlockEstimate, Request, two_sided
from estimators._core.errors import DataError
from estimators._core.readings import Readings, ReadingsBlock
from estimators.tolerance_band._bands import Covariance, Method, Procedure, check_levels
from estimators.tolerance_band._constant import check_spread, raised_content
from estimators.tolerance_band._curve import Scale, Variance
from estimators.tolerance_band._fit import Likelihood, Specification, fitted_curve

_PROBITS = np.linspace(0, 4, 17)  # of the contents at which the constant interval is inverted


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    content: float = 0.9,
    tolerance: float | None = None,
    confidence_level: float = 0.95,
    contents: Sequence[float] | None = None,
    degree: int | None = None,
    variance: Variance = "constant",
    scale: Scale = "linear",
    knots: int | None = 0,
    likelihood: Likelihood = "ml",
    method: Method = "bootstrap",
    draws: int | None = None,
    tube_range: Sequence[float] | None = None,
    covariance: Covariance | None = None,
    rngs: Sequence[Seed] | None = None,
) -> dict[str, BlockEstimate]:
    """Estimate the `targets` in each data set of a block, from each subject's first linked pair.

    "tdi" is `constant_interval`. The lower bound on "coverage_probability" is the content at which
    that interval meets the tolerance, or 0 if that is under a half. "bias" has the t interval.

    "band" is `band` with a column for each subject's average, and takes the other options. With
    `knots` other than 0 the mean is a spline. Several `contents` share their resamples, and add an
    axis before the subjects'. Data sets with the same averages are far the fastest.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 1)))
    >>> estimate_block(block, "band", method="tube")["band"].upper.shape
    (9, 30)
    """
    request = Request(len(block), targets, ["band"], content, tolerance, confidence_level)
    first = np.isnan(block.test - block.reference).argmin(axis=2, keepdims=True)
    reference, test = (
        np.take_along_axis(x, first, 2)[..., 0] for x in (block.reference, block.test)
    )
    found = _constant(reference, test, request) if request.wants(*COMMON) else {}
    if not request.wants("band"):
        return request.answer(found)

    degree = (1 if knots == 0 else 2) if degree is None else degree
    specification = Specification(degree, variance, scale, knots, likelihood)
    several = [content] if contents is None else contents
    estimate, upper = np.full((2, len(block), len(several), test.shape[1]), np.nan)
    averages, modelled = (reference + test) / 2, False
    missing = np.isnan(averages).sum(axis=1)
    as_before = np.r_[False, (averages[1:] == averages[:-1]).all(axis=1)]
    for i, rng in enumerate(request.generators(rngs)):
        paired = ~np.isnan(averages[i]) if missing[i] else slice(None)
        pairs = reference[i, paired], test[i, paired]
        with request.trying(i):
            if not (modelled and as_before[i]):
                modelled = False
                model = specification.model(Readings(*pairs))
                procedure = Procedure(
                    model,
                    several,
                    confidence_level,
                    method,
                    draws,
                    tube_range,
                    covariance=covariance,
                )
                modelled = True
            bands = procedure.bounds(fitted_curve(model, *pairs), model.points, rng)
            estimate[i][:, paired], upper[i][:, paired] = bands.estimate, bands.upper
    shown = 0 if contents is None else slice(None)
    found["band"] = BlockEstimate(estimate[:, shown], upper=upper[:, shown])
    return request.answer(found)


def _constant(reference: Floats, test: Floats, request: Request) -> dict[str, BlockEstimate]:
    from scipy.special import ndtr, ndtri

    content, level = request.content, request.confidence_level
    check_levels(content, level)
    n, mean, sd, upper, lower = np.full((5, request.size), np.nan)
    for i, paired in enumerate(~np.isnan(test - reference)):
        with request.trying(i):
            check_spread(reference[i, paired], test[i, paired])
            y = test[i, paired] - reference[i, paired]
            raised_content(len(y), content, level)  # which refuses too few pairs
            n[i], mean[i], sd[i] = len(y), y.mean(), y.std(ddof=1)
    for count in np.unique(n[n > 0]).astype(int).tolist():
        own = n == count
        upper[own] = folded_normal.quantile(
            raised_content(count, content, level), mean[own], sd[own]
        )
        if request.wants("coverage_probability"):
            raised = ndtri(folded_normal.cdf(request.tolerance, mean[own], sd[own]))
            lower[own] = ndtr(np.interp(raised, *_raised_probits(count, level), left=-np.inf))
    ml_sd = sd * np.sqrt(1 - 1 / n)
    share = folded_normal.cdf(request.tolerance, mean, ml_sd)
    return {
        "bias": two_sided(mean, sd / np.sqrt(n), n - 1, level),
        "tdi": BlockEstimate(folded_normal.quantile(content, mean, ml_sd), upper=upper),
        "coverage_probability": BlockEstimate(share, lower=lower),
    }


@functools.lru_cache(maxsize=64)
def _raised_probits(n: int, confidence_level: float) -> tuple[Floats, Floats]:
    """The probits of the raised contents and of the contents, as far as n pairs reach."""
    from scipy.special import ndtr, ndtri

    raised = []
    with contextlib.suppress(DataError):
        for probit in _PROBITS:
            raised.append(ndtri(raised_content(n, float(ndtr(probit)), confidence_level)))
    return np.array(raised), _PROBITS[: len(raised)]
