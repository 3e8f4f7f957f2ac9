"""Every paper's method on every paper's model, beside the standard ones, for the same targets.

A method may return only targets that the model has a truth for. Every model has the three
`TARGETS`, and `targets` says where it has others, or fewer.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from estimators import (
    BlockEstimate,
    ReadingsBlock,
    concordance,
    deming,
    heteroscedastic,
    kronecker,
    limits_of_agreement,
    passing_bablok,
    probability_of_agreement,
    tdi,
    tolerance_band,
)
from experiments.agreement import populations
from experiments.blocks import estimates
from simstudy import Estimate, Sample, StudyError, blockwise

TARGETS = ("bias", "tdi", "coverage_probability")


def _exact_limits(
    block: ReadingsBlock, targets: list[str], **options: Any
) -> dict[str, BlockEstimate]:
    """The exact intervals are for single readings, so they get each subject's first pair."""
    first = np.isnan(block.test - block.reference).argmin(axis=2, keepdims=True)
    pairs = ReadingsBlock(*(np.take_along_axis(x, first, 2) for x in (block.reference, block.test)))
    return limits_of_agreement.estimate_block(pairs, targets, method="exact", **options)


_FITS: dict[str, Callable[..., dict[str, BlockEstimate]]] = {
    "tolerance_band": tolerance_band.estimate_block,
    "kronecker": kronecker.estimate_block,
    "heteroscedastic": heteroscedastic.estimate_block,
    "probability_of_agreement": probability_of_agreement.estimate_block,
    "limits_of_agreement": functools.partial(limits_of_agreement.estimate_block, linked=True),
    "exact_limits": _exact_limits,
    "lin": functools.partial(tdi.estimate_block, method="lin"),
    "distribution_free": functools.partial(tdi.estimate_block, method="distribution_free"),
}
_CORRECTIONS = {
    "kronecker": "small_sample",
    "heteroscedastic": "small_sample",
    "probability_of_agreement": "small_sample",
    "limits_of_agreement": "robust",
}
_LINES: dict[str, Callable[..., dict[str, BlockEstimate]]] = {
    "deming": deming.estimate_block,
    "passing_bablok": passing_bablok.estimate_block,
}
_LINE_TARGETS = ("intercept", "slope")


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
    """A paper's model at the parameters of its example, or an untidy one, with a law of errors."""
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
    truth = populations.truths(population, errors, content, tolerance)
    return Sample(data, truth=truth | populations.joint_truths(population, errors))


@blockwise
def example_model(
    rng: np.random.Generator,
    size: int,
    *,
    content: float,
    tolerance: float = 40,
    subjects: int = 30,
    readings: int = 2,
) -> Sample:
    """Roy's model, which stands in agreement/methods until a user's own replaces it."""
    design: dict[str, Any] = {"subjects": subjects, "readings": readings, "population": "roy2009"}
    return model(rng, size, errors="normal", content=content, tolerance=tolerance, **design)


@blockwise
def resampled(
    block: ReadingsBlock,
    *,
    rngs: Sequence[np.random.Generator],
    method: Literal["gci", "bootstrap", "bootstrap_t"],
    draws: int,
    content: float,
    confidence_level: float,
    tolerance: float | None = None,
    targets: Sequence[str] = TARGETS,
    corrected: bool = True,
) -> dict[str, Estimate]:
    """One of Quiroz & Burdick's three bounds. It is the paper's if it is not `corrected`."""
    found = tdi.estimate_block(
        block,
        _of_differences(targets, tolerance),
        content=content,
        tolerance=tolerance,
        confidence_level=confidence_level,
        method=method,
        draws=draws,
        rngs=rngs,
        robust=corrected,
    )
    return estimates(found)


@blockwise
def fitted(
    block: ReadingsBlock,
    *,
    using: str,
    content: float,
    confidence_level: float,
    tolerance: float | None = None,
    targets: Sequence[str] = TARGETS,
    corrected: bool = True,
) -> dict[str, Estimate]:
    """What the method of `estimators` named by `using` gives, `corrected` or as published."""
    if using not in _FITS:
        raise StudyError(f"using must be one of {', '.join(_FITS)}, not {using!r}")
    correction = {_CORRECTIONS[using]: corrected} if using in _CORRECTIONS else {}
    found = _FITS[using](
        block,
        _of_differences(targets, tolerance),
        **correction,
        content=content,
        tolerance=tolerance,
        confidence_level=confidence_level,
    )
    # Roy's bias comes with a test, which this study does not compare.
    return estimates({name: dataclasses.replace(x, p_value=None) for name, x in found.items()})


@blockwise
def distribution_free(
    block: ReadingsBlock,
    *,
    content: float,
    confidence_level: float,
    tolerance: float | None = None,
    targets: Sequence[str] = TARGETS,
) -> dict[str, Estimate]:
    """Clopper & Pearson's bound on a share, with the subjects as its trials."""
    levels: dict[str, Any] = {"content": content, "confidence_level": confidence_level}
    return fitted(block, using="distribution_free", tolerance=tolerance, targets=targets, **levels)


@blockwise
def concordance_bound(
    block: ReadingsBlock, *, confidence_level: float, targets: Sequence[str] = TARGETS
) -> dict[str, Any]:
    """The concordance correlation of a linked pair, with a lower bound."""
    if not confidence_level > 0.5:
        raise StudyError("a bound on the concordance needs a confidence_level over 0.5")
    two_sided = 2 * confidence_level - 1
    found = concordance.estimate_block(block, "ccc", linked=True, confidence_level=two_sided)
    return _known({"ccc": dataclasses.replace(found["ccc"], upper=None)}, targets)


@blockwise
def line(
    block: ReadingsBlock, *, using: str, confidence_level: float, targets: Sequence[str] = TARGETS
) -> dict[str, Any]:
    """Deming's line or Passing & Bablok's, through the subjects' means."""
    if using not in _LINES:
        raise StudyError(f"using must be one of {', '.join(_LINES)}, not {using!r}")
    return _known(_LINES[using](block, _LINE_TARGETS, confidence_level=confidence_level), targets)


def _of_differences(targets: Sequence[str], tolerance: float | None) -> list[str]:
    """Those of the targets that describe the differences. A share needs a tolerance."""
    known = (*TARGETS, "ccc", *_LINE_TARGETS)
    if isinstance(targets, str) or not set(targets) <= set(known):
        raise StudyError(f"targets must be a list of some of {', '.join(known)}, not {targets!r}")
    possible = TARGETS if tolerance is not None else ("bias", "tdi")
    return [target for target in possible if target in targets]


def _known(found: Mapping[str, BlockEstimate], targets: Sequence[str]) -> dict[str, Any]:
    """An estimate whose truth is not known is returned bare, and so is kept as an output."""
    full = estimates(found)
    return {name: full[name] if name in targets else found[name].estimate for name in found}
