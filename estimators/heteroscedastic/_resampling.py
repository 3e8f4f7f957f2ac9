"""A parametric bootstrap, for intervals and a test that keep their level with few subjects.

It is not the paper's, and was checked by simulation: the study `agreement/levels`. Resamples are
fitted by MA-M whatever the method, as the four give nearly the same estimates and errors.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import delta, optimise
from estimators._core.arrays import Floats
from estimators._core.draws import Stream, fill_normal
from estimators._core.errors import FitError, check_probability
from estimators._core.jit import kernel
from estimators._core.readings import Readings
from estimators._core.subjects import Subjects, summarise
from estimators.heteroscedastic._density import (
    PLAIN_SIZE,
    argument,
    settle_roots,
    unpack,
    unsettled,
    variance,
)
from estimators.heteroscedastic._likelihood import Likelihood, maximise
from estimators.heteroscedastic._parameters import on_papers_scales
from estimators.heteroscedastic._start import completed, moments

DRAWS = 199
TEST_DRAWS = 99


def critical_values(t: Floats, level: float) -> Floats:
    """For each column of resampled t statistics, the one that the share `level` do not exceed."""
    check_probability("confidence_level", level)
    ordered, counts = np.sort(t, axis=0), (~np.isnan(t)).sum(axis=0)
    ranks = np.ceil(level * (counts + 1) - 1e-9).astype(int)
    if (ranks > counts).all():
        raise FitError(
            f"{counts.max():,} fitted resamples are too few for this confidence level; draw more"
        )
    return ordered[np.minimum(ranks, counts) - 1, np.arange(t.shape[1])]


def least_critical_value(tail: float, size: ArrayLike) -> Floats:
    """The exact one for the mean of `size` values with an ML standard error.

    It is a floor for the bootstrap, which falls short where a fit rests on very few repeats.
    """
    from scipy.special import stdtrit

    df = np.maximum(size, 2) - 1
    return -stdtrit(df, tail) * np.sqrt(1 + 1 / df)


def repeats(data: Readings) -> Floats:
    """Each method's degrees of freedom within subjects."""
    return np.maximum(summarise(data).counts - 1, 0).sum(axis=0)


@kernel
def refitted_points(
    observed: Likelihood, theta: Floats, covariance: Floats, draws: int, stream: Stream
) -> Floats:
    """An array over the delta method's points, the resamples and θ, with NaN where a fit fails."""
    out = np.full((2 * theta.size + 1, draws, theta.size), np.nan)
    start = unsettled(theta, covariance)
    for b in range(draws):
        found, spread, _, outcome = maximise(_drawn(observed, theta, stream), start, covariance)
        if outcome == optimise.CONVERGED:
            settle_roots(found, spread)
            points = on_papers_scales(delta.around(found, spread, delta.STEP), observed.form)
            for r in range(len(points)):
                for k in range(theta.size):
                    out[r, b, k] = points[r, k]
    return out


@kernel
def likelihood_ratios(
    observed: Likelihood, theta: Floats, covariance: Floats, draws: int, stream: Stream
) -> Floats:
    """The test's statistic in resamples of the homoscedastic model θ, or NaN where a fit fails."""
    out, start = np.full(draws, np.nan), unsettled(theta, covariance)
    for b in range(draws):
        resample = _drawn(observed, theta, stream)
        _, _, null, first = maximise(resample, start, covariance)
        guess, rough = moments(resample)
        guess, rough = guess[:PLAIN_SIZE].copy(), rough[:PLAIN_SIZE, :PLAIN_SIZE].copy()
        _, _, full, second = maximise(resample, guess, rough)
        if first == second == optimise.CONVERGED:
            out[b] = max(2 * (full - null), 0.0)
    return out


@kernel
def _drawn(observed: Likelihood, theta: Floats, stream: Stream) -> Likelihood:
    """New subjects from eq. 6, with the observed numbers of readings, as sufficient statistics."""
    (counts, _, _), form, _, _, none, _, _, _ = observed
    model, size = unpack(theta, form.share), len(counts)
    normals = np.empty(int(2 * size + counts.sum()))
    fill_normal(stream, normals)
    means, squares, used = np.zeros((size, 2)), np.zeros((size, 2)), 0
    for i in range(size):
        shift = math.sqrt(model.spread) * normals[used]
        v = model.level + shift
        d = model.bias + model.slope * shift + model.scatter * normals[used + 1]
        used += 2
        for j, curve in enumerate((model.first, model.second)):
            error = 1 / variance(curve, argument(form, v)).precision
            readings = int(counts[i, j])
            if readings:
                means[i, j] = v + (j - form.share) * d + math.sqrt(error / readings) * normals[used]
            for k in range(1, readings):
                squares[i, j] += error * normals[used + k] ** 2
            used += readings
    means, covariates = completed(Subjects(counts, means, squares), form.share)
    arguments = np.empty(size)
    for i in range(size):
        arguments[i] = argument(form, covariates[i])
    subjects = Subjects(counts, means, squares)
    return Likelihood(subjects, form, covariates, arguments, none, none, none, none)
