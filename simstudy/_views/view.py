"""Results whose figures are computed from other rows than the stored ones."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd

from simstudy._errors import StudyError, counted, listed
from simstudy._measures.table import N_USED, ON_REQUEST, SIZE_ADJUSTED
from simstudy._store import afterwards
from simstudy._store.partners import described
from simstudy._store.stored import Stored
from simstudy._views import sizes

_Results = TypeVar("_Results", bound=Stored)


def of_rows(results: _Results, rows: pd.DataFrame, name: str) -> _Results:
    """The view with these rows of replicates, which its tables and plots call `name`."""
    if rows.empty:
        raise StudyError(f"no replicate is left in the view: {name}")
    found, study = _marked(results, name), results.manifest["study"]
    ours = [measure for measure in study.get("measures", ()) if measure in (*ON_REQUEST, N_USED)]
    if len(ours) < len(study.get("measures", ())):
        found.manifest["views"].append(
            "The study's own measures are left out, unless given as functions"
        )
    found.manifest["study"] = study | {"measures": ours}
    rows = rows.reset_index(drop=True)
    found._frames = afterwards.tables(rows, found.manifest) | {"replicates": rows}
    found.manifest["views"] += _emptied(results, found._frames["summary"])
    return _with_sizes(found) if "size_adjusted" in found.manifest else found


def with_sizes(results: _Results, null: Mapping[str, Any]) -> _Results:
    """The same results with size-adjusted power, which any later view computes again."""
    if not isinstance(null, Mapping) or not null:
        raise StudyError("size_adjusted needs the values of the null scenario, as in {'effect': 0}")
    found = _marked(results, f"Sizes are adjusted at {described(null)}")
    found.manifest["size_adjusted"] = dict(null)
    found._frames = results._frames | {"replicates": results.replicates}
    return _with_sizes(found)


def _marked(results: _Results, name: str) -> _Results:
    found = copy.copy(results)
    for table in ("summary", "replicates", "comparisons"):
        vars(found).pop(table, None)
    found._viewed_from = results._unviewed  # which also keeps a temporary folder alive
    found.manifest = results.manifest | {"views": [*results.manifest.get("views", ()), name]}
    return found


def _with_sizes(found: _Results) -> _Results:
    summary = found._read("summary")
    summary = summary[summary["measure"] != SIZE_ADJUSTED]
    cell = [*found.manifest["grid_keys"], "method", "target"]
    added = sizes.size_adjusted(found, found.manifest["size_adjusted"]).drop(columns="n_failed")
    rates = summary[summary["measure"] == "rejection_rate"].merge(
        added[cell], "left", indicator=True
    )
    if lacking := rates.loc[rates["_merge"] == "left_only", "method"].unique().tolist():
        line = f"Sizes cannot be adjusted for {listed(lacking)} where null p-values are too few"
        found.manifest["views"] = list(dict.fromkeys([*found.manifest["views"], line]))
    added = added.merge(summary[[*cell, "n_failed"]].drop_duplicates(cell))
    found._frames["summary"] = pd.concat([summary, added.astype(summary.dtypes)], ignore_index=True)
    return found


def _emptied(before: Stored, summary: pd.DataFrame) -> list[str]:
    """A line for the methods that have lost all their replicates in some scenario."""
    cell = [*before.manifest["grid_keys"], "method"]
    had, have = (
        each.drop_duplicates(cell)["method"].value_counts() for each in (before.summary, summary)
    )
    lost = had.sub(have, fill_value=0).astype(int)
    where = [f"{method} in {counted(count, 'scenario')}" for method, count in lost.items() if count]
    return [f"No replicate is left of {listed(where)}"] if where else []
