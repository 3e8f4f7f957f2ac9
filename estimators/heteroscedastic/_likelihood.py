"""The likelihoods of Nawarathna & Choudhary (2013), section 2.3, and their gradients."""

import math
from typing import NamedTuple

import numpy as np

from estimators._core import optimise
from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators._core.subjects import Subjects
from estimators.heteroscedastic._density import (
    BIAS,
    DELTA,
    FULL_SIZE,
    LEVEL,
    LOG_2PI,
    LOG_ERROR,
    LOG_SPREAD,
    ROOT_CONSTANT,
    SCATTER,
    SLOPE,
    Density,
    Form,
    Model,
    Sample,
    Variance,
    argument,
    density,
    unpack,
    variance,
)

_BY_V, _VALUE = FULL_SIZE, FULL_SIZE + 1  # a row of `_joint` has these after the gradient
_STENCIL = 2e-3  # the step, in SDs of v, that differences the analytic derivatives at the mode


def _split_rule() -> tuple[Floats, Floats]:
    """Nodes and log weights for the whole line: on each side of 0, the trapezium rule in t,
    where log|v| = 0.6 sinh t. It suits a cusp at 0 and a peak at ±1 whose SD is 0.1 or more."""
    t = np.arange(-42, 30) / 10
    log_v = 0.6 * np.sinh(t)
    return np.r_[-np.exp(log_v), np.exp(log_v)], np.tile(log_v + np.log(0.06 * np.cosh(t)), 2)


_SPLIT_NODES, _SPLIT_LOG_WEIGHTS = _split_rule()


class Likelihood(NamedTuple):
    """The data, and the way to treat the covariate.

    With no `nodes`, v is held at `covariates` (eq. 12), for which the variance function has the
    `arguments`. Otherwise v is integrated out (eq. 10), and `covariates` and `rough_sd` say about
    where each integrand lies. A subject whose `split_scale` is not 0 takes the split rule,
    stretched by it.
    """

    subjects: Subjects
    form: Form
    covariates: Floats
    arguments: Floats
    nodes: Floats
    log_weights: Floats
    rough_sd: Floats
    split_scale: Floats


class _Subject(NamedTuple):
    """A subject's readings, with their residuals for v = `anchor`."""

    anchor: float
    one: Sample
    two: Sample


@kernel(inline=True)
def _subject(subjects: Subjects, i: int, model: Model, v: float) -> _Subject:
    counts, means, squares = subjects
    d = model.bias + model.slope * (v - model.level)
    one = Sample(counts[i, 0], means[i, 0] - v + model.share * d, squares[i, 0])
    two = Sample(counts[i, 1], means[i, 1] - v - (1 - model.share) * d, squares[i, 1])
    return _Subject(v, one, two)


@kernel(inline=True)
def _add_error_terms(row: Floats, found: Density, first: Variance, second: Variance) -> None:
    row[LOG_ERROR] += found.by_first_log
    row[LOG_ERROR + 1] += found.by_second_log
    row[DELTA] += found.by_first_log * first.by_delta
    row[DELTA + 1] += found.by_second_log * second.by_delta
    row[ROOT_CONSTANT] += found.by_first_log * first.by_root_constant
    row[ROOT_CONSTANT + 1] += found.by_second_log * second.by_root_constant


@kernel
def _held_fixed(likelihood: Likelihood, model: Model, gradient: Floats) -> float:
    """Minus the log-likelihood of eq. 12."""
    total = 0.0
    for i in range(likelihood.arguments.size):
        _, one, two = _subject(likelihood.subjects, i, model, model.level)
        x = likelihood.arguments[i]
        first, second = variance(model.first, x), variance(model.second, x)
        found = density(model, model.spread, one, two, first, second)
        total += found.value
        gradient[LEVEL] += found.by_v - model.slope * found.by_d
        gradient[BIAS] += found.by_d
        gradient[LOG_SPREAD] += found.by_spread * model.spread
        gradient[SLOPE] += found.by_slope
        gradient[SCATTER] += found.by_scatter
        _add_error_terms(gradient, found, first, second)
    return total


class Prediction(NamedTuple):
    """Under eq. 12: each subject's BLUPs and error SDs, and the BLUP of v with its SD."""

    true_values: Floats
    error_sds: Floats
    v: Floats
    v_sd: Floats


@kernel
def predict(likelihood: Likelihood, theta: Floats) -> Prediction:
    model, means = unpack(theta, likelihood.form.share), likelihood.subjects.means
    size = len(means)
    true_values, error_sds = np.empty((size, 2)), np.empty((size, 2))
    v, v_sd = np.empty(size), np.empty(size)
    for i in range(size):
        _, one, two = _subject(likelihood.subjects, i, model, model.level)
        x = likelihood.arguments[i]
        first, second = variance(model.first, x), variance(model.second, x)
        found = density(model, model.spread, one, two, first, second)
        true_values[i, 0] = means[i, 0] - found.first_error
        true_values[i, 1] = means[i, 1] - found.second_error
        error_sds[i, 0] = 1 / math.sqrt(first.precision)
        error_sds[i, 1] = 1 / math.sqrt(second.precision)
        v[i] = model.level - model.spread * found.by_v
        v_sd[i] = 1 / math.sqrt(found.information + 1 / model.spread)
    return Prediction(true_values, error_sds, v, v_sd)


@kernel
def _joint(
    form: Form, model: Model, subject: _Subject, offsets: Floats, count: int, rows: Floats
) -> None:
    """l = −log f(y, v) of eq. 8 and its derivatives, a row for each v = anchor + offset."""
    anchor, one, two = subject
    e1, e2 = 1 - model.share * model.slope, 1 + (1 - model.share) * model.slope
    prior, precision = (math.log(model.spread) + LOG_2PI) / 2, 1 / model.spread
    for r in range(count):
        u, row = offsets[r], rows[r]
        v, t = anchor + u, anchor - model.level + u
        x = argument(form, v)
        first, second = variance(model.first, x), variance(model.second, x)
        moved_one = Sample(one.readings, one.residual - e1 * u, one.squares)
        moved_two = Sample(two.readings, two.residual - e2 * u, two.squares)
        found = density(model, 0.0, moved_one, moved_two, first, second)
        by_x = found.by_first_log * first.by_argument + found.by_second_log * second.by_argument
        row[_VALUE] = found.value + prior + t * t * precision / 2
        row[_BY_V] = found.by_v + t * precision + (by_x / v if form.logarithmic else by_x)
        row[LEVEL] = -model.slope * found.by_d - t * precision
        row[BIAS] = found.by_d
        row[LOG_SPREAD] = (1 - t * t * precision) / 2
        row[SLOPE] = found.by_d * t
        row[SCATTER] = found.by_scatter
        for k in range(LOG_ERROR, FULL_SIZE):
            row[k] = 0.0
        _add_error_terms(row, found, first, second)


@kernel(inline=True)
def _find_mode(
    form: Form, model: Model, subject: _Subject, sd: float, offsets: Floats, around: Floats
) -> tuple[float, float]:
    """The offset at which l is least and l″ there, or NaN. It leaves three rows in `around`.

    Newton's method, kept within a bracket that excludes the cusp at v = 0.
    """
    low, high, u, h = -math.inf, math.inf, 0.0, _STENCIL * sd
    if form.logarithmic:
        low, high = (-subject.anchor, high) if subject.anchor > 0 else (low, -subject.anchor)
    for _ in range(100):
        offsets[0], offsets[1], offsets[2] = u - h, u, u + h
        _joint(form, model, subject, offsets, len(around), around)
        slope, curvature = around[1, _BY_V], (around[2, _BY_V] - around[0, _BY_V]) / (2 * h)
        step = slope / curvature if curvature > 0 else slope * math.inf
        if not abs(step) > 1e-10 * sd:
            return u, curvature if step == step else math.nan
        low, high = (low, u) if slope > 0 else (u, high)
        u -= math.copysign(min(abs(step), 3 * sd + abs(u)), step)
        if not low < u < high:
            u = (low + high) / 2
    return u, math.nan


@kernel(inline=True)
def _average(rows: Floats, log_weights: Floats, shares: Floats, gradient: Floats) -> float:
    """−log Σ weight·exp(−l). It fills in each node's share, and adds the mean of ∂l/∂θ."""
    count, most, total = log_weights.size, -math.inf, 0.0
    for r in range(count):
        most = max(most, log_weights[r] - rows[r, _VALUE])
    for r in range(count):
        shares[r] = math.exp(log_weights[r] - rows[r, _VALUE] - most)
        total += shares[r]
    for r in range(count):
        shares[r] /= total
        for k in range(FULL_SIZE):
            gradient[k] += shares[r] * rows[r, k]
    return -most - math.log(total)


@kernel(inline=True)
def _add_moving_nodes(
    around: Floats, h: float, curvature: float, by_mode: float, by_log_sd: float, gradient: Floats
) -> None:
    """The part of the gradient that comes from the nodes' following the mode and curvature."""
    third = (around[2, _BY_V] - 2 * around[1, _BY_V] + around[0, _BY_V]) / (h * h)
    for k in range(FULL_SIZE):
        mode_moves = -(around[2, k] - around[0, k]) / (2 * h * curvature)
        bends = (around[2, k] - 2 * around[1, k] + around[0, k]) / (h * h) + third * mode_moves
        gradient[k] += by_mode * mode_moves - by_log_sd * bends / (2 * curvature)


@kernel
def _integrated(likelihood: Likelihood, model: Model, gradient: Floats) -> float:
    """Minus the log-likelihood by eq. 10, which for one node is Laplace's eq. 9."""
    form, nodes, rough_sd, total = likelihood.form, likelihood.nodes, likelihood.rough_sd, 0.0
    most = max(nodes.size, _SPLIT_NODES.size)
    offsets, shares = np.empty(most), np.empty(most)
    rows, around = np.empty((most, _VALUE + 1)), np.empty((3, _VALUE + 1))
    for i in range(rough_sd.size):
        scale = likelihood.split_scale[i]
        if scale > 0:
            subject = _subject(likelihood.subjects, i, model, 0.0)
            for r in range(_SPLIT_NODES.size):
                offsets[r] = scale * _SPLIT_NODES[r]
            _joint(form, model, subject, offsets, _SPLIT_NODES.size, rows)
            total += _average(rows, _SPLIT_LOG_WEIGHTS, shares, gradient) - math.log(scale)
            continue
        subject = _subject(likelihood.subjects, i, model, likelihood.covariates[i])
        mode, curvature = _find_mode(form, model, subject, rough_sd[i], offsets, around)
        if not curvature > 0:
            return math.nan
        sd = 1 / math.sqrt(curvature)
        for r in range(nodes.size):
            offsets[r] = mode + sd * nodes[r]
        _joint(form, model, subject, offsets, nodes.size, rows)
        total += _average(rows, likelihood.log_weights, shares, gradient) - math.log(sd)
        by_mode, by_log_sd = 0.0, -1.0
        for r in range(nodes.size):
            by_mode += shares[r] * rows[r, _BY_V]
            by_log_sd += shares[r] * rows[r, _BY_V] * sd * nodes[r]
        _add_moving_nodes(around, _STENCIL * rough_sd[i], curvature, by_mode, by_log_sd, gradient)
    return total


@kernel
def objective(likelihood: Likelihood, theta: Floats, gradient: Floats) -> float:
    """Minus the log-likelihood. It fills in the gradient."""
    model, full = unpack(theta, likelihood.form.share), np.zeros(FULL_SIZE)
    if likelihood.nodes.size:
        value = _integrated(likelihood, model, full)
    else:
        value = _held_fixed(likelihood, model, full)
    for k in range(theta.size):
        gradient[k] = full[k]
    return value


@kernel
def climb(likelihood: Likelihood, search: optimise.Search) -> None:
    while optimise.advance(search, objective(likelihood, search.trial, search.trial_gradient)):
        pass


@kernel
def information(likelihood: Likelihood, theta: Floats, rough_covariance: Floats) -> Floats:
    """The observed information of section 2.4. A covariate that is held fixed stays so."""
    points = optimise.probes(theta, rough_covariance)
    gradients = np.empty(points.shape)
    for r in range(len(points)):
        objective(likelihood, points[r], gradients[r])
    return optimise.hessian(points, gradients)
