"""The critical points of sections 2.1 and 2.2, and the bootstrap covariance V₁ of section 5.1."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from estimators._core.arrays import Floats, Ints
from estimators._core.draws import Stream
from estimators._core.errors import FitError, FitWarning
from estimators.tolerance_band._curve import Curve, Form, Points
from estimators.tolerance_band._regression import Regression
from estimators.tolerance_band._spline import Spline
from estimators.tolerance_band._statistic import Refits, minima

Model: TypeAlias = Regression | Spline

_MOST_CHECKED = 500  # points over which a resample's statistic is minimised
_PATH_POINTS = 150
_NEAR_ZERO = 1e-6  # times the upper limit: where a range from 0 starts if log x is needed


def checked_points(model: Model) -> Points:
    """The model's points, with its own centring of the covariate.

    Of very many, it keeps those nearest to even steps in rank and in value. The statistic is
    smooth, so its minimum does not need more.
    """
    points = model.points._replace(covariate=model.covariate)
    if len(points.x) <= _MOST_CHECKED:
        return points
    order, steps = np.argsort(points.x), np.linspace(0, 1, _MOST_CHECKED // 2)
    ordered = points.x[order]
    by_value: Ints = np.searchsorted(ordered[:-1], ordered[0] + steps * np.ptp(ordered))
    return points.take(order[np.union1d(by_value, (steps * (len(order) - 1)).astype(int))])


def bootstrap_points(
    model: Model,
    curve: Curve,
    contents: Sequence[float],
    alpha: float,
    draws: int,
    refits: Iterable[Refits],
) -> Floats:
    """c₁ for each content, from the refits of `draws` resamples at the model's points.

    A spline's resample is centred on the percentile curve of its own u*, as for V₁.
    """
    points = checked_points(model)
    sd = curve.sd(points) * math.exp(curve.slope * model.centre)
    groups = [minima(each, points, sd, contents) for each in refits]
    found = np.concatenate(groups or [np.empty((len(contents), 0))], axis=1)
    found = _without_failures(found, draws)
    # The (B + 1)α-th smallest, which leaves a share α below it on average.
    place = min(max((found.shape[1] + 1) * alpha - 1, 0), found.shape[1] - 1)
    rank = min(math.floor(place), found.shape[1] - 2)
    found.partition(rank + 1)
    below, above = found[:, : rank + 1].max(axis=1), found[:, rank + 1]
    return below + (place - rank) * (above - below)


def with_bootstrap_covariance(model: Spline, curve: Curve, draws: int, stream: Stream) -> Curve:
    """The curve with V₁, the covariance of ξ̂* − ξ*, in place of V₂."""
    inverse = model.spectrum(curve.slope).inverse
    errors = [np.empty((len(curve.estimates), 0))]
    for refits in model.refits(curve, draws, stream):
        coefficients = (inverse @ refits.transform) @ refits.estimates[:-2] - inverse @ refits.truth
        errors.append(np.concatenate([coefficients, refits.estimates[-2:]]))
    centred = _without_failures(np.concatenate(errors, axis=1), draws)
    centred -= centred.mean(axis=1, keepdims=True)
    return curve._replace(covariance=centred @ centred.T / (centred.shape[1] - 1))


def _without_failures(found: Floats, draws: int) -> Floats:
    if math.isnan(found.sum()):
        found = found[:, ~np.isnan(found).any(axis=0)]
    lost = 1 - found.shape[1] / draws
    reason = "resamples had no maximum in θ; try another variance function or a simpler mean"
    if lost > 0.1:
        raise FitError(f"over 10% of the {reason}")
    if lost > 0.005:
        warnings.warn(f"the band may be too narrow, as some {reason}", FitWarning, stacklevel=5)
    return found


def tube_path(form: Form, low: float, high: float) -> Points:
    """The points along which κ₀ is summed: dense in x, in log x if needed, and among the knots."""
    if form.takes_logs:
        low = low or _NEAR_ZERO * high
    x = [np.linspace(low, high, _PATH_POINTS)]
    if form.takes_logs:
        x.append(np.geomspace(low, high, _PATH_POINTS))
    if len(form.knots):
        axis = form.mean_axis
        corners = np.unique(np.r_[axis(x[0][[0, -1]]), form.knots])
        between = np.linspace(corners[:-1], corners[1:], 8, endpoint=False).ravel()
        x.append(np.clip(axis.inverse(between), low, high))
    return form.at(np.unique(np.concatenate(x)))


def tube_point(length: float, df: int, alpha: float) -> float:
    """c₂ of eq. 9, where `length` is κ₀, by Newton's method on the logarithm of its right side."""
    from scipy.special import stdtr

    if not length >= 0:
        raise FitError("the estimates' covariance is singular, so the tube formula fails")
    peak = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
    c = -2.0
    for _ in range(100):
        base = 1 + c * c / df
        crossings = length / (2 * math.pi) * base ** (-df / 2)
        chance = float(stdtr(float(df), c)) + crossings
        rise = peak * base ** (-(df + 1) / 2) - crossings * c / base
        step = math.log(chance / alpha) * chance / rise
        c = min(c - step, c / 2)
        if abs(step) < 1e-6:
            break
    return c
