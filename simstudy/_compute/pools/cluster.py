"""Running tasks on a Dask cluster.

Each thread of a Dask worker hands its tasks to a process of its own, as a local run does. So a
method that crashes, hangs or starts a pool is dealt with in the same way, and leaves the Dask
worker standing.
"""

import concurrent.futures
import contextlib
import logging
import multiprocessing
import pickle
import queue
import re
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from simstudy._compute.pools.pool import Death, OutOfTime, Pool, Task, packed
from simstudy._compute.pools.processes import POLL_SECONDS, Child, Shipment
from simstudy._compute.pools.requirements import Requirements
from simstudy._compute.worker.heartbeat import Place, Running
from simstudy._compute.worker.jobs import TaskReport
from simstudy._errors import RunError, StudyError, describe_error
from simstudy._plan.plan import Plan

try:
    import distributed
except ImportError:
    raise StudyError("a scheduler needs Dask: pip install 'dask[distributed]'") from None

_ADDRESS = re.compile(r"((tcp|tls|wss?|ucxx?)://)?[^/]*:\d+/?|inproc://.+")
_CONNECT_SECONDS = 10
_WAIT_SECONDS = 3600  # with no worker at all
_COUNT_SECONDS = 1  # between counts of the workers
_TELL_SECONDS = 2  # between a worker's reports of one long call
# A task takes at least this many seconds for each worker, so that the client is mostly idle.
SECONDS_A_WORKER = 0.01


class _Station(distributed.WorkerPlugin):  # type: ignore[misc]
    """A run's place on a Dask worker. Each is sent it once, however late it joins."""

    def __init__(self, name: str, plan: Plan) -> None:
        self.name, self._packed = name, packed(plan)
        self._sources, self._timeout = plan.program.files, plan.program.settings["timeout"]
        self._requirements = Requirements(plan)

    def setup(self, worker: Any) -> None:
        self._worker, self._lock = worker, threading.Lock()
        self._shipment: Shipment | None = None
        self._children: dict[int, Child] = {}

    def teardown(self, worker: Any) -> None:
        for child in [*self._children.values()]:
            child.close()
        if self._shipment:
            self._shipment.close()

    def perform(self, task: Task) -> Any:
        child = self._child()
        child.submit(task)
        told = time.monotonic()
        while not (ended := child.ended()):
            concurrent.futures.wait([child.tasks[0][1]], POLL_SECONDS)
            running = child.heartbeat.running()
            if running and min(running.seconds, time.monotonic() - told) > _TELL_SECONDS:
                told = time.monotonic()
                who = f"{self._worker.address} {threading.get_ident()}"
                self._worker.log_event(self.name, [who, list(running.place), running.seconds])
        result = ended[0][1]
        return (
            result._replace(sender=self._worker.address)
            if isinstance(result, TaskReport)
            else result
        )

    def _child(self) -> Child:
        with self._lock:
            if self._shipment is None:
                self._requirements.check(self._worker.address)
                self._shipment = Shipment(self._packed, self._sources, self._timeout)
                self._packed = b""
                multiprocessing.current_process().daemon = False  # or it may have no children
            thread = threading.get_ident()
            if thread not in self._children:
                self._children[thread] = Child(self._shipment)
            return self._children[thread]


def _perform(station: str, task: bytes) -> bytes:
    """Both go pickled, so that Dask does not look inside them."""
    try:
        return pickle.dumps(distributed.get_worker().plugins[station].perform(pickle.loads(task)))
    except (StudyError, RunError) as error:
        return pickle.dumps(error)


def _sweeper(station: str, client: str) -> Any:
    """Takes the station off the cluster when its client goes, even by being killed.

    The class is made here so that it goes by value, and the scheduler need not have simstudy.
    """

    class Sweeper(distributed.SchedulerPlugin):  # type: ignore[misc]
        """Tidies the workers when this run's client leaves, however it ended."""

        name, owner = station, client

        def remove_client(self, scheduler: Any, client: str) -> None:
            import asyncio

            if client == self.owner:
                self.job = asyncio.create_task(scheduler.unregister_worker_plugin(None, self.name))
                scheduler.remove_plugin(self.name)

    return Sweeper()


class _Client(distributed.Client):  # type: ignore[misc]
    """A Dask client that goes quietly."""

    def __del__(self) -> None:
        """Dask's own would wait for a client that never connected, and print a traceback."""


def connected(address: str) -> Any:
    """A client of the scheduler, which keeps Dask's own log out of the terminal."""
    if not _ADDRESS.fullmatch(address):
        raise StudyError(f"a scheduler's address looks like tcp://10.0.0.1:8786, not {address!r}")
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            return _Client(address.rstrip("/"), timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    except Exception:  # whatever answered is something else, such as a worker
        raise RunError(f"what answers at {address} is not a Dask scheduler") from None


class Cluster(Pool):
    """A pool on a Dask cluster, which follows its workers as they come and go."""

    is_remote = True

    def __init__(
        self, plan: Plan, address: str, say: Callable[[str], None], deadline: float
    ) -> None:
        super().__init__(deadline)
        self._address = address
        self._say = say
        self._name = f"simstudy-{uuid.uuid4().hex}"
        station = _Station(self._name, plan)
        self._out: dict[Any, Task] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._long: dict[str, tuple[float, Running]] = {}
        self._counted = 0.0
        self._alone_since: float | None = None
        self._client = connected(address)
        try:
            with self._talking():
                self._client.register_plugin(_sweeper(self._name, self._client.id))
                self._client.subscribe_topic(self._name, self._hear)
            self._send(station)
            while not self._count():
                if time.monotonic() > deadline:
                    raise OutOfTime
                time.sleep(POLL_SECONDS)
        except BaseException:
            self.close()
            raise

    def has_room(self, quick: bool) -> bool:
        most = 2 if quick else 1
        return len(self._out) < most * self.workers

    def submit(self, task: Task) -> None:
        with self._talking():
            future = self._client.submit(_perform, self._name, pickle.dumps(task), pure=False)
        self._out[future] = task
        future.add_done_callback(self._ended.put)

    def collect(self) -> list[tuple[Any, Any]]:
        self._count()
        futures = []
        with contextlib.suppress(queue.Empty):
            futures.append(self._ended.get(timeout=POLL_SECONDS))
            while True:
                futures.append(self._ended.get_nowait())
        with self._talking():
            return [(self._out.pop(f), result) for f, result in self._results(futures)]

    def running(self) -> list[Running]:
        now = time.monotonic()
        return [
            running._replace(seconds=running.seconds + now - heard)
            for heard, running in [*self._long.values()]
            if now - heard < 1.5 * _TELL_SECONDS
        ]

    def close(self) -> None:
        with contextlib.suppress(OSError, TimeoutError):
            self._client.close(timeout=2)

    def _send(self, station: _Station) -> None:
        try:
            self._client.register_plugin(station)
        except Exception as error:  # whatever a worker met, as it lacks simstudy or a library
            self._check_scheduler()
            cause = describe_error(error)
            raise RunError(
                f"the workers at {self._address} cannot run this study: {cause}"
            ) from None

    def _results(self, futures: list[Any]) -> Iterator[tuple[Any, Any]]:
        """A result that was lost with its worker is not waited for, but computed again."""
        for future in futures:
            result: Any = Death(None)
            error = future.exception() if future.status == "error" else None
            if error is not None and not isinstance(error, distributed.KilledWorker):
                raise RunError(
                    f"a worker at {self._address} cannot run this study: {describe_error(error)}"
                )
            if future.status == "finished":
                with contextlib.suppress(TimeoutError):
                    result = pickle.loads(future.result(timeout=_CONNECT_SECONDS))
            if isinstance(result, Exception):
                raise result
            self._check_scheduler()
            yield future, result

    def _count(self) -> int:
        """Count the workers if it is time to, and say when there are none."""
        now = time.monotonic()
        if now - self._counted < _COUNT_SECONDS:
            return 0 if self._alone_since else self.workers
        with self._talking():
            threads = sum(
                self._client.sync(self._client.scheduler.ncores, callback_timeout=60).values()
            )
        self._counted, self.workers = now, max(threads, 1)
        self.least_seconds = SECONDS_A_WORKER * self.workers
        if threads:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = now
            self._say(f"waiting for workers to join the scheduler at {self._address}")
        elif now - self._alone_since > _WAIT_SECONDS:
            raise RunError(
                f"no worker joined {self._address} in {_WAIT_SECONDS / 60:.0f} minutes; the same "
                "command goes on from what is stored"
            )
        return threads

    def _hear(self, event: tuple[float, list[Any]]) -> None:
        who, place, seconds = event[1]
        self._long[who] = time.monotonic(), Running(Place(*place), seconds)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        self._check_scheduler()
        try:
            yield
        except (OSError, TimeoutError, concurrent.futures.CancelledError):
            raise self._lost() from None
        except (StudyError, RunError):
            raise
        except Exception:
            self._check_scheduler()
            raise

    def _check_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> RunError:
        return RunError(
            f"lost the scheduler at {self._address}; the same command goes on from what is stored"
        )
