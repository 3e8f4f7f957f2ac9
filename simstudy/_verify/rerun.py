"""Running probes again, and finding out what a difference means.

Code that gives the same answer twice, but not the stored one, has changed in some way that no
record shows. Code that does not give the same answer twice is not repeatable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from simstudy._compute.pools.pool import Death, Pool
from simstudy._compute.worker.jobs import Faults, Job
from simstudy._compute.worker.limit import TOO_SLOW
from simstudy._compute.worker.simulate import GIVEN_UP, KILLED
from simstudy._errors import RunError, StudyError
from simstudy._measures.outcomes import Outcomes
from simstudy._plan.plan import Plan
from simstudy._store.basis import Basis
from simstudy._verify.compare import Differences, differences
from simstudy._verify.probes import Probe
from simstudy._verify.tasks import RanAgain, Rerun

_DANGEROUS = (TOO_SLOW, KILLED, GIVEN_UP)  # failures that are never run again


class CannotRerun(Exception):
    """The replicates could not be run again. The message says why."""


@dataclass
class Finding:
    """How a probe came out, against its stored rows.

    `failure` has a replicate and words for it, if it now fails where it did not, or the reverse.
    `unsteady` has the targets and outputs that also differ between two new runs.
    """

    probe: Probe
    again: Outcomes
    reads: Basis
    differing: Differences
    failure: tuple[int, str] | None
    unsteady: set[str] = field(default_factory=set)

    @property
    def changed_targets(self) -> list[str]:
        return [name for name in self.differing.targets if name not in self.unsteady]

    @property
    def changed_outputs(self) -> list[str]:
        return [name for name in self.differing.outputs if name not in self.unsteady]

    @property
    def unrepeatable_targets(self) -> list[str]:
        return [name for name in self.differing.targets if name in self.unsteady]

    @property
    def unrepeatable_outputs(self) -> list[str]:
        return [name for name in self.differing.outputs if name in self.unsteady]


class Rerunner:
    """Runs probes on a pool. Stored failures are run again only `with_failures`."""

    def __init__(self, plan: Plan, pool: Pool, *, with_failures: bool = False) -> None:
        self._plan, self._pool, self._with_failures = plan, pool, with_failures

    def run(self, probes: Sequence[Probe], seconds: float, start_up: float) -> list[Finding]:
        """The findings of those probes that are reached in the time. See `Rerun` for `start_up`."""
        if not probes:
            return []
        try:
            answer = self._pool.call(self.task(probes, seconds, start_up))
        except (StudyError, RunError) as error:
            if type(error) is RunError:  # which is the pool's own
                raise
            raise CannotRerun(f"running them again gave an error ({error})") from None
        return self.findings(probes, answer)

    def task(self, probes: Sequence[Probe], seconds: float, start_up: float) -> Rerun:
        return Rerun(jobs=[*map(self._job, _together(probes))], seconds=seconds, start_up=start_up)

    def findings(self, probes: Sequence[Probe], answer: list[RanAgain] | Death) -> list[Finding]:
        """From what the `task` for these probes gave."""
        if isinstance(answer, Death):
            raise CannotRerun("running them again ended a worker")
        return [
            self._compared(
                probe, job.outcomes[probe.cell.method], job.reads.get(probe.cell.method, {})
            )
            for group, job in zip(_together(probes), answer, strict=False)
            for probe in group
        ]

    def find_unsteady(self, findings: Sequence[Finding], start_up: float) -> None:
        """Run one differing probe of each method once more, and mark what differs yet again."""
        differing = [each for each in findings if any(each.differing)]
        for method in dict.fromkeys(each.probe.cell.method for each in differing):
            own = [each for each in differing if each.probe.cell.method == method]
            first = max(
                own, key=lambda each: (len(each.differing.targets), len(each.differing.outputs))
            )
            probe = first.probe
            # Another replicate goes before it, to show up anything that is kept between calls.
            before = probe._replace(start=probe.piece.start, stop=probe.piece.start + 1)
            jobs = [self._job([before]), self._job([probe])]
            answer = self._pool.call(Rerun(jobs=jobs, seconds=math.inf, start_up=start_up))
            if isinstance(answer, Death):
                raise CannotRerun("running them again ended a worker")
            targets, outputs = differences(first.again, answer[-1].outcomes[method])
            for finding in own:
                finding.unsteady = {*targets, *outputs}

    def place(self, finding: Finding, name: str | None = None) -> str:
        """In words, where this target or output differed, or else where the failure was."""
        if name is None:
            replicate = finding.failure[0] if finding.failure else finding.probe.start
        else:
            replicate = (finding.differing.targets | finding.differing.outputs)[name]
        return f"{self._plan.scenario(finding.probe.cell.scenario).name}, replicate {replicate}"

    def _job(self, probes: list[Probe]) -> Job:
        """The methods go in reverse, which shows up one that changes what another uses."""
        scenario = probes[0].cell.scenario
        methods = {probe.cell.method for probe in probes}
        cells = {k: v for k, v in reversed(self._plan.cells[scenario].items()) if k in methods}
        skipped = {
            probe.cell.method: self._skipped(probe) for probe in probes if probe.piece.failed
        }
        faults = {method: Faults(fatal) for method, fatal in skipped.items() if fatal}
        return Job(self._plan.scenario(scenario), cells, probes[0].start, probes[0].stop, faults)

    def _skipped(self, probe: Probe) -> dict[int, str]:
        failures = _failures(probe.stored())
        if not self._with_failures:
            return failures
        return {row: why for row, why in failures.items() if why.startswith(_DANGEROUS)}

    def _compared(self, probe: Probe, again: Outcomes, reads: Basis) -> Finding:
        stored = probe.stored()
        before, now = _failures(stored), _failures(again)
        changes = [(row, f"now fails ({why})") for row, why in now.items() if row not in before]
        changes = [(row, words) for row, words in changes if TOO_SLOW not in words]
        changes += [(row, "no longer fails") for row in before if row not in now]
        return Finding(probe, again, reads, differences(stored, again), min(changes, default=None))


def _together(probes: Sequence[Probe]) -> list[list[Probe]]:
    """Probes of the same replicates by several methods make one job, and share its data."""
    jobs: dict[tuple[str, int, int, int], list[Probe]] = {}
    for probe in dict.fromkeys(probes):
        key = probe.piece.origin.run, probe.cell.scenario, probe.start, probe.stop
        jobs.setdefault(key, []).append(probe)
    return list(jobs.values())


def _failures(outcomes: Outcomes) -> dict[int, str]:
    """The replicates on which the method failed altogether, with the message of each."""
    notes = (note for note in outcomes.notes if note.kind == "failure" and note.target is None)
    return {replicate: note.message for note in notes for replicate in note.replicates}
