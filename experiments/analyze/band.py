"""Choudhary & Ng's tolerance band, which lets the bias and the spread change with the magnitude."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimators import DataError, FitError, FitWarning, Readings, folded_normal, tolerance_band
from estimators.tolerance_band import Band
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
    curve_words,
    enough_draws,
    has_repeats,
    paired_only,
    typical,
    usual_variance,
)
from experiments.analyze._verdicts import curve_verdict, observed_within
from experiments.analyze._widening import curve_widening
from experiments.analyze.settings import Settings
from simstudy import Estimate, Sample

TITLE = "Tolerance band (Choudhary & Ng)"
_KINDS = {
    "bootstrap": "simultaneous bootstrap",
    "tube": "simultaneous tube-formula",
    "pointwise": "pointwise",
}
# For a spline through repeated pairs, which has no penalty.
_SUBJECTS_FOR_A_KNOT, _MOST_KNOTS = 10, 4
_STEPS = 8  # of the drawn band, between two of its reported points
_PAIRS_FOR_A_VARIANCE = 20
_PAIRS_FOR_A_SLOPE = 10
_FEWEST_PAIRS = 5
_USELESS = 10  # a bound, over its estimate


def analyse(data: Readings, settings: Settings) -> Findings:
    data, cautions = paired_only(data, bool(settings.linked))
    band, shape = usable_band(data, settings, settings.seed)
    fit = band.fit
    at = band.at
    repeated = has_repeats(data.differences)
    usual = typical(fit.averages)
    quoted = np.searchsorted(at, usual)
    steps = np.searchsorted(at, np.linspace(at[0], at[-1], CURVE_POINTS) - 1e-9 * np.ptp(at))
    method = "bootstrap" if repeated and band.simultaneous else settings.band_method
    mean = "a spline" if settings.band_spline else f"a polynomial of degree {fit.degree}"
    errors = np.sqrt(fit.covariance.diagonal())
    rows = [
        Row(name, value, se)
        for (name, value), se in zip(fit.parameters.items(), errors, strict=True)
        if name[0] != "u"
    ]
    kind = settings.interval("upper", _KINDS[method], widened=settings.is_robust)
    kind += f", content {band.content:g}"
    rows += curve(
        "percentile", at[steps], kind, estimate=band.estimate[steps], upper=band.upper[steps]
    )
    details = [f"The mean is {mean}, and the variance function is {fit.variance}."]
    if repeated:
        details.append(
            f"It uses all {fit.pairs:,} pairs, and takes only the subjects as independent."
        )
    if method != settings.band_method:
        cautions.append("the tube formula needs one pair a subject, so it uses the bootstrap")
    if shape != _fullest(data, settings):
        cautions.append(
            f"{len(data)} subjects are too few for the usual model, so it takes a simpler one; "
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
        headline=curve_words(usual, band.estimate[quoted], band.upper[quoted], settings),
        verdict=curve_verdict(data, at, band.upper, settings) if _is_usable(band) else "",
        details=[*details, observed_within(data, settings)],
        rows=rows,
        assumes=[name for name, assumed in assumes.items() if assumed],
        study=lambda: _study(data, band, method, shape | _options(data, settings)),
        drawings=[drawing],
        cautions=[*cautions, *_cautions(band)],
        reach=(at, band.estimate),
    )


def usable_band(data: Readings, settings: Settings, rng: Any) -> tuple[Band, dict[str, Any]]:
    """The band of the fullest model that the pairs can support, and that model's shape."""
    options = _options(data, settings)
    fault = f"it needs at least {_FEWEST_PAIRS} subjects with a pair"
    if min(options["content"], options["confidence_level"]) <= 0.5:
        raise Skipped("it needs a content and a confidence level over 0.5")
    shapes = _shapes(data, settings)
    averages = data.averages[~np.isnan(data.averages)]
    steps = np.linspace(averages.min(), averages.max(), _STEPS * (CURVE_POINTS - 1) + 1)
    at = np.union1d(steps, typical(averages))
    for shape in shapes:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "in places the band is over", FitWarning)
                band = _band(data, method=settings.band_method, at=at, rng=rng, **shape, **options)
        except (DataError, FitError) as error:
            fault = str(error)
            continue
        if _is_usable(band) or (_is_chosen(settings) and shape is shapes[-1]):
            return band, shape
        fault = f"with {band.fit.pairs} pairs, its bound is over {_USELESS} times its estimate"
    raise Skipped(fault)


def _options(data: Readings, settings: Settings) -> dict[str, Any]:
    usual = 2000 if settings.band_method == "bootstrap" else 500
    return {
        "content": settings.content,
        "confidence_level": settings.confidence_level,
        "robust": settings.is_robust,
        "draws": enough_draws(settings, 999 if has_repeats(data.differences) else usual),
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
    pairs = np.isfinite(data.differences).sum(axis=1)
    # A subject's pairs may be alike, so they count for two at most.
    worth = min(pairs.sum(), 2 * np.count_nonzero(pairs))
    ladder = {
        _PAIRS_FOR_A_VARIANCE: fullest,
        _PAIRS_FOR_A_SLOPE: fullest | {"variance": "constant"},
        _FEWEST_PAIRS: fullest | {"variance": "constant", "degree": 0},
    }
    return [shape for needed, shape in ladder.items() if worth >= needed]


def _band(data: Readings, *, robust: bool, **options: Any) -> Band:
    """The band, raised where its residuals are untidy."""
    band = _normal_band(data, **options)
    if not robust:
        return band
    residuals = np.full(data.test.shape, np.nan)
    residuals[~np.isnan(data.differences)] = band.fit.residuals
    factor = curve_widening(residuals, band.content, band.confidence_level)
    return dataclasses.replace(band, upper=band.upper * factor)


def _normal_band(
    data: Readings, *, method: Any, degree: int, variance: Any, spline: bool, **options: Any
) -> Band:
    """The paper's band where each subject has one pair, and otherwise that of all the pairs."""
    if spline and variance == "exponential":
        raise DataError("a spline takes a constant or a power variance")
    if has_repeats(data.differences):
        knots = min(max(len(data) // _SUBJECTS_FOR_A_KNOT, 1), _MOST_KNOTS)
        mean = {"degree": 2, "knots": knots} if spline else {"degree": degree}
        return tolerance_band.all_pairs_band(
            data, variance=variance, simultaneous=method != "pointwise", **mean, **options
        )
    if spline:
        fit = tolerance_band.fit_spline(data, variance=variance, likelihood="reml")
    else:
        fit = tolerance_band.fit(data, degree=degree, variance=variance)
    return tolerance_band.band(fit, method=method, **options)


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


def _study(data: Readings, band: Band, method: str, options: dict[str, Any]) -> dict[str, Any]:
    fit, pairs = band.fit, np.isfinite(data.differences).sum(axis=1)
    x = fit.averages
    fitted = {"averages": x.tolist(), "means": fit.mean(x).tolist(), "sds": fit.sd(x).tolist()}
    if pairs.max() > 1:
        sums = np.add.reduceat(fit.residuals, pairs.cumsum() - pairs)
        correlation = (sums @ sums - fit.residuals @ fit.residuals) / (pairs @ (pairs - 1))
        fitted |= {"pairs": pairs.tolist(), "correlation": np.clip(correlation, 0, 1)}
    return {
        "methods": {method: {"_target_": f"{__name__}.bounds", "method": method}},
        "options": options | fitted,
    }


def model(
    rng: np.random.Generator,
    *,
    averages: Sequence[float],
    means: Sequence[float],
    sds: Sequence[float],
    content: float,
    pairs: Sequence[int] | None = None,
    correlation: float = 0.0,
) -> Sample:
    """A difference at each of the averages. Coverage is simultaneous over them.

    `pairs` says how many of them in turn are each subject's, and those have the `correlation`.
    """
    truth = {"percentile": folded_normal.quantile(content, np.array(means), np.array(sds))}
    errors = rng.normal(size=len(averages))
    if pairs is None:
        pairs = [1] * len(averages)
    else:
        shared = rng.normal(size=len(pairs)).repeat(pairs)
        errors = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * errors
    half = (means + sds * errors) / 2
    present = np.arange(max(pairs)) < np.array(pairs)[:, None]
    both = np.full((2, *present.shape), np.nan)
    both[:, present] = averages - half, averages + half
    return Sample(Readings(*both), truth)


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
    robust: bool = False,
) -> dict[str, Estimate]:
    band = _band(
        data,
        robust=robust,
        method=method,
        degree=degree,
        variance=variance,
        spline=spline,
        content=content,
        confidence_level=confidence_level,
        at=data.averages[~np.isnan(data.averages)],
        draws=draws,
        rng=rng,
    )
    return {"percentile": Estimate(band.estimate, upper=band.upper)}
