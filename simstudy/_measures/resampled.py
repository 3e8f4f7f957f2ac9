"""The measures that need every replicate, with bootstrap Monte Carlo errors."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, located
from simstudy._measures.figures import Figures
from simstudy._measures.formulas import Measure
from simstudy._measures.outcomes import ANSWERS, Floats

# Each measure's name, with the user's function or None for one of ours.
Wanted: TypeAlias = Mapping[str, Callable[..., Any] | None]

_RESAMPLES = 200  # which gives a Monte Carlo error to within about 5%
_OF_A_TARGET = [*ANSWERS[1:], "truth", "null", "covered", "curve_points", "squared_error"]
_MEDIANS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "median_bias": lambda rows: rows["estimate"] - rows["truth"],
    "median_absolute_error": lambda rows: (rows["estimate"] - rows["truth"]).abs(),
    "median_width": lambda rows: rows["upper"] - rows["lower"],
}


def add_resampled(found: list[Figures], rows: pd.DataFrame, wanted: Wanted, seed: int) -> None:
    """Add these measures to the figures of one method in one scenario, from its rows."""
    targets = dict(iter(rows.groupby("target")))
    for each in (each for each in found if each.target in targets):
        if each.kind == "output":
            each.measures.extend(_of_output(targets[each.target], wanted, seed))
        else:  # they go before the failure rate, which is last
            each.measures[-1:-1] = _of_target(targets[each.target], wanted, seed)


def _of_output(rows: pd.DataFrame, wanted: Wanted, seed: int) -> Iterator[Measure]:
    """The user's measures that can be had from an output's values alone.

    The columns that only a target has are taken away. So a measure of those fails, and is left out,
    where it might have made a 0 of their missing values.
    """
    rows = rows.dropna(subset="estimate").drop(columns=_OF_A_TARGET).reset_index(drop=True)
    for name, function in wanted.items():
        if function is not None and len(rows):
            with contextlib.suppress(StudyError):
                found = _bootstrapped(name, function, rows, seed)
                if not math.isnan(found.value):
                    yield found


def _of_target(rows: pd.DataFrame, wanted: Wanted, seed: int) -> Iterator[Measure]:
    """For one target of one method in one scenario. Replicates without an answer are left out."""
    rows = rows[rows[list(ANSWERS)].notna().any(axis=1)].reset_index(drop=True)
    is_curve = rows["curve_points"].notna().any()
    if rows.empty:
        return
    for name, function in wanted.items():
        if function is not None:
            found = _bootstrapped(name, function, rows, seed)
        elif is_curve and name != "median_width":
            continue
        else:
            found = _median(name, _MEDIANS[name](rows).dropna().to_numpy(float))
        if not math.isnan(found.value):
            yield found


def _median(name: str, values: Floats) -> Measure:
    """With the bootstrap's error at infinitely many resamples (Maritz & Jarrett 1978).

    The median of a resample is one of the ordered values, each with a chance that a beta
    distribution gives.
    """
    n = len(values)
    if n < 2:
        return Measure(name, float(values[0]) if n else math.nan, math.nan, n)
    from scipy import special  # which few runs need

    chances = np.diff(special.betainc((n + 1) / 2, (n + 1) / 2, np.arange(n + 1) / n))
    likely = chances > 1e-12
    with np.errstate(invalid="ignore"):
        median = float(np.median(values))
        gaps, chances = np.sort(values)[likely] - median, chances[likely]
        variance = chances @ (gaps - chances @ gaps) ** 2
    return Measure(name, median, math.sqrt(variance), n)


def _bootstrapped(
    name: str, function: Callable[..., Any], rows: pd.DataFrame, seed: int
) -> Measure:
    def of(part: pd.DataFrame) -> float:
        try:
            value = function(part)
            return math.nan if value is None or value is pd.NA else float(value)
        except Exception as error:
            where = f"{rows['method'][0]}, {rows['target'][0]}"
            raise StudyError(
                f"the measure {name} gave no number for {where}: {located(error)}"
            ) from error

    n, rng = len(rows), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # as from a column that is all NaN
        rows = rows.copy()  # a copy has fewer blocks, and is quicker to draw from
        value = of(rows.copy())
        if n < 2 or not math.isfinite(value):
            return Measure(name, value, math.nan, n)
        draws = (rows.take(rng.integers(n, size=n)).set_axis(rows.index) for _ in range(_RESAMPLES))
        return Measure(name, value, float(np.nanstd([*map(of, draws)], ddof=1)), n)
