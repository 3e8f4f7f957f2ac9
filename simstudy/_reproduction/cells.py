"""One cell of a summary, with what each replicate added to it."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from simstudy._results import Results


def _errors(rows: pd.DataFrame) -> pd.Series:
    return rows["estimate"] - rows["truth"].fillna(0)


def _squared_errors(rows: pd.DataFrame) -> pd.Series:
    return rows["squared_error"].fillna(_errors(rows) ** 2)


# Each of these measures is the mean of a series over the replicates, or rises with that mean.
_SERIES: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "mean": lambda rows: rows["estimate"],
    "bias": _errors,
    "relative_bias": lambda rows: _errors(rows) / rows["truth"],
    "empirical_se": lambda rows: (_errors(rows) - _errors(rows).mean()) ** 2,
    "mse": _squared_errors,
    "rmse": _squared_errors,
    "model_se": lambda rows: rows["se"] ** 2,
    "mean_se": lambda rows: rows["se"],
    "coverage": lambda rows: rows["covered"],
    "width": lambda rows: rows["upper"] - rows["lower"],
    "rejection_rate": lambda rows: rows["reject"],
    "type_i_error": lambda rows: rows["reject"].where(rows["null"].fillna(False)),
}


class Cell(NamedTuple):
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


def cell(results: "Results", row: Mapping[str, Any]) -> Cell:
    """From a row of the summary."""
    value, mcse = float(row["value"]), float(row["mcse"])
    return Cell(row["measure"], value, mcse, int(row["n_used"]), _deviations(results, row))


def _deviations(results: "Results", row: Mapping[str, Any]) -> pd.Series | None:
    if row["measure"] not in _SERIES or not results.manifest["study"]["keep_replicates"]:
        return None
    labels = tuple(row[key] for key in (*results.grid_keys, "method", "target"))
    rows = results.replicates.iloc[_places(results)[labels]].set_index("replicate")
    by_p_value = rows["p_value"].astype("Float64") <= results.manifest["study"]["alpha"]
    rows = rows.assign(reject=rows["reject"].fillna(by_p_value))
    series = _SERIES[row["measure"]](rows).astype("Float64").dropna().astype(float)
    centred = series - series.mean()
    length = math.sqrt((centred**2).sum())
    return centred / length if series.nunique() > 1 and 0 < length < math.inf else None


@functools.lru_cache(maxsize=1)
def _places(results: "Results") -> dict[tuple[Any, ...], Any]:
    return results.replicates.groupby([*results.grid_keys, "method", "target"]).indices
