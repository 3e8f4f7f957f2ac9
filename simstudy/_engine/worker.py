"""A worker process's side of a run: its set-up, and the function that joblib calls."""

import contextlib
import ctypes
import os
import pickle
import platform
import signal
import sys
import threading
import time

from threadpoolctl import threadpool_limits

from simstudy._engine.jobs import Program
from simstudy._engine.work import Done, perform

_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")

_loaded: tuple[bytes, Program] | None = None
# Warnings are captured for a whole process, so a Dask worker's threads take turns.
_one_at_a_time = threading.Lock()


def start(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_SETTINGS})
    _keep_freed_memory()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _keep_freed_memory() -> None:
    """glibc hands each freed block back to the system, and then pays to map the next one."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 64 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)


def run_task(packed: bytes, number: int, jobs: bytes, seconds: float) -> tuple[int, list[Done]]:
    """The jobs come pickled, so that Dask does not look inside a user's values."""
    global _loaded
    with _one_at_a_time:
        if _loaded is None or _loaded[0] != packed:
            program: Program = pickle.loads(packed)
            with contextlib.suppress(OSError):
                os.chdir(program.folder)
            program.sources.install()
            _ = program.functions
            threadpool_limits(1)
            _loaded = packed, program
        done = perform(_loaded[1], pickle.loads(jobs), seconds)
        sys.stdout.flush()
        return number, done
