"""Reading the Parquet files of a results folder."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simstudy._errors import StudyError
from simstudy._results.writer import to_frame
from simstudy._store import manifest

_HELD_BYTES = 64_000_000


class ResultFiles:
    """The files that a manifest lists, each of which must still have its checksum."""

    def __init__(self, folder: Path, checksums: Mapping[str, str]) -> None:
        self._folder, self._checksums = folder, checksums
        # Small files are held, so that a later run into the same folder leaves these results whole.
        self._held: dict[str, bytes] = {}
        room = _HELD_BYTES
        for name in sorted(checksums, key=lambda name: "/" in name):
            file = folder / name
            if file.is_file():
                room -= file.stat().st_size
                if room > 0:
                    self._held[name] = file.read_bytes()

    def table(self, name: str) -> pd.DataFrame:
        return self._open(f"{name}.parquet").read(use_threads=False).to_pandas(use_threads=False)

    @functools.cached_property
    def all_replicates(self) -> pd.DataFrame:
        return self.replicates({})

    def replicates(self, where: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        """The rows that have one of the given values for each key."""
        parts = []
        for part in self.row_groups():
            for key, values in where.items():
                wanted = pa.array(values, from_pandas=True).cast(part[key].type)
                part = part.filter(pc.is_in(part[key], wanted))
            parts.append(part)
        return to_frame(pa.concat_tables(parts))

    def row_groups(self) -> Iterator[Any]:
        """The replicates as Arrow tables, of some tens of thousands of rows each."""
        names = [name for name in self._checksums if name.startswith("replicates/")]
        if not names:
            raise StudyError("these results have no replicates, as keep_replicates was false")
        for file in map(self._open, names):
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, use_threads=False)

    def _open(self, name: str) -> Any:
        """Arrow gets a copy, as its threads abort if they free Python's bytes during exit."""
        file = self._folder / name
        content = self._held.get(name) or (file.read_bytes() if file.is_file() else b"")
        if manifest.checksum(content) != self._checksums.get(name):
            raise StudyError(
                f"{file} is damaged, missing or changed; run the study again to mend it"
            )
        sink = pa.BufferOutputStream()
        sink.write(content)
        return pq.ParquetFile(pa.BufferReader(sink.getvalue()), pre_buffer=False)
