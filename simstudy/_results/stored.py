"""Stored results, and what tables and plots derive from them. None of it runs a study's code."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from simstudy._checks import GRID, TARGET, function_name
from simstudy._errors import StudyError, unknown
from simstudy._measures.table import MEASURES, N_USED, NEED_ROWS, ON_REQUEST, TABLE, lacking
from simstudy._results import afterwards
from simstudy._results.files import ResultFiles
from simstudy._results.labels import among, labels_of, levels_in
from simstudy._results.partners import Partners, describe_values, partners
from simstudy._results.scenarios import before_format_4, error_column, truth_column
from simstudy._study import SIMDESIGN
from simstudy._values import is_missing, is_number, matching_levels, text

AnyResults = TypeVar("AnyResults", bound="Stored")


@dataclass(frozen=True)
class Source:
    """Where some results get their tables: from files, or from what has been made of those."""

    files: ResultFiles
    keys: list[str]
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # a view's own tables
    summary: pd.DataFrame | None = None  # with what a table or plot has asked for
    # By axis of named settings, the parameters that are joined to every table.
    parameters: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    unviewed: "Stored | None" = None  # the results of which these are a view

    def table(self, name: str) -> pd.DataFrame:
        frame = self.frames[name] if name in self.frames else self.files.table(name)
        return self.with_parameters(frame)

    def with_parameters(self, frame: pd.DataFrame) -> pd.DataFrame:
        for axis, parameters in self.parameters.items():
            frame = frame.join(parameters, on=axis)
        return frame

    def replicates(self, where: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        """The rows that have one of the given values for each key."""
        if "replicates" not in self.frames:
            return self.files.replicates(where) if where else self.files.all_replicates
        rows = self.frames["replicates"]
        for key, values in where.items():
            rows = rows[among(rows[key], [None if is_missing(x) else x for x in values])]
        return rows


class Stored:
    """The tables of a results folder. `Results` adds the ways to show them."""

    def __init__(self, path: Path, contents: dict[str, Any], source: Source | None = None) -> None:
        self.path, self.manifest = path, contents
        self.source = source or Source(ResultFiles(path, contents["files"]), contents["grid_keys"])

    @property
    def grid_keys(self) -> list[str]:
        """The keys of the grid, which are the first columns of every table."""
        return list(self.source.keys)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each measure with its Monte Carlo error, for each scenario, method and target."""
        if self.source.summary is not None:
            return self.source.summary
        summary, asked = self.source.table("summary"), self.manifest["study"].get("measures", ())
        return with_counts(summary) if N_USED in asked else summary

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """One row for each scenario, replicate, method and target."""
        return self.source.replicates({})

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """A row for each scenario: its keys, its true values, and the numbers from its set-up.

        The truth of the target `effect` is in `true_effect`. If it was simulated, its Monte Carlo
        error is in `true_effect_mcse`. A truth that varies between replicates has its mean there.
        """
        if "scenarios" in self.source.frames or "scenarios.parquet" in self.manifest["files"]:
            return self.source.table("scenarios").reindex(range(self.manifest["scenarios"]))
        stored = unviewed(self)
        rows = stored.replicates if stored.manifest["study"]["keep_replicates"] else None
        scenarios = before_format_4(stored.summary, rows, stored.manifest["grid_keys"])
        return self.source.with_parameters(scenarios)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Each kind of failure or warning, with its count and the first replicate that met it."""
        return self.source.table("failures")

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """Each method minus the study's `reference`, paired on the replicate."""
        return self.source.table("comparisons")

    @cached_property
    def timings(self) -> pd.DataFrame:
        """The `seconds` that each method took for a replicate, in each scenario."""
        if "timings.parquet" not in self.manifest["files"]:
            raise StudyError("these results are of format 1, which has no timings")
        return self.source.table("timings")

    def compare(self, reference: str | Mapping[str, Any]) -> pd.DataFrame:
        """`comparisons` against any method, from the stored replicates.

        reference: the name of a method, or grid values such as {"mechanism": "MCAR"}. With values,
            each method is compared with itself in the scenario that has those values and is
            otherwise the same. The further column `unpaired_mcse` then has the error that the
            difference would have with independent data.
        """
        if isinstance(reference, Mapping):
            return self.source.with_parameters(self._between_scenarios(reference))
        study = self.manifest["study"]
        if reference not in study["methods"]:
            raise unknown("reference method", reference, study["methods"])
        if reference == study["reference"]:
            return self.comparisons
        paired = afterwards.paired(self.replicates, self.manifest, reference)
        return self.source.with_parameters(paired)

    def _between_scenarios(self, values: Mapping[str, Any]) -> pd.DataFrame:
        keys, matched = self.manifest["grid_keys"], partners_in(self, values)
        if all(own == partner for own, partner in matched.items()):
            raise StudyError(
                f"there is no other scenario to compare with {describe_values(values)}"
            )
        paired = afterwards.paired(self.replicates, self.manifest, describe_values(values), matched)
        figure = [*keys, "method", "target", "measure"]
        places = {labels: place for place, labels in enumerate(labels_of(self.summary, figure))}
        own = labels_of(paired, figure)
        theirs = [(*matched[labels[: len(keys)]], *labels[len(keys) :]) for labels in own]
        summary = self.summary.reset_index(drop=True)
        first, second = (
            summary.reindex([places.get(labels, -1) for labels in side]).set_axis(paired.index)
            for side in (own, theirs)
        )
        if "truth_effect" in paired:
            # The pairs have moved both truths together, which is right only if they are one.
            ours, others = (truths_behind(self, side) for side in (first, second))
            apart = np.hypot(first["truth_effect"], second["truth_effect"])
            effect = paired["truth_effect"].where(ours == others, apart)
            variance = paired["mcse"] ** 2 - paired["truth_effect"] ** 2 + effect**2
            paired = paired.assign(mcse=np.sqrt(variance.clip(lower=0)), truth_effect=effect)
        return paired.assign(unpaired_mcse=np.hypot(first["mcse"], second["mcse"]))


def scenario_numbers(results: Stored, rows: pd.DataFrame) -> np.ndarray:
    """For each row of one of the tables, the place of its scenario in `scenarios`, or else -1."""
    keys = results.manifest["grid_keys"]
    places = {labels: place for place, labels in enumerate(labels_of(results.scenarios, keys))}
    return np.array([places.get(labels, -1) for labels in labels_of(rows, keys)], dtype=int)


def truths_behind(results: Stored, rows: pd.DataFrame) -> np.ndarray:
    """For each figure a text that is the same where the same simulated truth is behind it.

    Scenarios with one set-up have one truth, and so its error is common to them.
    """
    scenarios, numbers = results.scenarios, scenario_numbers(results, rows)
    texts = np.full(len(rows), "", dtype=object)
    for target in rows["target"].dropna().unique():
        starts = (f"{truth_column(target)}[", error_column(target))
        columns = [c for c in scenarios if c == truth_column(target) or c.startswith(starts)]
        own = (rows["target"] == target).to_numpy()
        of_scenarios = np.array([*map(repr, labels_of(scenarios, columns))], dtype=object)
        texts[own] = of_scenarios[numbers[own]]
    return texts


def derive(results: AnyResults, manifest: Mapping[str, Any] = {}, **source: Any) -> AnyResults:
    """New results that differ from these in some keys of the manifest, or fields of the source."""
    changed = dataclasses.replace(results.source, **{"summary": results.summary, **source})
    return type(results)(results.path, {**results.manifest, **manifest}, changed)


def unviewed(results: AnyResults) -> AnyResults:
    """The results as they were stored, of which these may be a view."""
    stored: Any = results.source.unviewed
    return stored or results


def marks(results: Stored) -> list[str]:
    """What every table and plot must say of these results, such as that they are partial."""
    partial = [results.manifest["partial"]] if "partial" in results.manifest else []
    return [*partial, *results.manifest.get("views", ())]


def is_simdesign(results: Stored) -> bool:
    model = results.manifest["study"]["model"]
    return bool(model) and f":{SIMDESIGN}" in model[TARGET]


def partners_in(results: Stored, values: Mapping[str, Any]) -> Partners:
    """For each scenario, the one that has these values and is otherwise the same."""
    widened, _ = provide(unviewed(results), None, values)
    return partners(widened.summary, widened.grid_keys, results.manifest, values)


def provide(
    results: AnyResults, measures: Any = None, keys: Iterable[str] = (), target: Any = None
) -> tuple[AnyResults, list[str]]:
    """These results as a table or plot needs them, and the names of the measures.

    The summary gains any of the measures that it lacks, or that an output lacks which is named as
    the `target`. An axis of named settings gives way to their parameters, if one of those is among
    the keys.
    """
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
        results = derive(results, summary=with_counts(results.summary))
    for axis, parameters in settings.items():
        if any(key in parameters and key not in results.grid_keys for key in keys):
            results = _with_parameters(results, axis, parameters)
    return results, names


def _lacked_by_outputs(results: Stored, target: Any) -> list[str]:
    kinds, summary = results.manifest.get("target_kinds", {}), results.summary
    targets = target if isinstance(target, list | tuple) else [target]
    outputs = [name for name in targets if kinds.get(str(name)) == "output"]
    if not outputs:
        return []
    present = summary.loc[summary["target"].isin(outputs), "measure"].unique()
    return [m for m in ON_REQUEST if TABLE[m].needs_only_estimates and m not in present]


def _refuse_if_left_out(results: Stored, name: str) -> None:
    """Explain why a view lacks a measure of the user's own that the results have."""
    if name not in (*MEASURES, N_USED) and name in set(unviewed(results).summary["measure"]):
        raise StudyError(
            f"a view runs none of the study's code, so it lacks the measure {name}; give that "
            f"as a function, or in the shell as FILE.py:{name}"
        )


def _with_measures(
    results: AnyResults, wanted: Mapping[str, Callable[..., Any] | None]
) -> AnyResults:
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
    old = results.summary[~results.summary["measure"].isin(list(wanted))]
    return derive(results, summary=pd.concat([old, rows.astype(old.dtypes)], ignore_index=True))


def _has_outputs(results: Stored) -> bool:
    return "output" in results.manifest.get("target_kinds", {}).values()


def named_settings(results: Stored) -> dict[str, pd.DataFrame]:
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


def _with_parameters(results: AnyResults, axis: str, parameters: pd.DataFrame) -> AnyResults:
    keys, place = results.grid_keys, results.grid_keys.index(axis)
    # The label stays only if it tells apart settings with the same parameters.
    kept = [axis] if parameters.duplicated().any() else []
    return derive(
        results,
        keys=[*keys[:place], *kept, *parameters, *keys[place + 1 :]],
        parameters={**results.source.parameters, axis: parameters},
        summary=results.summary.join(parameters, on=axis),
    )


def _column(values: list[Any]) -> list[Any]:
    """Values of one type, as a column of the results has."""
    given = [value for value in values if value is not None]
    alike = all(map(is_number, given)) or all(isinstance(value, bool) for value in given)
    return values if alike else [None if value is None else text(value) for value in values]


def with_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """A summary or comparisons, with the measure `n_used`: the most that a target's figures use."""
    used = frame["n_used"].mask(frame["measure"] == "failure_rate", 0)
    cell = [frame[key] for key in frame.columns[: frame.columns.get_loc("measure")]]
    most = used.groupby(cell, sort=False, dropna=False).transform("max")
    counts = frame.assign(measure=N_USED, value=most.astype(float), mcse=float("nan"), n_used=most)
    if "truth_effect" in counts:
        counts["truth_effect"] = 0.0
    return pd.concat([frame, counts.drop_duplicates([key.name for key in cell])], ignore_index=True)


def never_succeeded(results: Stored) -> list[str]:
    """The methods that failed on every replicate."""
    rates = results.summary[results.summary["measure"] == "failure_rate"]
    is_total = ((rates["value"] == 1) & (rates["n_failed"] > 0)).groupby(
        rates["method"], sort=False
    )
    return [method for method, flags in is_total if flags.all()]
