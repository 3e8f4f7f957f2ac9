"""`simstudy verify`: running the stored replicates of some results again, for a given time."""

import contextlib
import dataclasses
import itertools
import math
import time
from collections.abc import Iterator, Sized
from dataclasses import dataclass, field
from pathlib import Path

from simstudy._compute.pools.pool import Pool
from simstudy._compute.pools.workers import Workers
from simstudy._errors import RunError, StudyError, counted, listed
from simstudy._plan.causes import changes
from simstudy._plan.description import rebuilt_plan
from simstudy._plan.plan import Plan
from simstudy._results import load_finished
from simstudy._store import manifest, stored_plan
from simstudy._store.pieces import Origin
from simstudy._store.store import Store
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import UsableWork, Work
from simstudy._verify.probes import Candidates, Probe
from simstudy._verify.rerun import CannotRerun, Finding, Rerunner

_TASK_SECONDS = 0.3
_MOST_LINES = 10


@dataclass
class Verified:
    """What was covered, and a line for each kind of difference. `remarks` are no fault."""

    coverage: str = ""
    differences: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def verify(folder: Path, seconds: float, workers: Workers) -> Verified:
    """Spread the time over every method, scenario and run. Nothing in the folder is changed."""
    deadline = time.monotonic() + seconds
    results = load_finished(folder)
    plan = rebuilt_plan(results.manifest, folder)
    published, store = stored_plan.read(folder, stored_plan.PUBLISHED), Store(folder)
    if published is None:
        raise StudyError(f"{folder} has no work of this release to verify; run the study again")
    origins = {Origin(*origin) for origin in published.origins}
    work = Work(_renumbered(published, plan), store, origins.__contains__)
    candidates = Candidates(plan, work)

    found = Verified()
    found.differences += [
        f"{file} is damaged" for file in manifest.damaged(folder, results.manifest)
    ]
    if work.missing():
        found.differences.append("some of the work that the results rest on is damaged or missing")
    usable = UsableWork(store, plan.present(store))
    changed = [words for origin in sorted(origins) for words in changes(plan, origin, usable)]
    found.remarks += [f"since the run, {words}" for words in dict.fromkeys(changed)][:_MOST_LINES]

    with contextlib.closing(workers.pool(plan, print)) as pool:
        rerunner = Rerunner(plan, pool, with_failures=True)
        try:
            covered, differing = _run(candidates, rerunner, pool, deadline)
        except CannotRerun as error:
            raise RunError(f"the results could not be verified, as {error}") from None
    _tell_differences(found, differing, rerunner)
    found.coverage = _coverage(covered, candidates, work)
    return found


def _renumbered(published: StoredPlan, plan: Plan) -> StoredPlan:
    """The published cells, in the scenarios of the rebuilt plan. Those of `solve` differ."""
    stored = {
        tuple(levels[scenario] for levels in published.labels.values()): scenario
        for scenario in range(len(published.cells))
    }
    places = [stored.get(tuple(plan.grid.labels(n).values())) for n in range(len(plan.grid))]
    return dataclasses.replace(
        published,
        cells=[{} if place is None else published.cells[place] for place in places],
        counts=[0 if place is None else published.counts[place] for place in places],
        alphas=[plan.alpha(number) for number in range(len(places))],
    )


def _probes(candidates: Candidates) -> Iterator[Probe]:
    """One replicate of every run, method and scenario, then more of each, until all are done."""
    left = [candidates.at(probe.source, probe.cell.scenario) for probe in candidates.in_turns()]
    for size in (4**power for power in itertools.count()):
        for rest in left:
            whole = rest.pop()
            most = max(int(_TASK_SECONDS / candidates.cost(whole.last(1)) * 10), 1)
            probe = whole.last(min(size, most))
            if probe.start > whole.start:
                rest.append(whole._replace(stop=probe.start))
            yield probe
        left = [rest for rest in left if rest]
        if not left:
            return


def _run(
    candidates: Candidates, rerunner: Rerunner, pool: Pool, deadline: float
) -> tuple[list[Probe], list[Finding]]:
    """The probes that were run by the deadline, and the findings of those that differ."""
    waiting = _probes(candidates)
    out: dict[int, list[Probe]] = {}  # by the id of their task
    covered: list[Probe] = []
    differing: list[Finding] = []
    is_exhausted = False
    while out or not (is_exhausted or (covered and time.monotonic() > deadline)):
        is_in_time = time.monotonic() < deadline or not (covered or out)
        while is_in_time and not is_exhausted and pool.has_room(quick=False):
            batch, seconds = [], 0.0
            for probe in waiting:
                batch.append(probe)
                seconds += candidates.cost(probe)
                if seconds > _TASK_SECONDS:
                    break
            else:
                is_exhausted = True
            task = rerunner.task(batch, math.inf, start_up=0)
            out[id(task)] = batch
            pool.submit(task)
        for task, answer in pool.collect():
            findings = rerunner.findings(out.pop(id(task)), answer)
            covered += [each.probe for each in findings]
            differing += [each for each in findings if any(each.differing) or each.failure]
    rerunner.find_unsteady(differing, start_up=1)
    return covered, differing


def _tell_differences(found: Verified, differing: list[Finding], rerunner: Rerunner) -> None:
    places: dict[str, list[str]] = {}
    for finding in differing:
        method = f"method {finding.probe.cell.method!r}"
        for name in (*finding.differing.targets, *finding.changed_outputs):
            places.setdefault(f"{method} differs in {name}", []).append(
                rerunner.place(finding, name)
            )
        if finding.failure:
            places.setdefault(f"{method} {finding.failure[1]}", []).append(rerunner.place(finding))
        for name in finding.unrepeatable_outputs:
            remark = f"the output {name!r} of {method} differs each time, and is not compared"
            found.remarks += [] if remark in found.remarks else [remark]
    for what, where in list(places.items())[:_MOST_LINES]:
        more = f", and in {counted(len(where) - 1, 'more place')}" if where[1:] else ""
        found.differences.append(f"{what} at {where[0]}{more}")


def _coverage(covered: list[Probe], candidates: Candidates, work: Work) -> str:
    results = sum(probe.stop - probe.start for probe in covered)
    wanted = sum(count for _, count in work.cells())
    shares: dict[str, tuple[Sized, Sized]] = {
        "method": ({p.cell.method for p in covered}, candidates.scenarios),
        "scenario": (
            {p.cell.scenario for p in covered},
            set().union(*candidates.scenarios.values()),
        ),
        "run": ({p.source[0] for p in covered}, {run for run, _ in candidates.sources}),
    }
    parts = [
        f"{len(done):,} of {counted(len(all_), noun)}" for noun, (done, all_) in shares.items()
    ]
    kept = "; only a few rows are kept beside sums" if work.plan.unit else ""
    return f"ran {results:,} of {counted(wanted, 'result')} again, from {listed(parts)}{kept}"
