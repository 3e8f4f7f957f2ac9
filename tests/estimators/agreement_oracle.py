"""Stevens et al.'s model with a dense covariance matrix for each subject."""

import numpy as np
from scipy import optimize, stats


def moments(theta, first, second):
    """The mean and covariance of a subject's `first` and `second` readings by the two methods."""
    mu, alpha, beta, sigma_s, sigma_1, sigma_2 = theta
    loading = np.repeat([1, beta], [first, second])
    errors = np.repeat([sigma_1**2, sigma_2**2], [first, second])
    mean = np.repeat([mu, alpha + beta * mu], [first, second])
    return mean, sigma_s**2 * np.outer(loading, loading) + np.diag(errors)


def by_design(data):
    groups = {}
    for rows in zip(data.reference, data.test, strict=True):
        first, second = (row[~np.isnan(row)] for row in rows)
        groups.setdefault((len(first), len(second)), []).append(np.r_[first, second])
    return {design: np.array(rows) for design, rows in groups.items()}


def log_likelihood(theta, groups):
    total = 0
    for design, rows in groups.items():
        mean, covariance = moments(theta, *design)
        form = ((rows - mean).T * np.linalg.solve(covariance, (rows - mean).T)).sum()
        total -= (len(rows) * np.linalg.slogdet(2 * np.pi * covariance)[1] + form) / 2
    return total


def maximum(data, starts):
    """The greatest log-likelihood that BFGS finds from these starts."""
    groups = by_design(data)
    return max(-optimize.minimize(lambda t: -log_likelihood(t, groups), s).fun for s in starts)


def covariance(theta, data):
    """The inverse expected information, with derivatives by a complex step."""
    information = np.zeros((6, 6))
    for design, rows in by_design(data).items():
        inverse = np.linalg.inv(moments(theta, *design)[1])
        stepped = [moments(theta + step, *design) for step in 1e-20j * np.eye(6)]
        means = np.array([mean.imag * 1e20 for mean, _ in stepped])
        slopes = np.array([inverse @ matrix.imag * 1e20 for _, matrix in stepped])
        traces = np.einsum("iab,jba->ij", slopes, slopes)
        information += len(rows) * (means @ inverse @ means.T + traces / 2)
    return np.linalg.inv(information)


def probability(theta, tolerance, at=None):
    mu, alpha, beta, sigma_s, sigma_1, sigma_2 = theta
    spread = (beta - 1) * sigma_s if at is None else 0
    bias = alpha + (beta - 1) * (mu if at is None else at)
    difference = stats.norm(bias, np.sqrt(spread**2 + sigma_1**2 + sigma_2**2))
    return difference.cdf(tolerance) - difference.cdf(-tolerance)


def standard_error(function, theta, matrix):
    slopes = np.array([function(theta + h) - function(theta - h) for h in 1e-6 * np.eye(6)]) / 2e-6
    return np.sqrt(slopes @ matrix @ slopes)
