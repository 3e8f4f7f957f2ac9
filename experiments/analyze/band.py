"""Choudhary & Ng's tolerance band, which lets the bias and the spread change with the magnitude."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators import DataError, Readings, folded_normal, tolerance_band
from estimators.tolerance_band import Band, Fit
from experiments.analyze._assumptions import LEVEL, residual_cautions
from experiments.analyze._findings import CURVE_POINTS, Drawing, Findings, Row, curve, paired_only
from experiments.analyze._settings import Settings
from simstudy import Estimate, Sample

TITLE = "Tolerance band (Choudhary & Ng)"
_KINDS = {
    "bootstrap": "simultaneous bootstrap",
    "tube": "simultaneous tube-formula",
    "pointwise": "pointwise",
}
_STEPS = 8  # of the drawn band, between two of its reported points


def analyse(data: Readings, settings: Settings) -> Findings:
    data, cautions = paired_only(data, bool(settings.linked))
    signed = "constant" if settings.band_spline else "exponential"
    variance = settings.band_variance or ("power" if np.nanmin(data.averages) > 0 else signed)
    shape: dict[str, Any] = {
        "degree": settings.band_degree,
        "variance": variance,
        "spline": settings.band_spline,
    }
    fit, content = _fitted(data, **shape), settings.content or 0.9
    options: dict[str, Any] = {
        "content": content,
        "confidence_level": settings.confidence_level,
        "draws": settings.draws,
    }
    at = np.linspace(fit.averages.min(), fit.averages.max(), _STEPS * (CURVE_POINTS - 1) + 1)
    band = tolerance_band.band(
        fit, method=settings.band_method, at=at, rng=settings.seed, **options
    )
    kind = settings.interval("upper", _KINDS[band.method])
    mean = "a spline" if settings.band_spline else f"a mean of degree {fit.degree}"
    lines = [
        f"With {mean} and {variance} variance, {100 * content:g}% of the differences lie within "
        f"±{band.estimate[0]:.4g} at an average of {at[0]:.4g}, "
        f"and within ±{band.estimate[-1]:.4g} at {at[-1]:.4g} ({kind}s {band.upper[0]:.4g} and "
        f"{band.upper[-1]:.4g})."
    ]
    if settings.tolerance is not None:
        lines.append(_verdict(band, settings.tolerance))

    errors = np.sqrt(fit.covariance.diagonal())
    rows = [
        Row(name, value, se)
        for (name, value), se in zip(fit.parameters.items(), errors, strict=True)
        if name[0] != "u"
    ]
    rows += curve(
        "percentile",
        at[::_STEPS],
        f"{kind}, content {content:g}",
        estimate=band.estimate[::_STEPS],
        upper=band.upper[::_STEPS],
    )
    cautions += residual_cautions(fit.residuals)
    if (p := tolerance_band.diagnose(fit).spearman_p_value) < LEVEL:
        cautions.append(
            f"its residuals' spread still changes with the average (Spearman p = {p:.2g}); try "
            "another --band-variance"
        )
    if band.method == "tube":
        cautions.append("the tube formula is liberal; --check shows by how much")
    drawing = Drawing(
        "(a) The readings. (b) The fitted mean and SD. (c) Standardised residuals. (d) The band.",
        lambda *axes: tolerance_band.plot_panels(band, tolerance=settings.tolerance, ax=axes),
        (2, 2),
    )
    return Findings(lines, rows, [drawing], lambda: _study(band, shape | options), cautions)


def _fitted(data: Readings, *, degree: int, variance: Any, spline: bool) -> Fit:
    if spline and variance == "exponential":
        raise DataError("a spline takes a constant or a power variance")
    if spline:
        return tolerance_band.fit_spline(data, variance=variance, likelihood="reml")
    return tolerance_band.fit(data, degree=degree, variance=variance)


def _verdict(band: Band, tolerance: float) -> str:
    inside = band.upper <= tolerance
    if inside.all() or not inside.any():
        return f"The band is {'everywhere' if inside.all() else 'nowhere'} within ±{tolerance:g}."
    edges = np.flatnonzero(np.diff(np.r_[False, inside, False])).reshape(-1, 2)
    spans = " and ".join(f"from {band.at[a]:.4g} to {band.at[b - 1]:.4g}" for a, b in edges)
    return f"The band is within ±{tolerance:g} for averages {spans}."


def _study(band: Band, options: dict[str, Any]) -> dict[str, Any]:
    x = np.sort(band.fit.averages)
    fitted = {
        "averages": x.tolist(),
        "means": band.fit.mean(x).tolist(),
        "sds": band.fit.sd(x).tolist(),
    }
    return {
        "methods": {band.method: {"_target_": f"{__name__}.bounds", "method": band.method}},
        "options": options | fitted,
    }


def model(
    rng: np.random.Generator,
    *,
    averages: Sequence[float],
    means: Sequence[float],
    sds: Sequence[float],
    content: float,
) -> Sample:
    """A difference at each of the averages. Coverage is simultaneous over them."""
    half = rng.normal(means, sds) / 2
    truth = {"percentile": folded_normal.quantile(content, np.array(means), np.array(sds))}
    return Sample(Readings(averages - half, averages + half), truth)


def bounds(
    data: Readings,
    *,
    rng: np.random.Generator,
    method: Any,
    degree: int,
    variance: str,
    spline: bool,
    content: float,
    confidence_level: float,
    draws: int | None,
) -> dict[str, Estimate]:
    fit = _fitted(data, degree=degree, variance=variance, spline=spline)
    band = tolerance_band.band(
        fit,
        content=content,
        confidence_level=confidence_level,
        method=method,
        at=fit.averages,
        draws=draws,
        rng=rng,
    )
    return {"percentile": Estimate(band.estimate, upper=band.upper)}
