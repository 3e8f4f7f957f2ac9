"""Finding the table among a file's cells: its header, and the rows and columns that count."""

import re
from pathlib import Path

import pandas as pd

from simstudy._errors import StudyError, counted

_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_SEARCHED_ROWS = 50


def with_header(cells: pd.DataFrame, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The body under its column names, and a line for each thing that was left out."""
    cells = cells.apply(lambda column: column.str.strip())
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if len(cells) < 2:
        raise StudyError(f"{path} has no rows under a header" if len(cells) else f"{path} is empty")
    place = _header_place(cells.head(_SEARCHED_ROWS).to_numpy().tolist(), path)
    names, body = cells.iloc[place].tolist(), cells.iloc[place + 1 :]
    if body.empty:
        raise StudyError(f"{path} has no rows under its header")
    notes = [f"Skipped {counted(place, 'row')} above the header."] if place else []
    if empty := body.index[-1] - cells.index[place] - len(body):
        notes.append(f"Skipped {counted(empty, 'empty row')}.")
    if (repeats := (body == names).all(axis=1)).any():
        notes.append(f"Skipped {counted(repeats.sum(), 'repeat')} of the header.")
        body = body[~repeats]

    used = (body != "").any(axis=0).tolist()
    kept = [i for i, name in enumerate(names) if name or used[i]]
    names, body = [names[i] for i in kept], body.iloc[:, kept]
    if (
        names[0]
        and not names[-1]
        and _are_row_numbers(body.iloc[:, 0])
        and (body.iloc[:, -1] != "").all()
    ):
        names = ["", *names[:-1]]  # R's write.table gives its row names no header cell at all
    for column in (i for i, name in enumerate(names) if i and not name):
        row = (body.iloc[:, column] != "").idxmax()
        raise StudyError(
            f"{path}, row {row}: {body.iloc[:, column][row]!r} stands under no header; name its "
            "column, or if commas are decimal marks, separate the columns with semicolons"
        )
    return body.set_axis(names, axis=1), notes


def _header_place(rows: list[list[str]], path: Path) -> int:
    """The fullest row of text above the first full row of data."""
    counts = [sum(map(bool, row)) for row in rows]
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in rows]
    usual = sorted(counts)[len(counts) // 2]
    first = next((i for i in range(len(rows)) if numbers[i] and counts[i] >= usual), len(rows))
    texts = [
        i for i in range(first) if not numbers[i] and counts[i] >= min(usual, max(2, usual - 1))
    ]
    if texts:
        return max(texts, key=lambda i: counts[i])
    if first == len(rows) or numbers[first] == counts[first] or _like_next(rows, first):
        raise StudyError(f"{path} has no header; put a row of column names above the data")
    return first


def _like_next(rows: list[list[str]], place: int) -> bool:
    """Whether a row has its numbers where the next one has, as a row of data would."""
    kinds = [[bool(_NUMBER.fullmatch(cell)) for cell in row] for row in rows[place : place + 2]]
    return kinds[0] == kinds[-1]


def _are_row_numbers(column: pd.Series) -> bool:
    if not column.str.fullmatch(r"\d{1,9}").all():
        return False
    return bool(column.is_unique and column.astype(int).is_monotonic_increasing)
