"""Computing what a store lacks, on a pool that starts when it is first needed."""

import contextlib
import time
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Self

from simstudy._compute.backlog import Backlog, Span
from simstudy._compute.cells import Cells
from simstudy._compute.pools.pool import Death, InProcess, Pool
from simstudy._compute.pools.workers import Workers
from simstudy._compute.progress import Progress
from simstudy._compute.recovery import Recovery
from simstudy._compute.watch import Watch
from simstudy._errors import counted
from simstudy._plan.plan import Plan
from simstudy._store.parts import Parts
from simstudy._verify.spot_check import SpotCheck


class Session:
    """Serves any plans that share a program. What it finishes is stored, however it ends."""

    def __init__(self, parts: Parts, workers: Workers, progress: Progress) -> None:
        self._parts, self._workers, self._progress = parts, workers, progress
        self._stack = contextlib.ExitStack()
        self._pool: Pool | None = None
        self._watch: Watch | None = None
        self._for_check = False
        self._began = time.perf_counter()
        self._worker_seconds = 0.0
        self._most_workers = 0
        self._computed: set[str] = set()
        self.check = SpotCheck(progress.tell)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if isinstance(error, KeyboardInterrupt) and self._watch:
            for line in self._watch.longest():
                error.add_note(line)
        with self._stack:
            self._progress.close()
            self._parts.flush()

    def timings(self) -> dict[str, Any]:
        return {
            "worker_seconds": round(self._worker_seconds, 3),
            "workers": self._most_workers,
            "results_computed": self._progress.done,
        }

    def check_before(self, cells: Cells, counts: Sequence[int]) -> None:
        has_work = next(cells.missing(counts), None) is not None
        self.check.before(cells, counts, self._pool_for(cells.plan, check=not has_work), has_work)

    def check_after(self, cells: Cells, counts: Sequence[int]) -> None:
        """Of the plan's cells, those that this session has worked on."""
        if self._computed:
            keys = enumerate(cells.plan.cells)
            computed = [
                (s, name) for s, each in keys for name in each if each[name] in self._computed
            ]
            seconds = time.perf_counter() - self._began
            self.check.after(cells, counts, self._pool_for(cells.plan), computed, seconds)

    def compute(self, cells: Cells, counts: Sequence[int]) -> None:
        # Sums for two counts of one cell may leave a gap between them, which a second pass fills.
        while spans := list(cells.missing(counts)):
            self._compute(cells, spans)
            if len({*counts}) == 1:
                break

    def _compute(self, cells: Cells, spans: list[Span]) -> None:
        pool, progress = self._pool_for(cells.plan), self._progress
        results = sum(span.size for span in spans)
        if not progress.done:
            scenarios = counted(len({span.scenario for span in spans}), "scenario")
            workers = counted(pool.workers, "worker")
            progress.tell(f"computing {counted(results, 'result')} in {scenarios} on {workers}")
        progress.expect(results)
        self._computed.update(
            cells.plan.cells[s.scenario][name] for s in spans for name in s.methods
        )
        self._work_off(pool, cells.plan, spans)
        self._parts.flush()

    def _work_off(self, pool: Pool, plan: Plan, spans: list[Span]) -> None:
        backlog = Backlog(plan, spans)
        recovery, told = Recovery(backlog), False
        assert self._watch
        self._watch.usual_seconds = backlog.usual_seconds
        while backlog:
            while backlog.waiting and pool.has_room(backlog.next_is_quick()):
                pool.submit(backlog.take(pool.workers, pool.least_seconds))
            self._most_workers = max(self._most_workers, pool.workers)
            for task, done in pool.collect():
                if isinstance(done, Death):
                    if not (told or done.timed_out):
                        self._progress.tell("a worker died; running its work again")
                        told = True
                    recovery.died(done, pool.workers)
                    backlog.settle(task, [])
                    continue
                recovery.survived(task, done)
                for job in done:
                    self._worker_seconds += job.seconds
                    for piece in job.pieces:
                        self._parts.add(piece)
                self._progress.advance(backlog.settle(task, done))
            self._parts.flush_if_due()

    def _pool_for(self, plan: Plan, *, check: bool = False) -> Pool:
        if self._pool is None or (self._for_check and not check):
            self._stack.close()
            pool = self._workers.pool(plan, self._progress.tell, for_check=check)
            self._pool = self._stack.enter_context(contextlib.closing(pool))
            watch = Watch(pool, plan, self._progress.tell)
            self._watch = self._stack.enter_context(contextlib.closing(watch))
            self._for_check = check and isinstance(pool, InProcess)
        assert self._watch
        self._watch.plan = plan
        return self._pool
