"""Every paper's method on every paper's model, for the same three targets."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from estimators import (
    BlockEstimate,
    ReadingsBlock,
    heteroscedastic,
    kronecker,
    limits_of_agreement,
    probability_of_agreement,
    tdi,
    tolerance_band,
)
from experiments.agreement import populations
from experiments.blocks import estimates
from simstudy import Estimate, Sample, StudyError, blockwise

TARGETS = ("bias", "tdi", "coverage_probability")

_FITS: dict[str, Callable[..., dict[str, BlockEstimate]]] = {
    "tolerance_band": tolerance_band.estimate_block,
    "kronecker": kronecker.estimate_block,
    "heteroscedastic": heteroscedastic.estimate_block,
    "probability_of_agreement": probability_of_agreement.estimate_block,
    "limits_of_agreement": functools.partial(limits_of_agreement.estimate_block, linked=True),
}


@blockwise
def model(
    rng: np.random.Generator,
    size: int,
    *,
    population: str,
    errors: str,
    subjects: int,
    readings: int,
    content: float,
    tolerance: float,
) -> Sample:
    """A paper's model at the parameters of its example, with one of four laws for its errors."""
    for name, value, known in (
        ("population", population, populations.POPULATIONS),
        ("errors", errors, populations.laws()),
    ):
        if value not in known:
            raise StudyError(f"{name} must be one of {', '.join(known)}, not {value!r}")
    if not (0 < content < 1 and 0 < tolerance < math.inf):
        raise StudyError("content must lie between 0 and 1, and tolerance must be positive")
    if min(subjects, readings) < 1:
        raise StudyError("subjects and readings must each be at least 1")
    if population == "choudhary2006" and readings != 1:
        raise StudyError("Choudhary & Ng's model gives one pair a subject, so readings must be 1")
    data = populations.draw(rng, population, errors, (size, subjects, readings))
    return Sample(data, truth=populations.truths(population, errors, content, tolerance))


@blockwise
def resampled(
    block: ReadingsBlock,
    *,
    rngs: Sequence[np.random.Generator],
    method: Literal["gci", "bootstrap", "bootstrap_t"],
    draws: int,
    content: float,
    tolerance: float,
    confidence_level: float,
) -> dict[str, Estimate]:
    """One of Quiroz & Burdick's three bounds."""
    found = tdi.estimate_block(
        block,
        TARGETS,
        content=content,
        tolerance=tolerance,
        confidence_level=confidence_level,
        method=method,
        draws=draws,
        rngs=rngs,
    )
    return estimates(found)


@blockwise
def fitted(
    block: ReadingsBlock, *, using: str, content: float, tolerance: float, confidence_level: float
) -> dict[str, Estimate]:
    """What the subpackage of `estimators` that is named by `using` gives with its defaults."""
    if using not in _FITS:
        raise StudyError(f"using must be one of {', '.join(_FITS)}, not {using!r}")
    found = _FITS[using](
        block, TARGETS, content=content, tolerance=tolerance, confidence_level=confidence_level
    )
    # Roy's bias comes with a test, which this study does not compare.
    return estimates(found | {"bias": dataclasses.replace(found["bias"], p_value=None)})


@blockwise
def distribution_free(
    block: ReadingsBlock, *, content: float, tolerance: float, confidence_level: float
) -> dict[str, Estimate]:
    """Clopper & Pearson's bound on a share, with the subjects as its trials, for complete data.

    A subject counts as the share of its differences that lie within a limit. With one pair each
    the bound is exact, and with more it is cautious. The TDI's bound is the least limit whose share
    has a bound of `content`. With too few subjects there is none, and it is infinite.
    """
    from scipy.special import betaincinv

    _, subjects, readings = block.test.shape
    sizes = np.sort(np.abs(block.test - block.reference).reshape(len(block), -1))
    if np.isnan(sizes).any():
        raise StudyError("the distribution-free bound needs every pair of every subject")
    counts = np.arange(1, subjects * readings + 1) / readings
    bounds = np.r_[0, betaincinv(counts, subjects - counts + 1, 1 - confidence_level)]
    limits = np.c_[np.zeros(len(block)), sizes, np.full(len(block), np.inf)]
    within = (sizes <= tolerance).sum(axis=1)
    return {
        **estimates(
            limits_of_agreement.estimate_block(block, "bias", confidence_level=confidence_level)
        ),
        "tdi": Estimate(
            np.quantile(sizes, content, axis=1, method="median_unbiased"),
            upper=limits[:, np.searchsorted(bounds, content)],
        ),
        "coverage_probability": Estimate(within / sizes.shape[1], lower=bounds[within]),
    }
