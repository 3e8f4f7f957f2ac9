"""Telling one continuous recording from a table in which each row is a subject.

A recording's successive differences are alike, so it holds far less information than so many
subjects would, and none about other people.
"""

import math

import numpy as np
import pandas as pd

from experiments.analyze.reader import _content
from experiments.analyze.reader._layout import NO_SUBJECT, Layout
from simstudy.extend import Sheet

_TIMES = "t time times timestamp datetime clock second seconds sec minute minutes epoch frame"
_LEAST_CORRELATION = 0.15  # which shortens a 95% interval to one of about 91%
_LEAST_Z = 3.5  # which independent rows reach once in 4,000 studies
_FEWEST_ROWS = 15
_SIGNS = np.positive, np.abs  # a difference may be sorted with its sign or without


def why_not_independent(sheet: Sheet, layout: Layout, rows: pd.DataFrame) -> str:
    """A sentence if the supposed subjects are plainly the moments of one recording, or else ""."""
    subject = layout.roles.get("subject")
    if layout.are_subjects_known and not (subject and _holds_times(sheet, subject)):
        return ""
    if rows.duplicated(["subject", "method"]).any():
        return ""
    places = rows.groupby("subject")["place"].min()
    pairs = rows.pivot(index="subject", columns="method", values="value").dropna()
    if len(pairs) < _FEWEST_ROWS:
        return ""
    clocks = (c for c in filter(None, [subject, *layout.unused]) if _holds_times(sheet, c))
    clock = next(clocks, subject)
    moments = pd.DataFrame({"row": places[pairs.index]})
    if clock:
        moments.insert(0, "time", _sortable(sheet, clock).to_numpy()[moments["row"]])
    first, second = pairs.loc[moments.sort_values(list(moments)).index].to_numpy().T
    correlation = _serial_correlation(first, second)
    if correlation < max(_LEAST_CORRELATION, _LEAST_Z / math.sqrt(len(pairs))):
        return ""
    otherwise = f" If each row really is another subject, give --subject {NO_SUBJECT}."
    return (
        f"The rows are not independent: in the order of {clock or 'the file'}, each difference is "
        f"like the one before (correlation {correlation:.2f}), as in one person's recording. Such "
        "data cannot show how the methods agree on other people. Record several subjects, and "
        "name their column with --subject."
    ) + otherwise * bool(layout.wide)


def _holds_times(sheet: Sheet, column: str) -> bool:
    """Whether it is named or written like a time, and mostly changes from one pair to the next."""
    text = sheet.text(column).dropna()
    is_named = any(word.casefold() in _TIMES.split() for word in _content.words(column))
    is_timelike = is_named or text.head(100).str.contains(r"\d:\d\d").all()
    return bool(is_timelike and text.nunique() > len(sheet) / 4)


def _sortable(sheet: Sheet, column: str) -> pd.Series:
    """Numbers as they are, and text with its numbers padded, so that 9:59 comes before 10:00."""
    text = sheet.text(column)
    if sheet.looks_like_numbers(column).all():
        return pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
    return text.fillna("").str.replace(r"\d+", lambda digits: digits[0].zfill(12), regex=True)


def _serial_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The rank correlation of each difference with the next, apart from any trend with the size.

    It is 0 for rows that were sorted by their readings, as those say nothing of time.
    """
    average, difference = (first + second) / 2, second - first
    rounding = 1e-12 * np.abs(average).max()
    with np.errstate(all="ignore"):
        relative = [np.nan_to_num(difference / each) for each in (first, second, average)]
    for values in (
        first,
        second,
        average,
        *(f(x) for x in (difference, *relative) for f in _SIGNS),
    ):
        steps = np.diff(values)
        if (steps >= -rounding).all() or (steps <= rounding).all():
            return 0.0
    x, y = (
        pd.Series(each).rank().to_numpy() - (len(first) + 1) / 2 for each in (average, difference)
    )
    residuals = y - x * (x @ y) / (x @ x)
    return float(residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300))
