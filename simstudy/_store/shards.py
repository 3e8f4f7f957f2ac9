"""Splitting the replicates of every scenario among the shards of a job array.

The split follows from the plan and the number of shards alone, so shards need not know of each
other. Each gets an equal share of every scenario, and so they all take about equally long.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from simstudy._errors import StudyError
from simstudy._store.cells import Gap, overlap
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import MissingRange

# Partial results can use only replicates without a gap. So the first eighth of a scenario is shared
# among all the shards, then the rest of its first half, and then its second half.
_STAGES = (8, 2)


@dataclass(frozen=True)
class Shard:
    """Share `number` of `total`, counted from 1."""

    number: int
    total: int

    @classmethod
    def checked(cls, given: Any) -> Self:
        """From the text K/N, or the pair (K, N)."""
        try:
            parts = given.split("/") if isinstance(given, str) else given
            number, total = (int(str(part)) for part in parts)
        except (TypeError, ValueError):
            raise StudyError(f"a shard is K/N, or in Python (K, N), not {given!r}") from None
        if total < 1:
            raise StudyError(f"a shard is K/N, where N is at least 1, not {total}")
        if not 1 <= number <= total:
            raise StudyError(
                f"there is no shard {number} of {total}; K counts from 1 to N, as with "
                f"sbatch --array=1-{total}"
            )
        return cls(number, total)

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def share_of(
        self, plan: StoredPlan, missing_ranges: Iterable[MissingRange]
    ) -> list[MissingRange]:
        """The parts of these ranges that fall to this shard."""
        return [
            missing._replace(start=start, stop=stop)
            for missing in missing_ranges
            for start, stop in overlap(
                self._runs(plan, missing.scenario), [(missing.start, missing.stop)]
            )
        ]

    def _runs(self, plan: StoredPlan, scenario: int) -> list[Gap]:
        runs = []
        for first, size in _stages(plan, scenario, self.total):
            # The shards take turns, from scenario to scenario, at what does not divide evenly.
            turn = scenario * size % self.total
            edges = ((k * size + turn) // self.total for k in (self.number - 1, self.number))
            start, stop = ((first + edge) * plan.smallest_job for edge in edges)
            runs.append((start, stop))
        return runs


def _stages(plan: StoredPlan, scenario: int, total: int) -> list[tuple[int, int]]:
    """The start and size of each stage, in smallest jobs.

    A method with fewer replicates is usually slow, so every shard gets some of those.
    """
    counts = {plan.count(scenario, method) for method in plan.cells[scenario]}
    ends = {_rounded_up(count, plan.smallest_job) for count in counts}
    edges = {0, *ends, *(jobs // (part * total) * total for jobs in ends for part in _STAGES)}
    return [(first, last - first) for first, last in itertools.pairwise(sorted(edges))]


def _rounded_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def missing_shards(plan: StoredPlan, missing_ranges: Iterable[MissingRange], total: int) -> str:
    """A line that names the shards with work left, in the form that `sbatch --array` takes."""
    numbers: set[int] = set()
    for missing in missing_ranges:
        jobs = missing.start // plan.smallest_job, _rounded_up(missing.stop, plan.smallest_job)
        for first, size in _stages(plan, missing.scenario, total):
            turn = missing.scenario * size % total
            for start, stop in overlap([jobs], [(first, first + size)]):
                # This undoes the formula for a shard's edges, at up to one job for each shard.
                places = range(start - first, stop - first)
                places = places[:: max(size // total, 1)] if len(numbers) < total else places[:0]
                for place in {*places, stop - first - 1}:
                    numbers.add(_rounded_up((place + 1) * total - turn, size))
    if not numbers:
        return f"All {total} shards are complete"
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    ends = [[number for _, number in run] for _, run in runs]
    ranges = ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in ends)
    return f"Missing or unfinished shards of {total}: {ranges}"
