"""What one analysis gives back."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from estimators import Readings
from estimators._core.arrays import Floats

CURVE_POINTS = 25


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
    """A plot that is drawn only if a report is written. `draw` takes an axes for each panel."""

    caption: str
    draw: Callable[..., object]
    shape: tuple[int, int] = (1, 1)

    def figure(self) -> Figure:
        lines, columns = self.shape
        figure = Figure(figsize=(2.2 + 4 * columns, 0.6 + 3.5 * lines), layout="constrained")
        self.draw(*figure.subplots(lines, columns, squeeze=False).ravel())
        return figure


@dataclass(frozen=True)
class Findings:
    """`study` has the keys of a study that simulates the fitted model; see `_check`."""

    lines: list[str]
    rows: list[Row]
    drawings: list[Drawing]
    study: Callable[[], Mapping[str, Any]]
    cautions: list[str] = field(default_factory=list)


def curve(quantity: str, at: Floats, kind: str, **columns: Any) -> list[Row]:
    return [
        Row(quantity, at=x, kind=kind, **{name: values[i] for name, values in columns.items()})
        for i, x in enumerate(at)
    ]


def tabulated(frame: pd.DataFrame, kind: str, suffix: str = "") -> list[Row]:
    """The rows of a fit's `to_frame`."""
    return [Row(f"{k}{suffix}", kind=kind, **v) for k, v in frame.to_dict("index").items()]


def magnitudes(data: Readings) -> Floats:
    """Even steps across the subjects' means."""
    means = np.nanmean(np.hstack([data.reference, data.test]), axis=1)
    return np.linspace(means.min(), means.max(), CURVE_POINTS)


def thinned(at: Floats) -> list[float]:
    """Three round magnitudes within the data, at which a pointwise curve is checked."""
    places = 2 - math.floor(math.log10(np.ptp(at)))
    return [round(float(x), places) for x in np.quantile(at, [0.1, 0.5, 0.9])]


def p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def share_text(share: float) -> str:
    """A percentage that is not rounded to 100%."""
    return "over 99.9%" if share > 0.999 else f"{share:.1%}"


def require_repeats(data: Readings) -> None:
    for name, values in zip(data.methods, (data.reference, data.test), strict=True):
        if np.count_nonzero(values == values, axis=1).max() < 2:
            raise Skipped(f"it needs repeated readings by each method, and {name} has none")


def paired_only(data: Readings, linked: bool) -> tuple[Readings, list[str]]:
    """The subjects that have a linked pair, and a caution if some readings have none."""
    if not linked:
        raise Skipped(
            "it needs readings that are linked in pairs: add a column of reading labels, or give "
            "--linked to pair them in the order of their rows"
        )
    kept = np.flatnonzero(~np.isnan(data.differences).all(axis=1))
    if not len(kept):
        raise Skipped("no two readings of a subject, one by each method, have the same label")
    labels: Sequence[Any] = [data.subjects[i] for i in kept]
    paired = Readings(data.reference[kept], data.test[kept], subjects=labels, methods=data.methods)
    single = np.count_nonzero(np.isnan(data.reference) != np.isnan(data.test))
    return paired, [f"it leaves out the readings that have no partner: {single:,}"] * bool(single)
