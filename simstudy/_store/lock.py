"""Keeping two runs out of one folder, also on a file system that refuses locks."""

import errno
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
    try:
        # filelock's own fallback serves only one of the errors by which locks are refused.
        lock = filelock.FileLock(file, patience, thread_local=False, fallback_to_soft=False)
        return _taken(lock, busy)
    except OSError as error:
        if error.errno not in _REFUSED:
            raise
    say("this file system has no locks, so a marker file keeps other runs out")
    marker = file.with_suffix(".owner")  # that of a dead run does not count on the same machine
    soft = filelock.SoftFileLock(marker, max(patience, 0.5), thread_local=False)
    return _taken(soft, f"{busy}; if that run is dead, delete {marker}")


def _taken(lock: filelock.BaseFileLock, busy: str) -> Callable[[], None]:
    try:
        lock.acquire()
    except filelock.Timeout:
        raise RunError(busy) from None
    return lock.release
