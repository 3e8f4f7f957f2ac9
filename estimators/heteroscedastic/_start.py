"""From a data set to its likelihood and a place to start: checks, centring and moments."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.errors import DataError
from estimators._core.jit import kernel
from estimators._core.subjects import Subjects
from estimators.heteroscedastic._density import (
    BIAS,
    DELTA,
    FULL_SIZE,
    LEVEL,
    LOG_ERROR,
    LOG_SPREAD,
    ROOT_CONSTANT,
    SCATTER,
    SLOPE,
    Form,
)
from estimators.heteroscedastic._likelihood import Likelihood

_FEWEST = 3  # subjects with both methods, and subjects with repeated readings by each
_FEW_REPEATS = 30  # in degrees of freedom
_ZERO = 1e-12  # a mean this small beside the largest is 0 but for rounding
_NONE = np.empty(0)


def observed(
    subjects: Subjects,
    share: float,
    logarithmic: bool,
    labels: Sequence[Hashable],
    methods: tuple[str, str],
) -> Likelihood:
    """Eq. 12 with the subjects' means as the true values, once the data are known to support it.

    A subject that one method missed borrows the other's mean, moved by the mean difference.
    """
    paired, *repeated, varies1, varies2 = _census(subjects)
    if paired < _FEWEST:
        raise DataError(
            f"the model needs at least {_FEWEST} subjects measured by both methods, not {paired}"
        )
    for method, count, varies in zip(methods, repeated, (varies1, varies2), strict=True):
        if count < _FEWEST:
            raise DataError(
                f"the model needs repeated readings by each method on at least {_FEWEST} "
                f"subjects, and {method} has them on {count}"
            )
        if not varies:
            raise DataError(
                f"the repeated readings of {method} never differ, so its error variance cannot "
                "be estimated"
            )
    means, v = completed(subjects, share)
    size = np.abs(v)
    least, rounding = int(size.argmin()), _ZERO * size[size.argmax()]
    if v[v.argmax()] - v[v.argmin()] <= rounding:
        raise DataError("every subject has the same mean, so the model cannot be fitted")
    if logarithmic and size[least] <= rounding:
        raise DataError(
            f"subject {labels[least]} has a mean of zero, where a power of the magnitude is "
            "undefined; use the exponential variance function"
        )
    x = np.log(size) if logarithmic else v
    form = Form(share, logarithmic, float(x.sum()) / x.size)
    complete = Subjects(subjects.counts, means, subjects.squares)
    return Likelihood(complete, form, v, x - form.centre, _NONE, _NONE, _NONE, _NONE)


@kernel
def _census(subjects: Subjects) -> tuple[int, int, int, int, int]:
    """How many subjects have both methods, repeats by each, and unequal repeats by each."""
    counts, _, squares = subjects
    paired = repeated1 = repeated2 = varies1 = varies2 = 0
    for i in range(len(counts)):
        paired += counts[i, 0] * counts[i, 1] > 0
        repeated1 += counts[i, 0] > 1
        repeated2 += counts[i, 1] > 1
        varies1 += squares[i, 0] > 0
        varies2 += squares[i, 1] > 0
    return paired, repeated1, repeated2, varies1, varies2


@kernel
def repeats_settle_delta(subjects: Subjects) -> bool:
    """Whether each method has many repeats, and no subject has over half its sum of squares."""
    counts, _, squares = subjects
    for j in range(2):
        df = total = largest = 0.0
        for i in range(len(counts)):
            df += max(counts[i, j] - 1, 0.0)
            total, largest = total + squares[i, j], max(largest, squares[i, j])
        if df < _FEW_REPEATS or 2 * largest > total:
            return False
    return True


@kernel
def completed(subjects: Subjects, share: float) -> tuple[Floats, Floats]:
    """The means with the missing ones filled in, and the covariate that they give."""
    counts, means, v = subjects.counts, subjects.means.copy(), np.empty(len(subjects.means))
    total = paired = 0.0
    for i in range(v.size):
        if counts[i, 0] * counts[i, 1] > 0:
            total, paired = total + means[i, 1] - means[i, 0], paired + 1
    for i in range(v.size):
        if counts[i, 0] == 0:
            means[i, 0] = means[i, 1] - total / paired
        if counts[i, 1] == 0:
            means[i, 1] = means[i, 0] + total / paired
        v[i] = means[i, 0] + share * (means[i, 1] - means[i, 0])
    return means, v


@kernel
def moments(likelihood: Likelihood) -> tuple[Floats, Floats]:
    """Moment estimates of the homoscedastic model, and a rough covariance of every parameter."""
    counts, means, squares = likelihood.subjects
    v, x, size = likelihood.covariates, likelihood.arguments, len(counts)
    theta, rough = np.zeros(FULL_SIZE), np.zeros((FULL_SIZE, FULL_SIZE))
    level = bias = spread = crossed = of_d = of_x = noise = 0.0
    for i in range(size):
        level += v[i] / size
        bias += (means[i, 1] - means[i, 0]) / size
    for i in range(size):
        d = means[i, 1] - means[i, 0] - bias
        spread += (v[i] - level) * (v[i] - level) / size
        crossed += (v[i] - level) * d / size
        of_d += d * d / size
        of_x += x[i] * x[i] / size
    for j in range(2):
        df = within = reciprocal = 0.0
        for i in range(size):
            df += max(counts[i, j] - 1, 0.0)
            within += squares[i, j]
            reciprocal += 1 / (max(counts[i, j], 1.0) * size)
        noise += reciprocal * within / df
        theta[LOG_ERROR + j] = math.log(within / df)
        rough[LOG_ERROR + j, LOG_ERROR + j] = 2 / df
        rough[DELTA + j, DELTA + j] = 1 / (2 * df * of_x)
        rough[ROOT_CONSTANT + j, ROOT_CONSTANT + j] = 1 / df
    residual = max(of_d - crossed * crossed / spread, noise)
    tau2 = max(residual - noise, residual / 4)
    theta[LEVEL], rough[LEVEL, LEVEL] = level, spread / size
    theta[BIAS], rough[BIAS, BIAS] = bias, residual / size
    theta[LOG_SPREAD], rough[LOG_SPREAD, LOG_SPREAD] = math.log(spread), 2 / size
    theta[SLOPE], rough[SLOPE, SLOPE] = crossed / spread, residual / (size * spread)
    theta[SCATTER], rough[SCATTER, SCATTER] = math.sqrt(tau2), residual**2 / (2 * size * tau2)
    return theta, rough
