"""A table of measures or of comparisons, from what the user asks for."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from simstudy._errors import StudyError, listed, unknown
from simstudy._measures.table import MEASURES, N_USED, TABLE, check_paired
from simstudy._report import counts, rich
from simstudy._report.names import OWN_KEYS, Names, marks, names_of
from simstudy._report.numbers import PLAIN, Style
from simstudy._report.pivot import Pivot
from simstudy._report.selection import (
    crowded,
    first_rows,
    headline,
    provide_figures,
    select_figures,
    select_rows,
    split_figure,
    without_noise,
)
from simstudy._report.table import Table
from simstudy._report.table_notes import notes_of, of_views
from simstudy._results.partners import describe_values
from simstudy._results.provide import named_settings
from simstudy._results.source import Reference, with_counts
from simstudy._results.stored import Stored


def summary_table(
    results: Stored,
    measures: Any = None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    reference: Reference | None = None,
    ratio: bool = False,
    style: Style = PLAIN,
) -> Table:
    rows, columns = ([k] if isinstance(k, str) else k for k in (rows, columns))
    where = dict(where or {})
    placed = [*(rows or ()), *(columns or ()), *where]
    results, names = provide_figures(results, measures, placed, where.get("target"))
    frame, title = results.summary, results.manifest["name"]
    if ratio and reference is None:
        reference = results.manifest["study"]["reference"]
        if reference is None:
            raise StudyError("a ratio needs a reference, which is a method or some grid values")
    if reference is not None:
        frame = compared(results, names, reference, ratio=ratio)
        title = paired_title(results, reference, style, ratio=ratio)
        if isinstance(where.get("method"), list | tuple):
            where["method"] = [name for name in where["method"] if name != reference]
    chosen = select_rows(frame, [*results.grid_keys, "target", "method", "measure"], where)
    notes = []
    if names:
        frame = chosen[chosen.index.isin(select_figures(results, frame, names).index)]
    elif "measure" in where:
        frame = chosen
    else:
        frame = first_rows(results, chosen, every_element="target" in where)
        if "target" not in where and crowded(results, chosen).any():
            notes.append("To see the elements of a large family, name a measure or a target.")
    if frame.empty:
        needs = [f"; {name} needs {TABLE[name].needs}" for name in names[:1] if name in TABLE]
        raise StudyError("no result has all of those values" + "".join(needs))
    order = names or (headline(frame) if reference is None else ())
    table = measure_table(
        results, title, frame, rows=rows, columns=columns, order=order, style=style
    )
    return dataclasses.replace(table, notes=[*table.notes, *notes])


def compared(
    results: Stored, names: Sequence[str], reference: Reference, *, ratio: bool
) -> pd.DataFrame:
    """The differences or ratios for a table of these measures, or of the main ones."""
    measures = [split_figure(results, name)[1] for name in names]
    check_paired(measures, ratio=ratio)
    frame = results.compare(reference, ratio=ratio)
    if frame.empty and isinstance(reference, Mapping):
        raise StudyError(f"no other scenario differs only in {listed(reference)}")
    if frame.empty:
        raise StudyError(f"no other method shares a target and a scenario with {reference}")
    if ratio and not names:  # a ratio of two figures that are meant to be 0 says nothing
        main = [m for m in headline(results.summary) if m not in TABLE or TABLE[m].ideal != 0]
        frame = frame[frame["measure"].isin(main)]
    frame = with_counts(frame) if N_USED in measures else frame
    return frame.assign(is_ratio=ratio)


def paired_title(
    results: Stored, reference: Reference, style: Style = PLAIN, *, ratio: bool = False
) -> str:
    sign = "divided by" if ratio else "minus"
    if isinstance(reference, Mapping):
        return f"Each scenario {sign} that with {describe_values(reference)}, paired"
    return rich.joined(
        f"Each method {sign} ", names_of(results, style.labels).of(reference), ", paired"
    )


def measure_table(
    results: Stored,
    title: str,
    frame: pd.DataFrame,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    order: Sequence[str] = (),
    style: Style = PLAIN,
) -> Table:
    """Pivot a summary. A key that is placed nowhere and varies goes down the side.

    `order` has the measures that come first, each of which may be named with its target.
    """
    summary = results.summary
    style.check([*MEASURES, *summary["measure"].unique(), *summary["target"].unique()])
    _check_labels(results, style)
    figures = [split_figure(results, name) for name in order]
    pivot = Pivot(results, without_noise(results, frame), rows, columns, figures, style)
    frame, names = pivot.frame, names_of(results, style.labels)
    texts, short = style.texts(frame), counts.short_counts(results, frame)
    further, shown = {}, texts
    if short.any():
        further["n_used"] = short.map(lambda count: str(count or ""))
        shown = texts + short.map(lambda count: f" [{count:,}]" if count else "")
    if "scenario" in frame and "scenario" not in results.grid_keys:  # of an extreme
        further["scenario"] = frame["scenario"]
        shown = shown + " at " + frame["scenario"]

    notes = [*of_views(results, names), *pivot.units(), *notes_of(results, frame, names, style)]
    if short.any():
        notes.append(counts.NOTE)

    def for_programs() -> Table:
        """The counts and the marks get columns of their own, as a CSV file has no notes."""
        plain = functools.partial(pivot.table, title, Names(keys=True), (), spanning=False)
        columns = {name: plain(cells) for name, cells in further.items() if cells.any()}
        return _with_further_columns(
            plain(texts),
            columns,
            [*marks(results, Names(keys=True)), *(pivot.units() if style.scale else ())],
        )

    return dataclasses.replace(pivot.table(title, names, notes, shown), for_programs=for_programs)


def _with_further_columns(
    figures: Table, further: Mapping[str, Table], marks: Sequence[str]
) -> Table:
    """`further` has tables of the same shape, of which the columns that have anything are added."""
    header, rows = ([list(row) for row in part] for part in (figures.header, figures.rows))
    for name, table in further.items():
        for column in range(table.stub, len(table.header[0])):
            if any(row[column] for row in table.rows):
                for own, theirs in zip((*header, *rows), (*table.header, *table.rows), strict=True):
                    own.append(theirs[column])
                header[-1][-1] += f" {name}"
    if marks:
        header = [[*row, "note" if row is header[-1] else ""] for row in header]
        rows = [[*row, "; ".join(marks)] for row in rows]
    return dataclasses.replace(figures, header=header, rows=rows)


def _check_labels(results: Stored, style: Style) -> None:
    if not style.labels:
        return
    keys = [
        *results.manifest["grid_keys"],
        *results.manifest.get("over", {}).get("keys", ()),
        *(k for t in named_settings(results).values() for k in t),
    ]
    keys = [*dict.fromkeys([*keys, *results.grid_keys, *OWN_KEYS])]
    levels = [v for key in keys if key in results.summary for v in results.summary[key].unique()]
    known = [*keys, *MEASURES, "value", *(level for level in levels if isinstance(level, str))]
    for name in map(str, style.labels):
        if name not in known and name.partition("=")[0] not in keys:
            raise unknown("name", name, known, "in labels")
