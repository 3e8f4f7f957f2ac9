"""Computing what a store lacks: handing tasks to a pool, and writing down what comes back."""

import contextlib
import functools
import math
import time
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Self

from simstudy._compute.backlog import Backlog
from simstudy._compute.pools.pool import Death, InProcess, OutOfTime, Pool
from simstudy._compute.pools.requirements import check_worker
from simstudy._compute.pools.workers import Workers
from simstudy._compute.progress import Progress
from simstudy._compute.recovery import Recovery
from simstudy._compute.watch import Watch
from simstudy._compute.worker.jobs import TaskReport
from simstudy._compute.worker.task import Compute
from simstudy._errors import counted
from simstudy._freshness.record.run_record import RunRecord, by_method
from simstudy._freshness.record.validity import Validity
from simstudy._measures.outcomes import Halt
from simstudy._plan.plan import Plan
from simstudy._store.cells import Cell, Gap
from simstudy._store.chunks import Provenance
from simstudy._store.store import Journal
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import MissingRange, Work


class Computer:
    """Finds the replicates that a plan lacks, has workers compute them, and stores their work.

    The workers start when they are first needed, which is usually for the spot check. They serve
    the whole run, also where `solve` lays the same functions out over one grid after another.

    What it finishes is stored, however it ends. It raises `OutOfTime` at the `deadline`, which is
    by `time.monotonic`. If it is `fresh`, its work hides any older work on the same replicates.
    """

    def __init__(
        self,
        journal: Journal,
        plan: Plan,
        workers: Workers,
        progress: Progress,
        *,
        retry_failed: bool = False,
        fresh: bool = False,
        deadline: float = math.inf,
    ) -> None:
        self.journal = journal
        self.progress = progress
        self.validity = Validity(journal.store, plan.current(), journal.began.run)
        self.record = RunRecord(journal, self.validity, plan.dependencies)
        self._workers = workers
        self._to_retry = set(plan.functions.methods if retry_failed else ())
        self._deadline = deadline
        # True if this run computes replicates that are stored already. Its chunks then get a higher
        # attempt number, which hides the older ones.
        self._is_new_attempt = fresh
        self._stack = contextlib.ExitStack()
        self._pool: Pool | None = None
        self._watch: Watch | None = None
        self._is_only_for_check = False
        self._worker_seconds = 0.0
        self._lacking: tuple[Work, list[MissingRange]] | None = None  # as last found
        self._most_workers = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if isinstance(error, KeyboardInterrupt) and self._watch:
            for line in self._watch.longest():
                error.add_note(line)
        with self._stack:
            self.progress.close()
            self.journal.close()

    def timings(self) -> dict[str, Any]:
        """What the manifest says of this run's work."""
        return {
            "worker_seconds": round(self._worker_seconds, 3),
            "workers": self._most_workers,
            "results_computed": self.progress.done,
        }

    def lacking(self, wanted: StoredPlan) -> list[MissingRange]:
        """The replicates without work, and the failures that are to have another attempt."""

        def retried(cell: Cell, count: int) -> list[Gap]:
            gaps = self._failures_to_retry(cell, count, wanted.study["timeout"])
            if gaps:
                self._is_new_attempt = True
            return gaps

        work = self.validity.work(wanted)
        if self._lacking is None or self._lacking[0] is not work:
            self._lacking = work, work.missing(retried)
        return self._lacking[1]

    def retry_failures(self, method: str) -> None:
        """Have this method's stored failures computed again."""
        self._to_retry.add(method)
        self._lacking = None

    def fill(self, plan: Plan, wanted: StoredPlan) -> None:
        """Compute all that the plan lacks."""
        while missing_ranges := self.lacking(wanted):
            self.compute(plan, wanted, missing_ranges)
            # Two scenarios may share a cell and want different numbers of replicates. Sums cannot
            # be cut, so one of them may still lack some after the first pass.
            if len(set(wanted.counts)) == 1 and not wanted.fewer:
                break

    def compute(
        self, plan: Plan, wanted: StoredPlan, missing_ranges: Sequence[MissingRange]
    ) -> None:
        """Compute these replicates."""
        pool, progress = self.pool_for(plan), self.progress
        results = sum(missing.size for missing in missing_ranges)
        if not progress.done:
            scenarios = counted(len({missing.scenario for missing in missing_ranges}), "scenario")
            workers = counted(pool.workers, "worker")
            progress.tell(f"computing {counted(results, 'result')} in {scenarios} on {workers}")
        progress.expect(results)
        self.journal.expect_sums(wanted)
        groups = {
            methods: plan.groups(methods)
            for methods in {missing.methods for missing in missing_ranges}
        }
        apart = [
            missing._replace(methods=group)
            for missing in missing_ranges
            for group in groups[missing.methods]
        ]
        self._work_off(pool, Backlog(plan, apart, wanted))
        self.journal.compact()

    def pool_for(self, plan: Plan, *, only_for_check: bool = False) -> Pool:
        """The pool, which is this process if there is nothing to do but a spot check."""
        if self._pool is None or (self._is_only_for_check and not only_for_check):
            if time.monotonic() > self._deadline:  # workers would start only to be killed
                raise OutOfTime
            self._stack.close()
            pool = self._workers.pool(
                plan, self.progress.tell, for_check=only_for_check, deadline=self._deadline
            )
            self._pool = self._stack.enter_context(contextlib.closing(pool))
            watch = Watch(pool, plan, self.progress.tell)
            self._watch = self._stack.enter_context(contextlib.closing(watch))
            self._is_only_for_check = only_for_check and isinstance(pool, InProcess)
        assert self._watch
        self._watch.plan = plan
        return self._pool

    def _work_off(self, pool: Pool, backlog: Backlog) -> None:
        recovery = Recovery(backlog, self.progress.tell)
        assert self._watch
        self._watch.usual_seconds = backlog.costs.usual
        while backlog:
            # A call in this process cannot be stopped, so it is not begun if it would end too late.
            unstoppable = backlog.next_seconds() if isinstance(pool, InProcess) else 0
            if time.monotonic() + unstoppable > self._deadline:
                raise OutOfTime
            while backlog.is_waiting() and pool.has_room(backlog.next_is_quick()):
                pool.submit(backlog.take(pool.workers, pool.least_seconds))
            self._most_workers = max(self._most_workers, pool.workers)
            for task, report in pool.collect():
                if isinstance(report, Death):
                    recovery.died(report, pool.workers)
                    backlog.settle(task, [], pool.workers)
                    continue
                recovery.survived(task, report.done)
                if pool.is_remote:
                    check_worker(backlog.plan, report, self.validity.current)
                self.record.expect(report.reads, is_remote=pool.is_remote)
                self._store(backlog.plan, task, report)
                finished = backlog.settle(task, report.done, pool.workers)
                costs = backlog.costs
                left = costs.seconds_left() / pool.workers if costs.are_known() else None
                self.progress.advance(finished, left)
            self.journal.save_if_due()

    def _store(self, plan: Plan, task: Compute, report: TaskReport) -> None:
        used = by_method(report.reads, plan.labels)
        attempt = self.journal.store.next_number if self._is_new_attempt else 0

        @functools.cache
        def provenance_of(model: str, method: str) -> Provenance:
            return self.record.provenance(model, method, used[method], report.processor, attempt)

        for job, done in zip(task.jobs, report.done, strict=False):
            self._worker_seconds += done.seconds
            for method, chunks in done.chunks.items():
                provenance = provenance_of(job.scenario.model, method)
                self.journal.add([chunk._replace(provenance=provenance) for chunk in chunks])

    def _failures_to_retry(self, cell: Cell, count: int, timeout: float | None) -> list[Gap]:
        """Earlier runs' failures that are to be retried, or in which another timeout ran out."""

        def is_wanted(halt: Halt | None) -> bool:
            is_other_timeout = bool(halt and halt.kind == "timeout" and halt.seconds != timeout)
            return cell.method in self._to_retry or is_other_timeout

        gaps = []
        for part in cell.parts(count):
            chunk = part.chunk
            failed_before = chunk.failed and chunk.provenance.run != self.journal.began.run
            # A chunk whose header lacks the word has no timeout, and need not be unpacked.
            if failed_before and (cell.method in self._to_retry or "timeout" in chunk.header):
                gaps += cell.failures(part, is_wanted)
        return gaps
