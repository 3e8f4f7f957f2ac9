"""Several files with the same columns as one table, as a job array leaves them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, counted, listed
from simstudy._reader.sheet import Sheet
from simstudy._reader.totals import STATISTICS, without_totals


def read_together(paths: Sequence[Path], sheet: str | None) -> tuple[Sheet, np.ndarray]:
    """The files one under another, and the name of each row's file."""
    parts = [without_totals(Sheet.read(path, sheet=sheet), STATISTICS) for path in paths]
    files = np.repeat([part.name for part in parts], [len(part) for part in parts])
    first = parts[0]
    if len(parts) == 1:
        return first, files
    seen: dict[bytes, str] = {}
    for part in parts:
        for one, other in ((first, part), (part, first)):
            if lacking := [column for column in one.columns if not other.find(column)]:
                raise StudyError(f"{other.name} lacks {listed(lacking)}, which {one.name} has")
        cells = pd.DataFrame({column: part.as_written(column) for column in first.columns})
        content = pd.util.hash_pandas_object(cells).to_numpy().tobytes()
        if content in seen:
            raise StudyError(
                f"{part.name} has the same rows as {seen[content]}, as if their jobs had the same "
                "seed; leave one out"
            )
        seen[content] = part.name
    name = f"{first.name} and {counted(len(parts) - 1, 'more file')}"
    return Sheet.stack(parts, name), files
