"""Plots of the summary. Error bars are 95% Monte Carlo intervals, and Wilson's for a share."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy._report.levels import nominal, stated
from simstudy._report.pivot import names_of
from simstudy._report.plots.common import (
    GREY,
    Where,
    axes,
    error_bars,
    keep_in_scale,
    label_of,
    legend,
    literal,
    mark_nominal,
    prepared,
    rows_of,
    style,
    tame_limits,
    title_of,
    varying,
)
from simstudy._report.rich import joined
from simstudy._results.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12


def line(
    results: Stored, measure: str, *, x: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """A measure against one grid key, with a line for each method.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    measure: its name, or a function of one cell's replicates.
    x: the grid key along the horizontal axis.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, measure = prepared(results, measure, where, x)
    rows = rows_of(results, measure, where, [x, "method"])
    ax = axes(ax, results)
    numeric = rows[x].dtype.kind in "if" and np.isfinite(rows[x]).all()
    levels = sorted(rows[x].unique()) if numeric else list(rows[x].unique())
    places = np.array(levels, dtype=float) if numeric else np.arange(len(levels), dtype=float)
    methods = rows.groupby("method", sort=False)
    gap = (
        min(np.diff(places).min() / (2 * len(methods)), np.ptp(places) / 80)
        if len(places) > 1
        else 0.1
    )
    shifts = gap * (methods.ngroup() - (len(methods) - 1) / 2)
    rows = rows.assign(place=rows[x].map(dict(zip(levels, places, strict=True))) + shifts)
    for method, own in rows.groupby("method", sort=False):
        own = own.sort_values("place")
        ax.errorbar(
            own["place"],
            own["value"],
            error_bars(own),
            label=label_of(results, "method", method),
            linestyle="-" if numeric else "",
            linewidth=1.1,
            markersize=4,
            **style(results, method),
        )
    crowded = len(places) > 1 and np.diff(places).min() < np.ptp(places) / _MOST_TICKS
    if not (numeric and crowded):
        ticks = [label_of(results, x, level) for level in pd.Series(levels).tolist()]
        slant: Any = (
            {"rotation": 30, "ha": "right"} if sum(map(len, ticks)) > 32 and not numeric else {}
        )
        ax.set_xticks(places, ticks, **slant)
    mark_nominal(ax, results, rows)
    keep_in_scale(ax, results, rows, rows["place"])
    ax.set(xlabel=literal(names_of(results).key(x)), ylabel=title_of(results, rows))
    legend(ax)
    return ax


def power_curve(
    results: Stored, *, x: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """The rejection rate against one grid key, from 0 to 1, with the stated size marked.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    x: the grid key along the horizontal axis.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    ax = line(results, "rejection_rate", x=x, where=where, ax=ax)
    results, measure = prepared(results, "rejection_rate", where, x)
    for size in stated(results, rows_of(results, measure, where, [x, "method"]), "alpha").unique():
        ax.axhline(size, color=GREY, linestyle="--", linewidth=0.8)
    ax.set_ylim(-0.02, 1.02)
    return ax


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
    keys = varying(results, rows)
    rows = rows.assign(place=rows.groupby(keys, sort=False).ngroup() if keys else 0)
    scenarios = rows.drop_duplicates("place")
    edges = np.arange(len(scenarios) + 1)
    limits, names = tame_limits(results, rows), names_of(results)
    width = 1.1 if len(scenarios) < 300 else 0.4

    def steps(values: np.ndarray, **look: object) -> None:
        ax.plot(edges, [*values, values[-1]], drawstyle="steps-post", **look)  # type: ignore[arg-type]

    for method, own in rows.groupby("method", sort=False):
        values = own.set_index("place")["value"].reindex(edges[:-1]).to_numpy()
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
        steps(floor + 0.4 * band * codes / (len(levels) - 1), color=GREY, linewidth=0.6 * width)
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

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    measure: its name, or a function of one cell's replicates.
    x, y: the grid keys across and up.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    ax: the Matplotlib axes to draw on, which are returned. By default new ones are made.
    """
    results, measure = prepared(results, measure, where, x, y)
    rows = rows_of(results, measure, where, [*results.grid_keys, x, y])
    ax = axes(ax, results)
    table = rows.pivot_table("value", y, x, sort=False)
    # The colours span every method, so that panels can be compared.
    others = {key: value for key, value in (where or {}).items() if key != "method"}
    everyone = rows_of(results, measure, others, [*results.grid_keys, "method", x, y])
    means = everyone.groupby(list({"method", x, y}))["value"].mean()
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
    for axis, key, levels in ((ax.xaxis, x, table.columns), (ax.yaxis, y, table.index)):
        every = -(-len(levels) // _MOST_TICKS)
        axis.set_ticks(
            range(0, len(levels), every),
            [label_of(results, key, level) for level in levels[::every].tolist()],
        )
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
    averaged = ", averaged" if rows.duplicated([x, y]).any() else ""
    bar = ax.figure.colorbar(image, ax=ax, label=title_of(results, rows) + averaged)
    if len(centres) == 1:
        span = [*means, centres[0]]
        if min(span) < max(span):
            bar.ax.set_ylim(min(span), max(span))
    ax.set(xlabel=literal(names_of(results).key(x)), ylabel=literal(names_of(results).key(y)))
    return ax
