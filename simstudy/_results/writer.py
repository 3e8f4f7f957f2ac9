"""Writing the Parquet files that users read, a batch at a time."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy._measures.figures import Figures
from simstudy._measures.outcomes import Outcomes
from simstudy._measures.sums import Sums
from simstudy._results.replicate_rows import Batch, batches, replicate_columns
from simstudy._results.scenarios import ScenarioFacts
from simstudy._store.columns import TABLES, columns_of_table

_BATCH_ROWS = 50_000
_FILE_ROWS = 5_000_000


class Writer:
    """Writes a study's tables into `folder`, with `grid` giving each scenario's key values.

    `kinds` collects the targets that are curves, families or outputs.
    """

    def __init__(
        self,
        folder: Path,
        grid: Mapping[str, Sequence[Any]],
        reference: str | None,
        *,
        has_simulated_truth: bool,
    ) -> None:
        self._folder, self._reference = folder, reference
        self._grid = {key: key_array(labels) for key, labels in grid.items()}
        self._columns = {
            name: columns_of_table(name, has_simulated_truth=has_simulated_truth) for name in TABLES
        }
        self._facts = ScenarioFacts()
        self._files: dict[str, Any] = {}
        self._rows: dict[str, list[tuple[Any, ...]]] = {k: [] for k in TABLES if k != "replicates"}
        self._batches: list[Batch] = []
        self._batched = self._in_file = self._file_number = 0
        self.kinds: dict[str, str] = {}

    def add(self, table: str, rows: Iterable[tuple[Any, ...]]) -> None:
        """Rows that have a scenario's number, and then the table's columns."""
        self._rows[table] += rows
        if len(self._rows[table]) >= _BATCH_ROWS:
            self._write_rows(table)

    def add_cell(self, scenario: int, method: str, sums: Sums, targets: Iterable[Figures]) -> None:
        self._facts.add(scenario, sums)
        compared_with = None if method == self._reference else self._reference
        for each in targets:
            for table, rows in figure_rows((scenario, method), each, compared_with).items():
                self.add(table, rows)
            if each.kind not in ("number", "element"):
                self.kinds[each.target] = each.kind
        for (kind, _), tally in sums.tallies.items():
            self.add(
                "failures", [(scenario, method, kind, tally.message, tally.times, tally.first)]
            )

    def add_outcomes(
        self, scenario: int, method: str, outcomes: Outcomes, sums: Sums, numbers: Any = None
    ) -> None:
        """`numbers` gives the replicates' own numbers, where those do not count from `start`."""
        for batch in batches(scenario, method, outcomes, sums, numbers):
            self._batches.append(batch)
            self._batched += len(batch)
            if self._batched >= _BATCH_ROWS:
                self._write_replicates()

    def close(self) -> None:
        for name in self._rows:
            self._write_rows(name)
        if self._batches:
            self._write_replicates()
        for file in self._files.values():
            file.close()
        count = max(map(len, self._grid.values()), default=1)
        pq.write_table(self._facts.table(self._grid, count), self._folder / "scenarios.parquet")

    def _write_rows(self, name: str) -> None:
        kinds = self._columns[name]
        scenarios, *columns = list(zip(*self._rows[name], strict=True)) or [()] * (len(kinds) + 1)
        arrays = {k: pa.array(column, kinds[k]) for k, column in zip(kinds, columns, strict=False)}
        table = keyed_table(self._grid, np.array(scenarios, dtype=int), arrays)
        self._write(name, f"{name}.parquet", table)
        self._rows[name].clear()

    def _write_replicates(self) -> None:
        if self._in_file >= _FILE_ROWS:
            self._files.pop("replicates").close()
            self._in_file, self._file_number = 0, self._file_number + 1
        table = keyed_table(
            self._grid, *replicate_columns(self._batches, self._columns["replicates"])
        )
        self._write("replicates", f"replicates/part-{self._file_number:05d}.parquet", table)
        self._in_file += self._batched
        self._batches, self._batched = [], 0

    def _write(self, name: str, file: str, table: Any) -> None:
        if name not in self._files:
            (self._folder / file).parent.mkdir(exist_ok=True)
            labels = [*self._grid, *(k for k, kind in TABLES[name].items() if kind == "string")]
            self._files[name] = pq.ParquetWriter(
                self._folder / file,
                table.schema,
                # Simulated numbers hardly compress, and Snappy is quick to give up on them.
                compression="snappy" if name == "replicates" else "zstd",
                store_schema=False,  # so that a dictionary of texts is read as plain texts
                use_dictionary=labels,
                write_statistics=labels,
                write_batch_size=_BATCH_ROWS,
            )
        if len(table):  # R's nanoparquet refuses an empty row group
            self._files[name].write_table(table)


def figure_rows(
    cell: tuple[Any, ...], figures: Figures, reference: str | None
) -> dict[str, list[tuple[Any, ...]]]:
    """By table, the rows for one target of a cell. Without a reference it has no comparisons."""
    front = *cell, figures.target
    rows = {"summary": [(*front, *m[:4], figures.failed, *m[4:]) for m in figures.measures]}
    if reference is not None:
        rows["comparisons"] = [(*front, reference, *measure) for measure in figures.differences]
    if figures.error.m2 > 0 and figures.kind != "curve":
        rows["diagnostics"] = [(*front, figures.error.kurtosis, figures.error.n)]
    return rows


def key_array(labels: Sequence[Any]) -> Any:
    """A key's label in each scenario, with null where the key does not apply."""
    array = pa.array(labels, from_pandas=True)
    return array.cast(pa.float64()) if pa.types.is_null(array.type) else array


def keyed_table(grid: Mapping[str, Any], scenarios: np.ndarray, arrays: Mapping[str, Any]) -> Any:
    """One of the tables, with each row's grid values in front."""
    return pa.table({**{key: values.take(scenarios) for key, values in grid.items()}, **arrays})


def to_frame(table: Any) -> Any:
    """A table of replicates as a DataFrame whose flags may be missing."""
    import pandas as pd

    plain = [getattr(field.type, "value_type", field.type) for field in table.schema]
    table = table.cast(pa.schema(zip(table.column_names, plain, strict=True)))
    return table.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get, use_threads=False)
