"""Results whose figures are computed from other rows than the stored ones."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from simstudy._errors import StudyError, counted, listed
from simstudy._measures.table import N_USED, ON_REQUEST, SIZE_ADJUSTED
from simstudy._results import afterwards
from simstudy._results.partners import describe_values
from simstudy._results.source import altered, unviewed
from simstudy._results.stored import AnyResults, Stored
from simstudy._results.views import sizes


def of_rows(results: AnyResults, rows: pd.DataFrame, name: str) -> AnyResults:
    """The view with these rows of replicates, which its tables and plots call `name`."""
    if rows.empty:
        raise StudyError(f"no replicate is left in the view: {name}")
    rows = rows.drop(columns=results.source.joined_keys(), errors="ignore")
    lines, study = [name], results.manifest["study"]
    ours = [measure for measure in study.get("measures", ()) if measure in (*ON_REQUEST, N_USED)]
    if len(ours) < len(study.get("measures", ())):
        lines.append("The study's own measures are left out, unless given as functions")
    changed = {"study": study | {"measures": ours}}
    rows = rows.reset_index(drop=True)
    frames = afterwards.tables(rows, results.manifest | changed) | {"replicates": rows}
    view = _view(results, frames, lines + _emptied(results, frames["summary"]), changed)
    return _with_sizes(view) if "size_adjusted" in view.manifest else view


def with_sizes(results: AnyResults, null: Mapping[str, Any]) -> AnyResults:
    """The same results with size-adjusted power, which any later view computes again."""
    if not isinstance(null, Mapping) or not null:
        raise StudyError("size_adjusted needs the values of the null scenario, as in {'effect': 0}")
    line, frames = (
        f"Sizes are adjusted at {describe_values(null)}",
        {"replicates": results.replicates},
    )
    return _with_sizes(_view(results, frames, [line], {"size_adjusted": dict(null)}))


def _view(
    results: AnyResults,
    frames: Mapping[str, pd.DataFrame],
    lines: list[str],
    manifest: Mapping[str, Any] = {},
) -> AnyResults:
    """Results with other tables. Every table and plot of them has these further `lines`."""
    return altered(
        results,
        {**manifest, "views": [*results.manifest.get("views", ()), *lines]},
        frames={**results.source.frames, **frames},
        summary=None,
        unviewed=unviewed(results),
    )


def _with_sizes(view: AnyResults) -> AnyResults:
    summary = view.source.table("summary")
    summary = summary[summary["measure"] != SIZE_ADJUSTED]
    cell, lines = [*view.manifest["grid_keys"], "method", "target"], []
    added = sizes.size_adjusted(view, view.manifest["size_adjusted"]).drop(columns="n_failed")
    rates = summary[summary["measure"] == "rejection_rate"].merge(
        added[cell], "left", indicator=True
    )
    if lacking := rates.loc[rates["_merge"] == "left_only", "method"].unique().tolist():
        line = f"Sizes cannot be adjusted for {listed(lacking)} where null p-values are too few"
        lines = [] if line in view.manifest["views"] else [line]
    added = added.merge(summary[[*cell, "n_failed"]].drop_duplicates(cell))
    added = added.reindex(columns=summary.columns, fill_value=0)
    summary = pd.concat([summary, added.astype(summary.dtypes)], ignore_index=True)
    return _view(view, {"summary": summary}, lines)


def _emptied(before: Stored, summary: pd.DataFrame) -> list[str]:
    """A line for the methods that have lost all their replicates in some scenario."""
    cell = [*before.manifest["grid_keys"], "method"]
    had, have = (
        each.drop_duplicates(cell)["method"].value_counts() for each in (before.summary, summary)
    )
    lost = had.sub(have, fill_value=0).astype(int)
    where = [f"{method} in {counted(count, 'scenario')}" for method, count in lost.items() if count]
    return [f"No replicate is left of {listed(where)}"] if where else []
