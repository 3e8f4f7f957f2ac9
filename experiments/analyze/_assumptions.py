"""Checks of what the analyses assume, and the results that each puts in doubt."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from estimators import Readings
from estimators._core.arrays import Floats
from estimators._core.subjects import summarise
from experiments.analyze._findings import p_text

LEVEL = 0.05
_MOST_FOR_SHAPIRO = 5000  # beyond which its p-value is not calibrated
_FEWEST = 5
_HOMOSCEDASTIC = ("limits", "tdi", "mixed", "probability")


@dataclass(frozen=True)
class Assumption:
    """`p_value` is NaN where the data cannot test it."""

    name: str
    p_value: float
    test: str
    needed_by: tuple[str, ...]
    otherwise: str = ""


def assumptions(data: Readings, *, linked: bool, within_pairs: bool) -> list[Assumption]:
    counts, means, squares = summarise(data)
    both = (counts > 0).all(axis=1)
    average, difference = means[both].mean(axis=1), np.diff(means[both]).ravel()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a test that the data do not allow gives NaN
        centred = average - average.mean()
        slope = centred @ difference / (centred @ centred) if centred.any() else 0.0
        residuals = difference - difference.mean() - slope * centred
        spreads = [_spearman(average, np.abs(residuals))]
        for j in range(2):
            repeated = counts[:, j] > 1
            spreads.append(
                _spearman(means[repeated, j], squares[repeated, j] / (counts[repeated, j] - 1))
            )
        shapes = [
            _shapiro(x) for x in (residuals, _contrasts(data.reference), _contrasts(data.test))
        ]
        found = [
            Assumption(
                "constant variance",
                _bonferroni(spreads),
                "Spearman's correlation of the magnitude with the spread of the differences and of "
                "each method's repeats",
                _HOMOSCEDASTIC,
                "heteroscedastic and band allow for it",
            ),
            Assumption(
                "constant bias",
                _spearman(average, difference),
                "Spearman's correlation of the subjects' averages with their differences",
                ("limits", "tdi"),
                "band and probability allow for it",
            ),
            Assumption(
                "normality",
                _bonferroni(shapes),
                "Shapiro–Wilk, on the subjects' differences and on each method's repeats",
                _HOMOSCEDASTIC,
                "outliers, rounding or an unequal variance can cause this",
            ),
        ]
        if linked and data.test.shape[1] > 1:
            found.append(
                Assumption(
                    "independence of linked readings' errors",
                    _error_correlation(data),
                    "the correlation of linked readings within subjects",
                    ("limits",) * (not within_pairs) + ("heteroscedastic", "probability"),
                    "tdi and mixed allow for it, and limits does with --limits-within-pairs",
                )
            )
    return found


def residual_cautions(residuals: Floats) -> Iterator[str]:
    """For an analysis that models the variance, and so is judged by its own residuals."""
    if (p := _shapiro(residuals)) < LEVEL:
        yield f"its residuals are not normal (Shapiro–Wilk {p_text(p)}), which puts it in doubt"


def standardised_repeats(data: Readings, sds: tuple[Floats, Floats]) -> Floats:
    """Independent standard normal values, if `sds` has each subject's error SD by each method."""
    return np.r_[
        _contrasts(data.reference / sds[0][:, None]), _contrasts(data.test / sds[1][:, None])
    ]


def _contrasts(readings: Floats) -> Floats:
    """Helmert's contrasts within each subject, which unlike residuals are independent."""
    order = np.isnan(readings).argsort(axis=1, kind="stable")
    packed, k = np.take_along_axis(readings, order, axis=1), np.arange(1, readings.shape[1])
    values = (packed[:, 1:] - packed.cumsum(axis=1)[:, :-1] / k) * np.sqrt(k / (k + 1))
    return values[~np.isnan(values)]


def _spearman(x: Floats, y: Floats) -> float:
    return float(stats.spearmanr(x, y).pvalue) if len(x) >= _FEWEST else math.nan


def _shapiro(values: Floats) -> float:
    if len(values) < _FEWEST or not np.ptp(values) > 0:
        return math.nan
    count = min(len(values), _MOST_FOR_SHAPIRO)
    return float(
        stats.shapiro(values[np.arange(count) * len(values) // count] / values.std()).pvalue
    )


def _bonferroni(p_values: list[float]) -> float:
    known = [p for p in p_values if not math.isnan(p)]
    return min(len(known) * min(known), 1) if known else math.nan


def _error_correlation(data: Readings) -> float:
    """The exact t test of a correlation with known means of zero."""
    paired = ~np.isnan(data.differences)
    x, y = (_contrasts(np.where(paired, values, np.nan)) for values in (data.reference, data.test))
    if len(x) < _FEWEST:
        return math.nan
    r = x @ y / np.sqrt((x @ x) * (y @ y))
    return float(
        2 * stats.t.sf(abs(r) * np.sqrt((len(x) - 1) / np.maximum(1 - r * r, 0)), len(x) - 1)
    )
