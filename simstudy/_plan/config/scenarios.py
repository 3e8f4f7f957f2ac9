"""The table of scenarios, from a file, a data frame or a list of mappings."""

import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simstudy._errors import StudyError, StudyWarning
from simstudy._plan.config.yaml_file import read_value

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


def _is_empty(value: Any) -> bool:
    return (isinstance(value, float) and math.isnan(value)) or type(value).__name__ == "NAType"


def _from_file(path: Path) -> list[dict[str, Any]]:
    from simstudy._reader.sheet import Sheet

    sheet = Sheet.read(path)
    columns = {}
    for name in sheet.columns:
        try:
            numbers = sheet.numbers([name])[:, 0].tolist()
            whole = all(number.is_integer() for number in numbers if number == number)
            columns[name] = [int(n) if whole and n == n else n for n in numbers]
        except StudyError:
            labels = sheet.labels(name)
            if labels.dtype != "string":  # numbers, whose commas may mean two things
                raise
            columns[name] = [_value(cell, name, path) for cell in labels.tolist()]
    for note in sheet.notes:
        warnings.warn(f"{path.name}: {note}", StudyWarning, stacklevel=2)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _value(cell: Any, column: str, path: Path) -> Any:
    if not isinstance(cell, str):
        return cell
    if _FAILED_FORMULA.fullmatch(cell):
        raise StudyError(f"{path.name} has {cell}, from a formula that failed, in {column!r}")
    return read_value(cell)
