"""All the papers' verdicts at a glance: a table of counts, and a picture of every z."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np

from simstudy._report.page import Plot
from simstudy._report.table import Table
from simstudy._reproduction.layout import PrintedTable
from simstudy._reproduction.printed import MOST_ERROR, Z_LIMIT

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
            kind = f"differs, cause {each.cause}" if each.cause and with_causes else each.verdict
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
