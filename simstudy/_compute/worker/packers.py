"""Running a job and packing its outcomes as chunks of work, in rows or in sums."""

import math
import time
from typing import NamedTuple, Protocol

from simstudy._compute.worker import blocks
from simstudy._compute.worker.jobs import Job
from simstudy._compute.worker.simulate import Simulation
from simstudy._measures.outcomes import Outcomes, concatenate
from simstudy._measures.sums import SHORT, Summand, Sums, merge_in_tree, sum_together
from simstudy._plan.program import Program
from simstudy._store import chunks
from simstudy._store.chunks import Chunk, Timing

# The values in the rows that stand beside a cell's sums: from its first run, and from each later
# one.
_FIRST_KEPT_VALUES, _LATER_KEPT_VALUES = 300, 40
_MOST_WAITING_VALUES = 100_000


class Packer(Protocol):
    """Serves the jobs of one task."""

    def methods(self, job: Job) -> list[str]:
        """The methods that have to be run."""

    def run(
        self, simulation: Simulation, job: Job, deadline: float
    ) -> tuple[int, dict[str, list[Chunk]]]:
        """How far the job got, and each method's chunks. The lists are whole after `finish`."""

    def finish(self) -> None:
        """Complete the chunks of all the jobs."""


class RowsPacker:
    """Makes one chunk of rows for each method."""

    def methods(self, job: Job) -> list[str]:
        return list(job.cells)

    def run(
        self, simulation: Simulation, job: Job, deadline: float
    ) -> tuple[int, dict[str, list[Chunk]]]:
        reached, outcomes = simulation.run(job.start, job.stop, deadline)
        return reached, {
            name: [chunks.from_outcomes(cell, outcomes[name], simulation.timing(name))]
            for name, cell in job.cells.items()
        }

    def finish(self) -> None:
        pass


class _JobSums(NamedTuple):
    """The sums of one method in one job so far, and the list that is to get their chunks."""

    cell: str
    unit: int
    sums: list[Sums]
    timings: list[Timing]
    chunks: list[Chunk]


class SumsPacker:
    """Sums each whole unit of replicates, and leaves any other replicates unsummed.

    So a slow study loses nothing when it is stopped within a unit. Units wait to be summed
    together, which is much quicker where each scenario has few replicates.
    """

    def __init__(self, program: Program) -> None:
        self._reference, self._paired_until = program.reference, program.paired_until or math.inf
        self._all: list[_JobSums] = []
        self._waiting: list[tuple[Summand, _JobSums]] = []
        self._waiting_values = 0

    def methods(self, job: Job) -> list[str]:
        """Pairing needs the reference method's rows, so it is run again beside the others."""
        wanted = (*job.cells, self._reference) if job.start < self._paired_until else job.cells
        return [name for name in job.scenario.methods if name in wanted]

    def run(
        self, simulation: Simulation, job: Job, deadline: float
    ) -> tuple[int, dict[str, list[Chunk]]]:
        rules, unit = job.scenario.rules, job.scenario.unit
        assert unit
        # A job ends where the reference's replicates do, and its rest becomes another job.
        is_paired = job.start < self._paired_until
        end = int(min(job.stop, self._paired_until)) if is_paired else job.stop
        of_job = {name: _JobSums(cell, unit, [], [], []) for name, cell in job.cells.items()}
        self._all += of_job.values()
        reached = job.start
        for start, stop in blocks.aligned(job.start, end, unit):
            reached, outcomes = run_until(simulation, start, stop, deadline)
            ends_well = reached % unit == 0 or reached == job.sums_end
            reference = outcomes.get(self._reference or "") if is_paired else None
            for name, own in of_job.items():
                summand, timing = Summand(outcomes[name], rules, reference), simulation.timing(name)
                own.chunks.extend(_kept_rows(own.cell, outcomes[name], job.kept_rows))
                if start % unit == 0 and ends_well:
                    own.timings.append(timing)
                    self._waiting.append((summand, own))
                    self._waiting_values += _values_in(outcomes[name])
                else:
                    own.chunks.append(chunks.from_summand(own.cell, summand, timing))
            # A long run gains nothing by waiting, and would fall out of the processor's cache.
            if reached - start > SHORT or self._waiting_values > _MOST_WAITING_VALUES:
                self._sum_waiting()
            if reached < stop or time.perf_counter() > deadline:
                break
        return reached, {name: own.chunks for name, own in of_job.items()}

    def finish(self) -> None:
        self._sum_waiting()
        for own in self._all:
            timing = Timing.total(own.timings)
            for sums in own.sums:
                own.chunks.append(chunks.from_sums(own.cell, sums, timing))
                timing = Timing()

    def _sum_waiting(self) -> None:
        totals = sum_together([summand for summand, _ in self._waiting])
        for sums, (_, own) in zip(totals, self._waiting, strict=True):
            own.sums[:] = merge_in_tree([*own.sums, sums], own.unit)
        self._waiting, self._waiting_values = [], 0


def run_until(
    simulation: Simulation, start: int, stop: int, deadline: float
) -> tuple[int, dict[str, Outcomes]]:
    """As `simulation.run`, but however large the outcomes grow."""
    parts: list[dict[str, Outcomes]] = []
    while not parts or (start < stop and time.perf_counter() <= deadline):
        start, outcomes = simulation.run(start, stop, deadline)
        parts.append(outcomes)
    return start, {name: concatenate([part[name] for part in parts]) for name in parts[0]}


def _kept_rows(cell: str, outcomes: Outcomes, wanted: range) -> list[Chunk]:
    if outcomes.start >= wanted.stop or not wanted:
        return []
    width = max(_values_in(outcomes) // len(outcomes), 1)
    room = max((_LATER_KEPT_VALUES if wanted.start else _FIRST_KEPT_VALUES) // width, 2)
    start, stop = max(outcomes.start, wanted.start), min(outcomes.stop, wanted[:room].stop)
    return (
        [chunks.from_outcomes(cell, outcomes.between(start, stop), Timing())]
        if start < stop
        else []
    )


def _values_in(outcomes: Outcomes) -> int:
    return sum(v.size for columns in outcomes.targets.values() for v in columns.values())
