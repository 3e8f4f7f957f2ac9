"""A worker process: its set-up, and the function that its parent calls."""

import contextlib
import ctypes
import multiprocessing
import os
import pickle
import platform
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

import joblib
import psutil

from simstudy._code import packing
from simstudy._compute.worker.heartbeat import Heartbeat
from simstudy._compute.worker.limit import Limit
from simstudy._compute.worker.worker import Worker
from simstudy._plan.program import Program
from simstudy._processes import end_with_parent
from simstudy._r import end_sessions

PROGRAM = "program"  # the name of its file in the run's temporary folder
ONE_THREAD = {
    f"{name}_NUM_THREADS": "1"
    for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON", "R_DATATABLE")
}
ONE_THREAD |= {"VECLIB_MAXIMUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}

_worker: Worker


def start(parent: int, folder: Path, heartbeat_file: Path, timeout: float | None) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    global _worker
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
    _keep_freed_memory()
    # A method's own pool gets what it would in a script, and joblib in a method gets threads.
    multiprocessing.set_start_method("fork" if sys.platform == "linux" else "spawn", force=True)
    joblib.parallel_config("threading")
    sys.path.append(str(folder))
    heartbeat, is_checked = Heartbeat(heartbeat_file, new=False), False

    def renew() -> Program:
        nonlocal is_checked
        with (folder / PROGRAM).open("rb") as file:
            program: Program = packing.unpack(file, check=not is_checked)
        is_checked = True  # from now on the calls may have changed a module
        with contextlib.suppress(OSError):
            os.chdir(program.folders.working)
        program.files.install()
        packing.give_homes([call.target for call in program.calls])
        return program

    _worker = Worker(renew, heartbeat, Limit(timeout, heartbeat) if timeout else None)
    threading.Thread(
        target=_watch, args=[parent, heartbeat, threading.get_ident()], daemon=True
    ).start()


def perform(task: bytes | None) -> Any:
    """Without a task, just load the program."""
    try:
        if task is None:
            _worker.main()
            return None
        return pickle.loads(task)(_worker)
    finally:
        sys.stdout.flush()


def _watch(parent: int, heartbeat: Heartbeat, thread: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
            heartbeat.excuse(thread)
    with contextlib.suppress(Exception):
        end_sessions()
    os._exit(1)


def _keep_freed_memory() -> None:
    """glibc hands each freed block back to the system, and then pays to map the next one."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 64 << 20)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
