"""Where the values of a key stand along an axis."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker

from simstudy._report.keys import is_logarithmic, is_numeric
from simstudy._report.names import Names
from simstudy._report.plots.common import DOES_NOT_APPLY, level_labels

MOST_TICKS = 12


class Positions(NamedTuple):
    """The place of each value, and the label at each tick. A log scale's places are logarithms."""

    places: pd.Series
    ticks: dict[float, str]


def lay_out(values: pd.Series, names: Names, *, is_sampled: bool) -> Positions:
    """Scenarios to which the key does not apply stand apart, before its first value."""
    known = values.dropna()
    if known.empty:
        return Positions(pd.Series(0.0, values.index), {0: DOES_NOT_APPLY})
    if is_sampled and is_logarithmic(known.to_numpy(float)):
        places = np.log(known)
        ticks = {np.log(tick): f"{tick:g}" for tick in _round_on_log_scale(known)}
    elif is_numeric(known) and (is_sampled or _is_crowded(known)):
        places = known.astype(float)
        ticks = {
            tick: f"{tick:g}" for tick in _within(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]), known)
        }
    else:
        codes, levels = pd.factorize(known)
        places = known.astype(float) if is_numeric(known) else pd.Series(codes, known.index)
        labels = level_labels(names, str(values.name), levels.tolist())
        ticks = dict(sorted(zip(places.unique(), labels, strict=True)))
    places = places.reindex(values.index).astype(float)
    if len(known) < len(values):
        apart = places.min() - ((places.max() - places.min()) / min(len(ticks), 3) or 1)
        return Positions(places.fillna(apart), {apart: DOES_NOT_APPLY, **ticks})
    return Positions(places, ticks)


def _is_crowded(values: pd.Series) -> bool:
    levels = np.unique(values)
    return len(levels) > 1 and np.diff(levels).min() < np.ptp(levels) / MOST_TICKS


def _round_on_log_scale(values: pd.Series) -> list[float]:
    steps = (1, 2, 5) if values.max() < 300 * values.min() else (1,)
    return _within(ticker.LogLocator(subs=steps, numticks=8), values)


def _within(locator: ticker.Locator, values: pd.Series) -> list[float]:
    low, high = values.min(), values.max()
    margin = (high - low) / 30
    least = max(low - margin, 0.9 * low) if low > 0 else low - margin
    return [tick for tick in locator.tick_values(low, high) if least <= tick <= high + margin]
