"""The cells of a delimited file or a workbook as text, with no meaning given to them yet."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy._errors import StudyError, describe_error, listed, unknown
from simstudy._text import read_decoded

DESIGN = "design"  # among the `attrs` of a frame, the columns that its file says make a scenario
MOST_BYTES = 200_000_000
MOST_CELLS = 50_000_000
_MOST_COLUMNS = 10_000
_SAMPLE_LINES = 200


def check_cells(path: Path, rows: int, columns: int) -> None:
    if columns > _MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise StudyError(
            f"{path} has {rows:,} rows and {columns:,} columns; the limits are {MOST_CELLS:,} "
            f"cells and {_MOST_COLUMNS:,} columns"
        )


class Cells(NamedTuple):
    """A file's cells as text, before its header is known.

    `text` is indexed by row number. A delimited file also has its `separator`, and the number
    of `fields` in each of its first rows.
    """

    text: pd.DataFrame
    separator: str = ""
    fields: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()


def delimited(path: Path) -> Cells:
    text, encoding = read_decoded(path, MOST_BYTES)
    assumed = (
        "The file is not UTF-8, so it was read in the Western Windows code page (1252). If its "
        "letters look wrong, save it as UTF-8."
    )
    if hint := re.match(r'"?sep=(.)"?[,;\t]*\n', text):  # Excel's way of naming the separator
        text = text[hint.end() - 1 :]
    if text.startswith("```"):  # a table that was copied from Markdown with its fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    lines = text[:1_000_000].split("\n")[:_SAMPLE_LINES]
    sample = [line for line in lines if line.strip()]
    if not sample:
        raise StudyError(f"{path} is empty")
    try:
        separator = hint[1] if hint else _separator(sample)
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        fields = tuple(map(len, rows))
        width = max(fields) + 2
        check_cells(path, text.count("\n"), width - 2)
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (csv.Error, pd.errors.ParserError) as error:
        cause = str(error).split("C error: ")[-1].strip()
        if "EOF inside string" in cause:
            cause = f"a quotation mark in row {int(cause.split()[-1]) + 1} is never closed"
        raise StudyError(f"{path} is not a regular table: {cause}") from None
    notes = (assumed,) if encoding == "cp1252" else ()
    return Cells(cells.set_axis(cells.index + 1), separator, fields, notes)


def _separator(lines: list[str]) -> str:
    """The sign that splits most lines alike. A comma comes last, as it may be a decimal mark."""
    for signs in ("\t;|,", " "):
        shares = {}
        for sign in signs:
            counts = Counter(map(len, csv.reader(lines, delimiter=sign, skipinitialspace=True)))
            shares[sign] = sum(times for count, times in counts.items() if count > 1) / len(lines)
        best = max(shares.values())
        if best >= 0.5:
            return next(sign for sign, share in shares.items() if share >= max(0.5, best - 0.25))
    return ","


def workbook(path: Path, sheet: str | None) -> Cells:
    """The cells of the sheet that is named, or of the only one that has a table."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            if size > MOST_BYTES:
                raise StudyError(
                    f"{path} unpacks to {size / 1e6:,.0f} MB; the limit is {MOST_BYTES / 1e6:g} MB"
                )
        sheets = _sheets(path, data_only=True)
    except StudyError:
        raise
    except Exception as error:
        raise StudyError(
            f"{path} is not a workbook that can be read: {describe_error(error)}"
        ) from None
    if not sheets:
        raise StudyError(
            f"{path} has no sheet that can be read, as with Excel's Strict Open XML format; save "
            "it as an ordinary Excel workbook"
        )
    if sheet is None:
        tables = [k for k, rows in sheets.items() if sum(_filled(row) > 1 for row in rows) > 1]
        if len(tables) > 1:
            raise StudyError(
                f"{path} has tables on several sheets ({listed(tables)}); choose one with --sheet"
            )
        sheet = tables[0] if tables else next(iter(sheets))
    elif sheet not in sheets:
        raise unknown("sheet", sheet, sheets, f"in {path}")
    rows = sheets[sheet]
    if any(0 < _filled(row) < len(row) for row in rows):
        _check_formulas(path, rows, _sheets(path, data_only=False)[sheet])
    width = max(map(len, rows), default=0)
    texts = [["" if cell is None else str(cell) for cell in row] for row in rows]
    padded = [row + [""] * (width - len(row)) for row in texts]
    return Cells(pd.DataFrame(padded, index=range(1, len(rows) + 1), dtype=str))


def _sheets(path: Path, *, data_only: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    by_name = {}
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=data_only).worksheets:
            sheet.reset_dimensions()
            by_name[sheet.title] = rows = list(itertools.islice(sheet.values, 2**20))
            check_cells(path, len(rows), max(map(len, rows), default=0))
    return by_name


def _filled(row: tuple[Any, ...]) -> int:
    return sum(cell is not None for cell in row)


def _check_formulas(
    path: Path, values: list[tuple[Any, ...]], typed: list[tuple[Any, ...]]
) -> None:
    """A formula that no spreadsheet has evaluated would pass for a missing value."""
    for number, rows in enumerate(zip(values, typed, strict=False), start=1):
        if any(
            a is None and b is not None and '""' not in str(b) for a, b in zip(*rows, strict=False)
        ):
            raise StudyError(
                f"{path}, row {number}: a formula has no value; open the workbook and save it again"
            )
