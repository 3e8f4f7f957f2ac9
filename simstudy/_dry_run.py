"""`--dry-run`: what a run would do and how long it would take. Nothing is written."""

from collections.abc import Iterator
from pathlib import Path

from simstudy._compute.forecast import seconds_a_result
from simstudy._compute.progress import duration
from simstudy._compute.schedule import Schedule
from simstudy._errors import counted
from simstudy._freshness.causes import causes
from simstudy._freshness.record.validity import Validity
from simstudy._freshness.renaming import renamings
from simstudy._report.named_tables import check_tables
from simstudy._run import Flags
from simstudy._store import stored_plan
from simstudy._store.shards import missing_shards
from simstudy._store.store import Store


def dry_run(schedule: Schedule, out: Path | None, flags: Flags) -> Iterator[str]:
    """The size of the study and its time, and then how it stands with the work in `out`."""
    schedule.check_shard(flags.shard)
    check_tables(schedule.plan)
    plan, jobs = schedule.plan, flags.workers.count
    size, results = schedule.size()
    seconds = seconds_a_result(plan, schedule.wanted) / jobs

    def time_for(count: int) -> str:
        return f"{duration(seconds * count)} on {counted(jobs, 'worker')}"

    bound = "at most " if "at most" in size else ""
    yield f"{size}; estimated time {bound}{time_for(results)}, if nothing is stored"
    if out is None or flags.fresh:
        return
    store, wanted = Store(out), schedule.wanted
    store.take_in(notes=renamings(plan, store))
    validity = Validity(store, plan.current())
    yield from (f"{file} is damaged" for file in store.damaged)
    yield from causes(plan, wanted, validity, tried_reuse=False)
    if not schedule.can_be_split:
        return
    missing_ranges = validity.work(wanted).missing()
    if store.runs:
        left = sum(missing.size for missing in missing_ranges)
        lacks = f"{out} lacks {counted(left, 'result')}, which would take {time_for(left)}"
        yield lacks if left else f"every result is already stored in {out}"
    unfinished = stored_plan.read(out, stored_plan.UNFINISHED)
    total = flags.shard.total if flags.shard else unfinished and unfinished.shards
    if total:
        yield missing_shards(wanted, missing_ranges, total)
    if flags.shard:
        own = sum(missing.size for missing in flags.shard.share_of(wanted, missing_ranges))
        yield f"shard {flags.shard} would compute {counted(own, 'result')} in {time_for(own)}"
