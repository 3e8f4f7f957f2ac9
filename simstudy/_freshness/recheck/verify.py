"""`simstudy verify`: running the stored replicates of some results again, for a given time."""

import contextlib
import dataclasses
from dataclasses import dataclass, field
from pathlib import Path

from simstudy._compute.pools.workers import Workers
from simstudy._compute.worker.task import Rerun
from simstudy._errors import RunError, StudyError
from simstudy._freshness.causes import changes
from simstudy._freshness.recheck.recheck import CannotRecheck, Difference, recheck
from simstudy._freshness.recheck.spot_check import on_other_processor
from simstudy._freshness.record.validity import Validity
from simstudy._plan.description import rebuilt_plan
from simstudy._plan.plan import Plan
from simstudy._results.results import load_finished
from simstudy._store import manifest, stored_plan
from simstudy._store.store import Store
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Work

_MOST_LINES = 10


@dataclass
class Verified:
    """What was covered, and a line for each kind of difference.

    `incomparable` has the differences that the kind of processor may explain. `remarks` are no
    fault.
    """

    coverage: str = ""
    differences: list[str] = field(default_factory=list)
    incomparable: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def verify(folder: Path, seconds: float, workers: Workers) -> Verified:
    """Spread the time over every method, scenario and run. Nothing in the folder is changed."""
    results = load_finished(folder)
    plan = rebuilt_plan(results.manifest, folder)
    published, store = stored_plan.read(folder, stored_plan.PUBLISHED), Store(folder)
    if published is None:
        raise StudyError(f"{folder} has no work of this release to verify; run the study again")
    work = Work.published(_renumbered(published, plan), store)
    verified = Verified()
    verified.differences += [
        f"{file} is damaged" for file in manifest.damaged(folder, results.manifest)
    ]
    if work.missing():
        verified.differences.append("some of the work behind the results is damaged or missing")
    validity = Validity(store, plan.current())
    changed = [
        line
        for provenance in sorted(work.provenances())
        for line in changes(plan, provenance, validity)
    ]
    verified.remarks += [f"note: {line}" for line in dict.fromkeys(changed)][:_MOST_LINES]

    with contextlib.closing(workers.pool(plan, print)) as pool:
        pool.call(Rerun([], 0, ""))  # so that starting a worker takes none of the time
        try:
            result = recheck(plan, work, pool, validity, first_pass=seconds, further=seconds)
        except CannotRecheck as error:
            raise RunError(f"the results could not be verified, as {error}") from None
    # Each kind of difference is told once for a method, however many runs show it.
    kinds = {
        (each.rows.cell.method, each.kind, each.mismatch.name, each.mismatch.is_negligible): each
        for each in reversed(result.differences)
    }
    for difference in list(kinds.values())[::-1]:
        _tell(verified, difference, validity)
    del verified.differences[_MOST_LINES:], verified.incomparable[_MOST_LINES:]
    verified.coverage = result.coverage()
    return verified


def _tell(verified: Verified, difference: Difference, validity: Validity) -> None:
    method, name = f"method {difference.rows.cell.method!r}", difference.mismatch.name
    if difference.kind == "other processor":
        lines = verified.remarks if difference.mismatch.is_negligible else verified.incomparable
        lines.append(on_other_processor(difference, validity))
    elif difference.kind == "running time":
        verified.remarks.append(f"the output {name!r} of {method} varies, as a running time does")
    elif difference.kind in ("now fails", "no longer fails"):
        verified.differences.append(f"{method} {difference.kind} ({name}) at {difference.place}")
    else:
        verified.differences.append(f"{method} differs in {name} at {difference.place}")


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
        labels=plan.grid.columns(),
    )
