"""Running stored replicates again, and finding out what each difference means.

Code that gives the same answer each time, but not the stored one, has changed in some way that no
record shows. Code that does not give the same answer each time is not repeatable.
"""

import dataclasses
import functools
import itertools
import math
import secrets
import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sized
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from simstudy._compute.pools.pool import Death, OutOfTime, Pool
from simstudy._compute.worker.jobs import Faults, Job
from simstudy._compute.worker.task import Rerun, RerunReport
from simstudy._errors import counted
from simstudy._freshness.recheck.compare import Mismatch, is_continuous, mismatches
from simstudy._freshness.recheck.order import Order, StoredRows
from simstudy._freshness.record.validity import Validity
from simstudy._freshness.record.watcher import Reads
from simstudy._measures.outcomes import Note, Outcomes, concatenate
from simstudy._plan.plan import Plan
from simstudy._store import chunks
from simstudy._store.cells import Cell
from simstudy._store.work import Work

_TASK_SECONDS, _JOBS_A_TASK = 0.3, 50
_SAMPLE_CHUNKS = 30  # from which the spread of a cell's results is judged
_REPEATS, _DISCRETE_REPEATS = 2, 12  # of a replicate that differs

DifferenceKind = Literal[
    "changed", "unrepeatable", "running time", "other processor", "now fails", "no longer fails"
]


class CannotRecheck(Exception):
    """The replicates could not be run again. The message says why."""


class Difference(NamedTuple):
    """The first place at which a source's result for a target differs, or its failure does."""

    kind: DifferenceKind
    rows: StoredRows
    mismatch: Mismatch  # its name is the message of a failure that has come or gone
    place: str
    again: Outcomes
    processor: str


@dataclass
class Rechecked:
    """What was run again and what differed, with all that the code was seen to read."""

    work: Work
    covered: list[StoredRows] = field(default_factory=list)
    differences: list[Difference] = field(default_factory=list)
    reads: Reads = field(default_factory=dict)
    is_first_pass_done: bool = False

    def coverage(self, method: str | None = None) -> str:
        """In words, how much was run again of this method's work, or of all."""
        covered = [rows for rows in self.covered if method in (None, rows.cell.method)]
        cells = {c.key: (c, n) for c, n in self.work.cells()[::-1] if method in (None, c.method)}
        parts = [(cell, part) for cell, count in cells.values() for part in cell.parts(count)]
        stored = sum(part.stop - part.start for _, part in parts)
        shares: dict[str, tuple[Sized, Sized]] = {
            "method": ({r.cell.method for r in covered}, {cell.method for cell, _ in parts}),
            "scenario": ({r.cell.scenario for r in covered}, {cell.scenario for cell, _ in parts}),
            "run": (
                {r.source[0] for r in covered},
                {part.chunk.provenance.run for _, part in parts},
            ),
        }
        words = [f"{len(a):,} of {counted(len(b), noun)}" for noun, (a, b) in shares.items()]
        results = sum(rows.stop - rows.start for rows in covered)
        sums = "; only a few rows are kept beside sums" if self.work.plan.unit else ""
        where = ", ".join(words[1:] if method else words)
        return f"ran {results:,} of {counted(stored, 'result')} again, from {where}{sums}"


def recheck(
    plan: Plan,
    work: Work,
    pool: Pool,
    validity: Validity,
    *,
    first_pass: float,
    further: float,
    only_discrete: bool = False,
    suspects: Collection[int] = (),
) -> Rechecked:
    """Run this work again in its fixed order, until all is done or the time is up.

    The first pass, which reaches every cell and run, may take `first_pass` seconds. The other
    replicates follow until `further` seconds have passed since the start, if `only_discrete` just
    for the methods that give nothing but decisions or counts.
    """
    checker, order, began = _Checker(plan, work, pool, validity), Order(work), time.monotonic()
    result = checker.result
    result.is_first_pass_done = checker.run(order.first_pass(suspects), began + first_pass)
    if result.is_first_pass_done and time.monotonic() < began + further:
        checker.run(order.rest(checker.continuous if only_discrete else ()), began + further)
    result.differences = [*checker.explained()]
    return result


def seconds_of(work: Work) -> float:
    """About how long the stored work took on one worker."""
    timings = (cell.timing() for cell, _ in work.cells())
    return sum(timing.seconds + timing.drawing for timing in timings)


class _Checker:
    """The state of one `recheck`."""

    def __init__(self, plan: Plan, work: Work, pool: Pool, validity: Validity) -> None:
        self._plan, self._pool, self._validity = plan, pool, validity
        self.result, self._name = Rechecked(work), secrets.token_hex(4)
        self._out: dict[int, list[list[StoredRows]]] = {}  # by the id of their task
        self._first: dict[tuple[object, ...], Difference] = {}
        self._error = ""
        self.continuous: set[str] = set()  # the methods that have given a continuous result
        self._sample = functools.lru_cache(maxsize=16)(_sample_of)

    def run(self, wanted: Iterable[StoredRows], deadline: float) -> bool:
        """Run these rows again, and return whether all were reached. The first always are."""
        coming = (list(group) for _, group in itertools.groupby(wanted, _data_of))
        waiting, is_first = deque(itertools.islice(coming, _JOBS_A_TASK)), True
        # A short check is not worth a fresh load on every worker.
        workers = self._pool.workers if deadline - time.monotonic() > 1 else 1
        while self._out or (waiting and (is_first or time.monotonic() < deadline)):
            left = deadline - time.monotonic()
            has_room = len(self._out) < workers and self._pool.has_room(quick=False)
            if waiting and (is_first or left > 0) and has_room:
                count = math.ceil(len(waiting) / workers)
                groups, is_first = [waiting.popleft() for _ in range(count)], False
                task = Rerun([*map(self._job, groups)], min(left, _TASK_SECONDS), self._name)
                self._out[id(task)] = groups
                self._pool.submit(task)
                room = min(_JOBS_A_TASK * workers, 1000) - len(waiting)
                waiting += itertools.islice(coming, max(room, 0))
                continue
            if time.monotonic() > self._pool.deadline:
                raise OutOfTime
            for task, report in self._pool.collect():
                undone = self._take(self._out.pop(id(task)), report)
                waiting.extendleft(reversed(undone))
            if self._error:
                deadline = -math.inf  # the tasks that are out still have to end
        if self._error:
            raise CannotRecheck(self._error)
        return not waiting

    def explained(self) -> Iterator[Difference]:
        """The differences, each of the kind that further runs of its replicate show it to be."""
        methods = self._plan.functions.methods
        varying: dict[str, set[str]] = {method: set() for method in methods}
        repeated: set[tuple[str, str]] = set()
        for each in self._first.values():
            method, name = each.rows.cell.method, each.mismatch.name
            is_open = (method, name) not in repeated and name not in varying[method]
            if each.kind in ("changed", "no longer fails") and is_open:
                repeated.add((method, name))
                varying[method] |= self._varying(each)
        for each in self._first.values():
            method, mismatch = each.rows.cell.method, each.mismatch
            parts = self._plan.functions_for(self._plan.grid.model(each.rows.cell.scenario), method)
            # A time that has been rounded can come out the same again and again.
            may_be_time = any(p.fingerprint.reads_clock for p in parts) and not varying[method]
            if each.kind == "changed" and mismatch.name in varying[method]:
                yield each._replace(kind="running time" if mismatch.is_output else "unrepeatable")
            elif each.kind == "changed" and mismatch.is_output and may_be_time:
                yield each._replace(kind="running time")
            elif mismatch.name not in varying[method]:
                yield each

    def _take(
        self, groups: list[list[StoredRows]], report: RerunReport | Death
    ) -> list[list[StoredRows]]:
        """Compare what a task has run, and return what it has left undone."""
        if isinstance(report, Death) or report.error:
            self._error = _cause(report)
            return []
        for reader, read in report.reads.items():
            self.result.reads.setdefault(reader, {}).update(read)
        undone = []
        for group, outcomes in zip(groups, report.outcomes, strict=False):
            reached = outcomes[group[0].cell.method].stop
            for rows in group:
                self._compare(rows._replace(stop=reached), outcomes[rows.cell.method], report)
            if reached < group[0].stop:
                undone.append([rows._replace(start=reached) for rows in group])
        return undone + groups[len(report.outcomes) :]

    def _compare(self, rows: StoredRows, again: Outcomes, report: RerunReport) -> None:
        self.result.covered.append(rows)
        stored, now = rows.outcomes(), _failures(again)
        before = _failures(stored)
        if rows.cell.method not in self.continuous and is_continuous(stored):
            self.continuous.add(rows.cell.method)
        differences: list[tuple[DifferenceKind, Mismatch]] = [
            *(("changed", each) for each in self._mismatches(rows.cell, stored, again)),
            *(("no longer fails", Mismatch(before[n].message, n)) for n in _beyond(before, now)),
            *(("now fails", Mismatch(now[n].message, n)) for n in _beyond(now, before)),
        ]
        for kind, mismatch in differences:
            if self._validity.processors(rows.chunk.provenance) - {report.processor}:
                kind = "other processor"
            elif mismatch.is_negligible:
                continue
            is_failure = mismatch.name not in stored.targets | again.targets
            key = *rows.source, kind, is_failure or mismatch.name, mismatch.is_negligible
            if key not in self._first:
                scenario = self._plan.scenario(rows.cell.scenario).name
                place = f"{scenario}, replicate {mismatch.replicate}"
                self._first[key] = Difference(kind, rows, mismatch, place, again, report.processor)

    def _varying(self, difference: Difference) -> set[str]:
        """Run a replicate some more times, and name whatever differs from its first new run.

        The study is loaded afresh, another replicate goes first, and the methods go in their usual
        order. So anything that is kept between calls shows up.
        """
        rows, mismatch = difference.rows, difference.mismatch
        start, method = mismatch.replicate, rows.cell.method
        job = self._job([rows._replace(start=start, stop=start + 1)])
        other = start - 1 if start > rows.chunk.start else start + 1
        before = self._job([rows._replace(start=other, stop=other + 1)])
        jobs = [before, *[job] * (_DISCRETE_REPEATS if mismatch.is_discrete else _REPEATS)]
        if self._plan.functions.shared:
            cells = self._plan.cells[rows.cell.scenario]
            jobs[1] = dataclasses.replace(job, cells=cells)
        report = self._pool.call(Rerun(jobs, math.inf, secrets.token_hex(4), restarts_r=True))
        if isinstance(report, Death) or report.error:
            raise CannotRecheck(_cause(report))
        first, names = difference.again.between(start, start + 1), set()
        for outcomes in (each[method] for each in report.outcomes[1:]):
            differing = self._mismatches(rows.cell, first, outcomes)
            names |= {each.name for each in differing if not each.is_negligible}
            names |= {mismatch.name} if _failures(outcomes) else set()
        return names

    def _mismatches(self, cell: Cell, first: Outcomes, second: Outcomes) -> Iterator[Mismatch]:
        count = self.result.work.plan.count(cell.scenario, cell.method)
        return mismatches(first, second, lambda: self._sample(cell, count), count)

    def _job(self, group: list[StoredRows]) -> Job:
        """The methods go in reverse, which shows up one that changes what another uses."""
        first, faults = group[0], {}
        for rows in (rows for rows in group if rows.chunk.failed):
            failures = _failures(chunks.to_outcomes(rows.chunk)).items()
            if fatal := {row: note.halt for row, note in failures if note.halt}:
                faults[rows.cell.method] = Faults(fatal)
        cells = {rows.cell.method: rows.cell.key for rows in reversed(group)}
        return Job(self._plan.scenario(first.cell.scenario), cells, first.start, first.stop, faults)


def _cause(report: RerunReport | Death) -> str:
    if isinstance(report, Death):
        return "running them again ended a worker"
    return f"running them again gave an error ({report.error})"


def _data_of(rows: StoredRows) -> tuple[object, ...]:
    """Rows of several methods that have this in common make one job, and share its data."""
    return rows.source[0], rows.cell.scenario, rows.start, rows.stop


def _sample_of(cell: Cell, count: int) -> Outcomes:
    """Some of a cell's stored rows, one after another."""
    sample: list[Outcomes] = []
    for start, stop, chunk in cell.checkable(count)[:_SAMPLE_CHUNKS]:
        rows, at = chunks.to_outcomes(chunk).between(start, stop), sample[-1].stop if sample else 0
        sample.append(Outcomes(at, at + len(rows), rows.targets, [], rows.elements))
    return concatenate(sample)


def _failures(outcomes: Outcomes) -> dict[int, Note]:
    """The replicates on which the method failed altogether, with the note of each."""
    notes = (note for note in outcomes.notes if note.kind == "failure" and note.target is None)
    return {replicate: note for note in notes for replicate in note.replicates}


def _beyond(failures: dict[int, Note], others: dict[int, Note]) -> list[int]:
    """The replicates that only the first has. A timeout depends on the machine, and is left out."""
    own = {row: note.halt for row, note in failures.items() if row not in others}
    return [row for row, halt in own.items() if not (halt and halt.kind == "timeout")]
