"""Compiling the analyses on every core, the first time that a machine needs them.

Helper processes rehearse the analyses, and leave what they compile in the cache. Their results and
their errors are thrown away, since the real analysis then follows and compiles whatever is missing.

A helper is a fresh Python that reads its work from a pipe. Unlike `multiprocessing`, that neither
runs the user's script again nor forks a process that may have threads.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from typing import Any, TypeAlias

Helper: TypeAlias = "subprocess.Popen[bytes]"

_ONCE = "Compiling the methods for this machine, which happens only once"
_EVERY_TIME = (
    "Compiling the methods. No cache folder can be written, so this happens on every run; set "
    "NUMBA_CACHE_DIR to a folder that can be."
)
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_REFRESH_SECONDS = 0.25


def compile_for(rehearsals: Sequence[Callable[[], object]], jobs: int | None, kept: bool) -> None:
    """Share the rehearsals, in their order, among `jobs` helpers or one for each core."""
    if not kept:
        print(_EVERY_TIME, file=sys.stderr)
        return
    count = min(len(rehearsals), jobs or _cores())
    idle: SimpleQueue[Helper] = SimpleQueue()

    def hand_over(rehearsal: Callable[[], object]) -> None:
        helper = idle.get()
        try:
            _ask(helper, rehearsal)
        finally:
            idle.put(helper)

    # The helpers are stopped first, which frees any thread that is waiting for one.
    with ThreadPoolExecutor(count) as threads, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # the system may refuse another process
            for _ in range(count):
                idle.put(stack.enter_context(_helper()))
        asked = [] if idle.empty() else [threads.submit(hand_over, each) for each in rehearsals]
        _show_progress(asked)


def _cores() -> int:
    """Those that this process may use, which in a container or a batch job may be few."""
    import joblib

    return joblib.cpu_count()


@contextlib.contextmanager
def _helper() -> Iterator[Helper]:
    helper = subprocess.Popen(
        [sys.executable or "python", "-c", _START, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    with contextlib.suppress(BrokenPipeError), helper:
        try:
            yield helper
        finally:
            helper.kill()


def _ask(helper: Any, rehearsal: Callable[[], object]) -> None:
    """Return when the helper has done it, or has died."""
    helper.stdin.write(pickle.dumps(rehearsal))
    helper.stdin.flush()
    helper.stdout.readline()


def serve() -> None:
    """The life of a helper, which ends when its pipe is closed."""
    gc.disable()  # the compiler makes millions of objects, and this process is short-lived
    with contextlib.suppress(EOFError):
        while rehearsal := pickle.load(sys.stdin.buffer):
            with contextlib.suppress(Exception):
                rehearsal()
            print(flush=True)


def _show_progress(asked: Sequence[Future[None]]) -> None:
    """Wait for them, with a line that a terminal keeps up to date and then erases."""
    is_live, began, line = sys.stderr is not None and sys.stderr.isatty(), time.monotonic(), ""
    if not is_live:
        print(f"{_ONCE}.", file=sys.stderr, flush=True)
    try:
        while waiting := wait(asked, _REFRESH_SECONDS).not_done:
            if is_live:
                done, seconds = len(asked) - len(waiting), time.monotonic() - began
                line = f"{_ONCE}: {done}/{len(asked)}, {seconds:.0f} s"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
    finally:
        if line:
            print(f"\r{' ' * (len(line) + 2)}\r", end="", file=sys.stderr, flush=True)
