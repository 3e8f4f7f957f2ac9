"""The spline's mixed model (section 5.1) at one value of θ, where it is diagonal.

Weight the rows, project the quadratic out of K, and let K have the singular values sⱼ and the
right singular vectors V. A data set is then three coordinates for the quadratic, one coordinate
zⱼ for each knot, and a leftover sum of squares. With λ = σ²ᵤ/σ², and β and σ profiled out,

    −2 log L = N·log R(λ) + Σ log(1 + λeⱼ) + constant,    R(λ) = leftover + Σ z²ⱼ/(1 + λs²ⱼ).

For ML, N = n and the eⱼ are the eigenvalues of K′WK. For REML, N = n − 3 and eⱼ = s²ⱼ.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats
from estimators._core.jit import kernel
from estimators.tolerance_band._curve import Points

FIXED = 3  # the coefficients of the quadratic

_MARGIN = 1.0  # a dip in the grid that comes this near the deviance at λ = 0 is searched


class Profile(NamedTuple):
    """For each data set: λ̂, σ̂², log σ̂ with its variance given θ, and −2 log L."""

    ratio: Floats
    variance: Floats
    log_sd: Floats
    log_sd_variance: Floats
    deviance: Floats


class Spectrum:
    """Its basis, `columns @ transform`, has the quadratic's coordinates and then V′u."""

    def __init__(self, points: Points, covariate: Floats, slope: float, *, reml: bool) -> None:
        n, k = points.columns.shape
        self._root_weights = np.exp(-slope * covariate)
        orthonormal, triangle = np.linalg.qr(self._root_weights[:, None] * points.columns)
        left, self._singular, right = np.linalg.svd(triangle[FIXED:, FIXED:])
        # An SVD's signs differ between processors, and resamples are drawn in these coordinates.
        # The weights are irregular, so that no vector's sum is 0 by symmetry.
        signs = np.where(right @ np.sqrt(np.arange(2, len(right) + 2)) < 0, -1, 1)
        left, right = left * signs, right * signs[:, None]
        orthonormal[:, FIXED:] = orthonormal[:, FIXED:] @ left
        self._orthonormal = orthonormal

        # From the columns' coefficients to ours, to the coordinates' means, and back.
        self.inverse = np.zeros((k, k))
        self.inverse[:FIXED], self.inverse[FIXED:, FIXED:] = triangle[:FIXED], right
        self.loading = np.r_[np.ones(FIXED), self._singular][:, None] * self.inverse
        self.transform = np.zeros((k, k))
        self.transform[:FIXED, :FIXED] = back = np.linalg.inv(triangle[:FIXED, :FIXED])
        self.transform[:FIXED, FIXED:] = -back @ triangle[:FIXED, FIXED:] @ right.T
        self.transform[FIXED:, FIXED:] = right.T

        self._squares = self._singular**2
        if reml:
            self._count, self._eigenvalues = n - FIXED, self._squares
            self._constant = 2 * np.log(np.abs(np.diag(triangle)[:FIXED])).sum()
        else:
            self._count, self._constant = n, 0.0
            self._eigenvalues = np.linalg.svd(triangle[:, FIXED:], compute_uv=False) ** 2
        self._constant += self._count * (1 + math.log(2 * math.pi))

        # The grid runs from where no knot matters to where all do, and starts with λ = 0.
        least = max(self._squares[-1], 1e-22 * self._squares[0])
        logs = np.arange(math.log(1e-3 / self._eigenvalues[0]), math.log(1e2 / least) + 1)
        self._grid = np.r_[0, np.exp(logs)]
        determinants = np.log1p(self._grid[:, None] * self._eigenvalues).sum(axis=1)
        kept = 1 / (1 + self._grid[:, None] * np.r_[self._squares, 0])  # the last is the leftover
        self._criteria = np.exp(determinants / self._count)[:, None] * kept

    def project(self, y: Floats) -> tuple[Floats, Floats]:
        """The coordinates, one column a row of y, and the leftover sums of squares."""
        residuals = y * self._root_weights
        coordinates = self._orthonormal.T @ residuals.T
        residuals -= coordinates.T @ self._orthonormal.T
        return coordinates, np.einsum("ij,ij->i", residuals, residuals)

    def profile(self, coordinates: Floats, leftover: Floats) -> Profile:
        squares = np.empty((len(coordinates) - FIXED + 1, len(leftover)))
        np.square(coordinates[FIXED:], out=squares[:-1])
        squares[-1] = leftover
        ratio, variance, log_sd_variance, determinant = _maximise(
            self._criteria @ squares,
            self._grid,
            squares,
            self._squares,
            self._eigenvalues,
            self._count,
        )
        log_variance = np.log(variance)
        deviance = self._count * log_variance + determinant + self._constant
        return Profile(ratio, variance, log_variance / 2, log_sd_variance, deviance)

    def shrunk(self, coordinates: Floats, ratio: Floats) -> tuple[Floats, Floats]:
        """The EBLUP of V′u, and the variances of its errors in units of σ² (V₂'s first block).

        Both go smoothly to zero with λ.
        """
        spread = ratio / (1 + ratio * self._squares[:, None])
        return spread * self._singular[:, None] * coordinates[FIXED:], spread


@kernel
def _maximise(
    criteria: Floats, grid: Floats, squares: Floats, s2: Floats, eigenvalues: Floats, count: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """λ̂, σ̂², var log σ̂ and Σ log(1 + λ̂eⱼ), for each column of z² and the leftover.

    `criteria` is exp(deviance/N) on the grid, up to a factor. The likelihood can have several
    maxima, so every dip is refined, and the best is compared with λ = 0.
    """
    last, size = len(grid) - 1, squares.shape[1]
    margin = math.exp(_MARGIN / count)
    dips = np.zeros(size, dtype=np.int64)
    for g in range(1, last + 1):
        for b in range(size):
            dips[b] += _is_dip(criteria, g, min(g + 1, last), b, margin)

    ratio, determinant = np.zeros(size), np.zeros(size)
    variance, log_sd_variance = np.empty(size), np.full(size, 1 / (2 * count))
    for b in range(size):
        variance[b] = criteria[0, b] / count
    for b in range(size):
        if dips[b] == 0:
            continue
        for g in range(1, last + 1):
            if not _is_dip(criteria, g, min(g + 1, last), b, margin):
                continue
            reach = 1.0 if g < last else 30.0
            found, total, extra = _refine(squares, b, s2, eigenvalues, count, grid[g], reach)
            logs = 0.0
            for eigenvalue in eigenvalues:
                logs += math.log1p(found * eigenvalue)
            if count * math.log(total / count / variance[b]) + logs < determinant[b]:
                ratio[b], variance[b], determinant[b] = found, total / count, logs
                log_sd_variance[b] = 1 / (2 * count) + extra
    return ratio, variance, log_sd_variance, determinant


@kernel(inline=True)
def _is_dip(criteria: Floats, g: int, following: int, b: int, margin: float) -> bool:
    here = criteria[g, b]
    lowest = (here < criteria[g - 1, b]) & (here <= criteria[following, b])
    return lowest & (here < margin * criteria[0, b])


@kernel(relaxed=True)
def _refine(
    squares: Floats, b: int, s2: Floats, eigenvalues: Floats, count: int, start: float, reach: float
) -> tuple[float, float, float]:
    """Newton's method in log λ, within a bracket about `start`.

    Returns λ̂, R(λ̂), and what the estimation of λ adds to var log σ̂ by the observed information.
    """
    place = math.log(start)
    low, high = place - 1, place + reach
    for _ in range(60):
        ratio = math.exp(place)
        total, first, second, rise, bend = squares[len(s2), b], 0.0, 0.0, 0.0, 0.0
        for j in range(len(s2)):
            kept = 1 / (1 + ratio * s2[j])
            term = squares[j, b] * kept
            total += term
            first -= term * (1 - kept)
            second += term * (1 - kept) * (1 - 2 * kept)
            kept = 1 / (1 + ratio * eigenvalues[j])
            rise += 1 - kept
            bend += kept * (1 - kept)
        fall = first / total
        rise += count * fall
        bend += count * (second / total - fall * fall)
        low, high = (low, place) if rise > 0 else (place, high)
        step = -rise / bend
        if not (bend > 0 and low <= place + step <= high):
            step = (low + high) / 2 - place
        if not abs(step) > 1e-8:
            break
        place += step
    return ratio, total, fall * fall / (2 * bend) if bend > 0 else 0.0
