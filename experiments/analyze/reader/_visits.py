"""Visits at which a method has several readings: finding their column, and pairing within them.

The true value may change from one visit to the next, so a reading is compared only with the other
method's readings of the same visit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy import StudyError
from simstudy.extend import Sheet

_USUAL_NAMES = ("visit", "time", "timepoint", "session", "run", "pair", "day")
# These often stand in a table for other reasons, so they count only where no cell is empty.
_OTHER_NAMES = ("visitno", "visitnumber", "visitid", "occasion", "week", "date", "visitdate")
_MOSTLY_PARTNERED = 0.75  # of the readings, for labels to be taken as their pairs'
_MOST_PAIRS = 5_000_000


@dataclass(frozen=True)
class Visits:
    """`labels` has each pair's visit as a number, by subject and column.

    `repeats` counts the readings beyond the first of each visit, by the method that has more there.
    With `share_readings`, some reading is in more than one pair.
    """

    labels: np.ndarray
    repeats: int
    share_readings: bool


def names_visits(sheet: Sheet, column: str | None) -> bool:
    return any(column == sheet.find([name]) is not None for name in _USUAL_NAMES + _OTHER_NAMES)


def visit_columns(sheet: Sheet, unused: list[str]) -> list[str]:
    """The unused columns whose headers suggest visits, the likeliest first."""
    found = {name: sheet.find([name]) for name in _USUAL_NAMES + _OTHER_NAMES}
    return [
        column
        for name, column in found.items()
        if column is not None and column in unused
        if name in _USUAL_NAMES or sheet.text(column).notna().all()
    ]


def paired_within_visits(rows: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows with a `reading` that labels each pair, and the `repeats` of `Visits`.

    Labels of readings make the pairs where they can. Otherwise each reading is paired with every
    one by the other method at its visit, and has a row for each of those pairs.
    """
    rows = rows.assign(visit=rows.groupby(["subject", "visit"]).ngroup())
    is_first = rows["method"] == rows["method"].iloc[0]
    counts = rows.groupby(["visit", is_first]).size().unstack(fill_value=0)
    repeats = int((counts.max(axis=1) - 1)[counts.min(axis=1) > 0].sum())
    if "reading" in rows and counts.max().min() > 1:
        pair = rows.groupby(["visit", "reading"]).ngroup()
        if pair.duplicated(keep=False).mean() >= _MOSTLY_PARTNERED:
            return rows.assign(reading=pair), repeats

    total = counts.prod(axis=1).sum()
    if total > _MOST_PAIRS:
        raise StudyError(
            f"pairing the readings within each visit gives {total:,} pairs, and the limit is "
            f"{_MOST_PAIRS:,}; label the pairs in a column, and name it with --reading"
        )
    visits = rows[["visit"]].reset_index()
    pairs = visits[is_first.to_numpy()].merge(visits[~is_first.to_numpy()], "outer", on="visit")
    sides = [pairs[name].dropna().astype(int) for name in ("index_x", "index_y")]
    crossed = pd.concat([rows.loc[side].assign(reading=side.index) for side in sides])
    return crossed.reset_index(drop=True), repeats
