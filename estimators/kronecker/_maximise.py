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
_LEAST_START = 0.2  # of a variance in D, as a share of the error in a subject's mean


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
    form, free = _form(moments, model), _free(model)
    theta, gradient = np.zeros(SIZE), np.zeros(SIZE)
    for _ in range(2):
        variances = _start(moments, model, form, theta)
        value = _search(strata, form, free, theta, variances, gradient)
        if not math.isnan(value):
            unpack(theta, form, strata.centre, parameters)
            break
        form = Form(-form.between_ratio, form.within_ratio, form.tied)
    return Maximum(-value, theta[ROOT_S] == 0 or theta[ROOT_D] == 0, form)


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
def _start(moments: Moments, model: Model, form: Form, theta: Floats) -> Floats:
    """Fill θ with estimates by moments, and return rough variances for them."""
    r, (error1, error2) = form.within_ratio, moments.error_variances
    error = (error1 + error2 / (r * r)) / 2
    rho = 0.0
    if model.linked and moments.paired_df:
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
    strata: Strata, form: Form, free: Ints, theta: Floats, variances: Floats, gradient: Floats
) -> float:
    """Move θ to the minimum of the objective and return that, or NaN if it is not reached."""
    size = free.size
    start, guess = np.empty(size), np.zeros((size, size))
    for j in range(size):
        start[j], guess[j, j] = theta[free[j]], variances[free[j]]
    search = optimise.begin(start, guess)
    while optimise.advance(
        search, _at(strata, form, free, search.trial, search.trial_gradient, theta, gradient)
    ):
        pass
    points = optimise.probes(search.point, search.covariance)
    gradients = np.empty(points.shape)
    for i in range(len(points)):
        _at(strata, form, free, points[i], gradients[i], theta, gradient)
    if optimise.finish(search, optimise.hessian(points, gradients)) != optimise.CONVERGED:
        return math.nan
    for j in range(size):
        reach = _ON_BOUNDARY * math.sqrt(search.covariance[j, j])
        vanishes = free[j] in (ROOT_S, ROOT_D) and abs(search.point[j]) < reach
        theta[free[j]] = 0.0 if vanishes else search.point[j]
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
