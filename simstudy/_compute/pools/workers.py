"""Choosing where a run is done."""

import math
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass

from simstudy._compute.pools.pool import InProcess, Pool, packed
from simstudy._errors import StudyError
from simstudy._freshness.record import libraries
from simstudy._freshness.record.dependencies import PACKAGE, of_kind
from simstudy._plan.plan import Plan
from simstudy._r import end_sessions


@dataclass(frozen=True)
class Workers:
    """Where the user wants a run to be done, which gives a `Pool` once there is a plan.

    `isolated` keeps even one job out of the calling process, as a timeout does.
    """

    jobs: int | None = None
    scheduler: str | None = None
    isolated: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise StudyError(f"jobs must be a whole number of at least 1, not {self.jobs!r}")

    @property
    def count(self) -> int:
        """By default every core, or as many as a scheduler gave this task."""
        import joblib  # which a run that computes nothing need not wait for

        return self.jobs or min(joblib.cpu_count(), _given_by_scheduler())

    def _needs_processes(self, is_all_r: bool) -> bool:
        return (self.isolated and not is_all_r) or self.count > 1

    def pool(
        self,
        plan: Plan,
        say: Callable[[str], None],
        *,
        for_check: bool = False,
        deadline: float = math.inf,
    ) -> Pool:
        """Start the workers. A spot check alone is not worth local ones, unless it needs them."""
        timeout = plan.program.settings["timeout"]
        # R is a process of its own, so a study that is all in R needs no second one around it.
        is_all_r = all(each.is_in_r for each in plan.functions) and math.isinf(deadline)
        if (
            self.scheduler is None
            and timeout is None
            and (for_check or not self._needs_processes(is_all_r))
        ):
            packages = of_kind(PACKAGE, plan.current().known)
            if not any(map(libraries.is_reinstalled, packages)):  # or this process has old code
                return InProcess(plan, deadline)
        if not any(plan.resampled.values()):
            end_sessions()  # the plan's own R would only take up memory
        if self.scheduler is not None:
            from simstudy._compute.pools.cluster import Cluster

            return Cluster(plan, self.scheduler, say, deadline)
        from simstudy._compute.pools.processes import Processes, Shipment

        shipment = Shipment(packed(plan), plan.program.files, timeout)
        return Processes(shipment, self.count, deadline)


def _given_by_scheduler() -> int:
    """The cores of this task under Slurm, Grid Engine, PBS or LSF."""

    def number(*names: str) -> int:
        matches = (re.match(r"\d+", os.environ.get(name, "")) for name in names)
        return next((int(match[0]) for match in matches if match), 0)

    on_node, per_task = number("SLURM_CPUS_ON_NODE"), number("SLURM_CPUS_PER_TASK")
    if tasks := number("SLURM_STEP_TASKS_PER_NODE"):  # srun has started this once for each task
        return per_task or max(on_node // tasks, 1)
    # A batch script runs once, and may use the cores of all its tasks on this node.
    of_tasks = per_task * (number("SLURM_TASKS_PER_NODE") or 1)
    others = number("NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC")
    return min(filter(None, [on_node, of_tasks]), default=others or sys.maxsize)
