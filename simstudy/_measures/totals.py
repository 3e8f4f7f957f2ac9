"""The sums of a whole cell from its stored rows, a window at a time."""

import functools
from collections.abc import Callable

import numpy as np

from simstudy._measures.moments import Moments, shares
from simstudy._measures.outcomes import Columns, Outcomes
from simstudy._measures.sums import Series, Sums, summed

# Fixed, so that the last digits do not depend on how the work was split.
WINDOW = 50_000

Reader = Callable[[int, int], Outcomes]


def windows(replicates: int) -> list[tuple[int, int]]:
    return [(start, min(start + WINDOW, replicates)) for start in range(0, replicates, WINDOW)]


def total(read: Reader, replicates: int, alpha: float, reference: Reader | None = None) -> Sums:
    read = functools.lru_cache(maxsize=1)(read)
    parts = (
        summed(read(*window), alpha, reference(*window) if reference else None)
        for window in windows(replicates)
    )
    sums = functools.reduce(Sums.merged, parts)
    for window in windows(replicates):
        for target, columns in read(*window).targets.items():
            if series := sums.targets.get(target):
                _add_bias_eliminated_coverage(series, columns)
    return sums


def _add_bias_eliminated_coverage(series: Series, columns: Columns) -> None:
    """Whether each interval holds the estimates' mean, which only a second pass can know."""
    error = series.get("error", Moments())
    if "points" in series or not error.n or not columns.keys() & {"lower", "upper"}:
        return
    centre = error.mean + columns.get("truth", 0.0)
    missing = np.full(len(next(iter(columns.values()))), np.nan)
    lower, upper = columns.get("lower", missing), columns.get("upper", missing)
    known = ((lower == lower) | (upper == upper)) & (centre == centre)
    holds = np.where(known, ~((lower > centre) | (upper < centre)), np.nan)
    series["covers_mean"] = series.get("covers_mean", Moments()).merged(shares(holds))
