"""Stored results. Opening them reads JSON and Parquet, and runs nothing."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy._errors import StudyError, counted, unknown
from simstudy._measures.frames import paired
from simstudy._store import manifest
from simstudy._store.folder import HIDDEN

if TYPE_CHECKING:
    from simstudy._report.table import Table

_HELD_BYTES = 64_000_000


class Results:
    """A study's results. Each table has one column a grid key; docs/results.md has the rest."""

    def __init__(self, path: Path, contents: dict[str, Any]) -> None:
        self.path = path
        self.manifest = contents
        # Small files are held, so that a later run into the same folder leaves this object whole.
        self._held: dict[str, bytes] = {}
        room = _HELD_BYTES
        for name in sorted(contents["files"], key=lambda name: "/" in name):
            if (path / name).is_file() and (room := room - (path / name).stat().st_size) > 0:
                self._held[name] = (path / name).read_bytes()

    @property
    def grid_keys(self) -> list[str]:
        return list(self.manifest["grid_keys"])

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each measure with its Monte Carlo error, for each scenario, method and target."""
        return self._read(["summary.parquet"]).to_pandas()

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """One row for each scenario, replicate, method and target."""
        return self._read_replicates()

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Each kind of failure or warning, with its count and the first replicate that met it."""
        return self._read(["failures.parquet"]).to_pandas()

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """Each method minus the study's `reference`, paired on the replicate."""
        return self._read(["comparisons.parquet"]).to_pandas()

    def compare(self, reference: str) -> pd.DataFrame:
        """`comparisons` against any method, from the stored replicates."""
        study = self.manifest["study"]
        if reference not in study["methods"]:
            raise unknown("reference method", reference, study["methods"])
        if reference == study["reference"]:
            return self.comparisons
        return paired(self.replicates, self.grid_keys, reference, study["alpha"])

    def table(
        self,
        measures: str | Sequence[str] | None = None,
        *,
        rows: Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
        reference: str | None = None,
    ) -> "Table":
        """Measures with their Monte Carlo errors in brackets, pivoted on the keys given.

        The keys are the grid's, "method", "target" and "measure". `where` keeps the rows that
        have the given value, or one of several, for each of its keys. With `reference` the table
        has the paired differences from that method.
        """
        from simstudy._report.pivot import summary_table

        return summary_table(
            self, measures, rows=rows, columns=columns, where=where, reference=reference
        )

    def __repr__(self) -> str:
        scenarios = counted(self.manifest["scenarios"], "scenario")
        methods = ", ".join(self.manifest["study"]["methods"])
        return f"Results({self.manifest['name']}: {scenarios}; methods {methods})"

    def _read_replicates(self, **options: Any) -> pd.DataFrame:
        files = [name for name in self.manifest["files"] if name.startswith("replicates/")]
        if not files:
            raise StudyError("these results have no replicates, as keep_replicates was false")
        flags = {pa.bool_(): pd.BooleanDtype()}
        return self._read(files, **options).to_pandas(types_mapper=flags.get)

    def _read(self, names: list[str], **options: Any) -> Any:
        return pa.concat_tables(pq.read_table(self._opened(name), **options) for name in names)

    def _opened(self, name: str) -> Any:
        file = self.path / name
        content = self._held.get(name) or (file.read_bytes() if file.is_file() else b"")
        if manifest.checksum(content) != self.manifest["files"].get(name):
            raise StudyError(
                f"{file} is damaged, missing or changed; run the study again to mend it"
            )
        return pa.BufferReader(content)


def load(path: str | os.PathLike[str]) -> Results:
    """Open the results stored in a folder."""
    folder = Path(path).absolute()
    contents = manifest.read_if_there(folder)
    if contents is not None and "study" in contents:
        return Results(folder, contents)
    if contents is not None and "papers" in contents:
        raise StudyError(
            f"{path} is a reproduction with its own report.html; its studies are in studies/"
        )
    if (folder / manifest.FILE).exists() and contents is None:
        raise StudyError(f"{Path(path, manifest.FILE)} is damaged, or is not simstudy's")
    if (folder / HIDDEN / "parts").is_dir():
        raise StudyError(f"the run in {path} has not finished; run the same command again")
    raise StudyError(
        f"{path} holds no study's results" if folder.exists() else f"there is no folder {path}"
    )
