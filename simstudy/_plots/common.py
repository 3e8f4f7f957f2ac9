"""What the plots share: choosing rows, colours, error bars and nominal levels."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._report.levels import intervals, nominal
from simstudy._report.pivot import selected
from simstudy._report.table import plain
from simstudy._results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Where: TypeAlias = Mapping[str, Any] | None

# Okabe & Ito's palette, which colour-blind readers can tell apart. The markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_MARKERS = "os^Dv<>PX"
_ACRONYMS = {"mse": "MSE", "rmse": "RMSE", "se": "SE", "i": "I"}


class NothingToDraw(StudyError):
    """No result has all of the values asked for."""


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    return ax


def literal(text: object) -> str:
    """A user's label, kept from being read as mathematics or hidden from a legend."""
    shown = plain(str(text)).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def title_of(measure: str) -> str:
    text = " ".join(_ACRONYMS.get(word, word) for word in measure.split("_"))
    return text[0].upper() + text[1:]


def style(results: Results, method: str) -> dict[str, Any]:
    place = list(results.manifest["study"]["methods"]).index(method)
    return {"color": COLOURS[place % len(COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}


def rows_of(results: Results, measure: str, where: Where, free: Sequence[str]) -> pd.DataFrame:
    """The summary's rows for one panel, in which only the `free` keys may vary."""
    keys = [*results.grid_keys, "target", "method"]
    for key in free:
        if key not in keys:
            raise unknown("grid key", key, results.grid_keys)
    rows = selected(results.summary, [*keys, "measure"], {"measure": measure, **(where or {})})
    if rows.empty:
        raise NothingToDraw(f"no result has the measure {measure} with {dict(where or {})}")
    for key in keys:
        if key not in free and rows[key].nunique() > 1:
            raise StudyError(
                f"{key} takes several values; fix it with where={{{key!r}: …}}, or use facets"
            )
    low, high = intervals(rows)
    return rows.assign(low=low, high=high)


def error_bars(rows: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num([rows["value"] - rows["low"], rows["high"] - rows["value"]]).clip(0)


def mark_nominal(
    ax: "Axes", results: Results, rows: pd.DataFrame, *, upright: bool = False
) -> None:
    draw = ax.axvline if upright else ax.axhline
    for level in nominal(results, rows).dropna().unique():
        draw(level, color=GREY, linestyle="--", linewidth=0.8, zorder=1)


def legend(ax: "Axes") -> None:
    ax.legend(frameon=False, fontsize="small")
    ax.spines[["top", "right"]].set_visible(False)
