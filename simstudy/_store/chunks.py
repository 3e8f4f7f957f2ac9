"""A chunk of work: one method on a run of one scenario's replicates, and its form as bytes."""

import functools
import io
import itertools
import json
import math
import re
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from simstudy._measures.moments import Moments, of_lists
from simstudy._measures.outcomes import Floats, Halt, Note, Outcomes, concatenate
from simstudy._measures.sums import Rules, Summand, Sums, Tally

# Where only sums are kept, they are taken over whole units of replicates. The rows of a unit that
# is not whole yet are "unsummed", and have the reference method's rows beside them.
Kind: TypeAlias = Literal["rows", "sums", "unsummed"]

_parsed = functools.lru_cache(maxsize=64)(json.loads)  # most cells of a study have one header


class Timing(NamedTuple):
    """The seconds spent in a method and in drawing its data, over so many replicates."""

    seconds: float = 0.0
    drawing: float = 0.0
    replicates: float = 0.0

    @classmethod
    def total(cls, parts: Iterable["Timing"]) -> "Timing":
        return cls(*map(sum, zip(*parts, strict=True)))


class Provenance(NamedTuple):
    """Who made a chunk, and where its dependencies are recorded.

    `planned` is the name of those that were known beforehand, and `used` counts those that the
    workers had added by then. Work of a higher `attempt` hides that of a lower one.
    """

    run: str = ""
    method: str = ""
    planned: str = ""
    attempt: int = 0
    used: int = 0


class OnDisk(NamedTuple):
    """Where the numbers of a large chunk lie, which are read only when they are needed."""

    file: Path
    offset: int
    size: int


class Chunk(NamedTuple):
    """The replicates `start` to `stop` of a cell. `header` is JSON, and lays out the `numbers`."""

    cell: str
    kind: Kind
    start: int
    stop: int
    failed: bool
    timing: Timing
    header: str
    numbers: bytes | OnDisk
    provenance: Provenance = Provenance()

    @property
    def size(self) -> int:
        """The bytes that its numbers take."""
        return len(self.numbers) if isinstance(self.numbers, bytes) else self.numbers.size

    def payload(self) -> bytes:
        """Its numbers, from memory or from the disk."""
        if isinstance(self.numbers, bytes):
            return self.numbers
        with self.numbers.file.open("rb") as file:
            file.seek(self.numbers.offset)
            return file.read(self.numbers.size)


class _Arrays:
    """Hands out the arrays of a payload in turn."""

    def __init__(self, payload: bytes) -> None:
        self._left = np.frombuffer(payload, "<f8")

    def take(self, *shape: int) -> Floats:
        size = math.prod(shape)
        taken, self._left = self._left[:size], self._left[size:]
        return taken.reshape(shape)

    def rest(self) -> bytes:
        return self._left.tobytes()


def _payload(arrays: Iterable[Floats]) -> bytes:
    return b"".join(np.ascontiguousarray(values, "<f8").data for values in arrays)


def from_outcomes(cell: str, outcomes: Outcomes, timing: Timing) -> Chunk:
    layout = _layout(outcomes)
    if not outcomes.values:
        return _of_rows(cell, "rows", json.dumps(layout), [outcomes], timing)
    # R's values follow the columns: first the size of each in bytes, and then all of them, packed.
    values = [outcomes.values.get(i, b"") for i in range(outcomes.start, outcomes.stop)]
    packed = zlib.compress(b"".join(values), 1)
    chunk = _of_rows(cell, "rows", json.dumps([*layout, "values"]), [outcomes], timing)
    further = _payload([np.array([*map(len, values)], float)]) + packed + bytes(-len(packed) % 8)
    return chunk._replace(numbers=chunk.payload() + further)


def to_outcomes(chunk: Chunk) -> Outcomes:
    return _outcomes(chunk, _parsed(chunk.header), _Arrays(chunk.payload()))


def to_joined_outcomes(chunks: list[Chunk]) -> Outcomes:
    """Consecutive chunks of rows as one. Many shards leave many small ones, most of one layout."""
    parts: list[Outcomes] = []
    for header, same in itertools.groupby(chunks, lambda chunk: chunk.header):
        group = list(same)
        layout, *further = _parsed(header)
        if len(group) == 1 or any(further) or not layout:
            parts += map(to_outcomes, group)
            continue
        width = sum(map(len, layout.values()))
        tables = [np.frombuffer(chunk.payload(), "<f8").reshape(width, -1) for chunk in group]
        columns = iter(np.concatenate(tables, axis=1))
        targets = {
            target: dict(zip(names, columns, strict=False)) for target, names in layout.items()
        }
        parts.append(Outcomes(group[0].start, group[-1].stop, targets))
    return concatenate(parts)


def from_summand(cell: str, summand: Summand, timing: Timing) -> Chunk:
    both = [rows for rows in (summand.outcomes, summand.reference) if rows is not None]
    header = json.dumps([summand.rules, *map(_layout, both)])
    return _of_rows(cell, "unsummed", header, both, timing)


def to_summand(chunks: Iterable[Chunk], start: int, stop: int) -> Summand:
    """The replicates `start` to `stop`, from unsummed chunks that cover them in order."""
    own: list[Outcomes] = []
    reference: list[Outcomes] = []
    for chunk in chunks:
        (alpha, further, *level), *layouts = _parsed(chunk.header)
        arrays = _Arrays(chunk.payload())
        end = min(chunk.stop, stop)
        for layout, parts in zip(layouts, (own, reference), strict=False):
            parts.append(_outcomes(chunk, layout, arrays).between(start, end))
        start = end
    return Summand(
        concatenate(own),
        Rules(alpha, tuple(further), *level),
        concatenate(reference) if reference else None,
    )


def _layout(outcomes: Outcomes) -> list[object]:
    columns = {target: list(columns) for target, columns in outcomes.targets.items()}
    return [columns, outcomes.notes, outcomes.elements, *filter(None, [outcomes.setup])]


def _of_rows(cell: str, kind: Kind, header: str, each: list[Outcomes], timing: Timing) -> Chunk:
    arrays = (v for rows in each for columns in rows.targets.values() for v in columns.values())
    # A failure of the reference method leaves a gap in the differences from it.
    failed = any(note.kind == "failure" for rows in each for note in rows.notes)
    return Chunk(cell, kind, each[0].start, each[0].stop, failed, timing, header, _payload(arrays))


def _outcomes(chunk: Chunk, layout: list[Any], arrays: _Arrays) -> Outcomes:
    columns, notes, elements, *further = layout
    outcomes = Outcomes(chunk.start, chunk.stop, {}, [*map(_note, notes)], {**elements})
    for target, names in columns.items():
        values = arrays.take(len(names), *outcomes.shape(target))
        outcomes.targets[target] = dict(zip(names, values, strict=True))
    outcomes.setup = next((part for part in further if isinstance(part, dict)), {})
    if "values" in further:
        sizes = arrays.take(len(outcomes)).astype(int).tolist()
        stream = io.BytesIO(zlib.decompressobj().decompress(arrays.rest()))
        outcomes.values = {i: stream.read(n) for i, n in enumerate(sizes, chunk.start) if n}
    return outcomes


def _note(fields: list[Any]) -> Note:
    kind, target, message, replicates, *halt = fields
    return Note(kind, target, message, replicates, _halt(halt, message))


def _tally(fields: list[Any]) -> Tally:
    first, message, times, *halt = fields
    return Tally(first, message, times, _halt(halt, message))


def _halt(stored: list[Any], message: str) -> Halt | None:
    if stored:
        return stored[0] and Halt(*stored[0])
    # Release 0.3.0 stored only the message, in these words.
    if timeout := re.fullmatch(r"took longer than the timeout of (\S+) s", message):
        return Halt("timeout", float(timeout[1]))
    return {
        "the method killed its worker process": Halt("killed"),
        "not run, as the method kept killing its worker process": Halt("given up"),
    }.get(message)


def from_sums(cell: str, sums: Sums, timing: Timing) -> Chunk:
    numbers = [
        x for series in sums.targets.values() for moments in series.values() for x in moments
    ]
    payload = struct.pack(f"<{len(numbers)}d", *numbers) + _payload(
        np.broadcast_to(values, len(sums.elements[target]))
        for target, series in sums.each.items()
        for moments in series.values()
        for values in moments
    )
    layouts = (
        {k: list(series) for k, series in part.items()} for part in (sums.targets, sums.each)
    )
    rest = sums.known, sums.elements, sums.lost, sums.selects, *filter(None, [sums.setup])
    header = json.dumps([*layouts, list(sums.tallies.items()), *rest])
    failed = any(kind == "failure" for kind, _ in sums.tallies)
    return Chunk(cell, "sums", sums.start, sums.stop, failed, timing, header, payload)


def to_sums(chunk: Chunk) -> Sums:
    targets, each, tallies, known, elements, lost, selects, *setup = _parsed(chunk.header)
    arrays, fields = _Arrays(chunk.payload()), len(Moments._fields)
    counts, *others = arrays.take(sum(map(len, targets.values())), fields).T.tolist()
    moments = iter(of_lists(map(int, counts), *others))
    return Sums(
        start=chunk.start,
        stop=chunk.stop,
        targets={
            target: dict(zip(names, moments, strict=False)) for target, names in targets.items()
        },
        tallies={(kind, pattern): _tally(tally) for (kind, pattern), tally in tallies},
        known=[*known],
        each={
            target: {name: Moments(*arrays.take(fields, len(elements[target]))) for name in names}
            for target, names in each.items()
        },
        elements={**elements},
        lost=lost,
        selects=selects,
        setup=dict(*setup),
    )
