"""The measures that need every replicate, with bootstrap Monte Carlo errors."""

import functools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, locate_error
from simstudy._measures.figures import Figure, Figures
from simstudy._measures.formulas import RESAMPLES
from simstudy._measures.outcomes import ANSWERS, Columns
from simstudy._measures.series import Values
from simstudy._measures.sums import Rules
from simstudy._measures.table import TABLE, Measure
from simstudy._measures.truth_error import MOVES, truth_effect, with_truth_moved

# Each measure's name, with the user's function or None for one of ours.
Wanted: TypeAlias = Mapping[str, Callable[..., Any] | None]

# The name in the table of replicates of each column of `Outcomes`.
_STORED_AS = {name: name for name in (*ANSWERS, "truth", "null", "covered", "squared_error")}
_STORED_AS["points"] = "curve_points"
_STORED_AS["truth_mcse"] = "truth_mcse"  # which a table has only if some truth is simulated


def columns_of(rows: pd.DataFrame) -> Columns:
    """The columns of a table of replicates that have any value."""
    return {
        name: rows[column].to_numpy(float, na_value=np.nan)
        for name, column in _STORED_AS.items()
        if column in rows and rows[column].count()
    }


def add_resampled(
    figures: Figures,
    places: Iterable[int],
    rows: pd.DataFrame,
    wanted: Wanted,
    rules: Rules,
    seed: int,
) -> None:
    """Add these measures for the targets at the `places`, from the `rows` of their one cell.

    A user's measure gets the rows of one target, with a further column for each output and score.
    """
    answered = rows[rows[list(ANSWERS)].notna().any(axis=1)]
    by_target = dict(iter(answered.groupby("target")))
    targets = {p: figures.targets[p] for p in places if figures.targets[p].name in by_target}
    outputs = [each.name for each in targets.values() if each.kind == "output"]
    for place, target in targets.items():
        own = by_target[target.name].reset_index(drop=True)
        for output in outputs if any(wanted.values()) else ():
            values = by_target[output].set_index("replicate")["estimate"]
            own[f"{output}_" if output in rows else output] = own["replicate"].map(values)
        for name, function in wanted.items():
            figure_of = functools.partial(_figure, name, function, target.kind, rules, seed)
            figure = figure_of(own)
            if figure is None or math.isnan(figure.value):
                continue
            if "truth_mcse" in own and own["truth_mcse"].count():
                moved = (figure_of(_moved_rows(own, mark)) for mark in MOVES)
                effect = float(
                    truth_effect(figure.value, *(m.value if m else math.nan for m in moved))
                )
                figure = figure._replace(mcse=math.hypot(figure.mcse, effect), truth_effect=effect)
            figures.add(place, [figure])


def _figure(
    name: str,
    function: Callable[..., Any] | None,
    kind: str,
    rules: Rules,
    seed: int,
    rows: pd.DataFrame,
) -> Figure | None:
    if function is None:
        return _statistic(TABLE[name], Values(columns_of(rows), rules.alpha, rules.level), seed)
    if kind == "output":
        return _of_output(name, function, rows, seed)
    return _bootstrapped(name, function, rows, seed)


def _moved_rows(rows: pd.DataFrame, mark: str) -> pd.DataFrame:
    moved = with_truth_moved(columns_of(rows), mark)
    covered = pd.array(moved["covered"], dtype="boolean") if "covered" in moved else rows["covered"]
    return rows.assign(truth=moved["truth"], covered=covered)


def _statistic(measure: Measure, values: Values, seed: int) -> Figure | None:
    assert measure.series
    assert measure.statistic
    needed = [measure.series, *measure.also]
    with np.errstate(invalid="ignore"):
        is_possible = len(values.those_of(needed)) == len(needed)
        if not is_possible or ("points" in values.columns and not measure.for_curves):
            return None
        own = values.of(measure.series)
        own = own[~np.isnan(own)]
        return Figure(measure.name, *measure.statistic(own, seed), len(own)) if len(own) else None


def _of_output(
    name: str, function: Callable[..., Any], rows: pd.DataFrame, seed: int
) -> Figure | None:
    """A user's measure, if it can be had from an output's values alone.

    The columns that only a target has are taken away. So a measure of those fails, and is left out,
    where it might have made a 0 of their missing values.
    """
    only_of_targets = [column for column in _STORED_AS.values() if column != "estimate"]
    try:
        return _bootstrapped(
            name, function, rows.drop(columns=only_of_targets, errors="ignore"), seed
        )
    except StudyError:
        return None


def _bootstrapped(name: str, function: Callable[..., Any], rows: pd.DataFrame, seed: int) -> Figure:
    def of(part: pd.DataFrame) -> float:
        try:
            value = function(part)
            return math.nan if value is None or value is pd.NA else float(value)
        except Exception as error:
            where = f"{rows['method'][0]}, {rows['target'][0]}"
            raise StudyError(
                f"the measure {name} gave no number for {where}: {locate_error(error)}"
            ) from error

    n, rng = len(rows), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # as from a column that is all NaN
        rows = rows.copy()  # a copy has fewer blocks, and is quicker to draw from
        value = of(rows.copy())
        if n < 2 or not math.isfinite(value):
            return Figure(name, value, math.nan, n)
        draws = (rows.take(rng.integers(n, size=n)).set_axis(rows.index) for _ in range(RESAMPLES))
        return Figure(name, value, float(np.nanstd([*map(of, draws)], ddof=1)), n)
