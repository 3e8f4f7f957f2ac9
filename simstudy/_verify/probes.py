"""Choosing the stored replicates to run again. A probe is a few replicates of one stored piece."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from simstudy._measures.outcomes import Outcomes
from simstudy._plan.config.grid import Grid
from simstudy._plan.plan import Plan
from simstudy._store import pieces
from simstudy._store.cells import Cell, Part
from simstudy._store.pieces import Origin, Piece
from simstudy._store.work import Work
from simstudy._verify.compare import is_discrete

# A run and a method. Work of one source was made in one sitting, and stands or falls together.
Source: TypeAlias = tuple[str, str]

MOST_SCENARIOS = 200
_JOB_SECONDS = 0.001  # what a job costs beside the user's code
_DISCRETE_REPLICATES = 400


class Probe(NamedTuple):
    """The replicates `start` to `stop` of a cell, as `piece` has them."""

    cell: Cell
    piece: Piece
    start: int
    stop: int

    @property
    def source(self) -> Source:
        return self.piece.origin.run, self.cell.method

    def last(self, count: int) -> "Probe":
        """Late replicates show best whether something is kept from the first ones."""
        return self._replace(start=max(self.start, self.stop - count))

    def stored(self) -> Outcomes:
        return pieces.to_outcomes(self.piece).between(self.start, self.stop)


def spread_out(grid: Grid, scenarios: Iterable[int]) -> list[int]:
    """These scenarios, in an order that soon reaches every level of every axis."""
    numbers = np.random.default_rng(0).permutation(np.unique(np.fromiter(scenarios, int)))
    axes = sorted(grid.levels[numbers].T, key=lambda levels: len(np.unique(levels)))
    firsts = [np.sort(np.unique(levels, return_index=True)[1]) for levels in axes]
    places = np.concatenate([*firsts, np.arange(len(numbers))])
    return list(dict.fromkeys(numbers[places].tolist()))


class Candidates:
    """All the stored rows that could be run again, by source and scenario, and what that costs.

    `seconds` is about what the work took that they stand for. `setup_seconds` is the cost of a
    scenario's set-up.
    """

    def __init__(
        self,
        plan: Plan,
        work: Work,
        is_wanted: Callable[[Origin], bool] = lambda origin: True,
        setup_seconds: float = 0.0,
    ) -> None:
        self._plan, self._setup_seconds = plan, setup_seconds
        self._costs: dict[str, tuple[float, float]] = {}
        self._discrete: dict[str, bool] = {}
        self._parts: dict[Source, dict[int, list[Part]]] = {}
        self._work = work
        self.scenarios: dict[str, set[int]] = {}  # for each method, those that have such work
        self.seconds = 0.0
        for cell, count in work.cells():
            used = [part.piece for part in cell.parts(count) if is_wanted(part.piece.origin)]
            if not used:
                continue
            self.scenarios.setdefault(cell.method, set()).add(cell.scenario)
            self.seconds += sum(piece.timing.seconds + piece.timing.drawing for piece in used)
            for part in cell.checkable(count):
                if is_wanted(part.piece.origin):
                    of_source = self._parts.setdefault((part.piece.origin.run, cell.method), {})
                    of_source.setdefault(cell.scenario, []).append(part)
        with_rows = {scenario for each in self._parts.values() for scenario in each}
        order = spread_out(plan.grid, with_rows) if with_rows else []
        self._ranks = {scenario: rank for rank, scenario in enumerate(order)}

    @property
    def sources(self) -> list[Source]:
        """The latest runs first."""
        return sorted(self._parts, key=lambda source: source[0], reverse=True)

    def at(self, source: Source, scenario: int) -> list[Probe]:
        """All of a source's rows in one scenario, the longest run of them last."""
        parts = self._parts.get(source, {}).get(scenario, [])
        cell = self._work.cell(scenario, source[1]) if parts else None
        probes = [Probe(cell, part.piece, part.start, part.stop) for part in parts if cell]
        return sorted(probes, key=lambda probe: probe.stop - probe.start)

    def scenarios_of(self, source: Source) -> list[int]:
        """Those in which only a first call was timed go last, as they look dear."""
        order = sorted(self._parts.get(source, ()), key=self._ranks.__getitem__)
        first = order[:MOST_SCENARIOS]
        first.sort(
            key=lambda scenario: self._work.cell(scenario, source[1]).timing().replicates < 1
        )
        return first + order[MOST_SCENARIOS:]

    def in_turns(self) -> Iterator[Probe]:
        """A probe of each source, then another of each, and so on through all their scenarios.

        The sources of a method start at different scenarios, so that all of those are soon reached.
        """
        turns: dict[str, int] = {}
        queues = []
        for source in self.sources:
            turns[source[1]] = turns.get(source[1], -1) + 1
            queues.append(self._from(source, turns[source[1]]))
        for row in itertools.zip_longest(*queues):
            yield from filter(None, row)

    def cost(self, probe: Probe) -> float:
        """About the seconds that running it again takes."""
        fixed, each = self._fixed_and_each(probe.cell)
        return fixed + each * (probe.stop - probe.start)

    def sized(self, probe: Probe, most: int, seconds: float) -> Probe:
        """From one replicate to `most`, or many more of a method with discrete results."""
        method = probe.cell.method
        if method not in self._discrete:
            self._discrete[method] = is_discrete(probe.last(20).stored())
        if self._discrete[method]:
            most, seconds = max(most, _DISCRETE_REPLICATES), 3 * seconds
        fixed, each = self._fixed_and_each(probe.cell)
        return probe.last(max(int(min((seconds - fixed) / max(each, 1e-9), most)), 1))

    def _from(self, source: Source, turn: int) -> Iterator[Probe]:
        scenarios = self.scenarios_of(source)
        turn %= len(scenarios)
        return (self.at(source, each)[-1] for each in (*scenarios[turn:], *scenarios[:turn]))

    def _fixed_and_each(self, cell: Cell) -> tuple[float, float]:
        """The seconds that any job for this cell takes, and those that each replicate adds."""
        if cell.key not in self._costs:
            seconds, drawing, replicates = cell.timing()
            seconds, drawing = (x / replicates if replicates else 0.0 for x in (seconds, drawing))
            fixed, block = _JOB_SECONDS + self._setup_seconds, self._plan.program.model.block
            if block:  # a whole block is drawn even for a few replicates
                stored = sum(piece.stop - piece.start for piece in cell.pieces)
                self._costs[cell.key] = fixed + drawing * min(block, stored), seconds
            else:
                self._costs[cell.key] = fixed, seconds + drawing
        return self._costs[cell.key]
