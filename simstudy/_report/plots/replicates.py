"""Plots of one scenario's replicates."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._report.levels import nominal
from simstudy._report.plots.common import (
    COLOURS,
    GREY,
    NothingToDraw,
    Where,
    axes,
    label_of,
    legend,
    prepared,
    rows_of,
    style,
)
from simstudy._results.labels import levels_in
from simstudy._results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INTERVALS = 1000
_WILD = 20  # interquartile ranges from the other methods


def zip_plot(results: Stored, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
    """One method's intervals less the truth, ranked by how near they come to missing it.

    Those that miss stand at the top, and should begin at the dashed line (Morris et al. 2019).

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, _ = prepared(results, "coverage", where)
    summary = rows_of(results, "coverage", where, [])
    rows = replicates_of(results, summary).dropna(subset="covered")
    ax = axes(ax, results)
    lower, upper = ((rows[side] - rows["truth"]).to_numpy() for side in ("lower", "upper"))
    finite = np.r_[lower, upper, 0][np.isfinite(np.r_[lower, upper, 0])]
    left, right = np.quantile(finite, [0.001, 0.999]) + np.array([-0.05, 0.05]) * (
        finite.std() or 1
    )
    lower, upper = np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf)
    lower, upper = lower.clip(-1e300), upper.clip(max=1e300)
    with np.errstate(all="ignore"):
        width = np.where(upper - lower < 1e299, upper - lower, 1)
        order = np.argsort(np.maximum(lower, -upper) / width, kind="stable")
    ranks = np.unique(np.linspace(0, len(order) - 1, _MOST_INTERVALS).astype(int))
    covered = rows["covered"].to_numpy(bool)
    for holds, colour, label in ((True, COLOURS[5], "covers"), (False, COLOURS[1], "misses")):
        shown = ranks[covered[order[ranks]] == holds]
        ends = (side[order[shown]].clip(left, right) for side in (lower, upper))
        ax.hlines((shown + 1) / len(order), *ends, color=colour, linewidth=0.7, label=label)
    ax.axvline(0, color="black", linewidth=0.8)
    for level in nominal(results, summary).dropna():
        ax.axhline(level, color=GREY, linestyle="--", linewidth=0.8)
    ax.set(
        xlabel="Interval − truth", ylabel="Share of replicates", xlim=(left, right), ylim=(0, 1.01)
    )
    legend(ax)
    return ax


def distribution(results: Stored, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
    """A histogram of each method's estimates, less the truth where that varies.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, _ = prepared(results, "mean", where)
    rows = replicates_of(results, rows_of(results, "mean", where, ["method"])).dropna(
        subset="estimate"
    )
    ax, truths = axes(ax, results), rows["truth"].dropna().unique()
    values = rows["estimate"] - rows["truth"] if len(truths) > 1 else rows["estimate"]
    low, high = (
        values.quantile([0.002, 0.998]) if len(values) > 500 else (values.min(), values.max())
    )
    # The scale is that of the usual method, so that one wild one does not squeeze the others.
    quartiles = values.groupby(rows["method"]).quantile([0.25, 0.75]).unstack()
    if spread := (quartiles[0.75] - quartiles[0.25]).quantile(0.5, interpolation="lower"):
        centres = quartiles.mean(axis=1)
        centres = centres[(centres - centres.median()).abs() <= _WILD * spread]
        if len(centres):
            low, high = max(low, centres.min() - 5 * spread), min(high, centres.max() + 5 * spread)
    count = int(np.clip(np.sqrt(len(rows) / rows["method"].nunique()), 5, 50))
    bins = _bins(values, low, high, count)
    dashes = itertools.cycle(["-", "--", ":", "-."])  # methods may share their estimates
    for method, own in values.groupby(rows["method"], sort=False):
        look = {
            "color": style(results, method)["color"],
            "linestyle": next(dashes),
            "linewidth": 1.4,
        }
        ax.stairs(
            np.histogram(own, bins)[0] / len(own) * np.diff(bins)[0] / np.diff(bins),
            bins,
            label=label_of(results, "method", method),
            **look,
        )
    if len(truths):
        ax.axvline(
            truths[0] if len(truths) == 1 else 0,
            color=GREY,
            linestyle="--",
            linewidth=0.8,
            label="truth",
        )
    ax.set(
        xlabel="Estimate − truth" if len(truths) > 1 else "Estimate", ylabel="Share of replicates"
    )
    ax.locator_params(axis="x", nbins=6)
    legend(ax)
    return ax


def _bins(values: pd.Series, low: float, high: float, count: int) -> np.ndarray:
    """About `count` bins. For whole numbers, all but the last have room for equally many."""
    if not low < high:
        return values.iloc[0] + np.array([-0.5, 0.5])
    if (values % 1 != 0).any():
        return np.linspace(low, high, count + 1)
    if values.max() - values.min() <= 1.5 * (high - low):
        low, high = values.min(), values.max()
    low, levels = np.floor(low), int(np.ceil(high) - np.floor(low)) + 1
    least = -(-levels // count)
    # A width that divides the range is best. Otherwise the last bin is narrower.
    even = (width for width in range(least, least + min(least, 1000) + 1) if levels % width == 0)
    width = next(even, least)
    return low - 0.5 + np.r_[np.arange(0, levels, width), levels]


def replicates_of(results: Stored, summary: pd.DataFrame) -> pd.DataFrame:
    """The replicates behind these rows of a summary."""
    keys = [*results.manifest["grid_keys"], "target", "method"]
    rows = results.source.replicates({key: levels_in(summary[key]) for key in keys})
    if rows["curve_points"].notna().any():
        raise NothingToDraw("a curve is stored as its average, so its replicates cannot be drawn")
    return rows
