"""Plots that take in a whole grid."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._report.keys import is_logarithmic, is_numeric, sampled_keys, varying
from simstudy._report.levels import nominal
from simstudy._report.names import names_of
from simstudy._report.plots.common import (
    DOES_NOT_APPLY,
    GREY,
    Where,
    axes,
    label_of,
    legend,
    level_labels,
    literal,
    mark_nominal,
    prepared,
    rows_of,
    style,
    tame_limits,
    title_of,
)
from simstudy._report.plots.positions import MOST_TICKS
from simstudy._report.rich import joined
from simstudy._results.labels import group_numbers
from simstudy._results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def nested_loop(
    results: Stored, measure: str, *, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """Every scenario in turn, over steps that show each key (Rücker & Schwarzer 2014).

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    measure: its name, or a function of one cell's replicates.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, measure = prepared(results, measure, where)
    rows = rows_of(results, measure, where, [*results.grid_keys, "method"])
    ax = axes(ax, results)
    keys = varying(rows, results.grid_keys)
    rows = rows.assign(_place=group_numbers(rows, keys))
    scenarios = rows.drop_duplicates("_place")
    edges = np.arange(len(scenarios) + 1)
    limits, names = tame_limits(results, rows), names_of(results)
    width = 1.1 if len(scenarios) < 300 else 0.4

    def steps(values: np.ndarray, **look: object) -> None:
        ax.plot(edges, [*values, values[-1]], drawstyle="steps-post", **look)  # type: ignore[arg-type]

    for method, own in rows.groupby("method", sort=False):
        values = own.set_index("_place")["value"].reindex(edges[:-1]).to_numpy()
        steps(
            values.clip(*limits) if limits else values,
            label=label_of(results, "method", method),
            color=style(results, method)["color"],
            linewidth=width,
            alpha=0.85,
        )
    mark_nominal(ax, results, rows)
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    band = (high - low) * 0.14
    for depth, key in enumerate(keys, start=1):
        codes, levels = pd.factorize(scenarios[key])
        floor = low - band * depth
        heights = np.where(codes < 0, np.nan, codes / max(len(levels) - 1, 1))
        steps(floor + 0.4 * band * heights, color=GREY, linewidth=0.6 * width)
        words = [*names.levels(key, levels.tolist()).values()]
        shown = [*words[:5], "…", words[-1]] if len(words) > 7 else words
        ax.text(
            0,
            floor + 0.48 * band,
            literal(joined(" ", names.key(key), ": ", joined(*shown, between=", "))),
            fontsize="x-small",
        )
    ax.set(
        yticks=ticks,
        ylim=(low - band * (len(keys) + 0.2), high),
        xticks=[],
        xlim=(0, len(scenarios)),
    )
    cut = "; values beyond the scale are drawn at its edge" if limits else ""
    ax.set(xlabel=f"{len(scenarios):,} scenarios{cut}", ylabel=title_of(results, rows))
    legend(ax)
    return ax


def heat_map(
    results: Stored, measure: str, *, x: str, y: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """A measure over two keys, averaged over any other grid keys. White is the nominal level.

    A sampled key is cut into ranges.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    measure: its name, or a function of one cell's replicates.
    x, y: the grid keys across and up.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, measure = prepared(results, measure, where, x, y)
    rows = rows_of(results, measure, where, [*results.grid_keys, x, y])
    ax = axes(ax, results)
    # The colours span every method, so that panels can be compared.
    others = {key: value for key, value in (where or {}).items() if key != "method"}
    everyone = rows_of(results, measure, others, [*results.grid_keys, "method", x, y])
    across, x_labels = _cells(results, everyone[x])
    up, y_labels = _cells(results, everyone[y])
    means = everyone["value"].groupby([everyone["method"], up, across]).mean()
    table = means[rows["method"].iloc[0]].unstack()
    table = table.reindex(index=range(len(y_labels)), columns=range(len(x_labels)))
    means = means[np.isfinite(means)]
    if limits := tame_limits(results, everyone):
        means = means.clip(*limits)
    centres = nominal(results, rows).dropna().unique()
    if len(centres) == 1:
        reach = (means - centres[0]).abs().max() or 1
        colours = {"cmap": "PuOr", "vmin": centres[0] - reach, "vmax": centres[0] + reach}
    else:
        colours = {"cmap": "cividis", "vmin": means.min(), "vmax": means.max()}
    image = ax.imshow(table, aspect="auto", origin="lower", interpolation="nearest", **colours)
    for axis, labels in ((ax.xaxis, x_labels), (ax.yaxis, y_labels)):
        every = -(-len(labels) // MOST_TICKS)
        axis.set_ticks(range(0, len(labels), every), labels[::every])
    if sum(map(len, x_labels[:MOST_TICKS])) > 32:
        for label in ax.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right")
    if table.size <= 60 and table.shape[1] <= 7:
        for (row, column), value in np.ndenumerate(table.to_numpy()):
            if np.isfinite(value):
                dark = sum(image.cmap(image.norm(value))[:3]) < 1.4
                ink = "white" if dark else "black"
                ax.text(
                    column,
                    row,
                    f"{value:.3g}",
                    ha="center",
                    va="center",
                    fontsize="x-small",
                    color=ink,
                )
    averaged = ", averaged" if len(rows) > table.count().sum() else ""
    bar = ax.figure.colorbar(image, ax=ax, label=title_of(results, rows) + averaged)
    if len(centres) == 1:
        span = [*means, centres[0]]
        if min(span) < max(span):
            bar.ax.set_ylim(min(span), max(span))
    ax.set(xlabel=literal(names_of(results).key(x)), ylabel=literal(names_of(results).key(y)))
    return ax


def _cells(results: Stored, values: pd.Series) -> tuple[pd.Series, list[str]]:
    """For each value of a key the number of its row or column in a heat map, and their labels."""
    key = str(values.name)
    if key in sampled_keys(results) and values.nunique() > 1:
        count = int(np.clip(np.sqrt(values.nunique()) / 2, 2, 6))
        spread = np.geomspace if is_logarithmic(values.to_numpy(float)) else np.linspace
        edges = spread(values.min(), values.max(), count + 1)
        codes = pd.cut(values, edges, labels=False, include_lowest=True)
        labels = [f"{low:.3g} to {high:.3g}" for low, high in itertools.pairwise(edges)]
    else:
        numbers, levels = pd.factorize(values, sort=is_numeric(values))
        codes = pd.Series(numbers, values.index).where(values.notna())
        labels = level_labels(names_of(results), key, levels.tolist())
    if values.isna().any():
        codes, labels = codes.fillna(-1) + 1, [DOES_NOT_APPLY, *labels]
    return codes.astype(int), labels
