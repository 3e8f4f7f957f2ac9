"""The likelihoods of Nawarathna & Choudhary (2013), from the raw readings and as printed."""

import numpy as np
from scipy import stats


def error_sds(p, v):
    def g(delta, log_constant):
        if p.variance_function == "exponential":
            return np.exp(delta * v)
        return np.exp(log_constant) + np.abs(v) ** delta

    return (
        np.exp(p.log_sigma1_sq / 2) * g(p.delta1, p.log_constant1),
        np.exp(p.log_sigma2_sq / 2) * g(p.delta2, p.log_constant2),
    )


def between(p):
    psi, rho = np.exp([p.log_psi1_sq / 2, p.log_psi2_sq / 2]), np.tanh(p.z_rho)
    return np.outer(psi, psi) * [[1, rho], [rho, 1]]


def subjects(data):
    return [
        (one[~np.isnan(one)], two[~np.isnan(two)])
        for one, two in zip(data.reference, data.test, strict=True)
    ]


def share(p):
    return 0.5 * (p.covariate == "average")


def dense(data, p, covariates=None):
    """Eq. 12, by default with the subjects' means as the true values."""
    total, psi = 0.0, between(p)
    for i, (one, two) in enumerate(subjects(data)):
        if covariates is None:
            v = (1 - share(p)) * one.mean() + share(p) * two.mean()
        else:
            v = covariates[i]
        method = np.repeat([0, 1], [one.size, two.size])
        covariance = psi[np.ix_(method, method)] + np.diag(np.square(error_sds(p, v))[method])
        residual = np.r_[one - p.beta1, two - p.beta2]
        form = residual @ np.linalg.solve(covariance, residual)
        total -= (form + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    return total


def brute_force(data, p, *, across_zero=False):
    """Eq. 7 by the trapezium rule, in the covariate and the difference of the true values."""
    total, prior = 0.0, stats.multivariate_normal([p.beta1, p.beta2], between(p))
    for one, two in subjects(data):
        centre = (1 - share(p)) * one.mean() + share(p) * two.mean()
        reach = 16 * max(error_sds(p, centre))
        if across_zero:  # crowd the points about the cusp
            x, step = np.linspace(-1, 1, 1000, retstep=True)
            v, weights = (abs(centre) + reach) * np.array([x**3, 3 * x**2 * step])
        else:
            v = centre + reach * np.linspace(-1, 1, 161)
            weights = np.gradient(v)
        d = two.mean() - one.mean() + reach * np.linspace(-1, 1, 161)
        first = v[:, None] - share(p) * d
        log_density = prior.logpdf(np.dstack([first, first + d]))
        for readings, true, sd in zip((one, two), (first, first + d), error_sds(p, v), strict=True):
            for y in readings:
                log_density -= (((y - true) / sd[:, None]) ** 2 + np.log(2 * np.pi)) / 2
                log_density -= np.log(sd[:, None])
        total += np.log(weights @ np.exp(log_density).sum(axis=1) * (d[1] - d[0]))
    return total


def derivatives(function, point, steps):
    """The gradient and Hessian in units of the columns of `steps`, by central differences."""
    h = 0.01
    moves = h * np.asarray(steps).T
    gradient = [(function(point + a) - function(point - a)) / (2 * h) for a in moves]
    hessian = np.empty((len(moves), len(moves)))
    for i, a in enumerate(moves):
        for j, b in enumerate(moves[: i + 1]):
            along = function(point + a + b) + function(point - a - b)
            across = function(point + a - b) + function(point - a + b)
            hessian[i, j] = hessian[j, i] = (along - across) / (4 * h * h)
    return np.array(gradient), hessian
