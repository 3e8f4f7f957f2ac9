"""Where tasks run: in this process, in joblib's worker processes, or on a Dask cluster."""

import contextlib
import dataclasses
import os
import sys
import warnings
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import cloudpickle
import joblib
from joblib.externals import loky
from threadpoolctl import threadpool_limits

from simstudy._code.references import PRIVATE
from simstudy._engine import worker
from simstudy._engine.backlog import Task
from simstudy._engine.plan import Plan
from simstudy._engine.work import Done, perform
from simstudy._errors import StudyError, described


class WorkerDied(Exception):
    """The tasks that were out are lost."""


class Pool:
    """Runs tasks in the calling process, where a debugger can follow them."""

    workers = 1

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def run(self, tasks: Iterable[Task]) -> Generator[tuple[int, list[Done]], None, None]:
        """Each task's number and result, as it finishes."""
        _ = self._plan.program.functions
        with threadpool_limits(1):
            for task in tasks:
                yield task.number, perform(self._plan.program, task.jobs, task.seconds)

    def close(self) -> None:
        pass


class JoblibPool(Pool):
    """Runs tasks through a joblib backend. A subclass says which."""

    deaths: tuple[type[Exception], ...]

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._local = [
            sys.modules[name]
            for name in {name for s in plan.signatures for name in s.fingerprint.local}
            if name in sys.modules and name != "__main__" and not name.startswith(PRIVATE)
        ]
        self._packed = self._pickled(dataclasses.replace(plan.program))

    def parallel(self, **options: Any) -> Any:
        raise NotImplementedError

    def run(self, tasks: Iterable[Task]) -> Generator[tuple[int, list[Done]], None, None]:
        calls = (
            joblib.delayed(worker.run_task)(
                self._packed, t.number, self._pickled(t.jobs), t.seconds
            )
            for t in tasks
        )
        results = None
        try:
            results = self.parallel(batch_size=1, return_as="generator_unordered")(calls)
            for result in results:  # noqa: UP028 (`yield from` would close it with a warning)
                yield result
        except self.deaths as error:
            raise WorkerDied from error
        finally:
            if results is not None:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    results.close()

    def _pickled(self, value: Any) -> bytes:
        """Send a user's modules as they are in memory, which is what was fingerprinted."""
        with contextlib.ExitStack() as stack, contextlib.suppress(Exception):
            for module in self._local:
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(value)
        try:
            return cloudpickle.dumps(value)
        except Exception as error:
            cause = described(error)
            raise StudyError(f"the study cannot be sent to workers ({cause}); use jobs=1") from None


class ProcessPool(JoblibPool):
    deaths = (loky.BrokenProcessPool,)

    def __init__(self, plan: Plan, workers: int) -> None:
        super().__init__(plan)
        self.workers = workers
        self._started = False

    def parallel(self, **options: Any) -> Any:
        self._started = True
        # At n_jobs=1 joblib would run in this process, which a method's crash would then end.
        return joblib.Parallel(
            n_jobs=max(self.workers, 2),
            pre_dispatch=2 * self.workers if self.workers > 1 else 1,
            backend="loky",
            max_nbytes=None,
            initializer=worker.start,
            initargs=(os.getpid(),),
            **options,
        )

    def close(self) -> None:
        if self._started:
            loky.get_reusable_executor(reuse=True).shutdown(kill_workers=True)


@dataclasses.dataclass(frozen=True)
class Workers:
    """Where a run is to be done. `isolated` keeps even one job out of the calling process."""

    jobs: int | None = None
    scheduler: str | None = None
    isolated: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise StudyError(f"jobs must be a whole number of at least 1, not {self.jobs!r}")

    @property
    def count(self) -> int:
        return self.jobs or joblib.cpu_count()

    @contextlib.contextmanager
    def pool(self, plan: Plan) -> Iterator[Pool]:
        if self.scheduler is not None:
            from simstudy._engine.cluster import DaskPool

            pool: Pool = DaskPool(plan, self.scheduler)
        else:
            pool = ProcessPool(plan, self.count) if self.count > 1 or self.isolated else Pool(plan)
        with contextlib.closing(pool):
            yield pool
