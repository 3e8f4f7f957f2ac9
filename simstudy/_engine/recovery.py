"""After a worker dies: finding the method and replicates that killed it, if any did."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Callable

from simstudy._engine.backlog import Backlog, Span, Task
from simstudy._engine.pool import Pool, WorkerDied
from simstudy._engine.work import Done
from simstudy._errors import RunError

_STRIKES = 3  # fatal replicates before any success, after which a cell is given up
_LOST_CELLS = 10  # cells given up before any success, after which a method is
_PARTS = 32
_PATIENCE = 20  # deaths in a row that no replicate explains


class Recovery:
    """A death names no culprit, so the lost work is run again, one task at a time."""

    def __init__(self, backlog: Backlog, pool: Pool) -> None:
        self._backlog, self._pool = backlog, pool
        self._survived: set[tuple[int, str]] = set()
        self._lost_cells: Counter[str] = Counter()
        self._unexplained = 0

    def recover(self, accept: Callable[[int, list[Done]], None]) -> None:
        for task in list(self._backlog.out.values()):
            task = dataclasses.replace(task, jobs=[self._backlog.job(span) for span in task.spans])
            done = self._alone(task)
            if done is None:
                known = dict(self._backlog.fatal)
                for span in task.spans:
                    for name in (self._backlog.plan.program.reference or "", *span.methods):
                        if name in self._backlog.plan.cells[span.scenario]:
                            self._hunt(span._replace(methods=(name,)))
                self._unexplained = self._unexplained + 1 if known == self._backlog.fatal else 0
                if self._unexplained > _PATIENCE:
                    raise RunError("workers keep dying, and no one replicate is the cause")
            accept(task.number, done or [])

    def survived(self, span: Span) -> None:
        self._survived.update((span.scenario, name) for name in span.methods)

    def _alone(self, task: Task) -> list[Done] | None:
        try:
            ((_, done),) = self._pool.run([task])
        except WorkerDied:
            return None
        return done

    def _kills(self, span: Span) -> bool:
        return self._alone(Task(0, [span], [self._backlog.job(span)], math.inf)) is None

    def _hunt(self, span: Span) -> None:
        (name,) = span.methods
        cell, fatal = (span.scenario, name), self._backlog.fatal
        known = fatal.get(cell, frozenset())
        if known is None or known.issuperset(range(span.start, span.stop)):
            return
        if not self._kills(span):
            self.survived(span)
            return
        if span.stop - span.start > 1:
            size = math.ceil((span.stop - span.start) / _PARTS)
            singles = range(span.start, min(span.start + _STRIKES, span.stop))
            cuts = [*singles, *range(singles.stop, span.stop, size), span.stop]
            for start, stop in itertools.pairwise(cuts):
                self._hunt(span._replace(start=start, stop=stop))
            return
        if self._kills(span._replace(methods=())):
            where = f"{self._backlog.plan.scenario(span.scenario).name}, replicate {span.start}"
            raise RunError(f"the model kills its worker process at {where}")
        fatal[cell] = known = known | {span.start}
        if len(known) >= _STRIKES and cell not in self._survived:
            self._give_up(span.scenario, name)

    def _give_up(self, scenario: int, name: str) -> None:
        self._backlog.fatal[scenario, name] = None
        self._lost_cells[name] += 1
        if self._lost_cells[name] >= _LOST_CELLS and all(m != name for _, m in self._survived):
            scenarios = range(len(self._backlog.plan.grid))
            self._backlog.fatal.update({(number, name): None for number in scenarios})
