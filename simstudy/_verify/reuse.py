"""`--reuse`: keeping stored work although something that it rests on has changed.

The work is kept only if replicates from every scenario come out the same. A note then says that it
holds for the present basis too, so later runs need no flag until the next change.
"""

import itertools
import math
from typing import NamedTuple

from simstudy._compute.computer import Computer
from simstudy._errors import counted, listed
from simstudy._plan.causes import changes
from simstudy._plan.plan import Plan
from simstudy._store.basis import CODE, Basis
from simstudy._store.cells import overlap
from simstudy._store.notes import Accepted, Drew
from simstudy._store.pieces import Origin
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Work
from simstudy._verify.model_check import ModelCheck
from simstudy._verify.probes import MOST_SCENARIOS, Candidates, Probe
from simstudy._verify.rerun import CannotRerun, Finding, Rerunner

_LEAST_SECONDS, _SHARE = 5, 0.01  # for more than one replicate of each scenario
_MOST_REPLICATES = 200  # in a probe
_MOST_RUNS = 16
_MOST_FAILURES = 5


class _Version(NamedTuple):
    """An earlier state of what a method's work rests on. Its work stands or falls together."""

    method: str
    words: tuple[str, ...]  # for what has changed since
    digests: tuple[str, ...]  # that those things had


def reuse(plan: Plan, wanted: StoredPlan, computer: Computer) -> None:
    """Accept whatever passed-over work would fill a gap and passes the test, the nearest first."""
    tried: set[Origin] = set()
    while groups := _passed_over(plan, wanted, computer, tried):
        nearest = max(groups, key=lambda version: (-len(version.words), max(groups[version])))
        method, words, origins = nearest.method, nearest.words, groups[nearest]
        tried |= origins
        what, changed = plan.functions.methods[method].what, listed(words, 3)
        try:
            findings = _tested(plan, wanted, computer, origins)
        except CannotRerun as error:
            computer.progress.tell(f"{changed}, and the work of {what} is not reused, as {error}")
            continue
        reads: Basis = {k: v for each in findings for k, v in each.reads.items()}
        for name in {origin.basis for origin in origins}:
            old = computer.usable.validity.basis(name)
            now = {key: computer.usable.now(key) for key in old if not key.startswith(CODE)}
            computer.journal.note(Accepted(name, now | plan.bases[method] | reads, list(words)))
        replicates = counted(sum(len(each.again) for each in findings), "replicate")
        scenarios = counted(len({each.probe.cell.scenario for each in findings}), "scenario")
        computer.progress.tell(
            f"{changed}, but {what} gives the same answers on {replicates} in {scenarios}, so its "
            "work is reused"
        )


def _passed_over(
    plan: Plan, wanted: StoredPlan, computer: Computer, tried: set[Origin]
) -> dict[_Version, set[Origin]]:
    """The origins of work that would fill a gap."""
    usable, origins = computer.usable, set()
    for cell, count in usable.work(wanted).cells():
        gaps = cell.gaps(count)
        pieces = usable.store.pieces.get(cell.key, []) if gaps else []
        origins |= {p.origin for p in pieces if overlap(gaps, [(p.start, p.stop)])}
    groups: dict[_Version, set[Origin]] = {}
    for origin in origins - tried:
        words = changes(plan, origin, usable)
        if words and not usable.validity.is_stale(origin):
            basis = usable.validity.basis(origin.basis)
            digests = tuple(basis[name] for name in sorted(usable.validity.changed(origin.basis)))
            groups.setdefault(_Version(origin.method, tuple(words), digests), set()).add(origin)
    return groups


def _tested(
    plan: Plan, wanted: StoredPlan, computer: Computer, origins: set[Origin]
) -> list[Finding]:
    """Run some of this work again. Raises `CannotRerun` unless all of it comes out the same."""
    store, pool = computer.usable.store, computer.pool_for(plan, only_for_check=True)
    candidates = Candidates(plan, Work(wanted, store, origins.__contains__))
    wholes = _in_every_scenario(candidates)
    if not wholes:
        raise CannotRerun("no rows of it were kept with which to compare")
    seconds = max(_LEAST_SECONDS, _SHARE * candidates.seconds) / len(wholes)
    probes = [candidates.sized(whole, _MOST_REPLICATES, seconds) for whole in wholes]
    probes += itertools.islice(filter(None, map(_first_failure, wholes)), _MOST_FAILURES)

    used = {(probe.source[0], plan.data_keys[probe.cell.scenario]): probe for probe in wholes}
    drawn = [
        (note, used[note.run, key].cell.scenario)
        for note in store.notes(Drew)
        for key in note.numbers
        if (note.run, key) in used
    ]
    changed = ModelCheck(plan, pool, start_up=1).changed(drawn)
    if changed is None or any(changed.values()):
        raise CannotRerun("the model draws other data")
    rerunner = Rerunner(plan, pool, with_failures=True)
    findings = rerunner.run(probes, math.inf, start_up=1)
    rerunner.find_unsteady(findings, start_up=1)
    for finding in findings:
        differing = [*finding.differing.targets, *finding.changed_outputs]
        if differing:
            name = differing[0]
            raise CannotRerun(f"{name} comes out differently at {rerunner.place(finding, name)}")
        if finding.failure:
            raise CannotRerun(f"it {finding.failure[1]} at {rerunner.place(finding)}")
    return findings


def _in_every_scenario(candidates: Candidates) -> list[Probe]:
    """A probe in each scenario, and one from each run. Both are limited for a very large study."""
    scenarios: set[int] = set()
    runs: set[str] = set()
    found = []
    for probe in candidates.in_turns():
        is_new_run = probe.source[0] not in runs and len(runs) < _MOST_RUNS
        is_new_scenario = probe.cell.scenario not in scenarios and len(scenarios) < MOST_SCENARIOS
        if is_new_run or is_new_scenario:
            found.append(probe)
            scenarios.add(probe.cell.scenario)
            runs.add(probe.source[0])
    return found


def _first_failure(probe: Probe) -> Probe | None:
    """An edit is often meant to mend a failure, which a sample of replicates could miss."""
    notes = probe.stored().notes if probe.piece.failed else []
    first = min((note.replicates[0] for note in notes if note.kind == "failure"), default=None)
    return None if first is None else probe._replace(start=first, stop=first + 1)
