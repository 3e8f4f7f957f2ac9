"""One cell of a summary, with what each replicate added to it."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._measures.resampled import columns_of
from simstudy._measures.series import Values
from simstudy._measures.sums import Rules
from simstudy._measures.table import TABLE
from simstudy._results.labels import places_by_labels
from simstudy._values import is_missing

if TYPE_CHECKING:
    from simstudy._results.results import Results


class SimulatedFigure(NamedTuple):
    """A measure in one scenario, for one method and target.

    `deviations` has each replicate's departure from the mean, scaled so that their squares sum
    to 1. The products of two cells' deviations then sum to the correlation between the cells.
    It is None where the replicates were not kept or cannot show it.
    """

    measure: str
    value: float
    mcse: float
    replicates: int
    deviations: pd.Series | None


def cell(results: "Results", row: Mapping[str, Any]) -> SimulatedFigure:
    """From a row of the summary."""
    value, mcse = float(row["value"]), float(row["mcse"])
    return SimulatedFigure(
        row["measure"], value, mcse, int(row["n_used"]), _deviations(results, row)
    )


def _deviations(results: "Results", row: Mapping[str, Any]) -> pd.Series | None:
    study, measure = results.manifest["study"], TABLE.get(row["measure"])
    if not (measure and measure.series and measure.contribution) or measure.statistic:
        return None
    keys = (*results.grid_keys, "method", "target")
    labels = tuple(None if is_missing(row[key]) else row[key] for key in keys)
    if not study["keep_replicates"] or labels not in _places(results):  # a family has no rows
        return None
    rows = results.replicates.iloc[_places(results)[labels]]
    rules = Rules.of(study | {"measures": [measure.name]}, row)
    with np.errstate(all="ignore"):
        values = Values(columns_of(rows), rules.alpha, rules.level).of(measure.series)
    series = pd.Series(measure.contribution(values), rows["replicate"].to_numpy()).dropna()
    centred = series - series.mean()
    length = math.sqrt((centred**2).sum())
    return centred / length if series.nunique() > 1 and 0 < length < math.inf else None


@functools.lru_cache(maxsize=1)
def _places(results: "Results") -> dict[tuple[Any, ...], Any]:
    return places_by_labels(results.replicates, [*results.grid_keys, "method", "target"])
