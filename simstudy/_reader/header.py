"""Finding the table among a file's cells: its header, and the rows and columns that count."""

import itertools
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from simstudy._errors import StudyError, counted, listed
from simstudy._reader.cells import Cells
from simstudy._reader.units import is_row_of_units

SPACE = "[ \u00a0\u2009\u202f]"  # plain, unbreakable or thin, as may stand between thousands
SPACED_THOUSANDS = rf"[1-9]\d{{0,2}}({SPACE}\d{{3}})+([.,]\d*)?"
NUMBER = re.compile(rf"[-+−]?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?|{SPACED_THOUSANDS})")
_SEARCHED_ROWS = 50


def with_header(source: Cells, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The body under its column names, and a line for each thing that was left out."""
    cells = source.text.apply(lambda column: column.str.strip())
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if len(cells) < 2:
        raise StudyError(f"{path} has no rows under a header" if len(cells) else f"{path} is empty")
    top = cells.head(_SEARCHED_ROWS).to_numpy().tolist()
    first, place, names = _header(top, path)
    body = cells.iloc[place + 1 :]
    if body.empty:
        raise StudyError(f"{path} has no rows under its header")
    notes = [f"Skipped {counted(first, 'row')} above the header."] if first else []
    if first < place:
        notes.append(f"The header has two rows, read as {listed(filter(None, names), len(names))}.")
    if empty := body.index[-1] - cells.index[place] - len(body):
        notes.append(f"Skipped {counted(empty, 'empty row')}.")
    repeats = (body == top[first]).all(axis=1) | (body == top[place]).all(axis=1)
    if repeats.any():
        notes.append(f"Skipped {counted(repeats.sum(), 'repeat')} of the header.")
        body = body[~repeats]
    if _starts_with_units(body):
        units = body.iloc[0].tolist()
        named = (f"{name} in {unit}" for name, unit in zip(names, units, strict=True) if unit)
        notes.append(f"Skipped the row of units under the header: {listed(named)}.")
        body = body[~(body == units).all(axis=1)]  # it may come again with the header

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
    nameless = [i for i, name in enumerate(names) if i and not name]
    if nameless:
        fields = source.fields[cells.index[place] - 1 :]
        notes.append(_side_cells(body, nameless, fields[0] if fields else None, path))
    kept = [i for i in range(len(names)) if i not in nameless]
    body = body.iloc[:, kept].set_axis([names[i] for i in kept], axis=1)
    return body[(body != "").any(axis=1)], notes


def _starts_with_units(body: pd.DataFrame) -> bool:
    """Units stand over numbers, where a label such as "m" for male does not."""
    if len(body) < 2 or not is_row_of_units(body.iloc[0].tolist()):
        return False
    below = body.iloc[1:_SEARCHED_ROWS].loc[:, body.iloc[0].str.contains(r"[^-–—#]")]
    has_numbers = [column.str.fullmatch(NUMBER.pattern).any() for _, column in below.items()]
    over_text = below.loc[:, [not is_number for is_number in has_numbers]]
    is_a_label = (over_text == body.iloc[0][over_text.columns]).any(axis=None)
    return below.empty or (any(has_numbers) and not is_a_label)


def _header(rows: list[list[str]], path: Path) -> tuple[int, int, list[str]]:
    """The header's first and last row, and the columns' names.

    Where a row of methods stands over a row of repeats, each name is joined from the two.
    """
    for place, (upper, lower) in enumerate(itertools.pairwise(rows[:-1])):
        if sum(bool(NUMBER.fullmatch(cell)) for cell in upper) > 1:
            break
        if names := _joined(upper, lower):
            return place, place + 1, names
    place = _header_place(rows, path)
    return place, place, rows[place]


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """The names, if `lower` repeats some, and cells of `upper` that span them tell them apart."""
    repeated = {name for name, times in Counter(lower).items() if name and times > 1}
    counting = repeated == {str(k + 1) for k in range(len(repeated))}
    if not repeated or (not counting and any(map(NUMBER.fullmatch, repeated))):
        return None
    groups = [next(filter(None, upper[i::-1]), "") for i in range(len(upper))]
    cells = list(zip(groups, upper, lower, strict=True))
    spanned = [(group, name) for group, _, name in cells if name in repeated]
    spans = Counter(group for group, _ in spanned)
    if len(set(spanned)) < len(spanned) or "" in spans or min(spans.values()) < 2:
        return None
    return [f"{group if name in repeated else own} {name}".strip() for group, own, name in cells]


def _side_cells(body: pd.DataFrame, nameless: list[int], fields: int | None, path: Path) -> str:
    """A note on the cells that stand under no header, such as a calculation beside the table.

    Those that touch the table are refused if they may belong to it: a mostly full column between
    named ones, or the end of a line that a stray separator made longer than the header's `fields`.
    """
    filled, places = body != "", list(body.columns)
    for i in nameless:
        touches = i - 1 not in nameless and places[i] == places[i - 1] + 1
        spills = fields is not None and places[i] >= fields
        is_inside = any(later not in nameless for later in range(i, len(places)))
        if touches and (spills or (is_inside and filled.iloc[:, i].mean() > 0.5)):
            row = filled.iloc[:, i].idxmax()
            raise StudyError(
                f"{path}, row {row}: {body.iloc[:, i][row]!r} stands under no header; name or "
                "delete its column, or if commas are decimal marks, separate the columns with "
                "semicolons"
            )
    side = filled.iloc[:, nameless]
    rows = side.index[side.any(axis=1)]
    plural = "s" if len(rows) > 1 else ""
    return (
        f"Ignored {counted(side.to_numpy().sum(), 'cell')} under no header, in "
        f"row{plural} {listed(rows)}."
    )


def _header_place(rows: list[list[str]], path: Path) -> int:
    """The fullest row of text above the first full row of data."""
    counts = [sum(map(bool, row)) for row in rows]
    numbers = [sum(bool(NUMBER.fullmatch(cell)) for cell in row) for row in rows]
    usual = sorted(counts)[len(counts) // 2]
    first = next((i for i in range(len(rows)) if numbers[i] and counts[i] >= usual), len(rows))
    texts = [
        i for i in range(first) if not numbers[i] and counts[i] >= min(usual, max(2, usual - 1))
    ]
    if texts:
        return max(texts, key=lambda i: counts[i])
    if first and not numbers[first - 1] and _names_first_columns(rows[first - 1]):
        return first - 1
    if first == len(rows) or numbers[first] == counts[first] or _like_next(rows, first):
        raise StudyError(f"{path} has no header; put a row of column names above the data")
    return first


def _names_first_columns(row: list[str]) -> bool:
    """Whether it has two names or more, and its only empty cells are at its end."""
    count = sum(map(bool, row))
    return count > 1 and all(row[:count])


def _like_next(rows: list[list[str]], place: int) -> bool:
    """Whether a row has its numbers where the next one has, as a row of data would."""
    kinds = [[bool(NUMBER.fullmatch(cell)) for cell in row] for row in rows[place : place + 2]]
    return kinds[0] == kinds[-1]


def _are_row_numbers(column: pd.Series) -> bool:
    if not column.str.fullmatch(r"\d{1,9}").all():
        return False
    return bool(column.is_unique and column.astype(int).is_monotonic_increasing)
