"""Testing what the engine assumes of a user's code, by running a little of it again.

It assumes that a model and a method depend on their arguments and `rng` alone, and that stored work
came from the present code. Code that gives the same answer twice, but not the stored one, is
*stale*, and is recomputed. Code that does not give the same answer twice is *not repeatable*, and
gets a warning that is stored with its work.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from simstudy._compute.cells import Cells
from simstudy._compute.pools.pool import Death, Pool
from simstudy._compute.progress import duration
from simstudy._compute.worker.jobs import Faults, Job
from simstudy._compute.worker.limit import TOO_SLOW
from simstudy._errors import RunError, StudyError, listed
from simstudy._measures.outcomes import Outcomes
from simstudy._store import pieces
from simstudy._verify import samples
from simstudy._verify.trials import Draws, Redraw, Rerun

_SECONDS, _SHARE = 0.5, 0.02  # the least check may take this long, or this share of the run
_BROAD_SECONDS = 0.1  # and any more than the least, this long
_JOB_SECONDS = 0.001  # what a job costs beside the user's code
_DRAWS = 3
_COARSE = 400  # replicates of a method whose results are all whole numbers

_CAUSES = (
    "is not repeatable: run again, {what} came out differently. The usual causes are a draw that "
    "is not made from `rng` (np.random.…, a generator at module level, or a SciPy distribution "
    "without random_state=rng), and something kept from one call to the next{mend}"
)
_METHOD_MEND = ", or changed by another function"
_MODEL_MEND = ", such as a design matrix, which belongs in `setup`"
_ON_A_CLUSTER = ". On a cluster, the workers' copies of a data file may also differ"
_CONSTANT = (
    "gave the same data in every replicate that was checked, as a fixed seed would; draw from the "
    "`rng` that it is given"
)
_UNSEEN = "though its code looks the same; a file, a script or the environment must have changed"


class _Finding(NamedTuple):
    """How a method differed in a job: in this target, or by raising this error."""

    job: Job
    replicate: int
    target: str | None
    error: str | None = None

    @property
    def place(self) -> str:
        return f"{self.job.scenario.name}, replicate {self.replicate}"


class SpotCheck:
    """`notes` say what was recomputed or left unchecked, and `warnings` what could not be run."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._model_is_sound = True

    def before(self, cells: Cells, counts: Sequence[int], pool: Pool, has_work: bool) -> None:
        """Check the model and the stored work, and remove what is stale."""
        self._cells, self._counts, self._pool = cells, counts, pool
        plan = cells.plan
        stored = [
            (scenario, name)
            for scenario, keys in enumerate(plan.cells)
            for name, cell in keys.items()
            if cells.parts.entries(cell)
        ]
        spent = sum(cells.seconds(plan.cells[scenario][name]) for scenario, name in stored)
        allowed = max(_SECONDS, _SHARE * spent / pool.workers)
        if not self._check_model(has_work, allowed) or not self._model_is_sound:
            return
        for name, found in self._differences(
            stored, allowed, lambda count: count // 20, 32
        ).items():
            what = plan.methods[name].what
            if found[0].error:
                self._warn(f"{what} now fails at {found[0].place} ({found[0].error})")
            elif self._repeats(name, found):
                self._note(
                    f"{what} no longer gives its stored results ({found[0].target} at "
                    f"{found[0].place}), {_UNSEEN}, so it is recomputed"
                )
                paired = name == plan.program.reference  # whose rows are in the others' sums
                cells.discard(plan.keys.data_prefix if paired else plan.keys.prefixes[name])
            else:
                self._doubt(name, found)

    def after(
        self,
        cells: Cells,
        counts: Sequence[int],
        pool: Pool,
        computed: list[tuple[int, str]],
        seconds: float,
    ) -> None:
        """Check the cells that a run of so many seconds has computed."""
        self._cells, self._counts, self._pool = cells, counts, pool
        if self._model_is_sound:
            allowed = max(_SECONDS, _SHARE * seconds)
            for name, found in self._differences(computed, allowed, lambda n: n // 50, 16).items():
                self._doubt(name, found)

    def _check_model(self, has_work: bool, allowed: float) -> bool:
        """Returns False if the model was stale, so that nothing stored is left."""
        cells, plan = self._cells, self._cells.plan
        numbers = samples.spread_out(plan.grid, (s for s, keys in enumerate(plan.cells) if keys))
        stored = {s: found for s in numbers if (found := cells.sketch(s)) is not None}
        if not has_work:
            numbers = [s for s in stored if stored[s][1] <= allowed]
        most = math.ceil(max(self._counts) / (plan.model.call.block or 1))
        draws = range(min(_DRAWS, most) if has_work else 1)
        wanted = [(scenario, n) for scenario in map(plan.scenario, numbers) for n in draws]
        is_long = _SHARE * most * len(plan.grid) / self._pool.workers >= 4
        forward = Redraw(wanted, _BROAD_SECONDS, allowed, 1 + (is_long and has_work), most)
        if not wanted or isinstance(first := self._pool.call(forward), Death):
            return True
        changed = [
            s for s in stored if (s, 0) in first.found
            if not samples.same_sketch(stored[s][0], first.found[s, 0].sketch)
        ]  # fmt: skip
        scenarios = {scenario.number: scenario for scenario, _ in wanted}
        wanted = [(scenarios[s], n) for s, n in first.found]
        if len(wanted) == 1 < len(forward.wanted) and has_work and not changed:
            self._note("the model was not checked before the work, as one draw takes too long")
        elif wanted and (has_work or changed):
            self._check_repeats(first, Redraw(wanted, math.inf, allowed, len(wanted) + 1), has_work)
        if stale := bool(changed) and self._model_is_sound:
            self._note(
                f"the model no longer draws the data of the stored results (at "
                f"{plan.scenario(changed[0]).name}), {_UNSEEN}, so everything is recomputed"
            )
            cells.discard(plan.keys.data_prefix)
        for (scenario, number), draw in first.found.items():
            if number == 0 and (stale or scenario not in stored):
                cells.keep_sketch(scenario, draw.sketch, draw.seconds)
        for scenario in first.constant if self._model_is_sound else ():
            cells.doubt(scenario, plan.cells[scenario], f"{plan.model.in_full} {_CONSTANT}")
        return not stale

    def _check_repeats(self, first: Draws, forward: Redraw, has_work: bool) -> None:
        plan = self._cells.plan
        backward = dataclasses.replace(
            forward, wanted=forward.wanted[::-1] + forward.wanted[-1:] * (not has_work)
        )
        if not (differing := self._differing(first, backward)):
            return
        self._model_is_sound = False
        scenario, number = differing[0]
        who = plan.model.in_full + (f", or {plan.setup.in_full}," if plan.setup else "")
        message = f"{who} " + _CAUSES.format(what="its data", mend=_MODEL_MEND)
        message += _ON_A_CLUSTER * self._pool.is_remote
        # A fresh process that gives the first draws again has hidden state, as every worker has.
        anew = dataclasses.replace(forward, start_up=math.inf)
        if (
            has_work
            and self._pool.workers > 1
            and (first.used_global or not self._differing(first, anew))
        ):
            where = (
                f"{plan.scenario(scenario).name}, replicate {number * (plan.model.call.block or 1)}"
            )
            raise StudyError(
                f"{message}. It was seen at {where}. Several workers would repeat each other's "
                "data, so nothing was run"
            )
        for scenario in dict(differing):
            self._cells.doubt(scenario, plan.cells[scenario], message)

    def _differing(self, first: Draws, task: Redraw) -> list[tuple[int, int]]:
        if isinstance(second := self._pool.call(task), Death):
            return []
        return [
            key
            for key, draw in first.found.items()
            if key in second.found
            and not samples.same_sketch(draw.sketch, second.found[key].sketch)
        ]

    def _differences(
        self, among: list[tuple[int, str]], allowed: float, share: Callable[[int], int], most: int
    ) -> dict[str, list[_Finding]]:
        """Run a sample of these cells again. Returns what differed from the store, by method."""
        jobs = self._jobs(among, allowed, lambda count: min(max(share(count), 2), most))
        self._again = self._rerun(jobs, allowed)
        found: dict[str, list[_Finding]] = {}
        for job, outcomes in self._again:
            for name, again in outcomes.items():
                stored = self._cells.checkable_rows(job.cells[name], job.start, job.stop)
                if finding := _compared(job, stored, again):
                    found.setdefault(name, []).append(finding)
        unchecked = {name for job in jobs for name in job.cells}
        unchecked -= {name for job, _ in self._again for name in job.cells}
        if unchecked and self._again:
            self._note(
                f"the spot check ran out of time before it reached {listed(sorted(unchecked))}"
            )
        return found

    def _jobs(
        self, among: list[tuple[int, str]], allowed: float, wanted: Callable[[int], int]
    ) -> list[Job]:
        """At least one replicate of each method that the time allows, and more of the quick."""
        cells, plan = self._cells, self._cells.plan
        scenarios: dict[str, list[int]] = {}
        for scenario, name in among:
            if cells.has_rows(plan.cells[scenario][name]):
                scenarios.setdefault(name, []).append(scenario)
        for name in dict.fromkeys(name for _, name in among if name not in scenarios):
            self._note(
                f"{plan.methods[name].what} was not spot-checked, as no rows of it were kept"
            )
        orders = {name: self._in_order(name, each) for name, each in scenarios.items()}
        runs: dict[tuple[int, int, int], list[str]] = {}
        ranks: dict[tuple[int, int, int], int] = {}
        for name in sorted(orders, key=lambda name: sum(cells.costs(orders[name][0], name))):
            if (least := sum(cells.costs(orders[name][0], name))) > allowed:
                self._note(
                    f"{plan.methods[name].what} was not spot-checked, as one replicate takes "
                    f"{duration(least)}, which is too much of this run"
                )
                continue
            allowed -= least
            for rank, run in self._runs(name, orders[name], _BROAD_SECONDS / len(orders), wanted):
                runs.setdefault(run, []).append(name)
                ranks.setdefault(run, rank)
        return [self._job(*run, runs[run]) for run in sorted(runs, key=ranks.__getitem__)]

    def _in_order(self, name: str, scenarios: list[int]) -> list[int]:
        """Those in which only the method's first call was timed go last, as they look dear."""
        cells, plan = self._cells, self._cells.plan
        order = samples.spread_out(plan.grid, scenarios)
        return sorted(order, key=lambda s: cells.timing(plan.cells[s][name]).replicates < 1)

    def _runs(
        self, name: str, scenarios: list[int], seconds: float, wanted: Callable[[int], int]
    ) -> Iterator[tuple[int, tuple[int, int, int]]]:
        """The runs of replicates that fit in the time, each with its scenario's rank.

        A method that gives only decisions or counts seldom shows a fault, and gets many more.
        """
        cells, keys = self._cells, [self._cells.plan.cells[s][name] for s in scenarios]
        start, stop = cells.checkable(keys[0], self._counts[scenarios[0]])
        is_coarse = samples.is_discrete(cells.checkable_rows(keys[0], start, min(stop, start + 20)))
        seconds *= 1 + 2 * is_coarse
        for rank, (scenario, cell) in enumerate(zip(scenarios, keys, strict=True)):
            fixed, each = cells.costs(scenario, name)
            if rank and seconds < fixed + _JOB_SECONDS + each:
                return
            share = seconds / min(len(scenarios) - rank, 8) - 2 * (fixed + _JOB_SECONDS)
            count = min(
                _COARSE if is_coarse else wanted(self._counts[scenario]),
                int(share / max(each, 1e-9)),
            )
            count = max(count, 1 + (2 * (fixed + each) < _BROAD_SECONDS))
            for start, stop in samples.ends(*cells.checkable(cell, self._counts[scenario]), count):
                yield rank, (scenario, start, stop)
                seconds -= fixed + _JOB_SECONDS + each * (stop - start)

    def _job(self, scenario: int, start: int, stop: int, names: Iterable[str]) -> Job:
        """The methods go in reverse, and not where they failed, as that may hang or kill."""
        plan = self._cells.plan
        keys = {
            name: cell for name, cell in reversed(plan.cells[scenario].items()) if name in names
        }
        faults: dict[str, Faults] = {}
        for name, cell in keys.items():
            notes = self._cells.checkable_rows(cell, start, stop).notes
            fatal = {
                r: n.message for n in notes if n[:2] == ("failure", None) for r in n.replicates
            }
            faults |= {name: Faults(fatal)} if fatal else {}
        return Job(plan.scenario(scenario), keys, start, stop, faults)

    def _rerun(self, jobs: list[Job], allowed: float) -> list[tuple[Job, dict[str, Outcomes]]]:
        try:
            found = self._pool.call(Rerun(jobs, allowed + _BROAD_SECONDS, allowed)) if jobs else []
        except (StudyError, RunError) as error:
            if type(error) is RunError:  # which is the pool's own
                raise
            self._warn(f"running them again gave an error ({error})")
            return []
        if isinstance(found, Death):
            self._warn("running them again ended a worker")
            return []
        return [
            (job, dict(zip(job.cells, map(pieces.to_outcomes, each), strict=True)))
            for job, each in zip(jobs, found, strict=False)
        ]

    def _repeats(self, name: str, found: list[_Finding]) -> bool:
        """Whether the method gives once more, in yet another order, what it just gave."""
        earlier = [(job, outcomes[name]) for job, outcomes in self._again if name in outcomes]
        earlier = [
            pair for place, pair in enumerate(earlier) if place < 2 or pair[0] is found[0].job
        ]
        earlier = [*earlier[::-1], earlier[-1]]
        jobs = [dataclasses.replace(job, cells={name: job.cells[name]}) for job, _ in earlier]
        again = self._rerun(jobs, math.inf if len(jobs) == 2 else 10 * _SECONDS)
        return not any(
            _compared(job, before, outcomes[name])
            for (_, before), (job, outcomes) in zip(earlier, again, strict=False)
        )

    def _doubt(self, name: str, found: list[_Finding]) -> None:
        what = f"its result for {found[0].target!r}" if found[0].target else "its result"
        message = f"{self._cells.plan.methods[name].in_full} " + _CAUSES.format(
            what=what, mend=_METHOD_MEND
        )
        message += _ON_A_CLUSTER * self._pool.is_remote
        for scenario in dict.fromkeys(finding.job.scenario.number for finding in found):
            self._cells.doubt(scenario, [name], message)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self._say(text)

    def _warn(self, cause: str) -> None:
        self.warnings.append(
            f"stored results could not be spot-checked, as {cause}; --fresh recomputes them"
        )


def _compared(job: Job, before: Outcomes, again: Outcomes) -> _Finding | None:
    skipped = before.failed(None) | again.failed(None)
    if found := samples.difference(before, again, skipped):  # type: ignore[arg-type]
        return _Finding(job, found[1], found[0])
    for note in again.notes:
        if note[:2] == ("failure", None) and not note.message.startswith(TOO_SLOW):
            for replicate in note.replicates:
                if not before.failed(None)[replicate - job.start]:
                    return _Finding(job, replicate, None, note.message)
    return None
