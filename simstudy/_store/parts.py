"""Finished work, in Parquet files named by their own checksum."""

import functools
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy._store.folder import Folder, write_whole
from simstudy._store.manifest import checksum
from simstudy._store.pieces import Piece

_TYPES = ("string", "int64", "int64", "bool", "large_string", "large_binary")
_SCHEMA = pa.schema(list(zip(Piece._fields, _TYPES, strict=True)))
_MOST_BYTES = 8_000_000


class Entry(NamedTuple):
    """Where a piece is stored."""

    cell: str
    start: int
    stop: int
    failed: bool
    file: str
    row: int


class Parts:
    """New pieces are written about once a second, and less often as a run grows long."""

    def __init__(self, folder: Folder, report: Callable[[str], None]) -> None:
        self._path = folder.hidden / "parts"
        self._path.mkdir(exist_ok=True)
        self._entries: dict[str, list[Entry]] = {}
        self._files: set[str] = set()
        self._new: list[Piece] = []
        self._new_bytes = 0
        self._opened = self._flushed = time.monotonic()
        self._table = functools.lru_cache(maxsize=8)(self._read_table)
        for path in sorted(self._path.glob("*.parquet")):
            if checksum(path) == path.stem:
                self._index(path.name, self._read_table(path.name, Entry._fields[:4]))
            else:
                report(f"{path} is damaged; what it held will be recomputed")
                path.unlink()

    def entries(self, cell: str) -> list[Entry]:
        return self._entries.get(cell, [])

    def read(self, entry: Entry) -> Piece:
        table = self._table(entry.file)
        return Piece(*entry[:4], *(table[name][entry.row].as_py() for name in Piece._fields[4:]))

    def add(self, piece: Piece) -> None:
        self._new.append(piece)
        self._new_bytes += len(piece.header) + len(piece.payload or b"")
        now = time.monotonic()
        if self._new_bytes > _MOST_BYTES or now - self._flushed > max(1, (now - self._opened) / 50):
            self.flush()

    def flush(self) -> None:
        if self._new:
            columns = [list(column) for column in zip(*self._new, strict=True)]
            self._write(pa.table(columns, schema=_SCHEMA))
            self._new, self._new_bytes = [], 0
        self._flushed = time.monotonic()

    def remove(self, entries: Iterable[Entry]) -> None:
        """Rewrite each file without these pieces. The new file is there before the old one goes."""
        self.flush()
        unwanted: dict[str, set[int]] = {}
        for entry in entries:
            unwanted.setdefault(entry.file, set()).add(entry.row)
        for file, rows in unwanted.items():
            table = self._table(file)
            if kept := [row for row in range(len(table)) if row not in rows]:
                self._write(table.take(kept))
            for cell in set(table["cell"].to_pylist()):
                self._entries[cell] = [entry for entry in self._entries[cell] if entry.file != file]
            self._files.remove(file)
            (self._path / file).unlink()

    def _write(self, table: Any) -> None:
        sink = pa.BufferOutputStream()
        pq.write_table(
            table, sink, compression="zstd", use_dictionary=False, write_statistics=False
        )
        content = sink.getvalue().to_pybytes()
        file = f"{checksum(content)}.parquet"
        if file not in self._files:
            write_whole(self._path / file, content)
            self._index(file, table)

    def _index(self, file: str, table: Any) -> None:
        self._files.add(file)
        columns = (table[name].to_pylist() for name in Entry._fields[:4])
        for row, (cell, start, stop, failed) in enumerate(zip(*columns, strict=True)):
            self._entries.setdefault(cell, []).append(Entry(cell, start, stop, failed, file, row))

    def _read_table(self, file: str, columns: tuple[str, ...] | None = None) -> Any:
        with pq.ParquetFile(Path(self._path, file)) as part:
            return part.read(columns, use_threads=False)
