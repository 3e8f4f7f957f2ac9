"""One cell of a summary, with what each replicate added to it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from simstudy._measures.resampled import columns_of
from simstudy._measures.series import Values
from simstudy._measures.sums import Rules
from simstudy._measures.table import PROPORTIONS, TABLE
from simstudy._results.labels import Labels, places_by_labels
from simstudy._values import is_missing

if TYPE_CHECKING:
    from simstudy._results.results import Results

# For each cell, the tables of numbers that have any of its replicates, with their places there.
_Answers: TypeAlias = dict[Labels, list[tuple[pd.DataFrame, np.ndarray]]]
_ANSWERS: "WeakKeyDictionary[Results, _Answers]" = WeakKeyDictionary()


class SimulatedFigure(NamedTuple):
    """A measure in one scenario, for one method and target.

    `deviations` has each replicate's departure from the mean, scaled so that their squares sum
    to 1. The products of two cells' deviations then sum to the correlation between the cells.
    It is None where the replicates were not kept or cannot show it.

    For a figure that summarises several scenarios, `replicates` are those of one. `is_count` says
    that it is a plain share of its replicates. `truth_effect` is as in a summary.
    """

    measure: str
    value: float
    mcse: float
    replicates: int
    deviations: pd.Series | None
    is_count: bool = False
    truth_effect: float = 0.0


def cell(results: "Results", row: Mapping[str, Any]) -> SimulatedFigure:
    """From a row of the summary."""
    scenarios = 1 if "scenario" in row else row.get("n_scenarios", 1)  # an extreme is one's own
    truth_effect = float(row.get("truth_effect", 0))
    is_plain = not (truth_effect or results.source.summariser)
    return SimulatedFigure(
        measure=row["measure"],
        value=float(row["value"]),
        mcse=float(row["mcse"]),
        replicates=round(row["n_used"] / scenarios),
        deviations=_deviations(results, row),
        is_count=is_plain and row["measure"] in PROPORTIONS,
        truth_effect=truth_effect,
    )


def _deviations(results: "Results", row: Mapping[str, Any]) -> pd.Series | None:
    study, measure = results.manifest["study"], TABLE.get(row["measure"])
    if not (measure and measure.series and measure.contribution) or measure.statistic:
        return None
    keys = (*results.grid_keys, "method", "target")
    labels = tuple(None if is_missing(row[key]) else row[key] for key in keys)
    if not study["keep_replicates"] or labels not in _answers(results):  # a family has no rows
        return None
    rows = pd.concat(numbers.take(own) for numbers, own in _answers(results)[labels])
    rules = Rules.of(study | {"measures": [measure.name]}, row)
    columns = {name: rows[name].to_numpy() for name in rows if rows[name].count()}
    with np.errstate(all="ignore"):
        values = Values(columns, rules.alpha, rules.level).of(measure.series)
    series = pd.Series(measure.contribution(values), rows.index).dropna()
    centred = series - series.mean()
    length = math.sqrt((centred**2).sum())
    return centred / length if series.nunique() > 1 and 0 < length < math.inf else None


def _answers(results: "Results") -> _Answers:
    """Only the numbers are kept, as the whole table of replicates would take far more room."""
    if results not in _ANSWERS:
        cells: _Answers = {}
        for part in results.source.replicates_in_parts():
            numbers = pd.DataFrame(columns_of(part), part["replicate"].to_numpy(copy=True))
            places = places_by_labels(part, [*results.grid_keys, "method", "target"])
            for labels, own in places.items():
                cells.setdefault(labels, []).append((numbers, own))
        _ANSWERS[results] = cells
    return _ANSWERS[results]
