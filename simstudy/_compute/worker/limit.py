"""Stopping a call that runs past the study's timeout, where Python still has a say.

The parent ends a worker that this cannot reach.
"""

import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from simstudy._compute.worker.heartbeat import BEAT, AwakeClock, Heartbeat
from simstudy._measures.outcomes import Halt

_AGAIN_SECONDS = 0.05


class TimedOut(BaseException):
    """Not an `Exception`, so that a method's own `except Exception` lets it through."""

    def __init__(self, seconds: float) -> None:
        self.halt = Halt("timeout", seconds)
        super().__init__(self.halt.message)


class Limit:
    """Wraps functions so that they raise `TimedOut`. It is for the main thread of a worker process.

    Time spent importing or compiling does not count, nor time for which the process was suspended.
    """

    def __init__(self, seconds: float, heartbeat: Heartbeat) -> None:
        self._seconds, self._heartbeat = seconds, heartbeat
        self._began: float | None = None
        self._overran = False
        self._clock = AwakeClock()
        self._has_alarm = hasattr(signal, "setitimer")
        if self._has_alarm:
            signal.signal(signal.SIGALRM, self._ring)
        threading.Thread(target=self._watch, args=[threading.get_ident()], daemon=True).start()

    def on(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def limited(*arguments: Any, **options: Any) -> Any:
            self._heartbeat.slots[BEAT] += 1
            self._began, self._overran = self._clock(), False
            self._set_alarm(self._seconds)
            try:
                return function(*arguments, **options)
            finally:
                began, self._began = self._began, None
                self._set_alarm(0)
                if self._overran or self._clock() - began > self._seconds:
                    raise TimedOut(self._seconds) from None

        return limited

    def _set_alarm(self, seconds: float) -> None:
        if self._has_alarm:
            signal.setitimer(signal.ITIMER_REAL, seconds, seconds and _AGAIN_SECONDS)

    def _ring(self, *_: Any) -> None:
        self._excuse(threading.get_ident())
        if self._began is not None and self._clock() - self._began >= self._seconds:
            self._overran = True
            raise TimedOut(self._seconds)

    def _excuse(self, thread: int) -> None:
        if self._began is not None and self._heartbeat.excuse(thread) and self._began is not None:
            self._began = self._clock()

    def _watch(self, thread: int) -> None:
        while True:
            time.sleep(_AGAIN_SECONDS)
            self._clock()
            self._excuse(thread)
