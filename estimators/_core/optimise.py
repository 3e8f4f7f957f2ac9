"""Minimising a negative log-likelihood inside a kernel, by BFGS.

numba cannot cache a kernel that takes another as an argument, so the caller keeps the loop:

    search = begin(start, guessed_covariance)
    while advance(search, objective(search.trial, search.trial_gradient)):
        pass

Convergence is judged by the gradient g alone, through g′Cg, where C is the covariance of the
estimates. That is the squared distance to the minimum in standard errors, whatever the units.
The search knows only its own guess at C, so `finish` has the last word, with the real one.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators._core import delta
from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators._core.linalg import invert, multiply

CONVERGED, NOT_CONVERGED, NOT_POSITIVE_DEFINITE = 0, 1, 2

_SOUGHT, _ACCEPTED = 1e-6**2, 1e-4**2  # squared distances: of `advance`, and of `finish`
_MOST_EVALUATIONS = 500
_SHORTEST_STEP = 1e-12
_NOISE = 1e-11  # the relative rise in the objective that rounding may explain
_DIFFERENCE = 1e-3  # the step behind a Hessian, in standard errors

_VALUE, _DISTANCE, _STEP, _EVALUATIONS = range(4)


class Search(NamedTuple):
    """`point` is the best so far, and `covariance` the inverse Hessian as learnt on the way."""

    trial: Floats
    trial_gradient: Floats
    point: Floats
    gradient: Floats
    covariance: Floats
    uphill: Floats
    state: Floats


@kernel
def begin(start: Floats, covariance: Floats) -> Search:
    """A search from `start`. `covariance` is a positive-definite guess, and sets the scales."""
    size = start.size
    trial_gradient, gradient, uphill = np.zeros(size), np.zeros(size), np.zeros(size)
    return Search(
        start.copy(), trial_gradient, start.copy(), gradient, covariance.copy(), uphill, np.zeros(4)
    )


@kernel
def advance(search: Search, value: float) -> bool:
    """Take the objective at `trial`, and say whether there is another trial to evaluate.

    The objective may be NaN or infinite where it is undefined.
    """
    trial, trial_gradient, point, gradient, covariance, uphill, state = search
    for i in range(point.size):
        if not abs(trial_gradient[i]) < math.inf:
            value = math.nan
    state[_EVALUATIONS] += 1
    first = state[_EVALUATIONS] == 1
    enough = state[_VALUE] - 1e-4 * state[_STEP] * state[_DISTANCE]
    if first or -math.inf < value <= enough + _NOISE * (1 + abs(enough)):
        if not first:
            _learn(search)
        for i in range(point.size):
            point[i], gradient[i] = trial[i], trial_gradient[i]
        state[_VALUE], state[_STEP] = value, 1.0
        state[_DISTANCE] = multiply(covariance, gradient, uphill)
    else:
        state[_STEP] *= 0.3
    for i in range(point.size):
        trial[i] = point[i] - state[_STEP] * uphill[i]
    hopeful = state[_STEP] > _SHORTEST_STEP and state[_EVALUATIONS] < _MOST_EVALUATIONS
    return hopeful and state[_DISTANCE] > _SOUGHT


@kernel(inline=True)
def least_value(search: Search) -> float:
    """The objective at `point`."""
    return search.state[_VALUE]


@kernel(inline=True)
def _learn(search: Search) -> None:
    """The BFGS update. Where the objective curves the wrong way, later steps are made longer.

    It works in the arrays of the point that the search is leaving.
    """
    trial, trial_gradient, step, change, covariance, image, state = search
    size, curvature = step.size, 0.0
    for i in range(size):
        step[i], change[i] = trial[i] - step[i], trial_gradient[i] - change[i]
        curvature += step[i] * change[i]
    form = multiply(covariance, change, image)
    crossed = 1 / curvature if curvature > 0 else 0.0
    square = (1 + form * crossed) * crossed if curvature > 0 else 1 / state[_DISTANCE]
    for i in range(size):
        image[i] = square / 2 * step[i] - crossed * image[i]
    for i in range(size):
        for j in range(size):
            covariance[i, j] += step[i] * image[j] + image[i] * step[j]


@kernel
def probes(point: Floats, covariance: Floats) -> Floats:
    """The points, one a row, at which `hessian` needs the gradient.

    They are like the delta method's. A step along an axis, even of a small share of a standard
    error, is far too long where parameters are strongly correlated.
    """
    return delta.around(point, covariance, _DIFFERENCE)[1:]


@kernel
def hessian(points: Floats, gradients: Floats) -> Floats:
    """Solve step′ × Hessian = change in gradient for each pair of `probes`, and symmetrise."""
    size = points.shape[1]
    out = np.empty((size, size))
    for i in range(size - 1, -1, -1):  # the i-th step moves no parameter before the i-th
        for j in range(size):
            change = gradients[2 * i, j] - gradients[2 * i + 1, j]
            for k in range(i + 1, size):
                change -= (points[2 * i, k] - points[2 * i + 1, k]) * out[k, j]
            out[i, j] = change / (points[2 * i, i] - points[2 * i + 1, i])
    for i in range(size):
        for j in range(i):
            out[i, j] = out[j, i] = (out[i, j] + out[j, i]) / 2
    return out


@kernel
def finish(search: Search, information: Floats) -> int:
    """Judge `point` by the Hessian there, whose inverse becomes `covariance` if it has one.

    A point that has converged takes one last Newton step.
    """
    if not abs(least_value(search)) < math.inf:
        return NOT_CONVERGED
    if not invert(information, search.covariance):
        stationary = search.state[_DISTANCE] <= _ACCEPTED
        return NOT_POSITIVE_DEFINITE if stationary else NOT_CONVERGED
    if not multiply(search.covariance, search.gradient, search.uphill) <= _ACCEPTED:
        return NOT_CONVERGED
    for i in range(search.point.size):
        search.point[i] -= search.uphill[i]
    return CONVERGED
