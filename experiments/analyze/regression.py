"""The two lines that laboratories fit: Deming's, and Passing & Bablok's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from estimators import DataError, Readings, deming, passing_bablok
from estimators.subjects import summarise
from experiments.analyze import _design
from experiments.analyze._assumptions import true_value_changes
from experiments.analyze._findings import SPREAD, Drawing, Findings, Row, tabulated
from experiments.analyze._scale import number
from experiments.analyze._words import literal
from experiments.analyze.settings import Settings
from experiments.colours import BLUE, GREEN, GREY, ORANGE
from simstudy import Estimate, Sample

Line: TypeAlias = deming.Fit | passing_bablok.Fit

TITLE = "Regression lines (Deming; Passing & Bablok)"
_FITS: dict[str, Any] = {"deming": deming.fit, "passing_bablok": passing_bablok.fit}
_NAMES = {"deming": "Deming's line", "passing_bablok": "Passing & Bablok's line"}
_KINDS = {"deming": "jackknife t", "passing_bablok": "rank"}
_STYLES = {"deming": (ORANGE, "-"), "passing_bablok": (GREEN, "--")}
_CROWDED = 1000
# The mean of the reference's readings in their SDs, under which Passing & Bablok's interval for the
# intercept covers less than 92.5% of the time, as it leaves out the error of the line's height.
_NEAR_ZERO = 2.7


def analyse(data: Readings, settings: Settings) -> Findings:
    by_pairs = fits_pairs(data, settings)
    options = {"linked": by_pairs, "confidence_level": settings.confidence_level}
    lines: dict[str, Line] = {}
    faults = []
    for name, fit in _FITS.items():
        try:
            lines[name] = fit(data, **options)
        except DataError as error:
            faults.append(str(error))
    if not lines:
        raise DataError(faults[0])
    rows: list[Row] = []
    for name, line in lines.items():
        table = line.to_frame().rename(lambda quantity, name=name: f"{name}_{quantity}")
        rows += tabulated(table, settings.interval("both", _KINDS[name]))
    headline, *details = (_in_words(name, line, data, settings) for name, line in lines.items())
    has_means = not by_pairs and data.test.shape[1] > 1
    point = "a subject's two means" if has_means else "one pair of readings"
    drawing = Drawing(
        f"Each point is {point}. Methods that agree follow the line of equality.",
        lambda ax: _draw(ax, lines, data.methods),
        logged=["xy"],
    )
    return Findings(
        headline=headline,
        details=[*details, *_ratio_words(lines, data)],
        rows=rows,
        assumes=[SPREAD],
        study=lambda: _study(data, lines, options),
        drawings=[drawing],
        cautions=[*faults, *_cautions(lines)],
    )


def fits_pairs(data: Readings, settings: Settings) -> bool:
    """Whether the points are pairs. They are the subjects' means if repeats are of one value."""
    return bool(settings.linked and (settings.within_df is not None or true_value_changes(data)))


def _in_words(name: str, line: Line, data: Readings, settings: Settings) -> str:
    reference, test = (f"log {x}" if settings.units.logarithmic else x for x in data.methods)
    intercept, slope = line.intercept, line.slope
    sign = "−" if slope.estimate < 0 else "+"
    return (
        f"{_NAMES[name]} is {test} = {number(intercept.estimate)} {sign} "
        f"{number(abs(slope.estimate), 4)} × {reference} ({settings.level} confidence intervals "
        f"{number(intercept.lower)} to {number(intercept.upper)} for the intercept, and "
        f"{number(slope.lower, 4)} to {number(slope.upper, 4)} for the slope)."
    )


def _ratio_words(lines: Mapping[str, Line], data: Readings) -> Iterator[str]:
    line = lines.get("deming")
    reference, test = data.methods
    if isinstance(line, deming.Fit) and line.is_ratio_estimated:
        yield (
            f"Deming's line takes the error variance of {test} to be "
            f"{number(line.variance_ratio)} times that of {reference}, from the repeated readings."
        )
    elif line is not None:
        yield "Deming's line takes the two methods' error variances to be equal."


def _cautions(lines: Mapping[str, Line]) -> Iterator[str]:
    line = lines.get("passing_bablok")
    if line is not None and abs(line.reference.mean()) < _NEAR_ZERO * line.reference.std():
        yield (
            "the readings come near zero, where Passing & Bablok's interval for the intercept may "
            "be too short"
        )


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
    return {
        "methods": {name: {"_target_": f"{__name__}.intervals", "line": name} for name in lines},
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
) -> Sample:
    """`change_sd` is that of a subject's true value from one pair of readings to the next."""
    shape = subjects, _design.width(design)
    true = rng.normal(mean, subject_sd, (subjects, 1)) + rng.normal(0, change_sd, shape)
    reference = rng.normal(true, error_sds[0])
    test = rng.normal(intercept + slope * true, error_sds[1])
    data = _design.with_design(Readings(reference, test), design)
    return Sample(data, {"intercept": intercept, "slope": slope})


def intervals(
    data: Readings, *, line: str, linked: bool, confidence_level: float
) -> dict[str, Estimate]:
    found = _FITS[line](data, linked=linked, confidence_level=confidence_level)
    both = {"intercept": found.intercept, "slope": found.slope}
    return {name: Estimate(x.estimate, lower=x.lower, upper=x.upper) for name, x in both.items()}
