"""Slow and obvious versions of the tolerance band's computations."""

import numpy as np
from scipy import optimize, stats

from estimators import Readings
from estimators._core import folded


def pairs(x, y):
    return Readings(np.asarray(x) - np.asarray(y) / 2, np.asarray(x) + np.asarray(y) / 2)


def log_percentile(content, mean, sd):
    """Eq. 3."""
    return np.log(sd) + np.log(stats.ncx2.ppf(content, 1, (mean / sd) ** 2)) / 2


def gradient(function, at, step=1e-6):
    return (
        np.array([function(at + d) - function(at - d) for d in np.eye(len(at)) * step]) / step / 2
    )


def hessian(function, at, step):
    return gradient(lambda point: gradient(function, point, step), at, step)


def log_se(function, at, covariance):
    slopes = gradient(function, at)
    return np.sqrt(np.einsum("ip,ij,jp->p", slopes, covariance, slopes))


def double_minima(refits, points, sd, contents):
    """M of eq. 6 in double precision, with an axis for the points and one for the resamples."""
    basis, k = points.columns @ refits.transform, refits.transform.shape[1]
    mean, true_mean = basis @ refits.estimates[:k], points.columns @ refits.truth
    of_log_sd = np.c_[np.ones(len(sd)), points.covariate]
    fitted_sd, found = np.exp(of_log_sd @ refits.estimates[k:]), []

    def excess(mean, sd, content):
        delta = np.minimum(np.abs(mean) / sd, 8)
        h = folded.solve(delta.ravel(), content).reshape(delta.shape)
        return sd * (h - delta), np.tanh(h * delta), delta

    for content in contents:
        fitted, by_mean, delta = excess(mean, fitted_sd, content)
        true = excess(true_mean, sd[:, None], content)[0]
        by_log_sd = fitted + fitted_sd * delta * (1 - by_mean)
        slopes = [np.sign(mean) * by_mean * column[:, None] for column in basis.T]
        slopes += [by_log_sd * column[:, None] for column in of_log_sd.T]
        variance = sum(
            (1 if i == j else 2) * slopes[i] * slopes[j] * entry
            for (i, j), entry in zip(refits.cells, refits.covariances, strict=True)
        )
        change = (np.abs(mean) - np.abs(true_mean) + fitted - true) / (np.abs(true_mean) + true)
        found.append(((np.abs(mean) + fitted) * np.log1p(change) / np.sqrt(variance)).min(axis=0))
    return np.array(found)


class DenseSpline:
    """Section 5.1 with n × n matrices. `omega` is (θ, log σᵤ, log σₑ)."""

    def __init__(self, x, y, knots, *, power, reml=False, logged=False):
        t = np.log(x) if logged else x
        self.x, self.y, self.power, self.reml = x, y, power, reml
        self.fixed = np.vander(t, 3, increasing=True)
        self.random = np.maximum(t[:, None] - knots, 0) ** 2
        self.both = np.c_[self.fixed, self.random]

    def marginal(self, omega):
        theta, log_u, log_e = omega
        errors = np.diag(np.exp(2 * log_e) * self.x ** (2 * theta * self.power))
        return np.exp(2 * log_u) * self.random @ self.random.T + errors

    def effects(self, omega):
        weighted = np.linalg.solve(self.marginal(omega), np.c_[self.fixed, self.y])
        beta = np.linalg.solve(self.fixed.T @ weighted[:, :3], self.fixed.T @ weighted[:, 3])
        return beta, np.exp(2 * omega[1]) * self.random.T @ (weighted @ np.r_[-beta, 1])

    def loss(self, omega):
        """−log L, with β profiled out."""
        marginal = self.marginal(omega)
        weighted = np.linalg.solve(marginal, np.c_[self.fixed, self.y])
        information, score = self.fixed.T @ weighted[:, :3], self.fixed.T @ weighted[:, 3]
        total = self.y @ weighted[:, 3] - score @ np.linalg.solve(information, score)
        total += np.linalg.slogdet(marginal)[1] + (len(self.y) - 3 * self.reml) * np.log(2 * np.pi)
        return (total + self.reml * np.linalg.slogdet(information)[1]) / 2

    def maximum(self, theta=None, starts=(-4, 1, 3)):
        """The best of several searches, at a given θ if there is one."""
        held = 0.0 if not self.power else theta
        limits = [(-3, 3) if held is None else (held, held), (-12, 7), (-6, 6)]
        searches = [
            optimize.minimize(self.loss, [held or 0, start, 0], bounds=limits, tol=1e-12)
            for start in starts
        ]
        return min(searches, key=lambda search: search.fun)

    def v2(self, omega):
        """The covariance of (β, u, θ, log σₑ), with no terms between the mean and the variance."""
        theta, log_u, log_e = omega
        k, smooth = self.both.shape[1], log_u > -np.inf
        used = k if smooth else 3
        d = self.both[:, :used] / self.x[:, None] ** (theta * self.power)
        penalty = np.r_[0, 0, 0, np.full(used - 3, np.exp(2 * (log_e - log_u)) if smooth else 0)]
        covariance = np.zeros((k + 2, k + 2))
        covariance[:used, :used] = np.exp(2 * log_e) * np.linalg.inv(d.T @ d + np.diag(penalty))
        free, inverse = np.flatnonzero([self.power, smooth, True]), np.zeros((3, 3))

        def loss(values):
            point = np.array(omega)
            point[free] = values
            return self.loss(point)

        inverse[np.ix_(free, free)] = np.linalg.inv(hessian(loss, np.array(omega)[free], 1e-3))
        covariance[k:, k:] = inverse[::2, ::2]
        return covariance

    def log_q(self, xi, content=0.8):
        return log_percentile(content, self.both @ xi[:-2], np.exp(xi[-1]) * self.x ** xi[-2])

    def xi(self, omega):
        return np.r_[*self.effects(omega), omega[0], omega[2]]
