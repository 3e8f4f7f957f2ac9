"""The simulations of sections 3 and 5.1: their models, and the bands as methods."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from estimators import ReadingsBlock, folded_normal, tolerance_band
from experiments.blocks import columns
from simstudy import Estimate, Sample, blockwise


def target(content: float) -> str:
    """The name of a content's percentile curve: "q80" for 0.8."""
    return f"q{100 * content:g}"


def _exact(values: np.ndarray) -> np.ndarray:
    """To a multiple of 2⁻⁴⁰, so that the readings' average gives back x to the last bit."""
    return np.round(values * 2.0**40) / 2.0**40


def _averages(subjects: int) -> np.ndarray:
    return _exact(np.linspace(0.1, 0.99, subjects))


def _sample(
    rng: np.random.Generator, size: int, mean: np.ndarray, sd: np.ndarray, contents: Sequence[float]
) -> Sample:
    """Eq. 2. `mean` has a row for each replicate, or one for all."""
    x = _averages(len(sd))
    half = _exact(rng.normal(mean, sd, (size, len(x))) / 2)
    return Sample(
        ReadingsBlock((x - half)[:, :, None], (x + half)[:, :, None]),
        truth={target(c): folded_normal.quantile(c, mean, sd) for c in contents},
    )


@blockwise(size=250)
def parametric_model(
    rng: np.random.Generator,
    size: int,
    *,
    subjects: int,
    beta0: float,
    beta1: float,
    theta: float,
    error_sd: float,
    contents: Sequence[float],
) -> Sample:
    """Section 3: the mean is β₀ + β₁x and the standard deviation is σₑ·x^θ."""
    x = _averages(subjects)
    return _sample(rng, size, beta0 + beta1 * x[None], error_sd * x**theta, contents)


@blockwise(size=250)
def spline_model(
    rng: np.random.Generator,
    size: int,
    *,
    subjects: int,
    knots: int,
    beta0: float,
    beta1: float,
    beta2: float,
    spline_sd: float,
    error_sd: float,
    contents: Sequence[float],
) -> Sample:
    """Eq. 10 with a constant variance. Each replicate draws its own u, and so its own q(x)."""
    x = _averages(subjects)
    places = np.quantile(x, np.arange(2, knots + 2) / (knots + 2))
    bends = rng.normal(0, spline_sd, (size, knots)) @ np.maximum(x - places[:, None], 0) ** 2
    mean = beta0 + beta1 * x + beta2 * x**2 + bends
    return _sample(rng, size, mean, np.full(subjects, error_sd), contents)


@blockwise
def band(
    block: ReadingsBlock,
    *,
    rngs: Sequence[np.random.Generator],
    method: Literal["bootstrap", "tube", "pointwise"],
    contents: Sequence[float],
    confidence_level: float,
    degree: int = 2,
    variance: Literal["constant", "power", "exponential"] = "constant",
    knots: int = 0,
    likelihood: Literal["ml", "reml"] = "ml",
    draws: int | None = None,
    tube_range: Sequence[float] | None = None,
    covariance: Literal["resampled", "formula"] | None = None,
) -> dict[str, Estimate]:
    """The band of eq. 7 at the design points, or with knots that of eq. 14.

    For the spline "tube" is (V₁, c₂) and "bootstrap" is (V₂, c₁), unless `covariance` names V₁
    ("resampled") or V₂ ("formula"). The contents share resamples.
    """
    found = tolerance_band.estimate_block(
        block,
        "band",
        contents=contents,
        confidence_level=confidence_level,
        degree=degree,
        variance=variance,
        knots=knots,
        likelihood=likelihood,
        method=method,
        draws=draws,
        tube_range=tube_range,
        covariance=covariance,
        rngs=rngs,
    )
    return columns(found["band"], [target(content) for content in contents])
