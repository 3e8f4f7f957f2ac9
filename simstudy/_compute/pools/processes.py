"""Running tasks in joblib's worker processes on this machine."""

import concurrent.futures
import itertools
import os
import pickle
import tempfile
from collections import deque
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from joblib.externals import loky

from simstudy._code.references import UserFiles
from simstudy._compute.pools.pool import Death, Pool, Task
from simstudy._compute.worker import process
from simstudy._compute.worker.heartbeat import Heartbeat, Running

POLL_SECONDS = 0.1
_GRACE_SECONDS = 0.5  # for a worker to stop a call itself


class Shipment:
    """A packed program in a temporary folder, from which each worker reads it once."""

    def __init__(self, packed: bytes, files: UserFiles, timeout: float | None) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="simstudy-", ignore_cleanup_errors=True)
        self.path, self.timeout = Path(self._folder.name), timeout
        self.numbers = itertools.count()
        (self.path / process.PROGRAM).write_bytes(packed)
        files.export(self.path)

    def close(self) -> None:
        self._folder.cleanup()


class Child:
    """One worker process. It has an executor of its own, so that its death touches no other."""

    def __init__(self, shipment: Shipment) -> None:
        self._shipment = shipment
        self.tasks: deque[tuple[Task, Future[Any]]] = deque()
        self.served = 0
        self._start()

    def submit(self, task: Task) -> None:
        try:
            future = self._executor.submit(process.perform, pickle.dumps(task))
        except loky.BrokenProcessPool as error:
            future = Future()
            future.set_exception(error)
        self.tasks.append((task, future))
        self.served += 1

    def ended(self) -> list[tuple[Task, Any]]:
        """The tasks that have ended. A dead or stuck process is replaced."""
        finished: list[tuple[Task, Any]] = []
        while self.tasks and self.tasks[0][1].done():
            if isinstance(self.tasks[0][1].exception(), loky.BrokenProcessPool):
                return [*finished, self._replace(self.heartbeat.running(), timed_out=False)]
            task, future = self.tasks.popleft()
            finished.append((task, future.result()))
        running, timeout = self.heartbeat.running(), self._shipment.timeout
        is_overdue = running and timeout and running.seconds > timeout + _GRACE_SECONDS
        if self.tasks and is_overdue and running and running.place.who >= 0:
            finished.append(self._replace(running, timed_out=True))
        return finished

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _start(self) -> None:
        shipment = self._shipment
        file = shipment.path / f"heartbeat-{next(shipment.numbers)}"
        self.heartbeat = Heartbeat(file)
        self._executor = loky.ProcessPoolExecutor(
            max_workers=1,
            initializer=process.start,
            initargs=(os.getpid(), shipment.path, file, shipment.timeout),
            env=process.ONE_THREAD,
        )
        self._executor.submit(process.perform, None)

    def _replace(self, running: Running | None, *, timed_out: bool) -> tuple[Task, Death]:
        self.close()
        (lost, _), *queued = self.tasks
        self.tasks.clear()
        self._start()
        for task, _ in queued:
            self.submit(task)
        return lost, Death(running.place if running else None, timed_out)


class Processes(Pool):
    """A pool of worker processes on this machine."""

    def __init__(self, shipment: Shipment, workers: int, deadline: float) -> None:
        super().__init__(deadline)
        self.workers, self._shipment = workers, shipment
        self._children = [Child(shipment) for _ in range(workers)]

    def has_room(self, quick: bool) -> bool:
        most = 2 if quick else 1
        return any(len(child.tasks) < most for child in self._children)

    def submit(self, task: Task) -> None:
        min(self._children, key=lambda child: (len(child.tasks), child.served)).submit(task)

    def collect(self) -> list[tuple[Any, Any]]:
        first = [child.tasks[0][1] for child in self._children if child.tasks]
        concurrent.futures.wait(first, POLL_SECONDS, concurrent.futures.FIRST_COMPLETED)
        return [ended for child in self._children for ended in child.ended()]

    def running(self) -> list[Running]:
        return [*filter(None, (child.heartbeat.running() for child in self._children))]

    def close(self) -> None:
        for child in self._children:
            child.close()
        self._shipment.close()
