"""How long a study would take, from a short trial of a few of its scenarios."""

import itertools

import numpy as np
from threadpoolctl import threadpool_limits

from simstudy._engine.backlog import Backlog, Span
from simstudy._engine.plan import Plan
from simstudy._engine.work import perform

_SCENARIOS = 7
_SECONDS = 0.1
_MOST_REPLICATES = 50_000


def cpu_seconds(plan: Plan, replicates: int) -> float:
    """For every scenario at this count, with nothing stored."""
    backlog = Backlog(plan, [], workers=1)
    tried = np.unique(np.linspace(0, len(plan.grid) - 1, _SCENARIOS).astype(int)).tolist()
    stop = min(replicates, _MOST_REPLICATES)
    cost = 0.0
    with threadpool_limits(1):
        for scenario, kind in itertools.product(tried, plan.kinds()):
            if methods := tuple(name for name in kind if name in plan.cells[scenario]):
                perform(plan.program, [backlog.job(Span(scenario, methods, 0, 1))], 0)  # compiles
                (done,) = perform(
                    plan.program, [backlog.job(Span(scenario, methods, 0, stop))], _SECONDS
                )
                cost += done.seconds / done.reached
    return cost / len(tried) * len(plan.grid) * replicates
