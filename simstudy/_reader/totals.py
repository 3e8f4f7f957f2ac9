"""Recognising rows that sum up a table of scenarios or of results, at its foot.

A word such as "total" or "mean" can also be a level of a factor, so it is never enough by itself.
"""

import numpy as np
import pandas as pd

from simstudy._errors import StudyError, listed
from simstudy._reader.sheet import Sheet

TOTALS = r"(grand |overall )?(totals?|sums?|summe|gesamt):?"
STATISTICS = rf"{TOTALS}|(means?|averages?|avg|medians?|sd|std|st\.? ?dev|mittelwert):?"
_LONGEST_FOOT = 6
_FEWEST_UNLABELLED = 6  # in a shorter table a row may be the sum of the others by chance


def without_totals(sheet: Sheet, words: str = TOTALS) -> Sheet:
    """Without last rows that have these words under numbers, or that hold their columns' sums."""
    places = np.arange(len(sheet))
    foot = sheet.only(places >= max(2, len(sheet) - _LONGEST_FOOT))
    count = max(_words_under_numbers(sheet, foot, column, words) for column in sheet.columns)
    if not count and len(foot):
        count = int(_ends_with_sums(sheet, foot))
    if not count:
        return sheet
    kept = sheet.only(places < len(sheet) - count)
    rows = listed(map(sheet.row, places[-count:].tolist()))
    plural = "s" if count > 1 else ""
    kept.notes.append(f"Left out the totals or means in row{plural} {rows}.")
    return kept


def _are_words(text: pd.Series, words: str) -> np.ndarray:
    return text.str.fullmatch(words, case=False).fillna(False).to_numpy(bool)


def _words_under_numbers(sheet: Sheet, foot: Sheet, column: str, words: str) -> int:
    """How many last rows have one of the words in this column, if it has only numbers above."""
    count = int(np.logical_and.accumulate(_are_words(foot.text(column), words)[::-1]).sum())
    return count if count and sheet.looks_like_numbers(column).iloc[:-count].all() else 0


def _ends_with_sums(sheet: Sheet, foot: Sheet) -> bool:
    filled = [column for column in sheet.columns if foot.text(column).notna().iloc[-1]]
    labels = [column for column in filled if _are_words(foot.text(column), TOTALS)[-1]]
    sums = [column for column in filled if column not in labels]
    if labels and not sums:
        return False
    if not labels and (len(sums) < 2 or len(sheet) < _FEWEST_UNLABELLED):
        return False
    return all(_ends_with_sum(sheet, column) for column in sums)


def _ends_with_sum(sheet: Sheet, column: str) -> bool:
    copy = sheet.only(np.ones(len(sheet)))  # which keeps any notes to itself
    try:
        values = copy.numbers(column)[:, 0]
    except StudyError:
        return False
    above, last = values[:-1], values[-1]
    return last not in above and bool(np.isclose(last, np.nansum(above), rtol=1e-3, atol=0))
