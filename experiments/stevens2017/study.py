"""The simulations of sections 4.1 and 4.3: their models, and the ML analysis as methods."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Literal, TypeAlias

import numpy as np

from estimators import folded_normal
from estimators._core import folded
from estimators._core.arrays import Floats
from estimators._core.errors import check_choice, check_count, check_positive, check_probability
from estimators.probability_of_agreement import Parameters, Statistics, _balanced, _statistics
from estimators.probability_of_agreement._fit import NOT_IDENTIFIED
from estimators.probability_of_agreement._information import Estimates, balanced_difference
from estimators.probability_of_agreement._parameters import MEAN, SLOPE, SUBJECT_VARIANCE
from estimators.probability_of_agreement._probability import Method, probabilities
from experiments.stevens2017.data_sets import DrawnReadingsBlock, DrawnStatistics
from simstudy import Estimate, Sample, StudyError, blockwise

Block: TypeAlias = DrawnReadingsBlock | DrawnStatistics
Draw: TypeAlias = Literal["statistics", "readings"]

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
    true_probability: float,
    fixed_tolerance: float | None,
) -> tuple[Parameters, float]:
    """The parameters and the tolerance c. The ratios are σs/μ, σ₁/σs, σ₂/σ₁ and α/μ.

    The paper never states c. Unless it is fixed, we assume the c at which θ is `true_probability`.
    """
    with _as_study_error():
        check_probability("true_probability", true_probability)
        positive = {
            "mean": mean,
            "subject_ratio": subject_ratio,
            "reference_ratio": reference_ratio,
            "test_ratio": test_ratio,
            "fixed_tolerance": 1 if fixed_tolerance is None else fixed_tolerance,
        }
        for name, value in positive.items():
            check_positive(name, value)
        true = Parameters(
            mean=mean,
            fixed_bias=bias_ratio * mean,
            proportional_bias=proportional_bias,
            subject_sd=subject_ratio * mean,
            reference_sd=reference_ratio * subject_ratio * mean,
            test_sd=test_ratio * reference_ratio * subject_ratio * mean,
        )
    moments = true.mean_difference, true.difference_sd
    return true, fixed_tolerance or float(folded_normal.quantile(true_probability, *moments))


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
    true_probability: float,
    fixed_tolerance: float | None,
    draw: Draw,
) -> Sample:
    """Section 4.1: eq. 1, as `readings` or, far sooner, as their sufficient `statistics`."""
    _check_design(subjects, readings, draw)
    ratios = subject_ratio, reference_ratio, test_ratio, bias_ratio
    true, tolerance = setting(mean, *ratios, proportional_bias, true_probability, fixed_tolerance)
    truth = {"theta": folded.probability(tolerance, true.mean_difference, true.difference_sd)}
    if draw == "readings":
        block = true.simulate(size, subjects=subjects, readings=readings, rng=rng)
        return Sample(DrawnReadingsBlock(block.reference, block.test, tolerance), truth)
    rows = _statistics.draw(true, size, subjects, readings, rng)
    return Sample(DrawnStatistics.from_rows(subjects, readings, rows, tolerance), truth)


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
    true_probability: float,
    fixed_tolerance: float | None,
    draw: Draw,
) -> Sample:
    """Section 4.3: subjects at random, equally from each tenth, or from the outer quarters."""
    from scipy.special import ndtri

    _check_design(subjects, readings, draw)
    with _as_study_error():
        check_choice("protocol", protocol, _BANDS)
    ratios = subject_ratio, reference_ratio, test_ratio, bias_ratio
    true, tolerance = setting(mean, *ratios, proportional_bias, true_probability, fixed_tolerance)
    starts, width = _BANDS[protocol]
    if subjects % len(starts):
        raise StudyError(f"{protocol} sampling needs a multiple of {len(starts)} subjects")
    shares = np.repeat(starts, subjects // len(starts)) + width * rng.random((size, subjects))
    values = true.mean + true.subject_sd * ndtri(shares)
    truth = dict(zip(POINTS, true.probability(tolerance=tolerance, at=points(true)), strict=True))
    if draw == "readings":
        block = true.simulate(
            size, subjects=subjects, readings=readings, true_values=values, rng=rng
        )
        return Sample(DrawnReadingsBlock(block.reference, block.test, tolerance), truth)
    rows = _statistics.draw_given(true, values, readings, rng)
    return Sample(DrawnStatistics.from_rows(subjects, readings, rows, tolerance), truth)


def points(true: Parameters) -> Floats:
    return true.mean + true.subject_sd * np.array(list(POINTS.values()))


@blockwise
def interval(block: Block, *, method: Method, confidence_level: float) -> dict[str, Estimate]:
    """θ with its standard error and interval."""
    values, failure = _fitted(statistics := Statistics.of(block))
    difference = balanced_difference(values, float(statistics.subjects), float(statistics.readings))
    with _as_study_error():
        found = probabilities(difference, block.tolerance, method, confidence_level)
    theta, se, lower, upper = found
    return {"theta": Estimate(theta, se=se, lower=lower, upper=upper, failure=failure)}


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
    values, failure = _fitted(statistics := Statistics.of(block))
    estimates = Estimates.balanced(values, statistics.subjects, statistics.readings)
    centre, sd = values[MEAN], np.sqrt(values[SUBJECT_VARIANCE])
    if s == "true":
        centre, sd = np.full_like(centre, mean), np.full_like(sd, subject_ratio * mean)
    differences = estimates.difference(centre + np.outer(list(POINTS.values()), sd)).reshape(5, -1)
    with _as_study_error():
        check_choice("s", s, ("true", "estimated"))
        found = probabilities(differences, block.tolerance, method, confidence_level)
    rows = zip(POINTS, *(field.reshape(len(POINTS), -1) for field in found), strict=True)
    return {
        target: Estimate(theta, se=se, lower=lower, upper=upper, failure=failure)
        for target, theta, se, lower, upper in rows
    }


def _fitted(statistics: Statistics) -> tuple[Floats, Mapping[str, np.ndarray]]:
    values = _balanced.estimate(statistics)
    return values, {NOT_IDENTIFIED: np.isnan(values[SLOPE])}


def _check_design(subjects: int, readings: int, draw: Draw) -> None:
    with _as_study_error():
        check_count("subjects", subjects, minimum=_statistics.FEWEST_SUBJECTS)
        check_count("readings", readings, minimum=2)
        check_choice("draw", draw, ("statistics", "readings"))


@contextlib.contextmanager
def _as_study_error() -> Iterator[None]:
    """A bad setting stops the run at once, as bad input."""
    try:
        yield
    except ValueError as error:
        raise StudyError(str(error)) from None
