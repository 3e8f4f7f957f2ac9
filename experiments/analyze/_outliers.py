"""Gross errors: codes for a missing value, and readings far from what their partners show.

A wild reading pulls any model that is fitted to it, and so hides. The search therefore starts from
the pairs that look best, and admits the others for as long as that fit can predict them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from estimators import Readings
from experiments.analyze._findings import Floats

_CODES = [
    *(sign * int(digit * n) for sign in (1, -1) for digit in "789" for n in range(2, 8)),
    *(-1, -9, 99.9, 999.9, -99.9, -999.9, 99.99, 999.99),
]
_FALSE_ALARMS = 0.02  # at most, the chance that normal data raise one
_GROSS = 4.5  # SDs
_SET_ASIDE = 0.12  # of the pairs at first, by each of their absolute and relative differences
_PLAUSIBLE = 6.0  # a model's deviance above the best one's
_FEWEST = 5
_MANY = 500  # pairs of a subject, whose median one pair does not move


class Outlier(NamedTuple):
    """Where a reading is, with the `method` 0 for the reference and 1 for the test."""

    method: int
    subject: int
    column: int


def outliers(data: Readings, linked: bool) -> list[Outlier]:
    both = np.stack([data.reference, data.test])
    wild = _are_codes(both)
    both[wild] = np.nan
    paired = ~np.isnan(both[0] + both[1]) & linked
    subjects, columns = np.nonzero(paired)
    wild |= _blamed(both, subjects, np.array([columns, columns]))
    both[wild] = np.nan
    single = ~np.isnan(both) & ~paired
    if single.any():
        wild |= single & _blamed(both, *_stand_in_pairs(both))
    places = (Outlier(*place) for place in np.argwhere(wild).tolist())
    return sorted(places, key=lambda outlier: outlier[1:])


def without(data: Readings, found: list[Outlier]) -> Readings:
    both = np.stack([data.reference, data.test])
    both[tuple(np.transpose(found))] = np.nan
    return Readings(*both, subjects=data.subjects, methods=data.methods)


def _are_codes(both: Floats) -> np.ndarray:
    """A usual code is one if it lies well clear of all the other readings."""
    usual = np.isin(both, _CODES)
    others = both[~usual & ~np.isnan(both)]
    if len(others) < _FEWEST:
        return np.zeros_like(usual)
    low, high = others.min(), others.max()
    clear = (both < low - (high - low)) | (both > high + (high - low))
    return usual & (clear | (both <= -9) & (low >= 0))


def _stand_in_pairs(both: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Subjects and columns that set each reading against a later one by the other method."""
    counts = (~np.isnan(both)).sum(axis=2)
    columns = np.isnan(both).argsort(axis=2, kind="stable")
    size = counts.max(axis=0) * (counts > 0).all(axis=0)
    subjects, turn = np.nonzero(np.arange(both.shape[2]) < size[:, None])
    chosen = [columns[j, subjects, (turn + j) % counts[j, subjects]] for j in range(2)]
    return subjects, np.array(chosen)


def _blamed(both: Floats, subjects: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """In each wild pair, the reading that is further from its subject's others, or from all."""
    blamed = np.zeros(both.shape, dtype=bool)
    if len(subjects) < _FEWEST:
        return blamed
    pairs, overall = both[[[0], [1]], subjects, columns], np.nanmedian(both)

    @functools.cache
    def centre(subject: int, *left_out: int) -> float:
        others = both[:, subject].copy()
        others[range(len(left_out)), left_out] = np.nan
        return float(overall if np.isnan(others).all() else np.nanmedian(others))

    is_long = np.bincount(subjects) > _MANY
    for i in np.flatnonzero(_are_wild(pairs, subjects)):
        own_columns = () if is_long[subjects[i]] else columns[:, i]
        method = np.abs(pairs[:, i] - centre(subjects[i], *own_columns)).argmax()
        blamed[method, subjects[i], columns[method, i]] = True
    return blamed


def _are_wild(pairs: Floats, subjects: np.ndarray) -> np.ndarray:
    size, difference = pairs.shape[1], pairs[1] - pairs[0]
    relative = difference / np.maximum(np.abs(pairs).sum(axis=0), 1e-300)
    wild = np.zeros(size, dtype=bool)
    for view in (difference, relative):
        wild[np.abs(view - np.median(view)).argsort()[-math.ceil(_SET_ASIDE * size) :]] = True
    steps = np.diff(np.unique(pairs))
    least_sd = steps.min() / 2 if len(steps) else 1.0  # rounded readings can all agree by chance
    while wild.any():
        # A subject's pairs may be alike, so they count for two at most.
        df = max(np.bincount(subjects[~wild]).clip(max=2).sum() - 2, 2)
        limit = max(-stdtrit(df, _FALSE_ALARMS / (2 * size)), _GROSS)
        admitted = wild & ~(_distances(pairs, ~wild, least_sd) > limit)
        if not admitted.any():
            break
        wild &= ~admitted
    return wild


def _distances(pairs: Floats, kept: np.ndarray, least_sd: float) -> Floats:
    """Each difference's distance in SDs from what the `kept` pairs predict.

    The bias may follow a line, and the SD may be constant, proportional to the magnitude, or in
    between. The distance is the least under those of the models that the kept pairs allow.
    """
    difference, average = pairs[1] - pairs[0], pairs.mean(axis=0)
    # A wild reading spoils its pair's average, so take the nearest magnitude that is believable.
    magnitude = average.clip(average[kept].min(), average[kept].max())
    magnitude = magnitude.clip(pairs.min(axis=0), pairs.max(axis=0))
    knees = np.quantile(np.abs(magnitude[kept]), [0, 0.25, 0.5, 1]) / [4, 1, 1, 1]
    shapes = [np.ones_like(magnitude), *(np.hypot(knee, magnitude) for knee in knees if knee)]
    count, deviances, distances = kept.sum(), [], []
    for shape in shapes:
        weights = kept / shape**2
        x = magnitude - np.average(magnitude, weights=weights)
        y = difference - np.average(difference, weights=weights)
        spread = weights @ x**2 or math.inf
        residuals = y - x * (weights @ (x * y)) / spread
        variance = weights @ residuals**2 / max(count - 2, 1)
        deviances.append(count * math.log(variance or 1e-300) + 2 * np.log(shape[kept]).sum())
        predicted = variance * (shape**2 + 1 / weights.sum() + x**2 / spread)
        distances.append(np.abs(residuals) / np.maximum(np.sqrt(predicted), least_sd))
    return np.array(distances)[np.array(deviances) <= min(deviances) + _PLAUSIBLE].min(axis=0)
