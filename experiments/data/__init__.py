"""The data sets that ship with simstudy (README.md has their sources), and those that cannot."""

from pathlib import Path

import pandas as pd

from estimators import DataError, Readings
from simstudy import StudyError
from simstudy.extend import Paper


def shipped(name: str, *, reference: str, test: str) -> Readings:
    frame = pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
    return Readings.from_frame(frame, reference=reference, test=test)


def supplied(paper: Paper, file: str, *, reference: str, test: str) -> Readings | None:
    """Two methods of a data set in `--data-dir`, or None where it is not there."""
    if (path := paper.data(file)) is None:
        return None
    frame = pd.read_csv(path).rename(columns={"replicate": "reading"})
    try:
        reading = "reading" if "reading" in frame else None
        return Readings.from_frame(frame, reference=reference, test=test, reading=reading)
    except DataError as error:
        raise StudyError(f"{path}: {error}") from None


def missing(file: str) -> str:
    """The note for a figure that needs a data set which was not supplied."""
    return f"needs {file} in --data-dir"
