"""Measures as tables."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, counted, listed, unknown
from simstudy._measures.table import MEASURES, N_USED, SUMMARY, TABLE, check_paired
from simstudy._report import counts, rich
from simstudy._report.names import OWN_KEYS, Names
from simstudy._report.numbers import Style, rounded_up
from simstudy._report.selection import (
    crowded,
    first_rows,
    headline,
    is_determined,
    kinds,
    provide_figures,
    select_figures,
    select_rows,
    split_figure,
    without_noise,
)
from simstudy._report.table import Table
from simstudy._results.labels import group_numbers, labels_in, labels_of, levels_in, varies
from simstudy._results.partners import describe_values
from simstudy._results.stored import (
    Reference,
    Stored,
    is_simdesign,
    marks,
    named_settings,
    with_counts,
)

_BRACKETS = "Monte Carlo standard errors are in brackets."
_MOST_CELLS = 2_000_000
_PLAIN = Style()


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


def paired_title(
    results: Stored, reference: Reference, style: Style = _PLAIN, *, ratio: bool = False
) -> str:
    sign = "divided by" if ratio else "minus"
    if isinstance(reference, Mapping):
        return f"Each scenario {sign} that with {describe_values(reference)}, paired"
    return rich.joined(f"Each method {sign} ", names_of(results, style).of(reference), ", paired")


def summary_table(
    results: Stored,
    measures: Any = None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    reference: Reference | None = None,
    ratio: bool = False,
    style: Style = _PLAIN,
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
    """Pivot a summary. A key that is placed nowhere and varies goes down the side.

    `order` has the measures that come first, each of which may be named with its target.
    """
    summary = results.summary
    style.check([*MEASURES, *summary["measure"].unique(), *summary["target"].unique()])
    _check_labels(results, style)
    figures = [split_figure(results, name) for name in order]
    pivot = _Pivot(results, without_noise(results, frame), rows, columns, figures, style)
    frame, names = pivot.frame, names_of(results, style)
    texts, short = style.texts(frame), counts.short_counts(results, frame)
    further = {"n_used": short.map(lambda count: str(count or ""))}
    shown = texts + short.map(lambda count: f" [{count:,}]" if count else "")
    if "scenario" in frame and "scenario" not in results.grid_keys:  # of an extreme
        further["scenario"] = frame["scenario"]
        shown += " at " + frame["scenario"]

    notes = [*_sentences(marks(results)), *pivot.units(), *_of_comparison(frame, names)]
    notes += [*_of_errors(frame, names, style), *of_curves(results, frame, names)]
    notes += _of_bounds(frame, names)
    if short.any():
        notes.append(counts.NOTE)
    notes += _gain_of_pairing(frame)

    def for_programs() -> Table:
        """The counts and the marks get columns of their own, as a CSV file has no notes."""
        plain = functools.partial(pivot.table, title, Names(keys=True), (), spanning=False)
        columns = {name: plain(cells) for name, cells in further.items() if cells.any()}
        return _with_further_columns(
            plain(texts), columns, [*marks(results), *(pivot.units() if style.scale else ())]
        )

    return dataclasses.replace(pivot.table(title, names, notes, shown), for_programs=for_programs)


class _Pivot:
    """Rows of a summary, with their places in a table."""

    def __init__(
        self,
        results: Stored,
        frame: pd.DataFrame,
        rows: Sequence[str] | None,
        columns: Sequence[str] | None,
        figures: Sequence[tuple[str | None, str]],
        style: Style,
    ) -> None:
        """`figures` has the target, or None, and the measure of the figures that come first."""
        self._results, self._style, self._figures = results, style, figures
        self._keys = [*results.grid_keys, "target", "method", "measure"]
        self._down, self._across = _placed(frame, self._keys, rows, columns)
        if any(target for target, _ in figures) and "target" not in (
            *(rows or ()),
            *(columns or ()),
        ):
            self._put_targets_beside_measures()
        self.frame = self._ordered(frame, self._down)
        self._by_column = self._ordered(frame, self._across)
        pairs = frame[["measure", "target"]].drop_duplicates().itertuples(index=False)
        self._units = {(measure, target): style.unit(measure, target) for measure, target in pairs}

    def table(
        self,
        title: str,
        names: Names,
        notes: Sequence[str],
        texts: pd.Series,
        *,
        spanning: bool = True,
    ) -> Table:
        """With `spanning`, a key's name stands once above its values, and not before each."""
        words = {key: _words(self._results, names, self.frame, key) for key in self._keys}
        unit_key = next((k for k in ("measure", "target") if k in (*self._down, *self._across)), "")

        def cells(part: pd.DataFrame, key: str) -> list[str]:
            own = [words[key][level] for level in labels_in(part[key])]
            if key != unit_key or self.units() or not any(self._units.values()):
                return own
            units = map(
                self._units.get, labels_of(part, ["measure", "target"]), itertools.repeat("")
            )
            return [*map(rich.joined, own, units)]

        def heads(part: pd.DataFrame) -> list[tuple[str, ...]]:
            levels = []
            for key in self._across:
                own = cells(part, key)
                if key in OWN_KEYS or not names.key(key):
                    levels.append(own)
                elif spanning:
                    levels += [[names.key(key) if word else "" for word in own], own]
                else:
                    levels.append([f"{key}={word}" if word else "" for word in own])
            return [*zip(*levels, strict=True)] or [(names.of("value", "Value"),)] * len(part)

        stubs = [*zip(*(cells(self.frame, key) for key in self._down), strict=True)]
        places = zip(stubs or [()] * len(texts), heads(self.frame), strict=True)
        fixed = [
            rich.joined(key if key in OWN_KEYS else names.key(key), " ", *words[key].values())
            for key in self._keys
            if key not in (*self._down, *self._across) and None not in words[key]
        ]
        if fixed:
            title = rich.joined(title, " (", rich.joined(*fixed, between=", "), ")")
        columns = list(dict.fromkeys(heads(self._by_column)))
        down = [*map(names.key, self._down)]
        return pivoted(title, dict(zip(places, texts, strict=True)), down, columns, notes)

    def units(self) -> list[str]:
        """A note of the unit, if the table has one for all its figures and no heading to say so."""
        units = set(self._units.values())
        if "measure" in (*self._down, *self._across) or len(units) > 1:
            return []
        figure, notes = next(iter(self._units)), []
        if self._style.is_percent(*figure):
            notes.append("The figures are percentages.")
        if (factor := self._style.factor(*figure)) != 1:
            notes.append(f"The figures are multiplied by {factor:.15g}.")
        return notes

    def _put_targets_beside_measures(self) -> None:
        """Where targets have their own measures, a row or a column is one measure of one."""
        for side, other in ((self._down, self._across), (self._across, self._down)):
            if "measure" in side and "target" in (*side, *other):
                (side if "target" in side else other).remove("target")
                side.insert(side.index("measure"), "target")
        if not self._down and "method" not in self._across:
            self._down.append("method")

    def _ordered(self, frame: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
        ranks = [self._ranks(frame, key) for key in reversed(by)]
        return frame.iloc[np.lexsort(ranks)] if by else frame

    def _ranks(self, frame: pd.DataFrame, key: str) -> np.ndarray:
        """A key's levels go as they first occur, but the figures that are listed come first."""
        ranks, levels = pd.factorize(frame[key], use_na_sentinel=False)
        if key == "measure":
            usual = [*dict.fromkeys([*MEASURES, *levels])]
            ranks = np.array([*map(usual.index, levels)])[ranks]
        for place, (target, measure) in reversed([*enumerate(self._figures)]):
            if key == "measure" or (key == "target" and target is not None):
                is_listed = (frame["target"] == target) | (target is None)
                is_listed &= (frame["measure"] == measure) | (key == "target")
                ranks = np.where(is_listed, place - len(self._figures), ranks)
        return ranks


def _of_bounds(frame: pd.DataFrame, names: Names) -> list[str]:
    """For averages over scenarios whose correlation the replicates cannot show."""
    if "mcse_is_bound" not in frame or not frame["mcse_is_bound"].any():
        return []
    measures = map(names.in_sentence, frame.loc[frame["mcse_is_bound"], "measure"].unique())
    which = rich.joined(*measures, between=", ")
    return [
        rich.joined("As scenarios share their draws, these errors are upper bounds: ", which, ".")
    ]


def _of_comparison(frame: pd.DataFrame, names: Names) -> list[str]:
    if "reference_method" not in frame:
        return []
    is_ratio = "is_ratio" in frame and frame["is_ratio"].any()
    kind = "ratio to" if is_ratio else "difference from"
    other = names.of(frame["reference_method"].iloc[0])
    return [rich.joined(f"Each figure is a paired {kind} that of ", other, ".")]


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
    # A measure has one bound, unless its targets may be on different scales.
    is_apart = (frame["measure"] == "mean") | frame["measure"].map(
        lambda m: any(k.endswith(f".{m}") for k in style.scale or ())
    )
    targets = frame["target"].where(is_apart & (frame["target"].nunique() > 1), "")
    for (_, name), group in frame.dropna(subset="mcse").groupby(["measure", targets], sort=False):
        measure, target = group["measure"].iloc[0], group["target"].iloc[0]
        largest = group["mcse"].max()
        bound = rounded_up(largest * style.multiplier(measure, target))
        if style.is_percent(measure, target):
            bound += " points"
        what = names.in_sentence(measure)
        if name:
            what = rich.joined("the ", what, " of ", names.of(name))
        parts.append(rich.joined(bound, " for ", what))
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
