"""The model of eq. 2 fitted to pairs that are grouped by subject, for many sets of differences.

The estimates are those of independent pairs, which stay consistent when a subject's pairs are
alike. Their covariance is the sandwich of Liang & Zeger (1986), which allows for that.
"""

from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats, Ints

_LONGEST_STEP = 0.5
_MOST_STEPS = 60


class Fits(NamedTuple):
    """A row for each set of differences. The estimates are (coefficients, log_sd, slope).

    `independent` is their covariance if all pairs were independent, and `sandwich` if only the
    subjects are. A fit that has no maximum has estimates of NaN.
    """

    estimates: Floats
    independent: Floats
    sandwich: Floats


class Pairs:
    """The columns of the mean, the centred covariate of the log SD, and each subject's first row.

    A subject's rows are together. For a constant variance the covariate is all zero.
    """

    def __init__(self, columns: Floats, covariate: Floats, first_rows: Ints) -> None:
        self.columns, self.covariate, self.first_rows = columns, covariate, first_rows
        self._products = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)

    def fit(self, differences: Floats, slopes: Floats, tolerance: float) -> Fits:
        """Maximise each row's likelihood, from its own starting slope."""
        with np.errstate(all="ignore"):
            slopes, settled = self._best_slopes(differences, slopes, tolerance)
            weights, inverse, coefficients, residuals = self._least_squares(differences, slopes)
            variance = (weights * residuals**2).mean(axis=1)
            estimates = np.column_stack([coefficients, np.log(variance) / 2, slopes])
            estimates[~settled] = np.nan

            k, v = self.columns.shape[1], self.covariate
            independent = np.zeros((len(slopes), k + 2, k + 2))
            independent[:, :k, :k] = inverse * variance[:, None, None]
            independent[:, k, k] = 1 / (2 * len(v))
            independent[:, k + 1, k + 1] = 1 / (2 * v @ v) if v.any() else 0
            by_mean = weights * residuals / variance[:, None]
            by_log_sd = by_mean * residuals - 1
            parts = [*(by_mean * column for column in self.columns.T), by_log_sd, by_log_sd * v]
            scores = np.stack([np.add.reduceat(x, self.first_rows, axis=1) for x in parts], axis=1)
            influences, subjects = independent @ scores, len(self.first_rows)
            sandwich = influences @ influences.mT * subjects / (subjects - 1)
        return Fits(estimates, independent, sandwich)

    def _best_slopes(
        self, differences: Floats, slopes: Floats, tolerance: float
    ) -> tuple[Floats, np.ndarray]:
        """Newton's steps in the slope, each with the mean fitted again, and which rows settled."""
        slopes, v = slopes.copy(), self.covariate
        moving = np.full(len(slopes), v.any())
        for _ in range(_MOST_STEPS):
            if not moving.any():
                break
            weights, inverse, _, residuals = self._least_squares(
                differences[moving], slopes[moving]
            )
            weighted = weights * residuals
            squares = weighted * residuals
            total = squares.sum(axis=1)
            centre = squares @ v / total
            spread = squares @ v**2 / total - centre**2
            # The mean follows the slope, which flattens the profile of the likelihood.
            pull = (weighted @ (self.columns * v[:, None]))[:, :, None]
            flattening = 2 * (pull.mT @ inverse @ pull)[:, 0, 0] / total
            step = centre / (2 * np.maximum(spread - flattening, spread / 4))
            slopes[moving] += np.nan_to_num(step).clip(-_LONGEST_STEP, _LONGEST_STEP)
            moving[moving] = ~(np.abs(step) < tolerance)
        return slopes, ~moving

    def _least_squares(
        self, differences: Floats, slopes: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The weights at these slopes, the inverse of XᵀWX, the coefficients and the residuals."""
        k = self.columns.shape[1]
        weights = np.exp(np.outer(slopes, -2 * self.covariate).clip(-200, 200))
        normal = (weights @ self._products).reshape(-1, k, k)
        # A slope that runs away can leave all the weight on one pair.
        inverse = np.linalg.inv(normal * (1 + 1e-13 * np.eye(k)))
        coefficients = (inverse @ ((weights * differences) @ self.columns)[:, :, None])[:, :, 0]
        return weights, inverse, coefficients, differences - coefficients @ self.columns.T
