"""A worker's main task: some jobs, done until its time is up."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from simstudy._compute.worker import blocks
from simstudy._compute.worker.host import Host
from simstudy._compute.worker.jobs import Job
from simstudy._compute.worker.loaded import LoadedStudy
from simstudy._compute.worker.simulate import Simulation
from simstudy._measures.outcomes import Outcomes, joined
from simstudy._measures.sums import (
    SHORT,
    Rules,
    Summand,
    Sums,
    merged_in_tree,
    summed,
    summed_together,
)
from simstudy._store import pieces
from simstudy._store.pieces import Piece, Timing

WITNESS = "/rows"  # after a cell's key, for the first rows of a cell that is stored as sums
_WITNESS_VALUES = 300
_MOST_WAITING_VALUES = 100_000


class Done(NamedTuple):
    """How far a job got, and in what time."""

    reached: int
    seconds: float
    pieces: list[Piece]


@dataclass(frozen=True)
class Work:
    """Does at least one replicate or block. Jobs that were not begun have no entry."""

    jobs: list[Job]
    seconds: float

    def __call__(self, host: Host) -> list[Done]:
        return host.perform(host.main(), self._perform)

    def _perform(self, loaded: LoadedStudy) -> list[Done]:
        deadline = time.perf_counter() + self.seconds
        done: list[Done] = []
        short = _ShortJobs(loaded)
        for job in self.jobs:
            before = time.perf_counter()
            loaded.prepared(job.scenario)  # which is no part of the cost of a replicate
            began = time.perf_counter()
            deadline += 0 if done else began - before
            perform = short.begin if short.takes(job) else _sums if loaded.program.leaf else rows
            reached, found = perform(loaded, job, deadline)
            done.append(Done(reached, time.perf_counter() - began, found))
            if time.perf_counter() > deadline or reached < job.stop:
                break
        short.finish()
        return done


def rows(loaded: LoadedStudy, job: Job, deadline: float) -> tuple[int, list[Piece]]:
    simulation = Simulation(loaded, job.scenario, job.cells, job.faults)
    reached, outcomes = simulation.run(job.start, job.stop, deadline)
    cells = job.cells.items()
    return reached, [pieces.from_outcomes(c, outcomes[k], simulation.timing(k)) for k, c in cells]


class _ShortJobs:
    """Jobs of a few replicates, whose sums are found for many scenarios at once."""

    def __init__(self, loaded: LoadedStudy) -> None:
        self._leaf = loaded.program.leaf
        self._runs: list[Summand] = []
        self._places: list[tuple[list[Piece], str, Timing]] = []
        self._values = 0

    def takes(self, job: Job) -> bool:
        return self._leaf is not None and job.stop - job.start <= min(
            SHORT, self._leaf - job.start % self._leaf
        )

    def begin(self, loaded: LoadedStudy, job: Job, deadline: float) -> tuple[int, list[Piece]]:
        """The job's pieces are whole only after `finish`."""
        simulation, rules = _simulation(loaded, job)
        outcomes = _whole(simulation, job.start, job.stop)
        found = [*_witnesses(job, outcomes)]
        for name, cell in job.cells.items():
            self._runs.append((outcomes[name], rules, outcomes.get(loaded.program.reference or "")))
            self._places.append((found, cell, simulation.timing(name)))
            self._values += len(outcomes[name]) * _width(outcomes[name])
        if self._values > _MOST_WAITING_VALUES:
            self.finish()
        return job.stop, found

    def finish(self) -> None:
        for sums, place in zip(summed_together(self._runs), self._places, strict=True):
            found, cell, timing = place
            found.append(pieces.from_sums(cell, sums, timing))
        self._runs, self._places, self._values = [], [], 0


def _simulation(loaded: LoadedStudy, job: Job) -> tuple[Simulation, Rules]:
    """Pairing needs the reference method's rows, so it is run again beside the others."""
    program = loaded.program
    names = [name for name in job.scenario.methods if name in (*job.cells, program.reference)]
    rules = Rules(job.scenario.alpha, program.further)
    return Simulation(loaded, job.scenario, names, job.faults), rules


def _sums(loaded: LoadedStudy, job: Job, deadline: float) -> tuple[int, list[Piece]]:
    program = loaded.program
    assert program.leaf
    simulation, rules = _simulation(loaded, job)
    sums: dict[str, list[Sums]] = {name: [] for name in job.cells}
    found: list[Piece] = []
    reached = job.start
    for start, reached in blocks.aligned(job.start, job.stop, program.leaf):
        outcomes = _whole(simulation, start, reached)
        reference = outcomes.get(program.reference or "")
        for name, earlier in sums.items():
            leaf = summed(outcomes[name], rules, reference)
            sums[name] = merged_in_tree([*earlier, leaf], program.leaf)
        found += _witnesses(job, outcomes)
        if time.perf_counter() > deadline:
            break
    for name, (first, *rest) in sums.items():
        found.append(pieces.from_sums(job.cells[name], first, simulation.timing(name)))
        found += [pieces.from_sums(job.cells[name], part, Timing()) for part in rest]
    return reached, found


def _whole(simulation: Simulation, start: int, stop: int) -> dict[str, Outcomes]:
    parts = []
    while start < stop:
        start, outcomes = simulation.run(start, stop, math.inf)
        parts.append(outcomes)
    return {name: joined([part[name] for part in parts]) for name in parts[0]}


def _witnesses(job: Job, outcomes: dict[str, Outcomes]) -> Iterator[Piece]:
    for name, cell in job.cells.items() if job.witnesses else ():
        if (found := outcomes[name]).start == 0:
            count = min(job.witnesses, len(found), max(_WITNESS_VALUES // max(_width(found), 1), 2))
            yield pieces.from_outcomes(cell + WITNESS, found.between(0, count), Timing())


def _width(outcomes: Outcomes) -> int:
    """The number of values in one replicate."""
    values = sum(v.size for columns in outcomes.targets.values() for v in columns.values())
    return values // len(outcomes)
