"""Rows that summarise a table's readings, such as a mean and an SD at its foot."""

import warnings

import numpy as np
import pandas as pd

from simstudy.extend import Sheet

_PLAIN_WORDS = (
    r"(grand |overall |sub-?)?(means?|averages?|totals?|sums?)|avg|medians?|st\.? ?dev\.?|"
    r"(std\.?|standard) ?(dev|deviation|err|error)\.?|variance|minimum|maximum|count|bias|"
    r"(upper |lower )?(loa|limits?( of agreement)?)|mittelwert|summe|moyenne|media|gemiddelde"
)
_SHORT_WORDS = r"n|s\.?d\.?|std|sem?|var|%? ?cv ?%?|min|max|range|iqr"  # or a person's initials
_SUFFIX = r"([ :=(_].*)?"
_LONGEST_FOOT, _MANY_LABELS = 12, 5


def labelled_summaries(sheet: Sheet) -> np.ndarray:
    """A mask of the rows that a word marks as summaries.

    Such a word can also be a method, an analyte or someone's initials. So it counts only among
    labels that are otherwise numbered, or in a short run at the foot that has a plain one.
    """
    marked, plain, named = (np.zeros(len(sheet), dtype=bool) for _ in range(3))
    for column in sheet.columns:
        text = sheet.text(column)
        is_plain, is_short = (_matches(text, words) for words in (_PLAIN_WORDS, _SHORT_WORDS))
        is_word = is_plain | is_short
        if not is_word.any():
            continue
        others = text[~is_word].dropna()
        numbered = others.str.contains(r"\d").sum()
        if numbered > len(sheet) / 2 and numbered >= 0.9 * len(others):
            below = _at_the_foot(~text.str.contains(r"\d").fillna(False).to_numpy(bool))
            marked |= is_word | below & np.logical_or.accumulate(below & is_word)
        lone = others.nunique() >= _MANY_LABELS or not text[is_plain].duplicated().any()
        if lone and not is_plain[:-_LONGEST_FOOT].any():
            plain, named = plain | is_plain, named | is_word
    foot = _at_the_foot(named)
    return marked | (foot & bool((foot & plain).any()) & (foot.sum() < len(sheet) / 2))


def _at_the_foot(mask: np.ndarray) -> np.ndarray:
    return np.logical_and.accumulate(mask[::-1])[::-1]


def _matches(text: pd.Series, words: str) -> np.ndarray:
    found = text.str.fullmatch(f"({words}){_SUFFIX}", case=False) & ~text.str.contains(r"\d$")
    return found.fillna(False).to_numpy(bool)


def computed_summaries(values: np.ndarray) -> np.ndarray:
    """A mask of the last rows, if in every column each is a statistic of the rows above them.

    That finds summaries without a label, or with one in another language. A row of data can equal
    the rounded means, so one of the rows must also hold numbers unlike the data's.
    """
    found = np.zeros(len(values), dtype=bool)
    values = np.where(np.isinf(values), np.nan, values)
    for start in range(max(len(values) - _LONGEST_FOOT, 5), len(values)):
        data, foot = values[:start], values[start:]
        foot = foot[~np.isnan(foot).all(axis=1)]
        if not len(foot) or np.isnan(foot).any():
            continue
        statistics = _statistics(data)
        gaps = np.abs(foot[:, None] - np.array(list(statistics.values())))
        steps = np.array([_step(row) for row in foot])
        matches = (gaps <= 0.5001 * steps[:, None, None]).all(axis=2)
        outside = ((foot < statistics["min"]) | (foot > statistics["max"])).all(axis=1)
        finer = steps < _step(data)
        is_sum = matches[:, list(statistics).index("sum")]
        if matches.any(axis=1).all() and (finer | outside & (is_sum | (len(foot) > 1))).any():
            found[start:] = True
            break
    return found


def _statistics(data: np.ndarray) -> dict[str, np.ndarray]:
    """Of each column, without its missing values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # too few values give NaN
        count = np.isfinite(data).sum(axis=0)
        variance = np.nanvar(data, axis=0, ddof=1)
        return {
            "mean": np.nanmean(data, axis=0),
            "median": np.nanmedian(data, axis=0),
            "min": np.nanmin(data, axis=0),
            "max": np.nanmax(data, axis=0),
            "sum": np.nansum(data, axis=0),
            "count": count,
            "variance": variance,
            "sd": np.sqrt(variance),
            "population_sd": np.nanstd(data, axis=0),
            "se": np.sqrt(variance / count),
        }


def _step(values: np.ndarray) -> float:
    """The unit of the last decimal that the values use, down to a millionth."""
    known = values[np.isfinite(values)]
    exact = (d for d in range(6) if np.allclose(known, known.round(d), rtol=1e-12, atol=0))
    return 10.0 ** -next(exact, 6)
