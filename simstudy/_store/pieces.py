"""A piece of finished work: one method on a run of one scenario's replicates, as bytes."""

import functools
import json
import math
import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simstudy._measures.moments import Moments
from simstudy._measures.outcomes import Floats, Note, Outcomes
from simstudy._measures.sums import Sums, Tally

_parsed = functools.lru_cache(maxsize=16)(json.loads)  # most cells of a study have one header


class Timing(NamedTuple):
    """The seconds spent in a method and in drawing its data, over so many replicates."""

    seconds: float = 0.0
    drawing: float = 0.0
    replicates: float = 0.0

    @classmethod
    def total(cls, parts: Iterable["Timing"]) -> "Timing":
        return cls(*map(sum, zip(*parts, strict=True)))


class Piece(NamedTuple):
    """`header` is JSON, and has the layout of the arrays in `payload`."""

    cell: str
    start: int
    stop: int
    failed: bool
    timing: Timing
    header: str
    payload: bytes


class _Arrays:
    """Hands out the arrays of a payload in turn."""

    def __init__(self, piece: Piece) -> None:
        self._left = np.frombuffer(piece.payload, "<f8")

    def take(self, *shape: int) -> Floats:
        size = math.prod(shape)
        taken, self._left = self._left[:size], self._left[size:]
        return taken.reshape(shape)


def _payload(arrays: Iterable[Floats]) -> bytes:
    return b"".join(np.ascontiguousarray(values, "<f8").data for values in arrays)


def from_outcomes(cell: str, outcomes: Outcomes, timing: Timing) -> Piece:
    layout = {target: list(columns) for target, columns in outcomes.targets.items()}
    payload = _payload(v for columns in outcomes.targets.values() for v in columns.values())
    failed = any(note.kind == "failure" for note in outcomes.notes)
    header = json.dumps([layout, outcomes.notes, outcomes.elements])
    return Piece(cell, outcomes.start, outcomes.stop, failed, timing, header, payload)


def to_outcomes(piece: Piece) -> Outcomes:
    layout, notes, elements = json.loads(piece.header)
    found = Outcomes(piece.start, piece.stop, {}, [Note(*note) for note in notes], elements)
    arrays = _Arrays(piece)
    for target, names in layout.items():
        columns = arrays.take(len(names), *found.shape(target))
        found.targets[target] = dict(zip(names, columns, strict=True))
    return found


def from_sums(cell: str, sums: Sums, timing: Timing) -> Piece:
    numbers = [x for series in sums.targets.values() for found in series.values() for x in found]
    payload = struct.pack(f"<{len(numbers)}d", *numbers) + _payload(
        np.broadcast_to(values, len(sums.elements[target]))
        for target, series in sums.each.items()
        for found in series.values()
        for values in found
    )
    layouts = (
        {k: list(series) for k, series in part.items()} for part in (sums.targets, sums.each)
    )
    rest = sums.known, sums.elements, sums.lost, sums.selects
    header = json.dumps([*layouts, list(sums.tallies.items()), *rest])
    failed = any(kind == "failure" for kind, _ in sums.tallies)
    return Piece(cell, sums.start, sums.stop, failed, timing, header, payload)


def to_sums(piece: Piece) -> Sums:
    targets, each, tallies, known, elements, lost, selects = _parsed(piece.header)
    arrays, fields = _Arrays(piece), len(Moments._fields)
    rows = arrays.take(sum(map(len, targets.values())), fields).tolist()
    found = iter([Moments(int(n), mean, m2, m3, m4) for n, mean, m2, m3, m4 in rows])
    return Sums(
        piece.start,
        piece.stop,
        {target: dict(zip(names, found, strict=False)) for target, names in targets.items()},
        {(kind, pattern): Tally(*tally) for (kind, pattern), tally in tallies},
        [*known],
        {
            target: {name: Moments(*arrays.take(fields, len(elements[target]))) for name in names}
            for target, names in each.items()
        },
        {**elements},
        lost,
        selects,
    )
