"""Merging chunks into fewer that hold the same, so that they do not pile up."""

import itertools
from collections.abc import Container, Iterable, Iterator, Mapping

from simstudy._measures.sums import merge_in_tree, sum_outcomes
from simstudy._store import chunks
from simstudy._store.chunks import Chunk, Provenance, Timing

_LARGE_BYTES = 250_000  # rows of this size gain nothing by being joined to others


def compacted(
    given: Iterable[Chunk], units: Mapping[str, int], ends: Mapping[str, Container[int]]
) -> list[Chunk]:
    """The same work in fewer chunks. Only chunks of one provenance are merged.

    `units` has the number of replicates in each cell's smallest sum. Sums cannot be cut again, so
    none is merged across the `ends` of its cell, which are the counts that have been asked of it.
    """
    groups: dict[tuple[str, Provenance], list[Chunk]] = {}
    for chunk in given:
        groups.setdefault((chunk.cell, chunk.provenance), []).append(chunk)
    compact = []
    for (cell, provenance), group in groups.items():
        if len(group) > 1:
            group.sort(key=lambda chunk: (chunk.start, chunk.stop))
            merged = [*_joined_rows([chunk for chunk in group if chunk.kind == "rows"])]
            if cell in units:
                merged += _merged_sums(group, units[cell], ends.get(cell, ()))
            group = [chunk._replace(provenance=provenance) for chunk in merged]
        compact += group
    return compact


def _consecutive(given: list[Chunk], breaks: Container[int] = ()) -> Iterator[list[Chunk]]:
    """The chunks in unbroken runs, with a new run at each of the `breaks`."""
    run: list[Chunk] = []
    for chunk in given:
        if run and (run[-1].stop != chunk.start or chunk.start in breaks):
            yield run
            run = []
        run.append(chunk)
    if run:
        yield run


def _timing(run: Iterable[Chunk]) -> Timing:
    return Timing.total(chunk.timing for chunk in run)


def _joined_rows(given: list[Chunk]) -> Iterator[Chunk]:
    yield from (chunk for chunk in given if chunk.size > _LARGE_BYTES)
    for run in _consecutive([chunk for chunk in given if chunk.size <= _LARGE_BYTES]):
        if len(run) == 1:
            yield run[0]
        else:
            yield chunks.from_outcomes(run[0].cell, chunks.to_joined_outcomes(run), _timing(run))


def _merged_sums(given: list[Chunk], unit: int, ends: Container[int]) -> Iterator[Chunk]:
    sums = [chunk for chunk in given if chunk.kind == "sums"]
    unsummed = [chunk for chunk in given if chunk.kind == "unsummed"]
    for _, of_unit in itertools.groupby(unsummed, lambda chunk: chunk.start // unit):
        for run in _consecutive(list(of_unit), ends):
            cell, start, stop = run[0].cell, run[0].start, run[-1].stop
            summand = chunks.to_summand(run, start, stop)
            if stop - start == unit:
                sums.append(chunks.from_sums(cell, sum_outcomes(*summand), _timing(run)))
            else:
                yield chunks.from_summand(cell, summand, _timing(run))
    sums.sort(key=lambda chunk: (chunk.start, chunk.stop))
    for run in _consecutive(sums, ends):
        if len(run) == 1:
            yield run[0]
            continue
        for node in merge_in_tree([chunks.to_sums(chunk) for chunk in run], unit):
            within = [chunk for chunk in run if node.start <= chunk.start < node.stop]
            yield chunks.from_sums(run[0].cell, node, _timing(within))
