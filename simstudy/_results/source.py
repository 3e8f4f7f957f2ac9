"""Where results get their tables, and how a view is made from other results."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

import pandas as pd

from simstudy._errors import StudyError
from simstudy._measures.table import N_USED
from simstudy._results.files import ResultFiles
from simstudy._results.labels import (
    among,
    places_among,
)
from simstudy._results.scenarios import before_format_4
from simstudy._results.writer import to_frame
from simstudy._values import is_missing

AnyTables = TypeVar("AnyTables", bound="Tables")
Reference: TypeAlias = str | Mapping[str, Any]  # a method, or the values of some scenarios


class Summariser(Protocol):
    """What makes the tables of a view whose figures each stand for several scenarios."""

    @property
    def before(self) -> "Tables":
        """The results that are summarised."""

    def of_other(self, before: Any) -> "Summariser":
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
    unviewed: "Tables | None" = None  # the results of which these are a view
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

    def replicates_in_parts(self) -> Iterator[pd.DataFrame]:
        """All the rows, for a caller that need not have them in memory at once."""
        if "replicates" in self.frames:
            yield self.replicates({})
        else:
            yield from (self.with_joined_keys(to_frame(part)) for part in self.files.row_groups())


class Tables:
    """The tables of a results folder, as they were stored or as a view has them."""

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
    def timings(self) -> pd.DataFrame:
        """The `seconds` that each method took for a replicate, in each scenario."""
        if "timings.parquet" not in self.manifest["files"]:
            raise StudyError("these results are of format 1, which has no timings")
        return self.source.table("timings")


def altered(results: AnyTables, manifest: Mapping[str, Any] = {}, **source: Any) -> AnyTables:
    """New results that differ from these in some keys of the manifest, or fields of the source."""
    changed = dataclasses.replace(results.source, **{"summary": results.summary, **source})
    return type(results)(results.path, {**results.manifest, **manifest}, changed)


def unviewed(results: AnyTables) -> AnyTables:
    """The results as they were stored, of which these may be a view."""
    stored: Any = results.source.unviewed
    return stored or results


def refuse_if_summarised(results: Tables, what: str) -> None:
    if results.source.summariser:
        raise StudyError(
            f"{what} needs the single scenarios, which `over` has summarised; put `over` last"
        )


def with_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """A summary or comparisons, with the measure `n_used`: the most that a target's figures use."""
    used = frame["n_used"].mask(frame["measure"] == "failure_rate", 0)
    cell = [frame[key] for key in frame.columns[: frame.columns.get_loc("measure")]]
    most = used.groupby(cell, sort=False, dropna=False).transform("max")
    counts = frame.assign(measure=N_USED, value=most.astype(float), mcse=float("nan"), n_used=most)
    if "truth_effect" in counts:
        counts["truth_effect"] = 0.0
    return pd.concat([frame, counts.drop_duplicates([key.name for key in cell])], ignore_index=True)
