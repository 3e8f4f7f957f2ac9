"""Choosing where a run is done."""

import os
from collections.abc import Callable
from dataclasses import dataclass

from simstudy._compute.pools.pool import InProcess, Pool, packed
from simstudy._errors import StudyError
from simstudy._plan.plan import Plan


@dataclass(frozen=True)
class Workers:
    """`isolated` keeps even one job out of the calling process, as a timeout does."""

    jobs: int | None = None
    scheduler: str | None = None
    isolated: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise StudyError(f"jobs must be a whole number of at least 1, not {self.jobs!r}")

    @property
    def count(self) -> int:
        """By default every core, or as many as a Slurm job was given on this machine."""
        import joblib  # which a run that computes nothing need not wait for

        given = (os.environ.get(f"SLURM_CPUS_{name}", "") for name in ("PER_TASK", "ON_NODE"))
        allowed = [int(number) for number in given if number.isdigit() and int(number)]
        return self.jobs or min([joblib.cpu_count(), *allowed[:1]])

    def check_reach(self) -> None:
        """Raise now if the scheduler does not answer."""
        if self.scheduler is not None:
            from simstudy._compute.pools.cluster import connected

            connected(self.scheduler).close()

    def pool(self, plan: Plan, say: Callable[[str], None], *, for_check: bool = False) -> Pool:
        """A spot check alone is not worth starting workers for, unless it needs them."""
        timeout = plan.program.timeout
        if self.scheduler is not None:
            from simstudy._compute.pools.cluster import Cluster

            return Cluster(plan, self.scheduler, say)
        if timeout is None and (for_check or not (self.count > 1 or self.isolated)):
            return InProcess(plan)
        from simstudy._compute.pools.processes import Processes, Shipment

        return Processes(Shipment(packed(plan), plan.program.files, timeout), self.count)
