"""The design of a data set: describing it, refusing a hopeless one, and simulating it again."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimators import Readings
from estimators.subjects import summarise
from experiments.analyze._findings import has_repeats
from experiments.analyze._words import counted
from experiments.analyze.reader.forms import Visits
from simstudy import StudyError

_FEWEST_SUBJECTS = 3
_MOST_SUBJECTS, _MOST_READINGS = 200_000, 100_000
_LARGEST = 1e60  # whose fourth power a double still holds


def check_usable(data: Readings) -> None:
    counts, means, squares = summarise(data)
    both = (counts > 0).all(axis=1)
    if len(data) > _MOST_SUBJECTS or data.test.shape[1] > _MOST_READINGS:
        raise StudyError(
            f"there are {len(data):,} subjects with up to {data.test.shape[1]:,} readings; the "
            f"limits are {_MOST_SUBJECTS:,} and {_MOST_READINGS:,}"
        )
    if both.sum() < _FEWEST_SUBJECTS:
        raise StudyError(
            f"too few subjects: {both.sum()} with readings by both methods, where at least "
            f"{_FEWEST_SUBJECTS} are needed"
        )
    for name, values in zip(data.methods, (data.reference, data.test), strict=True):
        if np.nanmin(values) == np.nanmax(values):
            raise StudyError(f"{name} is constant: every reading is {np.nanmin(values):g}")
        size = np.nanmax(np.abs(values))
        if not 1 / _LARGEST < size < _LARGEST:
            raise StudyError(f"the readings of {name} reach {size:g}; give them in other units")
    pairs = data.differences[~np.isnan(data.differences)]
    gaps = pairs if len(pairs) >= both.sum() else np.diff(means[both]).ravel()
    if np.ptp(gaps) <= 1e-13 * np.abs(means).max() and (gaps is pairs or not squares.any()):
        how = f"apart from a constant {gaps[0]:g}" if gaps[0] else "in every pair"
        raise StudyError(
            f"the readings of {' and '.join(data.methods)} are identical {how}, so the variance "
            "of their difference cannot be estimated"
        )


def suits_pairs(data: Readings, are_occasions: bool) -> bool:
    """Whether linked readings are best analysed by the differences within their pairs.

    They are not where only one method has repeats, as all but one of those would be lost,
    unless each pair is of an occasion of its own.
    """
    with_a_pair = np.isfinite(data.differences).any(axis=1).sum()
    are_alike = has_repeats(data.reference) == has_repeats(data.test)
    return with_a_pair >= _FEWEST_SUBJECTS and (are_occasions or are_alike)


def within_df(data: Readings, visits: Visits) -> float:
    """The degrees of freedom of the differences' variance within subjects: Satterthwaite (1946).

    The pairs of one visit are alike, so the sum of squares is one between visits and one within.
    """
    paired = ~np.isnan(data.differences)
    differences = pd.Series(data.differences[paired])
    subjects = np.nonzero(paired)[0]
    by_visit = differences.groupby(visits.labels[paired])
    by_subject = differences.groupby(subjects)
    of_visit, of_subject = by_visit.transform("mean"), by_subject.transform("mean")
    squares = np.array(
        [((of_visit - of_subject) ** 2).sum(), ((differences - of_visit) ** 2).sum()]
    )
    df = np.maximum([by_visit.ngroups - by_subject.ngroups, visits.repeats], 1)
    found = squares.sum() ** 2 / (squares**2 / df).sum() if squares.any() else df.sum()
    return round(float(found), 4)  # the last digits would depend on the order of the rows


def described(data: Readings, linked: bool) -> list[str]:
    def span(counts: np.ndarray, noun: str) -> str:
        least, most = int(counts.min()), int(counts.max())
        return f"{least} to {counted(most, noun)}" if least < most else counted(most, noun)

    reference, test = data.methods
    subjects = counted(len(data), "subject")
    if not linked:
        first, second = (span(counts, "reading") for counts in summarise(data).counts.T)
        return [
            f"There are {subjects}, each with {first} by {reference} and {second} by {test}.",
            "The readings are not linked in pairs; --reading names a column that links them.",
        ]
    pairs = np.isfinite(data.differences).sum(axis=1)
    single = np.count_nonzero(np.isnan(data.reference) != np.isnan(data.test))
    each = f", {span(pairs, 'pair')} for each subject" if pairs.max() > 1 else ""
    lines = [f"There are {subjects} and {counted(pairs.sum(), 'pair')} of linked readings{each}."]
    if single:
        lines.append(f"Missing readings: {single:,}, which leave a pair incomplete.")
    return lines


def patterns(data: Readings) -> dict[str, int]:
    """The count of subjects with each pattern, such as "xx/x-": an x for each reading that is
    there, the reference's before the slash."""
    marks = (np.where(np.isnan(values), "-", "x") for values in (data.reference, data.test))
    found = Counter(f"{''.join(a)}/{''.join(b)}" for a, b in zip(*marks, strict=True))
    return dict(sorted(found.items(), reverse=True))


def width(design: Mapping[str, int]) -> int:
    return max(len(side) for pattern in design for side in pattern.split("/"))


def with_design(full: Readings, design: Mapping[str, int]) -> Readings:
    """Complete readings, with the design's patterns of missing ones spread over the subjects."""
    size = width(design)
    present = [[[m == "x" for m in side.ljust(size)] for side in p.split("/")] for p in design]
    rows = np.repeat(present, list(design.values()), axis=0)
    rows = rows[np.arange(len(full)) * len(rows) // len(full)]
    return Readings(
        np.where(rows[:, 0], full.reference, np.nan), np.where(rows[:, 1], full.test, np.nan)
    )
