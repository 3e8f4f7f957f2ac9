"""Making sure that all of a run's work rests on the same files and libraries.

The workers of a cluster have their own copies, and a file may be edited while a long run goes on.
"""

import dataclasses
from pathlib import Path

from simstudy._code import imports, inputs, libraries
from simstudy._code.inputs import shown
from simstudy._compute.worker.jobs import Report
from simstudy._compute.worker.task import Compute
from simstudy._errors import RunError
from simstudy._plan.plan import Plan
from simstudy._plan.rests_on import Present
from simstudy._store.basis import ABSENT, FILE, LIBRARY, LISTING, R_PACKAGE, Basis
from simstudy._store.work import UsableWork


class Requirements:
    """What a worker on another machine must have before it starts on a plan.

    That is the same simstudy, libraries and declared inputs. This is made where the command runs,
    and is sent to each worker to be checked there.
    """

    def __init__(self, plan: Plan) -> None:
        installed = plan.modules("installed")
        shipped = [module for module in installed if imports.is_ours(module.partition(".")[0])]
        self._modules = [Compute.__module__, *sorted(shipped)]
        self._libraries = [libraries.PYTHON, *libraries.needed_by({"numpy", *installed})]
        self._versions = self._versions_here()
        self._folders = plan.folders
        self._declared = plan.declared

    def check(self, worker: str) -> None:
        """Raise unless this machine meets them. `worker` is its address."""
        for name, version in self._versions_here().items():
            if version != self._versions[name]:
                library = imports.ENGINE if name in self._modules else name
                raise _other_version(library, version, self._versions[name], worker)
        # The declared files are sought beside the study, or else in the worker's own folder.
        folders = dataclasses.replace(self._folders, earlier=[Path.cwd()])
        for name, expected in _files(self._declared):
            digest = inputs.digest(folders.path(name.removeprefix(FILE)))
            if digest != expected:
                raise _other_file(name, worker, is_absent=digest == ABSENT)

    def _versions_here(self) -> dict[str, str]:
        """Of each library, and for simstudy's own modules a digest of their code."""
        code = {module: imports.shipped_code(module).digest[:12] for module in self._modules}
        return {name: libraries.version(name) for name in self._libraries} | code


def check_worker(plan: Plan, report: Report, usable: UsableWork) -> None:
    """Raise if a worker on another machine has used a file or library that differs from ours."""
    worker = report.sender
    ours: Basis = {}
    for function in plan.functions:
        ours |= plan.functions.read_on_loading(function)
    # A file that is read on loading may have another path there, so only the contents count.
    theirs_alone = [
        k for k, digest in _files(report.read_on_loading) if digest not in ours.values()
    ]
    ours_alone = [k for k, digest in _files(ours) if digest not in report.read_on_loading.values()]
    if theirs_alone and ours_alone:
        raise _other_file(theirs_alone[0], worker)
    for reads in (reads for job in report.done for reads in job.reads.values()):
        usable.take_as_present(reads)
        for name, digest in _files(reads):
            if digest != usable.now(name) and not usable.validity.is_own_file(name):
                raise _other_file(name, worker, is_absent=digest == ABSENT)
        for name, version in reads.items():
            if name.startswith((LIBRARY, R_PACKAGE)) and version != usable.now(name):
                raise _other_version(name.partition(":")[2], version, usable.now(name), worker)


def _other_version(library: str, theirs: str, ours: str, worker: str) -> RunError:
    return RunError(
        f"the worker at {worker} has another version of {library} ({theirs}, here {ours}); "
        "install the same versions everywhere"
    )


def _other_file(name: str, worker: str, *, is_absent: bool = False) -> RunError:
    file = shown(name.removeprefix(FILE))
    fault = f"lacks {file}" if is_absent else f"has a copy of {file} that differs from the one here"
    return RunError(f"the worker at {worker} {fault}; every worker needs the same data files")


def check_unchanged(bases: list[Basis], present: Present, usable: UsableWork) -> None:
    """Raise if a file in these bases, of the work that a run has just done, has changed since."""
    entries = {entry for basis in bases for entry in basis.items()}
    for name, digest in sorted(entries):
        can_change = name.startswith((FILE, LISTING, LIBRARY, R_PACKAGE))
        if can_change and not usable.validity.is_own_file(name):
            now = present.looked_up(name)
            if digest != usable.now(name) or now not in (digest, ABSENT):
                raise RunError(
                    f"{shown(name.partition(':')[2])} changed during the run, so no results were "
                    "written; the same command computes again what rests on its old contents"
                )


def _files(basis: Basis) -> list[tuple[str, str]]:
    return [(name, digest) for name, digest in basis.items() if name.startswith(FILE)]
