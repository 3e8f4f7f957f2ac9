"""Choosing the plots that suit a study's grid."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from simstudy import plots
from simstudy._config.grid import spelt
from simstudy._plots.common import NothingToDraw, title_of
from simstudy._report.levels import nominal
from simstudy._report.page import Plot
from simstudy._results import Results

_MOST_PANELS = 20
_MOST_STEMS = 36
_MOST_LOOPS = 4
_BARS = "Bars are 95% Monte Carlo intervals, and a dashed line is the nominal level."


class Gallery:
    """`rows` is the part of the summary that `where` keeps."""

    def __init__(
        self, results: Results, rows: pd.DataFrame, where: Mapping[str, Any], x: str | None
    ) -> None:
        self._results, self._rows, self._where, self._x = results, rows, dict(where), x
        self._levels = {key: rows[key].unique().tolist() for key in results.grid_keys}
        self._varying = [key for key, levels in self._levels.items() if len(levels) > 1]
        self._methods = rows["method"].nunique()
        self._scenarios = rows.groupby(self._varying).ngroups if self._varying else 1

    def plots(self, measures: Sequence[str]) -> Iterator[Plot]:
        for measure in measures:
            yield from self._of_measure(measure)
        main = next(
            (name for name in ("coverage", "rejection_rate") if name in measures), measures[0]
        )
        if len(self._varying) > 1:
            yield self._heat_map(main)
        if self._results.manifest["study"]["keep_replicates"]:
            with contextlib.suppress(NothingToDraw):
                yield from self._of_replicates()

    def _of_measure(self, measure: str) -> Iterator[Plot]:
        rows = self._rows[self._rows["measure"] == measure]
        targets = rows["target"].unique().tolist()
        whole = False
        if x := self._x or self._best_x(measure):
            by, fixed = self._panels(rows, x, targets)
            where, whole = self._where | {"target": targets[:_MOST_PANELS]} | fixed, not fixed
            at = f", at {spelt(fixed)}" if fixed else ""
            if measure == "rejection_rate" and rows["value"].max() > 0.3:
                figure = plots.facets(plots.power_curve, self._results, x=x, by=by, where=where)
                yield Plot("power-curve", f"Power against {x}{at}. {_BARS}", figure)
            else:
                figure = plots.facets(plots.line, self._results, measure, x=x, by=by, where=where)
                yield Plot(
                    f"line-{measure}", f"{title_of(measure)} against {x}{at}. {_BARS}", figure
                )
        stems = self._scenarios * self._methods
        if stems <= _MOST_STEMS and (not whole or measure == "coverage") and len(targets) <= 12:
            size = (4.6, 1 + 0.2 * stems)
            figure = plots.facets(
                plots.lollipop,
                self._results,
                measure,
                by="target",
                where=self._where,
                size=size,
                columns=2,
            )
            yield Plot(
                f"lollipop-{measure}", f"{title_of(measure)} in each scenario. {_BARS}", figure
            )
        elif not whole:
            where = self._where | {"target": targets[:_MOST_LOOPS]}
            size = (10, 2.6 + 0.3 * len(self._varying))
            figure = plots.facets(
                plots.nested_loop,
                self._results,
                measure,
                by="target",
                where=where,
                size=size,
                columns=1,
            )
            caption = (
                f"{title_of(measure)} in every scenario. The grey steps show each key's value."
            )
            yield Plot(f"nested-loop-{measure}", caption + _some_of(targets, _MOST_LOOPS), figure)

    def _best_x(self, measure: str) -> str | None:
        """The numeric key along which the measure changes most, or for power the null does."""
        numeric = [
            key
            for key in self._varying
            if self._rows[key].dtype.kind in "if" and not self._is_setting(key)
        ]
        rows = self._rows[self._rows["measure"] == measure]
        value = rows["value"].where(rows["value"].abs() < math.inf)
        if measure == "rejection_rate":
            cell = [*self._varying, "method", "target"]
            sizes = self._rows.loc[self._rows["measure"] == "type_i_error", cell]
            null = pd.MultiIndex.from_frame(rows[cell]).isin(pd.MultiIndex.from_frame(sizes))
            if 0 < null.mean() < 0.9:
                value = pd.Series(null, rows.index).astype(float)
        return max(
            numeric, key=lambda key: value.groupby(rows[key]).mean().var(ddof=0), default=None
        )

    def _is_setting(self, key: str) -> bool:
        return isinstance(self._results.manifest["study"]["grid"][key], dict)

    def _panels(
        self, rows: pd.DataFrame, x: str, targets: list[str]
    ) -> tuple[list[str], dict[str, Any]]:
        """The keys that make panels, and a middle value for each that there is no room for."""
        by, fixed, count = ["target"] * (len(targets) > 1), {}, len(targets)
        others = [key for key in self._varying if key != x]
        for key in sorted(others, key=lambda key: rows[key].dtype.kind in "if"):
            levels = rows[key].unique().tolist()
            if count * len(levels) <= _MOST_PANELS:
                by, count = [*by, key], count * len(levels)
            else:
                fixed[key] = levels[(len(levels) - 1) // 2]
                rows = rows[rows[key] == fixed[key]]
        return by, fixed

    def _heat_map(self, measure: str) -> Plot:
        rows = self._rows[self._rows["measure"] == measure]
        rows = rows[rows["target"] == (target := rows["target"].iloc[0])]
        value = rows["value"].where(rows["value"].abs() < math.inf)
        keys = sorted(self._varying, key=lambda key: -value.groupby(rows[key]).mean().var(ddof=0))
        x, y = sorted(keys[:2], key=lambda key: len(self._levels[key]))
        where = self._where | {"target": target, "method": rows["method"].unique().tolist()[:9]}
        figure = plots.facets(
            plots.heat_map,
            self._results,
            measure,
            x=x,
            y=y,
            by="method",
            where=where,
            size=(4, 3.2),
        )
        averaged = f", averaged over {', '.join(keys[2:])}" if keys[2:] else ""
        return Plot(
            f"heat-map-{measure}",
            f"{title_of(measure)} for {target} by {x} and {y}{averaged}.",
            figure,
        )

    def _of_replicates(self) -> Iterator[Plot]:
        """For the scenario and target whose coverage is furthest off, or else for the first."""
        coverage = self._rows[self._rows["measure"] == "coverage"]
        gap = (coverage["value"] - nominal(self._results, coverage).fillna(1)).abs()
        row = coverage.loc[[gap.idxmax()]] if len(coverage) else self._rows.head(1)
        cell = row[[*self._results.grid_keys, "target"]].to_dict("records")[0]
        where, at = self._where | cell, spelt(cell)
        if len(coverage):
            methods = {"method": coverage["method"].unique().tolist()[:9]}
            figure = plots.facets(
                plots.zip_plot, self._results, by="method", where=where | methods, size=(3.4, 3.2)
            )
            caption = (
                f"The intervals at {at}, where coverage is furthest from nominal, ranked by how "
                "near they come to missing. The misses should begin at the dashed line."
            )
            yield Plot("zip", caption, figure)
        if (self._rows["measure"] == "mean").any():
            figure = plots.facets(plots.distribution, self._results, where=where)
            yield Plot("distribution", f"The estimates at {at}.", figure)


def _some_of(targets: list[str], shown: int) -> str:
    return (
        f" These are {shown} of {len(targets)} targets; target=NAME selects others."
        if len(targets) > shown
        else ""
    )
