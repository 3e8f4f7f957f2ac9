"""How long a study would take, from a short trial of a few of its scenarios."""

import contextlib
import itertools

import numpy as np

from simstudy._compute.backlog import Backlog, Span
from simstudy._compute.pools.pool import Death
from simstudy._compute.pools.workers import Workers
from simstudy._compute.worker.work import Work
from simstudy._plan.plan import Plan

_SCENARIOS = 7
_SECONDS = 0.1
_MOST_REPLICATES = 50_000


def cpu_seconds(plan: Plan, replicates: int) -> float:
    """For every scenario at this count, with nothing stored."""
    backlog = Backlog(plan, [])
    tried = np.unique(np.linspace(0, len(plan.grid) - 1, _SCENARIOS).astype(int)).tolist()
    cost = 0.0
    with contextlib.closing(Workers(1).pool(plan, print)) as pool:
        for scenario, kind in itertools.product(tried, plan.kinds()):
            if methods := tuple(name for name in kind if name in plan.cells[scenario]):
                # The first call compiles.
                for stop, seconds in ((1, 0), (min(replicates, _MOST_REPLICATES), _SECONDS)):
                    done = pool.call(Work([backlog.job(Span(scenario, methods, 0, stop))], seconds))
                if not isinstance(done, Death):
                    cost += done[0].seconds / done[0].reached
    return cost / len(tried) * len(plan.grid) * replicates
