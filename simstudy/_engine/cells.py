"""A plan's cells in the store: what they lack, and what they add up to."""

import functools
import itertools
from collections.abc import Iterator, Sequence

from simstudy._engine.backlog import Span
from simstudy._engine.plan import Plan
from simstudy._measures.outcomes import Outcomes, joined
from simstudy._measures.sums import Sums, merged_in_tree
from simstudy._measures.totals import total
from simstudy._store import pieces
from simstudy._store.parts import Entry, Parts


class Cells:
    def __init__(self, plan: Plan, parts: Parts) -> None:
        self.plan, self.parts = plan, parts

    def missing(self, counts: Sequence[int]) -> Iterator[Span]:
        """What must be computed for each scenario to have its count. Equal cells come once."""
        planned: set[tuple[str, int]] = set()
        kinds = list(self.plan.kinds())
        for scenario, (cells, count) in enumerate(zip(self.plan.cells, counts, strict=True)):
            for methods in kinds:
                new = [k for k in methods if k in cells and (cells[k], count) not in planned]
                gaps = {name: list(self._gaps(cells[name], count)) for name in new}
                cuts = sorted({edge for found in gaps.values() for gap in found for edge in gap})
                for start, stop in itertools.pairwise(cuts):
                    lacking = [k for k in new if any(a <= start < b for a, b in gaps[k])]
                    if lacking:
                        yield Span(scenario, tuple(lacking), start, stop)
            planned.update((cell, count) for cell in cells.values())

    def rows(self, cell: str, start: int, stop: int) -> Outcomes:
        found = []
        for entry in self._cover(cell, start, stop):
            outcomes = pieces.to_outcomes(self.parts.read(entry))
            found.append(outcomes.between(start, min(entry.stop, stop)))
            start = entry.stop
        return joined(found)

    def sums(self, scenario: int, method: str, count: int) -> Sums:
        study, cells = self.plan.study, self.plan.cells[scenario]
        if leaf := self.plan.program.leaf:
            stored = [
                pieces.to_sums(self.parts.read(e)) for e in self._cover(cells[method], 0, count)
            ]
            return functools.reduce(Sums.merged, merged_in_tree(stored, leaf))
        paired = cells.get(study.reference or "")
        reference = functools.partial(self.rows, paired) if paired else None
        return total(functools.partial(self.rows, cells[method]), count, study.alpha, reference)

    def compact(self, counts: Sequence[int]) -> None:
        """Merge stored sums, so that the store does not grow with the replicates."""
        leaf = self.plan.program.leaf
        if leaf is None:
            return
        wanted = {
            cell: n
            for cells, n in zip(self.plan.cells, counts, strict=True)
            for cell in cells.values()
        }
        old: list[Entry] = []
        for cell, count in wanted.items():
            entries = list(self._cover(cell, 0, count))
            if len(entries) > (count // leaf).bit_count() + (count % leaf > 0):
                stored = [pieces.to_sums(self.parts.read(entry)) for entry in entries]
                old += entries
                for sums in merged_in_tree(stored, leaf):
                    self.parts.add(pieces.from_sums(cell, sums))
        self.parts.remove(old)

    def _gaps(self, cell: str, count: int) -> Iterator[tuple[int, int]]:
        reached = 0
        for entry in self._cover(cell, 0, count):
            if entry.start > reached:
                yield reached, entry.start
            reached = entry.stop
        if reached < count:
            yield reached, count

    def _cover(self, cell: str, start: int, stop: int) -> Iterator[Entry]:
        """Stored pieces in order, with any gaps between them. Rows can be cut and sums cannot."""
        leaf = self.plan.program.leaf
        for entry in sorted(self.parts.entries(cell), key=lambda entry: (entry.start, -entry.stop)):
            if leaf is None:
                usable = entry.stop > start and entry.start < stop
            else:
                whole = entry.stop == stop or (entry.stop < stop and entry.stop % leaf == 0)
                usable = whole and entry.start >= start
            if usable and start < stop:
                yield entry
                start = entry.stop
