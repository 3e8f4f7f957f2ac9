"""The sums of a whole cell from its stored rows, a window at a time."""

import functools
from collections.abc import Callable

import numpy as np

from simstudy._measures.moments import Moments, Series, shares
from simstudy._measures.outcomes import Columns, Outcomes
from simstudy._measures.sums import Rules, Sums, sum_outcomes

# Fixed, so that the last digits do not depend on how the work was split.
_WINDOW = 50_000
_BOUNDS = {"lower", "upper"}

Reader = Callable[[int, int], Outcomes]


def windows(read: Reader, replicates: int) -> list[tuple[int, int]]:
    """Runs of replicates that are small in memory, however many elements each has."""
    size = max(_WINDOW // max(sum(map(len, read(0, 1).elements.values())), 1), 100)
    return [(start, min(start + size, replicates)) for start in range(0, replicates, size)]


def total(read: Reader, replicates: int, rules: Rules, reference: Reader | None = None) -> Sums:
    """The sums of so many replicates, paired with those of any `reference`."""
    read = functools.lru_cache(maxsize=1)(read)
    cuts = windows(read, replicates)
    with_intervals = []

    def of_window(cut: tuple[int, int]) -> Sums:
        rows = read(*cut)
        if any(columns.keys() & _BOUNDS for columns in rows.targets.values()):
            with_intervals.append(cut)
        return sum_outcomes(rows, rules, reference(*cut) if reference else None)

    sums = functools.reduce(Sums.merged, map(of_window, cuts))
    for cut in with_intervals:
        for target, columns in read(*cut).targets.items():
            if series := sums.each.get(target) or sums.targets.get(target):
                _add_bias_eliminated_coverage(series, columns)
    return sums


def _add_bias_eliminated_coverage(series: Series, columns: Columns) -> None:
    """Whether each interval holds the estimates' mean, which only a second pass can know."""
    error = series.get("error", Moments())
    if "points" in series or not np.any(error.n) or not columns.keys() & _BOUNDS:
        return
    centre = np.where(error.n, error.mean, np.nan) + columns.get("truth", 0.0)
    missing = np.full_like(next(iter(columns.values())), np.nan)
    lower, upper = columns.get("lower", missing), columns.get("upper", missing)
    known = ((lower == lower) | (upper == upper)) & (centre == centre)
    holds = np.where(known, ~((lower > centre) | (upper < centre)), np.nan)
    series["covers_mean"] = series.get("covers_mean", Moments()).merged(shares(holds))
