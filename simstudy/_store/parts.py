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
from simstudy._store.pieces import Piece, Timing

_INDEX = {"cell": "string", "start": "int64", "stop": "int64", "failed": "bool"}
_INDEX |= dict.fromkeys(Timing._fields, "float64")
_SCHEMA = pa.schema(_INDEX | {"header": "large_string", "payload": "large_binary"})
_MOST_BYTES = 8_000_000


class Entry(NamedTuple):
    """Where a piece is stored."""

    cell: str
    start: int
    stop: int
    failed: bool
    timing: Timing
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
        self._contents = functools.lru_cache(maxsize=8)(self._read_contents)
        for path in sorted(self._path.glob("*.parquet")):
            if checksum(path) != path.stem:
                report(f"{path} is damaged; what it held will be recomputed")
                path.unlink()
            elif pq.read_schema(path) == _SCHEMA:  # another release's work is left alone
                self._index(path.name, self._read_table(path.name, list(_INDEX)))

    def entries(self, cell: str) -> list[Entry]:
        return self._entries.get(cell, [])

    def under(self, *prefixes: str) -> list[Entry]:
        """The entries of every cell whose key starts with one of these."""
        return [
            e for cell, found in self._entries.items() if cell.startswith(prefixes) for e in found
        ]

    def read(self, entry: Entry) -> Piece:
        headers, payloads = self._contents(entry.file)
        return Piece(*entry[:5], headers[entry.row], payloads[entry.row])

    def add_note(self, piece: Piece) -> None:
        """A piece that is no work, and can wait to be written with some."""
        self._new.append(piece)

    def add(self, piece: Piece) -> None:
        self._new.append(piece)
        self._new_bytes += len(piece.header) + len(piece.payload)
        self.flush_if_due()

    def flush_if_due(self) -> None:
        now = time.monotonic()
        is_old = now - self._flushed > max(1, (now - self._opened) / 50)
        if self._new_bytes > (0 if is_old else _MOST_BYTES):
            self.flush()

    def flush(self) -> None:
        if self._new:
            columns = list(zip(*((*p[:4], *p.timing, *p[5:]) for p in self._new), strict=True))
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
            table = self._read_table(file)
            if kept := [row for row in range(len(table)) if row not in rows]:
                self._write(table.take(kept))
            for cell in set(table["cell"].to_pylist()):
                self._entries[cell] = [entry for entry in self._entries[cell] if entry.file != file]
            self._files.remove(file)
            (self._path / file).unlink()

    def _write(self, table: Any) -> None:
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, compression="lz4", use_dictionary=False, write_statistics=False)
        content = sink.getvalue().to_pybytes()
        file = f"{checksum(content)}.parquet"
        if file not in self._files:
            write_whole(self._path / file, content)
            self._index(file, table)

    def _index(self, file: str, table: Any) -> None:
        self._files.add(file)
        columns = (table[name].to_pylist() for name in _INDEX)
        for row, (cell, start, stop, failed, *timing) in enumerate(zip(*columns, strict=True)):
            entry = Entry(cell, start, stop, failed, Timing(*timing), file, row)
            self._entries.setdefault(cell, []).append(entry)

    def _read_contents(self, file: str) -> list[list[Any]]:
        return [column.to_pylist() for column in self._read_table(file, [*Piece._fields[5:]])]

    def _read_table(self, file: str, columns: list[str] | None = None) -> Any:
        with pq.ParquetFile(Path(self._path, file)) as part:
            return part.read(columns, use_threads=False)
