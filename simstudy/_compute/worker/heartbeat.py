"""What a worker is calling just now, in memory that its parent can read.

The worker only writes a number or two for each call. So the parent can name, time and stop even
compiled code that never lets Python run, and knows where a dead worker was.
"""

import mmap
import sys
import time
from pathlib import Path
from types import FrameType
from typing import NamedTuple

# The slots. A change in BEAT means that the call's time starts again.
WHO, SCENARIO, START, SIZE, FIRST, BEAT = range(6)
# WHO holds the number of the method that is being called, from 0, or one of these.
IDLE, MODEL, SETUP = -1, -2, -3
_BYTES = 6 * 8
_SILENCE_SECONDS = 0.3
_STARTING = {
    ("importlib._bootstrap", "_find_and_load"),
    ("numba.core.dispatcher", "compile"),
    ("numba.core.compiler", "compile_extra"),
    ("simstudy._r.session", "__init__"),
}


class Place(NamedTuple):
    """A call on `size` replicates from `start`, in a job that began at the replicate `first`."""

    who: int
    scenario: int
    start: int
    size: int
    first: int


class Running(NamedTuple):
    """A call that is under way, and for how long it has been seen."""

    place: Place
    seconds: float


class AwakeClock:
    """A clock that stands still while its process is suspended, as by Ctrl-Z or a job scheduler.

    It must be read several times a second. A longer silence then counts only for as much as the
    process has computed in it, which it does if compiled code has kept Python from running.
    """

    def __init__(self) -> None:
        self._last = time.monotonic(), time.process_time(), 0.0

    def __call__(self) -> float:
        then, worked_then, reading = self._last
        now, worked = time.monotonic(), time.process_time()
        reading += min(now - then, _SILENCE_SECONDS + worked - worked_then)
        self._last = now, worked, reading
        return reading


class Heartbeat:
    """The few numbers themselves. A worker writes to `slots`, and its parent asks `running`."""

    def __init__(self, file: Path | None = None, *, new: bool = True) -> None:
        """Without a file it is for this process alone."""
        if file is None:
            self._memory = mmap.mmap(-1, _BYTES)
        else:
            with file.open("w+b" if new else "r+b") as opened:
                opened.truncate(_BYTES)
                self._memory = mmap.mmap(opened.fileno(), _BYTES)
        self.slots = memoryview(self._memory).cast("q")
        self.slots[WHO] = IDLE
        self._clock = AwakeClock()
        self._seen: tuple[list[int], float] = [], 0.0

    def running(self) -> Running | None:
        """The call under way, and for how long it has been seen. Ask several times a second."""
        slots, now = self.slots.tolist(), self._clock()
        if slots != self._seen[0]:
            self._seen = slots, now
        return None if slots[WHO] == IDLE else Running(Place(*slots[:BEAT]), now - self._seen[1])

    def excuse(self, thread: int | None) -> bool:
        """Start the time again if the thread is importing or compiling, which it does but once."""
        frame: FrameType | None = sys._current_frames().get(thread or 0)
        while frame is not None:
            if (frame.f_globals.get("__name__"), frame.f_code.co_name) in _STARTING:
                self.slots[BEAT] += 1
                return True
            frame = frame.f_back
        return False
