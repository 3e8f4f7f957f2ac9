"""Writing the Parquet files that users read, a batch at a time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy._measures.formulas import differences, measures
from simstudy._measures.moments import Moments
from simstudy._measures.outcomes import NO_ANSWER, Outcomes
from simstudy._measures.sums import Sums
from simstudy._store.columns import TABLES

_BATCH_ROWS = 50_000
_FILE_ROWS = 5_000_000
_SOURCE_COLUMN = {"curve_points": "points"}


class Writer:
    """Writes a study's tables into `folder`, with `grid` giving each scenario's key values."""

    def __init__(
        self, folder: Path, grid: Mapping[str, Any], *, reference: str | None, kurtosis: bool
    ) -> None:
        self._folder, self._reference, self._kurtosis = folder, reference, kurtosis
        self._grid = {key: pa.array(values) for key, values in grid.items()}
        self._files: dict[str, Any] = {}
        self._rows: dict[str, list[tuple[Any, ...]]] = {k: [] for k in TABLES if k != "replicates"}
        self._batches: list[dict[str, Any]] = []
        self._batched = self._in_file = self._file_number = 0

    def add_sums(self, scenario: int, method: str, sums: Sums, targets: Sequence[str]) -> None:
        count = sums.stop - sums.start
        for target in targets:
            series, cell = sums.targets.get(target, {}), (scenario, method, target)
            failed = count - series.get("answered", Moments()).n
            found = measures(series, count, kurtosis=self._kurtosis)
            self._rows["summary"] += [(*cell, *measure, failed) for measure in found]
            if self._reference not in (None, method):
                paired = differences(series)
                self._rows["comparisons"] += [(*cell, self._reference, *m) for m in paired]
            if (error := series.get("error", Moments())).m2 > 0 and "points" not in series:
                self._rows["diagnostics"].append((*cell, error.kurtosis, error.n))
        self._rows["failures"] += [
            (scenario, method, kind, tally.message, tally.times, tally.first)
            for (kind, _), tally in sums.tallies.items()
        ]
        for name, rows in self._rows.items():
            if len(rows) >= _BATCH_ROWS:
                self._write_rows(name)

    def add_outcomes(
        self,
        scenario: int,
        method: str,
        outcomes: Outcomes,
        targets: Sequence[str],
        numbers: Any = None,
    ) -> None:
        """`numbers` gives the replicates' own numbers, where those do not count from `start`."""
        if numbers is None:
            numbers = np.arange(outcomes.start, outcomes.stop)
        for target in targets:
            self._batches.append(
                {
                    "cell": (scenario, method, target),
                    "replicate": numbers,
                    "error": _errors(outcomes, target),
                    **outcomes.targets.get(target, {}),
                }
            )
            self._batched += len(outcomes)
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
        scenarios, *columns = list(zip(*self._rows[name], strict=True)) or [()] * (
            len(TABLES[name]) + 1
        )
        arrays = [pa.array(c, kind) for c, kind in zip(columns, TABLES[name].values(), strict=True)]
        self._write(name, f"{name}.parquet", np.array(scenarios, dtype=int), arrays)
        self._rows[name].clear()

    def _write_replicates(self) -> None:
        sizes = [len(batch["replicate"]) for batch in self._batches]
        batch_of_row = np.repeat(np.arange(len(sizes)), sizes)
        scenarios, methods, targets = zip(*(batch["cell"] for batch in self._batches), strict=True)
        arrays = []
        for name, kind in TABLES["replicates"].items():
            if name in ("method", "target"):
                arrays.append(pa.array(methods if name == "method" else targets).take(batch_of_row))
            elif name == "error":
                arrays.append(pa.concat_arrays([batch["error"] for batch in self._batches]))
            else:
                source = _SOURCE_COLUMN.get(name, name)
                values = np.concatenate(
                    [
                        b[source] if source in b else np.full(n, np.nan)
                        for b, n in zip(self._batches, sizes, strict=True)
                    ]
                )
                is_flag = kind == "bool"
                arrays.append(pa.array(values == 1 if is_flag else values, mask=values != values))
        if self._in_file >= _FILE_ROWS:
            self._files.pop("replicates").close()
            self._in_file, self._file_number = 0, self._file_number + 1
        file = f"replicates/part-{self._file_number:05d}.parquet"
        self._write("replicates", file, np.array(scenarios)[batch_of_row], arrays)
        self._in_file += self._batched
        self._batches, self._batched = [], 0

    def _write(self, name: str, file: str, scenarios: np.ndarray, arrays: list[Any]) -> None:
        keys = [values.take(scenarios) for values in self._grid.values()]
        table = pa.table([*keys, *arrays], names=[*self._grid, *TABLES[name]])
        if name not in self._files:
            (self._folder / file).parent.mkdir(exist_ok=True)
            labels = [*self._grid, *(k for k, kind in TABLES[name].items() if kind == "string")]
            self._files[name] = pq.ParquetWriter(
                self._folder / file, table.schema, compression="zstd", use_dictionary=labels
            )
        self._files[name].write_table(table)


def _errors(outcomes: Outcomes, target: str) -> Any:
    """Why each replicate failed, and null where it did not."""
    answered = outcomes.answered(target)
    if answered.all():
        return pa.nulls(len(outcomes), pa.string())
    messages = np.array([NO_ANSWER, None])[answered.astype(int)]
    for note in outcomes.notes:
        if note.kind == "failure" and note.target in (None, target):
            messages[np.array(note.replicates) - outcomes.start] = note.message
    return pa.array(messages, pa.string())
