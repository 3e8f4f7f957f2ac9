"""A user's table, whose columns are read as numbers or as labels on request."""

import copy
import difflib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from simstudy._errors import StudyError
from simstudy._reader import binary, cells, numerals
from simstudy._reader.header import NUMBER, with_header
from simstudy._text import caseless, check_file, folded

_MISSING = ("", "na", "nan", ".", "n/a", "#n/a", "null", "#null!", "<na>")
_ROW_NAMES = ("", "unnamed0", "rownames")
_MOST_FAULTS = 200


def _are_row_names(column: pd.Series) -> bool:
    """As R and pandas write them. A word under numbered rows is a label that says something."""
    numbered = column.astype("string").str.contains(r"\d").fillna(False)
    return bool(column.is_unique and not (numbered.mean() > 0.5 and not numbered.iloc[-1]))


class Sheet:
    """A table with a header, whose columns are read as numbers or as labels when asked for.

    A column may be named in any case or spacing. `len(sheet)` is the number of rows. A `StudyError`
    names the file, the row as the user sees it, and the column.

    frame: the cells, with the header as its columns.
    name: what messages call the table.

    >>> sheet = Sheet(pd.DataFrame({"Arm": ["a", "A", "a"], "Peak flow": ["49,4", "NA", "<5"]}))
    >>> sheet.labels("arm").tolist()
    ['a', 'a', 'a']
    >>> sheet.only(sheet.looks_like_numbers("peak_flow")).numbers("peak_flow").tolist()
    [[49.4]]
    """

    name: str
    """What messages call the table, such as its file's name."""
    columns: list[str]
    """The names in its header."""
    design: list[str]
    """The columns that make a scenario, if the file itself says so, as SimDesign's do."""
    notes: list[str]
    """Sentences that say what was left out or merged. Show them to the user."""

    def __init__(self, frame: pd.DataFrame, name: str = "the table") -> None:
        names = [" ".join(str(column).split()) for column in frame.columns]
        for column, times in Counter(names).items():
            if times > 1:
                raise StudyError(
                    f"{name} has two columns named {column!r}; give each its own name, in one row"
                )
        frame = frame.set_axis(names, axis=1)
        if names and folded(names[0]) in _ROW_NAMES:
            frame = (
                frame.iloc[:, 1:]
                if _are_row_names(frame.iloc[:, 0])
                else frame.rename(columns={names[0]: "unnamed"})
            )
        if frame.empty:
            raise StudyError(f"{name} has no rows")
        self.name = name
        self.columns = list(frame.columns)
        self.notes, self.design = [], list(frame.attrs.get(cells.DESIGN, ()))
        self._rows, self._frame = frame.index, frame.reset_index(drop=True)
        self._whole = self._frame  # every row helps to show the decimal mark
        self._separator = ""
        self._is_typed = True  # its cells came as numbers and text, and were not typed by a person

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, sheet: str | None = None) -> Self:
        """Read CSV, TSV, xlsx, Parquet, SPSS, Stata or R, by the content and not by the name.

        path: the file.
        sheet: the sheet of a workbook, or the data frame of an .rda file.
        """
        file = Path(path)
        if not (file.is_dir() and any(file.glob("*.parquet"))):
            check_file(file, cells.MOST_BYTES)
        frame = binary.table(file, sheet)
        if frame is not None:
            return cls(frame, str(path))
        raw = cells.workbook(file, sheet) if _is_zip(file) else cells.delimited(file)
        body, notes = with_header(raw, file)
        table = cls(body, str(path))
        table.notes, table._separator = [*raw.notes, *notes], raw.separator
        table._is_typed = False
        return table

    @classmethod
    def stack(cls, parts: Sequence[Self], name: str) -> Self:
        """The `parts`, which have the same columns, one under another as a sheet called `name`."""
        first, frames = parts[0], []
        for part in parts:
            frame = part._frame[[part.column(column) for column in first.columns]]
            rows = [f"{row} of {part.name}" for row in part._rows]
            frames.append(frame.set_axis(first.columns, axis=1).set_axis(rows))
        whole = cls(pd.concat(frames), name)
        whole.notes = [f"{part.name}: {note}" for part in parts for note in part.notes]
        whole.design = first.design
        whole._is_typed = all(part._is_typed for part in parts)
        if all(part._separator == first._separator for part in parts):
            whole._separator = first._separator
        return whole

    def __len__(self) -> int:
        return len(self._frame)

    def find(self, names: str | Iterable[str]) -> str | None:
        """The column with the first of these names that there is, in any case or spacing.

        names: one name, or several in order of preference.
        """
        if isinstance(names, str):
            names = [names]
        for name in names:
            matching = (
                [name]
                if name in self.columns
                else [c for c in self.columns if folded(c) == folded(name)]
            )
            if len(matching) > 1:
                raise StudyError(
                    f"{self.name} has both {matching[0]!r} and {matching[1]!r}; rename one"
                )
            if matching:
                return matching[0]
        return None

    def column(self, name: str) -> str:
        """Like `find`, for a column that must be there.

        name: the column's name, in any case or spacing.
        """
        matching = self.find([name])
        if matching is None:
            nearest = difflib.get_close_matches(name, self.columns, n=1, cutoff=0.55)
            hint = f"did you mean {nearest[0]!r}? It" if nearest else "it"
            raise StudyError(
                f"unknown column {name!r} in {self.name}; {hint} has {', '.join(self.columns)}"
            )
        return matching

    def only(self, rows: np.ndarray | pd.Series) -> Self:
        """A sheet of the rows that this mask marks. Errors still give their original numbers.

        rows: true for each row to keep.
        """
        part, rows = copy.copy(self), self._mask(rows)
        part._rows = self._rows[rows]
        part._frame = self._frame[rows].reset_index(drop=True)
        part.notes = list(self.notes)
        return part

    def with_text(self, column: str, text: pd.Series) -> Self:
        """A copy in which this column holds that text, given in the form that `text` returns.

        column: the column's name, in any case or spacing.
        """
        changed = copy.copy(self)
        changed._frame = self._frame.copy(deep=False)
        changed.notes = list(self.notes)
        changed._frame[self.column(column)] = text
        return changed

    def error(self, place: int, fault: str) -> StudyError:
        """The error for the row at this place, counted from 0.

        place: the row's place in the sheet.
        fault: what is wrong there.
        """
        return StudyError(f"{self.name}, row {self.row(place)}: {fault}")

    def row(self, place: int) -> object:
        """The row's number in the file, or its label in a data frame.

        place: the row's place in the sheet, counted from 0.
        """
        return self._rows[place]

    def numbers(
        self, columns: str | Sequence[str], rows: np.ndarray | pd.Series | None = None
    ) -> np.ndarray:
        """A matrix of floats with these columns, and with NaN for a missing cell.

        The columns must have the same decimal mark. If a mask is given as `rows`, text in the other
        rows is not read, and so causes no error.

        columns: one name, or several.
        """
        columns = [*map(self.column, [columns] if isinstance(columns, str) else columns)]
        texts = self.with_decimal_points([c for c in columns if not self.is_numeric(c)], rows)
        values = np.full((len(self), len(columns)), np.nan)
        for place, column in enumerate(columns):
            if column in texts:
                values[texts[column].index, place] = texts[column].to_numpy(object).astype(float)
            else:
                values[:, place] = self._frame[column].to_numpy(float, na_value=np.nan)
        return values

    def looks_like_numbers(self, column: str) -> pd.Series:
        """Whether each cell is written as a number. The Series leaves out the missing cells.

        column: the column's name, in any case or spacing.
        """
        return self.text(column).dropna().str.fullmatch(NUMBER.pattern)

    def text(self, column: str) -> pd.Series:
        """The cells as they are written, with NA for a missing one.

        "Na" is taken for sodium, and not for a missing value, in a column that has no numbers.

        column: the column's name, in any case or spacing.
        """
        text = self._frame[self.column(column)].astype("string").str.strip()
        missing = text.str.lower().isin(_MISSING)
        sodium = text.isin(["Na"])
        if sodium.any() and not text.str.fullmatch(NUMBER.pattern).any():
            missing &= ~sodium
        return text.mask(missing)

    def labels(self, column: str) -> pd.Series:
        """The cells as names of subjects or groups: numbers if all are numbers, and else text.

        Texts that differ only in letter case all get their commonest spelling.

        column: the column's name, in any case or spacing.
        """
        text = self.text(column).str.replace(r"\s+", " ", regex=True)
        spellings = (
            text.value_counts(sort=False)
            .sort_index()
            .sort_values(ascending=False, kind="stable")
            .index
        )
        numbers = self._as_numbers(column, text)
        if numbers is not None:
            return numbers
        usual: dict[str, str] = {}
        chosen = {
            spelling: usual.setdefault(caseless(spelling), spelling) for spelling in spellings
        }
        if merged := [spelling for spelling in chosen if chosen[spelling] != spelling]:
            self._note(
                f"Letter case is ignored in {column}: {merged[0]!r} is {chosen[merged[0]]!r}."
            )
        return text.map(chosen).astype("string")

    def levels(self, column: str, empty: str | None = "NA") -> pd.Series:
        """Like `labels`, but no cell is missing.

        A word such as "null" stays as it is, and an empty cell gets the label given as `empty`.

        column: the column's name, in any case or spacing.
        """
        cells = self._frame[self.column(column)]
        if self._is_typed and (empty is None or cells.notna().all()) and (cells != "").all():
            cells = cells.astype(object) if cells.dtype == "category" else cells
            is_whole = cells.dtype.kind == "f" and ((cells % 1 == 0) & (cells.abs() < 1e15)).all()
            return cells.astype("int64") if is_whole else cells
        labels = self.labels(column)
        if not labels.isna().any():
            return labels
        written = cells.astype("string").str.strip().fillna("")
        blanks = ["", ".", "NA"] if empty else ["", "."]
        is_blank = written.str.upper().isin(blanks)
        written = written.mask(is_blank, empty)
        return labels.astype("string").str.removesuffix(".0").fillna(written)

    def _mask(self, rows: np.ndarray | pd.Series) -> np.ndarray:
        """A Series may leave out some rows, as that of `looks_like_numbers` does."""
        if isinstance(rows, pd.Series) and len(rows) < len(self):
            rows = rows.reindex(self._frame.index, fill_value=False)
        return np.asarray(rows, dtype=bool)

    def is_numeric(self, column: str) -> bool:
        """Whether the file stores this `column` as numbers, and not as text."""
        return self._frame[column].dtype.kind in "iuf"

    def _not_numbers(self, faults: list[tuple[int, str]]) -> StudyError:
        """One error for all the cells. A value that is repeated is named once, with its count."""
        cells: dict[str, list[tuple[int, str]]] = {}
        for place, column in faults:
            cells.setdefault(repr(self._frame[column][place]), []).append((place, column))

        def again(value: str) -> str:
            count = len(cells[value])
            return f" ({count:,} cells have it)" if count > 1 else ""

        value, *others = cells
        first, column = faults[0]
        fault = f"{column} is {value}, which is not a number{again(value)}"
        if others:
            named = []
            for value in others[:_MOST_FAULTS]:
                place, column = cells[value][0]
                named.append(f"{column} {value} in row {self.row(place)}{again(value)}")
            fault += f"; nor {'are' if others[1:] else 'is'} {', '.join(named)}"
            if len(others) > len(named):
                fault += f", and {len(others) - len(named):,} more"
        units = "; units belong in the header" if faults[-1][0] == 0 else ""
        return self.error(first, f"{fault}. Give a number, or leave a missing value empty{units}")

    def as_written(self, column: str) -> pd.Series:
        """The cells as text, with words such as NA and null still in them.

        column: the column's name, in any case or spacing.
        """
        return self._frame[self.column(column)].astype("string").fillna("").str.strip()

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _as_numbers(self, column: str, cells: pd.Series) -> pd.Series | None:
        """Labels as numbers, unless some are not, or two such as 1.1 and 1.10 would become one."""
        is_first = cells.notna() & ~cells.duplicated()
        spellings = cells[is_first]
        if not numerals.are_numbers(numerals.tidied(spellings)).all():
            return None
        try:
            (text,) = self.with_decimal_points([self.column(column)], is_first).values()
        except StudyError:
            return None
        numbers = pd.Series(text.to_numpy(object).astype(float), text.index)
        is_whole = (numbers % 1 == 0).all()
        if (numbers.abs() >= 1e15).any() or not (is_whole or numbers.nunique() == len(spellings)):
            return None
        numbers = numbers.astype("Int64" if is_whole else "Float64").reindex(spellings.index)
        return numbers.set_axis(spellings).reindex(cells).set_axis(cells.index)

    def with_decimal_points(
        self, columns: Sequence[str], rows: np.ndarray | pd.Series | None = None
    ) -> dict[str, pd.Series]:
        """Each column's numbers as Python writes them, without the missing cells.

        columns, rows: as for `numbers`.
        """
        kept = slice(None) if rows is None else self._mask(rows)
        texts = {column: numerals.tidied(self.text(column)[kept]) for column in columns}
        if not texts:
            return {}
        is_stored = all(map(self.is_numeric, columns))
        mark = numerals.POINT if is_stored else self._decimal_mark(pd.concat(texts))
        faults = [
            (row, column)
            for column, text in texts.items()
            for row in text.index[~numerals.are_numbers(text, mark)]
        ]
        if faults:
            raise self._not_numbers(sorted(faults))
        for column, text in texts.items():
            unclear = numerals.unclear(text)
            with_thousands = unclear[~unclear.str.contains(mark, regex=False)]
            if len(with_thousands):
                cell = with_thousands.iloc[0]
                self._note(f"In {column}, {cell!r} has thousands, as {mark!r} marks the decimals.")
        return {column: numerals.with_point(text, mark) for column, text in texts.items()}

    def _decimal_mark(self, text: pd.Series) -> str:
        """The mark that these cells show, or else the rest of the table."""
        shown = numerals.marks_shown(text, self._separator)
        if len(shown) > 1:
            (column, place), cell = next(iter(shown[numerals.COMMA].items()))
            other = shown[numerals.POINT].iloc[0]
            fault = f"{column} is {cell!r} but {other!r} has a decimal point; use one mark"
            raise self.error(place, fault)
        if shown:
            return next(iter(shown))
        unclear = numerals.unclear(text)
        if unclear.empty:
            return numerals.POINT
        written = self._whole.select_dtypes(exclude="number").astype("string")
        columns = [cells[cells.fillna("") != ""].drop_duplicates() for _, cells in written.items()]
        columns = [cells for cells in columns if len(cells)]
        if mark := numerals.mark_of_table(columns, text, self._separator):
            return mark
        (column, place), cell = next(iter(unclear.items()))
        fault = f"{column} is {cell!r}, which may have decimals or thousands"
        raise self.error(place, f"{fault}; write it without the mark, or with a further decimal")


def _is_zip(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PK\3\4"
