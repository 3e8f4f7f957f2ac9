"""Sharing a few tasks among copies of this process, which start with all that it has loaded."""

import contextlib
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, TypeVar

_Result = TypeVar("_Result")

_MOST_PROCESSES = 4  # beyond which a page's few plots gain nothing
_TICKET_BYTES = 2


def shared_out(tasks: Sequence[Callable[[], _Result]], jobs: int | None) -> list[_Result]:
    """The result of each task. Any that a copy does not deliver is done here, and may raise."""
    results: dict[int, _Result] = {}
    if (count := min(len(tasks), _processes(jobs))) > 1:
        with _tickets(len(tasks)) as tickets, contextlib.ExitStack() as stack:

            def work() -> dict[int, _Result]:
                return {number: tasks[number]() for number in tickets}

            replies = []
            with contextlib.suppress(OSError):  # the system may refuse another process
                for _ in range(count - 1):
                    replies.append(stack.enter_context(_copy(work)))
            results |= work()
            for reply in replies:
                with contextlib.suppress(EOFError, pickle.UnpicklingError):
                    results |= pickle.load(reply)
    return [results[i] if i in results else task() for i, task in enumerate(tasks)]


def _processes(jobs: int | None) -> int:
    """A fork is safe only on Linux, and only with no other thread, such as a notebook has."""
    if sys.platform != "linux" or threading.active_count() > 1:
        return 1
    return min(jobs or len(os.sched_getaffinity(0)), _MOST_PROCESSES)


@contextlib.contextmanager
def _tickets(count: int) -> Iterator[Iterator[int]]:
    """The numbers up to `count` in a pipe, so that each goes to whichever process asks next."""
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as pipe:
        pipe.writelines(number.to_bytes(_TICKET_BYTES) for number in range(count))
    with os.fdopen(reading, "rb", buffering=0) as tickets:
        yield map(int.from_bytes, iter(lambda: tickets.read(_TICKET_BYTES), b""))


@contextlib.contextmanager
def _copy(work: Callable[[], object]) -> Iterator[BinaryIO]:
    """A pipe with the pickled result of the work. The copy ignores Ctrl-C, and is stopped here."""
    reading, writing = os.pipe()
    with contextlib.ExitStack() as stack:
        reply = stack.enter_context(os.fdopen(reading, "rb"))
        with os.fdopen(writing, "wb") as pipe, _without_ctrl_c(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* is multi-threaded")  # by NumPy's idle threads
            if not (process := os.fork()):
                try:
                    reply.close()
                    pickle.dump(work(), pipe)
                    pipe.flush()
                finally:
                    os._exit(0)
            stack.callback(_stop, process)
        yield reply


@contextlib.contextmanager
def _without_ctrl_c() -> Iterator[None]:
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _stop(process: int) -> None:
    with contextlib.suppress(ProcessLookupError, ChildProcessError):
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
