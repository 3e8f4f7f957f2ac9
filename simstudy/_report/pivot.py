"""Measures as tables."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from simstudy._errors import StudyError, counted, listed, unknown
from simstudy._measures.table import FURTHER, MEASURES, N_USED, SUMMARY, TABLE, check_paired
from simstudy._report import counts, rich
from simstudy._report.names import OWN_KEYS, Names
from simstudy._report.numbers import Style, rounded_up
from simstudy._report.selection import (
    crowded,
    first_rows,
    headline,
    is_determined,
    kinds,
    select_rows,
    without_noise,
)
from simstudy._report.table import Table
from simstudy._results.labels import group_numbers, labels_in, levels_in, varies
from simstudy._results.partners import describe_values
from simstudy._results.stored import (
    Stored,
    derive,
    is_simdesign,
    marks,
    named_settings,
    provide,
    with_counts,
)

_BRACKETS = "Monte Carlo standard errors are in brackets."
_MOST_CELLS = 2_000_000
_PLAIN = Style()

Reference: TypeAlias = str | Mapping[str, Any]  # a method, or the values of some scenarios


def pivoted(
    title: str,
    cells: Mapping[tuple[tuple[str, ...], tuple[str, ...]], str],
    down: Sequence[str],
    across: Sequence[tuple[str, ...]],
    notes: Sequence[str] = (),
    marked: Iterable[tuple[tuple[str, ...], tuple[str, ...]]] = (),
) -> Table:
    """A table from its cells, keyed by row and column labels. `across` orders the columns."""
    lines = {row: None for row, _ in cells}
    if len(lines) * len(across) > _MOST_CELLS:
        raise StudyError(
            f"the table would have {len(lines):,} × {len(across):,} cells; select fewer"
        )
    depth = len(across[0])
    header = [
        [*(down if level == depth - 1 else [""] * len(down)), *(column[level] for column in across)]
        for level in range(depth)
    ]
    rows = [[*row, *(cells.get((row, column), "") for column in across)] for row in lines]
    row_of, column_of = ({key: i for i, key in enumerate(keys)} for keys in (lines, across))
    places = frozenset((row_of[row], len(down) + column_of[column]) for row, column in marked)
    return Table(title, header, rows, len(down), notes, places)


def names_of(results: Stored, style: Style = _PLAIN) -> Names:
    of_script = results.summary["target"] == SUMMARY
    own = results.summary.loc[of_script, "measure"].unique() if is_simdesign(results) else ()
    as_written = {name: name for name in own}
    return Names(
        {**as_written, **results.manifest["study"].get("labels", {}), **(style.labels or {})}
    )


def paired_title(results: Stored, reference: Reference, style: Style = _PLAIN) -> str:
    if isinstance(reference, Mapping):
        return f"Each scenario minus that with {describe_values(reference)}, paired"
    return rich.joined("Each method minus ", names_of(results, style).of(reference), ", paired")


def summary_table(
    results: Stored,
    measures: Any = None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    reference: Reference | None = None,
    style: Style = _PLAIN,
) -> Table:
    rows, columns = ([k] if isinstance(k, str) else k for k in (rows, columns))
    placed = [*(rows or ()), *(columns or ()), *(where or ())]
    results, names = provide(results, measures, placed, (where or {}).get("target"))
    frame, title = results.summary, results.manifest["name"]
    if reference is not None:
        check_paired(names)
        study = results.manifest["study"]
        if further := [m for m in names if m in FURTHER and m not in study.get("measures", ())]:
            asked = {"measures": [*study.get("measures", ()), *further], "reference": None}
            frame = derive(results, {"study": study | asked}).compare(reference)
        else:
            frame = results.compare(reference)
        title = paired_title(results, reference, style)
        if frame.empty and isinstance(reference, Mapping):
            raise StudyError(f"no other scenario differs only in {listed(reference)}")
        if frame.empty:
            raise StudyError(f"no other method shares a target and a scenario with {reference}")
        frame = with_counts(frame) if N_USED in names else frame
    keys = [*results.grid_keys, "target", "method", "measure"]
    if reference is not None and where:
        chosen = where.get("method")
        if isinstance(chosen, list | tuple):
            where = {**where, "method": [name for name in chosen if name != reference]}
    notes = []
    if names:
        frame = select_rows(frame, keys, {"measure": names, **(where or {})})
    else:
        chosen = select_rows(frame, keys, where or {})
        whole = "measure" in (where or {})
        frame = (
            chosen
            if whole
            else first_rows(results, chosen, every_element="target" in (where or {}))
        )
        if not whole and "target" not in (where or {}) and crowded(results, chosen).any():
            notes.append("To see the elements of a large family, name a measure or a target.")
    if frame.empty:
        needs = [f"; {name} needs {TABLE[name].needs}" for name in names[:1] if name in TABLE]
        raise StudyError("no result has all of those values" + "".join(needs))
    order = names or (headline(frame) if reference is None else ())
    table = measure_table(
        results, title, frame, rows=rows, columns=columns, order=order, style=style
    )
    return dataclasses.replace(table, notes=[*table.notes, *notes])


def measure_table(
    results: Stored,
    title: str,
    frame: pd.DataFrame,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    order: Sequence[str] = (),
    style: Style = _PLAIN,
) -> Table:
    """Pivot a summary. A key that is placed nowhere and varies goes down the side."""
    keys = [*results.grid_keys, "target", "method", "measure"]
    style.check(
        [*MEASURES, *results.summary["measure"].unique(), *results.summary["target"].unique()]
    )
    _check_labels(results, style)
    down, across = _placed(frame, keys, rows, columns)
    frame = without_noise(results, frame)
    measures = dict.fromkeys([*order, *MEASURES, *frame["measure"].unique()])

    def ranks(column: pd.Series) -> pd.Series:
        if column.name == "measure":
            return column.map({name: rank for rank, name in enumerate(measures)})
        return pd.Series(pd.factorize(column, use_na_sentinel=False)[0], column.index)

    def ordered(by: Sequence[str]) -> pd.DataFrame:
        return frame.sort_values(list(by), key=ranks, kind="stable")

    by_row, by_column = ordered(down), ordered(across)
    texts = style.texts(frame)[by_row.index]
    short = counts.short_counts(results, by_row)

    def build(names: Names, notes: Sequence[str], texts: pd.Series) -> Table:
        words = {key: _words(results, names, frame, key) for key in keys}
        for key, field in (("measure", 0), ("target", 1)):
            for level, word in words[key].items():
                if style.is_percent(*(("mean", level) if field else (level,))) and not (
                    field and style.is_percent("mean")
                ):
                    words[key][level] = rich.joined(word, " (%)")

        def labels(part: pd.DataFrame, by: Sequence[str], named: bool) -> list[tuple[str, ...]]:
            if not by:
                label = (names.of("value", "Value"),) if named else ()
                return [label] * len(part)
            made = []
            for key in by:
                own = {v: names.pair(key, v, w) if named else w for v, w in words[key].items()}
                made.append([own[level] for level in labels_in(part[key])])
            return list(zip(*made, strict=True))

        places = zip(labels(by_row, down, False), labels(by_row, across, True), strict=True)
        fixed = [
            rich.joined(key if key in OWN_KEYS else names.key(key), " ", *words[key].values())
            for key in keys
            if key not in (*down, *across) and None not in words[key]
        ]
        heading = (
            rich.joined(title, " (", rich.joined(*fixed, between=", "), ")") if fixed else title
        )
        heads = list(dict.fromkeys(labels(by_column, across, True)))
        return pivoted(
            heading, dict(zip(places, texts, strict=True)), [*map(names.key, down)], heads, notes
        )

    names = names_of(results, style)
    notes = [*_of_errors(frame, names, style), *of_curves(results, frame, names)]
    if short.any():
        notes.append(counts.NOTE)
    if "reference_method" in frame:
        other = names.of(frame["reference_method"].iloc[0])
        notes.insert(0, rich.joined("Each figure is a paired difference from that of ", other, "."))
        notes += _gain_of_pairing(frame)
    unit = []
    if "measure" not in (*down, *across) and style.is_percent(frame["measure"].iloc[0]):
        unit.append("The figures are percentages.")
    counted_texts = texts + short.map(lambda count: f" [{count:,}]" if count else "")

    def for_programs() -> Table:
        """The counts and the marks get columns of their own, as a CSV file has no notes."""
        figures = build(Names(keys=True), (), texts)
        used = build(Names(keys=True), (), short.map(lambda count: str(count or "")))
        return _with_further_columns(figures, used, marks(results))

    table = build(names, [*_sentences(marks(results)), *unit, *notes], counted_texts)
    return dataclasses.replace(table, for_programs=for_programs)


def _gain_of_pairing(frame: pd.DataFrame) -> list[str]:
    if "unpaired_mcse" not in frame:
        return []
    ratios = (frame["unpaired_mcse"] / frame["mcse"]).dropna()
    ratios = ratios[ratios < 1e6]  # beyond which a difference is exact, but for rounding
    if ratios.empty:
        return []
    span = " to ".join(dict.fromkeys(f"{ratio:.1f}" for ratio in (ratios.min(), ratios.max())))
    return [f"Without pairing, the Monte Carlo errors would be {span} times as large."]


def _sentences(marks: Sequence[str]) -> list[str]:
    return [f"{mark}." for mark in marks]


def _with_further_columns(figures: Table, used: Table, marks: Sequence[str]) -> Table:
    columns = [c for c in range(used.stub, len(used.header[0])) if any(r[c] for r in used.rows)]
    header = [[*row, *(row[c] for c in columns)] for row in figures.header]
    for place in range(len(figures.header[0]), len(header[0])):
        header[-1][place] += " n_used"
    rows = [[*a, *(b[c] for c in columns)] for a, b in zip(figures.rows, used.rows, strict=True)]
    if marks:
        header = [[*row, "note" if row is header[-1] else ""] for row in header]
        rows = [[*row, "; ".join(marks)] for row in rows]
    return dataclasses.replace(figures, header=header, rows=rows)


def _check_labels(results: Stored, style: Style) -> None:
    if not style.labels:
        return
    keys = [
        *results.manifest["grid_keys"],
        *(k for t in named_settings(results).values() for k in t),
    ]
    keys = [*dict.fromkeys([*keys, *results.grid_keys, *OWN_KEYS])]
    levels = [v for key in keys if key in results.summary for v in results.summary[key].unique()]
    known = [*keys, *MEASURES, "value", *(level for level in levels if isinstance(level, str))]
    for name in map(str, style.labels):
        if name not in known and name.partition("=")[0] not in keys:
            raise unknown("name", name, known, "in labels")


def _words(results: Stored, names: Names, frame: pd.DataFrame, key: str) -> dict[Any, str]:
    """A grid key's levels look the same whichever of them a table has."""
    present = levels_in(frame[key])
    levels = levels_in(results.summary[key]) if key in results.grid_keys else present
    words = names.levels(key, levels)
    return {level: words[level] for level in present}


def _placed(
    frame: pd.DataFrame,
    keys: Sequence[str],
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
) -> tuple[list[str], list[str]]:
    given = [*(rows or ()), *(columns or ())]
    for key in given:
        if key not in keys:
            raise unknown("key", key, keys)
        if given.count(key) > 1:
            raise StudyError(f"{key} is placed twice in the table")
    varying = [key for key in keys if varies(frame[key])]
    rows, columns = (
        placed and [key for key in placed if frame[key].notna().any()] for placed in (rows, columns)
    )
    if columns is None and rows is not None:
        grid_rows = [key for key in rows if key not in OWN_KEYS]
        tied = [
            k for k in varying if k not in (*rows, *OWN_KEYS) and is_determined(frame, k, grid_rows)
        ]
        columns = [key for key in varying if key not in (*rows, *tied)]
    elif columns is None:
        columns = ["measure" if "measure" in varying else "method"]
    down = [*(rows or ()), *(k for k in varying if k not in (*(rows or ()), *columns))]
    return down or [key for key in ("method", "target") if key not in columns][:1], list(columns)


def _of_errors(frame: pd.DataFrame, names: Names, style: Style) -> list[str]:
    if style.mcse != "note":
        return [_BRACKETS] if style.mcse == "brackets" else []
    parts = []
    groups = frame["measure"].mask(
        (frame["measure"] == "mean") & (frame["target"].nunique() > 1), frame["target"]
    )
    for name, group in frame.dropna(subset="mcse").groupby(groups, sort=False):
        measure, target = group["measure"].iloc[0], group["target"].iloc[0]
        largest = group["mcse"].max()
        if style.is_percent(measure, target):
            bound = rounded_up(100 * largest) + " points"
        else:
            bound = rounded_up(largest)
        parts.append(
            rich.joined(
                bound, " for ", names.in_sentence(name) if name == measure else names.of(name)
            )
        )
    if not parts:
        return []
    all_but_last = rich.joined(*parts[:-1], between=", ")
    bounds = rich.joined(all_but_last, " and ", parts[-1]) if parts[1:] else parts[0]
    return [rich.joined("Monte Carlo standard errors are at most ", bounds, ".")]


def of_curves(results: Stored, frame: pd.DataFrame, names: Names) -> list[str]:
    curves = frame.loc[kinds(results, frame) == "curve", "target"].unique().tolist()
    if not curves:
        return []
    shown = [names.of(curve) for curve in curves[:5]]
    if len(curves) > 5:
        shown.append("…")
    which = rich.joined(*shown, between=", ")
    words = (
        ", coverage is simultaneous over its points, and the other measures are averaged over them."
    )
    return [rich.joined("For a curve (", which, ")", words)]


def ranges(results: Stored, title: str, frame: pd.DataFrame, style: Style = _PLAIN) -> Table:
    """Each figure's least and greatest value over the scenarios, for a grid too large to read."""
    names = names_of(results, style)
    frame = without_noise(results, frame)
    over = [key for key in results.grid_keys if varies(frame[key])]
    down = [key for key in ("target", "method") if frame[key].nunique() > 1] or ["method"]
    groups = frame.dropna(subset="value").groupby([*down, "measure"], sort=False)["value"]
    ends = frame.loc[[*groups.idxmin(), *groups.idxmax()]].reset_index(drop=True)
    texts = dataclasses.replace(style, mcse="none").texts(ends).tolist()
    words = {key: names.levels(key, frame[key].unique().tolist()) for key in (*down, "measure")}
    words["measure"] = {
        k: rich.joined(w, " (%)" if style.is_percent(k) else "")
        for k, w in words["measure"].items()
    }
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
        [*_sentences(marks(results)), note, *of_curves(results, frame, names)],
    )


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
    style: Style = _PLAIN,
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
