"""What the plots share: choosing rows, colours, error bars and nominal levels."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._measures.table import PROPORTIONS
from simstudy._report.keys import describe, varying
from simstudy._report.levels import intervals, nominal
from simstudy._report.names import Names, marks, names_of
from simstudy._report.rich import Rich, joined, rendered
from simstudy._report.selection import is_determined, select_rows, without_noise
from simstudy._report.table import plain
from simstudy._results.provide import provide
from simstudy._results.stored import Stored
from simstudy._values import tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Where: TypeAlias = Mapping[str, Any] | None

# Okabe & Ito's palette, which colour-blind readers can tell apart. The markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
DOES_NOT_APPLY = "does not\napply"  # on an axis, for the scenarios that lack its key
_MARKERS = "os^Dv<>PX"
_MOST_FIGURES = 36  # of one method, to be written beside its arrows
_WILD = 20  # times the span of the other methods, for one to be left off the scale


class NothingToDraw(StudyError):
    """No result has all of the values asked for."""


def axes(ax: "Axes | None", results: Stored) -> "Axes":
    """The axes to draw on, headed by whatever must be said of these results."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    if marks(results):
        ax.set_title(_marks(results, 70), loc="right", fontsize="x-small", color=GREY)
    return ax


def mark_figure(figure: Any, panels: Iterable["Axes"], results: Stored) -> None:
    """Say it once below several panels, in place of above each."""
    if marks(results):
        for panel in panels:
            panel.set_title("", loc="right", y=1)
        figure.supxlabel(_marks(results, 100), fontsize="small", color=GREY)


def _marks(results: Stored, width: int) -> str:
    return "\n".join(map(literal, textwrap.wrap("; ".join(marks(results)), width)))


def literal(text: object) -> str:
    """A user's text, kept from being hidden from a legend or read as mathematics unasked."""
    given = text if isinstance(text, str) else str(text)
    shown = rendered(given, lambda part: plain(part).replace("$", r"\$"))
    if isinstance(given, Rich):
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(shown)
        except ValueError:  # LaTeX knows more than matplotlib does
            return literal(str(given))
    return " " + shown if shown.startswith("_") else shown


def title_of(results: Stored, rows: pd.DataFrame) -> str:
    """The name of the measure that these rows have. That of an output has the output's name too."""
    names = names_of(results)
    measure, target = rows[["measure", "target"]].iloc[0]
    kind = results.manifest.get("target_kinds", {}).get(target)
    if kind == "output":
        return literal(joined(names.measure(measure), " of ", names.of(target)))
    is_simultaneous = kind == "curve" and measure == "coverage"
    return literal(names.measure("simultaneous_coverage" if is_simultaneous else measure))


def label_of(results: Stored, key: str, level: Any) -> str:
    level = tidy(level) if isinstance(level, float) else level
    return literal(names_of(results).levels(key, [level])[level])


def level_labels(names: Names, key: str, levels: Sequence[Any]) -> list[str]:
    by_level = names.levels(key, levels)
    return [literal(by_level[level]) for level in levels]


def scenario_label(results: Stored, levels: Mapping[str, Any]) -> str:
    """The values of some keys, as the title of a panel or the label of a stem."""
    names = names_of(results)
    if levels and all(map(pd.isna, levels.values())):
        return literal(joined("without ", joined(*map(names.key, levels), between=", ")))
    return literal(describe(results, names, levels))


def style(results: Stored, method: str) -> dict[str, Any]:
    place = list(results.manifest["study"]["methods"]).index(method)
    return {"color": COLOURS[place % len(COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}


def prepared(results: Stored, measure: Any, where: Where, *keys: str) -> tuple[Stored, str]:
    """The results with this measure and these keys, and the measure's name."""
    results, (name,) = provide(
        results, [measure], [*keys, *(where or ())], (where or {}).get("target")
    )
    return results, name


def rows_of(results: Stored, measure: str, where: Where, free: Sequence[str]) -> pd.DataFrame:
    """The summary's rows for one panel. Only the `free` keys, and those tied to them, may vary."""
    keys = [*results.grid_keys, "target", "method"]
    for key in free:
        if key not in keys:
            raise unknown("grid key", key, results.grid_keys)
    rows = select_rows(results.summary, [*keys, "measure"], {"measure": measure, **(where or {})})
    if rows.empty:
        raise NothingToDraw(f"no result has the measure {measure} with {dict(where or {})}")
    axes = [key for key in free if key in results.grid_keys]
    for key in varying(rows, [key for key in keys if key not in free]):
        if not (key in results.grid_keys and is_determined(rows, key, axes)):
            raise StudyError(
                f"{key} takes several values; fix it with where={{{key!r}: …}}, or use facets"
            )
    rows = without_noise(results, rows)
    low, high = intervals(rows)
    return rows.assign(_low=low, _high=high)


def tame_limits(results: Stored, rows: pd.DataFrame) -> tuple[float, float] | None:
    """Limits that leave out the methods that would flatten the others, if there are any.

    They hold for every scenario of the target, so that panels agree.
    """
    measure, target = rows[["measure", "target"]].iloc[0]
    summary = results.summary
    same = (summary["measure"] == measure) & (summary["target"] == target)
    whole = summary[
        same & summary["method"].isin(rows["method"].unique()) & np.isfinite(summary["value"])
    ]
    if measure in PROPORTIONS or whole["method"].nunique() < 2:
        return None
    low, high = (end.fillna(whole["value"]).groupby(whole["method"]) for end in intervals(whole))
    low, high = low.min(), high.max()
    order = np.maximum(low.abs(), high.abs()).sort_values().index
    for count in range(len(order) - 1, (len(order) - 1) // 2, -1):
        least, most = low[order[:count]].min(), high[order[:count]].max()
        reach = max(most, 0) - min(least, 0)
        if most > least and max(-low[order[count]], high[order[count]]) > _WILD * reach:
            least = np.nanmin([least, *nominal(results, rows)])
            most = np.nanmax([most, *nominal(results, rows)])
            return least - 0.15 * (most - least), most + 0.15 * (most - least)
    return None


def keep_in_scale(
    ax: "Axes", results: Stored, rows: pd.DataFrame, places: Any = None, *, upright: bool = False
) -> None:
    """Fit the axis to the tame methods, and mark a value beyond it by an arrow with its figure."""
    limits = tame_limits(results, rows)
    if not limits:
        return
    (ax.set_xlim if upright else ax.set_ylim)(limits)
    if places is None:
        return
    beyond = rows.assign(_place=places)[(rows["value"] < limits[0]) | (rows["value"] > limits[1])]
    for (method, up), own in beyond.groupby(["method", beyond["value"] > limits[1]], sort=False):
        colour = style(results, method)["color"]
        edges = np.full(len(own), limits[1] if up else limits[0])
        if upright:
            points, marker = (edges, own["_place"]), ">" if up else "<"
        else:
            points, marker = (own["_place"], edges), "^" if up else "v"
        ax.plot(*points, marker, color=colour, markersize=6, clip_on=False)
        if len(own) > _MOST_FIGURES:
            continue
        shift = -7 if up else 7
        for value, *point in zip(own["value"], *points, strict=True):
            ax.annotate(
                f"{value:.3g}",
                (point[0], point[1]),
                (shift, 4) if upright else (0, shift),
                textcoords="offset points",
                ha=("right" if up else "left") if upright else "center",
                va="center" if upright else "top" if up else "bottom",
                fontsize="x-small",
                color=colour,
            )


def error_bars(rows: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num([rows["value"] - rows["_low"], rows["_high"] - rows["value"]]).clip(0)


def mark_nominal(ax: "Axes", results: Stored, rows: pd.DataFrame, *, upright: bool = False) -> None:
    draw = ax.axvline if upright else ax.axhline
    for level in nominal(results, rows).dropna().unique():
        draw(level, color=GREY, linestyle="--", linewidth=0.8, zorder=1)


def legend(ax: "Axes") -> None:
    ax.legend(fontsize="small", framealpha=0.9, edgecolor="none")
    ax.spines[["top", "right"]].set_visible(False)
