"""One run, from a resolved study to a published folder."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from simstudy._config.resolve import Resolved
from simstudy._engine import precision
from simstudy._engine.backlog import Backlog, Span, Task
from simstudy._engine.cells import Cells
from simstudy._engine.plan import Plan
from simstudy._engine.pool import Pool, WorkerDied, Workers
from simstudy._engine.progress import Progress
from simstudy._engine.publish import publish
from simstudy._engine.recovery import Recovery
from simstudy._engine.work import Done
from simstudy._errors import StudyError, counted
from simstudy._measures.formulas import measures
from simstudy._store.folder import Folder
from simstudy._store.parts import Parts


class Run:
    def __init__(self, resolved: Resolved, workers: Workers, *, progress: bool) -> None:
        self._began = time.perf_counter()
        self.resolved, self.plan = resolved, Plan(resolved.study)
        self._workers, self._progress = workers, Progress(resolved.name, shown=progress)
        self._stack = contextlib.ExitStack()
        self._pool: Pool | None = None
        self._worker_seconds = 0.0
        self._imprecise = 0
        self._answered = False

    def into(self, out: Path, *, fresh: bool = False, retry_failed: bool = False) -> None:
        with Folder(out, fresh=fresh) as folder:
            parts = Parts(folder, self._progress.say)
            cells = Cells(self.plan, parts)
            if retry_failed:
                keys = {cell for cells in self.plan.cells for cell in cells.values()}
                parts.remove(
                    [entry for key in keys for entry in parts.entries(key) if entry.failed]
                )
            with self._stack:
                self._stack.callback(parts.flush)
                self._stack.callback(self._progress.close)
                counts = self._compute_all(cells)
            if not self._progress.done:
                self._progress.say(f"{self.resolved.name}: every result is already stored")
            facts = {
                "timings": {
                    "wall_seconds": round(time.perf_counter() - self._began, 3),
                    "worker_seconds": round(self._worker_seconds, 3),
                    "workers": self._pool.workers if self._pool else 0,
                    "results_computed": self._progress.done,
                },
                "scenarios_short_of_precision": self._imprecise,
            }
            publish(folder, self.resolved, cells, counts, facts, self._progress.say)

    def _compute_all(self, cells: Cells) -> list[int]:
        """Compute each scenario's replicates, in rounds where a precision decides how many."""
        rule, block = self.plan.study.precision, self.plan.block
        first = precision.first_count(rule, block) if rule else self.plan.study.replicates
        counts = [first] * len(self.plan.grid)
        unsettled = list(range(len(counts)))
        while unsettled:
            self._compute(cells, list(cells.missing(counts)))
            if rule is None:
                break
            errors = {
                number: self._largest_error(cells, number, counts[number]) for number in unsettled
            }
            if len(errors) == len(counts) and set(errors.values()) == {None} and self._answered:
                raise StudyError(f"no method gives {rule['measure']}, which precision asks for")
            unsettled = []
            for number, error in errors.items():
                count = precision.next_count(rule, counts[number], error, block)
                if count > counts[number]:
                    unsettled.append(number)
                elif error is not None and error >= rule["mcse"]:
                    self._imprecise += 1
                counts[number] = count
        cells.compact(counts)
        return counts

    def _largest_error(self, cells: Cells, scenario: int, count: int) -> float | None:
        study = self.plan.study
        found = [
            measure
            for method in self.plan.cells[scenario]
            for series in cells.sums(scenario, method, count).targets.values()
            for measure in measures(series, count, kurtosis=study.empirical_se_mcse == "kurtosis")
        ]
        self._answered |= any(measure.name != "failure_rate" for measure in found)
        return precision.largest_error(study.precision or {}, found)

    def _compute(self, cells: Cells, spans: list[Span]) -> None:
        if not spans:
            return
        results = sum(span.size for span in spans)
        if self._pool is None:
            self._pool = self._stack.enter_context(self._workers.pool(self.plan))
            self._progress.say(
                f"{self.resolved.name}: computing {counted(results, 'result')} in "
                f"{counted(len({span.scenario for span in spans}), 'scenario')} on "
                f"{counted(self._pool.workers, 'worker')}"
            )
        self._progress.expect(results)
        backlog = Backlog(self.plan, spans, self._pool.workers)
        recovery = Recovery(backlog, self._pool)

        def accept(number: int, done: list[Done]) -> None:
            for span, job in zip(backlog.out[number].spans, done, strict=False):
                self._worker_seconds += job.seconds
                if not backlog.fatal:
                    recovery.survived(span)
                for piece in job.pieces:
                    cells.parts.add(piece)
            self._progress.advance(backlog.settle(number, done))

        while backlog:
            try:
                with contextlib.closing(self._pool.run(_tasks(backlog, self._pool))) as finished:
                    for number, done in finished:
                        accept(number, done)
            except WorkerDied:
                cells.parts.flush()
                self._progress.say(f"{self.resolved.name}: a worker died; running its work again")
                recovery.recover(accept)
        cells.parts.flush()


def _tasks(backlog: Backlog, pool: Pool) -> Iterator[Task]:
    """Stops early when results come faster than they are stored, so that they do not pile up."""
    while len(backlog.out) < 8 * pool.workers + 8 and (task := backlog.take()):
        yield task
