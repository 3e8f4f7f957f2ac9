"""A job, which is the unit of work that a parent gives a worker, and what comes back for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from simstudy._freshness.record.watcher import Reads
from simstudy._measures.outcomes import Halt
from simstudy._plan.program import Scenario
from simstudy._store.chunks import Chunk


class StartAgain(BaseException):
    """The calls of a task cannot be trusted, and the worker has learnt how to make them safely."""


@dataclass(frozen=True)
class Faults:
    """Where a method has cost a scenario its workers."""

    fatal: Mapping[int, Halt] = field(default_factory=dict)  # replicates not to run, and why
    suspects: tuple[range, ...] = ()  # blocks to run a replicate at a time
    given_up: bool = False


@dataclass(frozen=True)
class Job:
    """Some methods on a run of one scenario's replicates."""

    scenario: Scenario
    cells: Mapping[str, str]  # each method to store, with the key of its cell
    start: int
    stop: int
    faults: Mapping[str, Faults] = field(default_factory=dict)
    # Where sums are kept: the replicates whose rows are wanted too, for the spot check, and the
    # count at which a last unit that is not whole may be summed.
    kept_rows: range = range(0)
    sums_end: int | None = None


class Done(NamedTuple):
    """How far a job got, what it made, and what that took."""

    reached: int
    chunks: dict[str, list[Chunk]]  # by method
    seconds: float
    setup_seconds: float  # which are not among `seconds`, and are 0 if the set-up was at hand
    block_seconds: float  # of one draw of a block-wise model, which any job has to pay
    was_cold: bool  # whether it had a function's first call, which may import or compile


class TaskReport(NamedTuple):
    """What a worker sends back for a task. Jobs that were not begun have no entry in `done`."""

    done: list[Done]
    reads: Reads  # all that the study's code has read in this worker so far
    processor: str
    sender: str = "an unknown address"  # which a pool of remote workers fills in, for messages
