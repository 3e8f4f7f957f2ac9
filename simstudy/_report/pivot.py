"""Giving each figure its row and its column in a table."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, unknown
from simstudy._measures.table import MEASURES
from simstudy._report import rich
from simstudy._report.names import OWN_KEYS, Names
from simstudy._report.numbers import Style
from simstudy._report.selection import (
    is_determined,
)
from simstudy._report.table import Table
from simstudy._results.labels import labels_in, labels_of, levels_in, varies
from simstudy._results.stored import Stored

_MOST_CELLS = 2_000_000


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


class Pivot:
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
                    absent = "" if self._across[1:] else f"{key}="  # a CSV column needs a name
                    levels.append([f"{key}={word}" if word else absent for word in own])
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
    unplaced = [key for key in varying if key not in (*(rows or ()), *columns)]
    columns = [*columns, *(key for key in unplaced if _applies_by(frame, key, columns))]
    down = [*(rows or ()), *(key for key in unplaced if key not in columns)]
    return down or [key for key in ("method", "target") if key not in columns][:1], columns


def _applies_by(frame: pd.DataFrame, key: str, others: Sequence[str]) -> bool:
    """Whether the others say where a key applies, as `model` does for one model's own key."""
    if not frame[key].hasnans:
        return False
    return is_determined(frame[[*others]].assign(**{key: frame[key].isna()}), key, others)
