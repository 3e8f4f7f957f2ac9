"""A tolerance band from every pair, where a subject may have several.

Choudhary & Ng (2006) have one pair a subject. This band keeps their model, their percentile curve
and the form of their eq. 7, and changes the standard error and the resamples to allow for subjects.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators._core import folded
from estimators._core.arrays import Floats, Ints, Seed
from estimators._core.errors import DataError, FitError, check_count
from estimators._core.readings import Readings
from estimators.tolerance_band._bands import Band, check_levels
from estimators.tolerance_band._curve import Curve, Points, Variance
from estimators.tolerance_band._fit import Specification, check_scatter, described_fit
from estimators.tolerance_band._regression import NO_MAXIMUM
from estimators.tolerance_band._working_fit import Fits, Pairs

ALL_PAIRS: Any = "all-pairs"  # the band's `method`

_FEWEST_SUBJECTS = 5
_MANY_SUBJECTS = 1000  # beyond which the estimates are as good as normal, and need no refits
_STARTS = np.array([0.0, -0.8, 0.8, -1.5, 1.5])  # θ can have several maxima
_FIT_TOLERANCE, _REFIT_TOLERANCE = 1e-9, 1e-2  # the last step, after which the error is far less
_CHECKED_POINTS, _SHOWN_POINTS = 20, 200
_CELLS_AT_A_TIME = 30_000


def all_pairs_band(
    data: Readings,
    *,
    degree: int = 1,
    variance: Variance = "constant",
    knots: int = 0,
    content: float = 0.9,
    confidence_level: float = 0.95,
    simultaneous: bool = True,
    at: ArrayLike | None = None,
    draws: int = 1999,
    rng: Seed = None,
) -> Band:
    """A tolerance band for single differences that uses all the linked pairs of each subject.

    `degree` and `variance` are as for `fit`, and the curve is that which it would give if each pair
    were a subject. With `knots` and a degree of 2, the mean is a spline without a penalty.

    The standard error is the sandwich over subjects, but never less than that of independent pairs.
    The critical point is from a bootstrap-t at the observed averages, which draws whole subjects
    with normal differences as alike as those in the data. It is multiplied by √(n / (n − 2)) for n
    subjects, as that likeness is itself estimated. The sandwich keeps the band valid in large
    samples if they are alike in some other way. Checked against a slow version, and by simulation
    in the study `agreement/levels`.

    The result's `fit` has a row for each pair, and the sandwich as its `covariance`. Do not pass it
    to `band`, which would take the pairs as independent.

    >>> reference = np.random.default_rng(1).uniform(50, 150, (20, 3))
    >>> test = reference + np.random.default_rng(2).normal(size=(20, 3))
    >>> found = all_pairs_band(Readings(reference, test), at=[75, 125], rng=3)
    >>> found.fit.pairs, bool((found.upper > found.estimate).all())
    (60, True)
    """
    check_levels(content, confidence_level)
    alpha = 1 - confidence_level
    check_count("draws", draws, minimum=max(math.ceil(1 / alpha - 1 - 1e-9), 10))
    specification = Specification(degree, variance, knots=knots)
    flat, first_rows = _flattened(data)
    model = specification.model(flat)
    check_scatter(model, flat.reference[:, 0], flat.test[:, 0])

    # Orthonormal columns keep the normal equations well conditioned.
    transform = np.linalg.inv(np.linalg.qr(model.points.columns, mode="r"))
    pairs = Pairs(model.points.columns @ transform, model.covariate, first_rows)
    found = _best_fit(pairs, flat.differences[:, 0])
    log_likelihood = -len(flat) * (found.estimates[0, -2] + (1 + math.log(2 * math.pi)) / 2)
    curve = Curve(transform, found.estimates[0], found.sandwich[0], log_likelihood)
    fit = described_fit(specification, flat, model, curve)

    low, high, steps = fit.averages.min(), fit.averages.max(), np.linspace(0, 1, _CHECKED_POINTS)
    checked = model.form.at(np.r_[low + steps * (high - low), np.quantile(fit.averages, steps)])
    resampled = _resampled(pairs, found, fit.residuals, draws, np.random.default_rng(rng))
    log_q, se = _percentiles(resampled, checked, transform, content)
    statistics = (log_q - _percentiles(found, checked, transform, content)[0]) / se
    critical = _critical_point(statistics, alpha, simultaneous)
    critical *= math.sqrt(len(first_rows) / (len(first_rows) - 2))

    points = fit._points(np.linspace(low, high, _SHOWN_POINTS) if at is None else at)
    log_q, se = (rows[0] for rows in _percentiles(found, points, transform, content))
    with np.errstate(over="ignore"):
        upper = np.exp(log_q - critical * se)
    return Band(
        content=content,
        confidence_level=confidence_level,
        method=ALL_PAIRS,
        simultaneous=simultaneous,
        critical_point=critical,
        draws=draws,
        tube_length=math.nan,
        at=points.x,
        estimate=np.exp(log_q),
        log_se=se,
        upper=upper,
        fit=fit,
    )


def _flattened(data: Readings) -> tuple[Readings, Ints]:
    """A row for each linked pair, labelled by subject and column, and each subject's first row."""
    rows, columns = np.nonzero(~np.isnan(data.differences))
    first_rows = np.unique(rows, return_index=True)[1]
    if len(first_rows) < _FEWEST_SUBJECTS:
        raise DataError(
            f"the band needs at least {_FEWEST_SUBJECTS} subjects with a linked pair, not "
            f"{len(first_rows)}"
        )
    places = zip(rows.tolist(), columns.tolist(), strict=True)
    labels = [(data.subjects[row], column + 1) for row, column in places]
    both = data.reference[rows, columns], data.test[rows, columns]
    return Readings(*both, subjects=labels, methods=data.methods), first_rows


def _best_fit(pairs: Pairs, differences: Floats) -> Fits:
    starts = _STARTS if pairs.covariate.any() else _STARTS[:1]
    found = pairs.fit(np.tile(differences, (len(starts), 1)), starts, _FIT_TOLERANCE)
    log_sds = np.where(np.isfinite(found.estimates).all(axis=1), found.estimates[:, -2], np.inf)
    if np.isinf(log_sds).all():
        raise FitError(NO_MAXIMUM)
    return Fits(*(each[[log_sds.argmin()]] for each in found))


def _resampled(
    pairs: Pairs, found: Fits, residuals: Floats, draws: int, rng: np.random.Generator
) -> Fits:
    """Fits to differences drawn from the fitted curve, with an effect for each subject."""
    estimates, subjects = found.estimates[0], len(pairs.first_rows)
    if subjects > _MANY_SUBJECTS:
        # The symmetric root is the same on every processor, unlike `multivariate_normal`'s.
        values, vectors = np.linalg.eigh(found.sandwich[0])
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        drawn = estimates + rng.standard_normal((draws, len(estimates))) @ root
        return found._replace(estimates=drawn)
    sizes = np.diff(pairs.first_rows, append=len(residuals))
    products = (np.add.reduceat(residuals, pairs.first_rows) ** 2).sum() - residuals @ residuals
    correlation = np.clip(products / max(sizes @ (sizes - 1), 1), 0, 1)
    mean = pairs.columns @ estimates[:-2]
    sd = np.exp(estimates[-2] + estimates[-1] * pairs.covariate)

    chunks, at_a_time = [], max(_CELLS_AT_A_TIME // len(sd), 1)
    for start in range(0, draws, at_a_time):
        count = min(at_a_time, draws - start)
        shared = rng.normal(0, math.sqrt(correlation), (count, subjects)).repeat(sizes, axis=1)
        own = rng.normal(0, math.sqrt(1 - correlation), (count, len(sd)))
        slopes = np.full(count, estimates[-1])
        chunks.append(pairs.fit(mean + sd * (shared + own), slopes, _REFIT_TOLERANCE))
    return Fits(*map(np.concatenate, zip(*chunks, strict=True)))


def _percentiles(
    fits: Fits, points: Points, transform: Floats, content: float
) -> tuple[Floats, Floats]:
    """log q̂(x) and its standard error (eqs. 4 and 5), with a row for each fit.

    q = σ·h(|μ|/σ), and `folded` gives the derivatives of h.
    """
    columns, estimates = points.columns @ transform, fits.estimates
    with np.errstate(all="ignore"):
        log_sd = estimates[:, [-2]] + estimates[:, [-1]] * points.covariate
        delta = estimates[:, :-2] @ columns.T / np.exp(log_sd)
        h = folded.tabulated_quantiles(folded.table(content), delta.ravel(), np.ones(delta.size))
        h = h.reshape(delta.shape)
        by_delta = np.tanh(h * delta) / h
        by_mean, by_log_sd = by_delta / np.exp(log_sd), 1 - delta * by_delta
        parts = [*(by_mean * x for x in columns.T), by_log_sd, by_log_sd * points.covariate]
        gradient = np.stack(parts, axis=1)
        variances = [(gradient * (x @ gradient)).sum(axis=1) for x in fits[1:]]
        return log_sd + np.log(h), np.sqrt(np.maximum(*variances))


def _critical_point(statistics: Floats, alpha: float, simultaneous: bool) -> float:
    """The (B + 1)α-th smallest of the resamples' minima, or the least of that at each point.

    A resample without a maximum counts as the worst, so that losing it cannot narrow the band.
    """
    lost = np.isnan(statistics.min(axis=1))
    if lost.mean() > alpha / 2:
        raise FitError(
            "many resamples had no maximum in θ; try another variance function or a simpler mean"
        )
    statistics = np.where(lost[:, None], -np.inf, statistics)
    if simultaneous:
        statistics = statistics.min(axis=1, keepdims=True)
    rank = max(math.floor((len(statistics) + 1) * alpha + 1e-9) - 1, 0)
    return float(np.sort(statistics, axis=0)[rank].min())
