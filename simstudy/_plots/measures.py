"""Plots of the summary. Error bars are 95% Monte Carlo intervals, and Wilson's for a share."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._config.grid import spelt
from simstudy._plots.common import (
    GREY,
    Where,
    axes,
    error_bars,
    legend,
    literal,
    mark_nominal,
    rows_of,
    style,
    title_of,
)
from simstudy._report.levels import nominal
from simstudy._results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12


def line(
    results: Results, measure: str, *, x: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """A measure against one grid key, with a line for each method."""
    rows, ax = rows_of(results, measure, where, [x, "method"]), axes(ax)
    numeric = rows[x].dtype.kind in "if" and np.isfinite(rows[x]).all()
    levels = sorted(rows[x].unique()) if numeric else list(rows[x].unique())
    places = np.array(levels, dtype=float) if numeric else np.arange(len(levels), dtype=float)
    methods = rows.groupby("method", sort=False)
    gap = (
        min(np.diff(places).min() / (2 * len(methods)), np.ptp(places) / 80)
        if len(places) > 1
        else 0.1
    )
    for number, (method, own) in enumerate(methods):
        own = own.assign(place=own[x].map(dict(zip(levels, places, strict=True)))).sort_values(
            "place"
        )
        ax.errorbar(
            own["place"] + gap * (number - (len(methods) - 1) / 2),
            own["value"],
            error_bars(own),
            label=literal(method),
            linestyle="-" if numeric else "",
            linewidth=1.1,
            markersize=4,
            **style(results, method),
        )
    crowded = len(places) > 1 and np.diff(places).min() < np.ptp(places) / _MOST_TICKS
    if not (numeric and crowded):
        ax.set_xticks(places, [literal(level) for level in levels])
    mark_nominal(ax, results, rows)
    ax.set(xlabel=literal(x), ylabel=title_of(measure))
    legend(ax)
    return ax


def power_curve(
    results: Results, *, x: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """The rejection rate against one grid key, from 0 to 1, with the stated size marked."""
    ax = line(results, "rejection_rate", x=x, where=where, ax=ax)
    ax.axhline(results.manifest["study"]["alpha"], color=GREY, linestyle="--", linewidth=0.8)
    ax.set_ylim(-0.02, 1.02)
    return ax


def lollipop(
    results: Results, measure: str, *, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """A stem from the nominal level, or from zero, for each scenario and method."""
    rows, ax = rows_of(results, measure, where, [*results.grid_keys, "method"]), axes(ax)
    keys = _varying(results, rows)
    names = [spelt(labels) for labels in rows[keys].to_dict("records")] if keys else rows["method"]
    place, labels = pd.factorize(pd.Series(names))
    number, methods = pd.factorize(rows["method"])
    offset = 0.7 * ((number + 0.5) / len(methods) - 0.5) if keys else 0
    rows = rows.assign(y=place + offset, base=nominal(results, rows).fillna(0))
    for method, own in rows.groupby("method", sort=False):
        look = style(results, method)
        ax.hlines(
            own["y"], own["base"], own["value"], color=look["color"], linewidth=0.7, alpha=0.5
        )
        ax.errorbar(
            own["value"],
            own["y"],
            xerr=error_bars(own),
            label=literal(method),
            linestyle="",
            markersize=4,
            capsize=2,
            **look,
        )
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels], fontsize="small")
    ax.set(xlabel=title_of(measure), ylim=(len(labels) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=5)
    mark_nominal(ax, results, rows, upright=True)
    legend(ax)
    return ax


def nested_loop(
    results: Results, measure: str, *, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """Every scenario in turn, over steps that show each key (Rücker & Schwarzer 2014)."""
    rows, ax = rows_of(results, measure, where, [*results.grid_keys, "method"]), axes(ax)
    keys = _varying(results, rows)
    rows = rows.assign(place=rows.groupby(keys, sort=False).ngroup() if keys else 0)
    scenarios = rows.drop_duplicates("place")
    edges = np.arange(len(scenarios) + 1)
    width = 1.1 if len(scenarios) < 300 else 0.4

    def steps(values: np.ndarray, **look: object) -> None:
        ax.plot(edges, [*values, values[-1]], drawstyle="steps-post", **look)  # type: ignore[arg-type]

    for method, own in rows.groupby("method", sort=False):
        values = own.set_index("place")["value"].reindex(edges[:-1]).to_numpy()
        steps(
            values,
            label=literal(method),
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
        shown = [*levels[:5], "…", levels[-1]] if len(levels) > 7 else levels
        ax.text(
            0,
            floor + 0.48 * band,
            literal(f" {key}: {', '.join(map(str, shown))}"),
            fontsize="x-small",
        )
    ax.set(
        yticks=ticks,
        ylim=(low - band * (len(keys) + 0.2), high),
        xticks=[],
        xlim=(0, len(scenarios)),
    )
    ax.set(xlabel=f"{len(scenarios):,} scenarios", ylabel=title_of(measure))
    legend(ax)
    return ax


def heat_map(
    results: Results, measure: str, *, x: str, y: str, where: Where = None, ax: "Axes | None" = None
) -> "Axes":
    """A measure over two keys, averaged over any other grid keys. White is the nominal level."""
    rows, ax = rows_of(results, measure, where, [*results.grid_keys, x, y]), axes(ax)
    table = rows.pivot_table("value", y, x, sort=False)
    # The colours span every method, so that panels can be compared.
    others = {key: value for key, value in (where or {}).items() if key != "method"}
    everyone = rows_of(results, measure, others, [*results.grid_keys, "method", x, y])
    means = everyone.groupby(list({"method", x, y}))["value"].mean()
    means = means[np.isfinite(means)]
    centres = nominal(results, rows).dropna().unique()
    if len(centres) == 1:
        reach = (means - centres[0]).abs().max() or 1
        colours = {"cmap": "PuOr", "vmin": centres[0] - reach, "vmax": centres[0] + reach}
    else:
        colours = {"cmap": "cividis", "vmin": means.min(), "vmax": means.max()}
    image = ax.imshow(table, aspect="auto", origin="lower", interpolation="nearest", **colours)
    for axis, levels in ((ax.xaxis, table.columns), (ax.yaxis, table.index)):
        every = -(-len(levels) // _MOST_TICKS)
        axis.set_ticks(range(0, len(levels), every), [literal(level) for level in levels[::every]])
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
    averaged = set(_varying(results, rows)) - {x, y}
    bar = ax.figure.colorbar(image, ax=ax, label=title_of(measure) + ", averaged" * bool(averaged))
    if len(centres) == 1 and (span := [*means, centres[0]]) and min(span) < max(span):
        bar.ax.set_ylim(min(span), max(span))
    ax.set(xlabel=literal(x), ylabel=literal(y))
    return ax


def _varying(results: Results, rows: pd.DataFrame) -> list[str]:
    return [key for key in results.grid_keys if rows[key].nunique() > 1]
