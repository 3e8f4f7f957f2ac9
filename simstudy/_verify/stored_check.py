"""The spot check of work that earlier runs have stored, before it is used.

Records show most changes. This is the backstop for the rest, such as an environment variable or a
file that compiled code reads. Work that the present code no longer gives is *stale*. A note says
so, and later runs pass it over until the same replicates come out as stored again.
"""

import dataclasses
import math

from simstudy._compute.computer import Computer
from simstudy._errors import counted
from simstudy._plan.plan import Plan
from simstudy._publish.publish import cell_warnings
from simstudy._store.notes import Drew, Tested
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Work
from simstudy._verify import sampling
from simstudy._verify.model_check import ModelCheck
from simstudy._verify.probes import Candidates, Probe, Source
from simstudy._verify.remarks import Remarks
from simstudy._verify.rerun import Finding, Rerunner

_UNSEEN = "though no record shows a change (it may be in the environment, or in a file read unseen)"


class StoredCheck:
    """Checks the work of every run that a plan would use, and notes what of it is stale."""

    def __init__(
        self, plan: Plan, wanted: StoredPlan, computer: Computer, remarks: Remarks
    ) -> None:
        self._plan, self._wanted, self._computer, self._remarks = plan, wanted, computer, remarks
        self._usable = computer.usable
        self._scenario_of = {key: scenario for scenario, key in enumerate(plan.data_keys)}
        self._suspects: dict[str, int] = {}  # for each method, a scenario in which work was stale
        self._probed: dict[Source, set[int]] = {}

    def run(self, *, has_work: bool) -> None:
        """`has_work` says that the run will need its workers in any case."""
        if not self._usable.store.pieces:
            return
        in_use, stale_before = self._in_use(), self._usable.validity.stale
        if not (in_use.scenarios or (stale_before and has_work)):
            return
        self._pool = self._computer.pool_for(self._plan, only_for_check=not has_work)
        self._rerunner = Rerunner(self._plan, self._pool)
        self._budget = sampling.Budget.for_stored_work(in_use.seconds / self._pool.workers)
        if not self._check_draws(in_use):
            return
        if self._suspects:
            in_use = self._in_use()
        most = min(max(max(self._wanted.counts) // 20, 2), 32)
        sample = sampling.chosen(in_use, self._budget, most)
        self._remarks.left_out(self._plan, in_use, sample)
        self._check_methods(sample.probes, sum(self._budget), in_use)
        self._tell_coverage(in_use)
        if stale_before and self._usable.work(self._wanted).missing():
            self._test_again(stale_before)
        while self._suspects and self._check_suspects():
            pass

    def _in_use(self) -> Candidates:
        """Without the methods that are known not to be repeatable, which would always differ."""
        work, validity = self._usable.work(self._wanted), self._usable.validity
        warnings = cell_warnings(work, validity)
        warned = {key for key, texts in warnings.items() if "is not repeatable" in "".join(texts)}
        hopeless = {cell.method for cell, _ in work.cells() if cell.key in warned} if warned else ()
        draws = self._usable.store.notes(Drew) if self._plan.functions.setup else []
        setup_seconds = max((note.seconds for note in draws), default=0.0)
        return Candidates(self._plan, work, lambda o: o.method not in hopeless, setup_seconds)

    def _check_draws(self, in_use: Candidates) -> bool:
        """Compare the model's first draws with each run's.

        Returns False if it is not repeatable.
        """
        used = {
            (run, s) for run, method in in_use.sources for s in in_use.scenarios_of((run, method))
        }
        pairs = [
            (note, scenario)
            for note in self._usable.store.notes(Drew)
            if note.seconds <= self._budget.first
            for scenario in map(self._scenario_of.get, note.numbers)
            if scenario is not None and (note.run, scenario) in used
        ]
        changed = ModelCheck(self._plan, self._pool, self._budget.first).changed(pairs)
        if changed is None:
            self._remarks.cannot_check("the model is not repeatable")
            return False
        stale = {run: scenario for (run, scenario), differs in reversed(changed.items()) if differs}
        for run, scenario in stale.items():
            key = self._plan.data_keys[scenario]
            note = Tested(
                run,
                method=None,
                scenario=key,
                start=0,
                stop=1,
                is_stale=True,
                affects=[(run, None)],
            )
            self._computer.journal.note(note)
            if not self._suspects:
                self._remarks.note(
                    "the model no longer draws the data of the stored results (at "
                    f"{self._plan.scenario(scenario).name}), {_UNSEEN}"
                )
            self._suspects = dict.fromkeys(self._plan.functions.methods, scenario)
        return True

    def _check_methods(self, probes: list[Probe], seconds: float, in_use: Candidates) -> None:
        findings = self._rerunner.run(probes, seconds, self._budget.first)
        self._rerunner.find_unsteady(findings, self._budget.first)
        self._remarks.take(self._plan, findings, self._rerunner, self._pool)
        for finding in findings:
            self._probed.setdefault(finding.probe.source, set()).add(finding.probe.cell.scenario)
        stale = {each.probe.source: each for each in reversed(findings) if each.changed_targets}
        for finding in stale.values():
            self._mark_stale(finding, in_use)

    def _mark_stale(self, finding: Finding, in_use: Candidates) -> None:
        probe, (run, method) = finding.probe, finding.probe.source
        affects: list[tuple[str, str | None]] = [(run, method)]
        if method == self._plan.program.reference:  # whose rows are in the other methods' sums
            sources = set(in_use.sources)
            unchecked = {each for each, _ in sources if (each, method) not in sources}
            affects = [(each, None) for each in sorted({run, *unchecked})]
        key = self._plan.data_keys[probe.cell.scenario]
        note = Tested(run, method, key, probe.start, probe.stop, is_stale=True, affects=affects)
        self._computer.journal.note(note)
        if method not in self._suspects:
            self._suspects[method] = probe.cell.scenario
            target = finding.changed_targets[0]
            self._remarks.note(
                f"{self._plan.functions.methods[method].what} no longer gives its stored results "
                f"({target} at {self._rerunner.place(finding, target)}), {_UNSEEN}"
            )

    def _check_suspects(self) -> bool:
        """Where one run's work is stale, look at every other run's, however long that takes.

        Returns False if there was nothing more to look at.
        """
        in_use, probes = self._in_use(), []
        for source in (source for source in in_use.sources if source[1] in self._suspects):
            scenarios, suspect = in_use.scenarios_of(source), self._suspects[source[1]]
            scenario = suspect if suspect in scenarios else scenarios[0]
            if scenario not in self._probed.setdefault(source, set()):
                self._probed[source].add(scenario)
                probes.append(in_use.sized(in_use.at(source, scenario)[-1], 32, self._budget.more))
        self._check_methods(probes, math.inf, in_use)
        return bool(probes)

    def _test_again(self, tests: list[Tested]) -> None:
        """Stale work counts again if the replicates that showed it to be so now come out right."""
        store, validity = self._usable.store, self._usable.validity
        for test in (test for test in tests if test.scenario in self._scenario_of):
            scenario = self._scenario_of[test.scenario]
            if test.method is None:
                pairs = [(note, scenario) for note in store.notes(Drew) if note.run == test.run]
                changed = ModelCheck(self._plan, self._pool, self._budget.first).changed(pairs)
                is_sound = changed == {(test.run, scenario): False}
            elif test.method in self._plan.cells[scenario]:
                of_run = Work(self._wanted, store, lambda o: validity.fits(o.basis))
                cell = of_run.cell(scenario, test.method)
                probes = [
                    Probe(cell, piece, test.start, test.stop)
                    for piece in cell.pieces
                    if piece.kind == "rows" and piece.origin.run == test.run
                    if piece.start <= test.start and test.stop <= piece.stop
                ]
                findings = self._rerunner.run(probes[:1], math.inf, self._budget.first)
                is_sound = any(not (each.differing.targets or each.failure) for each in findings)
            else:
                continue
            if is_sound:
                self._computer.journal.note(dataclasses.replace(test, is_stale=False))
                self._remarks.note("work that was stale comes out as stored again, and is used")

    def _tell_coverage(self, in_use: Candidates) -> None:
        """A scenario is reached if every method that was checked at all was checked in it."""
        reached: dict[str, set[int]] = {}
        for (_, method), scenarios in self._probed.items():
            reached.setdefault(method, set()).update(scenarios)
        every = set().union(*in_use.scenarios.values())
        missed = set().union(*(in_use.scenarios[method] - reached[method] for method in reached))
        count = len(every - missed) if reached else 0
        runs, probed = {run for run, _ in in_use.sources}, {run for run, _ in self._probed}
        parts = []
        if count < len(every):
            parts.append(f"{count:,} of the {counted(len(every), 'scenario')}")
        if probed and probed < runs:
            parts.append(f"{len(probed):,} of the {counted(len(runs), 'run')}")
        if parts:
            self._remarks.note(
                f"the spot check of stored work reached {' and '.join(parts)}; `simstudy verify` "
                "checks more"
            )
