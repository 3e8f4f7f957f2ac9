"""What `solve` found, as a table and as curves."""

import math

from matplotlib.figure import Figure

from simstudy._report.levels import intervals
from simstudy._report.names import names_of
from simstudy._report.page import Plot
from simstudy._report.plots.common import GREY, error_bars, literal, style, title_of
from simstudy._report.rich import joined
from simstudy._report.table import Table
from simstudy._results.stored import Stored
from simstudy._store.folder import output_folder
from simstudy._values import is_missing

PICTURE = "solution.png"
_MOST_PANELS = 12


def table(results: Stored) -> Table:
    solved = results.manifest["solved"]
    frame = results.source.table("solution")
    names = names_of(results)
    keys = [*frame.columns[:-4]]
    levels = {key: names.levels(key, frame[key].unique().tolist()) for key in keys}
    rows = []
    for *labels, solution, lower, upper, _ in frame.itertuples(index=False):
        span = upper - lower if 0 < upper - lower < math.inf else abs(solution) / 100 or 1
        places = (
            0
            if solved["is_whole"] or math.isnan(solution)
            else max(1 - math.floor(math.log10(span)), 0)
        )
        figures = [f"{solution:.{places}f}", f"{lower:.{places}f} to {upper:.{places}f}"]
        cells = ["none found", ""] if math.isnan(solution) else figures
        rows.append([*(levels[k][v] for k, v in zip(keys, labels, strict=True)), *cells])
    title = f"Where the {names.in_sentence(solved['measure'])} meets {solved['goal']:g}"
    notes = ["The interval allows for Monte Carlo error."]
    if solved["is_whole"]:
        notes.append(f"{solved['key']} is taken to be a whole number.")
    header = [*map(names.key, keys), names.key(solved["key"]), "95% interval"]
    return Table(title, [header], rows, len(keys), notes)


def plot(results: Stored) -> Plot:
    """A panel for each target and each scenario of the other keys."""
    solved = results.manifest["solved"]
    answers = results.source.table("solution")
    names = names_of(results)
    key = solved["key"]
    keys = [k for k in answers.columns[:-4] if k != "method"]
    summary = results.summary[results.summary["measure"] == solved["measure"]]
    panels = [*answers.groupby(keys, sort=False, dropna=False)][:_MOST_PANELS]
    columns = min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(3.8 * columns, 6), max(3 * lines, 3.8)), layout="constrained")
    for place, (labels, panel) in enumerate(panels, start=1):
        ax = figure.add_subplot(lines, columns, place)
        for row, (solution, lower, upper) in zip(
            panel.to_dict("records"), panel.iloc[:, -4:-1].to_numpy(), strict=True
        ):
            own = panel.loc[panel["method"] == row["method"], [*keys, "method"]]
            rows = summary.merge(own).sort_values(key)
            low, high = intervals(rows)
            look = style(results, row["method"])
            label = literal(names.of(row["method"]))
            bars = error_bars(rows.assign(_low=low, _high=high))
            ax.errorbar(
                rows[key], rows["value"], bars, label=label, linewidth=0.9, markersize=3, **look
            )
            if not math.isnan(solution):
                ends = max(lower, rows[key].min()), min(upper, rows[key].max())
                ax.axvspan(*ends, color=look["color"], alpha=0.15, linewidth=0)
                ax.axvline(solution, color=look["color"], linewidth=0.8)
        ax.axhline(solved["goal"], color=GREY, linestyle="--", linewidth=0.8)
        varying = [
            (k, v)
            for k, v in zip(keys, labels, strict=True)
            if answers[k].nunique(dropna=False) > 1 and not is_missing(v)
        ]
        ax.set_title(
            literal(joined(*(names.pair(*pair) for pair in varying), between=", ")),
            fontsize="medium",
        )
        ax.set(xlabel=literal(names.key(key)), ylabel=title_of(results, rows))
        ax.legend(frameon=False, fontsize="small")
        ax.spines[["top", "right"]].set_visible(False)
    caption = (
        "The dashed line is the goal, and an upright line the answer, with its 95% interval shaded."
    )
    return Plot("solution", caption, figure)


def draw(results: Stored) -> None:
    if not (results.path / PICTURE).exists():
        with output_folder(results.path, "solution") as staging:
            (staging / PICTURE).write_bytes(plot(results).png)
