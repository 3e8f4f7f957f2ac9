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
from simstudy._store.columns import TABLES

_BATCH_ROWS = 50_000
_FILE_ROWS = 5_000_000


class Writer:
    """Writes a study's tables into `folder`, with `grid` giving each scenario's key values.

    `kinds` collects the targets that are curves, families or outputs.
    """

    def __init__(self, folder: Path, grid: Mapping[str, Any], reference: str | None) -> None:
        self._folder, self._reference = folder, reference
        self._grid = {key: pa.array(values) for key, values in grid.items()}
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

    def _write_rows(self, name: str) -> None:
        kinds = TABLES[name].values()
        scenarios, *columns = list(zip(*self._rows[name], strict=True)) or [()] * (len(kinds) + 1)
        arrays = [pa.array(column, kind) for column, kind in zip(columns, kinds, strict=True)]
        table = keyed_table(name, self._grid, np.array(scenarios, dtype=int), arrays)
        self._write(name, f"{name}.parquet", table)
        self._rows[name].clear()

    def _write_replicates(self) -> None:
        if self._in_file >= _FILE_ROWS:
            self._files.pop("replicates").close()
            self._in_file, self._file_number = 0, self._file_number + 1
        table = keyed_table("replicates", self._grid, *replicate_columns(self._batches))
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
    rows = {"summary": [(*front, *measure, figures.failed) for measure in figures.measures]}
    if reference is not None:
        rows["comparisons"] = [(*front, reference, *measure) for measure in figures.differences]
    if figures.error.m2 > 0 and figures.kind != "curve":
        rows["diagnostics"] = [(*front, figures.error.kurtosis, figures.error.n)]
    return rows


def keyed_table(
    name: str, grid: Mapping[str, Any], scenarios: np.ndarray, arrays: Sequence[Any]
) -> Any:
    """One of the tables, with each row's grid values in front."""
    keys = [values.take(scenarios) for values in grid.values()]
    return pa.table([*keys, *arrays], names=[*grid, *TABLES[name]])


def to_frame(table: Any) -> Any:
    """A table of replicates as a DataFrame whose flags may be missing."""
    import pandas as pd

    plain = [getattr(field.type, "value_type", field.type) for field in table.schema]
    table = table.cast(pa.schema(zip(table.column_names, plain, strict=True)))
    return table.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get, use_threads=False)
