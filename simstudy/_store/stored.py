"""Stored results. Opening them reads JSON and Parquet, and runs nothing."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simstudy._checks import TARGET, function_name
from simstudy._errors import StudyError, unknown
from simstudy._measures.table import MEASURES, N_USED, NEED_ROWS, ON_REQUEST, TABLE, lacking
from simstudy._store import afterwards, manifest
from simstudy._store.partners import Partners, described, partners
from simstudy._store.tables import to_frame
from simstudy._study import SIMDESIGN
from simstudy._values import is_number, meant, text

_HELD_BYTES = 64_000_000


class Stored:
    """The tables of a results folder."""

    def __init__(self, path: Path, contents: dict[str, Any]) -> None:
        self.path = self._tables = path
        self.manifest = contents
        self._viewed_from: Self | None = None
        self._keys: list[str] = contents["grid_keys"]
        self._joined: dict[str, pd.DataFrame] = {}
        self._frames: dict[str, pd.DataFrame] = {}  # a view's tables, in place of the files
        # Small files are held, so that a later run into the same folder leaves this object whole.
        self._held: dict[str, bytes] = {}
        room = _HELD_BYTES
        for name in sorted(contents["files"], key=lambda name: "/" in name):
            file = path / name
            if file.is_file():
                room -= file.stat().st_size
                if room > 0:
                    self._held[name] = file.read_bytes()

    @property
    def grid_keys(self) -> list[str]:
        """The keys of the grid, which are the first columns of every table."""
        return list(self._keys)

    @property
    def _is_simdesign(self) -> bool:
        model = self.manifest["study"]["model"]
        return bool(model) and f":{SIMDESIGN}" in model[TARGET]

    @property
    def _unviewed(self) -> Self:
        """The results as they were stored, of which these may be a view."""
        return self._viewed_from or self

    @property
    def _marks(self) -> list[str]:
        """What every table and plot must say of these results, such as that they are partial."""
        partial = [self.manifest["partial"]] if "partial" in self.manifest else []
        return [*partial, *self.manifest.get("views", ())]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each measure with its Monte Carlo error, for each scenario, method and target."""
        summary = self._read("summary")
        return (
            with_counts(summary)
            if N_USED in self.manifest["study"].get("measures", ())
            else summary
        )

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """One row for each scenario, replicate, method and target."""
        return self._read_replicates()

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Each kind of failure or warning, with its count and the first replicate that met it."""
        return self._read("failures")

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """Each method minus the study's `reference`, paired on the replicate."""
        return self._read("comparisons")

    @cached_property
    def timings(self) -> pd.DataFrame:
        """The `seconds` that each method took for a replicate, in each scenario."""
        if "timings.parquet" not in self.manifest["files"]:
            raise StudyError("these results are of format 1, which has no timings")
        return self._read("timings")

    def compare(self, reference: str | Mapping[str, Any]) -> pd.DataFrame:
        """`comparisons` against any method, from the stored replicates.

        Given grid values, such as {"mechanism": "MCAR"}, each method is compared with itself in the
        scenario that has those values and is otherwise the same. The further column
        `unpaired_mcse` then has the error that the difference would have with independent data.
        """
        if isinstance(reference, Mapping):
            return self._widened(self._between_scenarios(reference))
        study = self.manifest["study"]
        if reference not in study["methods"]:
            raise unknown("reference method", reference, study["methods"])
        if reference == study["reference"]:
            return self.comparisons
        return self._widened(afterwards.paired(self.replicates, self.manifest, reference))

    def _between_scenarios(self, values: Mapping[str, Any]) -> pd.DataFrame:
        keys, matched = self.manifest["grid_keys"], self._partners(values)
        if all(own == partner for own, partner in matched.items()):
            raise StudyError(f"there is no other scenario to compare with {described(values)}")
        found = afterwards.paired(self.replicates, self.manifest, described(values), matched)
        figure = [*keys, "method", "target", "measure"]
        errors = dict(
            zip(self.summary[figure].itertuples(False, None), self.summary["mcse"], strict=True)
        )
        own = list(found[figure].itertuples(False, None))
        theirs = [(*matched[labels[: len(keys)]], *labels[len(keys) :]) for labels in own]
        first, second = ([errors.get(labels, np.nan) for labels in side] for side in (own, theirs))
        return found.assign(unpaired_mcse=np.hypot(first, second))

    def _partners(self, values: Mapping[str, Any]) -> Partners:
        widened, _ = self._unviewed._with(None, values)
        return partners(widened.summary, widened.grid_keys, self.manifest, values)

    def _with(
        self, measures: Any = None, keys: Iterable[str] = (), target: Any = None
    ) -> tuple[Self, list[str]]:
        """These results as a table or plot needs them, and the names of the measures.

        The summary gains any of the measures that it lacks, or that an output lacks which is named
        as the `target`. An axis of named settings gives way to their parameters, if one of those
        is among the keys.
        """
        given = (
            [measures] if isinstance(measures, str) or callable(measures) else [*(measures or ())]
        )
        names = [m if isinstance(m, str) else function_name(m).strip("<>") for m in given]
        present = self.summary["measure"].unique() if names else ()
        lacked = self._lacked_by_outputs(target)
        wanted: dict[str, Callable[..., Any] | None] = {
            name: measure if callable(measure) else None
            for name, measure in zip(names, given, strict=True)
            if callable(measure) or (name in ON_REQUEST and (name not in present or name in lacked))
        }
        for name in names:
            if name not in (*present, *wanted):
                self._refuse_if_left_out(name)
        found = self._with_measures(wanted) if wanted else self
        if N_USED in names and N_USED not in found.summary["measure"].unique():
            found = copy.copy(found)
            found.summary = with_counts(found.summary)
        for axis, parameters in self._settings().items():
            if any(key in parameters and key not in found.grid_keys for key in keys):
                found = found._with_parameters(axis, parameters)
        return found, names

    def _lacked_by_outputs(self, target: Any) -> list[str]:
        kinds, summary = self.manifest.get("target_kinds", {}), self.summary
        targets = target if isinstance(target, list | tuple) else [target]
        outputs = [name for name in targets if kinds.get(str(name)) == "output"]
        if not outputs:
            return []
        present = summary.loc[summary["target"].isin(outputs), "measure"].unique()
        return [m for m in ON_REQUEST if TABLE[m].needs_only_estimates and m not in present]

    def _refuse_if_left_out(self, name: str) -> None:
        """Explain why a view lacks a measure of the user's own that the results have."""
        if name not in (*MEASURES, N_USED) and name in set(self._unviewed.summary["measure"]):
            raise StudyError(
                f"a view runs none of the study's code, so it lacks the measure {name}; give that "
                f"as a function, or in the shell as FILE.py:{name}"
            )

    def _with_measures(self, wanted: Mapping[str, Callable[..., Any] | None]) -> Self:
        if not self.manifest["study"]["keep_replicates"]:
            name = next(iter(wanted))
            mend = (
                ", or name it under measures"
                if name in ON_REQUEST and name not in NEED_ROWS
                else ""
            )
            raise StudyError(
                f"{name} needs the replicates, which were not kept; run the study with "
                f"keep_replicates=true{mend}"
            )
        rows = afterwards.further(self.replicates, self.manifest, wanted)
        for name in wanted:
            if name not in set(rows["measure"]):
                raise lacking(name)
        found, old = copy.copy(self), self.summary[~self.summary["measure"].isin(list(wanted))]
        found.summary = pd.concat([old, rows.astype(old.dtypes)], ignore_index=True)
        return found

    def _settings(self) -> dict[str, pd.DataFrame]:
        """For each axis of named settings, their parameters, with a row for each label."""
        tables = {}
        for axis, settings in self.manifest["study"]["grid"].items():
            if axis in self.grid_keys and isinstance(settings, dict):
                labels = self.summary[axis].unique().tolist()
                rows = {k: v for name, v in settings.items() for k in meant(name, labels)[:1]}
                names = {key: None for v in rows.values() if isinstance(v, dict) for key in v}
                columns = {
                    name: _column(
                        [v.get(name) if isinstance(v, dict) else None for v in rows.values()]
                    )
                    for name in names
                    if name != axis
                }
                tables[axis] = pd.DataFrame(columns, index=list(rows))
        return {axis: table for axis, table in tables.items() if len(table.columns)}

    def _with_parameters(self, axis: str, parameters: pd.DataFrame) -> Self:
        found, keys = copy.copy(self), self.grid_keys
        # The label stays only if it tells apart settings with the same parameters.
        kept = [axis] if parameters.duplicated().any() else []
        found._keys = [*keys[: keys.index(axis)], *kept, *parameters, *keys[keys.index(axis) + 1 :]]
        found._joined = {**self._joined, axis: parameters}
        found.summary = self.summary.join(parameters, on=axis)
        vars(found).pop("comparisons", None)
        return found

    def _widened(self, frame: pd.DataFrame) -> pd.DataFrame:
        for axis, parameters in self._joined.items():
            frame = frame.join(parameters, on=axis)
        return frame

    def _read_replicates(self, where: Mapping[str, Sequence[Any]] = {}) -> pd.DataFrame:
        """The rows that have one of the given values for each key."""
        if "replicates" in self._frames:
            rows = self._frames["replicates"]
            for key, values in where.items():
                rows = rows[rows[key].isin(values)]
            return rows
        files = [name for name in self.manifest["files"] if name.startswith("replicates/")]
        if not files:
            raise StudyError("these results have no replicates, as keep_replicates was false")
        parts = []
        for file in map(self._opened, files):
            for group in range(file.num_row_groups):
                part = file.read_row_group(group, use_threads=False)
                for key, values in where.items():
                    part = part.filter(pc.is_in(part[key], pa.array(values).cast(part[key].type)))
                parts.append(part)
        return to_frame(pa.concat_tables(parts))

    def _read(self, table: str) -> pd.DataFrame:
        if table in self._frames:
            return self._widened(self._frames[table])
        content = self._opened(f"{table}.parquet").read(use_threads=False)
        return self._widened(content.to_pandas(use_threads=False))

    def _opened(self, name: str) -> Any:
        """Arrow gets a copy, as its threads abort if they free Python's bytes during exit."""
        file = self._tables / name
        content = self._held.get(name) or (file.read_bytes() if file.is_file() else b"")
        if manifest.checksum(content) != self.manifest["files"].get(name):
            raise StudyError(
                f"{file} is damaged, missing or changed; run the study again to mend it"
            )
        sink = pa.BufferOutputStream()
        sink.write(content)
        return pq.ParquetFile(pa.BufferReader(sink.getvalue()), pre_buffer=False)


def _column(values: list[Any]) -> list[Any]:
    """Values of one type, as a column of the results has."""
    alike = all(map(is_number, values)) or all(isinstance(value, bool) for value in values)
    return values if alike else [text(value) for value in values]


def with_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """A summary or comparisons, with the measure `n_used`: the most that a target's figures use."""
    used = frame["n_used"].mask(frame["measure"] == "failure_rate", 0)
    cell = [frame[key] for key in frame.columns[: frame.columns.get_loc("measure")]]
    most = used.groupby(cell, sort=False, dropna=False).transform("max")
    counts = frame.assign(measure=N_USED, value=most.astype(float), mcse=float("nan"), n_used=most)
    return pd.concat([frame, counts.drop_duplicates([key.name for key in cell])], ignore_index=True)


def never_succeeded(results: Stored) -> list[str]:
    """The methods that failed on every replicate."""
    rates = results.summary[results.summary["measure"] == "failure_rate"]
    least = rates.groupby("method", sort=False)["value"].min()
    return list(least.index[least == 1])
