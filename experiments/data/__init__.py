"""The data sets that ship with simstudy (README.md has their sources), and those that cannot."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import pandas as pd

from estimators import DataError, FitError, Readings
from experiments.analyze.reader.forms import find_readings
from simstudy import StudyError
from simstudy.extend import Comparison, Paper, Printed, Sheet

_Analysis = TypeVar("_Analysis")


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


def analysed(
    paper: Paper, file: str, analyse: Callable[[Readings], _Analysis], *, reference: str, test: str
) -> _Analysis | None:
    """An analysis of a `supplied` data set. If it cannot be done, the error names the file."""
    if (data := supplied(paper, file, reference=reference, test=test)) is None:
        return None
    try:
        return analyse(data)
    except (DataError, FitError) as error:
        raise StudyError(f"{paper.data(file)}: {error}") from None


def missing(file: str) -> str:
    """The note for a figure that needs a data set which was not supplied."""
    return f"needs {file} in --data-dir"


def taken_as_printed(printed: Printed, file: str) -> Comparison:
    """An estimate from which other figures are recomputed, for want of its data set."""
    return printed.given(printed.published, "printed estimates", note=missing(file))
