"""Merging pieces into fewer that hold the same, so that they do not pile up."""

import itertools
from collections.abc import Container, Iterable, Iterator, Mapping

from simstudy._measures.sums import merged_in_tree, summed
from simstudy._store import pieces
from simstudy._store.pieces import Origin, Piece, Timing

_LARGE_BYTES = 250_000  # rows of this size gain nothing by being joined to others


def compacted(
    given: Iterable[Piece], unit: int | None, ends: Mapping[str, Container[int]]
) -> list[Piece]:
    """The same work in fewer pieces. Only pieces of one origin are merged.

    `unit` is the number of replicates in the smallest sum. Sums cannot be cut again, so none is
    merged across the `ends` of its cell, which are the counts that have been asked of it.
    """
    groups: dict[tuple[str, Origin], list[Piece]] = {}
    for piece in given:
        groups.setdefault((piece.cell, piece.origin), []).append(piece)
    found = []
    for (cell, origin), group in groups.items():
        if len(group) > 1:
            group.sort(key=lambda piece: (piece.start, piece.stop))
            merged = [*_joined_rows([piece for piece in group if piece.kind == "rows"])]
            if unit:
                merged += _merged_sums(group, unit, ends.get(cell, ()))
            group = [piece._replace(origin=origin) for piece in merged]
        found += group
    return found


def _consecutive(given: list[Piece], breaks: Container[int] = ()) -> Iterator[list[Piece]]:
    """The pieces in unbroken runs, with a new run at each of the `breaks`."""
    run: list[Piece] = []
    for piece in given:
        if run and (run[-1].stop != piece.start or piece.start in breaks):
            yield run
            run = []
        run.append(piece)
    if run:
        yield run


def _timing(run: Iterable[Piece]) -> Timing:
    return Timing.total(piece.timing for piece in run)


def _joined_rows(given: list[Piece]) -> Iterator[Piece]:
    yield from (piece for piece in given if piece.size > _LARGE_BYTES)
    for run in _consecutive([piece for piece in given if piece.size <= _LARGE_BYTES]):
        if len(run) == 1:
            yield run[0]
        else:
            yield pieces.from_outcomes(run[0].cell, pieces.to_joined_outcomes(run), _timing(run))


def _merged_sums(given: list[Piece], unit: int, ends: Container[int]) -> Iterator[Piece]:
    sums = [piece for piece in given if piece.kind == "sums"]
    unsummed = [piece for piece in given if piece.kind == "unsummed"]
    for _, of_unit in itertools.groupby(unsummed, lambda piece: piece.start // unit):
        for run in _consecutive(list(of_unit), ends):
            cell, start, stop = run[0].cell, run[0].start, run[-1].stop
            summand = pieces.to_summand(run, start, stop)
            if stop - start == unit:
                sums.append(pieces.from_sums(cell, summed(*summand), _timing(run)))
            else:
                yield pieces.from_summand(cell, summand, _timing(run))
    sums.sort(key=lambda piece: (piece.start, piece.stop))
    for run in _consecutive(sums, ends):
        if len(run) == 1:
            yield run[0]
            continue
        for node in merged_in_tree([pieces.to_sums(piece) for piece in run], unit):
            within = [piece for piece in run if node.start <= piece.start < node.stop]
            yield pieces.from_sums(run[0].cell, node, _timing(within))
