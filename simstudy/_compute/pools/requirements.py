"""Making sure that the workers of a cluster have the same files and libraries as this machine."""

from pathlib import Path

from simstudy._compute.worker.jobs import TaskReport
from simstudy._errors import RunError
from simstudy._freshness.record import files, modules
from simstudy._freshness.record.dependencies import (
    FILE,
    LIBRARY,
    PACKAGE,
    Current,
    of_kind,
    subject,
)
from simstudy._freshness.record.files import ABSENT
from simstudy._plan.plan import Plan


class Requirements:
    """What a worker on another machine must have before it starts on a plan.

    That is the same simstudy, libraries and declared inputs. This is made where the command runs,
    and is sent to each worker to be checked there.
    """

    def __init__(self, plan: Plan) -> None:
        installed = plan.modules("installed")
        self._shipped = sorted(m for m in installed if modules.is_ours(m.partition(".")[0]))
        planned = plan.current().known
        self._libraries = {k: v for k, v in planned.items() if k.startswith((LIBRARY, PACKAGE))}
        self._engine, self._folders = self._engine_here(), plan.folders
        self._declared = of_kind(FILE, plan.declared)

    def check(self, worker: str) -> None:
        """Raise unless this machine meets them. `worker` is its address."""
        here = Current({}, self._folders)
        for name, version in self._libraries.items():
            if here(name) != version:
                raise _other_version(subject(name), here(name), version, worker)
        if self._engine_here() != self._engine:
            raise _other_version(modules.ENGINE, self._engine_here(), self._engine, worker)
        # The declared files are sought beside the study, or else in the worker's own folder.
        for name, expected in self._declared.items():
            places = self._folders.path(name), Path(files.shown(name))
            digest = files.digest(next((p for p in places if p.exists()), places[0]))
            if digest != expected:
                raise _other_file(FILE + name, worker, is_absent=digest == ABSENT)

    def _engine_here(self) -> str:
        """A digest of simstudy's own code, and of the built-in methods that the study uses."""
        shipped = (modules.shipped_code(module).digest[:6] for module in self._shipped)
        return "-".join([modules.engine_digest(), *shipped])


def check_worker(plan: Plan, report: TaskReport, current: Current) -> None:
    """Raise if a worker on another machine has used a file or library that differs from ours."""
    for reader, read in report.reads.items():
        on_loading = of_kind(FILE, plan.functions.reads.get(reader, {})).values()
        for name, theirs in read.items():
            ours = current(name)
            # A file that is read on loading may have another path there, so its contents decide.
            if theirs == ours or (ours == ABSENT and (not on_loading or theirs in on_loading)):
                continue
            if name.startswith(FILE):
                raise _other_file(name, report.sender, is_absent=theirs == ABSENT)
            raise _other_version(subject(name), theirs, ours, report.sender)


def _other_version(library: str, theirs: str, ours: str, worker: str) -> RunError:
    return RunError(
        f"the worker at {worker} has another version of {library} ({theirs}, here {ours}); "
        "install the same versions everywhere"
    )


def _other_file(name: str, worker: str, *, is_absent: bool = False) -> RunError:
    file = subject(name)
    fault = f"lacks {file}" if is_absent else f"has a copy of {file} that differs from the one here"
    return RunError(f"the worker at {worker} {fault}; every worker needs the same data files")
