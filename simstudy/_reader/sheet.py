"""A user's table, whose columns are read as numbers or as labels on request."""

import copy
import difflib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from simstudy._errors import StudyError
from simstudy._reader import binary, cells
from simstudy._reader.header import NUMBER, SPACE, SPACED_THOUSANDS, with_header
from simstudy._text import check_file

_MISSING = ("", "na", "nan", ".", "n/a", "#n/a", "null", "#null!", "<na>")
_ROW_NAMES = ("", "unnamed0", "rownames")
_PLAIN = r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)"
_COMMA = r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+(e[-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"
_MOST_FAULTS = 200


def _folded(name: object) -> str:
    return re.sub(r"[\s_.:-]+", "", _caseless(str(name)))


def _caseless(text: str) -> str:
    """The same for spellings that look the same but for their case."""
    return re.sub("[\u200b-\u200d\ufeff]", "", unicodedata.normalize("NFKC", text)).casefold()


def _are_row_names(column: pd.Series) -> bool:
    """As R and pandas write them. A word under numbered rows is a label that says something."""
    numbered = column.astype("string").str.contains(r"\d").fillna(False)
    return bool(column.is_unique and not (numbered.mean() > 0.5 and not numbered.iloc[-1]))


class Sheet:
    """A table with a header, whose columns are read as numbers or as labels when asked for.

    A column may be named in any case or spacing. `len(sheet)` is the number of rows. A `StudyError`
    names the file, the row as the user sees it, and the column.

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
    notes: list[str]
    """Sentences that say what was left out or merged. Show them to the user."""

    def __init__(self, frame: pd.DataFrame, name: str = "the table") -> None:
        names = [" ".join(str(column).split()) for column in frame.columns]
        for twice in (column for column, times in Counter(names).items() if times > 1):
            raise StudyError(
                f"{name} has two columns named {twice!r}; give each its own name, in one row"
            )
        frame = frame.set_axis(names, axis=1)
        if names and _folded(names[0]) in _ROW_NAMES:
            frame = (
                frame.iloc[:, 1:]
                if _are_row_names(frame.iloc[:, 0])
                else frame.rename(columns={names[0]: "unnamed"})
            )
        if frame.empty:
            raise StudyError(f"{name} has no rows")
        self.name = name
        self.columns = list(frame.columns)
        self.notes = []
        self._rows, self._frame = frame.index, frame.reset_index(drop=True)
        self._semicolons = False
        self._is_typed = True  # its cells came as numbers and text, and were not typed by a person

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, sheet: str | None = None) -> Self:
        """Read CSV, TSV, xlsx, Parquet, SPSS, Stata or R, by the content and not by the name."""
        file = Path(path)
        if not (file.is_dir() and any(file.glob("*.parquet"))):
            check_file(file, cells.MOST_BYTES)
        if (frame := binary.table(file, sheet)) is not None:
            return cls(frame, str(path))
        raw = cells.workbook(file, sheet) if _is_zip(file) else cells.delimited(file)
        body, notes = with_header(raw, file)
        found = cls(body, str(path))
        found.notes, found._semicolons = [*raw.notes, *notes], raw.separator == ";"
        found._is_typed = False
        return found

    def __len__(self) -> int:
        return len(self._frame)

    def find(self, names: str | Iterable[str]) -> str | None:
        """The column with the first of these names that there is, in any case or spacing."""
        for name in [names] if isinstance(names, str) else names:
            found = (
                [name]
                if name in self.columns
                else [c for c in self.columns if _folded(c) == _folded(name)]
            )
            if len(found) > 1:
                raise StudyError(f"{self.name} has both {found[0]!r} and {found[1]!r}; rename one")
            if found:
                return found[0]
        return None

    def column(self, name: str) -> str:
        """Like `find`, for a column that must be there."""
        if (found := self.find([name])) is None:
            nearest = difflib.get_close_matches(name, self.columns, n=1, cutoff=0.55)
            hint = f"did you mean {nearest[0]!r}? It" if nearest else "it"
            raise StudyError(
                f"unknown column {name!r} in {self.name}; {hint} has {', '.join(self.columns)}"
            )
        return found

    def only(self, rows: np.ndarray | pd.Series) -> Self:
        """A sheet of the rows that this mask marks. Errors still give their original numbers."""
        part, rows = copy.copy(self), self._mask(rows)
        part._rows, part._frame = self._rows[rows], self._frame[rows].reset_index(drop=True)
        part.notes = list(self.notes)
        return part

    def with_text(self, column: str, text: pd.Series) -> Self:
        """A copy in which this column holds that text, given in the form that `text` returns."""
        changed = copy.copy(self)
        changed._frame, changed.notes = self._frame.copy(deep=False), list(self.notes)
        changed._frame[self.column(column)] = text
        return changed

    def error(self, place: int, fault: str) -> StudyError:
        """The error for the row at this place, counted from 0."""
        return StudyError(f"{self.name}, row {self.row(place)}: {fault}")

    def row(self, place: int) -> object:
        """The row's number in the file, or its label in a data frame."""
        return self._rows[place]

    def numbers(
        self, columns: str | Sequence[str], rows: np.ndarray | pd.Series | None = None
    ) -> np.ndarray:
        """A matrix of floats with these columns, and with NaN for a missing cell.

        The columns must have the same decimal mark. If a mask is given as `rows`, text in the other
        rows is not read, and so causes no error.
        """
        columns = [*map(self.column, [columns] if isinstance(columns, str) else columns)]
        rows = None if rows is None else self._mask(rows)
        texts = {c: _plainly_written(self.text(c)) for c in columns if not self._is_numeric(c)}
        texts = texts if rows is None else {column: text[rows] for column, text in texts.items()}
        comma = self._has_decimal_commas(texts)
        values = np.full((len(self), len(columns)), np.nan)
        faults: list[tuple[int, str]] = []
        for place, column in enumerate(columns):
            if column not in texts:
                values[:, place] = self._frame[column].to_numpy(float, na_value=np.nan)
                continue
            text = texts[column].dropna()
            if comma:
                text = text.str.replace(".", "", regex=False).str.replace(",", ".")
            elif text.str.contains(",").any():
                text = text.mask(text.str.fullmatch(_GROUPED), text.str.replace(",", ""))
            sound = text.str.fullmatch(_PLAIN)
            faults += [(row, column) for row in text.index[~sound]]
            values[text.index[sound], place] = text[sound].to_numpy(object).astype(float)
        if faults:
            raise self._not_numbers(sorted(faults))
        return values

    def looks_like_numbers(self, column: str) -> pd.Series:
        """Whether each cell is written as a number. The Series leaves out the missing cells."""
        return self.text(column).dropna().str.fullmatch(NUMBER.pattern)

    def text(self, column: str) -> pd.Series:
        """The cells as they are written, with NA for a missing one.

        "Na" is taken for sodium, and not for a missing value, in a column that has no numbers.
        """
        text = self._frame[self.column(column)].astype("string").str.strip()
        missing, sodium = text.str.lower().isin(_MISSING), text.isin(["Na"])
        if sodium.any() and not text.str.fullmatch(NUMBER.pattern).any():
            missing &= ~sodium
        return text.mask(missing)

    def labels(self, column: str) -> pd.Series:
        """The cells as names of subjects or groups: numbers if all are numbers, and else text.

        Texts that differ only in letter case all get their commonest spelling.
        """
        text = self.text(column).str.replace(r"\s+", " ", regex=True)
        spellings = (
            text.value_counts(sort=False)
            .sort_index()
            .sort_values(ascending=False, kind="stable")
            .index
        )
        plain = [spelling.replace(",", ".").lower() for spelling in spellings]
        if all(re.fullmatch(_PLAIN, each) and abs(float(each)) < 1e15 for each in plain):
            numbers = [float(each) for each in plain]
            whole = all(number.is_integer() for number in numbers)
            if whole or len(set(numbers)) == len(numbers):
                mapped = text.map(dict(zip(spellings, numbers, strict=True)))
                return mapped.astype("Int64" if whole else "Float64")
        usual: dict[str, str] = {}
        chosen = {
            spelling: usual.setdefault(_caseless(spelling), spelling) for spelling in spellings
        }
        if merged := [spelling for spelling in chosen if chosen[spelling] != spelling]:
            note = f"Letter case is ignored in {column}: {merged[0]!r} is {chosen[merged[0]]!r}."
            self.notes += [note] * (note not in self.notes)
        return text.map(chosen).astype("string")

    def levels(self, column: str, empty: str | None = "NA") -> pd.Series:
        """Like `labels`, but no cell is missing.

        A word such as "null" stays as it is, and an empty cell gets the label given as `empty`.
        """
        cells = self._frame[self.column(column)]
        if self._is_typed and cells.notna().all() and (cells != "").all():
            return cells.astype(object) if cells.dtype == "category" else cells
        labels = self.labels(column)
        if not labels.isna().any():
            return labels
        written = cells.astype("string").str.strip().fillna("")
        is_blank = written.str.upper().isin(["", ".", *["NA"] * bool(empty)])
        written = written.mask(is_blank, empty)
        return labels.astype("string").str.removesuffix(".0").fillna(written)

    def _mask(self, rows: np.ndarray | pd.Series) -> np.ndarray:
        """A Series may leave out some rows, as that of `looks_like_numbers` does."""
        if isinstance(rows, pd.Series) and len(rows) < len(self):
            rows = rows.reindex(self._frame.index, fill_value=False)
        return np.asarray(rows, dtype=bool)

    def _is_numeric(self, column: str) -> bool:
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

    def _has_decimal_commas(self, texts: dict[str, pd.Series]) -> bool:
        if not texts:
            return False
        text = pd.concat(texts).dropna()
        with_comma = text[text.str.contains(",")]
        commas, grouped = with_comma.str.fullmatch(_COMMA), with_comma.str.fullmatch(_GROUPED)
        if not commas.any():
            return False
        points = text[text.str.contains(".", regex=False) & ~text.str.fullmatch(_COMMA)]
        sure = commas & ~grouped
        (column, place), cell = next(iter(with_comma[sure if sure.any() else commas].items()))
        if sure.any() and len(points):
            raise self.error(
                place,
                f"{column} is {cell!r} but {points.iloc[0]!r} has a decimal point; use one mark",
            )
        if not (sure.any() or len(points) or self._semicolons):
            raise self.error(
                place, f"the comma in {cell!r} may mark decimals or thousands; write it without"
            )
        return not len(points)


def _plainly_written(text: pd.Series) -> pd.Series:
    """In lower case, with a keyboard's minus sign, and with no spaces between thousands."""
    text = text.str.lower().str.replace("−", "-")
    spaced = text.str.fullmatch(f"[-+]?{SPACED_THOUSANDS}").fillna(False)
    return text.mask(spaced, text.str.replace(SPACE, "", regex=True)) if spaced.any() else text


def _is_zip(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PK\3\4"
