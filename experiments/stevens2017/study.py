"""The simulations of sections 4.1 and 4.3: their models, and the ML analysis as methods."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

import numpy as np

from estimators import folded_normal
from estimators.probability_of_agreement import Parameters, Statistics, estimate_block
from experiments.blocks import columns, estimates
from experiments.stevens2017.data_sets import DrawnReadingsBlock, DrawnStatistics
from simstudy import Estimate, Sample, StudyError, blockwise

Block: TypeAlias = DrawnReadingsBlock | DrawnStatistics
Draw: TypeAlias = Literal["statistics", "readings"]
Method: TypeAlias = Literal["logit", "wald"]

# Section 4.3's targets, with their true values in SDs from the mean.
POINTS = {"theta_low": -2, "theta_middle": 0, "theta_high": 2}
# Each protocol takes equally many subjects from bands of the distribution: their starts, and width.
_BANDS = {
    "random": (np.zeros(1), 1.0),
    "uniform": (np.arange(10) / 10, 0.1),
    "extreme": (np.array([0, 0.75]), 0.25),
}
SETTINGS = (
    *("mean", "subject_ratio", "reference_ratio", "test_ratio", "bias_ratio", "proportional_bias"),
    *("true_probability", "fixed_tolerance"),
)


@functools.lru_cache(maxsize=1024)
def setting(
    mean: float,
    subject_ratio: float,
    reference_ratio: float,
    test_ratio: float,
    bias_ratio: float,
    proportional_bias: float,
    true_probability: float | None,
    fixed_tolerance: float | None,
) -> tuple[Parameters, float]:
    """The parameters and the tolerance c. The ratios are σs/μ, σ₁/σs, σ₂/σ₁ and α/μ.

    The paper never states c. Unless it is fixed, we assume the c at which θ is `true_probability`.
    If that is None too, c is the outer limit of agreement, |d| + 1.96 SD of a difference.
    """
    if true_probability is not None and not 0 < true_probability < 1:
        raise StudyError(f"true_probability must lie between 0 and 1, not {true_probability!r}")
    positive = {
        "mean": mean,
        "subject_ratio": subject_ratio,
        "reference_ratio": reference_ratio,
        "test_ratio": test_ratio,
        "fixed_tolerance": 1 if fixed_tolerance is None else fixed_tolerance,
    }
    for name, value in positive.items():
        if not 0 < value < math.inf:
            raise StudyError(f"{name} must be a positive number, not {value!r}")
    with _as_study_error():
        true = Parameters(
            mean=mean,
            fixed_bias=bias_ratio * mean,
            proportional_bias=proportional_bias,
            subject_sd=subject_ratio * mean,
            reference_sd=reference_ratio * subject_ratio * mean,
            test_sd=test_ratio * reference_ratio * subject_ratio * mean,
        )
    if fixed_tolerance is not None:
        return true, fixed_tolerance
    if true_probability is None:
        return true, abs(true.mean_difference) + 1.96 * true.difference_sd
    moments = true.mean_difference, true.difference_sd
    return true, float(folded_normal.quantile(true_probability, *moments))


@blockwise(size=10_000)
def model(
    rng: np.random.Generator,
    size: int,
    *,
    subjects: int,
    readings: int,
    mean: float,
    subject_ratio: float,
    reference_ratio: float,
    test_ratio: float,
    bias_ratio: float,
    proportional_bias: float,
    true_probability: float | None,
    fixed_tolerance: float | None,
    draw: Draw,
) -> Sample:
    """Section 4.1: eq. 1, as `readings` or, far sooner, as their sufficient `statistics`."""
    ratios = subject_ratio, reference_ratio, test_ratio, bias_ratio
    true, tolerance = setting(mean, *ratios, proportional_bias, true_probability, fixed_tolerance)
    data = _drawn(true, tolerance, draw, size, subjects=subjects, readings=readings, rng=rng)
    return Sample(data, {"theta": _theta(true, tolerance)})


@blockwise
def sampling_model(
    rng: np.random.Generator,
    size: int,
    *,
    protocol: Literal["random", "uniform", "extreme"],
    subjects: int,
    readings: int,
    mean: float,
    subject_ratio: float,
    reference_ratio: float,
    test_ratio: float,
    bias_ratio: float,
    proportional_bias: float,
    true_probability: float | None,
    fixed_tolerance: float | None,
    draw: Draw,
) -> Sample:
    """Section 4.3: subjects at random, equally from each tenth, or from the outer quarters."""
    from scipy.special import ndtri

    _check_choice("protocol", protocol, *_BANDS)
    ratios = subject_ratio, reference_ratio, test_ratio, bias_ratio
    true, tolerance = setting(mean, *ratios, proportional_bias, true_probability, fixed_tolerance)
    starts, width = _BANDS[protocol]
    if subjects % len(starts):
        raise StudyError(f"{protocol} sampling needs a multiple of {len(starts)} subjects")
    shares = np.repeat(starts, subjects // len(starts)) + width * rng.random((size, subjects))
    values = true.mean + true.subject_sd * ndtri(shares)
    truth = dict(zip(POINTS, _thetas(true, tolerance), strict=True))
    design = {"subjects": subjects, "readings": readings, "true_values": values}
    return Sample(_drawn(true, tolerance, draw, size, **design, rng=rng), truth)


def points(true: Parameters) -> np.ndarray:
    return true.mean + true.subject_sd * np.array(list(POINTS.values()))


@blockwise
def interval(block: Block, *, method: Method, confidence_level: float) -> dict[str, Estimate]:
    """θ with its standard error and interval."""
    with _as_study_error():
        found = estimate_block(
            block,
            "theta",
            tolerance=block.tolerance,
            confidence_level=confidence_level,
            method=method,
        )
    return estimates(found)


@blockwise
def conditional_intervals(
    block: Block,
    *,
    s: Literal["true", "estimated"],
    method: Method = "wald",
    mean: float,
    subject_ratio: float,
    confidence_level: float,
) -> dict[str, Estimate]:
    """θ(s) at μ and μ ± 2σs, where `s` says whether those are the true or the estimated ones."""
    _check_choice("s", s, "true", "estimated")
    sds = np.array(list(POINTS.values()))
    at = mean + subject_ratio * mean * sds
    if s == "estimated":
        fits = estimate_block(block, ["mean", "subject_sd"], small_sample=False)
        at = np.c_[fits["mean"].estimate] + np.c_[fits["subject_sd"].estimate] * sds
    with _as_study_error():
        found = estimate_block(
            block,
            "theta_at",
            tolerance=block.tolerance,
            confidence_level=confidence_level,
            at=at,
            method=method,
        )
    return columns(found["theta_at"], list(POINTS))


@functools.lru_cache(maxsize=1024)
def _theta(true: Parameters, tolerance: float) -> float:
    return float(true.probability(tolerance=tolerance))


@functools.lru_cache(maxsize=1024)
def _thetas(true: Parameters, tolerance: float) -> tuple[float, ...]:
    return tuple(np.ravel(true.probability(tolerance=tolerance, at=points(true))))


def _drawn(true: Parameters, tolerance: float, draw: Draw, size: int, **design: Any) -> Block:
    _check_choice("draw", draw, "statistics", "readings")
    if design["subjects"] < 3 or design["readings"] < 2:
        raise StudyError("the fit needs at least 3 subjects, with at least 2 readings each")
    if draw == "readings":
        return DrawnReadingsBlock(**vars(true.simulate(size, **design)), tolerance=tolerance)
    return DrawnStatistics(**vars(Statistics.simulate(true, size, **design)), tolerance=tolerance)


def _check_choice(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise StudyError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


@contextlib.contextmanager
def _as_study_error() -> Iterator[None]:
    """A bad setting stops the run at once, as bad input."""
    try:
        yield
    except ValueError as error:
        raise StudyError(str(error)) from None
