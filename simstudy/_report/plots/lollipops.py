"""Lollipop plots, as in Morris, White & Crowther (2019), Figure 6."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from simstudy._errors import StudyError
from simstudy._measures.table import PROPORTIONS
from simstudy._report.keys import varying
from simstudy._report.levels import nominal
from simstudy._report.plots.common import (
    Where,
    axes,
    error_bars,
    keep_in_scale,
    label_of,
    legend,
    mark_figure,
    mark_nominal,
    prepared,
    rows_of,
    scenario_label,
    style,
    title_of,
)
from simstudy._results.labels import group_numbers
from simstudy._results.provide import provide
from simstudy._results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 4  # scenarios side by side
_PAGE_INCHES = 6.3


@overload
def lollipop(
    results: Stored, measure: str, *, where: Where = ..., ax: "Axes | None" = ...
) -> "Axes": ...
@overload
def lollipop(
    results: Stored, measure: Sequence[Any], *, where: Where = ..., ax: "Axes | None" = ...
) -> "Figure": ...
def lollipop(
    results: Stored, measure: Any, *, where: Where = None, ax: "Axes | None" = None
) -> Any:
    """A stem from the nominal level, or from zero, for each scenario and method.

    A list of measures gives a figure, with a row of panels for each measure and a column for each
    scenario. With more than four scenarios each measure has one panel. They take the place of `ax`.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    measure: one measure, or a list of them.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    """
    if not isinstance(measure, list | tuple):
        results, measure = prepared(results, measure, where)
        return _stems(results, _rows(results, measure, where), axes(ax, results))
    if not measure:
        raise StudyError("lollipop needs a measure")
    results, measures = provide(results, measure, where or (), (where or {}).get("target"))
    each = [_rows(results, name, where) for name in measures]
    whole = pd.concat(each, keys=range(len(each)))
    keys = varying(whole, results.grid_keys)
    whole = whole.assign(_scenario=group_numbers(whole, keys))
    each = [whole.loc[place] for place in range(len(each))]
    scenarios = whole[keys].drop_duplicates().to_dict("records") if keys else [{}]
    if len(scenarios) > _MOST_COLUMNS:
        return _side_by_side(results, each, len(scenarios) * whole["method"].nunique(), ax)
    return _in_columns(results, each, scenarios, ax)


def _rows(results: Stored, measure: str, where: Where) -> pd.DataFrame:
    return rows_of(results, measure, where, [*results.grid_keys, "method"])


def _panels(
    ax: "Axes | None", shape: tuple[int, int], size: tuple[float, float], **shared: Any
) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False, **shared)
    figure, place = ax.figure, ax.get_subplotspec()
    assert place
    ax.remove()
    return figure, place.subgridspec(*shape).subplots(squeeze=False, **shared)


def _in_columns(
    results: Stored, each: list[pd.DataFrame], scenarios: list[dict[str, Any]], ax: "Axes | None"
) -> "Figure":
    methods = [*pd.concat(each)["method"].unique()]
    size = _PAGE_INCHES, len(each) * (0.62 + 0.19 * len(methods)) + 0.3
    figure, panels = _panels(ax, (len(each), len(scenarios)), size, sharex="row", sharey=True)
    for rows, line in zip(each, panels, strict=True):
        for scenario, panel in enumerate(line):
            own = rows[rows["_scenario"] == scenario]
            if len(own):
                _draw(results, own.assign(_y=own["method"].map(methods.index)), panel)
            panel.spines[["top", "right"]].set_visible(False)
    for levels, panel in zip(scenarios, panels[0], strict=True):
        panel.set_title(scenario_label(results, levels), fontsize="medium")
    panels[0, 0].set_yticks(range(len(methods)), [label_of(results, "method", m) for m in methods])
    panels[0, 0].set_ylim(len(methods) - 0.4, -0.6)
    mark_figure(figure, (), results)
    return figure


def _side_by_side(
    results: Stored, each: list[pd.DataFrame], stems: int, ax: "Axes | None"
) -> "Figure":
    size = max(_PAGE_INCHES, 1.8 + 2.1 * len(each)), 1.2 + 0.14 * stems
    figure, (panels,) = _panels(ax, (1, len(each)), size, sharey=True)
    entries: dict[str, Any] = {}
    for rows, panel in zip(each, panels, strict=True):
        _stems(results, rows, panel, pd.concat(each)).get_legend().remove()  # type: ignore[union-attr]
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    place = "outside upper center" if ax is None else "upper center"
    figure.legend(entries.values(), entries, loc=place, ncols=min(len(entries), 5), frameon=False)
    mark_figure(figure, (), results)
    return figure


def _stems(
    results: Stored, rows: pd.DataFrame, ax: "Axes", whole: pd.DataFrame | None = None
) -> "Axes":
    """`whole` has the rows of all the panels that share this one's scenarios."""
    whole = rows if whole is None else whole
    keys = varying(whole, results.grid_keys)
    methods = [*whole["method"].unique()]
    lines = whole[keys or ["method"]].drop_duplicates()
    places = rows[lines.columns].merge(lines.assign(_place=range(len(lines))), how="left")["_place"]
    offset = 0.7 * ((rows["method"].map(methods.index) + 0.5) / len(methods) - 0.5) if keys else 0
    _draw(results, rows.assign(_y=places.to_numpy() + offset), ax)
    labels = [scenario_label(results, line) for line in lines.to_dict("records")]
    ax.set_yticks(range(len(lines)), labels, fontsize="small")
    ax.set_ylim(len(lines) - 0.5, -0.5)
    legend(ax)
    return ax


def _draw(results: Stored, rows: pd.DataFrame, ax: "Axes") -> None:
    rows = rows.assign(_base=nominal(results, rows).fillna(0))
    for method, own in rows.groupby("method", sort=False):
        look = style(results, method)
        ax.hlines(
            own["_y"], own["_base"], own["value"], color=look["color"], linewidth=0.8, alpha=0.5
        )
        ax.errorbar(
            own["value"],
            own["_y"],
            xerr=error_bars(own),
            label=label_of(results, "method", method),
            linestyle="",
            markersize=4,
            capsize=2,
            **look,
        )
    ax.set_xlabel(title_of(results, rows))
    ax.locator_params(axis="x", nbins=5 if rows["measure"].iloc[0] in PROPORTIONS else 4)
    mark_nominal(ax, results, rows, upright=True)
    keep_in_scale(ax, results, rows, rows["_y"], upright=True)
