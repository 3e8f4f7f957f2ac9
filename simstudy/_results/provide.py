"""Giving results the further measures and keys that a table or a plot asks for."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from simstudy._checks import GRID, function_name
from simstudy._errors import StudyError
from simstudy._measures.table import (
    MEASURES,
    N_USED,
    NEED_ROWS,
    ON_REQUEST,
    TABLE,
    lacking,
)
from simstudy._results import afterwards
from simstudy._results.labels import (
    levels_in,
)
from simstudy._results.source import AnyTables, Tables, altered, unviewed, with_counts
from simstudy._values import is_number, matching_levels, text


def provide(
    results: AnyTables, measures: Any = None, keys: Iterable[str] = (), target: Any = None
) -> tuple[AnyTables, list[str]]:
    """These results as a table or plot needs them, and the names of the measures.

    The summary gains any of the measures that it lacks, or that an output lacks which is named as
    the `target`. An axis of named settings gives way to their parameters, if one of those is among
    the keys. Any other column of `scenarios` that is among them becomes a key.
    """
    keys = list(keys)
    is_one = isinstance(measures, str) or callable(measures)
    given = [measures] if is_one else [*(measures or ())]
    names = [m if isinstance(m, str) else function_name(m).strip("<>") for m in given]
    present = results.summary["measure"].unique() if names else ()
    lacked = _lacked_by_outputs(results, target)
    wanted: dict[str, Callable[..., Any] | None] = {
        name: measure if callable(measure) else None
        for name, measure in zip(names, given, strict=True)
        if callable(measure) or (name in ON_REQUEST and (name not in present or name in lacked))
    }
    for name in names:
        if name not in (*present, *wanted):
            _refuse_if_left_out(results, name)
    settings = named_settings(results)
    results = _with_measures(results, wanted) if wanted else results
    if N_USED in names and N_USED not in results.summary["measure"].unique():
        results = altered(results, summary=with_counts(results.summary))
    for axis, parameters in settings.items():
        if any(key in parameters and key not in results.grid_keys for key in keys):
            results = _with_parameters(results, axis, parameters)
    unknown_keys = [key for key in keys if key and key not in results.summary]
    if facts := [key for key in dict.fromkeys(unknown_keys) if key in results.scenarios]:
        scenarios = results.scenarios
        rounded = scenarios[facts].map(lambda value: float(f"{value:.4g}"))
        results = with_keys(results, scenarios[results.manifest["grid_keys"]].join(rounded))
    return results, names


def with_keys(results: AnyTables, scenarios: pd.DataFrame) -> AnyTables:
    """With further keys, which `scenarios` has beside the stored ones."""
    stored = results.manifest["grid_keys"]
    further = [key for key in scenarios if key not in stored]
    return _with_joined(results, stored, scenarios, [*results.grid_keys, *further])


def _with_joined(
    results: AnyTables, on: list[str], further: pd.DataFrame, keys: list[str]
) -> AnyTables:
    joined = [*results.source.joined, (on, further)]
    summary = dataclasses.replace(results.source, joined=joined).with_joined_keys(results.summary)
    return altered(results, keys=keys, joined=joined, summary=summary)


def _lacked_by_outputs(results: Tables, target: Any) -> list[str]:
    kinds, summary = results.manifest.get("target_kinds", {}), results.summary
    targets = target if isinstance(target, list | tuple) else [target]
    outputs = [name for name in targets if kinds.get(str(name)) == "output"]
    if not outputs:
        return []
    present = summary.loc[summary["target"].isin(outputs), "measure"].unique()
    return [m for m in ON_REQUEST if TABLE[m].needs_only_estimates and m not in present]


def _refuse_if_left_out(results: Tables, name: str) -> None:
    """Explain why a view lacks a measure that the results have."""
    summariser = results.source.summariser
    if summariser and (summariser.before.summary["measure"] == name).any():
        raise StudyError(f"{name} has no nominal level, which in_band needs; try another summary")
    if name not in (*MEASURES, N_USED) and name in set(unviewed(results).summary["measure"]):
        raise StudyError(
            f"a view runs none of the study's code, so it lacks the measure {name}; give that "
            f"as a function, or in the shell as FILE.py:{name}"
        )


def _with_measures(
    results: AnyTables, wanted: Mapping[str, Callable[..., Any] | None]
) -> AnyTables:
    old = results.summary[~results.summary["measure"].isin(list(wanted))]
    if summariser := results.source.summariser:
        summariser = summariser.of_other(_with_measures(summariser.before, wanted))
        rows = summariser.before.summary
        rows = summariser.of_figures(rows[rows["measure"].isin(list(wanted))])
        summary = pd.concat([old, rows[old.columns]], ignore_index=True)
        return altered(results, summary=summary, summariser=summariser)
    if not results.manifest["study"]["keep_replicates"]:
        name = next(iter(wanted))
        if wanted[name] is None and TABLE[name].appears == "always" and not _has_outputs(results):
            raise lacking(name)
        mend = ", or name it under measures" if name in ON_REQUEST and name not in NEED_ROWS else ""
        raise StudyError(
            f"{name} needs the replicates, which were not kept; run the study with "
            f"keep_replicates=true{mend}"
        )
    rows = afterwards.further(results.replicates, results.manifest, wanted)
    for name in wanted:
        if name not in set(rows["measure"]):
            raise lacking(name)
    rows = results.source.with_joined_keys(rows).astype(old.dtypes)
    summary = pd.concat([old, rows], ignore_index=True)
    return altered(results, summary=summary)


def _has_outputs(results: Tables) -> bool:
    return "output" in results.manifest.get("target_kinds", {}).values()


def named_settings(results: Tables) -> dict[str, pd.DataFrame]:
    """For each axis of named settings, their parameters, with a row for each label."""
    tables = {}
    study, by_axis = results.manifest["study"], dict[str, dict[str, Any]]()
    for grid in (study["grid"], *(spec.get(GRID, {}) for spec in study.get("models", {}).values())):
        for axis, settings in grid.items():
            if isinstance(settings, dict):
                by_axis.setdefault(axis, {}).update(settings)
    for axis, settings in by_axis.items():
        if axis in results.grid_keys:
            labels = levels_in(results.summary[axis])
            rows = {k: v for name, v in settings.items() for k in matching_levels(name, labels)[:1]}
            values = [row if isinstance(row, dict) else {} for row in rows.values()]
            names = {key: None for row in values for key in row if key != axis}
            columns = {name: _column([row.get(name) for row in values]) for name in names}
            tables[axis] = pd.DataFrame(columns, index=list(rows))
    return {axis: table for axis, table in tables.items() if len(table.columns)}


def _with_parameters(results: AnyTables, axis: str, parameters: pd.DataFrame) -> AnyTables:
    keys, place = results.grid_keys, results.grid_keys.index(axis)
    # The label stays only if it tells apart settings with the same parameters.
    kept = [axis] if parameters.duplicated().any() else []
    keys = [*keys[:place], *kept, *parameters, *keys[place + 1 :]]
    return _with_joined(results, [axis], parameters.reset_index(names=axis), keys)


def _column(values: list[Any]) -> list[Any]:
    """Values of one type, as a column of the results has."""
    given = [value for value in values if value is not None]
    alike = all(map(is_number, given)) or all(isinstance(value, bool) for value in given)
    return values if alike else [None if value is None else text(value) for value in values]
