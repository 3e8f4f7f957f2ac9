"""Choudhary & Ng's tolerance band, which lets the bias and the spread change with the magnitude."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimators import DataError, FitError, FitWarning, Readings, folded_normal, tolerance_band
from estimators.tolerance_band import Band, Fit
from experiments.analyze._assumptions import residual_cautions, spread_change
from experiments.analyze._findings import (
    BIAS,
    CURVE_POINTS,
    NORMALITY,
    SPREAD,
    Drawing,
    Findings,
    Row,
    Skipped,
    curve,
    curve_verdict,
    curve_words,
    enough_draws,
    observed_within,
    paired_only,
    usual_variance,
)
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Tolerance band (Choudhary & Ng)"
_KINDS = {
    "bootstrap": "simultaneous bootstrap",
    "tube": "simultaneous tube-formula",
    "pointwise": "pointwise",
}
_STEPS = 8  # of the drawn band, between two of its reported points
_PAIRS_FOR_A_VARIANCE, _PAIRS_FOR_A_SLOPE, _FEWEST_PAIRS = 20, 10, 5
_USELESS = 10  # a bound, over its estimate


def analyse(data: Readings, settings: Settings) -> Findings:
    data, cautions = paired_only(data, bool(settings.linked))
    band, shape = usable_band(data, settings, settings.seed)
    fit, at = band.fit, band.at
    mean = "a spline" if settings.band_spline else f"a polynomial of degree {fit.degree}"
    errors = np.sqrt(fit.covariance.diagonal())
    rows = [
        Row(name, value, se)
        for (name, value), se in zip(fit.parameters.items(), errors, strict=True)
        if name[0] != "u"
    ]
    kind = f"{settings.interval('upper', _KINDS[band.method])}, content {band.content:g}"
    reported = {name: getattr(band, name)[::_STEPS] for name in ("estimate", "upper")}
    rows += curve("percentile", at[::_STEPS], kind, **reported)
    if shape != _fullest(data, settings):
        cautions.append(
            f"{fit.pairs} pairs are too few for the usual model, so it takes a simpler one; "
            "--band-variance and --band-degree choose another"
        )
    drawing = Drawing(
        "(a) The readings. (b) The fitted mean and SD. (c) Standardised residuals. (d) The band.",
        lambda *axes: tolerance_band.plot_panels(band, tolerance=settings.margin(), ax=axes),
        (2, 2),
        logged=["xy", "xy", "x", "xy"],
    )
    assumes = {
        SPREAD: fit.variance == "constant",
        BIAS: fit.degree == 0,
        NORMALITY: any(residual_cautions(fit.residuals)),
    }
    return Findings(
        headline=curve_words(at, band.estimate, band.upper, settings),
        verdict=curve_verdict(at, band.upper, settings) if _is_usable(band) else "",
        details=[
            f"The mean is {mean}, and the variance function is {fit.variance}.",
            observed_within(data, settings),
        ],
        rows=rows,
        assumes=[name for name, assumed in assumes.items() if assumed],
        study=lambda: _study(band, shape | _options(settings)),
        drawings=[drawing],
        cautions=[*cautions, *_cautions(band)],
        reach=(at, band.estimate),
    )


def usable_band(data: Readings, settings: Settings, rng: Any) -> tuple[Band, dict[str, Any]]:
    """The band of the fullest model that the pairs can support, and that model's shape."""
    options, fault = _options(settings), f"it needs at least {_FEWEST_PAIRS} subjects with a pair"
    if min(options["content"], options["confidence_level"]) <= 0.5:
        raise Skipped("it needs a content and a confidence level over 0.5")
    shapes = _shapes(data, settings)
    for shape in shapes:
        try:
            fit = _fitted(data, **shape)
            at = np.linspace(
                fit.averages.min(), fit.averages.max(), _STEPS * (CURVE_POINTS - 1) + 1
            )
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "in places the band is over", FitWarning)
                band = tolerance_band.band(
                    fit, method=settings.band_method, at=at, rng=rng, **options
                )
        except (DataError, FitError) as error:
            fault = str(error)
            continue
        if _is_usable(band) or (_is_chosen(settings) and shape is shapes[-1]):
            return band, shape
        fault = f"with {fit.pairs} pairs, its bound is over {_USELESS} times its estimate"
    raise Skipped(fault)


def _options(settings: Settings) -> dict[str, Any]:
    return {
        "content": settings.content or 0.9,
        "confidence_level": settings.confidence_level,
        "draws": enough_draws(settings, 2000 if settings.band_method == "bootstrap" else 500),
    }


def _is_chosen(settings: Settings) -> bool:
    return bool(settings.band_variance or settings.band_spline or settings.band_degree is not None)


def _fullest(data: Readings, settings: Settings) -> dict[str, Any]:
    usual = usual_variance(data, settings)
    usual = "constant" if settings.band_spline and usual != "power" else usual
    return {
        "degree": 1 if settings.band_degree is None else settings.band_degree,
        "variance": settings.band_variance or usual,
        "spline": settings.band_spline,
    }


def _shapes(data: Readings, settings: Settings) -> list[dict[str, Any]]:
    """The models to try, the fullest first. One that the user chose is not simplified."""
    fullest = _fullest(data, settings)
    if _is_chosen(settings):
        return [fullest]
    pairs = np.isfinite(data.differences).any(axis=1).sum()
    ladder = {
        _PAIRS_FOR_A_VARIANCE: fullest,
        _PAIRS_FOR_A_SLOPE: fullest | {"variance": "constant"},
        _FEWEST_PAIRS: fullest | {"variance": "constant", "degree": 0},
    }
    return [shape for needed, shape in ladder.items() if pairs >= needed]


def _fitted(data: Readings, *, degree: int, variance: Any, spline: bool) -> Fit:
    if spline and variance == "exponential":
        raise DataError("a spline takes a constant or a power variance")
    if spline:
        return tolerance_band.fit_spline(data, variance=variance, likelihood="reml")
    return tolerance_band.fit(data, degree=degree, variance=variance)


def _is_usable(band: Band) -> bool:
    return bool((band.upper < _USELESS * band.estimate).all())


def _cautions(band: Band) -> Iterator[str]:
    if not _is_usable(band):
        yield (
            f"in places the bound is over {_USELESS} times the estimate, so it gives no verdict; "
            "try --band-variance constant"
        )
    yield from residual_cautions(band.fit.residuals)
    if spread_change(band.fit.averages, band.fit.residuals).matters:
        yield "its residuals' spread still changes with the average; try another --band-variance"
    if band.method == "tube":
        yield "the tube formula is liberal; --check shows by how much"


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
