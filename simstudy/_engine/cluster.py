"""Running tasks on a Dask cluster."""

import logging
import sys
import warnings
from typing import Any

import joblib

from simstudy._code.imports import ENGINE, installed_digest
from simstudy._engine.plan import WORKER_MODULE, Plan
from simstudy._engine.pool import JoblibPool
from simstudy._errors import RunError, StudyError, described

try:
    import distributed
except ImportError:
    raise StudyError("a scheduler needs Dask: pip install 'simstudy[cluster]'") from None

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600


def environment(modules: list[str]) -> dict[str, str]:
    """What must be the same on a worker for its numbers to be the same."""
    found = {"Python": "{}.{}".format(*sys.version_info)}
    for name in modules:
        __import__(name)
        found[name] = installed_digest(name)
    return found


class DaskPool(JoblibPool):
    deaths = (distributed.KilledWorker,)

    def __init__(self, plan: Plan, address: str) -> None:
        super().__init__(plan)
        self._address = address
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                self._client = distributed.Client(
                    address, timeout=_CONNECT_SECONDS, set_as_default=False
                )
        except (OSError, ValueError) as error:
            raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def parallel(self, **options: Any) -> Any:
        self.workers = max(len(self._client.nthreads()), 1)
        with joblib.parallel_config("dask", client=self._client, wait_for_workers_timeout=0):
            return joblib.Parallel(n_jobs=max(self.workers, 2), **options)

    def close(self) -> None:
        self._client.close()

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise RunError(f"no worker joined {self._address} in {_WORKER_SECONDS} s") from None
        used = {name for s in self._plan.signatures for name in s.fingerprint.installed}
        modules = ["numpy", WORKER_MODULE, *sorted(n for n in used if n.split(".")[0] != ENGINE)]
        ours = environment(modules)
        try:
            answers = self._client.run(environment, modules)
        except Exception as error:
            cause = described(error)
            raise RunError(
                f"the workers at {self._address} cannot run this study: {cause}"
            ) from None
        for address, theirs in answers.items():
            for name in (name for name in ours if theirs.get(name) != ours[name]):
                raise RunError(
                    f"the worker at {address} has another version of {name.split('.')[0]}, or of a "
                    f"library under it ({theirs.get(name, '')[:12]}, here {ours[name][:12]}); "
                    "install the same versions everywhere"
                )
        self.workers = len(answers)
