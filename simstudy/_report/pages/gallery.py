"""Choosing the plots that suit a study's grid."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from simstudy import plots
from simstudy._report import drivers
from simstudy._report.levels import nominal
from simstudy._report.page import Plot
from simstudy._report.pivot import names_of
from simstudy._report.plots.common import NothingToDraw
from simstudy._report.selection import is_determined, kinds
from simstudy._results.stored import Stored

_MOST_PANELS = 20
_MOST_TARGETS = 12
_MOST_STEMS = 36
_MOST_LOOPS = 4


class Gallery:
    """Chooses the plots that suit a grid of this size and shape.

    `rows` is the part of the summary to draw, which `where` keeps.
    """

    def __init__(
        self, results: Stored, rows: pd.DataFrame, where: Mapping[str, Any], x: str | None
    ) -> None:
        self._results = results
        self._rows = rows
        self._where = dict(where)
        self._x = x
        self._names = names_of(results)
        self.varying = [key for key in results.grid_keys if rows[key].nunique() > 1]
        self._scenarios = rows.groupby(self.varying).ngroups if self.varying else 1
        self.shares = functools.cache(lambda name: drivers.shares(self._of(name), self.varying))

    def lead(self, measure: str, target: str | None) -> Plot:
        """The one picture of a measure, for a target if one is named."""
        rows = self._of(measure)
        return next(self._of_measure(rows[rows["target"] == target] if target else rows))

    def plots(self, measures: Sequence[str]) -> Iterator[Plot]:
        for measure in measures:
            yield from self._of_measure(self._of(measure))
        main = next((m for m in measures if m in ("coverage", "rejection_rate")), measures[0])
        if len(self.varying) > 1 and not is_determined(self._rows, *self._two_keys(main)):
            yield self._heat_map(main)
        if self._results.manifest["study"]["keep_replicates"]:
            with contextlib.suppress(NothingToDraw):
                yield from self._of_replicates()

    def _of(self, measure: str) -> pd.DataFrame:
        return self._rows[self._rows["measure"] == measure]

    def _ranked(self, measure: str) -> list[str]:
        """The keys that vary, those that drive the measure most first, and else numbers first.

        A key comes last if the measure exists at only one of its values.
        """
        shares = self.shares(measure).fillna(0)
        rows = self._of(measure)
        return sorted(
            self.varying,
            key=lambda k: (rows[k].nunique() == 1, -shares[k], rows[k].dtype.kind not in "if"),
        )

    def _two_keys(self, measure: str) -> tuple[str, list[str]]:
        first, second, *_ = self._ranked(measure)
        return second, [first]

    def _of_measure(self, rows: pd.DataFrame) -> Iterator[Plot]:
        results, measure = self._results, rows["measure"].iloc[0]
        targets = rows["target"].unique().tolist()
        title = str(self._names.measure(measure))
        if len(targets) == 1 and self._rows["target"].nunique() > 1:
            title += f" for {self._names.of(targets[0])}"
        bars = "Bars are 95% Monte Carlo intervals."
        if nominal(results, rows).notna().any():
            bars = "Bars are 95% Monte Carlo intervals, and a dashed line is the ideal value."
        stems = self._scenarios * rows["method"].nunique()
        is_whole = False
        x = self._x or next(iter(self._ranked(measure)), None)
        if x and (self._x or stems > _MOST_STEMS / 3 or rows[x].dtype.kind in "if"):
            shown = targets[:_MOST_TARGETS]
            by, fixed = self._panels(rows, x, len(shown))
            where, is_whole = self._where | {"target": shown} | fixed, not fixed
            caption = (
                f" against {x}{self._at(fixed, ', at ')}. {bars}{_some_of(targets, _MOST_TARGETS)}"
            )
            if measure == "rejection_rate" and rows["value"].max() > 0.3:
                figure = plots.facets(plots.power_curve, results, x=x, by=by, where=where)
                yield Plot("power-curve", title + caption, figure)
            else:
                figure = plots.facets(plots.line, results, measure, x=x, by=by, where=where)
                yield Plot(f"line-{measure}", title + caption, figure)
        if stems <= _MOST_STEMS and (not is_whole or measure == "coverage"):
            where = self._where | {"target": targets[:_MOST_TARGETS]}
            size = (4.6, 1 + 0.2 * stems)
            figure = plots.facets(
                plots.lollipop, results, measure, by="target", where=where, size=size, columns=2
            )
            caption = f"{title} in each scenario. {bars}{_some_of(targets, _MOST_TARGETS)}"
            yield Plot(f"lollipop-{measure}", caption, figure)
        elif not is_whole:
            where = self._where | {"target": targets[:_MOST_LOOPS]}
            size = (10, 2.6 + 0.3 * len(self.varying))
            figure = plots.facets(
                plots.nested_loop, results, measure, by="target", where=where, size=size, columns=1
            )
            caption = f"{title} in every scenario. The grey steps show each key's value."
            yield Plot(f"nested-loop-{measure}", caption + _some_of(targets, _MOST_LOOPS), figure)

    def _panels(self, rows: pd.DataFrame, x: str, count: int) -> tuple[list[str], dict[str, Any]]:
        """The keys that make panels, and a middle value for the weakest if there is no room."""
        by: list[str] = []
        fixed, has_targets = {}, count > 1
        for key in self._ranked(rows["measure"].iloc[0]):
            if key == x or is_determined(rows, key, [x, *by]):
                continue
            levels = rows[key].unique().tolist()
            if count * len(levels) <= _MOST_PANELS:
                by, count = [*by, key], count * len(levels)
            else:
                fixed[key] = levels[(len(levels) - 1) // 2]
                rows = rows[rows[key] == fixed[key]]
        if has_targets:
            by = ["target", *by]
        return by, fixed

    def _heat_map(self, measure: str) -> Plot:
        rows = self._of(measure)
        target = rows["target"].iloc[0]
        rows = rows[rows["target"] == target]
        keys = self._ranked(measure)
        x, y = sorted(keys[:2], key=lambda key: rows[key].nunique())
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
        caption = (
            f"{self._names.measure(measure)} for {self._names.of(target)} by {x} and {y}{averaged}."
        )
        return Plot(f"heat-map-{measure}", caption, figure)

    def _of_replicates(self) -> Iterator[Plot]:
        """For the scenario and target whose coverage is furthest off, or else for the first."""
        rows = self._rows[kinds(self._results, self._rows).isin(["number", "element"])]
        coverage, means = (rows[rows["measure"] == name] for name in ("coverage", "mean"))
        gap = (coverage["value"] - nominal(self._results, coverage).fillna(1)).abs()
        row = coverage.loc[[gap.idxmax()]] if len(coverage) else means.head(1)
        for cell in row[[*self._results.grid_keys, "target"]].to_dict("records"):
            where, at = self._where | cell, self._at(cell, "")
            if len(coverage):
                methods = {"method": coverage["method"].unique().tolist()[:9]}
                figure = plots.facets(
                    plots.zip_plot,
                    self._results,
                    by="method",
                    where=where | methods,
                    size=(3.4, 3.2),
                )
                caption = (
                    f"The intervals at {at}, where coverage is furthest from nominal, ranked by "
                    "how near they come to missing. The misses should begin at the dashed line."
                )
                yield Plot("zip", caption, figure)
            if len(means):
                figure = plots.facets(plots.distribution, self._results, where=where)
                yield Plot("distribution", f"The estimates at {at}.", figure)

    def _at(self, levels: Mapping[str, Any], before: str) -> str:
        pairs = [self._names.pair(key, level) for key, level in levels.items()]
        return before + ", ".join(pairs) if pairs else ""


def _some_of(targets: list[str], shown: int) -> str:
    if len(targets) <= shown:
        return ""
    return f" These are {shown} of {len(targets)} targets; target=NAME selects others."
