"""The likelihoods of Nawarathna & Choudhary (2013), section 2.3, and their gradients."""

import math
from typing import NamedTuple

import numpy as np

from estimators._core import linalg, optimise, vector_math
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
    Curve,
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
from estimators.heteroscedastic._nodes import MOST_NODES, SPLIT_LOG_WEIGHTS, SPLIT_NODES

# A sheet is a table with a column for each node or subject, flattened row by row. Its rows lie a
# constant distance apart, so that loops over the columns compile to vector instructions.
_WIDTH, _VECTOR = MOST_NODES, 8
_BY_V, _VALUE, _OFFSET, _SHARE = (_WIDTH * (FULL_SIZE + k) for k in range(4))  # after the gradient
_ARGUMENT, _ONE, _TWO = _SHARE + _WIDTH, _SHARE + 2 * _WIDTH, _SHARE + 5 * _WIDTH
_ANCHOR, _FIRST, _SECOND, _SHEET = (_TWO + k * _WIDTH for k in (3, 4, 9, 14))
_TOGETHER = _WIDTH // 3  # subjects whose modes are sought at once, with three columns each
_STENCIL = 2e-3  # the step, in SDs of v, that differences the analytic derivatives at the mode
# Laplace's gradient rests on those differences, and has their rounding error. So the steps behind
# its information are this many times the usual ones.
_LAPLACE_STRETCH = 5.0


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


@kernel(inline=True)
def _samples(subjects: Subjects, i: int, model: Model, v: float) -> tuple[Sample, Sample]:
    """A subject's readings by each method, with their residuals for this v."""
    counts, means, squares = subjects
    d = model.bias + model.slope * (v - model.level)
    one = Sample(counts[i, 0], means[i, 0] - v + model.share * d, squares[i, 0])
    two = Sample(counts[i, 1], means[i, 1] - v - (1 - model.share) * d, squares[i, 1])
    return one, two


@kernel(inline=True)
def _write_subject(sheet: Floats, r: int, anchor: float, one: Sample, two: Sample) -> None:
    """Put a subject in column `r`. Its residuals are those for v = `anchor`."""
    sheet[_ANCHOR + r] = anchor
    sheet[_ONE + r], sheet[_ONE + _WIDTH + r], sheet[_ONE + 2 * _WIDTH + r] = one
    sheet[_TWO + r], sheet[_TWO + _WIDTH + r], sheet[_TWO + 2 * _WIDTH + r] = two


@kernel(inline=True, relaxed=True)
def _write_shared(sheet: Floats, r: int, found: Density, first: Variance, second: Variance) -> None:
    """The rows of column `r` that are the same whether v is held fixed or integrated out."""
    one, two = found.by_first_log, found.by_second_log
    sheet[BIAS * _WIDTH + r] = found.by_d
    sheet[SCATTER * _WIDTH + r] = found.by_scatter
    sheet[LOG_ERROR * _WIDTH + r] = one
    sheet[(LOG_ERROR + 1) * _WIDTH + r] = two
    sheet[DELTA * _WIDTH + r] = one * first.by_delta
    sheet[(DELTA + 1) * _WIDTH + r] = two * second.by_delta
    sheet[ROOT_CONSTANT * _WIDTH + r] = one * first.by_root_constant
    sheet[(ROOT_CONSTANT + 1) * _WIDTH + r] = two * second.by_root_constant


@kernel(inline=True)
def _read_sample(sheet: Floats, place: int) -> Sample:
    return Sample(sheet[place], sheet[place + _WIDTH], sheet[place + 2 * _WIDTH])


@kernel(inline=True)
def _write_variance(rows: Floats, r: int, found: Variance) -> None:
    rows[r], rows[_WIDTH + r], rows[2 * _WIDTH + r] = found[:3]
    rows[3 * _WIDTH + r], rows[4 * _WIDTH + r] = found[3:]


@kernel(relaxed=True)
def _fill_variances(model: Model, count: int, sheet: Floats) -> None:
    """Each method's `Variance` at the arguments. Short loops are faster than one long one.

    A vector loop computes both sides of a branch, so the usual curve, which has no constant, gets a
    loop of its own.
    """
    for curve, rows in ((model.first, sheet[_FIRST:]), (model.second, sheet[_SECOND:])):
        log_error, delta, root = curve
        if root == 0:
            for r in range(count):
                found = variance(Curve(log_error, delta, 0.0), sheet[_ARGUMENT + r])
                _write_variance(rows, r, found)
        else:
            for r in range(count):
                _write_variance(rows, r, variance(curve, sheet[_ARGUMENT + r]))


@kernel(inline=True)
def _read_variance(sheet: Floats, place: int) -> Variance:
    log, precision, by_delta = sheet[place], sheet[place + _WIDTH], sheet[place + 2 * _WIDTH]
    return Variance(log, precision, by_delta, sheet[place + 3 * _WIDTH], sheet[place + 4 * _WIDTH])


@kernel(relaxed=True)
def _held_fixed(likelihood: Likelihood, model: Model, gradient: Floats) -> float:
    """Minus the log-likelihood of eq. 12, with a column of the sheet for each subject."""
    sheet, total, x = np.empty(_SHEET), 0.0, likelihood.arguments
    for start in range(0, x.size, _WIDTH):
        count = min(x.size - start, _WIDTH)
        for r in range(count):
            one, two = _samples(likelihood.subjects, start + r, model, model.level)
            _write_subject(sheet, r, model.level, one, two)
            sheet[_ARGUMENT + r] = x[start + r]
        _fill_variances(model, count, sheet)
        for r in range(count):
            one, two = _read_sample(sheet, _ONE + r), _read_sample(sheet, _TWO + r)
            first, second = _read_variance(sheet, _FIRST + r), _read_variance(sheet, _SECOND + r)
            found = density(model, model.spread, one, two, first, second)
            total += found.value
            sheet[LEVEL * _WIDTH + r] = found.by_v - model.slope * found.by_d
            sheet[LOG_SPREAD * _WIDTH + r] = found.by_spread * model.spread
            sheet[SLOPE * _WIDTH + r] = found.by_slope
            _write_shared(sheet, r, found, first, second)
        for k in range(FULL_SIZE):
            row = 0.0
            for r in range(count):
                row += sheet[k * _WIDTH + r]
            gradient[k] += row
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
        one, two = _samples(likelihood.subjects, i, model, model.level)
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


@kernel(relaxed=True)
def _joint(form: Form, model: Model, count: int, sheet: Floats) -> None:
    """Fill in l = −log f(y, v) of eq. 8 and its derivatives, at each v = anchor + offset."""
    e1, e2 = 1 - model.share * model.slope, 1 + (1 - model.share) * model.slope
    prior, precision = (math.log(model.spread) + LOG_2PI) / 2, 1 / model.spread
    columns = min(-(-count // _VECTOR) * _VECTOR, _WIDTH)  # whole vectors are quickest
    for r in range(columns):
        sheet[_ARGUMENT + r] = argument(form, sheet[_ANCHOR + r] + sheet[_OFFSET + r])
    _fill_variances(model, columns, sheet)
    for r in range(columns):
        anchor, u = sheet[_ANCHOR + r], sheet[_OFFSET + r]
        one, two = _read_sample(sheet, _ONE + r), _read_sample(sheet, _TWO + r)
        v, t = anchor + u, anchor - model.level + u
        first, second = _read_variance(sheet, _FIRST + r), _read_variance(sheet, _SECOND + r)
        moved_one = Sample(one.readings, one.residual - e1 * u, one.squares)
        moved_two = Sample(two.readings, two.residual - e2 * u, two.squares)
        found = density(model, 0.0, moved_one, moved_two, first, second)
        by_x = found.by_first_log * first.by_argument + found.by_second_log * second.by_argument
        sheet[_VALUE + r] = found.value + prior + t * t * precision / 2
        sheet[_BY_V + r] = found.by_v + t * precision + (by_x / v if form.logarithmic else by_x)
        sheet[LEVEL * _WIDTH + r] = -model.slope * found.by_d - t * precision
        sheet[LOG_SPREAD * _WIDTH + r] = (1 - t * t * precision) / 2
        sheet[SLOPE * _WIDTH + r] = found.by_d * t
        _write_shared(sheet, r, found, first, second)


@kernel(inline=True)
def _differences(around: Floats, row: int, h: float) -> tuple[float, float]:
    """The first and second derivatives in v of a row, from its three columns."""
    left, middle, right = around[row], around[row + 1], around[row + 2]
    return (right - left) / (2 * h), (right - 2 * middle + left) / (h * h)


@kernel(inline=True)
def _find_modes(form: Form, model: Model, sds: Floats, split: Floats, around: Floats) -> bool:
    """Centre each subject's three columns on the offset at which l is least, and say if all were.

    This is Newton's method, kept within a bracket that excludes the cusp at v = 0. It passes over
    the subjects that take the split rule.
    """
    state = np.zeros((3, len(sds)))
    mode, low, high = state[0], state[1], state[2]
    for i in range(len(sds)):
        cusp = -around[_ANCHOR + 3 * i]
        low[i] = cusp if form.logarithmic and cusp < 0 else -math.inf
        high[i] = cusp if form.logarithmic and cusp >= 0 else math.inf
    for _ in range(100):
        for i in range(len(sds)):
            for side in range(3):
                around[_OFFSET + 3 * i + side] = mode[i] + (side - 1) * (_STENCIL * sds[i])
        _joint(form, model, 3 * len(sds), around)
        moving = False
        for i in range(len(sds)):
            u, sd, slope = mode[i], sds[i], around[_BY_V + 3 * i + 1]
            curvature = _differences(around, _BY_V + 3 * i, _STENCIL * sd)[0]
            step = slope / curvature if curvature > 0 else slope * math.inf
            if split[i] > 0 or abs(step) <= 1e-9 * sd:
                continue
            if math.isnan(step):
                return False
            low[i], high[i] = (low[i], u) if slope > 0 else (u, high[i])
            u -= math.copysign(min(abs(step), 3 * sd + abs(u)), step)
            mode[i], moving = u if low[i] < u < high[i] else (low[i] + high[i]) / 2, True
        if not moving:
            return True
    return False


@kernel(relaxed=True)
def _average(sheet: Floats, log_weights: Floats, gradient: Floats) -> float:
    """−log Σ weight·exp(−l). It fills in each node's share, and adds the mean of ∂l/∂θ."""
    count, most, total = min(log_weights.size, _WIDTH), -math.inf, 0.0
    for r in range(count):
        most = max(most, log_weights[r] - sheet[_VALUE + r])
    for r in range(count):
        sheet[_SHARE + r] = vector_math.exp(max(log_weights[r] - sheet[_VALUE + r] - most, -300.0))
        total += sheet[_SHARE + r]
    for r in range(count):
        sheet[_SHARE + r] /= total
    for k in range(FULL_SIZE):
        mean = 0.0
        for r in range(count):
            mean += sheet[_SHARE + r] * sheet[k * _WIDTH + r]
        gradient[k] += mean
    return -most - math.log(total)


@kernel(inline=True, relaxed=True)
def _add_moving_nodes(
    sheet: Floats, around: Floats, count: int, h: float, gradient: Floats
) -> None:
    """The part of the gradient that comes from the nodes' following the mode and curvature."""
    by_mode, by_log_sd = 0.0, -1.0
    for r in range(count):
        pull = sheet[_SHARE + r] * sheet[_BY_V + r]
        by_mode += pull
        by_log_sd += pull * (sheet[_OFFSET + r] - around[_OFFSET + 1])
    curvature, third = _differences(around, _BY_V, h)
    for k in range(FULL_SIZE):
        tilts, bends = _differences(around, k * _WIDTH, h)
        mode_moves = -tilts / curvature
        log_sd_moves = -(bends + third * mode_moves) / (2 * curvature)
        gradient[k] += by_mode * mode_moves + by_log_sd * log_sd_moves


@kernel
def _integrated(likelihood: Likelihood, model: Model, gradient: Floats) -> float:
    """Minus the log-likelihood by eq. 10, which for one node is Laplace's eq. 9."""
    subjects, form, covariates, _, nodes, log_weights, rough_sd, split_scale = likelihood
    sheet, stencils, total = np.zeros(_SHEET), np.zeros(_SHEET), 0.0
    for start in range(0, covariates.size, _TOGETHER):
        end = min(start + _TOGETHER, covariates.size)
        for i in range(start, end):
            one, two = _samples(subjects, i, model, covariates[i])
            for side in range(3):
                _write_subject(stencils, 3 * (i - start) + side, covariates[i], one, two)
        if not _find_modes(form, model, rough_sd[start:end], split_scale[start:end], stencils):
            return math.nan
        for i in range(start, end):
            around, h, split = (
                stencils[3 * (i - start) :],
                _STENCIL * rough_sd[i],
                split_scale[i] > 0,
            )
            if split:  # a read-only array would be a second signature
                places, weights = SPLIT_NODES.copy(), SPLIT_LOG_WEIGHTS.copy()
                anchor, mode, sd = 0.0, 0.0, split_scale[i]
            else:
                places, weights, anchor, mode = (
                    nodes,
                    log_weights,
                    covariates[i],
                    around[_OFFSET + 1],
                )
                sd = 1 / math.sqrt(_differences(around, _BY_V, h)[0])
            at_nodes = around[1:]  # which has Laplace's one node already
            if places.size > 1:
                at_nodes, (one, two) = sheet, _samples(subjects, i, model, anchor)
                for r in range(places.size):
                    _write_subject(sheet, r, anchor, one, two)
                    sheet[_OFFSET + r] = mode + sd * places[r]
                _joint(form, model, places.size, sheet)
            total += _average(at_nodes, weights, gradient) - math.log(sd)
            if not split:
                _add_moving_nodes(at_nodes, around, nodes.size, h, gradient)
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
        gradient[k] = full[k] if abs(value) < math.inf else math.nan
    return value


@kernel(inline=True)
def _probes(likelihood: Likelihood, theta: Floats, rough_covariance: Floats) -> Floats:
    stretch = _LAPLACE_STRETCH if likelihood.nodes.size == 1 else 1.0
    return optimise.probes(theta, stretch * stretch * rough_covariance)


@kernel
def score_statistic(likelihood: Likelihood, theta: Floats, covariance: Floats) -> float:
    """s₁′I₁₁.₂⁻¹s₁ of section 2.4, or NaN if the information is not positive definite.

    `theta` is the homoscedastic fit with δ = 0. There all four likelihoods are that model's own, so
    I₂₂⁻¹ is the covariance of that fit, and only the information's two rows for δ are still needed.
    `covariance` has that block, and then a rough variance for each δ.
    """
    points = _probes(likelihood, theta, covariance)[2 * DELTA :]
    rows, above, below = np.empty((2, theta.size)), np.empty(theta.size), np.empty(theta.size)
    for j in range(2):
        objective(likelihood, points[2 * j], above)
        objective(likelihood, points[2 * j + 1], below)
        width = points[2 * j, DELTA + j] - points[2 * j + 1, DELTA + j]
        for k in range(theta.size):
            rows[j, k] = (above[k] - below[k]) / width
    efficient, inverse = np.empty((2, 2)), np.empty((2, 2))  # I₁₁.₂ = I₁₁ − I₁₂I₂₂⁻¹I₂₁
    for i in range(2):
        for j in range(2):
            efficient[i, j] = (rows[i, DELTA + j] + rows[j, DELTA + i]) / 2
            for k in range(DELTA):
                for m in range(DELTA):
                    efficient[i, j] -= rows[i, k] * covariance[k, m] * rows[j, m]
    if not linalg.invert(efficient, inverse):
        return math.nan
    gradient = np.empty(theta.size)
    objective(likelihood, theta, gradient)
    return linalg.multiply(inverse, gradient[DELTA:], np.empty(2))


@kernel
def information(likelihood: Likelihood, theta: Floats, rough_covariance: Floats) -> Floats:
    """The observed information of section 2.4. A covariate that is held fixed stays so."""
    points = _probes(likelihood, theta, rough_covariance)
    gradients = np.empty(points.shape)
    for r in range(len(points)):
        objective(likelihood, points[r], gradients[r])
    return optimise.hessian(points, gradients)


@kernel
def maximise(
    likelihood: Likelihood, start: Floats, rough_covariance: Floats
) -> tuple[Floats, Floats, float, int]:
    """The estimates, their covariance, the log-likelihood and the optimiser's verdict."""
    search = optimise.begin(start, rough_covariance)
    while optimise.advance(search, objective(likelihood, search.trial, search.trial_gradient)):
        pass
    outcome = optimise.finish(search, information(likelihood, search.point, search.covariance))
    return search.point, search.covariance, -optimise.least_value(search), outcome
