"""The power study that section 6 calls for: its model, and the paper's tests as one method."""

import math
from typing import Literal

import numpy as np

from estimators import ReadingsBlock, kronecker
from estimators.kronecker import Parameters
from experiments.blocks import estimates
from simstudy import Estimate, Sample, StudyError, blockwise

_KINDS = ("bias", "between", "within")


@blockwise
def model(
    rng: np.random.Generator,
    size: int,
    *,
    subjects: int,
    readings: int,
    missing: float,
    kind: Literal["bias", "between", "within"],
    disagreement: float,
    mean: float,
    between_variance: float,
    between_correlation: float,
    within_variance: float,
    within_correlation: float,
) -> Sample:
    """Section 2, with two methods that are alike but for one `kind` of `disagreement`.

    A bias is that many SDs of the difference between two linked readings. Otherwise the test
    method's SD, between or within subjects, is 1 + `disagreement` times the reference's. Each
    reading is then lost with the probability `missing`, whatever its value.
    """
    if kind not in _KINDS:
        raise StudyError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
    if not 0 <= missing < 1:
        raise StudyError(f"missing must be a share from 0 to under 1, not {missing}")
    sizes = dict.fromkeys(_KINDS, 0.0) | {kind: disagreement}
    unshared = between_variance * (1 - between_correlation)
    unshared += within_variance * (1 - within_correlation)
    bias = sizes["bias"] * math.sqrt(2 * unshared)
    true = Parameters(
        mean,
        mean + bias,
        *_elements(between_variance, between_correlation, 1 + sizes["between"]),
        *_elements(within_variance, within_correlation, 1 + sizes["within"]),
    )
    data = true.simulate(size, subjects=subjects, readings=readings, rng=rng)
    if missing:
        for values in (data.reference, data.test):
            values[rng.random(values.shape) < missing] = np.nan
    between, within = true.between_test == between_variance, true.within_test == within_variance
    null = {"bias": bias == 0, "between": between, "within": within}
    null |= {"joint": between and within, "total": between and within, "family": all(null.values())}
    return Sample(data, truth={"bias": bias}, null=null)


def _elements(variance: float, correlation: float, ratio: float) -> tuple[float, float, float]:
    """Of D or Σ, where the test method's SD is `ratio` times the reference's."""
    if ratio <= 0:
        raise StudyError("a disagreement between or within subjects must be over −1")
    return variance, variance * correlation * ratio, variance * ratio**2


@blockwise
def analysis(
    block: ReadingsBlock, *, confidence_level: float, linked: bool = True
) -> dict[str, Estimate]:
    """The bias with its interval, each test, and Bonferroni's test of the family of three."""
    targets = "bias", "between", "within", "joint", "total", "family"
    return estimates(
        kronecker.estimate_block(
            block, targets, confidence_level=confidence_level, linked=linked, small_sample=False
        )
    )
