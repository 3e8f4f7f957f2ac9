"""The work that is left, handed out in tasks sized by what it has cost so far."""

from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from simstudy._compute.worker.jobs import Faults, Job
from simstudy._compute.worker.work import Done, Work
from simstudy._plan.plan import Plan

_SHORTEST, _LONGEST = 0.02, 0.5  # seconds a task
_MOST_ROWS = 100_000  # replicates × methods in a task that keeps its rows
_WITNESSES = 100  # the most rows kept beside a cell's sums
_WITNESSED_SCENARIOS = 500


class Span(NamedTuple):
    """Replicates of a scenario that some methods still lack."""

    scenario: int
    methods: tuple[str, ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        return (self.stop - self.start) * len(self.methods)


class Backlog:
    """Tasks shrink as the end nears, and one that overruns returns its rest for all to share."""

    def __init__(self, plan: Plan, spans: Iterable[Span]) -> None:
        self.plan = plan
        self.faults: dict[tuple[int, str], Faults] = {}
        self.waiting: deque[Span] = deque()
        self.out: dict[int, list[Span]] = {}  # by the id of their task
        self._left: Counter[tuple[str, ...]] = Counter()
        # Seconds a replicate: the latest for each set of methods, and for unfinished scenarios.
        self._costs: dict[tuple[int | None, tuple[str, ...]], float] = {}
        self._put_back(list(spans))

    def __bool__(self) -> bool:
        return bool(self.waiting or self.out)

    def next_is_quick(self) -> bool:
        """Whether the next task is known to be short, so that it may wait behind another."""
        span = self.waiting[0]
        return 0 < self._cost(span) * self.plan.step(span.methods) < _LONGEST

    def usual_seconds(self) -> float:
        """What the dearest replicate that has been seen lately took."""
        return max((self._costs.get((None, methods), 0) for methods in [*self._left]), default=0)

    def take(self, workers: int, least_seconds: float = 0) -> Work:
        left = sum(n * self._costs.get((None, methods), 0) for methods, n in self._left.items())
        seconds = max(min(left / (4 * workers), _LONGEST), _SHORTEST, least_seconds)
        spans = self._spans_for(seconds)
        task = Work([self.job(span) for span in spans], 1.5 * seconds)
        self.out[id(task)] = spans
        return task

    def settle(self, task: Work, done: list[Done]) -> int:
        """Take back what a task left undone. Returns the count of results that it finished."""
        spans, rest = self.out.pop(id(task)), []
        for span, found in zip(spans, done, strict=False):
            cost = found.seconds / (found.reached - span.start)
            self._costs[None, span.methods] = self._costs[span.scenario, span.methods] = cost
            if found.reached < span.stop:
                rest.append(span._replace(start=found.reached))
        self._put_back(rest := rest + spans[len(done) :])
        return sum(span.size for span in spans) - sum(span.size for span in rest)

    def job(self, span: Span) -> Job:
        cells = {name: self.plan.cells[span.scenario][name] for name in span.methods}
        known = ((name, self.faults.get((span.scenario, name))) for name in self.plan.methods)
        every = len(self.plan.grid) // _WITNESSED_SCENARIOS + 1
        # A hash of the scenario's own key, so that the choice follows no axis of the grid.
        witnessed = int(self.plan.data_keys[span.scenario][-6:], 16) % every == 0
        return Job(
            self.plan.scenario(span.scenario),
            cells,
            span.start,
            span.stop,
            {name: faults for name, faults in known if faults},
            _WITNESSES * witnessed,
        )

    def _put_back(self, spans: list[Span]) -> None:
        self.waiting.extendleft(reversed(spans))
        for span in spans:
            self._left[span.methods] += span.stop - span.start

    def _cost(self, span: Span) -> float:
        own = self._costs.get((span.scenario, span.methods))
        return own or self._costs.get((None, span.methods), 0)

    def _spans_for(self, seconds: float) -> list[Span]:
        spans: list[Span] = []
        rows = _MOST_ROWS if self.plan.program.leaf is None else float("inf")
        while self.waiting and seconds > 0 and rows > 0:
            span = self.waiting.popleft()
            step, cost = self.plan.step(span.methods), self._cost(span)
            count = int(min(seconds / cost, rows / len(span.methods))) if cost else 0
            if spans and count < min(step, span.stop - span.start):
                self.waiting.appendleft(span)
                break
            stop = min(max((span.start + count) // step, span.start // step + 1) * step, span.stop)
            stop = span.stop if span.start + count >= span.stop else stop
            if stop < span.stop:
                self.waiting.appendleft(span._replace(start=stop))
            spans.append(taken := span._replace(stop=stop))
            self._left[span.methods] -= stop - span.start
            seconds -= (stop - span.start) * cost if cost else seconds
            rows -= taken.size
        return spans
