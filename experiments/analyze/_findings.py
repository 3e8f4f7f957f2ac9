"""What one analysis gives back, and what the analyses share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators import Readings
from experiments.analyze.settings import Settings

Floats: TypeAlias = NDArray[np.float64]

CURVE_POINTS = 25
SPREAD, BIAS, NORMALITY = "constant variance", "constant bias", "normality"
INDEPENDENCE = "independence of linked readings' errors"

_MOST_DRAWS = 20_000
_TYPICAL = (0.1, 0.9)


class Skipped(Exception):
    """The design or the options do not allow this analysis."""


@dataclass(frozen=True)
class Row:
    """One line of estimates.csv. `kind` names its interval or test, with the level and side."""

    quantity: str
    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    p_value: float = math.nan
    at: float = math.nan
    kind: str = ""


@dataclass(frozen=True)
class Drawing:
    """A plot that is drawn only if a report is written. `draw` takes an axes for each panel.

    `logged` names each panel's axes that are in the units of the analysis, and so hold logarithms
    where ratios are analysed: "x", "y", "xy" or "". `in_ratios` then rewords parts of the labels.
    """

    caption: str
    draw: Callable[..., object]
    shape: tuple[int, int] = (1, 1)
    logged: Sequence[str] = ()
    in_ratios: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Findings:
    """`headline` and `verdict` are sentences for the conclusion, should it rest on this analysis.

    `asked_for` has those of the `details` that a flag asked for, which join any conclusion.
    `reach` has magnitudes, and at each the bound on the differences, where that is a curve.
    `study` gives the keys of a study that simulates the fitted model; see `_check`. `unreported`
    names those of its targets that have no interval in `rows`.
    """

    headline: str
    verdict: str = ""
    details: Sequence[str] = ()
    asked_for: Sequence[str] = ()
    rows: list[Row]
    assumes: Sequence[str]
    study: Callable[[], Mapping[str, Any]]
    drawings: Sequence[Drawing] = ()
    cautions: list[str] = field(default_factory=list)
    reach: tuple[Floats, Floats] | None = None

    @property
    def unreported(self) -> list[str]:
        bare = (row for row in self.rows if np.isnan([row.lower, row.upper, row.p_value]).all())
        return [row.quantity for row in bare]


def curve(quantity: str, at: Floats, kind: str, **columns: Any) -> list[Row]:
    return [
        Row(quantity, at=x, kind=kind, **{name: values[i] for name, values in columns.items()})
        for i, x in enumerate(at)
    ]


def tabulated(frame: pd.DataFrame, kind: str, suffix: str = "") -> list[Row]:
    """The rows of a fit's `to_frame`."""
    return [Row(f"{k}{suffix}", kind=kind, **v) for k, v in frame.to_dict("index").items()]


def subject_means(data: Readings) -> Floats:
    return np.nanmean(np.hstack([data.reference, data.test]), axis=1)


def magnitudes(data: Readings) -> Floats:
    """Even steps across the subjects' means."""
    means = subject_means(data)
    return np.linspace(means.min(), means.max(), CURVE_POINTS)


def thinned(at: Floats) -> list[float]:
    """Three of the `magnitudes`, at which a pointwise curve is checked."""
    return at[[CURVE_POINTS // 10, CURVE_POINTS // 2, -1 - CURVE_POINTS // 10]].tolist()


def usual_variance(data: Readings, settings: Settings) -> str:
    """A power of the magnitude, where there is one. On logarithms that is the exponential."""
    positive = np.nanmin([data.reference, data.test]) > 0
    return "power" if positive and not settings.units.logarithmic else "exponential"


def enough_draws(settings: Settings, usual: int) -> int:
    """The user's or the usual number of draws, or more where the level needs more."""
    tail = min(settings.confidence_level, 1 - settings.confidence_level)
    needed, draws = math.ceil(2 / tail), settings.draws or usual
    if needed > max(draws, _MOST_DRAWS):
        raise Skipped(f"a level of {settings.level} needs --draws {needed}")
    return max(draws, needed)


def typical(magnitudes: Floats) -> Floats:
    """A low and a high magnitude that have data on both sides, unlike the ends of the range."""
    return np.nanquantile(magnitudes, _TYPICAL)


def curve_words(at: Floats, estimate: Floats, bound: Floats, settings: Settings) -> str:
    """For a bound on the absolute differences, at the two `typical` magnitudes."""
    scale = settings.units
    lead = f"An estimated {settings.share} of the {scale.noun}s lie within"
    confidence = f"upper {settings.level} confidence bound"
    if np.allclose(bound, bound[0], atol=0):
        return f"{lead} {scale.within(estimate[0])} ({confidence} {scale.within(bound[0])})."
    low, high = (
        f"{scale.within(estimate[i])} for readings of {scale.magnitude(at[i])}" for i in (0, 1)
    )
    return (
        f"{lead} {low}, and within {high} ({confidence}s {scale.within(bound[0])} and "
        f"{scale.within(bound[1])})."
    )


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def lr_kind(test: Any) -> str:
    """A likelihood-ratio test in words."""
    corrected = f", with a Bartlett factor of {test.factor:.3f}" if test.factor != 1 else ""
    return f"likelihood-ratio χ², {test.df} df{corrected}"


def share_text(share: float) -> str:
    """A percentage that is not rounded to 100%."""
    return "over 99.9%" if share > 0.999 else f"{share:.1%}"


def has_repeats(readings: Floats) -> bool:
    return bool(np.isfinite(readings).sum(axis=1).max() > 1)


def require_repeats(data: Readings) -> None:
    if not (has_repeats(data.reference) and has_repeats(data.test)):
        raise Skipped("it needs repeated readings by each method")


def paired_only(data: Readings, linked: bool) -> tuple[Readings, list[str]]:
    """The subjects that have a linked pair, and a caution if some readings have none."""
    if not linked:
        raise Skipped(
            "it needs readings that are linked in pairs (--linked pairs them in their order)"
        )
    kept = np.flatnonzero(~np.isnan(data.differences).all(axis=1))
    if not len(kept):
        raise Skipped("no two readings of a subject, one by each method, form a pair")
    labels: Sequence[Any] = [data.subjects[i] for i in kept]
    paired = Readings(data.reference[kept], data.test[kept], subjects=labels, methods=data.methods)
    single = np.count_nonzero(np.isnan(data.reference) != np.isnan(data.test))
    cautions = [f"it leaves out the readings that have no partner: {single:,}"] if single else []
    return paired, cautions
