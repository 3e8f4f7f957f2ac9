"""The one fixed order in which stored replicates are run again."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from simstudy._measures.outcomes import Outcomes
from simstudy._store import chunks
from simstudy._store.cells import Cell
from simstudy._store.chunks import Chunk
from simstudy._store.work import Work

_LARGEST = 1024  # replicates at a turn


class StoredRows(NamedTuple):
    """The replicates `start` to `stop` of a cell, as `chunk` has them."""

    cell: Cell
    chunk: Chunk
    start: int
    stop: int

    @property
    def source(self) -> tuple[str, str]:
        """The run and the method. Work of one source stands or falls together."""
        return self.chunk.provenance.run, self.cell.method

    def outcomes(self) -> Outcomes:
        return chunks.to_outcomes(self.chunk).between(self.start, self.stop)


def shuffled(scenarios: Iterable[int]) -> list[int]:
    """The scenarios in a fixed order, any start of which is a fair sample of the grid."""
    return np.random.default_rng(0).permutation(sorted(set(scenarios))).tolist()


class Order:
    """Hands out each stored replicate of some work once, taking turns among the cells and runs.

    Late replicates go first, as they show best whether anything is kept from the early ones.
    """

    def __init__(self, work: Work) -> None:
        # By scenario and method, what each run has left to hand out.
        self._left: dict[int, dict[str, dict[str, list[StoredRows]]]] = {}
        seen = set()
        for cell, count in work.cells():
            for start, stop, chunk in () if cell.key in seen else cell.checkable(count):
                runs = self._left.setdefault(cell.scenario, {}).setdefault(cell.method, {})
                runs.setdefault(chunk.provenance.run, []).append(
                    StoredRows(cell, chunk, start, stop)
                )
            seen.add(cell.key)
        self._scenarios = shuffled(self._left)

    def first_pass(self, suspects: Collection[int] = ()) -> Iterator[StoredRows]:
        """One answer and one failure from each cell, and then one answer from each other source.

        Before all that comes an answer from every source in the scenarios that are `suspects`.
        """
        reached = set()
        for rows in self._firsts(suspects):
            reached.add(rows.source)
            yield rows
        for scenario in self._scenarios:
            for run, method, left in self._queues(scenario):
                if (run, method) not in reached:
                    reached.add((run, method))
                    yield from _take_one(left, failed=False)

    def rest(self, skipping: Collection[str]) -> Iterator[StoredRows]:
        """All that is left but for some methods, with four times as many rows at each round."""
        every = (queue for scenario in self._scenarios for queue in self._queues(scenario))
        queues = [left for _, method, left in every if method not in skipping]
        for size in (min(4**power, _LARGEST) for power in itertools.count(1)):
            if not (queues := [left for left in queues if left]):
                return
            for left in queues:
                yield _take(left, -1, max(left[-1].start, left[-1].stop - size), left[-1].stop)

    def _firsts(self, suspects: Collection[int]) -> Iterator[StoredRows]:
        for scenario in sorted(self._left.keys() & suspects):
            for _, _, left in self._queues(scenario):
                yield from _take_one(left, failed=False)
        for turn, scenario in enumerate(self._scenarios):
            for failed, runs in itertools.product((False, True), self._left[scenario].values()):
                names = sorted(runs)
                in_turn = names[turn % len(names) :] + names[: turn % len(names)]
                taken = (rows for run in in_turn for rows in _take_one(runs[run], failed=failed))
                yield from itertools.islice(taken, 1)

    def _queues(self, scenario: int) -> list[tuple[str, str, list[StoredRows]]]:
        """A run's methods are next to each other, so that they can share their data."""
        methods = self._left[scenario].items()
        queues = [(run, method, left) for method, runs in methods for run, left in runs.items()]
        return sorted(queues, key=lambda queue: queue[0])


def _take_one(left: list[StoredRows], *, failed: bool) -> list[StoredRows]:
    """The last replicate that has an answer, or the last that failed, if there is one."""
    for place, rows in reversed(list(enumerate(left))):
        if rows.chunk.failed:
            wanted = rows.start + np.flatnonzero(rows.outcomes().failed(None) == failed)
        else:
            wanted = np.array([] if failed else [rows.stop - 1])
        if len(wanted):
            return [_take(left, place, int(wanted[-1]), int(wanted[-1]) + 1)]
    return []


def _take(left: list[StoredRows], place: int, start: int, stop: int) -> StoredRows:
    """Cut these replicates out of the entry at this place."""
    rows = left.pop(place)
    sides = rows._replace(stop=start), rows._replace(start=stop)
    left += [side for side in sides if side.start < side.stop]
    return rows._replace(start=start, stop=stop)
