"""The tables that are shown when the user has asked for none."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from simstudy._errors import counted, listed
from simstudy._measures.table import SUMMARY
from simstudy._report import counts, rich
from simstudy._report.measure_tables import measure_table
from simstudy._report.names import names_of
from simstudy._report.numbers import PLAIN, Style
from simstudy._report.pivot import pivoted
from simstudy._report.selection import (
    headline,
    kinds,
    without_noise,
)
from simstudy._report.table import Table
from simstudy._report.table_notes import of_curves, of_views
from simstudy._results.labels import group_numbers, varies
from simstudy._results.stored import Stored, is_simdesign


def by_kind(
    results: Stored, title: str, frame: pd.DataFrame
) -> list[tuple[str, pd.DataFrame, list[str]]]:
    """The families, the other targets and the outputs, each with a title and its columns."""
    kind = kinds(results, frame)
    parts = [
        (rich.joined(title, ": each family as a whole"), frame[kind == "each"], ["measure"]),
        (title, frame[~kind.isin(["each", "output"])], ["measure"]),
        (rich.joined(title, ": outputs and scores"), frame[kind == "output"], ["target"]),
    ]
    return [part for part in parts if len(part[1])]


def first_look(
    results: Stored,
    title: str,
    frame: pd.DataFrame,
    most_rows: int,
    columns: Sequence[str] = ("measure",),
    style: Style = PLAIN,
) -> Table:
    """Every scenario if they fit in `most_rows`, and else the ranges or a script's first rows."""
    down = [key for key in (*results.grid_keys, "target", "method") if key not in columns]
    lines = group_numbers(frame, down)
    is_too_long = any(varies(frame[key]) for key in results.grid_keys) and lines.max() >= most_rows
    if is_too_long and not (is_simdesign(results) and (frame["target"] == SUMMARY).all()):
        return ranges(results, title, frame, style)
    order = headline(frame) if "n_failed" in frame else ()
    shown = frame[lines < most_rows - 1] if is_too_long else frame
    table = measure_table(results, title, shown, columns=columns, order=order, style=style)
    if not is_too_long:
        return table
    more = f"And {counted(lines.max() + 2 - most_rows, 'more row')}."
    return dataclasses.replace(table, notes=[*table.notes, more])


def ranges(results: Stored, title: str, frame: pd.DataFrame, style: Style = PLAIN) -> Table:
    """Each figure's least and greatest value over the scenarios, for a grid too large to read."""
    names = names_of(results, style.labels)
    frame = without_noise(results, frame)
    over = [key for key in results.grid_keys if varies(frame[key])]
    down = [key for key in ("target", "method") if frame[key].nunique() > 1] or ["method"]
    groups = frame.dropna(subset="value").groupby([*down, "measure"], sort=False)["value"]
    ends = frame.loc[[*groups.idxmin(), *groups.idxmax()]].reset_index(drop=True)
    texts = dataclasses.replace(style, mcse="none").texts(ends).tolist()
    words = {key: names.levels(key, frame[key].unique().tolist()) for key in (*down, "measure")}
    words["measure"] = {k: rich.joined(w, style.unit(k)) for k, w in words["measure"].items()}
    cells: dict[Any, str] = {
        (tuple(words[key][row[key]] for key in down), (words["measure"][row["measure"]],)): (
            low if low == high else f"{low} to {high}"
        )
        for row, low, high in zip(
            ends.to_dict("records"), texts, texts[len(texts) // 2 :], strict=False
        )
    }
    places = [[*words[key].values()] for key in down]
    cells = dict(sorted(cells.items(), key=lambda cell: [*map(list.index, places, cell[0][0])]))
    order = dict.fromkeys([*(headline(frame) if "n_failed" in frame else ()), *words["measure"]])
    scenarios = counted(group_numbers(frame, over).max() + 1, "scenario")
    alone = [f"{key} {frame[key].iloc[0]}" for key in ("target",) if key not in down]
    note = f"Each cell is the least and the greatest value over {listed(over)}."
    short = counts.short_counts(results, frame)
    if short.any():
        note += f" Some rest on fewer than all the replicates, down to {short[short > 0].min():,}."
    return pivoted(
        f"{title}, over {scenarios}" + "".join(f" ({each})" for each in alone),
        cells,
        [*map(names.key, down)],
        [(words["measure"][name],) for name in order if name in words["measure"]],
        [*of_views(results, names), note, *of_curves(results, frame, names)],
    )
