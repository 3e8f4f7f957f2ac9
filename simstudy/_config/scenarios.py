"""The table of scenarios, from a file, a data frame or a list of mappings."""

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy._checks import MODEL
from simstudy._config.yaml_file import read_value
from simstudy._errors import StudyError, StudyWarning, listed
from simstudy._text import folded
from simstudy._values import NullCell

if TYPE_CHECKING:
    from simstudy._reader.sheet import Sheet

_FAILED_FORMULA = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")


def scenario_rows(given: Any) -> list[dict[str, Any]] | None:
    """A mapping for each scenario. An empty cell has no entry, so the function's default holds."""
    if given is None:
        return None
    if isinstance(given, str | Path):
        rows = _from_file(Path(given))
    elif hasattr(given, "to_dict") and hasattr(given, "columns"):
        named = any(name is not None for name in given.index.names)
        rows = (given.reset_index() if named else given).to_dict("records")
    elif isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        rows = [dict(row) for row in given]
    else:
        raise StudyError(
            "scenarios must be a file, a DataFrame or a list of mappings, as in [{n: 10, sd: 1}]"
        )
    if not any(rows):
        raise StudyError("scenarios has no rows")
    return [{key: value for key, value in row.items() if not _is_empty(value)} for row in rows]


def with_model_column(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The column that names each row's model may be headed Model, as any header may."""
    columns = {key for row in rows for key in row if folded(str(key)) == MODEL}
    if len(columns) > 1:
        raise StudyError(f"scenarios has several columns for the model: {listed(sorted(columns))}")
    return [{MODEL if key in columns else key: cell for key, cell in row.items()} for row in rows]


def _is_empty(value: Any) -> bool:
    return (isinstance(value, float) and math.isnan(value)) or type(value).__name__ == "NAType"


def _from_file(path: Path) -> list[dict[str, Any]]:
    from simstudy._reader.sheet import Sheet
    from simstudy._reader.totals import without_totals

    sheet = without_totals(Sheet.read(path))
    columns = {name: _column(sheet, name, path) for name in sheet.columns}
    for note in sheet.notes:
        warnings.warn(f"{path.name}: {note}", StudyWarning, stacklevel=2)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _column(sheet: "Sheet", name: str, path: Path) -> list[Any]:
    """Numbers may stand among words. Among texts with digits, such as 1,2,3, all are text."""
    from simstudy._reader import numerals

    text = numerals.tidied(sheet.text(name))
    is_number = numerals.are_numbers(text)
    words = text[~is_number]
    cells = sheet.labels(name).tolist() if len(words) else [math.nan] * len(sheet)
    if not words.str.contains(r"\d").any():
        numbers = sheet.numbers(name, is_number)[:, 0][text.index[is_number]].tolist()
        whole = all(number.is_integer() for number in numbers)
        for place, number in zip(text.index[is_number], numbers, strict=True):
            cells[place] = int(number) if whole else number
    values = [_value(cell, name, path) for cell in cells]
    for place, cell in enumerate(sheet.as_written(name) if len(words) else ()):
        if cell.lower() == "null":
            values[place] = NullCell(cell)
    return values


def _value(cell: Any, column: str, path: Path) -> Any:
    if not isinstance(cell, str):
        return cell
    if _FAILED_FORMULA.fullmatch(cell):
        raise StudyError(f"{path.name} has {cell}, from a formula that failed, in {column!r}")
    return read_value(cell)
