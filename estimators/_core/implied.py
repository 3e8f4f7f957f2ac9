"""The bias, TDI and coverage probability that a fitted model implies, by the delta method.

The TDI's bound is found on the log scale, and the coverage probability's on the logit scale.

The variances are estimated by maximum likelihood. So for a finite number of `subjects` a bound is
corrected as that for a mean would be: with the t distribution, and n − 1 in place of n. With
infinitely many it is Wald's.
"""

import math

import numpy as np

from estimators._core import delta, folded_normal
from estimators._core.arrays import Floats
from estimators._core.block import BlockEstimate, Request, two_sided
from estimators._core.readings import ReadingsBlock

_BISECTIONS = 24
_LEAST = 1e-300  # keeps the logit finite where a share underflows


def counted_subjects(block: ReadingsBlock, small_sample: bool) -> Floats:
    """The `subjects` of each data set, or infinitely many if no correction is wanted."""
    if not small_sample:
        return np.array(np.inf)
    return (np.isfinite(block.reference) | np.isfinite(block.test)).any(axis=2).sum(axis=1) * 1.0


def of_normal(request: Request, difference: Floats, subjects: Floats) -> dict[str, BlockEstimate]:
    """For a normal difference.

    The rows are its mean d and variance v, then Var(d), Cov(d, v) and Var(v) for their estimates.
    """
    d, v, of_d, of_both, of_v = difference
    with np.errstate(invalid="ignore", divide="ignore"):
        d_se = np.sqrt(of_d)
        shared = of_both / d_se
        own = np.sqrt(of_v - shared**2)
        first, second = delta.STEP * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
        means, sds = d + first * d_se, np.sqrt(v + first * shared + second * own)
    return of_mixture(request, means[..., None], sds[..., None], np.ones(1), subjects)


def of_mixture(
    request: Request, means: Floats, sds: Floats, weights: Floats, subjects: Floats
) -> dict[str, BlockEstimate]:
    """For a difference that is a mixture of normals with these `weights`.

    `means` and `sds` run over the delta method's points, the data sets and the components.
    """
    from scipy.special import expit, stdtrit

    level, bias = request.confidence_level, means @ weights
    df = np.maximum(subjects - 1, 1)
    unbiased = np.sqrt(1 + 1 / df)
    critical = stdtrit(df, level) * unbiased
    found = {"bias": two_sided(bias[0], delta.standard_error(bias) * unbiased, df, level)}
    if request.wants("tdi"):
        tdi = _quantiles(request.content, means, sds, weights)
        se = delta.standard_error(tdi)
        found["tdi"] = BlockEstimate(tdi[0], se, upper=tdi[0] * np.exp(critical * se / tdi[0]))
    if request.wants("coverage_probability"):
        inside = folded_normal.cdf(request.tolerance, means, sds) @ weights
        outside = _beyond(request.tolerance, means, sds) @ weights
        logit = np.log(inside.clip(_LEAST)) - np.log(outside.clip(_LEAST))
        se = delta.standard_error(logit)
        found["coverage_probability"] = BlockEstimate(
            inside[0], se * inside[0] * outside[0], lower=expit(logit[0] - critical * se)
        )
    return found


def _beyond(bound: Floats | float, means: Floats, sds: Floats) -> Floats:
    from scipy.special import ndtr

    return ndtr((means - bound) / sds) + ndtr((-means - bound) / sds)


def _quantiles(content: float, means: Floats, sds: Floats, weights: Floats) -> Floats:
    """The mixture's quantile of |D| at each of the delta method's points.

    At the estimate it lies between its components' quantiles, and is found by bisection. The other
    points are so near that one Newton step from there reaches them.
    """
    own = folded_normal.quantile(content, means[0], sds[0])
    low, high = own.min(axis=-1), own.max(axis=-1)
    for _ in range(_BISECTIONS if len(weights) > 1 else 0):
        middle = np.sqrt(low * high)
        short = _beyond(middle[:, None], means[0], sds[0]) @ weights > 1 - content
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    near, far = ((low[:, None] + sign * means[0]) / sds[0] for sign in (-1, 1))
    density = (np.exp(-(near**2) / 2) + np.exp(-(far**2) / 2)) / sds[0] @ weights
    excess = _beyond(low[:, None], means, sds) @ weights - (1 - content)
    return low + excess * math.sqrt(2 * math.pi) / density
