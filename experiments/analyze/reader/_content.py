"""What a column looks like from its header and its cells."""

import re
import shlex

import numpy as np
import pandas as pd

from experiments.analyze.reader._merged import label_text
from simstudy.extend import Sheet

# A subject's column, from the surest to the least sure. A sample is only part of a person.
_SUBJECTS = (
    "subject subj patient pat pt participant person individual volunteer donor animal",
    "item id pid sid mrn sample specimen",
)
_GROUPS = (
    "analyte assay test parameter marker variable group site centre center clinic ward lab level "
    "batch lot day date visit time operator observer age dose concentration"
)
_LABEL_WORDS = ("id", "no", "nr", "num", "number", "code", "label", "name", "ident", "identifier")
FEWEST_SUBJECTS = 5  # fewer labels than this look like groups
_LEVEL = 0.001
_MOST_BLANK = 0.2  # of a column of labels
_MOSTLY_CROSSED = 0.75
_WILD = 7.5  # median absolute deviations, or 5 SDs of normal values


def quoted(name: str) -> str:
    """A flag's value, ready to paste. Double quotes suit every shell, where they are enough."""
    if shlex.quote(name) == name or re.search(r'["$`\\!]', name):
        return shlex.quote(name)
    return f'"{name}"'


def words(header: str) -> list[str]:
    """ "participantID_2" has the words participant, ID and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return re.findall(r"\d+(?:st|nd|rd|th)\b|\d+|[^\W\d_]+", spaced)


def subject_rank(header: str) -> int | None:
    """How surely a header names the subjects, from 0 for the surest, or None if it does not."""
    joined = "".join(words(header)).casefold()
    for rank, nouns in enumerate(_SUBJECTS):
        if re.fullmatch(f"({nouns.replace(' ', '|')})s?({'|'.join(_LABEL_WORDS)})?", joined):
            return rank
    return None


def holds_numbers(sheet: Sheet, column: str) -> bool:
    """A few cells of text do not make it a column of text. They are reported when it is read."""
    numerals = sheet.looks_like_numbers(column)
    censored = sheet.text(column).str.match(r"[<>≤≥]=? ?[\d.,]").sum()
    return numerals.sum() + censored >= len(numerals) / 2 > 0


def codes(sheet: Sheet, column: str) -> np.ndarray:
    """A number for each different label, and −1 for a missing one."""
    return pd.factorize(label_text(sheet, column).str.casefold())[0]


def may_be_labels(sheet: Sheet, column: str) -> bool:
    """Whether it has text or whole numbers, as no measurement in fractions does."""
    whole = sheet.text(column).dropna().str.fullmatch(r"\d+(\.0)?")
    return bool(whole.all() or not holds_numbers(sheet, column))


def counts_rows(sheet: Sheet, column: str) -> bool:
    """Whether it rises by one from row to row, but for a few gaps."""
    text = sheet.text(column).dropna()
    if len(text) < FEWEST_SUBJECTS or not text.str.fullmatch(r"\d{1,15}(\.0)?").all():
        return False
    steps = np.diff(text.astype(float))
    return bool((steps > 0).all() and (steps == 1).mean() >= 0.8)


def repeats_like_labels(sheet: Sheet, column: str, fewest: int = 2) -> bool:
    """Whether its cells repeat by design and not by chance: in runs, or all equally often.

    A few may be empty.
    """
    labels = codes(sheet, column)
    if (labels < 0).mean() > _MOST_BLANK or not may_be_labels(sheet, column):
        return False
    labels = labels[labels >= 0]
    counts = np.bincount(labels)
    in_runs = np.count_nonzero(np.diff(labels)) + 1 == len(counts)
    equally = counts.max() * len(counts) <= len(sheet)
    return bool(fewest <= len(counts) <= len(labels) / 1.5 and (in_runs or equally))


def repeats_like_subjects(sheet: Sheet, column: str, sizes: np.ndarray) -> bool:
    """Whether it may label the subjects of rows whose readings have these `sizes`.

    The rows may be in any order, so it need not repeat in runs.
    """
    if any(word.casefold() in _GROUPS.split() for word in words(column)):
        return False
    if repeats_like_labels(sheet, column, FEWEST_SUBJECTS):
        return True
    labels = codes(sheet, column)
    is_full = labels.min() >= 0 and labels.max() + 1 >= FEWEST_SUBJECTS
    return is_full and labels_readings(sheet, column, np.arange(len(sheet)), pd.Series(sizes))


def are_crossed(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether most combinations of two columns' `codes` occur, and equally often, as by design."""
    rows = pd.DataFrame({"first": first, "second": second})[(first >= 0) & (second >= 0)]
    combinations = (first.max() + 1) * (second.max() + 1)
    return bool(rows.value_counts().value_counts().max() >= _MOSTLY_CROSSED * combinations)


def may_be_partly_merged(sheet: Sheet, column: str) -> bool:
    """Whether it has gaps between labels that seldom repeat, yet is not plainly of merged cells."""
    text = label_text(sheet, column)
    seldom = text.nunique() >= max(0.75 * text.count(), FEWEST_SUBJECTS)
    return bool(text.isna().any() and seldom and may_be_labels(sheet, column))


def labels_readings(sheet: Sheet, column: str, places: np.ndarray, values: pd.Series) -> bool:
    """Whether it may group the `values` in those rows, as an age that they rise with does not."""
    text = sheet.text(column)
    if not (1 < text.nunique() <= len(sheet) / 1.5 and may_be_labels(sheet, column)):
        return False
    if repeats_like_labels(sheet, column) or not holds_numbers(sheet, column):
        return True
    numbers = pd.to_numeric(text.iloc[places], errors="coerce").to_numpy(float, na_value=np.nan)
    ranks = pd.DataFrame({"label": numbers, "value": values.to_numpy()}).corr("spearman")
    return not abs(ranks.iloc[0, 1]) > 0.5


def explains(labels: np.ndarray, values: np.ndarray, least_share: float = 0.25) -> bool:
    """Whether the labels account for a large share of the values' variance, beyond chance.

    One wild value can hold nearly all the variance. So the values are also judged without the wild
    ones, and by their ranks, which serve where a whole group lies far from the rest.
    """
    kept = np.isfinite(values) & (labels >= 0)
    series = pd.Series(values[kept], index=labels[kept])
    distances = (series - series.median()).abs()
    tame = series[(distances <= _WILD * distances.median()).to_numpy()]
    return any(_differs_by_index(view, least_share) for view in (series, tame, series.rank()))


def _differs_by_index(series: pd.Series, least_share: float) -> bool:
    """A one-way analysis of variance."""
    from scipy.special import fdtrc

    groups = series.groupby(level=0)
    between_df, within_df = groups.ngroups - 1, len(series) - groups.ngroups
    if min(between_df, within_df) < 1 or not series.var() > 0:
        return False
    within = max(((series - groups.transform("mean")) ** 2).sum() / within_df, 1e-12 * series.var())
    between = (series.var() * (len(series) - 1) - within * within_df) / between_df
    share = 1 - within / series.var()
    return bool(share > least_share and fdtrc(between_df, within_df, between / within) < _LEVEL)


def measure_alike(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns could be of one quantity: they overlap, or else rise together.

    Numbers that label subjects may overlap with readings, but then nothing relates the two.
    """
    both = pd.DataFrame({"first": first, "second": second}).dropna()
    if len(both) < FEWEST_SUBJECTS or (both.nunique() == 1).any():
        return True
    low, high = both.quantile([0.25, 0.75]).to_numpy()
    correlation = both.corr("spearman").iloc[0, 1]
    if correlation < 0.5 and any(_is_numbering(both[column].to_numpy()) for column in both):
        return False
    return bool(low.max() <= high.min() or correlation > 0.7)


def _is_numbering(values: np.ndarray) -> bool:
    """Whether they are mostly successive whole numbers, each about as common as the others."""
    numbers, counts = np.unique(values, return_counts=True)
    if len(numbers) < 2 * FEWEST_SUBJECTS or (numbers % 1).any():
        return False
    return bool((np.diff(numbers) == 1).mean() >= 0.8 and counts.var() <= counts.mean() / 4)
