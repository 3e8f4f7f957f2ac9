"""The data sets that ship with simstudy (README.md has their sources), and those that cannot."""

import sys
from pathlib import Path

import pandas as pd

from estimators import Readings
from experiments.data.forms import find_readings
from simstudy.extend import Paper, Sheet


def shipped(name: str, *, reference: str, test: str) -> Readings:
    frame = pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
    return Readings.from_frame(frame, reference=reference, test=test)


def supplied(paper: Paper, file: str, *, reference: str, test: str) -> Readings | None:
    """Two methods of a data set in `--data-dir`, or None where it is not there."""
    if (path := paper.data(file)) is None:
        return None
    found = find_readings(Sheet.read(path), reference, test)
    print(f"{path}: {found.readings}.", *found.notes, file=sys.stderr)
    return found.readings


def missing(file: str) -> str:
    """The note for a figure that needs a data set which was not supplied."""
    return f"needs {file} in --data-dir"
