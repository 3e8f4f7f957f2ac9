"""A measure against one key. Error bars are 95% Monte Carlo intervals, and Wilson's for a share."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy._report.keys import is_numeric, sampled_keys, varying
from simstudy._report.levels import stated
from simstudy._report.names import Names, names_of
from simstudy._report.plots.common import (
    GREY,
    Where,
    axes,
    error_bars,
    keep_in_scale,
    legend,
    level_labels,
    literal,
    mark_nominal,
    prepared,
    rows_of,
    style,
    title_of,
)
from simstudy._report.plots.positions import lay_out
from simstudy._report.plots.smoother import smooth
from simstudy._report.rich import joined
from simstudy._results.labels import group_numbers
from simstudy._results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS = 200  # among the points of a sampled design


def line(
    results: Stored, measure: str, *, x: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """A measure against one grid key, with a line for each method.

    Points that differ in another key are not joined, and the axis names that key. A sampled design
    gets a point for each scenario, and a smooth curve that averages over the other sampled keys.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    measure: its name, or a function of one cell's replicates.
    x: the grid key along the horizontal axis.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, measure = prepared(results, measure, where, x)
    return _draw(results, _rows(results, measure, x, where), x, axes(ax, results))


def power_curve(
    results: Stored, *, x: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """The rejection rate against one grid key, from 0 to 1, with the stated size marked.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    x: the grid key along the horizontal axis.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, measure = prepared(results, "rejection_rate", where, x)
    rows = _rows(results, measure, x, where)
    ax = _draw(results, rows, x, axes(ax, results))
    for size in stated(results, rows, "alpha").unique():
        ax.axhline(size, color=GREY, linestyle="--", linewidth=0.8)
    ax.set_ylim(-0.02, 1.02)
    return ax


def _rows(results: Stored, measure: str, x: str, where: Where) -> pd.DataFrame:
    return rows_of(results, measure, where, [x, "method", *sampled_keys(results)])


def _draw(results: Stored, rows: pd.DataFrame, x: str, ax: "Axes") -> "Axes":
    names, keys = names_of(results), varying(rows, results.grid_keys)
    sampled = [key for key in sampled_keys(results) if key in keys]
    unshown = [key for key in keys if key != x]
    places, ticks = lay_out(rows[x], names, is_sampled=x in sampled)
    rows = rows.assign(_place=places if x in sampled else places + _shifts(places, rows["method"]))
    methods = rows["method"].unique().tolist()
    labels = dict(zip(methods, level_labels(names, "method", methods), strict=True))
    for method, own in rows.groupby("method", sort=False):
        own, look = own.sort_values("_place"), {"label": labels[method], **style(results, method)}
        if sampled:
            _draw_cloud(ax, own, look, len(rows))
            _draw_average(ax, own, look, is_smooth=own[x].notna() & (x in sampled))
        else:
            _draw_series(ax, own, look, x, unshown)
    is_long = sum(map(len, ticks.values())) > 32 and not is_numeric(rows[x])
    slant: Any = {"rotation": 30, "ha": "right"} if is_long else {}
    ax.set_xticks([*ticks], [*ticks.values()], **slant)
    mark_nominal(ax, results, rows)
    keep_in_scale(ax, results, rows, rows["_place"])
    ax.set(xlabel=_axis_label(names, x, unshown), ylabel=title_of(results, rows))
    legend(ax)
    return ax


def _shifts(places: pd.Series, methods: pd.Series) -> np.ndarray:
    """Set the methods a little apart, so that their bars do not hide each other."""
    codes, names = pd.factorize(methods)
    levels, gap = np.unique(places), 0.1
    if len(levels) > 1:
        gap = min(np.diff(levels).min() / (2 * len(names)), np.ptp(levels) / 80)
    return gap * (codes - (len(names) - 1) / 2)


def _draw_series(
    ax: "Axes", rows: pd.DataFrame, look: dict[str, Any], x: str, unshown: list[str]
) -> None:
    """Join the points that differ in `x` alone."""
    joinable = rows[rows[x].notna() & is_numeric(rows[x])]
    is_one_line = len(joinable) == len(rows) and not unshown
    ax.errorbar(
        rows["_place"],
        rows["value"],
        error_bars(rows),
        linestyle="-" if is_one_line else "",
        linewidth=1.1,
        markersize=4,
        capsize=2,  # since a legend keeps clear of caps, and not of bare bars
        **look,
    )
    if not is_one_line:
        for _, part in joinable.groupby(group_numbers(joinable, unshown)):
            if len(part) > 1:
                ax.plot(part["_place"], part["value"], color=look["color"], linewidth=1.1)


def _draw_cloud(ax: "Axes", rows: pd.DataFrame, look: dict[str, Any], crowd: int) -> None:
    """The more points a panel has, the smaller and fainter they are."""
    ax.errorbar(
        rows["_place"],
        rows["value"],
        error_bars(rows) if crowd <= MOST_BARS else None,
        linestyle="",
        elinewidth=0.5,
        markersize=np.clip(40 / np.sqrt(crowd), 1.2, 3.5),
        markeredgewidth=0,
        alpha=np.clip(15 / np.sqrt(crowd), 0.15, 0.6),
        rasterized=crowd > 5000,
        color=look["color"],
        marker=look["marker"],
    )


def _draw_average(
    ax: "Axes", rows: pd.DataFrame, look: dict[str, Any], *, is_smooth: pd.Series
) -> None:
    """A curve along a sampled key, and elsewhere a dash at the mean of each column of points."""
    is_finite = np.isfinite(rows["value"])
    along, columns = rows[is_finite & is_smooth], rows[is_finite & ~is_smooth]
    curve = smooth(along["_place"].to_numpy(float), along["value"].to_numpy(float))
    ax.plot(*curve, color=look["color"], label=look["label"], linewidth=1.8, zorder=3)
    if len(columns):
        means = columns.groupby("_place")["value"].mean()
        ax.plot(means, "_", color=look["color"], markersize=14, markeredgewidth=2, zorder=3)


def _axis_label(names: Names, x: str, unshown: list[str]) -> str:
    if not unshown:
        return literal(names.key(x))
    others = textwrap.shorten(", ".join(map(names.key, unshown)), 40, placeholder=" and others")
    return literal(names.key(x)) + "\n" + literal(joined("(points also differ in ", others, ")"))
