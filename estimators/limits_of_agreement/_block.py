"""The limits for many data sets at once."""

from collections.abc import Sequence

import numpy as np

from estimators._core.block import BlockEstimate, Request, two_sided
from estimators._core.readings import ReadingsBlock
from estimators.limits_of_agreement._components import Components, Method


def estimate_block(
    block: ReadingsBlock,
    targets: str | Sequence[str],
    *,
    content: float = 0.95,
    tolerance: float | None = None,
    confidence_level: float = 0.95,
    linked: bool = False,
    method: Method = "mover",
    robust: bool = True,
) -> dict[str, BlockEstimate]:
    """Estimate the `targets` in each data set of a block. The options are `fit`'s.

    "bias", "lower_limit" and "upper_limit" have its two-sided intervals. "tdi" is the limit that
    lies farther from zero, with the one-sided bound beyond it, and "coverage_probability" is the
    content at which that limit meets the tolerance. That is how the limits are held against a
    tolerance, and it is cautious where the methods are biased.

    >>> block = ReadingsBlock(*np.random.default_rng(1).normal(size=(2, 9, 30, 2)))
    >>> estimate_block(block, "upper_limit")["upper_limit"].upper.shape
    (9,)
    """
    from scipy.special import erf, erfinv

    own = ("lower_limit", "upper_limit")
    request = Request(len(block), targets, own, content, tolerance, confidence_level)
    parts = Components(block, linked, robust and method == "mover")
    multiplier = np.sqrt(2) * erfinv(content)
    for reason, mask in parts.faults(method).items():
        request.fail(reason, mask)
    found = {"bias": two_sided(parts.bias, parts.bias_se, parts.subjects - 1, confidence_level)}
    for name, limit in zip(own, parts.limits(multiplier, method, confidence_level), strict=True):
        found[name] = BlockEstimate(limit[0], limit[1], limit[2], limit[3])

    tail, farther = 1 - confidence_level, np.abs(parts.bias) + multiplier * parts.sd
    found["tdi"] = BlockEstimate(
        farther, upper=farther + parts.reaches(multiplier, method, tail)[1]
    )
    if request.wants("coverage_probability"):
        room = (request.tolerance - np.abs(parts.bias)).clip(0)
        multipliers = np.array([room / parts.sd, parts.multiplier_for(room, method, tail)])
        estimate, lower = erf(multipliers / np.sqrt(2))
        found["coverage_probability"] = BlockEstimate(estimate, lower=lower)
    return request.answer(found)
