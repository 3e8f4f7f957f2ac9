"""A file of work: a series of records, each with some pieces, some notes and a checksum.

A record is added at the end and never changed. So a file can be read while it is written, and a
process that is killed leaves at worst half a record, which is ignored. Each record is

    a frame (two lengths and a checksum) | JSON with the notes and an index | the pieces' numbers
"""

import json
import os
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simstudy._store import notes
from simstudy._store.notes import Note
from simstudy._store.pieces import OnDisk, Origin, Piece, Timing

_MARK = b"SSW1"
_FRAME = struct.Struct("<4sQQI")
_RECORD_BYTES = 8_000_000
_HELD_BYTES = 2000  # the numbers of a smaller piece cost less to keep in memory than to read again


@dataclass
class Contents:
    """What a file holds. It is `unfinished` if it ends within a record."""

    pieces: list[Piece] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    damaged: bool = False
    unfinished: bool = False


def _record(given: Sequence[Piece], written: Sequence[Note]) -> list[bytes]:
    """The bytes of one record, in parts: the frame, the JSON, and then the numbers.

    Most pieces share a header and an origin, which are stored once.
    """
    headers: dict[str, int] = {}
    origins: dict[Origin, int] = {}
    payloads = [piece.payload() for piece in given]
    index = {
        "cell": [piece.cell for piece in given],
        "kind": [piece.kind for piece in given],
        "start": [piece.start for piece in given],
        "stop": [piece.stop for piece in given],
        "failed": [int(piece.failed) for piece in given],
        "header": [headers.setdefault(piece.header, len(headers)) for piece in given],
        "origin": [origins.setdefault(piece.origin, len(origins)) for piece in given],
        "size": [len(payload) for payload in payloads],
    }
    described = {
        "notes": [notes.to_json(note) for note in written],
        "headers": list(headers),
        "origins": list(origins),
        "index": index,
    }
    text = zlib.compress(json.dumps(described, separators=(",", ":")).encode(), 1)
    timings = struct.pack(f"<{3 * len(given)}d", *(x for piece in given for x in piece.timing))
    numbers = [*payloads, timings]
    checksum = zlib.crc32(text)
    for part in numbers:
        checksum = zlib.crc32(part, checksum)
    return [_FRAME.pack(_MARK, len(text), sum(map(len, numbers)), checksum), text, *numbers]


def append(path: Path, given: Sequence[Piece], written: Sequence[Note]) -> list[Piece]:
    """Add a record, or else leave the file as it was. Returns the pieces as `read` would."""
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
    for piece in given:
        size = piece.size
        is_large = size > _HELD_BYTES
        stored.append(piece._replace(numbers=OnDisk(path, offset, size)) if is_large else piece)
        offset += size
    return stored


def replace(path: Path, given: Sequence[Piece], written: Sequence[Note]) -> None:
    """Give a file other contents in one step. The pieces may be among its present ones."""
    new = path.with_suffix(".tmp")
    try:
        with new.open("wb") as file:
            file.writelines(_record([], written))
            batch: list[Piece] = []
            size = 0
            for piece in given:
                batch.append(piece._replace(numbers=piece.payload()))
                size += piece.size
                if size > _RECORD_BYTES or piece is given[-1]:
                    file.writelines(_record(batch, []))
                    batch, size = [], 0
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)


def read(path: Path, *, hold_all: bool = False) -> Contents:
    """Every sound record of a file. `hold_all` is for a file that may soon be gone."""
    found = Contents()
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while frame := file.read(_FRAME.size):
            if len(frame) < _FRAME.size:
                found.unfinished = True
                break
            mark, text_size, numbers_size, checksum = _FRAME.unpack(frame)
            if mark != _MARK or file.tell() + text_size + numbers_size > size:
                found.damaged |= mark != _MARK
                found.unfinished = True
                break
            text = file.read(text_size)
            offset, numbers = file.tell(), file.read(numbers_size)
            if zlib.crc32(numbers, zlib.crc32(text)) != checksum:
                found.damaged = True
                continue
            described = json.loads(zlib.decompress(text))
            found.notes += notes.from_json(described["notes"])
            found.pieces += _pieces(described, numbers, None if hold_all else path, offset)
    return found


def _pieces(described: Any, numbers: bytes, path: Path | None, offset: int) -> list[Piece]:
    index, headers = described["index"], described["headers"]
    origins = [Origin(*origin) for origin in described["origins"]]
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
        map(origins.__getitem__, index["origin"]),
        strict=True,
    )
    return list(map(Piece._make, columns))
