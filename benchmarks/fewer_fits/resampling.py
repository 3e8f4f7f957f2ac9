"""The view's precision and honesty, from many studies that are drawn from one pool of real fits.

The pool stands for the population, so its own figures are the true ones. The view's estimator is
called on arrays, since to store each of the studies would take far longer than to analyse it.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from simstudy import Results
from simstudy._measures.figures import Figures
from simstudy._measures.outcomes import Outcomes
from simstudy._measures.sums import Rules, sum_outcomes
from simstudy._results.views.predicted.cells import Cell, Replicates, places_of
from simstudy._results.views.predicted.measures import FORMULAS, Fits, figure_of


class Performance(NamedTuple):
    """Of one measure in one scenario."""

    worth: float  # the plain figure's variance over the predicted one's mean squared error
    honesty: float  # how often the 95% Monte Carlo interval held the truth
    plain_honesty: float


def resample(
    pool: Results, slow: str, fits: int, replicates: int, studies: int
) -> list[dict[str, Performance]]:
    """For each scenario of the pool, by measure. Every other method is a predictor."""
    rows, rng = Replicates(pool.replicates, pool.manifest), np.random.default_rng(0)
    predictors = [name for name in pool.manifest["study"]["methods"] if name != slow]
    return [
        _performance(
            Cell(rows, rows, place.scenario, slow, predictors).fits(place.target),
            fits,
            replicates,
            studies,
            rng,
        )
        for place, _ in places_of(pool.summary[pool.summary["method"] == slow], pool.grid_keys)
    ]


def _performance(
    pool: Fits, fits: int, replicates: int, studies: int, rng: np.random.Generator
) -> dict[str, Performance]:
    size = len(pool.replicates)
    truths = _plain_figures(pool, size)
    plain, predicted = [], []
    for _ in range(studies):
        study = _drawn(pool, rng.integers(size, size=replicates), fits)
        series = {} if study.obstacle() else study.predict()
        plain.append(_plain_figures(study, fits))
        predicted.append({name: figure_of(name, series) or plain[-1][name] for name in truths})

    by_measure = {}
    for name, (truth, pool_mcse) in truths.items():
        values, errors = np.array([each[name] for each in predicted]).T
        plain_values, plain_errors = np.array([each[name] for each in plain]).T
        # The pool gives the plain variance exactly, where the studies would add their own noise.
        plain_variance = pool_mcse**2 * size / fits
        by_measure[name] = Performance(
            plain_variance / np.mean((values - truth) ** 2),
            np.mean(np.abs(values - truth) <= 1.96 * errors),
            np.mean(np.abs(plain_values - truth) <= 1.96 * plain_errors),
        )
    return by_measure


def _drawn(pool: Fits, rows: np.ndarray, fits: int) -> Fits:
    """A study of these rows of the pool, in which the slow method ran on the first `fits`."""
    numbers = np.arange(len(rows))
    is_fitted = numbers < fits
    answers = {k: np.where(is_fitted, v[rows], np.nan) for k, v in pool.answers.items()}
    return dataclasses.replace(
        pool,
        replicates=numbers,
        is_fitted=is_fitted,
        answers=answers,
        design=pool.design[rows],
        truth=pool.truth[rows],
    )


def _plain_figures(study: Fits, fits: int) -> dict[str, tuple[float, float]]:
    """As the engine computes them from the real fits."""
    outcomes = Outcomes(0, fits, {"": {k: v[:fits] for k, v in study.answers.items()}})
    sums = sum_outcomes(outcomes, Rules(study.alpha))
    rows = Figures([sums], {"empirical_se_mcse": "kurtosis"}).summary()
    figures = zip(rows["measure"], rows["value"], rows["mcse"], strict=True)
    return {name: (value, mcse) for name, value, mcse in figures if name in FORMULAS}
