"""Where tasks run, and the simplest such place: this process."""

import abc
import contextlib
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from simstudy._code import packing
from simstudy._compute.worker.heartbeat import Heartbeat, Place, Running
from simstudy._compute.worker.streams import restoring_global_generators
from simstudy._compute.worker.worker import Worker
from simstudy._freshness.record.modules import PRIVATE
from simstudy._plan.plan import Plan
from simstudy._plan.program import Program

_Result = TypeVar("_Result")
Task: TypeAlias = Callable[[Worker], Any]


class Death(NamedTuple):
    """The result of a task whose worker died, or was ended for running past the timeout."""

    place: Place | None
    timed_out: bool = False


class OutOfTime(Exception):
    """The time that the run was given is up."""


class Pool(abc.ABC):
    """Somewhere to run tasks. A new kind of worker is a subclass, which `Workers.pool` chooses.

    A task is a function of a `Worker` that can be pickled. A pool on other machines can leave
    timeouts and crashes to a `Child` on each (`processes.py`). It sets `is_remote`, so that the
    files which its workers read are compared with ours, and has each worker check the plan's
    `Requirements` (`requirements.py`).
    """

    workers = 1  # how many tasks can run at once
    is_remote = False
    least_seconds = 0.0  # that a task should take, for the parent to keep up

    def __init__(self, deadline: float) -> None:
        """Nothing is waited for past the `deadline`, which is by `time.monotonic`."""
        self.deadline = deadline

    @abc.abstractmethod
    def has_room(self, quick: bool) -> bool:
        """Whether to submit another task now. A quick one may queue behind one that is running."""

    @abc.abstractmethod
    def submit(self, task: Task) -> None:
        """Start a task, without waiting for it."""

    @abc.abstractmethod
    def collect(self) -> list[tuple[Any, Any]]:
        """The tasks that have ended, each with its result or a `Death`. Waits only briefly."""

    @abc.abstractmethod
    def running(self) -> list[Running]:
        """The calls under way. Another thread may ask."""

    @abc.abstractmethod
    def close(self) -> None:
        """End the workers, whatever they are doing."""

    def call(self, task: Callable[[Worker], _Result]) -> _Result | Death:
        """Run one task, while no other is out."""
        self.submit(task)
        while time.monotonic() < self.deadline:
            for _, result in self.collect():
                return result
        raise OutOfTime


def packed(plan: Plan) -> bytes:
    """The plan's program as bytes, for a worker in another process."""
    return packing.pack(plan.program, plan.modules("local"), plan.modules("lazy"))


class InProcess(Pool):
    """Runs tasks in the calling process, where a debugger can follow them."""

    def __init__(self, plan: Plan, deadline: float) -> None:
        super().__init__(deadline)
        program = plan.program
        self._heartbeat = Heartbeat()
        self._thread = threading.get_ident()
        for fingerprint in plan.fingerprints:
            for (
                function
            ) in fingerprint.caches:  # so that it reads its files again, as on any worker
                function.cache_clear()
        local = {module for module in plan.modules("local") if PRIVATE not in module}
        copy = packing.copier(program, local) if local else None

        def renew() -> Program:
            program.files.install()
            return copy() if copy else program

        self._worker = Worker(
            renew, self._heartbeat, original=program, check_on_copies=copy is not None
        )
        self._tasks: deque[Task] = deque()
        self._stack = contextlib.ExitStack()
        self._stack.enter_context(threadpool_limits(1))
        self._stack.enter_context(restoring_global_generators())
        if program.files.folders:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="simstudy-"))
            program.files.export(Path(folder))
            sys.path.append(folder)
            self._stack.callback(sys.path.remove, folder)

    def has_room(self, quick: bool) -> bool:
        return not self._tasks

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self) -> list[tuple[Any, Any]]:
        task = self._tasks.popleft()
        return [(task, task(self._worker))]

    def running(self) -> list[Running]:
        if threading.get_ident() != self._thread:
            self._heartbeat.excuse(self._thread)
        return [*filter(None, [self._heartbeat.running()])]

    def close(self) -> None:
        self._stack.close()
