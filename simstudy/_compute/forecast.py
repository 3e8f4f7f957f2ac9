"""How long a study would take, from a short trial of a few of its scenarios."""

import contextlib
import itertools

import numpy as np

from simstudy._compute.pools.pool import Death, Pool
from simstudy._compute.pools.workers import Workers
from simstudy._compute.worker.jobs import Job
from simstudy._compute.worker.task import Compute
from simstudy._plan.plan import Plan
from simstudy._store.stored_plan import StoredPlan

_SCENARIOS = 7
_SECONDS = 0.1
_MOST_REPLICATES = 50_000


def seconds_a_result(plan: Plan, wanted: StoredPlan) -> float:
    """The CPU time of one method on one replicate, on average over the grid."""
    tried = np.unique(np.linspace(0, len(plan.grid) - 1, _SCENARIOS).astype(int)).tolist()
    seconds, results = 0.0, 0
    with contextlib.closing(Workers(1).pool(plan, print)) as pool:
        for scenario in tried:
            counts = {method: wanted.count(scenario, method) for method in plan.cells[scenario]}
            # Between two of the counts, the same methods run together.
            for start, stop in itertools.pairwise(sorted({0, *counts.values()})):
                for methods in plan.groups(tuple(k for k in counts if counts[k] >= stop)):
                    cells = {name: plan.cells[scenario][name] for name in methods}
                    job = Job(plan.scenario(scenario), cells, 0, min(stop, _MOST_REPLICATES))
                    seconds += _seconds_a_replicate(pool, job) * (stop - start)
                    results += len(methods) * (stop - start)
    return seconds / max(results, 1)


def _seconds_a_replicate(pool: Pool, job: Job) -> float:
    """A job with a function's first call, which may compile, is run again."""
    if not job.cells:
        return 0.0
    for _ in range(2):
        report = pool.call(Compute([job], _SECONDS))
        if isinstance(report, Death):
            return 0.0
        (done,) = report.done
        if not done.was_cold:
            break
    return done.seconds / done.reached
