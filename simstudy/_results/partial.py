"""The figures so far of a run that is going on or has stopped. No user code is run for them."""

from pathlib import Path

from simstudy._checks import function_name
from simstudy._errors import StudyError
from simstudy._freshness.record.validity import Validity
from simstudy._measures.table import NEED_ROWS
from simstudy._results.publish import cell_warnings, dependencies_in_manifest, write_tables
from simstudy._store import manifest
from simstudy._store.shards import missing_shards
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Work


def write_partial(plan: StoredPlan, validity: Validity, folder: Path) -> None:
    """Write the tables and the manifest of what there is, into a folder of their own."""
    if "solved" in plan.description:
        raise StudyError("solve has no partial results; the same command goes on with its search")
    work = validity.work(plan)
    counts = _unbroken_counts(work)
    ours = {name: None for name in plan.study["measures"] if name in NEED_ROWS}
    wanted = [(work.cell(*place), count) for place, count in counts.items()]
    kinds = write_tables(folder, work, wanted, ours, cell_warnings(work))

    notes = [plan.stopped] if plan.stopped else []
    own = [m for m in plan.study["measures"] if m != function_name(m)]
    notes += [
        f"partial results run no code, so they lack {function_name(m).strip('<>')}" for m in own
    ]
    contents = plan.description | dependencies_in_manifest(work, validity)
    contents |= {
        "study": plan.study | {"measures": [m for m in plan.study["measures"] if m not in own]},
        "warnings": [*notes, *contents["warnings"]],
        "target_kinds": kinds,
        "partial": _in_words(work, counts),
        "shards": plan.shards and missing_shards(plan, work.missing(), plan.shards),
    }
    manifest.write(folder, contents)


def _unbroken_counts(work: Work) -> dict[tuple[int, str], int]:
    """For each cell that has any, how many of its first replicates are used.

    The fits that finish first are not a random sample, so nothing after a gap counts. The methods
    of a scenario get the same replicates, where their stored sums allow it.
    """
    counts = {}
    for scenario, methods in enumerate(work.plan.cells):
        wanted = {method: work.plan.count(scenario, method) for method in methods}
        own = {method: work.cell(scenario, method).unbroken(wanted[method]) for method in methods}
        for method in (method for method in methods if own[method]):
            # A method that is to have fewer replicates holds no other back.
            peers = (own[other] for other in methods if wanted[other] == wanted[method])
            common = min(filter(None, peers))
            counts[scenario, method] = work.cell(scenario, method).unbroken(common) or own[method]
    return counts


def _in_words(work: Work, counts: dict[tuple[int, str], int]) -> str:
    by_cell = [counts.get((cell.scenario, cell.method), 0) for cell, _ in work.cells()]
    span = (
        f"{min(by_cell):,}"
        if min(by_cell) == max(by_cell)
        else f"{min(by_cell):,} to {max(by_cell):,}"
    )
    bound = "at most " if work.plan.study["precision"] else ""
    return f"Partial results: {span} of {bound}{max(work.plan.counts):,} replicates"
