"""Maximising the likelihood under a hypothesis."""

import math
from typing import NamedTuple

import numpy as np

from estimators._core import optimise
from estimators._core.arrays import Floats, Ints
from estimators._core.jit import kernel
from estimators.kronecker._likelihood import (
    ERROR_X,
    ERROR_Y,
    ERROR_Z,
    MEAN_D,
    MEAN_S,
    ROOT_D,
    ROOT_S,
    SHARED,
    SIZE,
    Form,
    objective,
    unpack,
)
from estimators.kronecker._strata import Moments, Strata

FREE = 0.0

_ON_BOUNDARY = 1e-4  # a root of D that is within so many standard errors of 0 is 0
_SAME_MAXIMUM = 1e-10  # a difference in log-likelihood
_STRAINED = 0.8  # a correlation of s and d among the subjects' means
_FEW_PAIRS = 5  # in degrees of freedom
_LEAST_START = 0.2  # of a variance in D, as a share of the error in a subject's mean
_BELIED = 4.0  # an error variance, over the one that the linked pairs alone show
_OTHER_CORRELATIONS = (0.0, 2.0, -2.0, 4.0, -4.0)  # starts for Σ, as Fisher's z


class Model(NamedTuple):
    """The ratio of SDs, test over reference, at which D, Σ or D + Σ is held, or FREE.

    A ratio of 1 is compound symmetry. `total` excludes the other two. Unless the readings are
    `linked`, Σ is diagonal.
    """

    between: float = FREE
    within: float = FREE
    total: float = FREE
    linked: bool = True


class Maximum(NamedTuple):
    """`log_likelihood` is NaN if the search failed. `singular` is said of D."""

    log_likelihood: float
    singular: bool
    form: Form


@kernel
def maximise(strata: Strata, moments: Moments, model: Model, parameters: Floats) -> Maximum:
    """Fill `parameters` with the estimates, in the order of `Parameters`.

    The Cholesky factor is a poor guide where s hardly varies, so a search that fails is made
    again with s and d exchanged.
    """
    free, theta = _free(model), np.zeros(SIZE)
    best = Maximum(math.nan, False, _form(moments, model))
    for guide, z in _starts(moments, model):
        form = _form(guide, model)
        for _ in range(2):
            variances = _start(guide, z, form, theta)
            found = -_search(strata, form, free, theta, variances, -best.log_likelihood)
            if not math.isnan(found):
                if not found <= best.log_likelihood:
                    unpack(theta, form, strata.centre, parameters)
                    best = Maximum(found, theta[ROOT_S] == 0 or theta[ROOT_D] == 0, form)
                break
            form = Form(-form.between_ratio, form.within_ratio, form.tied)
    return best


@kernel
def _starts(moments: Moments, model: Model) -> list[tuple[Moments, float]]:
    """The moments to start from, each with Fisher's z of Σ's correlation, or NaN for the pairs'.

    Two cases can give several maxima. One is a ratio for D that is far from the data's. The other
    is a Σ that the pairs do not settle: a wild reading without a partner can be one method's large
    error, or a large error that both methods share.
    """
    z = math.nan if model.linked and moments.paired_df else 0.0
    starts = [(moments, z)]
    if _is_strained(moments, model):
        starts.append((_excess_as_error(moments, model.between), z))
    if model.linked and _is_unsettled(moments):
        for guide in (moments, _with_equal_errors(moments)):
            for other in _OTHER_CORRELATIONS:
                starts.append((guide, other))
    return starts


@kernel(inline=True)
def _is_unsettled(moments: Moments) -> bool:
    """Whether the pairs are few, or the readings without a partner belie them."""
    (first, _, second), (error1, error2) = moments.paired, moments.error_variances
    df = moments.paired_df
    return df <= _FEW_PAIRS or df * error1 > _BELIED * first or df * error2 > _BELIED * second


@kernel(inline=True)
def _with_equal_errors(moments: Moments) -> Moments:
    subjects, centre, means, shares, (error1, error2), error_df, paired, paired_df = moments
    error = (error1 + error2) / 2
    return Moments(subjects, centre, means, shares, (error, error), error_df, paired, paired_df)


@kernel(inline=True)
def _is_strained(moments: Moments, model: Model) -> bool:
    """Whether D alone is held at a ratio, and the subjects' means belie it."""
    if model.between == FREE or model.within != FREE:
        return False
    first, covariance, second = moments.means
    of_s, of_d = _of_s_and_d(first, covariance, second, model.between)
    return ((second / model.between**2 - first) / 4) ** 2 > _STRAINED**2 * of_s * of_d


@kernel(inline=True)
def _excess_as_error(moments: Moments, ratio: float) -> Moments:
    """The moments as if whatever puts the subjects' means out of `ratio` were error."""
    first, covariance, second = moments.means
    (error1, error2), (share1, _, share2) = moments.error_variances, moments.error_shares
    kept1, kept2 = (
        min(second / (ratio * ratio * first), 1.0),
        min(ratio * ratio * first / second, 1.0),
    )
    raised1, raised2 = error1 + (1 - kept1) * first, error2 + (1 - kept2) * second
    return Moments(
        moments.subjects,
        moments.centre,
        (kept1 * first, math.sqrt(kept1 * kept2) * covariance, kept2 * second),
        (share1 * kept1 * error1 / raised1, 0.0, share2 * kept2 * error2 / raised2),
        (raised1, raised2),
        moments.error_df,
        moments.paired,
        moments.paired_df,
    )


@kernel(inline=True)
def _form(moments: Moments, model: Model) -> Form:
    """A ratio that is free is taken from the data, so that the methods' units do not matter."""
    first, covariance, second = moments.means
    error1, error2 = moments.error_variances
    between = model.total or model.between or math.sqrt((second + error2) / (first + error1))
    within = model.total or model.within or math.sqrt(error2 / error1)
    return Form(math.copysign(between, covariance), within, model.total != FREE)


@kernel
def _free(model: Model) -> Ints:
    """The places in θ that the model does not hold at 0."""
    places, count = np.empty(SIZE, np.int64), 0
    for k in range(SIZE):
        if not (
            (k == SHARED and model.between != FREE)
            or (k == ERROR_Y and (model.within != FREE or model.total != FREE))
            or (k == ERROR_Z and not model.linked)
        ):
            places[count], count = k, count + 1
    return places[:count]


@kernel(inline=True)
def _of_s_and_d(first: float, covariance: float, second: float, r: float) -> tuple[float, float]:
    """The variances of s and d."""
    even = (first + second / (r * r)) / 4
    return even + covariance / (2 * r), even - covariance / (2 * r)


@kernel
def _start(moments: Moments, z: float, form: Form, theta: Floats) -> Floats:
    """Fill θ with estimates by moments, and return rough variances for them."""
    r, (error1, error2) = form.within_ratio, moments.error_variances
    error = (error1 + error2 / (r * r)) / 2
    rho = math.tanh(z)
    if math.isnan(z):
        first, products, second = moments.paired
        rho = 2 * products / (first * r + second / r)
    share1, share12, share2 = moments.error_shares
    error_s, error_d = _of_s_and_d(
        error * share1, error * rho * r * share12, error * r * r * share2, form.between_ratio
    )
    first, covariance, second = moments.means
    whole_s, whole_d = _of_s_and_d(first, covariance, second, form.between_ratio)
    whole_s = max(whole_s, (1 + _LEAST_START) * error_s)
    whole_d = max(whole_d, (1 + _LEAST_START) * error_d)

    theta[MEAN_S] = theta[MEAN_D] = theta[SHARED] = theta[ERROR_Y] = 0.0
    theta[ROOT_S], theta[ROOT_D] = math.sqrt(whole_s - error_s), math.sqrt(whole_d - error_d)
    theta[ERROR_X], theta[ERROR_Z] = math.log(error) / 2, math.atanh(rho)

    n, df, variances = moments.subjects, moments.error_df, np.empty(SIZE)
    variances[MEAN_S], variances[MEAN_D] = whole_s / n, whole_d / n
    variances[ROOT_S], variances[ROOT_D] = whole_s / (2 * n), whole_d / (2 * n)
    variances[ERROR_X], variances[ERROR_Y] = (1 + rho * rho) / (4 * df), (1 - rho * rho) / (4 * df)
    variances[ERROR_Z] = 1 / df
    through_y = (theta[ROOT_S] / error) ** 2 / variances[ERROR_Y] if form.tied else 0.0
    variances[SHARED] = 1 / (n / whole_d + through_y)
    return variances


@kernel
def _search(
    strata: Strata, form: Form, free: Ints, theta: Floats, variances: Floats, known: float
) -> float:
    """Move θ to the minimum of the objective and return that, or NaN if it is not reached.

    A search that comes to the `known` minimum of an earlier one just returns that.
    """
    size, gradient = free.size, np.empty(SIZE)
    start, guess = np.empty(size), np.zeros((size, size))
    for j in range(size):
        start[j], guess[j, j] = theta[free[j]], variances[free[j]]
    search = optimise.begin(start, guess)
    while optimise.advance(
        search, _at(strata, form, free, search.trial, search.trial_gradient, theta, gradient)
    ):
        pass
    if abs(optimise.least_value(search) - known) < _SAME_MAXIMUM:
        return known
    points = optimise.probes(search.point, search.covariance)
    gradients = np.empty(points.shape)
    for i in range(len(points)):
        _at(strata, form, free, points[i], gradients[i], theta, gradient)
    if optimise.finish(search, optimise.hessian(points, gradients)) != optimise.CONVERGED:
        return math.nan
    for j in range(size):
        reach = _ON_BOUNDARY * math.sqrt(search.covariance[j, j])
        in_d = free[j] in (ROOT_S, ROOT_D) or (free[j] == SHARED and theta[ROOT_S] == 0)
        theta[free[j]] = 0.0 if in_d and abs(search.point[j]) < reach else search.point[j]
    return optimise.least_value(search)


@kernel(inline=True)
def _at(
    strata: Strata,
    form: Form,
    free: Ints,
    point: Floats,
    slope: Floats,
    theta: Floats,
    gradient: Floats,
) -> float:
    """The objective and its `slope` in the free parameters. The last two arguments are scratch."""
    for j in range(free.size):
        theta[free[j]] = point[j]
    value = objective(strata, theta, form, gradient)
    for j in range(free.size):
        slope[j] = gradient[free[j]]
    return value
