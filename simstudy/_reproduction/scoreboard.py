"""The verdicts at a glance: tables of counts, a picture of every z, and one of each paper."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from simstudy._measures.table import TABLE
from simstudy._report.page import Plot
from simstudy._report.table import Table
from simstudy._reproduction.layout import PrintedTable
from simstudy._reproduction.printed import MOST_ERROR, Z_LIMIT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Papers: TypeAlias = Mapping[str, Sequence[PrintedTable]]

_VERDICTS = {
    "agrees": "agree",
    "differs": "differ",
    "inconclusive": "inconclusive",
    "given": "given",
    "not computed": "not computed",
}
_OF_ANY_TABLE = ("agree", "differ", "inconclusive", "not computed", "by chance", "blocks differ")
_CAUSES = ("shown", "inferred", "unknown")
_NOTES = (
    f"A simulated figure agrees if |z| ≤ {Z_LIMIT}, and any other if it rounds to the printed one.",
    f"It is inconclusive if our Monte Carlo error is over {MOST_ERROR} times the paper's.",
    "It is also inconclusive if our inputs are too rough, or were chosen to fit it.",
    "It is given if we take it as an input, and not computed if its data are not at hand.",
    "A cause is shown if code repeats the mistake or derives the contradiction.",
    "Any cause counts only while our value is near that of an independent program.",
    f'"By chance" is how many figures chance alone would push past {Z_LIMIT}.',
    "A block pools a table's simulated figures, to show a small shift in many of them.",
)
_REDUCED = "This is not full size, so real differences can hide, and chance makes more false ones."

_STYLES: dict[str, dict[str, Any]] = {
    "agrees": {"color": "#0072B2", "marker": "o"},
    "inconclusive": {"color": "#999999", "marker": "o"},
    "differs, cause shown": {"color": "#009E73", "marker": "s"},
    "differs, cause inferred": {"color": "#E69F00", "marker": "^"},
    "differs, cause unknown": {"color": "#B2182B", "marker": "x"},
    "differs": {"color": "#B2182B", "marker": "x"},
}
_STRAIGHT = 5  # the axis is logarithmic beyond this |z|
_WITHIN_LIMIT = "within a printed limit"
_MOST_COLUMNS = 4  # of panels
_LARGE_TABLE = 100  # with more figures than this, each of its measures has a panel
_WIDE_RANGE = 300  # axes are logarithmic where the large figures are this many times the small


def scoreboard(papers: Papers, *, reduced: bool = False) -> Table:
    rows = []
    chance = 2 * NormalDist().cdf(-Z_LIMIT)
    for name, tables in papers.items():
        figures = [each for table in tables for each in table.comparisons]
        counts: Counter[str | None] = Counter(each.verdict for each in figures)
        counts.update(each.cause for each in figures)
        simulated = sum(not math.isnan(each.z) for each in figures)
        pooled = [block.verdict for table in tables for block in table.blocks]
        rows.append(
            [
                name,
                *(str(counts[key]) for key in (*_VERDICTS, *_CAUSES)),
                f"{simulated * chance:.1f}",
                f"{pooled.count('differs')} of {len(pooled)}",
            ]
        )
    header = [
        ["", *[""] * len(_VERDICTS), *["cause"] * len(_CAUSES), "", "blocks"],
        ["paper", *_VERDICTS.values(), *_CAUSES, "by chance", "differ"],
    ]
    notes = list(_NOTES)
    if reduced:
        notes.append(_REDUCED)
    return Table("Printed figures and ours", header, rows, notes=notes)


def short_scoreboard(figures: pd.DataFrame) -> Table:
    """For the terminal, from the rows of reproduction.parquet. It needs no definitions."""
    rows = []
    for paper, own in figures.groupby("paper", sort=False):
        agree, differ = ((own["verdict"] == verdict).sum() for verdict in ("agrees", "differs"))
        counts = agree, differ, (own["cause"] == "unknown").sum(), len(own) - agree - differ
        rows.append([str(paper), *map(str, counts)])
    header = ["paper", "agree", "differ", "of those, unexplained", "not judged"]
    return Table("Printed figures and ours", [header], rows)


def own_scoreboard(tables: Sequence[PrintedTable]) -> Table:
    """For a user's table, which has only simulated figures and no causes on record."""
    whole = scoreboard({"": tables})
    names = whole.flat_header()
    kept = [names.index(name) for name in _OF_ANY_TABLE]
    notes = [
        f"A figure agrees if it lies within {Z_LIMIT} standard errors of ours (|z| ≤ {Z_LIMIT}).",
        _NOTES[1],
        *_NOTES[-2:],
    ]
    header, rows = ([[row[c] for c in kept] for row in part] for part in ([names], whole.rows))
    return Table(whole.title, header, rows, 0, notes)


def picture(papers: Papers, *, with_causes: bool = True) -> list[Plot]:
    """Every simulated cell's z in a strip for its table, or nothing if none is simulated."""
    from matplotlib.figure import Figure

    strips = {
        f"{paper}, {table.name}" if len(papers) > 1 else table.name: table
        for paper, tables in papers.items()
        for table in tables
        if any(math.isfinite(each.z) for each in table.comparisons)
    }
    if not strips:
        return []
    points: dict[str, list[tuple[float, float]]] = {kind: [] for kind in _STYLES}
    pooled = []
    for place, table in enumerate(strips.values()):
        cells = [each for each in table.comparisons if math.isfinite(each.z)]
        heights = place + np.linspace(-0.36, 0.2, len(cells) + 2)[1:-1]
        for each, height in zip(cells, heights, strict=True):
            kind = _kind(each.verdict, each.cause if with_causes else None)
            points[kind].append((each.z, height))
        pooled += [(block.z, place + 0.33) for block in table.blocks]

    figure = Figure(figsize=(10, 1.7 + 0.48 * len(strips)), layout="constrained")
    ax = figure.subplots()
    ax.axvspan(-Z_LIMIT, Z_LIMIT, color="#E8EEF4", label="what chance allows")
    for kind, of_kind in points.items():
        if of_kind:
            z, heights = np.transpose(of_kind)
            ax.scatter(z, heights, s=13, linewidths=0.9, label=kind, **_STYLES[kind])
    if pooled:
        z, heights = np.transpose(pooled)
        ax.scatter(z, heights, 26, "white", marker="D", edgecolors="black", label="a block, pooled")
    farthest = max(abs(z) for of_kind in (*points.values(), pooled) for z, _ in of_kind)
    reach = 1.25 * max(_STRAIGHT, farthest)
    ax.set_xscale("symlog", linthresh=_STRAIGHT, linscale=1.2)
    ticks = [sign * z for z in (Z_LIMIT, 10, 100, 1000) for sign in (-1, 1) if z < reach] + [0]
    ax.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    ax.minorticks_off()
    ax.set_yticks(range(len(strips)), list(strips), parse_math=False)
    ax.hlines(np.arange(len(strips) - 1) + 0.5, -reach, reach, color="#CCCCCC", linewidth=0.5)
    ax.set(xlim=(-reach, reach), ylim=(len(strips) - 0.5, -0.5))
    ax.set_xlabel("z: ours minus the printed figure, in standard errors")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize="small")
    caption = (
        "Every simulated figure, by table. Chance leaves 997 in 1,000 inside the band. Beyond "
        f"±{_STRAIGHT} the axis is logarithmic."
    )
    return [Plot("scoreboard", caption, figure)]


def _kind(verdict: str, cause: str | None) -> str:
    """The key of a figure's style."""
    return f"differs, cause {cause}" if cause else verdict


def paper_picture(figures: pd.DataFrame) -> list[Plot]:
    """Our values against one paper's, from its rows of reproduction.parquet, if any has both."""
    from matplotlib.figure import Figure

    figures = figures[figures["verdict"].isin(["agrees", "differs", "inconclusive"])]
    if figures.empty:
        return []
    panels = figures.groupby(_panel_titles(figures), sort=False)
    rows = math.ceil(len(panels) / _MOST_COLUMNS)
    columns = math.ceil(len(panels) / rows)
    figure = Figure(figsize=(max(2.7 * columns + 0.4, 7), 2.9 * rows + 0.8), layout="constrained")
    for place, (title, panel) in enumerate(panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, place), str(title), panel)
    handles = {each.get_label(): each for ax in figure.axes for each in ax.collections}
    legend = [handles[kind] for kind in (*_STYLES, _WITHIN_LIMIT) if kind in handles]
    figure.legend(handles=legend, loc="outside upper center", ncols=6, frameon=False, fontsize=9)
    figure.supxlabel("The printed figure")
    figure.supylabel("Ours")
    caption = (
        "Each printed figure against ours, which are equal on the line. A simulated figure can be "
        "far from the line and agree, if its Monte Carlo error is large. Where the paper gives "
        "only a limit and our value keeps to it, the point is drawn on the line."
    )
    return [Plot("printed-and-ours", caption, figure)]


def _panel_titles(figures: pd.DataFrame) -> pd.Series:
    """Each figure's table, with its measure if that has a panel to itself."""
    by_table = figures.groupby("table")["measure"]
    is_alone = (by_table.transform("size") > _LARGE_TABLE) | (by_table.transform("nunique") == 1)
    labels = figures["measure"].map({name: measure.label for name, measure in TABLE.items()})
    titles = figures["table"] + ": " + labels.astype("string")
    return titles.where(is_alone & labels.notna(), figures["table"])


def _draw_panel(ax: "Axes", title: str, figures: pd.DataFrame) -> None:
    ours, printed, sign = figures["value"], figures["published"], figures["printed"].str[0]
    _scale_axes(ax, printed)
    keeps_limit = ((sign == "<") & (ours < printed)) | ((sign == ">") & (ours > printed))
    printed = printed.mask(keeps_limit, ours)
    kinds = np.array([*map(_kind, figures["verdict"], figures["cause"])])
    for kind, style in _STYLES.items():
        if (chosen := kinds == kind).any():
            ax.scatter(printed[chosen], ours[chosen], s=20, linewidths=1, label=kind, **style)
    if keeps_limit.any():
        kept = ours[keeps_limit]
        ax.scatter(kept, kept, 70, "none", edgecolors="black", linewidths=0.6, label=_WITHIN_LIMIT)
    both = pd.concat([printed, ours])
    ends = both.min(), both.max()
    ax.plot(ends, ends, color="#999999", linewidth=0.8, zorder=0)  # which also equates the axes
    ax.margins(0.08)
    ax.set_box_aspect(1)
    counts = Counter(figures["verdict"])
    tally = ", ".join(f"{_VERDICTS[key]} {counts[key]}" for key in _VERDICTS if counts[key])
    ax.set_title(f"{title}\n{tally}", fontsize=9, parse_math=False)


def _scale_axes(ax: "Axes", printed: pd.Series) -> None:
    """Logarithmic for a wide range, but straight near zero, as a figure may be negative."""
    from matplotlib.ticker import FixedLocator, MaxNLocator

    sizes = printed[printed != 0].abs()
    is_wide = sizes.max() > _WIDE_RANGE * sizes.quantile(0.1)
    ticks = []
    if is_wide:
        least = math.floor(math.log10(max(sizes.quantile(0.1), sizes.max() / 1e4)))
        ax.set_xscale("symlog", linthresh=10.0**least)
        ax.set_yscale("symlog", linthresh=10.0**least)
        ticks = [0, *(sign * 10.0 ** (least + power) for power in (1, 3, 5) for sign in (-1, 1))]
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(FixedLocator(ticks) if is_wide else MaxNLocator(6, steps=[1, 2, 5]))
        axis.set_major_formatter(lambda tick, _: f"{tick:g}".replace("-", "−"))
    ax.minorticks_off()
    ax.tick_params(labelsize="small")
