"""The plots of a page: the difference plot that opens it, and the axes of every plot of ratios."""

import contextlib
import gc
import math
import multiprocessing
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullFormatter

from estimators.subjects import summarise
from experiments.analyze._comparison import Comparison
from experiments.analyze._compiling import leave_signals_to_parent
from experiments.analyze._findings import Drawing, Floats
from experiments.analyze._words import literal
from experiments.analyze.report._advice import place_of, relied_on
from simstudy.extend import Plot

_BLUE, _ORANGE, _GREEN, _PURPLE, _GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#666666"
_MOST_LABELS, _CROWDED = 8, 1000
_MOST_POINTS, _SPOTS, _POINTS_AT_A_SPOT = 20_000, 200, 3  # the spots are along each axis
_LINE = 0.055  # the height of a label, as a share of the axes
_WIDEST = 300  # the logarithm of the largest number on an axis
_DOTS_PER_INCH = 130
# For each worker of a backend, as fewer are drawn sooner than it starts.
_LEAST_PLOTS = {"multiprocessing": 2, "loky": 10}
_ON_LOGARITHMS = " Readings and ratios are on logarithmic axes."


@dataclass(frozen=True)
class _Picture(Plot):
    """A plot whose figure may have been in another process, and of which only the PNG is left."""

    figure: Any = None
    png: bytes = b""


def plots(drawings: Sequence[tuple[Drawing, Comparison]], jobs: int | None) -> list[Plot]:
    """Each drawing of its comparison, ready for a page. They are shared among the cores.

    A forked worker starts at once, with the libraries loaded. Forking is safe only where it is the
    system's own way, and no other thread runs, as one does in a notebook.
    """
    can_fork = (
        multiprocessing.get_all_start_methods()[0] == "fork" and threading.active_count() == 1
    )
    backend = "multiprocessing" if can_fork else "loky"
    workers = max(min(jobs or joblib.cpu_count(), len(drawings) // _LEAST_PLOTS[backend]), 1)
    # Those with the most panels go first, so that the workers end together.
    order = sorted(range(len(drawings)), key=lambda place: -math.prod(drawings[place][0].shape))
    tasks = [joblib.wrap_non_picklable_objects(partial(_plot, *drawings[place])) for place in order]
    with joblib.parallel_config(backend, initializer=leave_signals_to_parent), _frozen_heap():
        parallel = joblib.Parallel(workers, batch_size=1, max_nbytes=None)
        drawn = dict(zip(order, parallel(joblib.delayed(task)() for task in tasks), strict=True))
    return [drawn[place] for place in range(len(drawings))]


@contextlib.contextmanager
def _frozen_heap() -> Iterator[None]:
    """joblib looks for garbage before it forks, and need not search all that has been imported."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _plot(drawing: Drawing, comparison: Comparison) -> Plot:
    caption = drawing.caption
    if _is_of_logarithms(drawing, comparison):
        caption += _ON_LOGARITHMS
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # from unusual labels
        png = Plot("plot", caption, figure_of(drawing, comparison)).png
    return _Picture("plot", caption, png=png)


def figure_of(drawing: Drawing, comparison: Comparison) -> Figure:
    lines, columns = drawing.shape
    figure = Figure((3 + 4 * columns, 0.6 + 3.5 * lines), _DOTS_PER_INCH)
    drawing.draw(*figure.subplots(lines, columns, squeeze=False).ravel())
    if _is_of_logarithms(drawing, comparison):
        _turn_back(figure, drawing, comparison)
    for ax in figure.axes:
        _thin_points(ax)
    # A figure that keeps its layout engine is drawn twice when it is saved.
    ConstrainedLayoutEngine().execute(figure)
    return figure


def _thin_points(ax: Axes) -> None:
    """Of very many points, draw only a few of those that fall on the same spot."""
    for points in (each for each in ax.collections if isinstance(each, PathCollection)):
        places = np.ma.compress_rows(np.ma.masked_invalid(points.get_offsets()))
        if len(places) > _MOST_POINTS:
            scaled = ax.transScale.transform(places)
            spots = pd.DataFrame((_SPOTS * scaled / np.ptp(scaled, axis=0).clip(1e-300)).round())
            points.set_offsets(places[spots.groupby([0, 1]).cumcount() < _POINTS_AT_A_SPOT])


def _is_of_logarithms(drawing: Drawing, comparison: Comparison) -> bool:
    return bool(drawing.logged) and comparison.settings.units.logarithmic


def difference_plot(comparison: Comparison) -> Drawing:
    noun, level = comparison.settings.units.noun, comparison.settings.level
    points = (
        f"Each point is one pair of readings: its {noun} against its average."
        if comparison.settings.linked
        else f"The readings are not paired, so each point is the {noun} of a subject's two means. "
        "Single readings, which the limits are for, scatter more."
    )
    shading = f" The shading shows each line's {level} confidence interval."
    caption = points if comparison.found.dependence else points + shading
    return Drawing(caption, lambda ax: _draw(ax, comparison))


def _draw(ax: Axes, comparison: Comparison) -> None:
    scale, data, found = comparison.settings.units, comparison.data, comparison.limits
    shown: Any = np.exp if scale.logarithmic else np.asarray
    if scale.logarithmic:
        ax.set(xscale="log", yscale="log")
    averages, differences = _points(comparison)
    crowded = np.isfinite(differences).sum() > _CROWDED
    size, alpha = (4, 0.3) if crowded else (18, 0.7)
    ax.scatter(shown(averages), shown(differences), size, _BLUE, alpha=alpha, lw=0, zorder=3)

    low, high = found.lower_limit, found.upper_limit
    for line, colour, style, label in (
        (found.bias, _GREY, "-", f"mean {scale.difference(found.bias.estimate)}"),
        (low, _ORANGE, "--", f"limits of agreement {scale.span(low.estimate, high.estimate)}"),
        (high, _ORANGE, "--", None),
    ):
        ax.axhline(shown(line.estimate), color=colour, ls=style, lw=1.2, label=label)
        if not math.isnan(line.lower):
            ax.axhspan(*shown([line.lower, line.upper]), color=colour, alpha=0.12, lw=0)
    tolerance = comparison.settings.margin()
    if tolerance is not None:
        ax.axhline(
            shown(tolerance), color=_GREEN, ls=":", label=f"tolerance {scale.tolerance(tolerance)}"
        )
        ax.axhline(shown(-tolerance), color=_GREEN, ls=":")
    if reach := comparison.findings[relied_on(comparison)].reach:
        label = f"estimated range of {comparison.settings.share}"
        ax.set_ylim(ax.get_ylim())  # its mirror image may lie far from all the points
        ax.plot(*shown(reach), color=_PURPLE, label=label)
        ax.plot(shown(reach[0]), shown(-reach[1]), color=_PURPLE)
    labels = {}
    for outlier in comparison.outliers[:_MOST_LABELS]:
        place = outlier.subject, outlier.column if differences.shape[1] > 1 else 0
        point = shown([averages[place], differences[place]])
        if np.isfinite(point).all():
            ax.scatter(point[0], point[1], s=90, c="none", edgecolors="black", zorder=4)
            labels[literal(place_of(comparison, outlier).partition(" (")[0])] = point
    if labels and len(comparison.outliers) <= _MOST_LABELS:
        _label(ax, labels)

    reference, test = map(literal, data.methods)
    outcome = f"{literal(comparison.found.outcome)}: " if comparison.found.outcome else ""
    ax.set(
        xlabel=f"{outcome}average of {test} and {reference}",
        ylabel=scale.contrast((reference, test)),
    )
    if scale.logarithmic:
        _plain_ticks(ax)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")


def _label(ax: Axes, points: dict[str, Floats]) -> None:
    """Each label has a line of its own, as near its point as the others allow."""
    ax.autoscale_view()
    places = (ax.transScale + ax.transLimits).transform(list(points.values()))
    order = places[:, 1].argsort()
    below = _LINE * np.arange(len(order))  # the room that the lower labels need
    heights = np.maximum.accumulate(places[order, 1] - below)
    heights = heights.clip(_LINE / 2, 1 - _LINE / 2 - below[-1]) + below
    for i, height in zip(order, heights, strict=True):
        text, is_left = list(points)[i], places[i, 0] < 0.5
        ax.annotate(
            text,
            tuple(points[text]),
            (places[i, 0] + (0.04 if is_left else -0.04), height),
            textcoords="axes fraction",
            size="small",
            ha="left" if is_left else "right",
            va="center",
            arrowprops={"arrowstyle": "-", "lw": 0.5, "shrinkB": 5, "relpos": (1 - is_left, 0.5)},
        )


def _points(comparison: Comparison) -> tuple[Floats, Floats]:
    """Averages and differences, with a row for each subject."""
    data = comparison.data
    if comparison.settings.linked:
        return data.averages, data.differences
    counts, means, _ = summarise(data)
    first, second = np.where(counts > 0, means, np.nan).T[:, :, None]
    return (first + second) / 2, second - first


def _plain_ticks(ax: Axes) -> None:
    """Plain numbers on logarithmic axes."""
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        axis.set_major_locator(_locator(low, high))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _locator(low: float, high: float) -> Locator:
    """Round numbers for a logarithmic axis, in even steps where its range is short."""
    subs = (1, 2, 5) if high < 1000 * low else (1,)
    return (
        MaxNLocator(8, steps=[1, 2, 5, 10]) if high < 8 * low else LogLocator(subs=subs, numticks=9)
    )


def _turn_back(figure: Figure, drawing: Drawing, comparison: Comparison) -> None:
    """Mark a drawing of logarithms in the readings' units, in ratios and in percentages."""
    settings, (reference, test) = comparison.settings, map(literal, comparison.data.methods)
    words = {f"{test} − {reference}": f"{test} / {reference}", **drawing.in_ratios}
    tolerance = settings.margin()
    if tolerance is not None:
        words[f"±{tolerance:g}"] = settings.units.tolerance(tolerance)
    for ax, logged in zip(figure.axes, drawing.logged, strict=True):
        for axis in ({"x": ax.xaxis, "y": ax.yaxis}[name] for name in logged):
            low, high = np.exp(np.clip(axis.get_view_interval(), -_WIDEST, _WIDEST))
            ticks = [x for x in _locator(low, high).tick_values(low, high) if low <= x <= high]
            axis.set_ticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
        legend = ax.get_legend()
        for text in [ax.yaxis.label, *(legend.get_texts() if legend else [])]:
            for old, new in words.items():
                text.set_text(text.get_text().replace(old, new))
