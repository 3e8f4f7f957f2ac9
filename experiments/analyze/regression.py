"""The two lines that laboratories fit: Deming's, and Passing & Bablok's."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from estimators import DataError, Readings, deming, passing_bablok
from estimators.subjects import summarise
from experiments.analyze import _design
from experiments.analyze._assumptions import assumptions, true_value_changes
from experiments.analyze._findings import SPREAD, Drawing, Findings, Row
from experiments.analyze._scale import number
from experiments.analyze._words import literal
from experiments.analyze.settings import Settings
from experiments.colours import BLUE, GREEN, GREY, ORANGE
from simstudy import Estimate, Sample

Line: TypeAlias = deming.Fit | passing_bablok.Fit

TITLE = "Regression lines (Deming; Passing & Bablok)"
_NAMES = {"deming": "Deming's line", "passing_bablok": "Passing & Bablok's line"}
_KINDS = {"deming": "jackknife t", "passing_bablok": "rank"}
_STYLES = {"deming": (ORANGE, "-"), "passing_bablok": (GREEN, "--")}
_UNEQUAL_ERRORS = (
    "Passing & Bablok's line has no intervals, as it takes the two methods to be equally precise "
    "and these are not"
)
_CROWDED = 1000
# How far unequal errors may tilt Passing & Bablok's line, in standard errors of the slope. A bias
# of this size brings the coverage of a 95% interval down to 93%.
_MOST_TILT = 0.4


def analyse(data: Readings, settings: Settings) -> Findings:
    at = np.log(settings.at) if settings.units.logarithmic else np.array(settings.at)
    options = choices(data, settings)
    lines, faults = fitted_lines(data, at, **options)
    if not lines:
        raise DataError(faults[0])
    rows = [row for name, line in lines.items() for row in _rows(name, line, settings)]
    headline, *details = (_in_words(name, line, data, settings) for name, line in lines.items())
    has_means = not options["linked"] and data.test.shape[1] > 1
    point = "a subject's two means" if has_means else "one pair of readings"
    drawing = Drawing(
        f"Each point is {point}. Methods that agree follow the line of equality.",
        lambda ax: _draw(ax, lines, data.methods),
        logged=["xy"],
    )
    at_levels = list(_bias_words(*next(iter(lines.items())), data, settings))
    return Findings(
        headline=headline,
        details=[*details, *_ratio_words(lines, data, settings), *at_levels],
        asked_for=at_levels,
        rows=rows,
        assumes=[] if options["weighted"] else [SPREAD],
        study=lambda: _study(data, lines, options),
        drawings=[drawing],
        cautions=faults,
    )


def choices(data: Readings, settings: Settings) -> dict[str, Any]:
    """The options of `fitted_lines` that the flags and the data settle."""
    linked = fits_pairs(data, settings)
    ratio = math.inf if settings.gold_standard else settings.variance_ratio
    if ratio is not None and not linked:  # the flag is for single readings, and a point has means
        counts = summarise(data).counts
        of_reference, of_test = (1 / counts[counts.all(axis=1)]).mean(axis=0)
        ratio *= float(of_test / of_reference)
    return {
        "linked": linked,
        "variance_ratio": ratio,
        "weighted": _errors_grow(data, settings),
        "robust": settings.is_robust,
        "confidence_level": settings.confidence_level,
    }


def _errors_grow(data: Readings, settings: Settings) -> bool:
    if settings.units.logarithmic or np.nanmin([data.reference, data.test]) <= 0:
        return False
    links = {"linked": bool(settings.linked), "within_pairs": bool(settings.limits_within_pairs)}
    spread = next(each for each in assumptions(data, **links) if each.name == SPREAD)
    return spread.matters and spread.size > 0


def fitted_lines(
    data: Readings,
    at: ArrayLike = (),
    *,
    variance_ratio: float | None,
    weighted: bool,
    robust: bool,
    **options: Any,
) -> tuple[dict[str, Line], list[str]]:
    """The lines that these data allow, and why any other is missing or has no intervals."""
    lines: dict[str, Line] = {}
    faults, tilt = [], 0.0
    try:
        fit = functools.partial(deming.fit, data, weighted=weighted, at=at, **options)
        lines["deming"] = first = fit(variance_ratio=variance_ratio)
        if variance_ratio is not None or first.is_ratio_estimated:
            # Passing & Bablok (1983) take the ratio of the error variances to be the slope squared.
            theirs = fit(variance_ratio=first.slope.estimate**2 or 1).slope.estimate
            tilt = abs(theirs - first.slope.estimate) - _MOST_TILT * first.slope.se
    except DataError as error:
        faults.append(str(error))
    try:
        lines["passing_bablok"] = second = passing_bablok.fit(data, at=at, robust=robust, **options)
        if robust and tilt > 0:
            lines["passing_bablok"] = _without_intervals(second)
            faults.append(_UNEQUAL_ERRORS)
    except DataError as error:
        faults.append(str(error))
    return lines, faults


def _without_intervals(line: passing_bablok.Fit) -> passing_bablok.Fit:
    def bare(interval: Any) -> Any:
        return dataclasses.replace(interval, lower=math.nan, upper=math.nan)

    biases = {level: bare(interval) for level, interval in line.bias.items()}
    return dataclasses.replace(
        line, intercept=bare(line.intercept), slope=bare(line.slope), bias=biases
    )


def _rows(name: str, line: Line, settings: Settings) -> list[Row]:
    is_widened = name == "passing_bablok" and settings.is_robust
    kind = settings.interval("both", _KINDS[name], widened=is_widened)
    kind = "" if math.isnan(line.slope.lower) else kind
    return [
        Row(f"{name}_intercept", **vars(line.intercept), kind=kind),
        Row(f"{name}_slope", **vars(line.slope), kind=kind),
        *(Row(f"{name}_bias", **vars(bias), at=x, kind=kind) for x, bias in line.bias.items()),
    ]


def fits_pairs(data: Readings, settings: Settings) -> bool:
    """Whether the points are pairs. They are the subjects' means if repeats are of one value."""
    return bool(settings.linked and (settings.within_df is not None or true_value_changes(data)))


def _in_words(name: str, line: Line, data: Readings, settings: Settings) -> str:
    reference, test = (f"log {x}" if settings.units.logarithmic else x for x in data.methods)
    intercept, slope = line.intercept, line.slope
    sign = "−" if slope.estimate < 0 else "+"
    equation = (
        f"{_NAMES[name]} is {test} = {number(intercept.estimate)} {sign} "
        f"{number(abs(slope.estimate), 4)} × {reference}"
    )
    if math.isnan(slope.lower):
        return f"{equation}."
    return (
        f"{equation} ({settings.level} confidence intervals {number(intercept.lower)} to "
        f"{number(intercept.upper)} for the intercept, and {number(slope.lower, 4)} to "
        f"{number(slope.upper, 4)} for the slope)."
    )


def _bias_words(name: str, line: Line, data: Readings, settings: Settings) -> Iterator[str]:
    scale = settings.units
    for level, bias in line.bias.items():
        is_inside = line.reference.min() <= level <= line.reference.max()
        yield (
            f"Where {data.methods[0]} is {scale.magnitude(level)}, {_NAMES[name]} gives a "
            f"{scale.noun} of {scale.difference(bias.estimate)} ({settings.level} confidence "
            f"interval {scale.span(bias.lower, bias.upper)})."
        ) + ("" if is_inside else " That is beyond the readings, where the line may not hold.")


def _ratio_words(lines: Mapping[str, Line], data: Readings, settings: Settings) -> Iterator[str]:
    line = lines.get("deming")
    if not isinstance(line, deming.Fit):
        return
    reference, test = data.methods
    lead = f"Deming's line takes the error variance of {test} to be"
    if settings.gold_standard:
        yield f"{reference} is taken to have no error, so Deming's line is that of least squares."
    elif settings.variance_ratio is not None:
        yield f"{lead} {settings.variance_ratio:g} times that of {reference}, as was given."
    elif line.is_ratio_estimated:
        ratio = number(line.variance_ratio)
        yield f"{lead} {ratio} times that of {reference}, from the repeated readings."
    else:
        yield (
            "Both lines take the two methods to be equally precise, which these readings cannot "
            "show. If they are not, give --variance-ratio or --gold-standard."
        )
    if line.weighted:
        yield "The errors grow with the readings, so Deming's line is weighted (Linnet 1990)."


def _draw(ax: Any, lines: Mapping[str, Line], methods: tuple[str, str]) -> None:
    first = next(iter(lines.values()))
    x, y = first.reference, first.test
    size, alpha = (4, 0.3) if len(x) > _CROWDED else (18, 0.7)
    ax.scatter(x, y, size, BLUE, alpha=alpha, lw=0)
    ends = np.array([x.min(), x.max()])
    ax.plot(ends, ends, color=GREY, lw=0.8, label="equality")
    for name, line in lines.items():
        colour, style = _STYLES[name]
        heights = line.intercept.estimate + line.slope.estimate * ends
        ax.plot(ends, heights, color=colour, ls=style, label=_NAMES[name])
    ax.set(xlabel=literal(methods[0]), ylabel=literal(methods[1]))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")


def _study(data: Readings, lines: Mapping[str, Line], options: dict[str, Any]) -> dict[str, Any]:
    """Normal true values on the first line, with errors that give the points their scatter."""
    line = next(iter(lines.values()))
    slope, counts = line.slope.estimate, summarise(data).counts
    ratio = min(line.variance_ratio, 1e12) if isinstance(line, deming.Fit) else 1
    of_reference = np.var(line.test - slope * line.reference, ddof=2) / (ratio + slope**2)
    kept = [1.0, 1.0] if options["linked"] else (1 / counts[counts.all(axis=1)]).mean(axis=0)
    true_variance = max(line.reference.var(ddof=1) - of_reference, of_reference / 100)
    change = 0.0
    if options["linked"]:
        repeats, _, squares = (each[:, 0] for each in summarise(data))
        within = squares.sum() / max((repeats - 1).clip(0).sum(), 1)
        change = min(max(within - of_reference, 0), true_variance)
    fitted = {
        "intercept": line.intercept.estimate,
        "slope": slope,
        "mean": line.reference.mean(),
        "subject_sd": math.sqrt(true_variance - change),
        "change_sd": math.sqrt(change),
        "error_sds": np.sqrt(of_reference * np.array([1, ratio]) / kept).tolist(),
    }
    checked = [name for name, each in lines.items() if not math.isnan(each.slope.lower)]
    return {
        "methods": {name: {"_target_": f"{__name__}.intervals", "line": name} for name in checked},
        "grid": {"subjects": [len(data)]},
        "options": fitted | options | {"design": _design.patterns(data)},
    }


def model(
    rng: np.random.Generator,
    *,
    subjects: int,
    design: Mapping[str, int],
    intercept: float,
    slope: float,
    mean: float,
    subject_sd: float,
    change_sd: float,
    error_sds: Sequence[float],
    weighted: bool = False,
) -> Sample:
    """`change_sd` is that of a subject's true value from one pair of readings to the next.

    For a `weighted` line the true values are lognormal, and the errors proportional to them.
    """
    shape = subjects, _design.width(design)
    true = rng.normal(mean, subject_sd, (subjects, 1)) + rng.normal(0, change_sd, shape)
    growth = np.ones(shape)
    if weighted:
        sd = math.hypot(subject_sd, change_sd)
        log_variance = math.log1p((sd / mean) ** 2)
        true = mean * np.exp(math.sqrt(log_variance) * (true - mean) / sd - log_variance / 2)
        growth = true / math.hypot(mean, sd)
    reference = rng.normal(true, error_sds[0] * growth)
    test = rng.normal(intercept + slope * true, error_sds[1] * growth)
    data = _design.with_design(Readings(reference, test), design)
    return Sample(data, {"intercept": intercept, "slope": slope})


def intervals(
    data: Readings,
    *,
    line: str,
    linked: bool,
    confidence_level: float,
    variance_ratio: float | None = None,
    weighted: bool = False,
    robust: bool = True,
) -> dict[str, Estimate]:
    options: dict[str, Any] = {"linked": linked, "confidence_level": confidence_level}
    if line == "deming":
        found: Line = deming.fit(data, variance_ratio=variance_ratio, weighted=weighted, **options)
    else:
        found = passing_bablok.fit(data, robust=robust, **options)
    return as_estimates(found)


def as_estimates(line: Line) -> dict[str, Estimate]:
    both = {"intercept": line.intercept, "slope": line.slope}
    return {name: Estimate(x.estimate, lower=x.lower, upper=x.upper) for name, x in both.items()}
