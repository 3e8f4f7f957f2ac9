"""What each replicate adds to a figure, from which follow the errors of ratios and averages.

To first order, a figure less its expectation is a sum over the replicates (the influence function,
as in Efron & Tibshirani 1993, chapter 21). Two figures from the same random draws are therefore
correlated as their terms are, replicate by replicate.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._measures import formulas
from simstudy._measures.outcomes import Floats
from simstudy._measures.resampled import columns_of
from simstudy._measures.series import Values
from simstudy._measures.table import TABLE
from simstudy._results.labels import group_numbers, labels_of

_ROOTS = (formulas.root_mean, formulas.spread)


class Side(NamedTuple):
    """Some figures of one measure: the value of each, and the term of each of their replicates."""

    values: Floats
    terms: Floats


class Terms(NamedTuple):
    """For each term its figure's place and its replicate's number, and the figures' own counts."""

    figures: np.ndarray
    replicates: np.ndarray
    counts: np.ndarray
    sides: list[Side]

    def variances(self, terms: Floats, sets: np.ndarray) -> np.ndarray:
        """For each set of figures, the variance of the sum of their terms.

        `sets` has each figure's set, numbered from 0. Its figures are paired by replicate.
        """
        counts = self.counts[self.figures]
        corrected = terms * np.sqrt(counts / np.maximum(counts - 1, 1))
        most = self.replicates.max(initial=0) + 1
        places, pairs = pd.factorize(sets[self.figures] * most + self.replicates)
        return np.bincount(pairs // most, np.bincount(places, corrected) ** 2, sets.max() + 1)


class Influence:
    """A table of replicates, ready to give the terms of any of its figures."""

    def __init__(self, rows: pd.DataFrame, manifest: Mapping[str, Any]) -> None:
        self._keys = [*manifest["grid_keys"], "method", "target"]
        self._cells = group_numbers(rows, self._keys)
        firsts = rows.iloc[np.unique(self._cells, return_index=True)[1]]
        self._numbers = {labels: cell for cell, labels in enumerate(labels_of(firsts, self._keys))}
        self._replicates, numbers = pd.factorize(rows["replicate"])
        self._most = len(numbers)
        self._rows = pd.Index(self._cells * self._most + self._replicates)
        self._failed = rows["error"].notna().to_numpy(float)
        self._values = _values(rows, manifest["study"])

    def terms(self, measure: str, *sides: pd.DataFrame) -> Terms:
        """The terms of some figures, and of any others that are set against them row by row.

        Each side has the labels of its figures. Only replicates that every side has are used.
        """
        own, *others = (
            np.array([self._numbers.get(labels, -1) for labels in labels_of(side, self._keys)], int)
            for side in sides
        )
        figure_of_cell = np.full(len(self._numbers) + 1, -1)
        figure_of_cell[own] = np.arange(len(own))
        rows = np.flatnonzero(figure_of_cell[self._cells] >= 0)
        figures, replicates = figure_of_cell[self._cells[rows]], self._replicates[rows]
        places = [self._rows.get_indexer(c[figures] * self._most + replicates) for c in others]
        series = np.append(self._series(measure), np.nan)  # for the place -1, of a missing row
        columns = np.array([series[each] for each in (rows, *places)])
        usable = np.isfinite(columns).all(axis=0)
        figures, counts = figures[usable], np.bincount(figures[usable], minlength=len(own))
        by_side = [_side(measure, values[usable], figures, counts) for values in columns]
        return Terms(figures, replicates[usable], counts, by_side)

    def _series(self, measure: str) -> Floats:
        if measure == "failure_rate":
            return self._failed
        series = TABLE[measure].series
        assert series
        with np.errstate(all="ignore"):
            return self._values.those_of([series]).get(series.__name__, self._failed * np.nan)


def _values(rows: pd.DataFrame, study: Mapping[str, Any]) -> Values:
    """All the rows as one target. Where a row has no truth, its error is the estimate itself."""
    columns = columns_of(rows)
    if "truth" in columns:
        columns["truth"] = np.nan_to_num(columns["truth"])
    if "squared_error" in columns:  # which only the rows of curves have
        squares = (columns["estimate"] - columns["truth"]) ** 2
        columns["squared_error"] = np.where(
            rows["squared_error"].isna(), squares, columns["squared_error"]
        )
    alpha, level = (
        rows[given].to_numpy(float) if isinstance(given, str) else given
        for given in (study["alpha"], study["nominal_coverage"] or np.nan)
    )
    return Values(columns, alpha, level)


def _side(name: str, series: Floats, figures: np.ndarray, counts: np.ndarray) -> Side:
    def means(values: Floats) -> Floats:
        return np.bincount(figures, values, len(counts)) / counts

    measure = TABLE[name]
    with np.errstate(all="ignore"):
        if measure.contribution is formulas.squared_deviations:
            series = (series - means(series)[figures]) ** 2
        values = means(series)
        terms = (series - values[figures]) / counts[figures]
        if measure.formula in _ROOTS:
            values = np.sqrt(values)
            terms = np.nan_to_num(terms / (2 * values[figures]))
    return Side(values, terms)
