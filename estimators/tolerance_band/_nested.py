"""The resamples for (V₁, c₁), the band that section 5.1 of Choudhary & Ng leaves out as too costly.

Each resample of c₁ needs a V₁ of its own, from resamples of the resample. The errors of a fit do
not depend on β, and those of the mean are proportional to σₑ. So V₁ is found at σₑ = 1 and is
scaled, and resamples with the same θ̂ and nearly the same σ̂ᵤ/σ̂ₑ share it.
"""

import functools
from collections.abc import Iterator

import numpy as np

from estimators._core.arrays import Floats, Ints
from estimators._core.draws import Stream
from estimators.tolerance_band._critical import with_bootstrap_covariance
from estimators.tolerance_band._curve import Curve
from estimators.tolerance_band._spline import Spline
from estimators.tolerance_band._statistic import Refits

INNER_DRAWS = 500  # for each V₁, as in the paper
_STEP = 0.25  # to which log(σ̂²ᵤ/σ̂²ₑ) is rounded, so σ̂ᵤ moves by at most 6%


def refits_with_v1(model: Spline, curve: Curve, count: int, stream: Stream) -> Iterator[Refits]:
    """The spline's refitted resamples, each with its V₁ in place of its V₂."""
    for refits in model.refits(curve, count, stream):
        with np.errstate(divide="ignore"):
            ratios = np.exp(_STEP * np.round(np.log(refits.ratios) / _STEP))
        for ratio in np.unique(ratios).tolist():
            yield _with_v1(model, refits, np.flatnonzero(ratios == ratio), ratio, stream)


def _with_v1(model: Spline, refits: Refits, chosen: Ints, ratio: float, stream: Stream) -> Refits:
    """The chosen refits, which share a slope and a ratio, in the spline's full basis."""
    slope = float(refits.estimates[-1, 0])
    transform = model.spectrum(slope).transform
    k = len(transform)
    unit = Curve(transform, np.r_[np.zeros(k + 1), slope], np.empty((0, 0)), np.nan, ratio)
    v1 = with_bootstrap_covariance(model, unit, INNER_DRAWS, stream).covariance

    # A refit with σ̂ᵤ = 0 has only the quadratic's coefficients.
    estimates = np.zeros((k + 2, len(chosen)))
    estimates[: len(refits.estimates) - 2] = refits.estimates[:-2, chosen]
    estimates[k:] = refits.estimates[-2:, chosen]

    cells = _every_cell(k)
    sd_powers: Floats = np.exp(np.outer([0, 1, 2], estimates[k]))
    covariances = sd_powers[(cells < k).sum(axis=1)]
    covariances *= v1[cells[:, 0], cells[:, 1], None]
    truth = refits.truth if refits.truth.shape[1] == 1 else refits.truth.take(chosen, axis=1)
    return Refits(transform, estimates, cells, covariances, truth)


@functools.cache
def _every_cell(k: int) -> Ints:
    """The upper triangle for k coefficients and the variance's two, in the order of `Refits`."""
    cells = np.transpose(np.triu_indices(k + 2))
    return cells[np.argsort((cells >= k).sum(axis=1), kind="stable")]
