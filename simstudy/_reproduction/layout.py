"""Comparisons as tables: each in its paper's layout, and the scoreboard of all."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

from simstudy._report.pivot import pivoted
from simstudy._report.table import Table
from simstudy._reproduction.printed import Z_LIMIT, Comparison

_VERDICTS = ("agrees", "differs", "not computed")


def paper_tables(comparisons: Sequence[Comparison], layouts: Mapping[str, Any]) -> list[Table]:
    """One table for each of the paper's, with `down` and `across` as its layout names them."""
    groups: dict[str, list[Comparison]] = {}
    for comparison in comparisons:
        groups.setdefault(comparison.printed.table, []).append(comparison)
    return [_side_by_side(name, group, **layouts[name]) for name, group in groups.items()]


def _side_by_side(
    name: str,
    comparisons: list[Comparison],
    title: str,
    down: list[str],
    across: Sequence[str] = (),
) -> Table:
    cells: dict[tuple[tuple[str, ...], tuple[str, ...]], str] = {}
    numbers: dict[str, int] = {}
    marked = []
    notes = {comparison.note for comparison in comparisons}
    shared = notes.pop() if len(notes) == 1 else ""
    for comparison in comparisons:
        printed = comparison.printed
        labels = {"method": printed.method, "target": printed.target, "measure": printed.measure}
        row = tuple((labels | printed.settings).get(key, "") for key in down)
        named = labels | {key: f"{key}={value}" for key, value in printed.settings.items()}
        column = tuple(named.get(key, "") for key in across)
        if (row, (*column, "paper")) in cells:
            raise ValueError(f"the layout of {name} puts two figures in the cell {row}, {column}")
        ours = _our_text(comparison)
        if comparison.verdict == "differs":
            ours += " *"
            marked.append((row, (*column, "ours")))
        if comparison.note and not shared:
            ours += f" [{numbers.setdefault(comparison.note, len(numbers) + 1)}]"
        cells[row, (*column, "paper")], cells[row, (*column, "ours")] = printed.text, ours
    footnotes = [
        *(["* differs from the printed figure."] if marked else []),
        *([f"Note: {shared}."] if shared else []),
        *(f"[{number}] {note}." for note, number in numbers.items()),
    ]
    columns = list(dict.fromkeys(column for _, column in cells))
    return pivoted(f"{name}. {title}", cells, down, columns, footnotes, marked)


def _our_text(comparison: Comparison) -> str:
    """Our value in the printed form, with its Monte Carlo error in brackets."""
    if comparison.verdict == "not computed":
        return "–"
    printed = comparison.printed
    value, error = comparison.value * printed.scale, comparison.mcse * printed.scale
    mantissa, _, exponent = printed.text.lower().strip("%").partition("e")
    if printed.text.startswith(("<", ">")):
        form = ".3g"
    else:
        form = f".{len(mantissa.partition('.')[2])}{'e' if exponent else 'f'}"
    text = f"{value:z{form}}{'%' * (printed.scale > 1)}"
    if math.isnan(error):
        return text
    shown = f"{error:{form}}"
    return f"{text} ({shown if float(shown) else f'{error:.1g}'})"


def scoreboard(papers: Mapping[str, Sequence[Comparison]], scale: float) -> Table:
    rows = []
    chance = 2 * NormalDist().cdf(-Z_LIMIT)
    for name, comparisons in papers.items():
        verdicts = Counter(comparison.verdict for comparison in comparisons)
        unexplained = sum(c.verdict == "differs" and not c.printed.cause for c in comparisons)
        simulated = sum(not math.isnan(comparison.z) for comparison in comparisons)
        counts = [len(comparisons), *(verdicts[v] for v in _VERDICTS), unexplained]  # type: ignore[index]
        rows.append([name, *map(str, counts), f"{simulated * chance:.1f}"])
    header = ["paper", "figures", "agree", "differ", "not computed", "cause unknown", "by chance"]
    note = (
        f"A simulated figure agrees if |z| ≤ {Z_LIMIT}, and any other if it rounds to the printed "
        'one. "Cause unknown" counts the differences with no known cause, and "by chance" is how '
        f"many figures chance alone would push past {Z_LIMIT}."
    )
    reduced = (
        "This is not full size. With few replicates the Monte Carlo errors are themselves rough, "
        "so chance pushes more figures past the limit than that, and real differences can hide."
    )
    return Table("Printed figures and ours", [header], rows, notes=[note, *[reduced] * (scale < 1)])
