"""Deciding which replicates a run computes: a fixed number, or as many as a precision needs.

`_solve/solver.py` has a third kind of schedule, which also chooses the scenarios.
"""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simstudy._compute import precision
from simstudy._compute.computer import Computer
from simstudy._config.resolve import Resolved
from simstudy._errors import StudyError, counted
from simstudy._measures.table import TABLE
from simstudy._plan.description import description, stored_plan
from simstudy._plan.plan import Plan
from simstudy._results.cell_figures import figures_of
from simstudy._store.shards import Shard
from simstudy._store.stored_plan import StoredPlan


class Schedule:
    """A number of replicates for each scenario that is fixed beforehand.

    `wanted` is the `plan` as plain data, with a number of replicates for each scenario. The two say
    what to compute first, and after `complete` what to publish.
    """

    can_be_split = True  # among shards, as it does not depend on the results

    def __init__(self, resolved: Resolved, plan: Plan, out: Path, counts: list[int]) -> None:
        self.plan = plan
        self.wanted = stored_plan(plan, counts, description(resolved, plan, out))

    def check_shard(self, shard: Shard | None) -> None:
        if shard and not self.can_be_split:
            raise StudyError(
                "a study with `precision` cannot be split into shards, since its number of "
                "replicates depends on the results so far; set `replicates` and precision=null"
            )

    def complete(self, computer: Computer) -> None:
        """Compute all that is wanted."""
        computer.fill(self.plan, self.wanted)

    def at_most(self) -> StoredPlan:
        """The plan from which partial results are made while the run is unfinished."""
        return self.wanted

    def size(self) -> tuple[str, int]:
        """How large the study is, in words and in results."""
        most = self.at_most()
        count, bound = max(most.counts), "at most " if self.plan.study.precision else ""
        words = f"{counted(len(self.plan.grid), 'scenario')} × {bound}{counted(count, 'replicate')}"
        return words, most.size()

    def further_files(self) -> Mapping[str, bytes]:
        """Any files that are published beside the usual tables."""
        return {}


class ToPrecision(Schedule):
    """More replicates for each scenario, until a measure's Monte Carlo error is small enough."""

    can_be_split = False

    def complete(self, computer: Computer) -> None:
        rule = self.plan.study.precision or {}
        computer.progress.leave_open()
        unsettled, imprecise = list(range(len(self.plan.grid))), 0
        while unsettled:
            computer.fill(self.plan, self.wanted)
            counts = self.wanted.counts.copy()
            errors = self._largest_errors(computer, unsettled)
            unsettled = []
            for scenario, error in errors.items():
                block = self.plan.blocks[self.plan.grid.model(scenario)]
                count = precision.next_count(rule, counts[scenario], error, block)
                if count > counts[scenario]:
                    unsettled.append(scenario)
                elif error is not None and error >= rule["mcse"]:
                    imprecise += 1
                counts[scenario] = count
            self.wanted = dataclasses.replace(self.wanted, counts=counts)
        self.wanted.description["scenarios_short_of_precision"] = imprecise

    def at_most(self) -> StoredPlan:
        most = (self.plan.study.precision or {})["maximum"]
        return dataclasses.replace(self.wanted, counts=[most] * len(self.plan.grid))

    def _largest_errors(self, computer: Computer, scenarios: list[int]) -> dict[int, float | None]:
        rule, work = self.plan.study.precision or {}, computer.validity.work(self.wanted)
        resampled = self.plan.resampled if rule["measure"] in self.plan.resampled else {}
        cells = (work.cell(at, method) for at in scenarios for method in self.plan.cells[at])
        counts = {cell: work.plan.count(cell.scenario, cell.method) for cell in cells}
        # A method that has reached its own number of replicates can have no more.
        wanted = [(c, count) for c, count in counts.items() if count != work.plan.fewer.get(c.key)]
        errors: dict[int, float | None] = dict.fromkeys(scenarios)
        has_answers = False
        for batch in figures_of(work.plan, wanted, resampled):
            has_answers |= bool((batch.figures.summary()["measure"] != "failure_rate").any())
            for target, figure in batch.figures.of_measure(rule["measure"]):
                if precision.is_judged(rule, target):
                    scenario = batch.cells[target.cell].scenario
                    errors[scenario] = max(errors[scenario] or 0, precision.cautious_error(figure))
        if len(errors) == len(self.plan.grid) and has_answers and set(errors.values()) == {None}:
            raise _nothing_gives(rule)
        return errors


def schedule_of(resolved: Resolved, out: Path) -> Schedule:
    """Plan a study, with the schedule that it asks for."""
    plan = Plan(resolved.study, resolved.folder, resolved.left_out)
    rule = plan.study.precision
    if rule is None:
        return Schedule(resolved, plan, out, plan.grid.replicates(plan.study.replicates))
    if any(plan.grid.replicates(0)):
        raise StudyError(
            "precision and a column replicates in scenarios both say how many replicates to run; "
            "remove one of them"
        )
    blocks = (plan.blocks[plan.grid.model(scenario)] for scenario in range(len(plan.grid)))
    return ToPrecision(resolved, plan, out, [precision.first_count(rule, size) for size in blocks])


def _nothing_gives(rule: Mapping[str, Any]) -> StudyError:
    of = f" for {rule['target']!r}" if rule.get("target") else ""
    needs = f"; it needs {TABLE[rule['measure']].needs}" if rule["measure"] in TABLE else ""
    return StudyError(f"no method gives {rule['measure']}{of}, which precision asks for{needs}")
