"""A run: plan, compute, verify and publish.

Each step has a folder of its own, and all four stand on the store (`_store`), which only grows.

1. Plan (`_plan`) loads the study's code, lays out its cells, and finds what their work depends on.
2. Compute (`_compute`) runs the replicates for which the store has no work that counts.
3. Verify (`_freshness`) runs a few replicates again, before the work and after it.
4. Publish (`_publish`) turns the work into the files that users read.
"""

import contextlib
import dataclasses
import math
import shlex
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from simstudy._checks import TARGET
from simstudy._compute.computer import Computer
from simstudy._compute.pools.pool import OutOfTime
from simstudy._compute.pools.workers import Workers
from simstudy._compute.progress import Progress
from simstudy._compute.schedule import Schedule, schedule_of
from simstudy._config.resolve import Resolved
from simstudy._errors import ModelError, RunError, StudyError, listed
from simstudy._freshness import causes
from simstudy._freshness.recheck.reuse import reuse
from simstudy._freshness.recheck.spot_check import SpotCheck
from simstudy._freshness.record.validity import Validity
from simstudy._freshness.renaming import renamings
from simstudy._plan.owner import other_study
from simstudy._plan.same_methods import same_methods
from simstudy._r import end_sessions
from simstudy._report.named_tables import check_tables, named_tables
from simstudy._results.publish import publish
from simstudy._results.results import load_finished
from simstudy._store import stored_plan
from simstudy._store.folder import Folder, storage_errors
from simstudy._store.shards import Shard
from simstudy._store.store import Journal, Store
from simstudy._store.stored_plan import StoredPlan
from simstudy._study import models_of
from simstudy._values import assignments, is_number

_NOTHING_IN_TIME = (
    "no result was computed in this time; allow for starting up, the spot check and a replicate"
)


@dataclass(frozen=True, kw_only=True)
class Flags:
    """How a run is done.

    None of these changes a number. `is_kept` is false for a temporary folder.
    """

    workers: Workers
    progress: bool = True
    fresh: bool = False
    retry_failed: bool = False
    reuse: bool = False
    shard: Shard | None = None
    max_time: float | None = None
    began: float = dataclasses.field(default_factory=time.monotonic)
    is_kept: bool = True

    def __post_init__(self) -> None:
        if self.max_time is not None and not (is_number(self.max_time) and self.max_time > 0):
            raise StudyError(
                f"max_time must be a positive number of seconds, not {self.max_time!r}"
            )
        if self.shard and self.fresh:
            raise StudyError(
                "--fresh cannot go with --shard, since older work would stand in unseen for a "
                "shard that did not finish; choose a new --out instead"
            )

    @property
    def deadline(self) -> float:
        """When to stop computing, which leaves time to store the work and end the workers."""
        if self.max_time is None:
            return math.inf
        return self.began + self.max_time - min(1 + self.max_time / 20, self.max_time / 4, 120)


class Unpublished(NamedTuple):
    """How a run ends that writes no results: a shard, or one whose time is up."""

    plan: StoredPlan
    validity: Validity
    has_work_left: bool


def run(
    resolved: Resolved,
    out: Path,
    flags: Flags,
    schedule_for: Callable[[Resolved, Path], Schedule] = schedule_of,
) -> Unpublished | None:
    """Run a study into the folder `out`. Returns None once its results are published."""
    began = time.monotonic()
    # 1. Plan.
    schedule = schedule_for(resolved, out)
    progress = Progress(resolved.name, shown=flags.progress)
    _review(schedule, flags, progress)
    if other := other_study(resolved, out):
        progress.tell(
            f"{out} has the results of {other}, which these replace; its work stays stored"
        )

    with _opened(out, flags, progress) as folder:
        store = Store(out, empty=flags.fresh)
        computer = _computer(schedule, store, flags, progress)
        check = SpotCheck(computer)
        try:
            with computer, _noting_errors(schedule, computer, flags):
                # Before the work, find out which stored work can be trusted.
                if flags.reuse:
                    reuse(schedule.plan, schedule.wanted, computer)
                else:
                    causes.refuse_to_drop_earlier_release(schedule.wanted, computer.validity)
                if not flags.shard:
                    check.of_stored_work(schedule.plan, schedule.wanted)
                # 2. Compute.
                _compute(schedule, computer, check, flags)
                # 3. Verify.
                if not flags.shard:
                    computer.record.check_unchanged(
                        computer.validity.work(schedule.wanted).provenances()
                    )
                    check.of_new_work(schedule.plan, schedule.wanted)
        except OutOfTime:
            if not progress.done:
                progress.say(_NOTHING_IN_TIME)
            unfinished = _note_under_way(schedule, computer, flags)
            return Unpublished(unfinished, computer.validity, has_work_left=True)
        if flags.shard:
            return Unpublished(schedule.wanted, computer.validity, has_work_left=False)

        # 4. Publish.
        _publish(folder, schedule, computer, check, time.monotonic() - began)
        _try_tables(schedule, out, progress)
    return None


def _review(schedule: Schedule, flags: Flags, progress: Progress) -> None:
    """Refuse or remark on what can be seen from the plan alone."""
    schedule.check_shard(flags.shard)
    check_tables(schedule.plan)
    for line in schedule.plan.warnings:  # which the results repeat
        progress.tell(line)
    unseen = sorted(
        {each for fingerprint in schedule.plan.fingerprints for each in fingerprint.opaque}
    )
    if unseen:
        users = [each.what for each in schedule.plan.functions if each.fingerprint.opaque]
        progress.tell(
            f"changes to {listed(unseen)} cannot be seen, so the work of "
            f"{listed(users) or 'an argument'} is not used again by a later run"
        )
    for line, is_certain in same_methods(schedule.plan):
        if is_certain:
            schedule.wanted.description["warnings"].append(line)
        else:
            progress.tell(line)


@contextlib.contextmanager
def _opened(out: Path, flags: Flags, progress: Progress) -> Iterator[Folder]:
    """Only a run that will publish takes the folder's lock. No R outlives the run."""
    folder = Folder(out, say=progress.tell)
    folder.claim()
    try:
        with storage_errors(out), contextlib.nullcontext() if flags.shard else folder:
            yield folder
    finally:
        end_sessions()


def _computer(schedule: Schedule, store: Store, flags: Flags, progress: Progress) -> Computer:
    plan = schedule.plan
    for file in store.damaged:
        progress.say(
            f"{file} is damaged; what it has lost is computed again, and `prune` tidies up"
        )
    journal = Journal(store, causes.began(plan, store))
    for note in renamings(plan, store):
        journal.note(note)
    return Computer(
        journal,
        plan,
        flags.workers,
        progress,
        retry_failed=flags.retry_failed,
        fresh=flags.fresh,
        deadline=flags.deadline,
    )


def _compute(schedule: Schedule, computer: Computer, check: SpotCheck, flags: Flags) -> None:
    plan, wanted = schedule.plan, schedule.wanted
    missing_ranges = computer.lacking(wanted)
    if flags.shard:
        missing_ranges = flags.shard.share_of(wanted, missing_ranges)
    if missing_ranges:
        for line in causes.causes(plan, wanted, computer.validity, tried_reuse=flags.reuse):
            computer.progress.tell(line)
        check.of_models(plan, wanted, missing_ranges, flags.shard)
    if missing_ranges or not schedule.can_be_split:
        _note_under_way(schedule, computer, flags)
    if not flags.shard:
        schedule.complete(computer)
    elif missing_ranges:
        computer.compute(plan, wanted, missing_ranges)
    if not computer.progress.done:
        of_shard = f" of shard {flags.shard}" if flags.shard else ""
        computer.progress.tell(f"every result{of_shard} is already stored")


def _publish(
    folder: Folder, schedule: Schedule, computer: Computer, check: SpotCheck, seconds: float
) -> None:
    schedule.wanted.description["warnings"] += check.warnings
    wall = {"wall_seconds": round(seconds, 3)}
    publish(
        folder,
        computer.validity.work(schedule.wanted),
        computer.validity,
        from_rows=schedule.plan.resampled,
        of_this_run={"timings": wall | computer.timings(), "spot_check": check.notes},
        further_files=schedule.further_files(),
        say=computer.progress.say,
    )


def _try_tables(schedule: Schedule, out: Path, progress: Progress) -> None:
    """The names of targets and outputs in the study's tables can be checked only now."""
    if schedule.plan.study.tables:
        for fault in named_tables(load_finished(out))[1]:
            progress.say(fault)


def _note_under_way(
    schedule: Schedule, computer: Computer, flags: Flags, stopped: str | None = None
) -> StoredPlan:
    """Write down what `replay` and partial results go by until the run is published."""
    folder = computer.validity.store.folder
    shards = flags.shard.total if flags.shard else None
    if shards is None and schedule.can_be_split:  # an array may yet be sent for what is left
        earlier = stored_plan.read(folder, stored_plan.UNFINISHED)
        shards = earlier.shards if earlier else None
    plan = dataclasses.replace(
        schedule.at_most(),
        present=computer.validity.current.known,
        shards=shards,
        stopped=stopped,
    )
    stored_plan.write(folder, stored_plan.UNFINISHED, plan)
    return plan


@contextlib.contextmanager
def _noting_errors(schedule: Schedule, computer: Computer, flags: Flags) -> Iterator[None]:
    """If the model stops the run, keep the cause, with a command that shows it in full."""
    try:
        yield
    except ModelError as error:
        message, out = str(error), computer.validity.store.folder
        described = schedule.wanted.description
        models = models_of(described["study"]).values()
        is_loadable = not any(model[TARGET].startswith("<") for model in models)
        if is_loadable and flags.is_kept and "solved" not in described:
            labels = schedule.plan.grid.labels(error.scenario)
            words = ["simstudy", "replay", str(out), "--replicate", str(error.replicate)]
            words += assignments(labels)
            message += f"; to see it in full: {shlex.join(words)}"
        _note_under_way(schedule, computer, flags, stopped=message)
        raise RunError(message) from error.__cause__
