"""Keeping two runs out of one folder, also on a file system that refuses locks."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from simstudy._errors import RunError

_MARKER_SECONDS = 30  # far longer than it takes to move the result files into place


def acquire(
    file: Path, busy: str, say: Callable[[str], None] = lambda text: None, *, patience: float = 0
) -> Callable[[], None]:
    """Take the lock, and return what releases it.

    `busy` is the message if another process still has it after `patience` seconds.
    """
    # File systems refuse locks with many errors, and filelock's own fallback serves only one. An
    # error with another cause, such as a full disk, comes again from the marker.
    with contextlib.suppress(OSError):
        lock = filelock.FileLock(file, patience, thread_local=False, fallback_to_soft=False)
        return _taken(lock, busy)
    marker = file.with_suffix(".owner")  # that of a dead run does not count on the same machine
    soft = filelock.SoftFileLock(marker, max(patience, 0.5), thread_local=False)
    release = _taken(soft, f"{busy}; if that run is dead, delete {marker}")
    say("this file system has no locks, so a marker file keeps other runs out")
    return release


@contextlib.contextmanager
def across_machines(marker: Path, busy: str) -> Iterator[None]:
    """For a short step. Some mounts grant a lock on each machine, but only one can make a file."""
    release = _taken(
        filelock.SoftFileLock(marker, _MARKER_SECONDS),
        f"{busy}; if that run is dead, delete {marker}",
    )
    try:
        yield
    finally:
        release()


def _taken(lock: filelock.BaseFileLock, busy: str) -> Callable[[], None]:
    try:
        lock.acquire()
    except filelock.Timeout:
        raise RunError(busy) from None
    return lock.release
