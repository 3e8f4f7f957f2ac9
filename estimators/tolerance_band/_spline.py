"""The penalised quadratic spline of section 5.1, with a constant or a power variance.

The covariance is V₂, repaired. As printed it keeps the covariance of β̂ with (θ̂, log σ̂ₑ) and
drops that of û − u, and is then often not positive definite. We drop both.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators._core.arrays import Floats, Ints
from estimators._core.draws import Stream, fill_chisquare, fill_normal
from estimators._core.errors import FitError
from estimators.tolerance_band._curve import Curve, Design, Form
from estimators.tolerance_band._regression import NO_MAXIMUM
from estimators.tolerance_band._spectrum import FIXED, Profile, Spectrum
from estimators.tolerance_band._statistic import Refits

_MOST_VALUES = 4_000_000  # of the resamples, held at a time
_STEPS_PER_SE = 5  # of the lattice on which a resample's θ̂ lies
_MOST_STEPS = 100
_SLACK = 0.5  # the rise in deviance past which the search along the lattice turns back


class _Slope(NamedTuple):
    """The fitted slope of log σ, its variance, and the derivative of log σ̂ in it."""

    estimate: float
    variance: Floats
    drift: Floats

    @classmethod
    def around(cls, estimate: float, step: float, deviance: Floats, log_sd: Floats) -> "_Slope":
        """From the profile at a step below, at the estimate and a step above: the three rows."""
        variance = 2 * step**2 / (deviance[0] - 2 * deviance[1] + deviance[2])
        return cls(estimate, variance, (log_sd[2] - log_sd[0]) / (2 * step))


class Spline(Design):
    """The model at given values of x. It fits any differences observed there."""

    def __init__(self, form: Form, x: Floats, *, reml: bool) -> None:
        super().__init__(form, x)
        self.reml = reml

    def on(self, x: Floats) -> "Spline":
        return Spline(self.form, x, reml=self.reml)

    def spectrum(self, slope: float) -> Spectrum:
        if slope == 0:
            return self._unweighted
        return Spectrum(self.points, self.covariate, slope, reml=self.reml)

    @functools.cached_property
    def _unweighted(self) -> Spectrum:
        return Spectrum(self.points, self.covariate, 0.0, reml=self.reml)

    @property
    def _slope_se(self) -> float:
        """By the expected information, were the mean known."""
        return 1 / math.sqrt(2 * self.covariate @ self.covariate)

    def fit(self, y: Floats) -> Curve:
        slope = self._best_slope(y) if self.varies else None
        spectrum = self.spectrum(slope.estimate if slope else 0.0)
        coordinates, leftover = spectrum.project(y[None])
        profile = spectrum.profile(coordinates, leftover)
        estimates, cells, entries = _estimates(spectrum, coordinates, profile, slope)
        covariance = np.zeros((len(estimates), len(estimates)))
        covariance[cells[:, 0], cells[:, 1]] = covariance[cells[:, 1], cells[:, 0]] = entries[:, 0]
        # REML's determinant is that of the quadratic in x itself, as other programs report it.
        units = FIXED * math.log(self.form.mean_axis.unit) * self.reml
        log_likelihood = -profile.deviance[0] / 2 - units
        return Curve(
            spectrum.transform, estimates[:, 0], covariance, log_likelihood, profile.ratio[0]
        )

    def _best_slope(self, y: Floats) -> _Slope:
        from scipy.optimize import minimize_scalar

        def profile(slope: float) -> Profile:
            spectrum = self.spectrum(slope)
            return spectrum.profile(*spectrum.project(y[None]))

        def deviance(slope: float) -> float:
            return profile(slope).deviance[0]

        scan = np.linspace(-1, 1, 33) * min(4, 30 / np.ptp(self.covariate))
        best = np.argmin([deviance(slope) for slope in scan])
        if best in (0, len(scan) - 1):
            raise FitError(NO_MAXIMUM)
        bounds, step = (scan[best - 1], scan[best + 1]), self._slope_se / 100
        found = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8}).x
        near = Profile(*np.stack([profile(found + side * step) for side in (-1, 0, 1)], axis=1))
        slope = _Slope.around(float(found), step, near.deviance, near.log_sd)
        if not 0 < slope.variance[0] < math.inf:
            raise FitError(NO_MAXIMUM)
        return slope

    def refits(self, curve: Curve, count: int, stream: Stream) -> Iterator[Refits]:
        """Resamples, each with its own u*, refitted: steps 1 to 3 for V₁. They come in groups."""
        truth = curve.coefficients[:, None]
        if curve.ratio > 0:
            truth = np.repeat(truth, count, axis=1)
            spline_sd = math.sqrt(curve.ratio) * math.exp(curve.log_sd)
            truth[FIXED:] = spline_sd * _normals(stream, len(truth) - FIXED, count)
        if self.varies:
            return self._weighted_refits(curve, truth, count, stream)
        # A resample is drawn as its sufficient statistics.
        spectrum, sd = self._unweighted, math.exp(curve.log_sd)
        n, k = self.points.columns.shape
        coordinates, leftover = _normals(stream, k, count), np.empty(count)
        fill_chisquare(stream, float(n - k), leftover)
        coordinates *= sd
        rows = len(truth) if curve.ratio > 0 else FIXED  # the others have a mean of 0
        coordinates[:rows] += spectrum.loading[:rows] @ truth
        return _grouped(spectrum, coordinates, sd**2 * leftover, None, truth)

    def _weighted_refits(
        self, curve: Curve, truth: Floats, count: int, stream: Stream
    ) -> Iterator[Refits]:
        """A resample's θ̂ is the best point of a lattice, so that all share a few decompositions.

        The rounding adds 0.3% to the variance of θ̂.
        """
        n, step = len(self.covariate), self._slope_se / _STEPS_PER_SE
        slopes = curve.slope + step * np.arange(-_MOST_STEPS, _MOST_STEPS + 1)
        lattice = _Lattice(self, slopes)
        size = max(_MOST_VALUES // n, 1)
        for start in range(0, count, size):
            rows = np.arange(start, min(start + size, count))
            drawn = _columns(truth, rows)
            y = _normals(stream, len(rows), n)
            y *= curve.sd(self.points)
            y += drawn.T @ self.points.columns.T
            deviance, log_sd = lattice.search(y)
            best = deviance.argmin(axis=0)
            # At either end of the lattice there is no maximum, and the resample is lost.
            for node in np.setdiff1d(best, [0, len(slopes) - 1]).tolist():
                own = np.flatnonzero(best == node)
                near = slice(node - 1, node + 2), own
                slope = _Slope.around(slopes[node], step, deviance[near], log_sd[near])
                spectrum = lattice.spectrum(node)
                yield from _grouped(
                    spectrum, *spectrum.project(y[own]), slope, _columns(drawn, own)
                )


class _Lattice:
    """Equally spaced slopes about the fitted one, each decomposed when first needed."""

    def __init__(self, spline: Spline, slopes: Floats) -> None:
        self.spectrum = functools.cache(lambda node: spline.spectrum(float(slopes[node])))
        self._size = len(slopes)

    def search(self, y: Floats) -> tuple[Floats, Floats]:
        """The deviance and log σ̂ of each row of y, outwards from the middle while it is near its
        least. The deviance is infinite at the nodes that a row never reached."""
        deviance, log_sd = np.full((2, self._size, len(y)), np.inf)
        least, middle = np.full(len(y), np.inf), self._size // 2
        active = np.arange(len(y))
        for nodes in (range(middle, self._size), range(middle - 1, -1, -1)):
            for node in nodes:
                if not len(active):
                    break
                spectrum = self.spectrum(node)
                profile = spectrum.profile(*spectrum.project(y[active]))
                deviance[node, active], log_sd[node, active] = profile.deviance, profile.log_sd
                least = np.fmin(least, deviance[node])
                active = active[profile.deviance <= least[active] + _SLACK]
            active = np.flatnonzero(deviance[middle] <= least + _SLACK)
        return deviance, log_sd


def _grouped(
    spectrum: Spectrum, coordinates: Floats, leftover: Floats, slope: _Slope | None, truth: Floats
) -> Iterator[Refits]:
    """The refits with σ̂ᵤ = 0, which need only the quadratic's columns, and then the rest."""
    profile = spectrum.profile(coordinates, leftover)
    for k, chosen in ((FIXED, profile.ratio == 0), (len(coordinates), profile.ratio > 0)):
        if len(own := chosen.nonzero()[0]):
            found = _estimates(
                spectrum,
                coordinates[:k].take(own, axis=1),
                Profile(*(values[own] for values in profile)),
                slope and _Slope(slope.estimate, slope.variance[own], slope.drift[own]),
            )
            yield Refits(
                spectrum.transform[:, :k], *found, _columns(truth, own), profile.ratio[own]
            )


def _estimates(
    spectrum: Spectrum, coordinates: Floats, profile: Profile, slope: _Slope | None
) -> tuple[Floats, Ints, Floats]:
    """ξ̂, and the cells of V₂ with their entries, for as many columns as there are coordinates."""
    k, size = coordinates.shape
    cells = _cells(k)[: k + 3 if slope else k + 1]
    estimates, entries = np.empty((k + 2, size)), np.empty((len(cells), size))
    estimates[:FIXED], entries[:FIXED] = coordinates[:FIXED], 1
    if k > FIXED:
        estimates[FIXED:k], entries[FIXED:k] = spectrum.shrunk(coordinates, profile.ratio)
    entries[:k] *= profile.variance
    estimates[k], entries[k] = profile.log_sd, profile.log_sd_variance
    estimates[k + 1] = slope.estimate if slope else 0
    if slope:
        entries[k] += slope.drift**2 * slope.variance
        entries[k + 1], entries[k + 2] = slope.variance, slope.drift * slope.variance
    return estimates, cells, entries


@functools.cache
def _cells(k: int) -> Ints:
    return np.array([*((j, j) for j in range(k + 2)), (k, k + 1)])


def _columns(truth: Floats, own: Ints) -> Floats:
    return truth if truth.shape[1] == 1 else truth.take(own, axis=1)


def _normals(stream: Stream, rows: int, columns: int) -> Floats:
    values = np.empty(rows * columns)
    fill_normal(stream, values)
    return values.reshape(rows, columns)
