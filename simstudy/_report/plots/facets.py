"""One plot repeated in panels."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from simstudy._errors import StudyError, unknown
from simstudy._report.plots.common import NothingToDraw, Where, mark_figure, scenario_label
from simstudy._report.selection import select_rows
from simstudy._results.provide import provide
from simstudy._results.stored import Stored

_MOST_PANELS = 100


def facets(
    plot: Callable[..., Any],
    results: Stored,
    *arguments: Any,
    by: str | Sequence[str] = (),
    where: Where = None,
    columns: int | None = None,
    size: tuple[float, float] = (3.4, 2.7),
    **options: Any,
) -> Figure:
    """A panel of `plot` for each combination of the keys in `by`, each `size` inches.

    Panels of one target share their scales. `figure.savefig` writes PNG, PDF or SVG.

    results: what `simstudy.run` or `simstudy.load` returns, or a view of it.
    arguments, options: what `plot` takes beside the results, such as its measure and `x`.
    where: the value, or several, to keep for each of these keys: the grid's, "method" and "target".
    columns: the number of panels in a row.
    """
    keys = [by] if isinstance(by, str) else list(by)
    axes = [options[name] for name in ("x", "y") if name in options]
    results, measures = provide(
        results, arguments[:1], [*keys, *axes, *(where or ())], (where or {}).get("target")
    )
    arguments = (*measures, *arguments[1:])
    known = [*results.grid_keys, "target", "method"]
    for key in keys:
        if key not in known:
            raise unknown("key", key, known)
    wanted = {"measure": measures} if measures else {}
    rows = select_rows(results.summary, [*known, "measure"], {**wanted, **(where or {})})
    panels: list[dict[str, Any]] = [{}]
    if keys:
        combinations = rows[keys].drop_duplicates()
        in_order = combinations.sort_values(
            keys, key=lambda levels: levels.factorize(use_na_sentinel=False)[0]
        )
        panels = in_order.to_dict("records")
    if len(panels) > _MOST_PANELS:
        raise StudyError(f"{len(panels):,} panels are too many; fix some keys with where=")
    if columns is None:
        last = rows[keys[-1]].nunique(dropna=False) if len(keys) > 1 else 0
        columns = 2 if len(panels) == 4 else 3 if len(panels) <= 9 else 4
        if 2 <= last <= 5 and len(panels) <= 5 * last:
            columns = last
    if not panels:
        raise NothingToDraw("no result has all of those values")
    columns = min(columns, len(panels))
    lines = math.ceil(len(panels) / columns)
    width = max(size[0] * columns, 6)
    figure = Figure(figsize=(width, max(size[1] * lines + 0.4, 3.6)), layout="constrained")
    drawn: dict[int, Axes] = {}
    by_target: dict[Any, Any] = {}
    entries: dict[str, Any] = {}
    for place, panel in enumerate(panels):
        ax = figure.add_subplot(lines, columns, place + 1)
        try:
            plot(results, *arguments, where={**(where or {}), **panel}, ax=ax, **options)
        except NothingToDraw:
            ax.remove()
            continue
        # Without `y`, Matplotlib measures the whole panel at each draw to place its title.
        ax.set_title(scenario_label(results, panel), fontsize="medium", y=1)
        if ax.get_legend():
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
            ax.get_legend().remove()  # type: ignore[union-attr]
        drawn[place] = ax
        by_target.setdefault(panel.get("target"), []).append(ax)
    if not by_target:
        raise NothingToDraw("none of the panels has anything to draw")
    for group in by_target.values():
        _share_scales(group)
    _hide_repeated_labels(drawn, columns)
    mark_figure(figure, figure.axes, results)
    if entries:
        _add_legend(figure, entries)
    return figure


def _add_legend(figure: Figure, entries: dict[str, Any]) -> None:
    """Above the panels, in as many columns as fit. The figure grows by each further line."""
    inches = 0.7 + 0.08 * max(map(len, entries))
    columns = max(min(len(entries), 5, int(figure.get_figwidth() / inches)), 1)
    figure.set_figheight(figure.get_figheight() + 0.22 * (math.ceil(len(entries) / columns) - 1))
    figure.legend(
        entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False
    )


def _share_scales(group: list[Any]) -> None:
    for name in ("xlim", "ylim"):
        limits = [getattr(ax, f"get_{name}")() for ax in group]
        ends = sorted(end for pair in limits for end in pair)
        for ax, (start, stop) in zip(group, limits, strict=True):
            ax.set(**{name: (ends[0], ends[-1]) if start < stop else (ends[-1], ends[0])})


def _hide_repeated_labels(panels: dict[int, Axes], columns: int) -> None:
    """Leave an axis's words to the panel on its left, or the one below, if those are the same."""

    def words(axis: Axis) -> tuple[Any, ...]:
        ticks = axis.get_major_formatter().format_ticks([*axis.get_majorticklocs()])
        return axis.get_label_text(), *axis.get_view_interval(), *ticks

    for place, ax in panels.items():
        left = panels.get(place - 1) if place % columns else None
        if left and words(left.yaxis) == words(ax.yaxis):
            ax.yaxis.label.set_visible(False)
            ax.yaxis.get_offset_text().set_visible(False)
            ax.tick_params(labelleft=False)
        below = panels.get(place + columns)
        if below and below.get_xlabel() == ax.get_xlabel():
            ax.xaxis.label.set_visible(False)
