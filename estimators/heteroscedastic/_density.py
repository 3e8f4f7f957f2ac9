"""One subject's normal density, on which all four likelihoods are built.

Write the true values as the covariate v = (1 − a)μ₁ + aμ₂ and the difference d = μ₂ − μ₁, where
the share a is 0 or ½. The kernels work with these parameters, which are nearly uncorrelated:

    LEVEL, BIAS        the means of v and d
    LOG_SPREAD         the log of the variance of v
    SLOPE, SCATTER     the regression of d on v, and its residual SD, with either sign
    LOG_ERROR + j      log σ²ⱼ, with the variance function centred on the data
    DELTA + j          δⱼ
    ROOT_CONSTANT + j  a square root of the constant of the centred constant-plus-power function

With the two square roots, a maximum at ρ = ±1 or at a constant of 0 is an ordinary one.
A model with fewer parameters uses the first 7 or 9.
"""

import math
from typing import NamedTuple

from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators._core.vector_math import exp, log

LEVEL, BIAS, LOG_SPREAD, SLOPE, SCATTER, LOG_ERROR, DELTA, ROOT_CONSTANT = 0, 1, 2, 3, 4, 5, 7, 9
HOMOSCEDASTIC_SIZE, PLAIN_SIZE, FULL_SIZE = 7, 9, 11
_ROOTS = (SCATTER, ROOT_CONSTANT, ROOT_CONSTANT + 1)
_ON_BOUNDARY = 1e-3  # standard errors

LOG_2PI = math.log(2 * math.pi)


class Form(NamedTuple):
    """The variance function's argument: log|v| − centre if `logarithmic`, or else v − centre."""

    share: float
    logarithmic: bool
    centre: float


class Curve(NamedTuple):
    """One method's variance function."""

    log_error: float
    delta: float
    root_constant: float


class Model(NamedTuple):
    """A parameter vector, unpacked."""

    share: float
    level: float
    bias: float
    spread: float
    slope: float
    scatter: float
    first: Curve
    second: Curve


class Variance(NamedTuple):
    """The log of an error variance and its derivatives. It moves one for one with LOG_ERROR."""

    log: float
    precision: float
    by_delta: float
    by_root_constant: float
    by_argument: float


class Sample(NamedTuple):
    """One method's readings of one subject. `residual` is their mean less its expectation."""

    readings: float
    residual: float
    squares: float


class Density(NamedTuple):
    """Minus a log density, its derivatives, and what it predicts of the subject.

    `by_v` and `by_d` are for a rise in the expected v (along the regression) and d. The errors
    are the means less the BLUPs of the true values. `information` is that of the readings on v.
    """

    value: float
    by_v: float
    by_d: float
    by_spread: float
    by_slope: float
    by_scatter: float
    by_first_log: float
    by_second_log: float
    first_error: float
    second_error: float
    information: float


@kernel
def unpack(theta: Floats, share: float) -> Model:
    delta1 = delta2 = root1 = root2 = 0.0
    if theta.size > DELTA:
        delta1, delta2 = theta[DELTA], theta[DELTA + 1]
    if theta.size > ROOT_CONSTANT:
        root1, root2 = theta[ROOT_CONSTANT], theta[ROOT_CONSTANT + 1]
    first = Curve(theta[LOG_ERROR], delta1, root1)
    second = Curve(theta[LOG_ERROR + 1], delta2, root2)
    spread = math.exp(theta[LOG_SPREAD])
    return Model(
        share, theta[LEVEL], theta[BIAS], spread, theta[SLOPE], theta[SCATTER], first, second
    )


@kernel
def settle_roots(theta: Floats, covariance: Floats) -> None:
    """Set to 0 each root that has all but reached it."""
    for k in _ROOTS:
        if k < theta.size and theta[k] ** 2 < _ON_BOUNDARY**2 * covariance[k, k]:
            theta[k] = 0.0


@kernel
def unsettled(theta: Floats, covariance: Floats) -> Floats:
    """A start near θ. The gradient in a root is 0 at 0, so a root that lies there is moved off."""
    start = theta.copy()
    for k in _ROOTS:
        if k < theta.size and theta[k] == 0:
            start[k] = math.sqrt(covariance[k, k])
    return start


@kernel(inline=True, relaxed=True)
def argument(form: Form, v: float) -> float:
    return (log(abs(v)) if form.logarithmic else v) - form.centre


@kernel(inline=True, relaxed=True)
def variance(curve: Curve, x: float) -> Variance:
    """Eq. 3, with g = constant + exp(δx) for the `argument` x: all three variance functions."""
    log_error, delta, root = curve
    log_g, moving, by_root = delta * x, 2.0, 0.0
    if root != 0:
        power = exp(log_g)
        g = root * root + power
        log_g, moving, by_root = log(g), 2 * power / g, 4 * root / g
    total = log_error + 2 * log_g
    return Variance(total, exp(-total), moving * x, by_root, moving * delta)


@kernel(inline=True, relaxed=True)
def density(
    model: Model, spread: float, one: Sample, two: Sample, first: Variance, second: Variance
) -> Density:
    """The density of a subject's readings when the error variances are known.

    With the model's own `spread` this is eq. 12. With 0, v is known: it is (A.2) of Proposition 1,
    extended to the average as covariate. The means have the covariance spread·ee′ + scatter²·cc′
    + diag(1/w). Its inverse is written as sums of squares, so nothing cancels where subjects
    differ far more than readings do, and a method with no readings (w = 0) drops out.
    """
    c1, c2 = -model.share, 1 - model.share
    e1, e2 = 1 + c1 * model.slope, 1 + c2 * model.slope
    w1, w2 = one.readings * first.precision, two.readings * second.precision
    r1, r2 = one.residual, two.residual
    tau2, both = model.scatter * model.scatter, w1 * w2
    level, gap = c2 * r1 - c1 * r2, e1 * r2 - e2 * r1
    on_v, on_d = w1 * e1 * e1 + w2 * e2 * e2 + tau2 * both, w1 * c1 * c1 + w2 * c2 * c2
    determinant = 1 + spread * on_v + tau2 * on_d
    inverse = 1 / determinant

    form = w1 * r1 * r1 + w2 * r2 * r2 + both * (spread * gap * gap + tau2 * level * level)
    within1, within2 = one.squares * first.precision, two.squares * second.precision
    logs = one.readings * (first.log + LOG_2PI) + two.readings * (second.log + LOG_2PI)
    pull_v = (w1 * e1 * r1 + w2 * e2 * r2 + both * tau2 * level) * inverse
    pull_d = (w1 * c1 * r1 + w2 * c2 * r2 + both * spread * gap) * inverse
    error1 = (r1 + w2 * (tau2 * level * c2 - spread * gap * e2)) * inverse
    error2 = (r2 + w1 * (spread * gap * e1 - tau2 * level * c1)) * inverse
    leverage1 = w1 * (spread * (e1 * e1 + tau2 * w2) + tau2 * c1 * c1) * inverse
    leverage2 = w2 * (spread * (e2 * e2 + tau2 * w1) + tau2 * c2 * c2) * inverse
    return Density(
        (logs + within1 + within2 + log(determinant) + form * inverse) / 2,
        -pull_v,
        -pull_d,
        (on_v * inverse - pull_v * pull_v) / 2,
        spread * ((w1 * e1 * c1 + w2 * e2 * c2) * inverse - pull_v * pull_d),
        model.scatter * ((on_d + spread * both) * inverse - pull_d * pull_d),
        (one.readings - within1 - leverage1 - w1 * error1 * error1) / 2,
        (two.readings - within2 - leverage2 - w2 * error2 * error2) / 2,
        error1,
        error2,
        on_v / (1 + tau2 * on_d),
    )
