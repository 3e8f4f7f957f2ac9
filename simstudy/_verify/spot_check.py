"""Testing what the engine assumes of a user's code, by running a little of it again.

It assumes that a model and a method depend only on their arguments, on `rng`, and on what is
recorded in the basis of their work. Before the work, the model is drawn twice (`model_check.py`),
and stored work is compared with the present code (`stored_check.py`). After it, some of the new
replicates are run again.
"""

import time

from simstudy._code.inputs import shown
from simstudy._compute.computer import Computer
from simstudy._compute.pools.pool import OutOfTime
from simstudy._errors import listed
from simstudy._plan.plan import Plan
from simstudy._store.notes import Drew
from simstudy._store.shards import Shard
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import Span
from simstudy._verify import sampling
from simstudy._verify.model_check import ModelCheck
from simstudy._verify.probes import Candidates
from simstudy._verify.remarks import Remarks
from simstudy._verify.rerun import CannotRerun, Rerunner
from simstudy._verify.stored_check import StoredCheck

_DRAWS_A_SHARD = 4  # whose numbers are stored, as there may be a thousand shards


class SpotCheck:
    """The checks of one run. Their `remarks` go in its manifest."""

    def __init__(self, computer: Computer) -> None:
        self._computer, self._began = computer, time.perf_counter()
        self.remarks = Remarks(computer.journal, computer.progress.tell)
        self._model_is_repeatable = True
        self._draws: Drew | None = None

    def of_stored_work(self, plan: Plan, wanted: StoredPlan) -> None:
        """Pass over whatever stored work turns out to be stale."""
        usable = self._computer.usable
        check = StoredCheck(plan, wanted, self._computer, self.remarks)
        try:
            check.run(has_work=bool(self._computer.lacking(wanted)))
        except CannotRerun as error:
            self.remarks.cannot_check(str(error))
        bases = {origin.basis for origin in usable.work(wanted).origins()}
        gone = sorted(
            {shown(name) for each in bases for name in usable.validity.missing_files(each)}
        )
        if gone:
            self.remarks.warn(
                f"stored work read {listed(gone, 3)}, which is not there now and so cannot be "
                "compared; the work is kept"
            )

    def of_model(
        self, plan: Plan, wanted: StoredPlan, spans: list[Span], shard: Shard | None
    ) -> None:
        """Make sure that the model is repeatable, before these spans are computed."""
        journal, pool = self._computer.journal, self._computer.pool_for(plan)
        check = ModelCheck(plan, pool, sampling.Budget.for_new_work(0).first)
        processes = pool.workers * (shard.total if shard else 1)
        found = check.before_work((span.scenario for span in spans), max(wanted.counts), processes)
        self._model_is_repeatable = found.is_repeatable
        if found.was_too_slow:
            self.remarks.note(
                "the model was not checked before the work, as one draw takes too long"
            )
        for text in set(found.warnings.values()):
            for method in plan.functions.methods:
                at_fault = [s for s, own in found.warnings.items() if own == text]
                scenarios = [scenario for scenario in at_fault if method in plan.cells[scenario]]
                self.remarks.warn_of_cells(plan, method, scenarios, text)
        draws = list(found.first_draws.items())[: _DRAWS_A_SHARD if shard else None]
        numbers = {plan.data_keys[scenario]: values for scenario, values in draws}
        self._draws = Drew(journal.began.run, numbers if found.is_repeatable else {}, found.seconds)
        journal.note(self._draws, can_wait=True)

    def of_new_work(self, plan: Plan, wanted: StoredPlan) -> None:
        """Warn of any method that does not give again what it has just given."""
        computer = self._computer
        if not (computer.progress.done and self._model_is_repeatable):
            return
        run, work = computer.journal.began.run, computer.usable.work(wanted)
        setup_seconds = self._draws.seconds if self._draws and plan.functions.setup else 0.0
        candidates = Candidates(plan, work, lambda origin: origin.run == run, setup_seconds)
        budget = sampling.Budget.for_new_work(time.perf_counter() - self._began)
        sample = sampling.chosen(candidates, budget, min(max(max(wanted.counts) // 50, 2), 16))
        self.remarks.left_out(plan, candidates, sample)
        pool = computer.pool_for(plan)
        rerunner = Rerunner(plan, pool)
        try:
            findings = rerunner.run(sample.probes, sum(budget), budget.first)
        except CannotRerun as error:
            self.remarks.cannot_check(str(error))
        except OutOfTime:  # the work is done, and can still be published
            self.remarks.note("the time was up before the new work was spot-checked")
        else:
            for finding in findings:  # nothing has changed since the work was done
                finding.unsteady = {*finding.differing.targets, *finding.differing.outputs}
            self.remarks.take(plan, findings, rerunner, pool)
