"""Stored results, and what tables and plots derive from them. None of it runs a study's code."""

import dataclasses
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from simstudy._checks import GRID, REPLICATES, TARGET, function_name
from simstudy._errors import StudyError, unknown
from simstudy._measures.table import (
    FURTHER,
    MEASURES,
    N_USED,
    NEED_ROWS,
    ON_REQUEST,
    TABLE,
    lacking,
)
from simstudy._results import afterwards
from simstudy._results.files import ResultFiles
from simstudy._results.labels import (
    among,
    group_numbers,
    labels_of,
    levels_in,
    places_among,
    with_key_types,
)
from simstudy._results.partners import Partners, describe_values, partners
from simstudy._results.ratios import DRAWS, TRUTHS, ratios
from simstudy._results.scenarios import before_format_4, truth_column
from simstudy._study import SIMDESIGN, models_of
from simstudy._values import is_missing, is_number, matching_levels, text

AnyResults = TypeVar("AnyResults", bound="Stored")
Reference: TypeAlias = str | Mapping[str, Any]  # a method, or the values of some scenarios


class Summariser(Protocol):
    """What makes the tables of a view whose figures each stand for several scenarios."""

    before: "Stored"

    def of_other(self, before: "Stored") -> "Summariser":
        """The same view of other results."""

    def of_figures(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The view's rows for these rows of the summary before it."""

    def compare(self, reference: Reference, *, ratio: bool) -> pd.DataFrame:
        """The view's comparisons."""


@dataclass(frozen=True)
class Source:
    """Where some results get their tables: from files, or from what has been made of those."""

    files: ResultFiles
    keys: list[str]
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # a view's own tables
    summary: pd.DataFrame | None = None  # with what a table or plot has asked for
    # Further keys that every table gains. Each frame has them beside the stored keys that they
    # follow from, whose names come with it.
    joined: Sequence[tuple[list[str], pd.DataFrame]] = ()
    unviewed: "Stored | None" = None  # the results of which these are a view
    summariser: Summariser | None = None

    def table(self, name: str) -> pd.DataFrame:
        frame = self.frames[name] if name in self.frames else self.files.table(name)
        return self.with_joined_keys(frame)

    def joined_keys(self) -> list[str]:
        return [key for on, further in self.joined for key in further if key not in on]

    def with_joined_keys(self, frame: pd.DataFrame) -> pd.DataFrame:
        for on, further in self.joined:
            numbers = places_among(further, frame, on)
            added = further.drop(columns=frame, errors="ignore").reset_index(drop=True)
            frame = frame.join(added.reindex(numbers).set_axis(frame.index))
        return frame

    def replicates(self, where: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        """The rows that have one of the given values for each key."""
        stored = {key: values for key, values in where.items() if key not in self.joined_keys()}
        if "replicates" in self.frames:
            rows = self.frames["replicates"]
        else:
            rows = self.files.replicates(stored) if stored else self.files.all_replicates
        rows = self.with_joined_keys(rows)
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
        refuse_if_summarised(self, "this")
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
        return self.source.with_joined_keys(scenarios)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Each kind of failure or warning, with its count and the first replicate that met it."""
        return self.source.table("failures")

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """Each method minus the study's `reference`, paired on the replicate."""
        if self.source.summariser:
            reference = self.manifest["study"]["reference"]
            return self.compare(reference) if reference else self.summary.iloc[:0]
        return self.source.table("comparisons")

    @cached_property
    def timings(self) -> pd.DataFrame:
        """The `seconds` that each method took for a replicate, in each scenario."""
        if "timings.parquet" not in self.manifest["files"]:
            raise StudyError("these results are of format 1, which has no timings")
        return self.source.table("timings")

    def compare(self, reference: Reference, *, ratio: bool = False) -> pd.DataFrame:
        """`comparisons` against any method, from the stored replicates.

        reference: the name of a method, or grid values such as {"mechanism": "MCAR"}. With values,
            each method is compared with itself in the scenario that has those values and is
            otherwise the same. The further column `unpaired_mcse` then has the error that the
            difference would have with independent data.
        ratio: give each figure over the reference's, in place of their difference.
        """
        study = self.manifest["study"]
        if not (isinstance(reference, Mapping) or reference in study["methods"]):
            raise unknown("reference method", reference, study["methods"])
        if self.source.summariser:
            return self.source.summariser.compare(reference, ratio=ratio)
        if ratio:
            return ratios_to(self, reference, self.grid_keys)
        if isinstance(reference, Mapping):
            return self.source.with_joined_keys(self._between_scenarios(reference))
        manifest = self._with_provided_measures()
        if reference == study["reference"] and manifest is self.manifest:
            return self.comparisons
        paired = afterwards.paired(self.replicates, manifest, reference)
        return self.source.with_joined_keys(paired)

    def _with_provided_measures(self) -> dict[str, Any]:
        """The manifest, as if the study had asked for the paired measures that a table has."""
        study = self.manifest["study"]
        asked = study.get("measures", [])
        present = self.summary["measure"].unique()
        added = [m for m in FURTHER if TABLE[m].paired and m in present and m not in asked]
        changed = {"study": study | {"measures": [*asked, *added]}}
        return self.manifest | changed if added else self.manifest

    def _between_scenarios(self, values: Mapping[str, Any]) -> pd.DataFrame:
        matched = partners_in(self, values)
        if all(own == partner for own, partner in matched.items()):
            raise StudyError(
                f"there is no other scenario to compare with {describe_values(values)}"
            )
        manifest = self._with_provided_measures()
        paired = afterwards.paired(self.replicates, manifest, describe_values(values), matched)
        ours = figures_like(self, paired)
        theirs = figures_like(self, reference_rows(self, paired, values))
        if "truth_effect" in paired:
            # The pairs have moved both truths together, which is right only if they are one.
            apart = np.hypot(ours["truth_effect"], theirs["truth_effect"])
            effect = paired["truth_effect"].where(ours[TRUTHS] == theirs[TRUTHS], apart)
            variance = paired["mcse"] ** 2 - paired["truth_effect"] ** 2 + effect**2
            paired = paired.assign(mcse=np.sqrt(variance.clip(lower=0)), truth_effect=effect)
        return paired.assign(unpaired_mcse=np.hypot(ours["mcse"], theirs["mcse"]))


def ratios_to(results: Stored, reference: Reference, keys: list[str]) -> pd.DataFrame:
    """Each figure over the reference's. Scenarios that agree in the `keys` are averaged first."""
    ours = with_sources(results, results.summary)
    theirs = figures_like(results, reference_rows(results, ours, reference))
    cell = [*results.manifest["grid_keys"], "method"]
    is_other = np.array([*map(operator.ne, labels_of(ours, cell), labels_of(theirs, cell))])
    frame = ratios(ours[is_other], theirs[is_other], results.replicates, results.manifest, keys)
    name = describe_values(reference) if isinstance(reference, Mapping) else reference
    frame.insert(frame.columns.get_loc("measure"), "reference_method", name)
    return frame


def reference_rows(results: Stored, rows: pd.DataFrame, reference: Reference) -> pd.DataFrame:
    """The labels of the figure that each of these is compared with."""
    keys = results.manifest["grid_keys"]
    rows = rows[[*keys, "method", "target", "measure"]]
    if not isinstance(reference, Mapping):
        return rows.assign(method=reference)
    matched = partners_in(results, reference)
    # A scenario without a partner stands for itself, and so is compared with nothing.
    labels = [matched.get(own, own) for own in labels_of(rows, keys)]
    return with_key_types(rows.assign(**pd.DataFrame(labels, rows.index, keys)), rows, keys)


def figures_like(results: Stored, rows: pd.DataFrame) -> pd.DataFrame:
    """The figures of the summary that have these rows' labels, with their sources."""
    figure = [*results.manifest["grid_keys"], "method", "target", "measure"]
    summary = with_sources(results, results.summary)
    return summary.reindex(places_among(summary, rows, figure)).set_axis(rows.index)


def with_sources(results: Stored, rows: pd.DataFrame) -> pd.DataFrame:
    """Some figures, with the replicates that were wanted and with what their errors come from.

    Two figures agree in the column `DRAWS` if their scenarios start from the same random numbers,
    or may do so. They agree in `TRUTHS` if the same simulated truth is behind them.
    """
    rows, scenarios = rows.reset_index(drop=True), results.scenarios
    numbers = scenario_numbers(results, rows)
    draws = np.arange(len(scenarios))
    for sharing in results.manifest.get("shared_draws", [draws.tolist()]):
        draws[sharing] = sharing[0]
    truths = np.full(len(rows), "", dtype=object)
    for target in rows["target"].unique() if "truth_effect" in rows else ():
        name, own = truth_column(target), (rows["target"] == target).to_numpy()
        columns = [
            column for column in scenarios if column.partition("[")[0] == name or column == name
        ]
        truths[own] = np.array([*map(repr, labels_of(scenarios, columns))], object)[numbers[own]]
    sources = {DRAWS: draws[numbers], TRUTHS: truths}
    return rows.assign(n_wanted=replicates_wanted(results, rows), **sources)


def scenario_numbers(results: Stored, rows: pd.DataFrame) -> np.ndarray:
    """For each row of one of the tables, the place of its scenario in `scenarios`."""
    return places_among(results.scenarios, rows, results.manifest["grid_keys"])


def replicates_wanted(results: Stored, rows: pd.DataFrame) -> pd.Series | int:
    """The replicates of each row's scenario, before any view and at the end of the run."""
    if "n_wanted" in rows:  # as it is for a figure that stands for several scenarios
        return rows["n_wanted"]
    manifest, keys = results.manifest, results.manifest["grid_keys"]
    study, whole = manifest["study"], unviewed(results).summary
    if study["precision"] and "partial" in manifest:
        return study["precision"]["maximum"]
    has_own_counts = any(REPLICATES in row for row in study.get("scenarios") or ())
    if models_of(study) and not (study["precision"] or "solved" in manifest or has_own_counts):
        return study["replicates"]
    most = whole["n_used"].groupby(group_numbers(whole, keys)).transform("max")
    return pd.Series(most.to_numpy()[places_among(whole, rows, keys)], rows.index)


def refuse_if_summarised(results: Stored, what: str) -> None:
    if results.source.summariser:
        raise StudyError(
            f"{what} needs the single scenarios, which `over` has summarised; put `over` last"
        )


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
        results = derive(results, summary=with_counts(results.summary))
    for axis, parameters in settings.items():
        if any(key in parameters and key not in results.grid_keys for key in keys):
            results = _with_parameters(results, axis, parameters)
    unknown_keys = [key for key in keys if key and key not in results.summary]
    if facts := [key for key in dict.fromkeys(unknown_keys) if key in results.scenarios]:
        scenarios = results.scenarios
        rounded = scenarios[facts].map(lambda value: float(f"{value:.4g}"))
        results = with_keys(results, scenarios[results.manifest["grid_keys"]].join(rounded))
    return results, names


def with_keys(results: AnyResults, scenarios: pd.DataFrame) -> AnyResults:
    """With further keys, which `scenarios` has beside the stored ones."""
    stored = results.manifest["grid_keys"]
    further = [key for key in scenarios if key not in stored]
    return _with_joined(results, stored, scenarios, [*results.grid_keys, *further])


def _with_joined(
    results: AnyResults, on: list[str], further: pd.DataFrame, keys: list[str]
) -> AnyResults:
    joined = [*results.source.joined, (on, further)]
    summary = dataclasses.replace(results.source, joined=joined).with_joined_keys(results.summary)
    return derive(results, keys=keys, joined=joined, summary=summary)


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
    old = results.summary[~results.summary["measure"].isin(list(wanted))]
    if summariser := results.source.summariser:
        summariser = summariser.of_other(_with_measures(summariser.before, wanted))
        rows = summariser.before.summary
        rows = summariser.of_figures(rows[rows["measure"].isin(list(wanted))])
        summary = pd.concat([old, rows[old.columns]], ignore_index=True)
        return derive(results, summary=summary, summariser=summariser)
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
    return derive(results, summary=summary)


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
    keys = [*keys[:place], *kept, *parameters, *keys[place + 1 :]]
    return _with_joined(results, [axis], parameters.reset_index(names=axis), keys)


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
