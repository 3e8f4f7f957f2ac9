"""`--reuse`: keeping stored work although something that it depends on has changed.

The work is kept only if all that is run again of it comes out the same. A note then says that it
holds for the present dependencies too, so later runs need no flag until the next change.
"""

from typing import NamedTuple

from simstudy._compute.computer import Computer
from simstudy._errors import StudyError, listed
from simstudy._freshness.causes import changes, passed_over
from simstudy._freshness.recheck.recheck import CannotRecheck, Difference, Rechecked, recheck
from simstudy._freshness.recheck.spot_check import MINUTE, first_pass_seconds, on_other_processor
from simstudy._freshness.record.dependencies import CODE
from simstudy._freshness.record.run_record import by_method
from simstudy._freshness.record.validity import Validity
from simstudy._plan.plan import Plan
from simstudy._store.chunks import Provenance
from simstudy._store.notes import Accepted, Stale
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Work


class _Version(NamedTuple):
    """An earlier state of what a method's work depends on. Its work stands or falls together."""

    changes: tuple[str, ...]  # in words
    digests: tuple[str, ...]  # that the changed things had, and the run of any stale work


def reuse(plan: Plan, wanted: StoredPlan, computer: Computer) -> None:
    """Accept whatever passed-over work would fill a gap and passes the test, the nearest first."""
    validity, tried = computer.validity, set[Provenance]()
    while nearest := _nearest_versions(plan, wanted, validity, tried):
        provenances = {
            provenance for _, of_version in nearest.values() for provenance in of_version
        }
        tried |= provenances
        work, pool = Work(wanted, validity.store, provenances.__contains__), computer.pool_for(plan)
        try:
            limit = first_pass_seconds(work)
            result = recheck(plan, work, pool, validity, first_pass=limit, further=MINUTE)
        except CannotRecheck as error:
            computer.progress.tell(f"no work is reused, as {error}")
            return
        for method, (version, of_version) in nearest.items():
            what, changed = plan.functions.methods[method].what, listed(version.changes, 3)
            if cause := _cause_of_refusal(method, result, validity):
                computer.progress.tell(
                    f"{changed}, and the work of {what} is not reused, as {cause}"
                )
                continue
            _accept(plan, computer, of_version, result)
            computer.progress.tell(
                f"{changed}, but {what} gives the same answers, so its work is reused; the test "
                f"{result.coverage(method)}"
            )


def _nearest_versions(
    plan: Plan, wanted: StoredPlan, validity: Validity, tried: set[Provenance]
) -> dict[str, tuple[_Version, set[Provenance]]]:
    """For each method, the work that would fill a gap and differs least from the present."""
    versions: dict[str, dict[_Version, set[Provenance]]] = {}
    for provenance in {
        provenance for each in passed_over(wanted, validity) for provenance in each
    } - tried:
        if validity.has_record(provenance):
            judgement = validity.judge(provenance)
            digests = [judgement.dependencies[name] for name in sorted(judgement.changed)]
            digests += [provenance.run] if validity.is_stale(provenance) else []
            version = _Version(tuple(changes(plan, provenance, validity)), tuple(digests))
            versions.setdefault(provenance.method, {}).setdefault(version, set()).add(provenance)
    return {
        method: max(of_method.items(), key=lambda each: (-len(each[0].digests), max(each[1])))
        for method, of_method in sorted(versions.items())
    }


def _cause_of_refusal(method: str, result: Rechecked, validity: Validity) -> str | None:
    def matters(each: Difference) -> bool:
        return each.kind != "running time" and not each.mismatch.is_negligible

    own = [each for each in result.differences if each.rows.cell.method == method and matters(each)]
    for each in own:
        if each.kind == "now fails":
            return f"it now fails ({each.mismatch.name}) at {each.place}"
        if each.kind == "no longer fails":
            return f"it no longer fails at {each.place}"
        if each.kind != "other processor":
            return f"{each.mismatch.name} comes out differently at {each.place}"
    if own:
        raise StudyError(
            f"--reuse cannot test the stored work here: {on_other_processor(own[0], validity)}. "
            "Give --reuse on a processor of that kind, or leave it out to compute the work again"
        )
    if not any(rows.cell.method == method for rows in result.covered):
        return "none of it could be run again"
    return None


def _accept(
    plan: Plan, computer: Computer, provenances: set[Provenance], result: Rechecked
) -> None:
    validity, method = computer.validity, min(provenances).method
    read = by_method(result.reads, plan.labels)[method]
    models = {
        chunk.provenance: plan.grid.model(cell.scenario)
        for cell, _ in result.work.cells()
        for chunk in cell.chunks
    }
    notes = {}
    for provenance in provenances:
        now = plan.dependencies[models[provenance], method] | read
        # A file that the test did not reach may still be read in other replicates.
        before, changed, *_ = validity.judge(provenance)
        kept = {
            name: value for name, value in (before | changed).items() if not name.startswith(CODE)
        }
        words = changes(plan, provenance, validity)
        notes[validity.name(provenance)] = Accepted(validity.name(provenance), kept | now, words)
    for note in notes.values():
        computer.journal.note(note)
    for run in sorted(
        {provenance.run for provenance in provenances if validity.is_stale(provenance)}
    ):
        computer.journal.note(Stale(run, method, is_stale=False))
