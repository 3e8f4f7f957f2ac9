"""Tests and intervals that keep their level with few subjects. They are not the paper's.

They were checked by simulation from 10 subjects up: the study `agreement/levels`.
"""

import math

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import DataError, check_probability
from estimators._core.readings import Readings
from estimators._core.subjects import summarise
from estimators.kronecker._fit import MeanTest
from estimators.kronecker._maximise import FREE, Model
from estimators.kronecker._strata import by_subject, moments_of

_BETWEEN_EXCESS, _WITHIN_EXCESS = 2.5, 1.5  # of the likelihood ratio's mean, times the sample size
_LEAST_FACTOR = 0.25


def bartlett_factor(data: Readings, model: Model, singular: bool) -> float:
    """What the likelihood ratio against `model` is multiplied by, to be nearer chi-square.

    Where that model's D is `singular`, the boundary already makes a test of D cautious.
    """
    readings = np.isfinite([data.reference, data.test]).sum()
    excesses = []
    if model.between != FREE or model.total != FREE:
        excesses.append(0.0 if singular else _BETWEEN_EXCESS / len(data))
    if model.within != FREE:
        excesses.append(_WITHIN_EXCESS / max(readings / 2 - len(data), 1))
    return max(1 - float(np.mean(excesses)), _LEAST_FACTOR)


def bias_test(data: Readings, linked: bool, confidence_level: float) -> MeanTest:
    """The t test on each subject's mean difference, which if `linked` is that of its pairs."""
    from scipy.special import stdtr, stdtrit

    check_probability("confidence_level", confidence_level)
    counts, means, _ = summarise(Readings(data.differences, data.averages) if linked else data)
    first, second = means[(counts > 0).all(axis=1)].T
    differences = first if linked else second - first
    if len(differences) < 2 or not np.ptp(differences) > 0:
        raise DataError("the t test of the bias needs 2 subjects whose mean differences differ")
    df, estimate = len(differences) - 1, float(differences.mean())
    se = float(differences.std(ddof=1)) / math.sqrt(df + 1)
    t, margin = estimate / se, se * float(stdtrit(df, (1 + confidence_level) / 2))
    p_value = float(2 * stdtr(df, -abs(t)))
    return MeanTest(
        estimate, se, df, t, p_value, estimate - margin, estimate + margin, confidence_level
    )


def correlation_pivots(
    data: Readings, linked: bool, draws: int, rng: np.random.Generator
) -> Floats:
    """Generalized pivots for `Parameters.correlations`, a row a draw.

    The subjects' means have the covariance D + H∘Σ, where H has the mean shares of the errors that
    averaging leaves. So a pivot for D is one for that covariance, less H∘ one for Σ. The
    correlation of one method's readings takes its error variance from all of them, linked or not.
    """
    moments = moments_of(by_subject(data)[0], np.ones(len(data)))
    counts, _, squares = summarise(data)
    df = np.maximum(counts - 1, 0).sum(axis=0)
    errors = squares.sum(axis=0)[:, None] / rng.chisquare(df[:, None], (2, draws))
    if not linked:
        within = np.array([errors[0], np.zeros(draws), errors[1]])
    elif moments.paired_df >= 2:
        within = _covariance_pivots(np.array(moments.paired), moments.paired_df, draws, rng)
    else:
        raise DataError("too few linked pairs are repeated; take the readings as not linked")

    scatter, shares = moments.subjects * np.array(moments.means), np.array(moments.error_shares)
    of_means = _covariance_pivots(scatter, moments.subjects - 1, draws, rng)
    between = of_means - shares[:, None] * within
    first, covariance, second = between + within
    across = np.array([covariance, between[1]]) / np.sqrt(first * second)
    own = scatter[::2, None] / rng.chisquare(moments.subjects - 1, (2, draws))
    own -= shares[::2, None] * errors
    return np.vstack([across.clip(-1, 1), (own / (own + errors)).clip(0, 1)]).T


def _covariance_pivots(scatter: Floats, df: float, draws: int, rng: np.random.Generator) -> Floats:
    """AA′, where A = LT⁻¹, LL′ is the scatter and T is Bartlett's factor of a Wishart matrix.

    The scatter and the rows of the result are the three elements of a 2 × 2 matrix.
    """
    l11 = math.sqrt(scatter[0])
    l21 = scatter[1] / l11 if l11 else 0.0
    l22 = math.sqrt(max(scatter[2] - l21**2, 0))
    t11, t22 = np.sqrt(rng.chisquare([[df], [df - 1]], (2, draws)))
    a11, a22 = l11 / t11, l22 / t22
    a21 = (l21 - a22 * rng.normal(size=draws)) / t11
    return np.array([a11**2, a11 * a21, a21**2 + a22**2])
