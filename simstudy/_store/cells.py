"""The stored work of one cell, which is one method in one scenario.

A study keeps either a row for each replicate or only sums. `Cell` is the one interface to both, so
that the rest of the engine need not know which.
"""

import abc
import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self, TypeAlias

from simstudy._measures.outcomes import Halt, Outcomes, concatenate
from simstudy._measures.sums import Rules, Sums, merge_in_tree, sum_outcomes
from simstudy._measures.totals import CellRows, Reader, totals, windows
from simstudy._store import chunks
from simstudy._store.chunks import Chunk, Timing

Gap: TypeAlias = tuple[int, int]

_start = operator.attrgetter("start")


class Part(NamedTuple):
    """The replicates `start` to `stop`, as one chunk has them."""

    start: int
    stop: int
    chunk: Chunk


class Cell(abc.ABC):
    """The work of one method in one scenario, whether it is rows or sums.

    `chunks` are those that count. They may overlap, and may leave gaps.
    """

    def __init__(self, key: str, scenario: int, method: str, stored: list[Chunk]) -> None:
        self.key, self.scenario, self.method, self.chunks = key, scenario, method, stored
        self._parts: dict[int, list[Part]] = {}
        self._timing: Timing | None = None

    def parts(self, count: int) -> list[Part]:
        """In order, the work that serves for the first `count` replicates."""
        if count not in self._parts:
            self._parts[count] = _chosen(self._candidates(count), count)
        return self._parts[count]

    def gaps(self, count: int) -> list[Gap]:
        """The runs of replicates below `count` that have no work."""
        lacking, reached = [], 0
        for start, stop, _ in self.parts(count):
            if start > reached:
                lacking.append((reached, start))
            reached = stop
        return [*lacking, (reached, count)] if reached < count else lacking

    def unbroken(self, count: int) -> int:
        """How many of the first replicates are there without a gap."""
        gaps = self.gaps(count)
        return gaps[0][0] if gaps else count

    def has_simulated_truth(self, count: int) -> bool:
        return any('"truth_mcse"' in part.chunk.header for part in self.parts(count))

    def timing(self) -> Timing:
        """Kept once found, as a job array gives a cell a chunk from each of its many shards."""
        if self._timing is None:
            self._timing = Timing.total(chunk.timing for chunk in self.chunks)
        return self._timing

    @classmethod
    @abc.abstractmethod
    def sums_of(cls, wanted: Sequence[tuple[Self, int]]) -> list[Sums]:
        """The sums of the first so many replicates of each cell, which must all be there."""

    @abc.abstractmethod
    def rows(self, count: int) -> Iterator[Outcomes]:
        """The rows of those replicates, a window at a time, if the study keeps them."""

    @abc.abstractmethod
    def checkable(self, count: int) -> list[Part]:
        """The rows with which replicates that are run again can be compared."""

    @abc.abstractmethod
    def failures(self, part: Part, is_wanted: Callable[[Halt | None], bool]) -> list[Gap]:
        """What must be run again to retry those of a part's failures which are wanted."""

    @abc.abstractmethod
    def _candidates(self, count: int) -> list[Chunk]:
        """The chunks that could serve for some of the first `count` replicates."""


class RowsCell(Cell):
    """A cell with a row for each replicate.

    `reference` gives the cell that it is compared with, and the replicates that are wanted of that.
    """

    def __init__(
        self,
        key: str,
        scenario: int,
        method: str,
        stored: list[Chunk],
        rules: Rules,
        reference: Callable[[], tuple[Cell, int] | None],
    ) -> None:
        super().__init__(key, scenario, method, stored)
        self._rules, self._reference = rules, reference

    @classmethod
    def sums_of(cls, wanted: Sequence[tuple[Self, int]]) -> list[Sums]:
        return totals([cell._paired_rows(count) for cell, count in wanted])

    def _paired_rows(self, count: int) -> CellRows:
        theirs = None
        if paired := self._reference():
            reference, most = paired
            theirs = _reader(reference, reference.unbroken(min(count, most)))
        return CellRows(_reader(self, count), count, self._rules, theirs)

    def rows(self, count: int) -> Iterator[Outcomes]:
        read = _reader(self, count)
        return itertools.starmap(read, windows(read, count))

    def checkable(self, count: int) -> list[Part]:
        return self.parts(count)

    def failures(self, part: Part, is_wanted: Callable[[Halt | None], bool]) -> list[Gap]:
        notes = chunks.to_outcomes(part.chunk).between(part.start, part.stop).notes
        wanted = [note for note in notes if note.kind == "failure" and is_wanted(note.halt)]
        return [(i, i + 1) for i in sorted({i for note in wanted for i in note.replicates})]

    def _candidates(self, count: int) -> list[Chunk]:
        return [chunk for chunk in self.chunks if chunk.start < count]


class SumsCell(Cell):
    """A cell that keeps sums, each of whole units of replicates.

    Rows can be cut anywhere and sums cannot. So the replicates of a unit that is not whole are kept
    unsummed, and a few rows are kept beside the sums for the spot check.
    """

    def __init__(
        self, key: str, scenario: int, method: str, stored: list[Chunk], unit: int
    ) -> None:
        super().__init__(key, scenario, method, stored)
        self._unit = unit

    @classmethod
    def sums_of(cls, wanted: Sequence[tuple[Self, int]]) -> list[Sums]:
        return [cell._sums(count) for cell, count in wanted]

    def _sums(self, count: int) -> Sums:
        by_unit = []
        for _, group in itertools.groupby(self.parts(count), lambda p: p.start // self._unit):
            parts = list(group)
            if parts[0].chunk.kind == "sums":
                by_unit.append(chunks.to_sums(parts[0].chunk))
            else:
                summands = [chunks.to_summand([p.chunk], p.start, p.stop) for p in parts]
                own, rules, theirs = zip(*summands, strict=True)
                paired = [rows for rows in theirs if rows is not None]
                reference = concatenate(paired) if paired else None
                by_unit.append(sum_outcomes(concatenate(own), rules[0], reference))
        return functools.reduce(Sums.merged, merge_in_tree(by_unit, self._unit))

    def rows(self, count: int) -> Iterator[Outcomes]:
        return iter(())

    def checkable(self, count: int) -> list[Part]:
        in_use: dict[str, list[Gap]] = defaultdict(list)  # by run
        for start, stop, chunk in self.parts(count):
            in_use[chunk.provenance.run].append((start, stop))
        return [
            Part(start, stop, chunk)
            for chunk in self.chunks
            if chunk.kind == "rows"
            for start, stop in overlap(in_use[chunk.provenance.run], [(chunk.start, chunk.stop)])
        ]

    def failures(self, part: Part, is_wanted: Callable[[Halt | None], bool]) -> list[Gap]:
        if part.chunk.kind == "sums":
            sums = chunks.to_sums(part.chunk)
        else:
            sums = sum_outcomes(*chunks.to_summand([part.chunk], part.start, part.stop))
        halts = [tally.halt for (kind, _), tally in sums.tallies.items() if kind == "failure"]
        return [(part.start, part.stop)] if any(map(is_wanted, halts)) else []

    def _candidates(self, count: int) -> list[Chunk]:
        def serves(chunk: Chunk) -> bool:
            if chunk.kind != "sums":
                return chunk.kind == "unsummed" and chunk.start < count
            return chunk.stop == count or (chunk.stop < count and chunk.stop % self._unit == 0)

        return [chunk for chunk in self.chunks if serves(chunk)]


def _chosen(candidates: list[Chunk], count: int) -> list[Part]:
    """Parts that do not overlap. A later attempt goes first, then sums, and then a larger chunk."""
    in_order = sorted(candidates, key=_start)
    if all(a.stop <= b.start for a, b in itertools.pairwise(in_order)):
        return [Part(chunk.start, min(chunk.stop, count), chunk) for chunk in in_order]

    def rank(chunk: Chunk) -> tuple[int, bool, int]:
        return chunk.provenance.attempt, chunk.kind == "sums", chunk.stop - chunk.start

    parts_chosen: list[Part] = []
    free = [(0, count)]
    for chunk in sorted(in_order, key=rank, reverse=True):
        taken = overlap(free, [(chunk.start, chunk.stop)])
        if chunk.kind != "sums" or taken == [(chunk.start, chunk.stop)]:
            parts_chosen += [Part(start, stop, chunk) for start, stop in taken]
            free = overlap(free, [(0, chunk.start), (chunk.stop, count)])
    return sorted(parts_chosen, key=_start)


def overlap(first: Iterable[Gap], second: list[Gap]) -> list[Gap]:
    """The runs of replicates that lie in both lists."""
    both = ((max(a, c), min(b, d)) for a, b in first for c, d in second)
    return [(start, stop) for start, stop in both if start < stop]


def _reader(cell: Cell, count: int) -> Reader:
    """A function that gives the cell's rows from one replicate to another, as far as it has any.

    A large chunk serves several windows in turn, so the last one that was cut is kept at hand.
    """
    parts = cell.parts(count)
    last: tuple[Chunk, Outcomes] | None = None

    def cut(part: Part, start: int, stop: int) -> Outcomes:
        nonlocal last
        if last is None or last[0] is not part.chunk:
            last = part.chunk, chunks.to_outcomes(part.chunk)
        return last[1].between(max(part.start, start), min(part.stop, stop))

    def between(start: int, stop: int) -> Outcomes:
        def is_whole(part: Part) -> bool:
            return start <= part.start == part.chunk.start and stop >= part.stop == part.chunk.stop

        parts_read = []
        wanted = (part for part in parts if part.stop > start and part.start < stop)
        for whole, group in itertools.groupby(wanted, is_whole):
            if whole:
                parts_read.append(chunks.to_joined_outcomes([part.chunk for part in group]))
            else:
                parts_read += [cut(part, start, stop) for part in group]
        return concatenate(parts_read or [Outcomes(start, start)])

    return between
