"""The table of scenarios: their keys, their true values, and the numbers from their set-ups."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy._measures.moments import Moments, Series
from simstudy._measures.outcomes import element_name
from simstudy._measures.sums import Sums
from simstudy._results.labels import places_among


def truth_column(target: str) -> str:
    return f"true_{target}"


def error_column(target: str) -> str:
    return f"true_{target}_mcse"


class ScenarioFacts:
    """Gathers what the cells' sums say of their scenarios."""

    def __init__(self) -> None:
        # By column and scenario.
        self._truths: dict[str, dict[int, float]] = {}
        self._setup: dict[str, dict[int, float]] = {}
        self._replicates: dict[int, int] = {}

    def add(self, scenario: int, sums: Sums) -> None:
        """A truth that varies has its mean, over the replicates of the method that has most."""
        is_longest = sums.stop > self._replicates.get(scenario, 0)
        if is_longest:
            self._replicates[scenario] = sums.stop
        for name, value in _truths(sums):
            column = self._truths.setdefault(name, {})
            if is_longest or scenario not in column:
                column[scenario] = value
        for name, value in sums.setup.items():
            self._setup.setdefault(name, {})[scenario] = value

    def table(self, grid: Mapping[str, Any], count: int) -> Any:
        """`grid` has the Arrow array of each key."""
        columns = dict(grid)
        for name, by_scenario in self._truths.items():
            columns[f"{name}_" if name in grid else name] = _filled(by_scenario, count)
        for name, by_scenario in self._setup.items():
            if name not in grid and by_scenario != self._truths.get(name):  # or it is there already
                columns[f"{name}_" if name in columns else name] = _filled(by_scenario, count)
        return pa.table(columns)


def before_format_4(
    summary: pd.DataFrame, rows: pd.DataFrame | None, keys: list[str]
) -> pd.DataFrame:
    """Those results have no such table, but any `rows` of replicates have the true values."""
    scenarios = (
        summary[keys].drop_duplicates(ignore_index=True) if keys else pd.DataFrame(index=[0])
    )
    if rows is None:
        return scenarios
    rows = rows[~rows["target"].isin(rows.loc[rows["curve_points"].notna(), "target"].unique())]
    numbers = places_among(scenarios, rows, keys)
    means = rows["truth"].groupby([numbers, rows["target"]], sort=False).mean().dropna()
    return scenarios.join(means.unstack().rename(columns=truth_column)).rename_axis(columns=None)


def _truths(sums: Sums) -> Iterator[tuple[str, float]]:
    for target, series in sums.targets.items():
        yield from _of_target(target, series)
    for target, series in sums.each.items():
        names = sums.elements[target]
        for place, name in enumerate(names if "truth" in series else ()):
            own = {
                key: Moments(*(np.broadcast_to(x, len(names))[place] for x in series[key]))
                for key in series.keys() & {"truth", "truth_mcse"}
            }
            yield from _of_target(element_name(target, name), own)


def _of_target(target: str, series: Series) -> Iterator[tuple[str, float]]:
    truth = series.get("truth")
    if truth and truth.n and "points" not in series:
        yield truth_column(target), truth.mean
        if "truth_mcse" in series:
            yield error_column(target), series["truth_mcse"].mean
        elif truth.m2:
            yield error_column(target), truth.se


def _filled(by_scenario: Mapping[int, float], count: int) -> Any:
    values = np.full(count, math.nan)
    values[[*by_scenario]] = [*by_scenario.values()]
    return pa.array(values, from_pandas=True)
