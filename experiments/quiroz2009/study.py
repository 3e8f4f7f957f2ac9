"""The simulation of section 5: its model, and the bounds as methods."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from estimators import ReadingsBlock, folded_normal, tdi
from simstudy import Estimate, Sample, blockwise


@blockwise
def model(
    rng: np.random.Generator,
    size: int,
    *,
    subjects: int,
    readings: int,
    mean_difference: float,
    test_interaction: float,
    reference_interaction: float,
    test_error: float,
    reference_error: float,
    subject_variance: float,
    content: float,
    tolerance: float,
) -> Sample:
    """Eqs. 1 and 2. The interactions and errors are variances.

    The null hypothesis of eq. 13 is that the TDI is at least the tolerance.
    """

    def effect(variance: float, columns: int = 1) -> np.ndarray:
        return rng.normal(0, math.sqrt(variance), (size, subjects, columns))

    subject = effect(subject_variance)
    reference = subject + effect(reference_interaction) + effect(reference_error, readings)
    test = mean_difference + subject + effect(test_interaction) + effect(test_error, readings)
    sd = math.sqrt(test_interaction + reference_interaction + test_error + reference_error)
    true = float(folded_normal.quantile(content, mean_difference, sd))
    return Sample(
        ReadingsBlock(reference, test), truth={"tdi": true}, null={"tdi": true >= tolerance}
    )


@blockwise
def bound(
    block: ReadingsBlock,
    *,
    rngs: Sequence[np.random.Generator],
    method: Literal["gci", "bootstrap", "bootstrap_t"],
    draws: int,
    content: float,
    tolerance: float,
    confidence_level: float,
) -> dict[str, Estimate]:
    """The upper bound on the TDI, and the test that rejects when it is under the tolerance."""
    found = tdi.estimate_block(
        block,
        "tdi",
        content=content,
        confidence_level=confidence_level,
        method=method,
        draws=draws,
        rngs=rngs,
        robust=False,
    )["tdi"]
    return {"tdi": Estimate(**vars(found), reject=np.asarray(found.upper) < tolerance)}
