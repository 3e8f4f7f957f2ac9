"""A file of work: a series of records, each with some chunks, some notes and a checksum.

A record is added at the end and never changed. So a file can be read while it is written, and a
process that is killed leaves at worst half a record, which is ignored. Each record is

    a frame (two lengths and a checksum) | JSON with the notes and an index | the chunks' numbers
"""

import errno
import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simstudy._store import notes
from simstudy._store.chunks import Chunk, OnDisk, Provenance, Timing
from simstudy._store.folder import writing_whole
from simstudy._store.notes import Entry

_MARK = b"SSW1"
_FRAME = struct.Struct("<4sQQI")
_RECORD_BYTES = 8_000_000
_HELD_BYTES = 2000  # the numbers of a smaller chunk cost less to keep in memory than to read again


@dataclass
class WorkFile:
    """What a file holds. It is `unfinished` if it ends within a record."""

    chunks: list[Chunk] = field(default_factory=list)
    notes: list[Entry] = field(default_factory=list)
    damaged: bool = False
    unfinished: bool = False
    is_missing: bool = False


def _record(given: Sequence[Chunk], written: Sequence[Entry]) -> list[bytes]:
    """The bytes of one record, in parts: the frame, the JSON, and then the numbers.

    Most chunks share a header and a provenance, which are stored once.
    """
    headers: dict[str, int] = {}
    provenances: dict[Provenance, int] = {}
    payloads = [chunk.payload() for chunk in given]
    index = {
        "cell": [chunk.cell for chunk in given],
        "kind": [chunk.kind for chunk in given],
        "start": [chunk.start for chunk in given],
        "stop": [chunk.stop for chunk in given],
        "failed": [int(chunk.failed) for chunk in given],
        "header": [headers.setdefault(chunk.header, len(headers)) for chunk in given],
        "origin": [provenances.setdefault(chunk.provenance, len(provenances)) for chunk in given],
        "size": [len(payload) for payload in payloads],
    }
    described = {
        "notes": [notes.to_json(note) for note in written],
        "headers": list(headers),
        "origins": list(provenances),
        "index": index,
    }
    text = zlib.compress(json.dumps(described, separators=(",", ":")).encode(), 1)
    timings = struct.pack(f"<{3 * len(given)}d", *(x for chunk in given for x in chunk.timing))
    numbers = [*payloads, timings]
    checksum = zlib.crc32(text)
    for part in numbers:
        checksum = zlib.crc32(part, checksum)
    return [_FRAME.pack(_MARK, len(text), sum(map(len, numbers)), checksum), text, *numbers]


def append(path: Path, given: Sequence[Chunk], written: Sequence[Entry]) -> list[Chunk]:
    """Add a record, or else leave the file as it was. Returns the chunks as `read` would."""
    frame, text, *numbers = _record(given, written)
    path.touch()
    end = path.stat().st_size
    try:
        with path.open("ab") as file:
            file.writelines([frame, text, *numbers])
    except BaseException:  # a full disk, or Ctrl-C
        os.truncate(path, end)
        raise
    offset = end + len(frame) + len(text)
    stored = []
    for chunk in given:
        size = chunk.size
        is_large = size > _HELD_BYTES
        stored.append(chunk._replace(numbers=OnDisk(path, offset, size)) if is_large else chunk)
        offset += size
    return stored


def replace(path: Path, given: Sequence[Chunk], written: Sequence[Entry]) -> None:
    """Give a file other contents in one step. The chunks may be among its present ones."""
    with writing_whole(path, durable=True) as file:
        file.writelines(_record([], written))
        batch: list[Chunk] = []
        size = 0
        for chunk in given:
            batch.append(chunk._replace(numbers=chunk.payload()))
            size += chunk.size
            if size > _RECORD_BYTES or chunk is given[-1]:
                file.writelines(_record(batch, []))
                batch, size = [], 0


def unite(copies: Iterable[Path], path: Path) -> bool:
    """Give a file every sound record that it or a copy has. Returns whether it has gained any."""
    state = WorkFile()
    frames = {frame for frame, *_ in _records(path, state)}
    gains = [c for c in copies if any(frame not in frames for frame, *_ in _records(c, WorkFile()))]
    if gains:
        with writing_whole(path, durable=True) as file:
            frames.clear()
            for source in (path, *gains):
                for frame, text, numbers, _ in _records(source, state):
                    file.writelines([] if frame in frames else [frame, text, numbers])
                    frames.add(frame)
    return bool(gains)


def read(path: Path, *, hold_all: bool = False) -> WorkFile:
    """Every sound record of a file. `hold_all` is for a file that may soon be gone."""
    try:
        return _read(path, hold_all)
    except OSError as error:
        if error.errno != errno.ESTALE:
            raise
    # On NFS this is what a reader gets if another machine has just replaced or removed the file.
    return _read(path, hold_all)


def _read(path: Path, hold_all: bool) -> WorkFile:
    contents = WorkFile()
    for _, text, numbers, offset in _records(path, contents):
        described = json.loads(zlib.decompress(text))
        contents.notes += notes.from_json(described["notes"])
        contents.chunks += _chunks(described, numbers, None if hold_all else path, offset)
    return contents


def _records(path: Path, state: WorkFile) -> Iterator[tuple[bytes, bytes, bytes, int]]:
    """The three parts of each sound record, and where its numbers start. Faults go in `state`."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        state.is_missing = True
        return
    with file:
        size = os.fstat(file.fileno()).st_size
        while frame := file.read(_FRAME.size):
            if len(frame) < _FRAME.size:
                state.unfinished = True
                break
            mark, text_size, numbers_size, checksum = _FRAME.unpack(frame)
            if mark != _MARK or file.tell() + text_size + numbers_size > size:
                state.damaged |= mark != _MARK
                state.unfinished = True
                break
            text = file.read(text_size)
            offset, numbers = file.tell(), file.read(numbers_size)
            if zlib.crc32(numbers, zlib.crc32(text)) == checksum:
                yield frame, text, numbers, offset
            else:
                state.damaged = True


def _chunks(described: Any, numbers: bytes, path: Path | None, offset: int) -> list[Chunk]:
    index, headers = described["index"], described["headers"]
    provenances = [Provenance(*provenance) for provenance in described["origins"]]
    payloads: list[bytes | OnDisk] = []
    place = 0
    for size in index["size"]:
        if path and size > _HELD_BYTES:
            payloads.append(OnDisk(path, offset + place, size))
        else:
            payloads.append(numbers[place : place + size])
        place += size
    columns = zip(
        index["cell"],
        index["kind"],
        index["start"],
        index["stop"],
        map(bool, index["failed"]),
        map(Timing._make, struct.iter_unpack("<3d", numbers[place:])),
        map(headers.__getitem__, index["header"]),
        payloads,
        map(provenances.__getitem__, index["origin"]),
        strict=True,
    )
    return list(map(Chunk._make, columns))
