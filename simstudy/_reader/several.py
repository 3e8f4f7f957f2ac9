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
    frames, notes = [], []
    seen: dict[bytes, str] = {}
    for part in parts:
        for one, other in ((first, part), (part, first)):
            if lacking := [column for column in one.columns if not other.find(column)]:
                raise StudyError(f"{other.name} lacks {listed(lacking)}, which {one.name} has")
        frame = part._frame[[part.find(column) for column in first.columns]]
        content = pd.util.hash_pandas_object(frame.astype(str)).to_numpy().tobytes()
        if content in seen:
            raise StudyError(
                f"{part.name} has the same rows as {seen[content]}, as if their jobs had the same "
                "seed; leave one out"
            )
        seen[content] = part.name
        rows = [f"{row} of {part.name}" for row in part._rows]
        frames.append(frame.set_axis(first.columns, axis=1).set_axis(rows))
        notes += [f"{part.name}: {note}" for note in part.notes]
    name = f"{first.name} and {counted(len(parts) - 1, 'more file')}"
    whole = Sheet(pd.concat(frames), name)
    whole.notes = notes
    whole._is_typed = all(part._is_typed for part in parts)
    if all(part._separator == first._separator for part in parts):
        whole._separator = first._separator
    return whole, files
