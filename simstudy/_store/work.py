"""The stored work of a whole plan: its cells, and the replicates that they still lack."""

import functools
import itertools
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple, Self

from simstudy._store.cells import Cell, Gap, RowsCell, SumsCell
from simstudy._store.chunks import Provenance
from simstudy._store.store import Store
from simstudy._store.stored_plan import StoredPlan


class MissingRange(NamedTuple):
    """Replicates of a scenario that some methods lack."""

    scenario: int
    methods: tuple[str, ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of results, where one method on one replicate is a result."""
        return (self.stop - self.start) * len(self.methods)


class Work:
    """A plan's cells, each with the stored chunks whose provenance `is_usable`.

    It is a view of the store at one moment. After work has been added, make another.
    """

    def __init__(
        self, plan: StoredPlan, store: Store, is_usable: Callable[[Provenance], bool]
    ) -> None:
        self.plan, self.store = plan, store
        self._is_usable = functools.cache(is_usable)  # a great many chunks share a few provenances
        self._cells: dict[tuple[int, str], Cell] = {}
        # A large grid has a great many cells, so these two are found only once.
        self._in_order: list[tuple[Cell, int]] = []
        self._provenances: set[Provenance] | None = None

    @classmethod
    def published(cls, plan: StoredPlan, store: Store) -> Self:
        """The work from which the results of a published plan were made."""
        provenances = {Provenance(*provenance) for provenance in plan.origins}
        return cls(plan, store, provenances.__contains__)

    def only(self, provenances: Container[Provenance]) -> "Work":
        """The same cells with just the work of these provenances."""
        return Work(self.plan, self.store, provenances.__contains__)

    def cell(self, scenario: int, method: str) -> Cell:
        if (scenario, method) not in self._cells:
            self._cells[scenario, method] = self._new_cell(scenario, method)
        return self._cells[scenario, method]

    def cells(self) -> list[tuple[Cell, int]]:
        """Every cell, with the number of replicates that are wanted of it."""
        if not self._in_order:
            self._in_order = [
                (self.cell(scenario, method), self.plan.count(scenario, method))
                for scenario, methods in enumerate(self.plan.cells)
                for method in methods
            ]
        return self._in_order

    def provenances(self) -> set[Provenance]:
        """The provenances of the work that is in use."""
        if self._provenances is None:
            parts = (part for cell, count in self.cells() for part in cell.parts(count))
            self._provenances = {part.chunk.provenance for part in parts}
        return self._provenances

    def missing(
        self, retried: Callable[[Cell, int], list[Gap]] | None = None
    ) -> list[MissingRange]:
        """What has to be computed: the gaps, and any replicates that are to be `retried`.

        Scenarios that differ only in what a method does not take share its cell, which comes once.
        """
        missing_ranges: list[MissingRange] = []
        planned: set[tuple[str, int]] = set()
        for scenario, group in itertools.groupby(self.cells(), lambda each: each[0].scenario):
            lacking = {}
            for cell, count in group:
                if (cell.key, count) not in planned:
                    planned.add((cell.key, count))
                    lacking[cell.method] = cell.gaps(count)
                    if retried:
                        lacking[cell.method] += retried(cell, count)
            missing_ranges += _missing_ranges(
                scenario, {method: gaps for method, gaps in lacking.items() if gaps}
            )
        return missing_ranges

    def _new_cell(self, scenario: int, method: str) -> Cell:
        plan, keys = self.plan, self.plan.cells[scenario]
        stored = self.store.chunks.get(keys[method], ())
        usable = [chunk for chunk in stored if self._is_usable(chunk.provenance)]
        if unit := plan.unit_of(scenario):
            return SumsCell(keys[method], scenario, method, usable, unit)
        reference = functools.partial(self._reference, scenario)
        return RowsCell(keys[method], scenario, method, usable, plan.rules(scenario), reference)

    def _reference(self, scenario: int) -> tuple[Cell, int] | None:
        name = self.plan.study["reference"]
        if name not in self.plan.cells[scenario]:
            return None
        return self.cell(scenario, name), self.plan.count(scenario, name)


def _missing_ranges(scenario: int, lacking: dict[str, list[Gap]]) -> Iterable[MissingRange]:
    """The methods that lack the same replicates go together, so that the data are drawn once."""
    runs = list(lacking.values())
    if all(len(gaps) == 1 and gaps == runs[0] for gaps in runs):  # as in a first run
        return [MissingRange(scenario, tuple(lacking), *runs[0][0])] if runs else []
    changes: dict[int, list[tuple[str, int]]] = {}
    for method, gaps in lacking.items():
        for start, stop in gaps:
            changes.setdefault(start, []).append((method, 1))
            changes.setdefault(stop, []).append((method, -1))
    depths = dict.fromkeys(lacking, 0)
    missing_ranges: list[MissingRange] = []
    for start, stop in itertools.pairwise(sorted(changes)):
        for method, change in changes[start]:
            depths[method] += change
        methods = tuple(method for method, depth in depths.items() if depth)
        if (
            missing_ranges
            and missing_ranges[-1].methods == methods
            and missing_ranges[-1].stop == start
        ):
            missing_ranges[-1] = missing_ranges[-1]._replace(stop=stop)
        elif methods:
            missing_ranges.append(MissingRange(scenario, methods, start, stop))
    return missing_ranges
