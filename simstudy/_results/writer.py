"""Writing the Parquet files that users read, a batch at a time."""

from collections.abc import Mapping, Sequence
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
        self._waiting: dict[str, Any] = {}  # by table, the rows that are not yet written
        self._batches: list[Batch] = []
        self._batched = self._in_file = self._file_number = 0
        self.kinds: dict[str, str] = {}

    def add(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        """Rows that have a scenario's number, and then the table's columns."""
        names = ["scenario", *self._columns[table]]
        columns = list(zip(*rows, strict=True)) or [()] * len(names)
        self._add_columns(table, dict(zip(names, columns, strict=True)))

    def add_cells(
        self,
        scenarios: Sequence[int],
        methods: Sequence[str],
        sums: Sequence[Sums],
        figures: Figures,
    ) -> None:
        """The figures and failures of some cells. Each list has an entry for each cell."""
        is_compared = [self._reference not in (None, method) for method in methods]
        labels = {"scenario": np.array(scenarios), "method": np.array(methods, dtype=object)}
        for table, columns in figure_tables(figures, labels, is_compared, self._reference).items():
            self._add_columns(table, columns)
        self.kinds |= {
            t.name: t.kind for t in figures.targets if t.kind not in ("number", "element")
        }
        for scenario, own in zip(scenarios, sums, strict=True):
            self._facts.add(scenario, own)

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
        for name in (name for name in TABLES if name != "replicates"):
            self.add(name, [])
            self._write(name, f"{name}.parquet", self._waiting[name].combine_chunks())
        if self._batches:
            self._write_replicates()
        for file in self._files.values():
            file.close()
        count = max(map(len, self._grid.values()), default=1)
        pq.write_table(self._facts.table(self._grid, count), self._folder / "scenarios.parquet")

    def _add_columns(self, name: str, columns: Mapping[str, Any]) -> None:
        """Rows are written in groups of one size, so that no file depends on how they came."""
        arrays = {key: pa.array(columns[key], kind) for key, kind in self._columns[name].items()}
        table = keyed_table(self._grid, np.asarray(columns["scenario"], dtype=int), arrays)
        table = pa.concat_tables([self._waiting.get(name, table[:0]), table])
        while len(table) >= _BATCH_ROWS:
            self._write(name, f"{name}.parquet", table[:_BATCH_ROWS].combine_chunks())
            table = table[_BATCH_ROWS:]
        self._waiting[name] = table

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


def figure_tables(
    figures: Figures, labels: Mapping[str, Any], is_compared: Sequence[bool], reference: str | None
) -> dict[str, dict[str, Any]]:
    """The columns of the three tables of figures. `labels` has arrays over the cells."""
    cells = np.array([target.cell for target in figures.targets], dtype=int)
    names = np.array([target.name for target in figures.targets], dtype=object)
    comparisons = figures.comparisons()
    kept = np.array(is_compared, dtype=bool)[cells[comparisons["place"]]]
    comparisons = {name: column[kept] for name, column in comparisons.items()}
    comparisons["reference_method"] = np.full(kept.sum(), reference, dtype=object)
    tables = {
        "summary": figures.summary(),
        "comparisons": comparisons,
        "diagnostics": figures.diagnostics(),
    }
    return {
        table: {key: values[cells[rows["place"]]] for key, values in labels.items()}
        | {"target": names[rows["place"]], **rows}
        for table, rows in tables.items()
    }


def failure_rows(scenario: int, method: str, sums: Sums) -> list[tuple[Any, ...]]:
    tallies = sums.tallies.items()
    return [(scenario, method, kind, t.message, t.times, t.first) for (kind, _), t in tallies]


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
