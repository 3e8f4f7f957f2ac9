"""The checks that every run makes, by running a little of the study again.

The engine assumes that a model and a method depend only on their arguments, on their random draws,
and on what has been recorded. Before the work, stored work is compared with the present code and
the model is drawn twice. After it, some of the new replicates are run again.
"""

import math
import time
from collections.abc import Callable, Iterable

from simstudy._compute.computer import Computer
from simstudy._compute.pools.pool import Death, OutOfTime
from simstudy._errors import RunError, StudyError, listed
from simstudy._freshness.recheck.model import DrawTwice
from simstudy._freshness.recheck.order import shuffled
from simstudy._freshness.recheck.recheck import CannotRecheck, Difference, recheck, seconds_of
from simstudy._freshness.record.dependencies import subject
from simstudy._freshness.record.validity import Validity
from simstudy._plan.plan import Plan
from simstudy._store.chunks import Provenance
from simstudy._store.notes import Caveat, Stale
from simstudy._store.shards import Shard
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.work import MissingRange, Work

MINUTE = 60
_MOMENT = 0.1  # seconds, for which even the quickest study is checked
_MOST_SCENARIOS = 200  # in which the model is drawn twice
_WORTH_WORKERS = 2  # seconds of checking, below which starting workers would take longer

_NOT_REPEATABLE = (
    "{who} is not repeatable: run again, {what} came out differently. The usual causes are a "
    "generator that is not `rng` (one made at module level, or with no seed), and something kept "
    "from one call to the next{example}"
)
_CONSTANT = (
    "gave the same data in every replicate that was checked, as a fixed seed would; draw from the "
    "`rng` that it is given"
)
_UNSEEN = "though no record shows a change (it may be in an environment variable)"


def first_pass_seconds(work: Work) -> float:
    """How long it may take to run one replicate of every cell again."""
    return max(MINUTE, seconds_of(work) / 5)


def on_other_processor(difference: Difference, validity: Validity) -> str:
    """In words, a difference that may be due to the kind of processor."""
    stored = validity.processors(difference.rows.chunk.provenance) - {difference.processor}
    by = " by far less than its Monte Carlo error" if difference.mismatch.is_negligible else ""
    return (
        f"method {difference.rows.cell.method!r} differs{by} at {difference.place}, but its work "
        f"was computed on another kind of processor ({'; '.join(sorted(stored))}) than this one "
        f"({difference.processor})"
    )


class SpotCheck:
    """The checks of one run.

    `notes` say what was found or left unchecked, and `warnings` what puts the results in doubt.
    Both go in the manifest. A warning about particular cells is stored with their work instead.
    """

    def __init__(self, computer: Computer) -> None:
        self._computer, self._validity = computer, computer.validity
        self._began = time.perf_counter()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._from_elsewhere: set[str] = set()  # the methods that differ on this processor

    def of_stored_work(self, plan: Plan, wanted: StoredPlan) -> None:
        """Mark as stale whatever stored work no longer comes out as stored."""
        if not self._validity.store.chunks:
            return
        suspects: set[int] = set()
        # Passing over stale work may uncover other work, which then needs its own check.
        while stale := self._stale_work(plan, wanted, suspects):
            self._mark_stale(plan, wanted, stale)
            suspects |= {each.rows.cell.scenario for each in stale}
        provenances = self._validity.work(wanted).provenances()
        if gone := {subject(name) for o in provenances for name in self._validity.judge(o).gone}:
            self.warnings.append(
                f"stored work read {listed(sorted(gone), 3)}, which is not there now and so cannot "
                "be compared; the work is kept"
            )

    def of_models(
        self,
        plan: Plan,
        wanted: StoredPlan,
        missing_ranges: list[MissingRange],
        shard: Shard | None,
    ) -> None:
        """Make sure that each model is repeatable, before these ranges are computed."""
        by_model: dict[str, list[int]] = {}
        for scenario in shuffled(missing.scenario for missing in missing_ranges):
            by_model.setdefault(plan.grid.model(scenario), []).append(scenario)
        for scenarios in by_model.values():
            self._draw_twice(plan, scenarios[:_MOST_SCENARIOS], max(wanted.counts), shard)

    def _draw_twice(
        self, plan: Plan, scenarios: list[int], replicates: int, shard: Shard | None
    ) -> None:
        pool, model = self._computer.pool_for(plan), plan.model(scenarios[0])
        block = model.call.block or 1
        count = math.ceil(replicates / block)
        report = pool.call(DrawTwice([*map(plan.scenario, scenarios)], count))
        if isinstance(report, Death):  # which is left for the work itself to name
            return
        run, who = self._computer.journal.began.run, model.in_full
        if not report.unrepeatable:
            cells = (key for scenario in report.constant for key in plan.cells[scenario].values())
            self._add_caveat(run, cells, f"{who} {_CONSTANT}", is_repeatable=True)
            return
        if plan.functions.setup:
            who += f", or {plan.functions.setup.in_full},"
        example = ", such as a design matrix, which belongs in `setup`"
        message = _NOT_REPEATABLE.format(who=who, what="its data", example=example)
        if report.repeats_on_loading and pool.workers * (shard.total if shard else 1) > 1:
            scenario, number = next(iter(report.unrepeatable.items()))
            raise StudyError(
                f"{message}. It was seen at {plan.scenario(scenario).name}, replicate "
                f"{number * block}. Several workers would repeat each other's data, so nothing was "
                "run"
            )
        cells = (key for scenario in report.unrepeatable for key in plan.cells[scenario].values())
        self._add_caveat(run, cells, message, is_repeatable=False)

    def of_new_work(self, plan: Plan, wanted: StoredPlan) -> None:
        """Warn of any method that does not give again what it has just given."""
        computer, run = self._computer, self._computer.journal.began.run
        if not computer.progress.done:
            return
        work = self._checkable(wanted, lambda provenance: provenance.run == run)
        seconds = max(_MOMENT, min((time.perf_counter() - self._began) / 100, MINUTE))
        try:
            pool = computer.pool_for(plan)
            result = recheck(
                plan,
                work,
                pool,
                self._validity,
                first_pass=seconds,
                further=_MOMENT,
                only_discrete=True,
            )
        except CannotRecheck as error:
            self._cannot_check(str(error))
            return
        except OutOfTime:  # the work is done, and can still be published
            self._note("the time was up before the new work was spot-checked")
            return
        for each in result.differences:
            if each.kind == "changed" and not each.mismatch.is_discrete:
                self._mark_stale(plan, wanted, [each])
                raise RunError(
                    "something changed during the run, so no results were written. The same "
                    f"command computes the work of method {each.rows.cell.method!r} again"
                )
            self._remark(
                plan, each._replace(kind="unrepeatable") if each.kind == "changed" else each
            )

    def _stale_work(self, plan: Plan, wanted: StoredPlan, suspects: set[int]) -> list[Difference]:
        computer, work = self._computer, self._checkable(wanted, lambda provenance: True)
        if not work.provenances():
            return []
        seconds = seconds_of(work)
        is_quick = seconds / max(wanted.counts) < _WORTH_WORKERS
        pool = computer.pool_for(plan, only_for_check=is_quick and not computer.lacking(wanted))
        further = max(_MOMENT, min(seconds / 100, MINUTE))
        try:
            result = recheck(
                plan,
                work,
                pool,
                self._validity,
                first_pass=first_pass_seconds(work),
                further=further,
                suspects=suspects,
            )
        except CannotRecheck as error:
            self._cannot_check(str(error))
            return []
        if not result.is_first_pass_done:
            self._note(
                f"in its time the spot check {result.coverage()}; `simstudy verify` checks more"
            )
        for each in result.differences:
            self._remark(plan, each)
        return [each for each in result.differences if each.kind == "changed"]

    def _checkable(self, wanted: StoredPlan, is_wanted: Callable[[Provenance], bool]) -> Work:
        """The wanted work in use, without any that is known not to be repeatable."""
        in_use, store = self._validity.work(wanted), self._validity.store
        methods = (
            {cell.key: cell.method for cell, _ in in_use.cells()} if store.notes(Caveat) else {}
        )
        caveats = (note for note in store.notes(Caveat) if not note.is_repeatable)
        hopeless = {(note.run, methods.get(key)) for note in caveats for key in note.cells}
        provenances = {o for o in in_use.provenances() if is_wanted(o) and o[:2] not in hopeless}
        return in_use if provenances == in_use.provenances() else in_use.only(provenances)

    def _mark_stale(self, plan: Plan, wanted: StoredPlan, stale: list[Difference]) -> None:
        in_use = {provenance[:2] for provenance in self._validity.work(wanted).provenances()}
        for each in stale:
            run, method = each.rows.source
            affected = {(run, method)}
            if method == plan.program.reference:  # whose rows are in the other methods' sums
                affected |= {(r, m) for r, m in in_use if r == run or (r, method) not in in_use}
            for source in sorted(affected):
                self._computer.journal.note(Stale(*source))
        for method, each in {each.rows.cell.method: each for each in stale[::-1]}.items():
            self._note(
                f"{plan.functions.methods[method].what} no longer gives its stored results "
                f"({each.mismatch.name} at {each.place}), {_UNSEEN}"
            )

    def _remark(self, plan: Plan, difference: Difference) -> None:
        """Deal with any difference but one that makes work stale."""
        (run, method), name = difference.rows.source, difference.mismatch.name
        function = plan.functions.methods[method]
        if difference.kind == "unrepeatable":
            what, example = f"its result for {name!r}", ", or changed by another function"
            message = _NOT_REPEATABLE.format(who=function.in_full, what=what, example=example)
            cells = (each[method] for each in plan.cells if method in each)
            self._add_caveat(run, cells, message, is_repeatable=False)
        elif difference.kind == "running time":
            self._note(
                f"the output {name!r} of {function.what} differs from one run to the next, which "
                "is sound only for something like a running time"
            )
        elif difference.kind == "now fails":
            self._cannot_check(f"{function.what} now fails ({name}) at {difference.place}")
        elif difference.kind == "no longer fails":
            self._deal_with_mended_failure(function.what, run, method)
        elif difference.kind == "other processor" and method not in self._from_elsewhere:
            self._from_elsewhere.add(method)
            self._note(f"{on_other_processor(difference, self._validity)}, so the work is kept")

    def _deal_with_mended_failure(self, what: str, run: str, method: str) -> None:
        """An edit that no fingerprint counts, such as to a `print`, may have mended an error."""
        runs, own = self._validity.store.runs, self._computer.journal.began
        if run in runs and runs[run].sources != own.sources:
            self._note(f"{what} no longer fails since an edit, so its failures are run again")
            self._computer.retry_failures(method)
        else:
            self._note(f"{what} no longer fails as it did; --retry-failed runs its failures again")

    def _add_caveat(
        self, run: str, cells: Iterable[str], text: str, *, is_repeatable: bool
    ) -> None:
        if keys := sorted(set(cells)):
            self._computer.journal.note(Caveat(run, keys, text, is_repeatable))

    def _cannot_check(self, cause: str) -> None:
        if not self.warnings:
            self.warnings.append(f"stored results could not be spot-checked, as {cause}")

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self._computer.progress.tell(text)
