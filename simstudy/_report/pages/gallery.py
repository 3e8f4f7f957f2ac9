"""Choosing the plots that suit a study's design."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from simstudy import plots
from simstudy._report.drivers import Drivers
from simstudy._report.keys import (
    describe,
    is_numeric,
    keys_of_sample,
    sampled_keys,
    varying,
)
from simstudy._report.levels import nominal
from simstudy._report.names import names_of
from simstudy._report.page import Plot
from simstudy._report.plots.common import NothingToDraw
from simstudy._report.plots.lines import MOST_BARS
from simstudy._report.selection import is_determined, kinds
from simstudy._results.labels import group_numbers
from simstudy._results.source import altered
from simstudy._results.stored import Stored

_MOST_PANELS = 20
_FEWER_PANELS = 12  # for a plot that could not show every scenario anyway
_MOST_TARGETS = 12
_MOST_METHODS = 20
_MOST_STEMS = 36
_MOST_LOOPS = 4
_MOST_SIDE_BY_SIDE = 9  # methods with a panel each


class Gallery:
    """Chooses the plots that suit a design of this size and shape.

    `rows` is the part of the summary to draw, without rounding noise. `x` is the key that the user
    wants on the axis.
    """

    def __init__(self, results: Stored, rows: pd.DataFrame, x: str | None) -> None:
        self._results = results
        self._rows = rows
        self._x = x
        self._names = names_of(results)
        self._sampled = sampled_keys(results)
        self._methods = rows["method"].unique().tolist()
        self.varying = varying(rows, results.grid_keys)
        self._first_plots: dict[bytes, Plot] = {}
        few = self._of_first_methods(rows)
        ranks = few.groupby("measure")["target"].transform(lambda own: own.factorize()[0])
        self.drivers = Drivers(results, few[ranks < _MOST_TARGETS])
        self.is_cut = len(few) < len(rows) or bool((ranks >= _MOST_TARGETS).any())

    def lead(self, rows: pd.DataFrame, method: str) -> Plot:
        """The one picture of these rows of a measure, in which this method must appear."""
        rows = self._of_first_methods(rows, method)
        return self._first_plots.get(_subject(rows)) or next(self._of_measure(rows))

    def plots(self, measures: Sequence[str]) -> Iterator[Plot]:
        for measure in measures:
            rows = self._of(measure)
            for plot in self._of_measure(rows):
                self._first_plots.setdefault(_subject(rows), plot)
                yield plot
        main = next((m for m in measures if m in ("coverage", "rejection_rate")), measures[0])
        yield from self._heat_map(self._of(main))
        if self._results.manifest["study"]["keep_replicates"]:
            with contextlib.suppress(NothingToDraw):
                yield from self._of_replicates()

    def axes_of(self, measure: str) -> list[str]:
        """The keys that vary, in the order in which they deserve an axis for this measure."""
        ranked = self._ranked(self._of(measure))
        return [self._x, *(key for key in ranked if key != self._x)] if self._x else ranked

    def _of(self, measure: str) -> pd.DataFrame:
        return self._of_first_methods(self._rows[self._rows["measure"] == measure])

    def _of_first_methods(self, rows: pd.DataFrame, *also: str) -> pd.DataFrame:
        return rows[rows["method"].isin([*also, *rows["method"].unique()[:_MOST_METHODS]])]

    def _alone(self, rows: pd.DataFrame) -> Stored:
        """Results that have only these rows, so that no panel has to search the whole summary."""
        return altered(self._results, summary=rows)

    def _ranked(self, rows: pd.DataFrame) -> list[str]:
        """The keys that vary, those that drive the measure most first, and else numbers first.

        Some keys make poor axes, and so come later: one that applies to only some scenarios, the
        one that says to which, and one at whose only value the measure exists. In a sampled design
        the sampled keys come first, since any other key can make panels.
        """
        strengths = self.drivers.strengths(rows["measure"].iloc[0])
        scenarios = rows[self.varying].drop_duplicates()
        partial = [key for key in self.varying if scenarios[key].isna().any()]

        def rank(key: str) -> tuple[Any, ...]:
            values = scenarios[key]
            selects = key not in partial and any(
                scenarios[other].isna().groupby(values).nunique().max() == 1 for other in partial
            )
            return (
                values.nunique() <= 1,
                key not in self._sampled,
                selects,
                key in partial,
                -strengths.get(key, 0),
                not is_numeric(values),
            )

        return sorted(self.varying, key=rank)

    def _of_measure(self, rows: pd.DataFrame) -> Iterator[Plot]:
        measure, targets = rows["measure"].iloc[0], rows["target"].unique().tolist()
        title = str(self._names.measure(measure))
        if len(targets) == 1 and self._rows["target"].nunique() > 1:
            title += f" for {self._names.of(targets[0])}"
        rows = rows[rows["target"].isin(targets[:_MOST_TARGETS])]
        ranked = self._ranked(rows)
        stems = (group_numbers(rows, self.varying).max() + 1) * rows["method"].nunique()
        is_whole, x = False, self._x or next(iter(ranked), None)
        if x and (self._x or stems > _MOST_STEMS / 3 or is_numeric(rows[x])):
            plot, is_whole = self._against(rows, x, ranked, title)
            yield Plot(plot.name, plot.caption + self._some_of(rows, targets), plot.figure)
        if stems <= _MOST_STEMS and (not is_whole or measure == "coverage"):
            size = (4.6, 1 + 0.2 * stems)
            figure = plots.facets(
                plots.lollipop, self._alone(rows), measure, by="target", size=size, columns=2
            )
            caption = f"{title} in each scenario. {self._marks(rows, has_bars=True)}"
            yield Plot(f"lollipop-{measure}", caption + self._some_of(rows, targets), figure)
        elif not is_whole and not self._sampled:
            rows = rows[rows["target"].isin(targets[:_MOST_LOOPS])]
            size = (10, 2.6 + 0.3 * len(self.varying))
            figure = plots.facets(
                plots.nested_loop, self._alone(rows), measure, by="target", size=size, columns=1
            )
            caption = f"{title} in every scenario. The grey steps show each key's value."
            yield Plot(f"nested-loop-{measure}", caption + self._some_of(rows, targets), figure)

    def _against(
        self, rows: pd.DataFrame, x: str, ranked: list[str], title: str
    ) -> tuple[Plot, bool]:
        """The plot of a measure against a key, and whether it has every scenario."""
        measure = rows["measure"].iloc[0]
        sample = keys_of_sample(rows, self.varying, self._sampled)
        rows, by, fixed = self._panels(rows, [x, *sample], ranked)
        has_axis = rows[x].notna().groupby(group_numbers(rows, by)).transform("any")
        is_whole = not fixed and bool(has_axis.all())
        rows = rows[has_axis] if has_axis.any() else rows
        in_panels = rows.groupby(group_numbers(rows, by))
        unshown = [
            self._names.key(key)
            for key in self.varying
            if key != x and in_panels[key].nunique(dropna=False).max() > 1
        ]
        at = describe(self._results, self._names, fixed)
        sentences = [f"{title} against {self._names.key(x)}{f', at {at}' if at else ''}."]
        if sample:
            average = "A curve" if x in self._sampled else "A dash"
            over = f", over {', '.join(unshown)}" if unshown else ""
            sentences.append(f"Each point is a scenario. {average} is a method's average{over}.")
        elif unshown:
            sentences.append(f"Points that differ in {', '.join(unshown)} too are not joined.")
        if len(rows) < len(has_axis):
            sentences.append(f"Panels to which {self._names.key(x)} does not apply are left out.")
        has_bars = not sample or in_panels.size().max() <= MOST_BARS
        caption = " ".join([*sentences, self._marks(rows, has_bars=has_bars)]).strip()
        if measure == "rejection_rate" and rows["value"].max() > 0.3:
            figure = plots.facets(plots.power_curve, self._alone(rows), x=x, by=by)
            return Plot("power-curve", caption, figure), is_whole
        figure = plots.facets(plots.line, self._alone(rows), measure, x=x, by=by)
        return Plot(f"line-{measure}", caption, figure), is_whole

    def _panels(
        self, rows: pd.DataFrame, inside: list[str], ranked: list[str]
    ) -> tuple[pd.DataFrame, list[str], dict[str, Any]]:
        """The rows to draw, the keys that make panels, and the keys held at a middle value.

        The keys `inside` vary within a panel. The weakest of the others are held, if there is no
        room for their panels.
        """
        by = ["target"] if rows["target"].nunique() > 1 else []
        fixed = {}
        outside = [k for k in ranked if k not in inside and not is_determined(rows, k, inside)]
        fits = group_numbers(rows, [*by, *outside]).max() < _MOST_PANELS
        most = _MOST_PANELS if fits or by else _FEWER_PANELS
        for key in outside:
            if is_determined(rows, key, [*inside, *by]):
                continue
            if group_numbers(rows, [*by, key]).max() < most:
                by.append(key)
            else:
                levels = rows[key].dropna().unique().tolist()
                fixed[key] = levels[(len(levels) - 1) // 2]
                kept = rows[key] == fixed[key]
                # Scenarios to which the key does not apply stay, unless only it tells them apart.
                with_others = rows[kept | rows[key].isna()]
                others = [*inside, *by, *(k for k in ranked if k not in fixed)]
                rows = with_others if is_determined(with_others, key, others) else rows[kept]
        # A key that the panels determine adds none of its own, and belongs in their titles.
        titled = [key for key in varying(rows, ranked) if is_determined(rows, key, by)]
        keys = [key for key in ("target", *self.varying) if key in (*by, *titled)]
        return rows, keys, {key: level for key, level in fixed.items() if rows[key].notna().any()}

    def _marks(self, rows: pd.DataFrame, *, has_bars: bool) -> str:
        sentences = ["Bars are 95% Monte Carlo intervals."] if has_bars else []
        if nominal(self._results, rows).notna().any():
            sentences.append("A dashed line is the ideal value.")
        return " ".join(sentences)

    def _some_of(self, rows: pd.DataFrame, targets: list[str], room: int = _MOST_METHODS) -> str:
        """Says which targets and methods are not in these rows. `room` is that for methods."""
        words = ""
        if (shown := rows["target"].nunique()) < len(targets):
            words += f" These are {shown} of {len(targets):,} targets; target=NAME selects others."
        if room <= (shown := rows["method"].nunique()) < len(self._methods):
            words += (
                f" These are {shown} of {len(self._methods):,} methods; method=NAME selects others."
            )
        return words

    def _heat_map(self, rows: pd.DataFrame) -> Iterator[Plot]:
        """Over the two strongest keys, unless the one follows from the other in a grid."""
        measure, target = rows[["measure", "target"]].iloc[0]
        methods = rows["method"].unique()[:_MOST_SIDE_BY_SIDE]
        rows = rows[(rows["target"] == target) & rows["method"].isin(methods)]
        keys = varying(rows, self._ranked(rows))
        if len(keys) < 2 or (
            keys[1] not in self._sampled and is_determined(rows, keys[1], keys[:1])
        ):
            return
        if rows[keys[:2]].isna().any(axis=1).all():  # as with the keys of two models
            return
        x, y = sorted(keys[:2], key=lambda key: rows[key].nunique())
        figure = plots.facets(
            plots.heat_map, self._alone(rows), measure, x=x, y=y, by="method", size=(4, 3.2)
        )
        names = self._names
        averaged = f", averaged over {', '.join(map(names.key, keys[2:]))}" if keys[2:] else ""
        caption = (
            f"{names.measure(measure)} for {names.of(target)} by {names.key(x)} and "
            f"{names.key(y)}{averaged}.{self._some_of(rows, [], _MOST_SIDE_BY_SIDE)}"
        )
        yield Plot(f"heat-map-{measure}", caption, figure)

    def _of_replicates(self) -> Iterator[Plot]:
        """For the scenario and target whose coverage is furthest off, or else for the first."""
        rows = self._rows[kinds(self._results, self._rows).isin(["number", "element"])]
        coverage, means = (rows[rows["measure"] == name] for name in ("coverage", "mean"))
        gap = (coverage["value"] - nominal(self._results, coverage).fillna(1)).abs()
        worst = coverage.loc[[gap.idxmax()]] if len(coverage) else means.head(1)
        if worst.empty:
            return
        cell = worst[[*self._results.grid_keys, "target"]]
        at, own = describe(self._results, self._names, cell.to_dict("records")[0]), rows.merge(cell)
        if len(coverage):
            with_intervals = own.loc[own["measure"] == "coverage", "method"]
            methods = [
                *dict.fromkeys([*with_intervals[: _MOST_SIDE_BY_SIDE - 1], *worst["method"]])
            ]
            shown = self._alone(own[own["method"].isin(methods)])
            figure = plots.facets(plots.zip_plot, shown, by="method", size=(3.4, 3.2))
            caption = (
                f"The intervals at {at}, where coverage is furthest from nominal, ranked by "
                "how near they come to missing. The misses should begin at the dashed line."
            )
            caption += self._some_of(shown.summary, [], _MOST_SIDE_BY_SIDE - 1)
            yield Plot("zip", caption, figure)
        if (own["measure"] == "mean").any():
            own = self._of_first_methods(own)
            figure = plots.facets(plots.distribution, self._alone(own))
            yield Plot("distribution", f"The estimates at {at}.{self._some_of(own, [])}", figure)


def _subject(rows: pd.DataFrame) -> bytes:
    """Tells apart the sets of rows of one summary."""
    return rows.index.to_numpy().tobytes()
