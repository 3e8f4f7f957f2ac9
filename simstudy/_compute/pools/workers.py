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
        """By default every core, or as many as Slurm gave this task."""
        import joblib  # which a run that computes nothing need not wait for

        return self.jobs or min(joblib.cpu_count(), _given_by_slurm())

    @property
    def _are_processes(self) -> bool:
        return self.isolated or self.count > 1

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
        if self.scheduler is None and timeout is None and (for_check or not self._are_processes):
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


def _given_by_slurm() -> int:
    """Without --cpus-per-task, the tasks on a machine share the cores that the job has there."""

    def number(*names: str) -> int:
        matches = (re.match(r"\d+", os.environ.get(f"SLURM_{name}", "")) for name in names)
        return next((int(match[0]) for match in matches if match), 0)

    tasks = number("STEP_TASKS_PER_NODE", "TASKS_PER_NODE", "NTASKS") or 1
    on_machine = number("CPUS_ON_NODE")
    return number("CPUS_PER_TASK") or (max(on_machine // tasks, 1) if on_machine else sys.maxsize)
