"""Compiling the analyses on every core, the first time that a machine needs them.

numba's event API tells when its compiler starts. The analysis is then set aside, and joblib's
workers rehearse it and leave what they compile in the cache. Their results and their errors are
thrown away, since the real analysis then follows and compiles whatever is missing.
"""

import contextlib
import gc
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from numba.core import event

_Result = TypeVar("_Result")

_ONCE = "Compiling the methods for this machine, which happens only once."
_NOT_KEPT = (
    "The compiled methods could not be kept, so this happens on every run. Set NUMBA_CACHE_DIR to "
    "a folder that can be written."
)
_IDLE_SECONDS = 1  # after which a worker ends


class _NotCompiled(BaseException):
    """Stops the work before it compiles `function`. As with Ctrl-C, numba lets it through."""

    def __init__(self, function: str) -> None:
        self.function = function


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Calls `react` with the name of the first function that this thread compiles."""

    def __init__(self, react: Callable[[str], None]) -> None:
        self._react = react
        self._thread = threading.get_ident()
        self._has_reacted = False

    def on_start(self, started: Any) -> None:
        if threading.get_ident() == self._thread and not self._has_reacted:
            self._has_reacted = True
            self._react(f"{started.data['module']}.{started.data['qualname']}")

    def on_end(self, ended: Any) -> None:
        """Only the start matters."""


def compiled_first(
    work: Callable[[], _Result], rehearsals: Sequence[Callable[[], object]], jobs: int | None
) -> _Result:
    """Do the work. If it needs the compiler, `jobs` workers first share the rehearsals.

    The work may be started twice, so it should change nothing outside itself.
    """

    def set_aside(function: str) -> None:
        print(_ONCE, file=sys.stderr, flush=True)
        if _workers(len(rehearsals), jobs) > 1:
            raise _NotCompiled(function)

    try:
        with event.install_listener("numba:run_pass", _FirstCompilation(set_aside)):
            return work()
    except _NotCompiled as missing:
        first_missing = missing.function
    were_rehearsed = rehearse(rehearsals, _workers(len(rehearsals), jobs))

    def warn_if_lost(function: str) -> None:
        if were_rehearsed and function == first_missing:
            print(_NOT_KEPT, file=sys.stderr, flush=True)

    with event.install_listener("numba:run_pass", _FirstCompilation(warn_if_lost)):
        return work()


def rehearse(rehearsals: Sequence[Callable[[], object]], workers: int) -> bool:
    """Share the rehearsals among worker processes, in their order. False if the workers failed."""
    import joblib

    try:
        with joblib.parallel_config(
            "loky", initializer=_prepare_worker, idle_worker_timeout=_IDLE_SECONDS
        ):
            parallel = joblib.Parallel(workers, batch_size=1, max_nbytes=None)
            parallel(joblib.delayed(_quietly)(rehearsal) for rehearsal in rehearsals)
    except (BrokenExecutor, OSError):  # a worker died, or the system refused another process
        return False
    return True


def _workers(tasks: int, jobs: int | None) -> int:
    """joblib counts the cores that this process may use, which in a container may be few."""
    import joblib

    return min(tasks, jobs or joblib.cpu_count())


def leave_signals_to_parent() -> None:
    """Let the parent stop this worker, which would otherwise print a traceback on Ctrl-C.

    A forked worker has inherited the command's handler of SIGTERM. With that it can miss the signal
    as it begins to wait, and the parent would then wait for it for ever.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _prepare_worker() -> None:
    """The compiler makes a great many objects that last, and a worker ends within a minute."""
    leave_signals_to_parent()
    gc.disable()


def _quietly(rehearsal: Callable[[], object]) -> None:
    with contextlib.redirect_stderr(None), contextlib.suppress(Exception):
        rehearsal()
