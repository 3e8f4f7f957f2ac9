"""A piece of finished work: one method on a run of one scenario's replicates, as bytes."""

import json
from typing import NamedTuple

import numpy as np

from simstudy._measures.moments import Moments
from simstudy._measures.outcomes import Note, Outcomes
from simstudy._measures.sums import Sums, Tally


class Piece(NamedTuple):
    """Rows have their layout in `header` and their values in `payload`. Sums have no payload."""

    cell: str
    start: int
    stop: int
    failed: bool
    header: str
    payload: bytes | None


def from_outcomes(cell: str, outcomes: Outcomes) -> Piece:
    layout = {target: list(columns) for target, columns in outcomes.targets.items()}
    arrays = (values for columns in outcomes.targets.values() for values in columns.values())
    payload = b"".join(values.astype("<f8", copy=False).tobytes() for values in arrays)
    failed = any(note.kind == "failure" for note in outcomes.notes)
    header = json.dumps([layout, outcomes.notes])
    return Piece(cell, outcomes.start, outcomes.stop, failed, header, payload)


def to_outcomes(piece: Piece) -> Outcomes:
    layout, notes = json.loads(piece.header)
    rows = iter(np.frombuffer(piece.payload or b"", "<f8").reshape(-1, piece.stop - piece.start))
    targets = {target: {name: next(rows) for name in names} for target, names in layout.items()}
    return Outcomes(piece.start, piece.stop, targets, [Note(*note) for note in notes])


def from_sums(cell: str, sums: Sums) -> Piece:
    header = json.dumps([sums.targets, list(sums.tallies.items()), sums.known])
    failed = any(kind == "failure" for kind, _ in sums.tallies)
    return Piece(cell, sums.start, sums.stop, failed, header, None)


def to_sums(piece: Piece) -> Sums:
    targets, tallies, known = json.loads(piece.header)
    return Sums(
        piece.start,
        piece.stop,
        {
            t: {name: Moments(*found) for name, found in series.items()}
            for t, series in targets.items()
        },
        {(kind, pattern): Tally(*tally) for (kind, pattern), tally in tallies},
        known,
    )
