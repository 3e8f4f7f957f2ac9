"""Figures 1 to 5. The curves can be drawn from the printed estimates; the others need the data."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from estimators import Readings, limits_of_agreement
from estimators.probability_of_agreement import (
    conditional_agreement,
    plot_agreement,
    plot_normality,
    plot_repeatability,
)
from experiments.stevens2017.examples import Example
from simstudy.extend import Plot

_SEED = 2017


def all_five(pressure: Example, brain: Example, calibrated: Example) -> Iterator[Plot]:
    if pressure.data is not None:
        yield _model_checks(pressure.data)
    yield _curves(2, "Blood pressure in mmHg: the probability of agreement", pressure)
    if pressure.data is not None:
        yield _differences(pressure.data, pressure.tolerance)
    caption = "Log ventricle-brain ratio: the probability of agreement, and the potential agreement"
    yield _curves(4, caption, brain, calibrated)
    yield _tolerances(pressure)


def _model_checks(data: Readings) -> Plot:
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    for of, (upper, lower) in zip(("reference", "test"), figure.subplots(2, 2).T, strict=True):
        plot_normality(data, of=of, rng=_SEED, ax=upper)  # type: ignore[arg-type]
        plot_repeatability(data, of=of, ax=lower)  # type: ignore[arg-type]
    caption = "Figure 1. Blood pressure in mmHg: modified QQ plots, and repeatability plots."
    return Plot("figure-1", caption, figure)


def _curves(number: int, caption: str, *examples: Example) -> Plot:
    figure = Figure(figsize=(1 + 4.5 * len(examples), 4), layout="constrained")
    axes = figure.subplots(ncols=len(examples), squeeze=False)[0]
    for ax, example in zip(axes, examples, strict=True):
        curve = conditional_agreement(example.fit, tolerance=example.tolerance, method="wald")
        plot_agreement(curve, ax=ax)
    return Plot(f"figure-{number}", f"Figure {number}. {caption}{_source(examples[0])}.", figure)


def _differences(data: Readings, tolerance: float) -> Plot:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    limits = limits_of_agreement.fit(data, multiplier=1.96, robust=False)
    limits_of_agreement.plot_differences(limits, tolerance=tolerance, ax=figure.subplots())
    caption = "Figure 3. Blood pressure in mmHg: the difference plot for repeated readings."
    return Plot("figure-3", caption, figure)


def _tolerances(example: Example) -> Plot:
    figure = Figure(figsize=(6, 4), layout="constrained")
    tolerances = example.tolerance * np.linspace(0.03, 3, 100)
    mean = example.fit.parameters.mean
    curve = conditional_agreement(example.fit, tolerance=tolerances, at=mean, method="wald")
    plot_agreement(curve, ax=figure.subplots())
    caption = f"Figure 5. Blood pressure in mmHg: θ(μ) against the tolerance{_source(example)}."
    return Plot("figure-5", caption, figure)


def _source(example: Example) -> str:
    return ", at the printed estimates" if example.data is None else ""
