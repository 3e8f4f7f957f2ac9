"""Making sure that all of a run's work has read the same files.

The workers of a cluster have their own copies, and a file may be edited while a long run goes on.
"""

from simstudy._code.inputs import shown
from simstudy._compute.worker.jobs import Report
from simstudy._errors import RunError
from simstudy._plan.plan import Plan
from simstudy._plan.rests_on import Present
from simstudy._store.basis import ABSENT, FILE, LIBRARY, LISTING, R_PACKAGE, Basis
from simstudy._store.work import UsableWork


def check_worker(plan: Plan, report: Report, worker: str, usable: UsableWork) -> None:
    """Raise if a cluster's worker has read a file that differs from the one here."""
    ours: Basis = {}
    for function in plan.functions:
        ours |= plan.functions.read_on_loading(function)
    # A file that is read on loading may have another path there, so only the contents count.
    theirs_alone = [
        k for k, digest in _files(report.read_on_loading) if digest not in ours.values()
    ]
    ours_alone = [k for k, digest in _files(ours) if digest not in report.read_on_loading.values()]
    if theirs_alone and ours_alone:
        raise differs_on_worker(theirs_alone[0], worker)
    for reads in (reads for job in report.done for reads in job.reads.values()):
        usable.take_as_present(reads)
        for name, digest in _files(reads):
            if digest != usable.now(name) and not usable.validity.is_own_file(name):
                raise differs_on_worker(name, worker, is_absent=digest == ABSENT)
        for name, version in reads.items():
            if name.startswith((LIBRARY, R_PACKAGE)) and version != usable.now(name):
                raise RunError(
                    f"the worker at {worker} has another version of {name.partition(':')[2]} "
                    f"({version}, here {usable.now(name)}); install the same versions everywhere"
                )


def differs_on_worker(name: str, worker: str, *, is_absent: bool = False) -> RunError:
    file = shown(name.removeprefix(FILE))
    fault = f"lacks {file}" if is_absent else f"has a copy of {file} that differs from the one here"
    return RunError(f"the worker at {worker} {fault}; every worker needs the same data files")


def check_unchanged(bases: list[Basis], present: Present, usable: UsableWork) -> None:
    """Raise if a file in these bases, of the work that a run has just done, has changed since."""
    entries = {entry for basis in bases for entry in basis.items()}
    for name, digest in sorted(entries):
        if name.startswith((FILE, LISTING, LIBRARY, R_PACKAGE)) and not usable.validity.is_own_file(
            name
        ):
            now = present.looked_up(name)
            if digest != usable.now(name) or now not in (digest, ABSENT):
                raise RunError(
                    f"{shown(name.partition(':')[2])} changed during the run, so no results were "
                    "written; the same command computes again what rests on its old contents"
                )


def _files(basis: Basis) -> list[tuple[str, str]]:
    return [(name, digest) for name, digest in basis.items() if name.startswith(FILE)]
