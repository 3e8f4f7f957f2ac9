"""The work that is left, handed out in rounds and in tasks of a sensible length.

The first round gives every scenario one replicate, and each later round doubles what it has. So
every scenario has figures early, a mistake in the last one is found at once, and the time left
follows from each scenario's own cost. Moving to another scenario takes time, so a quick scenario
gets more replicates in each round.
"""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simstudy._compute.costs import Costs
from simstudy._compute.worker.jobs import Done, Faults, Job
from simstudy._compute.worker.task import Compute
from simstudy._plan.plan import Plan
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import MissingRange

_SHORTEST, _LONGEST = 0.02, 0.5  # seconds a task
_LEAST_VISIT = 0.02  # seconds
_TIMES_OVERHEAD = 10  # a visit lasts this many times what it costs to begin one
_MOST_ROWS = 100_000  # replicates × methods in a task that keeps its rows
_KEPT_ROWS = 100  # beside a cell's sums, for the spot check
_SCENARIOS_WITH_ROWS = 500


class _Waiting(NamedTuple):
    """A range in the queue, which is sorted by the first two fields."""

    round: int
    turn: int  # of its scenario within a round
    missing: MissingRange
    earlier: int  # how many of the scenario's replicates this run does before it


class Backlog:
    """The queue of ranges that a run has yet to compute, from which it cuts each next task.

    Tasks shrink as the end nears, and one that overruns returns its rest for all to share.
    `faults` has the places where a method has cost a worker.
    """

    def __init__(
        self, plan: Plan, missing_ranges: Sequence[MissingRange], wanted: StoredPlan
    ) -> None:
        self.plan, self._wanted = plan, wanted
        self.faults: dict[tuple[int, str], Faults] = {}
        self.costs = Costs(missing_ranges)
        groups = {missing.methods for missing in missing_ranges}
        self._smallest = {methods: plan.smallest_job(methods) for methods in groups}
        # In a random order, the scenarios that have been timed are a fair sample of the rest.
        self._turns = [0, *(1 + np.random.default_rng(0).permutation(len(plan.grid) - 1)).tolist()]
        self._queue: list[_Waiting] = []
        self._out: dict[int, list[_Waiting]] = {}  # by the id of their task
        self._overheads: dict[int, float] = {}
        self._setups: Counter[int] = Counter()
        self._first_replicate: dict[tuple[int, tuple[str, ...]], int] = {}
        earlier: Counter[tuple[int, tuple[str, ...]]] = Counter()
        for missing in missing_ranges:
            key = missing.scenario, missing.methods
            self._first_replicate.setdefault(key, missing.start)
            self._wait(missing, earlier[key])
            earlier[key] += missing.stop - missing.start
        scenarios = sorted(
            {missing.scenario for missing in missing_ranges}, key=self._turns.__getitem__
        )
        self._with_rows = set(scenarios[:_SCENARIOS_WITH_ROWS])

    def __bool__(self) -> bool:
        return bool(self._queue or self._out)

    def is_waiting(self) -> bool:
        """Whether any work has not been handed out."""
        return bool(self._queue)

    def next_seconds(self) -> float:
        """The least that the next task will take, or 0 if none can tell."""
        missing = self._queue[0].missing
        return self.costs.of(missing) * self._smallest[missing.methods]

    def next_is_quick(self) -> bool:
        """Whether the next task is known to be short, so that it may wait behind another."""
        return 0 < self.next_seconds() < _LONGEST

    def take(self, workers: int, least_seconds: float = 0) -> Compute:
        """The next task."""
        # Tasks get shorter towards the end, so that no worker is left waiting for the others. With
        # one worker nobody waits.
        share = self.costs.seconds_left() / (4 * workers) if workers > 1 else _LONGEST
        seconds = max(min(share, _LONGEST), _SHORTEST, least_seconds)
        taken = self._fill(seconds)
        task = Compute([self._job(each.missing) for each in taken], 1.5 * seconds)
        self._out[id(task)] = taken
        return task

    def settle(self, task: Compute, done: list[Done], workers: int) -> int:
        """Take back what a task left undone. Returns the number of results that it finished."""
        taken, finished = self._out.pop(id(task)), 0
        for (_, _, missing, earlier), job in zip(taken, done, strict=False):
            self.costs.add(missing, job)
            self._learn_overhead(missing.scenario, job, workers)
            finished += missing._replace(stop=job.reached).size
            if job.reached < missing.stop:
                self._wait(
                    missing._replace(start=job.reached), earlier + job.reached - missing.start
                )
        for not_begun in taken[len(done) :]:
            heapq.heappush(self._queue, not_begun)
        return finished

    def _wait(self, missing: MissingRange, earlier: int) -> None:
        """Queue a range for its round. Round r ends when a scenario has had 2**r smallest jobs."""
        number = (earlier // self._smallest[missing.methods]).bit_length()
        heapq.heappush(
            self._queue, _Waiting(number, self._turns[missing.scenario], missing, earlier)
        )

    def _fill(self, seconds: float) -> list[_Waiting]:
        """The ranges for a task of this length."""
        taken: list[_Waiting] = []
        rows = math.inf if self.plan.units else _MOST_ROWS
        while self._queue and seconds > 0 and rows > 0:
            first = self._queue[0]
            missing, cost = first.missing, self.costs.of(first.missing)
            affordable = int(min(seconds / cost, rows / len(missing.methods))) if cost else 0
            if taken and affordable < min(
                self._smallest[missing.methods], missing.stop - missing.start
            ):
                break
            heapq.heappop(self._queue)
            stop = self._cut(missing, min(affordable, self._visit(first, cost)))
            if stop < missing.stop:
                self._wait(missing._replace(start=stop), first.earlier + stop - missing.start)
            taken.append(first._replace(missing=missing._replace(stop=stop)))
            seconds -= (stop - missing.start) * cost if cost else seconds
            rows -= taken[-1].missing.size
        return taken

    def _visit(self, waiting: _Waiting, cost: float) -> int:
        """The replicates that a range gets in its present round."""
        missing = waiting.missing
        rest_of_round = self._smallest[missing.methods] * 2**waiting.round - waiting.earlier
        seconds = max(_LEAST_VISIT, _TIMES_OVERHEAD * self._overheads.get(missing.scenario, 0))
        return max(rest_of_round, int(seconds / cost) if cost else 0)

    def _cut(self, missing: MissingRange, count: int) -> int:
        """Where a job of about `count` replicates ends: at a whole unit of sums if it can."""
        stop = missing.start + count
        smallest = self._smallest[missing.methods]
        if stop >= missing.stop:
            return missing.stop
        for size in filter(None, (self._wanted.unit_of(missing.scenario), smallest)):
            if stop // size * size > missing.start:
                return stop // size * size
        return min((missing.start // smallest + 1) * smallest, missing.stop)

    def _learn_overhead(self, scenario: int, job: Done, workers: int) -> None:
        """A set-up is a cost of each visit only if the workers turn out not to keep it."""
        self._setups[scenario] += job.setup_seconds > 0
        is_repeated = self._setups[scenario] > workers
        overhead = job.block_seconds + (job.setup_seconds if is_repeated else 0)
        self._overheads[scenario] = max(overhead, self._overheads.get(scenario, 0))

    def _job(self, missing: MissingRange) -> Job:
        plan, scenario = self.plan, missing.scenario
        faults = {name: self.faults.get((scenario, name)) for name in plan.functions.methods}
        first = self._first_replicate[scenario, missing.methods]
        # The last few replicates of a cell stay unsummed, so that a longer run can go on from them,
        # unless they would take much room.
        is_small = len(plan.grid) <= _SCENARIOS_WITH_ROWS and not plan.model(scenario).call.block
        return Job(
            scenario=plan.scenario(scenario),
            cells={name: plan.cells[scenario][name] for name in missing.methods},
            start=missing.start,
            stop=missing.stop,
            faults={name: of_method for name, of_method in faults.items() if of_method},
            kept_rows=range(first, first + _KEPT_ROWS) if scenario in self._with_rows else range(0),
            sums_end=None if is_small else self._wanted.counts[scenario],
        )
