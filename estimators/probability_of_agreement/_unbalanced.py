"""The likelihood for any numbers of readings, and its maximum, which the paper leaves open.

A subject's two means are bivariate normal, with the covariance λλ′ + diag(σⱼ²/rⱼ), where
λ = (σs, βσs). The search is over the two overall means, λ and the two σ's, in which the boundaries
σs = 0 and σⱼ = 0 are ordinary points.
"""

import math
from collections.abc import Iterator

import numpy as np

from estimators._core import optimise
from estimators._core.arrays import Floats
from estimators._core.errors import FitError
from estimators._core.jit import kernel
from estimators._core.subjects import Subjects
from estimators.probability_of_agreement._balanced import NEGLIGIBLE


def log_likelihood(values: Floats, subjects: Subjects) -> float:
    """The Appendix's log-likelihood, with a plus in place of the minus before its last term."""
    mean, level, slope, *variances = values
    subject_sd, *error_sds = np.sqrt(variances)
    point = np.array([mean, level, subject_sd, slope * subject_sd, *error_sds])
    return -_objective(point, subjects, np.empty(6))


def estimate(subjects: Subjects) -> Floats:
    """The best of several searches, in the kernels' form. It is NaN if σs is estimated at 0."""
    counts, means, squares = subjects
    centre = means.sum(axis=0) / (counts > 0).sum(axis=0)
    centred = Subjects(counts, means - centre, squares)
    searches = [_search(*start, centred) for start in _starts(centred)]
    least = min((value for value, _, _ in searches if math.isfinite(value)), default=math.nan)
    tied = [(status, point) for value, status, point in searches if value < least + 1e-6]
    status, point = min(tied, key=lambda found: found[0], default=(None, np.full(6, np.nan)))
    loadings, errors = point[2:4], point[4:] ** 2
    if loadings[0] ** 2 <= NEGLIGIBLE * errors[0]:
        return np.full(6, np.nan)
    if status != optimise.CONVERGED:
        raise FitError("the search for the likelihood's maximum did not converge")
    # The error of a method that is never repeated may vanish beside the other's.
    relative = errors * loadings[::-1] ** 2
    errors[(counts.max(axis=0) < 2) & (relative < NEGLIGIBLE * relative[::-1])] = 0
    return np.array([*(centre + point[:2]), loadings[1] / loadings[0], loadings[0] ** 2, *errors])


def _starts(subjects: Subjects) -> Iterator[tuple[Floats, Floats]]:
    """Points with guesses at their covariance. The likelihood can have two maxima, which differ
    in the method that they blame for the scatter of the subjects' means about a line."""
    counts, means, squares = subjects
    paired = (counts > 0).all(axis=1)
    size, df = paired.sum(), np.maximum(counts - 1, 0).sum(axis=0)
    between = np.cov(means[paired].T, bias=True)
    spread = np.maximum(np.diag(between), squares.sum(axis=0) / counts.sum(axis=0))
    rho = between[0, 1] ** 2 / spread.prod()
    scatter = max(1 - rho, 1e-12) * spread
    for blame in ([0.5, 0.5], [0.95, 0.05], [0.05, 0.95]):
        errors = (squares.sum(axis=0) + size * scatter * blame) / (df + size * np.array(blame))
        loadings = np.sqrt(np.maximum(spread - scatter * blame, 0.01 * spread))
        loadings[1] = math.copysign(loadings[1], between[0, 1])
        of_means = np.outer(loadings, loadings) + np.diag(errors / counts[paired].mean(axis=0))
        guess = np.diag(np.r_[np.zeros(4), errors / (2 * df + size)])
        guess[:2, :2], guess[2:4, 2:4] = of_means / size, of_means / (2 * size)
        yield np.r_[0, 0, loadings, np.sqrt(errors)], guess


@kernel
def _search(start: Floats, guess: Floats, subjects: Subjects) -> tuple[float, int, Floats]:
    search = optimise.begin(start, guess)
    while optimise.advance(search, _objective(search.trial, subjects, search.trial_gradient)):
        pass
    probes = optimise.probes(search.point, search.covariance)
    gradients = np.empty(probes.shape)
    for i in range(len(probes)):
        _objective(probes[i], subjects, gradients[i])
    status = optimise.finish(search, optimise.hessian(probes, gradients))
    return optimise.least_value(search), status, search.point


@kernel
def _objective(point: Floats, subjects: Subjects, gradient: Floats) -> float:
    """Minus the log-likelihood, and its gradient."""
    counts, means, squares = subjects
    gradient[:] = 0.0
    value = 0.0
    for i in range(len(counts)):
        r1, r2 = counts[i, 0], counts[i, 1]
        e1, l1, a1 = _one_mean(means[i, 0] - point[0], point[2], point[4], r1)
        e2, l2, a2 = _one_mean(means[i, 1] - point[1], point[3], point[5], r2)
        determinant = a1 * a2 + l1 * l1 * a2 + l2 * l2 * a1
        off_line = l2 * e1 - l1 * e2
        form = (a2 * e1 * e1 + a1 * e2 * e2 + off_line * off_line) / determinant
        value += (math.log(determinant * max(r1, 1.0) * max(r2, 1.0)) + form) / 2

        g1, g2 = (a2 * e1 + l2 * off_line) / determinant, (a1 * e2 - l1 * off_line) / determinant
        along = (a2 * l1 * e1 + a1 * l2 * e2) / determinant
        for j, r, g, own, other, a in ((0, r1, g1, l1, l2, a2), (1, r2, g2, l2, l1, a1)):
            if r > 0:
                gradient[j] -= g
                gradient[2 + j] += own * a / determinant - g * along
                gradient[4 + j] += ((a + other * other) / determinant - g * g) * point[4 + j] / r

    for j in range(2):
        total = df = within = 0.0
        for i in range(len(counts)):
            total += counts[i, j]
            df += max(counts[i, j] - 1, 0.0)
            within += squares[i, j]
        value += total * math.log(2 * math.pi) / 2
        if df > 0:
            sd = point[4 + j]
            value += df * math.log(abs(sd)) + within / (2 * sd * sd)
            gradient[4 + j] += (df - within / (sd * sd)) / sd
    return value


@kernel(inline=True)
def _one_mean(
    residual: float, loading: float, sd: float, count: float
) -> tuple[float, float, float]:
    """A mean's residual, loading and error variance. One that is missing adds nothing."""
    return (residual, loading, sd * sd / count) if count > 0 else (0.0, 0.0, 1.0)
