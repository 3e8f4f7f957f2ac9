"""The work that is left, handed out in tasks sized by what it has cost so far."""

import dataclasses
import threading
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from simstudy._engine.jobs import Job
from simstudy._engine.plan import Plan
from simstudy._engine.work import Done

_SHORTEST, _LONGEST = 0.02, 0.5  # seconds a task
_MOST_ROWS = 100_000  # replicates × methods in a task that keeps its rows


class Span(NamedTuple):
    """Replicates of a scenario that some methods still lack."""

    scenario: int
    methods: tuple[str, ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        return (self.stop - self.start) * len(self.methods)


@dataclasses.dataclass(frozen=True)
class Task:
    number: int
    spans: list[Span]
    jobs: list[Job]
    seconds: float  # after which the worker hands back what is left


class Backlog:
    """Tasks shrink as the end nears, and one that overruns returns its rest for all to share.

    joblib asks for tasks from a thread of its own, hence the lock.
    """

    def __init__(self, plan: Plan, spans: Iterable[Span], workers: int) -> None:
        self.plan, self._workers = plan, workers
        self.fatal: dict[tuple[int, str], frozenset[int] | None] = {}
        self.out: dict[int, Task] = {}
        self._waiting = deque(spans)
        self._left: Counter[tuple[str, ...]] = Counter()
        for span in self._waiting:
            self._left[span.methods] += span.stop - span.start
        # Seconds a replicate: the latest for each set of methods, and for unfinished scenarios.
        self._costs: dict[tuple[int | None, tuple[str, ...]], float] = {}
        self._issued = 0
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._waiting or self.out)

    def take(self) -> Task | None:
        with self._lock:
            if not self._waiting:
                return None
            left = sum(n * self._costs.get((None, methods), 0) for methods, n in self._left.items())
            seconds = min(max(left / (4 * self._workers), _SHORTEST), _LONGEST)
            spans = self._spans_for(seconds)
            self._issued += 1
            task = Task(self._issued, spans, [self.job(span) for span in spans], 1.5 * seconds)
            self.out[task.number] = task
            return task

    def settle(self, number: int, done: list[Done]) -> int:
        """Take back what a task left undone. Returns the count of results that it finished."""
        with self._lock:
            spans = self.out.pop(number).spans
            rest = []
            for span, found in zip(spans, done, strict=False):
                cost = found.seconds / (found.reached - span.start)
                self._costs[None, span.methods] = self._costs[span.scenario, span.methods] = cost
                if found.reached < span.stop:
                    rest.append(span._replace(start=found.reached))
            rest += spans[len(done) :]
            for span in reversed(rest):
                self._waiting.appendleft(span)
                self._left[span.methods] += span.stop - span.start
            return sum(span.size for span in spans) - sum(span.size for span in rest)

    def job(self, span: Span) -> Job:
        cells = {name: self.plan.cells[span.scenario][name] for name in span.methods}
        fatal = {
            name: self.fatal[span.scenario, name]
            for name in self.plan.methods
            if (span.scenario, name) in self.fatal
        }
        return Job(self.plan.scenario(span.scenario), cells, span.start, span.stop, fatal)

    def _spans_for(self, seconds: float) -> list[Span]:
        spans: list[Span] = []
        rows = _MOST_ROWS if self.plan.program.leaf is None else float("inf")
        while self._waiting and seconds > 0 and rows > 0:
            span = self._waiting.popleft()
            step = self.plan.step(span.methods)
            cost = self._costs.get((span.scenario, span.methods)) or self._costs.get(
                (None, span.methods)
            )
            count = int(min(seconds / cost, rows / len(span.methods))) if cost else 0
            if spans and count < min(step, span.stop - span.start):
                self._waiting.appendleft(span)
                break
            stop = min(max((span.start + count) // step, span.start // step + 1) * step, span.stop)
            if stop < span.stop:
                self._waiting.appendleft(span._replace(start=stop))
            spans.append(taken := span._replace(stop=stop))
            self._left[span.methods] -= stop - span.start
            seconds -= (stop - span.start) * cost if cost else seconds
            rows -= taken.size
        return spans
