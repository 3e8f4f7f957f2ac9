"""Keeping two runs out of one folder, also on a file system that refuses `flock`."""

import contextlib
import errno
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path

import filelock

from simstudy._errors import RunError

_REFUSED = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL}


def acquire(
    file: Path, busy: str, say: Callable[[str], None] = lambda text: None, *, patience: float = 0
) -> Callable[[], None]:
    """Take the lock, and return what releases it.

    `busy` is the message if another process still has it after `patience` seconds.
    """
    deadline = time.monotonic() + patience
    while True:
        try:
            return _acquire_now(file, busy, say)
        except RunError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.2)


def _acquire_now(file: Path, busy: str, say: Callable[[str], None]) -> Callable[[], None]:
    try:
        return _system_lock(file)
    except (BlockingIOError, filelock.Timeout):
        raise RunError(busy) from None
    except OSError as error:
        if error.errno not in _REFUSED:
            raise
    say("this file system has no locks, so a marker file keeps other runs out")
    return _marker(file.with_suffix(".owner"), busy)


def _system_lock(file: Path) -> Callable[[], None]:
    """The system frees it when its process dies."""
    try:
        import fcntl
    except ImportError:
        lock = filelock.FileLock(file, timeout=0)
        lock.acquire()
        return lock.release
    with contextlib.ExitStack() as stack:
        opened = stack.enter_context(file.open("ab"))
        fcntl.flock(opened.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        stack.callback(fcntl.flock, opened.fileno(), fcntl.LOCK_UN)  # a forked child has it too
        return stack.pop_all().close


def _marker(file: Path, busy: str) -> Callable[[], None]:
    """It names its process, so that a dead run's marker does not count on the same machine."""
    with contextlib.suppress(OSError, ValueError):
        host, process = file.read_text("utf-8").split()
        if host == socket.gethostname():
            try:
                os.kill(int(process), 0)
            except ProcessLookupError:
                file.unlink()
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(f"{socket.gethostname()} {os.getpid()}")
    except FileExistsError:
        raise RunError(f"{busy}; if that run is dead, delete {file}") from None
    return lambda: file.unlink(missing_ok=True)
